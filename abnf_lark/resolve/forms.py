"""Gives exceptions, counted fields and implied white space their meaning, once rules are linked."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from abnf_lark.automata.regular import Languages, Table, TooManyStatesError, spelt_out
from abnf_lark.errors import NOWHERE, Diagnostic, finding
from abnf_lark.lower import lower
from abnf_lark.lower.recursion import recursion_to_loops
from abnf_lark.model.analysis import (
    holds,
    reached_from,
    recursive,
    self_embedding,
    shortest,
    shortest_lengths,
    solve,
    uses,
    values_of,
    without_faults,
)
from abnf_lark.model.characters import is_subset, terminal_sets
from abnf_lark.model.expressions import (
    NOTHING,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Prose,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import LinkedRule, LinkedRules, Rule, helper, helper_key
from abnf_lark.model.traversal import children, inlined, is_loop, rewrite
from abnf_lark.read.prose import Difference, Times

_MOST_STATES = 20_000
_DIGITS: dict[int, Ranges] = {10: ((0x30, 0x39),), 16: ((0x30, 0x39), (0x41, 0x46), (0x61, 0x66))}
_ITEM, _EXCLUDED = helper_key("item"), helper_key("excluded")


class Pending(NamedTuple):
    """A prose value whose names are linked. Until it is settled, its helper rule just uses them."""

    prose: Prose
    form: Difference | Times
    owner: str


class _UnusableError(Exception):
    pass


def settle(
    rules: dict[str, LinkedRule], pending: dict[str, Pending], unusable: set[str]
) -> dict[str, Diagnostic]:
    """Fill in the helper of each form. Gives the errors, by the key of the rule that has them.

    `unusable` have unresolved references. A form that reaches one is left to report that.
    """
    errors = {}
    for key in (key for group in components(uses(rules)) for key in group if key in pending):
        prose, form, owner = pending[key]
        below = reached_from(without_faults(reached_from(rules, [key])), [key])
        if not unusable.isdisjoint(below):
            continue
        made: Mapping[str, Expression]
        try:
            if key in recursive(below):
                raise _UnusableError("it uses itself")
            if holds(below, Prose) and not (isinstance(form, Difference) and form.spares_nodes):
                made = {key: prose}
            elif isinstance(form, Times):
                made = {key: _counted(form, below)}
            else:
                made = _exception(key, prose, form, below)
        except _UnusableError as error:
            message = f"<{prose.text}> cannot be used, because {error}"
            errors[owner], made = finding(prose.at, "error", "bad-form", message), {key: NOTHING}
        rules |= {new: replace(rules[key], body=body) for new, body in made.items()}
    bodies = {key: rules[key].body for key in pending}
    leaves = {key: body for key, body in bodies.items() if _is_one_element(body)}
    for key, rule in list(rules.items()):
        rules[key] = rule.with_body(inlined(rule.body, leaves))
    for key in leaves:
        del rules[key]
    return errors


def _is_one_element(body: Expression) -> bool:
    return isinstance(body, Counted) or not (children(body) or isinstance(body, Reference))


def _one_value(part: Expression, rules: LinkedRules) -> CharacterSet | None:
    body = lower({_ITEM: Rule("item", part), **rules}, _ITEM).merged()[_ITEM].body
    if isinstance(body, Literal) and len(body.values) == 1:
        return CharacterSet(terminal_sets(body)[0])
    return body if isinstance(body, CharacterSet) else None


def _counted(form: Times, rules: LinkedRules) -> Counted:
    size = form.size.name
    if not (element := _one_value(form.item, rules)):
        raise _UnusableError("what it repeats is not a single value")
    inside = reached_from(rules, [size])
    if (
        not is_subset(values_of(inside), _DIGITS[form.base])
        or holds(inside, Counted)
        or recursive(recursion_to_loops(lower(inside, size, as_written=True).rules))
    ):
        kind = "hexadecimal" if form.base == 16 else "decimal"
        raise _UnusableError(f"`{rules[size].name}` is not a plain run of {kind} digits")
    return Counted(replace(element, at=NOWHERE), 0, None, size, form.base)


def _exception(
    key: str, prose: Prose, form: Difference, rules: LinkedRules
) -> Mapping[str, Expression]:
    if form.spares_nodes and not _languages(form.item, choice(form.excluded), rules).may_overlap(
        _ITEM, _EXCLUDED
    ):
        return {key: form.item}
    if nesting := self_embedding(rules):
        raise _UnusableError(f"`{min(rules[each].name for each in nesting)}` nests")
    if holds(rules, Counted):
        raise _UnusableError("it uses a counted field")
    lengths = shortest_lengths(rules)
    is_long = any(shortest(part, lengths) > 1 for part in form.excluded)
    is_listed = form.is_informal or any(
        isinstance(part, Concatenation) and not part.grouped for part in form.excluded
    )
    if is_listed and is_long and _one_value(form.item, rules):
        return {key: prose}  # `any CHAR except CRLF` is meant to leave something out, but what?
    # What is put back is added to the one side and taken off the other, so that it makes no nodes.
    excluded = choice(form.excluded)
    if form.included != NOTHING:
        table = _difference(excluded, form.included, rules)
        inner = spelt_out(helper_key(key, "inner"), table)
        rules = {**rules, **{k: helper(body) for k, body in inner.items()}}
        excluded = Reference(helper_key(key, "inner"))
    return spelt_out(key, _difference(choice([form.item, form.included]), excluded, rules))


def _languages(item: Expression, excluded: Expression, rules: LinkedRules) -> Languages:
    sides = {_ITEM: Rule("side", item), _EXCLUDED: Rule("side", excluded)}
    return Languages(lower({**sides, **rules}, *sides).merged(sides), _MOST_STATES)


def _difference(item: Expression, excluded: Expression, rules: LinkedRules) -> Table | None:
    try:
        return _languages(item, excluded, rules).minimal_dfa(_ITEM, _EXCLUDED)
    except TooManyStatesError:
        raise _UnusableError(f"its automaton needs over {_MOST_STATES:,} states") from None


# The notation's own terms. No white space is implied inside one.
_WORDS = ("token", "atom", "word", "quoted-string", "domain-literal", "comment")
_SEPARATORS = frozenset(b"()<>@,;:/[]?={}")
_FOLD = repeat(Literal((13, 10)), 0, 1)
_GAP = repeat(sequence([_FOLD, CharacterSet(((9, 9), (32, 32)))]), 0, None)


def with_implied_white_space(rules: LinkedRules, keys: Iterable[str]) -> dict[str, LinkedRule]:
    """The rules of `keys`, with optional white space beside separators and between words."""
    words = {key for key, rule in rules.items() if rule.name.lower() in _WORDS}
    lexical = reached_from(rules, words)

    def has_word_at(edge: int, part: Expression, known: Mapping[str, bool]) -> bool:
        """Whether it can start, or end, with a word, a number or a keyword."""
        match part:
            case Reference(key):
                return key in words or (key not in lexical and known[key])
            case Literal(values):
                return len(values) > 1 and chr(values[edge]).isalpha()
            case Repetition(Reference(key)) if rules[key].name.upper() == "DIGIT":
                return True
            case Concatenation(items):
                for item in items if edge == 0 else reversed(items):
                    if (found := has_word_at(edge, item, known)) or shortest(item, lengths):
                        return found
                return False
        return any(has_word_at(edge, item, known) for item in children(part))

    lengths = shortest_lengths(rules)
    starts, ends = (solve(rules, False, partial(has_word_at, edge)) for edge in (0, -1))

    def are_words(left: Expression, right: Expression) -> bool:
        return has_word_at(-1, left, ends) and has_word_at(0, right, starts)

    def is_separator(part: Expression, edge: int) -> bool:
        return isinstance(part, Literal) and bool(part.values) and part.values[edge] in _SEPARATORS

    def spaced(part: Expression) -> Expression:
        if is_loop(part) and are_words(part.item, part.item):
            return replace(part, item=sequence([part.item, _GAP]))
        if not isinstance(part, Concatenation):
            return part
        items: list[Expression] = []
        for index, item in enumerate(part.items):
            before = Concatenation(part.items[:index])
            if is_separator(item, 0) or are_words(before, item):
                items += [] if items[-1:] == [_GAP] else [_GAP]
            items += [item, _GAP] if is_separator(item, -1) else [item]
        return Concatenation(tuple(items), at=part.at)

    changed = (key for key in keys if key not in lexical)
    return {key: replace(rules[key], body=rewrite(rules[key].body, spaced)) for key in changed}
