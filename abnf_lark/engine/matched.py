"""Once an input is known to match, its tree, fields and defects are views of its derivation."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from copy import deepcopy

from abnf_lark.engine.defects import faults_in
from abnf_lark.engine.derivation.methods import Deriver
from abnf_lark.engine.inputs import Input, Utf8Input
from abnf_lark.engine.strategy import Strategy
from abnf_lark.engine.stretches.cut import Cut
from abnf_lark.engine.tree import Node, build_shaped_tree, build_tree, tree_size
from abnf_lark.limits import Budget
from abnf_lark.values.decoding import Failure, Values
from abnf_lark.values.events import Derivation, Event
from abnf_lark.values.fields import Fields, Query, fields_size, outermost
from abnf_lark.values.nodes import bare_roots, events_of, unlink

# So that a short input need not pay for having its results measured.
_MOST_BYTES_FOR_A_VALUE = 200_000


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
        values = source.values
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
        is_lazy = each and not are_kept and not query.is_slices and source.values is source.data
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
        if len(self.source.values) * _MOST_BYTES_FOR_A_VALUE > limits.memory:
            Budget(limits).hold(size_of(events))
        return self.source.aligned(events)
