"""The counted deriver finds derivations where a grammar has counted fields.

Counts are read forwards, and viability backwards. So the scanner finds the fields first, and each
is then one value of the input to the usual two passes. Where the scanner finds more than one way
to lay out the fields, or the derivation gets its counts wrong, a slower search tries each.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from abnf_lark import costs
from abnf_lark.automata.dfa import Value, Values
from abnf_lark.engine.counted.tags import Tags, field_key, fields_as_rules, tag
from abnf_lark.engine.counted.thread_scanner import VARIOUS, Jumps, count_of
from abnf_lark.engine.derivation.marking import Brackets, MarkedRules
from abnf_lark.engine.derivation.methods import WalkingDeriver
from abnf_lark.engine.derivation.walk import Cursor
from abnf_lark.engine.mending.edits import Edits
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.algebra import EMPTY, choice
from abnf_lark.model.expressions import Core, Counted
from abnf_lark.values.events import Derivation, Event, Mark


class Layout(NamedTuple):
    """An input that matches, and where the scanner found its counted fields."""

    values: Values
    jumps: Jumps


class _Registers(NamedTuple):
    """What a derivation so far says about counts."""

    spans: tuple[tuple[int, int], ...]
    """The latest match of each size."""
    inside: tuple[int, ...] = ()
    """Where the open matches of sizes start."""
    field_end: int | None = None


class _Trail(NamedTuple):
    event: Event
    before: "_Trail | None"


class CountedDeriver:
    def __init__(
        self,
        marked: MarkedRules,
        tags: Tags,
        limits: Limits,
        plain: Callable[[MarkedRules], WalkingDeriver],
    ) -> None:
        self._plain_deriver = plain
        self._marked = marked
        self._tags = tags
        self._limits = limits
        self._slots = {key: slot for slot, key in enumerate(tags.sizes)}
        self._fields = {field_key(code): field for field, code in tags.fields.items()}
        hidden = {key: Brackets.of(Mark(True, key)) for key in (*self._slots, *self._fields)}
        self._brackets: Mapping[str, Brackets] = {**hidden, **marked.brackets}
        self._watched = frozenset(mark for key in hidden for mark in self._brackets[key])
        self._blank = _Registers(((0, 0),) * len(self._slots))

    def derive(self, accepted: Layout, budget: Budget) -> Derivation:
        values, jumps = accepted
        if jumps is not VARIOUS:
            shorter, map_back = _collapsed(values, jumps)
            if events := self._checked(map_back(self._jumping.derive(shorter, budget)), values):
                return events
        return self._searched(values, budget)

    def every(self, accepted: Layout, budget: Budget) -> Iterator[Derivation]:
        values, jumps = accepted
        if jumps is VARIOUS:
            candidates = self._uncounted.every(values, budget)
        else:
            shorter, map_back = _collapsed(values, jumps)
            candidates = map(map_back, self._jumping.every(shorter, budget))
        given = set()
        wasted = Budget(self._limits)
        for candidate in candidates:
            events = self._checked(candidate, values) or []
            spans = tuple((pos, m.opens, m.name) for pos, marks in events for m in marks)
            if events and spans not in given:
                given.add(spans)
                yield events
            else:
                wasted.spend(costs.WALK_WORK * len(values))

    @cached_property
    def _jumping(self) -> WalkingDeriver:
        return self._deriver(lambda field: choice([tag(self._tags.fields[field]), EMPTY]))

    @cached_property
    def _uncounted(self) -> WalkingDeriver:
        return self._deriver(lambda field: field)

    def _deriver(self, body: Callable[[Counted], Core]) -> WalkingDeriver:
        rules = fields_as_rules(self._marked.rules, self._tags, body)
        return self._plain_deriver(MarkedRules(rules, self._brackets))

    def _after(
        self, registers: _Registers, mark: Mark, pos: int, values: Values
    ) -> _Registers | None:
        """`None` if the mark ends a field at the wrong place."""
        spans, inside, field_end = registers
        if field := self._fields.get(mark.key):
            if not mark.opens:
                return _Registers(spans) if pos == field_end else None
            start, end = spans[self._slots[field.size]] if field.size in self._slots else (0, 0)
            return _Registers(spans, (), pos + count_of(values[start:end], field.base))
        if mark.opens:
            return _Registers(spans, (*inside, pos))
        slot = self._slots[mark.key]
        return _Registers((*spans[:slot], (inside[-1], pos), *spans[slot + 1 :]), inside[:-1])

    def _checked(self, events: Derivation, values: Values) -> Derivation | None:
        """The events without the marks that only counting needs, if the counts are right."""
        registers: _Registers | None = self._blank
        is_plain = self._watched.isdisjoint
        for index, (pos, marks) in enumerate(events):
            if not is_plain(marks):
                for mark in filter(self._watched.__contains__, marks):
                    registers = registers and self._after(registers, mark, pos, values)
                events[index] = pos, tuple(mark for mark in marks if mark.name)
        return events if registers else None

    def _searched(self, values: Values, budget: Budget) -> Derivation:
        """Depth first in order of preference, with the viability of uncounted fields as a guide."""
        walker, beginning, viability = self._uncounted.walk(values, budget)
        first = beginning, 0, self._blank, None
        pending: list[tuple[Cursor, int, _Registers, _Trail | None]] = [first]
        seen = set()
        while True:
            cursor, pos, registers, trail = pending.pop()
            if (cursor, pos, registers) in seen:
                continue
            seen.add((cursor, pos, registers))
            budget.spend(costs.WALK_WORK)
            budget.hold(costs.STEP_BYTES)
            if not walker.stops(cursor):
                for mark, onward in reversed(list(walker.moves(cursor, viability(pos)))):
                    is_watched = mark is not None and mark in self._watched
                    after: _Registers | None = registers
                    if mark and is_watched:
                        after = self._after(registers, mark, pos, values)
                    longer = _Trail((pos, (mark,)), trail) if mark and mark.name else trail
                    pending += [(onward, pos, after, longer)] if after else []
            elif pos == len(values):
                break
            elif pos != registers.field_end:
                budget.reach(pos)
                pending.append((walker.after_reading(cursor), pos + 1, registers, trail))
        events = []
        while trail:
            events.append(trail.event)
            trail = trail.before
        return events[::-1]


def _collapsed(values: Values, jumps: Jumps) -> tuple[Values, Callable[[Derivation], Derivation]]:
    """The input with one value for each field, and what maps its derivations back."""
    fields = []
    while jumps.before:
        fields.append(jumps)
        jumps = jumps.before
    if not fields:
        return values, list
    shorter, edits, done = list[Value](), Edits(), 0
    for field in reversed(fields):
        shorter += *values[done : field.start], field.code
        edits.add(field.start, done := field.end, 1)
    shorter += values[done:]
    return shorter, lambda events: [(edits.start(pos), marks) for pos, marks in events]
