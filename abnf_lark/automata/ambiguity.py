"""Bounds the time that a backtracking matcher, such as `re`, takes on a pattern.

Such a matcher may try every path that fits a prefix of the input. If two paths can lead round one
loop on the same text, as in `*("a" / "a")`, their number doubles with each round. If a text can be
shared out between two loops in a row, as in `*"a" *"a"`, it grows with the length. `growth_of`
checks these criteria of Weber and Seidl (1991) on the pattern's position automaton.

`backtracks_little` is a second proof, as that one knows no possessive loops and no tags. It runs
the subset construction, and counts the paths to each NFA state. If no count grows past a bound, the
time is linear. No other path may be under way where a tag starts, as it could read on past it.
"""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator
from enum import IntEnum
from functools import reduce
from heapq import heappop, heappush
from itertools import combinations, starmap
from operator import or_
from typing import NamedTuple, assert_never

from abnf_lark.automata.nfa import Call, Nfa, Read
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import repeats_empty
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
    """Glushkov's: a state for each symbol that the pattern spells, and one for each end.

    The criteria need calls written out and no empty steps, so an `Nfa` would not do.
    """

    def __init__(self, part: Core, rules: CoreRules, budget: Budget) -> None:
        self._rules, self._budget = rules, budget
        self.symbols: list[Ranges] = [()]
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
        before = len(self.symbols)
        one = self._ends(loop.item)
        size, least, most = len(self.symbols) - before, loop.min, loop.max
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
        if (number := len(self.symbols)) > _MOST_POSITIONS:
            raise _UnprovableError
        self._budget.spend(_POSITION_WORK)
        self.symbols.append(ranges)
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
    """Sets of states, and of classes of symbols, are the bits of an `int`."""

    def __init__(self, automaton: _PositionAutomaton, budget: Budget) -> None:
        self._budget = budget
        self._follow = automaton.follow
        self._onward = [_bits(targets) for targets in self._follow]
        bounds = sorted({b for each in automaton.symbols for lo, hi in each for b in (lo, hi + 1)})

        def intervals(low: int, high: int) -> int:
            return (2 << bisect(bounds, high)) - (1 << bisect(bounds, low))

        classes = {ranges: sum(starmap(intervals, ranges)) for ranges in set(automaton.symbols)}
        self._classes = [classes[ranges] for ranges in automaton.symbols]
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
        """The pairs of one of these states and one of those that read the same symbol."""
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
        """The states that read a symbol of those classes."""
        if classes not in self._readers:
            groups = self._by_classes.items()
            self._readers[classes] = sum(states for read, states in groups if read & classes)
        return self._readers[classes]


def _times(ways: Counter[int], factor: int) -> Counter[int]:
    return ways if factor == 1 else Counter({each: n * factor for each, n in ways.items()})


def _bits(states: Iterable[int]) -> int:
    return sum(1 << state for state in states)


_MOST_LIVE_PATHS = 200
_BUDGET = 300_000

Configuration = tuple[int, tuple[int, ...]]
"""A state, and the states that the calls around it return to."""
_Stop = tuple[Configuration, int]
"""A configuration, and the classes that it may not read."""
_Reading = tuple[int, Configuration, int]
"""The classes that are read, where they lead, and by how many paths."""


def is_ambiguous(rules: CoreRules, key: str) -> bool:
    """Whether a rule with no recursion may read a text in more than a few ways."""
    if repeats_empty(rules, options_too=False):
        return True
    return not backtracks_little(Nfa(rules, key, Limits().input_size))


def backtracks_little(nfa: Nfa, possessive: Container[int] = ()) -> bool:
    """For rules with no recursion and no loop whose iteration can be empty. False if in doubt.

    A loop with its head at a `possessive` state is not left while it can read on.
    """
    tags = sum(set(nfa.tag_bits.values()))
    onward: dict[Configuration, list[_Reading]] = {}
    splits: dict[tuple[int, ...], list[list[int]]] = {}
    seen: set[frozenset[tuple[Configuration, int]]] = {frozenset({((2 * nfa.start, ()), 1)})}
    pending = list(seen)
    work = 0
    while pending:
        by_classes: dict[int, list[tuple[Configuration, int]]] = defaultdict(list)
        for configuration, paths in pending.pop():
            if configuration not in onward:
                if (stops := _next_stops(nfa, configuration, possessive)) is None:
                    return False
                onward[configuration] = list(_steps(nfa, stops))
            for classes, after, more in onward[configuration]:
                by_classes[classes].append((after, paths * more))
            work += len(onward[configuration])
        masks = tuple(by_classes)
        if tags and any(each & tags for each in masks) and any(each & ~tags for each in masks):
            return False
        if masks not in splits:
            splits[masks] = _split(masks)
        for alike in splits[masks]:
            counts: dict[Configuration, int] = {}
            for classes in alike:
                for after, paths in by_classes[classes]:
                    counts[after] = counts.get(after, 0) + paths
            if alike[0] & tags:
                counts = dict.fromkeys(counts, 1)  # A fragment ends here, so one path goes on.
            work += len(counts) + len(masks)
            if sum(counts.values()) > _MOST_LIVE_PATHS or work > _BUDGET:
                return False
            if (subset := frozenset(counts.items())) not in seen:
                seen.add(subset)
                pending.append(subset)
    return True


def _steps(nfa: Nfa, stops: dict[_Stop, int]) -> Iterator[_Reading]:
    for ((state, calls), barred), paths in stops.items():
        if classes := nfa.classes_at(state) & ~barred:
            yield classes, (nfa.edges[state][0].target, calls), paths


def _next_stops(
    nfa: Nfa, start: Configuration, possessive: Container[int]
) -> dict[_Stop, int] | None:
    """The configurations that read next or end the match, with the number of paths to each."""
    stops: dict[_Stop, int] = defaultdict(int)
    pending = [(start, 0)]
    for _ in range(_BUDGET // 100):
        if not pending:
            return stops
        (state, calls), barred = stop = pending.pop()
        edges = nfa.edges[state]
        if not edges and calls:
            pending.append(((calls[-1], calls[:-1]), barred))
        elif not edges or isinstance(edges[0], Read):
            stops[stop] += 1
        elif isinstance(edges[0], Call):
            pending.append(((2 * edges[0].rule, (*calls, edges[0].target)), barred))
        elif state in possessive:
            again, out = (edge.target for edge in edges)
            pending += ((again, calls), barred), ((out, calls), barred | nfa.classes_at(again))
        else:
            pending += (((edge.target, calls), barred) for edge in edges)
    return None


def _split(masks: Iterable[int]) -> list[list[int]]:
    """For each class of symbols, the masks that have it; each such list once."""
    parts: list[tuple[int, list[int]]] = [(-1, [])]
    for mask in masks:
        halves = [((bits & mask, [*held, mask]), (bits & ~mask, held)) for bits, held in parts]
        parts = [half for pair in halves for half in pair if half[0]]
    return [held for _, held in parts if held]
