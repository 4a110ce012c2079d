"""The RBNF rules of a document."""

import re
from collections.abc import Sequence

from abnf_lark.extract.markup import DocumentLine, Kind
from abnf_lark.model.rules import Line
from abnf_lark.read.rbnf import add_rules
from abnf_lark.read.reading import Reading

_HEAD = re.compile(r"\s*(?:[a-z]\.\s+|[Ww]here:?\s+)?(?P<rule><[^<>]+>\s*)(?:(?P<operator>::?=)|$)")
_ONLY_RBNF = re.compile(r"(?:<[^<>]*+>|[\s\[\]()|]|\.\.\.)+(?:<[^<>]*+)?")
_REST_OF_A_NAME = re.compile(r"[^<>]*>")
_BRACKETED = re.compile(r"<[^<>]*>|\{[^{}]*\}|\[[^\[\]]*\]")
_OPENING = re.compile(r"[<{\[|\"']|\d*\*")
_PROSE = re.compile(r"[A-Za-z]+ [A-Za-z]+")
_PAGE_NUMBER = re.compile(r"(?i)\[page \d+\]")


def extract_rbnf(document: Sequence[DocumentLine], reading: Reading) -> None:
    lines = [line._replace(text="...!") if kind is Kind.OTHER else line for line, kind in document]
    lines = [line for line in lines if line.text and not line.text.lstrip().startswith(";")]
    heads = {i: head for i, line in enumerate(lines) if (head := _head(line, lines[i + 1 : i + 2]))}
    placeholders = []
    for first, head in heads.items():
        line = lines[first]
        rule = [line._replace(text=" " * head.start("rule") + line.text[head.start("rule") :])]
        for index in range(first + 1, len(lines)):
            if index in heads:
                break
            if not _continues(rule, lines[index]) and not _is_other_notation(rule, lines[index]):
                break
            rule.append(lines[index])
        if "<" in " ".join(line.text for line in rule).partition("=")[2]:
            add_rules(rule, reading)
        else:
            placeholders.append((head["rule"].strip()[1:-1], line))
    defined = {definition.name for definition in reading.definitions}
    for name, line in placeholders:
        if name not in defined:
            message = f"<{name}> has only a placeholder here; supply its definition with --with"
            reading.report(line.start, "warning", "placeholder", message)


def _head(line: Line, following: list[Line]) -> re.Match[str] | None:
    head = _HEAD.match(line.text)
    is_assigned_below = bool(following) and following[0].text.lstrip().startswith("::=")
    return head if head and (head["operator"] or is_assigned_below) else None


def _continues(rule: list[Line], line: Line) -> bool:
    text, previous = line.text.strip(), rule[-1].text
    if previous.rfind("<") > previous.rfind(">") and (rest := _REST_OF_A_NAME.match(text)):
        return rest.end() == len(text) or bool(_ONLY_RBNF.fullmatch(text, rest.end()))
    return text.startswith("::=") or bool(_ONLY_RBNF.fullmatch(text))


def _is_other_notation(rule: list[Line], line: Line) -> bool:
    """Whether the rule goes on in a line that is not RBNF, such as `{ AVP }`."""
    text = line.text.strip()
    has_a_name = "<" in " ".join(each.text for each in rule).partition("=")[2]
    if line.indent <= rule[0].indent or not has_a_name or _PAGE_NUMBER.fullmatch(text):
        return False
    is_prose = bool(_PROSE.search(_BRACKETED.sub("|", text)))
    if line.number > rule[-1].number + 1:
        return bool(_OPENING.match(text)) and not is_prose
    return bool(_OPENING.match(text)) or (bool(_BRACKETED.search(text)) and not is_prose)
