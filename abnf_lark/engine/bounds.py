"""A large bound, as in `*998text`, matters only to an input with a run that could reach it."""

import re
from collections.abc import Collection
from functools import cache
from typing import NamedTuple

from abnf_lark.automata.dfa import Symbols
from abnf_lark.model.analysis import rules_of, shortest, shortest_lengths, values_of
from abnf_lark.model.characters import ALL_CODE_POINTS, intersection
from abnf_lark.model.expressions import Core, Ranges, Repetition
from abnf_lark.model.rules import CoreRules, rewrite_rules
from abnf_lark.notation.regex import NEVER, class_pattern


class Run(NamedTuple):
    """So many values in a row, all from those ranges."""

    ranges: Ranges
    length: int


def run_of(item: Core, length: int, rules: CoreRules) -> Run:
    """Of the values that the item can have."""
    return Run(values_of(rules_of(item, rules)), length)


def unbounded(rules: CoreRules, large: int) -> tuple[CoreRules, set[Run]]:
    """The rules with no large bounds. They differ only on an input that has one of the runs."""
    lengths, runs = shortest_lengths(rules), set()

    def opened(part: Core) -> Core:
        if not isinstance(part, Repetition) or part.max is None or part.max < part.min + large:
            return part
        if not (least := shortest(part.item, lengths)):
            return part
        runs.add(run_of(part.item, part.max * int(least), rules))
        return Repetition(part.item, part.min, None)

    return rewrite_rules(rules, opened), runs


def may_have_run(symbols: Symbols, runs: Collection[Run]) -> bool:
    return any(len(symbols) >= run.length and _may_have(symbols, run) for run in runs)


def _may_have(symbols: Symbols, run: Run) -> bool:
    if isinstance(symbols, str) and symbols.isascii():
        symbols = symbols.encode()
    if isinstance(symbols, bytes):
        return b"\1" * run.length in symbols.translate(_membership(run.ranges))
    return not isinstance(symbols, str) or bool(_pattern(run).search(symbols))


@cache
def _membership(ranges: Ranges) -> bytes:
    return bytes(any(low <= octet <= high for low, high in ranges) for octet in range(256))


@cache
def _pattern(run: Run) -> re.Pattern[str]:
    ranges = intersection(run.ranges, ALL_CODE_POINTS)
    symbol = class_pattern(ranges) if ranges else NEVER
    # Only the start of a run is tried, which keeps the search linear.
    return re.compile(f"(?<!{symbol}){symbol}{{{run.length}}}")
