"""Questions about the languages of rules that do not nest, answered on products of their DFAs."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from abnf_lark.automaton.dfa import Dfa, State
from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import NO_MORE_INPUT, Network
from abnf_lark.automaton.scanner import Scanner
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.characters import union
from abnf_lark.model.expressions import Ranges
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import Rules

_Pair = tuple[State, State]


class Table(NamedTuple):
    """A whole DFA. State 0 is the start, and every state can reach an accepting one."""

    edges: list[dict[int, Ranges]]
    """For each state, the values that lead to each other."""
    accepting: list[bool]


class TooManyStatesError(Exception):
    pass


class Languages:
    """For pruned rules over characters."""

    def __init__(self, rules: Rules, most_states: int) -> None:
        limits = Limits()
        self._network = Network(rules, next(iter(rules)), limits.input_size)
        self._dfa = Dfa(Direction(self._network, backward=False), limits, uses_stack=False)
        self._budget = Budget(limits)
        self._most_states = most_states

    def difference(self, first: str, second: str) -> Table | None:
        """The smallest DFA for what the first rule matches and the second does not, if anything."""
        edges: list[dict[int, int]] = []
        accepting = []
        for is_extra, onward in self._product(first, second):
            edges.append(onward)
            accepting.append(is_extra)
        return _minimal(edges, accepting, self._network.class_ranges)

    def includes(self, wider: str, narrower: str, sample: str) -> bool:
        """Whether one rule matches all that another does. A `sample` of that mostly says no."""
        start = self._dfa.start(self._network.numbers[wider])
        scanner = Scanner(self._dfa, Budget(self._budget.limits), state=start)
        if not scanner.feed(sample) or not scanner.accepts():
            return False
        return not any(is_extra for is_extra, _ in self._product(narrower, wider))

    def _product(self, first: str, second: str) -> Iterator[tuple[bool, dict[int, int]]]:
        """Each pair of states, nearest first: whether only the first accepts, and its steps."""
        dfa, numbers = self._dfa, self._network.numbers
        pairs: list[_Pair] = [(dfa.start(numbers[first]), dfa.start(numbers[second]))]
        known = {(pairs[0][0].kernel, pairs[0][1].kernel): 0}

        def after(state: State, bit: int) -> State:
            return dfa.step(state, None, bit, self._budget)[0].target

        dead = after(pairs[0][0], NO_MORE_INPUT)
        for number, (one, other) in enumerate(pairs):
            self._budget = Budget(self._budget.limits)
            if number > self._most_states:
                raise TooManyStatesError
            mine, theirs = (dfa.next_classes(state) for state in (one, other))
            onward = {}
            for bit in self._network.class_ranges:
                if bit & mine and (target := after(one, bit)).kernel:
                    rival = after(other, bit) if bit & theirs else dead
                    onward[bit] = known.setdefault((target.kernel, rival.kernel), len(pairs))
                    pairs += [(target, rival)] * (onward[bit] == len(pairs))
            accepts, is_excluded = (dfa.accepts(s, None, self._budget) for s in (one, other))
            yield accepts and not is_excluded, onward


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
