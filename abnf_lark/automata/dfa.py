"""A lazy DFA serves any grammar, and is built only as far as inputs lead it.

A state is a set of *items*, as in Earley's parser (1970): states of the NFA, each with its origin.
But an origin is a *return set*, the places that the item's rule may return to, and not a position.
Those form a graph-structured stack (Tomita, 1985), in which equal stacks are one object. So with
`s = *t` and `t = "a"`, the state after `a` is also the state after `aa`. Each transition is worked
out once, by a `Closure`, and then costs one lookup in a dict.

Items know their callers, which would give each depth of nesting states of its own. So once all
items share a few levels of calls, those levels are pushed on a stack and a *hole* takes their
place. A rule that returns through the hole pops them again.

Threads share a DFA without locks: all of it is a cache of a pure function, so a race at worst does
some work twice. When the cache is full, a new one takes its place.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from heapq import heappop, heappush
from itertools import groupby
from operator import attrgetter, itemgetter, length_hint, or_
from typing import Any

from abnf_lark.automata.nfa import (
    ANYTHING,
    NO_MORE_INPUT,
    Call,
    Counts,
    Direction,
    DominanceFilter,
    Loop,
    Nfa,
    Read,
    Skip,
)
from abnf_lark.limits import (
    CLOSURE_WORK,
    COUNTED_ITEM_WORK,
    ENTRY_BYTES,
    ITEM_BYTES,
    RETURN_SET_BYTES,
    STATE_BYTES,
    TRANSITION_BYTES,
    Budget,
    Limits,
    cache_size,
    enforce,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules

Item = tuple[int, Counts, "ReturnSet"]
"""A state, the counts of the loops around it, and where its rule returns to."""
OpenItem = tuple[int, Counts, "ReturnSet | int"]
"""While calls at one position are being gathered, a rule's number stands for its return set."""
Calls = frozenset[tuple[int, OpenItem]]
"""Rules that can start with each other, each with a place that it returns to."""

_MOST_SEARCHED = 200


class ReturnSet:
    """The places that a call of a rule may return to."""

    __slots__ = (
        "callers", "calls", "depth", "has_hole", "is_level", "nesting", "returns", "rule", "size",
    )  # fmt: skip

    def __init__(self, returns: tuple[Item, ...] = (), rule: int = -1) -> None:
        self.returns = returns
        self.rule = rule
        self.calls: Calls = frozenset()
        """What it was made from."""
        self.callers: tuple[ReturnSet, ...] = ()
        self.depth = 0
        self.nesting = 0
        """Like `depth`, but only recursive rules count."""
        self.has_hole = False
        self.is_level = True
        """Whether every stack that it stands for has exactly that depth."""
        self.size = 0
        """The bytes that its heaviest chain of callers keeps alive."""


NOWHERE = ReturnSet()


class ReturnSets:
    """Makes equal return sets one object."""

    def __init__(self, recursive: frozenset[int]) -> None:
        self.size = 0
        self._recursive = recursive
        self._groups: dict[Calls, dict[int, ReturnSet]] = {}

    def of(self, calls: Calls, budget: Budget) -> dict[int, ReturnSet]:
        """The return set of each rule that is called."""
        if known := self._groups.get(calls):
            return known
        outside = [caller for _, (_, _, caller) in calls if isinstance(caller, ReturnSet)]
        callers = tuple(set(outside))
        own_size = RETURN_SET_BYTES + 2 * ITEM_BYTES * len(calls)
        depth = 1 + max([caller.depth for caller in callers])
        size = own_size + max([caller.size for caller in callers])
        nesting = max([caller.nesting for caller in callers])
        has_hole = any([caller.has_hole for caller in callers])  # noqa: C419
        enforce(budget.limits, "depth", depth, "the nesting of this input")
        enforce(budget.limits, "memory", size, "the memory for this input")
        self.size += own_size
        items: dict[int, list[OpenItem]] = {}
        for rule, item in calls:
            items.setdefault(rule, []).append(item)
        is_even = all(caller.is_level and caller.depth == depth - 1 for caller in callers)
        is_level = is_even and len(outside) == len(calls)
        group = {rule: ReturnSet((), rule) for rule in items}
        for rule, made in group.items():
            made.calls, made.callers, made.is_level = calls, callers, is_level
            made.depth, made.size, made.has_hole = depth, size, has_hole
            made.nesting = nesting + (rule in self._recursive)
            made.returns = tuple(settled(items[rule], group))
        return self._groups.setdefault(calls, group)

    def rebased(
        self, tops: Iterable[ReturnSet], old: ReturnSet, new: ReturnSet, budget: Budget
    ) -> dict[ReturnSet, ReturnSet]:
        """For each of `tops`, the return set that stands on `new` where it stood on `old`."""
        renamed: dict[ReturnSet | int, ReturnSet] = {old: new}
        above = reachable(tops, lambda each: () if each is old else each.callers)
        for each in sorted(above, key=attrgetter("depth")):
            if each is not old and each.calls:
                budget.spend(4 * len(each.calls))
                calls = frozenset(
                    (rule, (state, counts, renamed.get(caller, caller)))
                    for rule, (state, counts, caller) in each.calls
                )
                renamed[each] = self.of(calls, budget)[each.rule]
        return {each: renamed.get(each, each) for each in above}


