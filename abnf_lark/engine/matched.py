"""Once an input is known to match, its tree, fields and defects are views of its derivation."""

from collections import deque
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from abnf_lark.engine.derivation.methods import Deriver
from abnf_lark.engine.inputs import Input, Utf8Input
from abnf_lark.engine.segments.cutter import Cut
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.engine.strategy import Strategy
from abnf_lark.engine.tree import Node, build_shaped_tree, build_tree, tree_size
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Budget
from abnf_lark.model.analysis import without_faults
from abnf_lark.model.rules import CoreRules
from abnf_lark.text.display import printable, quoted
from abnf_lark.values.decoding import Decoding, Failure, Values
from abnf_lark.values.events import Derivation, Event, bare_roots, events_of, unlink
from abnf_lark.values.fields import FieldReader, Fields, Query, fields_size, outermost
from abnf_lark.values.selectors import Selector, selector_of


@dataclass(frozen=True, slots=True)
class Defect:
    """Something wrong with an input, at its place in the input as that was given."""

    message: str
    text: Any
    span: tuple[int, int]
    line: int
    column: int
    is_forgiven: bool = False
    """Whether it is only the way in which the file was saved."""
    file: str | None = None
    """For `read_table`."""
    is_usual: bool = False
    """Whether it is normal in such files. Only the first of its kind in a file is listed."""

    @property
    def description(self) -> str:
        """On one line, with nothing in it that a terminal would act on."""
        return printable(self.message) + (f": {quoted(self.text, 60)}" if self.text else "")

    def __str__(self) -> str:
        return f"{self.line}:{self.column}: {self.description}"


OnDefect = Callable[[Defect], object]


def faults_in(events: Iterable[Event], messages: Mapping[str, str]) -> Iterator[Failure]:
    """The matches of the error productions that have those keys."""
    starts = []
    for pos, marks in events:
        for mark in marks:
            if mark.key in messages and mark.opens:
                starts.append(pos)
            elif mark.key in messages:
                yield Failure(starts.pop(), pos, messages[mark.key])


def defects_of(source: Input, failures: Sequence[Failure], usual: Container[str]) -> list[Defect]:
    """The repairs and the failures, in order. A failure that recurs on its line counts once."""
    if not (failures or source.repairs or source.forgiven):
        return []
    found: dict[tuple[str, int], Defect] = {}
    for start, end, message in sorted(failures, key=lambda failure: (failure.start, -failure.end)):
        span = source.span(start + source.offset, end + source.offset)
        line, column = source.place(span[0])
        place = message, 0 if message in usual else line if source.has_lines else start
        if place not in found:
            found[place] = Defect(
                message, source.data[start:end], span, line, column, is_usual=message in usual
            )
    repairs = [
        Defect(message, source.given[start:end], (start, end), *source.place(start), is_usual=True)
        for start, end, message in source.repairs
    ]
    forgiven = [Defect(each, source.data[:0], (0, 0), 1, 1, True) for each in source.forgiven]
    return sorted([*forgiven, *repairs, *found.values()], key=lambda defect: defect.span[0])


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
        keep = {"": Selector((tuple(spec.decoders),))} if spec.decoders else {}
        query = self.of(keep, None, with_defects=True)
        # One `%C3` is only a part of a character, so no charset is held against these values.
        return replace(query, decoding=Decoding(spec.tolerant_rules, spec.decoders, (), "latin-1"))

    @cached_property
    def decoding(self) -> Decoding:
        spec = self._spec
        rules, keeps = spec.tolerant_rules, spec.keeps_failed
        return Decoding(rules, spec.decoders, spec.omitted, spec.codec, keeps_failed=keeps)

    def of(self, keep: Mapping[str, Selector], each: str | None, with_defects: bool) -> Query:
        spec, decoding = self._spec, self.decoding
        row = None if each is None else selector_of(each, spec.keys_of, spec.is_rule)
        reader = FieldReader(keep, decoding, self._shapers, row.steps[-1] if row else (spec.start,))
        for label in reader.absent if row else ():
            raise GrammarError(f"`{label}` cannot occur inside `{each}`, so no record has it")
        if row and (row.parts is not None or row.is_first or row.is_flat):
            raise GrammarError(f"`{each}` is for keep; each takes a path, with or without tests")
        visible = {*spec.omitted, *(decoding.needed_by(row._replace(parts=())) if row else ())}
        visible.update(*map(decoding.needed_by, keep.values()))
        faults = {key: fault.message for key, fault in spec.faults.items() if fault.message}
        faults = faults if with_defects else {}
        is_plain = all(selector.is_path for selector in keep.values())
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


# So that a short input need not pay for having its results measured.
_MOST_BYTES_FOR_A_SYMBOL = 200_000


