"""Finds the stretches of a rule that one `re` pattern can read: no node, and one end to try."""

from collections.abc import Container
from functools import cache
from typing import NamedTuple

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.automata.regular import Languages, TooManyStatesError
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.export.unambiguous import Rewriter
from abnf_lark.limits import Budget, Limits
from abnf_lark.model.algebra import EMPTY, choice, repeat, sequence
from abnf_lark.model.analysis import (
    holders_of,
    mentions,
    reached_from,
    recursive,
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
from abnf_lark.model.following import Ahead, Following, is_one
from abnf_lark.model.rules import CoreRules, helper
from abnf_lark.notation.regex import class_pattern, rule_patterns

_MOST_STATES = 1_500
_LARGEST = 1_500
_LONGEST_PATTERN = 6_000
_WORK = 300_000


class Piece(NamedTuple):
    part: Core
    after: Ahead
    source: str | None


def guard_of(after: Ahead) -> str:
    """A pattern that matches wherever such a text could start, and at the end of the input."""
    needed = rf"(?:{class_pattern(after.needed)}|\Z)" if after.needed else r"\Z"
    return f"{class_pattern(after.spare)}*{needed}" if after.spare else needed


class Stretches:
    def __init__(self, rules: CoreRules, visible: Container[str], following: Following) -> None:
        self._following = following
        self._unfit = holders_of(rules, recursive(rules) | {key for key in rules if key in visible})
        nesting = holders_of(rules, recursive(rules))
        self._rules = {key: rule for key, rule in rules.items() if key not in nesting}
        self._sizes = solve(self._rules, 0, written_size)
        self._rewriter = Rewriter(self._rules, work=_WORK)
        self.pattern = cache(self._pattern)
        self._onward, self._source = cache(self._find_onward), cache(self._write)

    def _pattern(self, part: Core, after: Ahead) -> str | None:
        """One that gives the part's longest match, if no other can be a part of the tree."""
        if mentions(part, self._unfit):
            return None
        if (source := self._whole(part, after)) is not None:
            return source
        if isinstance(part, Reference):
            return self.pattern(self._rules[part.name].body, after)
        if isinstance(part, Concatenation) and len(pieces := self.cut(part, after)) == 1:
            return pieces[0].source
        return None

    def cut(self, part: Concatenation[Core], after: Ahead) -> list[Piece]:
        """Its items, with those that have patterns joined."""
        items, follows = part.items, self._following.of_children(part, after)
        pieces: list[Piece] = []
        start = 0
        while start < len(items):
            end, source = start + 1, self.pattern(items[start], follows[start])
            # An item with several ends may have one, together with the next few.
            for stop in range(start + 2, len(items) + 1) if source is None else ():
                if mentions(run := sequence(items[start:stop]), self._unfit):
                    break
                if (source := self._whole(run, follows[stop - 1])) is not None:
                    end = stop
                    break
            piece = sequence(items[start:end])
            if source is not None and pieces and (earlier := pieces[-1].source) is not None:
                piece, source = sequence([pieces.pop().part, piece]), earlier + source
            pieces.append(Piece(piece, follows[end - 1], source))
            start = end
        return pieces

    def options(self, part: Alternation[Core], after: Ahead) -> list[Piece]:
        """Its alternatives, with neighbours joined where one pattern reads them."""
        pieces: list[Piece] = []
        for item in part.items:
            piece = Piece(item, after, self.pattern(item, after))
            if piece.source is not None and pieces and pieces[-1].source is not None:
                both = choice([pieces[-1].part, item])
                if (source := self._whole(both, after)) is not None:
                    piece = pieces.pop()._replace(part=both, source=source)
            pieces.append(piece)
        return pieces

    def _whole(self, part: Core, after: Ahead) -> str | None:
        # Where a blank could be this loop's or a later one's, the first loop takes it.
        is_run = isinstance(part, Repetition) and part.max is None and is_one(part.item)
        onward = self._onward(part)
        if onward is None:
            return None
        if not intersection(onward, after.needed if is_run else after.possible):
            ending = f"(?!{class_pattern(onward)})" if onward else ""
        elif not intersection(onward, after.needed) and self._ends_once(part, after):
            ending = f"(?={guard_of(after)})"
        else:
            return None
        return None if (source := self._source(part)) is None else source + ending

    def _ends_once(self, part: Core, after: Ahead) -> bool:
        """Whether no match goes on to a longer one by what its guard would take."""
        spare = repeat(CharacterSet(after.spare), 1, None)
        rest = sequence(
            [CharacterSet(after.needed), repeat(CharacterSet(ALL_CODE_POINTS), 0, None)]
        )
        longer = sequence([part, spare, repeat(rest, 0, 1) if after.needed else EMPTY])
        rules = {"": helper(part), ">": helper(longer)}
        rules = reached_from(rules | self._rules, rules)
        try:
            return not Languages(rules, _MOST_STATES, Budget(Limits(work=_WORK))).may_overlap(
                "", ">"
            )
        except LimitError:
            return False

    def _find_onward(self, part: Core) -> Ranges | None:
        """The characters with which one of its matches can go on to another."""
        if isinstance(part, Literal | CharacterSet):
            return ()
        if isinstance(part, Repetition) and is_one(part.item):
            return () if part.min == part.max else self._following.first(part).possible
        if written_size(part, self._sizes) > _LARGEST:
            return None
        rules = reached_from({"": helper(part), **self._rules}, [""])
        try:
            return Languages(rules, _MOST_STATES, Budget(Limits(work=_WORK))).onward("")
        except (TooManyStatesError, LimitError):
            return None

    def _write(self, part: Core) -> str | None:
        """In a form that `re` reads in linear time, and that can stand in a row with others."""
        if (safe := self._rewriter.within(part, Growth.LINEAR)) is None:
            return None
        rules = reached_from({"": helper(Concatenation((safe,))), **self._rewriter.rules}, [""])
        try:
            source = rule_patterns(rules, Limits())[""]
        except (GrammarError, LimitError):
            return None
        return source if len(source) <= _LONGEST_PATTERN else None
