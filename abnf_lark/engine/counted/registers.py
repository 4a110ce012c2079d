"""While a scan's threads are few and all read the same symbol, their steps can be cached together.

A `RegisterState` is such a set of threads, less the sizes that they have read, as in a tagged DFA
(Laurikari, 2000). In `Content-Length: 12`, only the two digits change a size. Any other step costs
one lookup. Where the threads fall out of step, the scanner hands over to a `ThreadScanner`.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import length_hint
from typing import Any, NamedTuple

from abnf_lark.automata.dfa import Dfa, DfaState, Symbol, Symbols
from abnf_lark.automata.scanner import Expected
from abnf_lark.engine.counted.threads import (
    NO_JUMPS,
    Jumps,
    Tags,
    Thread,
    ThreadScanner,
    stray_symbol,
    with_digit,
)
from abnf_lark.limits import ENTRY_BYTES, ITEM_BYTES, STATE_BYTES, Budget
from abnf_lark.model.expressions import Counted
from abnf_lark.text.display import Content

_MOST_MEMBERS = 8
_ROW_CODES = 256
"""A row is a list for these first codes, as that is twice as quick to read as a dict."""

Sizes = tuple[tuple[str, ...], ...]
"""For each member of a register state, the digits of each size."""


class Member(NamedTuple):
    dfa_state: DfaState
    reading: frozenset[int]
    """The sizes that it is inside."""


class Origin(NamedTuple):
    """How a member comes by its sizes."""

    member: int
    extended: frozenset[int]
    """Those that get the symbol as a digit."""
    emptied: frozenset[int]


class RegisterMove(NamedTuple):
    target: "RegisterState"
    origins: tuple[Origin, ...]
    outcomes: dict[Sizes, Sizes]
    """For some sizes before it, those after."""


class Jump(NamedTuple):
    """The run that a register state must go over, as it can do nothing else."""

    member: int
    run: Counted
    code: int
    slot: int | None
    step: RegisterMove
    strays: tuple[Any, Any]
    """What finds a symbol that the run cannot hold, in `bytes` and in a `str`."""


class RegisterState:
    __slots__ = ("accepts", "is_over", "jump", "members", "row", "steps")

    def __init__(self, members: tuple[Member, ...]) -> None:
        self.members = members
        self.row: list[Any] = [self] * (_ROW_CODES + 1)
        """By code, the next row if no size changes and no match ends; else, and last, the state."""
        self.steps: dict[Symbol, RegisterMove] = {}
        self.jump: Jump | None = None
        self.accepts = False
        self.is_over = False
        """Whether no member can read on."""


class _OutOfStepError(Exception):
    """Only the threads themselves can go on from here."""


class RegisterDfa:
    """The register states of one DFA. A method gives `None` for what a register state cannot do."""

    def __init__(self, dfa: Dfa, tags: Tags) -> None:
        self.dfa, self.tags = dfa, tags
        self.no_sizes = ("",) * len(tags.sizes)
        self._cache: object = None
        self._known: dict[tuple[Member, ...], RegisterState] = {}
        self._first: RegisterMove | None = None

    def first(self, budget: Budget) -> RegisterMove | None:
        if (
            self._cache is not self.dfa.cache
        ):  # Register states are of use only with the DFA's states.
            self._cache, self._known, self._first = self.dfa.cache, {}, None
            start = Member(self.dfa.start(), frozenset())
            with suppress(_OutOfStepError):
                self._first = self._forked([(start, Origin(0, frozenset(), frozenset()))], budget)
        return self._first

    def learn(self, state: RegisterState, symbol: Symbol, budget: Budget) -> RegisterMove | None:
        if self._cache is not self.dfa.cache:
            return None
        try:
            bit, moved = self.dfa.bit_of(symbol), []
            for index, (dfa_state, reading) in enumerate(state.members):
                if target := self._after(dfa_state, bit, budget):
                    moved.append((Member(target, reading), Origin(index, reading, frozenset())))
            step = self._forked(moved, budget)
        except _OutOfStepError:
            return None
        after, origins, _ = step
        changes = any(o.member != n or o.extended or o.emptied for n, o in enumerate(origins))
        is_quiet = len(origins) == len(state.members) and not (after.jump or after.accepts)
        code = ord(symbol) if isinstance(symbol, str) else symbol
        if is_quiet and not changes and code < _ROW_CODES:
            state.row[code] = after.row
        else:
            state.steps[symbol] = step
        self.dfa.charge(ENTRY_BYTES + ITEM_BYTES * len(origins))
        return step

    def _after(self, dfa_state: DfaState, bit: int, budget: Budget) -> DfaState | None:
        transition, stack = self.dfa.step(dfa_state, None, bit, budget)
        if stack:
            raise _OutOfStepError
        return transition.target if transition.target.kernel else None

    def _forked(
        self, moved: list[tuple[Member, Origin]], budget: Budget, depth: int = 0
    ) -> RegisterMove:
        """With all the members that the tags of sizes lead to."""
        bits = self.dfa.nfa.tag_bits
        for (dfa_state, reading), origin in moved:
            for slot, code in enumerate(self.tags.sizes.values()):
                if target := self._after(dfa_state, bits[code + (slot in reading)], budget):
                    emptied = origin.emptied if slot in reading else origin.emptied | {slot}
                    member = Member(target, reading ^ {slot})
                    moved.append((member, origin._replace(emptied=emptied)))
            if len(moved) > _MOST_MEMBERS:
                raise _OutOfStepError
        if not moved or depth > _MOST_MEMBERS:
            raise _OutOfStepError
        members, origins = zip(*moved, strict=True)
        after = self._known.get(members) or self._state(members, budget, depth)
        return RegisterMove(after, origins, {})

    def _state(self, members: tuple[Member, ...], budget: Budget, depth: int) -> RegisterState:
        dfa, state, slots = self.dfa, RegisterState(members), list(self.tags.sizes)
        state.accepts = any(dfa.accepts(dfa_state, None, budget) for dfa_state, _ in members)
        state.is_over = not any(dfa.can_read(dfa_state, None, budget) for dfa_state, _ in members)
        for index, (dfa_state, reading) in enumerate(members):
            for run, code in () if reading else self.tags.runs.items():
                if target := self._after(dfa_state, dfa.nfa.tag_bits[code], budget):
                    if state.jump or state.accepts or not state.is_over:
                        raise _OutOfStepError
                    moved = [(Member(target, reading), Origin(index, frozenset(), frozenset()))]
                    slot = slots.index(run.size) if run.size in slots else None
                    step = self._forked(moved, budget, depth + 1)
                    strays = stray_symbol(run, False), stray_symbol(run, True)
                    state.jump = Jump(index, run, code, slot, step, strays)
        dfa.charge(STATE_BYTES + sys.getsizeof(state.row))
        return self._known.setdefault(members, state)


_MOST_OUTCOMES = 32


class RegisterScanner:
    """A `Scan` that reads with a register state, whose members have all gone over the same runs."""

    __slots__ = (
        "_end", "_jumps", "_register_dfa", "_run_end", "_sizes", "_state", "_threads", "budget",
        "is_stuck", "pos",
    )  # fmt: skip

    def __init__(
        self, register_dfa: RegisterDfa, first: RegisterMove, budget: Budget, pos: int
    ) -> None:
        self._register_dfa, self.budget = register_dfa, budget
        self.pos, self.is_stuck = pos, False
        self._state = first.target
        self._sizes: Sizes = (register_dfa.no_sizes,) * len(first.origins)
        self._jumps = NO_JUMPS
        self._run_end = 0
        """Where the run ends that the register state is inside; else 0."""
        self._end: int | None = None
        self._threads: ThreadScanner | None = None

    def feed(self, symbols: Symbols) -> bool:
        first = self.pos
        if not self._threads and not self._read(symbols) and not self.is_stuck:
            self._threads = self._as_threads()
        if threads := self._threads:
            threads.feed(symbols[self.pos - first :])
            self.pos, self.is_stuck = threads.pos, threads.is_stuck
        return not self.is_stuck

    def _read(self, symbols: Any) -> bool:
        """Whether the register state could read them all. Each round of the loop takes one step."""
        first, last = self.pos, self.pos + len(symbols)
        rest, step = iter(symbols), None
        while not self.is_stuck:
            if jump := self._state.jump:
                if not self._over_run(jump, symbols, first):
                    return False
                step, symbol = None if self._run_end else jump.step, 0
            elif self.pos == last:
                step = None
            else:
                # Steps that change sizes come in runs, and this spares each of them an exception.
                if not (step := self._state.steps.get(symbol := symbols[self.pos - first])):
                    rest.__setstate__(self.pos - first)
                    self._through_rows(rest, last, type(symbols) is str)
                    if self.pos == last:
                        return True
                    symbol = symbols[self.pos - first]
                    if not (step := self._state.steps.get(symbol) or self._learnt(symbol)):
                        return False
                self.pos += 1
            if not step:  # The symbols have run out.
                return True
            self._state = state = step.target
            self._sizes = step.outcomes.get(self._sizes) or _outcome(step, self._sizes, symbol)
            if state.accepts and not state.is_over:  # Threads keep the ends of many matches.
                return False
            if state.accepts:
                self._end, self.is_stuck = self.pos, self.pos < last
        return False

    def _through_rows(self, rest: Iterator[Any], last: int, is_text: bool) -> None:
        """Take the steps that change no size."""
        row: Any = self._state.row
        unread = 0
        try:
            for code in map(ord, rest) if is_text else rest:
                row = row[code]
        except (IndexError, TypeError):  # The code is past the row, or the last one gave a state.
            unread = length_hint(rest) + 1
        if type(row) is list:
            self._state, self.pos = row[-1], last - unread
        else:  # The code that gave this state has no step in the row, so it is unread too.
            self._state, self.pos = row, last - unread - 1

    def _over_run(self, jump: Jump, symbols: Content, first: int) -> bool:
        """Go over as much of a run as the symbols have. False if it cannot hold them."""
        if not self._run_end:
            digits = "" if jump.slot is None else self._sizes[jump.member][jump.slot]
            self._run_end = self.pos
            if digits:
                self._run_end += int(digits, jump.run.base)
                self._jumps = Jumps(self._jumps, jump.code, self.pos, self._run_end)
        end = min(self._run_end, first + len(symbols))
        stray = jump.strays[type(symbols) is str]
        if stray and stray.search(symbols, self.pos - first, end - first):
            return False
        self.pos = end
        if end == self._run_end:
            self._run_end = 0
        return True

    def _learnt(self, symbol: Symbol) -> RegisterMove | None:
        self.is_stuck = self._state.is_over
        self.budget.reach(self.pos)
        return None if self.is_stuck else self._register_dfa.learn(self._state, symbol, self.budget)

    def _as_threads(self) -> ThreadScanner:
        if self._threads:
            return self._threads
        members = zip(self._state.members, self._sizes, strict=True)
        threads = [Thread(state, None, sizes, reading) for (state, reading), sizes in members]
        if (jump := self._state.jump) and self._run_end:
            state, reading = jump.step.target.members[0]
            sizes = self._sizes[jump.member]
            threads = [Thread(state, None, sizes, reading, jump.run, self._run_end)]
        jumps = dict.fromkeys(threads, self._jumps)
        dfa, tags = self._register_dfa.dfa, self._register_dfa.tags
        return ThreadScanner(dfa, tags, self.budget, self.pos, jumps, None)

    def jumps(self) -> Jumps | None:
        if self._threads or self._state.jump:
            return self._as_threads().jumps()
        return self._jumps if self._state.accepts else None

    def accepts(self) -> bool:
        return self.jumps() is not None

    def has_matched(self) -> bool:
        return not self.is_stuck and self.accepts()

    def can_go_on(self) -> bool:
        if self._threads or self._state.jump:
            return self._as_threads().can_go_on()
        return not self.is_stuck and not self._state.is_over

    def expected(self) -> list[Expected]:
        return self._as_threads().expected()

    def fork(self) -> ThreadScanner:
        other = self._as_threads().fork()
        other.is_stuck = self.is_stuck
        return other

    def longest(self, allows: Callable[[int], bool] | None = None) -> int | None:
        if self._threads and (end := self._threads.longest(allows)) is not None:
            return end
        return self._end if self._end is None or not allows or allows(self._end) else None

    def checkpoint(self) -> tuple[int, DfaState] | None:
        return None


def _outcome(step: RegisterMove, sizes: Sizes, symbol: Symbol) -> Sizes:
    after = tuple([_changed(sizes, origin, symbol) for origin in step.origins])
    if len(step.outcomes) < _MOST_OUTCOMES:
        step.outcomes[sizes] = after
    return after


def _changed(sizes: Sizes, origin: Origin, symbol: Symbol) -> tuple[str, ...]:
    digits = sizes[origin.member]
    digits = with_digit(digits, origin.extended, symbol) if origin.extended else digits
    return tuple(["" if slot in origin.emptied else text for slot, text in enumerate(digits)])
