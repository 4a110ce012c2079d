"""The longest match at a place, and every match in a text, in linear time on regular rules."""

from collections.abc import Iterator

from abnf_lark.limits import Budget, Limits
from abnf_lark.recognize.automaton import ACCEPTS, CHUNK, STATE, Automaton, Values
from abnf_lark.recognize.closure import Item
from abnf_lark.recognize.direction import Direction

_BLOCK = 64
_SEGMENT = 16 * CHUNK

_Checkpoints = set[tuple[int, frozenset[Item]]]


def longest_match(
    automaton: Automaton, values: Values, start: int, budget: Budget, hopeless: _Checkpoints
) -> int | None:
    """The end of the longest match at `start`.

    `hopeless` collects the states from which no match ended, so that a later call which meets
    one does not read the same stretch in vain again.
    """
    row = automaton.cache.start.row
    end = start if automaton.accepts(row, budget) else None
    pos = start
    passed: list[tuple[int, frozenset[Item]]] = []
    while pos < len(values) and row[STATE].kernel:
        for value in values[pos : pos + _BLOCK - pos % _BLOCK]:
            row = row.get(value) or automaton.step(row, value, budget)
            pos += 1
            accepts = row.get(ACCEPTS)
            if accepts or (accepts is None and automaton.accepts(row, budget)):
                end = pos
                passed.clear()
            elif not row[STATE].kernel:
                break
        else:
            budget.reach(pos)
            if (checkpoint := (pos, row[STATE].kernel)) in hopeless:
                break
            if end != pos:
                passed.append(checkpoint)
    hopeless.update(passed)
    return end


class Searcher:
    """Finds where matches start by reading backwards, so that no attempt is made in vain."""

    def __init__(self, automaton: Automaton) -> None:
        self._anchored = automaton
        self._ahead = Automaton(automaton.direction, anywhere=True)
        self._behind = Automaton(Direction(automaton.network, backward=True), anywhere=True)

    def spans(self, values: Values, limits: Limits) -> Iterator[tuple[int, int]]:
        """The leftmost-longest, non-overlapping, non-empty matches."""
        budget = Budget(limits)
        first = 0
        while first < len(values):
            last = self._segment_end(values, first, budget)
            starts = self._starts(values, first, last, budget)
            hopeless: _Checkpoints = set()
            start = starts.find(1)
            while start >= 0:
                budget.reach(first + start)
                end = longest_match(self._anchored, values, first + start, budget, hopeless)
                assert end is not None
                yield first + start, end
                start = starts.find(1, end - first)
            first = last

    def _segment_end(self, values: Values, first: int, budget: Budget) -> int:
        """A position well after `first` that no match can cross."""
        if first + _SEGMENT >= len(values):
            return len(values)
        ahead = self._ahead
        pos, row = (
            first + _SEGMENT,
            ahead.run(ahead.cache.start.row, values, first, first + _SEGMENT, budget),
        )
        while pos < len(values):
            budget.reach(pos)
            for value in values[pos : pos + _BLOCK]:
                if not row[STATE].kernel:
                    return pos
                row = row.get(value) or ahead.step(row, value, budget)
                pos += 1
            row = ahead.run(row, values, pos, (pos := min(pos + CHUNK, len(values))), budget)
        return pos

    def _starts(self, values: Values, first: int, last: int, budget: Budget) -> bytearray:
        """For each position of a segment, 1 if a non-empty match starts there."""
        behind = self._behind
        row = behind.cache.start.row
        starts = bytearray()
        mark = starts.append
        for end in range(last, first, -CHUNK):
            budget.reach(end)
            for value in values[max(end - CHUNK, first) : end][::-1]:
                try:
                    row = row[value]
                except KeyError:
                    row = behind.step(row, value, budget)
                try:
                    mark(row[ACCEPTS])
                except KeyError:
                    mark(behind.accepts(row, budget))
        starts.reverse()
        return starts
