"""Gathers the findings about a grammar, and decides which are shown and how severe they are."""

from dataclasses import dataclass, replace

from abnf_lark.errors import Diagnostic
from abnf_lark.limits import Limits
from abnf_lark.model.rules import Dialect
from abnf_lark.resolve.link import Linked
from abnf_lark.text import suggestion
from abnf_lark.tools.ambiguity import find_ambiguities
from abnf_lark.tools.letter import departures
from abnf_lark.tools.lint import Linter

# What RFC 5511 forbids in new documents, and what it advises against.
_MUST = ("ungrouped-alternative", "split-assignment", "break-in-name", "shared-line")
_SHOULD = ("implicit-grouping", "missing-space", "long-line")
# The section of RFC 5511 behind each finding whose message does not cite one itself.
_RBNF_SECTIONS = {
    "syntax": "2.2",
    "nonstandard": "2.2.1",
    "defined-twice": "2.2.1",
    "placeholder": "2.2.1",
    "unused": "2.1.4",
    "name-drift": "2.1",
    "matches-nothing": "2.2.5",
    "empty-repeat": "2.2.5",
    "duplicate-alternative": "2.2.4",
    "ambiguous": "2.2.4",
}
CODES = frozenset(
    {*_MUST, *_SHOULD, *_RBNF_SECTIONS, "misleading-layout", "reversed-range", "reversed-repeat"}
    | {"undefined", "no-base", "case-mismatch", "zero-repeat", "core-changed", "prose"}
    | {"implied-whitespace", "skipped", "not-rfc5234"}
)


@dataclass(frozen=True)
class Selection:
    dialect: Dialect
    strict: bool
    ambiguity: bool
    select: frozenset[str]
    ignore: frozenset[str]

    def __post_init__(self) -> None:
        for code in sorted((self.select | self.ignore) - CODES):
            raise ValueError(f"no finding has the code `{code}`{suggestion(code, CODES)}")

    def __contains__(self, code: str) -> bool:
        if code in self.ignore:
            return False
        if code == "ambiguous" and self.ambiguity:
            return True
        if self.select:
            return code in self.select or code == "syntax"
        if code in (*_SHOULD, "not-rfc5234"):
            return self.strict
        if code == "ungrouped-alternative":
            return self.dialect == "rbnf"
        return code not in ("ambiguous", "skipped")


def check(linked: Linked, start: str | None, wanted: Selection, limits: Limits) -> list[Diagnostic]:
    root = linked.root
    linter = Linter(linked, start)
    found = [
        *root.diagnostics,
        *(note for r in root.readings for note in r.notes),
        *linter.findings(),
    ]
    if "not-rfc5234" in wanted and root.dialect == "abnf":
        found += (problem for reading in root.readings for problem in departures(reading, limits))
    if "ambiguous" in wanted:
        starts = [start] if start else [linked.rules[key].name for key in linter.entry_points()]
        found += find_ambiguities(linked, starts, limits)
    documents = {reading.source for reading in root.readings if reading.is_document}
    shown = (
        _graded(p, wanted, p.source in documents) for p in dict.fromkeys(found) if p.code in wanted
    )
    return sorted(shown, key=lambda p: (p.source != root.source, p.source, p.line, p.column))


def _graded(problem: Diagnostic, wanted: Selection, is_in_document: bool) -> Diagnostic:
    if wanted.dialect == "abnf":
        # An RFC leans on others, so its loose ends are expected.
        is_loose_end = is_in_document and problem.code in ("undefined", "no-base")
        return replace(problem, severity="warning") if is_loose_end else problem
    if "RFC 5511 section" not in problem.message:
        section = _RBNF_SECTIONS[problem.code]
        problem = replace(problem, message=f"{problem.message} (RFC 5511 section {section})")
    is_failure = wanted.strict and problem.code in (*_MUST, "nonstandard")
    return replace(problem, severity="error") if is_failure else problem
