"""Many inputs, such as the lines of `--lines`, in constant memory and several processes."""

import json
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, starmap
from typing import Any, NamedTuple

from abnf_lark import AbnfLarkError, LimitError, ParseError, Parser
from abnf_lark.cli.formats import TABLES, Format
from abnf_lark.cli.inputs import InputError, InputOptions, object_names
from abnf_lark.cli.output import FAILED, REJECTED, note, progress

_BATCH = 500
_BATCHES_AHEAD = 2


class Report(NamedTuple):
    """What one input earns."""

    text: str
    status: int = 0
    complaint: str = ""
    """For standard error, where it would spoil a table."""


@dataclass(frozen=True)
class Job:
    """What is done with each of many inputs. It is sent to the workers."""

    parser: Parser
    source: InputOptions
    name: str
    takes_objects: bool
    format: Format

    def shown(self, number: int, text: str) -> str:
        """What is printed for the input that starts on that line."""
        raise NotImplementedError

    def report(self, number: int, text: str, *rest: Any) -> Report:
        try:
            return Report(self.shown(number, text, *rest))
        except (ParseError, InputError, LimitError) as error:
            return self.trouble(number, error)

    def trouble(self, number: int, error: AbnfLarkError) -> Report:
        status = FAILED if isinstance(error, LimitError) else REJECTED
        place, message = f"{self.name}:{number}: " * isinstance(error, LimitError), str(error)
        details: dict[str, Any] = {}
        if isinstance(error, ParseError):
            place, message = f"{self.name}:{number}:{error.column}: ", error.message
            details = {"column": error.column, "expected": sorted(error.expected)}
        if self.format.view == "json":
            return Report(json.dumps({"line": number, "error": message, **details}) + "\n", status)
        if self.format.view in TABLES:
            return Report("", status, place + message)
        return Report(f"{place}{message}\n", status)


@dataclass(frozen=True)
class LineJob(Job):
    def shown(self, number: int, line: str) -> str:
        """The line is taken without its line end, unless the rule matches only with it."""
        source, parser = self.source, self.parser
        line = source.checked(line, self.name, number)
        if self.takes_objects:
            return self.format.of(parser, object_names(line, f"{self.name}:{number}"), line=number)
        if number == 1 and not source.exact:
            line = source.without_mark(line)
        bare = line.removesuffix("\n") if source.exact else line.rstrip("\r\n")
        try:
            return self.format.of(parser, source.data(bare), line=number)
        except ParseError:
            if not parser.matches(source.data(line)):
                raise
        return self.format.of(parser, source.data(line), line=number)


class Tally:
    """Passes the texts of reports on, and keeps count."""

    def __init__(self, name: str, unit: str) -> None:
        self.status = 0
        self._name, self._unit = name, unit

    def texts(self, reports: Iterable[Report]) -> Iterator[str]:
        total = rejected = 0
        with progress("Parsing", self._unit, delay=0) as advance:
            for text, status, complaint in reports:
                yield text
                if complaint:
                    note(complaint)
                self.status = max(self.status, status)
                total += 1
                rejected += status > 0
                advance(1)
        if rejected:
            sys.stdout.flush()
            note(f"{self._name}: {rejected:,} of {total:,} {self._unit} rejected")


def line_reports(job: LineJob, lines: Iterable[str], jobs: int) -> Iterator[Report]:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line != "\x1a")
    return reports_of(job, numbered, jobs)


def reports_of(job: Job, inputs: Iterator[tuple[Any, ...]], jobs: int) -> Iterator[Report]:
    return _in_processes(job, inputs, jobs) if jobs > 1 else starmap(job.report, inputs)


def _in_processes(job: Job, lines: Iterator[tuple[Any, ...]], jobs: int) -> Iterator[Report]:
    # These take as long to import as a short parse takes to run.
    from concurrent.futures import Future, ProcessPoolExecutor
    from multiprocessing import get_context

    waiting: deque[Future[list[Report]]] = deque()
    with ProcessPoolExecutor(jobs, get_context("spawn"), _adopt, (job,)) as pool:
        while batch := list(islice(lines, _BATCH)):
            waiting.append(pool.submit(_report_batch, batch))
            if len(waiting) > _BATCHES_AHEAD * jobs:
                yield from waiting.popleft().result()
        for future in waiting:
            yield from future.result()


_worker_job: Job


def _adopt(job: Job) -> None:
    """Keep one parser in each worker, so that what it has learnt serves every batch."""
    global _worker_job
    _worker_job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _report_batch(batch: list[tuple[Any, ...]]) -> list[Report]:
    return list(starmap(_worker_job.report, batch))
