"""Removes what can never match, so that every path that remains can be completed."""

import math
from dataclasses import replace
from typing import assert_never

from abnf_lark.model.analysis import reached_from, shortest_lengths
from abnf_lark.model.characters import intersection
from abnf_lark.model.expressions import (
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import Rule, Rules, rewrite_rules


def prune(rules: Rules, start: str) -> dict[str, Rule]:
    lengths = shortest_lengths(rules)

    def without_dead_parts(part: Expression) -> Expression:
        match part:
            case Prose():
                return NOTHING
            case Reference(name):
                return NOTHING if lengths[name] == math.inf else part
            case Permutation(items):
                return NOTHING if NOTHING in items else part
            case Alternation(items):
                return choice(items)
            case Concatenation(items):
                return sequence(items)
            case Repetition(item, least, most):
                return repeat(item, least, most)
            case Literal() | CharacterSet() | Counted() | Object():
                return part
        assert_never(part)

    return reached_from(rewrite_rules(rules, without_dead_parts), [start])


def only_octets(rules: Rules) -> dict[str, Rule]:
    """The rules as far as `bytes` can match them. They need pruning afterwards."""
    return _only(rules, ((0, 0xFF),))


def only_scalar_values(rules: Rules) -> dict[str, Rule]:
    """The rules as far as UTF-8 can spell them. They need pruning afterwards."""
    return _only(rules, ((0, 0xD7FF), (0xE000, 0x10FFFF)))


def _only(rules: Rules, allowed: Ranges) -> dict[str, Rule]:
    def clipped(part: Expression) -> Expression:
        if isinstance(part, CharacterSet):
            ranges = intersection(part.ranges, allowed)
            return replace(part, ranges=ranges) if ranges else NOTHING
        if isinstance(part, Counted) and isinstance(element := clipped(part.element), CharacterSet):
            return replace(part, element=element)
        values = part.values if isinstance(part, Literal) else ()
        return part if all(intersection(((v, v),), allowed) for v in values) else NOTHING

    return rewrite_rules(rules, clipped)
