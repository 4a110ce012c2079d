"""Looks in an input for the runs that could reach a large bound."""

import re
from collections.abc import Collection
from functools import cache

from abnf_lark.automata.dfa import Values
from abnf_lark.lower.bounds import Run
from abnf_lark.model.characters import ALL_CODE_POINTS, intersection
from abnf_lark.model.expressions import Ranges
from abnf_lark.notation.regex import NEVER, class_pattern


def may_have_run(values: Values, runs: Collection[Run]) -> bool:
    return any(len(values) >= run.length and _may_have(values, run) for run in runs)


def _may_have(values: Values, run: Run) -> bool:
    if isinstance(values, str) and values.isascii():
        values = values.encode()
    if isinstance(values, bytes):
        return b"\1" * run.length in values.translate(_membership(run.ranges))
    return not isinstance(values, str) or bool(_pattern(run).search(values))


@cache
def _membership(ranges: Ranges) -> bytes:
    return bytes(any(low <= octet <= high for low, high in ranges) for octet in range(256))


@cache
def _pattern(run: Run) -> re.Pattern[str]:
    ranges = intersection(run.ranges, ALL_CODE_POINTS)
    value = class_pattern(ranges) if ranges else NEVER
    # Only the start of a run is tried, which keeps the search linear.
    return re.compile(f"(?<!{value}){value}{{{run.length}}}")
