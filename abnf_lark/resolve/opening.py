"""The way in: files and texts to what was read from them."""

import os
import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import ne
from pathlib import Path
from typing import Any, Self

from abnf_lark.errors import Diagnostic, GrammarError, grammar_error, habit_of, warn
from abnf_lark.extract.document import Document, is_document
from abnf_lark.limits import Limits, enforce
from abnf_lark.model.rules import Dialect, Line
from abnf_lark.read.abnf import HEAD, is_blank, is_comment
from abnf_lark.read.reading import Reading
from abnf_lark.read.resources import bundled_paths, split_lines
from abnf_lark.resolve import library
from abnf_lark.resolve.dialects import ABNF, RBNF, dialect_named
from abnf_lark.resolve.namespace import ListForm, Namespace
from abnf_lark.resolve.store import RfcStore
from abnf_lark.text.display import suggestion
from abnf_lark.text.saved import read_text

FilePath = str | os.PathLike[str]

_PLAIN_MAJORITY = 5


@dataclass(frozen=True)
class Options:
    dialect: Dialect | None
    lenient: bool
    lists: ListForm
    limits: Limits
    rfcs: FilePath | None = None
    implied_whitespace: bool = False
    between: str | None = None
    tokens: Iterable[str] = ()

    @classmethod
    def of(
        cls, dialect: str | None, lenient: bool, lists: ListForm, limits: Limits | None, *rest: Any
    ) -> Self:
        """From the arguments of the API."""
        named = None if dialect is None else dialect_named(dialect)
        return cls(named, lenient, lists, limits or Limits(), *rest)

    @property
    def store(self) -> RfcStore:
        return RfcStore.at(self.rfcs, self.limits)

    def __post_init__(self) -> None:
        if self.lists not in ("recipient", "sender"):
            raise ValueError(f'lists must be "recipient" or "sender", not {self.lists!r}')


def assemble(
    readings: Sequence[Reading], imports: Iterable[Namespace | FilePath], options: Options
) -> Namespace:
    """One grammar's names. Its mistakes are in its diagnostics; those of its imports are raised."""
    options = replace(options, dialect=readings[0].dialect)
    supplied = []
    for source in imports:
        if isinstance(source, str) and library.is_bundled_name(source):
            source = named(source, options)
        elif not isinstance(source, Namespace):
            source = vetted(Namespace(read_files([source], options), lists=options.lists))
        source.require(readings[0].dialect)
        supplied.append(source)
    tokens = (options.tokens,) if isinstance(options.tokens, str) else tuple(options.tokens)
    if tokens and not options.between:
        raise GrammarError("--tokens (tokens=) needs --between (between=)")
    if options.between and readings[0].dialect.reads_objects:
        raise GrammarError("--between (between=) is for ABNF grammars")
    spacing = options.implied_whitespace, options.between, tokens
    return Namespace(readings, supplied, options.lists, options.store, *spacing)


def vetted(namespace: Namespace, deferred: Container[str] = ()) -> Namespace:
    """Raise a grammar file's first error, unless all have `deferred` codes; warn of the rest."""
    errors = set(_errors_in(namespace))
    if any(problem.code not in deferred for problem in errors):
        refuse_errors(namespace)
    habits: dict[str, list[Diagnostic]] = {}
    for problem in (problem for problem in namespace.diagnostics if problem not in errors):
        habits.setdefault(habit_of(problem) or str(problem), []).append(problem)
    for first, *others in habits.values():
        more = f" (and {len(others)} more like it)" if others else ""
        warn(f"{first}{more}", is_finding=True)
    return namespace


def refuse_errors(namespace: Namespace) -> None:
    if errors := _errors_in(namespace):
        raise grammar_error(min(errors, key=lambda problem: problem.line))


def _errors_in(namespace: Namespace) -> list[Diagnostic]:
    """What makes a grammar unfit for use. A document's mistakes spoil only their own rules."""
    documents = {reading.source for reading in namespace.readings if reading.is_document}
    return [p for p in namespace.diagnostics if p.severity == "error" and p.source not in documents]


