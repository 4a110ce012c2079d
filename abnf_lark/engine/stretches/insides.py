"""The lazy DFA that derives a stretch: it steps threads forwards, and follows the winner back."""

from collections.abc import Mapping
from functools import cache
from operator import getitem, length_hint
from typing import Any

from abnf_lark import costs
from abnf_lark.automata.cycles import Cycle, skipper_at
from abnf_lark.automata.dfa import STATE, Row, Value, Values
from abnf_lark.engine.derivation.marking import Brackets
from abnf_lark.engine.stretches.parts import Parts, values_like
from abnf_lark.engine.stretches.threads import Sources, Stepper, Threads
from abnf_lark.engine.stretches.ways import Ways
from abnf_lark.limits import Budget
from abnf_lark.model.characters import END_OF_TEXT
from abnf_lark.values.events import Derivation

_ENDINGS = "endings"
_BLOCK = 199
_NO_CYCLES: list[Cycle] = []

_Leg = tuple[int, int, Row, list[Sources], list[Cycle]]
"""A span, the row before it, and either its steps or the cycles that it is made of."""


class InsideDfa:
    """In a row, each value has the next row and the sources of its threads."""

    def __init__(self, parts: Parts, brackets: Mapping[str, Brackets]) -> None:
        self._parts = parts
        self.stepper = Stepper(Ways(parts, brackets), 2 * parts.bit_of(END_OF_TEXT))
        self._rows: dict[Threads, Row] = {}
        self._start = cache(lambda key: self._row_of(self.stepper.start(key)))

    def derive(self, key: str, text: Values, is_valid: bool, budget: Budget) -> Derivation:
        """The preferred derivation, or the preferred one of strict mode. There must be one."""
        budget.check(costs.POSITION_BYTES * len(text))
        row, legs = self._read(self._start(key), text, budget)
        if _ENDINGS not in row:
            row[_ENDINGS] = self.stepper.endings(row[STATE])
        thread, marks = row[_ENDINGS][is_valid]
        events = [(len(text), marks)] if marks else []
        for start, end, row, steps, cycles in reversed(legs):
            if cycles and all(_keeps(cycle, thread) for cycle in cycles):
                continue
            for sources in (
                earlier := reversed(steps or self._steps(row, text, start, end, budget)[1])
            ):
                thread, marks = sources[thread]
                if marks:
                    events.append((start + length_hint(earlier), marks))
        return events[::-1]

    def _read(self, row: Row, text: Values, budget: Budget) -> tuple[Row, list[_Leg]]:
        """Blocks, and between them the runs of cycles that `re` can go over."""
        legs, start = [], 0
        while start < len(text):
            after, steps = self._steps(row, text, start, end := start + _BLOCK, budget)
            legs.append((start, end, row, steps, _NO_CYCLES))
            row, start = after, end
            if end + _BLOCK < len(text) and (skipper := skipper_at(row, type(text), getitem)):
                # The last block is read, so that the winner is in its loop where the run ends.
                start = skipper.end_of_run(text, end, len(text) - _BLOCK // 2)
                legs.append((end, start, row, [], skipper.cycles))
        return row, legs

    def _steps(
        self, row: Any, text: Values, start: int, end: int, budget: Budget
    ) -> tuple[Row, list[Sources]]:
        steps: list[Sources] = []
        for value in text[start:end]:
            try:
                row, sources = row[value]
            except KeyError:
                budget.reach(start + len(steps))
                row, sources = self._learn(row, value, budget)
            steps.append(sources)
        return row, steps

    def _learn(self, row: Row, value: Value, budget: Budget) -> tuple[Row, Sources]:
        size = self.stepper.size
        threads, sources, alike = self.stepper.step(row[STATE], self._parts.bit_of(value))
        step = self._row_of(threads), sources
        row.update(dict.fromkeys(values := (value, *values_like(value, alike)), step))
        self.stepper.size += costs.ENTRY_BYTES * len(values)
        budget.spend(costs.CLOSURE_WORK + len(sources))
        budget.hold(self.stepper.size - size)
        return step

    def _row_of(self, threads: Threads) -> Row:
        return self._rows.get(threads) or self._rows.setdefault(threads, {STATE: threads})


def _keeps(cycle: Cycle, thread: int) -> bool:
    """Whether the thread comes from itself, with no mark on the way."""
    earlier = thread
    for sources in reversed(cycle):
        earlier, marks = sources[earlier]
        if marks:
            return False
    return earlier == thread
