"""Places in a source, the kinds of finding about them, and the errors that the package raises."""

import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from typing import Any, Literal, NamedTuple

import lark

from abnf_lark.text.display import excerpt, printable

Severity = Literal["error", "warning"]
_ELEMENT = re.compile(r'[\d*#]*(?:(?:%[si])?"[^"]*"|<[^<>]*>|%[\w.-]+|[\w-]+)|[\d*#]+')


class Position(NamedTuple):
    """A place in a grammar or document. Lines and columns count from 1."""

    source: str
    line: int
    column: int
    line_text: str = ""

    def __str__(self) -> str:
        return f"{self.source}:{self.line}:{self.column}"


NOWHERE = Position("<grammar>", 1, 1)


@dataclass(frozen=True)
class Diagnostic:
    """One finding about a grammar."""

    source: str
    line: int
    column: int
    severity: Severity
    code: str
    message: str
    _line_text: str = field(default="", repr=False, compare=False)
    _habit: str = field(default="", repr=False, compare=False)
    """What repeats of this finding have in common, if they are to be folded."""

    @property
    def end_line(self) -> int:
        return self.line

    @property
    def end_column(self) -> int:
        """Just past the name, string, value or character that it points at."""
        element = _ELEMENT.match(self._line_text, self.column - 1)
        return element.end() + 1 if element else self.column + 1

    def __str__(self) -> str:
        place = f"{self.source}:{self.line}:{self.column}"
        return printable(f"{place}: {self.severity} {self.code}: {self.message}")


def finding(
    at: Position, severity: Severity, code: str, message: str, habit: str = ""
) -> Diagnostic:
    return Diagnostic(at.source, at.line, at.column, severity, code, message, at.line_text, habit)


def habit_of(problem: Diagnostic) -> str:
    return problem._habit


class AbnfLarkError(Exception):
    """The base of every error that this package raises."""

    messages: tuple[Any, ...] = ()
    """From `Stream.close`: the good messages before the bad one, which it could not return."""

    def __reduce__(self) -> tuple[Any, ...]:
        # The default calls the constructor with `args`, which holds only the finished text.
        return type(self).__new__, (type(self), *self.args), self.__dict__


class GrammarError(AbnfLarkError):
    """A grammar cannot be read, or cannot be used in the way that was asked."""

    def __init__(self, message: str, at: Position | None = None) -> None:
        self.message = message
        self.source = at.source if at else None
        self.line = at.line if at else None
        self.column = at.column if at else None
        shown = printable(f"{at}: {message}" if at else message)
        if at and at.line_text:
            shown += "\n" + excerpt(at.line_text, at.column)
        super().__init__(shown)


def grammar_error(problem: Diagnostic) -> GrammarError:
    at = Position(problem.source, problem.line, problem.column, problem._line_text)
    return GrammarError(problem.message, at)


class ParseError(AbnfLarkError, lark.UnexpectedInput):
    """The input is not in the language. All before `pos` is the start of some valid input."""

    def __init__(
        self,
        message: str,
        *,
        pos: int,
        line: int,
        column: int,
        expected: frozenset[str],
        found: Any,
        shown: str,
        remarks: str = "",
        incomplete: bool = False,
    ) -> None:
        """`shown` is the message with its place and an excerpt."""
        super().__init__(shown)
        self.message = message
        self.pos = pos
        self.line = line
        self.column = column
        self.expected = expected
        self.found = found
        self.incomplete = incomplete
        self._remarks = remarks
        self._deferred: dict[str, Callable[[], str]] = {}
        # What Lark's `get_context` and `match_examples` read.
        self.pos_in_stream = pos  # type: ignore[assignment]
        self.state = expected

    @cached_property
    def inside(self) -> str:
        """The rules that the place is in, the innermost first."""
        return self._deferred.pop("inside", str)()

    @cached_property
    def advice(self) -> str:
        """How to have the input read all the same, if there is a way."""
        return self._deferred.pop("advice", str)()

    def __str__(self) -> str:
        return "\n".join(filter(None, [self.args[0], self.inside, self._remarks, self.advice]))

    def __reduce__(self) -> tuple[Any, ...]:
        str(self)  # This works out what was deferred.
        return super().__reduce__()


