"""The files and patterns that users take away: which passes each one goes through."""

from collections.abc import Sequence
from dataclasses import replace

from abnf_lark.emit.lark import lark_source
from abnf_lark.emit.regex import rule_patterns
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import reached_from, uses
from abnf_lark.model.expressions import Repetition, walk
from abnf_lark.model.graph import components, cycles
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.fuse import fuse
from abnf_lark.passes.loops import recursion_to_loops
from abnf_lark.passes.prune import prune


def plain_lark(rules: Rules, start: str, limits: Limits, header: Sequence[str]) -> str:
    return lark_source(_core_as_terminals(rules), start, limits, header).text


def fused_lark(rules: Rules, start: str, limits: Limits, header: Sequence[str]) -> str:
    warning = (
        f"This is the fused form. It is right for the start rule {rules[start].name} only: "
        "do not %import from it, or start at another rule."
    )
    fused = fuse(_without_recursion(rules, start), start)
    return lark_source(fused, start, limits, [*header, warning]).text


def regular_expression(rules: Rules, start: str, limits: Limits) -> str:
    rules = _without_recursion(rules, start)
    graph = uses(rules)
    for group in cycles(graph):
        cycle = [group[0]]
        while cycle.count(cycle[-1]) == 1:
            cycle.append(next(key for key in graph[cycle[-1]] if key in group))
        names = " -> ".join(rules[key].name for key in cycle[cycle.index(cycle[-1]) :])
        message = f"`{rules[start].name}` has no regular expression, because rules nest: {names}"
        raise GrammarError(message, rules[cycle[-1]].at)
    return f"(?:{rule_patterns(rules, limits)[start]})"


def _without_recursion(rules: Rules, start: str) -> dict[str, Rule]:
    return reached_from(recursion_to_loops(merge_classes(prune(rules, start), start)), [start])


def _core_as_terminals(rules: Rules) -> dict[str, Rule]:
    """A core rule of one length is right as a terminal in any context, and faster that way."""
    result = dict(rules)
    graph = uses(rules)
    for key in (key for group in components(graph) for key in group):
        rule = rules[key]
        if (
            rule.origin is Origin.CORE
            and all(result[used].origin is Origin.FUSED for used in graph[key])
            and not any(isinstance(part, Repetition) for part in walk(rule.body))
        ):
            body = merge_classes(reached_from(rules, [key]), key)[key].body
            result[key] = replace(rule, body=body, origin=Origin.FUSED)
    return result
