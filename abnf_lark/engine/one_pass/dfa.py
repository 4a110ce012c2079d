"""A lazy DFA steps threads forwards, and the derivation is read back from the one that wins.

The method is from Grathwohl, Henglein, Nielsen and Rasmussen, "Two-pass greedy regular expression
parsing" (2013). With `s = *a b`, `a = "x"` and `b = "x"`, the input `xx` goes:

    after x    0: in the loop, from the start    1: past `b`, from the start
    after xx   0: in the loop, from thread 0     1: past `b`, from thread 0

Only thread 1 can end. Its last step opened `b`, and led from thread 0, whose step opened `a`.

Once all threads are in two recursive calls and share the outer one, what follows that goes on a
stack, and a *hole* takes its place. So a deep input needs only the states of a shallow one.
"""

import math
from collections.abc import Container, Mapping
from functools import cache
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import STATE, Row, Symbol, Symbols
from abnf_lark.automata.scanner import Cycle, skipper_at
from abnf_lark.engine.bounds import may_have_run
from abnf_lark.engine.derivation.walk import TOP, Brackets, MarkedRules
from abnf_lark.engine.one_pass.threads import (
    DEEPEST,
    Continuation,
    PartialDerivatives,
    Parts,
    Sources,
    Stepper,
    Threads,
    UnderflowError,
    symbols_like,
)
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.limits import CLOSURE_WORK, ENTRY_BYTES, EVENT_BYTES, Budget, Limits
from abnf_lark.model.analysis import uses
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.values.events import Derivation

_ENDINGS, _POPPED = "endings", "popped"
_BLOCK = 199
_MOST_THREADS = 60
_SUCCESSES_FOR_A_FAILURE, _PAUSE_AFTER_A_FAILURE = 8, 500
"""In inputs. A failure costs all that it has learnt, on top of the tracer's time."""


class _Turn:
    """A step that does more than go to the next row. With no `row`, it pops the stack first."""

    __slots__ = ("pushed", "row", "sources")

    def __init__(
        self, row: Row | None, sources: Sources = (), pushed: Continuation | None = None
    ) -> None:
        self.row, self.sources, self.pushed = row, sources, pushed


_POP = _Turn(None)
_STUCK = _Turn({})
_Log = list[tuple[int, Sources]]
"""The steps with their positions, less those in which each thread only comes from itself."""
_Stack = list[tuple[Continuation, int]]
"""What each hole stands for, and how many parts there are up to it."""


class _Gap(NamedTuple):
    """A span that `re` went over. It is made of those cycles from that row."""

    start: int
    end: int
    row: Row
    cycles: list[Cycle]


