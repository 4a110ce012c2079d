"""Rules as they were written, their annotations and dialect, and rules once they are linked."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Generic, Literal, NamedTuple

from abnf_lark.errors import NOWHERE, Diagnostic, Position
from abnf_lark.model.expressions import Core, E, Expression, Part_co, T
from abnf_lark.model.traversal import references, rewrite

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
    chunks = _NEXT.split(comment.strip()) if _FIRST.match(comment) else []
    parts = (chunk.removeprefix("@").replace("\t", " ").partition(" ") for chunk in chunks)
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


_NO_NOTES = Annotations()


class Line(NamedTuple):
    """A line of grammar text. Where markup was taken out, `columns` maps back to `original`."""

    source: str
    number: int
    text: str
    original: str
    columns: Sequence[int] | None = None

    def at(self, index: int) -> Position:
        if self.columns:
            last = len(self.columns) - 1
            index = self.columns[min(index, last)] + max(index - last, 0)
        return Position(self.source, self.number, index + 1, self.original)

    def after(self, count: int, text: str) -> "Line":
        """The line with `text` in place of all that follows its first `count` characters."""
        columns = (self.columns or range(count + len(text)))[count : count + len(text)]
        return self._replace(text=text, columns=columns)

    @property
    def start(self) -> Position:
        return self.at(len(self.text) - len(self.text.lstrip(" \t\f")))

    @property
    def indent(self) -> int:
        text = self.text.expandtabs()
        return len(text) - len(text.lstrip(" "))


class Comment(NamedTuple):
    text: str
    after: int
    """How many of the rule's names, strings and values come before it."""


@dataclass(frozen=True, slots=True)
class Definition:
    """One `=`, `=/` or `::=`, as written."""

    name: str
    body: Expression
    incremental: bool = False
    at: Position = field(default=NOWHERE, compare=False)
    heading: tuple[str, ...] = field(default=(), compare=False)
    """The comment lines above it."""
    comments: tuple[Comment, ...] = field(default=(), compare=False)
    lines: tuple[Line, ...] = field(default=(), compare=False)
    """Its own text, for the checks that concern spelling."""
    error: Diagnostic | None = field(default=None, compare=False)
    """Why the body could not be read, if it could not."""

    @property
    def comment_texts(self) -> tuple[str, ...]:
        return *self.heading, *(comment.text for comment in self.comments)

    @property
    def annotations(self) -> Annotations:
        return annotations_in(self.comment_texts, self.name)


class Origin(Enum):
    """Where a rule came from."""

    OWN = auto()
    IMPORTED = auto()
    CORE = auto()
    HELPER = auto()
    """A part of another rule, which never shows in a tree."""


@dataclass(frozen=True, slots=True)
class Rule(Generic[Part_co]):
    """Every reference in its body is the key of another rule."""

    name: str
    body: Part_co
    origin: Origin = Origin.OWN
    at: Position = NOWHERE
    comments: tuple[str, ...] = ()
    remarks: tuple[tuple[Position, str], ...] = ()
    """Comments on one of its alternatives, each with the place of that one's first element."""
    notes: Annotations = _NO_NOTES
    _uses: tuple[str, ...] | None = field(default=None, init=False, compare=False, repr=False)

    @property
    def uses(self) -> tuple[str, ...]:
        """The keys that it refers to. Nearly every analysis starts from these, so they are kept."""
        if (keys := self._uses) is None:
            body: Any = self.body
            keys = tuple(dict.fromkeys([part.name for part in references(body)]))
            object.__setattr__(self, "_uses", keys)
        return keys

    @property
    def node_name(self) -> str:
        return self.notes.node or self.name

    @property
    def makes_node(self) -> bool:
        """Where there is no `keep`."""
        return self.origin in (Origin.OWN, Origin.IMPORTED) and not self.notes.is_hidden

    def with_body(self, body: T) -> "Rule[T]":
        same: Any = self
        rule: Rule[T] = same if body is same.body else replace(same, body=body)
        return rule


LinkedRule = Rule[Expression]
LinkedRules = Mapping[str, LinkedRule]
CoreRule = Rule[Core]
CoreRules = Mapping[str, CoreRule]


def helper(body: Core, name: str = "") -> CoreRule:
    return Rule(name, body, Origin.HELPER)


def helper_key(*parts: object) -> str:
    """The key of a rule that no grammar wrote. No rule's name has a `>`, so none can collide."""
    return "".join(f">{part}" for part in parts)


def rewrite_rules(rules: Mapping[str, Rule[E]], change: Callable[[E], E]) -> dict[str, Rule[E]]:
    return {key: rule.with_body(rewrite(rule.body, change)) for key, rule in rules.items()}


DialectName = Literal["abnf", "rbnf"]
Reader = Callable[[Sequence[Any], Any], None]
"""Adds the rules in some lines to a `Reading`. Later layers define both."""


class Notation(NamedTuple):
    """How the printer spells rules. `{}` stands for a name."""

    name: str
    defined_as: str
    bar: str
    group: tuple[str, str]
    repeat_suffix: str | None
    """What follows a repeated element, where no count comes before it."""
    groups_alternatives: bool
    """Whether a concatenation among alternatives always gets brackets."""
    aligns_rules: bool


@dataclass(frozen=True, eq=False)
class Dialect:
    name: DialectName
    read: Reader
    extract: Reader
    fold: Callable[[str], str]
    """Gives the form in which two spellings of a name are equal."""
    notation: Notation
    reads_objects: bool
    """The alphabet: named objects, one for each name with no rule, or else characters."""
    shares_names: bool
    """Whether a grammar and its imports have one set of names, in which the latest rule stands."""
    checks: frozenset[str]
    """The codes of the checks that only this dialect has."""
    cited_standard: str | None
    """The standard that each finding cites. Its MUSTs and SHOULDs are only warnings."""

    @property
    def title(self) -> str:
        return self.name.upper()

    def spellings(self, name: str) -> list[str]:
        """The folded names that a user may mean, the likeliest first."""
        folded = self.fold(name)
        return [folded, folded.removeprefix("<").removesuffix(">"), folded.replace("_", "-")]

    def __reduce__(self) -> tuple[Any, ...]:
        import pkgutil  # A dialect is compared by identity, so it is pickled by name.

        return pkgutil.resolve_name, (f"abnf_lark.resolve.dialects:{self.title}",)
