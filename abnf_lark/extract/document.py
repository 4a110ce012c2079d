"""A document as plain lines, with what it says about itself: its number and its references."""

import re
from collections.abc import Iterable, Iterator, Sequence

from abnf_lark.extract.markup import (
    DocumentLine,
    has_fences,
    is_page,
    markdown_lines,
    page_lines,
)
from abnf_lark.model.rules import Line
from abnf_lark.read.abnf import has_comment

_FOOTER = re.compile(r"\S.*\[Page +[\divx]+\]\s*", re.IGNORECASE)
_HEADER = re.compile(r"\s?(?:RFC ?\d+|Internet[- ]Draft)\b.*\b(?:19|20)\d\d\s*", re.IGNORECASE)
_CODE_MARKER = re.compile(r"\s*<CODE (?:BEGINS|ENDS)>")
_FRONT_PAGE = re.compile(
    r"\s*(?:Request for Comments: *\d|Status of [Tt]his Memo|Network Working Group"
    r"|Internet Engineering Task Force|Intended [Ss]tatus:|Table of Contents\s*$)"
    r"|Internet-Draft(?:\s\s+[A-Z]|\s*$)|Abstract\s*$"
)
_NUMBERED_HEADING = re.compile(r"(?:\d+(?:\.\d+)*\.|Appendix [A-Z]\.) +[A-Z][A-Za-z]")
_OWN_NUMBER = re.compile(
    r"""Request for Comments: *(\d{1,5})|<rfc\s[^<>]*?\bnumber=["'](\d{1,5})"""
    r"""|<meta content="(\d{1,5})" name="rfc.number"|<title>RFC (\d{1,5})|^RFC: *(\d{1,5})""",
    re.MULTILINE,
)
_REFERENCE_ENTRY = re.compile(r"^[ \t]*+\[([\w./+-]+)\]", re.MULTILINE)
_RFC_IN_ENTRY = re.compile(r"""(?:",?|STD\s+\d+,|BCP\s+\d+,)\s*+RFC[\s-]*+(\d{1,5})\b""")
_XML_REFERENCE = re.compile(r"""<reference\s[^<>]*?\banchor=["']([^"']+)""")
_RFC_IN_XML = re.compile(r"""<seriesInfo\s(?=[^<>]*name=["']RFC["'])[^<>]*value=["'](\d{1,5})""")
_XML_ALIAS = re.compile(r"""<displayreference\s+target=["']RFC(\d{1,5})["']\s+to=["']([^"']+)""")
_MARKDOWN_REFERENCE = re.compile(
    r"^ +([\w.-]+): *RFC ?(\d{1,5})\s*$|\{\{[!?]([\w.-]+)=RFC(\d{1,5})", re.MULTILINE
)
_LONGEST_ENTRY = 600
# Web pages and word processors put these where a grammar has a space or a hyphen.
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u2011": "-", "\f": " "})


class Document:
    def __init__(self, lines: Sequence[Line]) -> None:
        text = "\n".join(line.text for line in lines)
        self.lines = _plain_lines(text, lines)
        number = _OWN_NUMBER.search(text)
        self.rfc = int(number[number.lastindex or 0]) if number else None
        self.citations = _citations(text, self.lines)


def is_document(lines: Sequence[Line]) -> bool:
    """Only plain signs count, so that a grammar with a mistake is never searched for rules."""
    texts = [line.text.replace("\xa0", " ") for line in lines if not has_comment(line)]
    return (
        any(_FRONT_PAGE.match(text) or _NUMBERED_HEADING.match(text) for text in texts)
        or any(
            text.rstrip().endswith("]") and _FOOTER.fullmatch(text) and "=" not in text
            for text in texts
        )
        or is_page("\n".join(texts))
        or has_fences(lines)
    )


def _plain_lines(text: str, lines: Sequence[Line]) -> list[DocumentLine]:
    """Without markup. A page break becomes one blank line."""
    plain: Iterable[DocumentLine]
    if has_fences(lines) and not text.lstrip("\ufeff \r\n").startswith("<"):
        plain = markdown_lines(lines)
    else:
        plain = page_lines(lines) if is_page(text) else map(DocumentLine, lines)
    return list(_without_page_furniture(plain))


def _without_page_furniture(lines: Iterable[DocumentLine]) -> Iterator[DocumentLine]:
    is_after_blank = is_after_footer = False
    for line, kind in lines:
        text = line.text.translate(_TYPOGRAPHY).rstrip()
        if line.text.startswith("\f"):
            is_after_footer = True
        if text.endswith("]") and _FOOTER.fullmatch(text) and ";" not in text:
            text, is_after_footer = "", True
        elif text:
            if (is_after_footer and _HEADER.fullmatch(text)) or _CODE_MARKER.match(text):
                text = ""
            is_after_footer = False
        if text or not is_after_blank:
            yield DocumentLine(line if text == line.text else line._replace(text=text), kind)
        is_after_blank = not text


def _citations(text: str, lines: Sequence[DocumentLine]) -> dict[str, int]:
    """The RFC that each tag of the references section stands for, by the tag in capitals."""
    tags = {tag: number for number, tag in _XML_ALIAS.findall(text)}
    for found in _MARKDOWN_REFERENCE.finditer(text):
        tags[found[1] or found[3]] = found[2] or found[4]
    plain = "\n".join(line.text for line, _ in lines)
    for source, entry, number in (
        (text, _XML_REFERENCE, _RFC_IN_XML),
        (plain, _REFERENCE_ENTRY, _RFC_IN_ENTRY),
    ):
        pieces = entry.split(source)
        for tag, description in zip(pieces[1::2], pieces[2::2], strict=True):
            if found_number := number.search(
                description, 0, len(description) if source is text else _LONGEST_ENTRY
            ):
                tags[tag] = found_number[1]
    return {tag.upper(): int(number) for tag, number in tags.items()}
