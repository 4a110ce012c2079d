"""Lets the machinery for characters run on RBNF's objects."""

from abnf_lark.model.expressions import (
    CharacterSet,
    Concatenation,
    Expression,
    Object,
    Permutation,
    walk,
)
from abnf_lark.model.rules import Rule, Rules, rewrite_rules

UNKNOWN_OBJECT = "\0"
_FIRST_CODE = 0x100


def object_codes(rules: Rules) -> dict[str, str]:
    """A character to stand for each object."""
    parts = (part for rule in rules.values() for part in walk(rule.body))
    names = dict.fromkeys(part.name for part in parts if isinstance(part, Object))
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
