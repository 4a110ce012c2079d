"""`Table`: a tolerant, decoding parser with the row and the columns that its grammar names."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO

from abnf_lark.engine.matched import Defect, OnDefect
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.repair import REPAIRS, like
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.errors import GrammarError
from abnf_lark.files.reader import Part, Reader
from abnf_lark.model.analysis import holds, opening_of, parts_of, solve
from abnf_lark.model.expressions import Alternation, Counted, Expression, Literal, Reference
from abnf_lark.model.rules import LinkedRules, Origin, TableNotes
from abnf_lark.model.traversal import children, is_loop
from abnf_lark.parser import Parser
from abnf_lark.read.resources import bundled_paths
from abnf_lark.text.display import Content, as_characters, listing, printable
from abnf_lark.text.saved import CTRL_Z, mark_for
from abnf_lark.values.decoding import Values
from abnf_lark.values.events import Bare, bare_roots
from abnf_lark.values.fields import Fields
from abnf_lark.values.selectors import Selector, names_in, selector_of


@cache
def bundled_suffixes() -> dict[str, str]:
    """Each with the name of the grammar that reads it."""
    return {
        suffix: name
        for name, path in bundled_paths().items()
        for suffixes in re.findall(r"; @suffix((?: \.\w+)+)", path.read_text(encoding="utf-8"))
        for suffix in suffixes.split()
    }


def grammar_for(file: str, option: str = "grammar=") -> str:
    if name := bundled_suffixes().get(Path(file).suffix.lower()):
        return name
    known = listing(sorted(bundled_suffixes()), "and")
    message = f"the suffix names no grammar; there are {known}, or give one with {option}"
    raise GrammarError(f"{printable(file)}: {message}")


_NAME = re.compile(r"(?:[\w-]+\.)?([\w-]+)[ \t]*[:;=]")


class Survey:
    def __init__(self, spec: ParserSpec, row: str | None) -> None:
        self._recognizer = Recognizer(spec)
        queries = self._recognizer.queries
        rules, self._decoding = spec.tolerant_rules, queries.decoding
        self._row = Selector(((spec.start,),)) if row is None else selector_of(row, spec.keys_of)
        self._keys = frozenset(
            key
            for key, is_word in solve(rules, False, _is_word).items()
            if is_word and rules[key].origin in (Origin.OWN, Origin.IMPORTED)
        )
        self._query = queries.of({"": Selector((tuple(self._keys),))}, None, with_defects=False)
        self._unlisted = {
            key
            for key, rule in rules.items()
            if not rule.notes.node
            and not rule.notes.decoder
            and (rule.notes.is_hidden or rule.notes.fault or rule.notes.is_obsolete)
        }

    def of(self, data: Content) -> list[dict[str, Any]]:
        matched = self._recognizer.matching(data, None)
        roots = bare_roots(matched.derivation(self._query.visible))
        values, text = matched.values(self._query), as_characters(matched.source.data)
        surveys = []
        for _, row in self._decoding.paths(self._row).select(roots, values.holds):
            found: dict[str, Any] = {}
            for item in self._items(row, text):
                for selector, value in self._selectors(item, item is row, text, values):
                    found.setdefault(selector, value)
            surveys.append(found)
        return surveys

    def _items(self, row: Bare, text: str) -> Iterator[Bare]:
        """The innermost matches of whole lines, or else the row."""

        def is_lines(node: Bare) -> bool:
            starts_line = not node.start or text[node.start - 1] == "\n"
            return starts_line and node.start < node.end and text[node.end - 1] == "\n"

        pending = [row]
        while pending:
            if (node := pending.pop()).key not in self._decoding.omitted:
                inner = list(filter(is_lines, node.children))
                pending += reversed(inner)
                yield from () if inner else (node,)

    def _selectors(
        self, item: Bare, is_row: bool, text: str, values: Values
    ) -> Iterator[tuple[str, Any]]:
        parts = list(self._parts(item))
        prefix = "" if is_row else item.name
        if not is_row and (name := _NAME.match(text, item.start, item.end)):
            naming = [part for part in parts if (part.start, part.end) == name.span(1)]
            parts = [part for part in parts if part.end > name.end(1)]
            if naming and name[1].lower() != item.name.lower():
                prefix += f"[{naming[0].name}={name[1]}]"
        for part in parts:
            if str(value := values.of(part)).strip() and value is not None:
                yield f"{prefix}/{part.name}" if prefix else part.name, value
        if not parts and prefix and item.key not in self._unlisted:
            yield prefix, values.of(item)

    def _parts(self, item: Bare) -> Iterator[Bare]:
        """Of the matches with one span, the outermost. None from inside a finished value."""
        pending = [(node, (item.start, item.end)) for node in reversed(item.children)]
        while pending:
            node, listed = pending.pop()
            if node.key not in self._keys:
                continue
            decoder, span = self._decoding.decoders.get(node.key), (node.start, node.end)
            has_parts = decoder and decoder.has_parts
            if node.key not in self._unlisted and (span != listed or has_parts):
                listed = span
                yield node
            if not decoder or has_parts:
                pending += [(child, listed) for child in reversed(node.children)]


def _is_word(part: Expression, known: Mapping[str, bool]) -> bool:
    """Whether it can be more than a character or an escape."""
    if isinstance(part, Reference):
        return known[part.name]
    if is_loop(part):
        return True
    return (isinstance(part, Literal) and len(part.values) > 2) or any(
        _is_word(item, known) for item in children(part)
    )


_PADDING = f" \t\r\n{CTRL_Z}"


def notes_of(rules: LinkedRules, start: str, keep: Iterable[str] | None) -> TableNotes:
    """With the columns to be read. If none are named, they are the rules that `start` uses."""
    notes = rules[start].notes.table or TableNotes()
    used = (rules[key] for key in rules[start].uses)
    own = notes.columns or tuple(r.name for r in used if r.origin in (Origin.OWN, Origin.IMPORTED))
    by_label = {column.partition("=")[0]: column for column in own}
    by_label = {f"{label}-local": column for label, column in by_label.items()} | by_label
    columns = own if keep is None else tuple(by_label.get(entry, entry) for entry in keep)
    if not columns:
        raise GrammarError(f"`{rules[start].name}` has no `@column`, so name some in keep")
    wanted = {name.lower() for name in names_in(columns)}
    omit = tuple(name for name in notes.omit if name.lower() not in wanted)
    return notes._replace(columns=columns, omit=omit)


@dataclass(frozen=True)
class Table:
    """Made by `Grammar.table`. It can be pickled."""

    spec: ParserSpec
    notes: TableNotes

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.spec, self.notes)

    @property
    def labels(self) -> list[str]:
        """The keys of each row."""
        return self.parser._recognizer.queries.fields(
            self.notes.row, with_defects=True
        ).reader.labels

    @cached_property
    def parser(self) -> Parser:
        return Parser(self.spec)

    @cached_property
    def reader(self) -> Reader:
        """Tolerant mode reads any line end as CRLF, so only a grammar for LF needs help."""
        rules = self.spec.rules
        literals = (part for part in parts_of(rules) if isinstance(part, Literal))
        values = {chr(value) for literal in literals for value in literal.values}
        has_counts = holds(rules, Counted)
        per = self.notes.per or ("file" if has_counts or "\n" in values else "line")
        is_for_lf = "\n" in values and "\r" not in values and not has_counts
        as_octets = self.parser._recognizer.may_mean_octets
        return Reader(self.parser, per, as_octets, line_end="\n" if is_for_lf else None)

    def parts(self, file: BinaryIO) -> Iterator[Part]:
        """Lazily, and the same however the file was saved. A file with no text has none."""
        parts = (part for part in self.reader.parts(file) if isinstance(part, Part))
        return filter(has_text, parts)

    def rows(self, part: Part, *, on_defect: OnDefect | None = None) -> Iterator[Fields]:
        """Lazily, and then the defects. A `ParseError`'s line counts from the part's."""
        data, recognizer = self._data_of(part), self.parser._recognizer

        tail = data[-100:]
        end = len(data) - len(tail) + len(tail.rstrip(like(data, _PADDING)))

        def report(defect: Defect) -> None:
            is_padding = defect.text and defect.span[0] >= end
            if on_defect and not (defect.is_forgiven or defect.message in REPAIRS or is_padding):
                on_defect(replace(defect, line=defect.line + part.line - 1))

        query = recognizer.queries.fields(self.notes.row, with_defects=bool(on_defect))
        has_rows = False
        for row in recognizer.derived_records(data, query, None, on_defect and report):
            has_rows = True
            yield row
        if on_defect and not has_rows and self.reader.per == "file":
            on_defect(Defect(self._why_no_rows(data), data[:0], (0, 0), part.line, 1))

    def selectors(self, part: Part) -> list[dict[str, Any]]:
        """For each row, the selectors that find something in it, each with its first value."""
        return self._survey.of(self._data_of(part))

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.spec, self.notes.row)

    def _data_of(self, part: Part) -> Any:
        if part.error:
            raise part.error
        if self.reader.per != "line":
            return part.data
        return part.data.removesuffix(like(part.data, CTRL_Z)).rstrip(like(part.data, "\r\n"))

    def _why_no_rows(self, data: Content) -> str:
        """It names what the input has where a row could be."""
        recognizer = self.parser._recognizer
        rules, row = recognizer.strict.grammar.rules, self.notes.row or ""
        keys = [key for key in selector_of(row, self.spec.keys_of).steps[-1] if key in rules]
        choices = (part.items for part in parts_of(rules) if isinstance(part, Alternation))
        rivals = (item for items in choices if {*items} & {*map(Reference, keys)} for item in items)
        visible = frozenset(item.name for item in rivals if isinstance(item, Reference))
        events = recognizer.matching(data).derivation(visible)
        found = dict.fromkeys(mark.key for _, marks in events for mark in marks)

        def named(key: str) -> str:
            opening = opening_of(rules, key)
            return f"`{rules[key].name}`" + (f" ({opening})" if opening else "")

        others = [named(key) for key in found if key in visible and key not in keys]
        wanted = named(keys[0]) if keys and row == rules[keys[0]].name else f"`{row}`"
        has = f"; it has {listing(others, 'and')}, which `parse --each` reads" if others else ""
        return f"the file gives no row, as it has no {wanted}{has}"


def has_text(part: object) -> bool:
    """Whether it is an input that is more than blank lines."""
    if not isinstance(part, Part):
        return False
    data = part.data
    return bool(part.error or data.removeprefix(mark_for(data)).strip(like(data, _PADDING)))
