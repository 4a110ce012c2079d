"""A document as plain lines, with its number, the RFCs that it changes, and its references."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple

from abnf_lark.extract.markup import (
    DocumentLine,
    asciidoc_lines,
    bikeshed_lines,
    has_fences,
    is_page,
    markdown_lines,
    page_lines,
    restructured_lines,
)
from abnf_lark.model.rules import Line
from abnf_lark.read.abnf import has_comment
from abnf_lark.read.reading import Reading

_OWN_NUMBER = re.compile(
    r"""Request [Ff]or Comments?:? *#? ?(\d{1,5})|<rfc\s[^<>]*?\bnumber=["'](\d{1,5})"""
    r"""|<meta content="(\d{1,5})" name="rfc.number"|<title>RFC (\d{1,5})"""
    r"|^ *(?:NWG/)?RFC ?[#:] *(\d{1,5})|^ *RFC (\d{1,5})(?:  | NIC)",
    re.MULTILINE,
)
_REFERENCE_ENTRY = re.compile(r"^[ \t]*\[([\w./+-]+(?: \d+)?)\]", re.MULTILINE)
_RFC_IN_ENTRY = re.compile(
    r"""(?:["\u201d][,.]?|STD\s+\d+,|BCP\s+\d+,)\s*(?:IETF\s+)?RFC[\s-]*(\d{1,5})\b"""
)
_XML_REFERENCE = re.compile(r"""<reference\s[^<>]*?\banchor=["']([^"']+)""")
_RFC_IN_XML = re.compile(r"""<seriesInfo\s(?=[^<>]*name=["']RFC["'])[^<>]*value=["'](\d{1,5})""")
_XML_GROUP = re.compile(r"""<referencegroup\s[^<>]*?\banchor=["']([^"']+)""")
_RFC_IN_GROUP = re.compile(r"""(?:anchor=["']RFC|reference\.RFC\.)(\d{1,5})""")
_INCLUDED_REFERENCE = re.compile(r"reference\.RFC\.(\d{1,5})")
_XML_ALIAS = re.compile(r"<displayreference\s[^<>]*")
_MARKDOWN_REFERENCE = re.compile(
    r"^ +(?P<tag>[\w.-]+): *RFC ?(?P<number>\d{1,5})\s*$", re.MULTILINE
)
_INLINE_REFERENCE = re.compile(r"\{\{[!?](?P<tag>[\w.-]+)=RFC(?P<number>\d{1,5})")
_DISPLAYED_REFERENCE = re.compile(
    r"^ +RFC(?P<number>\d{1,5}):\s+(?:display: *|-: *)?(?P<tag>[\w./-]+) *$", re.MULTILINE
)
_INFORMATIVE = re.compile(
    r"[INin](?i:nformative|nformational|on-Normative) (?i:References) *$", re.MULTILINE
)
_SERIES_MEMBER = re.compile(r"(BCP|STD)\s+(\d{1,4}),\s+RFC\s+(\d{1,5})\b")
_LONGEST_ENTRY = 600
_LONGEST_GROUP = 3000
_FRONT_PAGE_LENGTH = 4000


def own_number(text: str) -> int | None:
    found = _OWN_NUMBER.search(text)
    return int(found[found.lastindex or 0]) if found else None


class References(NamedTuple):
    citations: dict[str, tuple[int, ...]]
    """The RFCs that each tag stands for."""
    normative: list[int]


def references_in(text: str, plain: str) -> References:
    """`text` has its markup, and `plain` has none."""
    tags = {f"RFC{int(number)}": int(number) for number in _INCLUDED_REFERENCE.findall(text)}
    for pattern in (_MARKDOWN_REFERENCE, _INLINE_REFERENCE, _DISPLAYED_REFERENCE):
        tags |= {found["tag"]: int(found["number"]) for found in pattern.finditer(text)}
    tags |= _entries(text, _XML_GROUP, _RFC_IN_GROUP, len(text))
    tags |= _entries(text, _XML_REFERENCE, _RFC_IN_XML, len(text))
    for alias in _XML_ALIAS.findall(text):
        said = dict(re.findall(r"""(\w+)=["']([^"']*)""", alias))
        direct = re.fullmatch(r"RFC(\d{1,5})", target := said.get("target", ""))
        if "to" in said and (direct or target in tags):
            tags[said["to"]] = int(direct[1]) if direct else tags[target]
    tags |= _entries(plain, _REFERENCE_ENTRY, _RFC_IN_ENTRY, _LONGEST_ENTRY)
    citations = {tag.upper(): (number,) for tag, number in tags.items()} | _series(plain)
    parts = _REFERENCE_ENTRY.split(plain)
    for tag, entry in zip(parts[1::2], parts[2::2], strict=True):
        if tag.upper() in citations and _is_group(entry[:_LONGEST_GROUP]):
            citations[tag.upper()] = next(iter(_series(entry[:_LONGEST_GROUP]).values()))
    end = max((found.start() for found in _INFORMATIVE.finditer(plain)), default=0)
    normative = _entries(plain[:end], _REFERENCE_ENTRY, _RFC_IN_ENTRY, _LONGEST_ENTRY)
    return References(citations, list(normative.values()))


