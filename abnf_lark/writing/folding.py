"""Folds the long lines of new text, as a grammar's `@width` rule says."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from abnf_lark.engine.inputs import Span
from abnf_lark.engine.mending.line_ends import like
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.text import as_characters

_LINE = re.compile(r"([^\r\n]*+)(\r*\n|\r|\Z)")
_BLANKS_BETWEEN_WORDS = re.compile(r"(?<=[^ \t\r\n])[ \t]++[^ \t\r\n]")
_CONTINUATION_OCTETS = range(0x80, 0xC0)


class Folded(NamedTuple):
    text: Any
    unfit: int | None = None
    """The index of a span that is left on a line which is too long to send."""


class Folder:
    """A `@fold` rule can go between any two characters. Any other rule is white space that may
    hold a line end, which is put before it.
    """

    def __init__(self, recognizer: Recognizer) -> None:
        spec = recognizer.spec
        rules = {**spec.rules, **spec.fold_rules} if spec.alphabet.plain_types else {}
        self._key = next((key for key, rule in rules.items() if rule.notes.width), "")
        self._width = rules[self._key].notes.width if self._key else None
        self._recognizer = recognizer
        self._indent = " " if self._key in spec.folds else ""

    @property
    def complaint(self) -> str:
        most = self._width and self._width.most
        return f"its line would have over {most} octets, and no blank to fold it at"

    def folded(self, text: Any, spans: Sequence[Span]) -> Folded:
        """The message with folds in those spans, which are in order."""
        if not self._width or not (lines := list(self.long_lines(text, spans))):
            return Folded(text)
        (usual, most), places = self._width, self._places(text, spans)
        fragments: list[Any] = []
        done, unfit = 0, None
        for line, index in lines:
            first, last = line.span(1)
            inside = places[bisect_left(places, first + 1) : bisect_left(places, last)]
            used = 0
            for start, end in pairwise([first, *inside, last]):
                size = _octets(text[start:end])
                if used and used + size > usual:
                    fragments += text[done:start], like(text, line[2] + self._indent)
                    done, used = start, len(self._indent)
                used += size
                if most and used > most:
                    unfit = index
        return Folded(text[:0].join([*fragments, text[done:]]), unfit)

    def long_lines(self, text: Any, spans: Sequence[Span]) -> Iterator[tuple[re.Match[str], int]]:
        """Those that need folding and have a part of some span, each with that span's index."""
        if not self._width:
            return
        most, ends = self._width.most or self._width.usual, [end for _, end in spans]
        for line in _LINE.finditer(as_characters(text)):
            start, end = line.span(1)
            index = bisect_left(ends, start + 1)
            is_touched = index < len(spans) and spans[index][0] < end
            if is_touched and line[2] and _octets(text[start:end]) > most:
                yield line, index

    def _places(self, text: Any, spans: Sequence[Span]) -> list[int]:
        """Where a line end can go in, in order."""
        if self._indent:
            inside = sorted({pos for start, end in spans for pos in range(start, end + 1)})
            return [p for p in inside if p == len(text) or text[p] not in _CONTINUATION_OCTETS]
        matched, characters = self._recognizer.matching(text), as_characters(text)
        events, ends = matched.derivation(frozenset([self._key])), [end for _, end in spans]
        blanks = {
            matched.source.span(pos, pos)[0]
            for pos, marks in events
            if any(mark.opens and mark.key == self._key for mark in marks)
        }
        return [
            pos
            for pos in sorted(blanks)
            if (index := bisect_left(ends, pos + 1)) < len(spans) and spans[index][0] <= pos
            if _BLANKS_BETWEEN_WORDS.match(characters, pos)
        ]


def _octets(text: Any) -> int:
    return len(text.encode(errors="surrogatepass") if isinstance(text, str) else text)
