"""Reads an input whose grammar has length-prefixed runs.

A *tag* is a symbol that no input has. One stands for a whole run, and two enclose each rule that
gives a size. So the netstring `3:abc,` is read as `<3>:R,`. Wherever the NFA could read a tag, the
scan forks into threads, each with the sizes that it has read. Mostly one lives.

An empty run can hide left recursion, as `d` does in `s = d s "x" / "y"`. The scanner would read its
tag for ever. Such a grammar has one DFA for each set of sizes that are 0, in which their runs are
simply empty. All have the same NFA states, so a thread can move from one to another.
"""

import re
from collections.abc import Callable, Container, Iterator
from copy import copy
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import Dfa, DfaState, Stack, Symbol, Symbols
from abnf_lark.automata.nfa import Direction, Nfa
from abnf_lark.automata.scanner import Expected, Scanner, chunks
from abnf_lark.limits import THREAD_WORK, Budget, Limits
from abnf_lark.lower.recursion import recursion_to_loops
from abnf_lark.model.analysis import (
    is_count_of_octets,
    left_recursive_groups,
    parts_of,
    reached_from,
)
from abnf_lark.model.characters import LAST_CODE_POINT, words_for
from abnf_lark.model.expressions import (
    EMPTY,
    CharacterSet,
    Core,
    Counted,
    Reference,
    Word,
    sequence,
)
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key, rewrite_rules
from abnf_lark.text.display import Content, as_characters


class Tags(NamedTuple):
    runs: dict[Counted, int]
    """The symbol that stands for a whole run."""
    sizes: dict[str, int]
    """The symbol before a match of a rule that gives a count. The next one comes after it."""

    @property
    def codes(self) -> list[int]:
        return [*self.runs.values(), *(code + i for code in self.sizes.values() for i in (0, 1))]


def tags_of(rules: CoreRules) -> Tags:
    counted = dict.fromkeys(part for part in parts_of(rules) if isinstance(part, Counted))
    runs = {run: code for code, run in enumerate(counted, LAST_CODE_POINT + 1)}
    sizes = dict.fromkeys(run.size for run in runs if run.size in rules)
    first = LAST_CODE_POINT + 1 + len(runs)
    return Tags(runs, {key: first + 2 * number for number, key in enumerate(sizes)})


def tag(code: int, words: tuple[Word, ...] = ()) -> CharacterSet:
    return CharacterSet(((code, code),), words=words)


def runs_as_tags(rules: CoreRules, tags: Tags) -> dict[str, CoreRule]:
    return _replaced(rules, lambda run: tag(tags.runs[run], words_for(run.item)))


def with_tags(rules: CoreRules, tags: Tags) -> dict[str, CoreRule]:
    """For the scanner: each run is its tag, and each size is between its two."""
    result = runs_as_tags(rules, tags)
    result |= recursion_to_loops(reached_from(rules, tags.sizes))
    for key, code in tags.sizes.items():
        body = sequence([tag(code), result[key].body, tag(code + 1)])
        result[key] = result[key].with_body(body)
    return result


def run_key(code: int) -> str:
    return helper_key("counted", code)


def runs_as_rules(
    rules: CoreRules, tags: Tags, body: Callable[[Counted], Core]
) -> dict[str, CoreRule]:
    """For derivations: each run is a rule of its own, so that its span shows."""
    helpers = {run_key(code): helper(body(run)) for run, code in tags.runs.items()}
    return _replaced(rules, lambda run: Reference(run_key(tags.runs[run]))) | helpers


def _replaced(rules: CoreRules, change: Callable[[Counted], Core]) -> dict[str, CoreRule]:
    return rewrite_rules(rules, lambda part: change(part) if isinstance(part, Counted) else part)


DfaForSizes = Callable[[frozenset[str]], Dfa]
"""Takes the keys of the sizes that are not 0."""


def hide_left_recursion(rules: CoreRules, tags: Tags) -> bool:
    def left_recursion(filled: Container[str]) -> list[list[str]]:
        return sorted(map(sorted, left_recursive_groups(_with_sizes(rules, tags, filled))))

    return left_recursion(()) != left_recursion({run.size for run in tags.runs})


def dfas_by_sizes(
    rules: CoreRules, start: str, tags: Tags, limits: Limits, *, watches_ends: bool
) -> DfaForSizes:
    @cache
    def dfa_for(filled: frozenset[str]) -> Dfa:
        emptiest = _with_sizes(rules, tags, ())
        nfa = Nfa(_with_sizes(rules, tags, filled), start, limits.input_size, tags.codes, emptiest)
        return Dfa(Direction(nfa), limits, has_stack=False, watches_ends=watches_ends)

    return dfa_for


