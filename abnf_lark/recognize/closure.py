"""One step of recognition: from the items that have just read, to those that can read next.

This is Earley's predictor and completer, except that an item's origin is not a position but a
`Context`: the set of places that its rule returns to. Equal contexts are one object, so equal
situations recur, and an automaton can remember what follows them.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from abnf_lark.limits import Budget, enforce
from abnf_lark.recognize.counters import Counts, Frontier
from abnf_lark.recognize.direction import Direction
from abnf_lark.recognize.network import CALL, END, READ, SKIP, recount

Item = tuple[int, Counts, Any]
"""A point, its counts, and its `Context`; or a rule's number, for a call that has just begun."""

ITEM_BYTES = 130
_CONTEXT_BYTES = 600
# What a step costs beside its items, and what a counted item costs, in the time of plain items.
_STEP_WORK = 20
_COUNTED_WORK = 4


class Context:
    __slots__ = ("depth", "is_level", "returns", "size")

    def __init__(
        self, returns: tuple[Item, ...] = (), depth: int = 0, size: int = 0, is_level: bool = True
    ) -> None:
        self.returns = returns
        self.depth = depth
        self.is_level = is_level
        """Whether every stack that it stands for has exactly that depth."""
        self.size = size
        """The bytes that its heaviest chain of callers keeps alive."""


class Contexts:
    """Makes equal contexts one object. Rules that can start with each other are made together."""

    def __init__(self) -> None:
        self.size = 0
        self._groups: dict[frozenset[tuple[int, Item]], dict[int, Context]] = {}

    def of(self, returns: frozenset[tuple[int, Item]], budget: Budget) -> dict[int, Context]:
        if known := self._groups.get(returns):
            return known
        callers = [caller for _, (_, _, caller) in returns if isinstance(caller, Context)]
        own_size = _CONTEXT_BYTES + 2 * ITEM_BYTES * len(returns)
        depth = 1 + max((caller.depth for caller in callers), default=0)
        size = own_size + max((caller.size for caller in callers), default=0)
        enforce(budget.limits, "depth", depth, "the nesting of this input")
        enforce(budget.limits, "memory", size, "the memory for this input")
        self.size += own_size
        items: dict[int, list[Item]] = {}
        for rule, item in returns:
            items.setdefault(rule, []).append(item)
        is_level = len(callers) == len(returns) and all(
            c.is_level and c.depth == depth - 1 for c in callers
        )
        group = {rule: Context((), depth, size, is_level) for rule in items}
        for rule, context in group.items():
            context.returns = tuple(
                (p, c, group.get(caller, caller)) for p, c, caller in items[rule]
            )
        return self._groups.setdefault(returns, group)


class Closure:
    """All the items that `kernel` leads to without reading, given the class that comes next."""

    __slots__ = ("_calls", "_contexts", "_direction", "items", "read")

    def __init__(
        self, direction: Direction, kernel: Iterable[Item], bit: int, budget: Budget
    ) -> None:
        self._direction = direction
        self._contexts: dict[int, Context] = {}
        edges, lookahead, exits = direction.edges, direction.lookahead, direction.exits
        entries, network = direction.entries, direction.network
        items: set[Item] = set()
        read: list[Item] = []
        calls: dict[int, list[Item]] = {}
        frontier = Frontier()
        pending = list(kernel)
        work = _STEP_WORK + len(pending)
        while pending:
            point, counts, context = item = pending.pop()
            if not lookahead[point] & bit or item in items:
                continue
            items.add(item)
            if point in exits and type(context) is Context:
                pending += context.returns
                work += len(context.returns) // 2
            for edge in edges[point]:
                kind, target, detail = edge
                if kind == SKIP or detail is None:
                    if lookahead[target] & bit:
                        pending.append((target, counts, context))
                elif kind == READ:
                    if detail & bit:
                        read.append((target, counts, context))
                elif kind == CALL:
                    if lookahead[entries[detail]] & bit:
                        calls.setdefault(detail, []).append((target, counts, context))
                        pending.append((entries[detail], (), detail))
                    if network.nullable[detail]:
                        pending.append((target, counts, context))
                elif (after := recount(edge, counts)) is not None:
                    budget.spend(_COUNTED_WORK)
                    if kind != END or frontier.admits(
                        (target, context), network.rounds[target], after
                    ):
                        pending.append((target, after, context))
        budget.spend(work + 2 * len(items))
        self.items, self.read, self._calls = items, read, calls

    def settle_calls(self, contexts: Contexts, budget: Budget, *, drop_tails: bool) -> None:
        """Give each call that began here its context, callers first.

        With `drop_tails`, a call that ends its rule returns straight to where that rule would,
        so that tail recursion needs no more states than a loop.
        """
        direction, settled = self._direction, self._contexts
        rank = direction.rank.__getitem__
        for _, group in groupby(sorted(self._calls, key=rank), rank):
            returns: list[tuple[int, Item]] = []
            for rule in group:
                for point, counts, caller in self._calls[rule]:
                    caller = settled.get(caller, caller)
                    if drop_tails and type(caller) is Context and direction.is_tail(point):
                        returns += ((rule, item) for item in caller.returns)
                    else:
                        returns.append((rule, (point, counts, caller)))
            budget.spend(2 * len(returns))
            settled |= contexts.of(frozenset(returns), budget)

    def settled(self, items: Iterable[Item]) -> list[Item]:
        contexts = self._contexts
        return [(point, counts, contexts.get(context, context)) for point, counts, context in items]
