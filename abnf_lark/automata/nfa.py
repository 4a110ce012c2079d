"""The NFA has one small graph of states for each rule, and its edges can call other rules.

This form is a recursive transition network (Woods, 1970). `s = "a" *t` is:

    0: read "a" -> 4      4: skip -> 5, skip -> 1      5: call t -> 4

A state's edges are in order of preference, and a state with a `Read` or `Call` edge has no other.
A loop with bounds carries a counter, so `*65535` costs as little to build as `*`.
"""

from bisect import bisect
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple, TypeAlias, assert_never

from abnf_lark.model.analysis import recursive, shortest, shortest_lengths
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
    repeat,
    sequence,
    without_option,
)
from abnf_lark.model.graph import components, gathered, reachable
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import children

Counts = tuple[int, ...]
"""One count for each counting loop around a state, outermost first."""


@dataclass(frozen=True, slots=True)
class RepeatCounter:
    """Counts the finished iterations of an `n*m` repetition."""

    min: int
    max: int | None
    enough: int
    """The minimum as far as the language goes: 0 if iterations can be empty."""

    def may_begin(self, count: int, weight: int) -> bool:
        return self.max is None or count < self.max

    def after_iteration(self, count: int, weight: int) -> int:
        return count if self.max is None and count >= self.min else count + 1

    def may_leave(self, count: int) -> bool:
        return count >= self.enough

    def owes_iteration(self, count: int) -> bool:
        return count < self.min

    def fewer_is_better(self, count: int) -> bool:
        return count >= self.enough

    def joins(self, before: int, after: int, weight: int) -> bool:
        total = before + weight + after
        return total >= self.enough and (self.max is None or total <= self.max)


@dataclass(frozen=True, slots=True)
class PermutationCounter:
    """Ticks off the members of a permutation: the count is a set of bits."""

    required: int

    def may_begin(self, count: int, weight: int) -> bool:
        return not count & weight

    def after_iteration(self, count: int, weight: int) -> int:
        return count | weight

    def may_leave(self, count: int) -> bool:
        return count & self.required == self.required

    def owes_iteration(self, count: int) -> bool:
        return False

    def fewer_is_better(self, count: int) -> bool:
        return False

    def joins(self, before: int, after: int, weight: int) -> bool:
        total = before | weight | after
        return total == before + weight + after and self.may_leave(total)


AnyCounter = RepeatCounter | PermutationCounter


class Iteration(NamedTuple):
    """Where in a loop a state is. `weight` is what its iteration adds; 0 between them."""

    loop: AnyCounter
    weight: int


def join(iterations: Sequence[Iteration], before: Counts, after: Counts) -> bool:
    """Whether the counts from the left and from the right of a state make valid loops."""
    sides = zip(iterations, before, after, strict=True)
    return all(loop.joins(left, right, weight) for (loop, weight), left, right in sides)


class DominanceFilter:
    """Spots counts that can do nothing that smaller ones at the same place cannot."""

    def __init__(self) -> None:
        self._best: dict[Hashable, list[Counts]] = {}

    def admits(self, place: Hashable, iterations: Sequence[Iteration], counts: Counts) -> bool:
        counted = zip(iterations, counts, strict=True)
        pinned = tuple(-1 if loop.fewer_is_better(n) else n for (loop, _), n in counted)
        rivals = self._best.setdefault((place, pinned), [])
        if any(all(map(int.__le__, rival, counts)) for rival in rivals):
            return False
        rivals.append(counts)
        return True


@dataclass(slots=True)
class Skip:
    """Reads nothing."""

    target: int


@dataclass(slots=True)
class Read:
    """Reads one symbol. `classes` has a bit for each class of symbols that it takes."""

    target: int
    classes: int = 0


@dataclass(slots=True)
class Call:
    """Matches the rule with this number."""

    target: int
    rule: int


class Crossing(Enum):
    LOOP_IN = "loop in"
    LOOP_OUT = "loop out"
    ITERATION_IN = "iteration in"
    ITERATION_OUT = "iteration out"


# A member is slow to look up on its class.
LOOP_IN, LOOP_OUT, ITERATION_IN, ITERATION_OUT = Crossing
_OPPOSITES = dict(zip(Crossing, (LOOP_OUT, LOOP_IN, ITERATION_OUT, ITERATION_IN), strict=True))


@dataclass(slots=True)
class Loop:
    """Enters or leaves a loop or an iteration. `iteration` is `None` unless the loop counts."""

    target: int
    crossing: Crossing
    iteration: Iteration | None

    @property
    def adds_to_count(self) -> bool:
        return self.crossing is ITERATION_OUT and self.iteration is not None

    def recount(self, counts: Counts) -> Counts | None:
        """The counts after this edge, or `None` if they bar it."""
        if self.iteration is None:
            return counts
        loop, weight = self.iteration
        if self.crossing is LOOP_IN:
            return (*counts, 0)
        if self.crossing is ITERATION_OUT:
            return (*counts[:-1], loop.after_iteration(counts[-1], weight))
        if self.crossing is ITERATION_IN:
            return counts if loop.may_begin(counts[-1], weight) else None
        return counts[:-1] if loop.may_leave(counts[-1]) else None


Edge: TypeAlias = Skip | Read | Call | Loop