def _with_sizes(rules: CoreRules, tags: Tags, filled: Container[str]) -> CoreRules:
    def body(run: Counted) -> Core:
        return tag(tags.runs[run], words_for(run.item)) if run.size in filled else EMPTY

    return with_tags(runs_as_rules(rules, tags, body), tags)


_MOST_DIGITS = 24
"""No input is as long as a count with more."""


class Jumps:
    """The runs that a thread has gone over, the last first. Equal ones are one object."""

    __slots__ = ("before", "code", "end", "start")

    def __init__(
        self, before: "Jumps | None" = None, code: int = 0, start: int = 0, end: int = 0
    ) -> None:
        self.before, self.code, self.start, self.end = before, code, start, end


NO_JUMPS = Jumps()
VARIOUS = Jumps()
"""The text can be read with different runs."""


class Thread(NamedTuple):
    state: DfaState
    stack: Stack | None
    digits: tuple[str, ...]
    """The latest match of each size, without leading zeros."""
    reading: frozenset[int] = frozenset()
    """The sizes that it is inside."""
    run: Counted | None = None
    run_end: int = 0


_Threads = dict[Thread, Jumps]


def count_of(digits: Symbols, base: int) -> int:
    return int(as_characters(digits).lstrip("0")[:_MOST_DIGITS] or "0", base)


def with_digit(digits: tuple[str, ...], slots: Container[int], symbol: Symbol) -> tuple[str, ...]:
    """Those of the sizes get the symbol as their next digit."""
    digit = symbol if isinstance(symbol, str) else chr(symbol)
    longer = [text + digit if slot in slots else text for slot, text in enumerate(digits)]
    return tuple([text.lstrip("0")[:_MOST_DIGITS] for text in longer])


