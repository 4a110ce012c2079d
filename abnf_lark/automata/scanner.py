"""A scanner runs a DFA over an input, which may come in chunks. A searcher finds every match.

A *cycle* leads from a state back to it, as a letter does inside a string. Over a long run of
cycles, `re` is quicker than the DFA.
"""

import re
import sys
from collections.abc import Callable, Hashable, Iterator
from itertools import islice
from operator import length_hint
from typing import Any, NamedTuple, Protocol

from abnf_lark.automata.dfa import Dfa, DfaState, Row, Stack, Symbol, Symbols, dfa_of, state_of
from abnf_lark.automata.nfa import Direction
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.expressions import CharacterSet, Literal
from abnf_lark.model.rules import CoreRules
from abnf_lark.text.display import Content, as_characters

_LONGEST = 7
_MOST_CYCLES = 12
_MOST_TRIED = 300

_VISITS_BEFORE_SKIPPING = 32
"""To make a skipper costs about as much as to read so many blocks."""
_VISITS, _SKIPPER = "visits", "skipper"

Cycle = tuple[Any, ...]
"""The label of each step."""
StepOf = Callable[[Row, Symbol], tuple[Row, Hashable]]
"""Gives the row after a symbol, and a label for the step."""


class _Step(NamedTuple):
    label: Any
    source: Row
    target: Row
    symbols: str


def _unlabelled(row: Row, symbol: Symbol) -> tuple[Row, None]:
    return row[symbol], None


class Skipper:
    """Goes over runs of the short cycles that the cached steps from a row make."""

    def __init__(self, row: Row, kind: type, step_of: StepOf = _unlabelled) -> None:
        self.kind, self._step_of = kind, step_of
        self._steps: dict[int, list[_Step]] = {}
        cycles = list(islice(self._cycles_of(row), _MOST_CYCLES))
        self.cycles = [tuple(step.label for step in cycle) for cycle in cycles]
        # Each batch is small, as `re` keeps a record of each iteration.
        pattern = f"(?:{'|'.join(map(_pattern, cycles))}){{1,50}}"
        self._match: Any = re.compile(pattern if kind is str else pattern.encode("latin-1")).match

    def end_of_run(self, symbols: Content, pos: int, end: int = sys.maxsize) -> int:
        while self.cycles and (found := self._match(symbols, pos, end)):
            pos = found.end()
        return pos

    def _cycles_of(self, row: Row) -> Iterator[tuple[_Step, ...]]:
        paths: list[tuple[_Step, ...]] = [(step,) for step in self._steps_from(row)]
        for path in islice(paths, _MOST_TRIED):
            if (last := path[-1].target) is row:
                yield path
            elif len(path) < _LONGEST and last is not path[-1].source:
                paths += ((*path, step) for step in self._steps_from(last))

    def _steps_from(self, row: Row) -> list[_Step]:
        if id(row) not in self._steps:
            groups: dict[tuple[int, Hashable], tuple[Row, list[Any]]] = {}
            for symbol in list(row):
                is_symbol = len(symbol) == 1 if isinstance(symbol, str) else symbol <= 0xFF
                if is_symbol and isinstance(symbol, str) == (self.kind is str):
                    target, label = self._step_of(row, symbol)
                    groups.setdefault((id(target), label), (target, []))[1].append(symbol)
            joined: Any = "".join if self.kind is str else bytes
            self._steps[id(row)] = [
                _Step(label, row, target, as_characters(joined(symbols)))
                for (_, label), (target, symbols) in groups.items()
            ]
        return self._steps[id(row)]


def skipper_at(row: Row, kind: type, step_of: StepOf = _unlabelled) -> Skipper | None:
    """One for a row that long inputs often come to. Now and then it is made anew, to know more."""
    visits = row[_VISITS] = row.get(_VISITS, 0) + 1
    if visits >= _VISITS_BEFORE_SKIPPING and visits.bit_count() == 1:
        row[_SKIPPER] = Skipper(row, kind, step_of)
    skipper: Skipper | None = row.get(_SKIPPER)
    return skipper if skipper and skipper.kind is kind else None


def _pattern(cycle: tuple[_Step, ...]) -> str:
    classes = "".join(f"[{re.escape(step.symbols)}]" for step in cycle)
    return f"{classes}++" if len(cycle) == 1 else classes


_FIRST_BLOCK, _LONGEST_BLOCK = 10_007, 500_009

Expected = tuple[Literal | CharacterSet, int]
"""A terminal that could be read next, and how much of it has been read already."""


