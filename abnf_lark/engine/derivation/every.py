"""Lists every distinct derivation of an input, lazily.

Derivations that differ only in hidden rules give one tree, and there can be exponentially many of
them. So the search follows sets of cursors, and branches only on what shows in a tree.
"""

from collections.abc import Iterator

from abnf_lark import costs
from abnf_lark.engine.derivation.walk import Cursor, Walk
from abnf_lark.limits import Budget
from abnf_lark.values.events import Derivation, Mark

_Branch = tuple[Mark | None, list[Cursor]]
"""What shows next, a mark or else a value that is read, and the cursors after it."""


def every_derivation(walk: Walk, length: int, budget: Budget) -> Iterator[Derivation]:
    events: Derivation = []
    pending: list[tuple[int, int, _Branch]] = [(0, -1, (None, [walk.beginning]))]
    while pending:
        count, pos, (mark, cursors) = pending.pop()
        events[count:] = [(pos, (mark,))] if mark else []
        if not mark:
            budget.reach(pos := pos + 1)
        if pos > length:
            yield events.copy()
            budget.reach(-1)  # Each tree is allowed its work anew.
            continue
        branches = _branches(walk, cursors, pos, budget)
        pending += [(len(events), pos, branch) for branch in reversed(branches)]


def _branches(walk: Walk, cursors: list[Cursor], pos: int, budget: Budget) -> list[_Branch]:
    branches: dict[tuple[bool, str] | None, _Branch] = {}
    walker, viability = walk.walker, walk.viability(pos)
    pending: list[tuple[Mark | None, Cursor]] = [(None, cursor) for cursor in reversed(cursors)]
    seen = set()
    while pending:
        mark, cursor = pending.pop()
        budget.spend(costs.BRANCH_WORK)
        if mark:
            branches.setdefault((mark.opens, mark.name), (mark, []))[1].append(cursor)
        elif cursor not in seen:
            seen.add(cursor)
            if walker.stops(cursor):
                branches.setdefault(None, (None, []))[1].append(walker.after_reading(cursor))
            else:
                pending += list(walker.moves(cursor, viability))[::-1]
    return list(branches.values())
