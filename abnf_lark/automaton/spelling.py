"""From a DFA back to rules."""

from collections import Counter

from abnf_lark.automaton.regular import Table
from abnf_lark.model.analysis import (
    reached_from,
    recursive,
    uses,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Concatenation,
    Expression,
    Reference,
    children,
    choice,
    depth_of,
    inlined,
    references,
    repeat,
    rewrite,
    sequence,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import Rule
from abnf_lark.passes.loops import recursion_to_loops

_DEEPEST_INLINED = 10


def spelt_out(key: str, table: Table | None) -> dict[str, Expression]:
    """A DFA as ordinary rules, which read on for as long as they can."""
    if table is None:
        return {key: NOTHING}
    keys = [key, *(f"{key}>state{number}" for number in range(1, len(table.edges)))]
    states = {}
    for number, (edges, accepts) in enumerate(zip(*table, strict=True)):
        ways = choice(
            sequence([CharacterSet(ranges), Reference(keys[target])])
            for target, ranges in edges.items()
            if target != number
        )
        stay = repeat(CharacterSet(edges[number]), 0, None) if number in edges else EMPTY
        states[keys[number]] = Rule("", sequence([stay, repeat(ways, int(not accepts), 1)]))
    states = reached_from(recursion_to_loops(states), [key])
    counts = Counter(part.name for rule in states.values() for part in references(rule.body))
    looping = recursive(states)
    bodies: dict[str, Expression] = {}
    small: dict[str, Expression] = {}
    for each in (each for group in components(uses(states)) for each in group):
        body = rewrite(inlined(states[each].body, small), _flattened)
        is_small = depth_of(body) <= (_DEEPEST_INLINED if counts[each] == 1 else 2)
        is_inlined = is_small and each != key and each not in looping
        (small if is_inlined and (counts[each] == 1 or len(children(body)) < 3) else bodies)[
            each
        ] = body
    return bodies


def _flattened(part: Expression) -> Expression:
    return sequence(part.items) if isinstance(part, Concatenation) else part
