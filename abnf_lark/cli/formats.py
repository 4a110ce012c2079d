"""What a command does with one input, and what it prints for it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, ClassVar, NamedTuple

import click

from abnf_lark import Defect, Node, ParseError, Parser
from abnf_lark.cli.output import note
from abnf_lark.cli.tables import CsvWriter, json_rows
from abnf_lark.cli.views import json_chunks, rejection_page, tree_chunks, tree_lines, tree_page
from abnf_lark.errors import InputError
from abnf_lark.saved import without_mark
from abnf_lark.text import printable

TABLES = ("fields", "csv")
FILE_COLUMN = "file"


class Result(NamedTuple):
    text: str | Iterable[str]
    """A tree comes in chunks, as it can be huge."""
    defects: Sequence[Defect] = ()
    guarded_cells: int = 0
    found: frozenset[str] = frozenset()
    """The paths of `replace` that had a match."""


def whole(text: str | Iterable[str]) -> str:
    """To join a `str` would go through its characters."""
    return text if isinstance(text, str) else "".join(text)


@dataclass(frozen=True)
class Format:
    """The format of `match`, which only checks an input. Subclasses print something."""

    holds_only_data: ClassVar[bool] = False
    """If so, a rejection goes to standard error."""
    copies_input: ClassVar[bool] = False

    def header(self) -> str:
        return ""

    def rejected(self, parser: Parser, data: Any, file: str, error: ParseError) -> str:
        """What it prints in place of a result."""
        return ""

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        """Raises the `ParseError` if the input does not match."""
        defects: list[Defect] = []
        if error := parser.validate(data, on_defect=defects.append):
            raise error
        return Result("", [defect for defect in defects if defect.is_forgiven])


@dataclass(frozen=True)
class Trees(Format):
    view: str
    encoding: str
    names_files: bool
    most: int | None = None
    """For `--all`."""

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        defects: list[Defect] = []
        if self.most:
            trees = self._first(parser.parse_all(data, on_defect=defects.append))
            return Result(tree_chunks(trees, self.view, self.encoding), defects)
        tree = parser.parse(data, on_defect=defects.append)
        source = {FILE_COLUMN: file} if self.names_files else {}
        if self.view == "html":
            return Result(tree_page(tree, f"{printable(file)} as {tree.name}"), defects)
        if self.view == "json":
            return Result(json_chunks(tree, **source, **place), defects)
        heading = [f"{printable(file)}:\n"] if source else []
        return Result(chain(heading, tree_lines(tree, self.encoding)), defects)

    def rejected(self, parser: Parser, data: Any, file: str, error: ParseError) -> str:
        if self.view != "html":
            return ""
        shown = data if parser.reads == "objects" else without_mark(data)
        return rejection_page(shown, error, f"{printable(file)} as {parser.start}")

    def _first(self, trees: Iterator[Node]) -> Iterator[Node]:
        yield from islice(trees, self.most)
        if next(trees, None):
            note(f"there are more than {self.most} trees; --max shows more")


@dataclass(frozen=True)
class Rows(Format):
    labels: Sequence[str]
    each: str | None
    names_files: bool
    csv: CsvWriter | None
    """With none, they are JSON Lines."""
    slices_text: bool = False
    """Whether octets among the fields are slices of a file that was meant to be UTF-8."""
    holds_only_data = True

    def __post_init__(self) -> None:
        if self.names_files and FILE_COLUMN in self.labels:
            message = f"--filename adds the field `{FILE_COLUMN}`; give yours a LABEL="
            raise click.UsageError(message)

    def header(self) -> str:
        labels = [FILE_COLUMN, *self.labels] if self.names_files else self.labels
        return self.csv.rows([labels])[0] if self.csv else ""

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        defects: list[Defect] = []
        records = parser.records(data, self.each, on_defect=defects.append)
        if self.slices_text and isinstance(data, bytes):
            records = _as_text(records)
        try:
            return self.written(records, file)._replace(defects=defects)
        except RecursionError:
            raise InputError(f"{printable(file)}: a value nests too deeply to print") from None
        except TypeError as error:
            raise InputError(f"{printable(file)}: a value has no JSON: {error}") from None

    def written(self, records: list[dict[str, Any]], file: str) -> Result:
        if self.names_files:
            records = [{FILE_COLUMN: file} | record for record in records]
        if not self.csv:
            return Result(json_rows(records))
        text, guarded = self.csv.rows([record.values() for record in records])
        return Result(text, guarded_cells=guarded)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return {label: _as_text(each) for label, each in value.items()}
    if isinstance(value, list):
        return list(map(_as_text, value))
    with suppress(UnicodeDecodeError):
        return value.decode() if isinstance(value, bytes) else value
    return value
