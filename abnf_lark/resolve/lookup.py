"""Follows what a document says about an undefined name to the RFC that defines it."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from abnf_lark.errors import Position
from abnf_lark.model.expressions import Prose
from abnf_lark.model.traversal import references
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.citations import ABNF_RFCS, cited_rfcs, comment_imports
from abnf_lark.resolve.library import bundled_rfc
from abnf_lark.resolve.namespace import ListForm, Namespace, say_the_same
from abnf_lark.text.display import listing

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
            for before, sentence in pairwise(["", *_SENTENCE_END.split(reading.running_text)]):
                if (back := _THAT_DOCUMENT.search(sentence)) and (
                    cited := _CITATION.search(before)
                ):
                    sentence = sentence.replace(back[0], cited[0])
                if len(sentence) > _LONGEST_SENTENCE or not _CITATION.search(sentence):
                    continue
                text = re.sub(r"(?<=\w-) ", "", " ".join(sentence.split()))
                if _ORIGIN.search(text) and (rfcs := cited_rfcs(text, self._home.citations)):
                    words = frozenset(_NAME.findall(text.lower()))
                    sentences.append(_Sentence(text, rfcs, words, bool(_SYNTAX.search(text))))
        return sentences


_LONGEST_TRAIL = 4


class Outcome(NamedTuple):
    source: Namespace | None = None
    reason: str = ""
    """Why it is that source, or why there is none."""
    is_tie: bool = False
    is_guess: bool = False


class Lookup:
    """The RFCs that one root grammar can reach: supplied, then bundled, then in its store."""

    def __init__(self, root: Namespace, supplied: Sequence[Namespace]) -> None:
        self._root = root
        self._given = {space.rfc: space for space in reversed((root, *supplied))}
        self._read: dict[int, Namespace | None] = {}
        self._finders: dict[Namespace, SourceFinder] = {}
        self._outcomes: dict[tuple[Namespace, str], Outcome] = {}
        self._trail = 0
        self.wanted: set[int] = set()
        """The RFCs that were asked for, and are not at hand."""

    def finder(self, home: Namespace) -> SourceFinder:
        if home not in self._finders:
            self._finders[home] = SourceFinder(home)
        return self._finders[home]

    def rfc(self, number: int) -> Namespace | None:
        if number not in self._read:
            root = self._root
            space = self.built_in(number)
            if not space and root.store and (reading := root.store.reading(number, root.dialect)):
                space = _namespace_of(reading, root.lists)
            self._read[number] = space
        if not self._read[number]:
            self.wanted.add(number)
        return self._read[number]

    def absent(self, rfcs: Sequence[int]) -> list[int]:
        store = self._root.store
        return [n for n in rfcs if not (store and store.path(n)) and not self.built_in(n)]

    def absence(self, rfcs: Sequence[int]) -> str:
        """Words for those of the RFCs that are not at hand, and how to get them."""
        if not (absent := self.absent(rfcs)) or not self._root.store:
            return ""
        names = listing([f"RFC {number}" for number in absent], "and")
        verb = "is" if len(absent) == 1 else "are"
        return f"{names} {verb} cited and not at hand: {self._root.store.advice(absent)}"

    def source(self, home: Namespace, name: str) -> Outcome:
        key = home, home.fold(name)
        if key in self._outcomes or self._trail > _LONGEST_TRAIL:
            return self._outcomes.get(key, Outcome())
        self._outcomes[key] = Outcome()  # A cycle of citations ends here.
        self._trail += 1
        try:
            self._outcomes[key] = self._unless_gainsaid(self._search(home, name), home, name)
        finally:
            self._trail -= 1
        return self._outcomes[key]

    def is_guess(self, home: Namespace, name: str) -> bool:
        """Whether the name had to be looked up, and only the reference list gave its source."""
        return self._outcomes.get((home, home.fold(name)), Outcome()).is_guess

    def built_in(self, number: int) -> Namespace | None:
        """A supplied or bundled RFC."""
        return self._given.get(number) or bundled_rfc(number, self._root.dialect, self._root.lists)

    def _unless_gainsaid(self, found: Outcome, home: Namespace, name: str) -> Outcome:
        """No guess stands where the text names another source, other than an edition of it."""
        stated = found.is_guess and self.finder(home).stated_source(name)
        if not stated or not found.source:
            return found
        rfcs, guessed = cited_rfcs(stated, home.citations), found.source
        if guessed.rfc in rfcs or any(n in r.obsoletes for n in rfcs for r in guessed.readings):
            return found
        said = f"the text says that {stated} defines it, but no such rule was found there"
        return Outcome(None, f"{said}; supply one with --with (imports=)")

    def _search(self, home: Namespace, name: str) -> Outcome:
        ranked = list(self.finder(home).about(name))
        # A folder that the user chose is taken to hold all that matters.
        is_complete = bool(self._root.store and self._root.store.chosen)
        for index, candidates in enumerate(ranked):
            sources = [space for n in candidates.rfcs if (space := self._defining(n, name))]
            sources = [space for space in sources if space is not home]
            absent = self.absent(candidates.rfcs)
            if sources and (candidates.is_pointed or is_complete or not absent):
                return self._chosen(sources, name, ranked[index:])
            self.wanted.update(absent)
            if absent and (candidates.is_pointed or not is_complete):
                return Outcome(None, self.absence(absent))
            if candidates.is_pointed and (passed_on := self._passed_on(candidates, name)):
                return passed_on
        for candidates in ranked[:-1]:
            if not candidates.is_pointed and (passed_on := self._passed_on(candidates, name)):
                return passed_on
        return Outcome(None, next(filter(None, (self.absence(each.rfcs) for each in ranked)), ""))

    def _defining(self, number: int, name: str) -> Namespace | None:
        space = self.built_in(number) or self._on_store(number, name)
        return space if space and space.base(name) else None

    def _on_store(self, number: int, name: str) -> Namespace | None:
        store = self._root.store
        return self.rfc(number) if store and store.may_define(number, name) else None

    def _passed_on(self, candidates: Candidates, name: str) -> Outcome | None:
        """The source that a cited RFC has for the name, where it only uses or extends it."""
        sources: dict[Namespace, int] = {}
        for number in candidates.rfcs:
            is_read_whole = candidates.is_pointed and not self.absent([number])
            space = self.rfc(number) if is_read_whole else self._on_store(number, name)
            if space and uses(space, name) and (source := self.source(space, name).source):
                sources.setdefault(source, number)
        if not sources:
            return None
        outcome = self._chosen(list(sources), name, [candidates])
        if not outcome.source:
            return outcome
        via = f"RFC {sources[outcome.source]} takes it from there, and {candidates.reason}"
        return outcome._replace(reason=via)

    def _chosen(self, sources: list[Namespace], name: str, ranked: list[Candidates]) -> Outcome:
        """Weaker evidence may settle what the stronger leaves open."""
        superseded = {n for s in sources for r in s.readings for n in (*r.updates, *r.obsoletes)}
        real = [space for space in sources if not _only_imports(space, name)] or sources
        sources = [space for space in real if space.rfc not in superseded] or real
        for candidates in [] if ranked[0].is_final else ranked[1:]:
            sources = [space for space in sources if space.rfc in candidates.rfcs] or sources
        first, *others = sorted(sources, key=lambda space: -(space.rfc or 0))
        if all(_agree(first, other, name) for other in others):
            return Outcome(first, ranked[0].reason, is_guess=ranked[0].is_guess)
        names = listing([f"RFC {space.rfc}" for space in (first, *others)], "and")
        return Outcome(None, f"{names} define it differently: choose with --with (imports=)", True)


@lru_cache(64)
def _namespace_of(reading: Reading, lists: ListForm) -> Namespace:
    return Namespace([reading], lists=lists)


def uses(space: Namespace, name: str) -> bool:
    return space.fold(name) in _names_in(space)


@lru_cache(64)
def _names_in(space: Namespace) -> frozenset[str]:
    used = (part.name for rule in space.definitions() for part in references(rule.body))
    return frozenset([*space.entries, *map(space.fold, used)])


def _only_imports(space: Namespace, name: str) -> bool:
    rule = space.base(name)
    body = rule.body if rule else None
    return isinstance(body, Prose) and bool(cited_rfcs(body.text, space.citations))


def _agree(one: Namespace, other: Namespace, name: str) -> bool:
    """Whether two definitions are alike, and so are the rules that both define for them."""
    names, seen = [name], {name}
    for each in names:
        left, right = one.base(each), other.base(each)
        if left and right:
            if not say_the_same(left.body, right.body, one.dialect):
                return False
            names += (new := {part.name for part in references(left.body)} - seen)
            seen |= new
    return True
