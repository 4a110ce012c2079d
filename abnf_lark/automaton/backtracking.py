"""Proves that a backtracking matcher, such as `re`, takes linear time on a rule.

Such a matcher tries each path that fits a prefix of the input at most once. So this runs the subset
construction with a count of paths for each place. If no count grows past a bound, the matcher
visits each position a bounded number of times. Counts of loops are ignored, which only adds paths.
"""

from collections import Counter

from abnf_lark.automaton.edges import Call, Read
from abnf_lark.automaton.network import Network

_MOST_PATHS = 200
_BUDGET = 300_000

_Place = tuple[int, tuple[int, ...]]
"""A point, and the points that the calls around it return to."""


def backtracks_little(network: Network) -> bool:
    """For rules with no recursion and no loop whose round can be empty. False if in doubt."""
    onward: dict[_Place, Counter[_Place]] = {}
    seen: set[frozenset[tuple[_Place, int]]] = {frozenset({((2 * network.start, ()), 1)})}
    pending = list(seen)
    work = 0
    while pending:
        by_classes: dict[int, Counter[_Place]] = {}
        for place, paths in pending.pop():
            if place not in onward:
                if (stops := _next_stops(network, place)) is None:
                    return False
                onward[place] = stops
            for (point, calls), more in onward[place].items():
                if classes := network.classes_at(point):
                    after = network.edges[point][0].target, calls
                    by_classes.setdefault(classes, Counter())[after] += paths * more
            work += len(onward[place])
        for alike in _split(list(by_classes)):
            counts: Counter[_Place] = Counter()
            for classes in alike:
                counts.update(by_classes[classes])
            work += len(counts) + len(by_classes)
            if counts.total() > _MOST_PATHS or work > _BUDGET:
                return False
            if (state := frozenset(counts.items())) not in seen:
                seen.add(state)
                pending.append(state)
    return True


def _next_stops(network: Network, start: _Place) -> Counter[_Place] | None:
    """The places that read next or end the match, with the number of ways to each."""
    stops: Counter[_Place] = Counter()
    pending = [start]
    for _ in range(_BUDGET // 100):
        if not pending:
            return stops
        point, calls = place = pending.pop()
        edges = network.edges[point]
        if not edges and calls:
            pending.append((calls[-1], calls[:-1]))
        elif not edges or isinstance(edges[0], Read):
            stops[place] += 1
        elif isinstance(edges[0], Call):
            pending.append((2 * edges[0].rule, (*calls, edges[0].target)))
        else:
            pending += ((edge.target, calls) for edge in edges)
    return None


def _split(masks: list[int]) -> list[list[int]]:
    """For each class of values, the masks that have it; each such list once."""
    parts: list[tuple[int, list[int]]] = [(-1, [])]
    for mask in masks:
        halves = [((bits & mask, [*held, mask]), (bits & ~mask, held)) for bits, held in parts]
        parts = [half for pair in halves for half in pair if half[0]]
    return [held for _, held in parts if held]
