"""Facts about linked rules: what they use, how short a match can be, and how they recurse."""

import math
from collections import deque
from collections.abc import Callable, Container, Iterable, Mapping
from types import UnionType
from typing import TypeVar, assert_never

from abnf_lark.model.characters import literal_sets, readable, union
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
    Ranges,
    Reference,
    Repetition,
    children,
    references,
    walk,
)
from abnf_lark.model.graph import components, cycles, inverted, reachable
from abnf_lark.model.rules import Rule, Rules

T = TypeVar("T")
_LONGER_THAN_ANY_INPUT = 1e30
_LONGEST_SAMPLE = 300


def uses(rules: Rules) -> dict[str, list[str]]:
    """The keys that each rule refers to."""
    return {
        key: list(dict.fromkeys(reference.name for reference in references(rule.body)))
        for key, rule in rules.items()
    }


def reached_from(rules: Rules, starts: Iterable[str]) -> dict[str, Rule]:
    """The rules that the starts need, in the grammar's order."""
    needed = set(reachable(starts, lambda key: (part.name for part in references(rules[key].body))))
    return {key: rule for key, rule in rules.items() if key in needed}


def solve(
    rules: Rules, initial: T, evaluate: Callable[[Expression, Mapping[str, T]], T]
) -> dict[str, T]:
    """Evaluate each rule's body, given the values of the others, until nothing changes."""
    graph = uses(rules)
    users = inverted(graph)
    values = dict.fromkeys(rules, initial)
    for group in components(graph):
        members, waiting, queue = set(group), set(group), deque(reversed(group))
        while queue:
            waiting.remove(key := queue.popleft())
            value = evaluate(rules[key].body, values)
            if value != values[key]:
                values[key] = value
                stale = [user for user in users[key] if user in members and user not in waiting]
                waiting.update(stale)
                queue += stale
    return values


def shortest(expression: Expression, lengths: Mapping[str, float]) -> float:
    """The length of the shortest match: 0 if it can be empty, infinite if there is none."""
    match expression:
        case Reference(name):
            return lengths[name]
        case Literal(values):
            return len(values)
        case CharacterSet() | Object():
            return 1
        case Alternation(items):
            return min((shortest(item, lengths) for item in items), default=math.inf)
        case Concatenation(items) | Permutation(items):
            return _capped(sum(shortest(item, lengths) for item in items))
        case Repetition(item, least):
            return _capped(least * shortest(item, lengths)) if least else 0
        case Counted():
            return 0
        case Prose():
            return math.inf
    assert_never(expression)


def _capped(length: float) -> float:
    """Keep lengths that multiply from overflowing into "no match"."""
    return length if length == math.inf else min(length, _LONGER_THAN_ANY_INPUT)


def shortest_lengths(rules: Rules) -> dict[str, float]:
    return solve(rules, math.inf, shortest)


def can_derive_itself(rules: Rules) -> set[str]:
    """The rules that can sit inside themselves with no text around them."""
    lengths = shortest_lengths(rules)

    def alone(expression: Expression) -> list[str]:
        parts = children(expression)
        if isinstance(expression, Reference):
            return [expression.name]
        if isinstance(expression, Repetition):
            if expression.min > 1 and shortest(expression.item, lengths):
                return []
        elif not isinstance(expression, Alternation):
            solid = tuple(part for part in parts if shortest(part, lengths))
            if len(solid) > 1:
                return []
            parts = solid or parts
        return [key for part in parts for key in alone(part)]

    graph = {key: alone(rule.body) for key, rule in rules.items()}
    return {key for group in cycles(graph) for key in group}


def can_repeat(rules: Rules, keys: Container[str]) -> set[str]:
    """The rules of which one match can hold two matches of `keys`, counting itself."""

    def most(part: Expression, known: Mapping[str, int]) -> int:
        if isinstance(part, Reference):
            return min(2, known[part.name] + (part.name in keys))
        inner = [most(item, known) for item in children(part)]
        if isinstance(part, Alternation):
            return max(inner, default=0)
        rounds = 2 if isinstance(part, Repetition) and part.max != 1 else 1
        return min(2, rounds * sum(inner))

    return {key for key, inside in solve(rules, 0, most).items() if inside + (key in keys) > 1}