def settled(items: Iterable[OpenItem], made: dict[int, ReturnSet]) -> list[Item]:
    return [(at, counts, made[to] if isinstance(to, int) else to) for at, counts, to in items]


def dominator(tops: Iterable[ReturnSet], least: int, most: int) -> ReturnSet | None:
    """The innermost return set that all stacks pass through, of those with such a `nesting`."""
    seen = set(tops)
    heap = sorted((-each.depth, id(each), each) for each in seen)
    while heap and len(seen) < _MOST_SEARCHED:
        _, _, deepest = heappop(heap)
        if deepest.nesting < least:
            break
        if not heap and deepest.nesting <= most:
            return deepest
        for caller in set(deepest.callers) - seen:
            seen.add(caller)
            heappush(heap, (-caller.depth, id(caller), caller))
    return None


class Closure:
    """All the items that `kernel` leads to without reading, given the class that comes next."""

    __slots__ = ("_direction", "alike", "bit", "calls", "items", "read")

    def __init__(
        self, direction: Direction, kernel: Iterable[Item], bit: int, budget: Budget
    ) -> None:
        self._direction = direction
        edges, lookahead, exits = direction.edges, direction.lookahead, direction.exits
        entries, nfa = direction.entries, direction.nfa
        items: set[OpenItem] = set()
        read: list[OpenItem] = []
        calls: dict[int, list[OpenItem]] = {}
        best = DominanceFilter()
        pending: list[OpenItem] = list(kernel)
        work = CLOSURE_WORK + len(pending)
        passed, failed = ANYTHING, 0
        while pending:
            state, counts, caller = item = pending.pop()
            if not lookahead[state] & bit:
                failed |= lookahead[state]
                continue
            if item in items:
                continue
            passed &= lookahead[state]
            items.add(item)
            if state in exits and type(caller) is ReturnSet:
                pending += caller.returns
                work += len(caller.returns) // 2
            for edge in edges[state]:
                target = edge.target
                if type(edge) is Skip:
                    if lookahead[target] & bit:
                        pending.append((target, counts, caller))
                    else:
                        failed |= lookahead[target]
                elif type(edge) is Read:
                    if edge.classes & bit:
                        read.append((target, counts, caller))
                        passed &= edge.classes
                    else:
                        failed |= edge.classes
                elif type(edge) is Call:
                    rule = edge.rule
                    if lookahead[entries[rule]] & bit:
                        calls.setdefault(rule, []).append((target, counts, caller))
                        pending.append((entries[rule], (), rule))
                    else:
                        failed |= lookahead[entries[rule]]
                    if nfa.nullable[rule]:
                        pending.append((target, counts, caller))
                elif type(edge) is Loop and (after := edge.recount(counts)) is not None:
                    if edge.iteration:
                        budget.spend(COUNTED_ITEM_WORK)
                    if not edge.adds_to_count or best.admits(
                        (target, caller), nfa.loops[target], after
                    ):
                        pending.append((target, after, caller))
        budget.spend(work + 2 * len(items))
        self.bit = bit
        self.items = items
        self.read = read
        """The items after reading a symbol of that class."""
        self.alike = passed & ~failed
        """The classes that would have given the very same closure."""
        self.calls = calls
        """For each rule that is called here, the items that it returns to."""

    def return_sets(
        self, known: ReturnSets, budget: Budget, *, drop_tails: bool
    ) -> dict[int, ReturnSet]:
        """The return set of each call that began here, made callers first.

        With `drop_tails`, a call that ends its rule returns straight to where that rule would,
        so that tail recursion needs no more states than a loop.
        """
        direction = self._direction
        made: dict[int, ReturnSet] = {}
        rank = direction.rank.__getitem__
        for _, group in groupby(sorted(self.calls, key=rank), rank):
            calls: list[tuple[int, OpenItem]] = []
            for rule in group:
                for state, counts, caller in self.calls[rule]:
                    if isinstance(caller, int):
                        caller = made.get(caller, caller)
                    is_tail = drop_tails and direction.is_tail(state)
                    if is_tail and isinstance(caller, ReturnSet) and caller.calls:
                        calls += ((rule, item) for item in caller.returns)
                    else:
                        calls.append((rule, (state, counts, caller)))
            budget.spend(2 * len(calls))
            made |= known.of(frozenset(calls), budget)
        return made


