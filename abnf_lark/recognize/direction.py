"""A network prepared for reading one way: forwards, or from the end of the input."""

from abnf_lark.model.graph import components, reachable
from abnf_lark.recognize.network import CALL, END, NO_MORE_INPUT, READ, SKIP, Edge, Network


class Direction:
    def __init__(self, network: Network, *, backward: bool) -> None:
        self.network = network
        count = len(network.keys)
        self.entries = [2 * number + backward for number in range(count)]
        self.exits = frozenset(entry ^ 1 for entry in self.entries)
        self.accept = len(network.edges)
        """One more point, where the start rule returns to."""
        self.edges = [*(network.mirrored if backward else network.edges), []]
        self.lookahead = self._lookahead()
        """For each point, the classes that can come next."""
        self.rank = self._rank()
        """Lower for a rule than for those that it can start with, and equal if they can too."""

    def is_tail(self, point: int) -> bool:
        """Whether a rule can do nothing but end from here."""
        while len(edges := self.edges[point]) == 1 and point not in self.exits:
            if edges[0].kind not in (SKIP, END) or edges[0].detail:
                return False
            point = edges[0].target
        return point in self.exits and not edges

    def _passes(self, edge: Edge) -> bool:
        """Whether the edge can be taken without reading."""
        return self.network.nullable[edge.detail] if edge.kind == CALL else edge.kind != READ

    def _lookahead(self) -> list[int]:
        masks = [0] * len(self.edges)
        passing: list[list[int]] = [[] for _ in self.edges]
        calls = []
        for point, edges in enumerate(self.edges):
            for edge in edges:
                if edge.kind == READ:
                    masks[point] |= edge.detail
                elif edge.kind == CALL:
                    calls.append((point, self.entries[edge.detail], edge.target))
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
        return masks

    def _rank(self) -> list[int]:
        def passed_to(point: int) -> list[int]:
            return [edge.target for edge in self.edges[point] if self._passes(edge)]

        first_calls = {
            number: [
                edge.detail
                for point in reachable([entry], passed_to)
                for edge in self.edges[point]
                if edge.kind == CALL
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
