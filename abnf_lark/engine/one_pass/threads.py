"""A thread is one way to have read the input so far, and a DFA's state lists them by preference.

Of two threads with the same rest to match, only the first can win, so the other is dropped. But it
stays if it is valid and the first is not, as strict mode may want it. From the thread that wins at
the end, the sources of each step lead back along the derivation.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from abnf_lark import costs
from abnf_lark.engine.one_pass.parts import Part, Parts
from abnf_lark.engine.one_pass.ways import Ways
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.limits import Limits, cache_size
from abnf_lark.model.analysis import repeats_empty, terminals_of
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.events import Mark

MOST_THREADS = 1_000

Move = tuple["Rest", bool, tuple[Mark, ...]]
"""The rest after a value, whether the way to it is invalid, and the marks on that way."""
Source = tuple[int, tuple[Mark, ...]]
"""The index of the thread that another came from, and the marks between them."""
Sources = tuple[Source, ...]


class UnderflowError(Exception):
    """A thread may go on in what is on the stack."""


class Rest:
    """All that a thread has still to match: a part, and what comes after that."""

    __slots__ = ("after", "calls", "depth", "moves", "part", "values")

    def __init__(self, part: Part, after: "Rest | None", calls: int = 0, values: int = 0) -> None:
        self.part, self.after = part, after
        self.depth: int = after.depth + 1 if after else 0
        self.calls = calls
        """How many stacked calls it has to end."""
        self.values = values
        """Those that it can read next, once `Stepper.values_of` has been asked."""
        self.moves: dict[int, tuple[int, tuple[Move, ...]]] = {}
        """For a value: all those that have the same moves, and the moves."""


class Threads(NamedTuple):
    rests: tuple[Rest, ...]
    are_invalid: bytes


class Step(NamedTuple):
    threads: Threads
    sources: Sources
    alike: int
    """The values that would have given the same step."""


class Stepper:
    """Takes threads over a value. Equal rests are one object, which remembers its moves."""

    def __init__(self, ways: Ways, end: int, most_threads: int = MOST_THREADS) -> None:
        """`end` is a value that no input has. It is read after a whole match."""
        self._ways, self._end, self._most_threads = ways, end, most_threads
        self._rests: dict[tuple[int, int], Rest] = {}
        self._shared: dict[Any, Any] = {}
        """Equal moves and sources are one object too, which spares the garbage collector."""
        self.done = Rest(Part(), None)
        self._last = Rest(Part(reads=end), self.done)
        self.hole = Rest(Part(), None, values=-1)
        """It stands for what is on the stack, which may read any value."""
        self.size = 0
        """The bytes that it remembers. A DFA adds those of its states."""

    @property
    def is_full(self) -> bool:
        return self.size > cache_size(self._ways.parts.limits)

    def start(self, key: str) -> Threads:
        return Threads((self._pushed([self._ways.parts.named(key)], self._last),), b"\0")

    def step(self, threads: Threads, value: int) -> Step:
        rests, are_invalid, sources, alike, unlike = [], bytearray(), [], -1, 0
        was_invalid: dict[Rest, bool] = {}
        for index, rest in enumerate(threads.rests):
            if not (rest.values or self.values_of(rest)) & value:
                unlike |= rest.values
                continue
            same, moves = rest.moves.get(value) or self._moves(rest, value)
            alike &= same
            for after, is_invalid, marks in moves:
                is_invalid = is_invalid or bool(threads.are_invalid[index])
                if after not in was_invalid or (was_invalid[after] and not is_invalid):
                    was_invalid[after] = is_invalid
                    rests.append(after)
                    are_invalid.append(is_invalid)
                    sources.append((index, marks))
        if len(rests) > self._most_threads:
            raise GaveUpError(Reason.TOO_MANY_WAYS)
        self.size += costs.STEP_BYTES + costs.SOURCE_BYTES * len(rests)
        shared = tuple(map(self._shared.setdefault, sources, sources))
        return Step(Threads(tuple(rests), bytes(are_invalid)), shared, alike & ~unlike)

    def values_of(self, rest: Rest) -> int:
        """Those that it can read next. Most threads fail before they come to most of their rest."""
        if not rest.values and (after := rest.after):
            values = 0
            for way in self._ways.of(rest.part):
                values |= way.values or after.values or self.values_of(after)
            rest.values = values
        return rest.values

    def endings(self, threads: Threads) -> tuple[Source | None, Source | None]:
        """Of the threads that can end here, the first, and the first that is valid."""
        (_, are_invalid), sources, _ = self.step(threads, self._end)
        return sources[0] if sources else None, sources[-1] if 0 in are_invalid else None

    def shared_call(self, threads: Threads) -> Rest | None:
        """The end of the outermost stacked call, if each thread is in that and in one more."""
        ends = set()
        for rest in threads.rests:
            if rest.calls < 2:
                return None
            while rest.after and rest.after.calls:
                rest = rest.after
            ends.add(rest)
        return ends.pop() if len(ends) == 1 else None

    def rebased(self, threads: Threads, old: Rest, new: Rest) -> Threads:
        """With `new` where each thread ended in `old`."""

        def moved(rest: Rest) -> Rest:
            parts = []
            while rest is not old and rest.after:
                parts.append(rest.part)
                rest = rest.after
            return self._pushed(reversed(parts), new)

        return Threads(tuple(map(moved, threads.rests)), threads.are_invalid)

    def _pushed(self, parts: Iterable[Part], rest: Rest) -> Rest:
        for part in parts:
            rest = self._rests.get((id(part), id(rest))) or self._new_rest(part, rest)
        return rest

    def _new_rest(self, part: Part, after: Rest) -> Rest:
        self._ways.parts.check_depth(after.depth)
        self.size += costs.REST_BYTES
        rest = Rest(part, after, after.calls + (part in self._ways.returns))
        return self._rests.setdefault((id(part), id(after)), rest)

    def _moves(self, rest: Rest, value: int) -> tuple[int, tuple[Move, ...]]:
        for known in tuple(rest.moves.values()):  # Another thread of Python's may add one.
            if known[0] & value and value.bit_count() == 1:
                return rest.moves.setdefault(value, known)
        moves: dict[tuple[Rest, bool], Move] = {}
        alike, unlike, after = -1, 0, rest.after
        if not after:
            raise UnderflowError
        for values, marks, is_invalid, parts in self._ways.of(rest.part):
            if values & value:
                alike &= values
                onward = self._pushed(parts, after)
                moves.setdefault((onward, is_invalid), (onward, is_invalid, marks))
            elif values or not after.values & value:
                unlike |= values or after.values
            else:
                same, later = after.moves.get(value) or self._moves(after, value)
                alike &= same
                for onward, is_also_invalid, more in later:
                    is_either = is_invalid or is_also_invalid
                    moves.setdefault((onward, is_either), (onward, is_either, marks + more))
            if len(moves) > self._most_threads:
                raise GaveUpError(Reason.TOO_MANY_WAYS)
        self.size += costs.MOVE_BYTES * (2 + len(moves))
        shared = tuple(map(self._shared.setdefault, moves.values(), moves.values()))
        return rest.moves.setdefault(value, (alike & ~unlike, shared))


def prefers_longest(rules: CoreRules, key: str) -> bool:
    """Whether a matcher that backtracks, as `re` does, always gives the longest match.

    Once a thread has matched, it drops all later ones. So none of those may be the first to match.
    """
    if repeats_empty(rules, options_too=False):  # `re` has a rule of its own for those.
        return False
    parts = Parts(rules, {}, Limits())
    stepper = Stepper(Ways(parts, {}), end := parts.end)
    spans = [span for ranges in terminals_of(rules) for span in ranges]
    values = {parts.bit_of(value) for low, high in spans for value in (low, high + 1)}
    with suppress(GaveUpError):
        pending = [(stepper.start(key), 1)]  # Each with the number of threads that are not dropped.
        seen = set(pending)
        while pending and len(seen) < MOST_THREADS:
            threads, kept = pending.pop()
            for value in values:
                after, sources, _ = stepper.step(threads, value | end)
                rests, live = list(after.rests), sum(index < kept for index, _ in sources)
                if stepper.done in rests:
                    if (winner := rests.index(stepper.done)) >= live:
                        return False
                    live = winner
                    del rests[winner]
                if (state := (Threads(tuple(rests), bytes(len(rests))), live)) not in seen:
                    seen.add(state)
                    pending.append(state)
        return not pending
    return False
