"""Cuts ABNF text into rules by its layout, and reads each."""

import re
from collections.abc import Sequence
from dataclasses import replace

from abnf_lark.model.rules import Line
from abnf_lark.read.abnf_rule import read_rule
from abnf_lark.read.reading import Reading, UnreadableError
from abnf_lark.resources import GRAMMARS
from abnf_lark.text import name_character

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
    return any(fragment[0] == ";" for fragment in _STRING_PROSE_OR_COMMENT.findall(line.text))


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
