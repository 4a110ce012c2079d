"""The leftmost-greedy rule: walk the network in order of preference, where a parse can finish.

A `Viability` knows which ways can still match the rest of the input, so the walk never backs up
over a value that it has read.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from abnf_lark import costs
from abnf_lark.automaton.counters import Counts
from abnf_lark.automaton.edges import LOOP_IN, LOOP_OUT, ROUND_IN, ROUND_OUT, Call, Loop, Read
from abnf_lark.automaton.network import Network
from abnf_lark.derivation.events import CHOICE, Brackets, Mark
from abnf_lark.limits import Budget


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
    """A `Frame` of the kind that the `Viability` makes."""
    fresh: bool = False
    """Whether a round that must not be empty has begun since the last value was read."""


class Viability(Protocol):
    """What is known about the input from one position on."""

    def can_read(self, point: int) -> bool:
        """Whether a point that reads, or the end of the start rule, fits what comes next."""

    def can_finish(self, point: int, counts: Counts, frame: Any) -> bool: ...

    def calls(self, frame: Any, site: int, counts: Counts) -> Iterable[Frame]: ...


class Walk(NamedTuple):
    """What a walk over one input needs: where it begins, and the viability at each position."""

    walker: "Walker"
    beginning: Place
    viability: Callable[[int], Viability]


class Walker:
    def __init__(
        self,
        network: Network,
        brackets: Mapping[str, Brackets],
        barriers: Container[int] = (),
        choices: Container[int] = (),
    ) -> None:
        """It stops at a call of one of the `barriers`, and notes a choice at those points."""
        self.network = network
        self.brackets = [brackets.get(key) for key in network.keys]
        self._barriers = barriers
        self._choices = choices

    def stops(self, place: Place) -> bool:
        """Whether the place reads a value, calls a barrier or ends the outermost frame."""
        edges = self.network.edges[place.point]
        if not edges:
            return place.frame.parent is None
        edge = edges[0]
        return type(edge) is Read or (type(edge) is Call and edge.rule in self._barriers)

    def after_reading(self, place: Place) -> Place:
        edges = self.network.edges[place.point]
        return Place(edges[0].target, place.counts, place.frame) if edges else place

    def first_way(
        self, start: Place, viability: Viability, budget: Budget
    ) -> tuple[tuple[Mark, ...], Place] | None:
        """The marks on the preferred way to the next stop, and that stop."""
        marks: list[Mark] = []
        pending: list[tuple[int, Mark | None, Place]] = [(0, None, start)]
        seen = set()
        while pending:
            count, mark, place = pending.pop()
            if place in seen:
                continue
            seen.add(place)
            budget.spend(costs.WALK_WORK)
            marks[count:] = [mark] if mark else []
            if not self.stops(place):
                moves = list(self.moves(place, viability))
                if len(moves) > 1 and place.point in self._choices:
                    marks.append(CHOICE)
                pending += [(len(marks), mark, onward) for mark, onward in reversed(moves)]
            elif not self._reads(place) or viability.can_read(place.point):
                return tuple(marks), place
        return None

    def _reads(self, stop: Place) -> bool:
        return stop.point in self.network.terminals or stop.point == 2 * self.network.start + 1

    def moves(self, place: Place, viability: Viability) -> Iterator[tuple[Mark | None, Place]]:
        """The ways on from a place that is no stop, the preferred one first."""
        point, counts, frame, fresh = place
        edges = self.network.edges[point]
        if not edges:
            call = self.network.call_at(frame.site)
            marks = self.brackets[call.rule]
            yield (
                marks.closing if marks else None,
                Place(call.target, frame.counts, frame.parent, fresh),
            )
        for edge in edges:
            if type(edge) is Call:
                marks = self.brackets[edge.rule]
                for callee in viability.calls(frame, point, counts):
                    yield marks.opening if marks else None, Place(2 * edge.rule, (), callee, fresh)
                continue
            after = Place(edge.target, counts, frame, fresh)
            crossed = _across(edge, after) if type(edge) is Loop else after
            if crossed and (
                len(edges) == 1 or viability.can_finish(edge.target, crossed.counts, frame)
            ):
                yield None, crossed


def _across(edge: Loop, place: Place) -> Place | None:
    """A loop takes the rounds that it owes, and past them no empty one."""
    point, counts, frame, fresh = place
    crossing, after = edge.crossing, edge.recount(counts)
    is_owed = crossing is not LOOP_IN and edge.round and edge.round.loop.owes_round(counts[-1])
    is_barred = crossing is LOOP_OUT if is_owed else crossing is ROUND_OUT and fresh
    if after is None or is_barred:
        return None
    return Place(point, after, frame, fresh or (crossing is ROUND_IN and not is_owed))
