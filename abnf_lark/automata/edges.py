"""These are the four kinds of edge in an NFA. Each leads to the state `target`."""

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias, assert_never

from abnf_lark.automata.counters import Counts, Iteration


@dataclass(slots=True)
class Skip:
    """Reads nothing."""

    target: int


@dataclass(slots=True)
class Read:
    """Reads one value. `classes` has a bit for each class of values that it takes."""

    target: int
    classes: int = 0


@dataclass(slots=True)
class Call:
    """Matches the rule with this number."""

    target: int
    rule: int


class Crossing(Enum):
    LOOP_IN = "loop in"
    LOOP_OUT = "loop out"
    ITERATION_IN = "iteration in"
    ITERATION_OUT = "iteration out"


# A member is slow to look up on its class.
LOOP_IN, LOOP_OUT, ITERATION_IN, ITERATION_OUT = Crossing
_OPPOSITES = dict(zip(Crossing, (LOOP_OUT, LOOP_IN, ITERATION_OUT, ITERATION_IN), strict=True))


@dataclass(slots=True)
class Loop:
    """Enters or leaves a loop or an iteration. `iteration` is `None` unless the loop counts."""

    target: int
    crossing: Crossing
    iteration: Iteration | None

    @property
    def adds_to_count(self) -> bool:
        return self.crossing is ITERATION_OUT and self.iteration is not None

    def recount(self, counts: Counts) -> Counts | None:
        """The counts after this edge, or `None` if they bar it."""
        if self.iteration is None:
            return counts
        loop, weight = self.iteration
        if self.crossing is LOOP_IN:
            return (*counts, 0)
        if self.crossing is ITERATION_OUT:
            return (*counts[:-1], loop.after_iteration(counts[-1], weight))
        if self.crossing is ITERATION_IN:
            return counts if loop.may_begin(counts[-1], weight) else None
        return counts[:-1] if loop.may_leave(counts[-1]) else None


Edge: TypeAlias = Skip | Read | Call | Loop


def turned(edge: Edge, source: int) -> Edge:
    """The edge as it is met when reading from right to left."""
    match edge:
        case Skip():
            return Skip(source)
        case Read():
            return Read(source, edge.classes)
        case Call():
            return Call(source, edge.rule)
        case Loop():
            return Loop(source, _OPPOSITES[edge.crossing], edge.iteration)
    assert_never(edge)
