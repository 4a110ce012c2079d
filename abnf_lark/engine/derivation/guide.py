"""A guide keeps the backward pass to the NFA states that a forward pass has reached.

Read backwards, a line of mail could be any of forty fields until its name comes, and the DFA has a
state for each mix of them. Read forwards it is one field. So the guided backward pass does not read
the values. It reads, for each position, the set of NFA states that are live there.
"""

from collections.abc import Container
from typing import Any

from abnf_lark.automata.closure import Closure
from abnf_lark.automata.dfa import Transition, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.edges import Read
from abnf_lark.automata.nfa import ANYTHING, Nfa
from abnf_lark.automata.recording import RecordingDfa
from abnf_lark.automata.returns import ReturnSet
from abnf_lark.engine.derivation.viability import ViabilityDfa
from abnf_lark.limits import Budget, Limits


class _Guide(RecordingDfa):
    """Reads forwards, and notes with each step the NFA states that are live."""

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        new.live = sum(1 << state for state in {item[0] for item in step.items})
        budget.hold(size)
        self.charge(new.live.bit_length() // 8, budget)


class _ByLiveStates(Direction):
    """Each NFA state is a class of its own, so a closure has only the states that are named."""

    def __init__(self, nfa: Nfa) -> None:
        super().__init__(nfa, backward=True)
        self.edges = [
            [Read(edge.target, ANYTHING) if type(edge) is Read else edge for edge in edges]
            for edges in self.edges
        ]

    def next_classes(self, ignored: Container[int] = ()) -> list[int]:
        return [*(1 << state for state in range(len(self.nfa.edges))), ANYTHING, ANYTHING]


class GuidedViabilityDfa(ViabilityDfa):
    def __init__(
        self, nfa: Nfa, limits: Limits, asked_about: Container[int], *, is_exact: bool
    ) -> None:
        super().__init__(_ByLiveStates(nfa), limits, asked_about, is_exact=is_exact)
        self._guide = _Guide(Direction(nfa), limits)

    def look_back(self, values: Values, budget: Budget) -> list[Transition] | None:
        forward = self._guide.to_the_end(values, budget)
        return forward and self.steps(reversed(forward), budget)[0]

    def bit_of(self, value: Any) -> int:
        forward: Transition = value
        return forward.live

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        new.live = step.bit
        super()._record(new, step, calls, size, budget)
