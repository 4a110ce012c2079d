"""Answers questions about regular rules on the products of their DFAs, and writes DFAs as rules.

To find a text that `a` matches and `b` does not, both DFAs read every text at once, the shortest
first, until only the first accepts (Rabin and Scott, 1959).
"""

import sys
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

from abnf_lark.automata.dfa import DfaState, dfa_of
from abnf_lark.automata.nfa import ANYTHING
from abnf_lark.automata.scanner import matches
from abnf_lark.limits import Budget, Limits, allowing
from abnf_lark.lower.recursion import recursion_to_loops
from abnf_lark.model.analysis import reached_from, recursive, uses
from abnf_lark.model.characters import intersection, union
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Concatenation,
    Core,
    Ranges,
    Reference,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.graph import components, equivalent_states, inverted, reachable
from abnf_lark.model.rules import CoreRules, helper, helper_key
from abnf_lark.model.traversal import children, depth_of, inlined, references, rewrite

K = TypeVar("K", bound=Hashable)


class Table(NamedTuple):
    """A whole DFA. State 0 is the start, and every state can reach an accepting one."""

    edges: list[dict[int, Ranges]]
    """For each state, the symbols that lead to each other."""
    accepting: list[bool]


class TooManyStatesError(Exception):
    pass


class Product(Generic[K]):
    """Two DFAs that read one text. Iterating gives each pair of states, the nearest first."""

    def __init__(self, start: K, steps: Callable[[K], Iterable[tuple[int, K]]]) -> None:
        """`steps` gives each class of symbols that a pair can read, and the pair after it."""
        self._steps = steps
        self.pairs = [start]
        self.edges: dict[K, list[tuple[int, K]]] = {}
        self._reached_by: dict[K, tuple[int, K] | None] = {start: None}

    def __iter__(self) -> Iterator[K]:
        for pair in self.pairs:
            yield pair
            self.edges[pair] = []
            for bit, target in self._steps(pair):
                self.edges[pair].append((bit, target))
                if target not in self._reached_by:
                    self._reached_by[target] = bit, pair
                    self.pairs.append(target)

    def __contains__(self, pair: K) -> bool:
        """Whether the pair has been reached so far."""
        return pair in self._reached_by

    def path_to(self, pair: K) -> list[int]:
        """The classes of the symbols in a shortest text that leads there."""
        bits = []
        while step := self._reached_by[pair]:
            bit, pair = step
            bits.append(bit)
        return bits[::-1]


_Pair = tuple[DfaState, DfaState | None]


