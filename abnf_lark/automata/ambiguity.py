"""Measures how ambiguous a pattern is, which bounds the time that a backtracking matcher takes.

Such a matcher may try every path that fits a prefix of the input. If two paths can lead round one
loop on the same text, their number doubles with each round. If a text can be shared out between two
loops in a row, it grows with the length, and so on for three. These are the criteria of Weber and
Seidl (1991), and they are checked on the pattern's position automaton.
"""

from bisect import bisect
from collections import Counter
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import reduce
from heapq import heappop, heappush
from itertools import combinations, starmap
from operator import or_
from typing import NamedTuple, assert_never

from abnf_lark.limits import Budget
from abnf_lark.model.characters import END_OF_TEXT, terminal_sets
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
from abnf_lark.model.graph import components, cycles, set_bits
from abnf_lark.model.rules import CoreRules

_MOST_POSITIONS = 30_000
_POSITION_WORK = 40
_MOST_UNROLLED = 400
"""Positions. A larger count is taken for a loop, which only adds paths."""
_MOST_PATHS = 1_000
"""A bounded number of paths can be too many as well: `(a|a)` thirty times in a row has 2**30."""


_Pair = tuple[int, int]


class Growth(IntEnum):
    """That of the time to match a pattern at one place, in the worst case."""

    UNAMBIGUOUS = 0
    LINEAR = 1
    QUADRATIC = 2
    WORSE = 3
    """Or not known."""


class _Ends(NamedTuple):
    """The positions at which a match starts and ends, each with the number of ways to do so."""

    first: Counter[int]
    last: Counter[int]
    empty: int


class _UnprovableError(Exception):
    pass


def growth_of(part: Core, rules: CoreRules, budget: Budget) -> Growth:
    """For rules that do not nest."""
    try:
        return _Analysis(_PositionAutomaton(part, rules, budget), budget).growth()
    except (_UnprovableError, RecursionError):
        return Growth.WORSE


class _PositionAutomaton:
    """Glushkov's: a state for each value that the pattern spells, and one for each end.

    The criteria need calls written out and no empty steps, so an `Nfa` would not do.
    """

    def __init__(self, part: Core, rules: CoreRules, budget: Budget) -> None:
        self._rules, self._budget = rules, budget
        self.values: list[Ranges] = [()]
        self.follow: list[Counter[int]] = [Counter()]
        """The number of ways from each state to each next one."""
        start = _Ends(Counter(), Counter([0]), 0)
        whole = self._joined(start, self._ends(part))
        self._joined(whole, self._position(((END_OF_TEXT, END_OF_TEXT),)))

    def _ends(self, part: Core) -> _Ends:
        match part:
            case Reference(key):
                return self._ends(self._rules[key].body)
            case Literal() | CharacterSet():
                return reduce(self._joined, map(self._position, terminal_sets(part)))
            case Concatenation(items):
                return reduce(self._joined, map(self._ends, items), _Ends(Counter(), Counter(), 1))
            case Alternation(items):
                options = list(map(self._ends, items))
                first, last = Counter[int](), Counter[int]()
                for option in options:
                    first.update(option.first)
                    last.update(option.last)
                return _Ends(first, last, sum(option.empty for option in options))
            case Repetition():
                return self._repeated(part)
            case Permutation():
                raise _UnprovableError
        assert_never(part)

    def _repeated(self, loop: Repetition[Core]) -> _Ends:
        before = len(self.values)
        one = self._ends(loop.item)
        size, least, most = len(self.values) - before, loop.min, loop.max
        if one.empty and most != 1:
            raise _UnprovableError  # Engines differ in how many empty iterations they try.
        if size * (most or least) > _MOST_UNROLLED and most != 1:
            least, most = min(least, 1), None
        copies = [one, *(self._ends(loop.item) for _ in range((most or least) - 1))]
        if most is None:
            self._joined(copies[-1], copies[-1])
        rest = _Ends(Counter(), Counter(), 1)
        for index, copy in reversed(list(enumerate(copies))):
            rest = self._joined(copy, rest)
            rest = rest._replace(empty=rest.empty + (index >= least))
        return rest

    def _position(self, ranges: Ranges) -> _Ends:
        if (number := len(self.values)) > _MOST_POSITIONS:
            raise _UnprovableError
        self._budget.spend(_POSITION_WORK)
        self.values.append(ranges)
        self.follow.append(Counter())
        return _Ends(Counter([number]), Counter([number]), 0)

    def _joined(self, left: _Ends, right: _Ends) -> _Ends:
        self._budget.spend(len(left.last) * len(right.first))
        for position, ways in left.last.items():
            self.follow[position].update(_times(right.first, ways))
        first = left.first + _times(right.first, left.empty) if left.empty else left.first
        last = right.last + _times(left.last, right.empty) if right.empty else right.last
        return _Ends(first, last, left.empty * right.empty)


