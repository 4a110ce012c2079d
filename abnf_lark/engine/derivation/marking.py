"""Says which rules show in a derivation, by giving each a pair of marks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from abnf_lark.model.expressions import Reference
from abnf_lark.model.rules import CoreRules, helper, helper_key
from abnf_lark.values.events import Mark

TOP, ROOT = helper_key("top"), helper_key("root")
CHOICE = Mark(False)
"""The walk had more than one path on. No finished derivation has this mark."""


class Brackets(NamedTuple):
    opening: Mark
    closing: Mark

    @classmethod
    def of(cls, opening: Mark) -> "Brackets":
        return cls(opening, replace(opening, opens=False))


class MarkedRules(NamedTuple):
    """Rules that start at `TOP`, which no rule calls, and the marks of those that make nodes."""

    rules: CoreRules
    brackets: Mapping[str, Brackets]

    @classmethod
    def of(cls, rules: CoreRules, root: Mark, visible: Mapping[str, Mark]) -> "MarkedRules":
        """The start rule makes the root, even if it makes no node further in."""
        brackets = {key: Brackets.of(mark) for key, mark in visible.items() if key in rules}
        if root.key not in brackets:
            brackets[ROOT] = Brackets.of(root)
        top, start = helper(Reference(ROOT), root.name), helper(Reference(root.key), root.name)
        return cls({TOP: top, ROOT: start, **rules}, brackets)
