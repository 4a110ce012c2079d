"""The LALR exports beside our own `parse`, and the Python modules beside the LALR exports.

python benchmarks/exports.py
"""

import json
import warnings
from types import ModuleType
from typing import Any

import lark
from common import SHARED, seconds, table, traffic

from abnf_lark import Grammar

TURNS, MESSAGES = 5, 200
MOST_TIMES = 2
BY_HAND = r"""
start: value
value: object | array | string | number | "true" | "false" | "null"
object: "{" (member ("," member)*)? "}"
member: string ":" value
array: "[" (value ("," value)*)? "]"
string: /"(?:[^"\\\x00-\x1f]|\\["\\\/bfnrt]|\\u[0-9a-fA-F]{4})*"/
number: /-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?/
%ignore /[ \t\r\n]+/
"""


def ratio(name: str, one: Any, other: Any) -> float:
    """The time of one `parse` over that of the other, on messages that neither has seen."""
    warm, *batches = (traffic(name, MESSAGES, seed) for seed in range(TURNS + 1))
    seconds(other.parse, warm)
    turns = [(seconds(one.parse, batch), seconds(other.parse, batch)) for batch in batches]
    mine, theirs = (min(times) for times in zip(*turns, strict=True))
    return mine / theirs


def report() -> bool:
    entries = json.loads((SHARED / "cases/exports.json").read_text())
    ratios, modules = {}, {}
    for name in ("uri", "datetime", "http", "json", "toml"):
        grammar, (start, keep) = (
            Grammar.open(SHARED / f"suites/{name}/grammar.abnf"),
            entries[name].values(),
        )
        export = lark.Lark(grammar.to_lark(start, keep=keep, parser="lalr"), parser="lalr")
        ratios[name] = ratio(name, export, grammar.parser(start, keep))
        exec(grammar.to_python(start, keep), vars(module := ModuleType(name)))
        modules[name] = ratio(name, module, export)
        if name == "json":
            ratios["json, over by hand"] = ratio(name, export, lark.Lark(BY_HAND, parser="lalr"))
    table("LALR's time, over that of `parse`", list(ratios), {"ratio": list(ratios.values())})
    table("The module's time, over LALR's", list(modules), {"ratio": list(modules.values())})
    return max(ratios.values()) <= MOST_TIMES and max(modules.values()) <= 1


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not SHARED.is_dir():
        print(f"skipped: the workloads are in {SHARED}, which is absent")
    elif not report():
        raise SystemExit("A target was missed.")
