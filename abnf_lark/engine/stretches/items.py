"""The lazy DFA that reads one stretch as any of the items that can come there."""

from collections.abc import Iterable, Sequence

from abnf_lark import costs
from abnf_lark.automata.dfa import STATE, Row, Value, Values
from abnf_lark.engine.one_pass.parts import values_like
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.engine.stretches.terms import Term, Terms
from abnf_lark.limits import Budget, cache_size

_CR, _LF = 1 << 0x0D, 1 << 0x0A


def endings_of(item: int, flags: Iterable[int] = range(4)) -> int:
    """Each bit says that the item matches a stretch, by a path with those flags.

    The *kind* of a stretch is all its endings.
    """
    return sum(1 << each for each in flags) << 4 * item


def items_among(endings: int) -> list[int]:
    return [item for item in range((endings.bit_length() + 3) // 4) if endings >> 4 * item & 0xF]


class State:
    __slots__ = ("follows", "row", "term")

    def __init__(self, term: Term, follows: int) -> None:
        self.term, self.follows = term, follows
        """`follows` are the values with which another stretch could begin here."""
        self.row: Row = {STATE: self}


class ItemDfa:
    def __init__(self, terms: Terms, keys: Sequence[str], follows: Sequence[int]) -> None:
        self._terms, self._keys, self._follows = terms, keys, follows
        self.may_keep_line_feed = False
        """Whether it has read a CR at a place where tolerant mode might not repair an LF."""
        self._tails = [terms.tail_that_ends(endings_of(item, [0])) for item in range(len(keys))]
        self._states: dict[Term, State] = {}
        self._entries = 0

    @property
    def is_full(self) -> bool:
        size = costs.TERM_BYTES * len(self._terms) + costs.ENTRY_BYTES * self._entries
        return size > cache_size(self._terms.parts.limits)

    def start(self, endings: int) -> State:
        """Before a stretch that may have any of those endings."""
        terms, named = self._terms, self._terms.parts.named
        starts = [(terms.start(named(self._keys[n])), self._tails[n]) for n in items_among(endings)]
        return self._state_of(terms.choice([terms.then(*start) for start in starts]))

    def read(self, state: State, value: Value, budget: Budget) -> Row:
        """The row after the value. It is empty if no item can go on."""
        term, bit = state.term, self._terms.parts.bit_of(value)
        if bit == _CR and self._may_take_line_feed(state):
            self.may_keep_line_feed = True
        if not term.values & bit:
            return {}
        if state.follows & bit:
            raise GaveUpError(Reason.SEVERAL_CUTS)
        known, size = len(term.steps), len(self._terms)
        alike, after = self._terms.step(term, bit)
        budget.spend(costs.TERM_WORK * (len(self._terms) - size))
        row = state.row[value] = self._state_of(after).row
        # Once a second of the values with this step has come, the others may well come too.
        is_second = known == len(term.steps)
        others = values_like(value, alike & ~(state.follows | _CR)) if is_second else ()
        state.row.update(dict.fromkeys(others, row))
        self._entries += 1 + len(others)
        return row

    def kind_of(self, start: State, text: Values, budget: Budget) -> int:
        row = start.row
        for pos, value in enumerate(text):
            if value not in row:
                budget.reach(pos)
            if not (row := row.get(value) or self.read(row[STATE], value, budget)):
                return 0
        last: State = row[STATE]
        return last.term.endings

    def _state_of(self, term: Term) -> State:
        if known := self._states.get(term):
            return known
        follows = 0
        for item in items_among(term.endings):
            follows |= self._follows[item]
        return self._states.setdefault(term, State(term, follows))

    def _may_take_line_feed(self, state: State) -> bool:
        """Tolerant mode leaves an LF as it is if that leads to the same place as CRLF does."""
        step, unflagged, term = self._terms.step, self._terms.unflagged, state.term
        if not term.values & _LF:
            return bool(state.follows & _LF and term.values & _CR)
        repaired, as_given = step(step(term, _CR)[1], _LF)[1], step(term, _LF)[1]
        return bool(self._state_of(as_given).follows) or unflagged(repaired) is unflagged(as_given)
