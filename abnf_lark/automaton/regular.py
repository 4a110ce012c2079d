"""Questions about the languages of rules that do not nest, answered on products of their DFAs."""

import sys
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from abnf_lark.automaton.dfa import Dfa, State
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import Network
from abnf_lark.automaton.scanner import Scanner
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.characters import union
from abnf_lark.model.expressions import Ranges
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Rules

_Pair = tuple[State, State | None]


class Table(NamedTuple):
    """A whole DFA. State 0 is the start, and every state can reach an accepting one."""

    edges: list[dict[int, Ranges]]
    """For each state, the values that lead to each other."""
    accepting: list[bool]


class TooManyStatesError(Exception):
    pass


class Languages:
    """For pruned rules over characters."""

    def __init__(self, rules: Rules, most_states: int, budget: Budget | None = None) -> None:
        """With no `budget`, only the number of states bounds the work."""
        limits = Limits()
        self._budget = budget or Budget(Limits(work=sys.maxsize))
        self._network = Network(rules, next(iter(rules)), limits.input_size)
        self._dfa = Dfa(Direction(self._network, backward=False), limits, uses_stack=False)
        self._most_states = most_states
        self.class_ranges = self._network.class_ranges
        self._classes: dict[State, list[int]] = {}

    def start(self, key: str) -> State:
        return self._dfa.start(self._network.numbers[key])

    def accepts(self, state: State) -> bool:
        return self._dfa.accepts(state, None, self._budget)

    def steps(self, state: State, among: int = -1) -> Iterator[tuple[int, State]]:
        """Each of those classes that a state can read, and the state after it."""
        if state not in self._classes:
            possible = self._dfa.next_classes(state)
            self._classes[state] = [bit for bit in self.class_ranges if bit & possible]
        budget = self._budget
        budget.spend(1 + len(self._classes[state]) // 2)
        for bit in self._classes[state]:
            if (
                bit & among
                and (target := self._dfa.step(state, None, bit, budget)[0].target).kernel
            ):
                yield bit, target

    def difference(self, first: str, second: str) -> Table | None:
        """The smallest DFA for what the first rule matches and the second does not, if anything."""
        edges: list[dict[int, int]] = []
        accepting = []
        for is_extra, onward in self._product(first, second):
            edges.append(onward)
            accepting.append(is_extra)
        return _minimal(edges, accepting, self.class_ranges)

    def includes(self, wider: str, narrower: str, sample: str) -> bool:
        """Whether one rule matches all that another does. A `sample` of that mostly says no."""
        scanner = Scanner(self._dfa, self._budget, state=self.start(wider))
        if not scanner.feed(sample) or not scanner.accepts():
            return False
        return not any(is_extra for is_extra, _ in self._product(narrower, wider))

    def _product(self, first: str, second: str) -> Iterator[tuple[bool, dict[int, int]]]:
        """Each pair of states, nearest first: whether only the first accepts, and its steps."""
        pairs: list[_Pair] = [(self.start(first), self.start(second))]
        numbers = {pairs[0]: 0}
        for one, other in pairs:
            if len(pairs) > self._most_states:
                raise TooManyStatesError
            targets = dict(self.steps(one))
            rivals = dict(self.steps(other, sum(targets))) if other else {}
            onward = {}
            for bit, target in targets.items():
                onward[bit] = numbers.setdefault(pair := (target, rivals.get(bit)), len(pairs))
                pairs += [pair] * (onward[bit] == len(pairs))
            yield self.accepts(one) and not (other and self.accepts(other)), onward


def _minimal(
    edges: list[dict[int, int]], accepting: list[bool], ranges: Mapping[int, Ranges]
) -> Table | None:
    """Drops the states that lead nowhere, and merges those that behave alike (Moore)."""
    sources = inverted({state: onward.values() for state, onward in enumerate(edges)})
    ends = (state for state, accepts in enumerate(accepting) if accepts)
    live = sorted(reachable(ends, sources.__getitem__))
    if not live:
        return None
    blocks, count = {state: int(accepting[state]) for state in live}, 0
    while True:
        kinds: dict[object, int] = {}
        blocks = {
            state: kinds.setdefault(
                (blocks[state], *((b, blocks[t]) for b, t in edges[state].items() if t in blocks)),
                len(kinds),
            )
            for state in live
        }
        if count == (count := len(kinds)):
            break
    table = Table([], [])
    for state in live:
        if blocks[state] == len(table.edges):
            merged: dict[int, Ranges] = {}
            for bit, target in edges[state].items():
                if target in blocks:
                    merged[blocks[target]] = union([merged.get(blocks[target], ()), ranges[bit]])
            table.edges.append(merged)
            table.accepting.append(accepting[state])
    return table
