"""Filler is the shortest text for a part of a message that holds no field."""

from collections.abc import Mapping
from typing import NamedTuple, assert_never

from abnf_lark.model.analysis import uses
from abnf_lark.model.characters import is_subset
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
)
from abnf_lark.model.graph import components
from abnf_lark.model.rules import CoreRules, Origin
from abnf_lark.model.traversal import children

_SPACE = ((0x20, 0x20),)
_LONGEST = 100_000


class Filler(NamedTuple):
    text: str = ""
    needs: tuple[tuple[str, ...], ...] = ()
    """For each value that only the user can choose, the rules around it, the outermost first."""
    is_range: bool = False
    """Whether it is one value out of several."""

    @property
    def cost(self) -> tuple[int, int]:
        return len(self.needs), len(self.text)


Fillers = Mapping[str, Filler | None]


def fillers_of(rules: CoreRules) -> Fillers:
    """`None` for a rule whose shortest text is too long to write.

    Unlike `shortest_text`, this prefers a longer text to one with a value that has to be picked.
    """
    known: dict[str, Filler | None] = dict.fromkeys(rules)
    for group in components(uses(rules)):
        for _ in range(len(group) + 1):  # A shortest text has no rule inside itself.
            before = [known[key] for key in group]
            for key in reversed(group):
                found, best = filler_of(rules[key].body, rules, known), known[key]
                known[key] = found if found and (not best or found.cost < best.cost) else best
            if before == [known[key] for key in group]:
                break
    return known


def filler_of(part: Core, rules: CoreRules, known: Fillers) -> Filler | None:
    inner = [filler_of(item, rules, known) for item in children(part)]
    usable = list(filter(None, inner))
    match part:
        case Reference(key):
            if not (filler := known[key]) or rules[key].origin is Origin.HELPER:
                return filler
            return filler._replace(
                needs=((rules[key].node_name, *filler.needs[0]),) if filler.needs else ()
            )
        case Literal(values):
            return Filler("".join(map(chr, values)))
        case CharacterSet(ranges):
            first = chr(ranges[0][0])
            if ranges == ((ord(first), ord(first)),):
                return Filler(first)
            return (
                Filler(" ", (), True) if is_subset(_SPACE, ranges) else Filler(first, ((),), True)
            )
        case Alternation():
            return _cheapest(usable)
        case Repetition(min=0):
            return Filler()
        case Repetition() | Concatenation() | Permutation():
            count = part.min if isinstance(part, Repetition) else 1
            if len(usable) < len(inner) or count * sum(len(f.text) for f in usable) > _LONGEST:
                return None
            text = "".join(filler.text for filler in usable) * count
            return Filler(text, tuple(need for filler in usable for need in filler.needs))
    assert_never(part)


def _cheapest(options: list[Filler]) -> Filler | None:
    """Beside a range, single characters are more of its values: `"!" / ALPHA` is a range."""
    if any(option.is_range for option in options):
        options = [
            Filler(text, () if text == " " else needs or ((),), True)
            if len(text) == 1
            else Filler(text, needs)
            for text, needs, _ in options
        ]
    return min(options, key=lambda option: option.cost, default=None)
