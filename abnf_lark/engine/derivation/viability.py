"""The backward pass tells the walk which paths can still match the rest of the input.

A DFA reads the input from its end. At each position it records the NFA states from which the rest
matches, each with its callers. The walk then checks those callers against its own stack.
"""

from collections.abc import Container, Iterator

from abnf_lark import costs
from abnf_lark.automata.closure import Closure
from abnf_lark.automata.counters import Counts, join
from abnf_lark.automata.dfa import Dfa, Transition, Values
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.recording import RecordingDfa
from abnf_lark.automata.returns import ReturnSet, settled
from abnf_lark.engine.derivation.walk import Frame
from abnf_lark.limits import Budget, Limits

OUTERMOST, DETACHED = -1, -2
"""The sites of frames with no parent: the start rule's, and one whose callers are not known."""


class SharedFrame(Frame):
    """A frame that is one object for equal stacks of calls, so that steps from it recur."""

    __slots__ = ("callees", "depth", "fits")

    def __init__(self, parent: "SharedFrame | None", site: int, counts: Counts) -> None:
        super().__init__(parent, site, counts)
        self.depth: int = parent.depth + 1 if parent else 0
        self.callees: dict[tuple[int, Counts], SharedFrame] = {}
        self.fits: dict[ReturnSet, bool] = {}


class ViabilityDfa(RecordingDfa):
    """The backward DFA. Each transition keeps the items that the walk will ask about."""

    def __init__(
        self, backward: Direction, limits: Limits, asked_about: Container[int], *, is_exact: bool
    ) -> None:
        super().__init__(backward, limits, has_stack=not is_exact)
        self._asked_about = asked_about

    def look_back(self, values: Values, budget: Budget) -> list[Transition] | None:
        """The step at each position, the last first, or `None` if the values do not match."""
        return self.to_the_end(values[::-1], budget)

    def _record(
        self, new: Transition, step: Closure, calls: dict[int, ReturnSet], size: int, budget: Budget
    ) -> None:
        recorded = settled((item for item in step.items if item[0] in self._asked_about), calls)
        for nfa_state, counts, caller in recorded:
            depth = caller.depth if caller.is_level and not self.has_stack else None
            new.branches.setdefault((nfa_state, depth), []).append((counts, caller))
        budget.hold(size)
        self.charge(2 * costs.ITEM_BYTES * len(recorded), budget)


class SuffixState:
    """The backward DFA at one position: the branches from which the rest of the input matches.

    It never denies a path that can finish. It may allow one that cannot, but only where the frames
    are detached or the DFA has a hole.
    """

    def __init__(self, dfa: Dfa, transition: Transition, budget: Budget) -> None:
        self._kernel, self._live = transition.source.kernel, transition.live
        self._dfa = dfa
        self._loops = dfa.nfa.loops
        self._branches = transition.branches
        self._budget = budget

    def can_read(self, nfa_state: int) -> bool:
        return bool(self._live >> nfa_state & 1) and any(
            at == nfa_state for at, _, _ in self._kernel
        )

    def calls(self, frame: SharedFrame, site: int, counts: Counts) -> list[SharedFrame]:
        if (site, counts) not in frame.callees:
            self._dfa.charge(costs.FRAME_BYTES, self._budget)
            frame.callees.setdefault((site, counts), SharedFrame(frame, site, counts))
        return [frame.callees[site, counts]]

    def can_finish(self, nfa_state: int, counts: Counts, frame: SharedFrame) -> bool:
        level = self._branches.get((nfa_state, frame.depth), [])
        for behind, returns in level + self._branches.get((nfa_state, None), []):
            counts_fit = not counts or join(self._loops[nfa_state], counts, behind)
            if counts_fit and self._fits(frame, returns):
                return True
        return False

    def _fits(self, frame: SharedFrame, returns: ReturnSet) -> bool:
        """Whether this stack of calls may be one of those that the return set stands for."""
        pending = [(frame, returns)]
        while returns not in frame.fits:
            inner, candidate = pending[-1]
            self._budget.spend(1 + len(candidate.returns) // 4)
            outer = inner.parent
            if candidate is self._dfa.hole or inner.site == DETACHED:
                verdict = True
            elif outer is None:
                verdict = candidate is self._dfa.outermost
            else:
                callers = self._callers(inner, candidate)
                caller = next((c for c in callers if outer.fits.get(c, True)), None)
                if caller is not None and caller not in outer.fits:
                    pending.append((outer, caller))
                    continue
                verdict = caller is not None
            inner.fits[candidate] = verdict
            self._dfa.charge(costs.ENTRY_BYTES, self._budget)
            pending.pop()
        return frame.fits[returns]

    def _callers(self, frame: SharedFrame, returns: ReturnSet) -> Iterator[ReturnSet]:
        for site, behind, caller in returns.returns:
            if site == frame.site and join(self._loops[site], frame.counts, behind):
                yield caller
