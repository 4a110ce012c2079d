"""Expressions in the EBNF that Lark's terminals, llguidance and GBNF nearly share."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, assert_never

from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Concatenation,
    Counted,
    Expression,
    Literal,
    Object,
    Permutation,
    Prose,
    Reference,
    Repetition,
    choice,
    repeat,
)

_CHOICE, _SEQUENCE, _ATOM = range(3)


class Ebnf(NamedTuple):
    """What each notation spells in its own way. A terminal must come out as one atom."""

    names: Mapping[str, str]
    terminal: Callable[[Literal | CharacterSet], str]
    counted: Callable[[str, int, int | None], str]
    never: str

    def spell(self, part: Expression, binding: int = _CHOICE) -> str:
        text, own = self._spelt(part)
        return text if own >= binding else f"({text})"

    def _spelt(self, part: Expression) -> tuple[str, int]:
        match part:
            case Reference(name):
                return self.names[name], _ATOM
            case Literal() | CharacterSet():
                return self.terminal(part), _ATOM
            case Alternation(items) if EMPTY in items:
                return self._spelt(repeat(choice(item for item in items if item != EMPTY), 0, 1))
            case Alternation(items) if items:
                return " | ".join(map(self.spell, items)), _CHOICE
            case Concatenation(items):
                return " ".join(
                    self.spell(item, _SEQUENCE) for item in items if item != EMPTY
                ), _SEQUENCE
            case Repetition(item, least, most):
                atom = self.spell(item, _ATOM)
                suffix = {(0, 1): "?", (0, None): "*", (1, None): "+"}.get((least, most))
                return atom + suffix if suffix else self.counted(atom, least, most), _SEQUENCE
            case Alternation() | Prose():
                return self.never, _ATOM
            case Counted() | Object() | Permutation():
                raise AssertionError(f"{part} is left after the passes")
        assert_never(part)
