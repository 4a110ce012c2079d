"""Large inputs with the default limits, and how closely the limit `memory` holds.

    python benchmarks/memory.py [WORD]

Each case runs in a process of its own. "Used" is how far its peak grew during the parse, and
"counted" is the most that the limit saw.
"""

import json
import random
import resource
import subprocess
import sys
import time

from abnf_lark import Grammar, Parser, limits

MOST_ERROR = 0.1
ARITHMETIC = """
expr   = expr "+" term / expr "-" term / term
term   = term "*" factor / factor
factor = 1*DIGIT / "(" expr ")"
"""


def repeated(size: int, *units: str) -> str:
    return "".join(random.Random(0).choices(units, k=size * len(units) // len("".join(units))))


def json_text(size: int, keep: list[str] | None) -> tuple[Parser, str]:
    items = repeated(size, '{"a":{"b":[1,{"c":2}]},"d":0},', '[{"name":"gate","on":true}],')
    return Grammar.bundled("rfc8259").parser(keep=keep), f"[{items}0]"


def arithmetic() -> tuple[Parser, str]:
    return Grammar(ARITHMETIC).parser(), repeated(300_000, "1+", "23*", "(4-5)*", "6-") + "7"


def imap() -> tuple[Parser, bytes]:
    literal = repeated(5_000_000, "some text ", "\r\n", "(a) ").encode()
    text = b"* 1 FETCH (BODY[] {%d}\r\n%b)\r\na OK done\r\n" % (len(literal), literal)
    return Grammar.bundled("rfc9051").parser("response", ["literal"]), text


def words() -> tuple[Parser, str]:
    return Grammar("s = *(w SP)\nw = 1*ALPHA").parser(), repeated(5_000_000, "an ", "automaton ")


CASES = {
    "5 MB of dense JSON, keeping `member`": lambda: json_text(5_000_000, ["member"]),
    "500 KB of dense JSON, every node": lambda: json_text(500_000, None),
    "300 KB of left-recursive arithmetic": arithmetic,
    "an IMAP response with a 5 MB literal": imap,
    "5 MB of words": words,
}


def peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def measure(name: str) -> list[float]:
    parser, data = CASES[name]()
    counted, hold = 0, limits.Budget.hold

    def watched(budget: limits.Budget, size: int) -> None:
        nonlocal counted
        hold(budget, size)
        counted = max(counted, budget.held)

    limits.Budget.hold = watched
    with open("/proc/self/statm") as figures:  # noqa: PTH123
        before = int(figures.read().split()[1]) * resource.getpagesize()
    began = time.perf_counter()
    if parser.parse(data).span != (0, len(data)):
        raise SystemExit(f"a wrong answer on {name}")
    return [time.perf_counter() - began, (peak() - before) / 1e6, counted / 1e6]


def report(word: str) -> bool:
    print("| Input | Seconds | Used, MB | Counted, MB |\n|---|--:|--:|--:|")
    holds = True
    for name in (name for name in CASES if word in name):
        command = [sys.executable, __file__, "--measure", name]
        took, used, counted = json.loads(subprocess.check_output(command))
        print(f"| {name} | {took:.1f} | {used:.0f} | {counted:.0f} |")
        holds = holds and (used < 100 or abs(used - counted) <= MOST_ERROR * counted)
    return holds


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2])))
    elif not report("".join(sys.argv[1:])):
        raise SystemExit("The count was off by more than a tenth.")
