"""A network prepared for reading one way: forwards, or from the end of the input."""

from collections.abc import Container

from abnf_lark.automaton.edges import ROUND_OUT, Call, Edge, Loop, Read, Skip
from abnf_lark.automaton.network import ANYTHING, NO_MORE_INPUT, Network
from abnf_lark.model.analysis import recursive
from abnf_lark.model.graph import components, reachable


class Direction:
    def __init__(self, network: Network, *, backward: bool) -> None:
        self.network = network
        self.entries = [2 * number + backward for number in range(len(network.keys))]
        self.exits = frozenset(entry ^ 1 for entry in self.entries)
        self.recursive = frozenset(network.numbers[key] for key in recursive(network.rules))
        self.accept, self.underflow = len(network.edges), len(network.edges) + 1
        """Two more points: where the start rule returns to, and where a DFA's hole does."""
        self.edges = [*(network.mirrored if backward else network.edges), [], []]
        self.lookahead = self.next_classes()
        self.rank = self._rank()
        """Lower for a rule than for those that it can start with, and equal if they can too."""

    def is_tail(self, point: int) -> bool:
        """Whether a rule can do nothing but end from here."""
        while len(edges := self.edges[point]) == 1 and point not in self.exits:
            (edge,) = edges
            ends_round = isinstance(edge, Loop) and edge.crossing is ROUND_OUT and not edge.round
            if not isinstance(edge, Skip) and not ends_round:
                return False
            point = edge.target
        return point in self.exits and not edges

    def _passes(self, edge: Edge) -> bool:
        """Whether the edge can be taken without reading."""
        return self.network.nullable[edge.rule] if type(edge) is Call else type(edge) is not Read

    def next_classes(self, ignored: Container[int] = ()) -> list[int]:
        """For each point, the classes that can be read next, other than at `ignored` points."""
        masks = [0] * len(self.edges)
        passing: list[list[int]] = [[] for _ in self.edges]
        calls = []
        for point, edges in enumerate(self.edges):
            for edge in edges:
                if type(edge) is Read:
                    masks[point] |= 0 if point in ignored else edge.classes
                elif type(edge) is Call:
                    calls.append((point, self.entries[edge.rule], edge.target))
                if self._passes(edge):
                    passing[edge.target].append(point)

        # First what each point can read before its rule ends, and then what follows the rule.
        starting = [list(points) for points in passing]
        for point, entry, _ in calls:
            starting[entry].append(point)
        _spread(masks, starting)
        for _, entry, target in calls:
            passing[target].append(entry ^ 1)
        for point in (*self.exits, self.accept):
            masks[point] |= NO_MORE_INPUT
        _spread(masks, passing)
        masks[self.underflow] = ANYTHING
        return masks

    def _rank(self) -> list[int]:
        def passed_to(point: int) -> list[int]:
            return [edge.target for edge in self.edges[point] if self._passes(edge)]

        first_calls = {
            number: [
                edge.rule
                for point in reachable([entry], passed_to)
                for edge in self.edges[point]
                if type(edge) is Call
            ]
            for number, entry in enumerate(self.entries)
        }
        ranks = [0] * len(self.entries)
        for rank, group in enumerate(reversed(components(first_calls))):
            for number in group:
                ranks[number] = rank
        return ranks


def _spread(masks: list[int], receivers: list[list[int]]) -> None:
    """Give each point's bits to its receivers, and to theirs."""
    for group in reversed(components(dict(enumerate(receivers)))):
        mask = 0
        for point in group:
            mask |= masks[point]
        for point in group:
            masks[point] = mask
            for receiver in receivers[point]:
                masks[receiver] |= mask
