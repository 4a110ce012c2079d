"""`--lines`: each line is an input, in constant memory and in any number of processes."""

import json
import signal
import sys
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from abnf_lark import LimitError, ParseError, Parser
from abnf_lark.cli.inputs import InputError, InputOptions, object_names
from abnf_lark.cli.output import FAILED, REJECTED, note, progress
from abnf_lark.cli.views import json_pieces, tree_lines

_BATCH = 500
_BATCHES_AHEAD = 2

Report = tuple[int, str]
"""The exit status that a line earns, and what is printed for it."""


@dataclass(frozen=True)
class LineJob:
    parser: Parser
    source: InputOptions
    name: str
    takes_objects: bool
    view: str | None
    """`json` or `tree`; `None` reports only the rejected lines."""
    encoding: str

    def report(self, number: int, line: str) -> Report:
        try:
            data = self._data(number, line)
            if self.view is None and self.parser.matches(data):
                return 0, ""
            tree = self.parser.parse(data)
        except ParseError as error:
            details = {"column": error.column, "expected": sorted(error.expected)}
            place = f"{self.name}:{number}:{error.column}: "
            return REJECTED, self._trouble(number, place, error.message, details)
        except InputError as error:
            return REJECTED, self._trouble(number, "", str(error), {})
        except LimitError as error:
            return FAILED, self._trouble(number, f"{self.name}:{number}: ", str(error), {})
        if self.view == "json":
            return 0, "".join(json_pieces(tree, line=number))
        return 0, "".join(tree_lines(tree, self.encoding))

    def _data(self, number: int, line: str) -> Any:
        """The line without its line end, unless the rule matches only with it."""
        source = self.source
        line = source.checked(line, self.name, number)
        if self.takes_objects:
            return object_names(line, f"{self.name}:{number}")
        if number == 1 and not source.exact:
            line = source.without_mark(line)
        bare = line.removesuffix("\n") if source.exact else line.rstrip("\r\n")
        if not self.parser.matches(source.data(bare)) and self.parser.matches(source.data(line)):
            return source.data(line)
        return source.data(bare)

    def _trouble(self, number: int, place: str, message: str, details: dict[str, Any]) -> str:
        if self.view == "json":
            return json.dumps({"line": number, "error": message, **details}) + "\n"
        return f"{place}{message}\n"


def run_lines(job: LineJob, lines: Iterable[str], jobs: int) -> int:
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line != "\x1a")
    reports = _in_processes(job, numbered, jobs) if jobs > 1 else (job.report(*n) for n in numbered)
    status = total = rejected = 0
    with progress("Parsing", "lines", delay=0) as advance:
        for earned, text in reports:
            sys.stdout.write(text)
            status = max(status, earned)
            total += 1
            rejected += earned > 0
            advance(1)
    if rejected:
        sys.stdout.flush()
        note(f"{job.name}: {rejected:,} of {total:,} lines rejected")
    return status


def _in_processes(job: LineJob, lines: Iterator[tuple[int, str]], jobs: int) -> Iterator[Report]:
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


_worker_job: LineJob


def _adopt(job: LineJob) -> None:
    """Keep one parser in each worker, so that what it has learnt serves every batch."""
    global _worker_job
    _worker_job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _report_batch(batch: list[tuple[int, str]]) -> list[Report]:
    return [_worker_job.report(number, line) for number, line in batch]
