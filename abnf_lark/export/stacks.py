"""Estimates how slow a GBNF file will be. Its tools keep a stack for each way to read a text."""

import math
import random
from collections.abc import Iterator
from operator import attrgetter

from abnf_lark.automata.closure import Closure
from abnf_lark.automata.dfa import Dfa, dfa_of
from abnf_lark.automata.nfa import ANYTHING
from abnf_lark.automata.returns import ReturnSet, ReturnSets, settled
from abnf_lark.errors import LimitError
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.graph import reachable
from abnf_lark.model.rules import CoreRules

_TEXTS, _LENGTH = 10, 30


def mean_stacks(rules: CoreRules, start: str) -> float:
    """Along a few random texts, which are the same on each run. For no left recursion."""
    limits, rng = Limits(), random.Random(0)
    dfa = dfa_of(rules, start, limits, has_stack=False)
    budget = Budget(limits)
    try:
        counts = [count for _ in range(_TEXTS) for count in _along_a_text(dfa, rng, budget)]
    except LimitError:
        return math.inf
    return sum(counts) / len(counts)


def _along_a_text(dfa: Dfa, rng: random.Random, budget: Budget) -> Iterator[int]:
    state, nfa = dfa.start(), dfa.nfa
    for _ in range(_LENGTH):
        step = Closure(dfa.direction, state.kernel, ANYTHING, budget)
        made = step.return_sets(ReturnSets(frozenset()), budget, drop_tails=True)
        yield _stacks([caller for _, _, caller in set(settled(step.read, made))])
        classes = {nfa.classes_at(item[0]) for item in step.items if item[0] in nfa.terminals}
        if not (bits := [bit for bit in nfa.class_ranges if any(bit & each for each in classes)]):
            return
        state = dfa.step(state, None, rng.choice(bits), budget)[0].target


def _stacks(tops: list[ReturnSet]) -> int:
    counts: dict[ReturnSet, int] = {}
    for calls in sorted(reachable(tops, attrgetter("callers")), key=attrgetter("depth")):
        counts[calls] = sum(counts.get(caller, 1) for _, _, caller in calls.returns)
    return sum(counts[top] for top in tops)
