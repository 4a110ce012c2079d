"""A grammar as a recursive transition network: one small graph of points for each rule.

A point's edges are in order of preference. A point with a `Read` or `Call` edge has no other.
`print(network)` lists them all.
"""

from bisect import bisect
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import assert_never

from abnf_lark.automaton.counters import PermutationCounter, RepeatCounter, Round
from abnf_lark.automaton.edges import (
    LOOP_IN,
    LOOP_OUT,
    ROUND_IN,
    ROUND_OUT,
    Call,
    Crossing,
    Edge,
    Loop,
    Read,
    Skip,
    turned,
)
from abnf_lark.model.analysis import shortest, shortest_lengths
from abnf_lark.model.characters import literal_sets, words_for
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    children,
    repeat,
    sequence,
    without_option,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import Rules

_MOST_WRITTEN_OUT = 64

NO_MORE_INPUT = 1
"""The bit for the end of the input. Each class of values has a higher one."""
ANYTHING = -1


class Network:
    """Rule number `n` runs from point `2n` to point `2n + 1`."""

    def __init__(self, rules: Rules, start: str, longest_input: int) -> None:
        self.rules = rules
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
        self._reads: dict[Ranges, list[Read]] = {}
        self.nullable = [self._lengths[key] == 0 for key in rules]
        for number, rule in enumerate(rules.values()):
            self._connect(rule.body, 2 * number, 2 * number + 1)
        self._bounds, self._bits = self._classify()

    def bit_of(self, value: str | int) -> int:
        """The class of a character or an octet."""
        return self._bits[bisect(self._bounds, value if isinstance(value, int) else ord(value))]

    @cached_property
    def class_ranges(self) -> dict[int, Ranges]:
        """The values in each class that some terminal reads."""
        read = 0
        for edges in self._reads.values():
            read |= edges[0].classes
        spans: dict[int, Ranges] = {}
        for bit, (low, high) in zip(self._bits[1:], pairwise(self._bounds), strict=False):
            if bit & read:
                spans[bit] = (*spans.get(bit, ()), (low, high - 1))
        return spans

    def classes_at(self, point: int) -> int:
        """What a point reads; nothing, unless it has a `Read` edge."""
        edges = self.edges[point]
        return edges[0].classes if edges and isinstance(edges[0], Read) else 0

    def call_at(self, site: int) -> Call:
        (call,) = self.edges[site]
        assert isinstance(call, Call)
        return call

    @cached_property
    def mirrored(self) -> list[list[Edge]]:
        """The edges for reading from right to left."""
        mirrored: list[list[Edge]] = [[] for _ in self.edges]
        for source, edges in enumerate(self.edges):
            for edge in edges:
                mirrored[edge.target].append(turned(edge, source))
        return mirrored

    def __str__(self) -> str:
        lines = []
        for number, key in enumerate(self.keys):
            lines.append(f"{key}: {2 * number} to {2 * number + 1}")
            for point in reachable([2 * number], lambda p: [e.target for e in self.edges[p]]):
                if ways := [f"{self._label(point, e)} -> {e.target}" for e in self.edges[point]]:
                    lines.append(f"  {point}: {', '.join(ways)}")
        return "\n".join(lines)

    def _label(self, point: int, edge: Edge) -> str:
        match edge:
            case Skip():
                return "skip"
            case Read():
                return f"read {' / '.join(words_for(*self.terminals[point]))}"
            case Call():
                return f"call {self.keys[edge.rule]}"
            case Loop():
                return edge.crossing.value
        assert_never(edge)

    def _point(self, rounds: tuple[Round, ...]) -> int:
        self.edges.append([])
        self.rounds.append(rounds)
        return len(self.edges) - 1

    def _branch(self, source: int) -> int:
        """A new point, one skip after `source`."""
        self.edges[source].append(Skip(point := self._point(self.rounds[source])))
        return point

    def _cross(self, source: int, crossing: Crossing, inside: Round | None) -> int:
        """A new point, just inside a loop or a round."""
        rounds = self.rounds[source]
        if inside:
            rounds = (*(rounds if crossing is LOOP_IN else rounds[:-1]), inside)
        self.edges[source].append(Loop(point := self._point(rounds), crossing, inside))
        return point

    def _chain(self, source: int, target: int, count: int) -> Iterable[tuple[int, int]]:
        inner = [self._point(self.rounds[source]) for _ in range(count - 1)]
        return zip([source, *inner], [*inner, target], strict=True)

    def _connect(self, part: Expression, source: int, target: int) -> None:
        match part:
            case Reference(name):
                self.edges[source].append(Call(target, self.numbers[name]))
            case CharacterSet() | Literal():
                sets = literal_sets(part) if isinstance(part, Literal) else [part.ranges]
                for index, (left, right) in enumerate(self._chain(source, target, len(sets))):
                    self.edges[left].append(read := Read(right))
                    self.terminals[left] = part, index
                    self._reads.setdefault(sets[index], []).append(read)
            case Concatenation(()):
                self.edges[source].append(Skip(target))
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
                self._connect_counted(PermutationCounter(required), members, source, target)
            case Prose() | Counted() | Object():
                raise AssertionError(f"{part} is left after the passes")
            case _:
                assert_never(part)

    def _connect_repetition(self, part: Repetition, source: int, target: int) -> None:
        can_be_empty = not shortest(part.item, self._lengths)
        most = None if part.max is None or part.max >= self._longest_input + part.min else part.max
        if part.min == 0 and most in (1, None):
            after = target if most else source
            if can_be_empty:
                self._connect_round(part.item, source, after, None)
            else:
                self._connect(part.item, self._branch(source), after)
            self.edges[source].append(Skip(target))
        elif part.min == 1 and most is None and not can_be_empty:
            self._connect(part.item, source, again := self._point(self.rounds[source]))
            self.edges[again] += [Skip(source), Skip(target)]
        elif 0 < part.min <= _MOST_WRITTEN_OUT and not children(part.item):
            # Plain points are faster than counts.
            others = repeat(part.item, 0, None if most is None else most - part.min)
            self._connect(sequence([*[part.item] * part.min, others]), source, target)
        else:
            counter = RepeatCounter(part.min, most, 0 if can_be_empty else part.min)
            self._connect_counted(counter, [(part.item, 1)], source, target)

    def _connect_counted(
        self,
        loop: RepeatCounter | PermutationCounter,
        members: list[tuple[Expression, int]],
        source: int,
        target: int,
    ) -> None:
        head = self._cross(source, LOOP_IN, Round(loop, 0))
        for item, weight in members:
            self._connect_round(item, head, head, Round(loop, weight))
        self.edges[head].append(Loop(target, LOOP_OUT, Round(loop, 0)))

    def _connect_round(self, item: Expression, head: int, after: int, inside: Round | None) -> None:
        first = self._cross(head, ROUND_IN, inside)
        self._connect(item, first, last := self._point(self.rounds[first]))
        self.edges[last].append(Loop(after, ROUND_OUT, inside))

    def _classify(self) -> tuple[list[int], list[int]]:
        """Give one bit to each class of values that no terminal tells apart."""
        bounds = sorted(
            {b for ranges in self._reads for low, high in ranges for b in (low, high + 1)}
        )
        covered = [
            [
                i
                for low, high in ranges
                for i in range(bisect(bounds, low), bisect(bounds, high) + 1)
            ]
            for ranges in self._reads
        ]
        holders: list[list[int]] = [[] for _ in range(len(bounds) + 1)]
        for number, intervals in enumerate(covered):
            for interval in intervals:
                holders[interval].append(number)
        classes: dict[tuple[int, ...], int] = {}
        bits = [classes.setdefault(tuple(held), 2 << len(classes)) for held in holders]
        for intervals, reads in zip(covered, self._reads.values(), strict=True):
            mask = sum({bits[interval] for interval in intervals})
            for read in reads:
                read.classes = mask
        return bounds, bits
