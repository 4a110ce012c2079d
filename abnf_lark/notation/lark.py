"""Rules to Lark source. All Lark escaping is here, and the names that Lark accepts."""

import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import Enum, auto
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple, assert_never

from abnf_lark.errors import NOWHERE
from abnf_lark.limits import Limits
from abnf_lark.model.characters import ignores_case, terminal_sets
from abnf_lark.model.expressions import (
    EMPTY,
    Alternation,
    CharacterSet,
    Core,
    Literal,
    Reference,
    Repetition,
    alternatives,
)
from abnf_lark.model.rules import (
    CoreRule,
    CoreRules,
    LinkedRule,
    LinkedRules,
    Origin,
    Rule,
    said_in,
)
from abnf_lark.model.traversal import children, first_place, references, walk
from abnf_lark.notation.ebnf import ATOM, SEQUENCE, Ebnf, Phrase, either, in_turn
from abnf_lark.notation.regex import NEVER, class_pattern, literal_pattern, rule_patterns
from abnf_lark.text.display import printable


class Form(Enum):
    PATTERN = auto()
    """One regular expression."""
    INLINED = auto()
    """No definition: it is only spelt out inside patterns."""
    COMPOSED = auto()
    """Built from strings, classes and other terminals."""
    STRING = auto()
    """No definition: a rule has it as a string, which Lark drops from the tree."""
    REGEX = auto()
    """No definition: a rule has it as a regular expression."""
    OBJECT = auto()
    """An RBNF object's `<NAME>`. White space between objects is ignored."""
    DECLARED = auto()
    """Our own lexer hands it to Lark."""


@dataclass(frozen=True, slots=True)
class LarkRule(Rule[Core]):
    priority: int = field(default=0, kw_only=True)
    is_collapsed: bool = field(default=False, kw_only=True)
    keeps_all: bool = field(default=False, kw_only=True)
    """Whether it keeps even the terminals that others drop."""


@dataclass(frozen=True, slots=True)
class LarkTerminal(LarkRule):
    form: Form = field(default=Form.COMPOSED, kw_only=True)
    is_dropped: bool = field(default=False, kw_only=True)
    """Whether its text is left out of the tree."""
    ending: str = field(default="", kw_only=True)
    """A lookahead, as a pattern."""


def for_lark(rule: CoreRule) -> LarkRule:
    if isinstance(rule, LarkRule):
        return rule
    return LarkRule(**{each.name: getattr(rule, each.name) for each in fields(rule) if each.init})


def ranked(rule: CoreRule, priority: int) -> LarkRule:
    return replace(for_lark(rule), priority=priority)


def is_dropped(rule: LinkedRule) -> bool:
    return isinstance(rule, LarkTerminal) and rule.is_dropped


def form_of(rule: LinkedRule) -> Form | None:
    return rule.form if isinstance(rule, LarkTerminal) else None


_MOST_WORDS = 3
_PUNCTUATION = {
    "\t": "tab", "\n": "lf", "\r": "cr", " ": "space", "!": "bang", '"': "dquote", "#": "hash",
    "$": "dollar", "%": "percent", "&": "ampersand", "'": "quote", "(": "lpar", ")": "rpar",
    "*": "star", "+": "plus", ",": "comma", "-": "minus", ".": "dot", "/": "slash", ":": "colon",
    ";": "semicolon", "<": "less", "=": "equal", ">": "more", "?": "qmark", "@": "at", "[": "lsqb",
    "\\": "backslash", "]": "rsqb", "{": "lbrace", "|": "vbar", "}": "rbrace", "~": "tilde",
}  # fmt: skip


def safe_name(name: str) -> str:
    """Lower case, with `_` for what Lark does not allow."""
    if re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        return name.lower().replace("-", "_")
    safe = re.sub("[^a-z0-9]+", "_", name.lower()).strip("_")
    return safe if safe[:1].isalpha() else f"n_{safe}".rstrip("_")


