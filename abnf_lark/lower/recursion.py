"""Takes recursion out of rules: as loops where that keeps the language, or else to some depth.

By Arden's rule, `list = list "," item / item` is `item *("," item)`. Rules that call each other are
solved one by one, as in Gaussian elimination. The nesting of their trees is lost.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from itertools import islice
from typing import assert_never

from abnf_lark.errors import GrammarError, warn
from abnf_lark.limits import Limits, exceeded
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.model.analysis import (
    left_recursive_groups,
    mentions,
    reached_from,
    recursive,
    shortest,
    shortest_lengths,
    uses,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import cycle_breakers, cycles
from abnf_lark.model.rules import CoreRule, CoreRules, LinkedRules, helper_key, rewrite_rules
from abnf_lark.model.traversal import depth_of, inlined, references, walk
from abnf_lark.text.display import listing, shortened

FIRST, LAST = 0, -1
# Solving rules that call each other copies their bodies, so it needs a budget.
_DEEPEST = 100
_LARGEST = 20_000


def recursion_to_loops(rules: CoreRules) -> dict[str, CoreRule]:
    """Rules that truly nest, or whose loops would exceed the budget, stay as they are."""
    result = dict(rules)
    for group in cycles(uses(rules)):
        if bodies := _solve({key: rules[key].body for key in reversed(group)}):
            result |= {key: rules[key].with_body(body) for key, body in bodies.items()}
    return result


def _solve(bodies: dict[str, Core]) -> dict[str, Core] | None:
    """Free each rule of itself, then put its body into the rules that are still to come."""
    callers: dict[str, set[str]] = defaultdict(set)
    for key, original in bodies.items():
        for reference in references(original):
            callers[reference.name].add(key)
    solved: dict[str, Core] = {}
    for key in list(bodies):
        body = solved[key] = as_loop(bodies.pop(key), key)
        if mentions(body, [key]):
            return None
        affected = callers[key] & bodies.keys()
        for caller in affected:
            bodies[caller] = inlined(bodies[caller], {key: body})
            if is_too_large(bodies[caller]):
                return None
        for reference in references(body):
            callers[reference.name] |= affected
    return solved


def is_too_large(body: Core, most: int = _LARGEST) -> bool:
    return next(islice(walk(body), most, None), None) is not None or depth_of(body) > _DEEPEST


def as_loop(body: Core, key: str) -> Core:
    """Arden's rule at both ends: `X = X j X / X a / b X / c` is `U *(j U)`, `U = *b c *a`."""
    after, others = split_off(body, key, FIRST)
    joint, suffix = split_off(after, key, LAST)
    prefix, middle = split_off(others, key, LAST)
    unit = sequence([repeat(prefix, 0, None), middle, repeat(suffix, 0, None)])
    return sequence([unit, repeat(sequence([joint, unit]), 0, None)])


def split_off(expression: Core, key: str, end: int) -> tuple[Core, Core]:
    """What stands beside the rule where it is at this end, and the other alternatives."""
    if not mentions(expression, [key]):
        return NOTHING, expression
    match expression:
        case Reference():
            return EMPTY, NOTHING
        case Alternation(items):
            splits = [split_off(item, key, end) for item in items]
            return choice(beside for beside, _ in splits), choice(rest for _, rest in splits)
        case Concatenation(items):
            beside, rest = split_off(items[end], key, end)
            if end == FIRST:
                return sequence([beside, *items[1:]]), sequence([rest, *items[1:]])
            return sequence([*items[:-1], beside]), sequence([*items[:-1], rest])
        case Repetition(item, 0, 1):
            beside, rest = split_off(item, key, end)
            return beside, repeat(rest, 0, 1)
        case Repetition() | Permutation() | Literal() | CharacterSet():
            return NOTHING, expression
    assert_never(expression)


def non_empty(
    part: Core,
    lengths: Mapping[str, float],
    of_rule: Callable[[Reference], Core],
    *,
    unrolls: bool = False,
    emptied: Callable[[Core], Core] | None = None,
) -> Core:
    """The non-empty matches, given those of each rule.

    With `unrolls`, each alternative begins with a terminal or with what `of_rule` gave, and never
    with a loop. With `emptied`, the nodes stay the same: it gives what stays of an empty part.
    """

    def inner(item: Core) -> Core:
        return non_empty(item, lengths, of_rule, unrolls=unrolls, emptied=emptied)

    if not unrolls and shortest(part, lengths):
        return part
    match part:
        case Reference():
            return of_rule(part)
        case Alternation(items):
            return choice(map(inner, items))
        case Concatenation(items):
            options = []
            for index, item in enumerate(items):
                before = [emptied(each) for each in items[:index]] if emptied else []
                options.append(sequence([*before, inner(item), *items[index + 1 :]]))
                if shortest(item, lengths):
                    break
            return choice(options)
        case Permutation(items):
            others = (Permutation((*items[:i], *items[i + 1 :])) for i in range(len(items)))
            return choice(sequence(pair) for pair in zip(map(inner, items), others, strict=True))
        case Repetition(item, least, most) if not unrolls and not (emptied and least > 1):
            return repeat(inner(item), 1, most)
        case Repetition(item, least, most):
            owed = max(least - 1, 0) if emptied or shortest(item, lengths) else 0
            return sequence([inner(item), repeat(item, owed, most and most - 1)])
        case Literal() | CharacterSet():
            return part
    assert_never(part)


def left_recursion_as_loops(bodies: Mapping[str, Core], largest: int) -> dict[str, Core] | None:
    """Paull's algorithm, for rules that plainly start with each other; `None` if they grow too big.

    A rule that then starts with itself gets a loop. Each derivation keeps one of its own.
    """
    solved: dict[str, Core] = {}
    for key, body in bodies.items():
        for earlier, replacement in solved.items():
            after, others = split_off(body, earlier, FIRST)
            body = choice([sequence([replacement, after]), others])
            if is_too_large(body, largest):
                return None
        after, others = split_off(body, key, FIRST)
        solved[key] = sequence([others, repeat(after, 0, None)])
    return solved


