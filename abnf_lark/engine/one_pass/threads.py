"""A thread is one way to have read the input so far, and a DFA's state lists them by preference.

What a thread has still to match is its *continuation*. Its steps are *partial derivatives*
(Antimirov, 1996): after `a`, `*"a" "ab"` leaves `*"a" "ab"` or `"b"`, in that order. The rules are
unfolded one level at a time, so that a large grammar costs nothing in advance, as an NFA would.

Of two threads with one continuation, only the first can win, so the other is dropped. But it stays
if it is valid and the first is not, as strict mode may want it. A set of symbols is an `int`.
"""

import math
import sys
from bisect import bisect
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, assert_never

from abnf_lark.automata.dfa import Symbol
from abnf_lark.engine.bounds import Run, run_of
from abnf_lark.engine.derivation.walk import Brackets
from abnf_lark.engine.scanning import GaveUpError, Reason
from abnf_lark.limits import (
    CONTINUATION_BYTES,
    MOVE_BYTES,
    SOURCE_BYTES,
    STEP_BYTES,
    Limits,
    cache_size,
)
from abnf_lark.model.analysis import repeats_empty, terminals_of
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
from abnf_lark.model.rules import CoreRules
from abnf_lark.values.events import Mark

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
        return self.known.setdefault(
            part, self._marked(key, partials) if key else _distinct(partials)
        )

    def _joined(
        self, partials: list[PartialDerivative], rest: Part, depth: int
    ) -> Iterator[PartialDerivative]:
        for symbols, marks, is_invalid, parts in partials:
            if symbols:
                yield PartialDerivative(symbols, marks, is_invalid, (rest, *parts))
            elif marks or is_invalid:
                for each in self.of(rest, depth):
                    yield PartialDerivative(
                        each.symbols, marks + each.marks, is_invalid or each.is_invalid, each.parts
                    )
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
                continuations, live = (
                    list(after.continuations),
                    sum(index < kept for index, _ in sources),
                )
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