Symbol = str | int
Symbols = Sequence[Symbol]
Row = dict[Symbol, Any]
"""A state's cached transitions: each symbol leads to the next state's row. Python indexes a bare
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
        "by_symbol",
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
        self.by_symbol: dict[Any, Transition] = {}
        """The cached transitions again, for a `RecordingDfa`."""
        self.turns: dict[Symbol, DfaState | None] = {}
        """The cached transitions that a scanner must notice. `None` leads nowhere. At the others,
        the input starts or stops matching, and the DFA watches ends."""
        self.popped: dict[ReturnSet, DfaState] = {}
        """The state that it is with these calls in its hole."""
        self.as_crlf: dict[Any, bool] = {}
        """For tolerant mode: whether each kind of line end is read as CRLF here."""


class Transition:
    """What a state does on a class of symbols."""

    __slots__ = ("accepts", "branches", "live", "onward", "pushed", "source", "target")

    def __init__(self, source: DfaState, target: DfaState, accepts: bool = False) -> None:
        self.source = source
        self.target = target
        self.onward = target.by_symbol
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
        self.hole.has_hole = True
        beginning = self._beginning(self.nfa.start)
        self._initial = frozenset() if self.starts_anywhere else beginning
        self._restart = beginning if self.starts_anywhere else frozenset()
        self._bits: dict[Symbol, int] = {}
        self.cache = _Cache(self._initial, direction.recursive)

    def start(self, rule: int | None = None) -> DfaState:
        """The state before a match of the start rule, or of another."""
        return self.cache.start if rule is None else self.state_for(self._beginning(rule))

    def recall(self, symbols: Symbols) -> bool | tuple[DfaState, int]:
        """The verdict, if the rows lead to it; else the state and position where they end.

        This is `Scanner.feed`'s loop again: on a date, making a scanner would treble the time.
        """
        row = self.cache.start.row
        rest = iter(symbols)
        try:
            for symbol in rest:
                row = row[symbol]
        except KeyError:
            return row[STATE], len(symbols) - length_hint(rest) - 1
        return row[_ACCEPTS] if _ACCEPTS in row else (row[STATE], len(symbols))

    def recall_longest(self, symbols: Symbols) -> int | None:
        """If it watches ends: the length of the longest match or 0, if the cache alone shows it."""
        row = self.cache.start.row
        is_match, longest = row.get(_ACCEPTS), 0
        for pos, symbol in enumerate(symbols):
            if symbol in row:
                row = row[symbol]
                continue
            if is_match is None or symbol not in (turns := row[STATE].turns):
                break
            if is_match:
                longest = pos
            if not (turn := turns[symbol]):
                return longest
            row, is_match = turn.row, not is_match
        return None

    def read(
        self, state: DfaState, stack: Stack | None, symbol: Symbol, budget: Budget
    ) -> tuple[DfaState, Stack | None]:
        """One step that the state's row lacks. It is cached there if it needs no other work."""
        bit = self.bit_of(symbol)
        transition, after = self.step(state, stack, bit, budget)
        target = transition.target
        if after is not stack or self.pauses(state, budget) or self.pauses(target, budget):
            return target, after
        if not target.kernel and not self.starts_anywhere:
            state.turns[symbol] = None
            self.charge(ENTRY_BYTES)
            return target, after
        is_alike = self._end_alike(state, target, budget) if self.watches_ends else True
        if is_alike:
            state.row[symbol] = target.row
        elif is_alike is False:
            state.turns[symbol] = target
        self.charge(0 if is_alike is None else ENTRY_BYTES)
        return target, after

    def accepts(self, state: DfaState, stack: Stack | None, budget: Budget) -> bool:
        if (known := state.row.get(_ACCEPTS)) is not None:
            return bool(known)
        transition, after = self.step(state, stack, NO_MORE_INPUT, budget)
        if after is stack and not self.pauses(state, budget):
            state.row[_ACCEPTS] = transition.accepts
        return transition.accepts

    def can_read(self, state: DfaState, stack: Stack | None, budget: Budget) -> bool:
        """Whether some symbol of an input can come next."""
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
            stack = Stack(pushed, stack if pushed.has_hole else None)
            enforce(budget.limits, "depth", stack.depth, "the nesting of this input")
        elif stack and (kernel := transition.target.kernel):
            stack = stack if any(caller.has_hole for _, _, caller in kernel) else None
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

    def bit_of(self, symbol: Any) -> int:
        bit = self._bits.get(symbol) or self.nfa.bit_of(symbol)
        if len(self._bits) < 1024:
            self._bits[symbol] = bit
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
                self.charge(ENTRY_BYTES, budget)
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
        self.charge(TRANSITION_BYTES, budget)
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
            self.charge(STATE_BYTES + ITEM_BYTES * len(kernel), budget)
            return states.setdefault(kernel, DfaState(kernel))
        return states[kernel]

    def _without_dominated(self, items: list[Item], budget: Budget) -> frozenset[Item]:
        counted = [item for item in items if item[1]]
        if len(counted) < 2:
            return frozenset(items)
        budget.spend(COUNTED_ITEM_WORK * len(counted))
        best, iterations = DominanceFilter(), self.nfa.loops
        counted.sort(key=itemgetter(1))
        kept = [(at, n, to) for at, n, to in counted if best.admits((at, to), iterations[at], n)]
        return frozenset(kept + [item for item in items if not item[1]])

    def _shared_calls(self, kernel: frozenset[Item]) -> ReturnSet | None:
        """The calls to push, if the items nest deeply enough and have them in common.

        A shallow item that never returns to the stack is no obstacle, as one that takes any text.
        """
        if not self.has_stack:
            return None
        tops = [top for _, _, top in kernel if top.has_hole or top.nesting >= _PUSHED]
        nestings = [top.nesting for top in tops]
        if not tops or min(nestings) < _PUSHED or (most := max(nestings) - _KEPT) < _PUSHED:
            return None
        return dominator(tops, _PUSHED, most)

    def _rebased(
        self, kernel: frozenset[Item], old: ReturnSet, new: ReturnSet, budget: Budget
    ) -> frozenset[Item]:
        renamed = self.cache.return_sets.rebased(map(itemgetter(2), kernel), old, new, budget)
        return frozenset((at, counts, renamed[caller]) for at, counts, caller in kernel)

    def _pop(self, state: DfaState, top: ReturnSet, budget: Budget) -> DfaState:
        self.charge(ENTRY_BYTES)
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