class Languages:
    """The DFAs of some rules that do not nest."""

    def __init__(self, rules: CoreRules, most_states: int, budget: Budget | None = None) -> None:
        """With no `budget`, only the number of states bounds the work."""
        self._budget = budget or allowing(sys.maxsize)
        self._dfa = dfa_of(rules, next(iter(rules)), Limits(), has_stack=False)
        self._most_states = most_states
        self.class_ranges = self._dfa.nfa.class_ranges
        self._classes: dict[DfaState, list[int]] = {}

    def start(self, key: str) -> DfaState:
        return self._dfa.start(self._dfa.nfa.numbers[key])

    def accepts(self, state: DfaState) -> bool:
        return self._dfa.accepts(state, None, self._budget)

    def steps(self, state: DfaState, among: int = ANYTHING) -> dict[int, DfaState]:
        """Each of those classes that a state can read, and the state after it."""
        if state not in self._classes:
            possible = self._dfa.next_classes(state)
            self._classes[state] = [bit for bit in self.class_ranges if bit & possible]
        self._budget.spend(1 + len(self._classes[state]) // 2)
        wanted = (bit for bit in self._classes[state] if bit & among)
        targets = {bit: self._dfa.step(state, None, bit, self._budget)[0].target for bit in wanted}
        return {bit: target for bit, target in targets.items() if target.kernel}

    def paired_steps(self, pair: _Pair) -> list[tuple[int, _Pair]]:
        """The steps of the first state. The second follows, and is `None` once it cannot."""
        targets = self.steps(pair[0])
        others = self.steps(pair[1], sum(targets)) if pair[1] else {}
        return [(bit, (target, others.get(bit))) for bit, target in targets.items()]

    def onward(self, key: str, barred: Ranges = ()) -> Ranges | None:
        """The symbols with which a match can go on to a longer one, unless a `barred` one can."""
        unwanted = {bit for bit, each in self.class_ranges.items() if intersection(each, barred)}
        states = Product(self.start(key), lambda state: self.steps(state).items())
        classes: set[int] = set()
        for state in states:
            if len(states.pairs) > self._most_states:
                raise TooManyStatesError
            if self.accepts(state):
                classes.update(self.steps(state))
                if classes & unwanted:
                    return None
        return union(map(self.class_ranges.__getitem__, classes))

    def minimal_dfa(self, key: str, excluded: str | None = None) -> Table | None:
        """For what one rule matches and the other does not, if there is anything."""
        start = self.start(key), self.start(excluded) if excluded else None
        product = Product[_Pair](start, self.paired_steps)
        ends = set(self._only_first(product))
        sources = inverted({pair: [t for _, t in edges] for pair, edges in product.edges.items()})
        live = set(reachable(ends, sources.__getitem__))
        edges = {p: [e for e in product.edges[p] if e[1] in live] for p in sources if p in live}
        merged = equivalent_states({pair: pair in ends for pair in edges}, edges)
        numbers = {pair: number for number, pair in enumerate(dict.fromkeys(merged.values()))}
        table = Table([{} for _ in numbers], [pair in ends for pair in numbers])
        for pair, row in zip(numbers, table.edges, strict=True):
            for bit, target in edges[pair]:
                number = numbers[merged[target]]
                row[number] = union([row.get(number, ()), self.class_ranges[bit]])
        return table if live else None

    def includes(self, wider: str, narrower: str, sample: str) -> bool:
        """Whether one rule matches all that another does. A `sample` of that mostly says no."""
        if not matches(self._dfa, wider, sample, self._budget):
            return False
        product = Product[_Pair]((self.start(narrower), self.start(wider)), self.paired_steps)
        return not any(self._only_first(product))

    def common_texts(self, first: str, second: str, among: int = ANYTHING) -> Iterator[list[int]]:
        """The classes of some texts that both rules match, the shortest first."""

        def steps(pair: tuple[DfaState, DfaState]) -> list[tuple[int, tuple[DfaState, DfaState]]]:
            targets = self.steps(pair[0], among)
            others = self.steps(pair[1], sum(targets))
            return [(bit, (targets[bit], other)) for bit, other in others.items()]

        for pair in (product := Product((self.start(first), self.start(second)), steps)):
            if len(product.pairs) > self._most_states:
                raise TooManyStatesError
            if all(map(self.accepts, pair)):
                yield product.path_to(pair)

    def may_overlap(self, first: str, second: str) -> bool:
        try:
            return next(self.common_texts(first, second), None) is not None
        except TooManyStatesError:
            return True

    def _only_first(self, product: Product[_Pair]) -> Iterator[_Pair]:
        for one, other in product:
            if len(product.pairs) > self._most_states:
                raise TooManyStatesError
            if self.accepts(one) and not (other and self.accepts(other)):
                yield one, other


_DEEPEST_INLINED = 10
_LONGEST_CHAIN = 10


def spelt_out(key: str, table: Table | None) -> dict[str, Core]:
    """A DFA as ordinary rules, which read on for as long as they can."""
    if table is None:
        return {key: NOTHING}
    keys = [key, *(helper_key(key, number) for number in range(1, len(table.edges)))]
    states, chains = {}, _chains(table)
    for number, (edges, accepts) in enumerate(zip(*table, strict=True)):
        if (chain := chains.get(number)) and chain[0] >= _LONGEST_CHAIN:
            states[keys[number]] = helper(repeat(CharacterSet(chain[1]), 0, chain[0]))
            continue
        others = [(keys[target], ranges) for target, ranges in edges.items() if target != number]
        onward = choice(sequence([CharacterSet(ranges), Reference(to)]) for to, ranges in others)
        stay = repeat(CharacterSet(edges[number]), 0, None) if number in edges else EMPTY
        states[keys[number]] = helper(sequence([stay, repeat(onward, 0 if accepts else 1, 1)]))
    states = reached_from(recursion_to_loops(states), [key])
    counts = Counter(part.name for rule in states.values() for part in references(rule.body))
    looping = recursive(states)
    bodies: dict[str, Core] = {}
    small: dict[str, Core] = {}
    for each in (each for group in components(uses(states)) for each in group):
        body = rewrite(inlined(states[each].body, small), _flattened)
        is_small = depth_of(body) <= (_DEEPEST_INLINED if counts[each] == 1 else 2)
        is_inlined = is_small and each != key and each not in looping
        if is_inlined and (counts[each] == 1 or len(children(body)) < 3):
            small[each] = body
        else:
            bodies[each] = body
    return bodies


def _chains(table: Table) -> dict[int, tuple[int, Ranges]]:
    """The states from which up to so many symbols of one class match, as a bound leaves them."""
    chains: dict[int, tuple[int, Ranges]] = {}
    for state, *_ in components({n: list(edges) for n, edges in enumerate(table.edges)}):
        if not table.edges[state]:
            chains[state] = 0, ()
        elif len(table.edges[state]) == 1 and table.accepting[state]:
            ((target, ranges),) = table.edges[state].items()
            if target in chains and chains[target][1] in ((), ranges):
                chains[state] = chains[target][0] + 1, ranges
    return chains


def _flattened(part: Core) -> Core:
    return sequence(part.items) if isinstance(part, Concatenation) else part
