"""A field's value is its text, less what is omitted, and with the decoders inside it applied."""

import re
from itertools import chain
from typing import Any, NamedTuple

from abnf_lark.text import as_text
from abnf_lark.values.decoders import Decoder, verbatim

_ESCAPED_OCTETS = re.compile("[\udc80-\udcff]{2,}")
_CANNOT_DECODE = (ValueError, LookupError, ArithmeticError)


class _Part(NamedTuple):
    """A stretch of the input that stands for something else in the values around it."""

    start: int
    end: int
    text: Any
    value: Any


class Failure(NamedTuple):
    """A span of the input, and what is wrong with it."""

    start: int
    end: int
    message: str


class ValueBuilder:
    """Makes the values of one input. It is told of each omitted or decoded node as that closes."""

    def __init__(self, data: Any, decodes: bool) -> None:
        self._data = data
        self._decodes = decodes
        self._parts: list[_Part] = []
        """The outermost ones so far, in order."""
        self._omitted: list[_Part] = []
        self.failures: list[Failure] = []

    def mark(self) -> tuple[int, int, int]:
        """Take this as a node opens. It tells later calls which parts are inside the node."""
        return len(self._parts), len(self._omitted), len(self.failures)

    def omit(self, start: int, end: int) -> None:
        nothing = "" if self._decodes else self._data[:0]
        self._parts.append(part := _Part(start, end, nothing, nothing))
        self._omitted.append(part)

    def decode(
        self, start: int, end: int, mark: tuple[int, int, int], rule: str, decoder: Decoder
    ) -> None:
        parts, omitted, failures = mark
        inside = self._omitted[omitted:] if decoder is verbatim else self._parts[parts:]
        text = value = self._spliced(start, end, inside)
        try:
            value = decoder(text)
        except _CANNOT_DECODE as error:
            self.failures[failures:] = [Failure(start, end, f"`{rule}` has no value: {error}")]
        # A number or a date cannot stand inside a longer text, so there its own text stays.
        self._parts[parts:] = [_Part(start, end, value if isinstance(value, str) else text, value)]

    def value(self, start: int, end: int, mark: tuple[int, int, int]) -> Any:
        inside = self._parts[mark[0] :]
        if len(inside) == 1 and inside[0][:2] == (start, end):
            return inside[0].value
        return self._spliced(start, end, inside)

    def _spliced(self, start: int, end: int, parts: list[_Part]) -> Any:
        data = self._data
        if not parts:
            return as_text(data[start:end]) if self._decodes else data[start:end]
        fragments: list[Any] = []
        for part in parts:
            fragments += data[start : part.start], part.text
            start = part.end
        fragments.append(data[start:end])
        if self._decodes:  # The octets of one character may have been decoded one by one.
            return _ESCAPED_OCTETS.sub(_as_utf8, "".join(map(as_text, fragments)))
        is_text = isinstance(data, str | bytes)
        return data[:0].join(fragments) if is_text else type(data)(chain(*fragments))


def _as_utf8(octets: re.Match[str]) -> str:
    return as_text(octets[0].encode(errors="surrogateescape"))
