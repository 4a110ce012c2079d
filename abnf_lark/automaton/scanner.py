"""Runs a DFA over input that may come in pieces."""

from collections.abc import Callable, Iterator
from operator import length_hint

from abnf_lark.automaton.dfa import Dfa, Stack, Values, state_of
from abnf_lark.automaton.network import ANYTHING
from abnf_lark.limits import Budget


class Scanner:
    """Stops for good before the first value that no match can go on with."""

    __slots__ = ("_edges", "budget", "dfa", "is_stuck", "pos", "stack", "state")

    def __init__(self, dfa: Dfa, budget: Budget, pos: int = 0, rule: int | None = None) -> None:
        self.dfa = dfa
        self.budget = budget
        self.pos = pos
        self.state = dfa.start(rule)
        self.stack: Stack | None = None
        self.is_stuck = False
        self._edges = [pos] if dfa.watches_ends and self.accepts() else []
        """By turns, the positions from which the input may end and may not."""

    def feed(self, values: Values) -> bool:
        """Read on, and say whether all the values could be read."""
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
            budget.reach(self.pos)
            state, stack = dfa.read(self.state, self.stack, value, budget)
            if not state.kernel and not dfa.anywhere:
                self.is_stuck = True
                return False
            self.state, self.stack, row = state, stack, state.row
            if dfa.watches_ends and self.accepts() != len(self._edges) % 2:
                self._edges.append(self.pos + 1)

    def accepts(self) -> bool:
        """Whether what has been read is a match."""
        return self.dfa.accepts(self.state, self.stack, self.budget)

    def has_matched(self) -> bool:
        """Whether all that it was fed is a match."""
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        """Whether some longer input is a match."""
        transition, _ = self.dfa.step(self.state, self.stack, ANYTHING, self.budget)
        return not self.is_stuck and bool(transition.target.kernel)

    def reading_points(self) -> set[int]:
        return self.dfa.reading_points(self.state, self.stack, self.budget)

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        """The last allowed end of a match so far. The DFA must watch ends."""
        if allows:
            ends = (end for run in reversed(list(self.ends())) for end in reversed(run))
            return next(filter(allows, ends), None)
        if len(self._edges) % 2:
            return self.pos
        return self._edges[-1] - 1 if self._edges else None

    def ends(self) -> Iterator[range]:
        """The ends of all matches so far, in runs. The DFA must watch ends."""
        return map(range, self._edges[::2], [*self._edges[1::2], self.pos + 1])


def pieces(start: int, end: int) -> Iterator[tuple[int, int]]:
    """Cuts a span into growing pieces, so that a scan that stops early has copied little."""
    size = 256
    while start < end:
        yield start, (start := min(start + size, end))
        size = min(4 * size, 1 << 20)