class ThreadScanner:
    """The `Scan` for rules with runs."""

    def __init__(
        self,
        dfa: Dfa,
        tags: Tags,
        budget: Budget,
        pos: int,
        threads: dict[Thread, Jumps],
        by_sizes: DfaForSizes | None,
    ) -> None:
        self.dfa = dfa
        self._by_sizes = by_sizes
        self.budget = budget
        self.pos = pos
        self.is_stuck = False
        self._tags = tags
        self._jumps: dict[tuple[Jumps, int, int, int], Jumps] = {}
        self._ends: list[range] = []
        self._threads = self._forked(threads, pos)
        """Those that got as far as `pos`."""

    def feed(self, symbols: Symbols) -> bool:
        if self.is_stuck:
            return False
        first, last = self.pos, self.pos + len(symbols)
        waiting = {first: self._threads}
        pos, stuck = first, self._threads
        while waiting:
            threads = waiting.pop(pos := min(waiting))
            threads = threads if pos == first else self._forked(threads, pos)
            if pos == last:
                self.pos, self._threads = last, threads
                return True
            self.budget.reach(pos)
            for thread, jumps in threads.items():
                end, after, is_alive = self._advanced(thread, symbols, pos - first, first)
                if is_alive:
                    _join(waiting.setdefault(end, {}), after, jumps)
                elif end >= self.pos:
                    stuck = {**(stuck if end == self.pos else {}), after: jumps}
                    self.pos = end
        self._threads, self.is_stuck = stuck, True
        return False

    def jumps(self) -> Jumps | None:
        """The runs of what has been read, or `None` if that is no match."""
        found = {jumps for thread, jumps in self._threads.items() if self._accepts(thread)}
        return VARIOUS if len(found) > 1 else next(iter(found), None)

    def accepts(self) -> bool:
        return self.jumps() is not None

    def has_matched(self) -> bool:
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        return not self.is_stuck and any(
            thread.run
            or self._dfa_of(thread.digits).can_read(thread.state, thread.stack, self.budget)
            for thread in self._threads
        )

    def expected(self) -> list[Expected]:
        free = (self._scanner(thread, self.pos) for thread in self._threads if not thread.run)
        in_runs: list[Expected] = [(t.run.item, 0) for t in self._threads if t.run]
        return in_runs + [terminal for scanner in free for terminal in scanner.expected()]

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        lasts = (next(filter(allows, run[::-1]), -1) if allows else run[-1] for run in self._ends)
        return end if (end := max(lasts, default=-1)) >= 0 else None

    def fork(self) -> "ThreadScanner":
        other = copy(self)
        other._ends = []
        return other

    def checkpoint(self) -> tuple[int, DfaState] | None:
        return None  # Its future depends on more than a state.

    def _accepts(self, thread: Thread) -> bool:
        dfa = self._dfa_of(thread.digits)
        return not thread.run and dfa.accepts(thread.state, thread.stack, self.budget)

    def _scanner(self, thread: Thread, pos: int) -> Scanner:
        return Scanner(self._dfa_of(thread.digits), self.budget, pos, thread.state, thread.stack)

    def _dfa_of(self, digits: tuple[str, ...]) -> Dfa:
        if not self._by_sizes:
            return self.dfa
        return self._by_sizes(frozenset(compress(self._tags.sizes, digits)))

    def _moved(self, state: DfaState, digits: tuple[str, ...]) -> DfaState:
        """The same state, in the DFA for these sizes."""
        return self._dfa_of(digits).state_for(state.kernel) if self._by_sizes else state

    def _advanced(
        self, thread: Thread, symbols: Content, index: int, first: int
    ) -> tuple[int, Thread, bool]:
        """Run a thread to its next tag: its position, what it is there, and if it lives."""
        self.budget.spend(THREAD_WORK)
        if run := thread.run:
            end = min(thread.run_end - first, len(symbols))
            stray = stray_symbol(run, isinstance(symbols, str))
            if stray and (found := stray.search(symbols, index, end)):
                return first + found.start(), thread, False
            is_over = first + end == thread.run_end
            after = thread._replace(run=None, run_end=0) if is_over else thread
            return first + end, after, True
        scanner = self._scanner(thread, first + index)
        if thread.reading:
            scanner.feed(symbols[index : index + 1])
        else:
            for start, end in chunks(index, len(symbols)):
                if not scanner.feed(symbols[start:end]) or scanner.is_paused:
                    break
        if self.dfa.watches_ends:
            self._ends += scanner.ends()
        digits = thread.digits
        if thread.reading and not scanner.is_stuck:
            digits = with_digit(digits, thread.reading, symbols[index])
        after = Thread(self._moved(scanner.state, digits), scanner.stack, digits, thread.reading)
        return scanner.pos, after, not scanner.is_stuck

    def _forked(self, threads: _Threads, pos: int) -> _Threads:
        """The threads, and all that tags lead to from them."""
        pending = list(threads)
        while pending:
            for fork, jumps in self._forks(thread := pending.pop(), threads[thread], pos):
                self.budget.spend(THREAD_WORK)
                if _join(threads, fork, jumps):
                    pending.append(fork)
        if self.dfa.watches_ends and any(map(self._accepts, threads)):
            self._ends.append(range(pos, pos + 1))
        return threads

    def _forks(self, thread: Thread, jumps: Jumps, pos: int) -> Iterator[tuple[Thread, Jumps]]:
        state, stack, digits, reading, run, _ = thread
        dfa = self._dfa_of(digits)
        if run or not dfa.pauses(state, self.budget):
            return

        def after(code: int) -> tuple[DfaState, Stack | None] | None:
            transition, below = dfa.step(state, stack, dfa.nfa.tag_bits[code], self.budget)
            return (transition.target, below) if transition.target.kernel else None

        for slot, code in enumerate(self._tags.sizes.values()):
            if slot in reading:
                if onward := after(code + 1):
                    yield Thread(*onward, digits, reading - {slot}), jumps
            elif onward := after(code):
                emptied = (*digits[:slot], "", *digits[slot + 1 :])
                inside = self._moved(onward[0], emptied)
                yield Thread(inside, onward[1], emptied, reading | {slot}), jumps
        for run, code in () if reading else self._tags.runs.items():
            if onward := after(code):
                size = dict(zip(self._tags.sizes, digits, strict=True)).get(run.size, "")
                if count := count_of(size, run.base):
                    jump = jumps, code, pos, pos + count
                    longer = self._jumps.setdefault(
                        jump, VARIOUS if jumps is VARIOUS else Jumps(*jump)
                    )
                    yield Thread(*onward, digits, reading, run, pos + count), longer
                else:
                    yield Thread(*onward, digits), jumps


def _join(threads: _Threads, thread: Thread, jumps: Jumps) -> bool:
    """Add a thread, and say whether that changed anything."""
    known = threads.get(thread)
    threads[thread] = jumps if known in (None, jumps) else VARIOUS
    return threads[thread] is not known


@cache
def stray_symbol(run: Counted, is_text: bool) -> re.Pattern[Any] | None:
    """Finds a symbol that a run cannot hold; `None` if there is no such symbol."""
    last = 0x10FFFF if is_text else 0xFF
    # A character past ASCII is several octets, so to count it as one would move the run's end.
    most = 0x7F if is_text and is_count_of_octets(run) else last
    spans = [(low, min(high, most)) for low, high in run.item.ranges if low <= most]
    if spans == [(0, last)]:
        return None
    inside = "".join(f"{re.escape(chr(low))}-{re.escape(chr(high))}" for low, high in spans)
    pattern = f"[^{inside}]" if spans else "(?s:.)"
    return re.compile(pattern if is_text else pattern.encode("latin-1"))