class Scan(Protocol):
    """A reading of one input, which stops for good before a symbol that no match has there."""

    pos: int
    is_stuck: bool

    def feed(self, symbols: Symbols) -> bool:
        """Read on, and say whether it is still not stuck."""

    def accepts(self) -> bool:
        """Whether what has been read is a match."""

    def has_matched(self) -> bool:
        """Whether all that it was fed is a match."""

    def can_go_on(self) -> bool:
        """Whether some longer input is a match."""

    def expected(self) -> list[Expected]: ...

    def fork(self) -> "Scan":
        """A scan that can go on from here, and leaves this one as it is."""

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        """The last allowed end of a match so far. The DFA must watch ends."""

    def checkpoint(self) -> tuple[int, DfaState] | None:
        """Something that is equal only for scans with the same future."""


class Scanner:
    """The `Scan` for rules with no counted fields."""

    __slots__ = ("_edges", "budget", "dfa", "is_paused", "is_stuck", "pos", "stack", "state")

    def __init__(
        self,
        dfa: Dfa,
        budget: Budget,
        pos: int = 0,
        state: DfaState | None = None,
        stack: Stack | None = None,
    ) -> None:
        self.dfa = dfa
        self.budget = budget
        self.pos = pos
        self.state = state or dfa.start()
        self.stack = stack
        self.is_stuck = self.is_paused = False
        self._edges = [pos] if dfa.watches_ends and self.accepts() else []
        """By turns, the positions from which the input may end and may not."""

    def feed(self, symbols: Symbols) -> bool:
        """Read on, up to a place where a tag may be due. False once it is stuck."""
        if len(symbols) < self.dfa.skips_runs_from or not isinstance(symbols, str | bytes):
            return self._read(symbols)
        first, size = self.pos, _FIRST_BLOCK
        while (start := self.pos - first) < len(symbols):
            if not self._read(symbols[start : start + size]) or self.is_paused:
                break
            start = self.pos - first
            end = Skipper(self.state.row, type(symbols)).end_of_run(symbols, start)
            self.pos = first + end
            # To make a skipper costs as much as to read a small block, so do it less if it fails.
            size = _FIRST_BLOCK if end - start > size else min(2 * size, _LONGEST_BLOCK)
        return not self.is_stuck

    def _read(self, symbols: Symbols) -> bool:
        if self.is_stuck:
            return False
        dfa, budget = self.dfa, self.budget
        end = self.pos + len(symbols)
        rest = iter(symbols)
        row = self.state.row
        while True:
            try:
                for symbol in rest:
                    row = row[symbol]
            except KeyError:
                self.state, self.pos = state_of(row), end - length_hint(rest) - 1
            else:
                self.state, self.pos = state_of(row), end
                return True
            if symbol in (turns := self.state.turns):
                if not (turn := turns[symbol]):
                    self.is_stuck = True
                    return False
                self._edges.append(self.pos + 1)
                row = turn.row
                continue
            budget.reach(self.pos)
            state, stack = dfa.read(self.state, self.stack, symbol, budget)
            if not state.kernel and not dfa.starts_anywhere:
                self.is_stuck = True
                return False
            self.state, self.stack, row = state, stack, state.row
            if dfa.watches_ends and self.accepts() != len(self._edges) % 2:
                self._edges.append(self.pos + 1)
            if dfa.pauses(state, budget):
                self.pos, self.is_paused = self.pos + 1, True
                return True

    def accepts(self) -> bool:
        return self.dfa.accepts(self.state, self.stack, self.budget)

    def has_matched(self) -> bool:
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        return not self.is_stuck and self.dfa.can_read(self.state, self.stack, self.budget)

    def fork(self) -> "Scanner":
        return Scanner(self.dfa, self.budget, self.pos, self.state, self.stack)

    def checkpoint(self) -> tuple[int, DfaState] | None:
        return None if self.stack else (self.pos, self.state)

    def expected(self) -> list[Expected]:
        states = self.dfa.reading_states(self.state, self.stack, self.budget)
        return [self.dfa.nfa.terminals[nfa_state] for nfa_state in states]

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        if allows:
            ends = (end for run in reversed(list(self.ends())) for end in reversed(run))
            return next(filter(allows, ends), None)
        if len(self._edges) % 2:
            return self.pos
        return self._edges[-1] - 1 if self._edges else None

    def ends(self) -> Iterator[range]:
        """The ends of all matches so far, in runs. The DFA must watch ends."""
        return map(range, self._edges[::2], [*self._edges[1::2], self.pos + 1])


