"""The right-hand side of a rule: one small class per construct, and the simplest form of each.

Positions and spellings are carried for messages and printers; equality ignores them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeAlias, TypeVar, overload

from abnf_lark.errors import NOWHERE, Position

T = TypeVar("T")
Part_co = TypeVar("Part_co", covariant=True)
Ranges = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class _Placed:
    at: Position = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True, slots=True)
class Compound(_Placed, Generic[Part_co]):
    items: tuple[Part_co, ...]
    grouped: bool = field(default=False, compare=False, repr=False, kw_only=True)


class Alternation(Compound[Part_co]):
    """One of the items; an earlier one is preferred."""

    __slots__ = ()


class Concatenation(Compound[Part_co]):
    """Each item in turn."""

    __slots__ = ()


class Permutation(Compound[Part_co]):
    """Each item once, in any order."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Repetition(_Placed, Generic[Part_co]):
    item: Part_co
    min: int
    max: int | None


class HttpList(Repetition["Expression"]):
    """`n#m item`: a repetition with commas between the iterations."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Counted(Repetition["CharacterSet"]):
    """`*item`, with as many iterations as the latest match of the rule `size` says.

    Linking makes it. A back end that cannot count takes it for the plain repetition.
    """

    size: str
    base: int


@dataclass(frozen=True, slots=True)
class Reference(_Placed):
    """A name as written; once linked, the key of a rule."""

    name: str


@dataclass(frozen=True, slots=True)
class Literal(_Placed):
    """A fixed run of values. `fold` lets ASCII letters match in either case."""

    values: tuple[int, ...]
    fold: bool = False
    spelling: str = field(default="", compare=False, repr=False)


class Word(NamedTuple):
    """What a rejection calls something that it expects."""

    text: str
    values: Ranges = ()
    """What it stands for, if that is one value."""
    is_name: bool = False


@dataclass(frozen=True, slots=True)
class CharacterSet(_Placed):
    """One value out of sorted, disjoint, inclusive ranges."""

    ranges: Ranges
    spelling: str = field(default="", compare=False, repr=False)
    words: tuple[Word, ...] = field(default=(), compare=False, repr=False)
    """How a rejection names the set, where the grammar had better words than its ranges."""


@dataclass(frozen=True, slots=True)
class Prose(_Placed):
    text: str


@dataclass(frozen=True, slots=True)
class Object(_Placed):
    """An RBNF terminal."""

    name: str


_Composite: TypeAlias = Alternation[T] | Concatenation[T] | Permutation[T] | Repetition[T]
Core: TypeAlias = _Composite["Core"] | Reference | Literal | CharacterSet
"""What lowering leaves, and all that a back end sees."""
Expression: TypeAlias = (
    _Composite["Expression"] | Reference | Literal | CharacterSet | Prose | Object
)
"""Both unions are closed. A `match` that gives each construct a meaning ends in `assert_never`."""
E = TypeVar("E", Core, Expression)


EMPTY: Core = Concatenation(())
NOTHING: Core = Alternation(())


def alternatives(expression: E) -> tuple[E, ...]:
    return expression.items if isinstance(expression, Alternation) else (expression,)


def elements(expression: E) -> tuple[E, ...]:
    return expression.items if isinstance(expression, Concatenation) else (expression,)


@overload
def choice(items: Iterable[Core]) -> Core: ...
@overload
def choice(items: Iterable[Expression]) -> Expression: ...
def choice(items: Iterable[Expression]) -> Expression:
    """A flat alternation; `NOTHING` drops out."""
    flat = tuple(part for item in items for part in alternatives(item))
    return flat[0] if len(flat) == 1 else Alternation(flat)


@overload
def sequence(items: Iterable[Core]) -> Core: ...
@overload
def sequence(items: Iterable[Expression]) -> Expression: ...
def sequence(items: Iterable[Expression]) -> Expression:
    """A flat concatenation; `EMPTY` drops out, and `NOTHING` takes over."""
    flat: list[Expression] = []
    for item in items:
        if item == NOTHING:
            return NOTHING
        flat += item.items if isinstance(item, Concatenation) else [item]
    return flat[0] if len(flat) == 1 else Concatenation(tuple(flat))


def repeat(item: E, least: int, most: int | None) -> E:
    """A repetition, or something simpler with the same language and the same trees."""
    if most == 0 or item == EMPTY:
        return EMPTY
    if item == NOTHING:
        return NOTHING if least else EMPTY
    return item if least == most == 1 else Repetition(item, least, most)


def without_option(expression: Core) -> Core:
    """`x` for `[x]`, and `1*x` for `*x`."""
    if not isinstance(expression, Repetition) or expression.min > 1:
        return expression
    inner = without_option(expression.item)
    if expression.min and inner is expression.item:
        return expression
    return repeat(inner, 1, expression.max)
