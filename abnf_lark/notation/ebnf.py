"""The EBNF that Lark, llguidance and GBNF nearly share. Each subclass spells what differs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, assert_never

from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Core,
    Literal,
    Permutation,
    Reference,
    Repetition,
    choice,
    repeat,
    without_option,
)

CHOICE, SEQUENCE, ATOM = range(3)
_SUFFIXES = {(0, 1): "?", (0, None): "*", (1, None): "+"}


class Phrase(NamedTuple):
    text: str
    binding: int = ATOM
    expansions: int = 1
    """How many plain productions Lark makes of it."""

    def bound(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Ebnf(ABC):
    never: str
    """An atom that matches nothing."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names

    def phrase(self, part: Core) -> Phrase:
        match part:
            case Reference(name):
                return Phrase(self.names[name])
            case Literal() | CharacterSet():
                return Phrase(self.terminal(part))
            case Alternation(items):
                return self.alternation(items) if items else Phrase(self.never)
            case Concatenation(items):
                return self.concatenation(items)
            case Permutation(items):
                # This takes more; the automaton sees that each comes once.
                return self.phrase(repeat(choice(map(without_option, items)), 0, None))
            case Repetition(item, least, most):
                return self.repetition(self.phrase(item), least, most)
        assert_never(part)

    @abstractmethod
    def terminal(self, part: Literal | CharacterSet) -> str:
        """A string or a class, written as one atom."""

    def alternation(self, items: Sequence[Core]) -> Phrase:
        if EMPTY in items:
            return self.phrase(repeat(choice(item for item in items if item != EMPTY), 0, 1))
        return either([self.phrase(item) for item in items])

    def concatenation(self, items: Sequence[Core]) -> Phrase:
        return in_turn([self.phrase(item) for item in items if item != EMPTY])

    def repetition(self, item: Phrase, least: int, most: int | None) -> Phrase:
        if suffix := _SUFFIXES.get((least, most)):
            expansions = item.expansions + 1 if most else 2 - least
            return Phrase(item.bound(ATOM) + suffix, SEQUENCE, expansions)
        return self.counted(item, least, most)

    def counted(self, item: Phrase, least: int, most: int | None) -> Phrase:
        counts = least if least == most else f"{least},{most or ''}"
        return Phrase(f"{item.bound(ATOM)}{{{counts}}}", SEQUENCE)


def either(phrases: list[Phrase]) -> Phrase:
    return Phrase(" | ".join(p.text for p in phrases), CHOICE, sum(p.expansions for p in phrases))


def in_turn(phrases: list[Phrase]) -> Phrase:
    text = " ".join(phrase.bound(SEQUENCE) for phrase in phrases)
    return Phrase(text, SEQUENCE, math.prod(phrase.expansions for phrase in phrases))
