"""An engine owns the automata of some core rules, and makes the scans that give verdicts."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from abnf_lark.automata.dfa import Dfa, DfaState, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.automata.scanner import Scan, Scanner
from abnf_lark.automata.search import Searcher
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.rules import CoreRules


class StuckError(Exception):
    """An input does not match. `scan` has read as much of it as it can."""

    def __init__(self, scan: Scan) -> None:
        self.scan = scan


class Engine:
    """The engine for rules with no counted fields. Its automata are built as needed."""

    counts = False

    def __init__(
        self, grammar: CoreGrammar, limits: Limits, skips_runs_from: float = math.inf
    ) -> None:
        self.grammar = grammar
        self.limits = limits
        self._skips_runs_from = skips_runs_from

    @cached_property
    def dfa(self) -> Dfa:
        return Dfa(self._forward(self.grammar.merged()), self.limits, self._skips_runs_from)

    @cached_property
    def searcher(self) -> Searcher:
        direction, recall = self.dfa.direction, self._end_dfa.recall_longest
        return Searcher(direction, self.end_scanner, self.limits, self._skips_runs_from, recall)

    def resumed(self, values: Values, state: DfaState, pos: int) -> Scan:
        """A scan that has gone on from where `Dfa.recall` stopped, as far as it can."""
        scan = Scanner(self.dfa, Budget(self.limits), pos, state)
        scan.feed(values[pos:])
        return scan

    def end_scanner(self, budget: Budget, pos: int = 0) -> Scan:
        """A scan that notes where matches end."""
        return Scanner(self._end_dfa, budget, pos)

    def calls_scanner(self, values: Values) -> Scanner:
        """It has read the values, and knows which rules it is in. It counts no counted field."""
        scanner = Scanner(self._calls_dfa, Budget(self.limits))
        scanner.feed(values)
        return scanner

    def matches(self, values: Values) -> bool:
        known = self._recalled(values)
        return known if isinstance(known, bool) else self.resumed(values, *known).has_matched()

    def accept(self, values: Values) -> Any:
        """What this engine's derivers take for these values. Raises a `StuckError` if none can."""
        if (known := self._recalled(values)) is not True:
            scan = self.resumed(values, *(known or (self.dfa.start(), 0)))
            if not scan.has_matched():
                raise StuckError(scan)
        return values

    def _recalled(self, values: Values) -> bool | tuple[DfaState, int]:
        """A long input goes straight to a scanner, which can skip its runs."""
        is_short = len(values) < self._skips_runs_from
        return self.dfa.recall(values) if is_short else (self.dfa.start(), 0)

    @cached_property
    def _end_dfa(self) -> Dfa:
        return Dfa(self.dfa.direction, self.limits, self._skips_runs_from, watches_ends=True)

    @cached_property
    def _calls_dfa(self) -> Dfa:
        forward = self._forward(self.grammar.merged())
        return Dfa(forward, self.limits, self._skips_runs_from, drops_tail_calls=False)

    def _forward(self, rules: CoreRules, tags: Iterable[int] = ()) -> Direction:
        nfa = Nfa(rules, self.grammar.start, self.limits.input_size, tags)
        return Direction(nfa)
