"""What reading a grammar or a document gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from abnf_lark.errors import Diagnostic, Position, Severity, finding
from abnf_lark.limits import Limits
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Prose
from abnf_lark.model.rules import Definition, Line

NAMES_NOTE = " Names are as in the document: `_` and case may tell them apart."
"""A comment with which `extract` lets a file keep the names that only a document may have."""


@dataclass(eq=False)
class Reading:
    """Everything that was read from one file or document."""

    source: str
    dialect: Dialect
    lenient: bool
    limits: Limits
    definitions: list[Definition] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    preface: tuple[str, ...] = ()
    """Comments that a blank line parts from the first rule."""
    postscript: tuple[str, ...] = ()
    """Comments after the last rule."""
    lines: Sequence[Line] = ()
    """The whole text of a grammar file."""
    asides: tuple[str, ...] = ()
    """Comments in a document that belong to no rule."""
    notes: list[Diagnostic] = field(default_factory=list)
    """Findings that only `check` shows."""
    is_document: bool = False
    rfc: int | None = None
    citations: dict[str, tuple[int, ...]] = field(default_factory=dict)
    """The RFC that each of a document's reference tags stands for."""
    running_lines: Sequence[Line] = ()
    """A document's lines with no markup. Its sentences say where names come from."""
    running_text: str = ""
    """The same as one text."""
    updates: Sequence[int] = ()
    obsoletes: Sequence[int] = ()
    normative: Sequence[int] = ()
    gaps: dict[Diagnostic, str] = field(default_factory=dict)
    """The findings about files that a document includes, each with that file's name."""
    elements: int = 0
    tolerant: "Reading | None" = None
    """For a bundled grammar: its file of error productions, if it has one."""

    @property
    def has_names_of_document(self) -> bool:
        return self.is_document or NAMES_NOTE in self.preface

    def read(self, lines: Sequence[Line]) -> None:
        """Add the rules of a grammar file, and all that is wrong with them."""
        self.lines = lines
        self.dialect.read(lines, self)

    def report(self, at: Position, severity: Severity, code: str, message: str) -> Diagnostic:
        self.diagnostics.append(finding(at, severity, code, message))
        return self.diagnostics[-1]

    def forgive(self, at: Position, habit: str, remedy: str = "") -> None:
        """Note a departure from the standard. Warnings about one habit are given as one."""
        message = f"{habit}; {remedy}" if remedy else habit
        self.diagnostics.append(finding(at, "warning", "nonstandard", message, habit))

    def note(self, at: Position, code: str, message: str) -> None:
        self.notes.append(finding(at, "warning", code, message))

    def unreadable(self, name: str, lines: Sequence[Line], error: "UnreadableError") -> Definition:
        """Report a rule. It keeps its name, so that using it gives the cause."""
        problem = self.report(error.at, "error", error.code, error.message)
        at = lines[0].start
        return Definition(name, Prose("unreadable"), at=at, lines=tuple(lines), error=problem)


class UnreadableError(Exception):
    """One rule cannot be read. The reader reports it and goes on to the next."""

    def __init__(self, at: Position, message: str, code: str = "syntax") -> None:
        self.at, self.message, self.code = at, message, code
