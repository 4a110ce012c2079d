"""Turns left recursion into loops for the walk, and restores the nodes afterwards.

A walk would have to know at the start of `1+2+3` how often to descend into `sum`. So it walks
`term *("+" term)` instead, with a mark wherever a rule of the left spine is complete, and the
nodes are opened afterwards. A loop prefers other paths than the recursion does, so this is only
right where the walk had no choice to make.
"""

from collections.abc import Container
from typing import NamedTuple, assert_never

from abnf_lark.automata.direction import Direction
from abnf_lark.automata.nfa import Nfa
from abnf_lark.engine.derivation.marking import CHOICE, Brackets, MarkedRules
from abnf_lark.lower.left_recursion import left_recursion_as_loops
from abnf_lark.model.algebra import EMPTY, sequence
from abnf_lark.model.analysis import left_recursive_groups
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
from abnf_lark.model.rules import helper, helper_key
from abnf_lark.model.traversal import children, with_children
from abnf_lark.values.events import Derivation, Mark

_LARGEST = 20_000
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
        corners = {key: helper_key(key, "corner") for key in group}
        done = {key: helper_key(key, "done") for key in reversed(group)}
        led = {key: _led_by(rules[key].body, corners) for key in group}
        bodies = {corners[key]: sequence([led[key], Reference(done[key])]) for key in done}
        if any(key in cyclic for key in group):
            continue
        if not (loops := left_recursion_as_loops(bodies, _LARGEST)):
            continue
        for key, corner in corners.items():
            rules[corner] = helper(loops[corner])
            rules[done[key]] = helper(EMPTY)
            rules[key] = rules[key].with_body(Reference(corner))
            if own := brackets.get(key):
                openings[complete := Mark(True)] = own.opening
                brackets[done[key]] = Brackets(complete, own.closing)
            brackets[key] = _SPINE
    return Spines(MarkedRules(rules, brackets), openings) if rules != marked.rules else None


def real_choices(nfa: Nfa) -> set[int]:
    """The states at which a choice may change the spines: all but the heads of harmless loops.

    In `*SP *SP "+"`, to leave the first loop early only hands a blank to the second. In
    `*SP SP "+"` the blank is needed after the loop, so that choice is a real one.
    """
    loops = nfa.class_loops()
    needed = Direction(nfa).next_classes(ignored=set(filter(nfa.is_optional, loops.values())))
    harmless = set()
    for head, reader in loops.items():
        _, way_out = nfa.edges[head]
        if not nfa.classes_at(reader) & needed[way_out.target]:
            harmless.add(head)
    return set(range(len(nfa.edges))) - harmless


def _led_by(part: Core, corners: dict[str, str]) -> Core:
    """The expression, with the references that it plainly starts with renamed."""
    match part:
        case Reference(name):
            return Reference(corners.get(name, name))
        case Concatenation((first, *others)):
            return Concatenation((_led_by(first, corners), *others))
        case Alternation() | Repetition(min=0, max=1):
            return with_children(part, [_led_by(item, corners) for item in children(part)])
        case Concatenation() | Permutation() | Repetition() | Literal() | CharacterSet():
            return part
    assert_never(part)
