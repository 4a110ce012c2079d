"""Tells ABNF rules from formulas, code, CDDL and examples that also have the form `name = ...`.

A candidate with syntax that only ABNF has is a rule. So is a plausible one that stands next to a
rule, is used by one, or is made of rules. One that stands alone needs the text to speak of ABNF.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from abnf_lark.extract.candidates import Candidate, unknown_runs, words_in
from abnf_lark.extract.markup import DocumentLine, Kind
from abnf_lark.model.graph import reachable
from abnf_lark.read.abnf import HEAD, is_comment

_ONLY_ABNF = re.compile(
    r"%[xX][0-9A-Fa-f]|%[dD]\d|%[bB][01]|%[si]\"|(?:^|[\s(\[/|])\d*[*#]\d*[A-Za-z(\[\"%]"
    r"|\b\d*(?:ALPHA|BIT|CHAR|CRLF|CTL|DIGIT|DQUOTE|HEXDIG|HTAB|LWSP|OCTET|SP|VCHAR|WSP)(?![\w-])"
    r"(?! STRING)"
)
_FOREIGN = re.compile(
    r"[{}$+^&@\\!~=,]|--\s|\w\(\s*\w|\w:\s|\s\.[a-z]|\d\.\.|^\s*[\d.#-]+\s*$"
    r"|(?<![\w%.*#-])\d+\s*(?:$|[)\]/|])"
)
_IMPORT = re.compile(r"=\s*<[^>]*(?:RFC|\[\w|[Ss]ection|[Dd]efined)")
_FUNCTION_WORD = re.compile("a|an|and|are|as|be|by|for|from|if|in|is|of|on|or|that|the|to|with")
_SPEAKS_OF_ABNF = re.compile(r"\bA?BNF\b|Backus.Naur")
_SPEAKS_OF_RULES = re.compile(r"\bA?BNF\b|Backus.Naur|\b(?:[Ss]yntax|[Gg]rammar|production)")
_RIVAL_NOTATION = re.compile(r"\bCDDL\b|RELAX ?NG|Relax ?NG")
_LINES_OF_INTRODUCTION = 12
_OFTEN = 3


class _Traits(NamedTuple):
    uses: frozenset[str]
    is_certain: bool
    is_plausible: bool
    has_structure: bool
    """It has a choice, or a string beside something else."""
    is_standard: bool
    """It is defined with `=` and not with `:=`, as variables and other notations are."""


def rules_among(
    candidates: Sequence[Candidate],
    document: Sequence[DocumentLine],
    is_known: Callable[[str], bool],
) -> list[Candidate]:
    traits = {candidate: _traits(candidate, is_known) for candidate in candidates}
    plausible = [c for c in candidates if traits[c].is_plausible or traits[c].is_certain]
    text = "\n".join(line.text for line, _ in document)
    has_rival = len(_RIVAL_NOTATION.findall(text)) >= _OFTEN
    speaks_of_abnf = bool(_SPEAKS_OF_ABNF.search(text))
    blocks = _blocks(candidates, document)
    block_of = {c: block for block in blocks for c in block}
    doubtful_blocks = {b[0] for b in blocks if 2 * sum(traits[c].is_plausible for c in b) <= len(b)}

    def stands_alone(candidate: Candidate) -> bool:
        trait = traits[candidate]
        first = block_of[candidate][0].first
        before = document[max(first - _LINES_OF_INTRODUCTION, 0) : first]
        introduction = " ".join(line.text for line, _ in before)
        has_string = '""' in "".join(candidate.code)
        if block_of[candidate][0] in doubtful_blocks:
            return False
        if not trait.is_standard:
            return trait.has_structure and '"' in candidate.lines[0].text
        if has_rival:
            return bool(_SPEAKS_OF_ABNF.search(introduction)) and not _RIVAL_NOTATION.search(
                introduction
            )
        # Few other notations have hyphens in names.
        has_hyphen = any("-" in name for name in (candidate.name, *trait.uses))
        if trait.has_structure:
            return speaks_of_abnf or has_string or has_hyphen
        is_prose = candidate.lines[0].text.partition("=")[2].lstrip().startswith("<")
        is_introduced = bool(_SPEAKS_OF_RULES.search(introduction)) and len(trait.uses) < 2
        return speaks_of_abnf and (has_hyphen or is_prose or is_introduced)

    seeds = [c for c in plausible if traits[c].is_certain or stands_alone(c)]
    defined = {candidate.name.lower() for candidate in seeds}
    by_name: dict[tuple[str, bool], list[Candidate]] = {}
    users: dict[str, list[Candidate]] = {}
    for candidate in plausible:
        by_name.setdefault((candidate.name.lower(), traits[candidate].is_standard), []).append(
            candidate
        )
        if not has_rival and traits[candidate].is_standard:
            for name in traits[candidate].uses:
                users.setdefault(name, []).append(candidate)
    unvisited_blocks = {block[0] for block in blocks}

    def vouched_for(rule: Candidate) -> list[Candidate]:
        others = users.pop(rule.name.lower(), [])
        if (block := block_of[rule])[0] in unvisited_blocks:
            unvisited_blocks.remove(block[0])
            others += (c for c in block if traits[c].is_plausible)
            defined.update(c.name.lower() for c in block if traits[c].is_plausible)
        for name in sorted(traits[rule].uses - defined):
            others += by_name.pop((name, traits[rule].is_standard), [])
        return others

    restated = set(map(_wording, reachable(seeds, vouched_for)))
    accepted = {candidate for candidate in plausible if _wording(candidate) in restated}
    return [c for c in candidates if c in accepted or _is_odd_one_out(c, block_of[c], accepted)]


def _wording(candidate: Candidate) -> str:
    return "".join(word for line in candidate.lines for word in line.text.split())


def _traits(candidate: Candidate, is_known: Callable[[str], bool]) -> _Traits:
    text = " ".join(line.text for line in candidate.lines)
    head = HEAD.match(text)
    operator = head["operator"] if head else "="
    body = " ".join(candidate.code).partition("=")[2].removeprefix("/")
    is_example = head is not None and not _is_spaced(text, head)
    is_sentence = any(
        _FUNCTION_WORD.fullmatch(w) for run in unknown_runs(body, is_known) for w in run
    )
    is_foreign = bool(_FOREIGN.search(re.sub("'[^']*'", '""', body)))
    is_legend = len(candidate.name) == 1 and body.strip().isalpha() and not is_known(body.strip())
    is_plausible = not (is_example or is_sentence or is_foreign or is_legend)
    has_abnf = bool(_ONLY_ABNF.search(body) or _IMPORT.search(text) or operator == "=/")
    has_values = (
        bool(re.search(r"%x[0-9A-Fa-f]{2}|(?:^|\s)\d\*\d*[A-Z(]", body)) and "{" not in body
    )
    return _Traits(
        uses=frozenset(word.lower() for word in words_in(body)),
        is_certain=candidate.kind is Kind.GRAMMAR
        or (has_abnf and (is_plausible or (has_values and not is_sentence))),
        is_plausible=is_plausible,
        has_structure=bool(re.search(r'[/|]|""\s*[\w(\["]|[\w)\]]\s*""', body)),
        is_standard=not operator.startswith(":"),
    )


def _is_spaced(text: str, head: re.Match[str]) -> bool:
    """Authors of grammars put a space before `=`, unless a long name leaves no room for it."""
    if text[head.start("operator") - 1].isspace():
        return True
    return len(head["name"]) > 2 and text[head.end() : head.end() + 1] in ("", " ", "\t")


def _blocks(
    candidates: Sequence[Candidate], document: Sequence[DocumentLine]
) -> list[list[Candidate]]:
    """The runs of candidates with no text between them."""
    numbers = []
    number = last = 0
    for candidate in candidates:
        between = document[last + 1 : candidate.first]
        number += any(line.text and not is_comment(line) for line, _ in between)
        numbers.append(number)
        last = candidate.last
    runs = groupby(zip(numbers, candidates, strict=True), lambda pair: pair[0])
    return [[candidate for _, candidate in run] for _, run in runs]


def _is_odd_one_out(candidate: Candidate, block: list[Candidate], accepted: set[Candidate]) -> bool:
    """Something implausible among rules is more likely a rule gone wrong, and must be reported."""
    index = bisect_left(block, candidate.first, key=lambda other: other.first)
    neighbours = block[max(index - 1, 0) : index] + block[index + 1 : index + 2]
    if not neighbours or not all(other in accepted for other in neighbours):
        return False
    return len(neighbours) == 2 or candidate.lines[0].indent == neighbours[0].lines[0].indent
