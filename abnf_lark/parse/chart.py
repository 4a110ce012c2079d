"""An oracle for the walk, made from the spans of the rules in Earley's forest."""

from collections.abc import Container, Iterable, Iterator
from typing import NamedTuple

from abnf_lark.parse.choose import Frame, Place
from abnf_lark.parse.inputs import Request
from abnf_lark.recognize.counters import Counts, Frontier, join
from abnf_lark.recognize.network import CALL, END, READ, SKIP, Network, recount

Starts = dict[tuple[int, int], set[int]]
"""For a rule and a position: where its matches that end there start."""

_LIVE_BYTES = 250


class _Call(Frame):
    """A call of a rule at `start` that has to finish at one of `ends`."""

    __slots__ = ("call_ends", "callees", "ends", "live", "rule", "start")
    rule: int
    start: int
    ends: frozenset[int]
    live: dict[tuple[int, int], list[Counts]]
    """The points and positions from which an end can be reached, with the counts from there."""
    call_ends: dict[tuple[int, int], set[int]]
    """For a call at a point and position: where it may end."""
    callees: dict[tuple[int, Counts, int], list["_Call"]]


class Chart:
    def __init__(
        self, network: Network, starts: Starts, cyclic: Container[int], request: Request
    ) -> None:
        self._network = network
        self._starts = starts
        self._cyclic = cyclic
        self._values = request.source.values
        self._budget = request.budget
        outermost = self._call(_Call(None, -1, ()), network.start, request.start, [request.end])
        self.beginning = Place(2 * network.start, (), outermost)

    def oracle(self, pos: int) -> "_Oracle":
        return _Oracle(self, pos)

    def goes_on(self, point: int, counts: Counts, frame: _Call, pos: int) -> bool:
        rounds = self._network.rounds[point]
        return any(join(rounds, counts, behind) for behind in frame.live.get((point, pos), ()))

    def calls(self, frame: _Call, site: int, counts: Counts, pos: int) -> list[_Call]:
        if (site, counts, pos) not in frame.callees:
            _, target, rule = self._network.edges[site][0]
            ends = [e for e in frame.call_ends[site, pos] if self.goes_on(target, counts, frame, e)]
            choices = [ends]
            if rule in self._cyclic:
                # To keep the tree finite, fix the end first, and never repeat a rule and its span.
                taken = {
                    e for outer in _begun_at(frame, pos) if outer.rule == rule for e in outer.ends
                }
                choices = [[end] for end in sorted(set(ends) - taken, reverse=True)]
            frame.callees[site, counts, pos] = [
                self._call(_Call(frame, site, counts), rule, pos, chosen) for chosen in choices
            ]
        return frame.callees[site, counts, pos]

    def _call(self, call: _Call, rule: int, start: int, ends: Iterable[int]) -> _Call:
        """Fill in a frame, by going through the rule backwards from its ends."""
        call.rule, call.start, call.ends = rule, start, frozenset(ends)
        call.live, call.call_ends, call.callees = {}, {}, {}
        network, frontier = self._network, Frontier()
        pending: list[tuple[int, Counts, int]] = [(2 * rule + 1, (), end) for end in call.ends]
        while pending:
            point, counts, pos = pending.pop()
            self._budget.spend(1)
            if pos < start or counts in (known := call.live.setdefault((point, pos), [])):
                continue
            known.append(counts)
            for edge in network.mirrored[point]:
                kind, target, detail = edge
                if kind == READ:
                    if pos > start and network.bit_of(self._values[pos - 1]) & detail:
                        pending.append((target, counts, pos - 1))
                elif kind == CALL:
                    for begin in self._starts.get((detail, pos), ()):
                        call.call_ends.setdefault((target, begin), set()).add(pos)
                        pending.append((target, counts, begin))
                elif (after := counts if kind == SKIP else recount(edge, counts)) is not None and (
                    kind != END
                    or not detail
                    or frontier.admits((target, pos), network.rounds[target], after)
                ):
                    pending.append((target, after, pos))
        self._budget.hold(_LIVE_BYTES * len(call.live))
        return call


def _begun_at(frame: _Call | None, pos: int) -> Iterator[_Call]:
    while frame and frame.start == pos:
        yield frame
        frame = frame.parent


class _Oracle(NamedTuple):
    chart: Chart
    pos: int

    def goes_on(self, point: int, counts: Counts, frame: _Call) -> bool:
        return self.chart.goes_on(point, counts, frame, self.pos)

    def calls(self, frame: _Call, site: int, counts: Counts) -> list[_Call]:
        return self.chart.calls(frame, site, counts, self.pos)
