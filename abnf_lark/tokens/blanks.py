"""Takes white space off the edge of a rule, where every caller allows the same white space there.

In JSON, `ws` stands on both sides of each bracket and of each comma, so a blank between them could
be in either token. Without the inner one the language is the same, and each token has one end.
"""

from abnf_lark.model.characters import intersection, union
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Expression,
    Ranges,
    Reference,
    Repetition,
    sequence,
    walk,
)
from abnf_lark.model.rules import Rules
from abnf_lark.tokens.texts import END, START, Outline, Step, either

WHITE_SPACE: Ranges = ((0x09, 0x0D), (0x20, 0x20))
_LEFT, _RIGHT = 0, -1


def without_shared_blanks(outline: Outline, start: str) -> tuple[Outline, set[str]]:
    """Also gives the rules whose matches may now have less white space."""
    steps, parts = outline
    texts = [s.text for each in steps.values() for s in each] + [r.body for r in parts.values()]
    changed: set[str] = set()
    for blank in dict.fromkeys(p for text in texts for p in walk(text) if _is_blank(p)):
        for side in (_LEFT, _RIGHT):
            for key in _covered(steps, parts, start, blank, side):
                trimmed = [
                    step._replace(text=_trimmed(step.text, parts, blank, side))
                    if _is_at(step, side)
                    else step
                    for step in steps[key]
                ]
                changed |= {key} if trimmed != steps[key] else set()
                steps = steps | {key: trimmed}
    return Outline(steps, parts), changed


def _is_blank(part: Expression) -> bool:
    if not isinstance(part, Repetition) or (part.min, part.max) != (0, None):
        return False
    item = part.item
    return (
        isinstance(item, CharacterSet)
        and union([intersection(item.ranges, WHITE_SPACE)]) == item.ranges
    )


def _is_at(step: Step, side: int) -> bool:
    return step.source == START if side == _LEFT else step.target == END


def _covered(
    steps: dict[str, list[Step]], parts: Rules, start: str, blank: Expression, side: int
) -> list[str]:
    """The rules that have the blank beside them, on that side, wherever they are called."""
    exposed = {start}
    through: list[tuple[str, str]] = []
    for owner, own in steps.items():
        calls = {step.target: step.call for step in own}
        for step in own:
            call = step.call if side == _LEFT else calls.get(step.source)
            if call and not _has_edge(step.text, parts, blank, ~side):
                if step.text == EMPTY and _is_at(step, side):
                    through.append((owner, call))
                else:
                    exposed.add(call)
    while more := {call for owner, call in through if owner in exposed} - exposed:
        exposed |= more
    return [key for key in steps if key not in exposed]


def _has_edge(text: Expression, parts: Rules, blank: Expression, side: int) -> bool:
    if isinstance(text, Reference):
        return _has_edge(parts[text.name].body, parts, blank, side)
    if isinstance(text, Alternation):
        return all(_has_edge(item, parts, blank, side) for item in text.items)
    if isinstance(text, Concatenation) and text.items:
        return _has_edge(text.items[side], parts, blank, side)
    return text == blank


def _trimmed(text: Expression, parts: Rules, blank: Expression, side: int) -> Expression:
    if isinstance(text, Reference):
        body = _trimmed(parts[text.name].body, parts, blank, side)
        return text if body == parts[text.name].body else body
    if isinstance(text, Alternation):
        items = tuple(_trimmed(item, parts, blank, side) for item in text.items)
        return text if items == text.items else either(items)
    if isinstance(text, Concatenation) and text.items:
        inner = list(text.items)
        inner[side] = _trimmed(inner[side], parts, blank, side)
        if inner[side] == EMPTY:
            return _trimmed(sequence(inner), parts, blank, side)
        return text if inner[side] == text.items[side] else sequence(inner)
    return EMPTY if text == blank else text
