"""The lazy DFA of an outline. It reads the kind of each stretch as one value."""

from functools import reduce
from operator import or_
from typing import NamedTuple

from abnf_lark.automata.dfa import Row
from abnf_lark.engine.derivation.marking import TOP
from abnf_lark.engine.one_pass.parts import INVALID, REPORTED, Parts
from abnf_lark.engine.one_pass.threads import Stepper, Threads
from abnf_lark.engine.one_pass.ways import Way, Ways
from abnf_lark.engine.stretches.items import ItemDfa, State, endings_of
from abnf_lark.engine.stretches.plan import Plan
from abnf_lark.limits import Limits
from abnf_lark.values.events import Mark


class Stretch(NamedTuple):
    """How a derivation reads one stretch."""

    marks: tuple[Mark, ...]
    """Those of the outline, before it."""
    item: str = ""
    is_wanted: bool = False
    may_have_defect: tuple[bool, bool] = (False, False)
    """By whether the input is valid."""


Origin = tuple[int, Stretch | None]
"""The index of the thread that another came from, and the stretch between, if that matters."""


class Context:
    """A state of the outline, with the state in which the items that can come next start."""

    __slots__ = ("crossings", "last", "start", "threads")

    def __init__(self, threads: Threads, start: State, last: tuple[bool, Origin] | None) -> None:
        self.threads, self.start, self.last = threads, start, last
        """`last` is for an input that ends here: whether it is valid, and the thread that wins."""
        self.crossings: dict[int, Crossing] = {}


class Crossing:
    """The step over a stretch of one kind."""

    __slots__ = ("kind", "origins", "row", "target")

    def __init__(self, kind: int, target: Context, origins: list[Origin]) -> None:
        self.kind, self.target, self.origins = kind, target, origins
        self.row: Row = target.start.row


class OutlineDfa:
    def __init__(self, plan: Plan, items: ItemDfa, limits: Limits) -> None:
        self._plan, self._items = plan, items
        ways = Ways(Parts(plan.outline.rules, plan.flags, limits), plan.outline.brackets)
        self._numbers: dict[Mark, int] = {}
        """The last mark of each step only says which item it read."""
        for number, key in enumerate(plan.keys):
            self._numbers[mark := Mark(True)] = number
            ways.known[ways.parts.named(key)] = [
                Way(endings_of(number, [0, REPORTED]), (mark,)),
                Way(endings_of(number), (mark,), is_invalid=True),
            ]
        self._end = endings_of(len(plan.keys), [0])
        self.stepper = Stepper(ways, self._end)
        self._contexts: dict[Threads, Context] = {}
        self.first = self._context(self.stepper.start(TOP))

    def crossing(self, context: Context, kind: int) -> Crossing:
        if kind not in context.crossings:
            threads, sources, _ = self.stepper.step(context.threads, kind)
            origins = [(index, self._stretch(marks, kind)) for index, marks in sources]
            context.crossings[kind] = Crossing(kind, self._context(threads), origins)
        return context.crossings[kind]

    def _stretch(self, marks: tuple[Mark, ...], kind: int) -> Stretch | None:
        item = self._plan.keys[number := self._numbers[marks[-1]]]
        has_defect = bool(kind & endings_of(number, [REPORTED, REPORTED | INVALID]))
        if not (marks[1:] or item in self._plan.wanted or has_defect):
            return None
        is_suspect = bool(kind & endings_of(number, [REPORTED]))
        return Stretch(marks[:-1], item, item in self._plan.wanted, (has_defect, is_suspect))

    def _context(self, threads: Threads) -> Context:
        if known := self._contexts.get(threads):
            return known
        first, valid = self.stepper.endings(threads)
        last = None
        if winner := valid or first:
            last = valid is not None, (winner[0], Stretch(winner[1]))
        due = reduce(or_, map(self.stepper.values_of, threads.rests), 0) & ~self._end
        return self._contexts.setdefault(threads, Context(threads, self._items.start(due), last))
