"""The tracers and the chart of some rules. `strategy.py` says which of them are tried.

A walk would have to know at the start of `1+2+3` how often to descend into `sum`. So it walks
`term *("+" term)` instead, with a mark wherever a rule of the left *spine* is complete, and the
nodes are opened afterwards. A loop prefers other paths than the recursion does, so this is only
right where the walk had no choice to make.
"""

from collections.abc import Callable, Container, Iterable, Iterator
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Protocol, assert_never

from abnf_lark.automata.dfa import Dfa, Symbols
from abnf_lark.automata.nfa import Direction, Nfa
from abnf_lark.automata.scanner import Scanner, chunks
from abnf_lark.engine.derivation.tracer import Barriers, Tracer
from abnf_lark.engine.derivation.walk import CHOICE, TOP, Brackets, Chart, MarkedRules, Walk, Walker
from abnf_lark.limits import CHART_ENTRY_BYTES, ENTRY_BYTES, EVENT_BYTES, Budget, Limits
from abnf_lark.lower.recursion import left_recursion_as_loops
from abnf_lark.model.analysis import can_derive_itself, left_recursive_groups, recursive, uses
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
    sequence,
)
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.model.rules import helper, helper_key
from abnf_lark.model.traversal import children, with_children
from abnf_lark.values.events import Derivation, Mark

_LARGEST = 20_000
_SPINE = Brackets(Mark(True), Mark(False))


class Spines(NamedTuple):
    marked: MarkedRules
    openings: dict[Mark, Mark]
    """For each mark that says a rule is complete, the mark that belongs at its spine's start."""

    def rebuilt(self, events: Derivation) -> Derivation | None:
        """The derivation in the rules as they were written, unless it may not be the first."""
        result: Derivation = []
        spines: list[tuple[int, list[Mark]]] = []
        for pos, marks in events:
            plain: list[Mark] = []
            for mark in marks:
                if mark.key:
                    plain.append(mark)
                elif mark is _SPINE.opening:
                    result += (pos, tuple(plain)), (pos, ())
                    spines.append((len(result) - 1, []))
                    plain = []
                elif mark is _SPINE.closing:
                    index, openings = spines.pop()
                    result[index] = result[index][0], tuple(reversed(openings))
                elif mark is not CHOICE:
                    spines[-1][1].append(self.openings[mark])
                elif spines:
                    return None
            result.append((pos, tuple(plain)))
        return [event for event in result if event[1]]


def as_loops(marked: MarkedRules, cyclic: Container[str]) -> Spines | None:
    """`None` if there is no left recursion that a loop can replace."""
    rules, brackets = dict(marked.rules), dict(marked.brackets)
    openings: dict[Mark, Mark] = {}
    for group in left_recursive_groups(rules):
        corners = {key: helper_key(key, "corner") for key in group}
        done = {key: helper_key(key, "done") for key in reversed(group)}
        led = {key: _led_by(rules[key].body, corners) for key in group}
        bodies = {corners[key]: sequence([led[key], Reference(done[key])]) for key in done}
        if any(key in cyclic for key in group):
            continue
        if not (loops := left_recursion_as_loops(bodies, _LARGEST)):
            continue
        for key, corner in corners.items():
            rules[corner] = helper(loops[corner])
            rules[done[key]] = helper(EMPTY)
            rules[key] = rules[key].with_body(Reference(corner))
            if own := brackets.get(key):
                openings[complete := Mark(True)] = own.opening
                brackets[done[key]] = Brackets(complete, own.closing)
            brackets[key] = _SPINE
    return Spines(MarkedRules(rules, brackets), openings) if rules != marked.rules else None


def _led_by(part: Core, corners: dict[str, str]) -> Core:
    """The expression, with the references that it plainly starts with renamed."""
    match part:
        case Reference(name):
            return Reference(corners.get(name, name))
        case Concatenation((first, *others)):
            return Concatenation((_led_by(first, corners), *others))
        case Alternation() | Repetition(min=0, max=1):
            return with_children(part, [_led_by(item, corners) for item in children(part)])
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return part
    assert_never(part)