def recursive(rules: Rules) -> set[str]:
    return {key for group in cycles(uses(rules)) for key in group}


def left_recursive_groups(rules: Rules) -> list[list[str]]:
    """The sets of rules that can start with each other."""
    lengths = shortest_lengths(rules)

    def leading(expression: Expression) -> list[str]:
        if isinstance(expression, Reference):
            return [expression.name]
        keys = []
        for part in children(expression):
            keys += leading(part)
            if isinstance(expression, Concatenation) and shortest(part, lengths):
                break
        return keys

    return cycles({key: leading(rule.body) for key, rule in rules.items()})


def self_embedding(rules: Rules) -> set[str]:
    """The recursive rules, other than those that only recurse at one end, as a loop would."""
    embedding: set[str] = set()
    for group in cycles(uses(rules)):
        members = set(group)
        if not any(
            all(_only_at_end(rules[key].body, members, end) for key in group) for end in (0, -1)
        ):
            embedding |= members
    return embedding


def mentions(expression: Expression, keys: Container[str]) -> bool:
    return any(reference.name in keys for reference in references(expression))


def _only_at_end(expression: Expression, keys: Container[str], end: int) -> bool:
    if isinstance(expression, Alternation):
        return all(_only_at_end(item, keys, end) for item in expression.items)
    if isinstance(expression, Concatenation) and (items := expression.items):
        others = items[:-1] if end else items[1:]
        return _only_at_end(items[end], keys, end) and not mentions(Concatenation(others), keys)
    if isinstance(expression, Repetition) and expression.max == 1:
        return _only_at_end(expression.item, keys, end)
    return isinstance(expression, Reference) or not mentions(expression, keys)


def alphabet(rules: Rules) -> Ranges:
    """All the values in the rules' strings and ranges."""
    parts = [part for rule in rules.values() for part in walk(rule.body)]
    sets = [part.ranges for part in parts if isinstance(part, CharacterSet)]
    sets += (each for part in parts if isinstance(part, Literal) for each in literal_sets(part))
    return union(sets)


def holds(rules: Rules, kind: type | UnionType) -> bool:
    return any(isinstance(part, kind) for rule in rules.values() for part in walk(rule.body))


def shortest_text(part: Expression, known: Mapping[str, str | None]) -> str | None:
    """A shortest text that it matches, if it has one that is not too long."""
    if isinstance(part, Reference):
        return known[part.name]
    if isinstance(part, Literal):
        return "".join(map(chr, part.values))
    if isinstance(part, CharacterSet):
        return readable(part.ranges)
    if isinstance(part, Repetition) and not part.min:
        return ""
    texts = [text for item in children(part) if (text := shortest_text(item, known)) is not None]
    if isinstance(part, Alternation):
        return min(texts, key=lambda text: (len(text), text), default=None)
    rounds = part.min if isinstance(part, Repetition) else 1
    if len(texts) < len(children(part)) or rounds * sum(map(len, texts)) > _LONGEST_SAMPLE:
        return None
    return "".join(texts) * rounds


def first_values(rules: Rules) -> Callable[[Expression], Ranges]:
    """Gives the values that an expression over these rules can start with."""
    lengths = shortest_lengths(rules)

    def first(part: Expression, known: Mapping[str, Ranges]) -> Ranges:
        if isinstance(part, Reference):
            return known[part.name]
        if isinstance(part, Literal | CharacterSet):
            return literal_sets(part)[0] if isinstance(part, Literal) else part.ranges
        found = []
        for item in children(part):
            found.append(first(item, known))
            if isinstance(part, Concatenation) and shortest(item, lengths):
                break
        return union(found)

    nothing: Ranges = ()
    firsts = solve(rules, nothing, first)
    return lambda part: first(part, firsts)
