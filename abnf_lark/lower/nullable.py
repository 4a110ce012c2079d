"""Takes the empty match out of an expression."""

from collections.abc import Callable, Mapping
from typing import assert_never

from abnf_lark.model.algebra import choice, repeat, sequence
from abnf_lark.model.analysis import shortest
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
)


def non_empty(
    part: Core,
    lengths: Mapping[str, float],
    of_rule: Callable[[Reference], Core],
    *,
    unrolls: bool = False,
    emptied: Callable[[Core], Core] | None = None,
) -> Core:
    """The non-empty matches, given those of each rule.

    With `unrolls`, each alternative begins with a terminal or with what `of_rule` gave, and never
    with a loop. With `emptied`, the nodes stay the same: it gives what stays of an empty part.
    """

    def inner(item: Core) -> Core:
        return non_empty(item, lengths, of_rule, unrolls=unrolls, emptied=emptied)

    if not unrolls and shortest(part, lengths):
        return part
    match part:
        case Reference():
            return of_rule(part)
        case Alternation(items):
            return choice(map(inner, items))
        case Concatenation(items):
            options = []
            for index, item in enumerate(items):
                before = [emptied(each) for each in items[:index]] if emptied else []
                options.append(sequence([*before, inner(item), *items[index + 1 :]]))
                if shortest(item, lengths):
                    break
            return choice(options)
        case Permutation(items):
            others = (Permutation((*items[:i], *items[i + 1 :])) for i in range(len(items)))
            return choice(sequence(pair) for pair in zip(map(inner, items), others, strict=True))
        case Repetition(item, least, most) if not unrolls and not (emptied and least > 1):
            return repeat(inner(item), 1, most)
        case Repetition(item, least, most):
            owed = max(least - 1, 0) if emptied or shortest(item, lengths) else 0
            return sequence([inner(item), repeat(item, owed, most and most - 1)])
        case Literal() | CharacterSet():
            return part
    assert_never(part)
