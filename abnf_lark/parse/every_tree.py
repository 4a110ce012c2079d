"""Every distinct tree of an input, lazily.

Derivations that differ only in hidden rules give one tree, and there can be exponentially many of
them. So the search follows sets of places, and branches only on what shows in a tree.
"""

from collections.abc import Iterator

from abnf_lark.limits import Budget
from abnf_lark.parse.choose import Place, Survey
from abnf_lark.parse.inputs import Request
from abnf_lark.parse.tree import Event, Mark

_PLACE_WORK = 4
_Branch = tuple[Event, list[Place]]


def every_derivation(survey: Survey, request: Request) -> Iterator[list[Event]]:
    """The events inside the start rule, once for each tree."""
    events: list[Event] = []
    pending: list[tuple[int, int, _Branch]] = [
        (0, request.start, (request.start, [survey.beginning]))
    ]
    while pending:
        count, pos, (event, places) = pending.pop()
        if isinstance(event, int):
            pos = event
            request.budget.reach(pos)
        if pos > request.end:
            yield events[:count]
            request.budget.reach(-1)  # Each tree is allowed its work anew.
            continue
        events[count:] = [event]
        branches = _branches(survey, places, pos, request.budget)
        pending += [(len(events), pos, branch) for branch in reversed(branches)]


def _branches(survey: Survey, places: list[Place], pos: int, budget: Budget) -> list[_Branch]:
    """What can show next (a node opens or closes, or a value is read), and the places after it."""
    branches: dict[tuple[bool, str] | None, _Branch] = {}
    walker, oracle = survey.walker, survey.oracle(pos)
    pending: list[tuple[Mark | None, Place]] = [(None, place) for place in reversed(places)]
    seen = set()
    while pending:
        mark, place = pending.pop()
        budget.spend(_PLACE_WORK)
        if mark and mark.name is not None:
            branches.setdefault((mark.opens, mark.name), (mark, []))[1].append(place)
        elif place not in seen:
            seen.add(place)
            if walker.stops(place):
                branches.setdefault(None, (pos + 1, []))[1].append(walker.after_reading(place))
            else:
                pending += list(walker.moves(place, oracle))[::-1]
    return list(branches.values())
