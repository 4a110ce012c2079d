"""Everything that a parser builds from its rules, each part when it is first needed."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

from abnf_lark.automaton.dfa import Dfa, State
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import Network
from abnf_lark.automaton.scanner import Scanner, pieces
from abnf_lark.automaton.search import Searcher
from abnf_lark.derivation.deriver import Deriver
from abnf_lark.derivation.events import Derivation, Mark, MarkedRules, marked
from abnf_lark.derivation.every import every_derivation
from abnf_lark.earley.full import FullEarley
from abnf_lark.earley.skeleton import SkeletonEarley
from abnf_lark.emit.names import Names, safe_name
from abnf_lark.errors import ParseError
from abnf_lark.limits import Budget, exceeded
from abnf_lark.model.rules import Rules
from abnf_lark.passes import Pass, chained
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.objects import (
    UNKNOWN_OBJECT,
    in_any_order,
    object_codes,
    objects_as_characters,
)
from abnf_lark.passes.prune import only_octets, prune
from abnf_lark.results.fields import FieldReader, Fields, outermost
from abnf_lark.results.inputs import Input, Key, ObjectInput, Utf8Input, object_name
from abnf_lark.results.pattern import Extractor, field_extractor
from abnf_lark.results.rejection import rejection
from abnf_lark.results.sizes import fields_size, tree_size
from abnf_lark.results.tree import Node, build_tree
from abnf_lark.spec import ParserSpec

MOST_TOKENS = 2_000
"""Past this, `engine="auto"` does without Earley."""
# So that a short input need not pay for having its results measured.
_MOST_BYTES_FOR_A_VALUE = 200_000


class CompiledRule:
    def __init__(self, spec: ParserSpec) -> None:
        self.spec = spec
        self.limits = spec.limits
        self.start = spec.start
        self.codes = object_codes(spec.rules) if spec.dialect.reads_objects else {}
        pool = Names()
        self._leaf_types = {name: pool.claim(safe_name(name).upper()) for name in self.codes}
        self.plain_types = (
            () if spec.dialect.reads_objects else (bytes, *[str] * (not spec.is_utf8))
        )
        self._record_readers: dict[str, tuple[Deriver, FieldReader, tuple[str, ...]]] = {}

    # Rules

    @cached_property
    def rules(self) -> Rules:
        """The rules over characters, with nothing left in them that cannot match."""
        passes: list[Pass | None] = [
            partial(objects_as_characters, codes=self.codes) if self.codes else None,
            in_any_order if self.spec.any_order else None,
            partial(prune, start=self.start),
        ]
        return chained(self.spec.rules, passes)

    def _marked(self, visible: Collection[str]) -> MarkedRules:
        spec = self.spec
        marks = {
            key: Mark(True, key, spec.rules[key].name, spec.data_names[key])
            for key in (self.start, *visible)
        }
        rules = merge_classes(self.rules, self.start, visible) if spec.optimize else self.rules
        return marked(rules, marks[self.start], {key: marks[key] for key in visible})

    @cached_property
    def _tree_rules(self) -> MarkedRules:
        return self._marked(self.spec.visible)

    # Inputs

    def input(self, data: Any, key: Key | None = None) -> Input:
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
        if len(source.data) > self.limits.input_size:
            raise exceeded(self.limits, "input_size", "the input")
        return source

    def _objects(self, objects: Sequence[Any], names: list[str]) -> Input:
        values = "".join([self.codes.get(name, UNKNOWN_OBJECT) for name in names])
        return ObjectInput(objects, values, names, self._leaf_types)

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
        network = Network(merge_classes(self.rules, self.start), self.start, self.limits.input_size)
        return Dfa(Direction(network, backward=False), self.limits)

    @cached_property
    def _end_finder(self) -> Dfa:
        return Dfa(self.dfa.direction, self.limits, watches_ends=True)

    @cached_property
    def searcher(self) -> Searcher:
        return Searcher(self._end_finder, self.limits)

    def resumed(self, values: str | bytes, state: State, pos: int) -> Scanner:
        """A scanner that has gone on from where `Dfa.recall` stopped, as far as it can."""
        scanner = Scanner(self.dfa, Budget(self.limits), pos)
        scanner.state = state
        scanner.feed(values[pos:])
        return scanner

    def matches(self, values: str | bytes) -> bool:
        known = self.dfa.recall(values)
        return known if isinstance(known, bool) else self.resumed(values, *known).has_matched()

    def rejection(self, source: Input) -> ParseError | None:
        known = self.dfa.recall(source.values)
        if known is True:
            return None
        scanner = self.resumed(source.values, *(known or (self.dfa.start(), 0)))
        if scanner.has_matched():
            return None
        return rejection(scanner, source, self.codes, self.spec.prose)

    def matching(self, data: Any, key: Key | None) -> Input:
        """The input, if it matches. Reading it forwards first makes a rejection cheap."""
        if (
            type(data) in self.plain_types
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
        scanner = Scanner(self._end_finder, Budget(self.limits))
        if self.spec.dialect.reads_objects:
            names = []
            for index in range(pos, len(buffer)):
                names.append(object_name(buffer[index], index, key))
                if not scanner.feed(self.codes.get(names[-1], UNKNOWN_OBJECT)):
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
        source.taken_from(buffer, pos)
        if count is None:
            raise rejection(scanner, source, self.codes, self.spec.prose)
        return source

    # Trees

    @cached_property
    def _deriver(self) -> Deriver:
        return Deriver(self._tree_rules, self.limits)

    @cached_property
    def earley(self) -> SkeletonEarley | FullEarley:
        if not self.spec.optimize:
            return FullEarley(self._tree_rules, self.start, self.limits)

        def derive(data: Any) -> Derivation:
            return self._deriver.derive(self.matching(data, None).values, Budget(self.limits))

        return SkeletonEarley(self._tree_rules, self.start, self.limits, derive)

    def tree(self, source: Input) -> Node:
        """For an input that is known to match."""
        budget, engine = Budget(self.limits), self.spec.engine
        if engine == "direct":
            events = self._deriver.derive(source.values, budget)
        elif isinstance(earley := self.earley, FullEarley):
            events = earley.derive(source.values, budget)
        else:
            events = self._deriver.derive(source.values, budget)
            if tokens := earley.tokens(events, MOST_TOKENS if engine == "auto" else None):
                events = earley.assemble(tokens, budget)
        if len(source.values) * _MOST_BYTES_FOR_A_VALUE > self.limits.memory:
            budget.hold(tree_size(events))
        return build_tree(source.aligned(events), source)

    def trees(self, source: Input) -> Iterator[Node]:
        """Every distinct tree of an input that is known to match."""
        budget = Budget(self.limits)
        is_direct = self.spec.optimize or self.spec.engine == "direct"
        finder = self._deriver if is_direct else self.earley
        assert not isinstance(finder, SkeletonEarley)
        walk = finder.walk(source.values, budget)
        for events in every_derivation(walk, len(source.values), budget):
            yield build_tree(source.aligned(events), source)

    # Fields

    @property
    def _keep(self) -> dict[str, tuple[str, ...]]:
        if self.spec.keep is None:
            raise ValueError("fields are the rules in keep=, so give that to Grammar.parser")
        return self.spec.keep

    @cached_property
    def _field_reader(self) -> FieldReader:
        return FieldReader(self._keep, self.rules, [self.start])

    def extractor(self, kind: type) -> Extractor | None:
        """A quicker way to the fields of a `str` or of `bytes`, if there is one."""
        if self._field_reader.has_lists or self.codes or not self.spec.optimize:
            return None
        passes: list[Pass | None] = [
            only_octets if kind is bytes else None,
            partial(prune, start=self.start),
            partial(merge_classes, start=self.start, visible=self.spec.visible),
        ]
        rules = chained(self.rules, passes)
        return field_extractor(rules, self.start, self._keep, for_bytes=kind is bytes)

    def fields(self, source: Input) -> Fields:
        return self._field_reader.read(self._field_events(self._deriver, source), source.data)

    def records(self, source: Input, each: str) -> list[Fields]:
        if each not in self._record_readers:
            keys = self.spec.keys_of(each)
            deriver = Deriver(self._marked({*self.spec.visible, *keys}), self.limits)
            self._record_readers[each] = deriver, FieldReader(self._keep, self.rules, keys), keys
        deriver, reader, keys = self._record_readers[each]
        matches = outermost(self._field_events(deriver, source), keys)
        return [reader.read(events, source.data) for events in matches]

    def _field_events(self, deriver: Deriver, source: Input) -> Derivation:
        budget = Budget(self.limits)
        events = deriver.derive(source.values, budget)
        if len(source.values) * _MOST_BYTES_FOR_A_VALUE > self.limits.memory:
            budget.hold(fields_size(events))
        return source.aligned(events)