def described(text: Core, rules: LinkedRules) -> str:
    """A name for a token from the first few things in it, as Lark's errors show only names."""
    words = list(_words_in(text, rules))
    return "-".join(words[:_MOST_WORDS] + (["etc"] if words[_MOST_WORDS:] else []))


def _words_in(part: Core, rules: LinkedRules) -> Iterator[str]:
    if isinstance(part, Reference):
        yield rules[part.name].name
    elif isinstance(part, CharacterSet) and len(part.words) == 1 and part.words[0].is_name:
        yield part.words[0].text
    elif isinstance(part, Literal | CharacterSet):
        is_few = isinstance(part, Literal) or sum(b - a + 1 for a, b in part.ranges) <= 2
        values = part.values if isinstance(part, Literal) else sorted({*sum(part.ranges, ())})
        words = re.findall(r"(?s)[A-Za-z0-9]+|.", "".join(map(chr, values))) if is_few else ["char"]
        for word in words:
            yield _PUNCTUATION.get(word) or (word if word.isascii() and word.isalnum() else "char")
    else:
        yield from (word for item in children(part) for word in _words_in(item, rules))


class Names:
    """Hands out names that differ from all earlier ones."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._last_number: dict[str, int] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._taken

    def claim(self, wanted: str) -> str:
        if wanted in self._taken:
            self._last_number.setdefault(wanted, 1)
            return self.numbered(wanted)
        self._taken.add(wanted)
        return wanted

    def numbered(self, stem: str) -> str:
        while True:
            number = self._last_number[stem] = self._last_number.get(stem, 0) + 1
            if f"{stem}_{number}" not in self._taken:
                return self.claim(f"{stem}_{number}")

    def for_rules(self, rules: LinkedRules) -> dict[str, str]:
        """A name for each key. The grammar's own rules have first pick."""
        names: dict[str, str] = {}
        for key, rule in rules.items():
            stem = safe_name(rule.name)
            if rule.origin is Origin.OWN and not form_of(rule) and stem not in self:
                names[key] = self.claim(stem)
        for key, rule in sorted(rules.items(), key=lambda pair: pair[1].at == NOWHERE):
            stem = safe_name(rule.name)
            if form := form_of(rule):
                is_named = form not in (Form.INLINED, Form.STRING, Form.REGEX)
                names[key] = self.claim("_" * is_dropped(rule) + stem.upper()) if is_named else ""
            elif rule.origin is Origin.HELPER:
                is_part = rule.at == NOWHERE
                names[key] = self.numbered(f"_{stem}") if is_part else self.claim(f"_{stem}")
            elif key not in names:
                names[key] = self.numbered(stem) if stem == "start" else self.claim(stem)
        return names


_WIDTH = 100
# Lark multiplies out the options and groups of a rule. Past this many, its end gets a helper.
_MOST_EXPANSIONS, _MOST_IN_HELPER = 16, 8
# Below this bound Lark writes out each count of `x~n..m` as a production of its own.
_LARK_UNROLLS_BELOW = 50
# With the `i` flag these letters also match U+0131, U+017F and U+212A.
_FOLD_BEYOND_ASCII = frozenset("iks")
_STRING_ESCAPES = {'"': r"\"", "\t": r"\t", "\n": r"\n", "\r": r"\r"}

_PATTERNS = (Form.PATTERN, Form.INLINED, Form.REGEX)
_WORD = re.compile(r"""(?:"(?:\\.|[^"\\])*"|/(?:\\.|[^/\\])+/|\S)+""")


class LarkSource(NamedTuple):
    text: str
    names: Mapping[str, str]
    """Lark's name for each key."""


def lark_source(
    rules: CoreRules,
    start: str,
    limits: Limits,
    *,
    has_our_root: bool = False,
    entries: Mapping[str, str] = {},
) -> LarkSource:
    """With `has_our_root`, its trees have no node `start` around that of the start rule.

    `entries` are further starts, each with the name that Lark is to be given for it.
    """
    return _Emitter(rules, limits, has_our_root, entries).emit(start)


