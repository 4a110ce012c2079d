"""Scores extraction from plain text against the RFCs' own markup.

    python benchmarks/extraction.py FOLDER

FOLDER has `rfcNNNN.txt` beside `rfcNNNN.xml`. The names that the XML defines inside blocks of the
type `abnf` are the labels. Authors leave some rules unmarked and mark some examples, so each
difference is printed to be read.
"""

import re
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

from abnf_lark import Grammar

HEAD = re.compile(r"^\s*([A-Za-z][\w-]*)\s*=", re.MULTILINE)


def marked_names(path: Path) -> set[str]:
    if b'type="abnf' not in path.read_bytes().lower():
        return set()
    parts = ElementTree.parse(path).iter()
    blocks = (part.text or "" for part in parts if part.get("type", "").lower().startswith("abnf"))
    return {name.lower() for block in blocks for name in HEAD.findall(block)}


def report(folder: Path) -> None:
    documents = exact = marked = reported = found = 0
    for markup in sorted(folder.glob("rfc*.xml")):
        text = markup.with_suffix(".txt")
        if not text.is_file() or not (labels := marked_names(markup)):
            continue
        names = {name.lower() for name in Grammar.open(text, dialect="abnf").rule_names}
        documents += 1
        exact += names == labels
        marked += len(labels)
        reported += len(names)
        found += len(names & labels)
        if names != labels:
            print(
                f"{text.stem}: missed {sorted(labels - names)}, unmarked {sorted(names - labels)}"
            )
    if not documents:
        raise SystemExit(f"{folder} has no rfcNNNN.xml that marks ABNF, beside its rfcNNNN.txt")
    print(f"Marked rules found: {found:,} of {marked:,}")
    print(f"Reported rules that are marked: {found:,} of {reported:,}")
    print(f"Documents with the exact set: {exact} of {documents}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    warnings.simplefilter("ignore")
    report(Path(sys.argv[1]))
