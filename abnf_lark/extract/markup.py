"""Takes the markup off a document, and keeps each character's place in the original.

A scanner of our own does it, because the standard parsers lose columns at each entity, and a page
that a scraper saved mixes tags with a grammar's bare `<names>`. Nothing is ever fetched.
"""

import html
import re
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import NamedTuple

from abnf_lark.model.rules import Line
from abnf_lark.text.saved import without_mark

_ATTRIBUTES = r"""(?:\s++[\w:.-]++(?:\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'|[^\s"'<>]++))?)*\s*+/?"""
_ENTITY = r"(?P<entity>&\#?[\w.-]{1,40};)"
_ANY_MARKUP = re.compile(
    rf"<!\[CDATA\[(?P<cdata>.*?)(?:\]\]>|\Z)|<!--.*?(?:-->|\Z)|<[?!][^<>]*+>?"
    rf"|<(?P<script>script|style)\b.*?(?:</(?P=script)>|\Z)"
    rf"|<(?P<closes>/?)(?P<tag>[A-Za-z][\w:.-]*+)(?P<attributes>{_ATTRIBUTES})>|{_ENTITY}",
    re.DOTALL,
)
_STRAY_MARKUP = re.compile(
    rf"<!--[^<>]*+>|<(?P<closes>/?)(?P<tag>pre|span|hr|br|(?<=/)a|a(?=\s+\w+=))"
    rf"(?P<attributes>{_ATTRIBUTES})>|{_ENTITY}"
)
_WHOLE_PAGE = re.compile(
    r"\s*+(?:<\?xml|<!--|<!DOCTYPE|<(?:html|rfc)(?:>|\s+[\w:]+=))", re.IGNORECASE
)
_TRACE_OF_A_PAGE = re.compile(r"</pre>|<span class=|<a href=")
_OWN_ENTITY = re.compile(r"""<!ENTITY\s+([\w.-]+)\s+(["'])((?:(?!\2)[^<]){0,2000})\2""")
_LANGUAGE = re.compile(
    r"""(?<!-)\b(?:type|highlight)\s*=\s*["']([^"']*)|\blang(?:uage)?-([\w+-]+)"""
)
_FENCE = re.compile(
    r" *(?:(?:[-*+]|\d+\.) +)?(?P<fence>```+|~~~+) *(?:\{[:. ]*)?(?P<language>[\w+-]*)[^`~]*"
)
_ATTRIBUTE_LINE = re.compile(r"""\s*\{:.*?(?:type=["']?|\.lang(?:uage)?-)([\w+-]+)""")
_TARGET = re.compile(r"""\btarget=["']([^"']*)""")
_KRAMDOWN_CITATION = re.compile(r"\{\{[!?-]?([\w./-]+)(?:=\w+)?\}\}")
_CODE_TAGS = ("pre", "artwork", "sourcecode")
_NAME_TAGS = ("code", "tt", "spanx")
# What is quoted is not the document's own; the text form sets it off with `|`.
_QUOTING_TAGS = ("blockquote", "aside")
_MAY_HOLD_RULES = re.compile(
    "|r?bnf|ascii-art|drawing|inline|example|te?xt|text/plain|plain(?:text)?|code|none"
)


class Kind(Enum):
    """What the markup says about a line."""

    ABNF = auto()
    UNKNOWN = auto()
    OTHER = auto()


class DocumentLine(NamedTuple):
    line: Line
    kind: Kind = Kind.UNKNOWN


def is_page(text: str) -> bool:
    return bool(_WHOLE_PAGE.match(without_mark(text)) or _TRACE_OF_A_PAGE.search(text))


def has_fences(lines: Sequence[Line]) -> bool:
    """Whether this is Markdown. A row of tildes alone may as well underline a title."""
    fences = [fence for line in lines if (fence := _FENCE.fullmatch(line.text))]
    is_markdown = any(f["language"] or len(f["fence"]) < 5 or "`" in f["fence"] for f in fences)
    return len(fences) > 1 and is_markdown


def kind_of(language: str) -> Kind:
    if "abnf" in language.lower():
        return Kind.ABNF
    return Kind.UNKNOWN if _MAY_HOLD_RULES.fullmatch(language.lower()) else Kind.OTHER


