"""A closure is one step of recognition: from the items that have just read, to the next that do.

An item is a state of the NFA with its callers. The step is Earley's predictor, completer and
scanner, except that an item's origin is a `ReturnSet` and not a position. So the same items recur
at many positions, and a DFA can cache what follows them.
"""

from collections.abc import Iterable
from itertools import groupby

from abnf_lark import costs
from abnf_lark.automata.counters import DominanceFilter
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.edges import Call, Loop, Read, Skip
from abnf_lark.automata.nfa import ANYTHING
from abnf_lark.automata.returns import Item, OpenItem, ReturnSet, ReturnSets
from abnf_lark.limits import Budget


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
        work = costs.CLOSURE_WORK + len(pending)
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
                        budget.spend(costs.COUNTED_ITEM_WORK)
                    if not edge.adds_to_count or best.admits(
                        (target, caller), nfa.loops[target], after
                    ):
                        pending.append((target, after, caller))
        budget.spend(work + 2 * len(items))
        self.bit = bit
        self.items = items
        self.read = read
        """The items after reading a value of that class."""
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
