"""Earley parses the whole grammar by characters, and the walk picks a tree from its forest."""

from collections.abc import Iterator
from contextvars import ContextVar
from functools import cached_property
from typing import Any

from lark.parsers.earley_forest import SymbolNode

from abnf_lark import costs
from abnf_lark.automata.dfa import Dfa, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.automata.scanner import matches
from abnf_lark.engine.derivation.chart import Chart
from abnf_lark.engine.derivation.every import every_derivation
from abnf_lark.engine.derivation.marking import ROOT, TOP, MarkedRules
from abnf_lark.engine.derivation.walk import Walker
from abnf_lark.engine.earley import forest_parser
from abnf_lark.limits import Budget, Limits, enforce
from abnf_lark.model.analysis import can_derive_itself, holds, reached_from, uses
from abnf_lark.model.expressions import Permutation
from abnf_lark.model.graph import longest_chain
from abnf_lark.notation.lark import lark_source
from abnf_lark.text import as_characters
from abnf_lark.values.events import Derivation

_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


class FullEarley:
    def __init__(self, marked: MarkedRules, start: str, limits: Limits) -> None:
        rules = reached_from(marked.rules, [start])
        # Lark's analysis goes over all rules once for each link of the longest chain of them.
        work = len(rules) * longest_chain(uses(rules))
        enforce(limits, "work", work, "Lark's analysis of these rules")
        source = lark_source(rules, start, limits)
        nfa = Nfa(marked.rules, TOP, limits.input_size)
        self._limits = limits
        self._walker = Walker(nfa, marked.brackets)
        self._numbers = {source.names[key]: nfa.numbers[key] for key in rules}
        self._cyclic = can_derive_itself(rules)
        self._is_loose = holds(rules, Permutation)
        """Whether Lark's grammar takes more than the rules do."""
        self.lark = forest_parser(source, start)
        _meter(self.lark.parser.parser)

    def derive(self, accepted: Values, budget: Budget) -> Derivation:
        return self._chart(accepted, budget).derivation()

    def every(self, accepted: Values, budget: Budget) -> Iterator[Derivation]:
        return every_derivation(self._chart(accepted, budget).walk(), len(accepted), budget)

    def _chart(self, values: Values, budget: Budget) -> Chart:
        budget.hold(costs.COLUMN_BYTES * len(values))
        previous = _budget.set(budget)
        try:
            forest = self.lark.parse(as_characters(values))
        finally:
            _budget.reset(previous)
        starts = {(self._walker.nfa.numbers[ROOT], len(values)): {0}}
        for node in _symbol_nodes(forest):
            rule = None if node.is_intermediate else self._numbers.get(node.s.name)
            if rule is None:
                continue
            if not self._is_loose or self._confirms(rule, values[node.start : node.end], budget):
                starts.setdefault((rule, node.end), set()).add(node.start)
        whole = TOP, 0, len(values)
        return Chart(
            self._walker, self._cyclic, lambda *end: starts.get(end, ()), values, whole, budget
        )

    def _confirms(self, rule: int, text: Values, budget: Budget) -> bool:
        return matches(self._dfa, self._walker.nfa.keys[rule], text, budget)

    @cached_property
    def _dfa(self) -> Dfa:
        return Dfa(Direction(self._walker.nfa), self._limits)


def _symbol_nodes(forest: Any) -> Iterator[Any]:
    seen = {forest}
    pending = [forest]
    while pending:
        yield (node := pending.pop())
        for packed in node:
            for child in (packed.left, packed.right):
                if isinstance(child, SymbolNode) and child not in seen:
                    seen.add(child)
                    pending.append(child)


def _meter(earley: Any) -> None:
    """Charge each of Earley's columns to the budget of the parse under way; Lark has no hook."""
    fill_column = earley.predict_and_complete

    def metered(index: int, to_scan: Any, columns: Any, *rest: Any) -> None:
        fill_column(index, to_scan, columns, *rest)
        if budget := _budget.get():
            column = columns[index]
            searched = sum(len(columns[item.start]) for item in column if item.is_complete)
            families = sum(len(list(item.node)) for item in column if item.node)
            budget.reach(index)
            budget.spend(len(column) + len(to_scan) + 3 * families + searched // 16)
            budget.hold(costs.EARLEY_ITEM_BYTES * len(column) + costs.FAMILY_BYTES * families)

    earley.predict_and_complete = metered
