"""`replace`: a copy of a file with some fields changed."""

import json
import os
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

import click

from abnf_lark import ParseError, Parser, Replacements
from abnf_lark.cli.formats import Format, Result, whole
from abnf_lark.cli.inputs import InputOptions, input_options, object_names
from abnf_lark.cli.jobs import Job, Report
from abnf_lark.cli.options import (
    GrammarOptions,
    flag,
    grammar_options,
    names_in,
    omit_option,
    repeatable,
)
from abnf_lark.cli.output import REJECTED, is_terminal, note, output_option, shown_message
from abnf_lark.cli.running import Bulk, Start, bulk_options, start_options
from abnf_lark.cli.workers import reports_of
from abnf_lark.saved import MARK, without_mark
from abnf_lark.text import as_text, quoted, split_outside_brackets

T = TypeVar("T")
_BLOCK = 1 << 16


@dataclass(frozen=True)
class _Replaced(Format):
    changes: dict[str, str]
    everywhere: Replacements | None = None
    only_learns: bool = False
    """In the first of two passes, nothing is written."""
    holds_only_data = copies_input = True

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        changes: dict[str, Any] = self.changes
        if isinstance(data, bytes):
            changes = {path: os.fsencode(text) for path, text in changes.items()}
        elif isinstance(data, list):
            changes = {path: object_names(text, "--set") for path, text in changes.items()}
        edit = parser.edit(data, changes)
        if self.only_learns:
            return Result("", replacements=edit.replacements)
        message = edit.apply(self.everywhere or False)
        text = json.dumps(message) + "\n" if isinstance(message, list) else as_text(message)
        return Result(text, edit.defects, replacements={} if self.everywhere else edit.replacements)


@click.command("replace")
@click.argument("grammar")
@click.argument("file", default="-")
@repeatable(
    "-s",
    "--set",
    "settings",
    metavar="PATH=TEXT",
    required=True,
    help="The new text of a rule or a path. Repeatable.",
)
@flag("--everywhere", help="Also replace each old value wherever else it stands in FILE.")
@start_options
@omit_option
@output_option
@input_options
@bulk_options
@grammar_options
def replace_command(
    grammar: str,
    file: str,
    settings: tuple[str, ...],
    everywhere: bool,
    start: Start,
    omit: tuple[str, ...],
    output: Path | None,
    source: InputOptions,
    bulk: Bulk,
    reader: GrammarOptions,
) -> int:
    """Print FILE with some fields replaced, and all else as it is.

    An input that cannot be changed is reported and left out.

    \b
    Examples:
      abnf-lark replace rfc5424 syslog.txt --lines --set HOSTNAME=hidden -o shared.txt
      abnf-lark replace rfc5322 mail.eml --tolerant --set to/addr-spec=a@b.example --everywhere
    """
    halves = [split_outside_brackets(each, "=") for each in settings]
    changes = {path: "=".join(text) for path, *text in halves if text}
    if len(changes) < len(settings):
        raise click.UsageError("write --set PATH=TEXT, once for each path")
    bulk.require_many([file])
    parser = start.parser(reader.load(grammar), omit=names_in(omit), forgiving=not source.exact)
    if everywhere and parser.reads == "objects":
        raise click.UsageError("--everywhere is for ABNF grammars")
    job, values = bulk.job(parser, _Replaced(changes), start, source, reader), Replacements()

    # Either way, a value that a late message gives may stand in an early one.
    with job.source.open(file) as opened, TemporaryFile() as spool:
        tasks = job.cut(file, opened)
        if everywhere:
            learner = replace(job, format=_Replaced(changes, only_learns=True))
            for report in reports_of(learner, _spooled(tasks, spool), bulk.jobs):
                values.update(report.replacements)
            job, tasks = replace(job, format=_Replaced(changes, values)), _unspooled(spool)
        reports = reports_of(job, tasks, bulk.jobs)
        if bulk.stream:
            reports = _kept_apart(reports, job, job.source.name(file))
        if not everywhere:
            reports = _learning(reports, values, spool)
        if is_terminal(output):
            reports = (each._replace(text=shown_message(whole(each.text))) for each in reports)
        elif opened.encoding != "utf-8":
            reports = _marked(reports)
        grammars = reader.files(grammar)
        tally = bulk.run(job, [file], output, grammars, reports=reports, encoding=opened.encoding)
        if not everywhere and tally.rejected < tally.inputs:
            _note_leftovers(parser, values, _unspooled(spool))
    return tally.status


def _spooled(things: Iterable[T], spool: IO[bytes]) -> Iterator[T]:
    for thing in things:
        pickle.dump(thing, spool)
        yield thing


def _unspooled(spool: IO[bytes]) -> Iterator[Any]:
    end = spool.tell()
    spool.seek(0)
    while spool.tell() < end:
        yield pickle.load(spool)


def _learning(
    reports: Iterable[Report], values: Replacements, spool: IO[bytes]
) -> Iterator[Report]:
    """Notes the old values, and spools the output in blocks of whole inputs."""
    block: list[str] = []
    size = 0
    for report in reports:
        values.update(report.replacements)
        block.append(text := whole(report.text))
        if (size := size + len(text)) > _BLOCK:
            pickle.dump("".join(block), spool)
            block, size = [], 0
        yield report
    pickle.dump("".join(block), spool)


def _note_leftovers(parser: Parser, values: Replacements, blocks: Iterable[str]) -> None:
    count, first, lines = 0, "", 1
    for block in blocks:
        for text, (start, _) in parser.occurrences(block, values):
            count += 1
            if not first:
                line = lines + block.count("\n", 0, start)
                column = start - block.rfind("\n", 0, start)
                first = f"{quoted(text, 60)} at line {line}, column {column}"
        lines += block.count("\n")
    if count:
        times = "once" if count == 1 else f"{count:,} times"
        note(f"a replaced value remains {times} in the output, first {first}; see --everywhere")


def _marked(reports: Iterable[Report]) -> Iterator[Report]:
    """With the byte order mark that told the encoding, before the first text."""
    mark = MARK
    for report in reports:
        yield report._replace(text=mark + whole(report.text)) if report.text else report
        mark = "" if report.text else mark


def _kept_apart(reports: Iterable[Report], job: Job, name: str) -> Iterator[Report]:
    """Passes each new message on once a stream has cut it from the next as it was written."""
    waiting: deque[Report] = deque()

    def texts() -> Iterator[Any]:
        for report in reports:
            waiting.append(report)
            text = whole(report.text)
            yield text.encode(errors="surrogateescape") if job.source.allows_octets else text

    def is_message(report: Report) -> bool:
        return report.is_input and not report.status

    with suppress(ParseError):
        for message in map(as_text, job.parser.split(texts())):
            while waiting and not is_message(waiting[0]):
                yield waiting.popleft()
            if not waiting or _bare(message) != _bare(whole(waiting[0].text)):
                break
            yield waiting.popleft()
    while waiting and not is_message(waiting[0]):
        yield waiting.popleft()
    if waiting:
        cause = "a changed message would run into the next one, so the output stops before it"
        yield Report("", REJECTED, f"{name}: {cause}")


def _bare(message: str) -> str:
    """Tolerant mode may give the line ends between two messages to either."""
    return without_mark(message).strip("\r\n")
