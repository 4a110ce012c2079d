"""Reads an input whose grammar has counted fields.

Wherever the NFA could read a tag, the scan forks into threads, and each thread carries the sizes
that it has read. Mostly one thread lives, and runs as fast as any scanner. It goes over a counted
field in one jump.
"""

import re
from collections.abc import Callable, Iterator
from copy import copy
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

from abnf_lark import costs
from abnf_lark.automata.dfa import Dfa, DfaState, Stack, Values
from abnf_lark.automata.scanner import Expected, Scanner, chunks
from abnf_lark.engine.counted.empty_fields import DfaForSizes
from abnf_lark.engine.counted.tags import Tags
from abnf_lark.limits import Budget
from abnf_lark.model.analysis import is_count_of_octets
from abnf_lark.model.expressions import Counted

MOST_DIGITS = 24
"""No input is as long as a count with more."""


class Jumps:
    """The fields that a thread has gone over, the last first. Equal ones are one object."""

    __slots__ = ("before", "code", "end", "start")

    def __init__(
        self, before: "Jumps | None" = None, code: int = 0, start: int = 0, end: int = 0
    ) -> None:
        self.before, self.code, self.start, self.end = before, code, start, end


NO_JUMPS = Jumps()
VARIOUS = Jumps()
"""The text can be read with different fields."""


class Thread(NamedTuple):
    state: DfaState
    stack: Stack | None
    digits: tuple[str, ...]
    """The latest match of each size, without leading zeros."""
    reading: frozenset[int] = frozenset()
    """The sizes that it is inside."""
    field: Counted | None = None
    field_end: int = 0


_Threads = dict[Thread, Jumps]


def count_of(digits: Any, base: int) -> int:
    zero = "0" if isinstance(digits, str) else b"0"
    return int(digits.lstrip(zero)[:MOST_DIGITS] or "0", base)


