"""A tracer finds the leftmost-greedy derivation in two passes over the input.

A DFA reads the input backwards, and records at each position the NFA states from which the rest
matches, each with its callers. The walk then goes forwards, and remembers each step.

An *exact* tracer knows the whole stack of calls at every step, so deep input teaches it nothing
that it can use again. A *shallow* one looks no further out than the nearest recursive call. It
never passes over a path that can finish, so if it reaches the end, its derivation is the same.

Read backwards, a line of mail could be any of forty headers until its name comes. Read forwards it
is one. So in a large grammar a *guide* goes forwards first, and the backward pass reads only the
set of NFA states that are live at each position.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from abnf_lark.automata.dfa import (
    Closure,
    Dfa,
    RecordingDfa,
    ReturnSet,
    Symbols,
    Transition,
    settled,
)
from abnf_lark.automata.nfa import ANYTHING, Call, Counts, Direction, Nfa, Read, join
from abnf_lark.engine.derivation.walk import CHOICE, TOP, Cursor, Frame, MarkedRules, Walk, Walker
from abnf_lark.limits import (
    ENTRY_BYTES,
    EVENT_BYTES,
    FRAME_BYTES,
    ITEM_BYTES,
    POSITION_BYTES,
    STEP_BYTES,
    WORK_WINDOW,
    Budget,
    Limits,
)
from abnf_lark.values.events import Derivation, Mark

OUTERMOST, DETACHED = -1, -2
"""The sites of frames with no parent: the start rule's, and one whose callers are not known."""


class SharedFrame(Frame):
    """A frame that is one object for equal stacks of calls, so that steps from it recur."""

    __slots__ = ("callees", "depth", "fits")

    def __init__(self, parent: "SharedFrame | None", site: int, counts: Counts) -> None:
        super().__init__(parent, site, counts)
        self.depth: int = parent.depth + 1 if parent else 0
        self.callees: dict[tuple[int, Counts], SharedFrame] = {}
        self.fits: dict[ReturnSet, bool] = {}


class ViabilityDfa(RecordingDfa):
    """The backward DFA. Each transition keeps the items that the walk will ask about."""

    def __init__(
        self, backward: Direction, limits: Limits, asked_about: Container[int], *, is_exact: bool
    ) -> None:
        super().__init__(backward, limits, has_stack=not is_exact)
        self._asked_about = asked_about

    def look_back(self, symbols: Symbols, budget: Budget) -> list[Transition] | None:
        """The step at each position, the last first, or `None` if the symbols do not match."""
        return self.to_the_end(symbols[::-1], budget)

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        recorded = settled((item for item in step.items if item[0] in self._asked_about), calls)
        for nfa_state, counts, caller in recorded:
            depth = caller.depth if caller.is_level and not self.has_stack else None
            new.branches.setdefault((nfa_state, depth), []).append((counts, caller))
        budget.hold(size)
        self.charge(2 * ITEM_BYTES * len(recorded), budget)


