"""A run over many inputs: the options that choose its parser, and the count of what it earns."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from abnf_lark import Parser
from abnf_lark.cli.formats import Format, Trees, whole
from abnf_lark.cli.jobs import Job, LineJob, MessageJob, PartJob, Report, reports_of
from abnf_lark.cli.options import (
    InputOptions,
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
    progress,
    verdict_at_stake,
)
from abnf_lark.files.reader import Novelty
from abnf_lark.text.display import printable

_MOST_REJECTIONS = 20


@dataclass(frozen=True)
class Listing:
    all_defects: bool = False
    all_rejections: bool = False


class Tally:
    def __init__(self, job: Job, listing: Listing, *, lists_on_stdout: bool) -> None:
        """On standard output, rejections are the result, so only a long run is cut short."""
        self._job, self._listing, self._lists_on_stdout = job, listing, lists_on_stdout
        self.status = self.inputs = self.rejected = 0
        self.is_puzzling = self.has_lost_inputs = False
        self.found: set[str] = set()
        self._novelty = Novelty()
        self._listed = self._unlisted = self._guarded_cells = 0
        self._defects: Counter[str] = Counter()
        self._said: set[str] = set()

    def texts(
        self, reports: Iterable[Report], unit: str, delay: float, *, for_terminal: bool
    ) -> Iterator[str]:
        """On a terminal, the progress gives way to the first text, as it would garble that."""
        with ExitStack() as display:
            advance = display.enter_context(progress("Parsing", unit, delay))
            for text in self._texts(reports, advance):
                if text and for_terminal:
                    display.close()
                yield text

    def _texts(self, reports: Iterable[Report], advance: Callable[[int], None]) -> Iterator[str]:
        # What comes before the first good input waits for that, as there may be none.
        held: str | None = self._job.format.header()
        for report in reports:
            if held is not None and report.is_input and not report.status:
                yield held
                held = None
            if held is not None and not report.is_input:
                held += whole(report.text)
            else:
                yield from (report.text,) if isinstance(report.text, str) else report.text
            if report.rejection and self._lists_rejection():
                if self._lists_on_stdout:
                    yield f"{report.rejection}\n"
                else:
                    note(report.rejection)
            self._count(report)
            advance(report.is_input)
        if held and not self.rejected:
            yield held

    def close(self, name: str | None) -> None:
        """Say what was not listed. With a `name`, also how many inputs were rejected."""
        sys.stdout.flush()
        for kind, count in self._defects.items():
            if count > self._job.defects_listed and not self._listing.all_defects:
                more = f"{count - self._job.defects_listed:,} more defects"
                note(printable(f"{more} like this: {kind}; --all-defects lists them"))
        if cells := self._guarded_cells:
            what = "1 cell" if cells == 1 else f"{cells:,} cells"
            note(f"{what} got a ' so that no spreadsheet runs a formula; see --allow-formulas")
        if self._unlisted:
            note(f"{self._unlisted:,} rejections are not shown; --all-rejections lists them")
        if self.rejected and name:
            note(f"{name}: {self.rejected:,} of {self.inputs:,} {self._job.unit} rejected")

    def _lists_rejection(self) -> bool:
        if self._listed < _MOST_REJECTIONS or self._listing.all_rejections:
            self._listed += 1
            return True
        self._unlisted += 1
        return False

    def _count(self, report: Report) -> None:
        for remark in report.remarks:
            if remark not in self._said:
                self._said.add(remark)
                note(remark)
        for defect in filter(self._novelty.is_news, report.defects):
            self._defects[kind := defect.message.partition(": ")[0]] += 1
            if self._defects[kind] <= self._job.defects_listed or self._listing.all_defects:
                note(f"{defect.file}:{defect.line}:{defect.column}: defect: {defect.description}")
        self.found |= report.found
        self.has_lost_inputs |= report.loses_rest
        self.inputs += report.is_input
        self._guarded_cells += report.guarded_cells
        if report.status:
            self.status, self.rejected = max(self.status, report.status), self.rejected + 1
            self.is_puzzling |= report.is_puzzling
        elif self._lists_on_stdout:
            self._listed = 0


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
