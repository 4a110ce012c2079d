"""One pass over an input gives both its verdict and its leftmost-greedy derivation.

A *thread* is one way to have read the input so far, and a lazy DFA's state lists them by
preference. The derivation is read back from the one that wins, as in Grathwohl, Henglein, Nielsen
and Rasmussen, "Two-pass greedy regular expression parsing" (2013). With `s = *a b`, `a = "x"` and
`b = "x"`, the input `xx` goes:

    after x    0: in the loop, from the start    1: past `b`, from the start
    after xx   0: in the loop, from thread 0     1: past `b`, from thread 0

Only thread 1 can end. Its last step opened `b`, and led from thread 0, whose step opened `a`.

What a thread has still to match is its *continuation*, and its steps are *partial derivatives*
(Antimirov, 1996). Those unfold the rules only as far as inputs lead, which an NFA would not. Of two
threads with one continuation, the later is dropped, unless only that is valid in strict mode.

Once all threads are in two recursive calls and share the outer one, what follows that goes on a
stack, and a *hole* takes its place. So a deep input needs only the states of a shallow one.
A set of symbols is an `int`, with a bit for each.
"""

import math
import sys
from bisect import bisect
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, assert_never

from abnf_lark.automata.dfa import STATE, Row, Symbol, Symbols
from abnf_lark.automata.scanner import Cycle, skipper_at
from abnf_lark.engine.bounds import Run, may_have_run, run_of
from abnf_lark.engine.derivation.walk import TOP, Brackets, MarkedRules
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.limits import (
    CLOSURE_WORK,
    CONTINUATION_BYTES,
    ENTRY_BYTES,
    EVENT_BYTES,
    MOVE_BYTES,
    SOURCE_BYTES,
    STEP_BYTES,
    Budget,
    Limits,
    cache_size,
)
from abnf_lark.model.analysis import repeats_empty, terminals_of, uses
from abnf_lark.model.characters import terminal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
    repeat,
)
from abnf_lark.model.graph import cycle_breakers
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.events import Derivation, Mark

INVALID, REPORTED = 1, 2
"""The flags of a path through a rule that strict mode lacks, and through one that is a defect."""
DEEPEST = 100
_OCTETS = 0x100


class Part:
    """An expression, or else one of the symbols in `reads`."""

    __slots__ = ("expression", "reads")

    def __init__(self, expression: Core = EMPTY, reads: int = 0) -> None:
        self.expression, self.reads = expression, reads


class Unfolded(NamedTuple):
    """What a part is made of."""

    choices: list[tuple[Part, Part | None]]
    """By preference. Each is a part, and perhaps another that follows it."""
    is_optional: bool = False
    """If so, no choice may be empty, and the empty match comes after them."""
    key: str = ""
    """That of the rule, for a reference."""


