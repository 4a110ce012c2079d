"""Puts new texts into a message, and maps its positions to those of the result."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from abnf_lark.engine.inputs import Span
from abnf_lark.writing.locating import joined


class Splice:
    """A message with a new text in place of each of some spans, which are in order."""

    def __init__(self, message: Any, spans: Sequence[Span], texts: Sequence[Any]) -> None:
        fragments: list[Any] = []
        self.old_spans, self.new_spans = spans, list[Span]()
        done = length = 0
        for (start, end), text in zip(spans, texts, strict=True):
            fragments += message[done:start], text
            first = length + start - done
            done, length = end, first + len(text)
            self.new_spans.append((first, length))
        self.text = joined(type(message), [*fragments, message[done:]])

    def index_at(self, pos: int) -> int:
        """That of the last new text that starts at or before a position of the result."""
        return max(bisect_left(self.new_spans, (pos + 1,)) - 1, 0)

    def moved(self, pos: int) -> int | None:
        """Where a position of the message has gone, unless it was inside a span."""
        if (index := bisect_left(self.old_spans, (pos,)) - 1) < 0:
            return pos
        past = pos - self.old_spans[index][1]
        return self.new_spans[index][1] + past if past >= 0 else None
