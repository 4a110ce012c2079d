"""An `Input` holds what the user gave, and maps between that and the *symbols* that are read.

An alphabet makes inputs. There are two kinds: text, and RBNF's objects. The rest of the engine sees
only symbols.
"""

import re
from abc import ABC, abstractmethod
from array import array
from bisect import bisect, bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from itertools import chain, compress
from types import MappingProxyType
from typing import Any

from lark import Token

from abnf_lark.automata.scanner import Expected, chunks
from abnf_lark.lower import Alphabet
from abnf_lark.model.characters import terminal_sets, union, without_repeats, words_for
from abnf_lark.model.expressions import EMPTY, CharacterSet, Literal, repeat, sequence
from abnf_lark.notation.lark import Names, safe_name
from abnf_lark.text.display import Content, as_characters, excerpt, name_character
from abnf_lark.values.decoding import Failure
from abnf_lark.values.events import Derivation, Mark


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
        return pos - bisect_left(self._returns, pos)

    def end(self, pos: int) -> int:
        return pos - bisect_left(self._returns, pos - 1)

    @cached_property
    def _returns(self) -> Sequence[int]:
        """The place of each added CR in the new text."""
        line_feeds = re.finditer("\n", as_characters(self._text))
        return array("q", (found.start() + before for before, found in enumerate(line_feeds)))


Key = Callable[[Any], str]
"""Gives the name of an RBNF object."""
Span = tuple[int, int]
LineAndColumn = tuple[int, int]
"""A line and a column, counted from 1."""

_EXCERPT = 200
_new_string = str.__new__
_LAZY_FIELDS = ("line", "column", "end_line", "end_column")
_CONTINUATION_OCTETS = bytes(range(0x80, 0xC0))


class Leaf(Token):
    """A `lark.Token` that works out its lines and columns when they are asked for."""

    __slots__ = ("_input",)
    _input: "Input"

    def __getattr__(self, name: str) -> int:
        if name not in _LAZY_FIELDS:
            raise AttributeError(name)
        pos = self.end_pos if name.startswith("end") else self.start_pos
        return self._input.place(pos or 0)[name.endswith("column")]

    def is_unchanged(self) -> bool:
        """Whether its `.value` is still the text that was parsed."""
        return bool(as_characters(self.value) == self)

    def is_as_parsed(self) -> bool:
        """Whether its span alone makes it again, as nothing in it was edited."""
        source, again = self._input, list[Leaf]()
        if source.edits or type(self.start_pos) is not int or type(self.end_pos) is not int:
            return False
        source.add_leaves(again, self.start_pos, self.end_pos)
        return len(again) == 1 and again[0] == self and again[0]._fields() == self._fields()

    def _fields(self) -> dict[str, Any]:
        """Those that are set. Lines and columns are only if a user has set them."""
        fields = {}
        for name in Token.__slots__:
            with suppress(AttributeError):
                fields[name] = object.__getattribute__(self, name)
        return fields

    def __deepcopy__(self, memo: Any) -> Any:
        return _with_fields(_new_string(Leaf, self), self._fields() | {"_input": self._input})

    def __reduce__(self) -> tuple[Any, ...]:
        """By itself it is a plain token, which does not hold the whole input."""
        return _plain_token, (str(self), {name: getattr(self, name) for name in Token.__slots__})


def _plain_token(text: str, fields: dict[str, Any]) -> Token:
    return _with_fields(Token(fields["type"], text), fields)


def _with_fields(token: Token, fields: dict[str, Any]) -> Token:
    for name, value in fields.items():
        setattr(token, name, value)
    return token


