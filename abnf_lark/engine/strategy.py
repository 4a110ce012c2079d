"""The one place that chooses how a call is answered. No choice changes a result.

`ATTEMPTS` is the table. Tests switch any attempt but the last off by `ParserSpec.without`. Each
gives up with a `Reason`, which the logger `abnf_lark.engine.strategy` shows at debug level.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import Symbols
from abnf_lark.engine.bounds import Run, may_have_run, unbounded
from abnf_lark.engine.counted.engine import CountedDeriver, CountedEngine
from abnf_lark.engine.derivation.methods import Deriver, Methods
from abnf_lark.engine.derivation.walk import ROOT, TOP, MarkedRules, Walk, every_derivation
from abnf_lark.engine.earley import FullEarley, SkeletonEarley
from abnf_lark.engine.fragments import Extractor, FragmentMatcher, proved_fragments
from abnf_lark.engine.one_pass import FirstDeriver
from abnf_lark.engine.scanning import Engine, GaveUpError, Reason
from abnf_lark.engine.segments.cutter import Cut, Cutter
from abnf_lark.engine.segments.line_grammar import LineGrammar, line_grammar_of, plan_for
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import LimitError
from abnf_lark.limits import RE_SYMBOL_BYTES, Budget
from abnf_lark.lower import OCTETS, CoreGrammar, lower, merge_classes
from abnf_lark.model.analysis import holds, left_recursive_groups, reached_from, recursive, size_of
from abnf_lark.model.expressions import Counted, Permutation
from abnf_lark.model.rules import CoreRules, LinkedRules
from abnf_lark.values.events import Derivation, Mark
from abnf_lark.values.fields import Query

_LARGE_BOUND = 100
"""An automaton that counts has a state for each count. Below this, that costs less than a check."""
_LONG_INPUT = 30_000
"""From this length on, it pays to look for runs to skip."""
_GUIDED_SIZES = range(700, 15_000)
"""In elements. A small grammar does not repay the extra pass; a huge one has too many states."""
_DEAD_ENDS_ALLOWED = 20
"""By how many they may outnumber the inputs that fragments served, before those are given up."""
_MOST_TOKENS = 2_000
"""With more, the engine `auto` leaves Lark's Earley parser out."""
_log = logging.getLogger(__name__)


class Attempt(NamedTuple):
    name: str
    reason: Reason = Reason.SWITCHED_OFF
    """Why it is not tried on rules that it does not suit."""
    suits: Callable[[CoreRules], object] = lambda rules: True


ATTEMPTS = (
    # Fields
    FRAGMENTS := Attempt("fragments", Reason.RECURSIVE, lambda rules: not recursive(rules)),
    SEGMENTS := Attempt(
        "segments",
        Reason.COUNTED_OR_ANY_ORDER,
        lambda rules: not holds(rules, Counted | Permutation),
    ),
    # The verdict, and the derivation too
    ONE_PASS := Attempt("one-pass"),
    DROPPED_BOUNDS := Attempt(
        "dropped-bounds", Reason.NO_LARGE_BOUND, lambda rules: unbounded(rules, _LARGE_BOUND)[1]
    ),
    SKIPPED_RUNS := Attempt("skipped-runs"),
    REGISTER_STATES := Attempt(
        "register-states", Reason.NO_COUNTED_FIELD, lambda rules: holds(rules, Counted)
    ),
    # The derivation
    GUIDE := Attempt("guide", Reason.SIZE, lambda rules: size_of(rules) in _GUIDED_SIZES),
    SPINES := Attempt("spines", Reason.NO_LEFT_RECURSION, left_recursive_groups),
    SHALLOW_TRACER := Attempt("shallow-tracer", Reason.NOT_RECURSIVE, recursive),
    EXACT_TRACER := Attempt("exact-tracer"),
    CHART := Attempt("chart"),
)