class SuffixState:
    """The backward DFA at one position: the branches from which the rest of the input matches.

    It never denies a path that can finish. It may allow one that cannot, but only where the frames
    are detached or the DFA has a hole.
    """

    def __init__(self, dfa: Dfa, transition: Transition, budget: Budget) -> None:
        self._kernel, self._live = transition.source.kernel, transition.live
        self._dfa = dfa
        self._loops = dfa.nfa.loops
        self._branches = transition.branches
        self._budget = budget

    def can_read(self, nfa_state: int) -> bool:
        is_live = bool(self._live >> nfa_state & 1)
        return is_live and any(at == nfa_state for at, _, _ in self._kernel)

    def calls(self, frame: SharedFrame, site: int, counts: Counts) -> list[SharedFrame]:
        if (site, counts) not in frame.callees:
            self._dfa.charge(FRAME_BYTES, self._budget)
            frame.callees.setdefault((site, counts), SharedFrame(frame, site, counts))
        return [frame.callees[site, counts]]

    def can_finish(self, nfa_state: int, counts: Counts, frame: SharedFrame) -> bool:
        level = self._branches.get((nfa_state, frame.depth), [])
        for behind, returns in level + self._branches.get((nfa_state, None), []):
            counts_fit = not counts or join(self._loops[nfa_state], counts, behind)
            if counts_fit and self._fits(frame, returns):
                return True
        return False

    def _fits(self, frame: SharedFrame, returns: ReturnSet) -> bool:
        """Whether this stack of calls may be one of those that the return set stands for."""
        pending = [(frame, returns)]
        while returns not in frame.fits:
            inner, candidate = pending[-1]
            self._budget.spend(1 + len(candidate.returns) // 4)
            outer = inner.parent
            if candidate is self._dfa.hole or inner.site == DETACHED:
                verdict = True
            elif outer is None:
                verdict = candidate is self._dfa.outermost
            else:
                callers = self._callers(inner, candidate)
                caller = next((c for c in callers if outer.fits.get(c, True)), None)
                if caller is not None and caller not in outer.fits:
                    pending.append((outer, caller))
                    continue
                verdict = caller is not None
            inner.fits[candidate] = verdict
            self._dfa.charge(ENTRY_BYTES, self._budget)
            pending.pop()
        return frame.fits[returns]

    def _callers(self, frame: SharedFrame, returns: ReturnSet) -> Iterator[ReturnSet]:
        for site, behind, caller in returns.returns:
            if site == frame.site and join(self._loops[site], frame.counts, behind):
                yield caller


class _Guide(RecordingDfa):
    """Reads forwards, and notes with each step the NFA states that are live."""

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        new.live = sum(1 << state for state in {item[0] for item in step.items})
        budget.hold(size)
        self.charge(new.live.bit_length() // 8, budget)


class _ByLiveStates(Direction):
    """Each NFA state is a class of its own, so a closure has only the states that are named."""

    def __init__(self, nfa: Nfa) -> None:
        super().__init__(nfa, backward=True)
        self.edges = [
            [Read(edge.target, ANYTHING) if type(edge) is Read else edge for edge in edges]
            for edges in self.edges
        ]

    def next_classes(self, ignored: Container[int] = ()) -> list[int]:
        return [*(1 << state for state in range(len(self.nfa.edges))), ANYTHING, ANYTHING]


class GuidedViabilityDfa(ViabilityDfa):
    def __init__(
        self, nfa: Nfa, limits: Limits, asked_about: Container[int], *, is_exact: bool
    ) -> None:
        super().__init__(_ByLiveStates(nfa), limits, asked_about, is_exact=is_exact)
        self._guide = _Guide(Direction(nfa), limits)

    def look_back(self, symbols: Symbols, budget: Budget) -> list[Transition] | None:
        forward = self._guide.to_the_end(symbols, budget)
        return forward and self.steps(reversed(forward), budget)[0]

    def bit_of(self, symbol: Any) -> int:
        forward: Transition = symbol
        return forward.live

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        new.live = step.bit
        super()._record(new, step, calls, size, budget)


Detour = Callable[[str, Symbols, int, Callable[[int], bool], Budget], tuple[Derivation, int] | None]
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
"""The marks before a symbol is read, or something else to do first; and the junction after that."""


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
        choices = _real_choices(nfa) if notes_choices else ()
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

    def trace(self, symbols: Symbols, budget: Budget) -> Derivation | None:
        """`None` if the symbols do not match, or if the walk comes to a dead end."""
        suffixes = self._look_back(symbols, budget)
        return self._follow(suffixes, symbols, budget) if suffixes else None

    def _follow(
        self, suffixes: list[Transition], symbols: Symbols, budget: Budget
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
                        charged = _charge(events, stack, pos, len(symbols), budget)
                    break
                assert not isinstance(action, tuple)
                if action.marks:
                    events.append((pos, action.marks))
                if isinstance(action, _Push):
                    stack.append(action.resumes)
                elif isinstance(action, _Pop):
                    junction = stack.pop()[action.fresh]
                elif found := self._detoured(action, junction, symbols, pos, suffixes, budget):
                    inside, end, junction = found
                    events += inside
                    if end > pos:
                        pos, suffix = next(islice(ahead, end - pos - 1, None))
                else:
                    return None
        return events

    def walk(self, symbols: Symbols, budget: Budget) -> Walk:
        """For an exact tracer with no barriers, and symbols that are known to match."""
        suffixes = self._look_back(symbols, budget)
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

    def _look_back(self, symbols: Symbols, budget: Budget) -> list[Transition] | None:
        """The backward step at each position, the last first."""
        if self._cache is not self._dfa.cache:
            self._forget()
        if len(symbols) > WORK_WINDOW:
            budget.check(POSITION_BYTES * len(symbols))
        return self._dfa.look_back(symbols, budget)

    def _junction(self, cursor: Cursor) -> _Junction:
        return self._junctions.get(cursor) or self._junctions.setdefault(cursor, _Junction(cursor))

    def _learn(self, junction: _Junction, suffix: Transition, budget: Budget) -> _Move:
        viability = SuffixState(self._dfa, suffix, budget)
        path = self._walker.first_path(junction.cursor, viability, budget)
        step = self._step(*path) if path else (_Leave((), None), junction)
        size = STEP_BYTES + POSITION_BYTES * (len(path[0]) if path else 0)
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
        symbols: Symbols,
        pos: int,
        suffixes: list[Transition],
        budget: Budget,
    ) -> tuple[Derivation, int, _Junction] | None:
        after = junction.cursor

        def can_finish(end: int) -> bool:
            return SuffixState(self._dfa, suffixes[-1 - end], budget).can_finish(*after[:3])

        if leave.call is None:
            return None
        found = self._detour(self._nfa.keys[leave.call.rule], symbols, pos, can_finish, budget)
        if found is None:
            return None
        inside, end = found
        return inside, end, self._junction(after._replace(fresh=after.fresh and end == pos))


def _charge(
    events: Derivation, stack: Sequence[object], pos: int, length: int, budget: Budget
) -> int:
    """Check what the walk holds so far, and give the position up to which that will do."""
    budget.check(EVENT_BYTES * len(events) + POSITION_BYTES * (length + len(stack)))
    return pos + WORK_WINDOW


def _real_choices(nfa: Nfa) -> set[int]:
    """The states at which a choice may change the spines: all but the heads of harmless loops.

    In `*SP *SP "+"`, to leave the first loop early only hands a blank to the second. In
    `*SP SP "+"` the blank is needed after the loop, so that choice is a real one.
    """
    loops = nfa.class_loops()
    needed = Direction(nfa).next_classes(ignored=set(filter(nfa.is_optional, loops.values())))
    harmless = set()
    for head, reader in loops.items():
        _, way_out = nfa.edges[head]
        if not nfa.classes_at(reader) & needed[way_out.target]:
            harmless.add(head)
    return set(range(len(nfa.edges))) - harmless
