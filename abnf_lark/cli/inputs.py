"""The options that say what a command's input is, and how the parser is to get it."""

import io
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import click

from abnf_lark import Parser
from abnf_lark.cli.options import bundle, flag
from abnf_lark.cli.output import note
from abnf_lark.errors import InputError
from abnf_lark.files import Gap, Part, Reader, entries_of
from abnf_lark.saved import CTRL_Z, without_mark
from abnf_lark.text import printable

_UNDECODED = re.compile("[\udc80-\udcff]")


class _Flushing:
    """A file whose reads may wait. What has been printed goes out first."""

    def __init__(self, file: Any) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        sys.stdout.flush()
        return bytes(self._file.read1(size))


@dataclass(frozen=True)
class InputOptions:
    text: str | None
    as_bytes: bool
    exact: bool
    crlf: bool
    reads_objects: bool = field(default=False, kw_only=True)
    allows_octets: bool = field(default=False, kw_only=True)
    """Whether what is not UTF-8 goes to the parser as octets, and is no error."""

    def suited_to(self, parser: Parser, *, tolerant: bool) -> "InputOptions":
        is_loose = tolerant or self.allows_octets
        allows_octets = self.as_bytes or (is_loose and parser.reads == "octets")
        reads_objects = parser.reads == "objects"
        return replace(self, reads_objects=reads_objects, allows_octets=allows_octets)

    def name(self, file: str) -> str:
        return "<text>" if self.text is not None else "<stdin>" if file == "-" else printable(file)

    def reader(self, parser: Parser, per: str = "file") -> Reader:
        # A stream has one type, and only octets can hold whatever may come.
        as_octets = per == "message" and self.allows_octets
        reads_wide = not self.as_bytes and not self.exact
        return Reader(parser, per, as_octets, self.exact, reads_wide, "\r\n" if self.crlf else None)

    def parts(self, reader: Reader, file: str) -> Iterator[Part | Gap]:
        for part in reader.parts_of(file, self._opened):
            if isinstance(part, Gap) and part.deed:
                part = part._replace(deed=forgiving_note(self.name(file), part.deed))
            yield part

    def data(self, text: str, name: str, first_line: int = 1) -> Any:
        """What the parser gets."""
        bad = None if text.isascii() else _UNDECODED.search(text)
        if bad and not self.allows_octets and _UNDECODED.search(_unfolded(text)):
            line = first_line + text.count("\n", 0, bad.start())
            column = bad.start() - text.rfind("\n", 0, bad.start())
            raise InputError(
                f"{name}:{line}:{column}: the byte 0x{ord(bad[0]) - 0xDC00:02X} is not UTF-8; "
                "pass --bytes to parse the input as octets"
            )
        if self.reads_objects:
            return object_names(text, name)
        return text.encode(errors="surrogateescape") if bad or self.as_bytes else text

    @contextmanager
    def _opened(self, file: str) -> Iterator[Any]:
        if self.text is not None and file != "-":
            raise click.UsageError("give the input as a FILE or with --text, not both")
        if self.text is not None:
            yield io.BytesIO(os.fsencode(self.text))
            return
        with nullcontext(sys.stdin.buffer) if file == "-" else Path(file).open("rb") as opened:
            yield _Flushing(opened)


input_options = bundle(
    InputOptions,
    "source",
    click.option("-t", "--text", metavar="TEXT", help="The input itself, in place of FILE."),
    flag("--bytes", "as_bytes", help="Read octets, not UTF-8."),
    flag("--exact", help="Do not forgive a BOM, a final newline or UTF-16."),
    flag("--crlf", help="Turn the input's line ends into CRLF."),
)


def forgiving_note(name: str, deed: str) -> str:
    return f"{name}: {deed}; --exact turns this off"


def _unfolded(text: str) -> str:
    """A fold may cut a character in two."""
    octets = re.sub(r"\r?\n[ \t]", "", text).encode(errors="surrogateescape")
    return octets.decode(errors="surrogateescape")


def files_in(paths: Iterable[str]) -> list[str]:
    """The paths, with the files at any depth of a folder in its place, but no hidden ones."""
    files = []
    for path in paths:
        if path == "-" or not Path(path).is_dir():
            files.append(path)
            continue
        if not (inside := entries_of(Path(path), note)):
            raise InputError(f"{printable(path)} is a folder with no files in it")
        files += map(str, inside)
    return files


def object_names(text: str, name: str) -> list[str]:
    """The input of an RBNF grammar: a JSON list, `<A> <B>`, or one name on each line."""
    text = without_mark(text).rstrip().removesuffix(CTRL_Z)
    if text.lstrip().startswith("["):
        try:
            names = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name} starts like a JSON list, but is not one: {error}") from None
        if not all(isinstance(item, str) for item in names):
            raise InputError(f"{name}: each item of the list must be a string, an object's name")
        return list(names)
    if not text.lstrip().startswith("<"):
        return [line.strip() for line in text.splitlines() if line.strip()]
    if stray := re.sub("<[^<>\n]*>", " ", text).split():
        raise InputError(printable(f"{name}: `{stray[0]}` is not a name between `<` and `>`"))
    return re.findall("<([^<>\n]*)>", text)
