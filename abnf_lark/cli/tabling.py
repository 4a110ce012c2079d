"""The `table` command.

It keeps the latest table of each bundled grammar, as reading and linking is half of a short run. A
file starts with a digest of its JSON, of the call, and of the package. If that does not fit, the
table is made anew. So the cache changes nothing but the time.
"""

import hashlib
import json
import os
import shutil
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click
import platformdirs

from abnf_lark import Defect
from abnf_lark.cli.formats import FILE_COLUMN, Aligned, CsvWriter, Rows, json_rows, whole
from abnf_lark.cli.jobs import PartJob, Report, Task, reports_of
from abnf_lark.cli.options import (
    GrammarOptions,
    InputOptions,
    allow_formulas_option,
    charset_option,
    filename_option,
    files_in,
    flag,
    grammar_options,
    keep_option,
    names_in,
    rule_option,
)
from abnf_lark.cli.output import format_option, is_terminal, note, output_option, replacing
from abnf_lark.cli.running import Bulk, all_defects_option, all_rejections_option, jobs_option
from abnf_lark.files.as_json import from_json, to_json
from abnf_lark.files.reader import Part
from abnf_lark.files.table import Table, bundled_suffixes, grammar_for, has_text
from abnf_lark.read.resources import GRAMMARS, PACKAGE, bundled_paths
from abnf_lark.version import __version__


def cached_table(name: str, call: object, make: Callable[[], Table]) -> Table:
    """`call` has all else that `make` depends on."""
    path = platformdirs.user_cache_path("abnf-lark") / "tables" / f"{name}.json"
    key = ascii([__version__, name, call, _file_times()]).encode()
    with suppress(OSError):
        digest, _, text = path.read_bytes().partition(b"\n")
        if digest == _digest(key + text):
            return from_json(text)
    with warnings.catch_warnings(record=True) as doubts:
        table = make()
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=1)
    if not doubts:  # Else the next run has to warn too.
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as draft:
                text = to_json(table).encode()
                draft.write_bytes(_digest(key + text) + b"\n" + text)
    return table


def _digest(data: bytes) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


def _file_times() -> list[int]:
    """Two commits can have one version."""
    folders = (*os.walk(PACKAGE), *os.walk(GRAMMARS))
    sources = (f"{path}/{name}" for path, _, names in folders for name in names)
    return sorted(os.stat(each).st_mtime_ns for each in sources if not each.endswith(".pyc"))  # noqa: PTH116


_ROWS_MEASURED = 200
"""The widths of the columns come from the first rows, so that the rest need not wait."""
_ROWS_AT_ONCE = 200
_SURVEY_LABELS = ("selector", "rows", "sample")


@dataclass(frozen=True)
class TableJob(PartJob):
    format: Rows
    tables: Mapping[str, Table]
    """By file."""
    surveys: bool
    unit = "inputs"
    batch = 100
    defects_listed = 1

    def tasks(self, files: Iterable[str]) -> Iterator[Task]:
        for file in files:
            yield from filter(has_text, self.source.parts(self.tables[file].reader, file))

    def _reports_on(self, part: Part) -> Iterator[Report]:
        table = self.tables[part.file]
        if self.surveys:
            yield Report(json_rows(table.selectors(part)))
            return
        defects: list[Defect] = []
        rows, is_first, is_last = table.rows(part, on_defect=defects.append), True, False
        while not is_last:
            is_last = len(some := list(islice(rows, _ROWS_AT_ONCE))) < _ROWS_AT_ONCE
            result = self.format.written(some, part.file)._replace(defects=defects)
            yield self._report(part._replace(line=1), result)._replace(is_input=is_first)
            is_first = False


