"""Going through an expression, and changing it. Nothing here recurses."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import is_
from typing import Any, TypeGuard, TypeVar

from abnf_lark.errors import Position
from abnf_lark.model.expressions import Compound, E, Expression, Reference, Repetition, T

Part = TypeVar("Part", bound=Expression)


def children(expression: E) -> tuple[E, ...]:
    if isinstance(expression, Compound):
        return expression.items
    return (expression.item,) if isinstance(expression, Repetition) else ()


def with_children(expression: Expression, parts: Sequence[E]) -> E:
    changed: Any = expression
    if isinstance(expression, Repetition):
        if parts[0] is not expression.item:
            changed = replace(changed, item=parts[0])
    elif isinstance(expression, Compound) and not all(map(is_, parts, expression.items)):
        changed = type(changed)(tuple(parts), at=changed.at, grouped=changed.grouped)
    result: E = changed
    return result


def walk(expression: E) -> Iterator[E]:
    """The expression and all its parts, in written order."""
    pending = [expression]
    while pending:
        yield (current := pending.pop())
        if isinstance(current, Compound):  # `children`, but every analysis goes through here.
            pending += current.items[::-1]
        elif isinstance(current, Repetition):
            pending.append(current.item)


def fold(expression: Part, combine: Callable[[Part, list[T]], T]) -> T:
    """Combine results from the leaves up, left to right, without recursion."""
    order = []
    pending: list[Any] = [expression]
    while pending:
        parts = children(current := pending.pop())
        order.append((current, len(parts)))
        pending += parts
    results: list[T] = []
    for current, count in reversed(order):
        if count:
            results[-count:] = [combine(current, results[-count:])]
        else:
            results.append(combine(current, []))
    return results[0]


def rewrite(expression: E, change: Callable[[E], E]) -> E:
    """Apply `change` to every part, innermost first."""
    return fold(expression, lambda part, new: change(with_children(part, new) if new else part))


def inlined(expression: E, bodies: Mapping[str, E]) -> E:
    """With these bodies in place of the references to them."""
    return rewrite(expression, lambda p: bodies.get(p.name, p) if isinstance(p, Reference) else p)


def depth_of(expression: Expression) -> int:
    return fold(expression, lambda _, depths: 1 + max(depths, default=0))


def first_place(expression: Expression) -> Position:
    return next(part.at for part in walk(expression) if not children(part))


def references(expression: Expression) -> list[Reference]:
    return [part for part in walk(expression) if isinstance(part, Reference)]


def is_loop(expression: E) -> TypeGuard[Repetition[E]]:
    """Whether it is a repetition that can have several iterations."""
    return isinstance(expression, Repetition) and expression.max != 1


def is_option(expression: E) -> TypeGuard[Repetition[E]]:
    return type(expression) is Repetition and (expression.min, expression.max) == (0, 1)
