"""A defect is something wrong with an input that was read all the same."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from abnf_lark.engine.inputs import Input
from abnf_lark.text import printable, quoted
from abnf_lark.values.decoding import Failure
from abnf_lark.values.events import Event


@dataclass(frozen=True, slots=True)
class Defect:
    """Something wrong with an input, at its place in the input as that was given."""

    message: str
    text: Any
    span: tuple[int, int]
    line: int
    column: int
    is_forgiven: bool = False
    """Whether it is only the way in which the file was saved."""
    file: str | None = None
    """For `read_table`."""
    is_usual: bool = False
    """Whether it is normal in such files. Only the first of its kind in a file is listed."""

    @property
    def description(self) -> str:
        """On one line, with nothing in it that a terminal would act on."""
        return printable(self.message) + (f": {quoted(self.text, 60)}" if self.text else "")

    def __str__(self) -> str:
        return f"{self.line}:{self.column}: {self.description}"


OnDefect = Callable[[Defect], object]


def faults_in(events: Iterable[Event], messages: Mapping[str, str]) -> Iterator[Failure]:
    """The matches of the error productions that have those keys."""
    starts = []
    for pos, marks in events:
        for mark in marks:
            if mark.key in messages and mark.opens:
                starts.append(pos)
            elif mark.key in messages:
                yield Failure(starts.pop(), pos, messages[mark.key])


def defects_of(source: Input, failures: Sequence[Failure], usual: Container[str]) -> list[Defect]:
    """The repairs and the failures, in order. A failure that recurs on its line counts once."""
    if not (failures or source.repairs or source.forgiven):
        return []
    found: dict[tuple[str, int], Defect] = {}
    for start, end, message in sorted(failures, key=lambda failure: (failure.start, -failure.end)):
        span = source.span(start + source.offset, end + source.offset)
        line, column = source.place(span[0])
        place = message, 0 if message in usual else line if source.has_lines else start
        if place not in found:
            found[place] = Defect(
                message, source.data[start:end], span, line, column, is_usual=message in usual
            )
    repairs = [
        Defect(message, source.given[start:end], (start, end), *source.place(start), is_usual=True)
        for start, end, message in source.repairs
    ]
    forgiven = [Defect(each, source.data[:0], (0, 0), 1, 1, True) for each in source.forgiven]
    return sorted([*forgiven, *repairs, *found.values()], key=lambda defect: defect.span[0])
