"""Reads the input of a command: whole files, their lines, or chunks as they arrive."""

import codecs
import io
import json
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from abnf_lark import Limits, Parser
from abnf_lark.cli.options import bundle, flag
from abnf_lark.cli.output import note
from abnf_lark.errors import InputError
from abnf_lark.folders import entries_of
from abnf_lark.limits import enforce
from abnf_lark.saved import CTRL_Z, ends_lines_with_cr, marked_encoding, without_mark
from abnf_lark.text import printable

_UNDECODED = re.compile("[\udc80-\udcff]")


class OpenInput:
    """An open file, read as text. Octets that are not UTF-8 are escaped as surrogates."""

    def __init__(self, octets: Any, name: str, encoding: str, options: "InputOptions") -> None:
        self._octets, self._name, self._options = octets, name, options
        self.encoding = encoding
        is_wide = encoding != "utf-8"
        self._codec = (encoding[:6], "strict") if is_wide else (encoding, "surrogateescape")

    def read(self) -> str:
        chunks, size = [], 0
        with self._text() as text:
            for chunk in iter(partial(text.read, 1 << 20), ""):
                chunks.append(chunk)
                enforce(self._options.limits, "input_size", size := size + len(chunk), self._name)
        return "".join(chunks)

    def lines(self) -> Iterator[str]:
        """Each with its line end. Of one past the limit, only the start."""
        most, is_rest = self._options.limits.input_size + len("x\r\n"), False
        with self._text() as text:
            for line in iter(partial(text.readline, most), ""):
                if not is_rest:
                    yield line
                is_rest = len(line) == most and not line.endswith("\n")

    def chunks(self) -> Iterator[str]:
        """Text as soon as it arrives."""
        codec, errors = self._codec
        decoder: Any = codecs.getincrementaldecoder(codec)(errors)
        if self._options.crlf:  # It holds back a CR at the end of a chunk.
            decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        with self._naming_damage():
            while chunk := self._octets.read1(1 << 16):
                yield self._options.converted(decoder.decode(chunk))
                sys.stdout.flush()  # The next read may wait.
            yield self._options.converted(decoder.decode(b"", True))

    @contextmanager
    def _text(self) -> Iterator[io.TextIOWrapper]:
        is_cr_only = not self._options.exact and ends_lines_with_cr(self._octets.peek())
        text = io.TextIOWrapper(self._octets, *self._codec, newline="" if is_cr_only else "\n")
        try:
            with self._naming_damage():
                yield text
        finally:
            text.detach()

    @contextmanager
    def _naming_damage(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError:
            message = f"{self._name} is damaged {self._codec[0].upper()}; see --bytes"
            raise InputError(message) from None


@dataclass(frozen=True)
class InputOptions:
    text: str | None
    as_bytes: bool
    exact: bool
    crlf: bool
    limits: Limits = field(default_factory=Limits, kw_only=True)
    reads_objects: bool = field(default=False, kw_only=True)
    allows_octets: bool = field(default=False, kw_only=True)
    """Whether what is not UTF-8 goes to the parser as octets, and is no error."""

    def suited_to(self, parser: Parser, limits: Limits, *, tolerant: bool) -> "InputOptions":
        is_loose = tolerant or self.allows_octets
        allows_octets = self.as_bytes or (is_loose and parser.reads == "octets")
        reads_objects = parser.reads == "objects"
        return replace(
            self, limits=limits, reads_objects=reads_objects, allows_octets=allows_octets
        )

    def name(self, file: str) -> str:
        return "<text>" if self.text is not None else "<stdin>" if file == "-" else printable(file)

    @contextmanager
    def open(self, file: str) -> Iterator[OpenInput]:
        with self.octets(file) as octets:
            encoding = "utf-8" if self.as_bytes or self.exact else marked_encoding(octets.peek(4))
            if encoding != "utf-8":
                note(f"{self.name(file)}: read as {encoding[:6].upper()}; --exact turns this off")
            yield OpenInput(octets, self.name(file), encoding, self)

    def converted(self, text: str) -> str:
        return re.sub(r"\r\n|\r|\n", "\r\n", text) if self.crlf else text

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

    def octets(self, file: str) -> AbstractContextManager[Any]:
        if self.text is None:
            return nullcontext(sys.stdin.buffer) if file == "-" else Path(file).open("rb")
        if file != "-":
            raise click.UsageError("give the input as a FILE or with --text, not both")
        return io.BufferedReader(io.BytesIO(os.fsencode(self.text)))


input_options = bundle(
    InputOptions,
    "source",
    click.option("-t", "--text", metavar="TEXT", help="The input itself, in place of FILE."),
    flag("--bytes", "as_bytes", help="Read octets, not UTF-8."),
    flag("--exact", help="Do not forgive a BOM, a final newline or UTF-16."),
    flag("--crlf", help="Turn the input's line ends into CRLF."),
)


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
