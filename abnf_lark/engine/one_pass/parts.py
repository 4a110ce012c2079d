"""Unfolds the rules one level at a time, so that a large grammar costs nothing in advance.

A set of values is an `int`, with a bit for each.
"""

import math
import sys
from bisect import bisect
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import NamedTuple, assert_never

from abnf_lark.automata.dfa import Value
from abnf_lark.engine.reasons import GaveUpError, Reason
from abnf_lark.limits import Limits
from abnf_lark.lower.bounds import Run, run_of
from abnf_lark.model.algebra import EMPTY, repeat
from abnf_lark.model.analysis import terminals_of
from abnf_lark.model.characters import terminal_sets
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRules

INVALID, REPORTED = 1, 2
"""The flags of a path through a rule that strict mode lacks, and through one that is a defect."""
DEEPEST = 100
_OCTETS = 0x100


class Part:
    """An expression, or else one of the values in `reads`."""

    __slots__ = ("expression", "reads")

    def __init__(self, expression: Core = EMPTY, reads: int = 0) -> None:
        self.expression, self.reads = expression, reads


class Unfolded(NamedTuple):
    """What a part is made of."""

    choices: list[tuple[Part, Part | None]]
    """By preference. Each is a part, and perhaps another that follows it."""
    is_optional: bool = False
    """If so, no choice may be empty, and the empty match comes after them."""
    key: str = ""
    """That of the rule, for a reference."""


class Parts:
    def __init__(
        self,
        rules: CoreRules,
        flags: Mapping[str, int],
        limits: Limits,
        large: float = math.inf,
        *,
        is_tight: bool = False,
    ) -> None:
        """A path through a rule gets that rule's `flags`.

        A `large` bound is dropped, so that more matches, or else made tight, so that less does.
        """
        self._rules, self.flags, self.limits = rules, flags, limits
        self._large, self._is_tight = large, is_tight
        self.runs: list[Run] = []
        """Those that could reach a large bound that was unfolded."""
        # Each part on a stack may stand for a chain of so many rules.
        self._deepest = min(DEEPEST, limits.depth // DEEPEST)
        self._known: dict[str | int, Part] = {}
        """By the key of a rule, or else by the identity of the expression."""

    def named(self, key: str) -> Part:
        return self._known.get(key) or self._known.setdefault(key, Part(Reference(key)))

    def check_depth(self, depth: int) -> None:
        if depth > self._deepest:
            raise GaveUpError(Reason.TOO_DEEP)

    def unfolded(self, part: Part) -> Unfolded:
        match expression := part.expression:
            case Reference():
                body = self.part_for(self._rules[expression.name].body)
                return Unfolded([(body, None)], key=expression.name)
            case CharacterSet():
                return Unfolded([(self._reading(expression.ranges), None)])
            case Literal():
                first, *others = expression.values
                (ranges,) = terminal_sets(Literal((first,), expression.fold))
                rest = Part(Literal(tuple(others), expression.fold)) if others else None
                return Unfolded([(self._reading(ranges), rest)])
            case Alternation():
                return Unfolded([(self.part_for(item), None) for item in expression.items])
            case Concatenation():
                if not (items := expression.items):
                    return Unfolded([], is_optional=True)
                rest = Part(Concatenation(items[1:])) if items[1:] else None
                return Unfolded([(self.part_for(items[0]), rest)])
            case Counted() | Permutation():
                raise GaveUpError(Reason.COUNTED_OR_ANY_ORDER)
            case Repetition(item, least, most):
                if most and most - least >= self._large:
                    if (run := run_of(item, most - least, self._rules)) not in self.runs:
                        self.runs.append(run)
                    most = least + 1 if self._is_tight else None
                    return Unfolded([(Part(Repetition(item, least, most)), None)])
                rest = part
                if least or most:
                    rest = Part(repeat(item, max(least - 1, 0), most and most - 1))
                # A loop takes the iterations that it owes, and past them no empty one.
                return Unfolded([(self.part_for(item), None if most == 1 else rest)], not least)
        assert_never(expression)

    def bit_of(self, value: Value) -> int:
        """Each octet has its own. Past those, values that no rule tells apart share one."""
        code = value if isinstance(value, int) else ord(value)
        return 1 << (code if code < _OCTETS else _OCTETS + bisect(self._high_bounds, code))

    @property
    def end(self) -> int:
        """The bit of a value that no rule reads and no input has."""
        return 2 * self.bit_of(sys.maxsize)

    @cached_property
    def _high_bounds(self) -> list[int]:
        spans = (span for ranges in terminals_of(self._rules) for span in ranges)
        return sorted({end for low, high in spans for end in (low, high + 1) if end > _OCTETS})

    def part_for(self, expression: Core) -> Part:
        if type(expression) is Reference:
            return self.named(expression.name)
        key = id(expression)
        return self._known.get(key) or self._known.setdefault(key, Part(expression))

    def _reading(self, ranges: Ranges) -> Part:
        return Part(reads=sum(2 * self.bit_of(high) - self.bit_of(low) for low, high in ranges))


def values_like(value: Value, values: int) -> tuple[Value, ...]:
    """The octets in a set, or, for a character, those of ASCII."""
    return _members(values, isinstance(value, int))


@lru_cache(1024)
def _members(values: int, as_octets: bool) -> tuple[Value, ...]:
    codes = [code for code in range(_OCTETS if as_octets else 0x80) if values >> code & 1]
    return tuple(codes if as_octets else map(chr, codes))
