"""The decoders for MIME's encoded words (RFC 2047) and parameters (RFC 2231 and 8187)."""

import binascii
import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby

from abnf_lark.charsets import PartlyDecodedError, codec_of, escaped, in_charset, octets_of
from abnf_lark.values.escapes import BLANKS, QUOTED, percent, unfold, unquote
from abnf_lark.values.nodes import Matches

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
