"""Gathers the findings about a grammar, and decides which are shown and how severe they are."""

from dataclasses import dataclass, replace

from abnf_lark.codes import CODES, Shown
from abnf_lark.errors import Diagnostic
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import reached_from
from abnf_lark.model.dialect import Dialect
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text import suggestion
from abnf_lark.tools.ambiguity import find_ambiguities
from abnf_lark.tools.annotations import annotation_problems
from abnf_lark.tools.conformance import departures
from abnf_lark.tools.imports import imported_names
from abnf_lark.tools.lint import Linter
from abnf_lark.tools.precedence import missing_precedence
from abnf_lark.tools.shadows import shadowed_alternatives, swallowed_options
from abnf_lark.tools.split_words import split_words

_SEARCHES_IN_TEXT = {
    "shadowed": shadowed_alternatives,
    "swallowed": swallowed_options,
    "split-word": split_words,
    "no-precedence": missing_precedence,
}


@dataclass(frozen=True)
class Selection:
    dialect: Dialect
    strict: bool
    ambiguity: bool
    select: frozenset[str]
    ignore: frozenset[str]

    def __post_init__(self) -> None:
        for code in sorted((self.select | self.ignore) - CODES.keys()):
            raise ValueError(f"no finding has the code `{code}`{suggestion(code, CODES)}")

    def __contains__(self, code: str) -> bool:
        if code in self.ignore:
            return False
        if code == "ambiguous" and self.ambiguity:
            return True
        if self.select:
            return code in self.select or code == "syntax"
        shown = CODES[code].shown
        is_cited = shown is Shown.IF_CITED and bool(self.dialect.cited_standard)
        return shown is Shown.ALWAYS or is_cited or (shown is Shown.IF_STRICT and self.strict)


def check(linked: Linked, start: str | None, wanted: Selection, limits: Limits) -> list[Diagnostic]:
    root = linked.root
    linter = Linter(linked, start)
    notes = [note for reading in root.readings for note in reading.notes]
    found = [*root.diagnostics, *notes, *linter.findings(), *annotation_problems(linked)]
    found += linked.hidden_sizes(
        reached_from(linked.rules, [linked.key_of(start)]) if start else linked.rules
    )
    if "not-rfc5234" in wanted and "not-rfc5234" in root.dialect.checks:
        found += (problem for reading in root.readings for problem in departures(reading, limits))
    for code, search in _SEARCHES_IN_TEXT.items():
        if code in wanted and not root.dialect.reads_objects:
            found += search(linked, start)
    if "imported" in wanted:
        found += imported_names(linked)
    if "ambiguous" in wanted:
        starts = [start] if start else [linked.rules[key].name for key in linter.entry_points()]
        found += find_ambiguities(linked, starts, limits)
    documents = {reading.source for reading in root.readings if reading.is_document}
    shown = (_graded(p, wanted, p.source in documents) for p in found if p.code in wanted)
    ordered = sorted(shown, key=lambda p: (p.source != root.source, p.source, p.line, p.column))
    return _each_name_once(ordered)


def _each_name_once(problems: list[Diagnostic]) -> list[Diagnostic]:
    first: dict[object, Diagnostic] = {}
    for p in problems:
        first.setdefault((p.source, p.message.lower()) if p.code == "undefined" else p, p)
    return list(first.values())


def _graded(problem: Diagnostic, wanted: Selection, is_in_document: bool) -> Diagnostic:
    code, standard = CODES[problem.code], wanted.dialect.cited_standard
    if code.is_unresolved and is_in_document:
        return replace(problem, severity="warning")
    if standard and code.section:
        problem = replace(problem, message=f"{problem.message} ({standard} section {code.section})")
    is_failure = standard and wanted.strict and code.is_must
    return replace(problem, severity="error") if is_failure else problem
