"""A derivation as a flat list of events: where the nodes of its tree open and close."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from abnf_lark.model.expressions import Reference
from abnf_lark.model.rules import Origin, Rule, Rules

TOP = ">top"
ROOT = ">root"


@dataclass(frozen=True, slots=True, eq=False)
class Mark:
    """A node opens or closes."""

    opens: bool
    key: str = ""
    name: str = ""
    data: str = ""


CHOICE = Mark(False)
"""The walk had more than one way on. No finished derivation has this mark."""

Event = tuple[int, tuple[Mark, ...]]
"""A position, and the marks there."""
Derivation = list[Event]


class Brackets(NamedTuple):
    opening: Mark
    closing: Mark

    @classmethod
    def of(cls, opening: Mark) -> "Brackets":
        return cls(opening, replace(opening, opens=False))


class MarkedRules(NamedTuple):
    """Rules that start at `TOP`, which no rule calls, and the marks of those that make nodes."""

    rules: Rules
    brackets: Mapping[str, Brackets]


def marked(rules: Rules, root: Mark, visible: Mapping[str, Mark]) -> MarkedRules:
    """The start rule makes the root, even if it makes no node further in."""
    brackets = {key: Brackets.of(mark) for key, mark in visible.items() if key in rules}
    if root.key not in brackets:
        brackets[ROOT] = Brackets.of(root)
    outer = {
        TOP: Rule(root.name, Reference(ROOT), Origin.HELPER),
        ROOT: Rule(root.name, Reference(root.key), Origin.HELPER),
    }
    return MarkedRules({**outer, **rules}, brackets)
