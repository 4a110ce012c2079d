"""`Edits` maps the positions of a changed text back to the text that it was made from."""

import re
from array import array
from bisect import bisect_left, bisect_right
from functools import cached_property

from abnf_lark.text import as_characters


class Edits:
    """The edits made to one text. They are in arrays, as a file can have one on every line."""

    def __init__(self) -> None:
        self._starts, self._ends, self._old_starts, self._old_ends = (array("q") for _ in range(4))
        self._shift = 0

    def __len__(self) -> int:
        return len(self._starts)

    def add(self, old_start: int, old_end: int, length: int) -> None:
        """That span of the old text, after all earlier ones, became `length` items."""
        self._old_starts.append(old_start)
        self._old_ends.append(old_end)
        self._starts.append(old_start + self._shift)
        self._ends.append(old_start + self._shift + length)
        self._shift += length - (old_end - old_start)

    def start(self, pos: int) -> int:
        """Where a span starts: after anything that was taken out there."""
        if (index := bisect_right(self._starts, pos) - 1) < 0:
            return pos
        past = pos - self._ends[index]
        return self._old_starts[index] if past < 0 else self._old_ends[index] + past

    def end(self, pos: int) -> int:
        """Where a span ends: before anything that was taken out there."""
        if (index := bisect_left(self._starts, pos) - 1) < 0:
            return pos
        past = pos - self._ends[index]
        return self._old_ends[index] + past if past > 0 else self._old_ends[index]


class AddedReturns(Edits):
    """Each LF of a text became CRLF. Most inputs never need their places, so those wait."""

    def __init__(self, text: str | bytes) -> None:
        self._text = text

    def __len__(self) -> int:
        return 1

    def start(self, pos: int) -> int:
        return self._edits.start(pos)

    def end(self, pos: int) -> int:
        return self._edits.end(pos)

    @cached_property
    def _edits(self) -> Edits:
        edits = Edits()
        for found in re.finditer("\n", as_characters(self._text)):
            edits.add(*found.span(), 2)
        return edits
