"""A decoder turns the text of a rule into its value. `DECODERS` has those that a grammar can name.

One that cannot take its text raises a `ValueError`. What only one decoder needs is imported there,
because start-up time counts.
"""

import binascii
import re
from collections.abc import Callable
from datetime import date, datetime
from itertools import groupby
from typing import Any

from abnf_lark.text import as_text

Decoder = Callable[[str], Any]

_QUOTED = r'"([^"\\]*+(?:\\.[^"\\]*+)*)"'
_QUOTED_OR_BLANKS = re.compile(rf"{_QUOTED}|[ \t\r\n]+", re.DOTALL)
_QUOTED_STRING = re.compile(_QUOTED, re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_TEXT_ESCAPE = re.compile(r"\\([\\;,nN])")
_ENCODED_WORD = re.compile(r"=\?([^?\s*]++)(?:\*[^?\s]*+)?\?([BbQq])\?([^?]*+)\?=")
_ENCODED_WORDS = re.compile(rf"{_ENCODED_WORD.pattern}(?:\s*+{_ENCODED_WORD.pattern})*")
_BLANKS = " \t\r\n"


def _octets(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def verbatim(text: str) -> str:
    """It gets its text with no decoder applied inside."""
    return text


def _drop(_: str) -> str:
    return ""


def _space(_: str) -> str:
    return " "


def _trim(text: str) -> str:
    return text.strip(_BLANKS)


def _unfold(text: str) -> str:
    return text.replace("\r", "").replace("\n", "")


def _squeeze(text: str) -> str:
    return _QUOTED_OR_BLANKS.sub(lambda found: "" if found[1] is None else found[0], _unfold(text))


def _unquote(text: str) -> str:
    quoted = _QUOTED_STRING.fullmatch(_trim(text))
    return _ESCAPE.sub(r"\1", quoted[1]) if quoted else text


def _strip_quotes(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def _unescape(text: str) -> str:
    return _TEXT_ESCAPE.sub(lambda found: "\n" if found[1] in "nN" else found[1], text)


def _percent(text: str) -> str:
    from urllib.parse import unquote

    return unquote(text, errors="surrogateescape")


def _quoted_printable(text: str) -> str:
    return as_text(binascii.a2b_qp(_octets(text)))


def _encoded_words(text: str) -> str:
    """RFC 2047. Neighbours in one charset are joined first, as senders cut characters in two."""

    def decoded(run: re.Match[str]) -> str:
        words = groupby(_ENCODED_WORD.findall(run[0]), lambda word: word[0].lower())
        return "".join(b"".join(map(_word_octets, same)).decode(name) for name, same in words)

    return _ENCODED_WORDS.sub(decoded, _trim(_unfold(text)))


def _word_octets(word: tuple[str, str, str]) -> bytes:
    _, encoding, text = word
    if encoding in "Qq":
        return binascii.a2b_qp(_octets(text), header=True)
    return binascii.a2b_base64(_octets(text) + b"==")  # Senders leave the padding out.


def _phrase(text: str) -> str:
    def plain(found: re.Match[str]) -> str:
        return " " if found[1] is None else _ESCAPE.sub(r"\1", found[1])

    return _encoded_words(_QUOTED_OR_BLANKS.sub(plain, text))


def _integer(text: str) -> int | None:
    return int(text) if text else None


def _iso_date_time(text: str) -> datetime:
    return datetime.fromisoformat(text.upper())


def _mail_date_time(text: str) -> datetime:
    from email.utils import parsedate_to_datetime

    return parsedate_to_datetime(text)


DECODERS: dict[str, Decoder] = {
    "verbatim": verbatim,
    "drop": _drop,
    "space": _space,
    "trim": _trim,
    "unfold": _unfold,
    "squeeze": _squeeze,
    "unquote": _unquote,
    "strip-quotes": _strip_quotes,
    "unescape": _unescape,
    "percent": _percent,
    "quoted-printable": _quoted_printable,
    "encoded-words": _encoded_words,
    "phrase": _phrase,
    "integer": _integer,
    "number": float,
    "date": date.fromisoformat,
    "date-time": _iso_date_time,
    "mail-date-time": _mail_date_time,
}
