"""What is parsed: text, octets or a sequence of objects, and the leaves that spell it."""

import re
from bisect import bisect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from lark import Token

from abnf_lark.limits import Budget
from abnf_lark.recognize.automaton import Values

Key = Callable[[Any], str]
"""Gives the name of an RBNF object."""

_new_string = str.__new__
_LAZY_FIELDS = ("line", "column", "end_line", "end_column")


class Leaf(Token):
    """A `lark.Token` that works out its lines and columns when they are asked for."""

    __slots__ = ("_input",)
    _input: "Input"

    def __getattr__(self, name: str) -> int:
        if name not in _LAZY_FIELDS:
            raise AttributeError(name)
        pos = self.end_pos if name.startswith("end") else self.start_pos
        return self._input.place(pos or 0)[name.endswith("column")]

    def __reduce__(self) -> tuple[Any, ...]:
        fields = ("type", "value", "start_pos", "end_pos", *_LAZY_FIELDS)
        return _plain_token, (str(self), {name: getattr(self, name) for name in fields})


def _plain_token(text: str, fields: dict[str, Any]) -> Token:
    token = Token(fields["type"], text)
    for name, value in fields.items():
        setattr(token, name, value)
    return token


class Input:
    """A `str`. `data` is what the user gave, and `values` is what the automaton reads."""

    def __init__(self, data: Any, values: Values) -> None:
        self.data = data
        self.values = values
        self.span = 0, len(values)
        """The part that a tree covers. Only its lines are indexed, not those of a whole buffer."""

    def text(self, start: int, end: int) -> str:
        """A stretch of the values as characters."""
        stretch = self.values[start:end]
        return stretch if isinstance(stretch, str) else stretch.decode("latin-1")

    def add_leaves(self, children: list[Any], start: int, end: int) -> None:
        value = self.data[start:end]
        leaf = _new_string(Leaf, value if type(value) is str else value.decode("latin-1"))
        leaf.type = "TEXT"
        leaf.value = value
        leaf.start_pos = start
        leaf.end_pos = end
        leaf._input = self
        children.append(leaf)

    def spellings(self, name: str) -> tuple[str, ...]:
        """The `.data` or `.name` that a node has if a user calls its rule `name`."""
        return (name.lower().replace("-", "_"),)

    def place(self, pos: int) -> tuple[int, int]:
        """The line and column of a position, counted from 1."""
        skipped, starts = self._lines
        index = bisect(starts, pos)
        return skipped + index, pos - starts[index - 1] + 1

    @cached_property
    def _lines(self) -> tuple[int, list[int]]:
        """How many lines end before the span, and where those in it start."""
        start, end = self.span
        newline: Any = "\n" if isinstance(self.values, str) else b"\n"
        first = self.values.rfind(newline, 0, start) + 1
        others = (start + found.end() for found in re.finditer(newline, self.values[start:end]))
        return self.values.count(newline, 0, start), [first, *others]


class ObjectInput(Input):
    """A sequence of RBNF objects. Each is one value, and gets a leaf of its own."""

    def __init__(
        self, data: Sequence[Any], values: str, names: Mapping[int, str], types: Mapping[str, str]
    ) -> None:
        super().__init__(data, values)
        self.names = names
        self._types = types

    def add_leaves(self, children: list[Any], start: int, end: int) -> None:
        for index in range(start, end):
            leaf = _new_string(Leaf, self.names[index])
            leaf.type = self._types[self.names[index]]
            leaf.value = self.data[index]
            leaf.start_pos = index
            leaf.end_pos = index + 1
            leaf._input = self
            children.append(leaf)

    def place(self, pos: int) -> tuple[int, int]:
        return 1, pos + 1

    def spellings(self, name: str) -> tuple[str, ...]:
        return name, name.removeprefix("<").removesuffix(">")


def object_name(item: Any, index: int, key: Key | None) -> str:
    name = key(item) if key else item
    if not isinstance(name, str):
        cause = "key= must give a str" if key else "pass key= to give its name"
        raise TypeError(f"the object at index {index} has no name: {cause}")
    return name.removeprefix("<").removesuffix(">")


class Request(NamedTuple):
    """A stretch of an input that is to be parsed."""

    source: Input
    start: int
    end: int
    budget: Budget
