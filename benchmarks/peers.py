"""Fields beside each protocol's own library: h11, `email` and `icalendar`.

    pip install '.[benchmark]' && MAIL_FOLDER=FOLDER python benchmarks/peers.py [WORD]

FOLDER has messages that `../shared/get-mail` fetches, of one set or of several.

Each turn starts from a new parser, in a process of its own, and no message comes twice. The time
includes all that the parser learns.
"""

import json
import math
import os
import random
import runpy
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h11
from common import SHARED, Job, seconds, table, traffic

from abnf_lark import Grammar

TURNS, REQUESTS, CHUNK = 3, 500, 4096
KEEP = ["method", "request-target", "field-name", "field-value", "message-body"]


class Contest(NamedTuple):
    ours: Job
    theirs: Job
    inputs: list[Any]


def in_chunks(data: bytes) -> list[bytes]:
    return [data[start : start + CHUNK] for start in range(0, len(data), CHUNK)]


def chunked(head: str, content: str, size: int) -> str:
    parts = (content[start : start + size] for start in range(0, len(content), size))
    body = "".join(f"{len(part):x}\r\n{part}\r\n" for part in parts)
    return f"{head[:-2]}Transfer-Encoding: chunked\r\n\r\n{body}0\r\n\r\n"


def pipelined(seed: int, is_chunked: bool) -> tuple[list[bytes], int]:
    """A third of the requests have content."""
    rng, requests = random.Random(seed), []
    heads, contents = traffic("http", REQUESTS, seed), traffic("json", REQUESTS, seed)
    for head, content in zip(heads, contents, strict=True):
        counted = f"{head[:-2]}Content-Length: {len(content)}\r\n\r\n{content}"
        with_content = chunked(head, content, 100) if is_chunked else counted
        requests.append(with_content if rng.random() < 1 / 3 else head)
    return in_chunks("".join(requests).encode()), REQUESTS


def tiny_chunks(seed: int) -> tuple[list[bytes], int]:
    content = "".join(random.Random(seed).choices("abcdefgh", k=100_000))
    return in_chunks(chunked(traffic("http", 1, seed)[0], content, 1).encode()), 1


def by_h11(batch: tuple[list[bytes], int]) -> bool:
    """Each request gets a new connection's state, which costs h11 less than a response would."""
    connection, found = h11.Connection(h11.SERVER), []
    for chunk in batch[0]:
        connection.receive_data(chunk)
        while (event := connection.next_event()) is not h11.NEED_DATA:
            if isinstance(event, h11.Request):
                found.append((event.method, event.target, event.headers.raw_items()))
            elif isinstance(event, h11.EndOfMessage):
                rest, connection = connection.trailing_data[0], h11.Connection(h11.SERVER)
                if rest:
                    connection.receive_data(rest)
    return len(found) == batch[1]


def http(batch: Callable[[int], tuple[list[bytes], int]], count: int) -> Contest:
    parser = Grammar.bundled("rfc9112").parser("framed-request", KEEP)

    def ours(batch: tuple[list[bytes], int]) -> bool:
        return len([parser.fields(message) for message in parser.split(batch[0])]) == batch[1]

    return Contest(ours, by_h11, list(map(batch, range(count))))


def real_files(kind: str, folder: Path) -> Contest:
    """The jobs of `compare.py`, on the files that the library reads."""
    ours, theirs = runpy.run_path(str(SHARED / "real/compare.py"))[kind]()
    files = []
    for path in sorted(folder.iterdir()):
        with suppress(Exception):
            theirs(data := path.read_bytes())
            files += [] if path.name == "SOURCE" else [data]
    return Contest(lambda data: [ours(data)], lambda data: [theirs(data)], files)


MAIL = Path(os.environ.get("MAIL_FOLDER", ""))
# Each job, and the most of the library's time that it should take.
CONTESTS: dict[str, tuple[Callable[[], Contest], float]] = {
    "An archive of mail, `email`": (partial(real_files, "mail", MAIL), 0.8),
    "Large calendars, `icalendar`": (partial(real_files, "ics", SHARED / "more/calendars"), 0.5),
    "200 odd mails, `email`": (partial(real_files, "mail", SHARED / "real/mail"), math.inf),
    "100 odd calendars, `icalendar`": (partial(real_files, "ics", SHARED / "real/ics"), math.inf),
    "Pipelined HTTP, h11": (partial(http, partial(pipelined, is_chunked=False), 41), 1),
    "100,000 one-byte chunks, h11": (partial(http, tiny_chunks, 2), 1.5),
}


def measure(name: str) -> list[float]:
    """Our seconds and theirs. The two take turns."""
    warnings.simplefilter("ignore")  # Those of `icalendar`, about time zones.
    ours, theirs, inputs = CONTESTS[name][0]()
    times = [(seconds(ours, [each]), seconds(theirs, [each])) for each in inputs]
    return [sum(column) for column in zip(*times, strict=True)]


def report(word: str) -> bool:
    rows = {}
    for name in filter(lambda name: word in name, CONTESTS):
        if "archive" in name and not list(MAIL.glob("*.eml")):
            print("skipped: the archive, as MAIL_FOLDER names no folder of messages")
            continue
        command = [sys.executable, __file__, "--measure", name]
        turns = [json.loads(subprocess.check_output(command)) for _ in range(TURNS)]
        ours, theirs = map(min, zip(*turns, strict=True))
        rows[name] = [ours / theirs, CONTESTS[name][1], ours]
    table("Our time over theirs", ["Ratio", "Aim", "Our seconds"], rows)
    return all(ratio <= aim for ratio, aim, _ in rows.values())


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the messages come from {SHARED}, which is absent")
    elif sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2])))
    elif not report("".join(sys.argv[1:])):
        raise SystemExit("An aim was missed.")
