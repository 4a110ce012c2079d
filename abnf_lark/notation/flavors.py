"""The dialects of regular expressions, other than Python's. All their escaping is here."""

from collections.abc import Callable
from typing import NamedTuple

from abnf_lark.model.characters import (
    ENCODABLE,
    LAST_CODE_POINT,
    complement,
    intersection,
    terminal_sets,
)
from abnf_lark.model.expressions import CharacterSet, Literal, Ranges

_SPECIAL = frozenset("\\^$.*+?()[]{}|/")
_SPECIAL_IN_CLASS = frozenset("\\^-[]/")
_NAMED = {"\t": r"\t", "\n": r"\n", "\r": r"\r"}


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
            return self._spelt(taken[0][0], _SPECIAL)
        is_wide = taken[-1][1] == LAST_CODE_POINT
        spans = (
            ("-" if high > low + 1 else "").join(
                self._spelt(v, _SPECIAL_IN_CLASS) for v in sorted({low, high})
            )
            for low, high in (others if is_wide else taken)
        )
        return f"[{'^' if is_wide else ''}{''.join(spans)}]"

    def _spelt(self, value: int, special: frozenset[str]) -> str:
        char = chr(value)
        if " " <= char <= "~":
            return "\\" + char if char in special else char
        return _NAMED.get(char) or self.escape(value)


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