def header_lines(notes: Sequence[str], marker: str) -> list[str]:
    """A command stays on one line, so that it can be copied."""
    wrap = partial(textwrap.wrap, width=_WIDTH - 3, break_long_words=False, break_on_hyphens=False)
    lines = ([note] if note.startswith("The command:") else wrap(note) for note in notes)
    return [f"{marker} {printable(line)}" for line in chain(*lines)]


def lark_comment(lines: Iterable[str]) -> list[str]:
    """Our annotations mean nothing to Lark's users."""
    return [f"//{printable(line.expandtabs())}".rstrip() for line in lines if not said_in(line)]


def as_string(terminal: Literal | CharacterSet) -> str | None:
    """If Lark would read that rightly."""
    if isinstance(terminal, CharacterSet):
        (low, high), *others = terminal.ranges
        return None if others or low != high else as_string(Literal((low,)))
    if not all(value in (0x09, 0x0A, 0x0D) or 0x20 <= value < 0x7F for value in terminal.values):
        return None
    text, folds = bytes(terminal.values).decode(), ignores_case(terminal)
    if "\\" in text or (folds and not _FOLD_BEYOND_ASCII.isdisjoint(text.lower())):
        return None
    escaped = "".join(_STRING_ESCAPES.get(char, char) for char in text)
    return f'"{escaped}"i' if folds else f'"{escaped}"'


def _as_regex(terminal: Literal | CharacterSet) -> str:
    is_class = isinstance(terminal, CharacterSet) or len(terminal.values) == 1
    if isinstance(terminal, Literal) and not is_class:
        return f"/{literal_pattern(terminal)}/"
    return f"/{class_pattern(terminal_sets(terminal)[0])}/"


class _Plain(Ebnf):
    """With no helpers, as inside a terminal."""

    never = f"/{NEVER}/"

    def terminal(self, part: Literal | CharacterSet) -> str:
        return as_string(part) or _as_regex(part)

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


