"""Graph algorithms. None recurses, because chains of rules can be long."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

K = TypeVar("K", bound=Hashable)


def reachable(roots: Iterable[K], successors: Callable[[K], Iterable[K]]) -> list[K]:
    """The roots and all that they lead to, nearest first."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for node in found:
        for successor in successors(node):
            if successor not in seen:
                seen.add(successor)
                found.append(successor)
    return found


def inverted(graph: Mapping[K, Iterable[K]]) -> dict[K, list[K]]:
    sources: dict[K, list[K]] = {node: [] for node in graph}
    for node, successors in graph.items():
        for successor in successors:
            sources[successor].append(node)
    return sources


def components(graph: Mapping[K, Iterable[K]]) -> list[list[K]]:
    """The strongly connected components, each after those that it leads to (Kosaraju)."""
    sources = inverted(graph)
    finished: list[K] = []
    seen: set[K] = set()
    for root in graph:
        if root in seen:
            continue
        seen.add(root)
        path: list[tuple[K, Iterator[K]]] = [(root, iter(sources[root]))]
        while path:
            for source in path[-1][1]:
                if source not in seen:
                    seen.add(source)
                    path.append((source, iter(sources[source])))
                    break
            else:
                finished.append(path.pop()[0])

    groups: list[list[K]] = []
    for root in reversed(finished):
        if root in seen:
            groups.append(reachable([root], lambda node: filter(seen.__contains__, graph[node])))
            seen.difference_update(groups[-1])
    return groups


def cycles(graph: Mapping[K, Iterable[K]]) -> list[list[K]]:
    """The components in which a node leads back to itself."""
    return [group for group in components(graph) if len(group) > 1 or group[0] in graph[group[0]]]


def longest_chain(graph: Mapping[K, Iterable[K]]) -> int:
    """The most components that one path goes through."""
    lengths: dict[K, int] = {}
    for group in components(graph):
        below = (lengths.get(successor, 0) for node in group for successor in graph[node])
        lengths |= dict.fromkeys(group, 1 + max(below, default=0))
    return max(lengths.values(), default=0)


def cycle_breakers(graph: Mapping[K, Iterable[K]], root: K) -> set[K]:
    """Nodes that every cycle reached from `root` has one of: those that an edge leads back to."""
    order = {node: index for index, node in enumerate(reachable([root], graph.__getitem__))}
    homes = {node: home for home, group in enumerate(components(graph)) for node in group}
    return {
        successor
        for node in order
        for successor in graph[node]
        if homes[successor] == homes[node] and order[successor] <= order[node]
    }
