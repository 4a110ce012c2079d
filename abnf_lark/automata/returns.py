"""A return set says where a call of a rule may return to.

Return sets refer to those of their callers, so together they form a graph-structured stack. Equal
stacks are one object, which makes it cheap to compare two states of the DFA.
"""

from collections.abc import Iterable
from heapq import heappop, heappush
from operator import attrgetter

from abnf_lark import costs
from abnf_lark.automata.counters import Counts
from abnf_lark.limits import Budget, enforce
from abnf_lark.model.graph import reachable

Item = tuple[int, Counts, "ReturnSet"]
"""A state, the counts of the loops around it, and where its rule returns to."""
OpenItem = tuple[int, Counts, "ReturnSet | int"]
"""While calls at one position are being gathered, a rule's number stands for its return set."""
Calls = frozenset[tuple[int, OpenItem]]
"""Rules that can start with each other, each with a place that it returns to."""

_MOST_SEARCHED = 200


class ReturnSet:
    """The places that a call of a rule may return to."""

    __slots__ = ("callers", "calls", "depth", "is_level", "nesting", "returns", "rule", "size")

    def __init__(self, returns: tuple[Item, ...] = (), rule: int = -1) -> None:
        self.returns = returns
        self.rule = rule
        self.calls: Calls = frozenset()
        """What it was made from."""
        self.callers: tuple[ReturnSet, ...] = ()
        self.depth = 0
        self.nesting = 0
        """Like `depth`, but only recursive rules count."""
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
        own_size = costs.RETURN_SET_BYTES + 2 * costs.ITEM_BYTES * len(calls)
        depth = 1 + max([caller.depth for caller in callers])
        size = own_size + max([caller.size for caller in callers])
        nesting = max([caller.nesting for caller in callers])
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
            made.depth, made.size = depth, size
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