class _Analysis:
    """Sets of states, and of classes of values, are the bits of an `int`."""

    def __init__(self, automaton: _PositionAutomaton, budget: Budget) -> None:
        self._budget = budget
        self._follow = automaton.follow
        self._onward = [_bits(targets) for targets in self._follow]
        bounds = sorted({b for each in automaton.values for lo, hi in each for b in (lo, hi + 1)})

        def intervals(low: int, high: int) -> int:
            return (2 << bisect(bounds, high)) - (1 << bisect(bounds, low))

        classes = {ranges: sum(starmap(intervals, ranges)) for ranges in set(automaton.values)}
        self._classes = [classes[ranges] for ranges in automaton.values]
        self._by_classes: dict[int, int] = {}
        for state, read in enumerate(self._classes):
            self._by_classes[read] = self._by_classes.get(read, 0) | 1 << state
        self._readers: dict[int, int] = {}
        graph = dict(enumerate(self._follow))
        self._groups = components(graph)[::-1]
        self._loops = cycles(graph)
        self._group_of = {state: n for n, group in enumerate(self._groups) for state in group}
        self._sources: list[list[int]] = [[] for _ in self._follow]
        for state, targets in enumerate(self._follow):
            for target in targets:
                self._sources[target].append(state)

    def growth(self) -> Growth:
        rivals = self._rivals([0], -1)
        merges = {s for s in range(len(self._follow)) if self._contested(s, rivals, -1)}
        if not merges:
            return Growth.UNAMBIGUOUS
        for loop in (loop for loop in self._loops if merges.intersection(loop)):
            inside = self._rivals(loop, within := _bits(loop))
            if any(self._contested(state, inside, within) for state in loop):
                return Growth.WORSE
        shared = self._shared_loops(rivals)
        degrees, paths = [0] * len(self._groups), [1] * len(self._groups)
        looping = {self._group_of[loop[0]] for loop in self._loops}
        for number, group in enumerate(self._groups):
            edges = ((source, state) for state in group for source in self._sources[state])
            entries = [edge for edge in edges if self._group_of[edge[0]] != number]
            degrees[number] = max(
                [degrees[self._group_of[source]] for source, _ in entries]
                + [degrees[earlier] + 1 for earlier in shared.get(number, ())],
                default=0,
            )
            ways = {(s, t): paths[self._group_of[s]] * self._follow[s][t] for s, t in entries}
            paths[number] = max(ways.values(), default=1)
            if number in looping and merges.intersection(group):
                paths[number] = max(sum(ways.values()), 2)
            elif merges.intersection(group):
                together = self._contested(group[0], rivals, -1)
                paths[number] = max(paths[number], sum(ways[s, group[0]] for s in together))
        if max(degrees) > 1 or max(paths) > _MOST_PATHS:
            return Growth.WORSE
        return Growth.QUADRATIC if max(degrees) else Growth.LINEAR

    def _rivals(self, starts: list[int], within: int) -> dict[int, int]:
        """For each state, those that one text can lead to as well, from one of the starts."""
        rivals = {state: 1 << state for state in starts}
        fresh = dict(rivals)
        waiting = sorted((self._group_of[state], state) for state in starts)
        while waiting:  # A state waits for all those before it, so that it is seldom seen twice.
            _, state = heappop(waiting)
            after = self._after(fresh.pop(state)) & within
            for target in set_bits(self._onward[state] & within):
                known = rivals.get(target, 0)
                if new := after & self._reading(self._classes[target]) & ~known:
                    if target not in fresh:
                        heappush(waiting, (self._group_of[target], target))
                    rivals[target], fresh[target] = known | new, fresh.get(target, 0) | new
        return rivals

    def _contested(self, state: int, rivals: dict[int, int], within: int) -> list[int]:
        """The states from which one of two paths with the same text can come to this one."""
        sources = _bits(self._sources[state]) & within
        return [
            source
            for source in set_bits(sources)
            if self._follow[source][state] > 1 or rivals.get(source, 0) & sources & ~(1 << source)
        ]

    def _shared_loops(self, rivals: dict[int, int]) -> dict[int, list[int]]:
        """For each loop, the earlier ones such that a text leads round both, and on to this one."""
        shared: dict[int, list[int]] = {}
        loops = [(loop, _bits(loop)) for loop in reversed(self._loops)]
        beside = {bits: reduce(or_, (rivals.get(p, 0) for p in loop)) for loop, bits in loops}
        for (early, in_early), (late, in_late) in combinations(loops, 2):
            if not beside[in_early] & in_late:
                continue
            pairs = {
                (p, q): list(self._steps(self._onward[p] & in_early, self._onward[q] & in_late))
                for p in early
                for q in set_bits(rivals.get(p, 0) & in_late)
            }
            self._budget.spend(len(early) + 10 * len(pairs))
            if any(self._crosses(pairs, group) for group in cycles(pairs)):
                shared.setdefault(self._group_of[late[0]], []).append(self._group_of[early[0]])
        return shared

    def _steps(self, these: int, those: int) -> Iterator[_Pair]:
        """The pairs of one of these states and one of those that read the same value."""
        for one in set_bits(these):
            for other in set_bits(those & self._reading(self._classes[one])):
                yield one, other

    def _crosses(self, pairs: dict[_Pair, list[_Pair]], group: list[_Pair]) -> bool:
        """Whether a third path can go from the first state of a pair to the second meanwhile."""
        early, late = start = group[0]
        reached, fresh = dict.fromkeys(group, 0), {start: 1 << early}
        while fresh:
            after = self._after(fresh.pop(pair := next(iter(fresh))))
            for p, q in filter(reached.__contains__, pairs[pair]):
                readers = self._reading(self._classes[p] & self._classes[q])
                if new := after & readers & ~reached[p, q]:
                    reached[p, q] |= new
                    fresh[p, q] = fresh.get((p, q), 0) | new
        return bool(reached[start] >> late & 1)

    def _after(self, states: int) -> int:
        self._budget.spend(5 + states.bit_count())
        return reduce(or_, map(self._onward.__getitem__, set_bits(states)), 0)

    def _reading(self, classes: int) -> int:
        """The states that read a value of those classes."""
        if classes not in self._readers:
            groups = self._by_classes.items()
            self._readers[classes] = sum(states for read, states in groups if read & classes)
        return self._readers[classes]


def _times(ways: Counter[int], factor: int) -> Counter[int]:
    return ways if factor == 1 else Counter({each: n * factor for each, n in ways.items()})


def _bits(states: Iterable[int]) -> int:
    return sum(1 << state for state in states)