class OnePass:
    """In a row, each symbol has the next row, and a turn, or the sources, or else `None`."""

    def __init__(
        self,
        parts: Parts,
        brackets: Mapping[str, Brackets],
        most_threads: int,
        stacked: Container[str] = (),
    ) -> None:
        """The calls of the `stacked` rules go on the stack."""
        self.parts = parts
        partials = PartialDerivatives(parts, brackets, stacked)
        self.stepper = Stepper(partials, parts.end, most_threads)
        self._rows: dict[Threads, Row] = {}
        self._start = cache(lambda key: self._row_of(self.stepper.start(key)))

    def derive(
        self, key: str, text: Symbols, budget: Budget, is_valid: bool = False
    ) -> Derivation | None:
        """The preferred derivation, or the preferred one of strict mode, if there is one."""
        log: _Log = []
        stack: _Stack = []
        gaps: list[tuple[_Log, _Gap]] = []
        if len(text) <= _BLOCK:
            row = self._read(self._start(key), text, 0, log, stack, budget)
        else:
            gaps, row = self._read_in_blocks(self._start(key), text, log, stack, budget)
        while row and stack:
            row = self._popped(row, stack)
        if row and _ENDINGS not in row:
            row[_ENDINGS] = self.stepper.endings(row[STATE])
        if not row or not (winner := row[_ENDINGS][is_valid]):
            return None
        thread, marks = winner
        events = [(len(text), marks)] if marks else []
        while True:
            for pos, sources in reversed(log):
                thread, marks = sources[thread]
                if marks:
                    events.append((pos, marks))
            if not gaps:
                events.reverse()
                return events
            log, gap = gaps.pop()
            if not all(_keeps(cycle, thread) for cycle in gap.cycles):
                budget.hold(EVENT_BYTES * (gap.end - gap.start))
                self._read(gap.row, text[gap.start : gap.end], gap.start, log, stack, budget)

    def _read_in_blocks(
        self, row: Row, text: Symbols, log: _Log, stack: _Stack, budget: Budget
    ) -> tuple[list[tuple[_Log, _Gap]], Row]:
        """Between blocks, `re` goes over runs of cycles. Each gap takes the log up to it."""
        gaps, start, logged = [], 0, 0
        while row and start < len(text):
            before = row
            row = self._read(row, text[start : start + _BLOCK], start, log, stack, budget)
            budget.check(EVENT_BYTES * (logged + len(log)))
            start += _BLOCK
            if row is not before or start + _BLOCK >= len(text):
                continue
            if isinstance(text, str | bytes) and (skipper := skipper_at(row, type(text), _step_of)):
                # The last symbols are read, so that the winner is in its loop where the run ends.
                end = skipper.end_of_run(text, start, len(text) - _BLOCK // 2)
                if end > start:
                    gaps.append((log.copy(), _Gap(start, end, row, skipper.cycles)))
                    start, logged = end, logged + len(log)
                    log.clear()
        return gaps, row

    def _read(
        self, row: Any, block: Symbols, start: int, log: _Log, stack: _Stack, budget: Budget
    ) -> Row:
        """The row after the block. It is empty if no thread is left."""
        for pos, symbol in enumerate(block, start):
            try:
                row, step = row[symbol]
            except KeyError:
                row, step = self._learn(row, symbol, pos, budget)
            if step:
                if type(step) is _Turn:
                    row, step = self._turn(row, step, symbol, pos, stack, budget)
                    if not row:
                        break
                log.append((pos, step))
        last: Row = row
        return last

    def _turn(
        self, row: Row, turn: Any, symbol: Symbol, pos: int, stack: _Stack, budget: Budget
    ) -> tuple[Row, Sources]:
        while turn is _POP:
            row = self._popped(row, stack)
            row, turn = row.get(symbol) or self._learn(row, symbol, pos, budget)
        if type(turn) is not _Turn:
            return row, turn or tuple(
                (thread, ()) for thread in range(len(row[STATE].continuations))
            )
        assert turn.row is not None
        if pushed := turn.pushed:
            stack.append((pushed, depth := pushed.depth + (stack[-1][1] if stack else 0)))
            if depth * DEEPEST > budget.limits.depth:
                raise GaveUpError(Reason.NEAR_DEPTH_LIMIT)
        return turn.row, turn.sources

    def _popped(self, row: Row, stack: _Stack) -> Row:
        top, known = stack.pop()[0], row.get(_POPPED) or row.setdefault(_POPPED, {})
        if top not in known:
            known[top] = self._row_of(self.stepper.rebased(row[STATE], self.stepper.hole, top))
        popped: Row = known[top]
        return popped

    def _learn(self, row: Row, symbol: Symbol, pos: int, budget: Budget) -> tuple[Row, Any]:
        stepper, size = self.stepper, self.stepper.size
        try:
            threads, sources, alike = stepper.step(row[STATE], self.parts.bit_of(symbol))
        except UnderflowError:
            return row.setdefault(symbol, (row, _POP))  # type: ignore[no-any-return]
        step: tuple[Row, Any]
        if not sources:
            step = row, _STUCK
        elif pushed := stepper.shared_call(threads):
            inside = stepper.rebased(threads, pushed, stepper.hole)
            step = row, _Turn(self._row_of(inside), sources, pushed)
        else:
            is_quiet = all(source == (thread, ()) for thread, source in enumerate(sources))
            step = self._row_of(threads), None if is_quiet else sources
        row.update(dict.fromkeys(symbols := (symbol, *symbols_like(symbol, alike)), step))
        stepper.size += ENTRY_BYTES * len(symbols)
        budget.reach(pos)
        budget.spend(CLOSURE_WORK + len(sources))
        budget.hold(stepper.size - size)
        return step

    def _row_of(self, threads: Threads) -> Row:
        return self._rows.get(threads) or self._rows.setdefault(threads, {STATE: threads})


def _step_of(row: Row, symbol: Symbol) -> tuple[Row, Sources | None]:
    """A turn is part of no cycle."""
    after, step = row[symbol]
    return ({}, None) if type(step) is _Turn else (after, step)


def _keeps(cycle: Cycle, thread: int) -> bool:
    """Whether the thread comes from itself, with no mark on the way."""
    earlier = thread
    for sources in filter(None, reversed(cycle)):
        earlier, marks = sources[earlier]
        if marks:
            return False
    return earlier == thread


class FirstDeriver:
    """The one pass over whole inputs. It stops trying where the rules prove too ambiguous."""

    def __init__(self, marked: MarkedRules, limits: Limits, large: float) -> None:
        """It counts up to `large` bounds only in an input that could reach one."""
        self._marked, self._limits, self._large = marked, limits, large
        self._stacked = cycle_breakers(uses(marked.rules), TOP)
        self._passes: dict[float, OnePass] = {}
        self._credit = 0.0
        """The failures that its successes have paid for."""

    def derive(self, symbols: Symbols, budget: Budget) -> Derivation | None:
        """`None` if the symbols do not match. Raises a `GaveUpError` if that is not known."""
        if self._credit < 0:
            self._credit += 1 / _PAUSE_AFTER_A_FAILURE
            raise GaveUpError(Reason.MANY_DEAD_ENDS)
        try:
            dfa = self._pass(self._large)
            events = dfa.derive(TOP, symbols, budget)
            if events and dfa.parts.runs and may_have_run(symbols, dfa.parts.runs):
                events = self._pass(math.inf).derive(TOP, symbols, budget)
        except GaveUpError as error:
            self._credit -= error.reason is not Reason.NEAR_DEPTH_LIMIT
            raise
        self._credit += 1 / _SUCCESSES_FOR_A_FAILURE
        return events

    def _pass(self, large: float) -> OnePass:
        if not (dfa := self._passes.get(large)) or dfa.stepper.is_full:
            rules, brackets = self._marked
            parts = Parts(rules, {}, self._limits, large)
            dfa = self._passes[large] = OnePass(parts, brackets, _MOST_THREADS, self._stacked)
        return dfa
