"""Takes white space off the edge of a rule, where every caller allows the same white space there.

In JSON, `ws` stands on both sides of each bracket and of each comma, so a blank between them could
be in either token. Without the inner one the language is the same, and each token has one end.
"""

from functools import partial
from typing import assert_never

from abnf_lark.export.tokens.texts import END, START, Arc, Outline, either
from abnf_lark.model.algebra import EMPTY, sequence
from abnf_lark.model.characters import WHITE_SPACE, is_subset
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
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import walk

_LEFT, _RIGHT = 0, -1


def without_shared_blanks(outline: Outline, start: str) -> tuple[Outline, set[str]]:
    """Also gives the rules whose matches may now have less white space."""
    arcs, parts = outline
    texts = [s.text for each in arcs.values() for s in each] + [r.body for r in parts.values()]
    changed: set[str] = set()
    for blank in dict.fromkeys(p for text in texts for p in walk(text) if _is_blank(p)):
        for side in (_LEFT, _RIGHT):
            for key in _covered(arcs, parts, start, blank, side):
                trim = partial(_trimmed, parts=parts, blank=blank, side=side)
                trimmed = [
                    s._replace(text=trim(s.text)) if _is_at(s, side) else s for s in arcs[key]
                ]
                changed |= {key} if trimmed != arcs[key] else set()
                arcs = arcs | {key: trimmed}
    return Outline(arcs, parts), changed


def _is_blank(part: Core) -> bool:
    if not isinstance(part, Repetition) or (part.min, part.max) != (0, None):
        return False
    item = part.item
    return isinstance(item, CharacterSet) and is_subset(item.ranges, WHITE_SPACE)


def _is_at(arc: Arc, side: int) -> bool:
    return arc.source == START if side == _LEFT else arc.target == END


def _covered(
    arcs: dict[str, list[Arc]], parts: CoreRules, start: str, blank: Core, side: int
) -> list[str]:
    """The rules that have the blank beside them, on that side, wherever they are called."""
    exposed = {start}
    through: list[tuple[str, str]] = []
    for owner, own in arcs.items():
        calls = {arc.target: arc.call for arc in own}
        for arc in own:
            call = arc.call if side == _LEFT else calls.get(arc.source)
            if call and not _has_edge(arc.text, parts, blank, ~side):
                if arc.text == EMPTY and _is_at(arc, side):
                    through.append((owner, call))
                else:
                    exposed.add(call)
    while more := {call for owner, call in through if owner in exposed} - exposed:
        exposed |= more
    return [key for key in arcs if key not in exposed]


def _has_edge(text: Core, parts: CoreRules, blank: Core, side: int) -> bool:
    match text:
        case Reference(name):
            return _has_edge(parts[name].body, parts, blank, side)
        case Alternation(items):
            return all(_has_edge(item, parts, blank, side) for item in items)
        case Concatenation(items) if items:
            return _has_edge(items[side], parts, blank, side)
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return text == blank
    assert_never(text)


def _trimmed(text: Core, parts: CoreRules, blank: Core, side: int) -> Core:
    match text:
        case Reference(name):
            body = _trimmed(parts[name].body, parts, blank, side)
            return text if body == parts[name].body else body
        case Alternation(items):
            trimmed = tuple(_trimmed(item, parts, blank, side) for item in items)
            return text if trimmed == items else either(trimmed)
        case Concatenation(items) if items:
            inner = list(items)
            inner[side] = _trimmed(inner[side], parts, blank, side)
            if inner[side] == EMPTY:
                return _trimmed(sequence(inner), parts, blank, side)
            return text if inner[side] == items[side] else sequence(inner)
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return EMPTY if text == blank else text
    assert_never(text)