class Parts:
    def __init__(
        self,
        rules: CoreRules,
        flags: Mapping[str, int],
        limits: Limits,
        large: float = math.inf,
        *,
        is_tight: bool = False,
    ) -> None:
        """A path through a rule gets that rule's `flags`.

        A `large` bound is dropped, so that more matches, or else made tight, so that less does.
        """
        self._rules, self.flags, self.limits = rules, flags, limits
        self._large, self._is_tight = large, is_tight
        self.runs: list[Run] = []
        """Those that could reach a large bound that was unfolded."""
        # Each part on a stack may stand for a chain of so many rules.
        self._deepest = min(DEEPEST, limits.depth // DEEPEST)
        self._known: dict[str | int, Part] = {}
        """By the key of a rule, or else by the identity of the expression."""

    def named(self, key: str) -> Part:
        return self._known.get(key) or self._known.setdefault(key, Part(Reference(key)))

    def check_depth(self, depth: int) -> None:
        if depth > self._deepest:
            raise GaveUpError(Reason.TOO_DEEP)

    def unfolded(self, part: Part) -> Unfolded:
        match expression := part.expression:
            case Reference():
                body = self.part_for(self._rules[expression.name].body)
                return Unfolded([(body, None)], key=expression.name)
            case CharacterSet():
                return Unfolded([(self._reading(expression.ranges), None)])
            case Literal():
                first, *others = expression.values
                (ranges,) = terminal_sets(Literal((first,), expression.fold))
                rest = Part(Literal(tuple(others), expression.fold)) if others else None
                return Unfolded([(self._reading(ranges), rest)])
            case Alternation():
                return Unfolded([(self.part_for(item), None) for item in expression.items])
            case Concatenation():
                if not (items := expression.items):
                    return Unfolded([], is_optional=True)
                rest = Part(Concatenation(items[1:])) if items[1:] else None
                return Unfolded([(self.part_for(items[0]), rest)])
            case Counted() | Permutation():
                raise GaveUpError(Reason.COUNTED_OR_ANY_ORDER)
            case Repetition(item, least, most):
                if most and most - least >= self._large:
                    if (run := run_of(item, most - least, self._rules)) not in self.runs:
                        self.runs.append(run)
                    most = least + 1 if self._is_tight else None
                    return Unfolded([(Part(Repetition(item, least, most)), None)])
                rest = part
                if least or most:
                    rest = Part(repeat(item, max(least - 1, 0), most and most - 1))
                # A loop takes the iterations that it owes, and past them no empty one.
                return Unfolded([(self.part_for(item), None if most == 1 else rest)], not least)
        assert_never(expression)

    def bit_of(self, symbol: Symbol) -> int:
        """Each octet has its own. Past those, symbols that no rule tells apart share one."""
        code = symbol if isinstance(symbol, int) else ord(symbol)
        return 1 << (code if code < _OCTETS else _OCTETS + bisect(self._high_bounds, code))

    @property
    def end(self) -> int:
        """The bit of a symbol that no rule reads and no input has."""
        return 2 * self.bit_of(sys.maxsize)

    @cached_property
    def _high_bounds(self) -> list[int]:
        spans = (span for ranges in terminals_of(self._rules) for span in ranges)
        return sorted({end for low, high in spans for end in (low, high + 1) if end > _OCTETS})

    def part_for(self, expression: Core) -> Part:
        if type(expression) is Reference:
            return self.named(expression.name)
        key = id(expression)
        return self._known.get(key) or self._known.setdefault(key, Part(expression))

    def _reading(self, ranges: Ranges) -> Part:
        return Part(reads=sum(2 * self.bit_of(high) - self.bit_of(low) for low, high in ranges))


def symbols_like(symbol: Symbol, symbols: int) -> tuple[Symbol, ...]:
    """The octets in a set, or, for a character, those of ASCII."""
    return _members(symbols, isinstance(symbol, int))


@lru_cache(1024)
def _members(symbols: int, as_octets: bool) -> tuple[Symbol, ...]:
    codes = [code for code in range(_OCTETS if as_octets else 0x80) if symbols >> code & 1]
    return tuple(codes if as_octets else map(chr, codes))


_MOST_PARTIALS = 3_000


class PartialDerivative(NamedTuple):
    symbols: int
    """Those that it can read. The empty match has none."""
    marks: tuple[Mark, ...] = ()
    is_invalid: bool = False
    parts: tuple[Part, ...] = ()
    """What is left to match after the symbol, the last first."""


class PartialDerivatives:
    def __init__(
        self, parts: Parts, brackets: Mapping[str, Brackets], stacked: Container[str] = ()
    ) -> None:
        self.parts, self._brackets, self._stacked = parts, brackets, stacked
        self.returns: set[Part] = set()
        """The parts that end the calls of the `stacked` rules."""
        self.known: dict[Part, list[PartialDerivative]] = {}

    def of(self, part: Part, depth: int = 0) -> list[PartialDerivative]:
        if part in self.known:
            return self.known[part]
        if part.reads:
            return [PartialDerivative(part.reads)]
        self.parts.check_depth(depth)  # Left recursion ends here.
        choices, is_optional, key = self.parts.unfolded(part)
        partials: list[PartialDerivative] = []
        for first, rest in choices:
            own = self.of(first, depth + 1)
            own = [each for each in own if each.symbols] if is_optional else own
            partials += self._joined(own, rest, depth + 1) if rest else own
        partials += [PartialDerivative(0)] if is_optional else []
        partials = self._marked(key, partials) if key else _distinct(partials)
        return self.known.setdefault(part, partials)

    def _joined(
        self, partials: list[PartialDerivative], rest: Part, depth: int
    ) -> Iterator[PartialDerivative]:
        for symbols, marks, is_invalid, parts in partials:
            if symbols:
                yield PartialDerivative(symbols, marks, is_invalid, (rest, *parts))
            elif marks or is_invalid:
                for each in self.of(rest, depth):
                    is_either = is_invalid or each.is_invalid
                    yield PartialDerivative(each.symbols, marks + each.marks, is_either, each.parts)
            else:
                yield from self.of(rest, depth)

    def _marked(self, key: str, partials: list[PartialDerivative]) -> list[PartialDerivative]:
        if self.parts.flags.get(key, 0) & INVALID:
            partials = [each._replace(is_invalid=True) for each in partials]
        brackets = self._brackets.get(key, ())
        if not brackets and key not in self._stacked:
            return partials
        opening, closing = brackets[:1], brackets[1:]
        self.known[end := Part()] = [PartialDerivative(0, closing)]
        if key in self._stacked:
            self.returns.add(end)
        return [
            PartialDerivative(symbols, opening + marks, is_invalid, (end, *parts))
            if symbols
            else PartialDerivative(0, opening + marks + closing, is_invalid)
            for symbols, marks, is_invalid, parts in partials
        ]


def _distinct(partials: Iterable[PartialDerivative]) -> list[PartialDerivative]:
    """Neighbours that differ only in their symbols become one, as the letters of a class do."""
    kept: list[PartialDerivative] = []
    seen = set()
    for each in partials:
        if each.symbols and kept and (last := kept[-1]).symbols and last[1:] == each[1:]:
            kept[-1] = PartialDerivative(last.symbols | each.symbols, *each[1:])
        elif (outcome := (each.symbols, each.is_invalid, each.parts)) not in seen:
            seen.add(outcome)
            kept.append(each)
    if len(kept) > _MOST_PARTIALS:
        raise GaveUpError(Reason.TOO_MANY_WAYS)
    return kept


MOST_THREADS = 1_000

Move = tuple["Continuation", bool, tuple[Mark, ...]]
"""The continuation after a symbol, whether the way to it is invalid, and the marks on that way."""
Source = tuple[int, tuple[Mark, ...]]
"""The index of the thread that another came from, and the marks between them."""
Sources = tuple[Source, ...]


class UnderflowError(Exception):
    """A thread may go on in what is on the stack."""


class Continuation:
    """All that a thread has still to match: a part, and what comes after that."""

    __slots__ = ("after", "calls", "depth", "moves", "part", "symbols")

    def __init__(
        self, part: Part, after: "Continuation | None", calls: int = 0, symbols: int = 0
    ) -> None:
        self.part, self.after = part, after
        self.depth: int = after.depth + 1 if after else 0
        self.calls = calls
        """How many stacked calls it has to end."""
        self.symbols = symbols
        """Those that it can read next, once `Stepper.values_of` has been asked."""
        self.moves: dict[int, tuple[int, tuple[Move, ...]]] = {}
        """For a symbol: all those that have the same moves, and the moves."""


class Threads(NamedTuple):
    continuations: tuple[Continuation, ...]
    are_invalid: bytes


class Step(NamedTuple):
    threads: Threads
    sources: Sources
    alike: int
    """The symbols that would have given the same step."""


class Stepper:
    """Takes threads over a symbol. Equal continuations are one object, which keeps its moves."""

    def __init__(
        self, partials: PartialDerivatives, end: int, most_threads: int = MOST_THREADS
    ) -> None:
        """`end` is a symbol that no input has. It is read after a whole match."""
        self._partials, self._end, self._most_threads = partials, end, most_threads
        self._continuations: dict[tuple[int, int], Continuation] = {}
        self._shared: dict[Any, Any] = {}
        """Equal moves and sources are one object too, which spares the garbage collector."""
        self.done = Continuation(Part(), None)
        self._last = Continuation(Part(reads=end), self.done)
        self.hole = Continuation(Part(), None, symbols=-1)
        """It stands for what is on the stack, which may read any symbol."""
        self.size = 0
        """The bytes that it remembers. A DFA adds those of its states."""

    @property
    def is_full(self) -> bool:
        return self.size > cache_size(self._partials.parts.limits)

    def start(self, key: str) -> Threads:
        return Threads((self._pushed([self._partials.parts.named(key)], self._last),), b"\0")

    def step(self, threads: Threads, symbol: int) -> Step:
        continuations, are_invalid, sources, alike, unlike = [], bytearray(), [], -1, 0
        was_invalid: dict[Continuation, bool] = {}
        for index, rest in enumerate(threads.continuations):
            if not (rest.symbols or self.symbols_of(rest)) & symbol:
                unlike |= rest.symbols
                continue
            same, moves = rest.moves.get(symbol) or self._moves(rest, symbol)
            alike &= same
            for after, is_invalid, marks in moves:
                is_invalid = is_invalid or bool(threads.are_invalid[index])
                if after not in was_invalid or (was_invalid[after] and not is_invalid):
                    was_invalid[after] = is_invalid
                    continuations.append(after)
                    are_invalid.append(is_invalid)
                    sources.append((index, marks))
        if len(continuations) > self._most_threads:
            raise GaveUpError(Reason.TOO_MANY_WAYS)
        self.size += STEP_BYTES + SOURCE_BYTES * len(continuations)
        shared = tuple(map(self._shared.setdefault, sources, sources))
        return Step(Threads(tuple(continuations), bytes(are_invalid)), shared, alike & ~unlike)

    def symbols_of(self, rest: Continuation) -> int:
        """Those that it can read next. It is lazy, as most threads fail soon."""
        if not rest.symbols and (after := rest.after):
            symbols = 0
            for each in self._partials.of(rest.part):
                symbols |= each.symbols or after.symbols or self.symbols_of(after)
            rest.symbols = symbols
        return rest.symbols

    def endings(self, threads: Threads) -> tuple[Source | None, Source | None]:
        """Of the threads that can end here, the first, and the first that is valid."""
        (_, are_invalid), sources, _ = self.step(threads, self._end)
        return sources[0] if sources else None, sources[-1] if 0 in are_invalid else None

    def shared_call(self, threads: Threads) -> Continuation | None:
        """The end of the outermost stacked call, if each thread is in that and in one more."""
        ends = set()
        for rest in threads.continuations:
            if rest.calls < 2:
                return None
            while rest.after and rest.after.calls:
                rest = rest.after
            ends.add(rest)
        return ends.pop() if len(ends) == 1 else None

    def rebased(self, threads: Threads, old: Continuation, new: Continuation) -> Threads:
        """With `new` where each thread ended in `old`."""

        def moved(rest: Continuation) -> Continuation:
            parts = []
            while rest is not old and rest.after:
                parts.append(rest.part)
                rest = rest.after
            return self._pushed(reversed(parts), new)

        return Threads(tuple(map(moved, threads.continuations)), threads.are_invalid)

    def _pushed(self, parts: Iterable[Part], rest: Continuation) -> Continuation:
        for part in parts:
            rest = self._continuations.get((id(part), id(rest))) or self._new_continuation(
                part, rest
            )
        return rest

    def _new_continuation(self, part: Part, after: Continuation) -> Continuation:
        self._partials.parts.check_depth(after.depth)
        self.size += CONTINUATION_BYTES
        rest = Continuation(part, after, after.calls + (part in self._partials.returns))
        return self._continuations.setdefault((id(part), id(after)), rest)

    def _moves(self, rest: Continuation, symbol: int) -> tuple[int, tuple[Move, ...]]:
        for known in tuple(rest.moves.values()):  # Another thread of Python's may add one.
            if known[0] & symbol and symbol.bit_count() == 1:
                return rest.moves.setdefault(symbol, known)
        moves: dict[tuple[Continuation, bool], Move] = {}
        alike, unlike, after = -1, 0, rest.after
        if not after:
            raise UnderflowError
        for symbols, marks, is_invalid, parts in self._partials.of(rest.part):
            if symbols & symbol:
                alike &= symbols
                onward = self._pushed(parts, after)
                moves.setdefault((onward, is_invalid), (onward, is_invalid, marks))
            elif symbols or not after.symbols & symbol:
                unlike |= symbols or after.symbols
            else:
                same, later = after.moves.get(symbol) or self._moves(after, symbol)
                alike &= same
                for onward, is_also_invalid, more in later:
                    is_either = is_invalid or is_also_invalid
                    moves.setdefault((onward, is_either), (onward, is_either, marks + more))
            if len(moves) > self._most_threads:
                raise GaveUpError(Reason.TOO_MANY_WAYS)
        self.size += MOVE_BYTES * (2 + len(moves))
        shared = tuple(map(self._shared.setdefault, moves.values(), moves.values()))
        return rest.moves.setdefault(symbol, (alike & ~unlike, shared))


def prefers_longest(rules: CoreRules, key: str) -> bool:
    """Whether a matcher that backtracks, as `re` does, always gives the longest match.

    Once a thread has matched, it drops all later ones. So none of those may be the first to match.
    """
    if repeats_empty(rules, options_too=False):  # `re` has a rule of its own for those.
        return False
    parts = Parts(rules, {}, Limits())
    stepper = Stepper(PartialDerivatives(parts, {}), end := parts.end)
    spans = [span for ranges in terminals_of(rules) for span in ranges]
    symbols = {parts.bit_of(symbol) for low, high in spans for symbol in (low, high + 1)}
    with suppress(GaveUpError):
        pending = [(stepper.start(key), 1)]  # Each with the number of threads that are not dropped.
        seen = set(pending)
        while pending and len(seen) < MOST_THREADS:
            threads, kept = pending.pop()
            for symbol in symbols:
                after, sources, _ = stepper.step(threads, symbol | end)
                continuations = list(after.continuations)
                live = sum(index < kept for index, _ in sources)
                if stepper.done in continuations:
                    if (winner := continuations.index(stepper.done)) >= live:
                        return False
                    live = winner
                    del continuations[winner]
                if (
                    state := (Threads(tuple(continuations), bytes(len(continuations))), live)
                ) not in seen:
                    seen.add(state)
                    pending.append(state)
        return not pending
    return False


_ENDINGS, _POPPED = "endings", "popped"
_BLOCK = 199
_FEW_THREADS = 60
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
_Log = list[Any]
"""The position and then the sources of each step, unless each thread only comes from itself.

With a tuple for each step, the garbage collector would take most of a long input's time.
"""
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
            for sources in (backwards := reversed(log)):
                pos = next(backwards)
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
            budget.check(EVENT_BYTES * (logged + len(log)) // 2)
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
                log.append(pos)
                log.append(step)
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
            dfa = self._passes[large] = OnePass(parts, brackets, _FEW_THREADS, self._stacked)
        return dfa
