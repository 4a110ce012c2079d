"""The names that one grammar defines, with repeated definitions merged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from abnf_lark.errors import Diagnostic, GrammarError, Severity, finding
from abnf_lark.model.algebra import choice
from abnf_lark.model.dialect import Dialect
from abnf_lark.model.expressions import Prose
from abnf_lark.model.rules import Definition
from abnf_lark.model.traversal import alternatives
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.lists import ListForm
from abnf_lark.resolve.redefinitions import case_twins, is_better_placed
from abnf_lark.resolve.shape import say_the_same, shape
from abnf_lark.resolve.store import RfcStore


@dataclass
class Entry:
    """All that a grammar says about one name."""

    name: str
    base: Definition | None = None
    increments: list[Definition] = field(default_factory=list)

    @property
    def definitions(self) -> list[Definition]:
        return [self.base, *self.increments] if self.base else self.increments


@dataclass(eq=False)
class Namespace:
    """One grammar's own rules, and the grammars that its other names may come from."""

    readings: Sequence[Reading]
    supplied: Sequence["Namespace"] = ()
    lists: ListForm = "recipient"
    store: RfcStore | None = None
    implied_whitespace: bool = False
    between: str | None = None
    """The rule for what may stand between tokens."""
    tokens: Sequence[str] = ()
    overrides: Sequence["Namespace"] = ()
    extensions: Sequence["Namespace"] = ()
    """The overrides whose `=/` alternatives go first."""
    main: "Namespace | None" = None
    """For a bundled grammar's file of tolerant rules: that grammar, whose names it uses."""

    def __post_init__(self) -> None:
        readings = self.readings
        self.is_document = any(reading.is_document for reading in readings)
        self.dialect: Dialect = readings[0].dialect
        self.source = readings[0].source
        self.rfc = readings[0].rfc
        self.citations = {tag: rfc for r in readings for tag, rfc in r.citations.items()}
        self.entries: dict[str, Entry] = {}
        self.diagnostics: list[Diagnostic] = []
        self._added: set[object] = set()
        self._case_twins = {name for reading in readings for name in case_twins(reading)}
        for reading in readings:
            self.diagnostics += dict.fromkeys(reading.diagnostics)
            for definition in reading.definitions:
                self._add(definition, reading)
        replaced = {
            (line.source, line.number)
            for reading in readings
            for definition in reading.definitions
            if any(override.base(definition.name) for override in self.overrides)
            for line in definition.lines
        }
        files = {
            Path(r.source).name
            for each in (*self.supplied, *self.overrides, self)
            for r in each.readings
        }
        supplied = {
            gap for reading in readings for gap, missing in reading.gaps.items() if missing in files
        }
        self.diagnostics = [
            problem
            for problem in self.diagnostics
            if (problem.source, problem.line) not in replaced
            and problem not in supplied
            and not (self.implied_whitespace and problem.code == "implied-whitespace")
        ]

    @cached_property
    def tolerant(self) -> "Namespace | None":
        readings = [reading.tolerant for reading in self.readings if reading.tolerant]
        return Namespace(readings, lists=self.lists, main=self) if readings else None

    @cached_property
    def folds(self) -> list[str]:
        entries = self.entries.items()
        return [name for name, entry in entries if entry.base and entry.base.annotations.is_fold]

    def overridden_by(self, changes: "Namespace", *, extends: bool = False) -> "Namespace":
        changes.require(self.dialect)
        extensions = [*self.extensions, changes] if extends else self.extensions
        return replace(self, overrides=[*self.overrides, changes], extensions=extensions)

    def require(self, dialect: Dialect) -> None:
        if dialect != self.dialect:
            raise GrammarError(f"{self.source} is {self.dialect.title}, not {dialect.title}")

    def fold(self, name: str) -> str:
        """The form in which two spellings of a name are equal."""
        return name if name in self._case_twins else self.dialect.fold(name)

    def base(self, name: str) -> Definition | None:
        entry = self.entries.get(self.fold(name))
        return entry.base if entry else None

    def definitions(self) -> Iterator[Definition]:
        """The definitions that are in force."""
        for entry in self.entries.values():
            yield from entry.definitions

    def _add(self, new: Definition, reading: Reading) -> None:
        entry = self.entries.setdefault(self.fold(new.name), Entry(new.name))
        if not new.incremental:
            entry.base = self._settle(entry.base, new, reading) if entry.base else new
        elif (
            added := (entry.name, shape(new.body, self.dialect))
        ) not in self._added or not reading.is_document:
            self._added.add(added)
            entry.increments.append(new)

    def _settle(self, old: Definition, new: Definition, reading: Reading) -> Definition:
        """Which of two definitions of a name stands."""
        if old.error or new.error:
            return old if new.error else new
        elsewhere = old.at.source != new.at.source
        if say_the_same(old.body, new.body, self.dialect):
            if not reading.is_document and not elsewhere:
                self._report_twice(old, new, "warning", "with the same body")
            return old
        old_is_prose, new_is_prose = isinstance(old.body, Prose), isinstance(new.body, Prose)
        if old_is_prose != new_is_prose and (reading.is_document or (elsewhere and old_is_prose)):
            return new if old_is_prose else old
        if self.dialect.shares_names and elsewhere:
            return new
        if self.dialect.shares_names and reading.is_document:
            self._report_twice(old, new, "warning", "and the two are read as alternatives")
            return _either(old, new, self.dialect)
        if reading.is_document and not elsewhere and is_better_placed(old, new, reading):
            so = "with a different body, and the first wins, as it is nearer to the name's use"
            self._report_twice(old, new, "warning", so)
            return old
        if reading.lenient:
            self._report_twice(old, new, "warning", "with a different body, and the later one wins")
        else:
            join = "`|`" if self.dialect.shares_names else "`=/`"
            self._report_twice(old, new, "error", f"so rename one, or join them with {join}")
        return new

    def _report_twice(self, old: Definition, new: Definition, severity: Severity, so: str) -> None:
        first = f"line {old.at.line}"
        first += "" if old.at.source == new.at.source else f" of {old.at.source}"
        message = f"`{new.name}` is defined twice, on {first} and line {new.at.line}, {so}"
        self.diagnostics.append(finding(new.at, severity, "defined-twice", message))


def _either(old: Definition, new: Definition, dialect: Dialect) -> Definition:
    known = [shape(item, dialect) for item in alternatives(old.body)]
    added = [item for item in alternatives(new.body) if shape(item, dialect) not in known]
    return replace(old, body=choice([old.body, *added]))
