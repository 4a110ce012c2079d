"""The leftmost-greedy rule: walk the network in order of preference, where a parse goes on.

An oracle knows which ways can still match the rest of the input, so the walk never backs up over
a value that it has read.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from abnf_lark.limits import Budget
from abnf_lark.parse.tree import Mark
from abnf_lark.recognize.counters import Counts
from abnf_lark.recognize.network import BEGIN, CALL, END, LEAVE, READ, SKIP, Network, recount

_STEP_WORK = 8


class Frame:
    """One call of a rule: the caller's frame, and its point and counts at the call."""

    __slots__ = ("counts", "parent", "site")

    def __init__(self, parent: Any, site: int, counts: Counts) -> None:
        self.parent = parent
        self.site = site
        self.counts = counts


class Place(NamedTuple):
    point: int
    counts: Counts
    frame: Any
    fresh: bool = False
    """Whether a round that must not be empty has begun since the last value was read."""


class Oracle(Protocol):
    """What is known about one position of the input."""

    def goes_on(self, point: int, counts: Counts, frame: Any) -> bool: ...

    def calls(self, frame: Any, site: int, counts: Counts) -> Iterable[Frame]: ...


class Survey(NamedTuple):
    """What a walk over one input needs: where it begins, and the oracle of each position."""

    walker: "Walker"
    beginning: Place
    oracle: Callable[[int], Oracle]


class Walker:
    def __init__(self, network: Network, marks: Sequence[tuple[Mark, Mark] | None]) -> None:
        """`marks` has the opening and closing mark of each rule that is worth noting."""
        self.network = network
        self._marks = marks

    def stops(self, place: Place) -> bool:
        """Whether the place reads a value, or is the end of the start rule."""
        edges = self.network.edges[place.point]
        return edges[0].kind == READ if edges else place.frame.parent is None

    def after_reading(self, place: Place) -> Place:
        edges = self.network.edges[place.point]
        return Place(edges[0].target, place.counts, place.frame) if edges else place

    def first_way(
        self, start: Place, oracle: Oracle, budget: Budget
    ) -> tuple[tuple[Mark, ...], Place]:
        """The marks on the preferred way to the next stop, and the place after that stop."""
        marks: list[Mark] = []
        pending: list[tuple[int, Mark | None, Place]] = [(0, None, start)]
        seen = set()
        while True:
            count, mark, place = pending.pop()
            if place in seen:
                continue
            seen.add(place)
            budget.spend(_STEP_WORK)
            marks[count:] = [mark] if mark else []
            if self.stops(place):
                return tuple(marks), self.after_reading(place)
            pending += [(len(marks), *move) for move in self.moves(place, oracle)][::-1]

    def moves(self, place: Place, oracle: Oracle) -> Iterator[tuple[Mark | None, Place]]:
        """The ways on from a place that is no stop, the preferred one first."""
        point, counts, frame, fresh = place
        edges = self.network.edges[point]
        if not edges:
            _, target, rule = self.network.edges[frame.site][0]
            marks = self._marks[rule]
            yield marks and marks[1], Place(target, frame.counts, frame.parent, fresh)
        for edge in edges:
            kind, target, detail = edge
            if kind == CALL:
                marks = self._marks[detail]
                for callee in oracle.calls(frame, point, counts):
                    yield marks and marks[0], Place(2 * detail, (), callee, fresh)
                continue
            after = counts if kind == SKIP else recount(edge, counts)
            is_owed = kind in (BEGIN, END, LEAVE) and detail and detail.loop.owes_round(counts[-1])
            if (
                after is None
                or (kind == LEAVE and is_owed)
                or (kind == END and fresh and not is_owed)
            ):
                continue
            if len(edges) == 1 or oracle.goes_on(target, after, frame):
                yield None, Place(target, after, frame, fresh or (kind == BEGIN and not is_owed))
