"""What a document says about where its undefined names come from, the strongest evidence first."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from abnf_lark.errors import Position
from abnf_lark.resolve.citations import ABNF_RFCS, cited_rfcs, comment_imports
from abnf_lark.resolve.namespace import Namespace

_SENTENCE_END = re.compile(r"(?<=[.:])\s+(?=[A-Z\"'<(])|\n\s*\n")
_NAME = re.compile(r"[A-Za-z][\w-]*")
_CITATION = re.compile(r"\[[^\[\]\s]+\]|(?:RFC|BCP|STD) ?\d+")
_THAT_DOCUMENT = re.compile(r"\bthat\s+(?:specification|document|RFC|memo)\b")
_ORIGIN = re.compile(
    r"\b(?:defin|import|specified|described|taken|borrow|adopt|inherit|re-?us|exten[ds]|augment"
    r"|specifies|provides|from\b|see\b|per\b|updat|modif|uses?\b)",
    re.IGNORECASE,
)
_SYNTAX = re.compile(
    r"BNF\b|\b(?:rules?|non-?terminals?|productions?|grammar|syntax|constructs?)\b", re.IGNORECASE
)
_GIVES = re.compile(r"\b(?:defines|specifies|provides|definitions? of|for the (?:ABNF|rules?))\b")
_FROM_THESE = re.compile(rf"\brules from ((?:(?:{_CITATION.pattern})(?:,? and |, )?)+): ([^:]*)")
_SECTION = r"[Ss]ection [\d.]+ of "
_LEFTOVERS = re.compile(r"\bnot\b.{0,30}\bdefined|\bundefined|\bimport", re.IGNORECASE)
# The RFCs of the requirement words, which nearly every document cites.
_NO_RULES = {2119, 8174, *ABNF_RFCS}
_LONGEST_SENTENCE = 1000


class Candidates(NamedTuple):
    """The RFCs that one kind of evidence points to."""

    rfcs: Sequence[int]
    reason: str
    is_pointed: bool = True
    """It says where rules are from, so that an RFC that is not at hand must not be passed over."""
    is_final: bool = False
    """Two sources for one name are both meant, so weaker evidence cannot choose."""
    is_guess: bool = False
    """Nothing speaks for them but that they are in the list of references."""


class _Sentence(NamedTuple):
    text: str
    rfcs: tuple[int, ...]
    words: frozenset[str]
    is_about_syntax: bool


def _whole_word(name: str) -> str:
    return rf"(?<![\w-]){re.escape(name)}(?![\w-])"


class SourceFinder:
    def __init__(self, home: Namespace) -> None:
        self._home = home

    def in_comments(self, name: str) -> list[int]:
        return self._comments.get(self._home.dialect.fold(name), [])

    def stated_source(self, name: str) -> str | None:
        """A citation that the text gives, in so many words, as the place that defines a name."""
        word, cited = _whole_word(name), f"({_CITATION.pattern})"
        said = (
            rf"{word}\W? (?:(?:is|as|are) )+(?:defined|specified) (?:in|by) (?:{_SECTION})?{cited}"
        )
        for pattern in (said, rf"{cited} defines (?:an? |the )?\W?{word}"):
            for found in re.finditer(pattern, self._flat_text):
                rfcs = cited_rfcs(found[1], self._home.citations)
                is_dangling = not rfcs and self._flat_text.count(found[1]) < 2
                if self._useless.isdisjoint(rfcs) and not is_dangling:
                    return found[1]
        return None

    def first_mention(self, name: str) -> Position | None:
        """Where the text speaks of a name, outside the rules."""
        pattern = re.compile(_whole_word(name), re.IGNORECASE)
        mentions = []
        for reading in self._home.readings:
            code = {line.number: line for rule in reading.definitions for line in rule.lines}
            for line in reading.running_lines:
                start = line.text.find(";") if line.number in code else 0
                if start >= 0 and (found := pattern.search(line.text, start)):
                    is_telling = _ORIGIN.search(line.text) or line.number in code
                    mentions.append((not is_telling, found[0] != name, line.at(found.start())))
        return min(mentions)[2] if mentions else None

    @cached_property
    def _flat_text(self) -> str:
        return " ".join(word for r in self._home.readings for word in r.running_text.split())

    def about(self, name: str) -> Iterator[Candidates]:
        for found in self._all(name):
            if others := tuple(dict.fromkeys(n for n in found.rfcs if n not in self._useless)):
                yield found._replace(rfcs=others)

    def _all(self, name: str) -> Iterator[Candidates]:
        yield Candidates(self.in_comments(name), "a comment cites it")
        naming = [s for s in self._sentences if self._names(s, name)]
        lists = (_FROM_THESE.search(sentence.text) for sentence in naming)
        listed = (each[1] for each in lists if each and re.search(_whole_word(name), each[2]))
        yield Candidates(
            cited_rfcs(" ".join(listed), self._home.citations), "it is listed as a rule from there"
        )
        closest = [rfc for sentence in naming for rfc in self._cited_after(sentence, name)]
        yield Candidates(closest, "a sentence gives it as the name's source", is_final=True)
        formal = [rfc for s in naming if s.is_about_syntax for rfc in s.rfcs]
        yield Candidates(formal, "a sentence about the name cites it")
        general = [sentence for sentence in self._sentences if sentence.is_about_syntax]
        leftovers = [rfc for s in general if _LEFTOVERS.search(s.text) for rfc in s.rfcs]
        yield Candidates(leftovers, "a sentence says that undefined rules are from there")
        readings = self._home.readings
        # A document speaks of its predecessor's syntax, but seldom takes rules from it.
        replaced = {rfc for reading in readings for rfc in reading.obsoletes}
        mentioned = [rfc for s in general for rfc in s.rfcs if rfc not in replaced]
        yield Candidates(mentioned, "a sentence about syntax cites it", is_pointed=False)
        yield Candidates([rfc for r in readings for rfc in r.updates], "the document updates it")
        normative = [rfc for reading in readings for rfc in reading.normative]
        yield Candidates(normative, "it is a normative reference", is_pointed=False, is_guess=True)
        cited = [rfc for rfcs in self._home.citations.values() for rfc in rfcs]
        yield Candidates(cited, "it is among the references", is_pointed=False, is_guess=True)

    def _names(self, sentence: _Sentence, name: str) -> bool:
        """A plain word such as `text` counts only in quotes, or in a sentence about syntax."""
        if any(f"{left}{name}{right}" in sentence.text for left, right in ('""', "''", "<>", "``")):
            return True
        is_plain = name.isalpha() and name[1:].islower()
        return name.lower() in sentence.words and (sentence.is_about_syntax or not is_plain)

    def _cited_after(self, sentence: _Sentence, name: str) -> tuple[int, ...]:
        """In "a is defined in [A], and b in [B]", each name has its own source."""
        found = re.search(_whole_word(name), sentence.text, re.IGNORECASE)
        if not found:
            return ()
        if not (citation := _CITATION.search(sentence.text, found.end())):
            return self._cited_before(sentence.text[: found.start()])
        if not _ORIGIN.search(sentence.text, max(found.start() - 40, 0), citation.start()):
            return ()
        return cited_rfcs(citation[0], self._home.citations)

    def _cited_before(self, opening: str) -> tuple[int, ...]:
        """As in "See [A] for the definitions of a and b", or "[A] defines a"."""
        citations = list(_CITATION.finditer(opening))
        if not citations or not _GIVES.search(opening, citations[-1].end()):
            return ()
        return cited_rfcs(citations[-1][0], self._home.citations)

    @cached_property
    def _useless(self) -> set[int | None]:
        return {*_NO_RULES, self._home.rfc}

    @cached_property
    def _comments(self) -> dict[str, list[int]]:
        return comment_imports(self._home)

    @cached_property
    def _sentences(self) -> list[_Sentence]:
        """Those that cite an RFC as the origin of something."""
        sentences = []
        for reading in self._home.readings:
            for before, fragment in pairwise(["", *_SENTENCE_END.split(reading.running_text)]):
                if (back := _THAT_DOCUMENT.search(fragment)) and (
                    cited := _CITATION.search(before)
                ):
                    fragment = fragment.replace(back[0], cited[0])
                if len(fragment) > _LONGEST_SENTENCE or not _CITATION.search(fragment):
                    continue
                text = re.sub(r"(?<=\w-) ", "", " ".join(fragment.split()))
                if _ORIGIN.search(text) and (rfcs := cited_rfcs(text, self._home.citations)):
                    words = frozenset(_NAME.findall(text.lower()))
                    sentences.append(_Sentence(text, rfcs, words, bool(_SYNTAX.search(text))))
        return sentences
