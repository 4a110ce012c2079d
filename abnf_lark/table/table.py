"""`Table`: a tolerant, decoding parser with the row and the columns that its grammar names."""

import codecs
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

from abnf_lark.engine.defects import Defect, OnDefect
from abnf_lark.engine.mending.line_ends import like
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.stream import split
from abnf_lark.errors import GrammarError, InputError
from abnf_lark.limits import enforce
from abnf_lark.model.analysis import holds, parts_of
from abnf_lark.model.annotations import TableNotes
from abnf_lark.model.expressions import Counted, Literal
from abnf_lark.model.rules import LinkedRules, Origin
from abnf_lark.parser import Parser
from abnf_lark.saved import CTRL_Z, ends_lines_with_cr, marked_encoding, without_mark
from abnf_lark.table.survey import Survey
from abnf_lark.values.fields import Fields
from abnf_lark.values.selectors import names_in

_CHUNK = 1 << 16


class Part(NamedTuple):
    """One match of the start rule, as text or as octets, and the line on which it starts."""

    data: Any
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

    spec: ParserSpec
    notes: TableNotes

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.spec, self.notes)

    @property
    def labels(self) -> list[str]:
        """The keys of each row."""
        return self._recognizer.queries.fields(self.notes.row, with_defects=True).reader.labels

    @cached_property
    def per(self) -> str:
        """What a part is: a `file`, a `message` or a `line`."""
        return self.notes.per or ("line" if self._line_end == "" else "file")

    def parts(self, file: io.BufferedReader) -> Iterator[Part]:
        """Lazily, and the same however the file was saved. A file with no text has none."""
        encoding = marked_encoding(file.peek(4))
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        texts = codecs.iterdecode(iter(partial(file.read, _CHUNK), b""), encoding, errors)
        try:
            yield from self._parts(texts)
        except UnicodeDecodeError:
            raise InputError(f"the file is damaged {encoding[:6].upper()}") from None

    def rows(self, part: Part, *, on_defect: OnDefect | None = None) -> Iterator[Fields]:
        """Lazily, and then the defects. A `ParseError`'s line counts from the part's."""

        def report(defect: Defect) -> None:
            assert on_defect
            on_defect(replace(defect, line=defect.line + part.line - 1))

        query = self._recognizer.queries.fields(self.notes.row, with_defects=bool(on_defect))
        return self._recognizer.derived_records(part.data, query, None, on_defect and report)

    def selectors(self, part: Part) -> list[dict[str, Any]]:
        """For each row, the selectors that find something in it, each with its first value."""
        return self._survey.of(part.data)

    @cached_property
    def parser(self) -> Parser:
        return Parser(self.spec)

    @cached_property
    def _recognizer(self) -> Recognizer:
        return Recognizer(self.spec)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.spec, self.notes.row)

    @cached_property
    def _line_end(self) -> str | None:
        """The one that the grammar is written for. A count of octets needs the file's own."""
        rules = self.spec.rules
        if holds(rules, Counted):
            return None
        if any(rule.name.upper() == "CRLF" for rule in rules.values()):
            return "\r\n"
        literals = (part for part in parts_of(rules) if isinstance(part, Literal))
        return "\n" if any(ord("\n") in each.values for each in literals) else ""

    def _data(self, text: str) -> Any:
        is_octets = self._recognizer.may_mean_octets
        return text.encode(errors="surrogateescape") if is_octets else text

    def _parts(self, texts: Iterator[str]) -> Iterator[Part]:
        end = "\n" if self.per == "line" else self._line_end
        chunks, line = _chunks(texts, end), 1
        if end is not None:
            chunks, line = _after_blank_lines(chunks)
        if self.per == "line":
            lines = enumerate(self._lines(chunks), line)
            yield from (Part(self._data(text), number) for number, text in lines if text.strip())
        elif self.per == "message":
            for data in split(self._recognizer, map(self._data, chunks)):
                yield Part(data, line)
                line += data.count(like(data, "\n"))
        elif data := self._whole(chunks, end):
            yield Part(data, line)

    def _lines(self, chunks: Iterator[str]) -> Iterator[str]:
        pending: list[str] = []
        size = 0
        for chunk in chunks:
            if "\n" in chunk:
                *lines, chunk = "".join([*pending, chunk]).split("\n")
                yield from lines
                pending, size = [], 0
            pending.append(chunk)
            enforce(self.spec.limits, "input_size", size := size + len(chunk), "this line")
        yield "".join(pending).removesuffix(CTRL_Z)

    def _whole(self, chunks: Iterator[str], end: str | None) -> Any:
        """With one line end at its end, unless it is blank. As one `str` it could be far larger."""
        pieces, size = [], 0
        for chunk in chunks:
            pieces.append(self._data(chunk))
            enforce(self.spec.limits, "input_size", size := size + len(chunk), "this file")
        data = self._data("").join(pieces)
        del pieces
        if not (data := data.removesuffix(like(data, CTRL_Z))) or data.isspace():
            return None
        data = data.rstrip(like(data, "\r\n")) if end else data
        return data + like(data, end or "")


def _chunks(texts: Iterator[str], line_end: str | None) -> Iterator[str]:
    """With that line end."""
    held = without_mark(next(texts, ""))
    is_cr_only = ends_lines_with_cr(held)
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
