"""Bounds how deeply rules nest in themselves, which makes every rule regular."""

from collections.abc import Collection

from abnf_lark.errors import GrammarError, warn
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.loops import as_loop, recursion_to_loops
from abnf_lark.model.algebra import NOTHING
from abnf_lark.model.analysis import reached_from, recursive, uses
from abnf_lark.model.expressions import Core, Reference
from abnf_lark.model.graph import cycle_breakers, cycles
from abnf_lark.model.rules import CoreRules, LinkedRules, helper_key
from abnf_lark.model.traversal import inlined
from abnf_lark.text import listing, shortened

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
