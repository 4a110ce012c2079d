"""Rules as they were written, and rules once their names are resolved."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

from abnf_lark.errors import NOWHERE, Diagnostic, Position
from abnf_lark.model.expressions import Expression, rewrite

NODE_COMMENT = re.compile(r" *@node +<?([A-Za-z][\w -]*?)>? *")
"""A comment on a rule that gives its nodes the name of another."""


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
        columns = (
            self.columns[count : count + len(text)]
            if self.columns
            else range(count, count + len(text))
        )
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


class Origin(Enum):
    OWN = auto()
    IMPORTED = auto()
    CORE = auto()
    HELPER = auto()
    """A part of another rule, which never shows in a tree."""
    FUSED = auto()
    """A regular stretch that Lark matches as one regular expression."""
    INLINED = auto()
    """A rule that is only spelt out inside fused stretches."""
    SPELT = auto()
    """A terminal that is built from other terminals, or one of those."""
    LOOKAHEAD = auto()
    """What must follow a terminal."""
    DECLARED = auto()
    """A regular stretch that our own lexer hands to Lark as one token."""


@dataclass(frozen=True, slots=True)
class Rule:
    """A linked rule: every reference in its body is the key of another."""

    name: str
    body: Expression
    origin: Origin = Origin.OWN
    at: Position = NOWHERE
    comments: tuple[str, ...] = ()
    remarks: tuple[tuple[Position, str], ...] = ()
    """Comments on one of its alternatives, each with the place of that one's first element."""
    shown_as: str | None = None
    """The rule whose name its nodes have, if a `@node` comment names one."""

    @property
    def node_name(self) -> str:
        return self.shown_as or self.name


Rules = Mapping[str, Rule]


def rewrite_rules(rules: Rules, change: Callable[[Expression], Expression]) -> dict[str, Rule]:
    return {key: replace(rule, body=rewrite(rule.body, change)) for key, rule in rules.items()}
