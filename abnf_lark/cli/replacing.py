"""`replace`: a copy of a file with some fields changed."""

import json
import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click

from abnf_lark import Defect, LimitError, ParseError, Parser
from abnf_lark.cli.formats import Format, Result, whole
from abnf_lark.cli.inputs import InputOptions, input_options, object_names
from abnf_lark.cli.jobs import Job, Report
from abnf_lark.cli.options import GrammarOptions, grammar_options, names_in, omit_option, repeatable
from abnf_lark.cli.output import REJECTED, is_terminal, output_option, shown_message
from abnf_lark.cli.running import Bulk, Start, bulk_options, start_options
from abnf_lark.cli.workers import reports_of
from abnf_lark.files import Gap
from abnf_lark.saved import without_mark
from abnf_lark.text import as_text, split_outside_brackets


@dataclass(frozen=True)
class _Replaced(Format):
    changes: dict[str, str]

    holds_only_data = copies_input = True

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        found: set[str] = set()
        defects: list[Defect] = []

        def new_text(path: str, _: Any) -> Any:
            found.add(path)
            text = self.changes[path]
            if isinstance(data, list):
                return object_names(text, "--set")
            return os.fsencode(text) if isinstance(data, bytes) else text

        changes = {path: partial(new_text, path) for path in self.changes}
        message = parser.replace(data, changes, on_defect=defects.append)
        text = json.dumps(message) + "\n" if isinstance(message, list) else as_text(message)
        return Result(text, defects, found=frozenset(found))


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
      abnf-lark replace rfc5322 mail.eml --tolerant --set to/addr-spec=a@b.example
    """
    halves = [split_outside_brackets(each, "=") for each in settings]
    changes = {path: "=".join(text) for path, *text in halves if text}
    if len(changes) < len(settings):
        raise click.UsageError("write --set PATH=TEXT, once for each path")
    bulk.require_many([file])
    parser = start.parser(reader.load(grammar), omit=names_in(omit), forgiving=not source.exact)
    job = bulk.job(parser, _Replaced(changes), start, source)
    tasks = job.tasks([file])
    first = list(islice(tasks, 1))
    encoding = first[0].encoding if first and isinstance(first[0], Gap) else "utf-8"
    reports = reports_of(job, chain(first, tasks), bulk.jobs)
    if bulk.stream:
        reports = _kept_apart(reports, job, job.source.name(file))
    if is_terminal(output):
        reports = (each._replace(text=shown_message(whole(each.text))) for each in reports)
    options: dict[str, Any] = {"reports": reports, "encoding": encoding, "needed": list(changes)}
    return bulk.run(job, [file], output, reader.files(grammar), **options).status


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

    with suppress(ParseError, LimitError):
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
        yield Report("", REJECTED, f"{name}: {cause}", loses_rest=True)


def _bare(message: str) -> str:
    """Tolerant mode may give the line ends between two messages to either."""
    return without_mark(message).strip("\r\n")
