"""`read_table`: the rows of files, for pandas and the like.

Each column of times gets one type, because Arrow converts a mixed one in silence.
"""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import date, datetime, time
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from abnf_lark.engine.matched import Defect, OnDefect
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import DefectWarning, LimitError, ParseError
from abnf_lark.files.reader import Novelty, Part, entries_of, read_each
from abnf_lark.files.table import Table, bundled_suffixes, grammar_for, has_text
from abnf_lark.grammar import Grammar, Source
from abnf_lark.model.expressions import Reference, alternatives
from abnf_lark.model.graph import reachable
from abnf_lark.read.resources import bundled_paths
from abnf_lark.text.display import as_text, printable
from abnf_lark.values import calendars, times
from abnf_lark.values.fields import Fields
from abnf_lark.values.selectors import Selector


class Columns:
    """A column `x` of times holds instants. For a calendar's, `x-local` has them as written."""

    def __init__(self, spec: ParserSpec, selectors: Mapping[str, Selector] | None = None) -> None:
        self._instants, self._locals = set[str](), set[str]()
        self._braces: dict[str, Columns] = {}
        selectors = (spec.keep or {}) if selectors is None else selectors
        for label, selector in selectors.items():
            if selector.parts is not None:
                self._braces[label] = Columns(spec, dict(selector.parts))
                continue
            makers = _makers_of(spec, selector)
            if makers & {calendars.calendar_time, calendars.end_of_duration}:
                self._instants.add(label)
                self._locals.update({label} if f"{label}-local" not in selectors else ())
            elif times.mail_time in makers:
                self._instants.add(label)

    def typed(self, row: Fields) -> Fields:
        typed = {}
        for label, value in row.items():
            if label in self._braces:
                typed[label] = _each(self._braces[label].typed, value)
            else:
                typed[label] = _each(_instant, value) if label in self._instants else value
            if label in self._locals:
                typed[f"{label}-local"] = _each(_as_written, value)
        return typed


def _makers_of(spec: ParserSpec, selector: Selector) -> set[Callable[..., Any]]:
    """The functions that can give the field its value."""
    decoders = spec.decoders or {}

    def stand_ins(key: str) -> list[str]:
        options = () if key in decoders else alternatives(spec.tolerant_rules[key].body)
        return [option.name for option in options if isinstance(option, Reference)]

    keys = reachable(selector.steps[-1], stand_ins)
    return {decoders[key].stages[-1].function for key in keys if key in decoders}


def _each(convert: Callable[[Any], Any], value: object) -> Any:
    if isinstance(value, list):
        return [_each(convert, each) for each in value]
    return None if value is None else convert(value)


def _instant(value: Any) -> Any:
    is_local = isinstance(value, date) and not getattr(value, "tzinfo", None)
    return None if is_local else value


def _as_written(value: Any) -> datetime | None:
    if isinstance(value, datetime):
        return value.replace(tzinfo=None)
    return datetime.combine(value, time()) if isinstance(value, date) else None


_KINDS_NAMED = 3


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
    return _Run(on_defect, len(files) > 1).rows(tables)


@lru_cache(8)
def _table(grammar: Any, keep: Any, charset: str | None) -> tuple[Table, Columns]:
    """Kept, as a parser learns from its inputs, and a program may read one file after another."""
    opened = grammar if isinstance(grammar, Grammar) else Grammar.bundled(grammar)
    table = opened.table(keep, charset=charset)
    return table, Columns(table.spec)


def _files_in(path: Path, suffixes: Iterable[str]) -> list[Path]:
    """Of a folder, those with one of the suffixes, or all if none has one."""
    if not path.is_dir():
        path.stat()  # A wrong path is an error now, and not at the first row.
        return [path]
    files = entries_of(path, warnings.warn)
    return [file for file in files if file.suffix.lower() in suffixes] or files


class _Run:
    """One call of `read_table`."""

    def __init__(self, on_defect: OnDefect | None, has_many_files: bool) -> None:
        self._on_defect, self._has_many_files = on_defect, has_many_files
        self._novelty = Novelty()
        self._kinds: Counter[tuple[int, str]] = Counter()
        """By rank: inputs with no row are named first, and usual defects last."""

    def rows(self, tables: list[tuple[Path, tuple[Table, Columns]]]) -> Iterator[Fields]:
        for path, (table, columns) in tables:
            parts = table.reader.parts_of(
                str(path),
            )
            read, failed = partial(self._read, table), partial(self._failed, table.reader.per)
            for row in read_each(filter(has_text, parts), read, failed):
                if row is not None:
                    yield columns.typed(row)
        if self._kinds and not self._on_defect:
            first = sorted(self._kinds.most_common(), key=lambda each: each[0][0])[:_KINDS_NAMED]
            named = "; ".join(f"{kind} ({count:,})" for (_, kind), count in first)
            message = f"{self._kinds.total():,} defects, such as {named}. on_defect= gets each"
            warnings.warn(printable(message), DefectWarning, stacklevel=2)

    def _read(self, table: Table, part: Part) -> Iterator[Fields | None]:
        return table.rows(part, on_defect=partial(self._report, part.file))

    def _failed(self, per: str, part: Part, error: Exception) -> Fields | None:
        """A bad line, and one of many inputs that is past a limit, are defects."""
        if part.loses_rest:
            is_defect = False
        elif isinstance(error, LimitError):
            is_defect = per != "file" or self._has_many_files
        else:
            is_defect = per == "line" and isinstance(error, ParseError)
        if not is_defect:
            error.add_note(f"in {printable(part.file)}")
            raise error
        text = as_text(part.data).rstrip("\r\n") if per == "line" else ""
        cause, column = getattr(error, "message", error), getattr(error, "column", 1)
        defect = Defect(
            f"a {per} that has no row: {cause}", text, (0, len(text)), part.line, column
        )
        self._report(part.file, defect, rank=0)
        return None

    def _report(self, file: str, defect: Defect, rank: int = 1) -> None:
        if self._novelty.is_news(defect := replace(defect, file=file)):
            self._kinds[rank + defect.is_usual, defect.message.partition(": ")[0]] += 1
            if self._on_defect:
                self._on_defect(defect)
