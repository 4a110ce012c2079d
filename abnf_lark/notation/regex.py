"""Rules to a pattern for the standard `re`, or for another flavor. All their escaping is here.

The escapes also survive Lark, which decodes `\\x`, `\\u` and `\\U` before `re` sees them: only
characters with no meaning in a pattern are written that way, and the backslash is in octal.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, assert_never

from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits, enforce
from abnf_lark.model.analysis import uses
from abnf_lark.model.characters import (
    ENCODABLE,
    END_OF_TEXT,
    LAST_CODE_POINT,
    complement,
    ignores_case,
    intersection,
    terminal_sets,
)
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import fold
from abnf_lark.notation.ebnf import ATOM, CHOICE, SEQUENCE

_FLAVOR_SPECIAL = frozenset("\\^$.*+?()[]{}|/")
_FLAVOR_SPECIAL_IN_CLASS = frozenset("\\^-[]/")
_FLAVOR_NAMED = {"\t": r"\t", "\n": r"\n", "\r": r"\r"}


class Flavor(NamedTuple):
    escape: Callable[[int], str]
    """For a value that is not printable ASCII."""
    named_group: str | None
    largest_count: int
    counts_multiply: bool = False
    """Whether the largest count is also the most for the product of counts inside each other."""
    backtracks: bool = False

    def terminal(self, part: Literal | CharacterSet) -> str:
        return "".join(map(self._class, terminal_sets(part)))

    def _class(self, ranges: Ranges) -> str:
        """No other tool's text has lone surrogates, so a class takes them or not, as is shorter."""
        taken, others = _without_surrogates(ranges), _without_surrogates(complement(ranges))
        if not taken or not others:
            return r"[\s\S]" if taken else r"[^\s\S]"
        if len(taken) == 1 and taken[0][0] == taken[0][1]:
            return self._spelt(taken[0][0], _FLAVOR_SPECIAL)
        is_wide = taken[-1][1] == LAST_CODE_POINT
        spans = (
            ("-" if high > low + 1 else "").join(
                self._spelt(v, _FLAVOR_SPECIAL_IN_CLASS) for v in sorted({low, high})
            )
            for low, high in (others if is_wide else taken)
        )
        return f"[{'^' if is_wide else ''}{''.join(spans)}]"

    def _spelt(self, value: int, special: frozenset[str]) -> str:
        char = chr(value)
        if " " <= char <= "~":
            return "\\" + char if char in special else char
        return _FLAVOR_NAMED.get(char) or self.escape(value)


def _without_surrogates(ranges: Ranges) -> Ranges:
    return intersection(ranges, ENCODABLE)


def _for_ecmascript(value: int) -> str:
    return f"\\u{value:04x}" if 0xFF < value <= 0xFFFF else _for_any_validator(value)


def _for_any_validator(value: int) -> str:
    """Past U+00FF it is the character itself, as JSON Schema's validators share no escape."""
    return f"\\x{value:02x}" if value <= 0xFF else chr(value)


def _for_postgresql(value: int) -> str:
    """Its `\\x` takes any number of digits."""
    return f"\\u{value:04x}" if value <= 0xFFFF else f"\\U{value:08x}"


FLAVORS = {
    "ecmascript": Flavor(_for_ecmascript, "?<{}>", 2**31 - 1, backtracks=True),
    "re2": Flavor(lambda value: f"\\x{{{value:x}}}", "?P<{}>", 1_000, counts_multiply=True),
    "postgresql": Flavor(_for_postgresql, None, 255),
}
FLAVOR_NAMES = ["python", *FLAVORS]
JSON_SCHEMA = FLAVORS["re2"]._replace(escape=_for_any_validator, backtracks=True)
"""What Python, JavaScript and RE2 all read alike."""


NEVER = r"[^\s\S]"

_SPECIAL = frozenset(".^$*+?{}[]()|/")
_SPECIAL_IN_CLASS = frozenset("^-[]&~|/")
_NAMED = {"\t": r"\t", "\n": r"\n", "\r": r"\r", "\\": r"\134"}
# What `re` can compile: its parser recurses on groups, and its counts are 32 bits wide.
_DEEPEST_GROUP = 200
_LARGEST_COUNT = 2**32 - 2


class _Pattern(NamedTuple):
    text: str
    binding: int
    depth: int = 0
    groups: tuple[str, ...] = ()
    """The rule that each capturing group stands for."""
    product: int = 1
    """The largest product of counts inside each other."""

    def bound(self, binding: int) -> "_Pattern":
        if self.binding >= binding:
            return self
        return self._replace(text=f"(?:{self.text})", binding=ATOM, depth=self.depth + 1)


def _escape(value: int, special: frozenset[str]) -> str:
    char = chr(value)
    if char in _NAMED:
        return _NAMED[char]
    if " " <= char <= "~":
        return "\\" + char if char in special else char
    if value <= 0xFF:
        return f"\\x{value:02x}"
    return f"\\u{value:04x}" if value <= 0xFFFF else f"\\U{value:08x}"


