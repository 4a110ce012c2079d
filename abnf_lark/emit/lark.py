"""Rules to Lark source. All Lark escaping is here."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import NamedTuple, assert_never

from abnf_lark.emit.names import Names, safe_name
from abnf_lark.emit.regex import NEVER, class_pattern, literal_pattern, rule_patterns
from abnf_lark.limits import Limits
from abnf_lark.model.characters import is_letter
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
    Reference,
    Repetition,
    alternatives,
    choice,
    repeat,
    walk,
    without_option,
)
from abnf_lark.model.rules import Origin, Rule, Rules
from abnf_lark.passes.counts import counted_fields, uncounted
from abnf_lark.text import printable

_WIDTH = 100
# Lark multiplies out the options and groups of a rule. Past this many ways, parts get helpers.
_MOST_WAYS = 8
# Below this bound Lark writes out each count of `x~n..m` as a way of its own.
_LARK_UNROLLS_BELOW = 50
# With the `i` flag these letters also match U+0131, U+017F and U+212A.
_FOLD_BEYOND_ASCII = frozenset("iks")
_STRING_ESCAPES = {'"': r"\"", "\t": r"\t", "\n": r"\n", "\r": r"\r"}

_CHOICE, _SEQUENCE, _ATOM = range(3)


class LarkSource(NamedTuple):
    text: str
    names: dict[str, str]
    """Lark's name for each key."""


