"""Reads LF, CR and CR CR LF as CRLF, wherever the grammar wants CRLF."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from abnf_lark.automata.scanner import Scan
from abnf_lark.engine.alphabets import InputAlphabet
from abnf_lark.engine.inputs import Input, Span
from abnf_lark.engine.mending.edits import Edits
from abnf_lark.text import as_characters

_ODD = r"\r\r\n|\r(?!\n)|\n(?<!\r\n)"
_ODD_LINE_ENDS: dict[type, re.Pattern[Any]] = {
    str: re.compile(_ODD),
    bytes: re.compile(_ODD.encode()),
}
_LINE_END = re.compile(r"\r{0,2}\n|\r")
_SAMPLE, _LINES_SAMPLED = 4096, 5
_ENDINGS = ("\r\n", "\r\n\r\n", "\n", "\n\n")


def like(data: Any, text: str) -> Any:
    """Some ASCII, of the data's type."""
    return text if isinstance(data, str) else text.encode()


def odd_line_ends(data: Any) -> Iterator[re.Match[Any]]:
    return _ODD_LINE_ENDS[type(data)].finditer(data)


class LineEnds:
    """Feeds one input to a scan, with its line ends repaired."""

    def __init__(self, scan: Scan, alphabet: InputAlphabet) -> None:
        self._scan, self._alphabet = scan, alphabet
        self.edits = Edits()
        self.first_repair: Span | None = None
        self._pos = 0
        self._held = ""
        self._usual = ""
        """The kind of line end that the input has."""

    def feed(self, data: Any, is_last: bool) -> Any:
        """The data as it was scanned. Final CRs wait for what follows them."""
        data = like(data, self._held) + data
        waiting = 0 if is_last else min(len(data) - len(data.rstrip(like(data, "\r"))), 2)
        data, self._held = data[: len(data) - waiting], "\r" * waiting
        self._usual = self._usual or _usual_line_end(data)
        chunks, done, crlf = [], 0, like(data, "\r\n")
        line_end = data[:0]
        for found in odd_line_ends(data):
            chunks.append(line_end + data[done : found.start()])
            if not self._read(chunks[-1]):
                return data[:0].join([*chunks, data[found.start() :]])
            line_end = found[0]
            if len(line_end) == 3 and self._usual != "\r\r\n":
                line_end = line_end[:1]  # It is a bare CR, and then an empty line.
            done = found.start() + len(line_end)
            if self._wants_crlf(as_characters(line_end)):
                line_end = crlf
                self._note(self._pos + found.start(), self._pos + done, 2)
        chunks.append(line_end + data[done:])
        self._pos += len(data)
        if self._read(chunks[-1]) and is_last and not self._scan.accepts():
            chunks.append(like(data, self._supplied()))
        return data[:0].join(chunks)

    def _read(self, data: Any) -> bool:
        return self._scan.feed(data if data.isascii() else self._alphabet.input(data, None).values)

    def _note(self, start: int, end: int, length: int) -> None:
        self.edits.add(start, end, length)
        self.first_repair = self.first_repair or (start, end)

    def _supplied(self) -> str:
        """The line ends that make the input match, if some do."""
        for ending in _ENDINGS:
            if (trial := self._scan.fork()).feed(ending) and trial.accepts():
                self._scan.feed(ending)
                self._note(self._pos, self._pos, len(ending))
                return ending
        return ""

    def _wants_crlf(self, line_end: str) -> bool:
        """Not if it cannot read CRLF here, and not where that line end is just data."""
        here, case = self._scan.checkpoint(), (line_end, line_end == self._usual)
        if here and (verdict := here[1].as_crlf.get(case)) is not None:
            return verdict
        crlf, lf, given = map(self._after, ("\r\n", "\n", line_end))
        is_data = given is not None and (line_end != "\r" or self._after("\r ") is not None)
        # Where LF will do for CRLF, as in a mailbox's bodies, a stray CR ends no line.
        is_line_end = crlf != given and (crlf != lf or line_end == self._usual)
        verdict = crlf is not None and (not is_data or is_line_end)
        if here:
            here[1].as_crlf[case] = verdict
        return verdict

    def _after(self, text: Any) -> object:
        """Something that is equal for two texts only if the same can follow them."""
        trial: Any = self._scan.fork()
        return (trial.state, trial.stack) if trial.feed(text) else None


def _usual_line_end(data: Any) -> str:
    """The commonest among the first few."""
    ends = (found[0] for found in _LINE_END.finditer(as_characters(data[:_SAMPLE])))
    counts = Counter(islice(ends, _LINES_SAMPLED))
    return max(counts, key=lambda end: (counts[end], -len(end)), default="")


def with_crlf(given: Input, alphabet: InputAlphabet) -> Input:
    """With every line end as CRLF, for a search, which has no one scan to ask."""
    edits = Edits()
    for found in odd_line_ends(given.data):
        edits.add(*found.span(), 2)
    data = _ODD_LINE_ENDS[type(given.data)].sub(like(given.data, "\r\n"), given.data)
    return given.edited(alphabet.input(data, None), edits)
