"""HTTP's `n#m` lists in plain ABNF (RFC 9110 section 5.6.1)."""

from collections.abc import Callable
from typing import Literal as OneOf

from abnf_lark.model.algebra import choice, repeat, sequence
from abnf_lark.model.characters import BLANKS
from abnf_lark.model.expressions import (
    CharacterSet,
    Expression,
    HttpList,
    Literal,
    Repetition,
    Word,
)

ListForm = OneOf["recipient", "sender"]

_WSP = CharacterSet(BLANKS, words=(Word("WSP", BLANKS, is_name=True),))
_OWS = Repetition(_WSP, 0, None)
_COMMA = Literal((0x2C,), True, '","')


def expand_list(
    items: HttpList,
    form: ListForm,
    blank: Expression = _OWS,
    obsolete: Callable[[Expression], Expression] = lambda part: part,
) -> Expression:
    """A sender writes no empty elements; a recipient skips them, and they do not count.

    `obsolete` marks the parts that only a recipient has.
    """
    separator, padding = sequence([blank, _COMMA, blank]), []
    if form == "recipient":
        # One loop takes all further commas and blanks, so that they have only one reading.
        empties = obsolete(sequence([_COMMA, repeat(choice([_WSP, _COMMA]), 0, None)]))
        separator = sequence([separator, repeat(empties, 0, 1)])
        padding = [repeat(sequence([blank, empties]), 0, 1)]
    if items.max == 0:
        return sequence(padding)
    most = None if items.max is None else items.max - 1
    others = repeat(sequence([separator, items.item]), max(items.min - 1, 0), most)
    elements = sequence([items.item, others, *padding])
    return sequence([*padding, repeat(elements, min(items.min, 1), 1)])