def markdown_lines(lines: Sequence[Line]) -> Iterator[DocumentLine]:
    opening, language = None, ""
    for index, line in enumerate(lines):
        if "{{" in line.text:
            line = line._replace(text=_KRAMDOWN_CITATION.sub(r"[\1]", line.text))
        fence = _FENCE.fullmatch(line.text)
        if fence and (
            not opening or (fence["fence"].startswith(opening["fence"]) and not fence["language"])
        ):
            opening = None if opening else fence
            language = (fence["language"] or _attribute(lines, index, fence)) if opening else ""
            yield DocumentLine(line._replace(text=""), Kind.OTHER)
        elif opening:
            yield DocumentLine(line, kind_of(language))
        else:
            yield DocumentLine(line, Kind.UNKNOWN if line.indent >= 4 else Kind.OTHER)


def _attribute(lines: Sequence[Line], opening: int, fence: re.Match[str]) -> str:
    """The language that kramdown's `{: ...}` gives, on the line after the block or before it."""
    later = range(opening + 1, len(lines))
    end = next((i for i in later if lines[i].text.strip().startswith(fence["fence"])), opening)
    beside = (*lines[end + 1 : end + 2], *lines[max(opening - 1, 0) : opening])
    return next((found[1] for line in beside if (found := _ATTRIBUTE_LINE.match(line.text))), "")


def bikeshed_lines(lines: Sequence[Line]) -> list[DocumentLine]:
    """Bikeshed's source is a page with no head, which may also have Markdown's fences."""
    marked = (line for line, kind in markdown_lines(lines) if kind is Kind.ABNF)
    fenced = {line.number: DocumentLine(line, Kind.ABNF) for line in marked}
    blanked = [line._replace(text="") if line.number in fenced else line for line in lines]
    return [fenced.get(each.line.number, each) for each in page_lines(blanked, is_whole=True)]


def page_lines(lines: Sequence[Line], *, is_whole: bool = False) -> list[DocumentLine]:
    """The text of an XML or HTML page, or of a page's remains."""
    text = "\n".join(line.text for line in lines)
    is_whole = is_whole or bool(_WHOLE_PAGE.match(text))
    # An entity's own text is not expanded again, so entities cannot multiply.
    entities = {f"&{name};": value for name, _, value in _OWN_ENTITY.findall(text)}
    page = _Page(lines, Kind.OTHER if is_whole else Kind.UNKNOWN)
    quotes = 0
    for markup in (_ANY_MARKUP if is_whole else _STRAY_MARKUP).finditer(text):
        page.copy(text, markup.start())
        if markup["entity"]:
            page.put(html.unescape(entities.get(markup[0], markup[0])))
        elif markup.groupdict().get("cdata"):
            page.skip(text, markup.start("cdata"))
            page.copy(text, markup.end("cdata"))
        elif markup["tag"] == "xref" and (target := _TARGET.search(markup["attributes"])):
            page.put(f"[{target[1]}]")
        elif markup["tag"] in ("br", "dt"):  # Each reference of a page starts with a `dt`.
            page.end_line()
        elif markup["tag"] in _QUOTING_TAGS:
            quotes += -1 if markup["closes"] else 1
        elif markup["tag"] in _CODE_TAGS and is_whole and not quotes:
            is_over = markup["closes"] or markup[0].endswith("/>")
            page.switch(Kind.OTHER if is_over else _declared(markup))
        elif markup["tag"] in _NAME_TAGS and page.kind is Kind.OTHER:
            page.put("`")  # In a sentence, this marks a word as a name.
        elif markup["tag"] == "code" and page.kind is Kind.UNKNOWN and not markup["closes"]:
            page.kind = _declared(markup)
        page.skip(text, markup.end())
    page.copy(text, len(text))
    page.end_line()
    return page.lines


def _declared(tag: re.Match[str]) -> Kind:
    language = _LANGUAGE.search(tag["attributes"])
    return kind_of(language[1] or language[2] or "") if language else Kind.UNKNOWN


