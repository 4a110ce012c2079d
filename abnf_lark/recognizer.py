"""The part of a parser that gives verdicts, errors and the ends of matches, but no nodes."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

from abnf_lark.automaton.counting import NO_JUMPS, AnyScanner, CountingScanner
from abnf_lark.automaton.dfa import Dfa, State, Values
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import Network
from abnf_lark.automaton.scanner import Scanner, pieces
from abnf_lark.automaton.search import Searcher
from abnf_lark.emit.names import Names, safe_name
from abnf_lark.errors import ParseError
from abnf_lark.limits import Budget, exceeded
from abnf_lark.model.expressions import CharacterSet, Literal, walk
from abnf_lark.model.rules import Rules
from abnf_lark.passes import Pass, chained
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.counts import Signals, signals_of, with_signals, without_counts
from abnf_lark.passes.objects import (
    SKIPPED,
    UNKNOWN_OBJECT,
    in_any_order,
    object_codes,
    objects_as_characters,
    skipping,
)
from abnf_lark.passes.prune import prune
from abnf_lark.results.inputs import Input, Key, ObjectInput, Utf8Input, object_name
from abnf_lark.results.rejection import rejection
from abnf_lark.spec import ParserSpec

_OCTETS_ADVICE = 'the grammar is over octets; for UTF-8, pass encoding="utf-8" (--encoding utf-8)'


class Recognizer:
    """Each part is built when it is first needed."""

    def __init__(self, spec: ParserSpec) -> None:
        self.spec = spec
        self.limits = spec.limits
        self.start = spec.start
        others = [] if spec.known_objects is None else [SKIPPED]
        self.codes = object_codes(spec.rules, *others) if spec.dialect.reads_objects else {}
        pool = Names()
        self._leaf_types = {name: pool.claim(safe_name(name).upper()) for name in self.codes}
        self.plain_types = (
            () if spec.dialect.reads_objects else (bytes, *[str] * (not spec.is_utf8))
        )
        """The types of data that are their own values."""

    @cached_property
    def rules(self) -> Rules:
        """The rules over characters, with nothing left in them that cannot match."""
        skipped = self.codes.get(SKIPPED)
        passes: list[Pass | None] = [
            partial(objects_as_characters, codes=self.codes) if self.codes else None,
            in_any_order if self.spec.any_order else None,
            partial(skipping, start=self.start, code=skipped) if skipped else None,
            partial(prune, start=self.start),
        ]
        return chained(self.spec.rules, passes)

    @cached_property
    def signals(self) -> Signals:
        return signals_of(self.rules)

    @cached_property
    def may_mean_octets(self) -> bool:
        """Whether text is matched as code points, by rules whose highest value is a high octet."""
        if self.spec.is_utf8 or self.spec.dialect.reads_objects:
            return False
        parts = [part for rule in self.rules.values() for part in walk(rule.body)]
        tops = [part.ranges[-1][1] for part in parts if isinstance(part, CharacterSet)]
        tops += [value for part in parts if isinstance(part, Literal) for value in part.values]
        return 0x80 <= max(tops, default=0) <= 0xFF

    # Inputs

    def input(self, data: Any, key: Key | None = None) -> Input:
        source = self.unlimited_input(data, key)
        if len(source.data) > self.limits.input_size:
            raise exceeded(self.limits, "input_size", "the input")
        return source

    def unlimited_input(self, data: Any, key: Key | None) -> Input:
        source: Input
        if type(data) in self.plain_types and not key:
            source = Input(data, data)
        elif self.spec.dialect.reads_objects:
            objects = self.sequence(data, key)
            names = [object_name(item, pos, key) for pos, item in enumerate(objects)]
            source = self._objects(objects, names)
        elif isinstance(data := self.sequence(data, key), str):
            is_octets = self.spec.is_utf8 and not data.isascii()
            source = Utf8Input(data) if is_octets else Input(data, data)
        else:
            source = Input(octets := bytes(data), octets)
        return source

    def _objects(self, objects: Sequence[Any], names: list[str]) -> Input:
        values = "".join([self.codes.get(name) or self._stranger(name) for name in names])
        return ObjectInput(objects, values, names, self._leaf_types)

    def _stranger(self, name: str) -> str:
        """The value of an object that the start rule does not reach."""
        known = self.spec.known_objects
        return UNKNOWN_OBJECT if known is None or name in known else self.codes[SKIPPED]

    def sequence(self, data: Any, key: Key | None) -> Any:
        """The data as something that can be sliced, if it is of a type that the dialect takes."""
        if self.spec.dialect.reads_objects:
            if isinstance(data, str | bytes):
                example = 'such as ["A", "B"]'
                raise TypeError(f"an RBNF parser takes a sequence of object names, {example}")
            return data if isinstance(data, list | tuple) else list(data)
        if key:
            raise TypeError("key= names RBNF objects; an ABNF parser takes str or bytes")
        if not isinstance(data, str | bytes | bytearray | memoryview):
            raise TypeError(f"an ABNF parser takes str or bytes, not {type(data).__name__}")
        if isinstance(data, memoryview):
            return data.cast("B") if data.c_contiguous else bytes(data)
        return data

    # Verdicts

    @cached_property
    def dfa(self) -> Dfa:
        rules = merge_classes(self.rules, self.start, self.signals.sizes)
        return self._dfa(
            self._forward(with_signals(rules, self.signals) if self.signals.fields else rules)
        )

    @cached_property
    def _end_finder(self) -> Dfa:
        return self._dfa(self.dfa.direction, watches_ends=True)

    def _forward(self, rules: Rules) -> Direction:
        return Direction(Network(rules, self.start, self.limits.input_size), backward=False)

    def _dfa(self, direction: Direction, *, watches_ends: bool = False) -> Dfa:
        return Dfa(direction, self.limits, watches_ends=watches_ends, signals=self.signals.codes)

    def scanner(
        self,
        budget: Budget | None = None,
        pos: int = 0,
        state: State | None = None,
        *,
        watches_ends: bool = False,
    ) -> AnyScanner:
        dfa, budget = self._end_finder if watches_ends else self.dfa, budget or Budget(self.limits)
        if self.signals.fields:
            return CountingScanner(dfa, self.signals, budget, pos, state)
        return Scanner(dfa, budget, pos, state)

    @cached_property
    def searcher(self) -> Searcher:
        forward = self.dfa.direction
        if self.signals.fields:
            forward = self._forward(merge_classes(without_counts(self.rules), self.start))
        return Searcher(forward, partial(self.scanner, watches_ends=True), self.limits)

    def resumed(self, values: Values, state: State, pos: int) -> AnyScanner:
        """A scanner that has gone on from where `Dfa.recall` stopped, as far as it can."""
        scanner = self.scanner(None, pos, state)
        scanner.feed(values[pos:])
        return scanner

    def matches(self, values: str | bytes) -> bool:
        known = self.dfa.recall(values)
        return known if isinstance(known, bool) else self.resumed(values, *known).has_matched()

    def rejection(self, source: Input) -> ParseError | None:
        """If there is none, the input's counted fields are noted in it."""
        known = self.dfa.recall(source.values)
        if known is True:
            return None
        scanner = self.resumed(source.values, *(known or (self.dfa.start(), 0)))
        if not scanner.has_matched():
            return self.rejection_by(scanner, source)
        if isinstance(scanner, CountingScanner):
            source.jumps = scanner.jumps() or NO_JUMPS
        return None

    def rejection_by(self, scanner: AnyScanner, source: Input) -> ParseError:
        error = rejection(scanner, source, self.codes, self.spec.prose)
        end = error.pos - source.offset + 1
        is_wide = isinstance(source.data, str) and not source.data[max(end - 4, 0) : end].isascii()
        if is_wide and self.may_mean_octets:
            error.args = (f"{error}\n{_OCTETS_ADVICE}",)
        return error

    def matching(self, data: Any, key: Key | None) -> Input:
        """The input, if it matches. Reading it forwards first makes a rejection cheap."""
        if (
            type(data) in self.plain_types
            and not self.signals.fields
            and not key
            and len(data) <= self.limits.input_size
            and self.dfa.recall(data) is True
        ):
            return Input(data, data)
        source = self.input(data, key)
        if error := self.rejection(source):
            raise error
        return source

    def longest_prefix(self, buffer: Any, pos: int, key: Key | None) -> Input:
        """The longest match at `pos`. Little more of the buffer is looked at than that."""
        scanner = self.scanner(watches_ends=True)
        if self.spec.dialect.reads_objects:
            names = []
            for index in range(pos, len(buffer)):
                names.append(object_name(buffer[index], index, key))
                if not scanner.feed(self.codes.get(names[-1]) or self._stranger(names[-1])):
                    break
            source = self._objects(buffer[pos : pos + len(names)], names)
        else:
            end = pos
            for start, end in pieces(pos, len(buffer)):
                if not scanner.feed(self.input(buffer[start:end]).values):
                    break
            source = self.input(buffer[pos:end])
        if (count := scanner.longest(source.is_boundary)) is not None:
            source = source.head(count)
            if self.signals.fields:
                self.rejection(source)
        source.taken_from(buffer, pos)
        if count is None:
            raise self.rejection_by(scanner, source)
        return source
