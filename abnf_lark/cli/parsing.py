"""The commands that run a parser on input: `parse`, `match` and `find`."""

import json
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, get_args

import click

from abnf_lark import Grammar, LimitError, Node, ParseError, Parser
from abnf_lark.cli.bulk import LineJob, Tally, line_reports
from abnf_lark.cli.formats import TABLES, Format
from abnf_lark.cli.inputs import InputError, InputOptions, advice, input_options, object_names
from abnf_lark.cli.options import (
    GrammarOptions,
    bundle,
    grammar_options,
    keep_option,
    names_in,
    rule_option,
)
from abnf_lark.cli.output import (
    FAILED,
    REJECTED,
    complain,
    deliver,
    format_option,
    note,
    output_option,
    progress,
    verdict_at_stake,
)
from abnf_lark.cli.streaming import MessageJob, message_reports
from abnf_lark.cli.views import json_pieces, tree_lines, tree_page
from abnf_lark.results.inputs import Input
from abnf_lark.spec import Engine
from abnf_lark.text import as_characters, printable, quoted, spelt


@dataclass(frozen=True)
class _Start:
    rule: str | None
    any_order: bool
    ignore_unknown: bool
    encoding: str | None

    def parser(
        self, grammar: Grammar, keep: list[str] | None = None, engine: Engine = "auto"
    ) -> Parser:
        if (self.any_order or self.ignore_unknown) and not grammar._namespace.dialect.reads_objects:
            option = "--any-order" if self.any_order else "--ignore-unknown"
            raise click.UsageError(f"{option} is for RBNF grammars")
        if self.encoding and grammar._namespace.dialect.reads_objects:
            raise click.UsageError("--encoding is for ABNF grammars")
        return grammar.parser(
            self.rule,
            keep,
            any_order=self.any_order,
            ignore_unknown=self.ignore_unknown,
            engine=engine,
            encoding=self.encoding,
        )


@dataclass(frozen=True)
class _Bulk:
    lines: bool
    stream: bool
    jobs: int

    @property
    def option(self) -> str | None:
        return "--lines" if self.lines else "--stream" if self.stream else None

    def __post_init__(self) -> None:
        if self.lines and self.stream:
            raise click.UsageError("choose --lines or --stream, not both")
        if self.jobs > 1 and not self.option:
            raise click.UsageError("--jobs shares out inputs, so it needs --lines or --stream")


_start_options = bundle(
    _Start,
    "start",
    rule_option,
    click.option("--any-order", is_flag=True, help="RBNF: let the elements of a list move."),
    click.option("--ignore-unknown", is_flag=True, help="RBNF: skip objects that it never names."),
    click.option(
        "--encoding",
        type=click.Choice(["utf-8"], case_sensitive=False),
        help="For a grammar over octets: match text as its octets.",
    ),
)
_bulk_options = bundle(
    _Bulk,
    "bulk",
    click.option("--lines", is_flag=True, help="Take each line as an input of its own."),
    click.option("--stream", is_flag=True, help="Take one message after another, as they come."),
    click.option(
        "-j",
        "--jobs",
        type=click.IntRange(1),
        default=1,
        metavar="N",
        help="Processes for --lines or --stream.",
    ),
)


