"""The right-hand side of a rule: one small class per construct.

Positions and spellings are carried for messages and printers; equality ignores them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias, TypeVar, assert_never

from abnf_lark.errors import NOWHERE, Position

T = TypeVar("T")
Ranges = tuple[tuple[int, int], ...]


@dataclass(frozen=True, slots=True)
class _Placed:
    at: Position = field(default=NOWHERE, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True, slots=True)
class _Items(_Placed):
    items: "tuple[Expression, ...]"
    grouped: bool = field(default=False, compare=False, repr=False, kw_only=True)


class Alternation(_Items):
    """One of the items; an earlier one is preferred."""

    __slots__ = ()


class Concatenation(_Items):
    """Each item in turn."""

    __slots__ = ()


class Permutation(_Items):
    """Each item once, in any order."""

    __slots__ = ()


@dataclass(frozen=True, slots=True)
class Repetition(_Placed):
    item: "Expression"
    min: int
    max: int | None


class HttpList(Repetition):
    """`n#m item`: a repetition with commas between the rounds."""

    __slots__ = ()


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


@dataclass(frozen=True, slots=True)
class CharacterSet(_Placed):
    """One value out of sorted, disjoint, inclusive ranges."""

    ranges: Ranges
    spelling: str = field(default="", compare=False, repr=False)
    words: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """How a rejection names the set, where the grammar had better words than its ranges."""


@dataclass(frozen=True, slots=True)
class Prose(_Placed):
    text: str


@dataclass(frozen=True, slots=True)
class Counted(_Placed):
    """As many of one value as the latest match of the rule `size` says. Made by linking."""

    element: CharacterSet
    size: str
    base: int


@dataclass(frozen=True, slots=True)
class Object(_Placed):
    """An RBNF terminal."""

    name: str


Compound: TypeAlias = Alternation | Concatenation | Permutation
Expression: TypeAlias = (
    Compound | Repetition | Reference | Literal | CharacterSet | Prose | Counted | Object
)
"""A closed union. A `match` that gives each construct a meaning ends in `assert_never`."""

EMPTY = Concatenation(())
NOTHING = Alternation(())
_LEAVES = (Reference, Literal, CharacterSet, Prose, Counted, Object)


def children(expression: Expression) -> tuple[Expression, ...]:
    if isinstance(expression, _Items):
        return expression.items
    if isinstance(expression, Repetition):
        return (expression.item,)
    if isinstance(expression, _LEAVES):
        return ()
    assert_never(expression)


def with_children(expression: Expression, parts: Sequence[Expression]) -> Expression:
    if all(new is old for new, old in zip(parts, children(expression), strict=True)):
        return expression
    if isinstance(expression, Repetition):
        return replace(expression, item=parts[0])
    assert isinstance(expression, Compound)
    return replace(expression, items=tuple(parts))


def walk(expression: Expression) -> Iterator[Expression]:
    """The expression and all its parts, in written order."""
    pending = [expression]
    while pending:
        yield (current := pending.pop())
        pending += reversed(children(current))


def fold(expression: Expression, combine: Callable[[Expression, list[T]], T]) -> T:
    """Combine results from the leaves up, left to right, without recursion."""
    order = []
    pending = [expression]
    while pending:
        parts = children(current := pending.pop())
        order.append((current, len(parts)))
        pending += parts
    results: list[T] = []
    for current, count in reversed(order):
        first = len(results) - count
        results[first:] = [combine(current, results[first:])]
    return results[0]


def rewrite(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Apply `change` to every part, innermost first."""
    return fold(expression, lambda part, parts: change(with_children(part, parts)))


def inlined(expression: Expression, bodies: Mapping[str, Expression]) -> Expression:
    """With these bodies in place of the references to them."""
    return rewrite(expression, lambda p: bodies.get(p.name, p) if isinstance(p, Reference) else p)


def depth_of(expression: Expression) -> int:
    return fold(expression, lambda _, depths: 1 + max(depths, default=0))


def first_place(expression: Expression) -> Position:
    return next(part.at for part in walk(expression) if not children(part))


def references(expression: Expression) -> list[Reference]:
    return [part for part in walk(expression) if isinstance(part, Reference)]


def alternatives(expression: Expression) -> tuple[Expression, ...]:
    return expression.items if isinstance(expression, Alternation) else (expression,)


def choice(items: Iterable[Expression]) -> Expression:
    """A flat alternation; `NOTHING` drops out."""
    flat = tuple(part for item in items for part in alternatives(item))
    return flat[0] if len(flat) == 1 else Alternation(flat)


def sequence(items: Iterable[Expression]) -> Expression:
    """A flat concatenation; `EMPTY` drops out, and `NOTHING` takes over."""
    flat: list[Expression] = []
    for item in items:
        if item == NOTHING:
            return NOTHING
        flat += item.items if isinstance(item, Concatenation) else [item]
    return flat[0] if len(flat) == 1 else Concatenation(tuple(flat))


def repeat(item: Expression, least: int, most: int | None) -> Expression:
    """A repetition, or something simpler with the same language and the same trees."""
    if most == 0 or item == EMPTY:
        return EMPTY
    if item == NOTHING:
        return NOTHING if least else EMPTY
    return item if least == most == 1 else Repetition(item, least, most)


def without_option(expression: Expression) -> Expression:
    """`x` for `[x]`, and `1*x` for `*x`."""
    if not isinstance(expression, Repetition) or expression.min > 1:
        return expression
    inner = without_option(expression.item)
    if expression.min and inner is expression.item:
        return expression
    return repeat(inner, 1, expression.max)
