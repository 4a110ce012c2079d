"""`Table`: a tolerant, decoding parser with the row and the columns that its grammar names."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

from abnf_lark.engine.defects import Defect, OnDefect
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError
from abnf_lark.limits import enforce
from abnf_lark.model.analysis import parts_of
from abnf_lark.model.annotations import TableNotes
from abnf_lark.model.expressions import Counted, Literal
from abnf_lark.model.rules import LinkedRules, Origin
from abnf_lark.parser import Parser
from abnf_lark.saved import CTRL_Z, marked_encoding, without_mark
from abnf_lark.table.survey import Survey
from abnf_lark.text import as_text
from abnf_lark.values.fields import Fields
from abnf_lark.values.selectors import names_in

_CHUNK = 1 << 16
_CR_ONLY = re.compile(r"[^\r\n]*\r[^\n]+")


class Part(NamedTuple):
    """The text of one match of the start rule, and the line on which it starts."""

    text: str
    line: int = 1


def notes_of(rules: LinkedRules, start: str, keep: Iterable[str] | None) -> TableNotes:
    """With the columns to be read. If none are named, they are the rules that `start` uses."""
    notes = rules[start].notes.table or TableNotes()
    used = (rules[key] for key in rules[start].uses)
    own = notes.columns or tuple(r.name for r in used if r.origin in (Origin.OWN, Origin.IMPORTED))
    by_label = {column.partition("=")[0]: column for column in own}
    columns = own if keep is None else tuple(by_label.get(entry, entry) for entry in keep)
    if not columns:
        raise GrammarError(f"`{rules[start].name}` has no `@column`, so name some in keep")
    wanted = {name.lower() for name in names_in(columns)}
    omit = tuple(name for name in notes.omit if name.lower() not in wanted)
    return notes._replace(columns=columns, omit=omit)


@dataclass(frozen=True)
class Table:
    """Made by `Grammar.table`. It can be pickled."""

    _spec: ParserSpec
    _notes: TableNotes

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self._spec, self._notes)

    @property
    def labels(self) -> list[str]:
        """The keys of each row."""
        return self.parser.labels(self._notes.row)

    @cached_property
    def per(self) -> str:
        """What a part is: a `file`, a `message` or a `line`."""
        return self._notes.per or ("line" if self._line_end == "" else "file")

    def parts(self, file: io.BufferedReader) -> Iterator[Part]:
        """Lazily, and the same however the file was saved. A file with no text has none."""
        encoding = marked_encoding(file.peek(4))
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        texts = codecs.iterdecode(iter(partial(file.read, _CHUNK), b""), encoding, errors)
        return self._parts(texts)

    def rows(self, part: Part, *, on_defect: OnDefect | None = None) -> list[Fields]:
        """Raises a `ParseError`, whose line counts from the part's, if it cannot be read."""

        def report(defect: Defect) -> None:
            assert on_defect
            on_defect(replace(defect, line=defect.line + part.line - 1))

        data = self._data(part.text)
        return self.parser.records(data, self._notes.row, on_defect=on_defect and report)

    def selectors(self, part: Part) -> list[dict[str, Any]]:
        """For each row, the selectors that find something in it, each with its first value."""
        return self._survey.of(self._data(part.text))

    @cached_property
    def parser(self) -> Parser:
        return Parser(self._spec)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self._spec, self._notes.row)

    @cached_property
    def _line_end(self) -> str | None:
        """The one that the grammar is written for. A count of octets needs the file's own."""
        rules = self._spec.rules
        if any(isinstance(part, Counted) for part in parts_of(rules)):
            return None
        if any(rule.name.upper() == "CRLF" for rule in rules.values()):
            return "\r\n"
        literals = (part for part in parts_of(rules) if isinstance(part, Literal))
        return "\n" if any(ord("\n") in each.values for each in literals) else ""

    def _data(self, text: str) -> Any:
        return text.encode(errors="surrogateescape") if self._spec.may_mean_octets else text

    def _parts(self, texts: Iterator[str]) -> Iterator[Part]:
        end = "\n" if self.per == "line" else self._line_end
        chunks, line = _chunks(texts, end), 1
        if end is not None:
            chunks, line = _after_blank_lines(chunks)
        if self.per == "message":
            for text in map(as_text, self.parser.split(map(self._data, chunks))):
                yield Part(text, line)
                line += text.count("\n")
            return
        pending: list[str] = []
        size = 0
        for chunk in chunks:
            if self.per == "line" and "\n" in chunk:
                *lines, chunk = "".join([*pending, chunk]).split("\n")
                yield from (Part(text, n) for n, text in enumerate(lines, line) if text.strip())
                pending, size, line = [], 0, line + len(lines)
            pending.append(chunk)
            enforce(self._spec.limits, "input_size", size := size + len(chunk), f"this {self.per}")
        if (text := "".join(pending).removesuffix(CTRL_Z)).strip():
            yield Part(text.rstrip("\r\n") + end if end and self.per == "file" else text, line)


def _chunks(texts: Iterator[str], line_end: str | None) -> Iterator[str]:
    """With that line end. A CR alone is one only in a file that starts with no LF."""
    held = without_mark(next(texts, ""))
    is_cr_only = _CR_ONLY.fullmatch(held)
    for text in chain(texts, [""]):
        chunk = held + text
        held = chunk[len(chunk.rstrip("\r")) :][-2:] if text else ""
        chunk = chunk.removesuffix(held)
        if line_end is not None:
            chunk = chunk.replace("\r\r\n", "\n").replace("\r\n", "\n")
            chunk = (chunk.replace("\r", "\n") if is_cr_only else chunk).replace("\n", line_end)
        yield chunk


def _after_blank_lines(chunks: Iterator[str]) -> tuple[Iterator[str], int]:
    """The rest, and the number of its first line."""
    line = 1
    for chunk in chunks:
        start = chunk.rfind("\n", 0, len(chunk) - len(chunk.lstrip(" \t\r\n"))) + 1
        line += chunk.count("\n", 0, start)
        if chunk[start:]:
            return chain([chunk[start:]], chunks), line
    return chunks, line
