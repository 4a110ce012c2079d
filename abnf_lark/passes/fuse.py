"""Fuses regular stretches into terminals that stock Lark matches exactly.

Lark's dynamic lexer tries one length for each terminal. That is enough where the next character
always decides how a stretch goes on, and no character that could extend it can also follow it.
Such a pattern cannot make `re` backtrack far, either.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, assert_never

from abnf_lark.model.analysis import reached_from, recursive, solve
from abnf_lark.model.characters import intersection, literal_sets, union
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Ranges,
    Reference,
    Repetition,
    choice,
    repeat,
    rewrite,
    sequence,
)
from abnf_lark.model.rules import Origin, Rule, Rules

_LARGEST_TERMINAL = 150
_LARGEST_COUNT = 100_000
_BUDGET = 200_000


class _Facts(NamedTuple):
    nullable: bool = False
    first: Ranges = ()
    extends: Ranges = ()
    """The characters that can continue a complete match."""
    size: int | None = None
    """How large the pattern is; `None` unless the next character decides every choice in it."""


class _OverBudgetError(Exception):
    pass


def fuse(rules: Rules, start: str) -> dict[str, Rule]:
    """The result is right for `start` only. Past the budget, the rules stay as they are."""
    try:
        return _Fuser(rules).fuse(start)
    except _OverBudgetError:
        return dict(rules)


class _Fuser:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.steps = 0
        self.recursive = recursive(rules)
        self.known = solve(rules, _Facts(), self._facts)
        self.follow: dict[str, Ranges] = {}
        self.stale: deque[str] = deque()
        self.terminals: dict[Expression, tuple[str, Rule]] = {}

    def fuse(self, start: str) -> dict[str, Rule]:
        fused = {}
        self._use(start, ())
        while self.stale:
            rule = self.rules[key := self.stale.popleft()]
            fused[key] = replace(rule, body=self._fused(rule.body, self.follow[key], rule))
        # A terminal spells out the rules inside it, which must stay as they were.
        originals = {
            _inner(key): replace(rule, body=_inside(rule.body), origin=Origin.INLINED)
            for key, rule in self.rules.items()
        }
        ordered = {key: fused[key] for key in self.rules if key in fused}
        return reached_from(ordered | dict(self.terminals.values()) | originals, [start])

    def _use(self, key: str, follow: Ranges) -> None:
        wider = union([self.follow.get(key, ()), follow])
        if self.follow.get(key) != wider:
            self.follow[key] = wider
            self.stale.append(key)

    def _fused(self, part: Expression, follow: Ranges, owner: Rule) -> Expression:
        if isinstance(part, Literal | CharacterSet):
            return part
        if self._is_fusible(part, follow):
            return self._terminal(part, owner)
        match part:
            case Reference(name):
                self._use(name, follow)
            case Alternation(items):
                return choice(self._fused(item, follow, owner) for item in items)
            case Concatenation(items):
                return self._fused_sequence(items, follow, owner)
            case Repetition(item, 0, most) if self._is_fusible(repeat(item, 1, most), follow):
                return repeat(self._fused(repeat(item, 1, most), follow, owner), 0, 1)
            case Repetition(item, least, most):
                again = () if most == 1 else self._facts(item, self.known).first
                return repeat(self._fused(item, union([again, follow]), owner), least, most)
            case Prose() | Counted() | Object() | Permutation():
                pass
            case _:
                assert_never(part)
        return part

    def _fused_sequence(
        self, items: tuple[Expression, ...], follow: Ranges, owner: Rule
    ) -> Expression:
        """From the right, take the longest run that can be one terminal, or else one item."""
        fused = []
        end = len(items)
        while end:
            begins = range(max(end - _LARGEST_TERMINAL, 0), end - 1)
            runs = (i for i in begins if self._is_fusible(sequence(items[i:end]), follow))
            begin = next(runs, end - 1)
            run = sequence(items[begin:end])
            fused.append(self._fused(run, follow, owner))
            facts = self._facts(run, self.known)
            follow = union([facts.first, follow]) if facts.nullable else facts.first
            end = begin
        return sequence(reversed(fused))

    def _is_fusible(self, part: Expression, follow: Ranges) -> bool:
        facts = self._facts(part, self.known)
        return bool(facts.size) and not facts.nullable and not intersection(facts.extends, follow)

    def _terminal(self, part: Expression, owner: Rule) -> Reference:
        if part not in self.terminals:
            name = self.rules[part.name].name if isinstance(part, Reference) else owner.name
            rule = Rule(name, _inside(part), Origin.FUSED)
            self.terminals[part] = f">terminal{len(self.terminals)}", rule
        return Reference(self.terminals[part][0])

    def _facts(self, part: Expression, known: Mapping[str, _Facts]) -> _Facts:
        self.steps += 1
        if self.steps > _BUDGET:
            raise _OverBudgetError
        match part:
            case Reference(name):
                return known[name]._replace(size=None) if name in self.recursive else known[name]
            case Literal():
                return _Facts(False, literal_sets(part)[0], (), 1)
            case CharacterSet(ranges):
                return _Facts(False, ranges, (), 1)
            case Alternation(items):
                return _either([self._facts(item, known) for item in items])
            case Concatenation(items):
                return _in_turn([self._facts(item, known) for item in items])
            case Repetition(item, least, most):
                return _repeated(self._facts(item, known), least, most)
            case Counted(element):
                return _Facts(True, element.ranges, element.ranges)
            case Prose() | Object() | Permutation():
                return _Facts()
        assert_never(part)


def _inner(key: str) -> str:
    return f"{key}>inlined"


def _inside(body: Expression) -> Expression:
    return rewrite(body, lambda p: Reference(_inner(p.name)) if isinstance(p, Reference) else p)


def _size(parts: list[_Facts], is_decided: bool) -> int | None:
    size = 1 + sum(part.size or _LARGEST_TERMINAL for part in parts)
    return size if is_decided and size <= _LARGEST_TERMINAL else None


def _either(parts: list[_Facts]) -> _Facts:
    first: Ranges = ()
    is_decided = not any(part.nullable for part in parts[:-1])
    for part in parts:
        is_decided = is_decided and not intersection(first, part.first)
        first = union([first, part.first])
    nullable = any(part.nullable for part in parts)
    extends = union([first if nullable else (), *(part.extends for part in parts)])
    return _Facts(nullable, first, extends, _size(parts, is_decided))


def _in_turn(parts: list[_Facts]) -> _Facts:
    nullable, is_decided = True, True
    first: Ranges = ()
    extends: Ranges = ()
    for part in parts:
        is_decided = is_decided and not intersection(extends, part.first)
        first = union([first, part.first]) if nullable else first
        extends = union([extends, part.extends]) if part.nullable else part.extends
        nullable = nullable and part.nullable
    return _Facts(nullable, first, extends, _size(parts, is_decided))


def _repeated(item: _Facts, least: int, most: int | None) -> _Facts:
    is_decided = (
        not item.nullable
        and (most == 1 or not intersection(item.extends, item.first))
        and (most or least) <= _LARGEST_COUNT
    )
    extends = item.extends if least == most else union([item.extends, item.first])
    return _Facts(item.nullable or not least, item.first, extends, _size([item], is_decided))
