"""`build`: a message for each JSON object in a file."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from abnf_lark import GrammarError, Parser, WriteError
from abnf_lark.cli.formats import Format, Result
from abnf_lark.cli.inputs import InputOptions
from abnf_lark.cli.jobs import LineJob, Report, Task
from abnf_lark.cli.options import (
    GrammarOptions,
    flag,
    grammar_options,
    names_in,
    number_option,
    repeatable,
)
from abnf_lark.cli.output import is_terminal, output_option, shown_message
from abnf_lark.cli.running import Bulk, Start, all_rejections_option, start_options
from abnf_lark.files import Part
from abnf_lark.limits import Limits, exceeded
from abnf_lark.text import as_characters, as_text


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


def _has_stray_line_ends(parser: Parser, message: Any) -> bool:
    """Whether it has line ends that its grammar does not need. Such messages go one to a line."""
    one_line, count = re.subn(r"[\r\n]", " ", as_characters(message))
    is_text = isinstance(message, str)
    return count > 0 and parser.matches(one_line if is_text else one_line.encode("latin-1"))


def _as_octets(value: Any) -> Any:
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
