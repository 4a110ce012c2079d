"""How many RFCs are read and linked with no help.

    python benchmarks/corpus.py FOLDER [--findings]

FOLDER has the RFCs' texts. An RFC counts if it is RFC 2234 or later, cites an edition of ABNF and
has a rule. `--findings` prints what stands in the way, and each import.
"""

import re
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from abnf_lark import Diagnostic, Grammar, Limits
from abnf_lark.text.saved import read_text

UNLINKED = {"undefined", "no-base", "syntax"}


def examine(path: Path) -> tuple[int, float, list[Diagnostic]] | None:
    number = int(re.sub(r"\D", "", path.name))
    if number < 2234 or not re.search(r"RFC[ -]?(?:2234|4234|5234)", read_text(path, Limits())):
        return None
    warnings.simplefilter("ignore")
    begun = time.perf_counter()
    grammar = Grammar.from_rfc(number, path.parent, dialect="abnf")
    findings = grammar.check(select=[*UNLINKED, "prose", "imported"])
    return (number, time.perf_counter() - begun, findings) if grammar.rule_names else None


def main() -> None:
    paths = [p for p in Path(sys.argv[1]).iterdir() if re.fullmatch(r"rfc\d+\.txt(\.gz)?", p.name)]
    with ProcessPoolExecutor() as pool:
        results = list(filter(None, pool.map(examine, sorted(paths), chunksize=50)))
    codes = [{problem.code for problem in findings} for _, _, findings in results]
    if "--findings" in sys.argv:
        for number, _, findings in results:
            print(*(f"{number} {problem.code} {problem}" for problem in findings), sep="\n")
    times = [seconds for _, seconds, _ in results]
    print(f"{len(results)} RFCs have ABNF")
    print(f"{sum(not found & UNLINKED for found in codes)} are linked (at least 500)")
    print(f"{sum(found <= {'imported'} for found in codes)} also have no prose (at least 430)")
    print(f"seconds each: median {statistics.median(times):.2f}, most {max(times):.2f}")


if __name__ == "__main__":
    main()
