"""Octets to text. A charset's label means what the WHATWG Encoding Standard says.

Until a value is finished, each octet past ASCII whose charset is not known yet is a surrogate.
"""

import codecs
import re
from encodings.aliases import aliases
from functools import lru_cache

_OCTETS = re.compile("[\0-\x7f\udc80-\udcff]+")
_SURROGATE = re.compile("[\ud800-\udfff]")
_WIDER = {"gbk": "gb18030", "shift_jis": "cp932", "big5": "big5hkscs", "euc_kr": "cp949"}
"""Python's codecs of those names lack characters that the standard has."""
_ALIASES = {
    "iso-8859-8-i": "iso-8859-8", "iso-8859-8-e": "iso-8859-8", "cp932": "shift_jis",
    "cp950": "big5", "cp874": "windows-874", "mac-roman": "macintosh",
}  # fmt: skip
_ONLY_IN_MAIL = ("utf-7", "iso-2022-kr", "hz-gb-2312", "cp949", "cp850", "cp437")
"""Browsers refuse these, so the standard has no meaning for them."""
_MARKS = {
    "\ufeff".encode(codec).decode("ascii", "surrogateescape"): codec
    for codec in ("utf-8", "utf-16-be", "utf-16-le")
}
_UNDEFINED_CONTROLS = re.compile("[\udc81\udc8d\udc8f\udc90\udc9d]")


class PartlyDecodedError(ValueError):
    """A decoder has a value, but something was wrong with its text."""

    def __init__(self, message: str, value: object) -> None:
        super().__init__(message)
        self.value = value


@lru_cache(256)
def codec_of(label: str) -> str | None:
    """The name of Python's codec for it, if it is known."""
    import webencodings  # Most text is ASCII, and start-up time counts.

    # Programs also send Python's and Java's names, such as `latin-1` and `cp936`.
    label = label.strip().lower()
    alias = aliases.get(label.replace("-", "_"), label).replace("_", "-")
    for name in (label, alias, alias.replace("-", "")):
        known = webencodings.lookup(_ALIASES.get(name, name))
        if known and known.name not in ("replacement", "x-user-defined"):
            return _WIDER.get(known.codec_info.name, known.codec_info.name)
        if name in _ONLY_IN_MAIL:
            return name
    return None


def escaped(octets: bytes) -> str:
    return octets.decode("ascii", "surrogateescape")


def octets_of(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def in_charset(text: str, name: str | None = None) -> str:
    """The text, with its octets read in that charset. With none, they wait for the default."""
    if name is None:
        return text
    if not (codec := codec_of(name)):
        raise PartlyDecodedError(f"the charset `{name}` is unknown", text)
    if codec.startswith(("utf-8", "utf-16")):  # A byte order mark says which, and is no text.
        mark = next((mark for mark in _MARKS if text.startswith(mark)), "")
        text, codec = text.removeprefix(mark), _MARKS.get(mark, codec)
    return decoded(text, codec)


def decoded(text: str, codec: str) -> str:
    def read(run: re.Match[str]) -> str:
        try:
            return octets_of(run[0]).decode(codec, "surrogateescape")
        except UnicodeDecodeError:  # A codec with escape sequences may refuse ASCII too.
            return octets_of(run[0]).decode(codec, "replace").replace("\ufffd", "\udcff")

    result = _OCTETS.sub(read, text)
    if codec == "cp1252":
        result = _UNDEFINED_CONTROLS.sub(lambda found: chr(ord(found[0]) - 0xDC00), result)
    result, count = _SURROGATE.subn("\ufffd", result)
    if count:
        raise PartlyDecodedError(f"it is not {codecs.lookup(codec).name}", result)
    return result
