"""The decoders for MIME's encoded words (RFC 2047) and parameters (RFC 2231 and 8187)."""

import binascii
import re
from itertools import groupby

from abnf_lark.charsets import PartlyDecodedError, escaped, in_charset, octets_of
from abnf_lark.values.escapes import BLANKS, QUOTED, percent, unfold, unquote

_WORD = re.compile(r"=\?([^?\s*]++)(?:\*[^?\s]*+)?\?([BbQq])\?([^?]*+)\?=")
_WORDS = rf"{_WORD.pattern}(?:\s*+{_WORD.pattern})*"
_PARTED_WORDS = re.compile(rf"(?P<uri>://[^\s<>]*+)|(?<![\w=?&/]){_WORDS}")
_ANY_WORDS = re.compile(rf"(?P<uri>://[^\s<>]*+)|{_WORDS}")
_PHRASE_TOKEN = re.compile(rf'{_WORDS}|{QUOTED}|\\.|[ \t]+|[^ \t="()\\]+|.', re.DOTALL)
_PLAIN_WORDS = re.compile(r"[A-Za-z .'-]*")
_PARAMETER = re.compile(r"([^\s*=(]*)(?:\*([0-9]{1,9}))?(\*?)[^=]*=\s*(.*)", re.DOTALL)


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
        # Neighbours in one charset are joined first, as senders cut characters in two.
        words = groupby(_WORD.finditer(run[0]), lambda word: word[1].lower())
        return "".join(_text_of(list(same), charset, troubles) for charset, same in words)

    text = runs.sub(decoded, text)
    if troubles:
        raise PartlyDecodedError(troubles[0], text)
    return text


def _text_of(words: list[re.Match[str]], charset: str, troubles: list[str]) -> str:
    texts = []
    for is_sound, group in groupby(words, lambda word: _octets_in(word) is not None):
        run = list(group)
        try:
            if not is_sound:
                raise PartlyDecodedError("it has bad base64", "".join(word[0] for word in run))
            joined = escaped(b"".join(_octets_in(word) or b"" for word in run))
            texts.append(joined if charset == "unknown-8bit" else in_charset(joined, charset))
        except PartlyDecodedError as error:
            troubles.append(str(error))
            texts.append(str(error.value))
    return "".join(texts)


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
    depth = 0
    for token in _PHRASE_TOKEN.finditer(unfold(text)):
        word = token[0]
        depth += word == "("
        if depth or not word.strip(BLANKS):
            words += [] if words[-1:] in ([], [" "]) else [" "]
        else:
            words.append(unquote(word) if word[0] == '"' else word)
        depth -= depth and word == ")"
    if words[-1:] == [" "]:
        words.pop()
    return _with_words("".join(words), _ANY_WORDS)  # Senders encode one letter of a name.


def parameter_name(text: str) -> str:
    return text.partition("*")[0] or text


def parameter_value(text: str, parameters: list[str] | None = None, own: str = "") -> str:
    """`own` is its parameter as written. A section gives the value that all of them make."""
    if not (found := _PARAMETER.match(own)) or not (found[2] or found[3]):
        return encoded_words(text) if "=?" in text else text
    sections = [found]
    if found[2]:
        others = filter(None, map(_PARAMETER.match, parameters or [own]))
        named = (each for each in others if each[2] and each[1].lower() == found[1].lower())
        sections = sorted(named, key=lambda section: int(section[2]))
    texts: list[str] = []
    charset = None
    for section in sections:
        value = unquote(unfold(section[4]))
        if section[3] and not texts and value.count("'") > 1:
            charset, _, value = value.split("'", 2)
        texts.append(percent(value) if section[3] else value)
    return in_charset("".join(texts), charset) if charset else encoded_words("".join(texts))
