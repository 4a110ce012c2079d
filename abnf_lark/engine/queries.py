"""A parser's queries say which rules a derivation must show, for its fields and its defects."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.strategy import Strategy
from abnf_lark.errors import GrammarError
from abnf_lark.model.faults import without_faults
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.decoding import Decoding
from abnf_lark.values.fields import FieldReader, Query
from abnf_lark.values.selectors import Field, field_of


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
        query = self.of(keep, None, with_defects=True)
        # One `%C3` is only a part of a character, so no charset is held against these values.
        return replace(query, decoding=Decoding(spec.tolerant_rules, spec.decoders, (), "latin-1"))

    @cached_property
    def decoding(self) -> Decoding:
        spec = self._spec
        rules, keeps = spec.tolerant_rules, spec.keeps_failed
        return Decoding(rules, spec.decoders, spec.omitted, spec.codec, keeps_failed=keeps)

    def of(self, keep: Mapping[str, Field], each: str | None, with_defects: bool) -> Query:
        spec, decoding = self._spec, self.decoding
        row = None if each is None else field_of(each, spec.keys_of, spec.is_rule)
        reader = FieldReader(keep, decoding, self._shapers, row.steps[-1] if row else (spec.start,))
        for label in reader.absent if row else ():
            raise GrammarError(f"`{label}` cannot occur inside `{each}`, so no record has it")
        if row and (row.parts is not None or row.is_first or row.is_flat):
            raise GrammarError(f"`{each}` is for keep; each takes a path, with or without tests")
        visible = {*spec.omitted, *(decoding.needed_by(row._replace(parts=())) if row else ())}
        visible.update(*map(decoding.needed_by, keep.values()))
        faults = {key: fault.message for key, fault in spec.faults.items() if fault.message}
        faults = faults if with_defects else {}
        is_plain = all(field.is_path for field in keep.values())
        is_plain = is_plain and (not row or (row.is_path and len(row.steps) == 1))
        is_slices = is_plain and not spec.omitted and not decoding.is_on
        return Query(frozenset({*visible, *faults}), reader, decoding, row, is_slices, faults)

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
