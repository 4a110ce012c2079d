"""A tracer finds the leftmost-greedy derivation in two passes over the input.

A DFA reads the input backwards, which tells for each position what can still match the rest. The
walk then goes forwards, and remembers each step that it works out.

An *exact* tracer knows the whole stack of calls at every step, so deep input teaches it nothing
that it can use again. A *shallow* one looks no further out than the nearest recursive call. It
never passes over a path that can finish, so if it reaches the end, its derivation is the same.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, TypeAlias

from abnf_lark import costs
from abnf_lark.automata.dfa import Transition, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.edges import Call
from abnf_lark.automata.nfa import Nfa
from abnf_lark.engine.derivation.guide import GuidedViabilityDfa
from abnf_lark.engine.derivation.marking import CHOICE, TOP, MarkedRules
from abnf_lark.engine.derivation.spines import real_choices
from abnf_lark.engine.derivation.viability import (
    DETACHED,
    OUTERMOST,
    SharedFrame,
    SuffixState,
    ViabilityDfa,
)
from abnf_lark.engine.derivation.walk import Cursor, Walk, Walker
from abnf_lark.limits import WORK_WINDOW, Budget, Limits
from abnf_lark.values.events import Derivation, Mark

Detour = Callable[[str, Values, int, Callable[[int], bool], Budget], tuple[Derivation, int] | None]
"""Derives the longest match of a rule at a position whose end is allowed, and gives that end."""


class _Junction:
    """A cursor of the walk, with the step from it for each transition that was met there."""

    __slots__ = ("cached_steps", "cursor")

    def __init__(self, cursor: Cursor) -> None:
        self.cursor = cursor
        self.cached_steps: dict[Transition, _Move] = {}


@dataclass(slots=True)
class _Push:
    """A recursive call. It resumes at the first junction, or at the second if still fresh."""

    marks: tuple[Mark, ...]
    resumes: tuple[_Junction, _Junction]


@dataclass(slots=True)
class _Pop:
    marks: tuple[Mark, ...]
    fresh: bool


@dataclass(slots=True)
class _Leave:
    """A call of a rule that this walk cannot go through, or, with no `call`, a dead end."""

    marks: tuple[Mark, ...]
    call: Call | None


_Move: TypeAlias = tuple[tuple[Mark, ...] | _Push | _Pop | _Leave, _Junction]
"""The marks before a value is read, or something else to do first; and the junction after that."""


class Barriers(NamedTuple):
    """The rules whose calls the walk does not simply enter."""

    detoured: Container[str]
    stacked: Container[str] = ()
    """Their frames go on a stack, and their insides know nothing of their callers."""
    refused: Container[str] = ()


class Tracer:
    def __init__(
        self,
        marked: MarkedRules,
        limits: Limits,
        barriers: Barriers,
        detour: Detour,
        *,
        notes_choices: bool = False,
        is_guided: bool = False,
    ) -> None:
        """A tracer is shallow if some of its `barriers` are stacked, and else exact."""
        nfa = self._nfa = Nfa(marked.rules, TOP, limits.input_size)
        stopping = {n for key, n in nfa.numbers.items() if any(key in b for b in barriers)}
        choices = real_choices(nfa) if notes_choices else ()
        self._walker = Walker(nfa, marked.brackets, stopping, choices)
        self._barriers = barriers
        self._detour = detour
        self._choice = (CHOICE,) if notes_choices else ()
        detoured = {number for key, number in nfa.numbers.items() if key in barriers.detoured}
        asked_about = {edge.target for edges in nfa.edges if len(edges) > 1 for edge in edges}
        calls = (edge for edges in nfa.edges for edge in edges if isinstance(edge, Call))
        asked_about |= {2 * nfa.start, *(call.target for call in calls if call.rule in detoured)}
        is_exact = not barriers.stacked
        self._dfa = (
            GuidedViabilityDfa(nfa, limits, asked_about, is_exact=is_exact)
            if is_guided
            else ViabilityDfa(Direction(nfa, backward=True), limits, asked_about, is_exact=is_exact)
        )
        self._forget()

    def trace(self, values: Values, budget: Budget) -> Derivation | None:
        """`None` if the values do not match, or if the walk comes to a dead end."""
        suffixes = self._look_back(values, budget)
        return self._follow(suffixes, values, budget) if suffixes else None

    def _follow(
        self, suffixes: list[Transition], values: Values, budget: Budget
    ) -> Derivation | None:
        events: Derivation = []
        stack: list[tuple[_Junction, _Junction]] = []
        junction = self._first
        ahead = enumerate(reversed(suffixes))
        charged = WORK_WINDOW
        for pos, suffix in ahead:
            while True:
                try:
                    action, junction = junction.cached_steps[suffix]
                except KeyError:
                    budget.reach(pos)
                    action, junction = self._learn(junction, suffix, budget)
                if not action:
                    break
                if type(action) is tuple:
                    events.append((pos, action))
                    if pos > charged:
                        charged = _charge(events, stack, pos, len(values), budget)
                    break
                assert not isinstance(action, tuple)
                if action.marks:
                    events.append((pos, action.marks))
                if isinstance(action, _Push):
                    stack.append(action.resumes)
                elif isinstance(action, _Pop):
                    junction = stack.pop()[action.fresh]
                elif found := self._detoured(action, junction, values, pos, suffixes, budget):
                    inside, end, junction = found
                    events += inside
                    if end > pos:
                        pos, suffix = next(islice(ahead, end - pos - 1, None))
                else:
                    return None
        return events

    def walk(self, values: Values, budget: Budget) -> Walk:
        """For an exact tracer with no barriers, and values that are known to match."""
        suffixes = self._look_back(values, budget)
        assert suffixes
        dfa, first = self._dfa, self._first.cursor
        return Walk(self._walker, first, lambda pos: SuffixState(dfa, suffixes[-1 - pos], budget))

    def _forget(self) -> None:
        """The walk's steps are only of use with the DFA's, so they go when those do."""
        self._cache = self._dfa.cache
        self._junctions: dict[Cursor, _Junction] = {}
        self._detached = SharedFrame(None, DETACHED, ())
        outermost = SharedFrame(None, OUTERMOST, ())
        self._first = self._junction(Cursor(2 * self._nfa.start, (), outermost))

    def _look_back(self, values: Values, budget: Budget) -> list[Transition] | None:
        """The backward step at each position, the last first."""
        if self._cache is not self._dfa.cache:
            self._forget()
        if len(values) > WORK_WINDOW:
            budget.check(costs.POSITION_BYTES * len(values))
        return self._dfa.look_back(values, budget)

    def _junction(self, cursor: Cursor) -> _Junction:
        return self._junctions.get(cursor) or self._junctions.setdefault(cursor, _Junction(cursor))

    def _learn(self, junction: _Junction, suffix: Transition, budget: Budget) -> _Move:
        viability = SuffixState(self._dfa, suffix, budget)
        path = self._walker.first_path(junction.cursor, viability, budget)
        step = self._step(*path) if path else (_Leave((), None), junction)
        size = costs.STEP_BYTES + costs.POSITION_BYTES * (len(path[0]) if path else 0)
        self._dfa.charge(size, budget)
        return junction.cached_steps.setdefault(suffix, step)

    def _step(self, marks: tuple[Mark, ...], stop: Cursor) -> _Move:
        nfa, brackets = self._nfa, self._walker.brackets
        if stop.frame.site == DETACHED and not nfa.edges[stop.state]:
            closing = brackets[stop.state // 2]
            return _Pop(marks + (closing[1:] if closing else ()), stop.fresh), self._first
        call = next((edge for edge in nfa.edges[stop.state] if isinstance(edge, Call)), None)
        if call is None:
            return marks, self._junction(self._walker.after_reading(stop))
        key, after = nfa.keys[call.rule], stop._replace(state=call.target)
        if key in self._barriers.detoured:
            return _Leave(marks + self._choice, call), self._junction(after)
        if key in self._barriers.refused:
            return _Leave((), None), self._first
        opening = brackets[call.rule]
        first, second = (self._junction(after._replace(fresh=fresh)) for fresh in (False, True))
        inside = Cursor(2 * call.rule, (), self._detached, stop.fresh)
        push = _Push(marks + (opening[:1] if opening else ()), (first, second))
        return push, self._junction(inside)

    def _detoured(
        self,
        leave: _Leave,
        junction: _Junction,
        values: Values,
        pos: int,
        suffixes: list[Transition],
        budget: Budget,
    ) -> tuple[Derivation, int, _Junction] | None:
        after = junction.cursor

        def can_finish(end: int) -> bool:
            return SuffixState(self._dfa, suffixes[-1 - end], budget).can_finish(*after[:3])

        if leave.call is None:
            return None
        found = self._detour(self._nfa.keys[leave.call.rule], values, pos, can_finish, budget)
        if found is None:
            return None
        inside, end = found
        return inside, end, self._junction(after._replace(fresh=after.fresh and end == pos))


def _charge(
    events: Derivation, stack: Sequence[object], pos: int, length: int, budget: Budget
) -> int:
    """Check what the walk holds so far, and give the position up to which that will do."""
    budget.check(costs.EVENT_BYTES * len(events) + costs.POSITION_BYTES * (length + len(stack)))
    return pos + WORK_WINDOW
