"""Cuts an input into stretches in one pass. That also gives the verdict."""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from operator import length_hint
from typing import Any, Literal, NamedTuple

from abnf_lark import costs
from abnf_lark.automata.cycles import Skipper
from abnf_lark.automata.dfa import DfaState, Row, StacklessDfa, Value, Values, state_of
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.automata.scanner import matcher
from abnf_lark.engine.large_bounds import may_have_run
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.engine.stretches.outline import Outline
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.lower.bounds import unbounded
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import first_values
from abnf_lark.model.characters import END_OF_TEXT
from abnf_lark.model.expressions import CharacterSet
from abnf_lark.model.expressions import Literal as Text
from abnf_lark.model.following import Following
from abnf_lark.model.rules import CoreRules, helper
from abnf_lark.model.traversal import children

Kind = frozenset[int]
"""The numbers of the items that match a stretch."""

_CUTS = "cuts"
"""In a row: the kind of the stretch that ends before each value."""
_FIRST_TAG = END_OF_TEXT + 1
_DEEPEST = 12
_BLOCK, _LONG_STRETCH = 199, 120
_CR, _LF = 0x0D, 0x0A


class Cut(NamedTuple):
    values: str | bytes
    kinds: list[Kind]
    bounds: list[int]
    """Where each stretch starts, and where the last one ends."""


class _Context:
    """A state of the outline's DFA, with the row in which the items that can come next start."""

    __slots__ = ("after", "row", "state")

    def __init__(self, state: DfaState, row: Row) -> None:
        self.state, self.row = state, row
        self.after: dict[Kind, _Context] = {}


