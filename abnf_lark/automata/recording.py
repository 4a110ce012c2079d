"""A recording DFA keeps the step that it takes at each position, for a later pass to use."""

from collections.abc import Iterable
from typing import Any

from abnf_lark import costs
from abnf_lark.automata.dfa import Dfa, Stack, Transition, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import NO_MORE_INPUT
from abnf_lark.limits import Budget, Limits


class RecordingDfa(Dfa):
    def __init__(self, direction: Direction, limits: Limits, *, has_stack: bool = True) -> None:
        super().__init__(direction, limits, has_stack=has_stack, drops_tail_calls=False)

    def to_the_end(self, values: Values, budget: Budget) -> list[Transition] | None:
        """The step taken at each value and at the end, or `None` if the values do not match."""
        taken, stack = self.steps(values, budget)
        last = taken[-1].target if taken else self.cache.start
        taken.append(self.step(last, stack, NO_MORE_INPUT, budget)[0])
        return taken if taken[-1].accepts else None

    def steps(self, values: Iterable[Any], budget: Budget) -> tuple[list[Transition], Stack | None]:
        """The step taken at each value, up to the first that leads nowhere."""
        taken: list[Transition] = []
        first = self.cache.start
        known, stack = first.by_value, None
        for value in values:
            try:
                transition = known[value]
            except KeyError:
                budget.reach(len(taken))
                state = taken[-1].target if taken else first
                transition, after = self.step(state, stack, self.bit_of(value), budget)
                if not transition.target.kernel:
                    return [*taken, transition], after
                if after is stack:
                    known[value] = transition
                    self.charge(costs.ENTRY_BYTES, budget)
                stack = after
            taken.append(transition)
            known = transition.onward
        return taken, stack

    def charge(self, size: int, budget: Budget | None = None) -> None:
        """A parse holds on to its transitions, even if the cache lets them go."""
        super().charge(size)
        if budget:
            budget.hold(size)
