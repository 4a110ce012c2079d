"""The NFA has one small graph of states for each rule, and its edges can call other rules.

This form is also known as a recursive transition network, or ATN. A state's edges are in order of
preference, and a state with a `Read` or `Call` edge has no other. `print(nfa)` lists them all.
"""

from bisect import bisect
from collections.abc import Iterable
from functools import cached_property
from itertools import pairwise
from typing import assert_never

from abnf_lark.automata.counters import AnyCounter, Iteration, PermutationCounter, RepeatCounter
from abnf_lark.automata.edges import (
    ITERATION_IN,
    ITERATION_OUT,
    LOOP_IN,
    LOOP_OUT,
    Call,
    Crossing,
    Edge,
    Loop,
    Read,
    Skip,
    turned,
)
from abnf_lark.model.algebra import repeat, sequence, without_option
from abnf_lark.model.analysis import shortest, shortest_lengths
from abnf_lark.model.characters import terminal_sets, words_for
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import children

_MOST_WRITTEN_OUT = 64

NO_MORE_INPUT = 1
"""The bit for the end of the input. Each class of values has a higher one."""
ANYTHING = -1


class Nfa:
    """Rule number `n` runs from state `2n` to state `2n + 1`."""

    def __init__(
        self,
        rules: CoreRules,
        start: str,
        longest_input: int,
        tags: Iterable[int] = (),
        like: CoreRules | None = None,
    ) -> None:
        """`tags` are values that no input has, and that the thread scanner inserts.

        It has the states that it would have for the rules `like`, in which more may be empty.
        """
        self.rules = rules
        self.keys = list(rules)
        self.numbers = {key: number for number, key in enumerate(rules)}
        self.start = self.numbers[start]
        self.edges: list[list[Edge]] = [[] for _ in range(2 * len(rules))]
        self.loops: list[tuple[Iteration, ...]] = [()] * len(self.edges)
        """The counting loops around each state."""
        self.terminals: dict[int, tuple[Literal | CharacterSet, int]] = {}
        """For each reading state: its terminal, and how much of that comes before it."""
        self._longest_input = longest_input
        self._lengths = shortest_lengths(rules)
        self._least_lengths = shortest_lengths(like) if like else self._lengths
        self._reads: dict[Ranges, list[Read]] = {}
        self.nullable = [self._lengths[key] == 0 for key in rules]
        for number, rule in enumerate(rules.values()):
            self._connect(rule.body, 2 * number, 2 * number + 1)
        self._bounds, self._bits = self._classify()
        self.tag_bits = {tag: self.bit_of(tag) for tag in tags}

    def bit_of(self, value: str | int | frozenset[int]) -> int:
        """The class of a character or an octet. A set may be read as any of its members."""
        if isinstance(value, frozenset):
            return sum(set(map(self.bit_of, value)))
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

    def classes_at(self, state: int) -> int:
        """What a state reads; nothing, unless it has a `Read` edge."""
        edges = self.edges[state]
        return edges[0].classes if edges and isinstance(edges[0], Read) else 0

    def call_at(self, site: int) -> Call:
        (call,) = self.edges[site]
        assert isinstance(call, Call)
        return call

    def class_loops(self) -> dict[int, int]:
        """For each loop such as `*SP` or `1*SP`: the state that reads, by the loop's head."""
        forks = {head: edges[0].target for head, edges in enumerate(self.edges) if len(edges) == 2}
        return {
            head: reader
            for head, reader in forks.items()
            if reader in self.terminals and self.edges[reader][0].target == head
        }

    def is_optional(self, reader: int) -> bool:
        """Whether such a loop is `*SP`. In `1*SP`, more than its head leads to the reader."""
        return reader >= 2 * len(self.keys) and len(self.mirrored[reader]) == 1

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
            for state in reachable([2 * number], lambda p: [e.target for e in self.edges[p]]):
                if labels := [f"{self._label(state, e)} -> {e.target}" for e in self.edges[state]]:
                    lines.append(f"  {state}: {', '.join(labels)}")
        return "\n".join(lines)

    def _label(self, state: int, edge: Edge) -> str:
        match edge:
            case Skip():
                return "skip"
            case Read():
                return f"read {' / '.join(w.text for w in words_for(*self.terminals[state]))}"
            case Call():
                return f"call {self.keys[edge.rule]}"
            case Loop():
                return edge.crossing.value
        assert_never(edge)

    def _state(self, iterations: tuple[Iteration, ...]) -> int:
        self.edges.append([])
        self.loops.append(iterations)
        return len(self.edges) - 1

    def _branch(self, source: int) -> int:
        """A new state, one skip after `source`."""
        self.edges[source].append(Skip(state := self._state(self.loops[source])))
        return state

    def _cross(self, source: int, crossing: Crossing, inside: Iteration | None) -> int:
        """A new state, just inside a loop or an iteration."""
        iterations = self.loops[source]
        if inside:
            iterations = (*(iterations if crossing is LOOP_IN else iterations[:-1]), inside)
        self.edges[source].append(Loop(state := self._state(iterations), crossing, inside))
        return state

    def _chain(self, source: int, target: int, count: int) -> Iterable[tuple[int, int]]:
        inner = [self._state(self.loops[source]) for _ in range(count - 1)]
        return zip([source, *inner], [*inner, target], strict=True)

    def _connect(self, part: Core, source: int, target: int) -> None:
        match part:
            case Reference(name):
                self.edges[source].append(Call(target, self.numbers[name]))
            case CharacterSet() | Literal():
                sets = terminal_sets(part)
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
                required = sum(1 << i for i, p in enumerate(items) if shortest(p, self._lengths))
                members = [(without_option(item), 1 << i) for i, item in enumerate(items)]
                self._connect_counted(PermutationCounter(required), members, source, target)
            case _:
                assert_never(part)

    def _connect_repetition(self, part: Repetition[Core], source: int, target: int) -> None:
        can_be_empty = not shortest(part.item, self._least_lengths)
        most = None if part.max is None or part.max >= self._longest_input + part.min else part.max
        if part.min == 0 and most in (1, None):
            after = target if most else source
            if can_be_empty:
                self._connect_iteration(part.item, source, after, None)
            else:
                self._connect(part.item, self._branch(source), after)
            self.edges[source].append(Skip(target))
        elif part.min == 1 and most is None and not can_be_empty:
            self._connect(part.item, source, again := self._state(self.loops[source]))
            self.edges[again] += [Skip(source), Skip(target)]
        elif 0 < part.min <= _MOST_WRITTEN_OUT and not children(part.item):
            # Plain states are faster than counts.
            others = repeat(part.item, 0, None if most is None else most - part.min)
            self._connect(sequence([*[part.item] * part.min, others]), source, target)
        else:
            counter = RepeatCounter(
                part.min, most, part.min if shortest(part.item, self._lengths) else 0
            )
            self._connect_counted(counter, [(part.item, 1)], source, target)

    def _connect_counted(
        self, loop: AnyCounter, members: list[tuple[Core, int]], source: int, target: int
    ) -> None:
        head = self._cross(source, LOOP_IN, Iteration(loop, 0))
        for item, weight in members:
            self._connect_iteration(item, head, head, Iteration(loop, weight))
        self.edges[head].append(Loop(target, LOOP_OUT, Iteration(loop, 0)))

    def _connect_iteration(
        self, item: Core, head: int, after: int, inside: Iteration | None
    ) -> None:
        first = self._cross(head, ITERATION_IN, inside)
        self._connect(item, first, last := self._state(self.loops[first]))
        self.edges[last].append(Loop(after, ITERATION_OUT, inside))

    def _classify(self) -> tuple[list[int], list[int]]:
        """Give one bit to each class of values that no terminal tells apart."""
        spans = [span for ranges in self._reads for span in ranges]
        bounds = sorted({low for low, _ in spans} | {high + 1 for _, high in spans})

        def intervals_of(low: int, high: int) -> range:
            return range(bisect(bounds, low), bisect(bounds, high) + 1)

        covered = [[i for span in ranges for i in intervals_of(*span)] for ranges in self._reads]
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
