"""Viability from the backward pass: which of its items fit the walk's stack of calls."""

from collections.abc import Iterator

from abnf_lark import costs
from abnf_lark.automaton.counters import Counts, join
from abnf_lark.automaton.dfa import Dfa, Transition
from abnf_lark.automaton.returns import ReturnSet
from abnf_lark.derivation.walk import Frame
from abnf_lark.limits import Budget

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


class SuffixState:
    """The backward DFA at one position: the branches from which the rest of the input matches.

    It never denies a way that can finish. It may allow one that cannot, but only where the frames
    are detached or the DFA has a hole.
    """

    def __init__(self, dfa: Dfa, transition: Transition, budget: Budget) -> None:
        self._kernel = transition.source.kernel
        self._dfa = dfa
        self._rounds = dfa.network.rounds
        self._branches = transition.branches
        self._budget = budget

    def can_read(self, point: int) -> bool:
        return any(item[0] == point for item in self._kernel)

    def calls(self, frame: SharedFrame, site: int, counts: Counts) -> list[SharedFrame]:
        if (site, counts) not in frame.callees:
            self._dfa.charge(costs.FRAME_BYTES, self._budget)
            frame.callees.setdefault((site, counts), SharedFrame(frame, site, counts))
        return [frame.callees[site, counts]]

    def can_finish(self, point: int, counts: Counts, frame: SharedFrame) -> bool:
        level = self._branches.get((point, frame.depth), [])
        for behind, returns in level + self._branches.get((point, None), []):
            if (not counts or join(self._rounds[point], counts, behind)) and self._fits(
                frame, returns
            ):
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
            if site == frame.site and (
                not behind or join(self._rounds[site], frame.counts, behind)
            ):
                yield caller
