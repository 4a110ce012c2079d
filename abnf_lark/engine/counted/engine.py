"""The verdicts and derivations of rules with length-prefixed runs.

Counts are read forwards, and viability backwards. So the scanner finds the runs first, and each is
then one symbol of the input to the usual derivers. Where the scanner finds more than one way to lay
out the runs, or the derivation gets its counts wrong, a slower search tries each.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

from abnf_lark.automata.dfa import Dfa, DfaState, Symbol, Symbols
from abnf_lark.automata.scanner import Searcher
from abnf_lark.engine.counted.registers import RegisterDfa, RegisterScanner
from abnf_lark.engine.counted.threads import (
    NO_JUMPS,
    VARIOUS,
    DfaForSizes,
    Jumps,
    Tags,
    Thread,
    ThreadScanner,
    count_of,
    dfas_by_sizes,
    hide_left_recursion,
    run_key,
    runs_as_rules,
    tag,
    tags_of,
    with_tags,
)
from abnf_lark.engine.derivation.methods import WalkingDeriver
from abnf_lark.engine.derivation.walk import Brackets, Cursor, MarkedRules
from abnf_lark.engine.inputs import Edits
from abnf_lark.engine.scanning import Engine, StuckError
from abnf_lark.limits import STEP_BYTES, WALK_WORK, Budget, Limits
from abnf_lark.lower import CoreGrammar
from abnf_lark.model.analysis import recursive
from abnf_lark.model.expressions import EMPTY, Core, Counted, choice
from abnf_lark.values.events import Derivation, Event, Mark


class Layout(NamedTuple):
    """An input that matches, and where the scanner found its runs."""

    symbols: Symbols
    jumps: Jumps


class _Registers(NamedTuple):
    """What a derivation so far says about counts."""

    spans: tuple[tuple[int, int], ...]
    """The latest match of each size."""
    inside: tuple[int, ...] = ()
    """Where the open matches of sizes start."""
    run_end: int | None = None


class _Trail(NamedTuple):
    event: Event
    before: "_Trail | None"


class CountedDeriver:
    def __init__(
        self,
        marked: MarkedRules,
        tags: Tags,
        limits: Limits,
        plain: Callable[[MarkedRules], WalkingDeriver],
    ) -> None:
        self._plain_deriver = plain
        self._marked = marked
        self._tags = tags
        self._limits = limits
        self._slots = {key: slot for slot, key in enumerate(tags.sizes)}
        self._runs = {run_key(code): run for run, code in tags.runs.items()}
        hidden = {key: Brackets.of(Mark(True, key)) for key in (*self._slots, *self._runs)}
        self._brackets: Mapping[str, Brackets] = {**hidden, **marked.brackets}
        self._watched = frozenset(mark for key in hidden for mark in self._brackets[key])
        self._blank = _Registers(((0, 0),) * len(self._slots))

    def derive(self, accepted: Layout, budget: Budget) -> Derivation:
        symbols, jumps = accepted
        if jumps is not VARIOUS:
            shorter, map_back = _collapsed(symbols, jumps)
            if events := self._checked(map_back(self._jumping.derive(shorter, budget)), symbols):
                return events
        return self._searched(symbols, budget)

    def every(self, accepted: Layout, budget: Budget) -> Iterator[Derivation]:
        symbols, jumps = accepted
        if jumps is VARIOUS:
            candidates = self._uncounted.every(symbols, budget)
        else:
            shorter, map_back = _collapsed(symbols, jumps)
            candidates = map(map_back, self._jumping.every(shorter, budget))
        given = set()
        wasted = Budget(self._limits)
        for candidate in candidates:
            events = self._checked(candidate, symbols) or []
            spans = tuple((pos, m.opens, m.name) for pos, marks in events for m in marks)
            if events and spans not in given:
                given.add(spans)
                yield events
            else:
                wasted.spend(WALK_WORK * len(symbols))

    @cached_property
    def _jumping(self) -> WalkingDeriver:
        return self._deriver(lambda run: choice([tag(self._tags.runs[run]), EMPTY]))

    @cached_property
    def _uncounted(self) -> WalkingDeriver:
        return self._deriver(lambda run: run)

    def _deriver(self, body: Callable[[Counted], Core]) -> WalkingDeriver:
        rules = runs_as_rules(self._marked.rules, self._tags, body)
        return self._plain_deriver(MarkedRules(rules, self._brackets))

    def _after(
        self, registers: _Registers, mark: Mark, pos: int, symbols: Symbols
    ) -> _Registers | None:
        """`None` if the mark ends a run at the wrong place."""
        spans, inside, run_end = registers
        if run := self._runs.get(mark.key):
            if not mark.opens:
                return _Registers(spans) if pos == run_end else None
            start, end = spans[self._slots[run.size]] if run.size in self._slots else (0, 0)
            return _Registers(spans, (), pos + count_of(symbols[start:end], run.base))
        if mark.opens:
            return _Registers(spans, (*inside, pos))
        slot = self._slots[mark.key]
        return _Registers((*spans[:slot], (inside[-1], pos), *spans[slot + 1 :]), inside[:-1])

    def _checked(self, events: Derivation, symbols: Symbols) -> Derivation | None:
        """The events without the marks that only counting needs, if the counts are right."""
        registers: _Registers | None = self._blank
        is_plain = self._watched.isdisjoint
        for index, (pos, marks) in enumerate(events):
            if not is_plain(marks):
                for mark in filter(self._watched.__contains__, marks):
                    registers = registers and self._after(registers, mark, pos, symbols)
                events[index] = pos, tuple(mark for mark in marks if mark.name)
        return events if registers else None

    def _searched(self, symbols: Symbols, budget: Budget) -> Derivation:
        """Depth first in order of preference, with the viability of uncounted runs as a guide."""
        walker, beginning, viability = self._uncounted.walk(symbols, budget)
        first = beginning, 0, self._blank, None
        pending: list[tuple[Cursor, int, _Registers, _Trail | None]] = [first]
        seen = set()
        while True:
            cursor, pos, registers, trail = pending.pop()
            if (cursor, pos, registers) in seen:
                continue
            seen.add((cursor, pos, registers))
            budget.spend(WALK_WORK)
            budget.hold(STEP_BYTES)
            if not walker.stops(cursor):
                for mark, onward in reversed(list(walker.moves(cursor, viability(pos)))):
                    is_watched = mark is not None and mark in self._watched
                    after: _Registers | None = registers
                    if mark and is_watched:
                        after = self._after(registers, mark, pos, symbols)
                    longer = _Trail((pos, (mark,)), trail) if mark and mark.name else trail
                    pending += [(onward, pos, after, longer)] if after else []
            elif pos == len(symbols):
                break
            elif pos != registers.run_end:
                budget.reach(pos)
                pending.append((walker.after_reading(cursor), pos + 1, registers, trail))
        events = []
        while trail:
            events.append(trail.event)
            trail = trail.before
        return events[::-1]


def _collapsed(
    symbols: Symbols, jumps: Jumps
) -> tuple[Symbols, Callable[[Derivation], Derivation]]:
    """The input with one symbol for each run, and what maps its derivations back."""
    runs = []
    while jumps.before:
        runs.append(jumps)
        jumps = jumps.before
    if not runs:
        return symbols, list
    shorter, edits, done = list[Symbol](), Edits(), 0
    for run in reversed(runs):
        shorter += *symbols[done : run.start], run.code
        edits.add(run.start, done := run.end, 1)
    shorter += symbols[done:]
    return shorter, lambda events: [(edits.start(pos), marks) for pos, marks in events]


class CountedEngine(Engine):
    counts = True

    def __init__(
        self, grammar: CoreGrammar, limits: Limits, skips_runs_from: float, *, has_registers: bool
    ) -> None:
        super().__init__(grammar, limits, skips_runs_from)
        self._has_registers = has_registers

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
        """A searcher that looks for starts with each run as a plain repeat."""
        forward = self._forward(self.grammar.merged())
        return Searcher(forward, self.end_scanner, self.limits, self._skips_runs_from)

    def resumed(
        self, symbols: Symbols, state: DfaState, pos: int
    ) -> ThreadScanner | RegisterScanner:
        """A register state starts afresh, as it does not stop for tags where `Dfa.recall` does."""
        scan = self._scanner(self.dfa, Budget(self.limits), 0)
        scan.feed(symbols)
        return scan

    def end_scanner(self, budget: Budget, pos: int = 0) -> ThreadScanner | RegisterScanner:
        return self._scanner(self._end_dfa, budget, pos)

    def matches(self, symbols: Symbols) -> bool:
        return self.resumed(symbols, self.dfa.start(), 0).has_matched()

    def accept(self, symbols: Symbols) -> Layout:
        scan = self.resumed(symbols, self.dfa.start(), 0)
        if not scan.is_stuck and (jumps := scan.jumps()):
            return Layout(symbols, jumps)
        raise StuckError(scan)

    @cached_property
    def _register_dfas(self) -> dict[bool, RegisterDfa]:
        """By whether they watch ends."""
        return {dfa.watches_ends: RegisterDfa(dfa, self.tags) for dfa in (self.dfa, self._end_dfa)}

    def _scanner(self, dfa: Dfa, budget: Budget, pos: int) -> ThreadScanner | RegisterScanner:
        by_sizes = self._by_sizes.get(dfa.watches_ends)
        if self._has_registers and not by_sizes:
            first = (register_dfa := self._register_dfas[dfa.watches_ends]).first(budget)
            if first and not first.target.accepts and not first.target.jump:
                return RegisterScanner(register_dfa, first, budget, pos)
        thread = Thread(dfa.start(), None, ("",) * len(self.tags.sizes))
        return ThreadScanner(dfa, self.tags, budget, pos, {thread: NO_JUMPS}, by_sizes)