def without_left_recursion(rules: CoreRules, limits: Limits) -> dict[str, CoreRule]:
    """The same language. No rule can start with itself, and no iteration can be empty."""
    lengths = shortest_lengths(rules)
    looping = {key for group in left_recursive_groups(rules) for key in group}
    twins = {k: helper_key(k, "non-empty") for k in rules if k in looping or not lengths[k]}
    lengths |= dict.fromkeys(twins.values(), 1)

    def of_rule(name: Reference) -> Core:
        return Reference(twins.get(name.name, name.name))

    def without_empty_iterations(part: Core) -> Core:
        if not isinstance(part, Repetition) or shortest(part.item, lengths):
            return part
        return repeat(non_empty(part.item, lengths, of_rule), 0, part.max)

    # In the non-empty twin of a rule, left recursion that hid behind an empty match is plain.
    result = dict(rules)
    for key, twin in twins.items():
        body = non_empty(rules[key].body, lengths, of_rule, unrolls=key in looping)
        result[twin] = replace(rules[key], name=f"{rules[key].name}-filled", body=body)
        if key in looping:
            result[key] = rules[key].with_body(repeat(Reference(twin), 1 if lengths[key] else 0, 1))
    for group in left_recursive_groups(result):
        bodies = {key: result[key].body for key in group if key not in rules}
        if (loops := left_recursion_as_loops(bodies, limits.expansion)) is None:
            raise exceeded(limits, "expansion", "the grammar without left recursion")
        result |= {key: result[key].with_body(body) for key, body in loops.items()}
    return rewrite_rules(result, without_empty_iterations)


_MOST_COPIES = 20_000

_Copy = tuple[str, tuple[tuple[str, int], ...]]
"""A rule, and how many matches of each rule that it can nest in are open there."""


def with_max_depth(rules: CoreRules, start: str, most: int) -> CoreGrammar:
    """A rule gets a copy for each depth. Left and tail recursion are loops, and stay unbounded."""
    if not isinstance(most, int) or most < 1:
        raise ValueError(f"max_depth must be a whole number above 0, not {most!r}")
    looped = recursion_to_loops(rules)
    for key in (key for key, rule in rules.items() if key in looped[key].uses):
        looped[key] = looped[key].with_body(as_loop(looped[key].body, key))
    graph = uses(looped)
    counted = cycle_breakers(graph, start)
    groups = {key: group for group in map(frozenset, cycles(graph)) for key in group}
    keys: dict[_Copy, str] = {}
    copies: list[_Copy] = []

    def entered(key: str, around: tuple[tuple[str, int], ...]) -> Core:
        depths = {other: depth for other, depth in around if other in groups.get(key, ())}
        if key in counted:
            depths[key] = depths.get(key, 0) + 1
            if depths[key] > most:
                return NOTHING
        if (copy := (key, tuple(sorted(depths.items())))) not in keys:
            is_outermost = depths.keys() <= {key} and depths.get(key, 0) <= 1
            keys[copy] = key if is_outermost else helper_key(key, "depth", len(keys))
            copies.append(copy)
        return Reference(keys[copy])

    entered(start, ())
    result = {}
    for key, depths in copies:
        if len(copies) > _MOST_COPIES:
            message = f"`{rules[start].name}` nests in too many ways to be written out {most} deep"
            raise GrammarError(message, rules[start].at)
        callees = {used: entered(used, depths) for used in graph[key]}
        result[keys[key, depths]] = looped[key].with_body(inlined(looped[key].body, callees))
    return lower(result, start)


def nesting_names(rules: CoreRules) -> list[str]:
    """The names of the rules that `with_max_depth` would narrow."""
    looping = recursive(recursion_to_loops(rules))
    return list(dict.fromkeys(rule.name for key, rule in rules.items() if key in looping))


def without_recursion(
    linked: LinkedRules, start: str, groups: Collection[str] = (), max_depth: int | None = None
) -> CoreRules:
    """The rules that a pattern is written from. Those in `groups` stay rules."""
    for group in cycles(uses(linked)):
        for key in filter(groups.__contains__, group if len(group) > 1 else ()):
            message = f"`{linked[key].name}` can have no group: it recurses through other rules"
            raise GrammarError(message, linked[key].at)
    rules, loss = narrowed(lower(linked, start).merged(groups), start, max_depth)
    if loss:
        warn(loss)
    rules = reached_from(recursion_to_loops(rules), [start])
    graph = uses(rules)
    for group in cycles(graph):
        cycle = [group[0]]
        while cycle.count(cycle[-1]) == 1:
            cycle.append(next(key for key in graph[cycle[-1]] if key in group))
        names = " -> ".join(rules[key].name for key in cycle[cycle.index(cycle[-1]) :])
        message = f"`{rules[start].name}` has no regular expression, because rules nest: {names}"
        raise GrammarError(f"{message}; --max-depth (max_depth=) bounds that", rules[cycle[-1]].at)
    return rules


def narrowed(rules: CoreRules, start: str, max_depth: int | None) -> tuple[CoreRules, str]:
    """The rules within that depth, and a sentence on what is lost, if anything is."""
    if max_depth is None:
        return rules, ""
    bounded = with_max_depth(rules, start, max_depth).rules
    if not (names := shortened([f"`{name}`" for name in nesting_names(rules)], 4)):
        return rules, ""
    where = listing(names, "and")
    return bounded, f"max_depth narrows the language: {where} can nest only {max_depth} deep"
