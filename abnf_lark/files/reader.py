"""The one reader that cuts files into inputs, and the one loop over those.

The command and `read_table` both use them, so they agree on what a file holds. Line ends stay as
they are, because tolerant mode knows best where one is to be repaired.
"""

import codecs
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, count
from pathlib import Path
from typing import Any, AnyStr, BinaryIO, NamedTuple, TypeVar

from abnf_lark.engine.inputs import Input
from abnf_lark.engine.matched import Defect
from abnf_lark.engine.stream import split
from abnf_lark.errors import InputError, LimitError, ParseError, WriteError, move_down
from abnf_lark.limits import enforce, exceeded
from abnf_lark.parser import Parser
from abnf_lark.text.display import Content, as_text, printable
from abnf_lark.text.saved import CTRL_Z, MARK, ends_lines_with_cr, marked_encoding

T = TypeVar("T")
_CHUNK = 1 << 16
_BLANK_LINES = re.compile(rf"{MARK}?[ \t\r\n]*[\r\n]")
_LONGEST_FIRST_LINE = 1_000


class Part(NamedTuple):
    """One input, and where it stands in its file."""

    data: Any
    line: int = 1
    number: int = 0
    """Its place among the messages of a stream."""
    file: str = ""
    error: Exception | None = None
    """Why it has no data."""
    loses_rest: bool = False
    """Whether that error leaves the rest of the file unread."""


class Gap(NamedTuple):
    """Text that is no part of any input. `replace` copies it."""

    text: str
    deed: str = ""
    """What was done about it, where users should know."""
    encoding: str = "utf-8"
    """The one that it names, if it is a byte order mark."""


def read_each(
    parts: Iterable[Part | Gap],
    read: Callable[[Part], Iterable[T]],
    failed: Callable[[Part, Exception], T],
    passed: Callable[[Gap], Iterable[T]] = lambda _: (),
) -> Iterator[T]:
    """What `read` gives for each input. A bad one is given to `failed`, and the rest go on."""
    for part in parts:
        if isinstance(part, Gap):
            yield from passed(part)
            continue
        error = part.error
        try:
            yield from () if error else read(part)
        except (ParseError, WriteError, InputError, LimitError) as raised:
            error = raised
        except MemoryError:
            error = LimitError("there is not enough memory for this input", "memory")
        if isinstance(error, ParseError):
            move_down(error, part.line - 1)
        if error:
            yield failed(part, error)


class Novelty:
    """Tells the usual defects that a file has had already. Files must come one after another."""

    def __init__(self) -> None:
        self._file: str | None = None
        self._seen: set[str] = set()

    def is_news(self, defect: Defect) -> bool:
        if defect.file != self._file:
            self._file, self._seen = defect.file, set()
        is_known = defect.message in self._seen
        self._seen.update([defect.message] if defect.is_usual else [])
        return not is_known


class _Chunks(Iterator[Any]):
    """A file's text in chunks. What was taken too early can be put back."""

    def __init__(self, chunks: Iterator[Any]) -> None:
        self._chunks = chunks
        self._put_back: list[Any] = []

    def __next__(self) -> Any:
        return self._put_back.pop() if self._put_back else next(self._chunks)

    def put_back(self, chunk: str | bytes) -> None:
        self._put_back.append(chunk)


def _opened(file: str) -> BinaryIO:
    return Path(file).open("rb")


