"""Fields as the command prints them: JSON Lines, CSV or a table. All their escaping is here."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from abnf_lark.text import as_characters, printable

# As OWASP's page on CSV injection lists them, with the full-width forms.
_SIGN = "[-=+@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"\s*{_SIGN}|[\t\r\n]")
_INNER_FORMULA = re.compile(rf'(?:^|(?<=[;\t]))(?=[ "]*{_SIGN})')
"""A spreadsheet that cuts rows at `;` or at tabs, and not at commas, starts a cell there."""
_CALL = re.compile(
    rf"""(?x)
      \w[(\uff08]             # a function: SUM(
    | \w\s++\(\s*+"           # one that is set apart from a string: HYPERLINK ("
    | [=\uff1d]\s*+[\w.]++\s++\(
    | \|[^|!]*+!              # a program: cmd|'/c calc'!A0
    | {_SIGN}\s*+'[^']*+'[!\#] # another file: ='file:///a'#A1
    """
)
_LINE = re.compile(r"[^\r\n]+")
_HARMLESS = re.compile(r"-|[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GAP = "  "
_NARROWEST = 4


def plain(value: Any) -> Any:
    """Octets as Latin-1, and a date in ISO 8601."""
    return value.isoformat() if isinstance(value, date) else as_characters(value)


def json_rows(records: Iterable[dict[str, Any]]) -> str:
    return "".join([json.dumps(record, default=plain) + "\n" for record in records])


class CsvWriter(NamedTuple):
    allows_formulas: bool
    for_terminal: bool

    def rows(self, rows: Iterable[Iterable[Any]]) -> tuple[str, int]:
        """Their text, and how many cells got a `'` so that no spreadsheet runs them."""
        guarded = 0

        def cell(value: Any) -> str:
            nonlocal guarded
            if isinstance(value, list | dict):
                text = json.dumps(value, default=plain, ensure_ascii=False)
            else:
                text = "" if value is None else str(plain(value))
            if not self.allows_formulas and not _HARMLESS.fullmatch(text):
                given, text = text, f"'{text}" if _FORMULA.match(text) else text
                text = _LINE.sub(_with_calls_guarded, text) if _CALL.search(text) else text
                guarded += text != given
            return printable(text) if self.for_terminal else text

        csv.writer(written := io.StringIO()).writerows(map(cell, row) for row in rows)
        return written.getvalue(), guarded


def _with_calls_guarded(line: re.Match[str]) -> str:
    """Inside a cell, a sign gets a `'` only if a call follows it on its line."""
    end = max((call.start() + 1 for call in _CALL.finditer(line[0])), default=0)
    return _INNER_FORMULA.sub("'", line[0][:end]) + line[0][end:]


class Aligned:
    """Columns for people. Past the first `whole`, the widest give way until all fit `width`."""

    def __init__(
        self, labels: list[str], rows: list[dict[str, Any]], width: int | None, whole: int
    ) -> None:
        from rich.cells import cell_len  # Slow to import.

        self._size, self._cuts = cell_len, width is not None
        widths = [
            max([cell_len(label), *(cell_len(_shown(row[label])) for row in rows)])
            for label in labels
        ]
        room = (width or sys.maxsize) - len(_GAP) * (len(labels) - 1) - sum(widths[:whole])
        for done, index in enumerate(sorted(range(whole, len(widths)), key=widths.__getitem__)):
            share = max(room // (len(widths) - whole - done), _NARROWEST)
            widths[index] = min(widths[index], share)
            room -= widths[index]
        self._widths = widths

    def line(self, values: Iterable[Any]) -> str:
        cells = map(self._cell, map(_shown, values), self._widths)
        return _GAP.join(cells).rstrip() + "\n"

    def _cell(self, text: str, width: int) -> str:
        if self._cuts and self._size(text) > width:
            text = text[: width - 1]
            while self._size(text) >= width:
                text = text[:-1]
            text += "…"
        return text + " " * (width - self._size(text))


def _shown(value: Any) -> str:
    if isinstance(value, list) and not any(isinstance(each, list | dict) for each in value):
        return ", ".join(map(_shown, value))
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return "" if value is None else printable(" ".join(str(value).split()))
