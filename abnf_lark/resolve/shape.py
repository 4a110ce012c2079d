"""Whether two expressions say the same thing in different spellings."""

from abnf_lark.model.characters import is_letter
from abnf_lark.model.expressions import (
    Alternation,
    Compound,
    Concatenation,
    Expression,
    HttpList,
    Literal,
    Prose,
    Reference,
    Repetition,
    choice,
    repeat,
    rewrite,
    sequence,
    walk,
)
from abnf_lark.model.rules import Dialect
from abnf_lark.resolve.lists import expand_list


def shape(expression: Expression, dialect: Dialect) -> tuple[object, ...]:
    """A flat value that ignores case, number bases, idle brackets and expanded `#` lists."""

    def plain(part: Expression) -> Expression:
        match part:
            case Reference(name) if dialect == "abnf":
                return Reference(name.lower())
            case Prose(text):
                return Prose(" ".join(text.lower().split()))
            case Literal(values, True):
                return Literal(tuple(bytes(values).lower()), any(map(is_letter, values)))
            case Repetition(item, least, most) if not isinstance(part, HttpList):
                return repeat(item, least, most)
            case Alternation(items):
                return choice(items)
            case Concatenation(items):
                return sequence(items)
        return part

    def unlisted(part: Expression) -> Expression:
        # A collected appendix spells lists out. Expanding doubles the item, so nested ones stay.
        if isinstance(part, HttpList) and lists == 1:
            return expand_list(part, "sender", Reference("ows"))
        return part

    lists = sum(isinstance(part, HttpList) for part in walk(expression))
    return tuple(map(_outline, walk(rewrite(rewrite(expression, unlisted), plain))))


def _outline(part: Expression) -> object:
    if isinstance(part, Compound):
        return type(part), len(part.items)
    return (type(part), part.min, part.max) if isinstance(part, Repetition) else part
