"""A lazy DFA serves any grammar, and is built only as far as inputs lead it.

A state is a set of items (see `closure.py`). Each transition is worked out once and then cached,
so that a value mostly costs one lookup in a dict.

Items know their callers, which would give each depth of nesting states of its own. So once all
items share a few levels of calls, those levels are pushed on a stack and a *hole* takes their
place. A rule that returns through the hole pops them again.

Threads share a DFA without locks: all of it is a cache of a pure function, so a race at worst does
some work twice. When the cache is full, a new one takes its place.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import itemgetter, length_hint, or_
from typing import Any

from abnf_lark import costs
from abnf_lark.automata.closure import Closure
from abnf_lark.automata.counters import Counts, DominanceFilter
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import ANYTHING, NO_MORE_INPUT, Nfa
from abnf_lark.automata.returns import NOWHERE, Item, ReturnSet, ReturnSets, dominator, settled
from abnf_lark.limits import Budget, Limits, cache_size, enforce
from abnf_lark.model.rules import CoreRules

Value = str | int
Values = Sequence[Value]
Row = dict[Value, Any]
"""A state's cached transitions: each value leads to the next state's row. Python indexes a bare
dict a quarter faster than a field of an object, so the row itself holds the two keys below."""
STATE = "state"
_ACCEPTS = "accepts"

Branches = dict[tuple[int, int | None], list[tuple[Counts, ReturnSet]]]
"""Items by NFA state, and by their depth where they have only one: left recursion has many."""

# In calls of recursive rules: how many are pushed at once, and how many stay above the hole.
_PUSHED, _KEPT = 4, 3


class DfaState:
    __slots__ = (
        "as_crlf",
        "by_class",
        "by_classes",
        "by_value",
        "kernel",
        "popped",
        "row",
        "turns",
    )

    def __init__(self, kernel: frozenset[Item]) -> None:
        self.kernel = kernel
        self.row: Row = {STATE: self}
        self.by_class: dict[int, Transition] = {}
        self.by_classes: list[tuple[int, Transition]] = []
        """The same, each with all the classes that it is right for."""
        self.by_value: dict[Any, Transition] = {}
        """The cached transitions again, for a `RecordingDfa`."""
        self.turns: dict[Value, DfaState | None] = {}
        """The cached transitions that a scanner must notice. `None` leads nowhere. At the others,
        the input starts or stops matching, and the DFA watches ends."""
        self.popped: dict[ReturnSet, DfaState] = {}
        """The state that it is with these calls in its hole."""
        self.as_crlf: dict[Any, bool] = {}
        """For tolerant mode: whether each kind of line end is read as CRLF here."""


class Transition:
    """What a state does on a class of values."""

    __slots__ = ("accepts", "branches", "live", "onward", "pushed", "source", "target")

    def __init__(self, source: DfaState, target: DfaState, accepts: bool = False) -> None:
        self.source = source
        self.target = target
        self.onward = target.by_value
        self.accepts = accepts
        self.pushed: ReturnSet | None = None
        self.branches: Branches = {}
        """For `ViabilityDfa`: the items that the step went through."""
        self.live = ANYTHING
        """For a guided pass: a bit for each NFA state that the input before can lead to."""


UNDERFLOW = Transition(DfaState(frozenset()), DfaState(frozenset()))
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
        self.start = DfaState(initial)
        self.states = {initial: self.start}
        self.size = 0


def state_of(row: Row) -> DfaState:
    state: DfaState = row[STATE]
    return state


class Dfa:
    def __init__(
        self,
        direction: Direction,
        limits: Limits,
        skips_runs_from: float = math.inf,
        *,
        starts_anywhere: bool = False,
        watches_ends: bool = False,
        has_stack: bool = True,
        drops_tail_calls: bool = True,
    ) -> None:
        """In an input of the length `skips_runs_from`, `re` goes over runs of cycles.

        If it `watches_ends`, its scanners note each position at which a match ends. With no stack,
        a state alone decides what can follow. If it drops no tail call, a state knows every call.
        """
        self.starts_anywhere, self.watches_ends = starts_anywhere, watches_ends
        self.drops_tail_calls = drops_tail_calls
        self.skips_runs_from = skips_runs_from
        self.direction = direction
        self.nfa = direction.nfa
        self.has_stack = has_stack and not starts_anywhere and bool(direction.recursive)
        self._tags = sum(set(self.nfa.tag_bits.values()))
        self._capacity = cache_size(limits)
        self._accepted: Item = direction.accept, (), NOWHERE
        self._underflow: Item = direction.underflow, (), NOWHERE
        self.outermost = ReturnSet((self._accepted,))
        self.hole = ReturnSet((self._underflow,))
        beginning = self._beginning(self.nfa.start)
        self._initial = frozenset() if self.starts_anywhere else beginning
        self._restart = beginning if self.starts_anywhere else frozenset()
        self._bits: dict[Value, int] = {}
        self.cache = _Cache(self._initial, direction.recursive)

    def start(self, rule: int | None = None) -> DfaState:
        """The state before a match of the start rule, or of another."""
        return self.cache.start if rule is None else self.state_for(self._beginning(rule))

    def recall(self, values: Values) -> bool | tuple[DfaState, int]:
        """The verdict, if the rows lead to it; else the state and position where they end.

        This is `Scanner.feed`'s loop again: on a date, making a scanner would treble the time.
        """
        row = self.cache.start.row
        rest = iter(values)
        try:
            for value in rest:
                row = row[value]
        except KeyError:
            return row[STATE], len(values) - length_hint(rest) - 1
        return row[_ACCEPTS] if _ACCEPTS in row else (row[STATE], len(values))

    def recall_longest(self, values: Values) -> int | None:
        """If it watches ends: the length of the longest match or 0, if the cache alone shows it."""
        row = self.cache.start.row
        is_match, longest = row.get(_ACCEPTS), 0
        for pos, value in enumerate(values):
            if value in row:
                row = row[value]
                continue
            if is_match is None or value not in (turns := row[STATE].turns):
                break
            if is_match:
                longest = pos
            if not (turn := turns[value]):
                return longest
            row, is_match = turn.row, not is_match
        return None

    def read(
        self, state: DfaState, stack: Stack | None, value: Value, budget: Budget
    ) -> tuple[DfaState, Stack | None]:
        """One step that the state's row lacks. It is cached there if it needs no other work."""
        bit = self.bit_of(value)
        transition, after = self.step(state, stack, bit, budget)
        target = transition.target
        if after is not stack or self.pauses(state, budget) or self.pauses(target, budget):
            return target, after
        if not target.kernel and not self.starts_anywhere:
            state.turns[value] = None
            self.charge(costs.ENTRY_BYTES)
            return target, after
        is_alike = self._end_alike(state, target, budget) if self.watches_ends else True
        if is_alike:
            state.row[value] = target.row
        elif is_alike is False:
            state.turns[value] = target
        self.charge(0 if is_alike is None else costs.ENTRY_BYTES)
        return target, after

    def accepts(self, state: DfaState, stack: Stack | None, budget: Budget) -> bool:
        if (known := state.row.get(_ACCEPTS)) is not None:
            return bool(known)
        transition, after = self.step(state, stack, NO_MORE_INPUT, budget)
        if after is stack and not self.pauses(state, budget):
            state.row[_ACCEPTS] = transition.accepts
        return transition.accepts

    def can_read(self, state: DfaState, stack: Stack | None, budget: Budget) -> bool:
        """Whether some value of an input can come next."""
        transition, _ = self.step(state, stack, ~(self._tags | NO_MORE_INPUT), budget)
        return bool(transition.target.kernel)

    def next_classes(self, state: DfaState) -> int:
        """All that the state may read next, whatever the stack."""
        return reduce(or_, (self.direction.lookahead[item[0]] for item in state.kernel), 0)

    def pauses(self, state: DfaState, budget: Budget) -> bool:
        """Whether a tag may come next. The scanner must stop there, so no row leads in or out."""
        if not self._tags:
            return False
        transition = self._known(state, self._tags, budget)
        return transition is UNDERFLOW or bool(transition.target.kernel)

    def step(
        self, state: DfaState, stack: Stack | None, bit: int, budget: Budget
    ) -> tuple[Transition, Stack | None]:
        transition = state.by_class.get(bit) or self._learn(state, bit, budget)
        if transition is UNDERFLOW:
            assert stack
            top, stack = stack.top, stack.below
            state = state.popped.get(top) or self._pop(state, top, budget)
            transition = self._known(state, bit, budget)
        if transition is UNDERFLOW:  # To go on popping one by one would take quadratic time.
            state, stack = self.unwound(state, stack, budget), None
            transition = self._known(state, bit, budget)
        if pushed := transition.pushed:
            stack = Stack(pushed, stack)
            enforce(budget.limits, "depth", stack.depth, "the nesting of this input")
        return transition, stack

    def reading_states(self, state: DfaState, stack: Stack | None, budget: Budget) -> set[int]:
        """The NFA states at which something could be read next."""
        closure = Closure(self.direction, state.kernel, ANYTHING, budget)
        if self._underflow in closure.items:
            return self.reading_states(self.unwound(state, stack, budget), None, budget)
        reached = {nfa_state for nfa_state, _, _ in closure.items} & self.nfa.terminals.keys()
        return {each for each in reached if self.nfa.classes_at(each) & ~self._tags}

    def charge(self, size: int, budget: Budget | None = None) -> None:
        """Account for something new in the cache, which the parse of `budget` has added."""
        cache = self.cache
        cache.size += size
        if cache.size + cache.return_sets.size > self._capacity:
            self.cache = _Cache(self._initial, self.direction.recursive)

    def _beginning(self, rule: int) -> frozenset[Item]:
        return frozenset([(self.direction.entries[rule], (), self.outermost)])

    def bit_of(self, value: Any) -> int:
        bit = self._bits.get(value) or self.nfa.bit_of(value)
        if len(self._bits) < 1024:
            self._bits[value] = bit
        return bit

    def _end_alike(self, state: DfaState, other: DfaState, budget: Budget) -> bool | None:
        """`None` if that depends on the stack."""
        first, second = (self._known(each, NO_MORE_INPUT, budget) for each in (state, other))
        return None if UNDERFLOW in (first, second) else first.accepts == second.accepts

    def _known(self, state: DfaState, bit: int, budget: Budget) -> Transition:
        return state.by_class.get(bit) or self._learn(state, bit, budget)

    def _learn(self, state: DfaState, bit: int, budget: Budget) -> Transition:
        for classes, transition in state.by_classes:
            if not bit & ~classes:
                self.charge(costs.ENTRY_BYTES, budget)
                return state.by_class.setdefault(bit, transition)
        # At the end of the input, a match that begins there would be empty.
        restart = self._restart if bit != NO_MORE_INPUT else ()
        closure = Closure(self.direction, [*state.kernel, *restart], bit, budget)
        if self._underflow in closure.items:
            return state.by_class.setdefault(bit, UNDERFLOW)
        known = self.cache.return_sets
        before = known.size
        made = closure.return_sets(known, budget, drop_tails=self.drops_tail_calls)
        kernel = self._without_dominated(settled(closure.read, made), budget)
        if shared := self._shared_calls(kernel):
            kernel = self._rebased(kernel, shared, self.hole, budget)
        transition = Transition(
            state, self.state_for(kernel, budget), self._accepted in closure.items
        )
        transition.pushed = shared
        self._record(transition, closure, made, known.size - before, budget)
        self.charge(costs.TRANSITION_BYTES, budget)
        if bit > NO_MORE_INPUT and bit.bit_count() == 1:
            state.by_classes.append((closure.alike & ~NO_MORE_INPUT, transition))
        return state.by_class.setdefault(bit, transition)

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        """A subclass may keep more of a step. `size` is that of the return sets that it made."""

    def state_for(self, kernel: frozenset[Item], budget: Budget | None = None) -> DfaState:
        states = self.cache.states
        if kernel not in states:
            self.charge(costs.STATE_BYTES + costs.ITEM_BYTES * len(kernel), budget)
            return states.setdefault(kernel, DfaState(kernel))
        return states[kernel]

    def _without_dominated(self, items: list[Item], budget: Budget) -> frozenset[Item]:
        counted = [item for item in items if item[1]]
        if len(counted) < 2:
            return frozenset(items)
        budget.spend(costs.COUNTED_ITEM_WORK * len(counted))
        best, iterations = DominanceFilter(), self.nfa.loops
        counted.sort(key=itemgetter(1))
        kept = [(at, n, to) for at, n, to in counted if best.admits((at, to), iterations[at], n)]
        return frozenset(kept + [item for item in items if not item[1]])

    def _shared_calls(self, kernel: frozenset[Item]) -> ReturnSet | None:
        """The calls to push, if the items nest deeply enough and have them in common."""
        if not self.has_stack or not kernel:
            return None
        nestings = [caller.nesting for _, _, caller in kernel]
        if min(nestings) < _PUSHED or (most := max(nestings) - _KEPT) < _PUSHED:
            return None
        return dominator(map(itemgetter(2), kernel), _PUSHED, most)

    def _rebased(
        self, kernel: frozenset[Item], old: ReturnSet, new: ReturnSet, budget: Budget
    ) -> frozenset[Item]:
        renamed = self.cache.return_sets.rebased(map(itemgetter(2), kernel), old, new, budget)
        return frozenset((at, counts, renamed[caller]) for at, counts, caller in kernel)

    def _pop(self, state: DfaState, top: ReturnSet, budget: Budget) -> DfaState:
        self.charge(costs.ENTRY_BYTES)
        kernel = self._rebased(state.kernel, self.hole, top, budget)
        return state.popped.setdefault(top, self.state_for(kernel, budget))

    def unwound(self, state: DfaState, stack: Stack | None, budget: Budget) -> DfaState:
        """The state with the whole stack in its hole."""
        tops = []
        while stack:
            tops.append(stack.top)
            stack = stack.below
        base = tops.pop()
        for top in reversed(tops):
            base = self.cache.return_sets.rebased([top], self.hole, base, budget)[top]
        return self.state_for(self._rebased(state.kernel, self.hole, base, budget), budget)


def dfa_of(rules: CoreRules, start: str, limits: Limits, *, has_stack: bool = True) -> Dfa:
    return Dfa(Direction(Nfa(rules, start, limits.input_size)), limits, has_stack=has_stack)
