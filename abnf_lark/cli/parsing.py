"""The commands that run a parser on input: `parse`, `match` and `find`."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import click

from abnf_lark import Match
from abnf_lark.cli.formats import TABLES, CsvWriter, Format, Rows, Trees
from abnf_lark.cli.options import (
    GrammarOptions,
    InputOptions,
    allow_formulas_option,
    ast_option,
    charset_option,
    collapse_option,
    decode_option,
    filename_option,
    files_in,
    flag,
    grammar_options,
    input_options,
    keep_option,
    names_in,
    number_option,
    omit_option,
)
from abnf_lark.cli.output import (
    FAILED,
    REJECTED,
    complaint,
    format_option,
    is_terminal,
    note,
    output_option,
    progress,
)
from abnf_lark.cli.running import Bulk, Start, bulk_options, start_options
from abnf_lark.errors import InputError
from abnf_lark.files.reader import Gap, Part, read_each
from abnf_lark.text.display import Content, as_characters, spelt
from abnf_lark.text.saved import without_mark


@click.command()
@click.argument("grammar")
@click.argument("paths", nargs=-1, metavar="[FILE or FOLDER]...")
@start_options
@keep_option
@ast_option
@omit_option
@collapse_option
@decode_option
@charset_option
@filename_option
@allow_formulas_option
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
    type=click.Choice(["auto", "earley", "direct"]),
    default="auto",
    help="Whether trees come through Lark's Earley. They are the same either way.",
)
@flag("--all", "every", help="Print every tree, and where they part.")
@number_option(
    "--max", "most", least=1, default=10, help="Stop --all after N trees; by default 10."
)
@output_option
@input_options
@bulk_options
@grammar_options
def parse(
    grammar: str,
    paths: tuple[str, ...],
    start: Start,
    keep: tuple[str, ...],
    ast: bool,
    omit: tuple[str, ...],
    collapse: tuple[str, ...],
    decode: bool,
    charset: str | None,
    filename: bool,
    allow_formulas: bool,
    view: str | None,
    each: str | None,
    engine: str,
    every: bool,
    most: int,
    output: Path | None,
    source: InputOptions,
    bulk: Bulk,
    reader: GrammarOptions,
) -> int:
    """Print the parse tree, or the fields, of each FILE or of standard input.

    \b
    Examples:
      abnf-lark parse rfc3986 --rule URI --keep host,port --text 'https://example.com:8080/'
      abnf-lark parse toml.abnf pyproject.toml --format json
      abnf-lark parse rfc5424 syslog.txt --lines --keep HOSTNAME,MSG --format csv -o log.csv
      abnf-lark parse rfc5322 mail/ --tolerant --decode --keep from/addr-spec -H --format csv
    """
    names, files = list(dict.fromkeys(names_in(keep))), files_in(paths or ["-"])
    many = bulk.option or ("a run on several files" if len(files) > 1 else None)
    bulk.require_many(files)
    if many and (every or view == "html"):
        raise click.UsageError(f"{many} goes with neither --all nor --format html")
    if every and view in ("html", *TABLES):
        raise click.UsageError(f"--format {view} shows one tree, so it does not go with --all")
    if view in TABLES and not names:
        raise click.UsageError(f"--format {view} prints the rules in --keep, so name some")
    for option, value in {"each": each, "decode": decode}.items():
        if value and view not in TABLES:
            raise click.UsageError(f"--{option} goes with --format fields or --format csv")
    if collapse and view in TABLES:
        raise click.UsageError(f"--collapse is for trees, not for --format {view}")
    if charset and not decode:
        raise click.UsageError("--charset goes with --decode")
    loaded = reader.load(grammar)
    parser = start.parser(
        loaded,
        names if keep else None,
        omit=names_in(omit),
        collapse=names_in(collapse),
        ast=ast,
        decode=decode,
        charset=charset,
        engine=engine,
        forgiving=not source.exact,
    )
    shown: Format
    if view in TABLES:
        csv = CsvWriter(allow_formulas, is_terminal(output)) if view == "csv" else None
        shown = Rows(parser.labels(each), each, filename, csv, not (decode or source.as_bytes))
    else:
        view = view or ("json" if bulk.option else "tree")
        names_files = filename or len(files) > 1
        shown = Trees(view, sys.stdout.encoding, names_files, most if every else None)
    source = replace(source, allows_octets=bool(charset))
    job = bulk.job(parser, shown, start, source)
    tally = bulk.run(job, files, output, reader.files(grammar))
    if tally.is_puzzling:
        start.suggest_another(loaded, parser, source.name(files[0]))
    return tally.status


@click.command()
@click.argument("grammar")
@click.argument("paths", nargs=-1, metavar="[FILE or FOLDER]...")
@start_options
@input_options
@bulk_options
@grammar_options
def match(
    grammar: str,
    paths: tuple[str, ...],
    start: Start,
    source: InputOptions,
    bulk: Bulk,
    reader: GrammarOptions,
) -> int:
    """Check each FILE against a rule. Silent if it matches.

    \b
    Examples:
      abnf-lark match rfc3339 --rule date-time --text 2026-01-31T12:00:00Z
      abnf-lark match rfc5322 --rule addr-spec --lines addresses.txt
    """
    loaded, files = reader.load(grammar), files_in(paths or ["-"])
    bulk.require_many(files)
    parser = start.parser(loaded, [], forgiving=not source.exact)
    tally = bulk.run(bulk.job(parser, Format(), start, source), files)
    if tally.is_puzzling:
        start.suggest_another(loaded, parser, source.name(files[0]))
    return tally.status


@click.command()
@click.argument("grammar")
@click.argument("paths", nargs=-1, metavar="[FILE or FOLDER]...")
@start_options
@flag("-c", "--count", help="Print only how many matches there are.")
@format_option("text", "json", help="Text, or JSON Lines.")
@input_options
@grammar_options
def find(
    grammar: str,
    paths: tuple[str, ...],
    start: Start,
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
    parser, files = start.parser(reader.load(grammar)), files_in(paths or ["-"])
    source = source.suited_to(parser, tolerant=start.tolerant)

    def search(part: Part) -> Iterator[int]:
        name, found = source.name(part.file), 0
        data = source.data(part.data if source.exact else without_mark(part.data), name, part.line)
        with progress("Searching", "matches") as advance:
            for (line, column), each in _with_places(data, parser.find_all(data)):
                found += 1
                advance(1)
                if not count:
                    print(_found(name, (line + part.line - 1, column), *each, view))
        if count and view == "json":
            print(json.dumps({"file": name, "count": found}))
        elif count:
            print(f"{name}:{found}" if len(files) > 1 else found)
        yield 0 if found else REJECTED

    def failed(part: Part, error: Exception) -> int:
        is_named = isinstance(error, OSError) or (part.line and isinstance(error, InputError))
        note(complaint(error) if is_named else f"abnf-lark: {source.name(part.file)}: {error}")
        return FAILED

    def passed(gap: Gap) -> list[int]:
        if gap.deed:
            note(gap.deed)
        return []

    parts = (part for file in files for part in source.parts(source.reader(parser), file))
    statuses = list(read_each(parts, search, failed, passed))
    if FAILED in statuses and len(files) > 1:
        note(f"abnf-lark: {statuses.count(FAILED):,} of {len(files):,} files were not searched")
    return FAILED if FAILED in statuses else min(statuses)


def _with_places(
    data: Content, matches: Iterator[Match]
) -> Iterator[tuple[tuple[int, int], Match]]:
    """Each with its line and column. A list of objects is one line."""
    text, line, line_start, done = as_characters(data), 1, 0, 0
    for each in matches:
        start = each.span[0]
        if isinstance(text, str) and (passed := text.count("\n", done, start)):
            line, line_start = line + passed, text.rindex("\n", done, start) + 1
        done = start
        yield (line, start - line_start + 1), each


def _found(
    name: str, place: tuple[int, int], text: Content, span: tuple[int, int], view: str
) -> str:
    line, column = place
    if view == "text":
        return f"{name}:{line}:{column}:{spelt(text)}"
    found = {"file": name, "line": line, "column": column}
    return json.dumps({**found, "text": as_characters(text), "span": span})
