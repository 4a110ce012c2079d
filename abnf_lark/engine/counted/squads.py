"""While a scan's threads are few and all read the same value, their steps can be cached together.

A `Squad` is such a set of threads, less the sizes that they have read. It is a state of a DFA with
registers: most of its steps change no size, and then cost one lookup, as in any scanner.
"""

from contextlib import suppress
from typing import Any, NamedTuple

from abnf_lark import costs
from abnf_lark.automata.dfa import Dfa, DfaState, Value
from abnf_lark.engine.counted.tags import Tags
from abnf_lark.engine.counted.thread_scanner import stray_value
from abnf_lark.limits import Budget
from abnf_lark.model.expressions import Counted

SQUAD = "squad"
"""The key under which a row has its squad."""
_MOST_MEMBERS = 8


Sizes = tuple[tuple[str, ...], ...]
"""For each member of a squad, the digits of each size."""


class Member(NamedTuple):
    state: DfaState
    reading: frozenset[int]
    """The sizes that it is inside."""


class Origin(NamedTuple):
    """How a member comes by its sizes."""

    member: int
    extended: frozenset[int]
    """Those that get the value as a digit."""
    emptied: frozenset[int]


class SquadMove(NamedTuple):
    target: "Squad"
    origins: tuple[Origin, ...]
    outcomes: dict[Sizes, Sizes]
    """For some sizes before it, those after."""


class Jump(NamedTuple):
    """The counted field that a squad must go over, as it can do nothing else."""

    member: int
    field: Counted
    code: int
    slot: int | None
    step: SquadMove
    strays: tuple[Any, Any]
    """What finds a value that the field cannot hold, in `bytes` and in a `str`."""


class Squad:
    __slots__ = ("accepts", "is_over", "jump", "members", "row", "steps")

    def __init__(self, members: tuple[Member, ...]) -> None:
        self.members = members
        self.row: dict[Any, Any] = {SQUAD: self}
        """The steps that change no size, and in which no match ends."""
        self.steps: dict[Value, SquadMove] = {}
        self.jump: Jump | None = None
        self.accepts = False
        self.is_over = False
        """Whether no member can read on."""


class _OutOfStepError(Exception):
    """Only the threads themselves can go on from here."""


class Squads:
    """The squads of one DFA. A method gives `None` for what a squad cannot do."""

    def __init__(self, dfa: Dfa, tags: Tags) -> None:
        self._dfa, self._tags = dfa, tags
        self._cache: object = None
        self._known: dict[tuple[Member, ...], Squad] = {}
        self._first: SquadMove | None = None

    def first(self, budget: Budget) -> SquadMove | None:
        if self._cache is not self._dfa.cache:  # Squads are of use only with the DFA's states.
            self._cache, self._known, self._first = self._dfa.cache, {}, None
            start = Member(self._dfa.start(), frozenset())
            with suppress(_OutOfStepError):
                self._first = self._forked([(start, Origin(0, frozenset(), frozenset()))], budget)
        return self._first

    def learn(self, squad: Squad, value: Value, budget: Budget) -> SquadMove | None:
        if self._cache is not self._dfa.cache:
            return None
        try:
            bit, moved = self._dfa.bit_of(value), []
            for index, (state, reading) in enumerate(squad.members):
                if target := self._after(state, bit, budget):
                    moved.append((Member(target, reading), Origin(index, reading, frozenset())))
            step = self._forked(moved, budget)
        except _OutOfStepError:
            return None
        after, origins, _ = step
        changes = any(o.member != n or o.extended or o.emptied for n, o in enumerate(origins))
        is_quiet = len(origins) == len(squad.members) and not (after.jump or after.accepts)
        if is_quiet and not changes:
            squad.row[value] = after.row
        else:
            squad.steps[value] = step
        self._dfa.charge(costs.ENTRY_BYTES + costs.ITEM_BYTES * len(origins))
        return step

    def _after(self, state: DfaState, bit: int, budget: Budget) -> DfaState | None:
        transition, stack = self._dfa.step(state, None, bit, budget)
        if stack:
            raise _OutOfStepError
        return transition.target if transition.target.kernel else None

    def _forked(
        self, moved: list[tuple[Member, Origin]], budget: Budget, depth: int = 0
    ) -> SquadMove:
        """With all the members that the tags of sizes lead to."""
        bits = self._dfa.nfa.tag_bits
        for (state, reading), origin in moved:
            for slot, code in enumerate(self._tags.sizes.values()):
                if target := self._after(state, bits[code + (slot in reading)], budget):
                    emptied = origin.emptied if slot in reading else origin.emptied | {slot}
                    moved.append(
                        (Member(target, reading ^ {slot}), origin._replace(emptied=emptied))
                    )
            if len(moved) > _MOST_MEMBERS:
                raise _OutOfStepError
        if not moved or depth > _MOST_MEMBERS:
            raise _OutOfStepError
        members, origins = zip(*moved, strict=True)
        return SquadMove(
            self._known.get(members) or self._squad(members, budget, depth), origins, {}
        )

    def _squad(self, members: tuple[Member, ...], budget: Budget, depth: int) -> Squad:
        dfa, squad, slots = self._dfa, Squad(members), list(self._tags.sizes)
        squad.accepts = any(dfa.accepts(state, None, budget) for state, _ in members)
        squad.is_over = not any(dfa.can_read(state, None, budget) for state, _ in members)
        for index, (state, reading) in enumerate(members):
            for field, code in () if reading else self._tags.fields.items():
                if target := self._after(state, dfa.nfa.tag_bits[code], budget):
                    if squad.jump or squad.accepts or not squad.is_over:
                        raise _OutOfStepError
                    moved = [(Member(target, reading), Origin(index, frozenset(), frozenset()))]
                    slot = slots.index(field.size) if field.size in slots else None
                    step = self._forked(moved, budget, depth + 1)
                    strays = stray_value(field, False), stray_value(field, True)
                    squad.jump = Jump(index, field, code, slot, step, strays)
        dfa.charge(costs.STATE_BYTES)
        return self._known.setdefault(members, squad)