@lru_cache(1024)
def class_pattern(ranges: Ranges) -> str:
    if len(ranges) == 1 and ranges[0][0] == ranges[0][1]:
        return r"(?![\s\S])" if ranges[0][0] == END_OF_TEXT else _escape(ranges[0][0], _SPECIAL)
    # Tools that list a class's members take seconds over a wide one, and none over its negation.
    is_wide = sum(high - low for low, high in ranges) > LAST_CODE_POINT // 2
    if is_wide and not (ranges := complement(ranges)):
        return r"[\s\S]"
    ends = ([_escape(end, _SPECIAL_IN_CLASS) for end in sorted({*span})] for span in ranges)
    joints = ("-" if high > low + 1 else "" for low, high in ranges)
    spans = map(str.join, joints, ends)
    return f"[{'^' if is_wide else ''}{''.join(spans)}]"


def literal_pattern(literal: Literal) -> str:
    text = "".join(_escape(value, _SPECIAL) for value in literal.values)
    return f"(?ai:{text})" if ignores_case(literal) else text


def rule_patterns(rules: CoreRules, limits: Limits) -> dict[str, str]:
    """A pattern for each rule, given that none of them is recursive."""
    return {key: pattern.text for key, pattern in _patterns(rules, {}, limits, None).items()}


def capturing_pattern(
    rules: CoreRules, start: str, groups: Mapping[str, str], limits: Limits, flavor: Flavor | None
) -> tuple[str, tuple[str, ...]]:
    """One rule's pattern, and the key of each group in it. `groups` has their names."""
    pattern = _patterns(rules, groups, limits, flavor)[start]
    return pattern.text, pattern.groups


def _patterns(
    rules: CoreRules, groups: Mapping[str, str], limits: Limits, flavor: Flavor | None
) -> dict[str, _Pattern]:
    patterns: dict[str, _Pattern] = {}
    for (key,) in components(uses(rules)):
        pattern = fold(
            rules[key].body, lambda p, parts: _pattern(p, parts, patterns, limits, flavor)
        )
        if key in groups:
            if not (opening := flavor.named_group if flavor else "?P<{}>"):
                raise GrammarError("this flavor of regular expressions has no named groups")
            text = f"({opening.format(groups[key])}{pattern.text})"
            pattern = _Pattern(
                text, ATOM, pattern.depth + 1, (key, *pattern.groups), pattern.product
            )
        if pattern.depth > _DEEPEST_GROUP:
            message = f"`{rules[key].name}` needs groups nested more deeply than `re` can compile"
            raise GrammarError(message, rules[key].at)
        patterns[key] = pattern
    return patterns


def _pattern(
    part: Core,
    parts: list[_Pattern],
    known: Mapping[str, _Pattern],
    limits: Limits,
    flavor: Flavor | None,
) -> _Pattern:
    enforce(limits, "expansion", sum(len(inner.text) for inner in parts), "the regular expression")
    match part:
        case Reference(name):
            return known[name]
        case Literal(values):
            return _Pattern(
                flavor.terminal(part) if flavor else literal_pattern(part),
                ATOM if len(values) == 1 else SEQUENCE,
            )
        case CharacterSet(ranges):
            return _Pattern(flavor.terminal(part) if flavor else class_pattern(ranges), ATOM)
        case Alternation() if parts:
            return _joined(parts, "|", CHOICE)
        case Concatenation():
            return _joined([inner.bound(SEQUENCE) for inner in parts], "", SEQUENCE)
        case Repetition(_, least, most):
            atom = parts[0].bound(ATOM)
            return (
                _in_blocks(atom, least, most, flavor, limits)
                if flavor
                else _repeated(atom, least, most)
            )
        case Alternation():
            return _Pattern(NEVER, ATOM)
        case Permutation():
            raise GrammarError("elements that come in any order have no regex")
    assert_never(part)


def _joined(parts: list[_Pattern], separator: str, binding: int) -> _Pattern:
    depth = max((part.depth for part in parts), default=0)
    groups = tuple(key for part in parts for key in part.groups)
    product = max((part.product for part in parts), default=1)
    return _Pattern(separator.join(part.text for part in parts), binding, depth, groups, product)


def _repeated(atom: _Pattern, least: int, most: int | None) -> _Pattern:
    text, product = atom.text + quantifier(least, most), atom.product * (most or least or 1)
    return atom._replace(text=text, binding=SEQUENCE, product=product)


def _in_blocks(
    atom: _Pattern, least: int, most: int | None, flavor: Flavor, limits: Limits
) -> _Pattern:
    """A count that is too large for the flavor becomes several in a row."""
    size = flavor.largest_count // (atom.product if flavor.counts_multiply else 1)
    enforce(
        limits, "expansion", len(atom.text) * ((most or least) // size), "the regular expression"
    )
    blocks = []
    while (most or least) > size:
        blocks.append(_repeated(atom, min(least, size), size))
        least, most = max(least - size, 0), most and most - size
    return _joined([*blocks, _repeated(atom, least, most)], "", SEQUENCE)


def quantifier(least: int, most: int | None) -> str:
    if most is not None and most > _LARGEST_COUNT:
        most = None  # The difference needs an input of over four thousand million values.
    least = min(least, _LARGEST_COUNT)
    counts = str(least) if least == most else f"{least},{most or ''}"
    return {"0,": "*", "1,": "+", "0,1": "?"}.get(counts, f"{{{counts}}}")
