"""Follows a document's leads to the RFC that defines a name."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from abnf_lark.model.expressions import Prose, references
from abnf_lark.resolve.citations import cited_rfcs
from abnf_lark.resolve.leads import Lead, Leads
from abnf_lark.resolve.library import bundled_rfc
from abnf_lark.resolve.namespace import Namespace
from abnf_lark.resolve.shape import say_the_same
from abnf_lark.text import listing

_LONGEST_TRAIL = 4


class Outcome(NamedTuple):
    source: Namespace | None = None
    reason: str = ""
    """Why it is that source, or why there is none."""
    is_tie: bool = False


class Lookup:
    """The RFCs that one root grammar can reach: supplied, then bundled, then on its shelf."""

    def __init__(self, root: Namespace, supplied: Sequence[Namespace]) -> None:
        self._root = root
        self._given = {space.rfc: space for space in reversed((root, *supplied))}
        self._read: dict[int, Namespace | None] = {}
        self._leads: dict[Namespace, Leads] = {}
        self._outcomes: dict[tuple[Namespace, str], Outcome] = {}
        self._trail = 0
        self.wanted: set[int] = set()
        """The RFCs that were asked for, and are not at hand."""

    def leads(self, home: Namespace) -> Leads:
        if home not in self._leads:
            self._leads[home] = Leads(home)
        return self._leads[home]

    def rfc(self, number: int) -> Namespace | None:
        if number not in self._read:
            root = self._root
            self._read[number] = self.built_in(number) or (
                root.shelf.grammar(number, root.dialect, root.lists) if root.shelf else None
            )
        if not self._read[number]:
            self.wanted.add(number)
        return self._read[number]

    def absent(self, rfcs: Sequence[int]) -> list[int]:
        shelf = self._root.shelf
        return [n for n in rfcs if not (shelf and shelf.path(n)) and not self.built_in(n)]

    def absence(self, rfcs: Sequence[int]) -> str:
        """Words for those of the RFCs that are not at hand, and how to get them."""
        if not (absent := self.absent(rfcs)) or not self._root.shelf:
            return ""
        names = listing([f"RFC {number}" for number in absent], "and")
        verb = "is" if len(absent) == 1 else "are"
        return f"{names} {verb} cited and not at hand: {self._root.shelf.advice(absent)}"

    def source(self, home: Namespace, name: str) -> Outcome:
        key = home, home.fold(name)
        if key in self._outcomes or self._trail > _LONGEST_TRAIL:
            return self._outcomes.get(key, Outcome())
        self._outcomes[key] = Outcome()  # A cycle of citations ends here.
        self._trail += 1
        try:
            self._outcomes[key] = self._search(home, name)
        finally:
            self._trail -= 1
        return self._outcomes[key]

    def built_in(self, number: int) -> Namespace | None:
        """A supplied or bundled RFC."""
        return self._given.get(number) or bundled_rfc(number, self._root.dialect, self._root.lists)

    def _search(self, home: Namespace, name: str) -> Outcome:
        leads = list(self.leads(home).about(name))
        # A folder that the user chose is taken to hold all that matters.
        is_complete = bool(self._root.shelf and self._root.shelf.chosen)
        for index, lead in enumerate(leads):
            sources = [space for n in lead.rfcs if (space := self._defining(n, name))]
            sources = [space for space in sources if space is not home]
            absent = self.absent(lead.rfcs)
            if sources and (lead.is_pointed or is_complete or not absent):
                return self._chosen(sources, name, leads[index:])
            self.wanted.update(absent)
            if absent and (lead.is_pointed or not is_complete):
                return Outcome(None, self.absence(absent))
            if lead.is_pointed and (passed_on := self._passed_on(lead, name)):
                return passed_on
        for lead in leads[:-1]:
            if not lead.is_pointed and (passed_on := self._passed_on(lead, name)):
                return passed_on
        return Outcome(None, next(filter(None, (self.absence(lead.rfcs) for lead in leads)), ""))

    def _defining(self, number: int, name: str) -> Namespace | None:
        space = self.built_in(number) or self._on_shelf(number, name)
        return space if space and space.base(name) else None

    def _on_shelf(self, number: int, name: str) -> Namespace | None:
        shelf = self._root.shelf
        return self.rfc(number) if shelf and shelf.may_define(number, name) else None

    def _passed_on(self, lead: Lead, name: str) -> Outcome | None:
        """The source that a cited RFC has for the name, where it only uses or extends it."""
        sources: dict[Namespace, int] = {}
        for number in lead.rfcs:
            is_read_whole = lead.is_pointed and not self.absent([number])
            space = self.rfc(number) if is_read_whole else self._on_shelf(number, name)
            if space and uses(space, name) and (source := self.source(space, name).source):
                sources.setdefault(source, number)
        if not sources:
            return None
        outcome = self._chosen(list(sources), name, [lead])
        if not outcome.source:
            return outcome
        via = f"RFC {sources[outcome.source]} takes it from there, and {lead.reason}"
        return outcome._replace(reason=via)

    def _chosen(self, sources: list[Namespace], name: str, leads: list[Lead]) -> Outcome:
        """Weaker evidence may settle what the stronger leaves open."""
        superseded = {n for s in sources for r in s.readings for n in (*r.updates, *r.obsoletes)}
        real = [space for space in sources if not _only_imports(space, name)] or sources
        sources = [space for space in real if space.rfc not in superseded] or real
        for lead in [] if leads[0].is_final else leads[1:]:
            sources = [space for space in sources if space.rfc in lead.rfcs] or sources
        first, *others = sorted(sources, key=lambda space: -(space.rfc or 0))
        if all(_agree(first, other, name) for other in others):
            return Outcome(first, leads[0].reason)
        names = listing([f"RFC {space.rfc}" for space in (first, *others)], "and")
        return Outcome(None, f"{names} define it differently: choose with --with (imports=)", True)


def uses(space: Namespace, name: str) -> bool:
    return space.fold(name) in _names_in(space)


@lru_cache(64)
def _names_in(space: Namespace) -> frozenset[str]:
    used = (part.name for rule in space.definitions() for part in references(rule.body))
    return frozenset([*space.entries, *map(space.fold, used)])


def _only_imports(space: Namespace, name: str) -> bool:
    rule = space.base(name)
    return bool(
        rule and isinstance(rule.body, Prose) and cited_rfcs(rule.body.text, space.citations)
    )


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
