"""Passes on what the inputs of one run earn, and keeps count."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass

from abnf_lark.cli.formats import whole
from abnf_lark.cli.jobs import Job, Report
from abnf_lark.cli.output import note, progress
from abnf_lark.files import Novelty
from abnf_lark.text import printable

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
