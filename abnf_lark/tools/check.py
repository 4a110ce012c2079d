"""Gathers the findings about a grammar, and decides which are shown and how severe they are."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.spec import namesakes, parser_spec
from abnf_lark.errors import CODES, Diagnostic, GrammarError, ParseError, Position, Shown, finding
from abnf_lark.limits import Limits
from abnf_lark.model.analysis import keywords_of, reached_from
from abnf_lark.model.expressions import Prose, Reference
from abnf_lark.model.rules import WORDS, Definition, Dialect, Line, said_in, width_in
from abnf_lark.model.traversal import walk
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.library import bundled, bundled_homes, core
from abnf_lark.resolve.linked_rules import Linked
from abnf_lark.text.display import suggestion
from abnf_lark.tools.ambiguity import find_ambiguities
from abnf_lark.tools.lint import Linter
from abnf_lark.tools.searches import (
    missing_precedence,
    shadowed_alternatives,
    split_words,
    swallowed_options,
)
from abnf_lark.values.decoders import decoder_of

_NEEDS = {
    "narrows": "a name",
    "node": "the name of a rule",
    "malformed": "the name of a rule",
    "given": "a field",
    "column": "a selector",
    "row": "a selector",
    "defect": "a message",
    "suspect": "a message",
}
_ONLY_ON_A_BASE = ("node", "hidden", "fold", "width", "catch-all", "malformed", "framed")


def annotation_problems(linked: Linked) -> Iterator[Diagnostic]:
    for space in (linked.root, *linked.root.overrides):
        for definition in space.definitions():
            for comment in definition.comment_texts:
                for message in _problems(comment, definition, linked):
                    yield finding(_place(comment, definition), "warning", "bad-annotation", message)
        for reading in space.readings:
            for comment in (*reading.preface, *reading.postscript):
                if any(word in WORDS or _nearest(word) for word, _ in said_in(comment)):
                    lines = (line for line in reading.lines if comment in line.text)
                    at = next((line.start for line in lines), Position(reading.source, 1, 1))
                    message = f"`{comment.strip()}` is on no rule, or is misspelt"
                    yield finding(at, "warning", "bad-annotation", message)


def _problems(comment: str, definition: Definition, linked: Linked) -> Iterator[str]:
    said = said_in(comment)
    for word in re.findall(r"(?<!\S)@([A-Za-z-]+)", comment) if said else ():
        if word not in WORDS and (meant := _nearest(word)):
            yield f"`@{word}` means nothing; did you mean `@{meant}`?"
    for word, argument in said:
        if word == "value":
            yield from _decoder_problems(definition, linked)
        elif word == "per" and argument not in ("line", "message", "file"):
            yield "`@per` takes `line`, `message` or `file`"
        elif word == "width" and not width_in(argument):
            yield "`@width` needs the length of a line, and may have the longest one after it"
        elif word == "framed" and not _names_bundled_rules(*argument.split() or [""]):
            yield "`@framed` needs the name of a bundled grammar, and then some of its rules"
        elif word == "usual" and not definition.annotations.fault:
            yield "`@usual` goes after `@defect` or `@suspect`"
        elif word in _NEEDS and not argument:
            yield f"`@{word}` needs {_NEEDS[word]} after it"
        elif word in _ONLY_ON_A_BASE and definition.incremental:
            yield f"`@{word}` has no effect on `=/`; put it on the rule's `=`"
        elif word == "malformed" and not keywords_of(definition.body):
            yield "`@malformed` is for a rule that starts with its name, as a string"
        elif word == "fold" and linked.root.dialect.reads_objects:
            yield "`@fold` is for ABNF grammars"


def _names_bundled_rules(grammar: str, *rules: str) -> bool:
    return bool(rules) and all(grammar in bundled_homes(rule) for rule in rules)


def _decoder_problems(definition: Definition, linked: Linked) -> Iterator[str]:
    rules, dialect, unknown = linked.tolerant_rules, linked.root.dialect, []

    def keys_of(name: str) -> tuple[str, ...]:
        if not (keys := namesakes(rules, name, dialect)):
            unknown.append(f"`@value` is given `{name}`, which is no rule")
        return keys

    try:
        decoder_of(definition.annotations.decoder or "", keys_of)
    except (ValueError, GrammarError) as error:
        yield str(error)
    yield from unknown


def _nearest(word: str) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), WORDS, n=1, cutoff=0.7)), None)


def _place(comment: str, definition: Definition) -> Position:
    lines = (line for line in definition.lines if f";{comment}" in line.text)
    return next((line.at(line.text.rindex(f";{comment}")) for line in lines), definition.at)


def departures(reading: Reading, limits: Limits) -> Iterator[Diagnostic]:
    linked = Linked(bundled("rfc7405", "recipient"))
    recognizer = Recognizer(parser_spec(linked, linked.key_of("rulelist"), [], limits))
    in_rules = {line.number for definition in reading.definitions for line in definition.lines}
    reported = {problem.line for problem in reading.diagnostics if problem.severity == "error"}
    chunks: list[Sequence[Line]] = [d.lines for d in reading.definitions if not d.error]
    covered = in_rules | reported
    chunks += ([line] for line in reading.lines if line.number not in covered)
    for lines in chunks:
        # In a document the margin is the page's, not the grammar's (section 2.2).
        margin = len(lines[0].text) - len(lines[0].text.lstrip()) if reading.is_document else 0
        cuts = [min(margin, len(line.text) - len(line.text.lstrip())) for line in lines]
        text = "".join(f"{line.text[cut:]}\r\n" for line, cut in zip(lines, cuts, strict=True))
        try:
            recognizer.matching(text)
        except ParseError as error:
            index = min(error.line, len(lines)) - 1
            at = lines[index].at(cuts[index] + error.column - 1)
            message = f"against RFC 5234 section 4: {error.message}"
            yield finding(at, "error", "not-rfc5234", message)


def imported_names(linked: Linked) -> Iterator[Diagnostic]:
    root, scope, seen = linked.root, linked.scope, set()
    for rule in root.definitions():
        extended = [Reference(rule.name, at=rule.at)] if rule.incremental else []
        for part in (*extended, *walk(rule.body)):
            if isinstance(part, Reference):
                name, target = part.name, scope.find(root, part.name)
            elif isinstance(part, Prose):
                name, target = rule.name, scope.find_prose(root, part, rule)
            else:
                continue
            if target and target.home not in (root, core()) and (name.lower(), target) not in seen:
                seen.add((name.lower(), target))
                home = f"RFC {target.home.rfc}" if target.home.rfc else target.home.source
                if isinstance(part, Reference):
                    reason = scope.reason(root, name, target)
                elif target.home.rfc == root.rfc:
                    reason = "the bundled grammar spells its prose out"
                else:
                    reason = "its prose says so"
                yield finding(part.at, "warning", "imported", f"`{name}` is from {home}: {reason}")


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