@dataclass(frozen=True)
class Reader:
    parser: Parser
    per: str = "file"
    """What one input is: a `file`, a `line` or a `message`."""
    as_octets: bool = False
    """Otherwise the data is text, in which octets that are not UTF-8 are surrogates."""
    exact: bool = False
    """Whether what editors add to a file is a part of its inputs."""
    reads_wide: bool = True
    """Whether a byte order mark can say that the file is UTF-16 or UTF-32."""
    line_end: str | None = None
    """What every line end is turned into."""

    def parts_of(
        self, file: str, opened: Callable[[str], AbstractContextManager[BinaryIO]] = _opened
    ) -> Iterator[Part | Gap]:
        """Lazily. A file that cannot be read ends with a part that has the error."""
        has_parts = False
        try:
            with opened(file) as octets:
                for part in self.parts(octets, file):
                    has_parts = has_parts or isinstance(part, Part)
                    yield part
        except BrokenPipeError:
            raise
        except (OSError, InputError) as error:
            yield Part("", 0, 0, file, error, loses_rest=has_parts)

    def parts(self, octets: BinaryIO, file: str = "") -> Iterator[Part | Gap]:
        blocks = iter(partial(getattr(octets, "read1", octets.read), _CHUNK), b"")
        head = next(blocks, b"")
        encoding = marked_encoding(head) if self.reads_wide else "utf-8"
        errors = "surrogateescape" if encoding == "utf-8" else "strict"
        try:
            chunks = _Chunks(codecs.iterdecode(chain([head], blocks), encoding, errors))
            first = next(chunks, "")
            if encoding != "utf-8":
                yield Gap(MARK, f"read as {encoding[:6].upper()}", encoding)
                first = first.removeprefix(MARK)
            chunks.put_back(first)
            yield from self._cut(chunks, file, not self.exact and ends_lines_with_cr(first))
        except UnicodeDecodeError:
            raise InputError(f"the file is damaged {encoding[:6].upper()}") from None

    def _cut(self, chunks: _Chunks, file: str, has_only_cr: bool) -> Iterator[Part | Gap]:
        if self.line_end:
            is_cr_an_end = has_only_cr or self.line_end == "\r\n"
            ends = r"\r\n?|\n" if is_cr_an_end else r"\r{0,2}\n"
            chunks, has_only_cr = _Chunks(_converted(chunks, ends, self.line_end)), False
        newline, line = "\r" if has_only_cr else "\n", 1
        if self.per == "line":
            yield from self._lines(chunks, file, newline)
            return
        spec = self.parser._recognizer.spec
        if spec.tolerant and not self.exact and spec.rules[spec.start].notes.table:
            first = next(chunks, "")
            if blank := _BLANK_LINES.match(first):  # A mail's header would end before it began.
                yield Gap(blank[0])
                first, line = first[blank.end() :], 1 + blank[0].count(newline)
            chunks.put_back(first)
        if self.per == "message":
            data = _Chunks(map(self._data, chunks))
            yield from self._messages(data, file, line, self._data(newline))
        else:
            yield self._whole(chunks, file, line)

    def _data(self, text: str) -> Any:
        return text.encode(errors="surrogateescape") if self.as_octets else text

    def _whole(self, chunks: Iterator[str], file: str, line: int) -> Part:
        """Each chunk becomes data at once: as one `str`, a file can take four times the room."""
        read, size = [], 0
        try:
            for chunk in chunks:
                read.append(self._data(chunk))
                size += len(chunk)
                enforce(self.parser._recognizer.limits, "input_size", size, "this file")
        except LimitError as error:
            return Part("", line, 0, file, error)
        return Part(self._data("").join(read), line, 0, file)

    def _lines(self, chunks: Iterator[str], file: str, newline: str) -> Iterator[Part | Gap]:
        """Each has its line end. Blank ones wait, as they are inputs only if another follows."""
        limits = self.parser._recognizer.limits
        waiting: list[str] = []
        for number, line in enumerate(_split_lines(chunks, newline, limits.input_size), 1):
            if number == 1 and not self.exact and line.startswith(MARK):
                yield Gap(MARK)
                line = line.removeprefix(MARK)
            if not self.exact and not line.removesuffix(CTRL_Z).strip(" \t\r\n"):
                waiting.append(line)
                continue
            if waiting:
                blanks = enumerate(map(self._data, waiting), number - len(waiting))
                yield from (Part(blank, at, 0, file) for at, blank in blanks)
                waiting = []
            if len(line.rstrip("\r\n")) > limits.input_size:
                yield Part("", number, 0, file, exceeded(limits, "input_size", "this line"))
            else:
                yield Part(self._data(line), number, 0, file)
        if waiting:
            yield Gap("".join(waiting))

    def _messages(
        self, chunks: _Chunks, file: str, line: int, newline: AnyStr
    ) -> Iterator[Part | Gap]:
        """Nothing says where a message starts after a malformed one, so that is the last."""
        numbers, join = count(1), newline[:0].join
        arrived: list[Any] = []

        def noted() -> Iterator[Any]:
            for chunk in chunks:
                arrived.append(chunk)
                yield chunk

        while True:
            first_line, unread, pos = line, newline[:0], 0
            try:
                for data in split(self.parser._recognizer, noted()):
                    if arrived:
                        unread, pos = join([unread[pos:], *arrived]), 0
                        arrived.clear()
                    if gap := unread[pos : (start := unread.index(data, pos))]:
                        yield Gap(as_text(gap))
                    line += gap.count(newline)
                    yield Part(data, line, next(numbers), file)
                    pos, line = start + len(data), line + data.count(newline)
            except ParseError as error:
                yield Part("", first_line, next(numbers), file, error, not error.incomplete)
                return
            except LimitError as error:
                chunks.put_back(join([unread[pos:], *arrived]))
                arrived.clear()
                lines = self._pass_message(chunks, newline, error)
                yield Part("", line, next(numbers), file, error, loses_rest=lines is None)
                if lines is None:
                    return
                line += lines
            else:
                if rest := join([unread[pos:], *arrived]):
                    yield Gap(as_text(rest), "ignored the final newline")
                return

    def _pass_message(self, chunks: _Chunks, newline: AnyStr, error: LimitError) -> int | None:
        """Drop a message that is past a limit. Gives its count of lines, if its end is found."""
        spec = self.parser._recognizer.spec
        if (notes := spec.rules[spec.start].notes.table) and notes.per == "message":
            return self._pass_lines(chunks, newline)
        with suppress(LimitError):
            return self._pass_match(chunks, newline) if error.limit == "input_size" else None
        return None

    def _pass_lines(self, chunks: _Chunks, newline: Content) -> int:
        """Up to the next line with which a message can start."""
        recognizer = self.parser._recognizer
        text, lines = newline[:0], 0
        for chunk in chunks:
            text, start = text + chunk, 0
            while start := text.find(newline, start) + 1:
                if not (end := text.find(newline, start) + 1):
                    break
                with suppress(LimitError):
                    intake = recognizer.intake(recognizer.spec.tolerant)
                    if text[start:end].strip() and intake.feed(text[start : end + 1]):
                        chunks.put_back(text[start:])
                        return lines + int(text.count(newline, 0, start))
            last = text.rfind(newline, -_LONGEST_FIRST_LINE)
            done = len(text) if last < 0 else last
            text, lines = text[done:], lines + text.count(newline, 0, done)
        return lines

    def _pass_match(self, chunks: _Chunks, newline: AnyStr) -> int | None:
        """Scan it to its end, and hold only what may belong to the next one."""
        recognizer = self.parser._recognizer
        intake = recognizer.intake(recognizer.spec.tolerant)
        held: deque[Input] = deque()
        scan, done, lines = intake.scan, 0, 0
        for chunk in chunks:
            held.append(intake.alphabet.input(chunk, None))
            if not (scan.feed(held[-1].symbols) and scan.can_go_on()):
                break
            end = scan.longest() or scan.pos
            while held and done + len(held[0].symbols) <= end:
                done, lines = (
                    done + len(held[0].symbols),
                    lines + held.popleft().data.count(newline),
                )
            enforce(recognizer.limits, "input_size", scan.pos - end, "the text after a message")
        if not (longest := scan.longest()):
            return None
        text = newline[:0].join(source.data for source in held)
        index = intake.alphabet.input(text, None).index(longest - done)
        chunks.put_back(text[index:])
        return lines + int(text.count(newline, 0, index))