class Cutter:
    def __init__(
        self, rules: CoreRules, start: str, outline: Outline, limits: Limits, large: int
    ) -> None:
        """It checks `large` bounds only in a stretch that could reach one."""
        self.rules, self.outline, self._limits = rules, outline, limits
        # After each item comes its tag, twice: the first is read, and the second then says which.
        tagged = {
            key: helper(sequence([item, Text((_FIRST_TAG + number,) * 2)]))
            for number, (key, item) in enumerate(outline.items.items())
        }
        merged = CoreGrammar({**rules, **tagged}, tuple(tagged)).merged()
        loose, self._runs = unbounded(merged, large)
        self._shortest_run = min((run.length for run in self._runs), default=math.inf)
        self._matcher = cache(partial(_matcher_of, merged, list(tagged)))
        self._items = self._dfa_of(loose, next(iter(tagged)))
        self._above = self._dfa_of(outline.over_stretches(), start)
        self._entries = [2 * self._items.nfa.numbers[key] for key in tagged]
        self._tags = [self._items.bit_of(_FIRST_TAG + number) for number in range(len(tagged))]
        first = first_values(merged)
        firsts = {key: helper(CharacterSet(first(merged[key].body))) for key in tagged}
        following = Following(outline.rules | firsts).of_rule
        self._follows = [following[key].possible for key in tagged]
        self._forget()

    def cut(self, values: Any, *, had_line_feeds: bool = False) -> Cut | Literal[False]:
        """False if the values do not match. Raises a `GaveUpError` where a cut is not certain.

        With `had_line_feeds`, each CRLF was an LF, and must be one that tolerant mode repairs.
        """
        if self._caches != (self._items.cache, self._above.cache):
            self._forget()
        budget, context = Budget(self._limits), self._first
        kinds: list[Kind] = []
        bounds, row, end = [0], context.row, 0
        while end < len(values):
            if end - bounds[-1] >= _LONG_STRETCH:
                end = self._skip(row, values, end)
            rest = iter(block := values[end : end + _BLOCK])
            end += len(block)
            while True:
                try:
                    for value in rest:
                        row = row[value]
                    break
                except KeyError:
                    pos = end - length_hint(rest) - 1
                try:
                    kind = row[_CUTS][value]
                    row = (after := context.after[kind]).row[value]
                except KeyError:
                    budget.reach(pos)
                    kind, after = self._cut_before(value, row, context, budget)
                    row = self._read(after.row if kind else row, value, had_line_feeds, budget)
                    if not row:
                        return False
                if kind:
                    kinds.append(kind)
                    bounds.append(pos)
                    context = after
        if values:
            if not (kind := self._ending(state_of(row), budget)):
                return False
            kinds.append(kind)
            bounds.append(end)
            context = self._after(context, kind, budget)
        if not self._above.accepts(context.state, None, budget):
            return False
        if len(values) >= self._shortest_run and may_have_run(values, self._runs):
            self._check_bounds(values, kinds, bounds)
        return Cut(values, kinds, bounds)

    def _check_bounds(self, values: Any, kinds: list[Kind], bounds: list[int]) -> None:
        for kind, (start, end) in zip(kinds, pairwise(bounds), strict=True):
            is_long = may_have_run(text := values[start:end], self._runs)
            if is_long and not all(self._matcher(number)(text) for number in kind):
                raise GaveUpError(Reason.REACHES_BOUND)

    def _skip(self, row: Row, values: Any, pos: int) -> int:
        """Past the cycles that lead back to the row. It has learnt more of them each time."""
        skipper, uses = self._skippers.get(case := (state_of(row), type(values)), (None, 0))
        if not skipper or uses.bit_count() == 1:
            skipper = Skipper(self._items, *case)
        self._skippers[case] = skipper, uses + 1
        return skipper.end_of_run(values, pos)

    def _dfa_of(self, rules: CoreRules, start: str) -> StacklessDfa:
        nfa = Nfa(rules, start, self._limits.input_size)
        return StacklessDfa(Direction(nfa, backward=False), self._limits)

    def _forget(self) -> None:
        self._caches = self._items.cache, self._above.cache
        self._contexts: dict[DfaState, _Context] = {}
        self._endings: dict[DfaState, Kind] = {}
        self._kinds: dict[Kind, Kind] = {}
        self._skippers: dict[tuple[DfaState, type], tuple[Skipper | None, int]] = {}
        self._first = self._context(self._above.start())

    def _context(self, state: DfaState) -> _Context:
        if state not in self._contexts:
            above, budget = self._above, Budget(self._limits)
            readable = 0
            for each in above.reading_states(state, None, budget):
                readable |= above.nfa.classes_at(each)
            due = (entry for n, entry in enumerate(self._entries) if above.bit_of(n) & readable)
            kernel = frozenset((entry, (), self._items.outermost) for entry in due)
            self._contexts[state] = _Context(state, self._items.state_for(kernel).row)
        return self._contexts[state]

    def _after(self, context: _Context, kind: Kind, budget: Budget) -> _Context:
        if kind not in context.after:
            context.after[kind] = self._context(_step(self._above, context.state, kind, budget))
        return context.after[kind]

    def _ending(self, state: DfaState, budget: Budget) -> Kind:
        """The items that can end here."""
        if state not in self._endings:
            items, tags = self._items, sum(self._tags)
            if found := items.next_classes(state) & tags:
                found = items.next_classes(items.step(state, None, found, budget)[0].target)
            kind = frozenset(number for number, tag in enumerate(self._tags) if tag & found)
            self._endings[state] = self._kinds.setdefault(kind, kind)
        return self._endings[state]

    def _cut_before(
        self, value: Value, row: Row, context: _Context, budget: Budget
    ) -> tuple[Kind, _Context]:
        """The kind of the stretch that ends here, which is empty if none does."""
        state = state_of(row)
        if not (kind := self._ending(state, budget)):
            return kind, context
        code = value if isinstance(value, int) else ord(value)
        kind = frozenset(n for n in kind if any(a <= code <= b for a, b in self._follows[n]))
        if not kind:
            return kind, context
        if _step(self._items, state, value, budget).kernel:
            raise GaveUpError(Reason.SEVERAL_CUTS)
        kind = row.setdefault(_CUTS, {})[value] = self._kinds.setdefault(kind, kind)
        return kind, self._after(context, kind, budget)

    def _read(self, row: Row, value: Value, had_line_feeds: bool, budget: Budget) -> Row:
        """The next row, which is empty if no item can go on."""
        if value in row:
            known: Row = row[value]
            return known
        items, state = self._items, state_of(row)
        if not (target := _step(items, state, value, budget)).kernel:
            return {}
        if value in ("\r", _CR) and (as_given := _step(items, state, _LF, budget)).kernel:
            repaired = _step(items, target, _LF, budget)
            endings = self._ending(repaired, budget), self._ending(as_given, budget)
            if repaired is as_given or endings[0] != endings[1]:
                if had_line_feeds:
                    raise GaveUpError(Reason.LINE_FEED_IS_DATA)
                return target.row
        items.charge(costs.ENTRY_BYTES)
        row[value] = target.row
        return target.row


def _matcher_of(tagged: CoreRules, keys: list[str], number: int) -> Callable[[Values], bool]:
    item = sequence(children(tagged[keys[number]].body)[:-1])
    return matcher({"": helper(item), **tagged}, "")


def _step(dfa: StacklessDfa, state: DfaState, value: Any, budget: Budget) -> DfaState:
    if known := state.by_class.get(bit := dfa.bit_of(value)):
        return known.target
    target = dfa.step(state, None, bit, budget)[0].target
    if any(caller.nesting > _DEEPEST for _, _, caller in target.kernel):
        state.by_class.pop(bit, None)
        raise GaveUpError(Reason.TOO_DEEP)
    return target
