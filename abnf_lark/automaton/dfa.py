"""A lazy DFA with a stack: it serves any grammar, and is built only as far as inputs lead it.

A state is a set of items. Their return sets would make each nesting a state of its own, so once
all items share a few levels of calls, those levels are pushed on a stack and a hole takes their
place. A rule that returns through the hole pops them again. So depth costs no new states.

Threads share a DFA without locks: all of it is a cache of a pure function, so a race at worst does
some work twice. When the cache is full, a new one takes its place.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import itemgetter, length_hint, or_
from typing import Any

from abnf_lark import costs
from abnf_lark.automaton.closure import Closure
from abnf_lark.automaton.counters import Counts, DominanceFilter
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import ANYTHING, NO_MORE_INPUT
from abnf_lark.automaton.returns import NOWHERE, Item, ReturnSet, ReturnSets, dominator, settled
from abnf_lark.limits import Budget, Limits, enforce

Value = str | int
Values = Sequence[Value]
Row = dict[Value, Any]
"""A state's plain steps: each value seen leads to the next state's row. Python indexes a bare dict
a quarter faster than a field of an object, so the row itself holds the two keys below."""
_STATE = "state"
_ACCEPTS = "accepts"

Branches = dict[tuple[int, int | None], list[tuple[Counts, ReturnSet]]]
"""Items by point, and by their depth where they have only one: left recursion has many."""

# In calls of recursive rules: how many are pushed at once, and how many stay above the hole.
_PUSHED, _KEPT = 4, 3
_CACHE_SHARE_OF_MEMORY = 15


class State:
    __slots__ = ("by_class", "by_value", "kernel", "popped", "row", "turns")

    def __init__(self, kernel: frozenset[Item]) -> None:
        self.kernel = kernel
        self.row: Row = {_STATE: self}
        self.by_class: dict[int, Transition] = {}
        self.by_value: dict[Value, Transition] = {}
        """The plain steps again, for `Dfa.transitions`."""
        self.turns: dict[Value, State] = {}
        """Steps that would be plain, but that start or stop the input from being a match."""
        self.popped: dict[ReturnSet, State] = {}
        """The state that it is with these calls in its hole."""


class Transition:
    """What a state does on a class of values."""

    __slots__ = ("accepts", "branches", "onward", "pushed", "source", "target")

    def __init__(self, source: State, target: State, accepts: bool = False) -> None:
        self.source = source
        self.target = target
        self.onward = target.by_value
        self.accepts = accepts
        self.pushed: ReturnSet | None = None
        self.branches: Branches = {}
        """The items at the recorded points that the step went through."""


_UNDERFLOW = Transition(State(frozenset()), State(frozenset()))
"""The step returns through the hole, so it depends on the stack."""


class Stack:
    __slots__ = ("below", "depth", "top")

    def __init__(self, top: ReturnSet, below: "Stack | None") -> None:
        self.top = top
        self.below = below
        self.depth: int = top.depth + (below.depth if below else 0)


class _Cache:
    def __init__(self, initial: frozenset[Item], recursive: frozenset[int]) -> None:
        self.return_sets = ReturnSets(recursive)
        self.start = State(initial)
        self.states = {initial: self.start}
        self.size = 0


def state_of(row: Row) -> State:
    state: State = row[_STATE]
    return state


class Dfa:
    def __init__(
        self,
        direction: Direction,
        limits: Limits,
        *,
        anywhere: bool = False,
        watches_ends: bool = False,
        records: frozenset[int] = frozenset(),
        uses_stack: bool = True,
        signals: Iterable[int] = (),
    ) -> None:
        """With `anywhere`, a match may begin at every position. With `watches_ends`, a step that
        changes whether the input may end is never plain. `records` are the points at which each
        transition keeps its items; all calls are then kept too. No step is plain into or out of a
        state that may read one of the values in `signals`."""
        self.direction = direction
        self.network = direction.network
        self.anywhere = anywhere
        self.watches_ends = watches_ends
        self._records = records
        self.signal_bits = {code: self.network.bit_of(code) for code in signals}
        self._signals = sum(set(self.signal_bits.values()))
        self._uses_stack = uses_stack and not anywhere and bool(direction.recursive)
        self._capacity = min(costs.CACHE_BYTES, limits.memory // _CACHE_SHARE_OF_MEMORY)
        self._accepted: Item = direction.accept, (), NOWHERE
        self._underflow: Item = direction.underflow, (), NOWHERE
        self.outermost = ReturnSet((self._accepted,))
        self.hole = ReturnSet((self._underflow,))
        beginning = self._beginning(self.network.start)
        self._initial = frozenset() if anywhere else beginning
        self._restart = beginning if anywhere else frozenset()
        self._bits: dict[Value, int] = {}
        self.cache = _Cache(self._initial, direction.recursive)

    def start(self, rule: int | None = None) -> State:
        """The state before a match of the start rule, or of another."""
        return self.cache.start if rule is None else self._state(self._beginning(rule))

    def recall(self, values: Values) -> bool | tuple[State, int]:
        """The verdict, if plain steps lead to it; else the state and position where they end.

        This is `Scanner.feed`'s loop again: on a date, making a scanner would treble the time.
        """
        row = self.cache.start.row
        rest = iter(values)
        try:
            for value in rest:
                row = row[value]
        except KeyError:
            return row[_STATE], len(values) - length_hint(rest) - 1
        return row[_ACCEPTS] if _ACCEPTS in row else (row[_STATE], len(values))

    def read(
        self, state: State, stack: Stack | None, value: Value, budget: Budget
    ) -> tuple[State, Stack | None]:
        """One step that the state's row lacks. It is added there if it is plain."""
        bit = self._bits.get(value) or self._bit_of(value)
        transition, after = self.step(state, stack, bit, budget)
        target = transition.target
        if (
            after is not stack
            or not (target.kernel or self.anywhere)
            or (self._signals and (self.pauses(state, budget) or self.pauses(target, budget)))
        ):
            return target, after
        is_alike = self._end_alike(state, target, budget) if self.watches_ends else True
        if is_alike:
            state.row[value] = target.row
        elif is_alike is False:
            state.turns[value] = target
        self.charge(costs.ENTRY_BYTES * (is_alike is not None))
        return target, after

    def transitions(self, values: Values, budget: Budget) -> list[Transition] | None:
        """The step taken at each value and at the end, or `None` if the values do not match."""
        taken: list[Transition] = []
        first = self.cache.start
        known, stack = first.by_value, None
        for value in values:
            try:
                transition = known[value]
            except KeyError:
                budget.reach(len(taken))
                bit = self._bits.get(value) or self._bit_of(value)
                state = taken[-1].target if taken else first
                transition, after = self.step(state, stack, bit, budget)
                if not transition.target.kernel:
                    return None
                if after is stack:
                    known[value] = transition
                    self.charge(costs.ENTRY_BYTES, budget)
                stack = after
            taken.append(transition)
            known = transition.onward
        last = taken[-1].target if taken else first
        end = last.by_class.get(NO_MORE_INPUT, _UNDERFLOW)
        if end is _UNDERFLOW:
            end, _ = self.step(last, stack, NO_MORE_INPUT, budget)
        taken.append(end)
        return taken if end.accepts else None

    def accepts(self, state: State, stack: Stack | None, budget: Budget) -> bool:
        if (known := state.row.get(_ACCEPTS)) is not None:
            return bool(known)
        transition, after = self.step(state, stack, NO_MORE_INPUT, budget)
        if after is stack and not self.pauses(state, budget):
            state.row[_ACCEPTS] = transition.accepts
        return transition.accepts

    def can_read(self, state: State, stack: Stack | None, budget: Budget) -> bool:
        """Whether some value of an input can come next."""
        transition, _ = self.step(state, stack, ~(self._signals | NO_MORE_INPUT), budget)
        return bool(transition.target.kernel)

    def next_classes(self, state: State) -> int:
        """All that the state may read next, whatever the stack."""
        return reduce(or_, (self.direction.lookahead[point] for point, _, _ in state.kernel), 0)

    def pauses(self, state: State, budget: Budget) -> bool:
        """Whether a signal may come next."""
        if not (bits := self._signals):
            return False
        transition = state.by_class.get(bits) or self._learn(state, bits, budget)
        return transition is _UNDERFLOW or bool(transition.target.kernel)

    def step(
        self, state: State, stack: Stack | None, bit: int, budget: Budget
    ) -> tuple[Transition, Stack | None]:
        transition = state.by_class.get(bit) or self._learn(state, bit, budget)
        if transition is _UNDERFLOW:
            assert stack
            top, stack = stack.top, stack.below
            state = state.popped.get(top) or self._pop(state, top, budget)
            transition = state.by_class.get(bit) or self._learn(state, bit, budget)
        if transition is _UNDERFLOW:  # To go on popping one by one would take quadratic time.
            state, stack = self._unwound(state, stack, budget), None
            transition = state.by_class.get(bit) or self._learn(state, bit, budget)
        if pushed := transition.pushed:
            stack = Stack(pushed, stack)
            enforce(budget.limits, "depth", stack.depth, "the nesting of this input")
        return transition, stack

    def reading_points(self, state: State, stack: Stack | None, budget: Budget) -> set[int]:
        """The points at which something could be read next."""
        closure = Closure(self.direction, state.kernel, ANYTHING, budget)
        if self._underflow in closure.items:
            return self.reading_points(self._unwound(state, stack, budget), None, budget)
        points = {point for point, _, _ in closure.items if point in self.network.terminals}
        return {point for point in points if self.network.classes_at(point) & ~self._signals}

    def charge(self, size: int, budget: Budget | None = None) -> None:
        """Account for something new in the cache. A parse that records steps holds it too."""
        cache = self.cache
        cache.size += size
        if cache.size + cache.return_sets.size > self._capacity:
            self.cache = _Cache(self._initial, self.direction.recursive)
        if budget and self._records:
            budget.hold(size)

    def _beginning(self, rule: int) -> frozenset[Item]:
        return frozenset([(self.direction.entries[rule], (), self.outermost)])

    def _bit_of(self, value: Value) -> int:
        bit = self.network.bit_of(value)
        if len(self._bits) < 1024:
            self._bits[value] = bit
        return bit

    def _end_alike(self, state: State, other: State, budget: Budget) -> bool | None:
        """`None` if that depends on the stack."""
        first, second = (
            each.by_class.get(NO_MORE_INPUT) or self._learn(each, NO_MORE_INPUT, budget)
            for each in (state, other)
        )
        return None if _UNDERFLOW in (first, second) else first.accepts == second.accepts

    def _learn(self, state: State, bit: int, budget: Budget) -> Transition:
        # At the end of the input, a match that begins there would be empty.
        restart = self._restart if bit != NO_MORE_INPUT else ()
        closure = Closure(self.direction, [*state.kernel, *restart], bit, budget)
        if self._underflow in closure.items:
            return state.by_class.setdefault(bit, _UNDERFLOW)
        known = self.cache.return_sets
        size = costs.TRANSITION_BYTES
        before = known.size
        made = closure.return_sets(known, budget, drop_tails=not self._records)
        kernel = self._without_dominated(settled(closure.read, made), budget)
        if shared := self._shared_calls(kernel):
            kernel = self._rebased(kernel, shared, self.hole, budget)
        transition = Transition(state, self._state(kernel, budget), self._accepted in closure.items)
        transition.pushed = shared
        if self._records:
            recorded = settled((item for item in closure.items if item[0] in self._records), made)
            for point, counts, caller in recorded:
                depth = caller.depth if caller.is_level and not self._uses_stack else None
                transition.branches.setdefault((point, depth), []).append((counts, caller))
            size += 2 * costs.ITEM_BYTES * len(recorded)
            budget.hold(known.size - before)
        self.charge(size, budget)
        return state.by_class.setdefault(bit, transition)

    def _state(self, kernel: frozenset[Item], budget: Budget | None = None) -> State:
        states = self.cache.states
        if kernel not in states:
            self.charge(costs.STATE_BYTES + costs.ITEM_BYTES * len(kernel), budget)
            return states.setdefault(kernel, State(kernel))
        return states[kernel]

    def _without_dominated(self, items: list[Item], budget: Budget) -> frozenset[Item]:
        counted = [item for item in items if item[1]]
        if len(counted) < 2:
            return frozenset(items)
        budget.spend(costs.COUNTED_ITEM_WORK * len(counted))
        best, rounds = DominanceFilter(), self.network.rounds
        kept = [
            (point, counts, caller)
            for point, counts, caller in sorted(counted, key=itemgetter(1))
            if best.admits((point, caller), rounds[point], counts)
        ]
        return frozenset(kept + [item for item in items if not item[1]])

    def _shared_calls(self, kernel: frozenset[Item]) -> ReturnSet | None:
        """The calls to push, if the items nest deeply enough and have them in common."""
        if not self._uses_stack or not kernel:
            return None
        most = max([caller.nesting for _, _, caller in kernel]) - _KEPT
        return dominator(map(itemgetter(2), kernel), _PUSHED, most) if most >= _PUSHED else None

    def _rebased(
        self, kernel: frozenset[Item], old: ReturnSet, new: ReturnSet, budget: Budget
    ) -> frozenset[Item]:
        renamed = self.cache.return_sets.rebased(map(itemgetter(2), kernel), old, new, budget)
        return frozenset((point, counts, renamed[caller]) for point, counts, caller in kernel)

    def _pop(self, state: State, top: ReturnSet, budget: Budget) -> State:
        self.charge(costs.ENTRY_BYTES)
        kernel = self._rebased(state.kernel, self.hole, top, budget)
        return state.popped.setdefault(top, self._state(kernel, budget))

    def _unwound(self, state: State, stack: Stack | None, budget: Budget) -> State:
        """The state with the whole stack in its hole."""
        tops = []
        while stack:
            tops.append(stack.top)
            stack = stack.below
        base = tops.pop()
        for top in reversed(tops):
            base = self.cache.return_sets.rebased([top], self.hole, base, budget)[top]
        return self._state(self._rebased(state.kernel, self.hole, base, budget), budget)
