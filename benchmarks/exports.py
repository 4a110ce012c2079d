"""Lark's two parsers and the Python modules, beside each other and our own `parse`.

python benchmarks/exports.py
"""

import json
import sys
import warnings
from statistics import median
from types import ModuleType
from typing import Any

import lark
from common import SHARED, languages, seconds, table, traffic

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


def on_real_inputs() -> bool:
    """The best of three turns over the same inputs."""
    rows: dict[str, list[float]] = {}
    heads = []
    for case, grammar in languages():
        start, keep, inputs = case["start"], case["keep"], case["inputs"]
        ours, modules = grammar.parser(start, keep), []
        for options in ({"ast": True}, {"typed": True}):
            sys.modules["module"] = module = ModuleType("module")
            exec(grammar.to_python(start, **options), vars(module))
            modules.append(module)
        sides = [grammar.parser(start).lark, ours.lark, ours, *modules]
        times = [[seconds(side.parse, inputs) for side in sides] for _ in range(3)]
        plain, kept, own, untyped, typed = map(min, zip(*times, strict=True))
        heads.append(case["id"])
        for name, value in {
            "Earley: plain over kept": plain / kept,
            "Earley, kept, over our parse": kept / own,
            "Module: typed over untyped": typed / untyped,
        }.items():
            rows.setdefault(name, []).append(value)
    table("Times on real inputs", [*heads, "median"], {n: [*r, median(r)] for n, r in rows.items()})
    return median(rows["Earley: plain over kept"]) >= 3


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
    elif not all([on_real_inputs(), report()]):
        raise SystemExit("A target was missed.")
