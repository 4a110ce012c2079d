"""Parts rules into items and a line grammar, and says which marks a query needs in each.

Any parting is exact; this one tries to give lines. For `mail = *header CRLF body`, the items are
the alternatives of `header`, the `CRLF` and the lines of `body`.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from abnf_lark.engine.derivation.walk import MarkedRules
from abnf_lark.engine.one_pass import INVALID, REPORTED
from abnf_lark.model.analysis import ancestors_of, mentions, shortest, shortest_lengths, solve
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Reference,
    Repetition,
    choice,
    sequence,
)
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRule, CoreRules, Fault, helper, helper_key
from abnf_lark.model.traversal import children, walk, with_children
from abnf_lark.values.events import Mark
from abnf_lark.values.fields import Query

_LF = 0x0A


class _Ending(IntEnum):
    """What the last symbol of a match can be."""

    NONE = 0
    LINE_FEED = 1
    ANY = 2


class LineGrammar(NamedTuple):
    rules: dict[str, CoreRule]
    """They refer to each other, and to the keys of the items."""
    items: dict[str, Core]
    """None of them can be empty."""


def line_grammar_of(rules: CoreRules, start: str) -> LineGrammar | None:
    """`None` unless lines are repeated."""
    parter = _Parter(rules)
    if not parter.is_structure(rules[start].body):
        return None
    line_grammar = {}
    parter.needed.append(start)
    for key in parter.needed:  # The list grows meanwhile.
        if key not in line_grammar:
            line_grammar[key] = rules[key].with_body(parter.parted(rules[key].body))
    return LineGrammar(line_grammar, {key: item for item, key in parter.items.items()})


class _Parter:
    def __init__(self, rules: CoreRules) -> None:
        self._rules, self._lengths = rules, shortest_lengths(rules)
        self._endings = solve(rules, _Ending.NONE, self._ending)
        looping = [key for key, rule in rules.items() if self._has_loop(rule.body)]
        lined = [key for key in ancestors_of(rules, looping) if self._ends_line(Reference(key))]
        self._structures = ancestors_of(rules, lined)
        self.needed: list[str] = []
        self.items: dict[Core, str] = {}

    def is_structure(self, part: Core) -> bool:
        return mentions(part, self._structures) or self._has_loop(part)

    def parted(self, part: Core) -> Core:
        if isinstance(part, Concatenation):
            return sequence(self._grouped(part.items))
        if isinstance(part, Reference):
            body = self._rules[part.name].body
            names = list(map(_is_name, body.items)) if isinstance(body, Alternation) else [False]
            is_choice = all(names) or (any(names) and self._ends_line(part))
            if is_choice or part.name in self._structures or not self._lengths[part.name]:
                self.needed.append(part.name)
                return part
        elif isinstance(part, Alternation):
            return choice(map(self.parted, part.items))
        elif self.is_structure(part) or not shortest(part, self._lengths):
            return with_children(part, list(map(self.parted, children(part))))
        return self._item(part)

    def _grouped(self, parts: tuple[Core, ...]) -> list[Core]:
        runs: list[list[Core]] = []
        for part in parts:
            is_tail = not self._ends_line(part) and not shortest(part, self._lengths)
            is_open = runs and not any(map(self.is_structure, (part, runs[-1][-1])))
            if is_open and (is_tail or not self._ends_line(runs[-1][-1])):
                runs[-1].append(part)
            else:
                runs.append([part])
        grouped = []
        for run in runs:
            is_item = run[1:] and shortest(sequence(run), self._lengths)
            grouped += [self._item(sequence(run))] if is_item else list(map(self.parted, run))
        return grouped

    def _item(self, part: Core) -> Core:
        return Reference(self.items.setdefault(part, helper_key("item", len(self.items))))

    def _ends_line(self, part: Core) -> bool:
        return self._ending(part, self._endings) is _Ending.LINE_FEED

    def _ending(self, part: Core, known: Mapping[str, _Ending]) -> _Ending:
        if isinstance(part, Reference):
            return known[part.name]
        if isinstance(part, Literal):
            return _Ending.LINE_FEED if part.values[-1] == _LF else _Ending.ANY
        if isinstance(part, CharacterSet):
            return _Ending.LINE_FEED if part.ranges == ((_LF, _LF),) else _Ending.ANY
        ending = _Ending.NONE
        for item in reversed(children(part)):
            ending = max(ending, self._ending(item, known))
            is_last = isinstance(part, Concatenation) and shortest(item, self._lengths)
            if is_last or ending is _Ending.ANY:
                break
        return ending

    def _has_loop(self, part: Core) -> bool:
        loops = (each for each in walk(part) if isinstance(each, Repetition) and each.max is None)
        return any(map(self._ends_line, loops))


def _is_name(part: Core) -> bool:
    return isinstance(part, Reference)


class Plan(NamedTuple):
    line_grammar: MarkedRules
    items: MarkedRules
    keys: list[str]
    """Those of the items. Their indexes number them."""
    wanted: frozenset[str]
    """The items in which the query looks for values."""
    flags: Mapping[str, int]


def plan_for(
    query: Query,
    rules: CoreRules,
    line_grammar: LineGrammar,
    root: Mark,
    marks: Mapping[str, Mark],
    faults: Mapping[str, Fault],
) -> Plan:
    anchors, entered = _anchors(query, line_grammar.rules)
    above = line_grammar.rules
    inside = set(reachable(entered, lambda key: above[key].uses if key in above else ()))
    showing, anchoring = ancestors_of(rules, marks), ancestors_of(rules, anchors)
    wanted = (
        key
        for key, item in line_grammar.items.items()
        if mentions(item, showing if key in inside else anchoring)
    )
    flags = {
        key: (0 if fault.is_suspect else INVALID) | (REPORTED if key in query.faults else 0)
        for key, fault in faults.items()
    }
    below = MarkedRules.of(rules, root, marks)
    items = {key: helper(item) for key, item in line_grammar.items.items()}
    return Plan(
        MarkedRules.of(line_grammar.rules, root, marks),
        below._replace(rules={**below.rules, **items}),
        list(items),
        frozenset(wanted),
        flags,
    )


def _anchors(query: Query, line_grammar: CoreRules) -> tuple[set[str], set[str]]:
    """The rules at which a value is looked for, and the line grammar's in which that goes on.

    Any other rule counts only inside those.
    """
    decoders = query.decoding.decoders
    entered = {key for selector in query.reader.fields for key in selector.steps[0]}
    anchors = {*entered, *(query.each.keys if query.each else ())}
    for condition in query.each.conditions if query.each else ():
        entered.update(condition.selector.keys)
    for key in query.visible & decoders.keys():
        for selector, around in decoders[key].given:
            if selector.steps and line_grammar.keys() & (around or ()):
                anchors.update(selector.keys)
                entered.update(selector.keys)
    return anchors, entered & line_grammar.keys()
