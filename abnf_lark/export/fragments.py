"""Proves that one pattern can read a part of a rule: it has no node, and only one end matters.

That end is the longest match. The proof compares the characters with which a match can go on to a
longer one, and those that can follow the part. In `number = 1*DIGIT` before `","`, they are apart.
"""

from collections.abc import Container
from functools import cache
from itertools import combinations

from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.engine.one_pass.threads import prefers_longest
from abnf_lark.errors import LimitError
from abnf_lark.export.unambiguous import Rewriter
from abnf_lark.limits import allowing
from abnf_lark.model.algebra import EMPTY, repeat, sequence
from abnf_lark.model.analysis import (
    first_values,
    holders_of,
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
from abnf_lark.model.characters import ALL_CODE_POINTS, intersection
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.rules import CoreRules, helper, rewrite_rules
from abnf_lark.model.traversal import children
from abnf_lark.notation.regex import class_pattern

_MOST_STATES = 1_500
_LARGEST = 1_500
_WORK = 300_000


def guard_of(after: Ahead) -> str:
    """A pattern that matches wherever such a text could start, and at the end of the input."""
    needed = rf"(?:{class_pattern(after.needed)}|\Z)" if after.needed else r"\Z"
    return f"{class_pattern(after.spare)}*{needed}" if after.spare else needed


class Fragments:
    def __init__(self, rules: CoreRules, visible: Container[str], following: Following) -> None:
        self._following = following
        self._unfit = holders_of(rules, recursive(rules) | {key for key in rules if key in visible})
        nesting = holders_of(rules, recursive(rules))
        self.rules = {key: rule for key, rule in rules.items() if key not in nesting}
        self.rewriter = Rewriter(self.rules, work=_WORK)
        self._sizes = solve(self.rules, 0, written_size)
        self._longest = solve(self.rules, 0.0, longest)
        self.onward = cache(self._find_onward)

    def is_regular(self, part: Core) -> bool:
        """Whether it has no node and no nesting."""
        return not mentions(part, self._unfit)

    def is_small(self, part: Core) -> bool:
        return written_size(part, self._sizes) <= _LARGEST

    def is_one(self, part: Core) -> bool:
        """Whether it is one character."""
        return longest(part, self._longest) == 1 and not self._following.can_be_empty(part)

    def ending(self, part: Core, after: Ahead) -> str | None:
        """A lookahead that holds only after its longest match, if no other can be in the tree."""
        if (onward := self.onward(part)) is None:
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
        try:
            return not Languages(rules, _MOST_STATES, allowing(_WORK)).may_overlap("", ">")
        except LimitError:
            return False

    def _find_onward(self, part: Core) -> Ranges | None:
        """The characters with which one of its matches can go on to another."""
        if isinstance(part, Literal | CharacterSet):
            return ()
        if self._is_run(part):
            return self._following.first(part).possible
        if not self.is_small(part):
            return None
        rules = rules_of(part, self.rules)
        try:
            return Languages(rules, _MOST_STATES, allowing(_WORK)).onward("")
        except (TooManyStatesError, LimitError):
            return None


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
