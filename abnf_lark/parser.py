"""`Parser`: one start rule of a grammar, ready for input."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import starmap
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import lark

from abnf_lark.engine.inputs import Key
from abnf_lark.engine.matched import Defect, Matched, OnDefect, defects_of
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.stream import Stream, split
from abnf_lark.engine.tree import Node
from abnf_lark.errors import ParseError
from abnf_lark.limits import enforce
from abnf_lark.values.fields import Fields

if TYPE_CHECKING:
    from abnf_lark.writing.writer import Writer

Octets = bytes | bytearray | memoryview
Data = str | Octets | Iterable[Any]


class Match(NamedTuple):
    """What `Parser.find_all` found."""

    text: Any
    span: tuple[int, int]


class Parser:
    """Made by `Grammar.parser`. It can be pickled, and shared between threads.

    `data` is `str` or `bytes`. For RBNF it is a sequence of object names, or of any objects if
    `key` gives their names.
    """

    def __init__(self, spec: ParserSpec, key: Key | None = None) -> None:
        self._recognizer = Recognizer(spec)
        self._strict = self._recognizer.strict
        self._key = key
        self._plain_types = () if spec.folds else spec.alphabet.plain_types
        """The types of data that the automaton can read as they are."""
        self._is_strict = not spec.tolerant and not spec.forgiving
        self._longest = spec.limits.input_size

    def __reduce__(self) -> tuple[Any, ...]:
        return Parser, (self._strict.spec, self._key)

    def __repr__(self) -> str:
        return f"<Parser for {self._strict.spec.name}>"

    @property
    def start(self) -> str:
        """The name of the start rule."""
        return self._strict.spec.name

    def labels(self, each: str | None = None) -> list[str]:
        """The keys of `fields`, or of `records`."""
        return self._recognizer.queries.fields(each).reader.labels

    @cached_property
    def reads(self) -> Literal["text", "octets", "objects"]:
        """What the rules spell. A grammar over octets takes `bytes` that are not UTF-8."""
        spec = self._strict.spec
        if spec.dialect.reads_objects:
            return "objects"
        is_text = str in spec.alphabet.plain_types and not self._recognizer.may_mean_octets
        return "text" if is_text else "octets"

    @cached_property
    def lark(self) -> lark.Lark:
        """Lark's own parser for the export that has this parser's nodes."""
        from abnf_lark.export.lark_files import earley_parser

        return earley_parser(self._strict.spec)

    def matches(self, data: Data, *, key: Key | None = None) -> bool:
        """Whether all of `data` is in the language. Builds no tree."""
        text: Any = data
        if type(text) in self._plain_types and len(text) <= self._longest and key is None:
            verdict = self._strict.matches(text)
            if verdict or self._is_strict:
                return verdict
        return self._recognizer.matches(data, key or self._key)

    def validate(
        self, data: Data, *, key: Key | None = None, on_defect: OnDefect | None = None
    ) -> ParseError | None:
        """`None`, or the error that `parse` would raise. Builds no tree.

        It finds no derivation either, so `on_defect` hears only of what was repaired or forgiven.
        """
        try:
            source = self._recognizer.matching(data, key or self._key).source
        except ParseError as error:
            return error.with_traceback(None)
        if on_defect:
            for defect in defects_of(source, (), ()):
                on_defect(defect)
        return None

    @overload
    def parse(self, data: str, *, on_defect: OnDefect | None = None) -> Node[str]: ...
    @overload
    def parse(self, data: Octets, *, on_defect: OnDefect | None = None) -> Node[bytes]: ...
    @overload
    def parse(
        self, data: Iterable[Any], *, key: Key | None = None, on_defect: OnDefect | None = None
    ) -> Node[Any]: ...
    def parse(
        self, data: Data, *, key: Key | None = None, on_defect: OnDefect | None = None
    ) -> Node:
        """The leftmost-greedy tree of all of `data`. Raises `ParseError` if there is none."""
        return self._matching(data, key, on_defect).tree()

    def fields(
        self, data: Data, *, key: Key | None = None, on_defect: OnDefect | None = None
    ) -> Fields:
        """The value of each entry in `keep`: a list, unless the grammar allows it at most once."""
        return self._recognizer.records(data, None, key or self._key, on_defect)[0]

    def records(
        self,
        data: Data,
        each: str | None,
        *,
        key: Key | None = None,
        on_defect: OnDefect | None = None,
    ) -> list[Fields]:
        """The `fields` within each outermost match of the rule `each`."""
        return self._recognizer.records(data, each, key or self._key, on_defect)

    def defects(self, data: Data, *, key: Key | None = None) -> list[Defect]:
        """What is wrong with an input that is read all the same, or else a `ParseError`."""
        defects: list[Defect] = []
        query = self._recognizer.queries.defects
        deque(self._recognizer.derived_records(data, query, key or self._key, defects.append), 0)
        return defects

    def parse_prefix(self, data: Data, pos: int = 0, *, key: Key | None = None) -> Node:
        """The tree of the longest match at `pos`. Spans count from the start of `data`."""
        recognizer, key = self._recognizer, key or self._key
        buffer = recognizer.alphabet.sequence(data, key)
        enforce(recognizer.limits, "input_size", len(buffer), "the input")
        if not 0 <= pos <= len(buffer):
            raise ValueError(f"pos is {pos}, outside the input's 0 to {len(buffer)}")
        return recognizer.longest_prefix(buffer, pos, key).tree()

    def find_all(self, data: Data, *, key: Key | None = None) -> Iterator[Match]:
        """The leftmost-longest, non-overlapping, non-empty matches, lazily."""
        return starmap(Match, self._recognizer.search(data, key or self._key))

    def parse_all(
        self, data: Data, *, key: Key | None = None, on_defect: OnDefect | None = None
    ) -> Iterator[Node]:
        """Every distinct tree, lazily; the one that `parse` gives comes first."""
        return self._matching(data, key, on_defect).distinct_trees()

    def _matching(self, data: Data, key: Key | None, on_defect: OnDefect | None) -> Matched:
        matched = self._recognizer.matching(data, key or self._key, self._strict.in_trees)
        if on_defect:
            for defect in self._recognizer.defects(matched):
                on_defect(defect)
        return matched

    def stream(self, *, key: Key | None = None) -> Stream:
        """Takes chunks with `feed`, and gives each message as soon as it is finished."""
        return Stream(self._recognizer, key or self._key)

    def split(self, chunks: Iterable[Data], *, key: Key | None = None) -> Iterator[Any]:
        """The messages in some chunks, lazily. A bad one raises once those before it are out."""
        is_one = isinstance(chunks, str | bytes | bytearray | memoryview)
        return split(self._recognizer, [chunks] if is_one else chunks, key or self._key)

    def replace(
        self,
        data: Data,
        changes: Mapping[str, Any],
        *,
        key: Key | None = None,
        on_defect: OnDefect | None = None,
    ) -> Any:
        """`data` with each match of a name or a path replaced, or else a `WriteError`.

        A change is the new text, or a callable that makes it from the old.
        """
        return self._writer.replace(data, changes, key or self._key, on_defect)

    def build(self, values: Mapping[str, Any], *, key: Key | None = None) -> Any:
        """The shortest message whose `fields` are `values`, or else a `WriteError`."""
        return self._writer.build(values, key or self._key)

    def unparse(self, tree: Any, *, key: Key | None = None) -> Any:
        """The text of a tree that was edited or transformed, or else a `WriteError`."""
        return self._writer.unparse(tree, key or self._key)

    @cached_property
    def _writer(self) -> "Writer":
        from abnf_lark.writing.writer import Writer

        return Writer(self._recognizer)

    def generate(
        self, count: int, seed: int | None = None, *, as_bytes: bool = False, invalid: bool = False
    ) -> list[Any]:
        """Valid inputs, the same for the same seed. With `invalid`, near misses that it rejects."""
        if count < 0:
            raise ValueError(f"count is {count}; it cannot be negative")
        from abnf_lark.tools.generate import Generator

        generator = Generator(self._recognizer, seed, as_bytes)
        texts = generator.near_misses(count) if invalid else generator.samples(count)
        return list(map(generator.as_input, texts))

    def cover(self, seed: int | None = 0, *, as_bytes: bool = False) -> list[Any]:
        """A small set of valid inputs that takes every alternative and each repeat's bounds."""
        from abnf_lark.tools.generate import Generator

        generator = Generator(self._recognizer, seed, as_bytes)
        return list(map(generator.as_input, generator.cover()))

    def to_regex(
        self,
        groups: Iterable[str] = (),
        *,
        flavor: str = "python",
        max_depth: int | None = None,
        unsafe: bool = False,
    ) -> str:
        """A pattern, unanchored, with a named group for each of `groups`.

        `flavor` may also be "ecmascript", "re2" or "postgresql". With `max_depth`, rules may nest
        in themselves, but only so deep. For an engine that backtracks, it is proved to take at most
        quadratic time, unless `unsafe` asks for the plain pattern.
        """
        from abnf_lark.export.patterns import regex_export

        names = [groups] if isinstance(groups, str) else groups
        return regex_export(self._strict.spec, names, flavor, max_depth, unsafe=unsafe)