class Input:
    """A `str` or `bytes`. `data` is what the user gave, and `symbols` is what the automaton reads.

    It may be one message out of a buffer or a stream. Its positions then count from `offset`.
    If it was unfolded or repaired, `data` is the result, and `span` leads back to `given`.
    """

    has_lines = True
    edits: Sequence[Edits] = ()
    """The latest first."""
    repairs: Sequence[Failure] = ()
    """With their spans in `given`."""
    margins: tuple[Any, Any] | None = None
    """What a forgiving parser took off each end. Positions count from after it."""
    forgiven: Sequence[str] = ()
    """What that parser did, in words."""
    rule_names: Sequence[str] = ()
    """Those of the grammar, once it has a tree."""
    offset = 0
    origin: LineAndColumn | Callable[[], LineAndColumn] = (1, 1)
    """Where it starts, or how to find that out."""

    def __init__(self, data: Any, symbols: str | bytes) -> None:
        self.data = self.given = data
        self.symbols = symbols

    def span(self, start: int, end: int) -> Span:
        """A span of `data` as one of the input that was given."""
        first, last = start - self.offset, end - self.offset
        for edits in self.edits:
            first, last = edits.start(first), edits.end(last)
        return first + self.offset, (last if start < end else first) + self.offset

    def as_given(self, start: int, end: int) -> Any:
        """A slice of `data`, with the folds and the line ends that it had."""
        first, last = self.span(start + self.offset, end + self.offset)
        return self.given[first - self.offset : last - self.offset]

    def edited(self, result: "Input", edits: Edits) -> "Input":
        """`result`, which those edits made of this input, with the way back to what was given."""
        result.given, result.edits = self.given, [edits, *self.edits]
        return result

    def head(self, length: int) -> "Input":
        """Its first `length` items, where nothing was edited."""
        head = copy(self)
        head.data = head.given = self.data[:length]
        head.symbols = self.symbols[: self.count(length)]
        return head

    def count(self, index: int) -> int:
        """How many symbols the items before an index of `data` have."""
        return index

    def taken_from(self, buffer: str | bytes, pos: int) -> None:
        """Note where in a buffer this stands, and hold on to none that may change."""
        self.offset = pos
        if isinstance(buffer, str | bytes):
            self.origin = partial(place_after, buffer, pos)
        elif isinstance(buffer, bytearray | memoryview):
            before = buffer if isinstance(buffer, bytearray) else bytes(buffer[:pos])
            self.origin = place_after(before, pos)

    def item(self, index: int) -> tuple[Any, str]:
        """What stands at an index of `data`, and what a rejection calls it."""
        found = self.data[index : index + 1]
        if isinstance(found, str) and found > "\x7f":
            return found, name_character(found)
        return found, words_for(Literal((ord(found),), fold=True))[0].text

    def located(self, index: int, message: str) -> str:
        """A message about an index of `given`, with its place and an excerpt."""
        line, column = self.place_once(index)
        newline = as_characters(self._newline)
        before = as_characters(self.given[max(index - _EXCERPT, 0) : index]).rpartition(newline)[2]
        rest = as_characters(self.given[index : index + _EXCERPT]).partition(newline)[0]
        shown = excerpt(before + rest.removesuffix("\r"), len(before) + 1)
        return f"{line}:{column}: {message}\n{shown}"

    def cut(self, start: int, end: int) -> Any:
        return self.data[start - self.offset : end - self.offset]

    def index(self, count: int) -> int:
        """How many whole items of `data` are in the first `count` symbols."""
        return count

    def is_boundary(self, count: int) -> bool:
        return True

    def aligned(self, events: Derivation) -> Derivation:
        """A derivation of the symbols, with indexes of `data` for positions."""
        return events

    def aligned_spans(self, spans: Iterator[Span]) -> Iterator[Span]:
        """Spans of the symbols, in order and apart, as spans of `data`."""
        return spans

    def add_leaves(self, children: list[Any], start: int, end: int) -> None:
        value = self.data[start - self.offset : end - self.offset]
        leaf = _new_string(Leaf, value if type(value) is str else value.decode("latin-1"))
        leaf.type = "TEXT"
        leaf.value = value
        leaf.start_pos, leaf.end_pos = self.span(start, end) if self.edits else (start, end)
        leaf._input = self
        children.append(leaf)

    def add_joined(self, children: list[Any], spans: list[Span]) -> None:
        """One leaf for the text of several spans."""
        self.add_leaves(children, spans[0][0], spans[-1][1])
        value = self.data[:0].join([self.cut(*span) for span in spans])
        fields = children[-1]._fields() | {"value": value, "_input": self}
        children[-1] = _with_fields(_new_string(Leaf, as_characters(value)), fields)

    def spellings(self, name: str) -> tuple[str, ...]:
        """The `.data` or `.name` that a node has if a user calls its rule `name`."""
        return (name.lower().replace("-", "_"),)

    def place(self, pos: int) -> LineAndColumn:
        first_line, starts = self._lines
        index = bisect(starts, pos - self.offset) - 1
        return first_line + index, pos - self.offset - starts[index] + 1

    def place_once(self, index: int) -> LineAndColumn:
        """The place of an index of `given`, with no table of lines."""
        origin = self.origin() if callable(self.origin) else self.origin
        return place_after(self.given, index, origin, self._newline)

    @cached_property
    def _lines(self) -> tuple[int, Sequence[int]]:
        """The number of the first line, and the index at which each line starts."""
        line, column = self.place_once(0)
        ends = map(re.Match.end, re.finditer(self._newline, self.given))
        return line, array("q", chain([1 - column], ends))

    @cached_property
    def _newline(self) -> Any:
        """Lines end at LF, or at CR where a repair took them to."""
        cr, lf = ("\r", "\n") if isinstance(self.given, str) else (b"\r", b"\n")
        return cr if self.repairs and lf not in self.given else lf


