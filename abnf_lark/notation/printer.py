"""Definitions back to ABNF or RBNF: aligned, wrapped, and with their comments."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import assert_never

from abnf_lark.model.characters import spell_range, spell_values
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Compound,
    Concatenation,
    Expression,
    HttpList,
    Literal,
    Object,
    Permutation,
    Prose,
    Reference,
    Repetition,
)
from abnf_lark.model.rules import Definition, Dialect, said_in
from abnf_lark.model.traversal import is_option
from abnf_lark.text.display import printable

WIDTH = 72
_WIDEST_NAME_COLUMN = 22
_NARROWEST_COMMENT = 24
_DEEPEST_INDENT = 40

_Element = Reference | Literal | CharacterSet | Prose | Object


@dataclass
class _Word:
    """What is never split over lines: an element, with the brackets and operators that touch it."""

    text: str
    depth: int
    opens_alternative: bool
    comments: list[str] = field(default_factory=list)


def print_grammar(
    definitions: Sequence[Definition],
    dialect: Dialect,
    preface: Sequence[str] = (),
    postscript: Sequence[str] = (),
) -> str:
    lengths = [len(d.name) for d in definitions if len(d.name) <= _WIDEST_NAME_COLUMN]
    column = max(lengths, default=0)
    lines = _comment_lines(preface, 0)
    is_apart = True
    for definition in definitions:
        rule = print_definition(definition, dialect, column)
        stands_apart = len(rule) > 1 or not dialect.notation.aligns_rules
        lines += ["", *rule] if lines and (is_apart or stands_apart) else rule
        is_apart = stands_apart
    if postscript:
        lines += ["", *_comment_lines(postscript, 0)]
    return "".join(f"{line}\n" for line in lines)


def print_definition(definition: Definition, dialect: Dialect, column: int = 0) -> list[str]:
    column = column or min(len(definition.name), _WIDEST_NAME_COLUMN)
    lines = _comment_lines(definition.heading, 0)
    if definition.error:
        original = textwrap.dedent("\n".join(line.text for line in definition.lines)).split("\n")
        note = f" Unreadable, at line {definition.error.line}: {definition.error.message}"
        return lines + _comment_lines([note, *(f" {line}" for line in original)], 0)
    notation = dialect.notation
    name = notation.name.format(definition.name)
    if notation.aligns_rules:
        name, indent = f"{name:{column}}", column + 3
    else:
        indent = min(len(name) + 5, _WIDEST_NAME_COLUMN)
    head = f"{name} {notation.defined_as}{'/' if definition.incremental else ''}"
    words = list(_words(definition.body, dialect))
    for text, after in definition.comments:
        words[min(max(after - 1, 0), len(words) - 1)].comments.append(text)
    return lines + _laid_out(head, words, indent)


def print_expression(expression: Expression, dialect: Dialect) -> str:
    return " ".join(word.text for word in _words(expression, dialect))


def print_briefly(expression: Expression, dialect: Dialect) -> str:
    """For a message: a long one is cut short."""
    text = print_expression(expression, dialect)
    return text if len(text) < 50 else f"{text[:45]}..."


def _laid_out(head: str, words: list[_Word], indent: int) -> list[str]:
    """Fill lines, but start one for an alternative that would otherwise be cut."""
    widths = _alternative_widths(words)
    lines = [head]
    must_break = False
    for word, width in zip(words, widths, strict=True):
        depth = word.depth - 1 if word.opens_alternative else word.depth
        margin = min(indent + 2 * depth, _DEEPEST_INDENT)
        is_whole_line = word.opens_alternative and not word.depth
        needed = width if is_whole_line or margin + width <= WIDTH else len(word.text)
        if must_break or len(lines[-1]) + 1 + needed > WIDTH:
            margin = max(min(margin, WIDTH - len(word.text)), 1)
            lines.append(" " * margin + word.text)
        else:
            lines[-1] += f" {word.text}"
        must_break = bool(word.comments)
        comments = _comment_lines(word.comments, indent + 2)
        if comments and len(line := f"{lines[-1]}  {comments[0].lstrip()}") <= WIDTH:
            lines[-1], comments = line, comments[1:]
        lines += comments
    return lines


def _alternative_widths(words: list[_Word]) -> list[int]:
    """For each word, its width; for one that opens an alternative, that of the alternative."""
    widths = [len(word.text) for word in words]
    for index, word in enumerate(words):
        for later in words[index + 1 : index + WIDTH] if word.opens_alternative else ():
            if later.depth < word.depth or (later.depth == word.depth and later.opens_alternative):
                break
            widths[index] += 1 + len(later.text)
    return widths


def _comment_lines(comments: Iterable[str], indent: int) -> list[str]:
    room = max(WIDTH - indent - 1, _NARROWEST_COMMENT)
    lines: list[str] = []
    for comment in comments:
        text = printable(comment.expandtabs()).rstrip()
        if said := said_in(text):  # A break inside an annotation would cut its argument short.
            whole = [text] if len(text) <= room else [f" @{' '.join(s)}".rstrip() for s in said]
            lines += (f"{' ' * indent};{chunk}" for chunk in whole)
            continue
        chunks = textwrap.wrap(
            text.lstrip(),
            room,
            initial_indent=" " * min(len(text) - len(text.lstrip()), room // 2),
            subsequent_indent=" ",
            break_long_words=not any(map(str.isalnum, text)),  # A ruler may be cut; a URL may not.
            break_on_hyphens=False,
        )
        lines += (f"{' ' * indent};{chunk}" for chunk in chunks or [""])
    return lines


def _words(body: Expression, dialect: Dialect) -> Iterator[_Word]:
    """One word for each name, string and value."""
    word: _Word | None = None
    prefix, depth, start_depth, opens_alternative = "", 0, 0, False
    for chunk in _symbols(body, dialect):
        if not isinstance(chunk, str):
            if word:
                yield word
            text = prefix + _leaf(chunk, dialect)
            word = _Word(text, start_depth if prefix else depth, opens_alternative)
            prefix, opens_alternative = "", False
        elif word and chunk.strip() in (")", "]", "..."):
            word.text += chunk
            depth -= chunk.strip() != "..."
        else:
            start_depth = start_depth if prefix else depth
            prefix += chunk
            depth += chunk.strip() in ("(", "[")
            opens_alternative |= chunk in ("/ ", "| ")
    assert word
    yield word


def _symbols(body: Expression, dialect: Dialect) -> Iterator[_Element | str]:
    """The leaves of an expression, and the punctuation between them."""
    notation = dialect.notation
    pending: list[Expression | str] = [body]

    def grouped(part: Expression, needs_group: bool) -> list[Expression | str]:
        return [notation.group[0], part, notation.group[1]] if needs_group else [part]

    while pending:
        parts: list[Expression | str] = []
        match part := pending.pop():
            case Alternation(items):
                for item in items:
                    is_kept = isinstance(item, Concatenation) and (
                        notation.groups_alternatives or item.grouped
                    )
                    if parts:
                        parts.append(f"{notation.bar} ")
                    parts += grouped(item, is_kept or isinstance(item, Alternation))
            case Concatenation(items) | Permutation(items):
                parts = [p for item in items for p in grouped(item, isinstance(item, Compound))]
            case Repetition(item) if is_option(part):
                parts = ["[ ", item, " ]"]
            case Repetition(item):
                is_element = is_option(item) or not isinstance(item, Compound | Repetition)
                parts = grouped(item, not is_element)
                suffix = notation.repeat_suffix
                parts = [*parts, suffix] if suffix else [_repeat(part), *parts]
            case Reference() | Literal() | CharacterSet() | Prose() | Object() | str():
                yield part
            case _:
                assert_never(part)
        pending += reversed(parts)


def _repeat(part: Repetition[Expression]) -> str:
    least, most = Decimal(part.min), "" if part.max is None else Decimal(part.max)
    if isinstance(part, HttpList):
        return f"{least or ''}#{most}"
    return str(least) if least == most else f"{least or ''}*{most}"


def _leaf(part: _Element, dialect: Dialect) -> str:
    match part:
        case Reference(name) | Object(name):
            return dialect.notation.name.format(printable(name))
        case Literal(values, fold, spelling):
            return spelling or spell_values(values, fold)
        case CharacterSet(ranges, spelling):
            return spelling or spell_range(*ranges[0])
        case Prose(text):
            return f"<{printable(text)}>"
    assert_never(part)
