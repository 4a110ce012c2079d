"""Rules to a pattern for the standard `re`. All regex escaping is here.

The escapes also survive Lark, which decodes `\\x`, `\\u` and `\\U` before `re` sees them: only
characters with no meaning in a pattern are written that way, and the backslash is in octal.
"""

from collections.abc import Mapping
from typing import NamedTuple, assert_never

from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits, enforce
from abnf_lark.model.analysis import uses
from abnf_lark.model.characters import is_letter
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    fold,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import Rules

NEVER = r"[^\s\S]"

_SPECIAL = frozenset(".^$*+?{}[]()|/")
_SPECIAL_IN_CLASS = frozenset("^-[]&~|/")
_NAMED = {"\t": r"\t", "\n": r"\n", "\r": r"\r", "\\": r"\134"}
# What `re` can compile: its parser recurses on groups, and its counts are 32 bits wide.
_DEEPEST_GROUP = 200
_LARGEST_COUNT = 2**32 - 2

_CHOICE, _SEQUENCE, _ATOM = range(3)


class _Pattern(NamedTuple):
    text: str
    binding: int
    depth: int = 0

    def bound(self, binding: int) -> "_Pattern":
        if self.binding >= binding:
            return self
        return _Pattern(f"(?:{self.text})", _ATOM, self.depth + 1)


def _escape(value: int, special: frozenset[str]) -> str:
    char = chr(value)
    if char in _NAMED:
        return _NAMED[char]
    if " " <= char <= "~":
        return "\\" + char if char in special else char
    if value <= 0xFF:
        return f"\\x{value:02x}"
    return f"\\u{value:04x}" if value <= 0xFFFF else f"\\U{value:08x}"


def class_pattern(ranges: Ranges) -> str:
    if len(ranges) == 1 and ranges[0][0] == ranges[0][1]:
        return _escape(ranges[0][0], _SPECIAL)
    spans = (
        ("-" if high > low + 1 else "").join(
            _escape(end, _SPECIAL_IN_CLASS) for end in sorted({low, high})
        )
        for low, high in ranges
    )
    return f"[{''.join(spans)}]"


def literal_pattern(literal: Literal) -> str:
    text = "".join(_escape(value, _SPECIAL) for value in literal.values)
    return f"(?ai:{text})" if literal.fold and any(map(is_letter, literal.values)) else text


def rule_patterns(rules: Rules, limits: Limits) -> dict[str, str]:
    """A pattern for each rule, given that none of them is recursive."""
    patterns: dict[str, _Pattern] = {}
    for (key,) in components(uses(rules)):
        patterns[key] = fold(rules[key].body, lambda p, parts: _pattern(p, parts, patterns, limits))
        if patterns[key].depth > _DEEPEST_GROUP:
            message = f"`{rules[key].name}` needs groups nested more deeply than `re` can compile"
            raise GrammarError(message, rules[key].at)
    return {key: pattern.text for key, pattern in patterns.items()}


def _pattern(
    part: Expression, parts: list[_Pattern], known: Mapping[str, _Pattern], limits: Limits
) -> _Pattern:
    enforce(limits, "expansion", sum(len(inner.text) for inner in parts), "the regular expression")
    match part:
        case Reference(name):
            return known[name]
        case Literal(values):
            return _Pattern(literal_pattern(part), _ATOM if len(values) == 1 else _SEQUENCE)
        case CharacterSet(ranges):
            return _Pattern(class_pattern(ranges), _ATOM)
        case Alternation() if parts:
            return _joined(parts, "|", _CHOICE)
        case Concatenation():
            return _joined([inner.bound(_SEQUENCE) for inner in parts], "", _SEQUENCE)
        case Repetition(_, least, most):
            return _repeated(parts[0].bound(_ATOM), least, most)
        case Alternation() | Prose():
            return _Pattern(NEVER, _ATOM)
        case Object() | Permutation():
            raise GrammarError("an RBNF rule matches objects, not text, so it has no regex")
    assert_never(part)


def _joined(parts: list[_Pattern], separator: str, binding: int) -> _Pattern:
    depth = max((part.depth for part in parts), default=0)
    return _Pattern(separator.join(part.text for part in parts), binding, depth)


def _repeated(atom: _Pattern, least: int, most: int | None) -> _Pattern:
    if most is not None and most > _LARGEST_COUNT:
        most = None  # The difference needs an input of over four thousand million values.
    least = min(least, _LARGEST_COUNT)
    counts = str(least) if least == most else f"{least},{most or ''}"
    quantifier = {"0,": "*", "1,": "+", "0,1": "?"}.get(counts, f"{{{counts}}}")
    return _Pattern(atom.text + quantifier, _SEQUENCE, atom.depth)
