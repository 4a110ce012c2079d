"""The names that one grammar defines. Definitions that say the same thing are merged."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal as OneOf
from typing import assert_never

from abnf_lark.errors import Diagnostic, GrammarError, Severity, finding
from abnf_lark.model.characters import BLANKS, is_letter
from abnf_lark.model.expressions import (
    Alternation,
    CharacterSet,
    Compound,
    Concatenation,
    Expression,
    HttpList,
    Literal,
    Object,
    Permutation,
    Prose,
    Reference,
    Repetition,
    Word,
    alternatives,
    choice,
    repeat,
    sequence,
)
from abnf_lark.model.rules import Definition, Dialect
from abnf_lark.model.traversal import references, rewrite, walk
from abnf_lark.read.reading import Reading
from abnf_lark.resolve.store import RfcStore

ListForm = OneOf["recipient", "sender"]

_WSP = CharacterSet(BLANKS, words=(Word("WSP", BLANKS, is_name=True),))
_OWS = Repetition(_WSP, 0, None)
_COMMA = Literal((0x2C,), True, '","')


def expand_list(
    items: HttpList,
    form: ListForm,
    blank: Expression = _OWS,
    obsolete: Callable[[Expression], Expression] = lambda part: part,
) -> Expression:
    """A sender writes no empty elements; a recipient skips them, and they do not count.

    `obsolete` marks the parts that only a recipient has.
    """
    separator, padding = sequence([blank, _COMMA, blank]), []
    if form == "recipient":
        # One loop takes all further commas and blanks, so that they have only one reading.
        empties = obsolete(sequence([_COMMA, repeat(choice([_WSP, _COMMA]), 0, None)]))
        separator = sequence([separator, repeat(empties, 0, 1)])
        padding = [repeat(sequence([blank, empties]), 0, 1)]
    if items.max == 0:
        return sequence(padding)
    most = None if items.max is None else items.max - 1
    others = repeat(sequence([separator, items.item]), max(items.min - 1, 0), most)
    elements = sequence([items.item, others, *padding])
    return sequence([*padding, repeat(elements, min(items.min, 1), 1)])


_NAMED_OWS = Reference("ows")
_PLAIN_COMMA = Literal((0x2C,))


def say_the_same(first: Expression, second: Expression, dialect: Dialect) -> bool:
    """Whether they have one shape. A collected appendix may spell the `#` lists out."""
    shapes = {shape(spelling, dialect) for spelling in _spellings(first)}
    return any(shape(spelling, dialect) in shapes for spelling in _spellings(second))


def shape(expression: Expression, dialect: Dialect) -> tuple[object, ...]:
    """A flat value that ignores case, number bases, idle brackets and where strings are cut."""

    def plain(part: Expression) -> Expression:
        match part:
            case Reference(name):
                return Reference(dialect.fold(name))
            case Prose(text):
                return Prose(" ".join(text.lower().split()))
            case Literal(values, folds):
                lowered = (v | 0x20 if folds and is_letter(v) else v for v in values)
                return sequence(Literal((value,), folds and is_letter(value)) for value in lowered)
            case Repetition(item, least, most) if not isinstance(part, HttpList):
                return repeat(item, least, most)
            case Alternation(items):
                return choice(items)
            case Concatenation(items):
                return sequence(items)
            case Repetition() | CharacterSet() | Object() | Permutation():
                return part
        assert_never(part)

    return tuple(map(_form, walk(rewrite(expression, plain))))


def _spellings(expression: Expression) -> list[Expression]:
    # Spelling a list out doubles its item, so that is not done where lists might nest.
    if sum(isinstance(part, HttpList) for part in walk(expression)) != 1:
        return [expression]
    return [expression, rewrite(expression, _as_in_rfc9110), rewrite(expression, _as_in_rfc7230)]


def _as_in_rfc9110(part: Expression) -> Expression:
    return expand_list(part, "sender", _NAMED_OWS) if isinstance(part, HttpList) else part


def _as_in_rfc7230(part: Expression) -> Expression:
    """The forms of its section 7 for recipients."""
    if not isinstance(part, HttpList) or part.min > 1 or part.max is not None:
        return part
    others = repeat(
        sequence([_NAMED_OWS, _PLAIN_COMMA, repeat(sequence([_NAMED_OWS, part.item]), 0, 1)]),
        0,
        None,
    )
    if part.min:
        return sequence([repeat(sequence([_PLAIN_COMMA, _NAMED_OWS]), 0, None), part.item, others])
    return repeat(sequence([choice([_PLAIN_COMMA, part.item]), others]), 0, 1)


def _form(part: Expression) -> object:
    if isinstance(part, Compound):
        return type(part), len(part.items)
    return (type(part), part.min, part.max) if isinstance(part, Repetition) else part


# A definition this near to a use of its name is a part of the same grammar.
_NEARBY_LINES = 60


def is_better_placed(old: Definition, new: Definition, reading: Reading) -> bool:
    name = reading.dialect.fold(old.name)
    others = (rule for rule in reading.definitions if reading.dialect.fold(rule.name) != name)
    used = (use for rule in others for use in references(rule.body))
    lines = [use.at.line for use in used if reading.dialect.fold(use.name) == name]
    old_gap, new_gap = (min((abs(n - d.at.line) for n in lines), default=0) for d in (old, new))
    return new_gap > max(old_gap, _NEARBY_LINES)


def case_twins(reading: Reading) -> Iterator[str]:
    """The spellings that a text tells apart by case alone, as RFC 2616 does `host` and `Host`."""
    used = {use.name for rule in reading.definitions for use in references(rule.body)}
    first: dict[str, Definition] = {}
    dialect = reading.dialect
    for rule in reading.definitions:
        if rule.incremental or dialect.shares_names:
            continue
        other = first.setdefault(rule.name.lower(), rule)
        differ = other.name != rule.name and not say_the_same(rule.body, other.body, dialect)
        are_both_meant = {rule.name, other.name} <= used or not reading.is_document
        if reading.has_names_of_document and differ and are_both_meant:
            yield from (rule.name, other.name)
        # Read as one name, such a rule would need itself, and could match nothing.
        for item in rule.body.items if isinstance(rule.body, Concatenation) else [rule.body]:
            name = item.name if isinstance(item, Reference) else rule.name
            is_twin = name != rule.name and name.lower() == rule.name.lower()
            if is_twin and (
                reading.has_names_of_document or any("RFC" in c.text for c in rule.comments)
            ):
                yield from (name, rule.name)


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
