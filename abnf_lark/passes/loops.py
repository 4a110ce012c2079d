"""Turns left and tail recursion into loops. The language stays; the nesting of trees is lost."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import assert_never

from abnf_lark.model.analysis import mentions, uses
from abnf_lark.model.expressions import (
    EMPTY,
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
    Reference,
    Repetition,
    choice,
    depth_of,
    references,
    repeat,
    rewrite,
    sequence,
    walk,
)
from abnf_lark.model.graph import cycles
from abnf_lark.model.rules import Rule, Rules

_FIRST, _LAST = 0, -1
# Solving rules that call each other copies their bodies, so it needs a budget.
_DEEPEST = 100
_LARGEST = 20_000


def recursion_to_loops(rules: Rules) -> dict[str, Rule]:
    """Rules that truly nest, or whose loops would pass the budget, stay as they are."""
    result = dict(rules)
    for group in cycles(uses(rules)):
        if bodies := _solve({key: rules[key].body for key in reversed(group)}, _as_loop):
            result |= {key: replace(rules[key], body=body) for key, body in bodies.items()}
    return result


def left_recursion_as_loops(bodies: dict[str, Expression]) -> dict[str, Expression] | None:
    """For rules that only start with each other. Each derivation keeps one of its own."""
    return _solve(dict(bodies), _as_left_loop)


def _solve(
    bodies: dict[str, Expression], as_loop: Callable[[Expression, str], Expression | None]
) -> dict[str, Expression] | None:
    """Free each rule of itself, then put its body into the rules that are still to come."""
    callers: dict[str, set[str]] = defaultdict(set)
    for key, original in bodies.items():
        for reference in references(original):
            callers[reference.name].add(key)
    solved: dict[str, Expression] = {}
    for key in list(bodies):
        body = as_loop(bodies.pop(key), key)
        if body is None:
            return None
        solved[key] = body
        affected = callers[key] & bodies.keys()
        for caller in affected:
            bodies[caller] = _substituted(bodies[caller], key, body)
            if _too_large(bodies[caller]):
                return None
        for reference in references(body):
            callers[reference.name] |= affected
    return solved


def _substituted(body: Expression, key: str, value: Expression) -> Expression:
    return rewrite(body, lambda part: value if part == Reference(key) else part)


def _too_large(body: Expression) -> bool:
    if next(islice(walk(body), _LARGEST, None), None):
        return True
    return depth_of(body) > _DEEPEST


def _as_loop(body: Expression, key: str) -> Expression | None:
    """Arden's rule at both ends: `X = X j X / X a / b X / c` is `U *(j U)`, `U = *b c *a`."""
    after, others = _split(body, key, _FIRST)
    joint, suffix = _split(after, key, _LAST)
    prefix, middle = _split(others, key, _LAST)
    unit = sequence([repeat(prefix, 0, None), middle, repeat(suffix, 0, None)])
    loop = sequence([unit, repeat(sequence([joint, unit]), 0, None)])
    return None if mentions(loop, [key]) else loop


def split_leading(body: Expression, key: str) -> tuple[Expression, Expression]:
    """What follows the rule where the body plainly starts with it, and the other ways."""
    return _split(body, key, _FIRST)


def _as_left_loop(body: Expression, key: str) -> Expression | None:
    after, others = _split(body, key, _FIRST)
    loop = sequence([others, repeat(after, 0, None)])
    return None if mentions(loop, [key]) else loop


def _split(expression: Expression, key: str, end: int) -> tuple[Expression, Expression]:
    """What stands beside the rule where it is at this end, and the ways without it there."""
    if not mentions(expression, [key]):
        return NOTHING, expression
    match expression:
        case Reference():
            return EMPTY, NOTHING
        case Alternation(items):
            splits = [_split(item, key, end) for item in items]
            return choice(beside for beside, _ in splits), choice(rest for _, rest in splits)
        case Concatenation(items):
            beside, rest = _split(items[end], key, end)
            if end == _FIRST:
                return sequence([beside, *items[1:]]), sequence([rest, *items[1:]])
            return sequence([*items[:-1], beside]), sequence([*items[:-1], rest])
        case Repetition(item, 0, 1):
            beside, rest = _split(item, key, end)
            return beside, repeat(rest, 0, 1)
        case (
            Repetition()
            | Permutation()
            | Literal()
            | CharacterSet()
            | Prose()
            | Counted()
            | Object()
        ):
            return NOTHING, expression
    assert_never(expression)
