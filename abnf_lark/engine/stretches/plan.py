"""Says which marks and flags a query needs in an outline and its items."""

from collections.abc import Mapping
from typing import NamedTuple

from abnf_lark.engine.derivation.marking import MarkedRules
from abnf_lark.engine.one_pass.parts import INVALID, REPORTED
from abnf_lark.engine.stretches.outline import Outline
from abnf_lark.model.analysis import holders_of, mentions
from abnf_lark.model.annotations import Fault
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules, helper
from abnf_lark.values.events import Mark
from abnf_lark.values.fields import Query


class Plan(NamedTuple):
    outline: MarkedRules
    items: MarkedRules
    keys: list[str]
    """Those of the items. Their indexes number them."""
    wanted: frozenset[str]
    """The items in which the query looks for values."""
    flags: Mapping[str, int]


def plan_for(
    query: Query,
    rules: CoreRules,
    outline: Outline,
    root: Mark,
    marks: Mapping[str, Mark],
    faults: Mapping[str, Fault],
) -> Plan:
    anchors, entered = _anchors(query, outline.rules)
    inside = {
        *reachable(entered, lambda key: outline.rules[key].uses if key in outline.rules else ())
    }
    showing, anchoring = holders_of(rules, marks), holders_of(rules, anchors)
    wanted = (
        key
        for key, item in outline.items.items()
        if mentions(item, showing if key in inside else anchoring)
    )
    flags = {
        key: (0 if fault.is_suspect else INVALID) | (REPORTED if key in query.faults else 0)
        for key, fault in faults.items()
    }
    below = MarkedRules.of(rules, root, marks)
    items = {key: helper(item) for key, item in outline.items.items()}
    return Plan(
        MarkedRules.of(outline.rules, root, marks),
        below._replace(rules={**below.rules, **items}),
        list(items),
        frozenset(wanted),
        flags,
    )


def _anchors(query: Query, outline: CoreRules) -> tuple[set[str], set[str]]:
    """The rules at which a value is looked for, and those of the outline in which that goes on.

    Any other rule counts only inside those.
    """
    decoders = query.decoding.decoders
    entered = {key for field in query.reader.fields for key in field.steps[0]}
    anchors = {*entered, *(query.each.keys if query.each else ())}
    for condition in query.each.conditions if query.each else ():
        entered.update(condition.field.keys)
    for key in query.visible & decoders.keys():
        for field, around in decoders[key].given:
            if field.steps and outline.keys() & (around or ()):
                anchors.update(field.keys)
                entered.update(field.keys)
    return anchors, entered & outline.keys()
