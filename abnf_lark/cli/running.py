"""One parser on one input file, as `parse`, `match` and `find` run it."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import click

from abnf_lark import Grammar, ParseError, Parser
from abnf_lark.cli.bulk import LineJob, Tally, line_reports
from abnf_lark.cli.formats import Format
from abnf_lark.cli.inputs import InputOptions, advice, object_names
from abnf_lark.cli.options import (
    bundle,
    encoding_option,
    rule_option,
)
from abnf_lark.cli.output import (
    REJECTED,
    deliver,
    note,
    progress,
    verdict_at_stake,
)
from abnf_lark.cli.streaming import MessageJob, message_reports
from abnf_lark.spec import Engine
from abnf_lark.text import printable


@dataclass(frozen=True)
class Start:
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
class Bulk:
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


start_options = bundle(
    Start,
    "start",
    rule_option,
    click.option("--any-order", is_flag=True, help="RBNF: let the elements of a list move."),
    click.option("--ignore-unknown", is_flag=True, help="RBNF: skip objects that it never names."),
    encoding_option,
)
bulk_options = bundle(
    Bulk,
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


class Run:
    """One parser on one input file."""

    def __init__(
        self,
        grammar: Grammar,
        parser: Parser,
        start: Start,
        source: InputOptions,
        file: str,
        grammar_files: Iterable[str] = (),
    ) -> None:
        self.parser, self.source, self.file, self.limits = parser, source, file, grammar._limits
        self.files = [file, *grammar_files]
        self.name = source.name(file)
        self._linked, self._is_start_chosen = grammar._linked, bool(start.rule)
        self.takes_objects = grammar._namespace.dialect.reads_objects

    def each_input(self, shown: Format, bulk: Bulk, output: Path | None = None) -> int:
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

    def verdict(self, bulk: Bulk) -> int:
        if bulk.option:
            return self.each_input(Format(None), bulk)
        data = self.data()
        error = self.parser.validate(data)
        return self.reject(error, data) if error else 0

    def reject(self, error: ParseError, data: Any) -> int:
        note(f"{self.name}:{' ' * self.takes_objects}{error}")
        if not self.takes_objects and (hint := advice(error, self.parser, data)):
            note(f"{self.name}: {hint}")
        else:
            self._suggest_start()
        return REJECTED

    def _suggest_start(self) -> None:
        if not self._is_start_chosen and (main := self._linked.main_rule()):
            first = self.parser._compiled.spec.name
            advice = f"the start rule was `{first}`, the first; the main one may be --rule {main}"
            note(f"{self.name}: {printable(advice)}")
