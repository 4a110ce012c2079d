"""An empty counted field can hide left recursion, as `d` does in `s = d s "x" / "y"`.

The scanner would read its tag at one place for ever. So such a grammar has one DFA for each set of
sizes that are 0, in which their fields are simply empty. All have the same NFA states, so a thread
can move from one to another as it reads a size.
"""

from collections.abc import Callable, Container
from functools import cache

from abnf_lark.automata.dfa import Dfa
from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.engine.counted.tags import Tags, fields_as_rules, tag, with_tags
from abnf_lark.limits import Limits
from abnf_lark.model.algebra import EMPTY
from abnf_lark.model.analysis import left_recursive_groups
from abnf_lark.model.characters import words_for
from abnf_lark.model.expressions import Core, Counted
from abnf_lark.model.rules import CoreRules

DfaForSizes = Callable[[frozenset[str]], Dfa]
"""Takes the keys of the sizes that are not 0."""


def hide_left_recursion(rules: CoreRules, tags: Tags) -> bool:
    def left_recursion(filled: Container[str]) -> list[list[str]]:
        return sorted(map(sorted, left_recursive_groups(_with_sizes(rules, tags, filled))))

    return left_recursion(()) != left_recursion({field.size for field in tags.fields})


def dfas_by_sizes(
    rules: CoreRules, start: str, tags: Tags, limits: Limits, *, watches_ends: bool
) -> DfaForSizes:
    @cache
    def dfa_for(filled: frozenset[str]) -> Dfa:
        emptiest = _with_sizes(rules, tags, ())
        nfa = Nfa(_with_sizes(rules, tags, filled), start, limits.input_size, tags.codes, emptiest)
        return Dfa(Direction(nfa), limits, has_stack=False, watches_ends=watches_ends)

    return dfa_for


def _with_sizes(rules: CoreRules, tags: Tags, filled: Container[str]) -> CoreRules:
    def body(field: Counted) -> Core:
        return tag(tags.fields[field], words_for(field.item)) if field.size in filled else EMPTY

    return with_tags(fields_as_rules(rules, tags, body), tags)