def _series(text: str) -> dict[str, tuple[int, ...]]:
    """The RFCs that the text gives for each BCP and STD, by a tag such as `BCP47`."""
    members: dict[str, tuple[int, ...]] = {}
    for kind, number, rfc in dict.fromkeys(_SERIES_MEMBER.findall(text)):
        tag = f"{kind}{int(number)}"
        members[tag] = (*members.get(tag, ()), int(rfc))
    return members


def _is_group(entry: str) -> bool:
    """Whether one entry of the references lists several RFCs of one BCP or STD."""
    return [len(rfcs) > 1 for rfcs in _series(entry).values()] == [True]


def _entries(text: str, entry: re.Pattern[str], rfc: re.Pattern[str], reach: int) -> dict[str, int]:
    parts = entry.split(text)
    found = (rfc.search(description, 0, reach) for description in parts[2::2])
    return {tag: int(each[1]) for tag, each in zip(parts[1::2], found, strict=True) if each}


def listed_after(word: str, text: str) -> list[int]:
    """The RFCs after `Updates:`, say. On a front page, the authors stand to their right."""
    front = re.sub(r"(?<=[^\s:]) {3,}.*", "", text[:_FRONT_PAGE_LENGTH])
    numbers = r"((?:(?:RFCs? ?)?\d+,\s*)*(?:RFCs? ?)?\d+)"
    found = re.search(rf"""\b{word}(?::[ \[]*|=["']){numbers}""", front, re.IGNORECASE)
    return [int(number) for number in re.findall(r"\d{1,5}", found[1])] if found else []


_FOOTER = re.compile(r"\S.*\[Page +[\divx]+\]\s*", re.IGNORECASE)
_HEADER = re.compile(r"\s?(?:RFC ?\d+|Internet[- ]Draft)\b.*\b(?:19|20)\d\d\s*", re.IGNORECASE)
_CODE_MARKER = re.compile(r"\s*<CODE (?:BEGINS|ENDS)>")
_FRONT_PAGE = re.compile(
    r"\s*(?:Request for Comments: *\d|(?:NWG/)?RFC ?[#:] ?\d|Status of [Tt]his Memo"
    r"|Network Working Group"
    r"|RFC \d+(?:\s\s+[A-Z]| NIC \d)"
    r"|Internet Engineering Task Force|Intended [Ss]tatus:|Table of Contents\s*$)"
    r"|Internet-Draft(?:\s\s+[A-Z]|\s*$)|Abstract\s*$"
)
_NUMBERED_HEADING = re.compile(r"(?:\d+(?:\.\d+)*\.|Appendix [A-Z]\.) +[A-Z][A-Za-z]")
_LIGHT_MARKUP = re.compile(r"\.\. [\w-]+::|\.\. _[\w -]+:|\[source[,\]]")
_FOLDING_NOTE = re.compile(r"NOTE: '(\\\\?)' line wrapping per (?:RFC 8792|BCP)")
_INCLUDE = re.compile(
    r"""<(?:sourcecode|artwork)\s[^<>]*\bsrc=["'](?!data:)([^"']+)(?<!\.svg)["']"""
    r"""|(?:<xi:include\s[^<>]*\bhref|<\?rfc\s+include)=["'](?![^"']*reference\.)([^"']+)"""
    r"|\{::include[\w-]* +([^\s{}]+)"
)
_MARKDOWN_SUFFIXES = (".md", ".markdown", ".mkd", ".mdown")
_PAGE_SUFFIXES = (".xml", ".html", ".htm")
_BY_SUFFIX: dict[str, Callable[[Sequence[Line]], Iterable[DocumentLine]]] = {
    ".bs": bikeshed_lines,
    **dict.fromkeys((".rst", ".rest"), restructured_lines),
    **dict.fromkeys((".adoc", ".asciidoc"), asciidoc_lines),
}
_FRONT_LINES = 12
# Web pages and word processors put these where a grammar has a space or a hyphen.
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u2011": "-", "\f": " "})


