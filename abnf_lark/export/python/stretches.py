"""Finds the stretches of a rule that one `re` pattern can read: no node, and one end to try."""

from collections.abc import Container
from functools import cache
from typing import NamedTuple

from abnf_lark.automata.ambiguity import Growth
from abnf_lark.errors import GrammarError, LimitError
from abnf_lark.export.fragments import Fragments
from abnf_lark.limits import Limits
from abnf_lark.model.algebra import choice, sequence
from abnf_lark.model.analysis import rules_of
from abnf_lark.model.expressions import Alternation, Concatenation, Core, Reference
from abnf_lark.model.following import Ahead, Following
from abnf_lark.model.rules import CoreRules
from abnf_lark.notation.regex import rule_patterns

_LONGEST_PATTERN = 6_000


class Piece(NamedTuple):
    part: Core
    after: Ahead
    source: str | None


class Stretches:
    def __init__(self, rules: CoreRules, visible: Container[str], following: Following) -> None:
        self._following = following
        self._fragments = fragments = Fragments(rules, visible, following)
        self._rules, self._rewriter = fragments.rules, fragments.rewriter
        self.pattern, self._source = cache(self._pattern), cache(self._write)

    def _pattern(self, part: Core, after: Ahead) -> str | None:
        """One that gives the part's longest match, if no other can be a part of the tree."""
        if not self._fragments.is_regular(part):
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
                if not self._fragments.is_regular(run := sequence(items[start:stop])):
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
        if (ending := self._fragments.ending(part, after)) is None:
            return None
        return None if (source := self._source(part)) is None else source + ending

    def _write(self, part: Core) -> str | None:
        """In a form that `re` reads in linear time, and that can stand in a row with others."""
        if (safe := self._rewriter.within(part, Growth.LINEAR)) is None:
            return None
        rules = rules_of(Concatenation((safe,)), self._rewriter.rules)
        try:
            source = rule_patterns(rules, Limits())[""]
        except (GrammarError, LimitError):
            return None
        return source if len(source) <= _LONGEST_PATTERN else None
