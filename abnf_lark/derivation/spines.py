"""Left recursion as loops, and back.

A walk would have to know at the start of `1+2+3` how often to descend into `sum`. So it walks
`term *("+" term)` instead, with a mark wherever a rule of the left spine is complete, and the
nodes are opened afterwards. A loop prefers other ways than the recursion does, so this is only
right where the walk had no choice to make.
"""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from abnf_lark.automaton.direction import Direction
from abnf_lark.automaton.network import Network
from abnf_lark.derivation.events import CHOICE, Brackets, Derivation, Mark, MarkedRules
from abnf_lark.model.analysis import left_recursive_groups
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    Concatenation,
    Expression,
    Reference,
    Repetition,
    sequence,
    with_children,
)
from abnf_lark.model.rules import Origin, Rule
from abnf_lark.passes.loops import left_recursion_as_loops

_SPINE = Brackets(Mark(True), Mark(False))


class Spines(NamedTuple):
    marked: MarkedRules
    openings: dict[Mark, Mark]
    """For each mark that says a rule is complete, the mark that belongs at its spine's start."""

    def rebuilt(self, events: Derivation) -> Derivation | None:
        """The derivation in the rules as they were written, unless it may not be the first."""
        result: Derivation = []
        spines: list[tuple[int, list[Mark]]] = []
        for pos, marks in events:
            plain: list[Mark] = []
            for mark in marks:
                if mark.key:
                    plain.append(mark)
                elif mark is _SPINE.opening:
                    result += (pos, tuple(plain)), (pos, ())
                    spines.append((len(result) - 1, []))
                    plain = []
                elif mark is _SPINE.closing:
                    index, openings = spines.pop()
                    result[index] = result[index][0], tuple(reversed(openings))
                elif mark is not CHOICE:
                    spines[-1][1].append(self.openings[mark])
                elif spines:
                    return None
            result.append((pos, tuple(plain)))
        return [event for event in result if event[1]]


def as_loops(marked: MarkedRules, cyclic: Container[str]) -> Spines | None:
    """`None` if there is no left recursion that a loop can replace."""
    rules, brackets = dict(marked.rules), dict(marked.brackets)
    openings: dict[Mark, Mark] = {}
    for group in left_recursive_groups(rules):
        corners = {key: f"{key}>corner" for key in group}
        bodies = {
            corners[key]: sequence([_led_by(rules[key].body, corners), Reference(f"{key}>done")])
            for key in group
        }
        if any(key in cyclic for key in group) or not (loops := left_recursion_as_loops(bodies)):
            continue
        for key, corner in corners.items():
            rules[corner] = Rule(rules[key].name, loops[corner], Origin.HELPER)
            rules[f"{key}>done"] = Rule(rules[key].name, EMPTY, Origin.HELPER)
            rules[key] = replace(rules[key], body=Reference(corner))
            if own := brackets.get(key):
                openings[done := Mark(True)] = own.opening
                brackets[f"{key}>done"] = Brackets(done, own.closing)
            brackets[key] = _SPINE
    return Spines(MarkedRules(rules, brackets), openings) if rules != marked.rules else None


def real_choices(network: Network) -> set[int]:
    """The points at which a choice may change the spines.

    That is all but the heads of loops such as `*SP`, where to stop early only leaves the next
    value to another such loop.
    """
    readers = {
        head: edges[0].target
        for head, edges in enumerate(network.edges)
        if len(edges) == 2
        and network.classes_at(edges[0].target)
        and network.edges[edges[0].target][0].target == head
    }
    optional = {
        point
        for point in readers.values()
        if point >= 2 * len(network.keys) and len(network.mirrored[point]) == 1
    }
    needed = Direction(network, backward=False).next_classes(ignored=optional)
    return {
        point
        for point, edges in enumerate(network.edges)
        if point not in readers or network.classes_at(readers[point]) & needed[edges[1].target]
    }


def _led_by(part: Expression, corners: dict[str, str]) -> Expression:
    """The expression, with the references that it plainly starts with renamed."""
    if isinstance(part, Reference):
        return Reference(corners.get(part.name, part.name))
    if isinstance(part, Alternation):
        return with_children(part, [_led_by(item, corners) for item in part.items])
    if isinstance(part, Concatenation) and part.items:
        return with_children(part, [_led_by(part.items[0], corners), *part.items[1:]])
    if isinstance(part, Repetition) and (part.min, part.max) == (0, 1):
        return with_children(part, [_led_by(part.item, corners)])
    return part
