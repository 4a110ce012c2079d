"""Files as editors save them: their encoding, their byte order mark and what they end with."""

import gzip
import math
import re
import sys
import zlib
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, AnyStr

from abnf_lark.errors import GrammarError
from abnf_lark.limits import Limits, enforce
from abnf_lark.text.display import as_characters

STANDARD_INPUT = Path("<stdin>")
"""The command gives this for `-`."""
MARK = "\ufeff"
CTRL_Z = "\x1a"
"""With it, DOS marked the end of a file."""
ADDED_ENDING = re.compile(rf"(?P<newline>\r\n|\r|\n)?(?P<ctrl_z>{CTRL_Z})?\Z")

_CR_ONLY = re.compile(r"[^\r\n]*\r[^\n]+")
_MOST_BYTES_IN_A_CHARACTER = 4
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def read_text(path: Path, limits: Limits) -> str:
    """The text of a grammar, a document or a file of examples."""
    from charset_normalizer import from_bytes  # Bundled grammars do without it.

    try:
        with _opened(path) as file:
            data = file.read(_MOST_BYTES_IN_A_CHARACTER * limits.grammar_size + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise GrammarError(f"{path} is damaged: {error}") from None
    enforce(limits, "grammar_size", -(-len(data) // _MOST_BYTES_IN_A_CHARACTER), str(path))
    encodings = ["utf_8", "utf_16", "utf_32", "cp1252"]
    found = from_bytes(data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False)
    # Valid UTF-8 is UTF-8, however likely another reading looks.
    text = min(found, key=lambda each: "utf_8" not in each.could_be_from_charset, default=None)
    if text is None:
        raise GrammarError(f"{path} is damaged, or is not text; save it as UTF-8")
    if "\0" in str(text)[:2]:
        raise GrammarError(f"{path} looks like UTF-16 with no byte order mark; save it as UTF-8")
    return str(text)


def _opened(path: Path) -> AbstractContextManager[Any]:
    if path == STANDARD_INPUT:
        return nullcontext(sys.stdin.buffer)
    return gzip.open(path) if path.suffix == ".gz" else path.open("rb")


def marked_encoding(head: bytes) -> str:
    """That of a message. Its octets must stay as they are, so only a mark can say it is wide."""
    return next((each for each in _WIDE_ENCODINGS if head.startswith(MARK.encode(each))), "utf-8")


def ends_lines_with_cr(head: str | bytes) -> bool:
    """A CR alone ends a line only in a file that starts with no LF, as editors have it."""
    return bool(_CR_ONLY.fullmatch(as_characters(head)))


def mark_for(data: Any) -> Any:
    """The byte order mark, of the data's type."""
    return MARK if isinstance(data, str) else MARK.encode()


def without_mark(data: AnyStr) -> AnyStr:
    return data.removeprefix(mark_for(data))


def lines_of(text: str) -> list[str]:
    text = without_mark(text)
    if (content := text.rstrip()).endswith(CTRL_Z):
        text = content.rstrip(CTRL_Z)
    return re.split(r"\r\n|\r|\n", text)
