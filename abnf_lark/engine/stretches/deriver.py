"""Derives the outline over an input's stretches, and the inside of those that a query wants."""

import re
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

from abnf_lark.engine.derivation.marking import TOP, Brackets, MarkedRules
from abnf_lark.engine.derivation.methods import Deriver
from abnf_lark.engine.stretches.cutter import Cut, Cutter
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.lower.classes import merge_classes
from abnf_lark.model.analysis import (
    first_values,
    holders_of,
    mentions,
    reached_from,
    shortest_lengths,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, intersection, union
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules, helper
from abnf_lark.model.traversal import references
from abnf_lark.notation.regex import NEVER, class_pattern
from abnf_lark.values.events import Derivation, Mark
from abnf_lark.values.fields import Query

_MOST_REMEMBERED, _LONGEST_REMEMBERED = 1_000, 1_000
_WORK_WITH_NO_GUIDE = 400_000
"""Past this, an item's inputs are so varied that a guide repays its cost."""


class _Item:
    """Derives the stretches of one item. Many a short one recurs, so it remembers some."""

    def __init__(self, make: Callable[..., Deriver], sign: str | None) -> None:
        """With a `sign`, a stretch is wanted only if that pattern is found in it."""
        self._make, self._sign = make, sign
        self._known: dict[Any, Derivation] = {}
        self._work = 0

    @cached_property
    def _deriver(self) -> Deriver:
        return self._make()

    @cached_property
    def _search(self) -> Callable[[str], object]:
        return re.compile(self._sign or "").search

    def derive(self, text: Any, limits: Limits) -> Derivation:
        """Each stretch has a budget of its own, as its positions count from its start."""
        if (events := self._known.get(text)) is not None:
            return events
        if self._sign and not self._search(text if type(text) is str else text.decode("latin-1")):
            return []
        events = self._deriver.derive(text, budget := Budget(limits))
        self._work, before = self._work + budget.spent, self._work
        if before < _WORK_WITH_NO_GUIDE <= self._work:
            self._deriver = self._make(wants_guide=True)
        if len(text) <= _LONGEST_REMEMBERED:
            if len(self._known) >= _MOST_REMEMBERED:
                self._known = {}
            self._known[text] = events
        return events


class StretchDeriver:
    """Its derivations lack only nodes that the query would pass over."""

    def __init__(
        self,
        cutter: Cutter,
        query: Query,
        root: Mark,
        marks: Mapping[str, Mark],
        deriver_of: Callable[..., Deriver],
    ) -> None:
        rules, outline = cutter.rules, cutter.outline
        self._rules, self._marks, self._deriver_of = rules, marks, deriver_of
        anchors, entered = _anchors(query, outline.rules)
        inside = {
            *reachable(entered, lambda k: outline.rules[k].uses if k in outline.rules else ())
        }
        showing, anchoring = holders_of(rules, marks), holders_of(rules, anchors)
        first, lengths = first_values(rules), shortest_lengths(rules)
        self._items: dict[str, _Item] = {}
        for key, item in outline.items.items():
            if mentions(item, showing if key in inside else anchoring):
                held = anchors & reached_from(rules, [r.name for r in references(item)]).keys()
                signs = intersection(union(map(first, map(Reference, held))), ALL_CODE_POINTS)
                sign = class_pattern(signs) if signs else NEVER
                is_sure = key in inside or not all(map(lengths.__getitem__, held))
                self._items[key] = _Item(partial(self._inside, item), None if is_sure else sign)
        shown = {key: mark for key, mark in marks.items() if key in outline.rules}
        shown |= {key: Mark(True, key) for key in self._items}
        above = CoreGrammar(outline.over_stretches(), (root.key,)).merged(shown)
        self._above = deriver_of(MarkedRules.of(above, root, shown))

    def derive(self, cut: Cut, budget: Budget) -> Derivation:
        values, _, bounds = cut
        items, above = self._items, self._above.derive(cut.kinds, budget)
        events: Derivation = []
        for index, marks in above:
            pos = bounds[index]
            for mark in marks:
                if mark.key not in items:
                    events.append((pos, (mark,)))
                elif mark.opens:
                    text = values[pos : bounds[index + 1]]
                    inside = items[mark.key].derive(text, budget.limits)
                    events += [(pos + offset, own) for offset, own in inside]
        return events

    @cached_property
    def _merged(self) -> CoreRules:
        return merge_classes(self._rules, self._marks)

    def _inside(self, item: Core, wants_guide: bool = False) -> Deriver:
        rules = reached_from({TOP: helper(item), **self._merged}, [TOP])
        brackets = {key: Brackets.of(mark) for key, mark in self._marks.items() if key in rules}
        return self._deriver_of(MarkedRules(rules, brackets), wants_guide)


def _anchors(query: Query, outline: CoreRules) -> tuple[set[str], set[str]]:
    """The rules at which a value or a defect is looked for, and those of the outline in which
    that goes on. Any other rule counts only inside those.
    """
    decoders = query.decoding.decoders
    entered = {key for field in query.reader.fields for key in field.steps[0]}
    anchors = {*entered, *query.faults, *(query.each.keys if query.each else ())}
    for condition in query.each.conditions if query.each else ():
        entered.update(condition.field.keys)
    for key in query.visible & decoders.keys():
        for field, around in decoders[key].given:
            if field.steps and outline.keys() & (around or ()):
                anchors.update(field.keys)
                entered.update(field.keys)
    return anchors, entered & outline.keys()
