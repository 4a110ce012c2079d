"""Rules to Lark source. All Lark escaping is here."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple, assert_never

from abnf_lark.emit.ebnf import Ebnf
from abnf_lark.emit.names import Names, safe_name
from abnf_lark.emit.regex import NEVER, class_pattern, literal_pattern, rule_patterns
from abnf_lark.limits import Limits
from abnf_lark.model.characters import is_letter, literal_sets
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
    first_place,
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

_PATTERNS = (Origin.FUSED, Origin.INLINED, Origin.LOOKAHEAD)
_WORD = re.compile(r"""(?:"(?:\\.|[^"\\])*"|/(?:\\.|[^/\\])+/|\S)+""")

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


def lark_source(
    rules: Rules, start: str, limits: Limits, header: Sequence[str] = (), *, has_nodes: bool = False
) -> LarkSource:
    """With `has_nodes`, its trees have the root and the names that `Parser.parse` gives."""
    return _Emitter(rules, limits, has_nodes).emit(start, header)


def header_lines(notes: Sequence[str], marker: str) -> list[str]:
    wrap = partial(textwrap.wrap, width=_WIDTH - 3, break_long_words=False, break_on_hyphens=False)
    return [f"{marker} {printable(line)}" for note in notes for line in wrap(note)]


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


def _as_regex(literal: Literal) -> str:
    return f"/{''.join(map(class_pattern, literal_sets(literal)))}/"


def _terminal(part: Literal | CharacterSet) -> str:
    """Inside another terminal, with no flag: JavaScript has none for a part of a pattern."""
    if isinstance(part, CharacterSet):
        return f"/{class_pattern(part.ranges)}/"
    return text if (text := _literal(part)).endswith('"') else _as_regex(part)


def _counted(atom: str, least: int, most: int | None) -> str:
    if most is None:
        return f"{atom}~{least} {atom}*"
    return f"{atom}~{least}" if least == most else f"{atom}~{least}..{most}"


def _wrapped(line: str) -> str:
    """A backslash at the end of a line continues it."""
    lines = [line[: len(line) - len(line.lstrip())]]
    for word in _WORD.findall(line):
        if len(lines[-1]) + len(word) + 3 > _WIDTH and len(lines[-1].split()) > 1:
            lines[-1:] = f"{lines[-1]} \\", " " * 8
        lines[-1] += " " * bool(lines[-1].strip()) + word
    return "\n".join(lines) if len(line) > _WIDTH else line


class _Emitter:
    def __init__(self, rules: Rules, limits: Limits, has_nodes: bool) -> None:
        self.rules = rules
        self.has_nodes = has_nodes
        self.pool = Names()
        if has_nodes:
            self.pool.claim("start")
        self.names = self.pool.for_rules(rules)
        fused = {k: r for k, r in rules.items() if r.origin in _PATTERNS}
        self.patterns = rule_patterns(fused, limits)
        self.helper_names: dict[str, str] = {}
        self.objects: dict[str, str] = {}
        self.helpers: list[str] = []
        self.stem = ""

    def emit(self, start: str, header: Sequence[str]) -> LarkSource:
        blocks = [header_lines(header, "//")]
        ebnf = Ebnf(self.names, _terminal, _counted, f"/{NEVER}/")
        if self.has_nodes:
            blocks.append([f"?start: {self.names[start]}"])
        elif "start" not in self.pool:
            blocks.append([f"start: {self.names[start]}"])
        elif self.names[start] != "start":
            note = f' `start` is one of the grammar\'s rules. Pass start="{self.names[start]}".'
            blocks.append(lark_comment([note]))
        terminals = []
        for key, rule in self.rules.items():
            if rule.origin is Origin.FUSED:
                terminals.append(f"{self.names[key]}: /{self.patterns[key]}/")
            elif rule.origin is Origin.LOOKAHEAD:
                terminals.append(f"{self.names[key]}: /(?={self.patterns[key]})/")
            elif rule.origin is Origin.SPELT:
                # Lark lets a regex that matches a lone string stand in for it, so none is left.
                body = (
                    _as_regex(rule.body)
                    if isinstance(rule.body, Literal)
                    else ebnf.spell(rule.body)
                )
                terminals.append(_wrapped(f"{self.names[key]}: {body or '/(?:)/'}"))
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
        ways = alternatives(rule.body) or (rule.body,)
        beside = [
            [text for at, text in rule.remarks if at == first_place(way) and len(ways) > 1]
            for way in (ways if rule.remarks else ())
        ]
        above = (
            list((Counter(rule.comments) - Counter(chain(*beside))).elements())
            if any(beside)
            else rule.comments
        )
        data = safe_name(rule.node_name)
        alias = f" -> {data}" * (self.has_nodes and rule.origin is Origin.OWN and data != name)
        definition = self._definition(name, [self._piece(way).text + alias for way in ways], beside)
        return [*lark_comment([*above, *prose]), *definition, *self.helpers]

    def _definition(self, name: str, ways: list[str], comments: list[list[str]]) -> list[str]:
        """`!` keeps the text of strings in the tree."""
        line = f"!{name}: {' | '.join(ways)}".rstrip()
        if len(line) <= _WIDTH and not any(comments):
            return [line]
        lines = []
        for index, (way, own) in enumerate(zip_longest(ways, comments, fillvalue=())):
            line = _wrapped(f"{'    |' if index else f'!{name}:'} {way}".rstrip())
            first, *others = lark_comment(own) or [""]
            lines += [f"{line}  {first}".rstrip(), *(f"      {comment}" for comment in others)]
        return lines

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
            self.helpers.append(_wrapped(f"!{name}: {piece.text}".rstrip()))
        return _Piece(self.helper_names[piece.text])
