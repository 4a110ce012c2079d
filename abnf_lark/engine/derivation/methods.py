"""The ways to find a derivation. `strategy.py` says which of them are tried."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from typing import Any, Protocol

from abnf_lark import costs
from abnf_lark.automata.dfa import Dfa, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.automata.scanner import Scanner, chunks
from abnf_lark.engine.derivation.chart import Chart
from abnf_lark.engine.derivation.marking import TOP, MarkedRules
from abnf_lark.engine.derivation.spines import Spines, as_loops
from abnf_lark.engine.derivation.tracer import Barriers, Tracer
from abnf_lark.engine.derivation.walk import Walk, Walker
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.analysis import can_derive_itself, left_recursive_groups, recursive, uses
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.values.events import Derivation


class Deriver(Protocol):
    """Finds the derivations of an input, from what its engine's `accept` gave."""

    def derive(self, accepted: Any, budget: Budget) -> Derivation:
        """The leftmost-greedy one."""

    def every(self, accepted: Any, budget: Budget) -> Iterator[Derivation]: ...


class WalkingDeriver(Deriver, Protocol):
    def walk(self, values: Values, budget: Budget) -> Walk: ...


class Methods:
    """The tracers and the chart of some rules. They take values that are known to match."""

    def __init__(
        self, marked: MarkedRules, limits: Limits, *, is_guided: bool, has_spines: bool
    ) -> None:
        self._marked = marked
        self.is_guided, self._has_spines = is_guided, has_spines
        self._limits = limits
        # Such a rule has endless derivations, and only a chart can pick a finite one.
        self._cyclic = can_derive_itself(marked.rules) if recursive(marked.rules) else set()

    def shallow_trace(self, values: Values, budget: Budget) -> Derivation | None:
        """Traces with no regard to calls beyond the nearest recursive one, if none decides."""
        events = self._shallow.trace(values, budget)
        if events is None or not self._spines:
            return events
        budget.check(3 * costs.EVENT_BYTES * len(events))
        return self._spines.rebuilt(events)

    def exact_trace(self, values: Values, budget: Budget) -> Derivation | None:
        """Traces with every call known. Fails only at a rule that derives itself."""
        return self._exact.trace(values, budget)

    def chart(self, values: Values, budget: Budget) -> Derivation:
        return self._chart(TOP, values, 0, len(values), budget).derivation()

    def walk(self, values: Values, budget: Budget) -> Walk:
        """What it takes to follow every derivation."""
        if self._cyclic:
            return self._chart(TOP, values, 0, len(values), budget).walk()
        return self._exact.walk(values, budget)

    @cached_property
    def _spines(self) -> Spines | None:
        return as_loops(self._marked, self._cyclic) if self._has_spines else None

    @cached_property
    def _shallow(self) -> Tracer:
        marked = self._spines.marked if self._spines else self._marked
        refused = {key for group in left_recursive_groups(marked.rules) for key in group}
        barriers = Barriers(self._cyclic, cycle_breakers(uses(marked.rules), TOP), refused)
        return Tracer(
            marked,
            self._limits,
            barriers,
            self._longest_match,
            notes_choices=bool(self._spines),
            is_guided=self.is_guided,
        )

    @cached_property
    def _exact(self) -> Tracer:
        return Tracer(
            self._marked,
            self._limits,
            Barriers(self._cyclic),
            self._longest_match,
            is_guided=self.is_guided,
        )

    @cached_property
    def _walker(self) -> Walker:
        nfa = Nfa(self._marked.rules, TOP, self._limits.input_size)
        return Walker(nfa, self._marked.brackets)

    @cached_property
    def _forward(self) -> Dfa:
        return Dfa(Direction(self._walker.nfa), self._limits, watches_ends=True)

    @cached_property
    def _backward(self) -> Dfa:
        return Dfa(Direction(self._walker.nfa, backward=True), self._limits, watches_ends=True)

    def _longest_match(
        self, key: str, values: Values, start: int, allows: Callable[[int], bool], budget: Budget
    ) -> tuple[Derivation, int] | None:
        first = self._forward.start(self._walker.nfa.numbers[key])
        scanner = Scanner(self._forward, budget, start, first)
        all(scanner.feed(values[first:last]) for first, last in chunks(start, len(values)))
        if (end := scanner.longest(allows)) is None:
            return None
        return self._chart(key, values, start, end, budget).derivation(), end

    def _chart(self, key: str, values: Values, start: int, end: int, budget: Budget) -> Chart:
        @cache
        def starts(rule: int, pos: int) -> Iterable[int]:
            scanner = Scanner(self._backward, budget, 0, self._backward.start(rule))
            all(scanner.feed(values[pos - b : pos - a][::-1]) for a, b in chunks(0, pos - start))
            found = [pos - length for run in scanner.ends() for length in run]
            budget.spend(scanner.pos // 16 + len(found))
            budget.hold(costs.CHART_ENTRY_BYTES + costs.ENTRY_BYTES * len(found))
            return found

        return Chart(self._walker, self._cyclic, starts, values, (key, start, end), budget)
