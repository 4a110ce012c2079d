"""A job applies a format to each input of a run, and reports what each one earns.

Workers share the inputs, in order and in constant memory. Each has a pipe of its own: the usual
pools share one, and wait for ever if a worker is killed while it writes there.
"""

import gc
import json
import os
import pickle
import signal
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from itertools import cycle, islice
from threading import Thread
from typing import Any, AnyStr, ClassVar, NamedTuple

from abnf_lark import AbnfLarkError, Defect, LimitError, ParseError, Parser, WriteError
from abnf_lark.cli.formats import FILE_COLUMN, Format, Result, Trees, whole
from abnf_lark.cli.options import InputOptions, forgiving_note
from abnf_lark.cli.output import FAILED, REJECTED, complaint
from abnf_lark.errors import InputError
from abnf_lark.files.reader import Gap, Part, read_each
from abnf_lark.text.display import as_text
from abnf_lark.text.saved import without_mark

Task = Part | Gap


class Report(NamedTuple):
    text: str | Iterable[str] = ""
    status: int = 0
    rejection: str = ""
    """Why the input was left out, for people."""
    remarks: Sequence[str] = ()
    """Each is said once, however many inputs earn it."""
    defects: Sequence[Defect] = ()
    """Each with its file's name, and its line in that file."""
    guarded_cells: int = 0
    found: frozenset[str] = frozenset()
    is_input: bool = True
    is_puzzling: bool = False
    """Whether it is a rejection with no known cause."""
    loses_rest: bool = False
    """Whether the rest of its file is unread."""


@dataclass(frozen=True)
class Job:
    """Each file is one input. A job is sent to the workers."""

    parser: Parser
    source: InputOptions
    format: Format
    tolerant: bool
    per: ClassVar[str] = "file"
    unit: ClassVar[str] = "files"
    batch: ClassVar[int] = 10
    defects_listed: ClassVar[int] = 10
    """Of each kind."""

    def tasks(self, files: Iterable[str]) -> Iterator[Task]:
        reader = self.source.reader(self.parser, self.per)
        for file in files:
            yield from self.source.parts(reader, file)

    def reports(self, tasks: Iterable[Task]) -> Iterator[Report]:
        return read_each(tasks, self._reports_on, self._failure, self._on_gap)

    def _reports_on(self, part: Part) -> Iterable[Report]:
        return [self._success(part)]

    def _on_gap(self, gap: Gap) -> list[Report]:
        is_said = gap.deed and (not self.tolerant or gap.encoding != "utf-8")
        text = gap.text if self.format.copies_input else ""
        return [Report(text, remarks=[gap.deed] if is_said else [], is_input=False)]

    def _failure(self, part: Part, error: Exception) -> Report:
        if part.line:
            report = self.trouble(part, error)
        elif isinstance(error, InputError):
            report = Report("", FAILED, f"abnf-lark: {self.source.name(part.file)}: {error}")
        else:
            report = Report("", FAILED, complaint(error))
        return report._replace(loses_rest=part.loses_rest)

    def _success(self, part: Part) -> Report:
        data = self.source.data(part.data, self.source.name(part.file), part.line)
        return self._report(part, self._result(part, data))

    def _result(self, part: Part, data: str | bytes, **place: int) -> Result:
        file = self.source.name(part.file) if part.file == "-" else part.file
        return self.format.of(self.parser, data, file, **place)

    def _report(self, part: Part, result: Result) -> Report:
        text, defects, guarded_cells, found = result
        remarks, placed = [], []
        for each in defects:
            name = self.source.name(part.file)
            if each.is_forgiven:
                remarks.append(forgiving_note(name, each.message))
            else:
                placed.append(replace(each, file=name, line=each.line + part.line - 1))
        return Report(text, 0, "", remarks, placed, guarded_cells, found)

    def trouble(self, part: Part, error: Exception) -> Report:
        name = self.source.name(part.file)
        if isinstance(error, ParseError):
            data = self.source.data(part.data, name)
            text = self.format.rejected(self.parser, data, name, error)
            if self.source.reads_objects:
                return Report(text, REJECTED, f"{name}: {error}", is_puzzling=True)
            hint = "" if self.tolerant else _unseen_cause(error, self.parser, data)
            shown = f"{name}:{error}\n{name}: {hint}" if hint else f"{name}:{error}"
            return Report(text, REJECTED, shown, is_puzzling=not hint)
        if isinstance(error, WriteError):
            return Report("", REJECTED, f"{name}: {error}")
        if isinstance(error, LimitError):
            return Report("", FAILED, f"abnf-lark: {name}: {error}")
        return Report("", FAILED, complaint(error))


class PartJob(Job):
    """Each input is a part of a file, and a rejection takes one line."""

    batch = 500

    def trouble(self, part: Part, error: Exception) -> Report:
        name = self.source.name(part.file)
        status = FAILED if isinstance(error, LimitError) else REJECTED
        message, remarks, line = str(error), [], part.line
        details: dict[str, Any] = {}
        if isinstance(error, ParseError):
            message, inside = error.message, f" ({error.inside})" if error.inside else ""
            line = part.line if self.per == "line" else error.line
            shown = f"{name}:{line}:{error.column}: {message}{inside}"
            details = {"column": error.column, "expected": sorted(error.expected)}
            remarks = [f"{name}: {error.advice}"] if error.advice else []
        else:
            shown = message if isinstance(error, InputError) else f"{name}:{part.line}: {message}"
        if part.loses_rest and isinstance(error, LimitError):
            remarks = [f"{name}: the end of that message was not found, so the rest is unread"]
        report = Report("", status, shown, remarks, is_puzzling=status == REJECTED)
        if not isinstance(self.format, Trees) or self.format.view != "json":
            return report
        source = {FILE_COLUMN: part.file} if self.format.names_files else {}
        found = {**source, "line": line, "error": message, **details}
        return report._replace(text=json.dumps(found) + "\n", rejection="")