class Document:
    def __init__(self, lines: Sequence[Line], source: str) -> None:
        self._written = lines
        self._text = "\n".join(line.text for line in lines)
        self.lines = _plain_lines(self._text, lines, source)
        self._running_text = "\n".join([line.text for line, _ in self.lines])
        self._references = references_in(self._text, self._running_text)

    def read_into(self, reading: Reading) -> Reading:
        reading.is_document = True
        reading.running_text = self._running_text
        reading.running_lines = [line for line, _ in self.lines]
        reading.rfc = own_number(self._text) or reading.rfc
        reading.updates = listed_after("updates", self._text)
        reading.obsoletes = listed_after("obsoletes", self._text)
        reading.citations, reading.normative = self._references
        for line in self._written if "src=" in self._text or "include" in self._text else ():
            if outside := _INCLUDE.search(line.text):
                path = outside[outside.lastindex or 0]
                message = f"{path} is not read; supply it with --with"
                gap = reading.report(line.at(outside.start()), "warning", "not-included", message)
                reading.gaps[gap] = PurePath(path).name
        reading.dialect.extract(self.lines, reading)
        return reading


def is_document(lines: Sequence[Line], source: str) -> bool:
    """Only plain signs count, so that a grammar with a mistake is never searched for rules."""
    if source.lower().endswith((*_MARKDOWN_SUFFIXES, *_PAGE_SUFFIXES, *_BY_SUFFIX)):
        return True
    texts = [line.text.replace("\xa0", " ") for line in lines if not has_comment(line)]
    footers = (text for text in texts if text.rstrip().endswith("]") and "=" not in text)
    has_heading = any(_FRONT_PAGE.match(text) or _NUMBERED_HEADING.match(text) for text in texts)
    has_pages = has_heading or any(map(_FOOTER.fullmatch, footers))
    has_markup = any(map(_LIGHT_MARKUP.match, texts)) or has_fences(lines)
    return has_pages or has_markup or is_page("\n".join(texts))


def _plain_lines(text: str, lines: Sequence[Line], source: str) -> list[DocumentLine]:
    """Without markup. A page break becomes one blank line."""
    plain: Iterable[DocumentLine]
    if reader := _BY_SUFFIX.get(PurePath(source).suffix.lower()):
        plain = reader(lines)
    elif _is_markdown(text, lines, source.lower()):
        plain = markdown_lines(lines)
    else:
        plain = page_lines(lines) if is_page(text) else map(DocumentLine, lines)
    plain = _without_page_furniture(plain)
    return list(_unfolded(plain) if _FOLDING_NOTE.search(text) else plain)


def _is_markdown(text: str, lines: Sequence[Line], source: str) -> bool:
    """The suffix speaks first, then a front page, and only then the fences."""
    if source.endswith(_MARKDOWN_SUFFIXES + _PAGE_SUFFIXES):
        return source.endswith(_MARKDOWN_SUFFIXES)
    is_text = source.endswith((".txt", ".txt.gz"))
    front = (_FRONT_PAGE.match(line.text) for line in lines[: None if is_text else _FRONT_LINES])
    starts_with_tag = re.match(r"\s*<(?!!--)", re.sub(r"\A\s*<!--.*?-->", "", text, flags=re.S))
    return has_fences(lines) and not starts_with_tag and not any(front)


def _unfolded(lines: Iterable[DocumentLine]) -> Iterator[DocumentLine]:
    """RFC 8792: after its note, a line that ends in a backslash goes on in the next."""
    marker, held = "", None
    for line, kind in lines:
        if note := _FOLDING_NOTE.search(line.text):
            marker, line = note[1], line._replace(text="")
        elif held and not line.text:
            continue  # A page break.
        elif held:
            rest = line.text.lstrip().removeprefix(marker[1:])
            line, held = held._replace(text=held.text[:-1] + rest), None
        if marker and line.text.endswith("\\"):
            held = line
        else:
            yield DocumentLine(line, kind)
    if held:
        yield DocumentLine(held)


def _without_page_furniture(lines: Iterable[DocumentLine]) -> Iterator[DocumentLine]:
    is_after_blank = is_after_footer = False
    for line, kind in lines:
        is_plain = line.text.isascii() and "\f" not in line.text
        text = (line.text if is_plain else line.text.translate(_TYPOGRAPHY)).rstrip()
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