class _Piece(NamedTuple):
    text: str
    binding: int = _ATOM
    ways: int = 1

    def bound(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def lark_source(rules: Rules, start: str, limits: Limits, header: Sequence[str] = ()) -> LarkSource:
    return _Emitter(rules, limits).emit(start, header)


def lark_comment(lines: Iterable[str]) -> list[str]:
    return [f"//{printable(line.expandtabs())}".rstrip() for line in lines]


def _literal(literal: Literal) -> str:
    text = "".join(map(chr, literal.values))
    folds = literal.fold and any(map(is_letter, literal.values))
    is_simple = all(
        char in _STRING_ESCAPES or (" " <= char <= "~" and char != "\\") for char in text
    )
    if not is_simple or (folds and not _FOLD_BEYOND_ASCII.isdisjoint(text.lower())):
        return f"/{literal_pattern(literal)}/"
    return '"' + "".join(_STRING_ESCAPES.get(char, char) for char in text) + '"' + "i" * folds


class _Emitter:
    def __init__(self, rules: Rules, limits: Limits) -> None:
        self.rules = rules
        self.pool = Names()
        self.names = self.pool.for_rules(rules)
        fused = {k: r for k, r in rules.items() if r.origin in (Origin.FUSED, Origin.INLINED)}
        self.patterns = rule_patterns(fused, limits)
        self.helper_names: dict[str, str] = {}
        self.objects: dict[str, str] = {}
        self.helpers: list[str] = []
        self.stem = ""

    def emit(self, start: str, header: Sequence[str]) -> LarkSource:
        notes = [f" {line}" for note in header for line in textwrap.wrap(note, _WIDTH - 3)]
        blocks = [lark_comment(notes)]
        if "start" not in self.pool:
            blocks.append([f"start: {self.names[start]}"])
        elif self.names[start] != "start":
            note = f' `start` is one of the grammar\'s rules. Pass start="{self.names[start]}".'
            blocks.append(lark_comment([note]))
        terminals = []
        for key, rule in self.rules.items():
            if rule.origin is Origin.FUSED:
                terminals.append(f"{self.names[key]}: /{self.patterns[key]}/")
            elif rule.origin is Origin.DECLARED:
                terminals.append(f"%declare {self.names[key]}")
            elif rule.origin is not Origin.INLINED:
                blocks.append(self._rule(self.names[key], rule))
        for name, terminal in self.objects.items():
            terminals.append(f"{terminal}: {_literal(Literal(tuple(map(ord, f'<{name}>'))))}")
        blocks += [terminals, [r"%ignore /[ \t\r\n]+/"] * bool(self.objects)]
        return LarkSource(
            "\n\n".join("\n".join(block) for block in blocks if block) + "\n", self.names
        )

    def _rule(self, name: str, rule: Rule) -> list[str]:
        self.stem, self.helpers = f"_{safe_name(rule.name)}", []
        prose = [
            f" <{part.text}> is prose, and matches nothing."
            for part in walk(rule.body)
            if isinstance(part, Prose)
        ]
        prose += (
            " A repeat here is a counted field. Lark cannot count, and takes any number."
            for _ in counted_fields({"": rule})
        )
        definition = self._definition(name, rule.body)
        return [*lark_comment([*rule.comments, *prose]), definition, *self.helpers]

    def _definition(self, name: str, body: Expression) -> str:
        """`!` keeps the text of strings in the tree."""
        ways = [self._piece(way).text for way in alternatives(body) or [body]]
        line = f"!{name}: {' | '.join(ways)}"
        if len(line) > _WIDTH:
            line = f"!{name}: " + "\n    | ".join(ways)
        return "\n".join(part.rstrip() for part in line.split("\n"))

    def _piece(self, part: Expression) -> _Piece:
        match part:
            case Reference(name):
                return _Piece(self.names[name])
            case Literal():
                return _Piece(_literal(part))
            case CharacterSet(ranges):
                return _Piece(f"/{class_pattern(ranges)}/")
            case Object(name):
                if name not in self.objects:
                    self.objects[name] = self.pool.claim(safe_name(name).upper())
                return _Piece(self.objects[name])
            case Alternation(items) if items:
                pieces = [self._piece(item) for item in items]
                text = " | ".join(piece.text for piece in pieces)
                return _Piece(text, _CHOICE, sum(piece.ways for piece in pieces))
            case Concatenation(items):
                return self._sequence([self._piece(item) for item in items])
            case Permutation(items):
                # Lark gets the looser `*(a / b)`; the recognizer sees that each comes once.
                return self._piece(repeat(choice(map(without_option, items)), 0, None))
            case Repetition(item, least, most):
                return self._repetition(self._piece(item), least, most)
            case Counted():
                return self._piece(uncounted(part))
            case Alternation() | Prose():
                return _Piece(f"/{NEVER}/")
        assert_never(part)

    def _sequence(self, pieces: list[_Piece]) -> _Piece:
        if math.prod(piece.ways for piece in pieces) > _MOST_WAYS:
            pieces = [self._helper(piece) if piece.ways > 1 else piece for piece in pieces]
        text = " ".join(piece.bound(_SEQUENCE) for piece in pieces)
        return _Piece(text, _SEQUENCE, math.prod(piece.ways for piece in pieces))

    def _repetition(self, item: _Piece, least: int, most: int | None) -> _Piece:
        if (least, most) == (0, 1):
            return _Piece(f"{item.bound(_ATOM)}?", _SEQUENCE, item.ways + 1)
        if most is None and least < 2:
            return _Piece(item.bound(_ATOM) + "*+"[least], _SEQUENCE, 2 - least)
        atom = (item if item.binding == _ATOM else self._helper(item)).text
        if most is None:
            return _Piece(f"{atom}{f'~{least - 1}' * (least > 2)} {atom}+", _SEQUENCE)
        counts = str(least) if least == most else f"{least}..{most}"
        ways = most - least + 1 if most < _LARK_UNROLLS_BELOW else 1
        return _Piece(f"{atom}~{counts}", _SEQUENCE, ways)

    def _helper(self, piece: _Piece) -> _Piece:
        if piece.text not in self.helper_names:
            name = self.helper_names[piece.text] = self.pool.numbered(self.stem)
            self.helpers.append(f"!{name}: {piece.text}".rstrip())
        return _Piece(self.helper_names[piece.text])
