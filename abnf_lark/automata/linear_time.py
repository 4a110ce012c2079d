"""Proves that a backtracking matcher, such as `re`, takes linear time on a rule.

Such a matcher tries each path that fits a prefix of the input at most once. So the proof runs the
subset construction, and counts the paths that lead to each NFA state. If no count grows past a
bound, the matcher visits each position a bounded number of times. The bounds of loops are ignored,
which only adds paths.

A counted field is a tag. No other path may be under way where one starts, as such a path could read
on through the field and past it.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator

from abnf_lark.automata.edges import Call, Read
from abnf_lark.automata.nfa import Nfa
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import repeats_empty
from abnf_lark.model.rules import CoreRules

_MOST_PATHS = 200
_BUDGET = 300_000

Configuration = tuple[int, tuple[int, ...]]
"""A state, and the states that the calls around it return to."""
_Stop = tuple[Configuration, int]
"""A configuration, and the classes that it may not read."""
_Reading = tuple[int, Configuration, int]
"""The classes that are read, where they lead, and by how many paths."""


def is_ambiguous(rules: CoreRules, key: str) -> bool:
    """Whether a rule with no recursion may read a text in more than a few ways."""
    if repeats_empty(rules, options_too=False):
        return True
    return not backtracks_little(Nfa(rules, key, Limits().input_size))


def backtracks_little(nfa: Nfa, possessive: Container[int] = ()) -> bool:
    """For rules with no recursion and no loop whose iteration can be empty. False if in doubt.

    A loop with its head at a `possessive` state is not left while it can read on.
    """
    tags = sum(set(nfa.tag_bits.values()))
    onward: dict[Configuration, list[_Reading]] = {}
    splits: dict[tuple[int, ...], list[list[int]]] = {}
    seen: set[frozenset[tuple[Configuration, int]]] = {frozenset({((2 * nfa.start, ()), 1)})}
    pending = list(seen)
    work = 0
    while pending:
        by_classes: dict[int, list[tuple[Configuration, int]]] = defaultdict(list)
        for configuration, paths in pending.pop():
            if configuration not in onward:
                if (stops := _next_stops(nfa, configuration, possessive)) is None:
                    return False
                onward[configuration] = list(_steps(nfa, stops))
            for classes, after, more in onward[configuration]:
                by_classes[classes].append((after, paths * more))
            work += len(onward[configuration])
        masks = tuple(by_classes)
        if tags and any(each & tags for each in masks) and any(each & ~tags for each in masks):
            return False
        if masks not in splits:
            splits[masks] = _split(masks)
        for alike in splits[masks]:
            counts: dict[Configuration, int] = {}
            for classes in alike:
                for after, paths in by_classes[classes]:
                    counts[after] = counts.get(after, 0) + paths
            if alike[0] & tags:
                counts = dict.fromkeys(counts, 1)  # A piece ends here, so one path goes on.
            work += len(counts) + len(masks)
            if sum(counts.values()) > _MOST_PATHS or work > _BUDGET:
                return False
            if (subset := frozenset(counts.items())) not in seen:
                seen.add(subset)
                pending.append(subset)
    return True


def _steps(nfa: Nfa, stops: dict[_Stop, int]) -> Iterator[_Reading]:
    for ((state, calls), barred), paths in stops.items():
        if classes := nfa.classes_at(state) & ~barred:
            yield classes, (nfa.edges[state][0].target, calls), paths


def _next_stops(
    nfa: Nfa, start: Configuration, possessive: Container[int]
) -> dict[_Stop, int] | None:
    """The configurations that read next or end the match, with the number of paths to each."""
    stops: dict[_Stop, int] = defaultdict(int)
    pending = [(start, 0)]
    for _ in range(_BUDGET // 100):
        if not pending:
            return stops
        (state, calls), barred = stop = pending.pop()
        edges = nfa.edges[state]
        if not edges and calls:
            pending.append(((calls[-1], calls[:-1]), barred))
        elif not edges or isinstance(edges[0], Read):
            stops[stop] += 1
        elif isinstance(edges[0], Call):
            pending.append(((2 * edges[0].rule, (*calls, edges[0].target)), barred))
        elif state in possessive:
            again, out = (edge.target for edge in edges)
            pending += ((again, calls), barred), ((out, calls), barred | nfa.classes_at(again))
        else:
            pending += (((edge.target, calls), barred) for edge in edges)
    return None


def _split(masks: Iterable[int]) -> list[list[int]]:
    """For each class of values, the masks that have it; each such list once."""
    parts: list[tuple[int, list[int]]] = [(-1, [])]
    for mask in masks:
        halves = [((bits & mask, [*held, mask]), (bits & ~mask, held)) for bits, held in parts]
        parts = [half for pair in halves for half in pair if half[0]]
    return [held for _, held in parts if held]
