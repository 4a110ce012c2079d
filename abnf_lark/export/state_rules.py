"""Writes ambiguous regular rules as their minimal DFAs.

A tool that keeps a stack for each way to read the text so far then has only one.
"""

from abnf_lark.automata.linear_time import is_ambiguous
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.lower.loops import recursion_to_loops
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, sequence
from abnf_lark.model.analysis import holders_of, reached_from, recursive, size_of, uses
from abnf_lark.model.expressions import CharacterSet, Reference
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules, helper_key

_SMALL_GRAMMAR = 700
"""In elements. A larger one would get DFAs that take the tools minutes to load."""
_MOST_STATES, _MOST_STATES_IF_LARGE = 8_000, 150
_ALL_WORK = 60_000_000


def with_minimal_automata(rules: CoreRules, start: str) -> CoreRules:
    """A rule whose DFA would be too large stays as it is, and so do those that use it."""
    result = reached_from(recursion_to_loops(rules), [start])
    graph = uses(result)
    irregular = holders_of(result, recursive(result))
    budget = allowing(_ALL_WORK)
    is_small = size_of(result) <= _SMALL_GRAMMAR
    most_states = _MOST_STATES if is_small else _MOST_STATES_IF_LARGE
    written: set[str] = set()
    # From the bottom up, each DFA is built from smaller ones, which is far quicker.
    for key in (key for group in components(graph) for key in group if key not in irregular):
        inside = reached_from(result, [key])
        if written.isdisjoint(graph[key]) and not is_ambiguous(inside, key):
            continue
        written.add(key)
        try:
            table = Languages(inside, most_states, budget).minimal_dfa(key)
            result |= _as_rules(key, result[key], table)
        except (TooManyStatesError, LimitError):
            irregular |= holders_of(result, [key])
    return reached_from(result, [start])


def _as_rules(key: str, rule: CoreRule, table: Table | None) -> dict[str, CoreRule]:
    """One for each state. Each call ends its rule, so no stack grows."""
    if table is None:
        return {key: rule.with_body(NOTHING)}
    keys = [key, *(helper_key(key, "state", number) for number in range(1, len(table.edges)))]
    states = {}
    for name, edges, accepts in zip(keys, *table, strict=True):
        steps = [
            sequence([CharacterSet(ranges), Reference(keys[to])]) for to, ranges in edges.items()
        ]
        states[name] = rule.with_body(choice([*steps, EMPTY] if accepts else steps))
    return states
