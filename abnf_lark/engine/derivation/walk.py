"""The walk goes through the NFA, and at each choice takes the first edge that can finish.

A `Viability` knows which paths can still match the rest of the input, so the walk never backs up
over a value that it has read.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from abnf_lark import costs
from abnf_lark.automata.counters import Counts
from abnf_lark.automata.edges import (
    ITERATION_IN,
    ITERATION_OUT,
    LOOP_IN,
    LOOP_OUT,
    Call,
    Loop,
    Read,
)
from abnf_lark.automata.nfa import Nfa
from abnf_lark.engine.derivation.marking import CHOICE, Brackets
from abnf_lark.limits import Budget
from abnf_lark.values.events import Mark


class Frame:
    """One call of a rule: the caller's frame, and its state and counts at the call."""

    __slots__ = ("counts", "parent", "site")

    def __init__(self, parent: Any, site: int, counts: Counts) -> None:
        self.parent = parent
        self.site = site
        self.counts = counts


class Cursor(NamedTuple):
    """Where the walk is."""

    state: int
    counts: Counts
    frame: Any
    """A `Frame` of the kind that the `Viability` makes."""
    fresh: bool = False
    """Whether an iteration that must not be empty has begun since the last value was read."""


class Viability(Protocol):
    """What is known about the input from one position on."""

    def can_read(self, state: int) -> bool:
        """Whether a state that reads, or the end of the start rule, fits what comes next."""

    def can_finish(self, state: int, counts: Counts, frame: Any) -> bool: ...

    def calls(self, frame: Any, site: int, counts: Counts) -> Iterable[Frame]: ...


class Walk(NamedTuple):
    """What a walk over one input needs: where it begins, and the viability at each position."""

    walker: "Walker"
    beginning: Cursor
    viability: Callable[[int], Viability]


class Walker:
    def __init__(
        self,
        nfa: Nfa,
        brackets: Mapping[str, Brackets],
        barriers: Container[int] = (),
        choices: Container[int] = (),
    ) -> None:
        """The walk stops at a call of one of the `barriers`, and notes each of the `choices`."""
        self.nfa = nfa
        self.brackets = [brackets.get(key) for key in nfa.keys]
        self._barriers = barriers
        self._choices = choices

    def stops(self, cursor: Cursor) -> bool:
        """Whether the cursor reads a value, calls a barrier or ends the outermost frame."""
        edges = self.nfa.edges[cursor.state]
        if not edges:
            return cursor.frame.parent is None
        edge = edges[0]
        return type(edge) is Read or (type(edge) is Call and edge.rule in self._barriers)

    def after_reading(self, cursor: Cursor) -> Cursor:
        edges = self.nfa.edges[cursor.state]
        return Cursor(edges[0].target, cursor.counts, cursor.frame) if edges else cursor

    def first_path(
        self, start: Cursor, viability: Viability, budget: Budget
    ) -> tuple[tuple[Mark, ...], Cursor] | None:
        """The marks on the preferred path to the next stop, and that stop."""
        marks: list[Mark] = []
        pending: list[tuple[int, Mark | None, Cursor]] = [(0, None, start)]
        seen = set()
        while pending:
            count, mark, cursor = pending.pop()
            if cursor in seen:
                continue
            seen.add(cursor)
            budget.spend(costs.WALK_WORK)
            marks[count:] = [mark] if mark else []
            if not self.stops(cursor):
                moves = list(self.moves(cursor, viability))
                if len(moves) > 1 and cursor.state in self._choices:
                    marks.append(CHOICE)
                pending += [(len(marks), mark, onward) for mark, onward in reversed(moves)]
            elif not self._reads(cursor) or viability.can_read(cursor.state):
                return tuple(marks), cursor
        return None

    def _reads(self, stop: Cursor) -> bool:
        return stop.state in self.nfa.terminals or stop.state == 2 * self.nfa.start + 1

    def moves(self, cursor: Cursor, viability: Viability) -> Iterator[tuple[Mark | None, Cursor]]:
        """The paths on from a cursor that is no stop, the preferred one first."""
        state, counts, frame, fresh = cursor
        edges = self.nfa.edges[state]
        if not edges:
            call = self.nfa.call_at(frame.site)
            marks = self.brackets[call.rule]
            caller = Cursor(call.target, frame.counts, frame.parent, fresh)
            yield marks.closing if marks else None, caller
        for edge in edges:
            if type(edge) is Call:
                marks = self.brackets[edge.rule]
                for callee in viability.calls(frame, state, counts):
                    yield marks.opening if marks else None, Cursor(2 * edge.rule, (), callee, fresh)
                continue
            after = Cursor(edge.target, counts, frame, fresh)
            crossed = _across(edge, after) if type(edge) is Loop else after
            is_only = len(edges) == 1
            if crossed and (is_only or viability.can_finish(edge.target, crossed.counts, frame)):
                yield None, crossed


def _across(edge: Loop, cursor: Cursor) -> Cursor | None:
    """A loop takes the iterations that it owes, and past them no empty one."""
    state, counts, frame, fresh = cursor
    if (after := edge.recount(counts)) is None:
        return None
    crossing, counting = edge.crossing, edge.iteration
    if counting and crossing is not LOOP_IN and counting.loop.owes_iteration(counts[-1]):
        return None if crossing is LOOP_OUT else Cursor(state, after, frame, fresh)
    if crossing is ITERATION_OUT and fresh:  # It has read nothing.
        return None
    return Cursor(state, after, frame, fresh or crossing is ITERATION_IN)
