"""Graph algorithms. None recurses, because chains of rules can be long."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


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


def spread_back(graph: Mapping[K, Iterable[K]], marks: Mapping[K, V]) -> dict[K, V]:
    """The marks, and for each node that leads to a marked one, the mark of the nearest."""
    sources, spread = inverted(graph), dict(marks)
    for node in reachable(marks, sources.__getitem__):
        for source in sources[node]:
            spread.setdefault(source, spread[node])
    return spread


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
            seen.remove(root)
            groups.append(group := [root])
            for node in group:
                for successor in graph[node]:
                    if successor in seen:
                        seen.remove(successor)
                        group.append(successor)
    return groups


def cycles(graph: Mapping[K, Iterable[K]]) -> list[list[K]]:
    """The components in which a node leads back to itself."""
    return [group for group in components(graph) if len(group) > 1 or group[0] in graph[group[0]]]


def gathered(
    graph: Mapping[K, Iterable[K]], own: Callable[[K], V], join: Callable[[list[V]], V]
) -> dict[K, V]:
    """For each node, the join of its own value and those of all the nodes that it leads to."""
    values: dict[K, V] = {}
    for group in components(graph):
        below = [values[other] for node in group for other in graph[node] if other in values]
        below += map(own, group)
        joined = join(below)
        for node in group:
            values[node] = joined
    return values


def longest_chain(graph: Mapping[K, Iterable[K]]) -> int:
    """The most components that one path goes through."""
    return max(gathered(graph, lambda _: 0, lambda lengths: 1 + max(lengths)).values(), default=0)


def cycle_breakers(graph: Mapping[K, Iterable[K]], root: K) -> set[K]:
    """Nodes that every cycle reached from `root` has one of: those that an edge leads back to."""
    order = {node: index for index, node in enumerate(reachable([root], graph.__getitem__))}
    homes = {node: home for home, group in enumerate(components(graph)) for node in group}
    edges = ((node, successor) for node in order for successor in graph[node])
    return {to for node, to in edges if homes[to] == homes[node] and order[to] <= order[node]}


def equivalent_states(
    kinds: Mapping[K, Hashable], edges: Mapping[K, Iterable[tuple[Hashable, K]]]
) -> dict[K, K]:
    """For each state of a DFA, the first with the same future.

    States of different `kinds` never merge. `edges` has the labels and targets of each state.
    As in Hopcroft's algorithm, the largest part of a block that splits is not looked at again.
    """
    sources = inverted({state: [target for _, target in edges[state]] for state in kinds})
    blocks, members = dict.fromkeys(kinds, 0), [set(kinds)]
    stale = set(kinds)
    while stale:
        splits: dict[int, dict[Hashable, set[K]]] = {}
        for state in stale:
            future = kinds[state], frozenset((label, blocks[to]) for label, to in edges[state])
            splits.setdefault(blocks[state], {}).setdefault(future, set()).add(state)
        stale = set()
        for block, parts in splits.items():
            members[block].difference_update(*parts.values())
            *smaller, members[block] = sorted([members[block], *parts.values()], key=len)
            for part in filter(None, smaller):
                blocks |= dict.fromkeys(part, len(members))
                members.append(part)
                stale.update(source for state in part for source in sources[state])
    firsts: dict[int, K] = {}
    return {state: firsts.setdefault(block, state) for state, block in blocks.items()}


def set_bits(bits: int) -> Iterator[int]:
    """The members of a set that is an `int`, the highest first."""
    while bits:
        yield (top := bits.bit_length() - 1)
        bits ^= 1 << top
