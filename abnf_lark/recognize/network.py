"""A grammar as a graph of points and edges, one small graph for each rule.

A point's edges are in order of preference. A point with a READ or CALL edge has no other.
"""

from bisect import bisect
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

from abnf_lark.model.analysis import shortest, shortest_lengths
from abnf_lark.model.characters import literal_sets
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Expression,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
    children,
    repeat,
    sequence,
    without_option,
)
from abnf_lark.model.rules import Rules
from abnf_lark.recognize.counters import Checklist, Counter, Counts, Round

# ENTER and LEAVE bracket a counting loop; BEGIN and END bracket one round of a loop.
SKIP, READ, CALL, ENTER, LEAVE, BEGIN, END = range(7)
_MIRRORED = {ENTER: LEAVE, LEAVE: ENTER, BEGIN: END, END: BEGIN}

_MOST_WRITTEN_OUT = 64

NO_MORE_INPUT = 1
"""The bit for the end of the input. Each class of characters has a higher one."""


class Edge(NamedTuple):
    kind: int
    target: int
    detail: Any = None
    """READ: the classes, as bits. CALL: the rule's number. Else a `Round`, if the loop counts."""


def recount(edge: Edge, counts: Counts) -> Counts | None:
    """The counts after a loop's edge, or `None` if they bar it."""
    if edge.detail is None:
        return counts
    loop, weight = edge.detail
    if edge.kind == ENTER:
        return (*counts, 0)
    if edge.kind == END:
        return (*counts[:-1], loop.after_round(counts[-1], weight))
    if edge.kind == BEGIN:
        return counts if loop.may_begin(counts[-1], weight) else None
    return counts[:-1] if loop.may_leave(counts[-1]) else None


