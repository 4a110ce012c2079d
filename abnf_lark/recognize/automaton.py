"""A deterministic automaton for any grammar, built only as far as inputs lead it.

Threads share it without locks: everything in it is a cache of a pure function, so a race at
worst does some work twice. When the cache is full a new one takes its place.
"""

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from abnf_lark.limits import Budget
from abnf_lark.recognize.closure import ITEM_BYTES, Closure, Context, Contexts, Item
from abnf_lark.recognize.counters import Frontier
from abnf_lark.recognize.direction import Direction
from abnf_lark.recognize.network import NO_MORE_INPUT

Values = str | bytes
Row = dict[Any, Any]
"""A state as a plain dict, which Python indexes fastest: each value seen leads to the next row."""

STATE = None
ACCEPTS = ""
"""Two more keys of a row: its `State`, and once known, whether the input may end there."""

CACHE_BYTES = 64_000_000
CHUNK = 4096
STATE_BYTES = 900
ENTRY_BYTES = 100
_ANYTHING = -1


class State:
    __slots__ = ("by_class", "kernel", "row")

    def __init__(self, kernel: frozenset[Item]) -> None:
        self.kernel = kernel
        self.row: Row = {STATE: self}
        self.by_class: dict[int, Any] = {}


class Cache:
    def __init__(self, initial: frozenset[Item]) -> None:
        self.contexts = Contexts()
        self.start = State(initial)
        self.states = {initial: self.start}
        self.walk: Row | None = None
        """Where walks start that remember steps through these states."""
        self.size = 0


class StateSpace:
    """The states of one direction of a network, and the step from one to the next."""

    def __init__(self, direction: Direction, *, anywhere: bool = False) -> None:
        """With `anywhere`, a match may begin at every position."""
        self.direction = direction
        self.network = direction.network
        self.accepted: Item = direction.accept, (), None
        self.outermost = Context((self.accepted,))
        beginning = self.beginning(self.network.start)
        self._initial = frozenset() if anywhere else beginning
        self._restart = beginning if anywhere else frozenset()
        self.cache = Cache(self._initial)

    def beginning(self, rule: int) -> frozenset[Item]:
        return frozenset([(self.direction.entries[rule], (), self.outermost)])

    def charge(self, size: int) -> None:
        cache = self.cache
        cache.size += size
        if cache.size + cache.contexts.size > CACHE_BYTES:
            self.cache = Cache(self._initial)

    def advance(
        self, state: State, bit: int, budget: Budget, *, drop_tails: bool
    ) -> tuple[Closure, State]:
        closure = Closure(self.direction, [*state.kernel, *self._restart], bit, budget)
        closure.settle_calls(self.cache.contexts, budget, drop_tails=drop_tails)
        return closure, self.state_of(self._without_outdone(closure.settled(closure.read), budget))

    def state_of(self, kernel: frozenset[Item]) -> State:
        states = self.cache.states
        if kernel not in states:
            self.charge(STATE_BYTES + ITEM_BYTES * len(kernel))
            return states.setdefault(kernel, State(kernel))
        return states[kernel]

    def _without_outdone(self, items: list[Item], budget: Budget) -> frozenset[Item]:
        counted = [item for item in items if item[1]]
        if len(counted) < 2:
            return frozenset(items)
        budget.spend(4 * len(counted))
        frontier, rounds = Frontier(), self.network.rounds
        best = [
            (point, counts, context)
            for point, counts, context in sorted(counted, key=itemgetter(1))
            if frontier.admits((point, context), rounds[point], counts)
        ]
        return frozenset(best + [item for item in items if not item[1]])


class Automaton(StateSpace):
    def step(self, row: Row, value: str | int, budget: Budget) -> Row:
        """The row after `value`, where `row` does not know it yet."""
        state: State = row[STATE]
        bit = self.network.bit_of(value)
        if bit not in state.by_class:
            state.by_class[bit] = self.advance(state, bit, budget, drop_tails=True)[1].row
        following: Row = state.by_class[bit]
        # A dead end has no entries, so the loops that run on rows stop by themselves.
        if state.kernel or self._restart:
            row[value] = following
            self.charge(ENTRY_BYTES)
        return following

    def accepts(self, row: Row, budget: Budget) -> bool:
        if ACCEPTS not in row:
            closure = Closure(self.direction, row[STATE].kernel, NO_MORE_INPUT, budget)
            row[ACCEPTS] = self.accepted in closure.items
        return bool(row[ACCEPTS])

    def run(self, row: Row, values: Values, start: int, end: int, budget: Budget) -> Row:
        """The row after `values[start:end]`."""
        for offset in range(start, end, CHUNK):
            budget.reach(offset)
            rest: Iterable[Any] = iter(values[offset : min(offset + CHUNK, end)])
            while True:
                try:
                    for value in rest:
                        row = row[value]
                    break
                except KeyError:
                    if not row[STATE].kernel and not self._restart:
                        return row
                    row = self.step(row, value, budget)
        return row

    def matches(self, values: Values, budget: Budget) -> bool:
        return self.accepts(self.run(self.cache.start.row, values, 0, len(values), budget), budget)

    def viable_prefix(self, values: Values, start: int, budget: Budget) -> tuple[int, Row]:
        """Where the longest run from `start` that begins some match ends, and the row there."""
        row = self.cache.start.row
        for pos in range(start, len(values)):
            if not (following := row.get(values[pos])):
                budget.reach(pos)
                following = self.step(row, values[pos], budget)
            if not following[STATE].kernel:
                return pos, row
            row = following
        return len(values), row

    def reading_points(self, row: Row, budget: Budget) -> set[int]:
        """The points at which something could be read next."""
        closure = Closure(self.direction, row[STATE].kernel, _ANYTHING, budget)
        return {point for point, _, _ in closure.items if point in self.network.terminals}
