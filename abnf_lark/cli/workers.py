"""Shares many inputs out among processes, in order and in constant memory.

Each worker has a pipe of its own. The usual pools share one, and wait for ever if a worker is
killed while it writes there.
"""

import gc
import os
import pickle
import signal
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from itertools import cycle, islice
from threading import Thread
from typing import Any

from abnf_lark import AbnfLarkError
from abnf_lark.cli.formats import whole
from abnf_lark.cli.jobs import Job, Report, Task
from abnf_lark.files import Part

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