class Network:
    """Rule number `n` runs from point `2n` to point `2n + 1`."""

    def __init__(self, rules: Rules, start: str, longest_input: int) -> None:
        self.keys = list(rules)
        self.numbers = {key: number for number, key in enumerate(rules)}
        self.start = self.numbers[start]
        self.edges: list[list[Edge]] = [[] for _ in range(2 * len(rules))]
        self.rounds: list[tuple[Round, ...]] = [()] * len(self.edges)
        """The counting loops around each point."""
        self.terminals: dict[int, tuple[Literal | CharacterSet, int]] = {}
        """For each reading point: its terminal, and how much of that comes before it."""
        self._longest_input = longest_input
        self._lengths = shortest_lengths(rules)
        self._readers: dict[Ranges, list[int]] = {}
        self.nullable = [self._lengths[key] == 0 for key in rules]
        for number, rule in enumerate(rules.values()):
            self._connect(rule.body, 2 * number, 2 * number + 1)
        self._bounds, self._bits = self._classify()

    def bit_of(self, value: str | int) -> int:
        """The class of a character or an octet."""
        return self._bits[bisect(self._bounds, value if isinstance(value, int) else ord(value))]

    @cached_property
    def mirrored(self) -> list[list[Edge]]:
        """The edges for reading from right to left."""
        mirrored: list[list[Edge]] = [[] for _ in self.edges]
        for source, edges in enumerate(self.edges):
            for kind, target, detail in edges:
                mirrored[target].append(Edge(_MIRRORED.get(kind, kind), source, detail))
        return mirrored

    def _point(self, rounds: tuple[Round, ...]) -> int:
        self.edges.append([])
        self.rounds.append(rounds)
        return len(self.edges) - 1

    def _branch(self, source: int, kind: int = SKIP, inside: Round | None = None) -> int:
        """A new point, one edge after `source`."""
        rounds = self.rounds[source]
        if inside:
            rounds = (*(rounds if kind == ENTER else rounds[:-1]), inside)
        self.edges[source].append(Edge(kind, point := self._point(rounds), inside))
        return point

    def _chain(self, source: int, target: int, count: int) -> Iterable[tuple[int, int]]:
        inner = [self._point(self.rounds[source]) for _ in range(count - 1)]
        return zip([source, *inner], [*inner, target], strict=True)

    def _connect(self, part: Expression, source: int, target: int) -> None:
        match part:
            case Reference(name):
                self.edges[source].append(Edge(CALL, target, self.numbers[name]))
            case CharacterSet() | Literal():
                sets = literal_sets(part) if isinstance(part, Literal) else [part.ranges]
                for index, (left, right) in enumerate(self._chain(source, target, len(sets))):
                    self.edges[left].append(Edge(READ, right))
                    self.terminals[left] = part, index
                    self._readers.setdefault(sets[index], []).append(left)
            case Concatenation(()):
                self.edges[source].append(Edge(SKIP, target))
            case Concatenation(items):
                for item, ends in zip(items, self._chain(source, target, len(items)), strict=True):
                    self._connect(item, *ends)
            case Alternation(items):
                for item in items:
                    self._connect(item, self._branch(source), target)
            case Repetition():
                self._connect_repetition(part, source, target)
            case Permutation(items):
                required = sum(
                    1 << i for i, item in enumerate(items) if shortest(item, self._lengths)
                )
                members = [(without_option(item), 1 << i) for i, item in enumerate(items)]
                self._connect_counted(Checklist(required), members, source, target)

    def _connect_repetition(self, part: Repetition, source: int, target: int) -> None:
        can_be_empty = not shortest(part.item, self._lengths)
        most = None if part.max is None or part.max >= self._longest_input + part.min else part.max
        if part.min == 0 and most in (1, None):
            after = target if most else source
            if can_be_empty:
                self._connect_round(part.item, source, after, None)
            else:
                self._connect(part.item, self._branch(source), after)
            self.edges[source].append(Edge(SKIP, target))
        elif part.min == 1 and most is None and not can_be_empty:
            self._connect(part.item, source, again := self._point(self.rounds[source]))
            self.edges[again] += [Edge(SKIP, source), Edge(SKIP, target)]
        elif 0 < part.min <= _MOST_WRITTEN_OUT and not children(part.item):
            # Plain points are faster than counts.
            others = repeat(part.item, 0, None if most is None else most - part.min)
            self._connect(sequence([*[part.item] * part.min, others]), source, target)
        else:
            counter = Counter(part.min, most, 0 if can_be_empty else part.min)
            self._connect_counted(counter, [(part.item, 1)], source, target)

    def _connect_counted(
        self,
        loop: Counter | Checklist,
        members: list[tuple[Expression, int]],
        source: int,
        target: int,
    ) -> None:
        head = self._branch(source, ENTER, Round(loop, 0))
        for item, weight in members:
            self._connect_round(item, head, head, Round(loop, weight))
        self.edges[head].append(Edge(LEAVE, target, Round(loop, 0)))

    def _connect_round(self, item: Expression, head: int, after: int, inside: Round | None) -> None:
        first = self._branch(head, BEGIN, inside)
        self._connect(item, first, last := self._point(self.rounds[first]))
        self.edges[last].append(Edge(END, after, inside))

    def _classify(self) -> tuple[list[int], list[int]]:
        """Give one bit to each class of values that no terminal tells apart."""
        bounds = sorted(
            {b for ranges in self._readers for low, high in ranges for b in (low, high + 1)}
        )
        covered = [
            [
                i
                for low, high in ranges
                for i in range(bisect(bounds, low), bisect(bounds, high) + 1)
            ]
            for ranges in self._readers
        ]
        holders: list[list[int]] = [[] for _ in range(len(bounds) + 1)]
        for number, intervals in enumerate(covered):
            for interval in intervals:
                holders[interval].append(number)
        classes: dict[tuple[int, ...], int] = {}
        bits = [classes.setdefault(tuple(held), 2 << len(classes)) for held in holders]
        for intervals, points in zip(covered, self._readers.values(), strict=True):
            mask = sum({bits[interval] for interval in intervals})
            for point in points:
                self.edges[point][0] = Edge(READ, self.edges[point][0].target, mask)
        return bounds, bits
