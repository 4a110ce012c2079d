"""The plain path: Earley on the whole grammar, and the walk chooses a tree from its forest."""

from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import lark
from lark.parsers.earley_forest import SymbolNode

from abnf_lark.emit.lark import lark_source
from abnf_lark.limits import Budget, Limits, enforce
from abnf_lark.model.analysis import can_derive_itself, uses
from abnf_lark.model.graph import longest_chain
from abnf_lark.model.rules import Rules
from abnf_lark.parse.chart import Chart, Starts
from abnf_lark.parse.choose import Survey, Walker
from abnf_lark.parse.inputs import Request
from abnf_lark.parse.tree import Event, Mark
from abnf_lark.recognize.network import Network

_COLUMN_BYTES = 1500
_ITEM_BYTES = 700
_WAY_BYTES = 250
_budget: ContextVar[Budget | None] = ContextVar("budget", default=None)


class PlainPath:
    def __init__(
        self,
        rules: Rules,
        start: str,
        marks: Mapping[str, Mark],
        limits: Limits,
        confirm: Callable[[Request, str, int, int], bool] | None,
    ) -> None:
        """`confirm` checks a rule's span, where Lark was given a looser grammar than the rules."""
        # Lark's analysis goes over all rules once for each link of the longest chain of them.
        enforce(
            limits,
            "work",
            len(rules) * longest_chain(uses(rules)),
            "Lark's analysis of these rules",
        )
        source = lark_source(rules, start, limits)
        network = Network(rules, start, limits.input_size)
        pairs = {key: (mark, replace(mark, opens=False)) for key, mark in marks.items()}
        self._walker = Walker(network, [pairs.get(key) for key in network.keys])
        self._numbers = {source.names[key]: number for key, number in network.numbers.items()}
        self._cyclic = {network.numbers[key] for key in can_derive_itself(rules)}
        self._confirm = confirm
        self.lark = lark.Lark(
            source.text, start=source.names[start], ambiguity="forest", ordered_sets=False
        )
        _meter(self.lark.parser.parser)

    def derive(self, request: Request) -> list[Event]:
        """The events inside the start rule, for an input that is known to match."""
        walker, place, oracle = self.survey(request)
        events: list[Event] = []
        for pos in range(request.start, request.end + 1):
            request.budget.reach(pos)
            marks, place = walker.first_way(place, oracle(pos), request.budget)
            events += (pos, *marks)
        return events

    def survey(self, request: Request) -> Survey:
        request.budget.hold(_COLUMN_BYTES * (request.end - request.start))
        previous = _budget.set(request.budget)
        try:
            forest = self.lark.parse(request.source.text(request.start, request.end))
        finally:
            _budget.reset(previous)
        network = self._walker.network
        starts: Starts = {}
        for node in _symbol_nodes(forest):
            if not node.is_intermediate and (rule := self._numbers.get(node.s.name)) is not None:
                start, end = request.start + node.start, request.start + node.end
                if not self._confirm or self._confirm(request, network.keys[rule], start, end):
                    starts.setdefault((rule, end), set()).add(start)
        chart = Chart(network, starts, self._cyclic, request)
        return Survey(self._walker, chart.beginning, chart.oracle)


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
            ways = sum(len(list(item.node)) for item in column if item.node)
            budget.reach(index)
            budget.spend(len(column) + len(to_scan) + 3 * ways + searched // 16)
            budget.hold(_ITEM_BYTES * len(column) + _WAY_BYTES * ways)

    earley.predict_and_complete = metered