class LineJob(PartJob):
    per, unit = "line", "lines"

    def _success(self, part: Part) -> Report:
        """The line is taken without its line end, unless the rule matches only with it."""
        source, line = self.source, part.data
        bare = line.removesuffix("\n") if source.exact else line.rstrip("\r\n")
        # Tolerant mode would supply the line end, and call that a defect.
        if self.tolerant and self._is_clean(part, line) and not self._is_clean(part, bare):
            return self._line(part, line)
        try:
            return self._line(part, bare)
        except ParseError:
            if self.tolerant or not self.parser.matches(self._data(part, line)):
                raise
        return self._line(part, line)

    def _line(self, part: Part, text: str) -> Report:
        result = self._result(part, self._data(part, text), line=part.line)
        if self.format.copies_input and not self.source.reads_objects:
            written = whole(result.text)
            if written.count("\n") > text.count("\n") or written.count("\r") > text.count("\r"):
                raise WriteError("a new line end would make another line of a part of this one")
            result = result._replace(text=written + part.data[len(text) :])
        return self._report(part, result)

    def _data(self, part: Part, text: str) -> Any:
        name = self.source.name(part.file)
        where = f"{name}:{part.line}" if self.source.reads_objects else name
        return self.source.data(text, where, part.line)

    def _is_clean(self, part: Part, text: str) -> bool:
        """Whether it matches with no repair."""
        repairs: list[object] = []
        error = self.parser.validate(self._data(part, text), on_defect=repairs.append)
        return not error and not repairs


class MessageJob(PartJob):
    """Each message is printed as soon as it is finished."""

    per, unit = "message", "messages"

    def _success(self, part: Part) -> Report:
        data = self.source.data(as_text(part.data), self.source.name(part.file), part.line)
        return self._report(part, self._result(part, data, line=part.line, message=part.number))


def _unseen_cause(error: ParseError, parser: Parser, data: AnyStr) -> str:
    """The likely cause of a rejection, where that is white space, which nobody can see."""
    data = without_mark(data)
    if error.found in ("\n", b"\n"):
        # With more after it, the line end cannot be forgiven as a final one.
        repaired = data[: error.pos] + ("\r\n\0" if isinstance(data, str) else b"\r\n\0")
        if not (later := parser.validate(repaired)) or later.pos > error.pos:
            return "this line ends in LF where the grammar wants CRLF; --crlf converts line ends"
    trimmed = data.rstrip()
    if len(trimmed) <= error.pos < len(data) and parser.matches(trimmed):
        return "the input matches without the white space at its end"
    return ""


_BATCHES_AHEAD = 2
_BATCH_SIZE = 1_000_000


class WorkerError(AbnfLarkError):
    """A worker process ended before its work did."""


def reports_of(job: Job, tasks: Iterator[Task], jobs: int) -> Iterator[Report]:
    return _in_processes(job, tasks, jobs) if jobs > 1 else job.reports(tasks)


def _in_processes(job: Job, tasks: Iterator[Task], jobs: int) -> Iterator[Report]:
    with ExitStack() as stack:
        workers = cycle([stack.enter_context(closing(_Worker(job))) for _ in range(jobs)])
        waiting: deque[_Worker] = deque()
        while batch := _batch_of(tasks, job.batch):
            waiting.append(worker := next(workers))
            worker.send(batch)
            if len(waiting) > _BATCHES_AHEAD * jobs:
                yield from waiting.popleft().reports()
        for worker in waiting:
            yield from worker.reports()


def _batch_of(tasks: Iterator[Task], most: int) -> list[Task]:
    """The next tasks for one worker: fewer than `most` if their texts are large."""
    batch, size = [], 0
    for task in islice(tasks, most):
        batch.append(task)
        if isinstance(task, Part) and (size := size + len(task.data)) > _BATCH_SIZE:
            break
    return batch


class _Worker:
    """It keeps one parser, so that what it has learnt serves every batch."""

    def __init__(self, job: Job) -> None:
        from concurrent.futures import ThreadPoolExecutor  # Most runs have no workers.
        from multiprocessing import get_context

        context = get_context("spawn")
        self._pipe, its_pipe = context.Pipe()
        self._process = context.Process(
            target=_serve, args=(its_pipe, gc.get_threshold()), daemon=True
        )
        self._process.start()
        its_pipe.close()
        self._sender = ThreadPoolExecutor(1)
        self.send(job)

    def send(self, message: object) -> None:
        """In the background, as the worker may be busy. If it is gone, `reports` will say so."""
        self._sender.submit(self._pipe.send_bytes, pickle.dumps(message))

    def reports(self) -> list[Report]:
        try:
            answer: list[Report] | Exception = self._pipe.recv()
        except (EOFError, OSError):
            raise WorkerError("a worker process was killed, perhaps for lack of memory") from None
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._sender.shutdown(cancel_futures=True)


def _serve(pipe: Any, gc_threshold: tuple[int, int, int]) -> None:
    gc.set_threshold(*gc_threshold)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        job = pipe.recv()
        while True:
            pipe.send(_answer(job, pipe.recv()))


def _answer(job: Job, batch: list[Task]) -> list[Report] | Exception:
    try:
        return [report._replace(text=whole(report.text)) for report in job.reports(batch)]
    except Exception as error:
        return error


def _end_with_parent() -> None:
    """A parent that is killed has no chance to end its workers."""
    from multiprocessing import parent_process

    if parent := parent_process():
        parent.join()
        os._exit(1)
