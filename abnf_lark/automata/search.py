"""The searcher finds every match in a text. On regular rules it takes linear time."""

from collections.abc import Callable, Iterator

from abnf_lark.automata.dfa import Dfa, DfaState, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.scanner import Scan, Scanner
from abnf_lark.limits import Budget, Limits

_BLOCK = 64
_SEGMENT = 1 << 16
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
        recall: Callable[[Values], int | None] = lambda _: None,
    ) -> None:
        """`forward` may match more than the scanners do. They must watch ends.

        `recall` may know the length of the longest match at the start of a few values.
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
        self, values: Values, is_boundary: Callable[[int], bool] | None = None
    ) -> Iterator[tuple[int, int]]:
        """The leftmost-longest, non-overlapping, non-empty matches between such boundaries."""
        budget = Budget(self._limits)
        first = 0
        while first < len(values):
            last = self._segment_end(values, first, budget)
            dead_ends: set[_Checkpoint] = set()
            end = first
            for starts in self._starts(values, first, last, budget):
                while (start := max(starts.start, end)) < starts.stop:
                    if not is_boundary and (length := self._recall(values[start : start + _BLOCK])):
                        yield start, (end := start + length)
                        continue
                    found = self._longest(values, start, is_boundary, budget, dead_ends)
                    end = found or start + 1
                    if found:
                        yield start, end
            first = last

    def _longest(
        self,
        values: Values,
        start: int,
        is_boundary: Callable[[int], bool] | None,
        budget: Budget,
        dead_ends: set[_Checkpoint],
    ) -> int | None:
        """The end of the longest non-empty match at `start`.

        `dead_ends` collects the places from which no match ended, so that a later call which
        meets one does not read the same stretch in vain again.
        """
        if is_boundary and not is_boundary(start):
            return None
        scanner = self._scanner_at(budget, start)
        passed: list[_Checkpoint] = []
        size = _BLOCK
        while (pos := scanner.pos) < len(values):
            if not scanner.feed(values[pos : pos + size - pos % _BLOCK]):
                break
            if (checkpoint := scanner.checkpoint()) in dead_ends:
                break
            passed += [checkpoint] if checkpoint else []
            size = _BLOCK if checkpoint else min(2 * size, _SEGMENT)
        end = scanner.longest(is_boundary) or start
        dead_ends.update(checkpoint for checkpoint in passed if checkpoint[0] > end)
        return end if end > start else None

    def _segment_end(self, values: Values, first: int, budget: Budget) -> int:
        """A position well after `first` that no match can cross."""
        if first + _SEGMENT >= len(values):
            return len(values)
        scanner = Scanner(self._ahead, budget, first)
        scanner.feed(values[first : first + _SEGMENT])
        while scanner.pos < len(values):
            for size in (*[1] * _BLOCK, _STRIDE):
                if not scanner.state.kernel:
                    return scanner.pos
                scanner.feed(values[scanner.pos : scanner.pos + size])
        return scanner.pos

    def _starts(self, values: Values, first: int, last: int, budget: Budget) -> list[range]:
        """The positions in a segment at which a non-empty match starts, in runs."""
        scanner = Scanner(self._behind, budget)
        scanner.feed(values[first:last][::-1])
        return [range(last - run.stop + 1, last - run.start + 1) for run in scanner.ends()][::-1]
