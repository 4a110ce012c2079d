"""Turns a whole DFA back into rules, so that any back end can take it."""

from collections import Counter

from abnf_lark.automata.regular import Table
from abnf_lark.lower.loops import recursion_to_loops
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat, sequence
from abnf_lark.model.analysis import reached_from, recursive, uses
from abnf_lark.model.expressions import CharacterSet, Concatenation, Core, Ranges, Reference
from abnf_lark.model.graph import components
from abnf_lark.model.rules import helper, helper_key
from abnf_lark.model.traversal import children, depth_of, inlined, references, rewrite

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
    """The states from which up to so many values of one class match, as a bound leaves them."""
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