def place_after(
    text: str | bytes, count: int, origin: LineAndColumn = (1, 1), newline: Any = None
) -> LineAndColumn:
    """The place that the first `count` items of a text lead to."""
    newline = newline or ("\n" if isinstance(text, str) else b"\n")
    if (last := text.rfind(newline, 0, count)) < 0:
        return origin[0], origin[1] + count
    return origin[0] + text.count(newline, 0, count), count - last


class Utf8Input(Input):
    """A `str` that is matched as its UTF-8 octets."""

    symbols: bytes

    def __init__(self, data: str) -> None:
        super().__init__(data, data.encode(errors="surrogatepass"))

    def count(self, index: int) -> int:
        return len(self.data[:index].encode(errors="surrogatepass"))

    def characters(self, start: int, end: int) -> int:
        return len(self.symbols[start:end].translate(None, _CONTINUATION_OCTETS))

    def index(self, count: int) -> int:
        return self.characters(0, count) - (0 if self.is_boundary(count) else 1)

    def is_boundary(self, count: int) -> bool:
        return count == len(self.symbols) or self.symbols[count] not in _CONTINUATION_OCTETS

    def aligned_spans(self, spans: Iterator[Span]) -> Iterator[Span]:
        index = done = 0
        for start, end in spans:
            first = index + self.characters(done, start)
            index, done = first + self.characters(start, end), end
            yield first, index

    def aligned(self, events: Derivation) -> Derivation:
        """A node that would split a character is left out."""
        result: list[tuple[int, list[Mark | None]]] = []
        opened: list[tuple[list[Mark | None], int]] = []
        index = done = 0
        for pos, marks in events:
            index, done = index + self.characters(done, pos), pos
            is_whole = self.is_boundary(pos)
            kept: list[Mark | None] = []
            result.append((index, kept))
            for mark in marks:
                if not mark.data:  # The token of a character's first octet gets all of it.
                    kept.append(mark)
                    continue
                if mark.opens:
                    opened.append((kept, len(kept)))
                    kept.append(mark if is_whole else None)
                    continue
                earlier, slot = opened.pop()
                if is_whole and earlier[slot]:
                    kept.append(mark)
                else:
                    earlier[slot] = None
        return [(pos, tuple(filter(None, kept))) for pos, kept in result]


class ObjectInput(Input):
    """A sequence of RBNF objects. Each is one symbol, and gets a leaf of its own."""

    has_lines = False

    def __init__(
        self, data: Sequence[Any], symbols: str, names: Sequence[str], types: Mapping[str, str]
    ) -> None:
        super().__init__(data, symbols)
        self.names = names
        self._types = types

    def cut(self, start: int, end: int) -> Content:
        """Without the objects that are skipped as unknown."""
        objects = super().cut(start, end)
        names = self.names[start - self.offset : end - self.offset]
        known = [name in self._types for name in names]
        return objects if all(known) else list(compress(objects, known))

    def add_leaves(self, children: list[Any], start: int, end: int) -> None:
        for pos in range(start, end):
            if (name := self.names[pos - self.offset]) not in self._types:
                continue
            leaf = _new_string(Leaf, name)
            leaf.type = self._types[name]
            leaf.value = self.data[pos - self.offset]
            leaf.start_pos = pos
            leaf.end_pos = pos + 1
            leaf._input = self
            children.append(leaf)

    def add_joined(self, children: list[Any], spans: list[Span]) -> None:
        for span in spans:
            self.add_leaves(children, *span)

    def place(self, pos: int) -> LineAndColumn:
        return 1, pos + 1

    def place_once(self, index: int) -> LineAndColumn:
        return self.place(self.offset + index)

    def item(self, index: int) -> tuple[Any, str]:
        return self.data[index], f"<{self.names[index]}>"

    def located(self, index: int, message: str) -> str:
        return f"at index {self.offset + index}: {message}"

    def spellings(self, name: str) -> tuple[str, ...]:
        return name, name.removeprefix("<").removesuffix(">")


_FIRST_CODE = 0x100
_UNKNOWN = "\0"
_SKIPPED = "unknown object"


class InputAlphabet(Alphabet, ABC):
    plain_types: tuple[type, ...] = ()
    """The types of data that are their own symbols."""
    codes: Mapping[str, str] = MappingProxyType({})
    """The symbol of each object."""

    @abstractmethod
    def sequence(self, data: Any, key: Key | None) -> Content:
        """The data as something that can be sliced, or a `TypeError`."""

    @abstractmethod
    def input(self, data: str | bytes, key: Key | None, first: int = 0) -> Input:
        """`first` is the index at which the data stood in the user's sequence."""

    @abstractmethod
    def chunks(self, start: int, end: int) -> Iterable[Span]:
        """A span in chunks, for a scan that may stop early."""

    @abstractmethod
    def joined(self, chunks: list[Input]) -> Input: ...

    @abstractmethod
    def words(self, expected: Iterable[Expected]) -> tuple[frozenset[str], list[str]]:
        """The name of each thing that is expected, and the shorter list that a message gives."""

    @abstractmethod
    def data(self, symbols: str) -> Any:
        """The input that has these symbols."""


