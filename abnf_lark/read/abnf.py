"""Cuts ABNF text into rules by its layout, and reads each as a `Definition` or an error."""

import re
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from typing import Any

from lark import Token

from abnf_lark.limits import enforce
from abnf_lark.model.expressions import (
    CharacterSet,
    Expression,
    HttpList,
    Literal,
    Prose,
    Reference,
    Repetition,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import Comment, Definition, Line
from abnf_lark.model.traversal import rewrite
from abnf_lark.read.prose import is_worded_as_exception
from abnf_lark.read.reading import NAMES_NOTE, Reading, RuleTransformer, UnreadableError
from abnf_lark.read.resources import GRAMMARS
from abnf_lark.text.display import name_character

_DIGIT = CharacterSet(((ord("0"), ord("9")),))


def numerals(low: int, high: int) -> Expression:
    """With no leading zeros. The longest come first, so that a match takes all its digits."""
    widths = range(len(str(high)), len(str(low)) - 1, -1)
    spans = ((max(low, 10 ** (w - 1) if w > 1 else 0), min(high, 10**w - 1)) for w in widths)
    return choice(_between(str(first), str(last)) for first, last in spans)


def _between(low: str, high: str) -> Expression:
    """Two numerals of one width, and all between them."""
    rest = len(low) - 1
    first, last = ord(low[0]), ord(high[0])

    def led_by(digit: int, least: str, most: str) -> Expression:
        return sequence([CharacterSet(((digit, digit),)), _between(least, most)])

    if rest and first == last:
        return led_by(first, low[1:], high[1:])
    options = []
    if low[1:].strip("0"):
        options.append(led_by(first, low[1:], "9" * rest))
        first += 1
    if high[1:].strip("9"):
        options.append(led_by(last, "0" * rest, high[1:]))
        last -= 1
    if first <= last:
        others = [repeat(_DIGIT, rest, rest)] if rest else []
        options.append(sequence([CharacterSet(((first, last),)), *others]))
    return choice(options)


_BASES = {
    "b": (2, "binary", "[01]+"),
    "d": (10, "decimal", "[0-9]+"),
    "x": (16, "hex", "[0-9a-f]+"),
}
_LEAVES = ("NAME", "STRING", "NUMBER", "PROSE", "SPAN", "NUMERALS")
_SAYS_EMPTY = re.compile(r";.*\b(?:empty|nothing|null)\b", re.IGNORECASE)
_CITING_COMMENT = re.compile(r";(.*(?:RFC ?\d|\[[\w-]+\]).*)")
_CITATION = re.compile(r"\[RFC-?\d+\]")
_SINGLE_QUOTES = 'write double quotes, or `%s"..."` if case counts, as some grammars mean by them'
_CHARACTER_ADVICE = {
    '"': 'this string has no closing `"` on its line',
    "'": "this `'` is never closed; ABNF's strings are in double quotes",
    "+": "`+` is not ABNF; for one or more, write `1*` before the element",
    "?": "`?` is not ABNF; write an option as `[element]`",
    "!": "`!` is APG's lookahead, not ABNF; for an A that is not a B, write `<A except B>`",
    "&": "`&` is APG's lookahead, not ABNF; to narrow a rule, write `<A except B>`",
    "{": "`{` is not ABNF; write a repetition as `*element` or `2*4element`",
    ",": "`,` is not ABNF; put only white space between elements",
    "-": "`-` is not an ABNF operator; write a range as `%x30-39`",
    ".": "`.` is not an ABNF operator; write a range as `%x30-39`",
    "\\": "`\\` is not ABNF; strings have no escapes, so write a quote as DQUOTE",
}


def read_rule(lines: Sequence[Line], reading: Reading, heading: tuple[str, ...]) -> Definition:
    transformer = _AbnfTransformer(lines, reading)
    name, operator, body = transformer.read()
    return Definition(
        name,
        body,
        incremental=operator.endswith("/"),
        at=lines[0].start,
        heading=heading,
        comments=transformer.comments(),
        lines=tuple(lines),
    )


class _AbnfTransformer(RuleTransformer):
    def start(self, parts: list[Any]) -> tuple[str, str, Expression]:
        name, operator, body = parts
        if operator.startswith(":"):
            rbnf = ' (for RBNF, pass dialect="rbnf")' * (name.type == "PROSE")
            remedy = f"write `{operator.lstrip(':')}`"
            self.forgive(operator, f"`{operator}` is not ABNF{rbnf}", remedy)
        if name.type == "PROSE":
            self.forgive(name, f"write the name of a rule without brackets: `{name[1:-1]}`")
        self._check_name(name)
        if isinstance(body, Repetition) and _CITATION.fullmatch(text := "".join(self.tokens[2:])):
            self.forgive(operator, "a citation is read as an import", f"write `<see {text}>`")
            body = Prose(f"see {text}", at=body.at)
        return name.strip("<>"), str(operator), body

    def repaired(self, tokens: Iterator[Token]) -> Iterator[Token]:
        last = None
        for token in tokens:
            if token == "=/" and len(self.tokens) > 2 and self._starts_line(token):
                self.forgive(token, "`=/` needs the rule's name before it", "write `/`")
                token = token.update("OR", "/")
            if last and token.type == last.type == "OR" and last.line != token.line:
                if not _SAYS_EMPTY.search(self.text, last.end_pos or 0, token.start_pos or 0):
                    self.forgive(token, "`/` is written twice, and read once")
                    continue
                yield self._empty_alternative(last)
            elif last and (
                (last.type == "OR" and token in (")", "]"))
                or (last in ("(", "[") and token.type == "OR")
            ):
                yield self._empty_alternative(last)
            yield (last := token)
        if last and last.type == "OR":
            yield self._empty_alternative(last)
        elif last and last.type == "DEFINED_AS" and (note := _CITING_COMMENT.search(self.text)):
            self.forgive(last, "this rule has only a comment, which is read as prose")
            yield last.update("PROSE", f"<{re.sub('[<>]', '', note[1]).strip()}>")

    def _starts_line(self, token: Token) -> bool:
        return not self.text[: token.start_pos].rpartition("\n")[2].strip()

    def _empty_alternative(self, after: Token) -> Token:
        self.forgive(after, "an alternative is empty", 'write `""`, or an option')
        return after.update("STRING", '""')

    def span(self, parts: list[Token]) -> Expression:
        (token,) = parts
        low, high = (
            ord(end[1]) if end[0] in "\"'" else int(end.lower().removeprefix("%x"), 16)
            for end in re.findall(r"""["'].["']|[%\w]+""", token)
        )
        joint = "-" if token[0] in "\"'" and token[3:].lstrip().startswith("-") else ".."
        self.forgive(token, f"`{joint}` is not ABNF", f"write `%x{low:02X}-{high:02X}`")
        self._check_order(token, low, high)
        return CharacterSet(((low, high),), at=self.at(token))

    def numerals(self, parts: list[Token]) -> Expression:
        (token,) = parts
        low, high = map(int, token.split(".."))
        self.forgive(token, "`..` is not ABNF", "spell the numbers out in digits")
        self._check_order(token, low, high)
        return rewrite(numerals(low, high), lambda part: replace(part, at=self.at(token)))

    def _check_order(self, token: Token, low: int, high: int) -> None:
        if low > high:
            message = f"the range `{token}` is reversed"
            raise UnreadableError(self.at(token), message, "reversed-range")

    def alternation(self, parts: list[Any]) -> Expression:
        if "|" in (bars := parts[1::2]):
            self.forgive(bars[bars.index("|")], "`|` is not ABNF", "write `/`")
        return super().alternation(parts)

    def repetition(self, parts: list[Any]) -> Expression:
        token, item = parts
        if self.text[token.end_pos].isspace() or self.text[token.end_pos] == ";":
            message = f"the repeat `{token}` goes directly before its element, with no space"
            if self.text[token.start_pos - 1] not in " \t\n([=/|":  # As in a regex: `a* b`.
                raise UnreadableError(self.at(token), message)
            self.forgive(token, message)
        low, operator, high = token.partition("#" if "#" in token else "*")
        least = self._integer(token, low or "0", 10)
        most = self._integer(token, high, 10) if high else None if operator else least
        if most is not None and most < least:
            message = f"the repeat `{token}` is reversed; write `{high}{operator}{low}`"
            raise UnreadableError(self.at(token), message, "reversed-repeat")
        return (HttpList if operator == "#" else Repetition)(item, least, most, at=self.at(token))

    def name(self, parts: list[Token]) -> Expression:
        self._check_name(parts[0])
        return Reference(str(parts[0]), at=self.at(parts[0]))

    def string(self, parts: list[Token]) -> Expression:
        (token,) = parts
        prefix = token[:2].lower() if token.startswith("%") else ""
        text = token[len(prefix) :].lstrip()[1:-1]
        if token[len(prefix)] == " ":
            self.forgive(token, f"`{prefix}` goes directly before its string, with no space")
        if self.reading.lenient and not text.isascii() and text.isprintable():
            self.forgive(token, "a string holds only ASCII", "write its other values as `%x`")
            return Literal(tuple(map(ord, text)), prefix != "%s", at=self.at(token))
        if odd := re.search("[^ -~]", text):
            assert token.line and token.column
            raise UnreadableError(
                self.lines[token.line - 1].at(
                    token.column + len(token) - len(text) - 2 + odd.start()
                ),
                f"{name_character(odd[0])} cannot be in a string, which holds only printable "
                f"ASCII; write `%x{ord(odd[0]):02X}`",
            )
        if token.endswith("'"):
            self.forgive(token, "single quotes are not ABNF", _SINGLE_QUOTES)
        if '"' in text:
            has_case = prefix != "%s" and text.lower() != text.upper()
            return Literal(tuple(text.encode()), has_case, at=self.at(token))
        spelling = f'{prefix}"{text}"'
        return Literal(tuple(text.encode()), prefix != "%s", spelling, at=self.at(token))

    def number(self, parts: list[Token]) -> Expression:
        (token,) = parts
        at = self.at(token)
        if token[1:2].lower() not in _BASES:
            message = f'`{token}` is no value; write `%x`, `%d` or `%b` and digits, or `%s"..."`'
            raise UnreadableError(at, message)
        base, base_name, digits = _BASES[token[1].lower()]
        numbers = re.split("[.-]", token[2:])
        if "-" in token and len(numbers) > 2:
            raise UnreadableError(at, f"`{token}` must be one range or values joined by dots")
        if not all(re.fullmatch(digits, number, re.IGNORECASE) for number in numbers):
            raise UnreadableError(at, f"`{token}` needs {base_name} digits for each value")
        values = tuple(self._integer(token, number, base) for number in numbers)
        if "-" not in token:
            return Literal(values, False, str(token), at=at)
        if values[0] > values[1]:
            message = (
                f"the range `{token}` is reversed; write `{token[:2]}{numbers[1]}-{numbers[0]}`"
            )
            raise UnreadableError(at, message, "reversed-range")
        return CharacterSet(((values[0], values[1]),), str(token), at=at)

    def prose(self, parts: list[Token]) -> Expression:
        (token,) = parts
        if token == '<">' and not self.reading.lenient:
            remedy = "for a quotation mark, write DQUOTE"
            self.reading.forgive(self.at(token), '`<">` is prose', remedy)
            return Prose('"', at=self.at(token))
        if token == '<">':
            self.forgive(token, "`<\">` is not ABNF's quotation mark", "write DQUOTE")
            return Literal((0x22,), at=self.at(token))
        if '<">' in token[1:]:
            self.forgive(token, 'prose cannot hold `<">`', "write DQUOTE")
        if "\n" in token and not is_worded_as_exception(token):
            self.forgive(token, "this `<` is not closed with `>` on its line")
        text = token[1:].replace('<">', "DQUOTE").removesuffix(">")
        text = re.sub("  ;.*(?=\n)", "", text)  # A comment in a column of its own.
        text = re.sub(r"(?<!\s)[^\S\n]*+\n\s*", " ", text)
        return Prose(text, at=self.at(token))

    def comments(self) -> tuple[Comment, ...]:
        """The comments in the gaps between the tokens."""
        if ";" not in self.text:
            return ()
        leaves = [token.start_pos or 0 for token in self.tokens[1:] if token.type in _LEAVES]
        gaps = [(left.end_pos or 0, right.start_pos) for left, right in pairwise(self.tokens)]
        return tuple(
            Comment(text.rstrip(), bisect(leaves, start - 1))
            for start, end in [*gaps, (self.tokens[-1].end_pos or 0, None)]
            for text in re.findall(";(.*)", self.text[start:end])
        )

    def explain_character(self, char: str) -> str:
        if char in "\u201c\u201d\u201e\u2018\u2019":
            return f'{name_character(char)} is not ABNF; write the straight quote `"`'
        if char == "_":
            return "a name cannot start with `_`"
        return _CHARACTER_ADVICE.get(char) or super().explain_character(char)

    def explain_token(self, token: Token | None) -> str:
        previous = self.tokens[-1]
        if token and token.type == "DEFINED_AS":
            rule = self.tokens[0]
            return f"a second `{token}` in the rule `{rule}`; start each rule on a new line"
        if previous.type == "REPEAT":
            return f"the repeat `{previous}` needs an element directly after it"
        if previous == "/" and token == "/":
            return "`//` is not ABNF; a comment starts with `;`"
        return super().explain_token(token)

    def _check_name(self, token: Token) -> None:
        if "_" in token and NAMES_NOTE not in self.reading.preface:
            self.forgive(token, "`_` cannot be in a name", f"write `{token.replace('_', '-')}`")

    def _integer(self, token: Token, digits: str, base: int) -> int:
        if len(digits) > self.reading.limits.digits:
            enforce(self.reading.limits, "digits", len(digits), f"{self.at(token)}: this number")
        # `int` refuses long decimal strings, whatever the limit was raised to.
        return int(Decimal(digits)) if base == 10 else int(digits, base)


_CORE_TEXT = (GRAMMARS / "core.abnf").read_text("utf-8")
CORE_NAMES = frozenset(re.findall(r"^\w+", _CORE_TEXT.lower(), re.MULTILINE))

_NAME = r"[A-Za-z][A-Za-z0-9_-]*+"
HEAD = re.compile(rf"[ \t\f]*+(?P<name>{_NAME}|<{_NAME}>)[ \t]*+(?P<operator>::?=/?|=/?)")
_NAME_ALONE = re.compile(rf"[ \t\f]*+(?P<name>{_NAME})[ \t]*+(?:;.*)?")
_OPERATOR_FIRST = re.compile(r"[ \t\f]*+(?:=|::?=)")
_CITATION_NOTE = re.compile(r"\[([^\[\]\s]+)\] is RFC (\d{1,5})\b")
_STRING_PROSE_OR_COMMENT = re.compile(r'"[^"]*"|<(?:<">|[^<>])*>|;.*')


def is_blank(line: Line) -> bool:
    return not line.text.strip(" \t\f")


def is_comment(line: Line) -> bool:
    return line.text.lstrip(" \t\f").startswith(";")


def bare_code(line: Line) -> str:
    """The line without its comment, and with each string or prose value emptied."""
    return _STRING_PROSE_OR_COMMENT.sub(lambda m: "" if m[0][0] == ";" else '""', line.text).strip()


def has_comment(line: Line) -> bool:
    return any(found[0] == ";" for found in _STRING_PROSE_OR_COMMENT.findall(line.text))


def opened_by(code: str) -> int:
    """How many more brackets the code opens than it closes."""
    return code.count("(") + code.count("[") - code.count(")") - code.count("]")


def rule_name(lines: Sequence[Line], index: int) -> str | None:
    """The name of the rule that starts on this line, if one does."""
    if head := HEAD.match(lines[index].text):
        return head["name"].strip("<>")
    if alone := _NAME_ALONE.fullmatch(lines[index].text):
        for later in range(index + 1, len(lines)):
            if not is_blank(lines[later]) and not is_comment(lines[later]):
                return alone["name"] if _OPERATOR_FIRST.match(lines[later].text) else None
    return None


def read_abnf(lines: Sequence[Line], reading: Reading) -> None:
    names = {i: name for i in range(len(lines)) if (name := rule_name(lines, i))}
    margin = min((lines[i].indent for i in names), default=0)
    rule: list[Line] = []
    gap: list[Line] = []
    heading: tuple[str, ...] = ()
    depth = 0

    def finish() -> tuple[str, ...]:
        """Read the rule in hand, and give the comments after it that are not its own."""
        own = 0
        while rule and own < len(gap) and is_comment(gap[own]) and gap[own].indent > rule[0].indent:
            own += 1
        if rule:
            add_rule(rule + gap[:own], reading, heading)
        elif not reading.definitions and (blanks := [i for i, g in enumerate(gap) if is_blank(g)]):
            own = blanks[-1]
            reading.preface = comment_texts(gap[:own])
        return comment_texts(gap[own:])

    for index, line in enumerate(lines):
        if is_blank(line) or is_comment(line):
            gap.append(line)
        elif index in names or not rule or _is_stray(line, rule, depth, margin, reading):
            heading = finish()
            rule, gap, depth = [line], [], opened_by(bare_code(line))
        else:
            rule += [*gap, line]
            gap, depth = [], depth + opened_by(bare_code(line))
    reading.postscript = finish()
    for tag, number in _CITATION_NOTE.findall("\n".join(reading.preface)):
        reading.citations[tag.upper()] = (*reading.citations.get(tag.upper(), ()), int(number))


def comment_texts(lines: Sequence[Line]) -> tuple[str, ...]:
    return tuple(line.text.strip()[1:] for line in lines if is_comment(line))


def _is_stray(line: Line, rule: list[Line], depth: int, margin: int, reading: Reading) -> bool:
    """Whether a line that starts with a word at the margin is more likely a rule gone wrong."""
    if line.indent > margin or not (line.text.lstrip()[:1].isalpha() or "=" in bare_code(line)):
        return False
    if "=" in bare_code(line):
        return not _OPERATOR_FIRST.match(line.text)
    if depth > 0 or bare_code(rule[-1]).endswith(("/", "|", "=")):
        return False
    if reading.lenient:
        message = "this line is not indented, but is read as part of the rule above"
        reading.forgive(line.start, message)
    return not reading.lenient


def add_rule(lines: Sequence[Line], reading: Reading, heading: tuple[str, ...] = ()) -> None:
    name = rule_name(lines, 0)
    if name is None:
        _report_headless(lines[0], reading)
        return
    try:
        definition = read_rule(lines, reading, heading)
    except UnreadableError as error:
        head = HEAD.match(lines[0].text)
        incremental = bool(head and head["operator"].endswith("/"))
        definition = replace(reading.unreadable(name, lines, error), incremental=incremental)
    reading.definitions.append(definition)


def _report_headless(line: Line, reading: Reading) -> None:
    prefix = re.match(rf"[ \t\f]*({_NAME})?([ \t]*)", line.text)
    assert prefix
    name, space = prefix.groups()
    char = line.text[prefix.end() : prefix.end() + 1]
    if char and not (char.isascii() and char.isprintable()):
        message = f"{name_character(char)} is not ABNF"
    elif name and char and not space and "=" in line.text:
        message = f"{name_character(char)} cannot be in a name, which has letters, digits and `-`"
    elif name:
        advice = "if the line continues a rule, indent it or pass --lenient (lenient=True)"
        message = f"expected `=` after `{name}`; {advice}"
    elif char in ("#", "/"):
        message = f"expected a rule, not `{char}`; a comment starts with `;`"
    else:
        message = f"expected a rule's name, which starts with a letter, not {name_character(char)}"
    reading.report(line.at(prefix.end()), "error", "syntax", message)