class RecordingDfa(Dfa):
    def __init__(self, direction: Direction, limits: Limits, *, has_stack: bool = True) -> None:
        super().__init__(direction, limits, has_stack=has_stack, drops_tail_calls=False)

    def to_the_end(self, symbols: Symbols, budget: Budget) -> list[Transition] | None:
        """The step taken at each symbol and at the end, or `None` if the symbols do not match."""
        taken, stack = self.steps(symbols, budget)
        last = taken[-1].target if taken else self.cache.start
        taken.append(self.step(last, stack, NO_MORE_INPUT, budget)[0])
        return taken if taken[-1].accepts else None

    def steps(
        self, symbols: Iterable[Any], budget: Budget
    ) -> tuple[list[Transition], Stack | None]:
        """The step taken at each symbol, up to the first that leads nowhere."""
        taken: list[Transition] = []
        first = self.cache.start
        known, stack = first.by_symbol, None
        for symbol in symbols:
            try:
                transition = known[symbol]
            except KeyError:
                budget.reach(len(taken))
                state = taken[-1].target if taken else first
                transition, after = self.step(state, stack, self.bit_of(symbol), budget)
                if not transition.target.kernel:
                    return [*taken, transition], after
                if after is stack:
                    known[symbol] = transition
                    self.charge(ENTRY_BYTES, budget)
                stack = after
            taken.append(transition)
            known = transition.onward
        return taken, stack

    def charge(self, size: int, budget: Budget | None = None) -> None:
        """A parse holds on to its transitions, even if the cache lets them go."""
        super().charge(size)
        if budget:
            budget.hold(size)
