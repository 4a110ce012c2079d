"""The decoders for white space, quotes and escapes, MIME's too (RFC 2047, 2231 and 8187)."""

import binascii
import codecs
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import Any

from abnf_lark.text.charsets import (
    PartlyDecodedError,
    codec_of,
    decoded,
    escaped,
    in_charset,
    octets_of,
)
from abnf_lark.values.events import Matches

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
    parts = re.split(r"([;,\\])", text)
    for index, part in enumerate(parts):
        read = decoder.decode(binascii.a2b_qp(octets_of(part)))
        if index % 2 and not read.endswith(part):
            parts[index] = f"={ord(part):02X}"
    return "".join(parts)


_WORD = re.compile(r"=\?([^?\s*]++)(?:\*[^?\s]*+)?\?([BbQq])\?([^?]*+)\?=")
_WORDS = rf"{_WORD.pattern}(?:\s*+{_WORD.pattern})*"
_PARTED_WORDS = re.compile(rf"(?P<uri>://[^\s<>]*+)|(?<![\w=?&/]){_WORDS}")
_ANY_WORDS = re.compile(rf"(?P<uri>://[^\s<>]*+)|{_WORDS}")
_PHRASE_TOKEN = re.compile(rf'{_WORDS}|{QUOTED}|\\.|[ \t]+|[^ \t="()\\]+|.', re.DOTALL)
_PLAIN_WORDS = re.compile(r"[A-Za-z .'-]*")
_PARAMETER = re.compile(r"([^\s*=]*)(?:\*([0-9]{1,9}))?(\*?)\s*=\s*(.*)", re.DOTALL)


def encoded_words(text: str) -> str:
    """What only looks like one, in the middle of a word or a URI, stays."""
    return _with_words(unfold(text).strip(BLANKS), _PARTED_WORDS)


def _with_words(text: str, runs: re.Pattern[str]) -> str:
    if "=?" not in text:
        return text
    troubles: list[str] = []

    def decoded(run: re.Match[str]) -> str:
        if run["uri"]:
            return run[0]
        words = groupby(_WORD.finditer(run[0]), lambda word: word[1].lower())
        return "".join(_text_of(list(same), charset, troubles) for charset, same in words)

    text = runs.sub(decoded, text)
    if troubles:
        raise PartlyDecodedError(troubles[0], text)
    return text


def _text_of(words: list[re.Match[str]], charset: str, troubles: list[str]) -> str:
    texts = []
    for is_sound, group in groupby(words, lambda word: _octets_in(word) is not None):
        if not is_sound:
            troubles.append("it has bad base64")
            texts += [word[0] for word in group]
            continue
        for octets in _whole_characters([_octets_in(word) or b"" for word in group], charset):
            try:
                text = escaped(octets)
                texts.append(text if charset == "unknown-8bit" else in_charset(text, charset))
            except PartlyDecodedError as error:
                troubles.append(str(error))
                texts.append(str(error.value))
    return "".join(texts)


def _whole_characters(words: list[bytes], charset: str) -> Iterator[bytes]:
    """Each word starts afresh (section 6.2), unless its sender cut a character in two."""
    codec = codec_of(charset) if words[1:] else None
    decoder = codecs.getincrementaldecoder(codec or "latin-1")("replace")
    held: list[bytes] = []
    for octets in words:
        held.append(octets)
        with suppress(UnicodeError):  # Its buffer overflows on a run of bad escapes.
            decoder.decode(octets)
        if not decoder.getstate()[0]:
            yield b"".join(held)
            held = []
            decoder.reset()
    yield b"".join(held)


def _octets_in(word: re.Match[str]) -> bytes | None:
    if word[2] in "Qq":
        return binascii.a2b_qp(octets_of(word[3]), header=True)
    try:
        return binascii.a2b_base64(octets_of(word[3]) + b"==")  # Senders leave the padding out.
    except binascii.Error:
        return None


def phrase(text: str) -> str:
    """Words with one space between them, and no quotes or comments. It reads the text as written,
    because a bracket inside an encoded word starts no comment.
    """
    if _PLAIN_WORDS.fullmatch(text):  # As most are.
        return " ".join(text.split())
    words: list[str] = []
    for token in _without_comments(text):
        if token.strip(BLANKS):
            words.append(unquote(token) if token[0] == '"' else token)
        elif words[-1:] not in ([], [" "]):
            words.append(" ")
    if words[-1:] == [" "]:
        words.pop()
    return _with_words("".join(words), _ANY_WORDS)  # Senders encode one letter of a name.


def _without_comments(text: str) -> Iterator[str]:
    """Its tokens, with a space for each one in a comment."""
    depth = 0
    for found in _PHRASE_TOKEN.finditer(unfold(text)):
        depth += found[0] == "("
        yield " " if depth else found[0]
        depth -= depth and found[0] == ")"


def parameter_name(text: str) -> str:
    return text.partition("*")[0] or text


def parameter_value(
    text: str, parameters: Matches | None = None, own: str = "", words: bool = True
) -> str:
    """`own` is its parameter as written. A section gives the value that all of them make.

    With `words`, encoded words are decoded, as mail programs write them there too.
    """
    found = _parameter(own) if "*" in own else None
    if not found or not (found[2] or found[3]):
        return _with_words(text, _PARTED_WORDS) if words else text
    written = parameters.indexed(_sectioned).get(found[1].lower()) if parameters else None
    return _joined(tuple(written) if found[2] and written else (own,), words)


def _parameter(text: str) -> re.Match[str] | None:
    """Its groups are the name, the section, the `*` of an encoded one, and the value."""
    return _PARAMETER.match("".join(_without_comments(text)).strip(BLANKS))


def _sectioned(text: str) -> list[str]:
    found = _parameter(text)
    return [found[1].lower()] if found and found[2] else []


@lru_cache(4)
def _joined(written: tuple[str, ...], words: bool) -> str:
    """Of two sections with one number, the first counts."""
    sections = {int(each[2] or 0): each for each in map(_parameter, reversed(written)) if each}
    texts: list[str] = []
    charset = None
    for section in map(sections.__getitem__, sorted(sections)):
        value = unquote(section[4])
        if section[3] and not texts and value.count("'") > 1:
            charset, _, value = value.split("'", 2)
        texts.append(percent(value) if section[3] else value)
    if charset or not words:
        return in_charset("".join(texts), charset or None)
    return _with_words("".join(texts), _PARTED_WORDS)
