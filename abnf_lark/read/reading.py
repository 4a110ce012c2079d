"""What reading a grammar gives, and what both dialects share on the way to that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import lark

from abnf_lark.errors import Diagnostic, Position, Severity, finding
from abnf_lark.limits import Limits, enforce, exceeded
from abnf_lark.model.expressions import Alternation, Concatenation, Expression, Prose, Repetition
from abnf_lark.model.rules import Definition, Dialect, Line
from abnf_lark.read.resources import GRAMMARS
from abnf_lark.text.display import name_character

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


_CLOSERS = {"(": ")", "[": "]"}
_BRACKETS = frozenset("()[]")


@cache
def _meta_parser(dialect: Dialect) -> lark.Lark:
    source = (GRAMMARS / f"{dialect.name}.lark").read_text(encoding="utf-8")
    return lark.Lark(source, parser="lalr", lexer="basic")


class RuleTransformer:
    """Turns the lines of one rule into the model, with a method for each rule of the Lark grammar.

    A subclass adds its dialect's constructs.
    """

    def __init__(self, lines: Sequence[Line], reading: Reading) -> None:
        self.lines = lines
        self.reading = reading
        self.text = "\n".join(line.text for line in lines)
        self.tokens: list[lark.Token] = []

    def at(self, place: lark.Token | lark.UnexpectedCharacters) -> Position:
        assert place.line and place.column
        return self.lines[place.line - 1].at(place.column - 1)

    def read(self) -> Any:
        parser = _meta_parser(self.reading.dialect).parse_interactive(self.text)
        tokens = parser.lexer_thread.lex(parser.parser_state)  # type: ignore[no-untyped-call]
        brackets: list[lark.Token] = []
        reading, feed = self.reading, parser.parser_state.feed_token
        try:
            for token in self.repaired(tokens) if reading.lenient else tokens:
                if token.value in _BRACKETS:
                    self._match_bracket(token, brackets)
                self.tokens.append(token)
                feed(token)
                reading.elements += 1
                if reading.elements > reading.limits.elements:
                    raise exceeded(reading.limits, "elements", reading.source)
            if brackets:
                opener = brackets[-1]
                raise UnreadableError(self.at(opener), f"this `{opener}` is never closed")
            tree = parser.feed_eof()  # type: ignore[no-untyped-call]
        except lark.UnexpectedCharacters as error:
            raise UnreadableError(self.at(error), self.explain_character(error.char)) from None
        except lark.UnexpectedToken as error:
            culprit = None if error.token.type == "$END" else self.tokens.pop()
            at = self.at(culprit or self.tokens[-1])
            raise UnreadableError(at, self.explain_token(culprit)) from None
        return self._transformed(tree)

    def _transformed(self, tree: lark.Tree[lark.Token]) -> Any:
        """From the leaves up. Lark's own transformers would take a third of the time to read."""
        pending, order = [tree], []
        while pending:
            order.append(node := pending.pop())
            pending += [child for child in node.children if isinstance(child, lark.Tree)]
        done: dict[int, Any] = {}
        for node in reversed(order):
            parts = [done.get(id(child), child) for child in node.children]
            done[id(node)] = getattr(self, node.data)(parts)
        return done[id(tree)]

    def repaired(self, tokens: Iterator[lark.Token]) -> Iterator[lark.Token]:
        """In lenient reading, a dialect may repair habits that its meta-grammar does not take."""
        return tokens

    def _match_bracket(self, token: lark.Token, brackets: list[lark.Token]) -> None:
        if token in _CLOSERS:
            brackets.append(token)
            if len(brackets) > self.reading.limits.nesting:
                enforce(self.reading.limits, "nesting", len(brackets), f"{self.at(token)}: nesting")
        else:
            if not brackets:
                raise UnreadableError(self.at(token), f"`{token}` closes nothing")
            if token != _CLOSERS[opener := brackets.pop()]:
                raise UnreadableError(
                    self.at(token),
                    f"`{token}` cannot close the `{opener}` on line {self.at(opener).line}; "
                    f"write `{_CLOSERS[opener]}`",
                )

    def explain_token(self, token: lark.Token | None) -> str:
        """Why this token, or the end of the rule, cannot follow `self.tokens`."""
        previous = self.tokens[-1]
        if len(self.tokens) == 2 and not token:
            return f"the rule `{self.tokens[0]}` has nothing after `{previous}`"
        place = f"between `{previous}` and `{token}`" if token else f"after `{previous}`"
        return f"an element is missing {place}"

    def explain_character(self, char: str) -> str:
        if char == "<":
            return "this `<` is never closed with `>`"
        advice = "; write a plain space" if char.isspace() else ""
        return f"{name_character(char)} is not {self.reading.dialect.title}{advice}"

    def forgive(self, token: lark.Token, habit: str, remedy: str = "") -> None:
        if not self.reading.lenient:
            message = f"{habit}; {remedy}" if remedy else habit
            raise UnreadableError(self.at(token), f"{message}, or pass --lenient (lenient=True)")
        self.reading.forgive(self.at(token), habit, remedy)

    def alternation(self, parts: list[Any]) -> Expression:
        items: tuple[Expression, ...] = tuple(parts[::2])
        return Alternation(items, at=items[0].at)

    def concatenation(self, items: list[Expression]) -> Expression:
        return Concatenation(tuple(items), at=items[0].at)

    def option(self, parts: list[Any]) -> Expression:
        return Repetition(parts[1], 0, 1, at=self.at(parts[0]))

    def group(self, parts: list[Any]) -> Expression:
        inner: Expression = parts[1]
        if isinstance(inner, Alternation | Concatenation):
            return type(inner)(inner.items, at=inner.at, grouped=True)
        return inner
