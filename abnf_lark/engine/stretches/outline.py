"""Parts rules into items and an outline. Any parting is exact; this one tries to give lines."""

from typing import NamedTuple

from abnf_lark.model.algebra import choice, sequence
from abnf_lark.model.analysis import holders_of, last_values, mentions, shortest, shortest_lengths
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import CoreRule, CoreRules, helper, helper_key
from abnf_lark.model.traversal import children, walk, with_children

_LINE_FEED = ((0x0A, 0x0A),)


class Outline(NamedTuple):
    rules: dict[str, CoreRule]
    """They refer to each other, and to the keys of the items."""
    items: dict[str, Core]
    """None of them can be empty."""

    def over_stretches(self) -> dict[str, CoreRule]:
        """The rules, with each item as one value: its number."""
        numbered = enumerate(self.items)
        return self.rules | {key: helper(CharacterSet(((n, n),))) for n, key in numbered}


def outline_of(rules: CoreRules, start: str) -> Outline | None:
    """`None` unless lines are repeated."""
    parter = _Parter(rules)
    if not parter.is_structure(rules[start].body):
        return None
    outline = {}
    parter.needed.append(start)
    for key in parter.needed:  # The list grows meanwhile.
        if key not in outline:
            outline[key] = rules[key].with_body(parter.parted(rules[key].body))
    return Outline(outline, {key: item for item, key in parter.items.items()})


class _Parter:
    def __init__(self, rules: CoreRules) -> None:
        self._rules, self._lengths, self._last = rules, shortest_lengths(rules), last_values(rules)
        looping = [key for key, rule in rules.items() if self._has_loop(rule.body)]
        lined = [key for key in holders_of(rules, looping) if self._ends_line(Reference(key))]
        self._structures = holders_of(rules, lined)
        self.needed: list[str] = []
        self.items: dict[Core, str] = {}

    def is_structure(self, part: Core) -> bool:
        return mentions(part, self._structures) or self._has_loop(part)

    def parted(self, part: Core) -> Core:
        if isinstance(part, Concatenation):
            return sequence(self._pieces(part.items))
        if isinstance(part, Reference):
            body = self._rules[part.name].body
            is_choice = isinstance(body, Alternation) and all(map(_is_name, body.items))
            if is_choice or part.name in self._structures or not self._lengths[part.name]:
                self.needed.append(part.name)
                return part
        elif isinstance(part, Alternation):
            return choice(map(self.parted, part.items))
        elif self.is_structure(part) or not shortest(part, self._lengths):
            return with_children(part, list(map(self.parted, children(part))))
        return self._item(part)

    def _pieces(self, parts: tuple[Core, ...]) -> list[Core]:
        runs: list[list[Core]] = []
        for part in parts:
            is_tail = not self._ends_line(part) and not shortest(part, self._lengths)
            is_open = runs and not any(map(self.is_structure, (part, runs[-1][-1])))
            if is_open and (is_tail or not self._ends_line(runs[-1][-1])):
                runs[-1].append(part)
            else:
                runs.append([part])
        pieces = []
        for run in runs:
            is_item = run[1:] and shortest(sequence(run), self._lengths)
            pieces += [self._item(sequence(run))] if is_item else list(map(self.parted, run))
        return pieces

    def _item(self, part: Core) -> Core:
        return Reference(self.items.setdefault(part, helper_key("item", len(self.items))))

    def _ends_line(self, part: Core) -> bool:
        return self._last(part) == _LINE_FEED

    def _has_loop(self, part: Core) -> bool:
        loops = (each for each in walk(part) if isinstance(each, Repetition) and each.max is None)
        return any(map(self._ends_line, loops))


def _is_name(part: Core) -> bool:
    return isinstance(part, Reference)
