"""Inputs from a grammar: random ones, a covering set, and near misses."""

import math
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any, assert_never

from abnf_lark.compiled import CompiledRule
from abnf_lark.errors import GrammarError
from abnf_lark.model.analysis import solve
from abnf_lark.model.characters import intersection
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
)
from abnf_lark.tools.derive import PRINTABLE, Deriver

_SIZES = (5, 15, 30, 60, 120, 240)
_CHOICES_FOR_EACH_VALUE = 12
_WEIGHT_OF_UNPRINTABLE = 0.04
_BROADEST = 64
_TRIES_FOR_A_NEW_TEXT = 8
_TRIES_FOR_A_MISS = 300
# A cover leaves out an upper bound that it would take a longer text than this to reach.
_LONGEST_BOUND = 100_000

Choice = Alternation | Repetition


class Generator:
    def __init__(self, compiled: CompiledRule, seed: int | None, as_bytes: bool) -> None:
        if as_bytes and compiled.codes:
            raise GrammarError("an RBNF rule matches objects, not bytes")
        self._compiled = compiled
        self._as_bytes = as_bytes
        self._random = Random(seed)
        self._deriver = Deriver(
            compiled.rules, compiled.start, compiled.limits, self._random, as_bytes
        )
        self._breadths = solve(self._deriver.rules, 0, _breadth)
        self._weights: dict[int, list[float]] = {}
        self._names = {code: name for name, code in compiled.codes.items()}

    def as_input(self, text: str) -> Any:
        if self._compiled.spec.dialect.reads_objects:
            return [self._names[code] for code in text]
        return text.encode("latin-1") if self._as_bytes else text

    def samples(self, count: int, sizes: Sequence[int] = _SIZES) -> list[str]:
        return _varied(count, lambda: self._sample(sizes))

    def near_misses(self, count: int) -> list[str]:
        return _varied(count, self._near_miss)

    def cover(self, *, together: bool = True) -> list[str]:
        """Texts that meet every goal: many in one text, or else each in a shortest text."""
        deriver = self._deriver
        parents: dict[int, Expression] = {}
        order: list[Expression] = [deriver.root]
        for part in order:
            for item in deriver.below(part):
                if id(item) not in parents:
                    parents[id(item)] = part
                    order.append(item)
        goals = {id(part): self._goals(part) for part in order}
        texts = []
        for part in reversed(order):  # Deep goals first: the way to them meets others.
            while goals[id(part)]:
                path = [part]
                while path[-1] is not deriver.root:
                    path.append(parents[id(path[-1])])
                path.reverse()
                texts.append(deriver.derive(_Covering(deriver, goals, path, together), path))
        return list(dict.fromkeys(texts or self.samples(1)))

    def _goals(self, part: Expression) -> list[int]:
        if isinstance(part, Alternation):
            return list(range(len(part.items)))
        if not isinstance(part, Repetition):
            return []
        most = part.max or part.min + 2
        if most * max(self._deriver.length(part.item), 1) > _LONGEST_BOUND:
            most = min(most, part.min + 2)
        return sorted({part.min, most}, reverse=True)

    def _sample(self, sizes: Sequence[int]) -> str:
        room = self._random.choice(sizes)
        return self._deriver.derive(_Wandering(self._deriver, room, self._weights_of))

    def _weights_of(self, part: Alternation) -> list[float]:
        if id(part) not in self._weights:
            self._weights[id(part)] = [
                math.sqrt(_breadth(item, self._breadths)) or _WEIGHT_OF_UNPRINTABLE
                for item in part.items
            ]
        return self._weights[id(part)]

    def _near_miss(self) -> str:
        random, compiled = self._random, self._compiled
        everything: Ranges = ((0, 0xFF if self._as_bytes else 0x10FFFF),)
        for attempt in range(_TRIES_FOR_A_MISS):
            text = self._sample(_SIZES)
            if self._names:
                char = random.choice(list(self._names))
            elif attempt < _TRIES_FOR_A_MISS // 3:
                char = self._deriver.character(PRINTABLE)
            else:
                char = chr(random.randint(*random.choice([(0, 0x20), (0x7F, 0xFF), *everything])))
            pos = random.randint(0, len(text))
            before, here, after = text[:pos], text[pos : pos + 1], text[pos + 1 :]
            edits = ["", char, char + here, here * 2]
            miss = before + random.choice(edits) + after if random.random() < 0.9 else before
            if not compiled.matches(miss):
                return miss
        rule = compiled.rules[compiled.start]
        raise GrammarError(f"found no near miss: `{rule.name}` accepts nearly anything", rule.at)


