"""A `Direction` prepares an NFA for reading forwards, or backwards from the end of the input."""

from collections.abc import Container
from functools import reduce
from operator import or_

from abnf_lark.automata.edges import ITERATION_OUT, Call, Edge, Loop, Read, Skip
from abnf_lark.automata.nfa import ANYTHING, NO_MORE_INPUT, Nfa
from abnf_lark.model.analysis import recursive
from abnf_lark.model.graph import components, gathered, reachable


class Direction:
    def __init__(self, nfa: Nfa, *, backward: bool = False) -> None:
        self.nfa = nfa
        self.entries = [2 * number + backward for number in range(len(nfa.keys))]
        self.exits = frozenset(entry ^ 1 for entry in self.entries)
        self.recursive = frozenset(nfa.numbers[key] for key in recursive(nfa.rules))
        self.accept, self.underflow = len(nfa.edges), len(nfa.edges) + 1
        """Two more states: where the start rule returns to, and where a DFA's hole does."""
        self.edges = [*(nfa.mirrored if backward else nfa.edges), [], []]
        self.lookahead = self.next_classes()
        self.rank = self._rank()
        """Lower for a rule than for those that it can start with, and equal if they can too."""

    def is_tail(self, state: int) -> bool:
        """Whether a rule can do nothing but end from here."""
        while len(edges := self.edges[state]) == 1 and state not in self.exits:
            (edge,) = edges
            ends_iteration = edge == Loop(edge.target, ITERATION_OUT, None)
            if not isinstance(edge, Skip) and not ends_iteration:
                return False
            state = edge.target
        return state in self.exits and not edges

    def _reads_nothing(self, edge: Edge) -> bool:
        """Whether the edge can be taken without reading a value."""
        return self.nfa.nullable[edge.rule] if type(edge) is Call else type(edge) is not Read

    def next_classes(self, ignored: Container[int] = ()) -> list[int]:
        """For each state, the classes that can be read next, other than at `ignored` states.

        These are FIRST and FOLLOW again, but of states, and in either direction.
        """
        own = [0] * len(self.edges)
        onward: dict[int, list[int]] = {state: [] for state in range(len(self.edges))}
        calls = []
        for state, edges in enumerate(self.edges):
            for edge in edges:
                if type(edge) is Read and state not in ignored:
                    own[state] |= edge.classes
                elif type(edge) is Call:
                    calls.append((state, self.entries[edge.rule], edge.target))
                if self._reads_nothing(edge):
                    onward[state].append(edge.target)

        # First what each state can read before its rule ends, and then what follows the rule.
        inward = {state: list(targets) for state, targets in onward.items()}
        for state, entry, _ in calls:
            inward[state].append(entry)
        first = gathered(inward, own.__getitem__, _union)
        for _, entry, target in calls:
            onward[entry ^ 1].append(target)
        for state in (*self.exits, self.accept):
            first[state] |= NO_MORE_INPUT
        masks = gathered(onward, first.__getitem__, _union) | {self.underflow: ANYTHING}
        return [masks[state] for state in onward]

    def _rank(self) -> list[int]:
        def skips_from(state: int) -> list[int]:
            return [edge.target for edge in self.edges[state] if self._reads_nothing(edge)]

        def called_first(entry: int) -> list[int]:
            edges = (edge for state in reachable([entry], skips_from) for edge in self.edges[state])
            return [edge.rule for edge in edges if type(edge) is Call]

        first_calls = dict(enumerate(map(called_first, self.entries)))
        ranks = [0] * len(self.entries)
        for rank, group in enumerate(reversed(components(first_calls))):
            for number in group:
                ranks[number] = rank
        return ranks


def _union(masks: list[int]) -> int:
    return reduce(or_, masks)