class _Run:
    """One parser on one input file."""

    def __init__(
        self,
        grammar: Grammar,
        parser: Parser,
        start: _Start,
        source: InputOptions,
        file: str,
        grammar_files: Iterable[str] = (),
    ) -> None:
        self.parser, self.source, self.file, self.limits = parser, source, file, grammar._limits
        self.files = [file, *grammar_files]
        self.name = source.name(file)
        self._linked, self._is_start_chosen = grammar._linked, bool(start.rule)
        self.takes_objects = grammar._namespace.dialect.reads_objects

    def each_input(self, shown: Format, bulk: _Bulk, output: Path | None = None) -> int:
        job = self.parser, self.source, self.name, self.takes_objects, shown
        if bulk.lines:
            reports = line_reports(
                LineJob(*job), self.source.lines(self.file, self.limits), bulk.jobs
            )
        elif self.takes_objects:
            raise click.UsageError("--stream is for ABNF grammars; for RBNF, use --lines")
        else:
            reports = message_reports(MessageJob(*job), self.file, bulk.jobs)
        tally = Tally(self.name, "lines" if bulk.lines else "messages")
        with verdict_at_stake():
            deliver(chain([shown.header()], tally.texts(reports)), output, self.files)
        if tally.status == REJECTED:
            self._suggest_start()
        return tally.status

    def data(self, *, forgiving: bool = True) -> Any:
        text = self.source.read(self.file, self.limits)
        if self.takes_objects:
            return object_names(text, self.name)
        if not forgiving:
            return self.source.data(text if self.source.exact else self.source.without_mark(text))
        with progress("Checking"):
            self.parser, data = self.source.forgiven(self.parser, text, self.name)
        return data

    def verdict(self, bulk: _Bulk) -> int:
        if bulk.option:
            return self.each_input(Format(None), bulk)
        data = self.data()
        error = self.parser.validate(data)
        return self.reject(error, data) if error else 0

    def reject(self, error: ParseError, data: Any) -> int:
        note(f"{self.name}:{' ' * self.takes_objects}{error}")
        if not self.takes_objects and (hint := advice(error, self.parser, data)):
            note(f"{self.name}: {hint}")
        self._suggest_start()
        return REJECTED

    def _suggest_start(self) -> None:
        if not self._is_start_chosen and (main := self._linked.main_rule()):
            first = self.parser._compiled.spec.name
            advice = f"the start rule was `{first}`, the first; the main one may be --rule {main}"
            note(f"{self.name}: {printable(advice)}")


@click.command()
@click.argument("grammar")
@click.argument("file", default="-")
@_start_options
@keep_option
@format_option(
    "tree",
    "json",
    "html",
    *TABLES,
    help="By default a tree; with --lines, JSON Lines. `fields` and `csv` print the kept rules.",
    has_default=False,
)
@click.option("--each", metavar="RULE", help="A row of fields for each match of this rule.")
@click.option(
    "--engine",
    type=click.Choice(get_args(Engine)),
    default="auto",
    help="Whether trees come through Lark's Earley. They are the same either way.",
)
@click.option("--all", "every", is_flag=True, help="Print every tree, and where they part.")
@click.option(
    "--max",
    "most",
    type=click.IntRange(1),
    default=10,
    metavar="N",
    help="Stop --all after N trees; by default 10.",
)
@output_option
@input_options
@_bulk_options
@grammar_options
def parse(
    grammar: str,
    file: str,
    start: _Start,
    keep: tuple[str, ...],
    view: str | None,
    each: str | None,
    engine: Engine,
    every: bool,
    most: int,
    output: Path | None,
    source: InputOptions,
    bulk: _Bulk,
    reader: GrammarOptions,
) -> int:
    """Print the parse tree of FILE, or of standard input.

    \b
    Examples:
      abnf-lark parse rfc3986 --rule URI --keep host,port --text 'https://example.com:8080/'
      abnf-lark parse toml.abnf pyproject.toml --format json
      abnf-lark parse rfc5424 syslog.txt --lines --keep HOSTNAME,MSG --format csv -o log.csv
    """
    names = list(dict.fromkeys(names_in(keep)))
    if bulk.option and (every or view == "html"):
        raise click.UsageError(f"{bulk.option} goes with neither --all nor --format html")
    if every and view in ("html", *TABLES):
        raise click.UsageError(f"--format {view} shows one tree, so it does not go with --all")
    if view in TABLES and not names:
        raise click.UsageError(f"--format {view} prints the rules in --keep, so name some")
    if each and view not in TABLES:
        raise click.UsageError("--each goes with --format fields or --format csv")
    loaded = reader.load(grammar)
    parser = start.parser(loaded, names if keep else None, engine)
    if each:
        parser._compiled.spec.keys_of(each)  # Fail before any input is read.
    run = _Run(loaded, parser, start, source, file, reader.files(grammar))
    for_terminal = output is None and sys.stdout.isatty()
    shown = Format(
        view or "json", sys.stdout.encoding, tuple(names), each, source.exact, for_terminal
    )
    if bulk.option:
        return run.each_input(shown, bulk, output)
    data = run.data()
    pieces: Iterable[str]
    try:
        with progress("Parsing"):
            if view in TABLES:
                pieces = [shown.header(), shown.of(run.parser, data)]
            else:
                trees = run.parser.parse_all(data) if every else iter([run.parser.parse(data)])
                pieces = _shown(trees, view, most, run.name)
    except ParseError as error:
        return run.reject(error, data)
    deliver(pieces, output, run.files)
    return 0