def _converted(chunks: Iterable[str], ends: str, line_end: str) -> Iterator[str]:
    held = ""
    for chunk in chunks:
        text = held + chunk
        held = text[len(text.rstrip("\r")) :][-2:]  # An LF may follow.
        yield re.sub(ends, line_end, text.removesuffix(held))
    yield re.sub(ends, line_end, held)


def _split_lines(chunks: Iterable[str], newline: str, most: int) -> Iterator[str]:
    """Of a line that is longer than `most`, only enough to show that."""
    lines_in = partial(io.StringIO, newline="" if newline == "\r" else "\n")
    held: list[str] = []
    size = 0
    for chunk in chunks:
        if newline in chunk or "\n" in chunk:
            lines = lines_in("".join([*held, chunk])).readlines()
            held = [] if lines[-1].endswith("\n") else [lines.pop()]
            size = sum(map(len, held))
            yield from lines
        elif size <= most + len("\r\r"):
            held.append(chunk)
            size += len(chunk)
    yield from lines_in("".join(held))


def entries_of(folder: Path, say: Callable[[str], object]) -> list[Path]:
    """The files at any depth, but no hidden ones. It says what else it skips.

    What cannot be read, such as a dangling link, is given too, so that it is reported.
    """
    try:
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith("."))
    except OSError:
        return [folder]
    files = []
    for entry in entries:
        if entry.is_dir() and not entry.is_symlink():
            files += entries_of(entry, say)
        elif entry.is_file() or not entry.exists():
            files.append(entry)
        else:
            say(f"{printable(str(entry))}: skipped, as it is a link to a folder or is no file")
    return files
