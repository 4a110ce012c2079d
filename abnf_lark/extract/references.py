"""What a document says about RFCs: its own number, those it changes, and its references."""

import re
from typing import NamedTuple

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
_FRONT_PAGE = 4000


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
    fragments = _REFERENCE_ENTRY.split(plain)
    for tag, entry in zip(fragments[1::2], fragments[2::2], strict=True):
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
    fragments = entry.split(text)
    found = (rfc.search(description, 0, reach) for description in fragments[2::2])
    return {tag: int(each[1]) for tag, each in zip(fragments[1::2], found, strict=True) if each}


def listed_after(word: str, text: str) -> list[int]:
    """The RFCs after `Updates:`, say. On a front page, the authors stand to their right."""
    front = re.sub(r"(?<=[^\s:]) {3,}.*", "", text[:_FRONT_PAGE])
    numbers = r"((?:(?:RFCs? ?)?\d+,\s*)*(?:RFCs? ?)?\d+)"
    found = re.search(rf"""\b{word}(?::[ \[]*|=["']){numbers}""", front, re.IGNORECASE)
    return [int(number) for number in re.findall(r"\d{1,5}", found[1])] if found else []
