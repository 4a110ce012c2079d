"""The comments with which a grammar says more than its notation can, such as `; @value integer`."""

import re
from collections.abc import Iterable
from typing import NamedTuple

WORDS = (
    "node", "narrows", "hidden", "fold", "width", "defect", "suspect", "obsolete", "catch-all",
    "malformed", "value", "given", "suffix", "per", "row", "column", "omit", "framed", "usual",
)  # fmt: skip
_FIRST = re.compile(r"\s*@[A-Za-z]")
_NEXT = re.compile(rf"\s(?=@(?:{'|'.join(WORDS)})(?!\S))")
_NAME = re.compile(r"<?([A-Za-z][\w -]*?)>?")


class Fault(NamedTuple):
    """What makes a rule an error production."""

    message: str
    """Empty for an alternative that only arranges other error productions."""
    is_suspect: bool = False
    """It matches in strict mode too."""
    is_bundled: bool = False
    """It is from a bundled grammar's file of tolerant rules."""
    is_usual: bool = False
    """It is normal in stored files, so it is listed only once for each."""


class Width(NamedTuple):
    """How long the lines of new text may be, in octets."""

    usual: int
    most: int | None
    """A longer line cannot be sent. Any other is left as it is."""


class TableNotes(NamedTuple):
    """How a file that this rule reads becomes a table."""

    suffixes: tuple[str, ...] = ()
    per: str | None = None
    """What one match of the rule is: a `file`, a `line` or a `message` of a stream."""
    row: str | None = None
    columns: tuple[str, ...] = ()
    omit: tuple[str, ...] = ()


class Annotations(NamedTuple):
    node: str | None = None
    """The rule whose name its nodes have."""
    narrows: tuple[str, str | None] | None = None
    """The rule that it is a narrower copy of, and the rule for what it leaves out."""
    is_hidden: bool = False
    """It makes a node only if it is kept."""
    is_fold: bool = False
    width: Width | None = None
    fault: Fault | None = None
    is_obsolete: bool = False
    """Receivers read it, but no sender may write it."""
    is_catch_all: bool = False
    """It also takes standard fields that are out of their place, or malformed."""
    stands_for: str | None = None
    """The rule by which the text of a catch-all can be read."""
    framed: tuple[str, ...] = ()
    """A bundled grammar, and its rules that know where a message of this rule ends."""
    malformed: str | None = None
    """The rule for what follows its name, where a catch-all would take it otherwise."""
    is_token: bool = False
    """No comment says this. Its text stays in a tree where only nodes would."""
    decoder: str | None = None
    table: TableNotes | None = None


def said_in(comment: str) -> list[tuple[str, str]]:
    """Each word and what follows it, if the comment starts with `@`. The first may be misspelt."""
    fragments = _NEXT.split(comment.strip()) if _FIRST.match(comment) else []
    parts = (fragment.removeprefix("@").replace("\t", " ").partition(" ") for fragment in fragments)
    return [(word, argument.strip(" ;")) for word, _, argument in parts]


def width_in(argument: str) -> Width | None:
    numbers = re.fullmatch(r"([1-9][0-9]{0,8})(?: +([1-9][0-9]{0,8}))?", argument)
    return Width(int(numbers[1]), int(numbers[2]) if numbers[2] else None) if numbers else None


def annotations_in(comments: Iterable[str], rule: str) -> Annotations:
    found = Annotations()
    for word, argument in (pair for comment in comments for pair in said_in(comment)):
        if word == "node" and not found.node and (name := _NAME.fullmatch(argument)):
            found = found._replace(node=name[1])
        elif word == "narrows" and argument:
            original, _, left_out = argument.partition(" except ")
            found = found._replace(node=original, narrows=(original, left_out or None))
        elif word == "hidden":
            found = found._replace(is_hidden=True)
        elif word == "fold":
            found = found._replace(is_fold=True)
        elif word == "width" and (width := width_in(argument)):
            found = found._replace(width=width)
        elif word == "obsolete":
            found = found._replace(is_obsolete=True)
        elif word == "catch-all":
            found = found._replace(is_catch_all=True, stands_for=argument or None)
        elif word == "framed":
            found = found._replace(framed=tuple(argument.split()))
        elif word == "usual" and found.fault:
            found = found._replace(fault=found.fault._replace(is_usual=True))
        elif word == "malformed" and argument:
            found = found._replace(malformed=argument)
        elif word in ("defect", "suspect"):
            message = argument or f"`{rule}` is an error production"
            found = found._replace(fault=Fault(message, is_suspect=word == "suspect"))
        elif word == "value":
            found = found._replace(decoder=argument)
        elif word == "given" and found.decoder:
            found = found._replace(decoder=f"{found.decoder} {argument}")
        elif word in ("suffix", "per", "row", "column", "omit") and argument:
            found = found._replace(table=_with_note(found.table or TableNotes(), word, argument))
    return found


def _with_note(table: TableNotes, word: str, argument: str) -> TableNotes:
    if word == "column":
        return table._replace(columns=(*table.columns, argument))
    if word == "suffix":
        return table._replace(suffixes=tuple(argument.lower().split()))
    if word == "omit":
        return table._replace(omit=tuple(argument.split()))
    return table._replace(row=argument) if word == "row" else table._replace(per=argument)
