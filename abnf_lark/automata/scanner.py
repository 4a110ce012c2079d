"""A scanner runs a DFA over an input, which may come in chunks."""

from collections.abc import Callable, Iterator
from operator import length_hint
from typing import Protocol

from abnf_lark.automata.cycles import Skipper
from abnf_lark.automata.dfa import Dfa, DfaState, Stack, Values, dfa_of, state_of
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.expressions import CharacterSet, Literal
from abnf_lark.model.rules import CoreRules

_FIRST_BLOCK, _LONGEST_BLOCK = 10_007, 500_009

Expected = tuple[Literal | CharacterSet, int]
"""A terminal that could be read next, and how much of it has been read already."""


class Scan(Protocol):
    """A reading of one input, which stops for good before a value that no match has there."""

    pos: int
    is_stuck: bool

    def feed(self, values: Values) -> bool:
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

    def feed(self, values: Values) -> bool:
        """Read on, up to a place where a tag may be due. False once it is stuck."""
        if len(values) < self.dfa.skips_runs_from or not isinstance(values, str | bytes):
            return self._read(values)
        first, size = self.pos, _FIRST_BLOCK
        while (start := self.pos - first) < len(values):
            if not self._read(values[start : start + size]) or self.is_paused:
                break
            start = self.pos - first
            end = Skipper(self.state.row, type(values)).end_of_run(values, start)
            self.pos = first + end
            # To make a skipper costs as much as to read a small block, so do it less if it fails.
            size = _FIRST_BLOCK if end - start > size else min(2 * size, _LONGEST_BLOCK)
        return not self.is_stuck

    def _read(self, values: Values) -> bool:
        if self.is_stuck:
            return False
        dfa, budget = self.dfa, self.budget
        end = self.pos + len(values)
        rest = iter(values)
        row = self.state.row
        while True:
            try:
                for value in rest:
                    row = row[value]
            except KeyError:
                self.state, self.pos = state_of(row), end - length_hint(rest) - 1
            else:
                self.state, self.pos = state_of(row), end
                return True
            if value in (turns := self.state.turns):
                if not (turn := turns[value]):
                    self.is_stuck = True
                    return False
                self._edges.append(self.pos + 1)
                row = turn.row
                continue
            budget.reach(self.pos)
            state, stack = dfa.read(self.state, self.stack, value, budget)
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


def matches(dfa: Dfa, key: str, values: Values, budget: Budget) -> bool:
    """Whether one of the DFA's rules matches a text."""
    scanner = Scanner(dfa, budget, state=dfa.start(dfa.nfa.numbers[key]))
    return scanner.feed(values) and scanner.accepts()


def matcher(rules: CoreRules, key: str) -> Callable[[Values], bool]:
    dfa = dfa_of(reached_from(rules, [key]), key, limits := Limits())
    return lambda values: matches(dfa, key, values, Budget(limits))


def chunks(start: int, end: int) -> Iterator[tuple[int, int]]:
    """Cuts a span into growing chunks, so that a scan that stops early has copied little."""
    size = 1024
    while start < end:
        yield start, (start := min(start + size, end))
        size = min(4 * size, 1 << 20)
