"""Rules to Lark source. All Lark escaping is here."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple, assert_never

from abnf_lark.limits import Limits
from abnf_lark.model.characters import ignores_case, terminal_sets
from abnf_lark.model.expressions import CharacterSet, Core, Literal
from abnf_lark.model.rules import CoreRule, CoreRules, Origin
from abnf_lark.model.traversal import alternatives, first_place
from abnf_lark.notation.ebnf import ATOM, SEQUENCE, Ebnf, Phrase, either, in_turn
from abnf_lark.notation.names import Names, safe_name
from abnf_lark.notation.regex import NEVER, class_pattern, literal_pattern, rule_patterns
from abnf_lark.notation.terminals import Form, LarkTerminal, form_of, is_quiet, priority_of
from abnf_lark.text import printable

_WIDTH = 100
# Lark multiplies out the options and groups of a rule. Past this many, parts get helpers.
_MOST_EXPANSIONS = 8
# Below this bound Lark writes out each count of `x~n..m` as a production of its own.
_LARK_UNROLLS_BELOW = 50
# With the `i` flag these letters also match U+0131, U+017F and U+212A.
_FOLD_BEYOND_ASCII = frozenset("iks")
_STRING_ESCAPES = {'"': r"\"", "\t": r"\t", "\n": r"\n", "\r": r"\r"}

_PATTERNS = (Form.PATTERN, Form.INLINED)
_WORD = re.compile(r"""(?:"(?:\\.|[^"\\])*"|/(?:\\.|[^/\\])+/|\S)+""")


class LarkSource(NamedTuple):
    text: str
    names: Mapping[str, str]
    """Lark's name for each key."""


def lark_source(
    rules: CoreRules,
    start: str,
    limits: Limits,
    header: Sequence[str] = (),
    *,
    has_nodes: bool = False,
    entries: Mapping[str, str] = {},
) -> LarkSource:
    """With `has_nodes`, its trees have the root that `Parser.parse` gives.

    `entries` are further starts, each with the name that Lark is to be given for it.
    """
    return _Emitter(rules, limits, has_nodes, entries).emit(start, header)


def header_lines(notes: Sequence[str], marker: str) -> list[str]:
    wrap = partial(textwrap.wrap, width=_WIDTH - 3, break_long_words=False, break_on_hyphens=False)
    return [f"{marker} {printable(line)}" for note in notes for line in wrap(note)]


def lark_comment(lines: Iterable[str]) -> list[str]:
    return [f"//{printable(line.expandtabs())}".rstrip() for line in lines]


def _literal(literal: Literal) -> str:
    text = "".join(map(chr, literal.values))
    folds = ignores_case(literal)
    is_simple = all(c in _STRING_ESCAPES or (" " <= c <= "~" and c != "\\") for c in text)
    if not is_simple or (folds and not _FOLD_BEYOND_ASCII.isdisjoint(text.lower())):
        return f"/{literal_pattern(literal)}/"
    escaped = "".join(_STRING_ESCAPES.get(char, char) for char in text)
    return f'"{escaped}"i' if folds else f'"{escaped}"'


def _as_regex(terminal: Literal | CharacterSet) -> str:
    return f"/{''.join(map(class_pattern, terminal_sets(terminal)))}/"


class _InsideTerminal(Ebnf):
    never = f"/{NEVER}/"

    def terminal(self, part: Literal | CharacterSet) -> str:
        """With no flag: JavaScript has none for a part of a pattern."""
        is_string = isinstance(part, Literal) and (text := _literal(part)).endswith('"')
        return text if is_string else _as_regex(part)

    def counted(self, item: Phrase, least: int, most: int | None) -> Phrase:
        atom = item.bound(ATOM)
        rest = f" {atom}*" if most is None else "" if least == most else f"..{most}"
        return Phrase(f"{atom}~{least}{rest}", SEQUENCE)


def _wrapped(line: str) -> str:
    """A backslash at the end of a line continues it."""
    lines = [line[: len(line) - len(line.lstrip())]]
    for word in _WORD.findall(line):
        if len(lines[-1]) + len(word) + 3 > _WIDTH and len(lines[-1].split()) > 1:
            lines[-1:] = f"{lines[-1]} \\", " " * 8
        lines[-1] += f" {word}" if lines[-1].strip() else word
    return "\n".join(lines) if len(line) > _WIDTH else line


