"""The files and patterns that users take away: which passes each one goes through."""

import shlex
import warnings
from collections import Counter
from collections.abc import Container, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from abnf_lark.emit.lark import lark_source
from abnf_lark.emit.regex import NEVER, capturing_pattern
from abnf_lark.errors import GrammarError, GrammarWarning
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import reached_from, uses
from abnf_lark.model.expressions import Repetition, walk
from abnf_lark.model.graph import components, cycles
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes import Pass, chained
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.counts import counted_fields
from abnf_lark.passes.fuse import fuse
from abnf_lark.passes.loops import recursion_to_loops
from abnf_lark.passes.prune import prune
from abnf_lark.resolve.link import Linked
from abnf_lark.text import listing
from abnf_lark.version import __version__


def file_header(linked: Linked, purpose: str, options: list[str]) -> list[str]:
    """Where a file comes from, the command that makes it, and the grammar's own credits."""
    root = linked.root
    words = ["abnf-lark", "convert", Path(root.source).name, *options]
    words += (word for each in root.supplied for word in ("--with", Path(each.source).name))
    for each in root.overrides:
        words += "--extend" if each in root.extensions else "--override", Path(each.source).name
    words += ["--lists", "sender"] * (root.lists == "sender")
    words += ["--lenient"] * (root.readings[0].lenient and not root.is_document)
    return [
        f"Translated from {Path(root.source).name} by abnf-lark {__version__}, for {purpose}.",
        f"The command: {shlex.join(words)}",
        *(line.strip() for reading in root.readings for line in reading.preface),
    ]


def lark_file(
    linked: Linked, start: str | None, limits: Limits, *, optimize: bool
) -> tuple[str, str | None]:
    """The source, and the name to give Lark as `start=` if the file can have no alias for it."""
    key = linked.key_of(start)
    rules: Rules = linked.needed_by(key)
    options = ["--rule", rules[key].name] * bool(start) + ["--optimize"] * optimize
    header = file_header(linked, "Lark's default parser, Earley", options)
    if optimize and not linked.root.dialect.reads_objects:
        header.append(
            f"This is the fused form. It is right for the start rule {rules[key].name} only: "
            "do not %import from it, or start at another rule."
        )
        rules = fuse(_without_recursion(rules, key), key)
    else:
        rules = _every_rule(linked, [key], header)
    warn_of_counts(rules, "Lark")
    text, names = lark_source(rules, key, limits, header)
    return text, names[key] if names[key] != "start" and "start" in names.values() else None


def lark_module(linked: Linked, limits: Limits) -> str:
    """Every usable rule, for `%import`."""
    header = file_header(linked, "Lark's default parser, Earley", [])
    rules = _every_rule(linked, [], header)
    if not rules:
        linked.needed_by(linked.key_of(None))  # This says why.
    warn_of_counts(rules, "Lark")
    return lark_source(rules, next(iter(rules)), limits, header).text


def _every_rule(linked: Linked, starts: list[str], header: list[str]) -> Rules:
    unusable = linked.unusable()
    for own in filter(unusable.__contains__, linked.own.values()):
        cause = next(iter(linked.problems(unusable[own]))).message
        header.append(f"Left out: {linked.rules[own].name}, because {cause}")
    usable = [*starts, *(own for own in linked.own.values() if own not in unusable)]
    return _core_as_terminals(reached_from(linked.rules, usable))


def warn_of_counts(rules: Rules, form: str) -> None:
    if names := [f"`{rule.name}`" for key, rule in rules.items() if counted_fields({key: rule})]:
        message = f"{form} cannot count, so it takes a counted field of any length in "
        warnings.warn(message + listing(names, "and"), GrammarWarning, stacklevel=3)


def regular_expression(
    rules: Rules, start: str, limits: Limits, groups: Mapping[str, str] = {}
) -> str:
    """`groups` has the name of a group for some rules."""
    for group in cycles(uses(rules)):
        for key in filter(groups.__contains__, group if len(group) > 1 else ()):
            message = f"`{rules[key].name}` can have no group: it recurses through other rules"
            raise GrammarError(message, rules[key].at)
    rules = _without_recursion(rules, start, groups)
    graph = uses(rules)
    for group in cycles(graph):
        cycle = [group[0]]
        while cycle.count(cycle[-1]) == 1:
            cycle.append(next(key for key in graph[cycle[-1]] if key in group))
        names = " -> ".join(rules[key].name for key in cycle[cycle.index(cycle[-1]) :])
        message = f"`{rules[start].name}` has no regular expression, because rules nest: {names}"
        raise GrammarError(message, rules[cycle[-1]].at)
    text, keys = capturing_pattern(rules, start, groups, limits)
    for name, count in Counter(groups[key] for key in keys).items():
        if count > 1:
            raise GrammarError(
                f"`{rules[start].name}` has {count} places for `{name}`, and a group's name can "
                "be used only once; name a rule around it, or use Parser.fields"
            )
    unmatched = sorted(set(groups.values()) - {groups[key] for key in keys})
    return f"(?:{text}{''.join(f'(?P<{name}>{NEVER})?' for name in unmatched)})"


def _without_recursion(rules: Rules, start: str, visible: Container[str] = ()) -> Rules:
    passes: list[Pass] = [
        partial(prune, start=start),
        partial(merge_classes, start=start, visible=visible),
        recursion_to_loops,
        partial(reached_from, starts=[start]),
    ]
    return chained(rules, passes)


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
