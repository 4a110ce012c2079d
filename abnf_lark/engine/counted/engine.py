"""The engine for rules with counted fields."""

from collections.abc import Collection
from functools import cached_property

from abnf_lark.automata.dfa import Dfa, DfaState, Values
from abnf_lark.automata.search import Searcher
from abnf_lark.engine.counted.deriver import Layout
from abnf_lark.engine.counted.empty_fields import DfaForSizes, dfas_by_sizes, hide_left_recursion
from abnf_lark.engine.counted.squad_scanner import SquadScanner
from abnf_lark.engine.counted.squads import Squads
from abnf_lark.engine.counted.tags import Tags, tags_of, with_tags
from abnf_lark.engine.counted.thread_scanner import NO_JUMPS, Thread, ThreadScanner
from abnf_lark.engine.scanning import Engine, StuckError
from abnf_lark.limits import Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.analysis import recursive


class CountedEngine(Engine):
    counts = True

    def __init__(
        self, grammar: CoreGrammar, limits: Limits, skips_runs_from: float, *, has_squads: bool
    ) -> None:
        super().__init__(grammar, limits, skips_runs_from)
        self._has_squads = has_squads

    @cached_property
    def tags(self) -> Tags:
        return tags_of(self.grammar.rules)

    @property
    def needed_rules(self) -> Collection[str]:
        return self.tags.sizes

    @cached_property
    def _by_sizes(self) -> dict[bool, DfaForSizes]:
        """By whether they watch ends. Most grammars need none."""
        rules, start = self.grammar.merged(self.needed_rules), self.grammar.start
        if not recursive(rules) or not hide_left_recursion(rules, self.tags):
            return {}
        return {
            watches: dfas_by_sizes(rules, start, self.tags, self.limits, watches_ends=watches)
            for watches in (False, True)
        }

    @cached_property
    def _end_dfa(self) -> Dfa:
        if self._by_sizes:
            return self._by_sizes[True](frozenset())
        return super()._end_dfa

    @cached_property
    def dfa(self) -> Dfa:
        if self._by_sizes:
            return self._by_sizes[False](frozenset())
        rules = with_tags(self.grammar.merged(self.needed_rules), self.tags)
        return Dfa(self._forward(rules, self.tags.codes), self.limits, self._skips_runs_from)

    @cached_property
    def searcher(self) -> Searcher:
        """A searcher that looks for starts with each field as a plain repeat."""
        forward = self._forward(self.grammar.merged())
        return Searcher(forward, self.end_scanner, self.limits, self._skips_runs_from)

    def resumed(self, values: Values, state: DfaState, pos: int) -> ThreadScanner | SquadScanner:
        """A squad starts afresh, as it does not stop for tags where `Dfa.recall` does."""
        scan = self._scanner(self.dfa, Budget(self.limits), 0)
        scan.feed(values)
        return scan

    def end_scanner(self, budget: Budget, pos: int = 0) -> ThreadScanner | SquadScanner:
        return self._scanner(self._end_dfa, budget, pos)

    def matches(self, values: Values) -> bool:
        return self.resumed(values, self.dfa.start(), 0).has_matched()

    def accept(self, values: Values) -> Layout:
        scan = self.resumed(values, self.dfa.start(), 0)
        if not scan.is_stuck and (jumps := scan.jumps()):
            return Layout(values, jumps)
        raise StuckError(scan)

    @cached_property
    def _squads(self) -> dict[bool, Squads]:
        """By whether they watch ends."""
        return {dfa.watches_ends: Squads(dfa, self.tags) for dfa in (self.dfa, self._end_dfa)}

    def _scanner(self, dfa: Dfa, budget: Budget, pos: int) -> ThreadScanner | SquadScanner:
        by_sizes = self._by_sizes.get(dfa.watches_ends)
        if self._has_squads and not by_sizes:
            first = (squads := self._squads[dfa.watches_ends]).first(budget)
            if first and not first.target.accepts and not first.target.jump:
                return SquadScanner(dfa, self.tags, squads, first, budget, pos)
        thread = Thread(dfa.start(), None, ("",) * len(self.tags.sizes))
        return ThreadScanner(dfa, self.tags, budget, pos, {thread: NO_JUMPS}, by_sizes)