def turned(edge: Edge, source: int) -> Edge:
    """The edge as it is met when reading from right to left."""
    match edge:
        case Skip():
            return Skip(source)
        case Read():
            return Read(source, edge.classes)
        case Call():
            return Call(source, edge.rule)
        case Loop():
            return Loop(source, _OPPOSITES[edge.crossing], edge.iteration)
    assert_never(edge)


_MOST_WRITTEN_OUT = 64

NO_MORE_INPUT = 1
"""The bit for the end of the input. Each class of symbols has a higher one."""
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
        """`tags` are symbols that no input has, and that the thread scanner inserts.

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

    def bit_of(self, symbol: str | int | frozenset[int]) -> int:
        """The class of a character or an octet. A set may be read as any of its members."""
        if isinstance(symbol, frozenset):
            return sum(set(map(self.bit_of, symbol)))
        return self._bits[bisect(self._bounds, symbol if isinstance(symbol, int) else ord(symbol))]

    @cached_property
    def class_ranges(self) -> dict[int, Ranges]:
        """The symbols in each class that some terminal reads."""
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
        """Give one bit to each class of symbols that no terminal tells apart."""
        spans = [span for ranges in self._reads for span in ranges]
        bounds = sorted({low for low, _ in spans} | {high + 1 for _, high in spans})

        def intervals_of(low: int, high: int) -> range:
            return range(bisect(bounds, low), bisect(bounds, high) + 1)

        covered = [[i for span in ranges for i in intervals_of(*span)] for ranges in self._reads]
        readers: list[list[int]] = [[] for _ in range(len(bounds) + 1)]
        for number, intervals in enumerate(covered):
            for interval in intervals:
                readers[interval].append(number)
        classes: dict[tuple[int, ...], int] = {}
        bits = [classes.setdefault(tuple(held), 2 << len(classes)) for held in readers]
        for intervals, reads in zip(covered, self._reads.values(), strict=True):
            mask = sum({bits[interval] for interval in intervals})
            for read in reads:
                read.classes = mask
        return bounds, bits


class Direction:
    def __init__(self, nfa: Nfa, *, backward: bool = False) -> None:
        self.nfa = nfa
        self.entries = [2 * number + backward for number in range(len(nfa.keys))]
        self.exits = frozenset(entry ^ 1 for entry in self.entries)
        self.recursive = frozenset(nfa.numbers[key] for key in recursive(nfa.rules))
        self.accept, self.underflow = len(nfa.edges), len(nfa.edges) + 1
        """Two more states: where the start rule returns to, and where a DFA's hole does."""
        self.edges = [*(nfa.mirrored if backward else nfa.edges), [], []]
        self.lookahead = self.next_classes()
        self.rank = self._rank()
        """Lower for a rule than for those that it can start with, and equal if they can too."""

    def is_tail(self, state: int) -> bool:
        """Whether a rule can do nothing but end from here."""
        while len(edges := self.edges[state]) == 1 and state not in self.exits:
            (edge,) = edges
            ends_iteration = edge == Loop(edge.target, ITERATION_OUT, None)
            if not isinstance(edge, Skip) and not ends_iteration:
                return False
            state = edge.target
        return state in self.exits and not edges

    def _reads_nothing(self, edge: Edge) -> bool:
        """Whether the edge can be taken without reading a symbol."""
        return self.nfa.nullable[edge.rule] if type(edge) is Call else type(edge) is not Read

    def next_classes(self, ignored: Container[int] = ()) -> list[int]:
        """For each state, the classes that can be read next, other than at `ignored` states.

        These are FIRST and FOLLOW again, but of states, and in either direction.
        """
        own = [0] * len(self.edges)
        onward: dict[int, list[int]] = {state: [] for state in range(len(self.edges))}
        calls = []
        for state, edges in enumerate(self.edges):
            for edge in edges:
                if type(edge) is Read and state not in ignored:
                    own[state] |= edge.classes
                elif type(edge) is Call:
                    calls.append((state, self.entries[edge.rule], edge.target))
                if self._reads_nothing(edge):
                    onward[state].append(edge.target)

        # First what each state can read before its rule ends, and then what follows the rule.
        inward = {state: list(targets) for state, targets in onward.items()}
        for state, entry, _ in calls:
            inward[state].append(entry)
        first = gathered(inward, own.__getitem__, _union)
        for _, entry, target in calls:
            onward[entry ^ 1].append(target)
        for state in (*self.exits, self.accept):
            first[state] |= NO_MORE_INPUT
        masks = gathered(onward, first.__getitem__, _union) | {self.underflow: ANYTHING}
        return [masks[state] for state in onward]

    def _rank(self) -> list[int]:
        def skips_from(state: int) -> list[int]:
            return [edge.target for edge in self.edges[state] if self._reads_nothing(edge)]

        def called_first(entry: int) -> list[int]:
            edges = (edge for state in reachable([entry], skips_from) for edge in self.edges[state])
            return [edge.rule for edge in edges if type(edge) is Call]

        first_calls = dict(enumerate(map(called_first, self.entries)))
        ranks = [0] * len(self.entries)
        for rank, group in enumerate(reversed(components(first_calls))):
            for number in group:
                ranks[number] = rank
        return ranks


def _union(masks: list[int]) -> int:
    return reduce(or_, masks)
