"""Lets the machinery for characters run on RBNF's objects."""

from dataclasses import replace

from abnf_lark.model.expressions import (
    CharacterSet,
    Concatenation,
    Expression,
    Literal,
    Object,
    Permutation,
    repeat,
    sequence,
    walk,
)
from abnf_lark.model.rules import Rule, Rules, rewrite_rules

UNKNOWN_OBJECT = "\0"
_FIRST_CODE = 0x100
SKIPPED = "unknown object"
"""The name of the one object that stands for all those that a receiver skips."""


def object_names(rules: Rules) -> list[str]:
    parts = (part for rule in rules.values() for part in walk(rule.body))
    return list(dict.fromkeys(part.name for part in parts if isinstance(part, Object)))


def object_codes(rules: Rules, *others: str) -> dict[str, str]:
    """A character to stand for each object."""
    names = [*object_names(rules), *others]
    return {name: chr(code) for code, name in enumerate(names, _FIRST_CODE)}


def objects_as_characters(rules: Rules, codes: dict[str, str]) -> dict[str, Rule]:
    def encoded(part: Expression) -> Expression:
        if not isinstance(part, Object):
            return part
        return CharacterSet(((ord(codes[part.name]), ord(codes[part.name])),))

    return rewrite_rules(rules, encoded)


def in_any_order(rules: Rules) -> dict[str, Rule]:
    """RFC 5511 section 2.3.3: the elements of each concatenation may change places."""

    def permuted(part: Expression) -> Expression:
        return Permutation(part.items) if isinstance(part, Concatenation) and part.items else part

    return rewrite_rules(rules, permuted)


def skipping(rules: Rules, start: str, code: str) -> dict[str, Rule]:
    """Lets any number of one object stand before the first, and after each."""
    skipped = repeat(CharacterSet(((ord(code), ord(code)),)), 0, None)

    def followed(part: Expression) -> Expression:
        return sequence([part, skipped]) if isinstance(part, CharacterSet) else part

    result = rewrite_rules(rules, followed)
    return result | {start: replace(result[start], body=sequence([skipped, result[start].body]))}


def objects_as_text(rules: Rules, start: str) -> dict[str, Rule]:
    """As an exported file reads them: `<NAME>`, with white space before and after."""
    blanks = repeat(CharacterSet(((9, 10), (13, 13), (32, 32))), 0, None)

    def spelt(part: Expression) -> Expression:
        if not isinstance(part, Object):
            return part
        return sequence([Literal(tuple(map(ord, f"<{part.name}>"))), blanks])

    result = rewrite_rules(rules, spelt)
    return result | {start: replace(result[start], body=sequence([blanks, result[start].body]))}
