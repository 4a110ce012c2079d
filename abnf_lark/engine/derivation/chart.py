"""A chart tells the walk which paths can finish, from the spans that each rule matches.

It is slow, but it knows where each call ends. A rule that derives itself needs that.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from typing import NamedTuple

from abnf_lark import costs
from abnf_lark.automata.counters import Counts, DominanceFilter, join
from abnf_lark.automata.dfa import Values
from abnf_lark.automata.edges import Call, Read, Skip
from abnf_lark.engine.derivation.walk import Cursor, Frame, Walk, Walker
from abnf_lark.limits import Budget
from abnf_lark.values.events import Derivation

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
        values: Values,
        match: tuple[str, int, int],
        budget: Budget,
    ) -> None:
        """`match` is a rule and the span that it matches. `cyclic` rules can derive themselves."""
        self._walker = walker
        self._nfa = walker.nfa
        self._starts = starts
        self._cyclic = cyclic
        self._values = values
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
                    if pos > start and nfa.bit_of(self._values[pos - 1]) & edge.classes:
                        pending.append((target, counts, pos - 1))
                elif isinstance(edge, Call):
                    for begin in self._starts(edge.rule, pos):
                        call.call_ends.setdefault((target, begin), set()).add(pos)
                        pending.append((target, counts, begin))
                elif (after := edge.recount(counts)) is not None and (
                    not edge.adds_to_count or best.admits((target, pos), nfa.loops[target], after)
                ):
                    pending.append((target, after, pos))
        self._budget.hold(costs.CHART_ENTRY_BYTES * len(call.live))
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
