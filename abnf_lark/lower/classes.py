"""Turns choices between single characters into one character class."""

from collections.abc import Container
from dataclasses import replace
from itertools import groupby

from abnf_lark.model.algebra import choice
from abnf_lark.model.analysis import uses
from abnf_lark.model.characters import CRLF, terminal_sets, union, words_for
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Reference,
    Word,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules
from abnf_lark.model.traversal import rewrite


def merge_classes(rules: CoreRules, visible: Container[str]) -> dict[str, CoreRule]:
    """Only neighbours merge, and only hidden rules are inlined, so no tree changes."""
    inlined: dict[str, Core] = {}

    def merged(part: Core) -> Core:
        if isinstance(part, Reference):
            return inlined.get(part.name, part)
        if not isinstance(part, Alternation):
            return part
        items: list[Core] = []
        for is_single, group in groupby(part.items, lambda item: _as_class(item) is not None):
            run = list(group)
            items += [_joined([s for item in run if (s := _as_class(item))])] if is_single else run
        return choice(items)

    result = dict(rules)
    for group in components(uses(rules)):
        for key in group:
            rule = result[key] = rules[key].with_body(rewrite(rules[key].body, merged))
            if key not in visible and (single := _as_class(rule.body)):
                # By custom a name in capitals is a basic one, which users know: DIGIT, SP.
                name = Word(rule.name, single.ranges, is_name=True)
                inlined[key] = replace(single, words=(name,)) if rule.name.isupper() else single
            elif key not in visible and _is_line_end(rule.body):
                inlined[key], result[key] = CRLF, rule.with_body(CRLF)
    return result


def _is_line_end(body: Core) -> bool:
    """As one literal, it is called CRLF in a rejection."""
    return body == Concatenation((CharacterSet(((0x0D, 0x0D),)), CharacterSet(((0x0A, 0x0A),))))


def _as_class(expression: Core) -> CharacterSet | None:
    if isinstance(expression, Literal) and len(expression.values) == 1:
        return CharacterSet(terminal_sets(expression)[0], words=words_for(expression))
    return expression if isinstance(expression, CharacterSet) else None


def _joined(sets: list[CharacterSet]) -> CharacterSet:
    words = dict.fromkeys(word for single in sets for word in words_for(single))
    return CharacterSet(union(single.ranges for single in sets), words=tuple(words))