class _Emitter(_Plain):
    def __init__(
        self, rules: CoreRules, limits: Limits, has_our_root: bool, entries: Mapping[str, str]
    ) -> None:
        self.rules, self.has_our_root, self.pool = rules, has_our_root, Names()
        if has_our_root:
            self.pool.claim("start")
        self.entries = {key: self.pool.claim(name) for key, name in entries.items()}
        names = self.pool.for_rules(rules)
        fused = {key: rule for key, rule in rules.items() if form_of(rule) in _PATTERNS}
        self.patterns = rule_patterns(fused, limits)
        names |= {k: f"/{self.patterns[k]}/" for k in fused if form_of(fused[k]) is Form.REGEX}
        strings = {
            key: string
            for key, rule in rules.items()
            if form_of(rule) and isinstance(rule.body, Literal | CharacterSet)
            if (string := as_string(rule.body))
        }
        super().__init__(names | {k: s for k, s in strings.items() if not names[k]})
        self.plain, self.as_lark_sees = _Plain(self.names), _Plain(names | strings)
        self.has_objects = Form.OBJECT in map(form_of, rules.values())
        self.most_expansions = _MOST_EXPANSIONS**2 if self.has_objects else _MOST_EXPANSIONS
        """A message has few objects, so there speed matters less."""
        self.helper_names: dict[str, str] = {}
        self.helpers: list[str] = []
        self.loops: dict[str, str] = {}
        self.stem = ""
        self.drops = False
        """Whether the rule under way leaves some text out."""
        self.keeping = ""
        """With `!` before a rule, the tree has all its tokens."""

    def emit(self, start: str) -> LarkSource:
        lines: list[str] = []
        if self.has_our_root:
            entries = [("start", start), *((name, key) for key, name in self.entries.items())]
            lines += (f"?{name}: {self.names[key]}" for name, key in dict(entries).items())
        elif "start" not in self.pool:
            lines.append(f"start: {self.names[start]}")
        elif self.names[start] != "start":
            note = f' `start` is one of the grammar\'s rules. Pass start="{self.names[start]}".'
            lines += lark_comment([note])
        lines.append("")
        for key, rule in self.rules.items():
            own = (
                self._terminal_lines(key, rule)
                if isinstance(rule, LarkTerminal)
                else self._rule(key, rule)
            )
            lines += ["", *own] if own and own[0].startswith("//") and lines[-1] else own
        if self.has_objects:
            lines += ["", r"%ignore /[ \t\r\n]+/"]
        return LarkSource("\n".join(lines).lstrip("\n") + "\n", self.names)

    def _terminal_lines(self, key: str, rule: LarkTerminal) -> list[str]:
        name = self.names[key] + (f".{rule.priority}" if rule.priority else "")
        match rule.form:
            case Form.PATTERN:
                return [f"{name}: /{self.patterns[key]}/"]
            case Form.COMPOSED | Form.OBJECT if rule.ending:
                text = self.plain.phrase(rule.body).bound(SEQUENCE)
                return [*lark_comment(rule.comments), _wrapped(f"{name}: {text} /{rule.ending}/")]
            case Form.COMPOSED | Form.OBJECT:
                options = [rule.body] if EMPTY in alternatives(rule.body) else _options(rule)
                return self._commented(
                    name, rule, {o: self.plain.phrase(o).text or "/(?:)/" for o in options}
                )
            case Form.DECLARED:
                return [f"%declare {name}"]
            case Form.INLINED | Form.STRING | Form.REGEX:
                return []
        assert_never(rule.form)

    def _rule(self, key: str, given: CoreRule) -> list[str]:
        rule, name = for_lark(given), self.names[key]
        self.stem, self.helpers = f"_{safe_name(rule.name)}", []
        has_dropped = any(is_dropped(self.rules[used]) for used in rule.uses)
        self.drops = has_dropped and not rule.keeps_all
        leaves = (part for part in walk(rule.body) if isinstance(part, Literal | CharacterSet))
        self.keeping = (
            "!" if not self.drops and (has_dropped or any(map(as_string, leaves))) else ""
        )
        data, options = safe_name(rule.node_name), _options(rule)
        aliased = options if rule.origin is not Origin.HELPER and data != name else []
        if rule.is_collapsed:  # Lark's `?` would give way to a lone token too.
            aliased = [o for o in options if all(map(self._may_be_tokens, references(o)))]
        # Lark refuses the same symbols with an alias and without, as in `"a" b? | "a" -> s`.
        may_clash = any(self._may_be_tokens(each) for each in options if each not in aliased)
        texts = {}
        for option in options:
            phrase = self.phrase(option)
            if option in aliased:
                phrase = self._helper(phrase) if may_clash else phrase
                texts[option] = f"{phrase.bound(SEQUENCE)} -> {data}"
            else:
                texts[option] = phrase.text
        head = self.keeping + "?" * rule.is_collapsed + name
        head += f".{rule.priority}" if rule.priority else ""
        return [*self._commented(head, rule, texts), *self.helpers]

    def _may_be_tokens(self, part: Core) -> bool:
        """Whether Lark can read it with no rule."""
        if isinstance(part, Reference):
            return form_of(self.rules[part.name]) is not None
        if isinstance(part, Repetition) and not part.min:
            return True
        inner = map(self._may_be_tokens, children(part))
        return any(inner) if isinstance(part, Alternation) else all(inner)

    def _commented(self, head: str, rule: CoreRule, texts: Mapping[Core, str]) -> list[str]:
        """A comment on one alternative stays beside it."""
        beside = [
            [text for at, text in rule.remarks if at == first_place(option) and len(texts) > 1]
            for option in (texts if rule.remarks else ())
        ]
        others = Counter(rule.comments) - Counter(chain(*beside))
        above = lark_comment(others.elements() if any(beside) else rule.comments)
        return [*above, *self._definition(head, [*texts.values()], list(map(lark_comment, beside)))]

    def _definition(self, name: str, options: list[str], comments: list[list[str]]) -> list[str]:
        line = f"{name}: {' | '.join(options)}".rstrip()
        if len(line) <= _WIDTH and not any(comments):
            return [line]
        if not any(comments) and max(map(len, options)) < _WIDTH // 4:
            rows = [options[0]]
            for text in options[1:]:
                is_full = len(name) + len(rows[-1]) + len(text) + 9 > _WIDTH
                rows[-1:] = [rows[-1], text] if is_full else [f"{rows[-1]} | {text}"]
            options, comments = rows, []
        lines = []
        for index, (option, own) in enumerate(zip_longest(options, comments, fillvalue=())):
            line = _wrapped(f"{'    |' if index else f'{name}:'} {option}".rstrip())
            first, *others = own or [""]
            lines += [f"{line}  {first}".rstrip(), *(f"      {comment}" for comment in others)]
        return lines

    def phrase(self, part: Core) -> Phrase:
        """Lark has one rule for all loops over the same symbols, whichever text each keeps."""
        if not isinstance(part, Repetition) or part.max == 1:
            return super().phrase(part)
        item, seen = self.phrase(part.item), self.as_lark_sees.phrase(part.item).text
        keeps = self.keeping if '"' in item.text or re.search(r"\b_[A-Z]", item.text) else ""
        is_first = self.loops.setdefault(seen, keeps + item.text) == keeps + item.text
        return self.repetition(item if is_first else self._helper(item), part.min, part.max)

    def terminal(self, part: Literal | CharacterSet) -> str:
        """Beside text that is dropped, a string needs a name to stay."""
        if not (string := as_string(part)) or not self.drops:
            return string or _as_regex(part)
        if string not in self.helper_names:
            name = self.helper_names[string] = self.pool.claim(
                safe_name(described(part, {})).upper()
            )
            self.helpers.append(f"{name}: {string}")
        return self.helper_names[string]

    def alternation(self, items: Sequence[Core]) -> Phrase:
        return either([self.phrase(item) for item in dict.fromkeys(items)])

    def concatenation(self, items: Sequence[Core]) -> Phrase:
        phrases = [self.phrase(item) for item in items if item != EMPTY]
        most = max([self.most_expansions, *(phrase.expansions for phrase in phrases)])
        while in_turn(phrases).expansions > most:
            first = max(index for index, each in enumerate(phrases) if each.expansions > 1)
            while first and in_turn(phrases[first - 1 :]).expansions <= _MOST_IN_HELPER:
                first -= 1
            phrases[first:] = [self._helper(in_turn(phrases[first:]))]
        return in_turn(phrases)

    def counted(self, item: Phrase, least: int, most: int | None) -> Phrase:
        is_few = item.expansions == 1 and "~" not in item.text and (most or least) < _MOST_IN_HELPER
        atom = (item if item.binding == ATOM or is_few else self._helper(item)).bound(ATOM)
        if most is None:
            before = f"{atom}~{least - 1}" if least > 2 else atom
            return Phrase(f"{before} {atom}+", SEQUENCE)
        counts = str(least) if least == most else f"{least}..{most}"
        expansions = most - least + 1 if most < _LARK_UNROLLS_BELOW else 1
        return Phrase(f"{atom}~{counts}", SEQUENCE, expansions)

    def _helper(self, phrase: Phrase) -> Phrase:
        if (case := f"{self.keeping}:{phrase.text}") not in self.helper_names:
            name = self.helper_names[case] = self.pool.numbered(self.stem)
            self.helpers.append(_wrapped(f"{self.keeping}{name}: {phrase.text}".rstrip()))
        return Phrase(self.helper_names[case])


def _options(rule: CoreRule) -> list[Core]:
    return list(dict.fromkeys(alternatives(rule.body))) or [rule.body]