class ThreadScanner:
    """The `Scan` for rules with counted fields."""

    def __init__(
        self,
        dfa: Dfa,
        tags: Tags,
        budget: Budget,
        pos: int,
        threads: dict[Thread, Jumps],
        by_sizes: DfaForSizes | None,
    ) -> None:
        self.dfa = dfa
        self._by_sizes = by_sizes
        self.budget = budget
        self.pos = pos
        self.is_stuck = False
        self._tags = tags
        self._jumps: dict[tuple[Jumps, int, int, int], Jumps] = {}
        self._ends: list[range] = []
        self._threads = self._forked(threads, pos)
        """Those that got as far as `pos`."""

    def feed(self, values: Values) -> bool:
        if self.is_stuck:
            return False
        first, last = self.pos, self.pos + len(values)
        waiting = {first: self._threads}
        pos, stuck = first, self._threads
        while waiting:
            threads = waiting.pop(pos := min(waiting))
            threads = threads if pos == first else self._forked(threads, pos)
            if pos == last:
                self.pos, self._threads = last, threads
                return True
            self.budget.reach(pos)
            for thread, jumps in threads.items():
                end, after, is_alive = self._advanced(thread, values, pos - first, first)
                if is_alive:
                    _join(waiting.setdefault(end, {}), after, jumps)
                elif end >= self.pos:
                    stuck = {**(stuck if end == self.pos else {}), after: jumps}
                    self.pos = end
        self._threads, self.is_stuck = stuck, True
        return False

    def jumps(self) -> Jumps | None:
        """The fields of what has been read, or `None` if that is no match."""
        found = {jumps for thread, jumps in self._threads.items() if self._accepts(thread)}
        return VARIOUS if len(found) > 1 else next(iter(found), None)

    def accepts(self) -> bool:
        return self.jumps() is not None

    def has_matched(self) -> bool:
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        return not self.is_stuck and any(
            thread.field
            or self._dfa_of(thread.digits).can_read(thread.state, thread.stack, self.budget)
            for thread in self._threads
        )

    def expected(self) -> list[Expected]:
        free = (self._scanner(thread, self.pos) for thread in self._threads if not thread.field)
        in_fields: list[Expected] = [(t.field.item, 0) for t in self._threads if t.field]
        return in_fields + [terminal for scanner in free for terminal in scanner.expected()]

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        lasts = (next(filter(allows, run[::-1]), -1) if allows else run[-1] for run in self._ends)
        return end if (end := max(lasts, default=-1)) >= 0 else None

    def fork(self) -> "ThreadScanner":
        other = copy(self)
        other._ends = []
        return other

    def checkpoint(self) -> tuple[int, DfaState] | None:
        return None  # Its future depends on more than a state.

    def _accepts(self, thread: Thread) -> bool:
        return not thread.field and self._dfa_of(thread.digits).accepts(
            thread.state, thread.stack, self.budget
        )

    def _scanner(self, thread: Thread, pos: int) -> Scanner:
        return Scanner(self._dfa_of(thread.digits), self.budget, pos, thread.state, thread.stack)

    def _dfa_of(self, digits: tuple[str, ...]) -> Dfa:
        if not self._by_sizes:
            return self.dfa
        return self._by_sizes(frozenset(compress(self._tags.sizes, digits)))

    def _moved(self, state: DfaState, digits: tuple[str, ...]) -> DfaState:
        """The same state, in the DFA for these sizes."""
        return self._dfa_of(digits).state_for(state.kernel) if self._by_sizes else state

    def _advanced(
        self, thread: Thread, values: Any, index: int, first: int
    ) -> tuple[int, Thread, bool]:
        """Run a thread to its next tag: its position, what it is there, and if it lives."""
        self.budget.spend(costs.THREAD_WORK)
        if field := thread.field:
            end = min(thread.field_end - first, len(values))
            stray = stray_value(field, isinstance(values, str))
            if stray and (found := stray.search(values, index, end)):
                return first + found.start(), thread, False
            is_over = first + end == thread.field_end
            after = thread._replace(field=None, field_end=0) if is_over else thread
            return first + end, after, True
        scanner = self._scanner(thread, first + index)
        if thread.reading:
            scanner.feed(values[index : index + 1])
        else:
            for start, end in chunks(index, len(values)):
                if not scanner.feed(values[start:end]) or scanner.is_paused:
                    break
        if self.dfa.watches_ends:
            self._ends += scanner.ends()
        digits = thread.digits
        if thread.reading and not scanner.is_stuck:
            digit = values[index] if isinstance(values, str) else chr(values[index])
            digits = tuple(
                (text + digit).lstrip("0")[:MOST_DIGITS] if slot in thread.reading else text
                for slot, text in enumerate(digits)
            )
        after = Thread(self._moved(scanner.state, digits), scanner.stack, digits, thread.reading)
        return scanner.pos, after, not scanner.is_stuck

    def _forked(self, threads: _Threads, pos: int) -> _Threads:
        """The threads, and all that tags lead to from them."""
        pending = list(threads)
        while pending:
            for fork, jumps in self._forks(thread := pending.pop(), threads[thread], pos):
                self.budget.spend(costs.THREAD_WORK)
                if _join(threads, fork, jumps):
                    pending.append(fork)
        if self.dfa.watches_ends and any(map(self._accepts, threads)):
            self._ends.append(range(pos, pos + 1))
        return threads

    def _forks(self, thread: Thread, jumps: Jumps, pos: int) -> Iterator[tuple[Thread, Jumps]]:
        state, stack, digits, reading, field, _ = thread
        dfa = self._dfa_of(digits)
        if field or not dfa.pauses(state, self.budget):
            return

        def after(code: int) -> tuple[DfaState, Stack | None] | None:
            transition, below = dfa.step(state, stack, dfa.nfa.tag_bits[code], self.budget)
            return (transition.target, below) if transition.target.kernel else None

        for slot, code in enumerate(self._tags.sizes.values()):
            if slot in reading:
                if onward := after(code + 1):
                    yield Thread(*onward, digits, reading - {slot}), jumps
            elif onward := after(code):
                emptied = (*digits[:slot], "", *digits[slot + 1 :])
                inside = self._moved(onward[0], emptied)
                yield Thread(inside, onward[1], emptied, reading | {slot}), jumps
        for field, code in () if reading else self._tags.fields.items():
            if onward := after(code):
                size = dict(zip(self._tags.sizes, digits, strict=True)).get(field.size, "")
                if count := count_of(size, field.base):
                    jump = jumps, code, pos, pos + count
                    longer = (
                        jumps if jumps is VARIOUS else self._jumps.setdefault(jump, Jumps(*jump))
                    )
                    yield Thread(*onward, digits, reading, field, pos + count), longer
                else:
                    yield Thread(*onward, digits), jumps


def _join(threads: _Threads, thread: Thread, jumps: Jumps) -> bool:
    """Add a thread, and say whether that changed anything."""
    known = threads.get(thread)
    threads[thread] = jumps if known in (None, jumps) else VARIOUS
    return threads[thread] is not known


@cache
def stray_value(field: Counted, is_text: bool) -> re.Pattern[Any] | None:
    """Finds a value that a field cannot hold; `None` if there is no such value."""
    last = 0x10FFFF if is_text else 0xFF
    # A character past ASCII is several octets, so to count it as one would move the field's end.
    most = 0x7F if is_text and is_count_of_octets(field) else last
    spans = [(low, min(high, most)) for low, high in field.item.ranges if low <= most]
    if spans == [(0, last)]:
        return None
    inside = "".join(f"{re.escape(chr(low))}-{re.escape(chr(high))}" for low, high in spans)
    pattern = f"[^{inside}]" if spans else "(?s:.)"
    return re.compile(pattern if is_text else pattern.encode("latin-1"))
