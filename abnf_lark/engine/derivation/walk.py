"""The walk goes through the NFA, and at each choice takes the first edge that can finish.

A `Viability` knows which paths can still match the rest of the input, so the walk never backs up
(Frisch and Cardelli, 2004). With `s = *"a" "a"` on `aa`, it leaves the loop after one `a`.
A `Chart` is the slow viability: it knows where each call ends, as a rule that derives itself needs.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from abnf_lark.automata.dfa import Symbols
from abnf_lark.automata.nfa import (
    ITERATION_IN,
    ITERATION_OUT,
    LOOP_IN,
    LOOP_OUT,
    Call,
    Counts,
    DominanceFilter,
    Loop,
    Nfa,
    Read,
    Skip,
    join,
)
from abnf_lark.limits import BRANCH_WORK, CHART_ENTRY_BYTES, WALK_WORK, Budget
from abnf_lark.model.expressions import Reference
from abnf_lark.model.rules import CoreRules, helper, helper_key
from abnf_lark.values.events import Derivation, Mark

TOP, ROOT = helper_key("top"), helper_key("root")
CHOICE = Mark(False)
"""The walk had more than one path on. No finished derivation has this mark."""


class Brackets(NamedTuple):
    opening: Mark
    closing: Mark

    @classmethod
    def of(cls, opening: Mark) -> "Brackets":
        return cls(opening, replace(opening, opens=False))


class MarkedRules(NamedTuple):
    """Rules that start at `TOP`, which no rule calls, and the marks of those that make nodes."""

    rules: CoreRules
    brackets: Mapping[str, Brackets]

    @classmethod
    def of(cls, rules: CoreRules, root: Mark, visible: Mapping[str, Mark]) -> "MarkedRules":
        """The start rule makes the root, even if it makes no node further in."""
        brackets = {key: Brackets.of(mark) for key, mark in visible.items() if key in rules}
        if root.key not in brackets:
            brackets[ROOT] = Brackets.of(root)
        top, start = helper(Reference(ROOT), root.name), helper(Reference(root.key), root.name)
        return cls({TOP: top, ROOT: start, **rules}, brackets)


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
    """Whether an iteration that must not be empty has begun since the last symbol was read."""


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
        """Whether the cursor reads a symbol, calls a barrier or ends the outermost frame."""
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
            budget.spend(WALK_WORK)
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


_Branch = tuple[Mark | None, list[Cursor]]
"""What shows next, a mark or else a symbol that is read, and the cursors after it."""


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
        budget.spend(BRANCH_WORK)
        if mark:
            branches.setdefault((mark.opens, mark.name), (mark, []))[1].append(cursor)
        elif cursor not in seen:
            seen.add(cursor)
            if walker.stops(cursor):
                branches.setdefault(None, (None, []))[1].append(walker.after_reading(cursor))
            else:
                pending += list(walker.moves(cursor, viability))[::-1]
    return list(branches.values())


Starts = Callable[[int, int], Iterable[int]]
"""For a rule and a position: where its matches that end there start."""


class _Call(Frame):
    """A call of a rule at `start` that has to finish at one of `ends`."""

    __slots__ = ("call_ends", "callees", "ends", "live", "rule", "start")
    rule: int
    start: int
    ends: frozenset[int]
    live: dict[tuple[int, int], list[Counts]]
    """The states and positions from which an end can be reached, with the counts from there."""
    call_ends: dict[tuple[int, int], set[int]]
    """For a call at a state and position: where it may end."""
    callees: dict[tuple[int, Counts, int], list["_Call"]]


class Chart:
    def __init__(
        self,
        walker: Walker,
        cyclic: Container[str],
        starts: Starts,
        symbols: Symbols,
        match: tuple[str, int, int],
        budget: Budget,
    ) -> None:
        """`match` is a rule and the span that it matches. `cyclic` rules can derive themselves."""
        self._walker = walker
        self._nfa = walker.nfa
        self._starts = starts
        self._cyclic = cyclic
        self._symbols = symbols
        self._budget = budget
        key, self._start, self._end = match
        self._rule = self._nfa.numbers[key]
        outermost = self._call(_Call(None, -1, ()), self._rule, self._start, [self._end])
        self._beginning = Cursor(2 * self._rule, (), outermost)

    def walk(self) -> Walk:
        return Walk(self._walker, self._beginning, lambda pos: _Column(self, pos))

    def derivation(self) -> Derivation:
        cursor = self._beginning
        events: Derivation = []
        for pos in range(self._start, self._end + 1):
            self._budget.reach(pos)
            path = self._walker.first_path(cursor, _Column(self, pos), self._budget)
            assert path
            marks, stop = path
            if marks:
                events.append((pos, marks))
            cursor = self._walker.after_reading(stop)
        if own := self._walker.brackets[self._rule]:
            return [(self._start, own[:1]), *events, (self._end, own[1:])]
        return events

    def can_finish(self, state: int, counts: Counts, frame: _Call, pos: int) -> bool:
        iterations = self._nfa.loops[state]
        return any(join(iterations, counts, behind) for behind in frame.live.get((state, pos), ()))

    def calls(self, frame: _Call, site: int, counts: Counts, pos: int) -> list[_Call]:
        if (site, counts, pos) not in frame.callees:
            call = self._nfa.call_at(site)
            possible = frame.call_ends[site, pos]
            ends = [end for end in possible if self.can_finish(call.target, counts, frame, end)]
            choices = [ends]
            if self._nfa.keys[call.rule] in self._cyclic:
                # To keep the tree finite, fix the end first, and never repeat a rule and its span.
                outer = (each for each in _begun_at(frame, pos) if each.rule == call.rule)
                taken = {end for each in outer for end in each.ends}
                choices = [[end] for end in sorted(set(ends) - taken, reverse=True)]
            frame.callees[site, counts, pos] = [
                self._call(_Call(frame, site, counts), call.rule, pos, chosen) for chosen in choices
            ]
        return frame.callees[site, counts, pos]

    def _call(self, call: _Call, rule: int, start: int, ends: Iterable[int]) -> _Call:
        """Fill in a frame, by going through the rule backwards from its ends."""
        call.rule, call.start, call.ends = rule, start, frozenset(ends)
        call.live, call.call_ends, call.callees = {}, {}, {}
        nfa, best = self._nfa, DominanceFilter()
        pending: list[tuple[int, Counts, int]] = [(2 * rule + 1, (), end) for end in call.ends]
        while pending:
            state, counts, pos = pending.pop()
            self._budget.spend(1)
            if pos < start or counts in (known := call.live.setdefault((state, pos), [])):
                continue
            known.append(counts)
            for edge in nfa.mirrored[state]:
                target = edge.target
                if isinstance(edge, Skip):
                    pending.append((target, counts, pos))
                elif isinstance(edge, Read):
                    if pos > start and nfa.bit_of(self._symbols[pos - 1]) & edge.classes:
                        pending.append((target, counts, pos - 1))
                elif isinstance(edge, Call):
                    for begin in self._starts(edge.rule, pos):
                        call.call_ends.setdefault((target, begin), set()).add(pos)
                        pending.append((target, counts, begin))
                elif (after := edge.recount(counts)) is not None and (
                    not edge.adds_to_count or best.admits((target, pos), nfa.loops[target], after)
                ):
                    pending.append((target, after, pos))
        self._budget.hold(CHART_ENTRY_BYTES * len(call.live))
        return call


def _begun_at(frame: _Call | None, pos: int) -> Iterator[_Call]:
    while frame and frame.start == pos:
        yield frame
        frame = frame.parent


class _Column(NamedTuple):
    chart: Chart
    pos: int

    def can_read(self, state: int) -> bool:
        return True  # A chart allows no path that cannot finish.

    def can_finish(self, state: int, counts: Counts, frame: _Call) -> bool:
        return self.chart.can_finish(state, counts, frame, self.pos)

    def calls(self, frame: _Call, site: int, counts: Counts) -> list[_Call]:
        return self.chart.calls(frame, site, counts, self.pos)
