"""What a command prints for one input: a tree, a page, JSON Lines, CSV or a table."""

import csv
import io
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import accumulate, chain, groupby, islice
from typing import Any, AnyStr, ClassVar, NamedTuple

import click

from abnf_lark import Defect, Node, ParseError, Parser
from abnf_lark.cli.output import note
from abnf_lark.errors import InputError
from abnf_lark.text.display import Content, as_characters, printable, quoted
from abnf_lark.text.saved import without_mark
from abnf_lark.tools.page import escape, page

# As OWASP's page on CSV injection lists them, with the full-width forms.
_SIGN = "[-=+@\uff1d\uff0b\uff0d\uff20]"
_FORMULA = re.compile(rf"\s*{_SIGN}|[\t\r\n]")
_INNER_FORMULA = re.compile(rf'(?:^|(?<=[;\t]))(?=[ "]*{_SIGN})')
"""A spreadsheet that cuts rows at `;` or at tabs, and not at commas, starts a cell there."""
_CALL = re.compile(
    rf"""(?x)
      \w[(\uff08]             # a function: SUM(
    | \w\s++\(\s*+"           # one that is set apart from a string: HYPERLINK ("
    | [=\uff1d]\s*+[\w.]++\s++\(
    | \|[^|!]*+!              # a program: cmd|'/c calc'!A0
    | {_SIGN}\s*+'[^']*+'[!\#] # another file: ='file:///a'#A1
    """
)
_LINE = re.compile(r"[^\r\n]+")
_HARMLESS = re.compile(r"-|[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GAP = "  "
_NARROWEST = 4


def plain(value: object) -> Any:
    """Octets as Latin-1, and a date in ISO 8601."""
    return value.isoformat() if isinstance(value, date) else as_characters(value)


def json_rows(records: Iterable[dict[str, Any]]) -> str:
    return "".join([json.dumps(record, default=plain) + "\n" for record in records])


class CsvWriter(NamedTuple):
    allows_formulas: bool
    for_terminal: bool

    def rows(self, rows: Iterable[Iterable[Any]]) -> tuple[str, int]:
        """Their text, and how many cells got a `'` so that no spreadsheet runs them."""
        guarded = 0

        def cell(value: object) -> str:
            nonlocal guarded
            if isinstance(value, list | dict):
                text = json.dumps(value, default=plain, ensure_ascii=False)
            else:
                text = "" if value is None else str(plain(value))
            if not self.allows_formulas and not _HARMLESS.fullmatch(text):
                given, text = text, f"'{text}" if _FORMULA.match(text) else text
                text = _LINE.sub(_with_calls_guarded, text) if _CALL.search(text) else text
                guarded += text != given
            return printable(text) if self.for_terminal else text

        csv.writer(written := io.StringIO()).writerows(map(cell, row) for row in rows)
        return written.getvalue(), guarded


def _with_calls_guarded(line: re.Match[str]) -> str:
    """Inside a cell, a sign gets a `'` only if a call follows it on its line."""
    end = max((call.start() + 1 for call in _CALL.finditer(line[0])), default=0)
    return _INNER_FORMULA.sub("'", line[0][:end]) + line[0][end:]


class Aligned:
    """Columns for people. Past the first `whole`, the widest give way until all fit `width`."""

    def __init__(
        self, labels: list[str], rows: list[dict[str, Any]], width: int | None, whole: int
    ) -> None:
        from rich.cells import cell_len  # Slow to import.

        self._size, self._cuts = cell_len, width is not None
        widths = [
            max([cell_len(label), *(cell_len(_shown(row[label])) for row in rows)])
            for label in labels
        ]
        room = (width or sys.maxsize) - len(_GAP) * (len(labels) - 1) - sum(widths[:whole])
        for done, index in enumerate(sorted(range(whole, len(widths)), key=widths.__getitem__)):
            share = max(room // (len(widths) - whole - done), _NARROWEST)
            widths[index] = min(widths[index], share)
            room -= widths[index]
        self._widths = widths

    def line(self, values: Iterable[Any]) -> str:
        cells = map(self._cell, map(_shown, values), self._widths)
        return _GAP.join(cells).rstrip() + "\n"

    def _cell(self, text: str, width: int) -> str:
        if self._cuts and self._size(text) > width:
            text = text[: width - 1]
            while self._size(text) >= width:
                text = text[:-1]
            text += "…"
        return text + " " * (width - self._size(text))


def _shown(value: object) -> str:
    if isinstance(value, list) and not any(isinstance(each, list | dict) for each in value):
        return ", ".join(map(_shown, value))
    if isinstance(value, list | dict):
        value = json.dumps(value, ensure_ascii=False)
    return "" if value is None else printable(" ".join(str(value).split()))


_LONGEST_SUMMARY = 60
_DEEPEST_INDENT = 40
_LINES = ("\u251c\u2500 ", "\u2514\u2500 ", "\u2502  ")
_ASCII_LINES = ("|- ", "`- ", "|  ")


class _Row(NamedTuple):
    lead: str
    label: str
    text: str
    span: tuple[int, int]


class _Token(NamedTuple):
    """Text that `--ast` keeps among the nodes. The views take it for a node with no name."""

    text: Any
    span: tuple[int, int]
    name: str = ""
    children: tuple[()] = ()


def _shown_children(node: Node) -> list[Any]:
    return [
        child if isinstance(child, Node) else _Token(child.value, (child.start_pos, child.end_pos))
        for child in list[Any](node.children)
        if isinstance(child, Node) or child.type == "TOKEN"
    ]


def json_chunks(tree: Node, **extra: Any) -> Iterator[str]:
    """One JSON object, in chunks; `json` itself cannot take deep trees."""
    pending: list[Node | str] = [tree]
    while pending:
        part = pending.pop()
        if isinstance(part, str):
            yield part
            continue
        fields = {**extra, "rule": part.name, "text": as_characters(part.text), "span": part.span}
        extra = {}
        if tokens := [each for each in _shown_children(part) if not each.name]:
            fields["tokens"] = [{"text": as_characters(t.text), "span": t.span} for t in tokens]
        yield json.dumps(fields)[:-1] + ', "children": ['
        pending.append("]}")
        for index, child in enumerate(reversed(part.nodes)):
            pending += [", ", child] if index else [child]
    yield "\n"


def tree_lines(tree: Node, encoding: str) -> Iterator[str]:
    lines = _LINES if encoding.lower().startswith("utf") else _ASCII_LINES
    return (f"{row.lead}{row.label}{row.label and ' '}{row.text}\n" for row in _rows(tree, *lines))


def tree_chunks(trees: Iterator[Node], view: str, encoding: str) -> Iterator[str]:
    """Several trees of one input. Each after the first says where it parts from that."""
    from abnf_lark.tools.ambiguity import contrast, parting  # Only `--all` needs it.

    first = None
    for number, tree in enumerate(trees, 1):
        if view == "json":
            yield from json_chunks(tree)
            continue
        if first is None:
            first = tree
        else:
            one, other = parting(first, tree) or (first, tree)
            place = f"{one.name} {quoted(one.text, 30)} at {one.meta.line}:{one.meta.column}"
            difference = printable(f"{place}, read {contrast(one, other)}")
            yield f"\nTree {number} parts from tree 1 in {difference}\n"
        yield from tree_lines(tree, encoding)


def tree_page(tree: Node, title: str) -> str:
    """The input beside its tree. Pointing at a node marks its text."""
    chunks = _chunks_of(tree.text)
    offsets = [0, *accumulate(map(len, chunks))]
    rows = "".join(
        f'<div class="node" tabindex="0" data-start="{offsets[start]}" data-end="{offsets[end]}">'
        f"<span>{escape(lead)}</span><b>{escape(label)}</b> <span>{escape(shown)}</span></div>\n"
        for lead, label, shown, (start, end) in _rows(tree, *_LINES)
    )
    body = (
        f"<header><h1>{escape(title)}</h1>"
        "<small>Point at a node to mark its text.</small></header>\n"
        f'<main><div id="input">{escape("".join(chunks))}</div>\n'
        f'<div id="tree">\n{rows}</div></main>'
    )
    return page(title, body, "tree")


def rejection_page(data: str | bytes, error: ParseError, title: str) -> str:
    """The input, marked where no valid one goes on, beside what was expected there."""
    chunks, pos = _chunks_of(data), error.pos
    read, found, rest = (
        escape("".join(each)) for each in (chunks[:pos], chunks[pos : pos + 1], chunks[pos + 1 :])
    )
    expected = "".join(f"<li>{escape(term)}</li>" for term in sorted(error.expected))
    notes = "".join(f"<p>{escape(note)}</p>" for note in (error.inside, error.advice) if note)
    body = (
        f"<header><h1>{escape(title)}</h1>"
        f"<small>Rejected at {error.line}:{error.column}</small></header>\n"
        f'<main><div id="input">{read}<mark class="error">{found}</mark>'
        f'<span class="unread">{rest}</span></div>\n<div id="tree">'
        f"<p><b>{escape(error.message.partition('; expected ')[0])}</b></p>"
        f"<p>Expected:</p><ul>{expected}</ul>{notes}</div></main>"
    )
    return page(title, body, "tree")


def _chunks_of(data: str | bytes) -> list[str]:
    """How each item of an input is shown."""
    if isinstance(text := as_characters(data), str):
        return [char if char == "\n" else printable(char) for char in text]
    return [f"<{printable(name)}>\n" for name in text]


def _rows(tree: Node, middle: str, last: str, onward: str) -> Iterator[_Row]:
    """Leaves out empty nodes, joins chains of nodes with one text, and folds runs of characters."""
    pending = [([tree], "", "", 0)]
    while pending:
        run, lead, indent, depth = pending.pop()
        label, text, inner = _folded(run)
        shown = quoted(text, _LONGEST_SUMMARY if inner else None)
        yield _Row(lead, printable(label), shown, (run[0].span[0], run[-1].span[1]))
        for index, child in enumerate(reversed(inner)):
            branch, below = (middle, onward) if index else (last, "   ")
            if depth >= _DEEPEST_INDENT:
                branch, below = f"[depth {depth + 1}] ", ""
            pending.append((child, indent + branch, indent + below, depth + 1))


def _folded(run: list[Node]) -> tuple[str, Any, list[list[Node]]]:
    """The label and text of one row, and the runs of nodes below it."""
    node = run[0]
    if len(run) > 1:
        return f"{len(run)} x {node.name}", node.text[:0].join(part.text for part in run), []
    names = [node.name]
    while len(inner := _non_empty(node)) == 1 and inner[0].span == node.span:
        names.append((node := inner[0]).name)
    runs = [[child for _, child in group] for _, group in groupby(enumerate(inner), _run_key)]
    if len(runs) == 1 and len(inner) == len(node.text):
        return " > ".join([*names, _folded(inner)[0]]), node.text, []
    return " > ".join(names), node.text, runs


def _non_empty(node: Node) -> list[Node]:
    shown = [child for child in _shown_children(node) if child.span[0] < child.span[1]]
    return shown if any(child.name for child in shown) else []


def _is_character(node: Node) -> bool:
    return node.span[1] - node.span[0] == 1 and not isinstance(node.text, list)


def _run_key(entry: tuple[int, Node]) -> object:
    """Equal for neighbours of one rule that hold one character each, with none between them."""
    index, node = entry
    return (node.name, node.span[0] - index) if node.name and _is_character(node) else index


TABLES = ("fields", "csv")
FILE_COLUMN = "file"


class Result(NamedTuple):
    text: str | Iterable[str]
    """A tree comes in chunks, as it can be huge."""
    defects: Sequence[Defect] = ()
    guarded_cells: int = 0
    found: frozenset[str] = frozenset()
    """The paths of `replace` that had a match."""


def whole(text: str | Iterable[str]) -> str:
    """To join a `str` would go through its characters."""
    return text if isinstance(text, str) else "".join(text)


@dataclass(frozen=True)
class Format:
    """The format of `match`, which only checks an input. Subclasses print something."""

    holds_only_data: ClassVar[bool] = False
    """If so, a rejection goes to standard error."""
    copies_input: ClassVar[bool] = False

    def header(self) -> str:
        return ""

    def rejected(self, parser: Parser, data: AnyStr, file: str, error: ParseError) -> str:
        """What it prints in place of a result."""
        return ""

    def of(self, parser: Parser, data: Content, file: str, **place: int) -> Result:
        """Raises the `ParseError` if the input does not match."""
        defects: list[Defect] = []
        if error := parser.validate(data, on_defect=defects.append):
            raise error
        return Result("", [defect for defect in defects if defect.is_forgiven])


@dataclass(frozen=True)
class Trees(Format):
    view: str
    encoding: str
    names_files: bool
    most: int | None = None
    """For `--all`."""

    def of(self, parser: Parser, data: Content, file: str, **place: int) -> Result:
        defects: list[Defect] = []
        if self.most:
            trees = self._first(parser.parse_all(data, on_defect=defects.append))
            return Result(tree_chunks(trees, self.view, self.encoding), defects)
        tree = parser.parse(data, on_defect=defects.append)
        source = {FILE_COLUMN: file} if self.names_files else {}
        if self.view == "html":
            return Result(tree_page(tree, f"{printable(file)} as {tree.name}"), defects)
        if self.view == "json":
            return Result(json_chunks(tree, **source, **place), defects)
        heading = [f"{printable(file)}:\n"] if source else []
        return Result(chain(heading, tree_lines(tree, self.encoding)), defects)

    def rejected(self, parser: Parser, data: AnyStr, file: str, error: ParseError) -> str:
        if self.view != "html":
            return ""
        shown = data if parser.reads == "objects" else without_mark(data)
        return rejection_page(shown, error, f"{printable(file)} as {parser.start}")

    def _first(self, trees: Iterator[Node]) -> Iterator[Node]:
        yield from islice(trees, self.most)
        if next(trees, None):
            note(f"there are more than {self.most} trees; --max shows more")


@dataclass(frozen=True)
class Rows(Format):
    labels: Sequence[str]
    each: str | None
    names_files: bool
    csv: CsvWriter | None
    """With none, they are JSON Lines."""
    slices_text: bool = False
    """Whether octets among the fields are slices of a file that was meant to be UTF-8."""
    holds_only_data = True

    def __post_init__(self) -> None:
        if self.names_files and FILE_COLUMN in self.labels:
            message = f"--filename adds the field `{FILE_COLUMN}`; give yours a LABEL="
            raise click.UsageError(message)

    def header(self) -> str:
        labels = [FILE_COLUMN, *self.labels] if self.names_files else self.labels
        return self.csv.rows([labels])[0] if self.csv else ""

    def of(self, parser: Parser, data: Content, file: str, **place: int) -> Result:
        defects: list[Defect] = []
        records = parser.records(data, self.each, on_defect=defects.append)
        if self.slices_text and isinstance(data, bytes):
            records = _as_text(records)
        try:
            return self.written(records, file)._replace(defects=defects)
        except RecursionError:
            raise InputError(f"{printable(file)}: a value nests too deeply to print") from None
        except TypeError as error:
            raise InputError(f"{printable(file)}: a value has no JSON: {error}") from None

    def written(self, records: list[dict[str, Any]], file: str) -> Result:
        if self.names_files:
            records = [{FILE_COLUMN: file} | record for record in records]
        if not self.csv:
            return Result(json_rows(records))
        text, guarded = self.csv.rows([record.values() for record in records])
        return Result(text, guarded_cells=guarded)


def _as_text(value: object) -> Any:
    if isinstance(value, dict):
        return {label: _as_text(each) for label, each in value.items()}
    if isinstance(value, list):
        return list(map(_as_text, value))
    with suppress(UnicodeDecodeError):
        return value.decode() if isinstance(value, bytes) else value
    return value
