"""RBNF text (RFC 5511) to definitions, with notes on what the RFC forbids in new documents."""

import re
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, filterfalse, pairwise
from typing import Any

from lark import Token

from abnf_lark.model.expressions import Concatenation, Expression, Reference, Repetition
from abnf_lark.model.rules import WORDS, Definition, Line, said_in
from abnf_lark.read.abnf import comment_texts, is_blank, is_comment
from abnf_lark.read.reading import Reading, RuleTransformer, UnreadableError

_HEAD = re.compile(r"<(\s*+[^<>]++)>\s*+::?=")
_WIDEST_LINE = 72


def read_rbnf(lines: Sequence[Line], reading: Reading) -> None:
    """RBNF has no comments. Lines that start with `;` are skipped, so that a file can credit."""
    reading.preface = tuple(filterfalse(_is_annotation, comment_texts(lines)))
    add_rules([line for line in lines if not is_comment(line) and not is_blank(line)], reading)
    above = {line.number + 1: comment_texts([line]) for line in lines}
    reading.definitions = [
        replace(each, heading=tuple(filter(_is_annotation, above.get(each.at.line, ()))))
        for each in reading.definitions
    ]


def add_rules(lines: Sequence[Line], reading: Reading) -> None:
    """Read each assignment in the lines. Line breaks mean nothing, so only `::=` parts them."""
    text = "\n".join(line.text for line in lines)
    offsets = [0, *accumulate(len(line.text) + 1 for line in lines)]
    heads = list(_HEAD.finditer(text))
    if text[: heads[0].start() if heads else None].strip():
        message = "expected `<name> ::=` (RFC 5511 section 2.2.1)"
        reading.report(lines[0].start, "error", "syntax", message)
    for head, end in zip(heads, [*(head.start() for head in heads[1:]), len(text)], strict=False):
        first = bisect(offsets, head.start()) - 1
        skipped = head.start() - offsets[first]
        texts = text[head.start() : end].rstrip(" \t\n\f").split("\n")
        pairs = zip(lines[first : first + len(texts)], texts, strict=True)
        own = [line._replace(text=part) for line, part in pairs]
        own[0] = own[0].after(skipped, texts[0])
        if text[max(offsets[first], head.start() - _WIDEST_LINE) : head.start()].strip():
            message = "a new assignment must begin on a new line (RFC 5511 section 2.3.2)"
            reading.note(own[0].start, "shared-line", message)
        try:
            body = _RbnfTransformer(own, reading).read()
            definition = Definition(_name(head[1]), body, at=own[0].start, lines=tuple(own))
        except UnreadableError as error:
            error.message += f", in <{_name(head[1])}> (RFC 5511 section 2.2)"
            definition = reading.unreadable(_name(head[1]), own, error)
        reading.definitions.append(definition)


def _name(written: str) -> str:
    return re.sub(r"(?<! ) *+[\t\n]\s*", " ", written).strip(" ")


class _RbnfTransformer(RuleTransformer):
    def start(self, parts: list[Any]) -> Expression:
        name, operator, body = parts
        if operator != "::=":
            self.forgive(operator, f"`{operator}` is not RBNF", "write `::=`")
        if name.end_line != operator.line:
            message = "the name and its `::=` must be on one line (RFC 5511 section 2.2.1)"
            self.reading.note(self.at(operator), "split-assignment", message)
        self._note_layout()
        expression: Expression = body
        return expression

    def alternation(self, parts: list[Any]) -> Expression:
        for index, item in enumerate(parts[::2]):
            if isinstance(item, Concatenation) and not item.grouped:
                self._note_ungrouped(item, parts[max(2 * index - 1, 1) : 2 * index + 2 : 2])
        return super().alternation(parts)

    def repetition(self, parts: list[Any]) -> Expression:
        return Repetition(parts[0], 1, None, at=parts[0].at)

    def name(self, parts: list[Token]) -> Expression:
        if not (name := _name(parts[0][1:-1])):
            raise UnreadableError(self.at(parts[0]), "this name is blank")
        return Reference(name, at=self.at(parts[0]))

    def explain_character(self, char: str) -> str:
        if char in ".\u2026":
            return "a repetition is written with three dots, `...`"
        if char.isalnum():
            return "a name must be between `<` and `>`"
        return super().explain_character(char)

    def _note_ungrouped(self, item: Concatenation[Expression], bars: list[Token]) -> None:
        message = "an alternative with several elements must be in `( )` (RFC 5511 section 2.2.4)"
        self.reading.note(item.at, "ungrouped-alternative", message)
        inside_a_line = [bar for bar in bars if not self._is_at_line_edge(bar)]
        if len(inside_a_line) < len(bars):
            message = "a line break should not stand in for `( )` (RFC 5511 section 2.3.2)"
            self.reading.note(item.at, "implicit-grouping", message)
        if inside_a_line and len({part.at.line for part in item.items}) > 1:
            message = (
                "the layout suggests that this `|` parts only its line, but by precedence its "
                "alternatives take in the lines around it too (RFC 5511 section 2.4)"
            )
            self.reading.report(self.at(inside_a_line[0]), "warning", "misleading-layout", message)

    def _is_at_line_edge(self, token: Token) -> bool:
        assert token.line and token.column
        text = self.lines[token.line - 1].text
        return not text[: token.column - 1].strip() or not text[token.column :].strip()

    def _note_layout(self) -> None:
        for token in self.tokens:
            if "\t" in token or "\n" in token:
                message = "a name must not hold a tab or a line break (RFC 5511 section 2.1.1)"
                self.reading.note(self.at(token), "break-in-name", message)
        for left, right in pairwise(self.tokens):
            is_bracketed = left in ("(", "[") or right in (")", "]")
            if left.end_pos == right.start_pos and not is_bracketed:
                message = "white space should part elements and operators (RFC 5511 section 2.3.1)"
                self.reading.note(self.at(right), "missing-space", message)
                break
        for line in self.lines:
            if len(line.text.rstrip()) > _WIDEST_LINE and line.text.count("<") > 1:
                message = "a line this long should be broken (RFC 5511 section 2.3.2)"
                self.reading.note(line.start, "long-line", message)


def _is_annotation(comment: str) -> bool:
    return any(word in WORDS for word, _ in said_in(comment))
