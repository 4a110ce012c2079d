"""Cuts a file into the inputs of a run: its lines, or the messages of a stream."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from abnf_lark import LimitError, ParseError, Parser
from abnf_lark.cli.inputs import InputOptions, OpenInput
from abnf_lark.errors import InputError
from abnf_lark.saved import CTRL_Z, MARK
from abnf_lark.text import as_text


class Item(NamedTuple):
    """One input, and where it is from."""

    file: str
    text: str
    line: int = 1
    message: int = 0


class Gap(NamedTuple):
    """Text that is no part of any input, such as blank lines at the end. `replace` copies it."""

    text: str
    note: str = ""


class Trouble(NamedTuple):
    """What ends a file early. The item has no line if the file could not be read."""

    item: Item
    error: Exception


def lines(file: str, opened: OpenInput, source: InputOptions) -> Iterator[Item | Gap]:
    """Blank lines wait, as they are inputs only if another line follows."""
    waiting: list[str] = []
    for number, line in enumerate(map(source.converted, opened.lines()), 1):
        if number == 1 and not source.exact and line.startswith(MARK):
            yield Gap(MARK)
            line = line.removeprefix(MARK)
        if not source.exact and not line.removesuffix(CTRL_Z).strip(" \t\r\n"):
            waiting.append(line)
            continue
        if waiting:
            first = number - len(waiting)
            yield from (Item(file, blank, n) for n, blank in enumerate(waiting, first))
            waiting = []
        yield Item(file, line, number)
    if waiting:
        yield Gap("".join(waiting))


def messages(
    file: str, opened: OpenInput, source: InputOptions, parser: Parser
) -> Iterator[Item | Gap | Trouble]:
    """Nothing says where a message starts after a bad one, so that is the last."""
    arrived: list[str] = []
    unread, pos, line = "", 0, 1

    def chunks() -> Iterator[Any]:
        for text in opened.chunks():
            arrived.append(text)
            # A stream has one type, and only octets can hold whatever may come.
            yield text.encode(errors="surrogateescape") if source.allows_octets else text

    try:
        for count, text in enumerate(map(as_text, parser.split(chunks())), 1):
            if arrived:
                unread, pos = "".join([unread[pos:], *arrived]), 0
                arrived.clear()
            if gap := unread[pos : (start := unread.index(text, pos))]:
                yield Gap(gap)
            line += gap.count("\n")
            yield Item(file, text, line, count)
            pos, line = start + len(text), line + text.count("\n")
    except (ParseError, LimitError, InputError) as error:
        yield Trouble(Item(file, "", error.line if isinstance(error, ParseError) else line), error)
    else:
        if rest := "".join([unread[pos:], *arrived]):
            yield Gap(rest, forgiving_note(source.name(file), "ignored the final newline"))


def forgiving_note(name: str, deed: str) -> str:
    return f"{name}: {deed}; --exact turns this off"