def defer(error: ParseError, **parts: Callable[[], str]) -> None:
    """`inside` and `advice` each take a second scan, so they wait until they are asked for."""
    error._deferred |= parts


def move_down(error: ParseError, lines: int) -> None:
    """For an input that so many lines of its file come before."""
    place = f"{error.line}:"
    error.line += lines
    if error.args[0].startswith(place):
        error.args = (f"{error.line}:{error.args[0].removeprefix(place)}",)


class WriteError(AbnfLarkError):
    """No message has those values. `field` is the one at fault, where one is."""

    def __init__(self, message: str, field: str | None = None) -> None:
        super().__init__(printable(message))
        self.field = field


class InputError(AbnfLarkError):
    """A file cannot be read as text, or as a list of objects."""


class LimitError(AbnfLarkError):
    """A limit was exceeded. `limit` is the name of the field in `Limits`."""

    def __init__(self, message: str, limit: str) -> None:
        super().__init__(printable(message))
        self.limit = limit


class DefectWarning(UserWarning):
    """Sums up what was wrong in the files that `read_table` read."""


class GrammarWarning(UserWarning):
    """A grammar was read or built, but perhaps not as its author meant."""

    _is_finding = False
    """Whether the text is a `Diagnostic`'s, which gives its own place and severity."""


def warn(message: str, *, is_finding: bool = False) -> None:
    """Issue a `GrammarWarning`, at the line that called into this package."""
    warning = GrammarWarning(printable(message))
    warning._is_finding = is_finding
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("abnf_lark."):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def labelled(warning: Warning | str) -> str:
    """A warning as one line for a terminal."""
    is_finding = isinstance(warning, GrammarWarning) and warning._is_finding
    return str(warning) if is_finding else f"warning: {warning}"


class Shown(Enum):
    ALWAYS = auto()
    IF_STRICT = auto()
    IF_SELECTED = auto()
    IF_CITED = auto()
    """Always in a dialect whose standard asks for it, and else if selected."""


class Code(NamedTuple):
    shown: Shown = Shown.ALWAYS
    section: str | None = None
    """Of the dialect's cited standard, where the message does not give one itself."""
    is_must: bool = False
    """That standard forbids it in new documents, so it is an error in a strict check."""
    is_deferred: bool = False
    """An error that waits for the grammar's first use, so that `check` can list it."""
    is_unresolved: bool = False
    """Only a warning in a document, because an RFC leans on others."""


CODES = {
    "syntax": Code(),
    "reversed-range": Code(is_deferred=True),
    "reversed-repeat": Code(is_deferred=True),
    "undefined": Code(is_unresolved=True),
    "no-base": Code(is_unresolved=True),
    "defined-twice": Code(section="2.2.1", is_deferred=True),
    "bad-form": Code(),
    "bad-annotation": Code(),
    "matches-nothing": Code(section="2.2.5"),
    "unused": Code(section="2.1.4"),
    "case-mismatch": Code(),
    "zero-repeat": Code(),
    "empty-repeat": Code(section="2.2.5"),
    "duplicate-alternative": Code(section="2.2.4"),
    "shadowed": Code(),
    "swallowed": Code(),
    "split-word": Code(),
    "no-precedence": Code(),
    "backslash": Code(),
    "core-changed": Code(),
    "prose": Code(),
    "nonstandard": Code(section="2.2.1", is_must=True),
    "implied-whitespace": Code(),
    "ungrouped-alternative": Code(Shown.IF_CITED, is_must=True),
    "not-included": Code(),
    "imported": Code(Shown.IF_SELECTED),
    "skipped": Code(Shown.IF_SELECTED),
    "ambiguous": Code(Shown.IF_SELECTED, section="2.2.4"),
    "not-rfc5234": Code(Shown.IF_STRICT),
    "split-assignment": Code(is_must=True),
    "break-in-name": Code(is_must=True),
    "shared-line": Code(is_must=True),
    "implicit-grouping": Code(Shown.IF_STRICT),
    "missing-space": Code(Shown.IF_STRICT),
    "long-line": Code(Shown.IF_STRICT),
    "misleading-layout": Code(),
    "name-drift": Code(section="2.1"),
    "placeholder": Code(section="2.2.1"),
}
