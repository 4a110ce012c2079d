"""Finds the rules that a scan is inside of and the ways to finish it, for a rejection to name."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from heapq import heappop, heappush

from abnf_lark.automata.dfa import Closure, OpenItem, ReturnSet
from abnf_lark.automata.nfa import ANYTHING, ITERATION_IN, Call, Loop, Nfa, PermutationCounter, Read
from abnf_lark.automata.scanner import Expected, Scanner
from abnf_lark.lower import Alphabet
from abnf_lark.model.analysis import shortest_lengths
from abnf_lark.model.characters import complement, terminal_sets
from abnf_lark.model.expressions import Ranges
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.rules import LinkedRules, rewrite_rules

_MOST_ITEMS = 5_000


def enclosing_rules(scan: Scanner, name_of: Callable[[str], str]) -> list[str]:
    """The innermost name that every way to go on is in, and those around it.

    The DFA must drop no tail call. Of several rules that may be around one, the first is taken.
    """
    dfa, nfa = scan.dfa, scan.dfa.nfa
    closure = _closure_of(scan)
    # An item whose caller is no return set yet is in a rule that has read nothing.
    begun = {
        caller
        for state, _, caller in closure.items
        if isinstance(caller, ReturnSet) and state < len(nfa.edges)
        if any(isinstance(edge, Read | Call) for edge in nfa.edges[state])
    }

    def name(calls: ReturnSet) -> str:
        return name_of(nfa.keys[calls.rule]) if calls.calls else ""

    def is_unavoidable(wanted: str) -> bool:
        ways = reachable(begun, lambda calls: () if name(calls) == wanted else _callers(calls))
        return dfa.outermost not in ways

    def place(calls: ReturnSet) -> tuple[int, int]:
        return (nfa.rules[nfa.keys[calls.rule]].at.line if calls.calls else 0), calls.rule

    every = sorted(reachable(begun, _callers), key=lambda calls: (-calls.depth, place(calls)))
    innermost = next(filter(is_unavoidable, dict.fromkeys(filter(None, map(name, every)))), None)
    chain = [calls for calls in every if name(calls) == innermost][:1]
    while chain and chain[-1].callers:
        chain.append(min(chain[-1].callers, key=place))
    return list(dict.fromkeys(filter(None, map(name, chain))))


def _callers(calls: ReturnSet) -> Iterator[ReturnSet]:
    return (caller for _, _, caller in calls.returns)


def _closure_of(scan: Scanner) -> Closure:
    here = scan.dfa.unwound(scan.state, scan.stack, scan.budget) if scan.stack else scan.state
    return Closure(scan.dfa.direction, here.kernel, ANYTHING, scan.budget)


class Completions:
    """The ways from where a scan stands to a match, as a graph of items that steps over calls."""

    def __init__(self, scan: Scanner) -> None:
        self.pos, self._nfa, self._closure = scan.pos, scan.dfa.nfa, _closure_of(scan)
        self._reading = [item for item in self._closure.items if item[0] in self._nfa.terminals]
        self._steps: dict[OpenItem, list[OpenItem]] = {}
        items = reachable(self._reading, self._explore)
        self._ends = [item for item in items if item not in self._steps]
        """The match. In a deep input, also the items at which the search stopped."""

    def next_terminals(self) -> list[tuple[Expected, float, list[str]]]:
        """Each with the length of its shortest completion, the shortest first, and the keys of
        the rules that it begins, the outermost first."""
        lengths = self._lengths()
        ranked = sorted(
            (lengths.get(item, math.inf), item[0], self._begun(item)) for item in self._reading
        )
        return [(self._nfa.terminals[state], length, keys) for length, state, keys in ranked]

    def need(self, symbol: str) -> bool:
        """Whether every completion has that symbol."""
        lengths = self._lengths(barred=((ord(symbol), ord(symbol)),))
        is_match = any(state == len(self._nfa.edges) for state, _, _ in self._closure.items)
        return not is_match and lengths.keys().isdisjoint(self._reading)

    def _explore(self, item: OpenItem) -> list[OpenItem]:
        state, counts, caller = item
        if state >= len(self._nfa.edges) or len(self._steps) > _MOST_ITEMS:
            return []
        steps = self._steps[item] = []
        if state % 2 and state < 2 * len(self._nfa.keys):  # The rule ends.
            steps += self._closure.calls[caller] if isinstance(caller, int) else caller.returns
        for edge in self._nfa.edges[state]:
            if not isinstance(edge, Loop):
                steps.append((edge.target, counts, caller))
            elif (after := edge.recount(counts)) is not None and not _is_optional_member(edge):
                steps.append((edge.target, after, caller))
        return steps

    def _lengths(self, barred: Ranges = ()) -> dict[OpenItem, float]:
        """By Dijkstra's method, back from the ends. An item with no completion is left out."""
        nfa, lengths = self._nfa, {}
        sources = inverted(self._steps | {end: [] for end in self._ends})
        heap: list[tuple[float, int, OpenItem]] = sorted((0, id(end), end) for end in self._ends)
        while heap:
            length, _, item = heappop(heap)
            if item in lengths or length == math.inf:
                continue
            lengths[item] = length
            for source in sources[item]:
                match nfa.edges[source[0]]:
                    case [Read()]:
                        terminal, done = nfa.terminals[source[0]]
                        step = math.inf if terminal_sets(terminal)[done] == barred else 1
                    case [Call(_, rule)]:
                        step = _rule_lengths(nfa, barred)[nfa.keys[rule]]
                    case _:
                        step = 0
                heappush(heap, (length + step, id(source), source))
        return lengths

    def _begun(self, item: OpenItem) -> list[str]:
        def callers(rule: int) -> list[int]:
            found = [caller for _, _, caller in self._closure.calls[rule]]
            fresh = [caller for caller in found if isinstance(caller, int)]
            return [min(fresh)] if len(fresh) == len(found) else []

        rules = reachable([item[2]], callers) if isinstance(item[2], int) else []
        return [self._nfa.keys[rule] for rule in reversed(rules)]


@lru_cache(64)
def _rule_lengths(nfa: Nfa, barred: Ranges) -> dict[str, float]:
    """Those of the shortest matches that have none of the `barred` symbols."""
    others = Alphabet(complement(barred))
    rules: LinkedRules = nfa.rules
    return shortest_lengths(rewrite_rules(rules, others.clipped))


def _is_optional_member(edge: Loop) -> bool:
    """No completion needs one of a permutation, and n of them would give 2**n items."""
    if edge.crossing is not ITERATION_IN or not edge.iteration:
        return False
    loop, member = edge.iteration
    return isinstance(loop, PermutationCounter) and not loop.required & member
