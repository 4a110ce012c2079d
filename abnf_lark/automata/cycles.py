"""A cycle leads from a state of a DFA back to it. `re` can go over a long run of cycles."""

import re
import sys
from collections.abc import Callable, Hashable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import Row, Value
from abnf_lark.text import as_characters

_LONGEST = 7
_MOST_CYCLES = 12
_MOST_TRIED = 300

_VISITS_BEFORE_SKIPPING = 32
"""To make a skipper costs about as much as to read so many blocks."""
_VISITS, _SKIPPER = "visits", "skipper"

Cycle = tuple[Any, ...]
"""The label of each step."""
StepOf = Callable[[Row, Value], tuple[Row, Hashable]]
"""Gives the row after a value, and a label for the step."""


class _Step(NamedTuple):
    label: Any
    source: Row
    target: Row
    values: str


def _unlabelled(row: Row, value: Value) -> tuple[Row, None]:
    return row[value], None


class Skipper:
    """Goes over runs of the short cycles that the cached steps from a row make."""

    def __init__(self, row: Row, kind: type, step_of: StepOf = _unlabelled) -> None:
        self.kind, self._step_of = kind, step_of
        self._steps: dict[int, list[_Step]] = {}
        cycles = list(islice(self._cycles_of(row), _MOST_CYCLES))
        self.cycles = [tuple(step.label for step in cycle) for cycle in cycles]
        # Each batch is small, as `re` keeps a record of each iteration.
        pattern = f"(?:{'|'.join(map(_pattern, cycles))}){{1,50}}"
        self._match: Any = re.compile(pattern if kind is str else pattern.encode("latin-1")).match

    def end_of_run(self, values: Any, pos: int, end: int = sys.maxsize) -> int:
        while self.cycles and (found := self._match(values, pos, end)):
            pos = found.end()
        return pos

    def _cycles_of(self, row: Row) -> Iterator[tuple[_Step, ...]]:
        paths: list[tuple[_Step, ...]] = [(step,) for step in self._steps_from(row)]
        for path in islice(paths, _MOST_TRIED):
            if (last := path[-1].target) is row:
                yield path
            elif len(path) < _LONGEST and last is not path[-1].source:
                paths += ((*path, step) for step in self._steps_from(last))

    def _steps_from(self, row: Row) -> list[_Step]:
        if id(row) not in self._steps:
            groups: dict[tuple[int, Hashable], tuple[Row, list[Any]]] = {}
            for value in list(row):
                is_value = len(value) == 1 if isinstance(value, str) else value <= 0xFF
                if is_value and isinstance(value, str) == (self.kind is str):
                    target, label = self._step_of(row, value)
                    groups.setdefault((id(target), label), (target, []))[1].append(value)
            joined: Any = "".join if self.kind is str else bytes
            self._steps[id(row)] = [
                _Step(label, row, target, as_characters(joined(values)))
                for (_, label), (target, values) in groups.items()
            ]
        return self._steps[id(row)]


def skipper_at(row: Row, kind: type, step_of: StepOf = _unlabelled) -> Skipper | None:
    """One for a row that long inputs often come to. Now and then it is made anew, to know more."""
    visits = row[_VISITS] = row.get(_VISITS, 0) + 1
    if visits >= _VISITS_BEFORE_SKIPPING and visits.bit_count() == 1:
        row[_SKIPPER] = Skipper(row, kind, step_of)
    skipper: Skipper | None = row.get(_SKIPPER)
    return skipper if skipper and skipper.kind is kind else None


def _pattern(cycle: tuple[_Step, ...]) -> str:
    classes = "".join(f"[{re.escape(step.values)}]" for step in cycle)
    return f"{classes}++" if len(cycle) == 1 else classes
