"""Cuts a grammar into the rules that can nest, for Earley, and regular stretches, for the lexer.

Each branch of the skeleton starts with a stretch of its own, and one follows each loop, even if
it is empty. The tokens then fit the skeleton in one way only, and Earley takes linear time.
"""

from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from abnf_lark.model.analysis import mentions, self_embedding, uses
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    Concatenation,
    Expression,
    Permutation,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
    without_option,
)
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Origin, Rule, Rules


class Skeleton(NamedTuple):
    rules: dict[str, Rule]
    """The same grammar, with a hidden rule around each stretch."""
    for_lark: dict[str, Rule]
    nesting: list[str]
    """The rules in which a rule can sit inside itself, other than as a loop."""


def flat_key(key: str) -> str:
    """The terminal for those matches of a rule in which nothing nests. They too are regular."""
    return f"{key}>flat"


def cut_skeleton(rules: Rules, start: str) -> Skeleton:
    nesting = set(reachable(self_embedding(rules), inverted(uses(rules)).__getitem__))
    stretches: dict[str, Rule] = {}

    def stretch(parts: list[Expression], owner: Rule) -> Reference:
        key = f">stretch{len(stretches)}"
        stretches[key] = Rule(owner.name, sequence(parts), Origin.DECLARED)
        return Reference(key)

    def branch(body: Expression, owner: Rule) -> Expression:
        cut: list[Expression] = []
        run: list[Expression] = [EMPTY]
        for part in body.items if isinstance(body, Concatenation) else [body]:
            if not mentions(part, nesting):
                run.append(part)
                continue
            cut += [stretch(run, owner)] if run else []
            cut.append(nested(part, owner))
            run = [EMPTY] if isinstance(part, Repetition | Permutation) else []
        return sequence([*cut, stretch(run, owner)] if run else cut)

    def nested(part: Expression, owner: Rule) -> Expression:
        match part:
            case Alternation(items):
                branches: list[Expression] = []
                for nests, run in groupby(items, lambda item: mentions(item, nesting)):
                    branches += (branch(item, owner) for item in (run if nests else [choice(run)]))
                return choice(branches)
            case Repetition(item, least, most):
                return repeat(branch(item, owner), least, most)
            case Permutation(items):
                return Permutation(tuple(member(item, owner) for item in items))
        return part

    def member(item: Expression, owner: Rule) -> Expression:
        """An optional member of a permutation stays visibly so, which keeps the search small."""
        filled = without_option(item)
        return branch(item, owner) if filled is item else repeat(branch(filled, owner), 0, 1)

    cut_rules = dict(rules)
    for_lark: dict[str, Rule] = {}
    for key, rule in rules.items():
        if key in nesting:
            cut = nested if isinstance(rule.body, Alternation) else branch
            cut_rules[key] = replace(rule, body=cut(rule.body, rule))
        if key in nesting or key == start:
            ways = [cut_rules[key].body] if key in nesting else []
            for_lark[key] = replace(rule, body=choice([Reference(flat_key(key)), *ways]))
            for_lark[flat_key(key)] = Rule(f"{rule.name}-flat", EMPTY, Origin.DECLARED)
    return Skeleton(
        cut_rules | stretches, for_lark | stretches, [key for key in rules if key in nesting]
    )
