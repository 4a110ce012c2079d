"""Regular fragments: the parts of a rule that one pattern can read, and safe patterns for them.

Such a part has no node, and only its longest match matters. The proof compares the characters with
which a match can go on to a longer one, and those that can follow the part. For `1*DIGIT` before
`","`, they are apart.

On an ambiguous part, such as `*(1*"a")`, a matcher could backtrack for long. `Rewriter` writes it
anew from its minimal DFA. Meanwhile, a large rule inside it stands for one value, or else its own
DFA would be copied in.
"""

import math
from collections.abc import Callable, Collection, Container, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import combinations

from abnf_lark.automata.ambiguity import Growth, growth_of
from abnf_lark.automata.regular import Languages, Table, TooManyStatesError
from abnf_lark.engine.one_pass import prefers_longest
from abnf_lark.errors import LimitError
from abnf_lark.limits import allowing
from abnf_lark.model.analysis import (
    ancestors_of,
    first_values,
    longest,
    mentions,
    reached_from,
    recursive,
    rules_of,
    shortest,
    shortest_lengths,
    solve,
    written_size,
)
from abnf_lark.model.characters import ALL_CODE_POINTS, AT_END, END_OF_TEXT, intersection
from abnf_lark.model.expressions import (
    EMPTY,
    NOTHING,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key, rewrite_rules
from abnf_lark.model.traversal import children, is_loop, is_option, rewrite, with_children
from abnf_lark.notation.regex import class_pattern

_ATTEMPTS = [*((size, depth) for size in (12, 100) for depth in range(3)), (math.inf, 0)]
"""In turn: above which size a rule stands for one value, and how many rules deep it must be."""
_MOST_STATES_REWRITTEN = 20_000
_LARGEST_REWRITTEN = 30_000
_REWRITING_WORK = 10_000_000
_FIRST_STAND_IN = END_OF_TEXT + 2


class Rewriter:
    """Rewrites patterns over rules that do not nest. It adds to `rules`, and changes none."""

    def __init__(
        self, rules: CoreRules, whole: Collection[str] = (), work: int = _REWRITING_WORK
    ) -> None:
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

        if written_size(part, self._sizes) > _LARGEST_REWRITTEN:
            return None
        rules = {"": helper(rewrite(part, partial(flattened, 0)))}
        try:
            table = Languages(rules, _MOST_STATES_REWRITTEN, self._budget).minimal_dfa("")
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
                if weights[source, target] > _LARGEST_REWRITTEN:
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


_MOST_STATES = 1_500
_LARGEST = 1_500
_WORK = 300_000


def guard_of(after: Ahead) -> str:
    """A pattern that matches wherever such a text could start, and at the end of the input."""
    needed = rf"(?:{class_pattern(after.needed)}|\Z)" if after.needed else r"\Z"
    return f"{class_pattern(after.spare)}*{needed}" if after.spare else needed


class FragmentProver:
    def __init__(self, rules: CoreRules, visible: Container[str], following: Following) -> None:
        self._following = following
        self._unfit = ancestors_of(
            rules, recursive(rules) | {key for key in rules if key in visible}
        )
        nesting = ancestors_of(rules, recursive(rules))
        self.rules = {key: rule for key, rule in rules.items() if key not in nesting}
        self.rewriter = Rewriter(self.rules, work=_WORK)
        self._sizes = solve(self.rules, 0, written_size)
        self._longest = solve(self.rules, 0.0, longest)
        self._onward: dict[Core, Ranges | None] = {}
        self.ending = cache(self._ending)

    def is_regular(self, part: Core) -> bool:
        """Whether it has no node and no nesting."""
        return not mentions(part, self._unfit)

    def is_small(self, part: Core) -> bool:
        return written_size(part, self._sizes) <= _LARGEST

    def is_one(self, part: Core) -> bool:
        """Whether it is one character."""
        return longest(part, self._longest) == 1 and not self._following.can_be_empty(part)

    def _ending(self, part: Core, after: Ahead) -> str | None:
        """A lookahead that holds only after its longest match, if no other can be in the tree."""
        if (onward := self.onward(part, after.needed)) is None:
            return None
        # Where a blank could be this loop's or a later one's, the first loop takes it.
        is_run = self._is_run(part)
        if not intersection(onward, after.needed if is_run else after.possible):
            return f"(?!{class_pattern(onward)})" if onward else ""
        if not intersection(onward, after.needed) and self._ends_once(part, after):
            return f"(?={guard_of(after)})"
        return None

    def ends_longest(self, part: Core, after: Ahead) -> bool:
        """Whether the tree has its longest match. So it has if each of its items does."""
        if self.ending(part, after) is not None:
            return True
        if isinstance(part, Reference):
            return self.ends_longest(self.rules[part.name].body, after)
        follows = self._following.of_children(part, after)
        return isinstance(part, Concatenation) and all(map(self.ends_longest, part.items, follows))

    def _is_run(self, part: Core) -> bool:
        """Whether it is an open repeat of one character."""
        if isinstance(part, Reference):
            return self._is_run(self.rules[part.name].body)
        is_open = isinstance(part, Repetition) and part.max is None
        return is_open and self.is_one(children(part)[0])

    def _ends_once(self, part: Core, after: Ahead) -> bool:
        """Whether no match goes on to a longer one by what its guard would take."""
        spare = repeat(CharacterSet(after.spare), 1, None)
        rest = sequence(
            [CharacterSet(after.needed), repeat(CharacterSet(ALL_CODE_POINTS), 0, None)]
        )
        longer = sequence([part, spare, repeat(rest, 0, 1) if after.needed else EMPTY])
        rules = {"": helper(part), ">": helper(longer)}
        rules = reached_from(rules | self.rules, rules)
        with suppress(LimitError):
            return not Languages(rules, _MOST_STATES, allowing(_WORK)).may_overlap("", ">")
        return False

    def onward(self, part: Core, barred: Ranges = ()) -> Ranges | None:
        """The characters with which one of its matches can go on to another, if they are known.

        The search may stop at a `barred` one, which most large parts soon come to.
        """
        if isinstance(part, Literal | CharacterSet):
            return ()
        if self._is_run(part):
            return self._following.first(part).possible
        if part not in self._onward and self.is_small(part):
            languages = Languages(rules_of(part, self.rules), _MOST_STATES, allowing(_WORK))
            try:
                if (found := languages.onward("", barred)) is not None:
                    self._onward[part] = found
            except (TooManyStatesError, LimitError):
                self._onward[part] = None
        return self._onward.get(part)


def takes_longest(text: Core, parts: CoreRules) -> bool:
    """Whether the pattern that Lark makes of a terminal is sure to give its longest match.

    Lark puts the widest alternatives first. Their order is unknown where they are as wide.
    """
    rules = rules_of(text, parts)
    least, most, first = shortest_lengths(rules), solve(rules, 0.0, longest), first_values(rules)
    ties: list[tuple[Core, Core]] = []

    def widths(part: Core) -> tuple[float, float]:
        return -longest(part, most), -shortest(part, least)

    def ordered(part: Core) -> Core:
        if not isinstance(part, Alternation):
            return part
        uneven = [item for item in part.items if len(set(widths(item))) > 1]
        pairs = (pair for pair in combinations(uneven, 2) if widths(pair[0]) == widths(pair[1]))
        ties.extend(pair for pair in pairs if intersection(*map(first, pair)))
        return Alternation(tuple(sorted(part.items, key=widths)))

    rules = rewrite_rules(rules, ordered)
    return not ties and prefers_longest(rules, "")