def read_files(
    paths: Sequence[FilePath], options: Options, *, as_document: bool = False
) -> list[Reading]:
    """The first file settles the dialect for the others."""
    readings: list[Reading] = []
    for path in paths:
        if isinstance(path, str) and library.is_bundled_name(path):
            grammar = named(path, options)
            grammar.require(options.dialect or grammar.dialect)
            readings += grammar.readings
        else:
            readings.append(_read_file(Path(path), options, as_document))
        options = replace(options, dialect=readings[0].dialect)
    return readings


def _read_file(path: Path, options: Options, as_document: bool) -> Reading:
    return read_source(read_text(path, options.limits), str(path), options, as_document=as_document)


def read_rfc(number: int, options: Options) -> Reading:
    """An RFC from the folder."""
    store = options.store
    if not (path := store.path(number)):
        name = f"rfc{number}"
        slips = [known for known in bundled_paths() if sum(map(ne, name, known)) == 1]
        hint = suggestion(name, slips)
        raise GrammarError(f"RFC {number} is not in {store.folder}; {store.advice([number])}{hint}")
    reading = _read_file(path, options, as_document=True)
    reading.rfc = number
    return reading


def named(name: str, options: Options) -> Namespace:
    """What `rfc3986` means: the bundled grammar, or else that RFC in the folder."""
    number = re.fullmatch(r"rfc0*(\d{1,5})", name, re.IGNORECASE)
    if number and f"rfc{number[1]}" not in bundled_paths():
        return Namespace([read_rfc(int(number[1]), options)], lists=options.lists)
    return library.bundled(name.lower(), options.lists)


def read_source(text: str, source: str, options: Options, *, as_document: bool = False) -> Reading:
    """Read a grammar or a document, whichever the text is."""
    if not isinstance(text, str):
        raise TypeError(f"a grammar is a str, not {type(text).__name__}; Grammar.open reads files")
    enforce(options.limits, "grammar_size", len(text), source)
    lines = split_lines(text, source)
    seems_a_document = as_document or is_document(lines, source)
    code = next((line.text for line in lines if not is_blank(line) and not is_comment(line)), "")
    if not seems_a_document or (HEAD.match(code) and not as_document):
        dialect = options.dialect or _file_dialect(lines, options)
        reading = Reading(source, dialect, options.lenient, options.limits)
        reading.read(lines)
        # What reads as a grammar is one, whatever its strings look like.
        if not seems_a_document or not reading.diagnostics:
            return reading
    document = Document(lines, source)
    dialects = [options.dialect] if options.dialect else [ABNF, RBNF]
    readings = [document.read_into(Reading(source, d, True, options.limits)) for d in dialects]
    return _document_reading(*readings) if len(readings) > 1 else readings[0]


def _file_dialect(lines: list[Line], options: Options) -> Dialect:
    """RBNF is `<name> ::=` with no terminals. With strings or values, it is someone's ABNF."""
    code = " ".join(line.text for line in lines if not is_comment(line))
    if not re.match(r"\s*<[^<>]+>\s*::=", code):
        return ABNF
    if not re.search(r"[\"'%*/]", re.sub("<[^<>]*>", "", code)):
        return RBNF
    if options.lenient:
        return ABNF
    raise GrammarError(
        f"{lines[0].source} has RBNF's `<name> ::=` and ABNF's terminals or operators; "
        'pass --dialect rbnf (dialect="rbnf"), or --lenient (lenient=True) to read it as ABNF'
    )


def _document_reading(as_abnf: Reading, as_rbnf: Reading) -> Reading:
    abnf_lines = {d.at.line for d in as_abnf.definitions if not d.error}
    begun = (d for d in as_rbnf.definitions if not d.error or d.error.line > d.at.line)
    rbnf_lines = {d.at.line for d in begun} - abnf_lines
    if len(abnf_lines) >= _PLAIN_MAJORITY * len(rbnf_lines):
        return as_abnf
    if len(rbnf_lines) >= _PLAIN_MAJORITY * len(abnf_lines):
        return as_rbnf
    raise GrammarError(
        f"{as_abnf.source} has {len(abnf_lines)} rules in ABNF and {len(rbnf_lines)} in RBNF; "
        "choose with --dialect abnf or --dialect rbnf (dialect=)"
    )