class Matched:
    __slots__ = ("_cut", "_events", "_strategy", "_visible", "accepted", "source")

    def __init__(
        self,
        strategy: Strategy,
        source: Input,
        visible: frozenset[str] | None = None,
        cut: Cut | None = None,
        *,
        is_known: bool = False,
    ) -> None:
        """Raises a `StuckError` unless the input matches, which may be known already.

        If a derivation with the `visible` rules will be wanted, one pass may give the verdict too.
        With its `cut`, it serves only for `records`.
        """
        self._strategy, self.source, self._cut, self._visible = strategy, source, cut, visible
        values = source.symbols
        self._events = None if visible is None else strategy.with_verdict(visible, values)
        is_settled = self._events or cut or (is_known and not strategy.engine.counts)
        self.accepted = values if is_settled else strategy.engine.accept(values)

    def tree(self) -> Node:
        strategy = self._strategy
        events = self._derived(strategy.in_trees, strategy.tree_deriver)
        if strategy.earley:
            events = strategy.earley.assembled(events)
        return self._tree_of(self._counted(events, tree_size))

    def trees(self) -> Iterator[Node]:
        """Every distinct derivation's tree."""
        budget = Budget(self._strategy.spec.derivation_limits)
        for events in self._strategy.tree_deriver.every(self.accepted, budget):
            yield self._tree_of(self.source.aligned(events))

    def distinct_trees(self) -> Iterator[Node]:
        """The one that `tree` gives is made at once, and comes first."""
        first, spec = self.tree(), self._strategy.spec

        def trees() -> Iterator[Node]:
            given = {deepcopy(first)}  # The caller may change the one that it gets.
            yield first
            for tree in self.trees():
                if tree not in given:
                    # Derivations may differ only inside a character, or in what is left out.
                    if isinstance(self.source, Utf8Input) or spec.shape or spec.has_selectors:
                        given.add(deepcopy(tree))
                    yield tree

        return trees()

    def derivation(self, visible: frozenset[str]) -> Derivation:
        """The leftmost-greedy one, with those rules in it."""
        return self._counted(self._derived(visible, self._strategy.deriver(visible)), fields_size)

    def records(
        self, query: Query, failures: list[Failure], *, are_kept: bool = False
    ) -> Iterator[Fields]:
        """Whatever is wrong in them is added to `failures`.

        If they `are_kept`, they are derived together, so that the limit `memory` counts them all.
        """
        reader, each, source, cut = query.reader, query.each, self.source, self._cut
        is_lazy = each and not are_kept and not query.is_slices and source.symbols is source.data
        if cut and is_lazy:
            events: Iterable[Event] = cut.events(of_wanted=False)
        elif cut:
            events = self._counted(list(cut.events()), fields_size)
        else:
            events = self.derivation(query.visible)
        if query.faults:
            failures += faults_in(events, query.faults)
        if query.is_slices:
            for match in outermost(events, each.steps[0]) if each else [events]:
                yield reader.slices(match, source.data)
            return
        values = self.values(query)
        roots = cut.roots() if cut and is_lazy else bare_roots(events)
        rows = query.decoding.paths(each).select(roots, values.holds) if each else enumerate(roots)
        for _, row in rows:
            yield reader.read([row], values)
            row.release()
        failures += values.failures
        unlink([] if cut and is_lazy else roots)

    def failures(self, query: Query) -> list[Failure]:
        """What is wrong in the records."""
        failures: list[Failure] = []
        deque(self.records(query, failures) if query.visible else (), 0)
        return failures

    def values(self, query: Query) -> Values:
        return Values(query.decoding, self.source.data, self.source.as_given)

    def _tree_of(self, events: Derivation) -> Node:
        spec = self._strategy.spec
        self.source.rule_names = spec.names
        if self._strategy.selection:
            query, (root,) = self._strategy.selection(), bare_roots(events)
            picked = set(query.reader.picked([root], self.values(query)))
            events = events_of(root, lambda n: n in picked or n.key in spec.omitted, events)
            unlink([root])
        if spec.shape:
            return build_shaped_tree(events, self.source, spec.shape)
        return build_tree(events, self.source)

    def _derived(self, visible: frozenset[str], deriver: Deriver) -> Derivation:
        if self._events and visible is self._visible:
            return self._events
        return deriver.derive(self.accepted, Budget(self._strategy.spec.derivation_limits))

    def _counted(self, events: Derivation, size_of: Callable[[Derivation], int]) -> Derivation:
        limits = self._strategy.spec.limits
        if len(self.source.symbols) * _MOST_BYTES_FOR_A_SYMBOL > limits.memory:
            Budget(limits).hold(size_of(events))
        return self.source.aligned(events)
