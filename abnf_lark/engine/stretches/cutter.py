"""Cuts an input into stretches in one pass. That also gives the verdict."""

from array import array
from functools import cached_property, partial
from itertools import count
from operator import length_hint
from typing import Any

from abnf_lark.automata.cycles import skipper_at
from abnf_lark.automata.dfa import STATE, Row, Value
from abnf_lark.engine.large_bounds import may_have_run
from abnf_lark.engine.one_pass.dfa import OnePass
from abnf_lark.engine.one_pass.parts import Parts
from abnf_lark.engine.one_pass.threads import MOST_THREADS
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.engine.stretches.contexts import Context, Crossing, OutlineDfa
from abnf_lark.engine.stretches.cut import Cut
from abnf_lark.engine.stretches.items import ItemDfa
from abnf_lark.engine.stretches.plan import Plan
from abnf_lark.engine.stretches.terms import Terms
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.expressions import Concatenation, Core, Reference
from abnf_lark.model.traversal import children, is_loop
from abnf_lark.values.events import Derivation

_CUTS = "cuts"
"""In a row: the kind of the stretch that ends before each value."""
_BLOCK = 499
_MISSES_AT_FIRST, _VALUES_FOR_A_MISS = 2_500, 20
"""With more, the input is garbage that keeps leading to new terms. An NFA's states cost less."""
_MOST_REMEMBERED, _LONGEST_REMEMBERED = 1_000, 1_000


class Cutter:
    def __init__(self, plan: Plan, limits: Limits, large: float) -> None:
        """It checks `large` bounds only in a stretch that could reach one."""
        self._plan, self._limits, self._large = plan, limits, large
        self._new_parts = partial(Parts, plan.items.rules, plan.flags, limits)
        self._parts = self._new_parts(large)
        terms = Terms(self._parts)
        self._items = ItemDfa(terms, plan.keys, _follows(plan, terms))
        self._outline = OutlineDfa(plan, self._items, limits)
        self._insides: dict[bool, OnePass] = {}
        """By whether they keep the large bounds."""
        self._derived: dict[tuple[Any, str, bool], Derivation] = {}
        """Many a short stretch recurs."""

    @property
    def is_full(self) -> bool:
        return self._items.is_full or self._outline.stepper.is_full

    @property
    def may_keep_line_feed(self) -> bool:
        """Whether tolerant mode might not have repaired an LF in the place of some CRLF so far."""
        return self._items.may_keep_line_feed

    def cut(self, values: Any) -> Cut | None:
        """`None` if the values do not match. Raises a `GaveUpError` where a cut is not certain."""
        budget, context = Budget(self._limits), self._outline.first
        crossings: list[Crossing] = []
        misses = count()
        bounds, row, pos = array("q", [0]), context.start.row, 0
        while pos < len(values):
            if pos - bounds[-1] >= _BLOCK // 2 and (skipper := skipper_at(row, type(values))):
                pos = skipper.end_of_run(values, pos)
            # Nearly all cuts are between lines, and to look there costs less than an exception.
            for line in values[pos : pos + _BLOCK].splitlines(True):
                if (value := line[0]) not in row:
                    try:
                        crossing = context.crossings[row[_CUTS][value]]
                    except KeyError:
                        budget.reach(pos)
                        if next(misses) > _MISSES_AT_FIRST + pos // _VALUES_FOR_A_MISS:
                            raise GaveUpError(Reason.TOO_MANY_WAYS) from None
                        if not self._learn(context, row, value, budget):
                            return None
                        break
                    crossings.append(crossing)
                    bounds.append(pos)
                    context, row = crossing.target, crossing.row
                try:
                    for value in (rest := iter(line)):
                        row = row[value]
                except KeyError:
                    pos += len(line) - length_hint(rest) - 1
                    break
                pos += len(line)
        if values:
            crossings.append(self._outline.crossing(context, row[STATE].term.endings))
            bounds.append(len(values))
            context = crossings[-1].target
        if not context.last:
            return None
        if self._may_reach_bound(values):
            self._check_bounds(values, crossings, bounds)
        return Cut(values, bounds, crossings, *context.last, self._derive)

    def _learn(self, context: Context, row: Row, value: Value, budget: Budget) -> bool:
        """Either the step over the value, or the cut before it. False if there is neither."""
        if self._items.read(state := row[STATE], value, budget):
            return True
        if kind := state.term.endings:  # Not at the start of a stretch, as none is empty.
            row.setdefault(_CUTS, {})[value] = kind
            self._outline.crossing(context, kind)
        return bool(kind)

    def _derive(self, text: Any, item: str, is_valid: bool) -> Derivation:
        if (events := self._derived.get(case := (text, item, is_valid))) is not None:
            return events
        dfa = self._insides.get(is_bounded := self._may_reach_bound(text))
        if not dfa or dfa.stepper.is_full:
            parts = self._new_parts() if is_bounded else self._parts
            dfa = self._insides[is_bounded] = OnePass(
                parts, self._plan.items.brackets, MOST_THREADS
            )
        events = dfa.derive(item, text, Budget(self._limits), is_valid)
        assert events is not None
        if len(text) <= _LONGEST_REMEMBERED:
            if len(self._derived) >= _MOST_REMEMBERED:
                self._derived = {}
            self._derived[case] = events
        return events

    @cached_property
    def _tight(self) -> ItemDfa:
        keys, parts = self._plan.keys, self._new_parts(self._large, is_tight=True)
        return ItemDfa(Terms(parts), keys, [0] * len(keys))

    def _may_reach_bound(self, text: Any) -> bool:
        return len(text) >= self._large and may_have_run(text, self._parts.runs)

    def _check_bounds(self, values: Any, crossings: list[Crossing], bounds: "array[int]") -> None:
        """If tight bounds give the kind that dropped ones gave, then so do the true ones."""
        runs = self._parts.runs
        shortest = min(run.length for run in runs)
        for crossing, start, end in zip(crossings, bounds, bounds[1:], strict=False):
            if end - start >= shortest and may_have_run(text := values[start:end], runs):
                first = self._tight.start(crossing.kind)
                if self._tight.kind_of(first, text, Budget(self._limits)) != crossing.kind:
                    raise GaveUpError(Reason.REACHES_BOUND)


def _follows(plan: Plan, terms: Terms) -> list[int]:
    """For each item, the values with which the next stretch can begin.

    `Following` would go through the whole grammar, and this unfolds only the starts of items.
    """
    follows = dict.fromkeys([*plan.outline.rules, *plan.keys], 0)
    stale = dict.fromkeys(reversed([*plan.outline.rules]))

    def note(part: Core, after: int) -> None:
        if isinstance(part, Reference) and after & ~follows[part.name]:
            follows[part.name] |= after
            stale[part.name] = None
        for inner in reversed(children(part)):
            term = terms.start(terms.parts.part_for(inner))
            note(inner, after | term.values if is_loop(part) else after)
            if isinstance(part, Concatenation):
                after = after | term.values if term.endings else term.values

    while stale:
        if (key := stale.popitem()[0]) in plan.outline.rules:
            note(plan.outline.rules[key].body, follows[key])
    return [follows[key] for key in plan.keys]
