"""An input's margins are what an editor added around it: a byte order mark, and a final newline."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from abnf_lark.saved import ADDED_ENDING, without_mark
from abnf_lark.text import as_characters, listing

_LONGEST_ENDING = len("\r\n\x1a")


class Margins(NamedTuple):
    before: Any
    after: Any

    def cut_from(self, data: Any) -> Any:
        return data[len(self.before) : len(data) - len(self.after)]

    def __str__(self) -> str:
        ending = ADDED_ENDING.fullmatch(as_characters(self.after))
        parts = {
            "a byte order mark": self.before,
            "a final Ctrl-Z": ending and ending["ctrl_z"],
            "the final newline": ending and ending["newline"],
        }
        names = [name for name, text in parts.items() if text]
        return f"ignored {listing(names, 'and')}" if names else ""


def possible_margins(data: Any) -> Iterator[Margins]:
    """From none at all to the widest."""
    nothing, mark = data[:0], data[: len(data) - len(without_mark(data))]
    yield Margins(nothing, nothing)
    if mark:
        yield Margins(mark, nothing)
    tail = data[len(mark) :][-_LONGEST_ENDING:]
    ending = ADDED_ENDING.search(as_characters(tail))
    for part in ("ctrl_z", "newline"):
        if ending and ending[part]:
            yield Margins(mark, tail[ending.start(part) :])
