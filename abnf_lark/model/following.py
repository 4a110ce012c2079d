"""FOLLOW sets, which say what can come after each part of a rule.

They are the usual fixpoint (Aho, Sethi and Ullman, section 4.4). It has FIRST sets of its own, as
it also tells what is needed from what is only possible: in `*SP ","`, only the comma is needed.
"""

from collections.abc import Container, Iterator, Mapping
from functools import reduce
from operator import or_
from typing import NamedTuple

from abnf_lark.model.analysis import shortest, shortest_lengths, solve
from abnf_lark.model.characters import complement, intersection, terminal_sets, union
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Ranges,
    Reference,
    Repetition,
    alternatives,
)
from abnf_lark.model.rules import CoreRules
from abnf_lark.model.traversal import children, is_loop


class Ahead(NamedTuple):
    """The characters that a text can start with."""

    possible: Ranges = ()
    needed: Ranges = ()
    """Without any other, as without an optional blank, the text is still valid."""

    @property
    def spare(self) -> Ranges:
        return intersection(self.possible, complement(self.needed))

    def __or__(self, other: "Ahead") -> "Ahead":
        return Ahead(union([self.possible, other.possible]), union([self.needed, other.needed]))


class _First(NamedTuple):
    ahead: Ahead = Ahead()
    of_longer: Ranges = ()
    """What is needed by its alternatives, but for those that are one character."""


class Following:
    def __init__(self, rules: CoreRules) -> None:
        self._rules, self._lengths = rules, shortest_lengths(rules)
        self._firsts = solve(rules, _First(), self._first)
        self.of_rule = dict.fromkeys(rules, Ahead())
        stale = dict.fromkeys(rules)
        while stale:
            for called, after, _ in self._calls_in(stale.popitem()[0]):
                if (more := self.of_rule[called] | after) != self.of_rule[called]:
                    self.of_rule[called], stale[called] = more, None

    def first(self, part: Core) -> Ahead:
        return self._first(part, self._firsts).ahead

    def can_be_empty(self, part: Core) -> bool:
        return not shortest(part, self._lengths)

    def before(self, part: Core, after: Ahead) -> Ahead:
        return self.first(part) | after if self.can_be_empty(part) else self.first(part)

    def of_children(self, part: Core, after: Ahead) -> list[Ahead]:
        """What follows each of its children."""
        if isinstance(part, Concatenation):
            follows = [after]
            for item in reversed(part.items[1:]):
                follows.append(self.before(item, follows[-1]))
            return follows[::-1][: len(part.items)]
        if is_loop(part):
            rest = Repetition(part.item, max(part.min - 1, 0), None)
            return [self.first(rest) | after]
        return [after] * len(children(part))

    def outside(self, key: str, cycle: Container[str]) -> Ahead:
        """What follows a rule, except where a rule of the cycle starts with it."""
        found = Ahead()
        for caller in (caller for caller, rule in self._rules.items() if key in rule.uses):
            for called, after, is_first in self._calls_in(caller):
                if called == key and not (is_first and caller in cycle):
                    found |= after
        return found

    def _calls_in(self, key: str) -> Iterator[tuple[str, Ahead, bool]]:
        """Each with what follows it, and whether nothing can come before it."""
        pending = [(self._rules[key].body, self.of_rule[key], True)]
        for part, after, is_first in pending:
            if isinstance(part, Reference):
                yield part.name, after, is_first
            is_first = is_first and not is_loop(part)
            for item, follow in zip(children(part), self.of_children(part, after), strict=True):
                pending.append((item, follow, is_first))
                is_first = is_first and not isinstance(part, Concatenation)

    def _first(self, part: Core, known: Mapping[str, _First]) -> _First:
        if isinstance(part, Reference):
            return known[part.name]
        if isinstance(part, Literal | CharacterSet):
            values = union(terminal_sets(part)[:1])
            return _First(Ahead(values, values), () if is_one(part) else values)
        firsts = []
        for item in children(part):
            firsts.append(self._first(item, known))
            if isinstance(part, Concatenation) and not self.can_be_empty(item):
                break
        ahead = reduce(or_, (first.ahead for first in firsts), Ahead())
        longer = union(first.of_longer for first in firsts)
        if isinstance(part, Repetition) and not part.min:
            ahead = Ahead(ahead.possible, longer)
        return _First(ahead, longer if isinstance(part, Alternation) else ahead.needed)

    def options(self, part: Core) -> list[Core]:
        """Its alternatives, through the rules that it names."""
        found: list[Core] = []
        pending = [part]
        for each in pending:
            if isinstance(each, Reference):
                inner = alternatives(self._rules[each.name].body)
            elif (inner := alternatives(each)) == (each,):
                found.append(each)
            pending += [item for item in inner if item not in pending]
        return found


def is_one(part: Core) -> bool:
    """Whether it is one character."""
    return isinstance(part, Literal | CharacterSet) and len(terminal_sets(part)) == 1
