"""The exports for constrained decoding: llguidance, and GBNF for llama.cpp and xgrammar.

GBNF's tools keep a stack for each way to read the text so far. So an ambiguous regular rule is
written as its minimal DFA, which has only one.
"""

import math
import random
from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter

from abnf_lark.automata.ambiguity import is_ambiguous
from abnf_lark.automata.dfa import Closure, Dfa, ReturnSet, ReturnSets, dfa_of, settled
from abnf_lark.automata.nfa import ANYTHING
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError
from abnf_lark.engine.spec import warn_of_doubts
from abnf_lark.errors import GrammarError, LimitError, warn
from abnf_lark.export.lalr_files import ROOT, rooted
from abnf_lark.export.lark_files import LONGEST_CHAIN
from abnf_lark.export.request import Request, warn_of_counts
from abnf_lark.export.tokens import proof
from abnf_lark.export.tokens.proof import Proved, token_rules
from abnf_lark.limits import Budget, Limits, allowing
from abnf_lark.lower import SCALAR_VALUES
from abnf_lark.lower.recursion import (
    narrowed,
    nesting_names,
    recursion_to_loops,
    with_max_depth,
    without_left_recursion,
)
from abnf_lark.model.analysis import (
    ancestors_of,
    ends_in_high_octets,
    reached_from,
    recursive,
    size_of,
    uses,
)
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    CharacterSet,
    Core,
    Literal,
    Reference,
    choice,
    sequence,
)
from abnf_lark.model.graph import components, longest_chain, reachable
from abnf_lark.model.rules import CoreRule, CoreRules, helper_key, rewrite_rules
from abnf_lark.notation.decoding import Gbnf, Llguidance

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


_SMALL_GRAMMAR = 700
"""In elements. A larger one would get DFAs that take the tools minutes to load."""
_MOST_STATES, _MOST_STATES_IF_LARGE = 8_000, 150
_ALL_WORK = 60_000_000


def with_minimal_automata(rules: CoreRules, start: str) -> CoreRules:
    """A rule whose DFA would be too large stays as it is, and so do those that use it."""
    result = reached_from(recursion_to_loops(rules), [start])
    graph = uses(result)
    irregular = ancestors_of(result, recursive(result))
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
            irregular |= ancestors_of(result, [key])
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


_LARGE_GRAMMAR = 100
"""In elements. llguidance copes with a smaller grammar however it is written."""
_MOST_IN_TOKENS = 2_500
"""Elements again. Its lexer copes with 1,600 for SIP, and gives up on 3,600 for Dhall."""
_MOST_STACKS = 20
"""With more, a mask takes llama.cpp about half a second."""
_ADVISED_DEPTH = 2


def gbnf_file(request: Request) -> str:
    given, header = _for_decoding(request, "GBNF")
    start = request.spec.start if request.spec.start in given else ROOT
    rules = with_minimal_automata(given, start)
    rules = reached_from(without_left_recursion(rules, request.limits), [start])
    if mean_stacks(rules, start) > _MOST_STACKS:
        _warn_of(request, given, "is so ambiguous that masks will be slow, up to a second each")
    return Gbnf(rules).source(start, header)


def llguidance_file(request: Request) -> str:
    given, header = _for_decoding(request, "llguidance")
    is_shallow = longest_chain(uses(given)) <= LONGEST_CHAIN
    if is_shallow and (grammar := proof.for_greedy_lexer(given, ROOT)):
        rules: CoreRules = token_rules(Proved(grammar, {}), given, ())
        if size_of(rules) > _MOST_IN_TOKENS:
            trouble = 'llguidance will be slow, and may stop with "too many expressions"'
            _warn_of(request, given, f"has such large tokens that {trouble}")
    else:
        header.append("Each terminal is one character, because longer ones were not proved exact.")
        rules = rewrite_rules(given, _by_characters)
        if size_of(given) > _LARGE_GRAMMAR:
            trouble = 'llguidance may be slow, or stop on valid input with "Too many items"'
            _warn_of(request, given, f"gets a terminal for each character, so {trouble}")
    return Llguidance(rules).source(ROOT, header)


def _warn_of(request: Request, rules: CoreRules, trouble: str) -> None:
    advice = "export a smaller rule"
    if request.max_depth is None and nesting_names(rules):
        with suppress(GrammarError):
            with_max_depth(rules, ROOT, _ADVISED_DEPTH)
            advice = f"try --max-depth {_ADVISED_DEPTH} (max_depth={_ADVISED_DEPTH})"
    elif request.max_depth and request.max_depth > 1:
        advice = f"try a smaller --max-depth (max_depth=), or {advice}"
    warn(f"`{request.spec.name}` {trouble}; {advice}")


def _by_characters(part: Core) -> Core:
    if not isinstance(part, Literal):
        return part
    return sequence(Literal((value,), part.fold) for value in part.values)


def _for_decoding(request: Request, tool: str) -> tuple[CoreRules, list[str]]:
    spec, depth = request.spec, request.max_depth
    warn_of_doubts(request.linked, spec)
    if spec.dialect.reads_objects:
        raise GrammarError("an RBNF rule matches objects, not text that a model could write")
    options = ["--to", tool.lower()]
    header = request.header(tool, [*options, "--max-depth", str(depth)] if depth else options)
    header += warn_of_counts(spec.rules, tool)
    rules, loss = narrowed(rooted(spec, SCALAR_VALUES).merged(), ROOT, depth)
    if loss:
        header.append(f"{loss}.")
    if ends_in_high_octets(rules):
        header.append("Values are code points: %x80-FF are those of Latin-1 here, and not octets.")
    return rules, header
