"""Takes the empty match out of expressions, and with that, left recursion out of any grammar."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import assert_never

from abnf_lark.limits import Limits, enforce
from abnf_lark.model.analysis import left_recursive_groups, shortest, shortest_lengths
from abnf_lark.model.expressions import (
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
    repeat,
    sequence,
    walk,
)
from abnf_lark.model.rules import Origin, Rule, Rules, rewrite_rules
from abnf_lark.passes.loops import split_leading

_FILLED = ">filled"


def filled(
    part: Expression,
    lengths: Mapping[str, float],
    of_rule: Callable[[Reference], Expression],
    *,
    opened: bool = False,
) -> Expression:
    """The non-empty matches, given those of each rule.

    With `opened`, each way begins with a terminal or with what `of_rule` gave, never in a loop.
    """

    def inner(item: Expression) -> Expression:
        return filled(item, lengths, of_rule, opened=opened)

    if not opened and shortest(part, lengths):
        return part
    match part:
        case Reference():
            return of_rule(part)
        case Alternation(items):
            return choice(map(inner, items))
        case Concatenation(items):
            ways = []
            for index, item in enumerate(items):
                ways.append(sequence([inner(item), *items[index + 1 :]]))
                if shortest(item, lengths):
                    break
            return choice(ways)
        case Repetition(item, least, most):
            first, is_solid = inner(item), bool(shortest(item, lengths))
            if not opened:
                return repeat(first, 1, most)
            others = repeat(item, max(least - 1, 0) * is_solid, most and most - 1)
            return sequence([first, others])
        case Literal() | CharacterSet() | Object() | Prose():
            return part
        case Counted() | Permutation():
            raise AssertionError(f"{part} is left after the passes")
    assert_never(part)


def without_left_recursion(rules: Rules, limits: Limits) -> dict[str, Rule]:
    """The same language, with no rule that can start with itself and no round that can be empty."""
    lengths = shortest_lengths(rules)
    looping = {key for group in left_recursive_groups(rules) for key in group}
    twins = {key: key + _FILLED for key in rules if key in looping or not lengths[key]}
    lengths |= dict.fromkeys(twins.values(), 1)

    def of_rule(name: Reference) -> Expression:
        return Reference(twins.get(name.name, name.name))

    result = dict(rules)
    for key, twin in twins.items():
        body = filled(rules[key].body, lengths, of_rule, opened=key in looping)
        result[twin] = replace(
            rules[key], name=f"{rules[key].name}-filled", body=body, origin=Origin.OWN
        )
        if key in looping:
            result[key] = replace(
                rules[key], body=repeat(Reference(twin), min(int(lengths[key]), 1), 1)
            )
    for group in left_recursive_groups(result):
        _solve(result, [key for key in group if key.endswith(_FILLED)], lengths, of_rule, limits)

    def solid(part: Expression) -> Expression:
        if not isinstance(part, Repetition) or shortest(part.item, lengths):
            return part
        return repeat(filled(part.item, lengths, of_rule), 0, part.max)

    return rewrite_rules(result, solid)


def _solve(
    rules: dict[str, Rule],
    group: list[str],
    lengths: Mapping[str, float],
    of_rule: Callable[[Reference], Expression],
    limits: Limits,
) -> None:
    """Paull's algorithm, with a loop for each rule that then starts with itself."""
    for index, key in enumerate(group):
        body = rules[key].body
        for earlier in group[:index]:
            after, others = split_leading(body, earlier)
            body = choice([sequence([rules[earlier].body, after]), others])
            size = sum(1 for _ in islice(walk(body), limits.expansion + 1))
            enforce(limits, "expansion", size, "the grammar without left recursion")
        after, others = split_leading(body, key)
        body = sequence([others, repeat(filled(after, lengths, of_rule), 0, None)])
        rules[key] = replace(rules[key], body=body)
