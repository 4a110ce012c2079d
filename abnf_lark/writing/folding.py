"""Folds the long lines of new text, as a grammar's `@width` rule says."""

import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from abnf_lark.engine.defects import faults_in
from abnf_lark.engine.inputs import Span
from abnf_lark.engine.mending.line_ends import like
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.text import as_characters

_LINE = re.compile(r"([^\r\n]*+)(\r*\n|\r|\Z)")
_BLANKS_BETWEEN_WORDS = re.compile(r"(?<=[^ \t\r\n])[ \t]++[^ \t\r\n]")
_LINE_OF_BLANKS = re.compile(r"[\r\n][ \t]++(?![^\r\n])")
_CONTINUATION_OCTETS = range(0x80, 0xC0)


class Folded(NamedTuple):
    text: Any
    objection: str = ""
    """Why its lines cannot be sent, if they cannot."""
    culprit: int = 0
    """The index of the span that is to blame."""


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

    def folded(self, text: Any, spans: Sequence[Span], *, may_be_long: bool = False) -> Folded:
        """The message with folds in those spans, which are in order."""
        if not self._width:
            return Folded(text)
        if not self._indent and (index := self._with_empty_fold(text, spans)) is not None:
            return Folded(text, "no sender may write a folded line of only blanks", index)
        if not (lines := list(self.long_lines(text, spans))):
            return Folded(text)
        (usual, most), places = self._width, self._places(text, spans)
        fragments: list[Any] = []
        done = 0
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
                if most and used > most and not may_be_long:
                    cause = f"its line would have over {most} octets, and no blank to fold it at"
                    return Folded(text, cause, index)
        return Folded(text[:0].join([*fragments, text[done:]]))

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

    def _with_empty_fold(self, text: Any, spans: Sequence[Span]) -> int | None:
        """The index of a span that leaves only blanks after a fold. Readers may stop there."""
        ends, touched = [end for _, end in spans], {}
        for line in _LINE_OF_BLANKS.finditer(as_characters(text)):
            index = bisect_left(ends, line.start() + 1)
            if index < len(spans) and spans[index][0] <= line.end():
                touched[line.start()] = index
        lines = list(touched)
        for start, end in self._white_space(text) if touched else ():
            if (first := bisect_left(lines, start)) < len(lines) and lines[first] < end:
                return touched[lines[first]]
        return None

    def _white_space(self, text: Any) -> list[Span]:
        """The matches of the `@width` rule."""
        matched = self._recognizer.matching(text)
        matches = faults_in(matched.derivation(frozenset([self._key])), {self._key: ""})
        return [matched.source.span(start, end) for start, end, _ in matches]

    def _places(self, text: Any, spans: Sequence[Span]) -> list[int]:
        """Where a line end can go in, in order."""
        if self._indent:
            inside = sorted({pos for start, end in spans for pos in range(start, end + 1)})
            return [p for p in inside if p == len(text) or text[p] not in _CONTINUATION_OCTETS]
        characters, ends = as_characters(text), [end for _, end in spans]
        return [
            pos
            for pos in sorted({start for start, _ in self._white_space(text)})
            if (index := bisect_left(ends, pos + 1)) < len(spans) and spans[index][0] <= pos
            if _BLANKS_BETWEEN_WORDS.match(characters, pos)
        ]


def _octets(text: Any) -> int:
    return len(text.encode(errors="surrogatepass") if isinstance(text, str) else text)