class _Page:
    """Collects the text between the markup, line by line."""

    def __init__(self, originals: Sequence[Line], kind: Kind) -> None:
        self.lines: list[DocumentLine] = []
        self.kind = kind
        self._originals = originals
        self._offset = self._row = self._column = 0
        self._texts: list[str] = []
        self._columns: list[int] = []

    def put(self, text: str) -> None:
        """A line end in it, as from `&#10;`, starts a line that has the same number."""
        for index, part in enumerate(text.replace("\r", "").split("\n")):
            if index:
                self.end_line()
            self._texts.append(part)
            self._columns += [self._column] * len(part)

    def copy(self, text: str, end: int) -> None:
        for index, part in enumerate(text[self._offset : end].split("\n")):
            if index:
                self.end_line()
                self._row, self._column = self._row + 1, 0
            self._texts.append(part)
            if self.kind is not Kind.OTHER:
                self._columns += range(self._column, self._column + len(part))
            self._column += len(part)
        self._offset = end

    def skip(self, text: str, end: int) -> None:
        if breaks := text.count("\n", self._offset, end):
            self.end_line()
            self._row += breaks
            self._column = end - text.rindex("\n", self._offset, end) - 1
        else:
            self._column += end - self._offset
        self._offset = end

    def switch(self, kind: Kind) -> None:
        self.end_line()
        self.kind = Kind.OTHER
        self.end_line()
        self.kind = kind

    def end_line(self) -> None:
        original, text = self._originals[self._row], "".join(self._texts)
        columns = None if text == original.text else tuple(self._columns)
        self.lines.append(DocumentLine(original._replace(text=text, columns=columns), self.kind))
        self._texts, self._columns = [], []


_CODE_DIRECTIVE = re.compile(r"\s*\.\. +(?:code|code-block|sourcecode|parsed-literal) *:: *(\S*)")
_OPTION = re.compile(r"\s*:[\w-]+:(?: .*)?")
_RFC_ROLE = re.compile(r":rfc:`(?:[^`<]*<)?(\d+)[^`]*`", re.IGNORECASE)

_DELIMITER = re.compile(r"(-{4,}|\.{4,}|/{4,}|```)([\w+-]*)\s*")
_STYLE = re.compile(r"\[(?:source|listing|literal)?(?:[%#.][^,\]]*)?(?:, *([\w+-]*))?[^\]]*\]\s*")
_TITLE = re.compile(r"\.[^.\s].*")


def restructured_lines(lines: Sequence[Line]) -> Iterator[DocumentLine]:
    """Code is indented under a directive or a `::`. Other indented text may hold rules too."""
    margin, kind, has_options = None, Kind.OTHER, False
    for line in lines:
        text = line.text.strip()
        has_options = has_options and bool(_OPTION.fullmatch(text))
        if margin is not None and (not text or line.indent > margin):
            yield DocumentLine(line._replace(text="") if has_options else line, kind)
            continue
        margin = None
        if directive := _CODE_DIRECTIVE.match(line.text):
            margin, kind, has_options = line.indent, kind_of(directive[1]), True
        elif text.endswith("::") and not text.startswith(".. "):
            margin, kind = line.indent, Kind.UNKNOWN
        is_quoted = line.indent > 0 and margin is None
        cited = line._replace(text=_RFC_ROLE.sub(r"RFC \1", line.text))
        yield DocumentLine(cited, Kind.UNKNOWN if is_quoted else Kind.OTHER)


def asciidoc_lines(lines: Sequence[Line]) -> Iterator[DocumentLine]:
    """Code is between delimiters, or is a paragraph that is indented or has a style."""
    closing, language = None, None
    for line in lines:
        text, blank = line.text.rstrip(), DocumentLine(line._replace(text=""), Kind.OTHER)
        if closing:
            closing, language = (None, None) if text == closing else (closing, language)
            is_code = closing and not closing.startswith("/")  # Slashes enclose a comment.
            yield DocumentLine(line, kind_of(language or "")) if is_code else blank
        elif delimiter := _DELIMITER.fullmatch(text):
            closing, language = delimiter[1], delimiter[2] or language
            yield blank
        elif style := _STYLE.fullmatch(text):
            language = style[1] or ("" if text.startswith(("[source", "[li")) else language)
            yield blank
        elif language is not None and text and not _TITLE.fullmatch(text):
            yield DocumentLine(line, kind_of(language))
        else:
            language = language if text else None
            yield DocumentLine(line, Kind.UNKNOWN if line.indent else Kind.OTHER)
