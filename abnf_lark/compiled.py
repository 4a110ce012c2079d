"""The part of a parser that gives trees and fields, for input that is known to match."""

from collections.abc import Collection, Iterator
from functools import cached_property, partial
from typing import Any

from abnf_lark.derivation.counted import CountedDeriver
from abnf_lark.derivation.deriver import Deriver
from abnf_lark.derivation.events import Derivation, Mark, MarkedRules, marked
from abnf_lark.earley.full import FullEarley
from abnf_lark.earley.skeleton import SkeletonEarley
from abnf_lark.limits import Budget
from abnf_lark.passes import Pass, chained
from abnf_lark.passes.classes import merge_classes
from abnf_lark.passes.prune import only_octets, prune
from abnf_lark.recognizer import Recognizer
from abnf_lark.results.fields import FieldReader, Fields, outermost
from abnf_lark.results.inputs import Input
from abnf_lark.results.pattern import Extractor, field_extractor
from abnf_lark.results.sizes import fields_size, tree_size
from abnf_lark.results.tree import Node, build_tree
from abnf_lark.spec import ParserSpec

MOST_TOKENS = 2_000
"""Past this, `engine="auto"` does without Earley."""
# So that a short input need not pay for having its results measured.
_MOST_BYTES_FOR_A_VALUE = 200_000


_AnyDeriver = Deriver | CountedDeriver


class CompiledRule(Recognizer):
    def __init__(self, spec: ParserSpec) -> None:
        super().__init__(spec)
        self._record_readers: dict[str, tuple[_AnyDeriver, FieldReader, tuple[str, ...]]] = {}

    def _marked(self, visible: Collection[str]) -> MarkedRules:
        spec = self.spec
        marks = {
            key: Mark(True, key, spec.rules[key].node_name, spec.data_names[key])
            for key in (self.start, *visible)
        }
        whole = {*visible, *self.signals.sizes}
        rules = merge_classes(self.rules, self.start, whole) if spec.optimize else self.rules
        return marked(rules, marks[self.start], {key: marks[key] for key in visible})

    @cached_property
    def _tree_rules(self) -> MarkedRules:
        return self._marked(self.spec.visible)

    def _deriver_for(self, marked: MarkedRules) -> _AnyDeriver:
        if self.signals.fields:
            return CountedDeriver(marked, self.signals, self.limits)
        return Deriver(marked, self.limits)

    # Trees

    @cached_property
    def _deriver(self) -> _AnyDeriver:
        return self._deriver_for(self._tree_rules)

    @cached_property
    def earley(self) -> SkeletonEarley | FullEarley:
        if not self.spec.optimize and not self.signals.fields:  # Lark cannot count.
            return FullEarley(self._tree_rules, self.start, self.limits)

        def derive(data: Any) -> Derivation:
            return _derived(self._deriver, self.matching(data, None), Budget(self.limits))

        return SkeletonEarley(self._tree_rules, self.start, self.limits, derive)

    def tree(self, source: Input) -> Node:
        """For an input that is known to match."""
        budget, engine = Budget(self.limits), self.spec.engine
        if engine == "direct":
            events = _derived(self._deriver, source, budget)
        elif isinstance(earley := self.earley, FullEarley):
            events = earley.derive(source.values, budget)
        else:
            events = _derived(self._deriver, source, budget)
            if tokens := earley.tokens(events, MOST_TOKENS if engine == "auto" else None):
                events = earley.assemble(tokens, budget)
        if len(source.values) * _MOST_BYTES_FOR_A_VALUE > self.limits.memory:
            budget.hold(tree_size(events))
        return build_tree(source.aligned(events), source)

    def trees(self, source: Input) -> Iterator[Node]:
        """Every distinct tree of an input that is known to match."""
        budget = Budget(self.limits)
        is_direct = self.spec.optimize or self.spec.engine == "direct"
        earley = None if is_direct else self.earley
        finder = earley if isinstance(earley, FullEarley) else self._deriver
        if isinstance(finder, CountedDeriver):
            derivations = finder.every(source.values, budget, source.jumps)
        else:
            derivations = finder.every(source.values, budget)
        for events in derivations:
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
        if (
            self._field_reader.has_lists
            or self.codes
            or self.signals.fields
            or not self.spec.optimize
        ):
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
            deriver = self._deriver_for(self._marked({*self.spec.visible, *keys}))
            self._record_readers[each] = deriver, FieldReader(self._keep, self.rules, keys), keys
        deriver, reader, keys = self._record_readers[each]
        matches = outermost(self._field_events(deriver, source), keys)
        return [reader.read(events, source.data) for events in matches]

    def _field_events(self, deriver: _AnyDeriver, source: Input) -> Derivation:
        budget = Budget(self.limits)
        events = _derived(deriver, source, budget)
        if len(source.values) * _MOST_BYTES_FOR_A_VALUE > self.limits.memory:
            budget.hold(fields_size(events))
        return source.aligned(events)


def _derived(deriver: _AnyDeriver, source: Input, budget: Budget) -> Derivation:
    if isinstance(deriver, CountedDeriver):
        return deriver.derive(source.values, budget, source.jumps)
    return deriver.derive(source.values, budget)