class _Emitter(Ebnf):
    never = f"/{NEVER}/"

    def __init__(
        self, rules: CoreRules, limits: Limits, has_nodes: bool, entries: Mapping[str, str]
    ) -> None:
        self.rules = rules
        self.has_nodes = has_nodes
        self.pool = Names()
        if has_nodes:
            self.pool.claim("start")
        self.entries = {key: self.pool.claim(name) for key, name in entries.items()}
        names = self.pool.for_rules(rules)
        for key in (key for key, rule in rules.items() if form_of(rule) is Form.LOOKAHEAD):
            # Lark joins the parts of a terminal as text, so a bracket can be one.
            ahead = _InsideTerminal(names).phrase(rules[key].body).bound(SEQUENCE)
            names[key] = f"/(?=/ {ahead} /)/"
        super().__init__(names)
        fused = {key: rule for key, rule in rules.items() if form_of(rule) in _PATTERNS}
        self.patterns = rule_patterns(fused, limits)
        self.helper_names: dict[str, str] = {}
        self.helpers: list[str] = []
        self.stem = ""
        self.keeping = "!"
        """With this before a rule, the tree has all its tokens."""

    def emit(self, start: str, header: Sequence[str]) -> LarkSource:
        blocks = [header_lines(header, "//")]
        if self.has_nodes:
            entries = [("start", start), *((name, key) for key, name in self.entries.items())]
            blocks.append([f"?{name}: {self.names[key]}" for name, key in dict(entries).items()])
        elif "start" not in self.pool:
            blocks.append([f"start: {self.names[start]}"])
        elif self.names[start] != "start":
            note = f' `start` is one of the grammar\'s rules. Pass start="{self.names[start]}".'
            blocks.append(lark_comment([note]))
        terminals = []
        for key, rule in self.rules.items():
            if isinstance(rule, LarkTerminal):
                terminals += self._terminal_lines(key, rule)
            else:
                blocks.append(self._rule(self.names[key], rule))
        blocks.append(terminals)
        if Form.OBJECT in map(form_of, self.rules.values()):
            blocks.append([r"%ignore /[ \t\r\n]+/"])
        text = "\n\n".join("\n".join(block) for block in blocks if block)
        return LarkSource(text + "\n", self.names)

    def _terminal_lines(self, key: str, rule: LarkTerminal) -> list[str]:
        name, body = self.names[key], rule.body
        match rule.form:
            case Form.PATTERN:
                return [f"{name}: /{self.patterns[key]}/"]
            case Form.COMPOSED if isinstance(body, Literal):
                # Lark lets a regex that matches a lone string stand in for it, so none is left.
                return [_wrapped(f"{name}: {_as_regex(body)}")]
            case Form.COMPOSED | Form.OBJECT:
                text = _InsideTerminal(self.names).phrase(body).text
                return [_wrapped(f"{name}: {text or '/(?:)/'}")]
            case Form.DECLARED:
                return [f"%declare {name}"]
            case Form.INLINED | Form.LOOKAHEAD:
                return []
        assert_never(rule.form)

    def _rule(self, name: str, rule: CoreRule) -> list[str]:
        self.stem, self.helpers = f"_{safe_name(rule.name)}", []
        self.keeping = "" if is_quiet(rule) else "!"
        options = alternatives(rule.body) or (rule.body,)
        beside = [
            [text for at, text in rule.remarks if at == first_place(option) and len(options) > 1]
            for option in (options if rule.remarks else ())
        ]
        others = Counter(rule.comments) - Counter(chain(*beside))
        above = lark_comment(others.elements() if any(beside) else rule.comments)
        data = safe_name(rule.node_name)
        is_renamed = rule.origin is not Origin.HELPER and data != name
        texts = [self.phrase(o).text + (f" -> {data}" if is_renamed else "") for o in options]
        head = self.keeping + name + (f".{priority_of(rule)}" if priority_of(rule) else "")
        return [*above, *self._definition(head, texts, beside), *self.helpers]

    def _definition(self, name: str, options: list[str], comments: list[list[str]]) -> list[str]:
        line = f"{name}: {' | '.join(options)}".rstrip()
        if len(line) <= _WIDTH and not any(comments):
            return [line]
        lines = []
        for index, (option, own) in enumerate(zip_longest(options, comments, fillvalue=())):
            line = _wrapped(f"{'    |' if index else f'{name}:'} {option}".rstrip())
            first, *others = lark_comment(own) or [""]
            lines += [f"{line}  {first}".rstrip(), *(f"      {comment}" for comment in others)]
        return lines

    def terminal(self, part: Literal | CharacterSet) -> str:
        return _literal(part) if isinstance(part, Literal) else _as_regex(part)

    def alternation(self, items: Sequence[Core]) -> Phrase:
        return either([self.phrase(item) for item in items])

    def concatenation(self, items: Sequence[Core]) -> Phrase:
        phrases = [self.phrase(item) for item in items]
        if in_turn(phrases).expansions > _MOST_EXPANSIONS:
            phrases = [
                self._helper(phrase) if phrase.expansions > 1 else phrase for phrase in phrases
            ]
        return in_turn(phrases)

    def counted(self, item: Phrase, least: int, most: int | None) -> Phrase:
        atom = (item if item.binding == ATOM else self._helper(item)).text
        if most is None:
            before = f"{atom}~{least - 1}" if least > 2 else atom
            return Phrase(f"{before} {atom}+", SEQUENCE)
        counts = str(least) if least == most else f"{least}..{most}"
        expansions = most - least + 1 if most < _LARK_UNROLLS_BELOW else 1
        return Phrase(f"{atom}~{counts}", SEQUENCE, expansions)

    def _helper(self, phrase: Phrase) -> Phrase:
        if (case := self.keeping + phrase.text) not in self.helper_names:
            name = self.helper_names[case] = self.pool.numbered(self.stem)
            self.helpers.append(_wrapped(f"{self.keeping}{name}: {phrase.text}".rstrip()))
        return Phrase(self.helper_names[case])