class Deriver(Protocol):
    """Finds the derivations of an input, from what its engine's `accept` gave."""

    def derive(self, accepted: Any, budget: Budget) -> Derivation:
        """The leftmost-greedy one."""

    def every(self, accepted: Any, budget: Budget) -> Iterator[Derivation]: ...


class WalkingDeriver(Deriver, Protocol):
    def walk(self, symbols: Symbols, budget: Budget) -> Walk: ...


class Methods:
    """The tracers and the chart of some rules. They take symbols that are known to match."""

    def __init__(
        self, marked: MarkedRules, limits: Limits, *, is_guided: bool, has_spines: bool
    ) -> None:
        self._marked = marked
        self.is_guided, self._has_spines = is_guided, has_spines
        self._limits = limits
        self._tracer = partial(
            Tracer, limits=limits, detour=self._longest_match, is_guided=is_guided
        )
        # Such a rule has endless derivations, and only a chart can pick a finite one.
        self._cyclic = can_derive_itself(marked.rules) if recursive(marked.rules) else set()

    def shallow_trace(self, symbols: Symbols, budget: Budget) -> Derivation | None:
        """Traces with no regard to calls beyond the nearest recursive one, if none decides."""
        events = self._shallow.trace(symbols, budget)
        if events is None or not self._spines:
            return events
        budget.check(3 * EVENT_BYTES * len(events))
        return self._spines.rebuilt(events)

    def exact_trace(self, symbols: Symbols, budget: Budget) -> Derivation | None:
        """Traces with every call known. Fails only at a rule that derives itself."""
        return self._exact.trace(symbols, budget)

    def chart(self, symbols: Symbols, budget: Budget) -> Derivation:
        return self._chart(TOP, symbols, 0, len(symbols), budget).derivation()

    def walk(self, symbols: Symbols, budget: Budget) -> Walk:
        """What it takes to follow every derivation."""
        if self._cyclic:
            return self._chart(TOP, symbols, 0, len(symbols), budget).walk()
        return self._exact.walk(symbols, budget)

    @cached_property
    def _spines(self) -> Spines | None:
        return as_loops(self._marked, self._cyclic) if self._has_spines else None

    @cached_property
    def _shallow(self) -> Tracer:
        marked = self._spines.marked if self._spines else self._marked
        refused = {key for group in left_recursive_groups(marked.rules) for key in group}
        barriers = Barriers(self._cyclic, cycle_breakers(uses(marked.rules), TOP), refused)
        return self._tracer(marked, barriers=barriers, notes_choices=bool(self._spines))

    @cached_property
    def _exact(self) -> Tracer:
        return self._tracer(self._marked, barriers=Barriers(self._cyclic))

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
        self, key: str, symbols: Symbols, start: int, allows: Callable[[int], bool], budget: Budget
    ) -> tuple[Derivation, int] | None:
        first = self._forward.start(self._walker.nfa.numbers[key])
        scanner = Scanner(self._forward, budget, start, first)
        all(scanner.feed(symbols[first:last]) for first, last in chunks(start, len(symbols)))
        if (end := scanner.longest(allows)) is None:
            return None
        return self._chart(key, symbols, start, end, budget).derivation(), end

    def _chart(self, key: str, symbols: Symbols, start: int, end: int, budget: Budget) -> Chart:
        @cache
        def starts(rule: int, pos: int) -> Iterable[int]:
            scanner = Scanner(self._backward, budget, 0, self._backward.start(rule))
            all(scanner.feed(symbols[pos - b : pos - a][::-1]) for a, b in chunks(0, pos - start))
            found = [pos - length for run in scanner.ends() for length in run]
            budget.spend(scanner.pos // 16 + len(found))
            budget.hold(CHART_ENTRY_BYTES + ENTRY_BYTES * len(found))
            return found

        return Chart(self._walker, self._cyclic, starts, symbols, (key, start, end), budget)
