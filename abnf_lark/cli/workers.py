"""Shares many inputs out among processes, in order and in constant memory."""

import os
import signal
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from threading import Thread
from typing import Any

from abnf_lark import AbnfLarkError
from abnf_lark.cli.formats import whole
from abnf_lark.cli.items import Item
from abnf_lark.cli.jobs import Job, Report, Task

_BATCHES_AHEAD = 2
_BATCH_SIZE = 1_000_000
_SECONDS_BETWEEN_LOOKS = 0.2


class WorkerError(AbnfLarkError):
    """A worker process ended before its work did."""


def reports_of(job: Job, items: Iterator[Task], jobs: int) -> Iterator[Report]:
    return _in_processes(job, items, jobs) if jobs > 1 else job.reports(items)


def _in_processes(job: Job, items: Iterator[Task], jobs: int) -> Iterator[Report]:
    import loky  # It takes as long to import as a short parse takes to run.

    # Its tracker frees the locks of a run that was cut short, and need not say so.
    quiet = [os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"]
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, quiet))
    pool = loky.ProcessPoolExecutor(jobs, initializer=_adopt, initargs=(job, os.getpid()))
    waiting: deque[Any] = deque()
    try:
        while batch := _batch_of(items, job.batch):
            waiting.append(pool.submit(_report_batch, batch))
            if len(waiting) > _BATCHES_AHEAD * jobs:
                yield from waiting.popleft().result()
        while waiting:
            yield from waiting.popleft().result()
    except loky.BrokenProcessPool:
        raise WorkerError("a worker process was killed, perhaps for lack of memory") from None
    finally:
        pool.shutdown(kill_workers=True)


def _batch_of(items: Iterator[Task], most: int) -> list[Task]:
    """The next tasks for one worker: fewer than `most` if their texts are large."""
    batch, size = [], 0
    for item in islice(items, most):
        batch.append(item)
        if isinstance(item, Item) and (size := size + len(item.text)) > _BATCH_SIZE:
            break
    return batch


_worker_job: Job


def _adopt(job: Job, parent: int) -> None:
    """Keep one parser in each worker, so that what it has learnt serves every batch."""
    global _worker_job
    _worker_job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A parent that is killed has no chance to end its workers."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)


def _report_batch(batch: list[Task]) -> list[Report]:
    reports = _worker_job.reports(batch)
    return [report._replace(text=whole(report.text)) for report in reports]