def _varied(count: int, make: Callable[[], str]) -> list[str]:
    """Texts that repeat only where the rule has few to offer."""
    texts: list[str] = []
    seen: set[str] = set()
    for _ in range(count):
        for _ in range(_TRIES_FOR_A_NEW_TEXT):
            if (text := make()) not in seen:
                break
        seen.add(text)
        texts.append(text)
    return texts


def _breadth(part: Expression, known: Mapping[str, int]) -> int:
    """Roughly how many printable characters a part offers at one place; 0 if it needs others."""
    match part:
        case Reference(name):
            return known[name]
        case Literal(values):
            return all(chr(value).isprintable() or chr(value) in "\r\n" for value in values)
        case CharacterSet(ranges):
            return sum(high - low + 1 for low, high in intersection(ranges, PRINTABLE))
        case Repetition(item, least):
            return _breadth(item, known) or not least
        case Alternation(items):
            return min(sum(_breadth(item, known) for item in items), _BROADEST)
        case Concatenation(items) | Permutation(items):
            inner = [_breadth(item, known) for item in items]
            return max(inner, default=1) if all(inner) else 0
        case Counted():
            return 1
        case Prose() | Object():
            return 0
    assert_never(part)


class _Wandering:
    """Chooses at random until the text is `room` longer than the shortest, then frugally."""

    def __init__(
        self, deriver: Deriver, room: int, weights: Callable[[Alternation], list[float]]
    ) -> None:
        self._deriver = deriver
        self._most = deriver.length(deriver.root) + room
        self._choices_left = _CHOICES_FOR_EACH_VALUE * self._most
        self._weights = weights

    def choose(self, part: Choice, step: int, size: float) -> int:
        deriver, random = self._deriver, self._deriver.random
        self._choices_left -= 1
        if size >= self._most or self._choices_left < 0:
            return deriver.frugal(part)
        if isinstance(part, Repetition):
            room = (self._most - size) // max(deriver.length(part.item), 1)
            extra = random.randint(0, 1) if part.max == 1 else int(random.expovariate(0.4))
            rounds = part.min + min(extra, int(room) + (part.max == 1))
            return min(rounds, part.max or rounds)
        (index,) = random.choices(range(len(part.items)), self._weights(part))
        growth = deriver.length(part.items[index]) - deriver.length(part)
        return index if growth <= _SIZES[-1] else deriver.frugal(part)


class _Covering:
    """Follows a path to a goal. Off the path it is frugal, or meets what goals it passes."""

    def __init__(
        self, deriver: Deriver, goals: dict[int, list[int]], path: list[Expression], together: bool
    ) -> None:
        self._deriver, self._goals, self._path, self._together = deriver, goals, path, together

    def choose(self, part: Choice, step: int, size: float) -> int:
        goals = self._goals[id(part)]
        if 0 <= step < len(self._path) - 1:
            onward = self._path[step + 1]
            if isinstance(part, Repetition):
                taken = max(part.min, 1)
            else:
                taken = next(index for index, item in enumerate(part.items) if item is onward)
        elif goals and (step >= 0 or (self._together and size < _SIZES[-1])):
            taken = goals[0]
        else:
            taken = self._deriver.frugal(part)
        if taken in goals:
            goals.remove(taken)
        return taken
