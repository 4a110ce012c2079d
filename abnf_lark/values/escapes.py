"""The decoders that take white space, quotes and escapes out of a text."""

import binascii
import codecs
import json
import re
from typing import Any

from abnf_lark.charsets import PartlyDecodedError, codec_of, decoded, escaped, in_charset, octets_of

BLANKS = " \t\r\n"
QUOTED = r'"([^"\\]*+(?:\\.[^"\\]*+)*)"'

_QUOTED_OR_BLANKS = re.compile(rf"{QUOTED}|[ \t\r\n]+", re.DOTALL)
_QUOTED_STRING = re.compile(QUOTED, re.DOTALL)
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_PERCENT = re.compile(r"(?:%[0-9A-Fa-f]{2})+")
_FOLD = re.compile(r"(?:\r*\n|\r)+[ \t]")
_SOFT_BREAK = re.compile(r"=(?:\r*\n|\r)")


def trim(text: str) -> str:
    return text.strip(BLANKS)


def unfold(text: str) -> str:
    return text.replace("\r", "").replace("\n", "")


def squeeze(text: str) -> str:
    if " " not in text and text.isprintable():
        return text
    return _QUOTED_OR_BLANKS.sub(lambda found: "" if found[1] is None else found[0], unfold(text))


def unquote(text: str) -> str:
    quoted = _QUOTED_STRING.fullmatch(trim(text))
    return _ESCAPE.sub(r"\1", quoted[1]) if quoted else text


def strip_quotes(text: str) -> str:
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


def unescape(text: str, escapable: str = "\\;,nN") -> str:
    """A backslash before any other character stays."""

    def plain(found: re.Match[str]) -> str:
        return found[0] if found[1] not in escapable else "\n" if found[1] in "nN" else found[1]

    return _ESCAPE.sub(plain, text) if "\\" in text else text


def substitute(text: str, *pairs: str) -> str:
    """Each escape is followed by what it stands for. All are undone in one pass."""
    meanings = dict(zip(pairs[::2], pairs[1::2], strict=True))
    return re.sub("|".join(map(re.escape, meanings)), lambda found: meanings[found[0]], text)


def percent(text: str) -> str:
    return _PERCENT.sub(lambda run: escaped(bytes.fromhex(run[0].replace("%", ""))), text)


def quoted_printable(text: str) -> str:
    return escaped(binascii.a2b_qp(octets_of(text)))


def base64(text: str) -> bytes:
    return binascii.a2b_base64(octets_of(text) + b"==")


def json_string(text: str) -> str:
    """It may also be in single quotes, as in JSONPath."""
    if text.startswith("'"):
        swaps = {"\\'": "'", '"': '\\"'}
        text = '"' + re.sub(r'\\.|"', lambda found: swaps.get(found[0], found[0]), text[1:-1]) + '"'
    value: str = json.loads(text, strict=False)
    # `\udc80` must not be taken for an octet.
    if "\\u" in text and (count := _lone_surrogates(value)) > _lone_surrogates(text):
        plain = re.sub("[\ud800-\udfff]", "\ufffd", json.loads(in_charset(text, "utf-8")))
        raise PartlyDecodedError(f"it has {count} lone surrogates", plain)
    return value


def _lone_surrogates(text: str) -> int:
    return len(re.findall("[\ud800-\udfff]", text))


def card_value(
    text: str,
    parameters: list[str] | None = None,
    version: str | None = None,
    semicolons: object = None,
    commas: object = None,
    default: str = "utf-8",
) -> Any:
    """A value in a vCard. It has its folds still, as a soft line break looks like one."""
    said = [each.upper().replace('"', "").rpartition("=") for each in parameters or ()]
    is_encoded = any(value == "QUOTED-PRINTABLE" for *_, value in said)
    charset = next((value for name, _, value in said if name == "CHARSET"), None)
    text = _FOLD.sub("", _SOFT_BREAK.sub("", text) if is_encoded else text)
    escapable = ";" if version == "2.1" else "\\;,nN"
    separators = (";" if semicolons else "") + ("," if commas else "")
    if version == "2.1":
        separators = separators[:1]
    troubles = []

    def characters(text: str) -> str:
        try:
            if charset is None and default != "utf-8":
                return decoded(text, default)
            return in_charset(text, charset)
        except PartlyDecodedError as error:
            troubles.append(str(error))
            return str(error.value)

    def value_of(text: str, separators: str) -> Any:
        if not separators:
            return unescape(characters(quoted_printable(text)) if is_encoded else text, escapable)
        part = rf"(?:\\[{re.escape(escapable)}]|[^{separators[0]}])*"
        parts = re.findall(rf"(?s){separators[0]}({part})", separators[0] + text)
        values = [value_of(each, separators[1:]) for each in parts]
        # A component is a list only if it has several values.
        return [each[0] if separators[1:] and len(each) == 1 else each for each in values]

    if is_encoded:  # An encoded `;` separates nothing, so the parts are cut first.
        text = _with_whole_characters(text, codec_of(charset or "") or default)
    value = value_of(text if is_encoded else characters(text), separators)
    if troubles:
        raise PartlyDecodedError(troubles[0], value)
    return value


def _with_whole_characters(text: str, codec: str) -> str:
    """Quoted-printable text, with each `;`, `,` or backslash inside a character encoded."""
    decoder = codecs.getincrementaldecoder(codec)("replace")
    pieces = re.split(r"([;,\\])", text)
    for index, piece in enumerate(pieces):
        read = decoder.decode(binascii.a2b_qp(octets_of(piece)))
        if index % 2 and not read.endswith(piece):
            pieces[index] = f"={ord(piece):02X}"
    return "".join(pieces)
