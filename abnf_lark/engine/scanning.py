"""An engine owns the automata of some core rules, and makes the scans that give verdicts."""

import math
from collections.abc import Iterable
from enum import Enum
from functools import cached_property
from typing import Any

from abnf_lark.automata.dfa import Dfa, DfaState, Symbols
from abnf_lark.automata.nfa import Direction, Nfa
from abnf_lark.automata.scanner import Scan, Scanner, Searcher
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.rules import CoreRules


class Reason(Enum):
    SWITCHED_OFF = "it is switched off"
    NOT_OPTIMIZED = "optimize is off"

    # The rules
    RECURSIVE = "a rule is recursive"
    NOT_RECURSIVE = "no rule is recursive"
    NO_LEFT_RECURSION = "no rule is left-recursive"
    NO_LARGE_BOUND = "no repeat has a large bound"
    NO_COUNTED_FIELD = "no field is counted"
    SIZE = "it does not pay for a grammar of this size"
    TOO_LARGE = "its patterns would cost more to compile than they save"
    ANY_ORDER = "elements come in any order"
    EMPTY_ITERATION = "an iteration can be empty"
    NO_LINES = "no lines are repeated"
    COUNTED_OR_ANY_ORDER = "a field is counted, or elements come in any order"
    NOT_LINEAR = "`re` is not proved to take linear time"

    # The call
    NOT_SLICES = "the fields are more than slices of the input"
    REACHES_BOUND = "the input may reach a large bound"
    SEVERAL_CUTS = "a segment could end in several places"
    TOO_DEEP = "the input nests deeply, or a rule is left-recursive"
    NEAR_DEPTH_LIMIT = "the input may nest past the limit"
    TOO_MANY_WAYS = "the input can be read in too many ways"
    DEAD_END = "it came to a dead end"
    MANY_DEAD_ENDS = "it came to a dead end too often"


class GaveUpError(Exception):
    def __init__(self, reason: Reason) -> None:
        self.reason = reason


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

    def resumed(self, symbols: Symbols, state: DfaState, pos: int) -> Scan:
        """A scan that has gone on from where `Dfa.recall` stopped, as far as it can."""
        scan = Scanner(self.dfa, Budget(self.limits), pos, state)
        scan.feed(symbols[pos:])
        return scan

    def end_scanner(self, budget: Budget, pos: int = 0) -> Scan:
        """A scan that notes where matches end."""
        return Scanner(self._end_dfa, budget, pos)

    def calls_scanner(self, symbols: Symbols) -> Scanner:
        """It has read the symbols, and knows which rules it is in. It counts no counted field."""
        scanner = Scanner(self._calls_dfa, Budget(self.limits))
        scanner.feed(symbols)
        return scanner

    def matches(self, symbols: Symbols) -> bool:
        known = self._recalled(symbols)
        return known if isinstance(known, bool) else self.resumed(symbols, *known).has_matched()

    def accept(self, symbols: Symbols) -> Any:
        """What this engine's derivers take for these symbols. Raises a `StuckError` if none can."""
        if (known := self._recalled(symbols)) is not True:
            scan = self.resumed(symbols, *(known or (self.dfa.start(), 0)))
            if not scan.has_matched():
                raise StuckError(scan)
        return symbols

    def _recalled(self, symbols: Symbols) -> bool | tuple[DfaState, int]:
        """A long input goes straight to a scanner, which can skip its runs."""
        is_short = len(symbols) < self._skips_runs_from
        return self.dfa.recall(symbols) if is_short else (self.dfa.start(), 0)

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
