"""A stream cuts input that comes in chunks into messages. It does no I/O itself."""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, AnyStr

from abnf_lark.automata.dfa import DfaState
from abnf_lark.engine.inputs import Key, LineAndColumn, place_after
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.repair import Intake
from abnf_lark.errors import AbnfLarkError, ParseError
from abnf_lark.limits import Budget, enforce
from abnf_lark.text.display import Content
from abnf_lark.text.saved import ADDED_ENDING, without_mark

_FIRST_READ = 4096
_BLOCK = 64


class Stream:
    """Made by `Parser.stream`. A message is the longest non-empty match after the last one."""

    def __init__(self, recognizer: Recognizer, key: Key | None) -> None:
        self._recognizer = recognizer
        self._key = key
        self._kind: type | None = None
        self._unread: deque[tuple[Any, int]] = deque()
        """Chunks, each with the index up to which it has been read."""
        self.offset = 0
        """Where the next message starts."""
        self._origin: LineAndColumn = (1, 1)
        self._failure: AbnfLarkError | None = None
        self._is_closed = self._is_waiting = False
        self._read_until = 0
        """How far a scan has looked ahead in the hope of a longer message."""
        self._dead_ends: set[tuple[int, DfaState]] = set()
        """The places in that text from which a scan found no match, so that none looks again."""
        self._begin()

    def feed(self, chunk: Any) -> list[Any]:
        """The messages that nothing could extend any more.

        If a bad message follows good ones, those are returned, and the next call raises.
        """
        self.raise_failure()
        if self._is_closed:
            raise ValueError("this stream is closed")
        chunk = self._recognizer.alphabet.sequence(chunk, self._key)
        if not isinstance(chunk, str | bytes):  # The caller may use its buffer again.
            chunk = list(chunk) if isinstance(chunk, list | tuple) else bytes(chunk)
        if chunk:
            self._kind = self._kind or type(chunk)
            if type(chunk) is not self._kind:
                raise TypeError("a stream takes str or bytes, not some of each")
            if self._is_waiting:
                earlier, start = self._unread.pop()
                chunk = earlier[start:] + chunk
            self._unread.append((chunk, 0))
        messages = self._drained()
        if self._failure and not messages:
            raise self._failure
        return messages

    def close(self) -> list[Any]:
        """The messages that waited for the end. An error has those before it as `.messages`."""
        self._is_closed = True
        messages = [] if self._failure else self._drained()
        if self._failure:
            self._failure.messages = tuple(messages) or self._failure.messages
            raise self._failure
        return messages

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def _begin(self) -> None:
        self._intake = self._recognizer.intake(self._recognizer.spec.tolerant, self._key)
        self._checkpoints: list[tuple[int, DfaState]] = []

    def _drained(self) -> list[Any]:
        messages, self._is_waiting = [], False
        # This stays if anything else is raised below, which may leave a message half scanned.
        self._failure = AbnfLarkError("this stream was interrupted, so it cannot go on")
        try:
            while self._unread or (self._is_closed and self._intake.length):
                if self._unread and not self._intake.length:
                    messages += self._short_messages()
                    if self._is_waiting and not self._is_closed:
                        break
                if message := self._read_on() if self._unread else self._cut():
                    messages.append(message)
        except AbnfLarkError as error:
            self._failure = error
        else:
            self._failure = None
        return messages

    def _short_messages(self) -> list[Any]:
        """Those that one read shows whole, as most are. They need no intake.

        If only the start of another follows them, that waits to be joined to the next chunk.
        """
        (chunk, first), recognizer = self._unread[0], self._recognizer
        if type(self._intake) is not Intake or type(chunk) not in self._intake.alphabet.plain_types:
            return []
        messages: list[Any] = []
        start, size = first, min(_FIRST_READ, recognizer.limits.input_size)
        while len(chunk) > first + _BLOCK and self.offset >= self._read_until:
            scan = recognizer.strict.engine.end_scanner(Budget(recognizer.limits))
            if scan.feed(chunk[start : start + size]):
                is_last = start + size >= len(chunk) and len(self._unread) == 1
                self._is_waiting = bool(messages) and is_last and scan.can_go_on()
                break
            if not (length := scan.longest()) or scan.pos > length + _BLOCK:
                break
            messages.append(chunk[start : (start := start + length)])
        if messages:
            self._unread[0] = chunk, start
            self._passed(chunk[first:start], has_lines=True)
        return messages

    def _read_on(self) -> Any:
        """Scan some more, and give the message if that finishes one."""
        chunk, start = self._unread.popleft()
        intake, limits = self._intake, self._recognizer.limits
        room = limits.input_size - intake.length
        end = start + max(min(max(_FIRST_READ, intake.length), room), 1)
        if is_again := (pos := self.offset + intake.length) + _BLOCK < self._read_until:
            end = min(end, start + _BLOCK - pos % _BLOCK)
        is_open = intake.feed(chunk[start:end])
        if is_open:
            enforce(limits, "input_size", intake.length, "a message")
            is_open = intake.can_go_on() and not (is_again and self._is_at_dead_end())
        self._put_back(chunk, end)
        return None if is_open else self._cut()

    def _is_at_dead_end(self) -> bool:
        if not (state := self._intake.state()):
            return False
        self._checkpoints.append(here := (self.offset + self._intake.length, state))
        return here in self._dead_ends and bool(self._intake.scan.longest())

    def _note_lookahead(self, length: int) -> None:
        """The scan has stopped, and its message has that length."""
        if (end := self.offset + length) >= self._read_until:
            self._dead_ends.clear()
        self._dead_ends.update(each for each in self._checkpoints if each[0] > end)
        self._read_until = max(self._read_until, self.offset + self._intake.scan.pos)

    def _put_back(self, chunk: Content, start: int) -> None:
        if start < len(chunk):
            self._unread.appendleft((chunk, start))

    def _passed(self, text: AnyStr, *, has_lines: bool) -> AnyStr:
        self.offset += len(text)
        if has_lines:
            self._origin = place_after(text, len(text), self._origin)
        self._begin()
        return text

    def _cut(self) -> Any:
        """The message that has been read, or nothing for line ends that tolerant mode drops."""
        source = self._intake.finish()
        text = source.given
        length = self._intake.matched_length(source)
        if not (end := length or self._intake.spare_start(source)):
            source.offset, source.origin = self.offset, self._origin
            error = self._recognizer.rejection(self._intake.scan, source)
            is_all = self._is_closed and not self._unread
            is_tolerated = partial(self._recognizer.tolerates_start, text, is_all=is_all)
            self._recognizer.advise(error, is_tolerated)
            raise error
        self._note_lookahead(end)
        self._put_back(text, end)
        return self._passed(text[:end], has_lines=source.has_lines)[: length or 0]