@click.command()
@click.argument("paths", nargs=-1, metavar="FILE or FOLDER...")
@click.option("-g", "--grammar", metavar="GRAMMAR", help="By default the suffix names one.")
@rule_option
@keep_option
@flag("--paths", "surveys", help="List the selectors for --keep that find something.")
@format_option(
    "table",
    "csv",
    "json",
    "fields",
    help="By default a table on a terminal, and else CSV. `json` and `fields` are JSON Lines.",
    has_default=False,
)
@filename_option
@charset_option
@allow_formulas_option
@output_option
@jobs_option
@all_defects_option
@all_rejections_option
@grammar_options
def table(
    paths: tuple[str, ...],
    grammar: str | None,
    rule: str | None,
    keep: tuple[str, ...],
    surveys: bool,
    view: str | None,
    filename: bool,
    charset: str | None,
    allow_formulas: bool,
    output: Path | None,
    jobs: int,
    all_defects: bool,
    all_rejections: bool,
    reader: GrammarOptions,
) -> int:
    """Print a row for each event, message, card or log line.

    \b
    Examples:
      abnf-lark table inbox.mbox
      abnf-lark table team.ics --keep start,summary,who=attendee/cal-address -o team.csv
      abnf-lark table mail/ --paths
      abnf-lark table --grammar rfc5424 syslog.txt
    """
    if not paths and not grammar:
        raise click.UsageError("name a FILE or a FOLDER; standard input needs --grammar")
    names = _grammars_of(paths or ("-",), grammar)
    columns = names_in(keep) if keep else None
    tables = {
        name: _table_of(reader, name, columns, start=rule, charset=charset)
        for name in dict.fromkeys(names.values())
    }
    labels, *others = dict.fromkeys(tuple(each.labels) for each in tables.values())
    if others:
        raise click.UsageError("these files have different columns; read each kind by itself")
    view = view or ("table" if is_terminal(output) else "csv")
    csv = CsvWriter(allow_formulas, is_terminal(output)) if view == "csv" else None
    rows = Rows(_SURVEY_LABELS if surveys else labels, None, filename and not surveys, csv)
    source = InputOptions(None, as_bytes=False, exact=False, crlf=False)
    by_file = {file: tables[name] for file, name in names.items()}
    job = TableJob(next(iter(tables.values())).parser, source, rows, True, by_file, surveys)
    reports = reports_of(job, job.tasks(names), jobs)
    if surveys:
        reports = _summed_up(reports, rows)
    if view == "table":
        width = shutil.get_terminal_size().columns if is_terminal(output) else None
        shown = [FILE_COLUMN, *rows.labels] if rows.names_files else list(rows.labels)
        reports = _aligned(reports, shown, width, uncut=int(surveys))
    bulk = Bulk(False, False, jobs, all_defects, all_rejections)
    return bulk.run(job, list(names), output, reader.files(grammar or ""), reports=reports).status


def _table_of(
    reader: GrammarOptions, name: str, columns: list[str] | None, **options: str | None
) -> Table:
    def make() -> Table:
        return reader.load(name).table(columns, **options)

    is_bundled = name in bundled_paths() and not Path(name).exists()
    if not is_bundled or reader.files(name) != [name]:
        return make()
    return cached_table(name, (reader, columns, options), make)


def _grammars_of(paths: Iterable[str], grammar: str | None) -> dict[str, str]:
    """By file. In a folder, files of other kinds are passed over if there are known ones."""
    names: dict[str, str] = {}
    for path in paths:
        files = files_in([path])
        known = [file for file in files if Path(file).suffix.lower() in bundled_suffixes()]
        if not grammar and known and (others := len(files) - len(known)):
            note(f"{path}: passed over {others:,} files with other suffixes; see --grammar")
            files = known
        names |= {file: grammar or grammar_for(file, "--grammar") for file in files}
    return names


def _records_in(report: Report) -> list[dict[str, Any]]:
    return list(map(json.loads, whole(report.text).splitlines()))


def _summed_up(reports: Iterator[Report], rows: Rows) -> Iterator[Report]:
    counts: Counter[str] = Counter()
    samples: dict[str, Any] = {}
    for report in reports:
        for found in _records_in(report):
            counts.update(found.keys())
            samples = found | samples
        yield report._replace(text="")
    found_rows = ((name, count, samples[name]) for name, count in counts.most_common())
    written = rows.written([dict(zip(_SURVEY_LABELS, row, strict=True)) for row in found_rows], "")
    yield Report(written.text, guarded_cells=written.guarded_cells, is_input=False)


def _aligned(
    reports: Iterator[Report], labels: list[str], width: int | None, uncut: int
) -> Iterator[Report]:
    """The reports, with their JSON Lines as lines of a table."""
    first: list[Report] = []
    measured: list[dict[str, Any]] = []
    for report in reports:
        if not report.text and not first:
            yield report
            continue
        first.append(report)
        measured += islice(_records_in(report), _ROWS_MEASURED * 10)
        if max(len(measured), len(first)) >= _ROWS_MEASURED:
            break
    aligned = Aligned(labels, measured, width, uncut)
    yield Report(aligned.line(labels), is_input=False)
    for report in chain(first, reports):
        yield report._replace(text="".join(aligned.line(r.values()) for r in _records_in(report)))
