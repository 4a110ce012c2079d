"""The prose values that have a meaning: exceptions, counted fields, and ASCII in words.

Only the wording is read here. Whether its names are rules is for the linker to find out.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from abnf_lark.limits import Limits
from abnf_lark.model.expressions import (
    NOTHING,
    CharacterSet,
    Expression,
    Prose,
    Ranges,
    Reference,
    choice,
)
from abnf_lark.model.rules import Dialect, Line
from abnf_lark.model.traversal import walk
from abnf_lark.read.reading import Reading

# Each pattern first takes a string whole, so that no word or comma inside one counts.
_STRING = r'"[^"]*"|'
_EXCEPT = re.compile(
    rf"{_STRING}(,? (?:except(?:ing| for)?|excluding|but not|other than) )", re.IGNORECASE
)
_INCLUDING = re.compile(rf"{_STRING}(,? (?:but|and|&) including )", re.IGNORECASE)
_SEPARATOR = re.compile(rf"{_STRING}((?: ?,)? (?:or|and|nor|&) | ?, ?)", re.IGNORECASE)
_ANY = re.compile(r"any (?:\((?:US-)?ASCII\) )?(?=\S)", re.IGNORECASE)
_TIMES = re.compile(r"(?P<hex>hex )?(?P<size>[A-Za-z][\w-]*) times (?P<item>.+)", re.IGNORECASE)

_A = "(?:US-)?ASCII"
_IN_WORDS: dict[str, Ranges] = {
    r"8-bit sequence of data": ((0, 0xFF),),
    rf"{_A} character(?: \(octets 0 - 127\))?": ((0, 0x7F),),
    rf"printable {_A} character|{_A} printable character": ((0x20, 0x7E),),
    rf"{_A} control character(?: \(octets 0 - 31\))? and DEL(?: \(127\))?": ((0, 31), (127, 127)),
    rf"{_A} alphabetic character": ((0x41, 0x5A), (0x61, 0x7A)),
    rf'{_A} uppercase letter(?: "A"\.\."Z")?': ((0x41, 0x5A),),
    rf'{_A} lowercase letter(?: "a"\.\."z")?': ((0x61, 0x7A),),
    rf'{_A} (?:decimal )?digit(?: "0"\.\."9")?': ((0x30, 0x39),),
    rf"{_A} CR, carriage return(?: \(13\))?": ((13, 13),),
    rf"{_A} LF, line ?feed(?: \(10\))?": ((10, 10),),
    rf"{_A} SP, space(?: \(32\))?": ((32, 32),),
    rf"{_A} HT, horizontal[- ]tab(?: \(9\))?": ((9, 9),),
    rf"{_A} (?:double-)?quote mark(?: \(34\))?": ((34, 34),),
}
CHARACTER_NAMES = {"space": 0x20, "tab": 0x09, "nul": 0x00, "del": 0x7F}
"""What RFCs call some characters in an exception, with no rule of that name."""


class Difference(NamedTuple):
    """`<item except excluded, but including included>`"""

    item: Expression
    excluded: tuple[Expression, ...]
    included: Expression
    is_informal: bool
    spares_nodes: bool = False
    """Where nothing has to be taken out of it, the item stays as it is, with its nodes."""


class Times(NamedTuple):
    """`<size times item>`"""

    size: Reference
    base: int
    item: Expression


def is_worded_as_exception(text: str) -> bool:
    return len(_split(_EXCEPT, " ".join(text.split()))) == 2


def ascii_in_words(text: str) -> CharacterSet | None:
    """`<US-ASCII CR, carriage return (13)>` and its kin, with which older RFCs begin."""
    words = _ANY.sub("", " ".join(text.split()), count=1)
    found = (ranges for said, ranges in _IN_WORDS.items() if re.fullmatch(said, words))
    return next(map(CharacterSet, found), None)


@lru_cache(maxsize=1024)
def prose_form(text: str, dialect: Dialect) -> Difference | Times | None:
    """`None` unless every word is accounted for."""
    # Spaces count inside a string, so only those outside are evened out.
    text = re.sub(rf"{_STRING}(\s+)", lambda found: " " if found[1] else found[0], text.strip())
    if len(halves := _split(_EXCEPT, text)) == 2:
        return _difference(halves[0], halves[1], dialect)
    if (times := _TIMES.fullmatch(text)) and (item := _expression(times["item"], dialect)):
        return Times(Reference(times["size"]), 16 if times["hex"] else 10, item)
    return None


def _difference(subject: str, rest: str, dialect: Dialect) -> Difference | None:
    taken_out, *put_back = _split(_INCLUDING, re.sub(rf"{_STRING}('s)\b", _plural, rest))
    said = _ANY.match(subject)
    lists = [subject[said.end() if said else 0 :], taken_out, *put_back]
    items, excluded, *included = (
        [_expression(item, dialect) for item in _split(_SEPARATOR, text)] for text in lists
    )
    if in_words := ascii_in_words(subject):
        items = [in_words]
    if not all(part for parts in (items, excluded, *included) for part in parts):
        return None
    if len(included) > 1:
        return None
    added = choice(filter(None, included[0])) if included else NOTHING
    is_informal = bool(said) or len(excluded) > 1
    return Difference(choice(filter(None, items)), (*filter(None, excluded),), added, is_informal)


def _plural(found: re.Match[str]) -> str:
    return "s" if found[1] else found[0]


def _split(separator: re.Pattern[str], text: str) -> list[str]:
    cuts = [found.span() for found in separator.finditer(text) if found[1]]
    starts, ends = [0, *(end for _, end in cuts)], [*(start for start, _ in cuts), len(text)]
    return [text[start:end] for start, end in zip(starts, ends, strict=True)]


def _expression(text: str, dialect: Dialect) -> Expression | None:
    """Some ABNF, with no comment or prose in it."""
    reading = Reading("<prose>", dialect, True, Limits())
    reading.read([Line("<prose>", 1, f"x = {text}", "")])
    (definition,) = reading.definitions
    is_plain = not any(isinstance(part, Prose) for part in walk(definition.body))
    return definition.body if is_plain and not definition.comments else None
