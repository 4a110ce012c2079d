"""The commands that write messages: `replace` and `build`."""

import json
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import click

from abnf_lark import Defect, GrammarError, WriteError
from abnf_lark.cli.formats import MESSAGES, Format
from abnf_lark.cli.inputs import InputOptions, input_options, object_names, recognizer_of
from abnf_lark.cli.jobs import Item, LineJob, Report
from abnf_lark.cli.options import (
    GrammarOptions,
    flag,
    grammar_options,
    names_in,
    number_option,
    omit_option,
    repeatable,
)
from abnf_lark.cli.output import deliver, note, output_option
from abnf_lark.cli.running import Bulk, Start, bulk_options, run_on_each, start_options
from abnf_lark.cli.tally import DefectLog
from abnf_lark.engine.recognizer import Recognizer
from abnf_lark.engine.results.decoders import as_text
from abnf_lark.engine.spec import ParserSpec
from abnf_lark.limits import enforce
from abnf_lark.text import printable
from abnf_lark.writing.writer import Writer

_writer_of = cache(Writer)


@dataclass(frozen=True)
class _Messages(Format):
    """Its texts stand for octets, as UTF-8 with `surrogateescape`."""

    as_bytes: bool = False

    def written(self, message: Any) -> str:
        if not isinstance(message, str | bytes):
            return json.dumps(message) + "\n"
        text = as_text(message)
        return (
            re.sub(r"[^\r\n]+|\r(?!\n)", lambda run: printable(run[0]), text)
            if self.for_terminal
            else text
        )


@dataclass(frozen=True)
class _Replaced(_Messages):
    changes: tuple[tuple[str, str], ...] = ()

    def of(
        self, recognizer: Recognizer, data: Any, file: str, **place: int
    ) -> tuple[str, list[Defect]]:
        changes: dict[str, Any] = dict(self.changes)
        if not isinstance(data, str):
            for path, text in self.changes:
                changes[path] = (
                    os.fsencode(text) if isinstance(data, bytes) else object_names(text, "--set")
                )
        result = _writer_of(recognizer).edit(data, changes).apply()
        may_have_defects = recognizer.spec.tolerant or recognizer.has_suspects
        return result, recognizer.defects(recognizer.matching(data)) if may_have_defects else []

    def in_place(self, text: Any, data: Any, whole: str) -> str:
        if isinstance(data, str | bytes):
            given: Any = whole
            if isinstance(data, bytes):
                given = whole.encode("latin-1" if self.as_bytes else "utf-8", "surrogateescape")
            start = given.find(data)
            text = given[:start] + text + given[start + len(data) :]
        return self.written(text)


@dataclass(frozen=True)
class _BuildJob(LineJob):
    format: _Messages

    def items(self, file: str) -> Iterator[Item | Report]:
        """An object may be indented. It then starts with a line that has only `{`."""
        held: Item | None = None
        for line in (line for line in super().items(file) if isinstance(line, Item)):
            if held and line.text.startswith((" ", "\t", "}")):
                held = held._replace(text=held.text + line.text)
                enforce(self.spec.limits, "input_size", len(held.text), "an object")
                continue
            yield from [held] if held else []
            held = line if self.source.without_mark(line.text).strip() == "{" else None
            yield from [] if held else [line]
        yield from [held] if held else []

    def _part(self, spec: ParserSpec, item: Item) -> Report:
        name = self.source.name(item.file)
        line = self.source.without_mark(self.source.checked(item.text, name, item.line))
        if not line.strip():
            return Report("")
        try:
            values = json.loads(line)
            if not isinstance(values, dict):
                raise ValueError("it is not an object")
            if self.format.as_bytes:
                values = {label: _as_octets(value) for label, value in values.items()}
            message = _writer_of(recognizer_of(spec)).build(values)
            text = self.format.written(message)
            text.encode(errors="surrogateescape")
        except (ValueError, RecursionError) as error:
            raise WriteError(f"this is not the JSON of some fields: {error}") from None
        except GrammarError as error:
            raise WriteError(error.message) from None
        return Report(text if "\n" in text else f"{text}\n")


def _as_octets(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_as_octets, value))
    return value.encode("latin-1") if isinstance(value, str) else value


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
      abnf-lark replace rfc5322 mail.eml --tolerant --set to/addr-spec=nobody@example.com
    """
    changes = tuple((path, text) for path, _, text in (each.partition("=") for each in settings))
    if not all("=" in each for each in settings) or len(dict(changes)) < len(changes):
        raise click.UsageError("write --set PATH=TEXT, once for each path")
    bulk.require_many([file])
    spec = start.spec(reader.load(grammar), omit=names_in(omit))
    shown = _Replaced(
        MESSAGES, for_terminal=_is_terminal(output), as_bytes=source.as_bytes, changes=changes
    )
    job = bulk.job(spec, source.suited_to(spec), shown)
    _writer_of(recognizer_of(job.spec)).replacer(tuple(dict(changes)))  # Fail before any input.
    defects, grammars = DefectLog(lists_all=False), reader.files(grammar)
    if bulk.option:
        return run_on_each(job, [file], bulk.jobs, defects, output, grammars)
    report = job.report(Item(file))
    for line in report.notes:
        note(line)
    if not report.status:
        deliver(report.text, output, [file, *grammars], "surrogateescape")
    defects.add(report.defects)
    defects.close()
    return report.status


@click.command()
@click.argument("grammar")
@click.argument("file", default="-")
@start_options
@repeatable("-k", "--keep", metavar="A,B", help="The fields; by default the keys of each line.")
@flag("--bytes", "as_bytes", help="The values are octets, as `parse --bytes` prints them.")
@click.option("-t", "--text", metavar="JSON", help="The fields themselves, in place of FILE.")
@number_option("-j", "--jobs", least=1, default=1, help="Processes for many messages.")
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
    spec = start.spec(reader.load(grammar), names_in(keep) or None)
    shown = _Messages(MESSAGES, for_terminal=_is_terminal(output), as_bytes=as_bytes)
    job = _BuildJob(spec, InputOptions(text, as_bytes=False, exact=False, crlf=False), shown)
    return run_on_each(job, [file], jobs, DefectLog(lists_all=False), output, reader.files(grammar))


def _is_terminal(output: Path | None) -> bool:
    return output is None and sys.stdout.isatty()