def _shown(trees: Iterator[Node], view: str | None, most: int, name: str) -> Iterator[str]:
    first = None
    for number, tree in enumerate(trees, 1):
        if number > most:
            note(f"there are more than {most} trees; --max shows more")
            return
        if view == "html":
            yield tree_page(tree, f"{name} as {tree.name}")
        elif view == "json":
            yield from json_pieces(tree)
        else:
            if first is None:
                first = tree
            else:
                yield f"\nTree {number} parts from tree 1 in {_difference(first, tree)}\n"
            yield from tree_lines(tree, sys.stdout.encoding)


def _difference(first: Node, second: Node) -> str:
    from abnf_lark.tools.ambiguity import contrast, parting  # Only `--all` needs it.

    one, other = parting(first, second)
    place = f"{one.name} {quoted(one.text, 30)} at {one.meta.line}:{one.meta.column}"
    return printable(f"{place}, read {contrast(one, other)}")


@click.command()
@click.argument("grammar")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@_start_options
@input_options
@_bulk_options
@grammar_options
def match(
    grammar: str,
    files: tuple[str, ...],
    start: _Start,
    source: InputOptions,
    bulk: _Bulk,
    reader: GrammarOptions,
) -> int:
    """Check each FILE against a rule. Silent if it matches.

    \b
    Examples:
      abnf-lark match rfc3339 --rule date-time --text 2026-01-31T12:00:00Z
      abnf-lark match rfc5322 --rule addr-spec --lines addresses.txt
    """
    loaded = reader.load(grammar)
    parser = start.parser(loaded, [])
    status = 0
    for file in files or ["-"]:
        try:
            status = max(status, _Run(loaded, parser, start, source, file).verdict(bulk))
        except (OSError, InputError, LimitError) as error:  # Go on to the other files.
            complain(error)
            status = FAILED
    return status


@click.command()
@click.argument("grammar")
@click.argument("files", nargs=-1, metavar="[FILE]...")
@_start_options
@click.option("-c", "--count", is_flag=True, help="Print only how many matches there are.")
@format_option("text", "json", help="Text, or JSON Lines.")
@input_options
@grammar_options
def find(
    grammar: str,
    files: tuple[str, ...],
    start: _Start,
    count: bool,
    view: str,
    source: InputOptions,
    reader: GrammarOptions,
) -> int:
    """Print each match of a rule as file:line:column:text. Exit 1 if there is none.

    \b
    Examples:
      abnf-lark find rfc3986 --rule IPv4address access.log
      abnf-lark find rfc3339 --rule full-date --count *.txt
    """
    loaded = reader.load(grammar)
    parser = start.parser(loaded)
    status = REJECTED
    for file in files or ["-"]:
        run = _Run(loaded, parser, start, source, file)
        try:
            data = run.data(forgiving=False)
        except (OSError, InputError) as error:  # As grep does, go on to the other files.
            complain(error)
            status = FAILED
            continue
        places = Input(data, "" if run.takes_objects else data)
        found = 0
        with progress("Searching", "matches") as advance:
            for text, span in parser.find_all(data):
                found += 1
                advance(1)
                if not count:
                    print(_found(run.name, places.place(span[0]), text, span, view))
        if count and view == "json":
            print(json.dumps({"file": run.name, "count": found}))
        elif count:
            print(f"{run.name}:{found}" if len(files) > 1 else found)
        status = 0 if found and status != FAILED else status
    return status


def _found(name: str, place: tuple[int, int], text: Any, span: tuple[int, int], view: str) -> str:
    line, column = place
    if view == "text":
        return f"{name}:{line}:{column}:{spelt(text)}"
    return json.dumps(
        {"file": name, "line": line, "column": column, "text": as_characters(text), "span": span}
    )