class Text(InputAlphabet):
    """A `str` is its code points, and `bytes` are octets."""

    plain_types: tuple[type, ...] = (bytes, str)

    def sequence(self, data: Any, key: Key | None) -> Any:
        if key:
            raise TypeError("key= names RBNF objects; an ABNF parser takes str or bytes")
        if not isinstance(data, str | bytes | bytearray | memoryview):
            raise TypeError(f"an ABNF parser takes str or bytes, not {type(data).__name__}")
        if isinstance(data, memoryview):
            return data.cast("B") if data.c_contiguous else bytes(data)
        return data

    def input(self, data: str | bytes, key: Key | None, first: int = 0) -> Input:
        if type(data) not in self.plain_types or key:
            data = self.sequence(data, key)
            data = data if isinstance(data, str) else bytes(data)
        return Input(data, data)

    def chunks(self, start: int, end: int) -> Iterable[Span]:
        return chunks(start, end)

    def joined(self, chunks: list[Input]) -> Input:
        return self.input(chunks[0].data[:0].join([chunk.data for chunk in chunks]), None)

    def words(self, expected: Iterable[Expected]) -> tuple[frozenset[str], list[str]]:
        words = {word for terminal in expected for word in words_for(*terminal)}
        listed = {word.text for word in without_repeats(words)}
        names = frozenset(word.text for word in words)
        return names, sorted(listed, key=lambda text: (not text[0].isalpha(), text))

    def data(self, symbols: str) -> Content:
        return symbols


class Utf8Text(Text):
    """A `str` is the octets of its UTF-8."""

    plain_types = (bytes,)

    def input(self, data: Any, key: Key | None, first: int = 0) -> Input:
        is_wide = isinstance(data, str) and not key and not data.isascii()
        return Utf8Input(data) if is_wide else super().input(data, key)


class Objects(InputAlphabet):
    """Each object that the start rule reaches is one character."""

    def __init__(self, reached: Iterable[str], known: Collection[str] | None = None) -> None:
        """If `known` is given, all other objects are skipped wherever they stand."""
        names = [*reached] if known is None else [*reached, _SKIPPED]
        self._known = known
        self.codes = {name: chr(code) for code, name in enumerate(names, _FIRST_CODE)}
        pool = Names()
        self._leaf_types = {name: pool.claim(safe_name(name).upper()) for name in names}
        sets = {name: CharacterSet(((ord(c), ord(c)),)) for name, c in self.codes.items()}
        margin = repeat(sets.get(_SKIPPED, EMPTY), 0, None)
        super().__init__(None, {name: sequence([sets[name], margin]) for name in sets}, margin)

    def sequence(self, data: Any, key: Key | None) -> Content:
        if isinstance(data, str | bytes):
            raise TypeError('an RBNF parser takes a sequence of object names, such as ["A", "B"]')
        return data if isinstance(data, list | tuple) else list(data)

    def input(self, data: Content, key: Key | None, first: int = 0) -> Input:
        objects = self.sequence(data, key)
        names = [_name_of(item, index, key) for index, item in enumerate(objects, first)]
        symbols = "".join([self.codes.get(name) or self._stranger(name) for name in names])
        return ObjectInput(objects, symbols, names, self._leaf_types)

    def _stranger(self, name: str) -> str:
        return _UNKNOWN if self._known is None or name in self._known else self.codes[_SKIPPED]

    def chunks(self, start: int, end: int) -> Iterable[Span]:
        """One at a time, because `key` may fail on what follows the match."""
        return ((index, index + 1) for index in range(start, end))

    def joined(self, chunks: list[Any]) -> Input:
        objects = type(chunks[0].data)(item for chunk in chunks for item in chunk.data)
        names = [name for chunk in chunks for name in chunk.names]
        return ObjectInput(objects, "".join(p.symbols for p in chunks), names, self._leaf_types)

    def words(self, expected: Iterable[Expected]) -> tuple[frozenset[str], list[str]]:
        ranges = union(terminal_sets(terminal)[done] for terminal, done in expected)
        codes = (chr(code) for low, high in ranges for code in range(low, high + 1))
        names = sorted(self.data("".join(codes)))
        return frozenset(names), [f"<{name}>" for name in names]

    def data(self, symbols: str) -> Content:
        names = list(self.codes)
        return [names[ord(code) - _FIRST_CODE] for code in symbols]


def _name_of(item: object, index: int, key: Key | None) -> str:
    name = key(item) if key else item
    if not isinstance(name, str):
        cause = "key= must give a str" if key else "pass key= to give its name"
        raise TypeError(f"the object at index {index} has no name: {cause}")
    return name.removeprefix("<").removesuffix(">")
