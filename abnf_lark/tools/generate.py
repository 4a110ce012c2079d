"""Inputs from a grammar: random ones, a covering set, and near misses."""

import math
from collections.abc import Callable, Mapping, Sequence
from random import Random
from typing import Any, NamedTuple, Protocol, assert_never

from abnf_lark.automata.scanner import matcher
from abnf_lark.engine.counted.threads import count_of, tags_of
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.errors import GrammarError
from abnf_lark.limits import Budget, Limits, enforce
from abnf_lark.lower import OCTETS, CoreGrammar, lower
from abnf_lark.model.analysis import (
    is_count_of_octets,
    shortest,
    shortest_lengths,
    solve,
    without_faults,
)
from abnf_lark.model.characters import ENCODABLE, intersection, terminal_sets
from abnf_lark.model.expressions import (
    NOTHING,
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


_SIZES = (5, 15, 30, 60, 120, 240)
_CHOICES_FOR_EACH_VALUE = 12
_WEIGHT_OF_UNPRINTABLE = 0.04
_BROADEST = 64
_TRIES_FOR_A_NEW_TEXT = 8
_TRIES_FOR_A_MISS = 300
# A cover leaves out an upper bound that it would take a longer text than this to reach.
_LONGEST_BOUND = 100_000


class Generator:
    def __init__(self, recognizer: Recognizer, seed: int | None, as_bytes: bool) -> None:
        if as_bytes and bytes not in recognizer.alphabet.plain_types:
            raise GrammarError("an RBNF rule matches objects, not bytes")
        self._recognizer = recognizer
        self._as_bytes = as_bytes
        self._random = Random(seed)
        self._expander = Expander(_clean(recognizer), recognizer.limits, self._random, as_bytes)
        self._breadths = solve(self._expander.rules, 0, _breadth)
        self._weights: dict[int, list[float]] = {}

    def as_input(self, text: str) -> Any:
        return text.encode("latin-1") if self._as_bytes else self._recognizer.alphabet.data(text)

    def samples(self, count: int, sizes: Sequence[int] = _SIZES) -> list[str]:
        return _varied(count, lambda: self._sample(sizes))

    def near_misses(self, count: int) -> list[str]:
        return _varied(count, self._near_miss)

    def cover(self, *, together: bool = True) -> list[str]:
        """Texts that meet every goal: many in one text, or else each in a shortest text."""
        expander = self._expander
        parents: dict[int, Core] = {}
        order: list[Core] = [expander.root]
        for part in order:
            for item in expander.below(part):
                if id(item) not in parents:
                    parents[id(item)] = part
                    order.append(item)
        goals = {id(part): self._goals(part) for part in order}
        texts = []
        for part in reversed(order):  # Deep goals first: the way to them meets others.
            while goals[id(part)]:
                path = [part]
                while path[-1] is not expander.root:
                    path.append(parents[id(path[-1])])
                path.reverse()
                texts.append(expander.expand(_Covering(expander, goals, path, together), path))
        return list(dict.fromkeys(texts or self.samples(1)))

    def _goals(self, part: Core) -> list[int]:
        if isinstance(part, Alternation):
            return list(range(len(part.items)))
        if not isinstance(part, Repetition) or isinstance(part, Counted):
            return []
        most = part.max or part.min + 2
        if most * max(self._expander.length(part.item), 1) > _LONGEST_BOUND:
            most = min(most, part.min + 2)
        return sorted({part.min, most}, reverse=True)

    def _sample(self, sizes: Sequence[int]) -> str:
        room = self._random.choice(sizes)
        return self._expander.expand(_Wandering(self._expander, room, self._weights_of))

    def _weights_of(self, part: Alternation[Core]) -> list[float]:
        if id(part) not in self._weights:
            breadths = (_breadth(item, self._breadths) for item in part.items)
            self._weights[id(part)] = [math.sqrt(n) or _WEIGHT_OF_UNPRINTABLE for n in breadths]
        return self._weights[id(part)]

    def _near_miss(self) -> str:
        random, recognizer = self._random, self._recognizer
        everything: Ranges = ((0, 0xFF if self._as_bytes else 0x10FFFF),)
        for attempt in range(_TRIES_FOR_A_MISS):
            text = self._sample(_SIZES)
            if recognizer.alphabet.codes:
                char = random.choice(list(recognizer.alphabet.codes.values()))
            elif attempt < _TRIES_FOR_A_MISS // 3:
                char = self._expander.character(PRINTABLE)
            else:
                char = chr(random.randint(*random.choice([(0, 0x20), (0x7F, 0xFF), *everything])))
            pos = random.randint(0, len(text))
            before, here, after = text[:pos], text[pos : pos + 1], text[pos + 1 :]
            edits = ["", char, char + here, here * 2]
            miss = before + random.choice(edits) + after if random.random() < 0.9 else before
            if not recognizer.matches(self.as_input(miss)):
                return miss
        rule = recognizer.spec.rules[recognizer.spec.start]
        raise GrammarError(f"found no near miss: `{rule.name}` accepts nearly anything", rule.at)


def _clean(recognizer: Recognizer) -> CoreGrammar:
    """The rules with no `@suspect` either, unless nothing is left then."""
    spec = recognizer.spec
    if any(fault.is_suspect for fault in spec.faults.values()):
        grammar = spec.lowered(without_faults(spec.rules, lambda _: True))
        if grammar.rules[spec.start].body != NOTHING:
            return grammar
    return recognizer.strict.grammar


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


def _breadth(part: Core, known: Mapping[str, int]) -> int:
    """Roughly how many printable characters a part offers at one place; 0 if it needs others."""
    match part:
        case Reference(name):
            return known[name]
        case Literal(values):
            return all(chr(value).isprintable() or chr(value) in "\r\n" for value in values)
        case CharacterSet(ranges):
            return sum(high - low + 1 for low, high in intersection(ranges, PRINTABLE))
        case Counted():
            return 1
        case Repetition(item, least):
            return _breadth(item, known) or not least
        case Alternation(items):
            return min(sum(_breadth(item, known) for item in items), _BROADEST)
        case Concatenation(items) | Permutation(items):
            inner = [_breadth(item, known) for item in items]
            return max(inner, default=1) if all(inner) else 0
    assert_never(part)


class _Wandering:
    """Chooses at random until the text is `room` longer than the shortest, then frugally."""

    def __init__(
        self, expander: Expander, room: int, weights: Callable[[Alternation[Core]], list[float]]
    ) -> None:
        self._expander = expander
        self._most = expander.length(expander.root) + room
        self._choices_left = _CHOICES_FOR_EACH_VALUE * self._most
        self._weights = weights

    def choose(self, part: Choice, step: int, size: float) -> int:
        expander, random = self._expander, self._expander.random
        self._choices_left -= 1
        if size >= self._most or self._choices_left < 0:
            return expander.frugal(part)
        if isinstance(part, Repetition):
            room = (self._most - size) // max(expander.length(part.item), 1)
            extra = random.randint(0, 1) if part.max == 1 else int(random.expovariate(0.4))
            iterations = part.min + (extra if part.max == 1 else min(extra, int(room)))
            return min(iterations, part.max or iterations)
        (index,) = random.choices(range(len(part.items)), self._weights(part))
        growth = expander.length(part.items[index]) - expander.length(part)
        return index if growth <= _SIZES[-1] else expander.frugal(part)


class _Covering:
    """Follows a path to a goal. Off the path it is frugal, or meets what goals it passes."""

    def __init__(
        self, expander: Expander, goals: dict[int, list[int]], path: list[Core], together: bool
    ) -> None:
        self._expander, self._goals, self._path, self._together = expander, goals, path, together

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
            taken = self._expander.frugal(part)
        if taken in goals:
            goals.remove(taken)
        return taken
