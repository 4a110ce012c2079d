"""Finds out from prose and comments which RFC a name is imported from."""

import re
from collections.abc import Mapping
from itertools import filterfalse
from typing import NamedTuple

from abnf_lark.model.traversal import references
from abnf_lark.resolve.namespace import Namespace

ABNF_RFCS = (2234, 4234, 5234)
"""The editions of ABNF itself, whose core rules every grammar already has."""

SOURCE_NOTE = re.compile(r"\s*From RFC (\d{1,5}): (.+)")
"""A comment that gives exactly where some names are from, as `extract` writes it."""

_NOTED_NAME = re.compile(r"<([^<>]+)>|([\w-]+)")
_CITATION = re.compile(
    r"\b(?!(?-i:rfc)\d+-[a-z])RFC[ -]?0*(?P<number>\d{1,5})\b|\[(?P<tag>[^\[\]\s]+)\]"
    r"|\b(?P<series>BCP|STD) ?0*(?P<part>\d{1,4})\b(?!,? *\(?\[?RFC)",
    re.IGNORECASE,
)
_PLACE = re.compile(
    r"(?:(?<![\w-])(?:sections?|sec\.?|appendix|STD|BCP)|\u00a7) *[A-Z]?[\d.]*(?![\w-])",
    re.IGNORECASE,
)
_WORD = re.compile(r"[A-Za-z0-9*#][\w*#-]*")
# The words that an import is phrased with. Any other word is a name, or describes something.
_FILLER = re.compile(
    "a|abnf|according|also|amended|an|and|as|at|by|cf|copied|def|defined|definition|described"
    "|detailed|documented|element|for|found|from|given|grammar|identical|import|imported|in|is|its"
    "|matches|non-?terminal|of|on|per|production|ref|refer|reference|referenced|rule|same|see"
    "|specification|specified|syntax|taken|that|the|to|updated|updates",
    re.IGNORECASE,
)
_ATTRIBUTION = re.compile(
    r"\b(?:per|see|(?:defined|specified|given)\s+(?:in|by))\s+(?:\[|RFC|Section)", re.IGNORECASE
)
# With one of these, a description means something other than the rule that it cites.
_RESERVATION = re.compile(
    "but|except|excluding|limited|minus|no|not|only|other|plus|restricted|unless|without",
    re.IGNORECASE,
)

Tags = Mapping[str, tuple[int, ...]]
"""The RFCs that each tag of a document's references stands for, by the tag in capitals."""


class Import(NamedTuple):
    """What a prose value asks for."""

    name: str | None
    """The name in the other grammar, if the prose gives one."""
    rfcs: tuple[int, ...]
    is_description: bool = False
    """It says more than an import would, as `<quoted string as per [RFC5322]>` does."""


def cited_rfcs(text: str, tags: Tags) -> tuple[int, ...]:
    found = []
    for citation in _CITATION.finditer(text):
        if citation["number"]:
            found.append(int(citation["number"]))
        elif citation["series"]:
            found += tags.get(citation["series"].upper() + citation["part"], ())
        else:
            found += tags.get(citation["tag"].upper()) or cited_rfcs(citation["tag"], tags)
    return tuple(dict.fromkeys(found))


def read_import(prose: str, tags: Tags) -> Import | None:
    """Read `<host, see [URI], Section 3.2.2>` and its kin. Other prose gives `None`."""
    if not _CITATION.search(prose):
        return None
    words = _WORD.findall(_PLACE.sub(" ", _CITATION.sub(" ", prose)))
    names = [word for word in words if not _FILLER.fullmatch(word)]
    if not names and words and prose.lstrip().startswith(words[0] + ","):
        names = words[:1]  # A rule may be called `rule` or `reference`.
    rfcs = cited_rfcs(prose, tags)
    if len(names) < 2 and all(name[0].isalpha() for name in names):
        return Import(names[0] if names else None, rfcs)
    if _ATTRIBUTION.search(prose) and not any(map(_RESERVATION.fullmatch, words)):
        return Import(None, rfcs, is_description=True)
    return None


def comment_imports(namespace: Namespace) -> dict[str, list[int]]:
    """For each folded name, the RFCs that comments near it or about it cite, likeliest first."""
    named: list[tuple[str, int]] = []
    nearby: list[tuple[str, int]] = []

    def note(lines: tuple[str, ...], used: list[str]) -> None:
        # A line that cites speaks for itself before the lines around it do.
        for text in (*lines, " ".join(lines)):
            for rfc in cited_rfcs(text, namespace.citations):
                named.extend((word, rfc) for word in _WORD.findall(text))
                nearby.extend((name, rfc) for name in used)

    for reading in namespace.readings:
        note(tuple(filterfalse(SOURCE_NOTE.match, reading.preface)), [])
        note(reading.postscript, [])
        for aside in reading.asides:
            note((aside,), [])
        for definition in reading.definitions:
            used = [definition.name, *(part.name for part in references(definition.body))]
            note(tuple(comment.text for comment in definition.comments), used)
            note(definition.heading, used)
    imports: dict[str, list[int]] = {}
    for name, rfc in dict.fromkeys(named + nearby):
        imports.setdefault(namespace.dialect.fold(name), []).append(rfc)
    prefaces = (line for reading in namespace.readings for line in reading.preface)
    for found in filter(None, map(SOURCE_NOTE.match, prefaces)):
        for in_rbnf, in_abnf in _NOTED_NAME.findall(found[2]):
            imports[namespace.dialect.fold(in_rbnf or in_abnf)] = [int(found[1])]
    return imports
