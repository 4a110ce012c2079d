"""Rules as they were written, and rules once their names are resolved."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Generic, NamedTuple

from abnf_lark.errors import NOWHERE, Diagnostic, Position
from abnf_lark.model.annotations import Annotations, annotations_in
from abnf_lark.model.expressions import Core, E, Expression, Part_co, T
from abnf_lark.model.traversal import references, rewrite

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
