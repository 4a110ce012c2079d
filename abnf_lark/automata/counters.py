"""A loop with bounds carries a counter, so `*65535` costs as little to build as `*`."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

Counts = tuple[int, ...]
"""One count for each counting loop around a state, outermost first."""


@dataclass(frozen=True, slots=True)
class RepeatCounter:
    """Counts the finished iterations of an `n*m` repetition."""

    min: int
    max: int | None
    enough: int
    """The minimum as far as the language goes: 0 if iterations can be empty."""

    def may_begin(self, count: int, weight: int) -> bool:
        return self.max is None or count < self.max

    def after_iteration(self, count: int, weight: int) -> int:
        return count if self.max is None and count >= self.min else count + 1

    def may_leave(self, count: int) -> bool:
        return count >= self.enough

    def owes_iteration(self, count: int) -> bool:
        return count < self.min

    def fewer_is_better(self, count: int) -> bool:
        return count >= self.enough

    def joins(self, before: int, after: int, weight: int) -> bool:
        total = before + weight + after
        return total >= self.enough and (self.max is None or total <= self.max)


@dataclass(frozen=True, slots=True)
class PermutationCounter:
    """Ticks off the members of a permutation: the count is a set of bits."""

    required: int

    def may_begin(self, count: int, weight: int) -> bool:
        return not count & weight

    def after_iteration(self, count: int, weight: int) -> int:
        return count | weight

    def may_leave(self, count: int) -> bool:
        return count & self.required == self.required

    def owes_iteration(self, count: int) -> bool:
        return False

    def fewer_is_better(self, count: int) -> bool:
        return False

    def joins(self, before: int, after: int, weight: int) -> bool:
        total = before | weight | after
        return total == before + weight + after and self.may_leave(total)


AnyCounter = RepeatCounter | PermutationCounter


class Iteration(NamedTuple):
    """Where in a loop a state is. `weight` is what its iteration adds; 0 between them."""

    loop: AnyCounter
    weight: int


def join(iterations: Sequence[Iteration], before: Counts, after: Counts) -> bool:
    """Whether the counts from the left and from the right of a state make valid loops."""
    sides = zip(iterations, before, after, strict=True)
    return all(loop.joins(left, right, weight) for (loop, weight), left, right in sides)


class DominanceFilter:
    """Spots counts that can do nothing that smaller ones at the same place cannot."""

    def __init__(self) -> None:
        self._best: dict[Hashable, list[Counts]] = {}

    def admits(self, place: Hashable, iterations: Sequence[Iteration], counts: Counts) -> bool:
        counted = zip(iterations, counts, strict=True)
        pinned = tuple(-1 if loop.fewer_is_better(n) else n for (loop, _), n in counted)
        rivals = self._best.setdefault((place, pinned), [])
        if any(all(map(int.__le__, rival, counts)) for rival in rivals):
            return False
        rivals.append(counts)
        return True
