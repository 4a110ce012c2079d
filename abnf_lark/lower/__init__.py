"""Lowering: the one step from linked rules to the core rules that every back end starts from.

RBNF's objects become terminal values here, so that one machinery serves both dialects.
"""

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import assert_never

from abnf_lark.model.analysis import reached_from, shortest_lengths, uses
from abnf_lark.model.characters import (
    CRLF,
    ENCODABLE,
    intersection,
    terminal_sets,
    union,
    words_for,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    Word,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules, LinkedRules, rewrite_rules
from abnf_lark.model.traversal import fold, rewrite, with_children

_BLANKS: Core = Repetition(CharacterSet(((9, 10), (13, 13), (32, 32))), 0, None)


@dataclass(frozen=True, eq=False)
class Alphabet:
    values: Ranges | None = None
    """The values that an input can have, unless that is any."""
    objects: Mapping[str, Core] = field(default_factory=dict)
    """What stands for each RBNF object."""
    margin: Core = EMPTY
    """What an input may begin with, before the start rule."""

    def clipped(self, terminal: Expression) -> Expression:
        """A terminal, as far as an input can match it."""
        if not self.values or not isinstance(terminal, Literal | CharacterSet):
            return terminal
        sets = [intersection(ranges, self.values) for ranges in terminal_sets(terminal)]
        if not all(sets):
            return NOTHING
        return terminal if isinstance(terminal, Literal) else replace(terminal, ranges=sets[0])


CODE_POINTS = Alphabet()
OCTETS = Alphabet(((0, 0xFF),))
SCALAR_VALUES = Alphabet(ENCODABLE)


def object_literal(name: str) -> Literal:
    return Literal(tuple(map(ord, f"<{name}>")))


def written_objects(names: Iterable[str]) -> Alphabet:
    """Objects as an exported file reads them: `<NAME>`, with white space before and after."""
    objects = {name: sequence([object_literal(name), _BLANKS]) for name in names}
    return Alphabet(objects=objects, margin=_BLANKS if objects else EMPTY)


def merge_classes(rules: CoreRules, visible: Container[str]) -> dict[str, CoreRule]:
    """Only neighbours merge, and only hidden rules are inlined, so no tree changes."""
    inlined: dict[str, Core] = {}

    def merged(part: Core) -> Core:
        if isinstance(part, Reference):
            return inlined.get(part.name, part)
        if not isinstance(part, Alternation):
            return part
        items: list[Core] = []
        for is_single, group in groupby(part.items, lambda item: _as_class(item) is not None):
            run = list(group)
            items += [_joined([s for item in run if (s := _as_class(item))])] if is_single else run
        return choice(items)

    result = dict(rules)
    for group in components(uses(rules)):
        for key in group:
            rule = result[key] = rules[key].with_body(rewrite(rules[key].body, merged))
            if key not in visible and (single := _as_class(rule.body)):
                # By custom a name in capitals is a basic one, which users know: DIGIT, SP.
                name = Word(rule.name, single.ranges, is_name=True)
                inlined[key] = replace(single, words=(name,)) if rule.name.isupper() else single
            elif key not in visible and _is_line_end(rule.body):
                inlined[key], result[key] = CRLF, rule.with_body(CRLF)
    return result


def _is_line_end(body: Core) -> bool:
    """As one literal, it is called CRLF in a rejection."""
    return body == Concatenation((CharacterSet(((0x0D, 0x0D),)), CharacterSet(((0x0A, 0x0A),))))


def _as_class(expression: Core) -> CharacterSet | None:
    if isinstance(expression, Literal) and len(expression.values) == 1:
        return CharacterSet(terminal_sets(expression)[0], words=words_for(expression))
    return expression if isinstance(expression, CharacterSet) else None


def _joined(sets: list[CharacterSet]) -> CharacterSet:
    words = dict.fromkeys(word for single in sets for word in words_for(single))
    return CharacterSet(union(single.ranges for single in sets), words=tuple(words))


@dataclass(frozen=True)
class CoreGrammar:
    """Rules over the values of an alphabet. Each path through them can be completed."""

    rules: CoreRules
    """Every rule and alternative that can match, as it was written."""
    roots: tuple[str, ...]

    @property
    def start(self) -> str:
        return self.roots[0]

    def merged(self, visible: Container[str] = ()) -> dict[str, CoreRule]:
        """The rules with each choice of characters as one class. `visible` ones stay rules."""
        return reached_from(merge_classes(self.rules, visible), self.roots)


def lower(
    rules: LinkedRules,
    *roots: str,
    alphabet: Alphabet = CODE_POINTS,
    any_order: bool = False,
    as_written: bool = False,
) -> CoreGrammar:
    """The rules that the roots need, with no prose, no objects and nothing that cannot match.

    With `any_order`, the elements of a concatenation may change places (RFC 5511 section 2.3.3).
    `as_written` is for a file that people read: it keeps what cannot match, and every group.
    """
    if alphabet.values:
        rules = rewrite_rules(rules, alphabet.clipped)
    dead = {key for key, length in shortest_lengths(rules).items() if length == math.inf}

    def lowered(part: Expression, inner: list[Core]) -> Core:
        match part:
            case Prose():
                return Alternation((), at=part.at)
            case Object(name):
                return replace(alphabet.objects[name], at=part.at)
            case Reference(name) if name in dead and not as_written:
                return NOTHING
            case Reference() | Literal() | CharacterSet():
                return part
            case _ if as_written:
                return with_children(part, inner)
            case Concatenation() if not any_order or not inner:
                return sequence(inner)
            case Concatenation() | Permutation():
                return NOTHING if NOTHING in inner else Permutation(tuple(inner))
            case Alternation():
                return choice(inner)
            case Counted():
                return NOTHING if NOTHING in inner else part
            case Repetition(_, least, most):
                return repeat(inner[0], least, most)
        assert_never(part)

    core = {key: rule.with_body(fold(rule.body, lowered)) for key, rule in rules.items()}
    if alphabet.margin != EMPTY:
        core[roots[0]] = core[roots[0]].with_body(sequence([alphabet.margin, core[roots[0]].body]))
    return CoreGrammar(reached_from(core, roots), roots)
