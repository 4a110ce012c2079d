"""Small helpers for text that is shown to people."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

Content = Sequence[Any]
"""An input, or a slice of one: a `str`, `bytes`, or the user's objects for RBNF."""

_NOT_PLAIN_ASCII = re.compile(r"[^ -~]")
_EXCERPT_REACH = 60


def printable(text: str) -> str:
    """Escape everything that a terminal would act on or could not show."""
    return _NOT_PLAIN_ASCII.sub(_escape, text)


def _escape(match: re.Match[str]) -> str:
    char = match[0]
    return char if char.isprintable() else char.encode("unicode_escape").decode()


def name_character(char: str) -> str:
    """A character, with its code point and Unicode name unless it is plain ASCII."""
    if "!" <= char <= "~":
        return f"`{char}`"
    code = f"U+{ord(char):04X} {unicodedata.name(char, '')}".rstrip()
    return f"`{char}` ({code})" if char.isprintable() and char != " " else code


def excerpt(line: str, column: int) -> str:
    """The part of a line around a column, and below it a caret at that column."""
    index = column - 1
    start, end = max(index - _EXCERPT_REACH, 0), index + _EXCERPT_REACH
    before = ("..." if start else "") + printable(line[start:index].replace("\t", " "))
    after = printable(line[index:end]) + ("..." if end < len(line) else "")
    return f"  {before}{after}\n  {' ' * sum(map(_width, before))}^"


def _width(char: str) -> int:
    if unicodedata.combining(char):
        return 0
    return 2 if unicodedata.east_asian_width(char) in "WF" else 1


def listing(words: Sequence[str], conjunction: str = "or") -> str:
    """`a`, `a or b`, `a, b or c`."""
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def shortened(words: list[str], most: int) -> list[str]:
    """At most so many words, of which the last may count the rest."""
    return words if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} more"]


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest known names; empty if none is near."""
    import difflib  # Only errors need it, and start-up time counts.

    spellings = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), spellings, n=3, cutoff=0.66)
    if not nearest:
        return ""
    return f"; did you mean {listing([f'`{spellings[near]}`' for near in nearest])}?"


def as_characters(matched: Any) -> Any:
    """Octets as Latin-1 characters; text and lists of objects as they are."""
    return matched.decode("latin-1") if isinstance(matched, bytes) else matched


def spelt(matched: Content) -> str:
    """Matched input on one line, with nothing in it that a terminal would act on."""
    if isinstance(matched, bytes):
        return printable(matched.decode("ascii", "backslashreplace"))
    return printable(matched if isinstance(matched, str) else " ".join(f"<{n}>" for n in matched))


def quoted(matched: Content, most: int | None) -> str:
    """Like `spelt`, but text is in quotes, and is cut after `most` values."""
    more = "..." if most and len(matched) > most else ""
    shown = matched[:most]
    if not isinstance(shown, str | bytes):
        return spelt(shown) + more
    escaped = re.sub(r'["\\]', r"\\\g<0>", as_characters(shown))
    return f'"{spelt(escaped.encode("latin-1") if isinstance(shown, bytes) else escaped)}"{more}'


def as_text(matched: str | bytes) -> str:
    """Octets as UTF-8, with surrogates for those that are not."""
    return matched if isinstance(matched, str) else matched.decode(errors="surrogateescape")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """A separator inside `{}`, `[]` or `<>` does not count."""
    parts, depth = [""], 0
    for token in re.findall(r'(?s)\[(?:"[^"]*"|[^\]"])*\]|<[^<>]*>|.', text):
        depth += {"{": 1, "}": -1}.get(token, 0)
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts
