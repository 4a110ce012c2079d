"""`read_table`: the rows of files, for pandas and the like."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

from abnf_lark.engine.defects import Defect, OnDefect
from abnf_lark.errors import DefectWarning, InputError, ParseError
from abnf_lark.folders import entries_of
from abnf_lark.grammar import Grammar, Source
from abnf_lark.resources import bundled_paths
from abnf_lark.table.suffixes import bundled_suffixes, grammar_for
from abnf_lark.table.table import Table
from abnf_lark.text import as_text, printable
from abnf_lark.values.fields import Fields

_KINDS_NAMED = 3


class Day(datetime):
    """A date in a row. It equals that `date`, and is a `datetime` only for the sake of its column:
    given both types, Arrow either fails or drops every time of day.
    """

    def __eq__(self, other: object) -> bool:
        return self.date() == other if type(other) is date else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.date())

    def __repr__(self) -> str:
        return f"Day({self.year}, {self.month}, {self.day})"

    def isoformat(self, sep: str = "T", timespec: str = "auto") -> str:
        return self.date().isoformat()

    def __add__(self, other: Any) -> Any:
        return datetime.combine(self.date(), self.time()) + other

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return datetime.combine(self.date(), self.time()) - other


def read_table(
    path: str | os.PathLike[str],
    grammar: "Source | None" = None,
    keep: Iterable[str] | None = None,
    *,
    on_defect: OnDefect | None = None,
    charset: str | None = None,
) -> Iterator[Fields]:
    """The rows of a file, or of the files in a folder, lazily.

    With no `grammar`, the suffix names one. With no `on_defect`, one warning sums the defects up.
    """
    files = _files_in(Path(path), () if grammar else bundled_suffixes())
    names: Any = keep if keep is None or isinstance(keep, str) else tuple(keep)
    if grammar and not isinstance(grammar, Grammar) and grammar not in bundled_paths():
        grammar = Grammar.open(grammar)
    given: Any = grammar
    tables = [(file, _table(given or grammar_for(str(file)), names, charset)) for file in files]
    return _rows(tables, on_defect)


@lru_cache(8)
def _table(grammar: Any, keep: Any, charset: str | None) -> Table:
    """Kept, as a parser learns from its inputs, and a program may read one file after another."""
    opened = grammar if isinstance(grammar, Grammar) else Grammar.bundled(grammar)
    return opened.table(keep, charset=charset)


def _files_in(path: Path, suffixes: Iterable[str]) -> list[Path]:
    """Of a folder, those with one of the suffixes, or all if none has one."""
    if not path.is_dir():
        path.stat()  # A wrong path is an error now, and not at the first row.
        return [path]
    files = entries_of(path, warnings.warn)
    return [file for file in files if file.suffix.lower() in suffixes] or files


def _rows(tables: list[tuple[Path, Table]], on_defect: OnDefect | None) -> Iterator[Fields]:
    kinds: Counter[str] = Counter()
    for path, table in tables:

        def report(defect: Defect, file: str = str(path)) -> None:
            kinds[defect.message.partition(": ")[0]] += 1
            if on_defect:
                on_defect(replace(defect, file=file))

        try:
            with path.open("rb") as file:
                for row in _rows_of(table, file, report):
                    yield {label: _for_a_column(value) for label, value in row.items()}
        except (ParseError, InputError) as error:
            error.add_note(f"in {printable(str(path))}")
            raise
    if kinds and not on_defect:
        named = "; ".join(f"{kind} ({count:,})" for kind, count in kinds.most_common(_KINDS_NAMED))
        message = f"{kinds.total():,} defects, such as {named}. on_defect= gets each of them"
        warnings.warn(printable(message), DefectWarning, stacklevel=2)


def _rows_of(table: Table, file: Any, report: OnDefect) -> Iterator[Fields]:
    for part in table.parts(file):
        try:
            yield from table.rows(part, on_defect=report)
        except ParseError as error:
            if table.per != "line":
                raise
            message = f"a line that has no row: {error.message}"
            text = as_text(part.data)
            report(Defect(message, text, (0, len(text)), part.line, error.column))


def _for_a_column(value: Any) -> Any:
    if type(value) is list and date in map(type, value):
        return list(map(_for_a_column, value))
    return Day(value.year, value.month, value.day) if type(value) is date else value