def matches(dfa: Dfa, key: str, symbols: Symbols, budget: Budget) -> bool:
    """Whether one of the DFA's rules matches a text."""
    scanner = Scanner(dfa, budget, state=dfa.start(dfa.nfa.numbers[key]))
    return scanner.feed(symbols) and scanner.accepts()


def matcher(rules: CoreRules, key: str) -> Callable[[Symbols], bool]:
    dfa = dfa_of(reached_from(rules, [key]), key, limits := Limits())
    return lambda symbols: matches(dfa, key, symbols, Budget(limits))


def chunks(start: int, end: int) -> Iterator[tuple[int, int]]:
    """Cuts a span into growing chunks, so that a scan that stops early has copied little."""
    size = 1024
    while start < end:
        yield start, (start := min(start + size, end))
        size = min(4 * size, 1 << 20)


_BLOCK = 64
_WINDOW = 1 << 16
_STRIDE = 1 << 12

_Checkpoint = tuple[int, DfaState]


class Searcher:
    """Finds where matches start by reading backwards, so that no attempt is made in vain."""

    def __init__(
        self,
        forward: Direction,
        scanner_at: Callable[[Budget, int], Scan],
        limits: Limits,
        skips_runs_from: float,
        recall: Callable[[Symbols], int | None] = lambda _: None,
    ) -> None:
        """`forward` may match more than the scanners do. They must watch ends.

        `recall` may know the length of the longest match at the start of a few symbols.
        """
        self._recall = recall
        self._scanner_at = scanner_at
        self._limits = limits
        self._ahead = Dfa(forward, limits, skips_runs_from, starts_anywhere=True)
        backward = Direction(forward.nfa, backward=True)
        self._behind = Dfa(
            backward, limits, skips_runs_from, starts_anywhere=True, watches_ends=True
        )

    def spans(
        self, symbols: Symbols, is_boundary: Callable[[int], bool] | None = None
    ) -> Iterator[tuple[int, int]]:
        """The leftmost-longest, non-overlapping, non-empty matches between such boundaries."""
        budget = Budget(self._limits)
        first = 0
        while first < len(symbols):
            last = self._window_end(symbols, first, budget)
            dead_ends: set[_Checkpoint] = set()
            end = first
            for starts in self._starts(symbols, first, last, budget):
                while (start := max(starts.start, end)) < starts.stop:
                    if not is_boundary and (
                        length := self._recall(symbols[start : start + _BLOCK])
                    ):
                        yield start, (end := start + length)
                        continue
                    found = self._longest(symbols, start, is_boundary, budget, dead_ends)
                    end = found or start + 1
                    if found:
                        yield start, end
            first = last

    def _longest(
        self,
        symbols: Symbols,
        start: int,
        is_boundary: Callable[[int], bool] | None,
        budget: Budget,
        dead_ends: set[_Checkpoint],
    ) -> int | None:
        """The end of the longest non-empty match at `start`.

        `dead_ends` collects the places from which no match ended, so that a later call which
        meets one does not read the same text in vain again.
        """
        if is_boundary and not is_boundary(start):
            return None
        scanner = self._scanner_at(budget, start)
        passed: list[_Checkpoint] = []
        size = _BLOCK
        while (pos := scanner.pos) < len(symbols):
            if not scanner.feed(symbols[pos : pos + size - pos % _BLOCK]):
                break
            if (checkpoint := scanner.checkpoint()) in dead_ends:
                break
            passed += [checkpoint] if checkpoint else []
            size = _BLOCK if checkpoint else min(2 * size, _WINDOW)
        end = scanner.longest(is_boundary) or start
        dead_ends.update(checkpoint for checkpoint in passed if checkpoint[0] > end)
        return end if end > start else None

    def _window_end(self, symbols: Symbols, first: int, budget: Budget) -> int:
        """A position well after `first` that no match can cross."""
        if first + _WINDOW >= len(symbols):
            return len(symbols)
        scanner = Scanner(self._ahead, budget, first)
        scanner.feed(symbols[first : first + _WINDOW])
        while scanner.pos < len(symbols):
            for size in (*[1] * _BLOCK, _STRIDE):
                if not scanner.state.kernel:
                    return scanner.pos
                scanner.feed(symbols[scanner.pos : scanner.pos + size])
        return scanner.pos

    def _starts(self, symbols: Symbols, first: int, last: int, budget: Budget) -> list[range]:
        """The positions in a window at which a non-empty match starts, in runs."""
        scanner = Scanner(self._behind, budget)
        scanner.feed(symbols[first:last][::-1])
        return [range(last - run.stop + 1, last - run.start + 1) for run in scanner.ends()][::-1]
