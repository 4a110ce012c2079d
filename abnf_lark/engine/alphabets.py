"""An alphabet turns a user's data into values, and values back into the user's words.

There are two kinds: text, and RBNF's objects. The rest of the engine sees only values.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from abnf_lark.automata.scanner import Expected, chunks
from abnf_lark.engine.inputs import Input, Key, ObjectInput, Span, Utf8Input
from abnf_lark.lower.alphabets import Alphabet
from abnf_lark.model.algebra import EMPTY, repeat, sequence
from abnf_lark.model.characters import terminal_sets, union, without_repeats, words_for
from abnf_lark.model.expressions import CharacterSet
from abnf_lark.notation.names import Names, safe_name

_FIRST_CODE = 0x100
_UNKNOWN = "\0"
_SKIPPED = "unknown object"


class InputAlphabet(Alphabet, ABC):
    plain_types: tuple[type, ...] = ()
    """The types of data that are their own values."""
    codes: Mapping[str, str] = MappingProxyType({})
    """The value of each object."""

    @abstractmethod
    def sequence(self, data: Any, key: Key | None) -> Any:
        """The data as something that can be sliced, or a `TypeError`."""

    @abstractmethod
    def input(self, data: Any, key: Key | None, first: int = 0) -> Input:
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
    def data(self, values: str) -> Any:
        """The input that has these values."""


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

    def input(self, data: Any, key: Key | None, first: int = 0) -> Input:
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

    def data(self, values: str) -> Any:
        return values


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

    def sequence(self, data: Any, key: Key | None) -> Any:
        if isinstance(data, str | bytes):
            raise TypeError('an RBNF parser takes a sequence of object names, such as ["A", "B"]')
        return data if isinstance(data, list | tuple) else list(data)

    def input(self, data: Any, key: Key | None, first: int = 0) -> Input:
        objects = self.sequence(data, key)
        names = [_name_of(item, index, key) for index, item in enumerate(objects, first)]
        values = "".join([self.codes.get(name) or self._stranger(name) for name in names])
        return ObjectInput(objects, values, names, self._leaf_types)

    def _stranger(self, name: str) -> str:
        return _UNKNOWN if self._known is None or name in self._known else self.codes[_SKIPPED]

    def chunks(self, start: int, end: int) -> Iterable[Span]:
        """One at a time, because `key` may fail on what follows the match."""
        return ((index, index + 1) for index in range(start, end))

    def joined(self, chunks: list[Any]) -> Input:
        objects = type(chunks[0].data)(item for chunk in chunks for item in chunk.data)
        names = [name for chunk in chunks for name in chunk.names]
        return ObjectInput(objects, "".join(p.values for p in chunks), names, self._leaf_types)

    def words(self, expected: Iterable[Expected]) -> tuple[frozenset[str], list[str]]:
        ranges = union(terminal_sets(terminal)[done] for terminal, done in expected)
        codes = (chr(code) for low, high in ranges for code in range(low, high + 1))
        names = sorted(self.data("".join(codes)))
        return frozenset(names), [f"<{name}>" for name in names]

    def data(self, values: str) -> Any:
        names = list(self.codes)
        return [names[ord(code) - _FIRST_CODE] for code in values]


def _name_of(item: Any, index: int, key: Key | None) -> str:
    name = key(item) if key else item
    if not isinstance(name, str):
        cause = "key= must give a str" if key else "pass key= to give its name"
        raise TypeError(f"the object at index {index} has no name: {cause}")
    return name.removeprefix("<").removesuffix(">")