class Strategy:
    """Answers the calls on one set of rules, strict or tolerant. Its parts are built as needed."""

    def __init__(self, spec: ParserSpec, rules: LinkedRules) -> None:
        self.spec, self._rules = spec, rules
        self.selection: Callable[[], Query] | None = None
        """Gives what picks the nodes of a tree, if `keep` has a selector."""
        self._logged: set[tuple[Attempt, Reason | None]] = set()
        self._derivers: dict[frozenset[str], Deriver] = {}
        self._markings: dict[frozenset[str], MarkedRules] = {}
        self._extractors: dict[tuple[Query, type, bool], Extractor | None] = {}
        self._cutters: dict[Query, Cutter] = {}
        self._credit = _DEAD_ENDS_ALLOWED
        limits = spec.limits
        self._longest_for_re = min(limits.memory // RE_SYMBOL_BYTES, limits.input_size)

    def tries(self, attempt: Attempt, rules: CoreRules) -> bool:
        is_off = attempt.name in self.spec.without
        reason = Reason.SWITCHED_OFF if is_off else None if attempt.suits(rules) else attempt.reason
        self.note(attempt, reason)
        return reason is None

    def note(self, attempt: Attempt, reason: Reason | None) -> None:
        """Log that an attempt is tried, or why it gives up. Each outcome is logged once."""
        if (attempt, reason) not in self._logged:
            self._logged.add((attempt, reason))
            outcome = f"gives up, as {reason.value}" if reason else "is tried"
            _log.debug("%s: %s %s", self.spec.name, attempt.name, outcome)

    # Fields

    def by_fragments(
        self, query: Query, data: str | bytes, *, as_spans: bool = False
    ) -> list[Any] | None:
        """The records of the data, or its fields' spans, if `re` can find them."""
        try:
            extract = self._extractors[query, type(data), as_spans]
        except KeyError:
            extract = self._extractor(query, type(data), as_spans)
            self._extractors[query, type(data), as_spans] = extract
        if not extract or len(data) > self._longest_for_re:
            return None
        if type(data) not in self.spec.alphabet.plain_types and not data.isascii():
            return None
        if (found := extract(data)) is not None:
            self._credit += 1
        elif self.matches(data):
            self.note(FRAGMENTS, Reason.DEAD_END)
            self._credit -= 1
            if self._credit < 0:
                self.note(FRAGMENTS, Reason.MANY_DEAD_ENDS)
                self._extractors[query, type(data), as_spans] = None
                self._credit = _DEAD_ENDS_ALLOWED
        return found

    def _extractor(self, query: Query, kind: type, as_spans: bool) -> Extractor | None:
        spec, grammar = self.spec, self.grammar
        if kind not in (str, bytes) or not spec.alphabet.plain_types:
            return None
        try:
            if not spec.optimize:
                raise GaveUpError(Reason.NOT_OPTIMIZED)
            if not query.is_slices or spec.folds or query.faults.keys() & grammar.rules:
                raise GaveUpError(Reason.NOT_SLICES)
            if not self.tries(FRAGMENTS, grammar.rules):
                return None
            if kind is bytes:
                grammar = lower(grammar.rules, spec.start, alphabet=OCTETS)
            fragments = proved_fragments(grammar, query, spec.limits)
        except GaveUpError as error:
            self.note(FRAGMENTS, error.reason)
            return None
        return FragmentMatcher(fragments, query, kind, gives_spans=as_spans).extractor()

    @cached_property
    def line_grammar(self) -> LineGrammar | None:
        spec, rules = self.spec, self.grammar.rules
        if not spec.optimize or not spec.alphabet.plain_types or not self.tries(SEGMENTS, rules):
            return None
        if not (line_grammar := line_grammar_of(rules, spec.start)):
            self.note(SEGMENTS, Reason.NO_LINES)
        return line_grammar

    def cut(self, query: Query, symbols: Any, *, had_line_feeds: bool = False) -> Cut | None:
        """`None` if the symbols do not match. Raises a `GaveUpError` if that is not known.

        With `had_line_feeds`, each CRLF was an LF. They match only if tolerant mode repairs those.
        """
        cutter = self._cutters.get(query)
        if not cutter or cutter.is_full:
            cutter = self._cutters[query] = self._cutter(query)
        cut = cutter.cut(symbols)
        return None if had_line_feeds and cutter.may_keep_line_feed else cut

    def _cutter(self, query: Query) -> Cutter:
        assert self.line_grammar
        spec, rules = self.spec, self.grammar.rules
        plan = plan_for(query, rules, self.line_grammar, *self._marks(query.visible), spec.faults)
        return Cutter(plan, spec.limits, self.large_bound)

    @property
    def large_bound(self) -> float:
        return math.inf if DROPPED_BOUNDS.name in self.spec.without else _LARGE_BOUND

    # The verdict

    @cached_property
    def grammar(self) -> CoreGrammar:
        return self.spec.lowered(self._rules)

    @cached_property
    def engine(self) -> Engine:
        settings = self.grammar, self.spec.limits, self.skips_runs_from
        has_registers = self.tries(REGISTER_STATES, self.grammar.rules)
        if holds(self.grammar.rules, Counted):
            return CountedEngine(*settings, has_registers=has_registers)
        return Engine(*settings)

    def matches(self, symbols: Symbols) -> bool:
        if len(symbols) >= _LONG_INPUT:
            return self.engine.matches(symbols)
        # `Engine.matches` again: on a short input, each further call would show.
        known = (engine := self.engine).dfa.recall(symbols)
        return known if type(known) is bool else engine.resumed(symbols, *known).has_matched()

    @cached_property
    def skips_runs_from(self) -> float:
        return _LONG_INPUT if self.tries(SKIPPED_RUNS, {}) else math.inf

    # The derivation

    def with_verdict(self, visible: frozenset[str], symbols: Symbols) -> Derivation | None:
        """The derivation of symbols that may not match, if it is as quick as their verdict."""
        deriver = self._derivers.get(visible) or self.deriver(visible)
        return deriver.unproved(symbols) if type(deriver) is _Tracers else None

    def deriver(self, visible: frozenset[str]) -> Deriver:
        """One whose derivations show those rules."""
        if visible not in self._derivers:
            self._derivers[visible] = self._deriver_of(self._marked(visible))
        return self._derivers[visible]

    def _deriver_of(self, marked: MarkedRules) -> Deriver:
        if isinstance(engine := self.engine, CountedEngine):
            return CountedDeriver(marked, engine.tags, engine.limits, lambda m: _Tracers(self, m))
        return _Tracers(self, marked)

    def _marked(self, visible: frozenset[str]) -> MarkedRules:
        if visible not in self._markings:  # Marks are told apart by their identity.
            self._markings[visible] = MarkedRules.of(self.grammar.rules, *self._marks(visible))
        return self._markings[visible]

    def _marks(self, visible: frozenset[str]) -> tuple[Mark, dict[str, Mark]]:
        """That of the root, and those of the rules."""
        spec = self.spec
        marks = {key: spec.mark_of(key) for key in sorted(visible)}
        return marks.get(spec.start) or spec.mark_of(spec.start), marks

    # The tree

    @cached_property
    def in_trees(self) -> frozenset[str]:
        return self.spec.visible.union(self.selection().visible if self.selection else ())

    @cached_property
    def tree_deriver(self) -> Deriver:
        spec = self.spec
        if spec.optimize or spec.engine == "direct" or self.engine.counts:  # Lark cannot count.
            return self.deriver(self.in_trees)
        return FullEarley(self._marked(self.in_trees), spec.start, spec.limits)

    @cached_property
    def earley(self) -> SkeletonEarley | None:
        """What assembles a derivation for its tree, unless that has come from Earley already."""
        spec = self.spec
        if spec.engine == "direct" or isinstance(self.tree_deriver, FullEarley):
            return None
        most = _MOST_TOKENS if spec.engine == "auto" else None
        return SkeletonEarley(self._marked(self.in_trees), spec.start, spec.limits, most)


class _Tracers:
    """A `Deriver` that goes down the table, from the one pass to the chart."""

    def __init__(self, strategy: Strategy, marked: MarkedRules) -> None:
        self._strategy, self._marked, spec = strategy, marked, strategy.spec
        self._first = None
        if spec.optimize and strategy.tries(ONE_PASS, {}):
            self._first = FirstDeriver(marked, spec.limits, strategy.large_bound)

    def unproved(self, symbols: Symbols) -> Derivation | None:
        """For an input that may not match. A guide reads forwards, so it stops at a fault."""
        limits = self._strategy.spec.limits
        try:
            return self._first.derive(symbols, Budget(limits)) if self._first else None
        except GaveUpError as error:
            self._strategy.note(ONE_PASS, error.reason)
        except LimitError:  # The verdict may need less.
            return None
        if (methods := self._methods(symbols)).is_guided and self._tracers:
            with suppress(LimitError):
                return self._tracers[0][1](methods, symbols, Budget(limits))
        return None

    def derive(self, accepted: Symbols, budget: Budget) -> Derivation:
        with suppress(GaveUpError, LimitError):
            if self._first and (events := self._first.derive(accepted, Budget(budget.limits))):
                return events
        methods, held = self._methods(accepted), budget.held
        for attempt, trace in self._tracers:
            if (events := trace(methods, accepted, budget)) is not None:
                return events
            self._strategy.note(attempt, Reason.DEAD_END)
            budget.held = held
        self._strategy.tries(CHART, {})
        return methods.chart(accepted, budget)

    def every(self, accepted: Symbols, budget: Budget) -> Iterator[Derivation]:
        return every_derivation(self.walk(accepted, budget), len(accepted), budget)

    def walk(self, symbols: Symbols, budget: Budget) -> Walk:
        return self._methods(symbols).walk(symbols, budget)

    @cached_property
    def _merged(self) -> MarkedRules:
        rules, brackets = self._marked
        if self._strategy.spec.optimize:
            rules = reached_from(merge_classes(rules, {TOP, ROOT, *brackets}), [TOP])
        return MarkedRules(rules, brackets)

    @cached_property
    def _tracers(self) -> list[tuple[Attempt, Callable[..., Derivation | None]]]:
        table = (SHALLOW_TRACER, Methods.shallow_trace), (EXACT_TRACER, Methods.exact_trace)
        return [row for row in table if self._strategy.tries(row[0], self._merged.rules)]

    @cached_property
    def _by_bounds(self) -> tuple[Methods, Methods, set[Run]]:
        """Those with large bounds, those without, and the runs on which they differ."""
        marked, limits = self._merged, self._strategy.spec.limits
        tries = partial(self._strategy.tries, rules=marked.rules)
        methods = partial(Methods, limits=limits, is_guided=tries(GUIDE), has_spines=tries(SPINES))
        if not tries(DROPPED_BOUNDS):
            return (bounded := methods(marked)), bounded, set()
        rules, runs = unbounded(marked.rules, _LARGE_BOUND)
        return methods(marked), methods(marked._replace(rules=rules)), runs

    def _methods(self, symbols: Symbols) -> Methods:
        bounded, free, runs = self._by_bounds
        if not may_have_run(symbols, runs):
            return free
        self._strategy.note(DROPPED_BOUNDS, Reason.REACHES_BOUND)
        return bounded
