"""Tells ABNF rules from formulas, code, CDDL and examples that also have the form `name = ...`.

A candidate with syntax that only ABNF has is a rule. So is a plausible one that stands next to a
rule, is used by one, or is made of rules. One that stands alone needs the text to speak of ABNF.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from abnf_lark.extract.candidates import Candidate
from abnf_lark.extract.markup import DocumentLine
from abnf_lark.extract.traits import traits_of
from abnf_lark.model.graph import reachable
from abnf_lark.read.abnf import is_comment

_SPEAKS_OF_ABNF = re.compile(r"\bA?BNF\b|Backus.Naur")
_SPEAKS_OF_RULES = re.compile(r"\bA?BNF\b|Backus.Naur|\b(?:[Ss]yntax|[Gg]rammar|production)")
_RIVAL_NOTATION = re.compile(r"\bCDDL\b|RELAX ?NG|Relax ?NG")
_LABELLED_VALUE = re.compile(r"\s*\w+(?: \w+){1,3} = ")
_LINES_OF_INTRODUCTION = 12
_OFTEN = 3

_Block = list[Candidate]
"""A run of candidates with no text between them."""


class Evidence:
    def __init__(
        self,
        candidates: Sequence[Candidate],
        document: Sequence[DocumentLine],
        is_known: Callable[[str], bool],
    ) -> None:
        self._candidates = candidates
        self._document = document
        self._is_known = is_known
        self._traits = {candidate: traits_of(candidate, is_known) for candidate in candidates}
        self._plausible = [c for c, t in self._traits.items() if t.is_plausible or t.is_certain]
        self._blocks = _blocks(candidates, document)
        text = "\n".join(line.text for line, _ in document)
        self._has_rival = len(_RIVAL_NOTATION.findall(text)) >= _OFTEN
        self._speaks_of_abnf = bool(_SPEAKS_OF_ABNF.search(text))

    def rules(self) -> list[Candidate]:
        """In the document's order, those that cannot be read included."""
        seeds = [rule for block in self._blocks for rule in self._seeds(block)]
        wordings = set(map(_wording, self._vouched_for(seeds)))
        accepted = {c for c in self._plausible if _wording(c) in wordings}
        defined = {rule.name.lower() for rule in accepted}
        for block in self._blocks:
            accepted.update(list(self._gone_wrong(block, accepted, defined)))
        return [candidate for candidate in self._candidates if candidate in accepted]

    def missed(self, rules: Sequence[Candidate]) -> list[Candidate]:
        """The others that may be rules after all, because a rule needs their names."""
        needed = {name for rule in rules for name in self._traits[rule].uses}
        needed -= {rule.name.lower() for rule in rules}
        clean = (each for each, t in self._traits.items() if t.is_spaced and t.is_standard)
        return [candidate for candidate in clean if candidate.name.lower() in needed]

    def _seeds(self, block: _Block) -> Iterator[Candidate]:
        """The rules of a block that need no other to vouch for them."""
        before = self._document[max(block[0].first - _LINES_OF_INTRODUCTION, 0) : block[0].first]
        introduction = " ".join(line.text for line, _ in before)
        # Among others that are laid out alike, most must be plausible.
        lead: Counter[int] = Counter()
        for candidate in block:
            lead[candidate.lines[0].indent] += 1 if self._traits[candidate].is_plausible else -1
        for candidate in block:
            traits = self._traits[candidate]
            if traits.is_certain or (
                traits.is_plausible
                and not traits.is_setting
                and lead[candidate.lines[0].indent] > 0
                and not self._is_in_a_listing(candidate)
                and self._stands_alone(candidate, introduction)
            ):
                yield candidate

    def _is_in_a_listing(self, candidate: Candidate) -> bool:
        """As `Payload = a/b` is, below `Context ID = 0`: no rule's name has several words."""
        above, indent = self._document[max(candidate.first - 1, 0)].line, candidate.lines[0].indent
        return above.indent == indent and bool(_LABELLED_VALUE.match(above.text))

    def _stands_alone(self, candidate: Candidate, introduction: str) -> bool:
        traits = self._traits[candidate]
        if not traits.is_standard:
            return traits.has_structure and '"' in candidate.lines[0].text
        if self._has_rival:
            is_named = bool(_SPEAKS_OF_ABNF.search(introduction))
            return is_named and not _RIVAL_NOTATION.search(introduction)
        # Few other notations have hyphens in names.
        has_hyphen = any("-" in name for name in (candidate.name, *traits.uses))
        is_introduced = bool(_SPEAKS_OF_RULES.search(introduction))
        if traits.has_structure:
            return (
                self._speaks_of_abnf
                or (traits.has_string and len(candidate.name) > 1)
                or (has_hyphen and (is_introduced or any(map(self._is_known, traits.uses))))
            )
        is_prose = candidate.lines[0].text.partition("=")[2].lstrip().startswith("<")
        is_likely = has_hyphen or is_prose or (is_introduced and len(traits.uses) < 2)
        return self._speaks_of_abnf and is_likely

    def _vouched_for(self, seeds: list[Candidate]) -> list[Candidate]:
        """The seeds, and in turn what stands beside a rule, is used by one, or uses one."""
        traits = self._traits
        defined = {seed.name.lower() for seed in seeds}
        block_of = {candidate: block for block in self._blocks for candidate in block}
        unvisited = {block[0] for block in self._blocks}
        by_name: dict[tuple[str, bool], list[Candidate]] = {}
        users: dict[str, list[Candidate]] = {}
        for candidate in self._plausible:
            is_standard = traits[candidate].is_standard
            by_name.setdefault((candidate.name.lower(), is_standard), []).append(candidate)
            if is_standard and not self._has_rival and not traits[candidate].is_setting:
                for name in traits[candidate].uses:
                    users.setdefault(name, []).append(candidate)

        def related(rule: Candidate) -> list[Candidate]:
            others = users.pop(rule.name.lower(), [])
            if (block := block_of[rule])[0] in unvisited:
                unvisited.remove(block[0])
                beside = [candidate for candidate in block if traits[candidate].is_plausible]
                defined.update(candidate.name.lower() for candidate in beside)
                others += beside
            for name in sorted(traits[rule].uses - defined):
                others += by_name.pop((name, traits[rule].is_standard), [])
            return others

        return reachable(seeds, related)

    def _gone_wrong(
        self, block: _Block, accepted: set[Candidate], defined: set[str]
    ) -> Iterator[Candidate]:
        """Something implausible among rules is more likely a rule with a mistake in it."""
        spaced = (candidate for candidate in block if self._traits[candidate].is_spaced)
        others = {c.name.lower(): c for c in spaced if c.name.lower() not in defined}

        def needed(rule: Candidate) -> list[Candidate]:
            return [others[name] for name in self._traits[rule].uses if name in others]

        yield from reachable(filter(accepted.__contains__, block), needed)
        for index, candidate in enumerate(block):
            beside = block[max(index - 1, 0) : index] + block[index + 1 : index + 2]
            is_aligned = any(c.lines[0].indent == candidate.lines[0].indent for c in beside)
            is_among_rules = accepted.issuperset(beside) and (len(beside) == 2 or is_aligned)
            if is_among_rules and not self._traits[candidate].is_data:
                yield candidate


def _wording(candidate: Candidate) -> str:
    return "".join(word for line in candidate.lines for word in line.text.split())


def _blocks(candidates: Sequence[Candidate], document: Sequence[DocumentLine]) -> list[_Block]:
    blocks = [[first] for first in candidates[:1]]
    for previous, candidate in pairwise(candidates):
        between = document[previous.last + 1 : candidate.first]
        if any(line.text and not is_comment(line) for line, _ in between):
            blocks.append([])
        blocks[-1].append(candidate)
    return blocks