def split(recognizer: Recognizer, chunks: Iterable[Any], key: Key | None = None) -> Iterator[Any]:
    """A forgiving parser passes over a byte order mark and a final newline."""
    if not recognizer.spec.forgiving or not recognizer.alphabet.plain_types:
        yield from _messages(Stream(recognizer, key), chunks)
        return
    stream, fed, tail = Stream(recognizer, key), 0, ""

    def unmarked() -> Iterator[Any]:
        nonlocal fed, tail
        for chunk in chunks:
            chunk = chunk if fed or isinstance(chunk, memoryview) else without_mark(chunk)
            fed, tail = fed + len(chunk), (tail + _last_characters(chunk))[-3:]
            yield chunk

    def is_at_ending() -> bool:
        left = fed - stream.offset
        return left <= len(tail) and bool(ADDED_ENDING.fullmatch(tail[-left:]))

    try:
        yield from _messages(stream, rest := unmarked())
    except ParseError:
        if not is_at_ending() or not all(is_at_ending() for _ in rest):
            raise


def _messages(stream: Stream, chunks: Iterable[Any]) -> Iterator[Any]:
    for chunk in chunks:
        yield from stream.feed(chunk)
        stream.raise_failure()  # Now, not after a wait for more.
    try:
        yield from stream.close()
    except AbnfLarkError as error:
        yield from error.messages
        raise


def _last_characters(chunk: str | bytes) -> str:
    return chunk[-3:] if isinstance(chunk, str) else bytes(chunk[-3:]).decode("latin-1")
