"""A parser's queries say which rules a derivation must show, for its fields and its defects."""

from collections.abc import Iterator, Mapping
from functools import cached_property

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.strategy import Strategy
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.faults import without_faults
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.fields import FieldReader, Query
from abnf_lark.values.paths import Field


class Queries:
    def __init__(self, spec: ParserSpec, strict: Strategy, tolerant: Strategy) -> None:
        self._spec, self._strict, self._tolerant = spec, strict, tolerant
        self._known: dict[tuple[str | None, bool], Query] = {}

    def fields(self, each: str | None = None, with_defects: bool = False) -> Query:
        if (known := self._known.get((each, with_defects))) is None:
            if self._spec.keep is None:
                raise ValueError("fields are the rules in keep=, so give that to Grammar.parser")
            known = self._known[each, with_defects] = self.of(self._spec.keep, each, with_defects)
        return known

    @cached_property
    def defects(self) -> Query:
        """Only decoding makes it need fields. With no `keep`, all that has a decoder is decoded."""
        spec = self._spec
        if spec.decoders is not None and spec.keep:
            return self.fields(with_defects=True)
        keep = {"": Field((tuple(spec.decoders),))} if spec.decoders else {}
        return self.of(keep, None, with_defects=True)

    def of(self, keep: Mapping[str, Field], each: str | None, with_defects: bool) -> Query:
        spec = self._spec
        keys = None if each is None else spec.keys_of(each)
        reader = FieldReader(
            keep, spec.omitted, spec.decoders, self._shapers(), keys or [spec.start]
        )
        visible = {key for field in keep.values() for key in field.keys}
        if spec.decoders:
            ends = [key for field in keep.values() for key in field.steps[-1]]
            visible |= spec.decoders.keys() & reached_from(spec.tolerant_rules, ends)
        faults = {key: fault.message for key, fault in spec.faults.items() if fault.message}
        faults = faults if with_defects else {}
        return Query(
            frozenset({*visible, *spec.omitted, *(keys or ()), *faults}), reader, keys, faults
        )

    def _shapers(self) -> Iterator[CoreRules]:
        """The rules that decide which fields are lists. They are the same in both modes.

        A bundled grammar's tolerant rules come last, so that they make no list of what its RFC
        allows once.
        """
        spec = self._spec
        if all(fault.is_suspect or fault.is_bundled for fault in spec.faults.values()):
            yield self._strict.grammar.rules
        else:
            yield spec.lowered(without_faults(spec.tolerant_rules, lambda f: f.is_bundled)).rules
        if any(fault.is_bundled for fault in spec.faults.values()):
            yield self._tolerant.grammar.rules
