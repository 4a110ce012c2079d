"""Reads with a squad for as long as it can, and then hands over to threads."""

from collections.abc import Callable, Iterator
from operator import length_hint
from typing import Any

from abnf_lark.automata.dfa import Dfa, DfaState, Value, Values
from abnf_lark.automata.scanner import Expected
from abnf_lark.engine.counted.squads import SQUAD, Jump, Origin, Sizes, SquadMove, Squads
from abnf_lark.engine.counted.tags import Tags
from abnf_lark.engine.counted.thread_scanner import (
    MOST_DIGITS,
    NO_JUMPS,
    Jumps,
    Thread,
    ThreadScanner,
)
from abnf_lark.limits import Budget

_MOST_OUTCOMES = 32


class SquadScanner:
    """A `Scan` that reads with a squad, whose members have all gone over the same fields."""

    __slots__ = (
        "_dfa", "_end", "_field_end", "_jumps", "_sizes", "_squad", "_squads", "_tags", "_threads",
        "budget", "is_stuck", "pos",
    )  # fmt: skip

    def __init__(
        self, dfa: Dfa, tags: Tags, squads: Squads, first: SquadMove, budget: Budget, pos: int
    ) -> None:
        self._dfa, self._tags, self._squads, self.budget = dfa, tags, squads, budget
        self.pos, self.is_stuck = pos, False
        self._squad = first.target
        self._sizes: Sizes = (("",) * len(tags.sizes),) * len(first.origins)
        self._jumps = NO_JUMPS
        self._field_end = 0
        """Where the counted field ends that the squad is inside; else 0."""
        self._end: int | None = None
        self._threads: ThreadScanner | None = None

    def feed(self, values: Values) -> bool:
        first = self.pos
        if not self._threads and not self._read(values) and not self.is_stuck:
            self._threads = self._as_threads()
        if threads := self._threads:
            threads.feed(values[self.pos - first :])
            self.pos, self.is_stuck = threads.pos, threads.is_stuck
        return not self.is_stuck

    def _read(self, values: Any) -> bool:
        """Whether the squad could read them all. Each round of the loop takes one step."""
        first, last = self.pos, self.pos + len(values)
        rest, step = iter(values), None
        while not self.is_stuck:
            if jump := self._squad.jump:
                if not self._over_field(jump, values, first):
                    return False
                step, value = None if self._field_end else jump.step, 0
            elif self.pos == last:
                step = None
            else:
                # Steps that change sizes come in runs, and this spares each of them an exception.
                if not (step := self._squad.steps.get(value := values[self.pos - first])):
                    rest.__setstate__(self.pos - first)
                    if (value := self._through_rows(rest, last)) is None:
                        return True
                    if not (step := self._squad.steps.get(value) or self._learnt(value)):
                        return False
                self.pos += 1
            if not step:  # The values have run out.
                return True
            self._squad = squad = step.target
            self._sizes = step.outcomes.get(self._sizes) or _outcome(step, self._sizes, value)
            if squad.accepts and not squad.is_over:  # Threads keep the ends of many matches.
                return False
            if squad.accepts:
                self._end, self.is_stuck = self.pos, self.pos < last
        return False

    def _through_rows(self, rest: Iterator[Value], last: int) -> Any:
        """Take the steps that change no size. Gives the first value that has none, or `None`."""
        row = self._squad.row
        try:
            for value in rest:
                row = row[value]
        except KeyError:
            self._squad, self.pos = row[SQUAD], last - length_hint(rest) - 1
            return value
        self._squad, self.pos = row[SQUAD], last
        return None

    def _over_field(self, jump: Jump, values: Any, first: int) -> bool:
        """Go over as much of a counted field as the values have. False if it cannot hold them."""
        if not self._field_end:
            digits = "" if jump.slot is None else self._sizes[jump.member][jump.slot]
            self._field_end = self.pos
            if digits:
                self._field_end += int(digits, jump.field.base)
                self._jumps = Jumps(self._jumps, jump.code, self.pos, self._field_end)
        end = min(self._field_end, first + len(values))
        stray = jump.strays[type(values) is str]
        if stray and stray.search(values, self.pos - first, end - first):
            return False
        self.pos = end
        if end == self._field_end:
            self._field_end = 0
        return True

    def _learnt(self, value: Value) -> SquadMove | None:
        self.is_stuck = self._squad.is_over
        self.budget.reach(self.pos)
        return None if self.is_stuck else self._squads.learn(self._squad, value, self.budget)

    def _as_threads(self) -> ThreadScanner:
        if self._threads:
            return self._threads
        members = zip(self._squad.members, self._sizes, strict=True)
        threads = [Thread(state, None, sizes, reading) for (state, reading), sizes in members]
        if (jump := self._squad.jump) and self._field_end:
            state, reading = jump.step.target.members[0]
            sizes = self._sizes[jump.member]
            threads = [Thread(state, None, sizes, reading, jump.field, self._field_end)]
        jumps = dict.fromkeys(threads, self._jumps)
        return ThreadScanner(self._dfa, self._tags, self.budget, self.pos, jumps, None)

    def jumps(self) -> Jumps | None:
        if self._threads or self._squad.jump:
            return self._as_threads().jumps()
        return self._jumps if self._squad.accepts else None

    def accepts(self) -> bool:
        return self.jumps() is not None

    def has_matched(self) -> bool:
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        if self._threads or self._squad.jump:
            return self._as_threads().can_go_on()
        return not self.is_stuck and not self._squad.is_over

    def expected(self) -> list[Expected]:
        return self._as_threads().expected()

    def fork(self) -> ThreadScanner:
        other = self._as_threads().fork()
        other.is_stuck = self.is_stuck
        return other

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        if self._threads and (end := self._threads.longest(allows)) is not None:
            return end
        return self._end if self._end is None or not allows or allows(self._end) else None

    def checkpoint(self) -> tuple[int, DfaState] | None:
        return None


def _outcome(step: SquadMove, sizes: Sizes, value: Value) -> Sizes:
    after = tuple([_changed(sizes, origin, value) for origin in step.origins])
    if len(step.outcomes) < _MOST_OUTCOMES:
        step.outcomes[sizes] = after
    return after


def _changed(sizes: Sizes, origin: Origin, value: Value) -> tuple[str, ...]:
    if not origin.extended and not origin.emptied:
        return sizes[origin.member]
    digits = list(sizes[origin.member])
    for slot in origin.extended:
        digit = value if isinstance(value, str) else chr(value)
        digits[slot] = (digits[slot] + digit).lstrip("0")[:MOST_DIGITS]
    for slot in origin.emptied:
        digits[slot] = ""
    return tuple(digits)
