"""The options that choose a parser and cut its input, and a run over many inputs."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from abnf_lark import Parser
from abnf_lark.cli.formats import Format, Trees
from abnf_lark.cli.inputs import InputOptions
from abnf_lark.cli.jobs import Job, LineJob, MessageJob, PartJob, Report
from abnf_lark.cli.options import (
    bundle,
    encoding_option,
    flag,
    number_option,
    rule_option,
    tolerant_option,
)
from abnf_lark.cli.output import (
    REJECTED,
    NothingToWriteError,
    deliver,
    is_terminal,
    note,
    verdict_at_stake,
)
from abnf_lark.cli.tally import Listing, Tally
from abnf_lark.cli.workers import reports_of
from abnf_lark.text import printable

if TYPE_CHECKING:
    from abnf_lark import Grammar


@dataclass(frozen=True)
class Start:
    rule: str | None
    any_order: bool
    ignore_unknown: bool
    encoding: str | None
    tolerant: bool

    def parser(self, grammar: "Grammar", keep: list[str] | None = None, **options: Any) -> Parser:
        if (self.any_order or self.ignore_unknown) and grammar.dialect != "rbnf":
            option = "--any-order" if self.any_order else "--ignore-unknown"
            raise click.UsageError(f"{option} is for RBNF grammars")
        if (self.encoding or options.get("decode")) and grammar.dialect != "abnf":
            option = "--encoding" if self.encoding else "--decode"
            raise click.UsageError(f"{option} is for ABNF grammars")
        return grammar.parser(
            self.rule,
            keep,
            any_order=self.any_order,
            ignore_unknown=self.ignore_unknown,
            encoding=self.encoding,
            tolerant=self.tolerant,
            **options,
        )

    def suggest_another(self, grammar: "Grammar", parser: Parser, name: str) -> None:
        """After a rejection, if the start rule was only the default."""
        if not self.rule and (main := grammar.main_rule):
            first = f"the start rule was `{parser.start}`, the first"
            note(f"{name}: {printable(f'{first}; the main one may be --rule {main}')}")


@dataclass(frozen=True)
class Bulk:
    lines: bool
    stream: bool
    jobs: int
    all_defects: bool = False
    all_rejections: bool = False

    @property
    def option(self) -> str | None:
        return "--lines" if self.lines else "--stream" if self.stream else None

    def __post_init__(self) -> None:
        if self.lines and self.stream:
            raise click.UsageError("choose --lines or --stream, not both")

    def job(self, parser: Parser, shown: Format, start: Start, source: InputOptions) -> Job:
        if self.stream and parser.reads == "objects":
            raise click.UsageError("--stream is for ABNF grammars; for RBNF, use --lines")
        source = source.suited_to(parser, tolerant=start.tolerant)
        kind = LineJob if self.lines else MessageJob if self.stream else Job
        return kind(parser, source, shown, start.tolerant)

    def require_many(self, files: Sequence[str]) -> None:
        if self.jobs > 1 and not self.option and len(files) < 2:
            advice = "it needs --lines, --stream or several files"
            raise click.UsageError(f"--jobs shares out inputs, so {advice}")

    def run(
        self,
        job: Job,
        files: Sequence[str],
        output: Path | None = None,
        grammars: Iterable[str] = (),
        *,
        reports: Iterable[Report] | None = None,
        encoding: str | None = None,
        needed: Sequence[str] = (),
    ) -> Tally:
        """Print what each input earns. `encoding` is for output that is a copy of the input.

        `needed` are the paths of `replace`, each of which some input must have.
        """
        has_parts = isinstance(job, PartJob)
        is_many = has_parts or len(files) > 1
        tally = Tally(
            job,
            Listing(self.all_defects, self.all_rejections),
            lists_on_stdout=has_parts and not job.format.holds_only_data,
        )
        unit = job.unit if has_parts else f"of {len(files):,} files" if is_many else ""

        def texts() -> Iterator[str]:
            given = reports or reports_of(job, job.tasks(files), self.jobs)
            yield from tally.texts(
                given, unit, 0 if is_many else 1, for_terminal=is_terminal(output)
            )
            is_page = isinstance(job.format, Trees) and job.format.view == "html"
            shows_rejection = is_page and tally.status == REJECTED
            if tally.rejected and tally.rejected == tally.inputs and not shows_rejection:
                raise NothingToWriteError
            unfound = [path for path in needed if path not in tally.found]
            for path in unfound:
                note(printable(f"abnf-lark: --set {path} matches nothing in the input"))
                tally.status = max(tally.status, REJECTED)
            if output and str(output) != "-" and (unfound or tally.has_lost_inputs):
                note(printable(f"abnf-lark: {output} was not written"))
                raise NothingToWriteError

        with verdict_at_stake() if is_many else nullcontext():
            deliver(texts(), output, [*files, *grammars], encoding)
            name = job.source.name(files[0]) if len(files) == 1 else "abnf-lark"
            tally.close(name if is_many else None)
        return tally


start_options = bundle(
    Start,
    "start",
    rule_option,
    flag("--any-order", help="RBNF: let the elements of a list move."),
    flag("--ignore-unknown", help="RBNF: skip objects that it never names."),
    encoding_option,
    tolerant_option,
)
all_rejections_option = flag("--all-rejections", help="List every rejection, not only twenty.")
all_defects_option = flag("--all-defects", help="List every defect, not a few of each kind.")
jobs_option = number_option("-j", "--jobs", least=1, default=1, help="Processes for many inputs.")
bulk_options = bundle(
    Bulk,
    "bulk",
    flag("--lines", help="Take each line as an input of its own."),
    flag("--stream", help="Take one message after another, as they come."),
    jobs_option,
    all_defects_option,
    all_rejections_option,
)
