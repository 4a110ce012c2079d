"""Gives exceptions and counted fields their meaning, once the rules that they use are linked."""

from dataclasses import replace
from typing import NamedTuple

from abnf_lark.automaton.regular import Languages, Table, TooManyStatesError
from abnf_lark.automaton.spelling import spelt_out
from abnf_lark.errors import Diagnostic, finding
from abnf_lark.model.analysis import (
    alphabet,
    holds,
    reached_from,
    recursive,
    self_embedding,
    shortest,
    shortest_lengths,
    uses,
)
from abnf_lark.model.characters import intersection, literal_sets, union
from abnf_lark.model.expressions import (
    NOTHING,
    CharacterSet,
    Counted,
    Expression,
    Literal,
    Prose,
    Ranges,
    Reference,
    children,
    choice,
    inlined,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.loops import recursion_to_loops
from abnf_lark.passes.prune import prune
from abnf_lark.read.prose import Difference, Times

_MOST_STATES = 2_000
_DIGITS: dict[int, Ranges] = {10: ((0x30, 0x39),), 16: ((0x30, 0x39), (0x41, 0x46), (0x61, 0x66))}
_ITEM, _EXCLUDED, _BOTH = ">item", ">excluded", ">both"


class Pending(NamedTuple):
    """A prose value whose names are linked. Until it is settled, its helper rule just uses them."""

    prose: Prose
    form: Difference | Times
    owner: str


class _UnusableError(Exception):
    pass


def settle(
    rules: dict[str, Rule], pending: dict[str, Pending], unusable: set[str]
) -> dict[str, Diagnostic]:
    """Fill in the helper of each form. Gives the errors, by the key of the rule that has them.

    `unusable` are the rules with loose ends. A form that reaches one is left to report that.
    """
    errors = {}
    for key in (key for group in components(uses(rules)) for key in group if key in pending):
        prose, form, owner = pending[key]
        below = reached_from(rules, [key])
        if not unusable.isdisjoint(below):
            continue
        made: dict[str, Expression]
        try:
            if key in recursive(below):
                raise _UnusableError("it uses itself")
            if holds(below, Prose):
                made = {key: prose}
            elif isinstance(form, Times):
                made = {key: _counted(form, below)}
            else:
                made = _exception(key, prose, form, below)
        except _UnusableError as error:
            message = f"<{prose.text}> cannot be used, because {error}"
            errors[owner], made = finding(prose.at, "error", "bad-form", message), {key: NOTHING}
        rules |= {new: replace(rules[key], body=body) for new, body in made.items()}
    leaves = {key: rules[key].body for key in pending if not children(rules[key].body)}
    leaves = {key: leaf for key, leaf in leaves.items() if not isinstance(leaf, Reference)}
    for key, rule in list(rules.items()):
        rules[key] = replace(rule, body=inlined(rule.body, leaves))
    for key in leaves:
        del rules[key]
    return errors


def _one_value(part: Expression, rules: Rules) -> CharacterSet | None:
    alone = {_ITEM: Rule("item", part, Origin.HELPER), **rules}
    body = merge_classes(prune(alone, _ITEM), _ITEM)[_ITEM].body
    if isinstance(body, Literal) and len(body.values) == 1:
        return CharacterSet(literal_sets(body)[0])
    return body if isinstance(body, CharacterSet) else None


def _counted(form: Times, rules: Rules) -> Counted:
    size = form.size.name
    if not (element := _one_value(form.item, rules)):
        raise _UnusableError("what it repeats is not a single value")
    inside = reached_from(rules, [size])
    values = alphabet(inside)
    if (
        union([intersection(values, _DIGITS[form.base])]) != values
        or holds(inside, Counted)
        or recursive(recursion_to_loops(inside))
    ):
        kind = "hexadecimal" if form.base == 16 else "decimal"
        raise _UnusableError(f"`{rules[size].name}` is not a plain run of {kind} digits")
    return Counted(element, size, form.base)


def _exception(key: str, prose: Prose, form: Difference, rules: Rules) -> dict[str, Expression]:
    if nesting := self_embedding(rules):
        raise _UnusableError(f"`{min(rules[each].name for each in nesting)}` nests")
    if holds(rules, Counted):
        raise _UnusableError("it uses a counted field")
    lengths = shortest_lengths(rules)
    is_long = any(shortest(part, lengths) > 1 for part in form.excluded)
    if form.is_informal and is_long and _one_value(form.item, rules):
        return {key: prose}  # `any CHAR except CRLF` is meant to leave something out, but what?
    # What is put back is added to the one side and taken off the other, so that it makes no nodes.
    excluded = choice(form.excluded)
    if form.included != NOTHING:
        table = _difference(excluded, form.included, rules)
        inner = spelt_out(f"{key}>inner", table)
        rules = {**rules, **{k: Rule("inner", body, Origin.HELPER) for k, body in inner.items()}}
        excluded = Reference(f"{key}>inner")
    return spelt_out(key, _difference(choice([form.item, form.included]), excluded, rules))


def _difference(item: Expression, excluded: Expression, rules: Rules) -> Table | None:
    sides = {_ITEM: item, _EXCLUDED: excluded, _BOTH: choice(map(Reference, (_ITEM, _EXCLUDED)))}
    helpers = {key: Rule("side", body, Origin.HELPER) for key, body in sides.items()}
    pruned = merge_classes(prune({**helpers, **rules}, _BOTH), _BOTH, sides)
    dead = dict.fromkeys(sides, Rule("side", NOTHING, Origin.HELPER))
    try:
        return Languages(dead | pruned, _MOST_STATES).difference(_ITEM, _EXCLUDED)
    except TooManyStatesError:
        raise _UnusableError(f"its automaton needs over {_MOST_STATES:,} states") from None
