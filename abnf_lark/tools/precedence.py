"""Finds rules that have themselves on both sides of an operator."""

from collections.abc import Iterator, Mapping, Sequence

from abnf_lark.errors import Diagnostic, finding
from abnf_lark.lower import lower
from abnf_lark.model.algebra import sequence
from abnf_lark.model.analysis import (
    lone_references,
    recursive,
    shortest,
    shortest_lengths,
    shortest_text,
    solve,
)
from abnf_lark.model.expressions import Alternation, Concatenation, Core, Repetition
from abnf_lark.model.graph import inverted, reachable
from abnf_lark.model.traversal import alternatives, rewrite
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import quoted

_Operation = tuple[Core, Core, Core]
"""The left operand, the operator and the right operand."""


def missing_precedence(linked: Linked, start: str | None) -> Iterator[Diagnostic]:
    """Each rule has an alternative `x op y`, in which both `x` and `y` can be that whole rule."""
    reached, own = linked.under_check(start)
    rules = lower(reached, *reached).rules if own else {}
    lengths, samples = shortest_lengths(rules), solve(rules, None, shortest_text)
    users = inverted({key: lone_references(rule.body, lengths) for key, rule in rules.items()})
    for key in sorted(own & recursive(rules)):
        wholes = set(reachable([key], users.__getitem__))
        found = [
            (left, operator, right)
            for alternative in alternatives(rules[key].body)
            for left, operator, right in _operations(alternative, lengths)
            if (shortest_text(operator, samples) or "").strip()
            if all(wholes.intersection(lone_references(each, lengths)) for each in (left, right))
        ]
        if found and (sample := shortest_text(_chained(found), samples)):
            message = (
                f"`{rules[key].name}` can stand on both sides of its operator, so nothing says "
                f"how to group {quoted(sample, 60)}; write a rule for each level, as in "
                '"Give operators their precedence" in docs/trees.md'
            )
            yield finding(rules[key].at, "warning", "no-precedence", message)


def _operations(part: Core, lengths: Mapping[str, float]) -> Iterator[_Operation]:
    """The readings of `x op y` and of `x *(op y)`, less what may be empty around them."""
    if not isinstance(part, Concatenation) or not part.items:
        return
    *items, last = part.items
    for ending in alternatives(last.item) if isinstance(last, Repetition) else ():
        yield from _operations(sequence([*items, ending]), lengths)
    needed = [item for item in part.items if shortest(item, lengths)]
    if len(needed) > 2:
        yield needed[0], sequence(needed[1:-1]), needed[-1]


def _chained(operations: Sequence[_Operation]) -> Core:
    """Two operations in a row, with different operators if there are several."""
    (left, first, _), (middle, second, right) = operations[0], operations[-1]

    def picked(operator: Core, index: int) -> Core:
        return rewrite(operator, lambda p: p.items[index] if isinstance(p, Alternation) else p)

    return sequence([left, picked(first, 0), middle, picked(second, -1), right])
