"""Finds the leftmost-greedy derivation with two cached passes over the input.

The automaton reads the input backwards, which tells for each position what can still match the
rest. The walk then goes forwards, and remembers each step that it works out.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from abnf_lark.limits import Budget
from abnf_lark.parse.choose import Frame, Place, Survey, Walker
from abnf_lark.parse.tree import Event, Mark
from abnf_lark.recognize.automaton import (
    CHUNK,
    ENTRY_BYTES,
    STATE,
    STATE_BYTES,
    Row,
    State,
    StateSpace,
    Values,
)
from abnf_lark.recognize.closure import ITEM_BYTES, Context
from abnf_lark.recognize.counters import Counts, join
from abnf_lark.recognize.direction import Direction
from abnf_lark.recognize.network import NO_MORE_INPUT, Network

_FRAME_BYTES = 800
_STEP_BYTES = 300
_POSITION_BYTES = 9
# An opening and a closing mark and their positions stand for one node and one leaf.
_EVENT_BYTES = 150

_Branches = dict[tuple[int, int | None], list[tuple[Counts, Context]]]
"""By point, and by the depth of the context where it has only one: left recursion has many."""


class _Stack(Frame):
    """A frame that is one object for equal stacks of calls, so that steps from it recur."""

    __slots__ = ("callees", "depth", "fits", "spots")

    def __init__(self, parent: "_Stack | None", site: int, counts: Counts) -> None:
        super().__init__(parent, site, counts)
        self.depth: int = parent.depth + 1 if parent else 0
        self.callees: dict[tuple[int, Counts], _Stack] = {}
        self.fits: dict[Context, bool] = {}
        self.spots: dict[tuple[int, Counts], Row] = {}

    def spot(self, point: int, counts: Counts) -> Row:
        """A place as a plain dict, from each `_Outlook` met there to the step that it gives."""
        return self.spots.setdefault((point, counts), {STATE: Place(point, counts, self)})


class _Outlook:
    """The backward automaton at one position: the branches from which the rest can match."""

    __slots__ = ("branches", "row")

    def __init__(self, branches: _Branches, row: Row) -> None:
        self.branches = branches
        self.row = row


class Tracer(StateSpace):
    def __init__(self, network: Network, marks: Sequence[tuple[Mark, Mark] | None]) -> None:
        super().__init__(Direction(network, backward=True))
        self._walker = Walker(network, marks)
        branching = (edge.target for edges in network.edges if len(edges) > 1 for edge in edges)
        self._asked_about = frozenset([*branching, self.direction.accept])

    def trace(self, values: Values, start: int, end: int, budget: Budget) -> list[Event] | None:
        """The events inside the start rule, or `None` if `values[start:end]` does not match."""
        budget.hold(_POSITION_BYTES * (end - start))
        outlooks = self._look_back(values, start, end, budget)
        if outlooks is None:
            return None
        spot = self._first_spot()
        events: list[Event] = []
        charged = 0
        for pos, outlook in enumerate(reversed(outlooks), start):
            try:
                marks, spot = spot[outlook]
            except KeyError:
                budget.reach(pos)
                marks, spot = self._step(spot, outlook, budget)
            if marks:
                events.append(pos)
                events += marks
                if len(events) > charged + CHUNK:
                    budget.hold(_EVENT_BYTES * (len(events) - charged))
                    charged = len(events)
        events.append(end)
        return events

    def survey(self, values: Values, start: int, end: int, budget: Budget) -> Survey:
        """For an input that is known to match."""
        outlooks = self._look_back(values, start, end, budget)
        assert outlooks
        beginning = self._first_spot()[STATE]
        return Survey(
            self._walker, beginning, lambda pos: _Oracle(self, outlooks[end - pos], budget)
        )

    def _first_spot(self) -> Row:
        cache = self.cache
        if cache.walk is None:
            cache.walk = _Stack(None, -1, ()).spot(2 * self.network.start, ())
        return cache.walk

    def _look_back(
        self, values: Values, start: int, end: int, budget: Budget
    ) -> list[_Outlook] | None:
        """The outlook of each position, the last first."""
        outlooks: list[_Outlook] = []
        row = self.cache.start.row
        for value in values[start:end][::-1]:
            try:
                outlook = row[value]
            except KeyError:
                if not row[STATE].kernel:
                    return None
                budget.reach(len(outlooks))
                outlook = row[value] = self._outlook(row[STATE], self.network.bit_of(value), budget)
                self.charge(ENTRY_BYTES)
            outlooks.append(outlook)
            row = outlook.row
        outlooks.append(self._outlook(row[STATE], NO_MORE_INPUT, budget))
        return outlooks if (self.direction.accept, None) in outlooks[-1].branches else None

    def _outlook(self, state: State, bit: int, budget: Budget) -> _Outlook:
        if bit not in state.by_class:
            closure, following = self.advance(state, bit, budget, drop_tails=False)
            items = closure.settled(item for item in closure.items if item[0] in self._asked_about)
            branches: _Branches = {}
            for point, counts, context in items:
                depth = context.depth if context and context.is_level else None
                branches.setdefault((point, depth), []).append((counts, context))
            self.keep(STATE_BYTES + ITEM_BYTES * (len(items) + len(following.kernel)), budget)
            state.by_class[bit] = _Outlook(branches, following.row)
        outlook: _Outlook = state.by_class[bit]
        return outlook

    def _step(self, spot: Row, outlook: _Outlook, budget: Budget) -> tuple[tuple[Mark, ...], Row]:
        marks, place = self._walker.first_way(spot[STATE], _Oracle(self, outlook, budget), budget)
        self.keep(_STEP_BYTES + _POSITION_BYTES * len(marks), budget)
        step = spot[outlook] = marks, place.frame.spot(place.point, place.counts)
        return step

    def keep(self, size: int, budget: Budget) -> None:
        """Account for something that both the cache and the parse under way hold on to."""
        self.charge(size)
        budget.hold(size)


class _Oracle:
    def __init__(self, tracer: Tracer, outlook: _Outlook, budget: Budget) -> None:
        self._tracer = tracer
        self._rounds = tracer.network.rounds
        self._branches = outlook.branches
        self._budget = budget

    def calls(self, frame: _Stack, site: int, counts: Counts) -> list[_Stack]:
        if (site, counts) not in frame.callees:
            self._tracer.keep(_FRAME_BYTES, self._budget)
            frame.callees.setdefault((site, counts), _Stack(frame, site, counts))
        return [frame.callees[site, counts]]

    def goes_on(self, point: int, counts: Counts, frame: _Stack) -> bool:
        level = self._branches.get((point, frame.depth), [])
        for behind, context in level + self._branches.get((point, None), []):
            if (not counts or join(self._rounds[point], counts, behind)) and self._fits(
                frame, context
            ):
                return True
        return False

    def _fits(self, frame: _Stack, context: Context) -> bool:
        """Whether this stack of calls is one of those that the context stands for."""
        pending = [(frame, context)]
        while context not in frame.fits:
            inner, candidate = pending[-1]
            self._budget.spend(1 + len(candidate.returns) // 4)
            outer = inner.parent
            if outer is None:
                verdict = candidate is self._tracer.outermost
            else:
                callers = self._callers(inner, candidate)
                caller = next((c for c in callers if outer.fits.get(c, True)), None)
                if caller is not None and caller not in outer.fits:
                    pending.append((outer, caller))
                    continue
                verdict = caller is not None
            inner.fits[candidate] = verdict
            self._tracer.keep(ENTRY_BYTES // 2, self._budget)
            pending.pop()
        return frame.fits[context]

    def _callers(self, frame: _Stack, context: Context) -> Iterator[Any]:
        for site, behind, caller in context.returns:
            if site == frame.site and (
                not behind or join(self._rounds[site], frame.counts, behind)
            ):
                yield caller
