"""`replace` copies a file with some fields changed. `build` makes messages from JSON."""

import json
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import click

from abnf_lark import Defect, GrammarError, LimitError, ParseError, Parser, WriteError
from abnf_lark.cli.formats import Format, Result, whole
from abnf_lark.cli.jobs import Job, LineJob, Report, Task, reports_of
from abnf_lark.cli.options import (
    GrammarOptions,
    InputOptions,
    flag,
    grammar_options,
    input_options,
    names_in,
    number_option,
    object_names,
    omit_option,
    repeatable,
)
from abnf_lark.cli.output import REJECTED, is_terminal, output_option, shown_message
from abnf_lark.cli.running import Bulk, Start, all_rejections_option, bulk_options, start_options
from abnf_lark.files.reader import Gap, Part
from abnf_lark.limits import Limits, exceeded
from abnf_lark.text.display import Content, as_characters, as_text, split_outside_brackets
from abnf_lark.text.saved import without_mark


@dataclass(frozen=True)
class _Replaced(Format):
    changes: dict[str, str]

    holds_only_data = copies_input = True

    def of(self, parser: Parser, data: Content, file: str, **place: int) -> Result:
        found: set[str] = set()
        defects: list[Defect] = []

        def new_text(path: str, _: object) -> Content:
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


@dataclass(frozen=True)
class _Built(Format):
    as_bytes: bool
    for_terminal: bool
    holds_only_data = True

    def of(self, parser: Parser, data: Any, file: str, **place: int) -> Result:
        try:
            if not isinstance(values := json.loads(data), dict):
                raise ValueError("it is not an object")
            if self.as_bytes:
                values = {label: _as_octets(value) for label, value in values.items()}
            message = parser.build(values)
            text = as_text(message) if parser.reads != "objects" else json.dumps(message)
            text.encode(errors="surrogateescape")
        except (ValueError, RecursionError) as error:
            raise WriteError(f"this is not the JSON of some fields: {error}") from None
        except GrammarError as error:
            raise WriteError(error.message) from None
        if parser.reads != "objects" and _has_stray_line_ends(parser, message):
            raise WriteError("a value has a line end, which would start another message")
        text = text if "\n" in text else f"{text}\n"
        return Result(shown_message(text) if self.for_terminal else text)


def _has_stray_line_ends(parser: Parser, message: str | bytes) -> bool:
    """Whether it has line ends that its grammar does not need. Such messages go one to a line."""
    one_line, count = re.subn(r"[\r\n]", " ", as_characters(message))
    is_text = isinstance(message, str)
    return count > 0 and parser.matches(one_line if is_text else one_line.encode("latin-1"))


def _as_octets(value: object) -> Any:
    if isinstance(value, list):
        return list(map(_as_octets, value))
    return value.encode("latin-1") if isinstance(value, str) else value


@dataclass(frozen=True)
class _BuildJob(LineJob):
    limits: Limits

    def tasks(self, files: Iterable[str]) -> Iterator[Task]:
        """An object may be indented. It then starts with a line that has only `{`."""
        held: Part | None = None
        for line in (line for line in super().tasks(files) if isinstance(line, Part)):
            if held and line.data.startswith((" ", "\t", "}")):
                if len(held.data) + len(line.data) > self.limits.input_size:
                    held = held._replace(error=exceeded(self.limits, "input_size", "an object"))
                held = held._replace(data="" if held.error else held.data + line.data)
                continue
            yield from [held] if held else []
            held = line if line.data.strip() == "{" else None
            yield from [line] if (line.data.strip() or line.error) and not held else []
        yield from [held] if held else []

    def _success(self, part: Part) -> Report:
        return self._report(part, self._result(part, self._data(part, part.data)))


@click.command()
@click.argument("grammar")
@click.argument("file", default="-")
@start_options
@repeatable("-k", "--keep", metavar="A,B", help="The fields; by default the keys of each line.")
@flag("--bytes", "as_bytes", help="The values are octets, as `parse --bytes` prints them.")
@click.option("-t", "--text", metavar="JSON", help="The fields themselves, in place of FILE.")
@number_option("-j", "--jobs", least=1, default=1, help="Processes for many messages.")
@all_rejections_option
@output_option
@grammar_options
def build(
    grammar: str,
    file: str,
    start: Start,
    keep: tuple[str, ...],
    as_bytes: bool,
    text: str | None,
    jobs: int,
    all_rejections: bool,
    output: Path | None,
    reader: GrammarOptions,
) -> int:
    """Print a message for each JSON object in FILE, as `parse --format fields` prints them.

    A message with no line end in it gets one.

    \b
    Examples:
      abnf-lark build rfc3986 --rule URI --text '{"scheme": "https", "host": "a.example"}'
      abnf-lark build rfc5424 fields.jsonl -o syslog.txt
    """
    parser = start.parser(reader.load(grammar), names_in(keep) or None)
    source = InputOptions(text, as_bytes=False, exact=False, crlf=False)
    job = _BuildJob(
        parser, source, _Built(as_bytes, is_terminal(output)), start.tolerant, reader.limits
    )
    bulk = Bulk(lines=True, stream=False, jobs=jobs, all_rejections=all_rejections)
    return bulk.run(job, [file], output, reader.files(grammar), encoding="utf-8").status
