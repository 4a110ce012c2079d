"""Fields as the command prints them: JSON Lines, or CSV. All spreadsheet escaping is here."""

import csv
import io
import json
import re
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

from abnf_lark.text import as_characters, printable

# As OWASP's page on CSV injection lists them, with the full-width forms.
_SIGN = "[-=+@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"\s*{_SIGN}|[\t\r\n]")
_INNER_FORMULA = re.compile(rf'(?<=[;\t\r\n])(?=[ "]*{_SIGN})')
"""A spreadsheet that cuts rows at `;` or at tabs, and not at commas, starts a cell there."""
_HARMLESS = re.compile(r"-|[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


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
            if isinstance(value, list):
                text = json.dumps(value, default=plain, ensure_ascii=False)
            else:
                text = "" if value is None else str(plain(value))
            if not self.allows_formulas and not _HARMLESS.fullmatch(text):
                given, text = text, f"'{text}" if _FORMULA.match(text) else text
                text = _INNER_FORMULA.sub("'", text)
                guarded += text != given
            return printable(text) if self.for_terminal else text

        csv.writer(written := io.StringIO()).writerows(map(cell, row) for row in rows)
        return written.getvalue(), guarded
