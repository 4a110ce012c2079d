"""The derivation of an input that matches, by the cheapest means that can find it."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property

from abnf_lark import costs
from abnf_lark.automaton.dfa import Dfa, Values
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import Network
from abnf_lark.automaton.scanner import Scanner, pieces
from abnf_lark.derivation.chart import Chart
from abnf_lark.derivation.events import TOP, Derivation, MarkedRules
from abnf_lark.derivation.every import every_derivation
from abnf_lark.derivation.spines import as_loops
from abnf_lark.derivation.tracer import Barriers, Tracer
from abnf_lark.derivation.walk import Walk, Walker
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import can_derive_itself, left_recursive_groups, recursive, uses
from abnf_lark.model.graph import cycle_breakers


class Deriver:
    def __init__(self, marked: MarkedRules, limits: Limits) -> None:
        self._marked = marked
        self._limits = limits
        is_recursive = bool(recursive(marked.rules))
        # Such a rule has endless derivations, and only a chart can pick a finite one.
        self._cyclic = can_derive_itself(marked.rules) if is_recursive else set()
        self._spines = as_loops(marked, self._cyclic) if is_recursive else None
        self._shallow = self._shallow_tracer() if is_recursive else self._exact

    def derive(self, values: Values, budget: Budget) -> Derivation:
        held = budget.held
        events = self._shallow.trace(values, budget)
        if events is not None and self._spines:
            budget.check(3 * costs.EVENT_BYTES * len(events))
            events = self._spines.rebuilt(events)
        if events is None:
            budget.held = held
            events = self._exact.trace(values, budget)
        if events is None:
            budget.held = held
            events = self._chart(TOP, values, 0, len(values), budget).derivation()
        return events

    def every(self, values: Values, budget: Budget) -> Iterator[Derivation]:
        return every_derivation(self.walk(values, budget), len(values), budget)

    def walk(self, values: Values, budget: Budget) -> Walk:
        """What it takes to follow every derivation."""
        if self._cyclic:
            return self._chart(TOP, values, 0, len(values), budget).walk()
        return self._exact.walk(values, budget)

    def _shallow_tracer(self) -> Tracer:
        marked = self._spines.marked if self._spines else self._marked
        barriers = Barriers(
            detoured=self._cyclic,
            stacked=cycle_breakers(uses(marked.rules), TOP),
            refused={key for group in left_recursive_groups(marked.rules) for key in group},
        )
        return Tracer(marked, self._limits, barriers, self._longest_match, bool(self._spines))

    @cached_property
    def _exact(self) -> Tracer:
        return Tracer(self._marked, self._limits, Barriers(self._cyclic), self._longest_match)

    @cached_property
    def _walker(self) -> Walker:
        network = Network(self._marked.rules, TOP, self._limits.input_size)
        return Walker(network, self._marked.brackets)

    @cached_property
    def _forward(self) -> Dfa:
        return Dfa(Direction(self._walker.network, backward=False), self._limits, watches_ends=True)

    @cached_property
    def _backward(self) -> Dfa:
        return Dfa(Direction(self._walker.network, backward=True), self._limits, watches_ends=True)

    def _longest_match(
        self, key: str, values: Values, start: int, allows: Callable[[int], bool], budget: Budget
    ) -> tuple[Derivation, int] | None:
        scanner = Scanner(
            self._forward, budget, start, self._forward.start(self._walker.network.numbers[key])
        )
        all(scanner.feed(values[first:last]) for first, last in pieces(start, len(values)))
        if (end := scanner.longest(allows)) is None:
            return None
        return self._chart(key, values, start, end, budget).derivation(), end

    def _chart(self, key: str, values: Values, start: int, end: int, budget: Budget) -> Chart:
        @cache
        def starts(rule: int, pos: int) -> Iterable[int]:
            scanner = Scanner(self._backward, budget, 0, self._backward.start(rule))
            all(scanner.feed(values[pos - b : pos - a][::-1]) for a, b in pieces(0, pos - start))
            found = [pos - length for run in scanner.ends() for length in run]
            budget.spend(scanner.pos // 16 + len(found))
            budget.hold(costs.CHART_ENTRY_BYTES + costs.ENTRY_BYTES * len(found))
            return found

        return Chart(self._walker, self._cyclic, starts, values, (key, start, end), budget)
