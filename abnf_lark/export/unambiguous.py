"""Rewrites the ambiguous parts of a pattern, so that no input makes a matcher backtrack for long.

Such a part is written anew from its minimal DFA, which reads each text in one way only. While that
is done, a large rule inside it stands for one value, or else its own DFA would be copied in.
"""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cache, partial

from abnf_lark.automata.ambiguity import Growth, growth_of
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.model.algebra import EMPTY, NOTHING, choice, repeat, sequence
from abnf_lark.model.analysis import written_size
from abnf_lark.model.characters import ALL_CODE_POINTS, AT_END, END_OF_TEXT, intersection
from abnf_lark.model.expressions import CharacterSet, Core, Ranges, Reference
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key
from abnf_lark.model.traversal import children, is_loop, is_option, rewrite, with_children

_ATTEMPTS = [*((size, depth) for size in (12, 100) for depth in range(3)), (math.inf, 0)]
"""In turn: above which size a rule stands for one value, and how many rules deep it must be."""
_MOST_STATES = 20_000
_LARGEST = 30_000
_WORK = 10_000_000
_FIRST_STAND_IN = END_OF_TEXT + 2


class Rewriter:
    """Rewrites patterns over rules that do not nest. It adds to `rules`, and changes none."""

    def __init__(self, rules: CoreRules, whole: Collection[str] = (), work: int = _WORK) -> None:
        """The rules in `whole` are never merged with what is around them."""
        self.rules: dict[str, CoreRule] = dict(rules)
        self._whole, self._work = whole, work
        self.originals: dict[str, str] = {}
        """For each rewritten copy of a rule, that rule."""
        self._sizes: dict[str, int] = {}
        self._with_whole: set[str] = set()
        for (key,) in components({key: rule.uses for key, rule in rules.items()}):
            self._note(key)
        self._budget = allowing(self._work)
        self._growth = cache(lambda part: growth_of(part, self.rules, self._budget))
        self._rewritten, self._from_dfa = cache(self._rewrite), cache(self._dfa_expression)

    def is_within(self, part: Core, most: Growth = Growth.QUADRATIC) -> bool:
        """Whether its growth is proved to be no worse."""
        self._budget = allowing(self._work)
        with suppress(LimitError):
            return self._growth(part) <= most
        return False

    def within(self, part: Core, most: Growth = Growth.QUADRATIC) -> Core | None:
        """The part, or one with the same language, whose growth is proved to be no worse."""
        self._budget = allowing(self._work)
        with suppress(LimitError, RecursionError):
            if self._growth(result := self._rewritten(part, most)) <= most:
                return result
        return None

    def _rewrite(self, part: Core, most: Growth) -> Core:
        """A form of the part with that growth, or else the best one that was found."""
        if isinstance(part, Reference):
            rule = self.rules[part.name]
            if (body := self._rewritten(rule.body, most)) == rule.body:
                return part
            self.rules[key := helper_key(part.name, most.name)] = rule.with_body(body)
            self.originals[key] = self.originals.get(part.name, part.name)
            self._note(key)
            return Reference(key)
        if self._growth(part) <= most:
            return part
        # In a loop, two readings of an iteration already make exponentially many.
        for inner in [Growth.UNAMBIGUOUS] if is_loop(part) else map(Growth, range(most, -1, -1)):
            tidier = with_children(part, [self._rewritten(item, inner) for item in children(part)])
            if self._growth(tidier) <= most:
                return tidier
        for size, depth in _ATTEMPTS:
            if (made := self._from_dfa(tidier, size, depth)) and self._growth(made) <= most:
                return made
        return tidier

    def _dfa_expression(self, part: Core, opaque_size: float, opaque_depth: int) -> Core | None:
        stand_ins: dict[str, int] = {}

        def flattened(depth: int, each: Core) -> Core:
            if not isinstance(each, Reference):
                return each
            key, body = each.name, self.rules[each.name].body
            is_large = self._sizes[key] > opaque_size and depth >= opaque_depth
            is_whole = self.originals.get(key, key) in self._whole
            if not is_whole and (not is_large or key in self._with_whole):
                return rewrite(body, partial(flattened, depth + 1))
            code = stand_ins.setdefault(key, _FIRST_STAND_IN + 2 * len(stand_ins))
            return CharacterSet(((code, code),))

        def label(ranges: Ranges) -> Core:
            sets = (intersection(ranges, each) for each in (ALL_CODE_POINTS, AT_END.ranges))
            used = [Reference(key) for key, code in stand_ins.items() if (code, code) in ranges]
            return choice([*map(CharacterSet, filter(None, sets)), *used])

        if written_size(part, self._sizes) > _LARGEST:
            return None
        rules = {"": helper(rewrite(part, partial(flattened, 0)))}
        try:
            table = Languages(rules, _MOST_STATES, self._budget).minimal_dfa("")
        except TooManyStatesError:
            return None
        return expression_of(table, label, self._sizes) if table else NOTHING

    def _note(self, key: str) -> None:
        rule = self.rules[key]
        self._sizes[key] = written_size(rule.body, self._sizes)
        if self.originals.get(key, key) in self._whole or self._with_whole.intersection(rule.uses):
            self._with_whole.add(key)


def expression_of(
    table: Table, label: Callable[[Ranges], Core] = CharacterSet, sizes: Mapping[str, int] = {}
) -> Core | None:
    """A DFA as one expression with no ambiguity, unless that is too large.

    States are eliminated one by one, the one that adds least to the expression first.
    """
    start, end = -1, len(table.edges)
    edges: dict[int, dict[int, Core]] = {start: {0: EMPTY}}
    for state, (targets, accepts) in enumerate(zip(*table, strict=True)):
        edges[state] = {target: label(ranges) for target, ranges in targets.items()}
        edges[state] |= {end: EMPTY} if accepts else {}
    weights = {(a, b): written_size(part, sizes) for a in edges for b, part in edges[a].items()}
    sources: dict[int, set[int]] = {state: set() for state in range(end + 1)}
    for source, target in weights:
        sources[target].add(source)

    def growth(state: int) -> int:
        ins = [weights[source, state] for source in sources[state] - {state}]
        outs = [weights[state, target] for target in edges[state].keys() - {state}]
        around = weights.get((state, state), 0) * (len(ins) * len(outs) - 1)
        return sum(ins) * (len(outs) - 1) + sum(outs) * (len(ins) - 1) + around

    costs = {state: growth(state) for state in range(end)}
    while costs:
        del costs[state := min(costs, key=costs.__getitem__)]
        onward, around = edges.pop(state), weights.get((state, state), 0)
        loop = repeat(onward.pop(state, NOTHING), 0, None)
        for source in sorted(sources[state] - {state}):
            before = edges[source].pop(state)
            for target, after in onward.items():
                way = sequence([before, loop, after])
                edges[source][target] = _either(way, edges[source].get(target, NOTHING))
                added = weights[source, state] + around + weights[state, target]
                weights[source, target] = weights.get((source, target), 0) + added
                if weights[source, target] > _LARGEST:
                    return None
                sources[target].add(source)
        for target in onward:
            sources[target].discard(state)
        costs |= {other: growth(other) for other in costs.keys() & {*sources[state], *onward}}
    return edges[start][end]


def _either(first: Core, second: Core) -> Core:
    """The empty text comes last, so that a matcher reads on for as long as it can."""
    options = [first, second]
    filled = [each.item if is_option(each) else each for each in options if each != EMPTY]
    return choice(filled) if filled == options else repeat(choice(filled), 0, 1)
