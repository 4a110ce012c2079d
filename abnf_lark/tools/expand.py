"""Expands rules into text. A `Chooser` makes the choices."""

import math
from collections.abc import Sequence
from random import Random
from typing import NamedTuple, Protocol, assert_never

from abnf_lark.automata.scanner import matcher
from abnf_lark.engine.counted.tags import tags_of
from abnf_lark.engine.counted.thread_scanner import count_of
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Budget, Limits, enforce
from abnf_lark.lower import CoreGrammar, lower
from abnf_lark.lower.alphabets import OCTETS
from abnf_lark.model.analysis import is_count_of_octets, shortest, shortest_lengths, solve
from abnf_lark.model.characters import ENCODABLE, intersection, terminal_sets
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Counted,
    Literal,
    Permutation,
    Ranges,
    Reference,
    Repetition,
)
from abnf_lark.model.traversal import children

PRINTABLE: Ranges = ((0x20, 0x7E),)
_SHARE_OF_PRINTABLE = 0.97
_SHARE_AS_WRITTEN = 0.9
_COST_OF_A_CALL = 1e-6
_MODEST_SIZE = 0x40


Choice = Alternation[Core] | Repetition[Core]


class _SizeEnd(NamedTuple):
    key: str
    start: int


class Chooser(Protocol):
    def choose(self, part: Choice, step: int, size: float) -> int:
        """An alternative, or a number of iterations. The text is at least `size` long."""


class Expander:
    def __init__(
        self, grammar: CoreGrammar, limits: Limits, random: Random, as_bytes: bool
    ) -> None:
        rules, start = grammar.rules, grammar.start
        self._as_bytes = as_bytes
        self.rules = lower(rules, start, alphabet=OCTETS).rules if as_bytes else rules
        self.root = Reference(start)
        self.limits = limits
        self.random = random
        self._lengths = shortest_lengths(self.rules)
        if self._lengths[start] == math.inf:
            what = "nothing that is made of octets" if as_bytes else "nothing at all"
            raise GrammarError(f"`{rules[start].name}` matches {what}", rules[start].at)
        # Each call costs a little, so that a cycle is never the cheapest way.
        self._costs = solve(
            self.rules, math.inf, lambda p, costs: shortest(p, costs) + _COST_OF_A_CALL
        )
        self._sizes = {key: matcher(self.rules, key) for key in tags_of(self.rules).sizes}
        self._cheapest: dict[int, list[int]] = {}
        self._shortest: dict[int, float] = {}

    def below(self, part: Core) -> tuple[Core, ...]:
        if isinstance(part, Reference):
            return (self.rules[part.name].body,)
        return () if isinstance(part, Counted) else children(part)

    def length(self, part: Core) -> float:
        if id(part) not in self._shortest:
            self._shortest[id(part)] = shortest(part, self._lengths)
        return self._shortest[id(part)]

    def frugal(self, part: Choice) -> int:
        """A choice that leads to a shortest text. Making only such choices always ends."""
        if isinstance(part, Repetition):
            return part.min if self.length(part.item) else 0
        if id(part) not in self._cheapest:
            costs = [shortest(item, self._costs) for item in part.items]
            least = min(costs)
            self._cheapest[id(part)] = [index for index, cost in enumerate(costs) if cost == least]
        return self.random.choice(self._cheapest[id(part)])

    def expand(self, chooser: Chooser, path: Sequence[Core] = ()) -> str:
        """One text. The chooser is told how far along `path` each choice is, or else -1."""
        budget = Budget(self.limits)
        text: list[str] = []
        pending: list[tuple[Core | _SizeEnd, int]] = [(self.root, 0 if path else -1)]
        sizes: dict[str, str] = {}
        size = self.length(self.root)
        while pending:
            self._enforce_size(size)
            budget.reach(len(text))
            budget.spend(4)
            part, step = pending.pop()
            if isinstance(part, _SizeEnd):
                sizes[part.key] = self._modest(part.key, "".join(text[part.start :]))
                text[part.start :] = sizes[part.key]
                continue
            below = list(self.below(part))
            match part:
                case Literal():
                    text += self._spelt(part)
                case CharacterSet(ranges):
                    text.append(self.character(ranges))
                case Permutation():
                    self.random.shuffle(below)
                case Alternation():
                    below = [below[chooser.choose(part, step, size)]]
                    size += self.length(below[0]) - self.length(part)
                case Counted(element, size=key, base=base):
                    size += (count := count_of(sizes.get(key, ""), base))
                    self._enforce_size(size)
                    ranges = element.ranges
                    if is_count_of_octets(part) and not self._as_bytes:
                        ranges = intersection(ranges, ((0, 0x7F),)) or ranges
                    text += (self.character(ranges) for _ in range(count))
                case Repetition(item):
                    iterations = chooser.choose(part, step, size)
                    size += iterations * self.length(item) - self.length(part)
                    self._enforce_size(max(iterations, size))
                    below *= iterations
                case Reference(key) if key in self._sizes:
                    pending.append((_SizeEnd(key, len(text)), -1))
                case Reference() | Concatenation():
                    pass
                case _:
                    assert_never(part)
            onward = path[step + 1] if 0 <= step < len(path) - 1 else None
            guided = next((index for index, item in enumerate(below) if item is onward), None)
            steps = [(item, step + 1 if i == guided else -1) for i, item in enumerate(below)]
            pending += reversed(steps)
        return "".join(text)

    def _enforce_size(self, size: float) -> None:
        enforce(self.limits, "expansion", int(size), "a generated input")

    def _modest(self, key: str, digits: str) -> str:
        """A size as it was derived, or a smaller one that its rule matches too."""
        if count_of(digits, 16) > _MODEST_SIZE:
            small = str(self.random.randint(0, 20))
            for other in (small.zfill(len(digits)), small, digits[:2], digits[:1]):
                if self._sizes[key](other):
                    return other
        return digits

    def character(self, ranges: Ranges) -> str:
        if self.random.random() < _SHARE_OF_PRINTABLE:
            ranges = intersection(ranges, PRINTABLE) or ranges
        ranges = intersection(ranges, ENCODABLE) or ranges
        weights = [min(high - low + 1, 100) for low, high in ranges]
        for _ in range(10):
            char = chr(self.random.randint(*self.random.choices(ranges, weights)[0]))
            if char.isprintable():
                break
        return char

    def _spelt(self, literal: Literal) -> list[str]:
        if literal.fold and self.random.random() > _SHARE_AS_WRITTEN:
            return [chr(self.random.choice(ranges)[0]) for ranges in terminal_sets(literal)]
        return list(map(chr, literal.values))
