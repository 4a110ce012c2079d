"""`Parser`: one start rule of a grammar, ready for input."""

import copy
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import lark

from abnf_lark.errors import GrammarError
from abnf_lark.limits import Budget
from abnf_lark.parse.engine import Engine
from abnf_lark.parse.inputs import Key, Request
from abnf_lark.parse.recipe import Recipe
from abnf_lark.parse.tree import Node
from abnf_lark.recognize.automaton import ACCEPTS, CHUNK, STATE
from abnf_lark.recognize.search import longest_match

Data = str | bytes | bytearray | memoryview | Iterable[Any]


class Match(NamedTuple):
    """What `Parser.find_all` found."""

    text: Any
    span: tuple[int, int]


class Parser:
    """Made by `Grammar.parser`. It can be pickled, and shared between threads.

    `data` is `str` or `bytes`. For RBNF it is a sequence of object names, or of any objects if
    `key` gives their names.
    """

    def __init__(self, recipe: Recipe, key: Key | None = None) -> None:
        self._engine = Engine(recipe)
        self._key = key
        self._limits = recipe.limits
        self._text_types = (str, bytes) if not recipe.dialect.reads_objects else ()
        self._short = min(CHUNK, recipe.limits.input_size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Parser, (self._engine.recipe, self._key)

    def __repr__(self) -> str:
        return f"<Parser for {self._engine.recipe.rules[self._engine.start].name}>"

    @property
    def lark(self) -> lark.Lark:
        """The Earley parser that `parse` runs. Its own `parse` gives Lark's forest."""
        return self._engine.path.lark

    def parse(self, data: Data, *, key: Key | None = None) -> Node:
        """The leftmost-greedy tree of all of `data`. Raises `ParseError` if there is none."""
        source = self._engine.input(data, key or self._key)
        return self._engine.tree(Request(source, 0, len(source.values), Budget(self._limits)))

    def matches(self, data: Data, *, key: Key | None = None) -> bool:
        """Whether all of `data` is in the language. Builds no tree."""
        automaton = self._engine.automaton
        text: Any = data
        if type(text) in self._text_types and len(text) <= self._short and key is None:
            # For a short input that the automaton knows, even one more call would show.
            row = automaton.cache.start.row
            try:
                for value in text:
                    row = row[value]
                return row[ACCEPTS]  # type: ignore[no-any-return]
            except KeyError:
                if not row[STATE].kernel:
                    return False
            del row
        return automaton.matches(
            self._engine.input(data, key or self._key).values, Budget(self._limits)
        )

    def parse_prefix(self, data: Data, pos: int = 0, *, key: Key | None = None) -> Node:
        """The tree of the longest match at `pos`. Spans count from the start of `data`."""
        source = self._engine.input(data, key or self._key, prefix_at=pos)
        if not 0 <= pos <= len(source.data):
            raise ValueError(f"pos is {pos}, outside the input's 0 to {len(source.data)}")
        end = longest_match(self._engine.automaton, source.values, pos, Budget(self._limits), set())
        if end is None:
            raise self._engine.rejection(source, pos)
        source.span = pos, end
        return self._engine.tree(Request(source, pos, end, Budget(self._limits)))

    def find_all(self, data: Data, *, key: Key | None = None) -> Iterator[Match]:
        """The leftmost-longest, non-overlapping, non-empty matches, lazily."""
        source = self._engine.input(data, key or self._key)
        spans = self._engine.searcher.spans(source.values, self._limits)
        return (Match(source.data[start:end], (start, end)) for start, end in spans)

    def parse_all(self, data: Data, *, key: Key | None = None) -> Iterator[Node]:
        """Every distinct tree, lazily; the one that `parse` gives comes first."""
        source = self._engine.input(data, key or self._key)
        first = self._engine.tree(Request(source, 0, len(source.values), Budget(self._limits)))

        def trees() -> Iterator[Node]:
            preferred = copy.deepcopy(first)  # The caller may change the one that it gets.
            yield first
            request = Request(source, 0, len(source.values), Budget(self._limits))
            yield from (tree for tree in self._engine.trees(request) if tree != preferred)

        return trees()

    def generate(
        self, count: int, seed: int | None = None, *, as_bytes: bool = False, invalid: bool = False
    ) -> list[Any]:
        """Valid inputs, the same for the same seed. With `invalid`, near misses that it rejects."""
        if count < 0:
            raise ValueError(f"count is {count}; it cannot be negative")
        from abnf_lark.tools.generate import Generator

        generator = Generator(self._engine, seed, as_bytes)
        texts = generator.near_misses(count) if invalid else generator.samples(count)
        return list(map(generator.as_input, texts))

    def cover(self, seed: int | None = 0, *, as_bytes: bool = False) -> list[Any]:
        """A small set of valid inputs that takes every alternative and each repeat's bounds."""
        from abnf_lark.tools.generate import Generator

        generator = Generator(self._engine, seed, as_bytes)
        return list(map(generator.as_input, generator.cover()))

    def to_regex(self) -> str:
        """A pattern for the standard `re`, unanchored and grouped."""
        recipe = self._engine.recipe
        if recipe.dialect.reads_objects:
            raise GrammarError("an RBNF rule matches objects, not text, so it has no regex")
        from abnf_lark.emit.exports import regular_expression

        return regular_expression(recipe.rules, recipe.start, recipe.limits)
