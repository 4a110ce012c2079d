"""What each attempt in `engine/strategy.py` gains, on a job that it is there for.

    python benchmarks/attempts.py

A new parser does each job with the attempt and without it. One that gains little can go.
"""

import gc
import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from common import SHARED, table, traffic

from abnf_lark import AbnfLarkError, Grammar, Parser

TURNS = 3
SUMS = 'e = e "+" t / t\nt = t "*" f / f\nf = 1*DIGIT / "(" e ")"'

Work = tuple[Parser, str, list[Any]]
"""A parser, one of its methods, and the inputs."""


def mail(method: str, count: int, **options: Any) -> Work:
    parser = Grammar.bundled("rfc5322").parser(keep=["from", "subject"], tolerant=True, **options)
    paths = sorted((SHARED / "real/mail").glob("*.eml"))[:count]
    return parser, method, [path.read_bytes() for path in paths]


def generated(name: str, method: str, count: int) -> Work:
    load = json.loads((SHARED / "cases/workloads.json").read_text())[name]
    parser = Grammar.open(SHARED / f"suites/{name}/grammar.abnf").parser(
        load["start"], load["keep"]
    )
    return parser, method, traffic(name, count)


def framed() -> Work:
    pairs = zip(traffic("http", 5_000), traffic("json", 5_000), strict=True)
    requests = [f"{head[:-2]}Content-Length: {len(body)}\r\n\r\n{body}" for head, body in pairs]
    return Grammar.bundled("rfc9112").parser("framed-request"), "matches", requests


def sums() -> Work:
    return Grammar(SUMS).parser(), "parse", ["+".join(["1*(2+3)"] * n) for n in (10, 100, 1_000)]


def nested_comments() -> Work:
    addresses = [f"a {'(x ' * depth}{')' * depth} <b@c>" for depth in (10, 100, 1_000)]
    return Grammar.bundled("rfc5322").parser("address-list"), "parse", addresses


def long_string() -> Work:
    return Grammar.bundled("rfc8259").parser(), "matches", [f'"{"abc d" * 2_000_000}"']


JOBS: dict[str, Callable[[], Work]] = {
    "fragments": lambda: generated("uri", "fields", 20_000),
    "segments": lambda: mail("fields", 200, decode=True),
    "one-pass": lambda: generated("json", "parse", 100),
    "dropped-bounds": lambda: mail("fields", 200, decode=True),
    "skipped-runs": long_string,
    "register-states": framed,
    "guide": lambda: mail("parse", 20),
    "spines": sums,
    "shallow-tracer": nested_comments,
}


def seconds(work: Work, switched_off: frozenset[str]) -> float:
    usual, method, inputs = work
    gc.collect()  # Else this turn would pay for the parsers of earlier ones.
    began = time.perf_counter()
    job = getattr(Parser(replace(usual._strict.spec, without=switched_off)), method)
    for data in inputs:
        with suppress(AbnfLarkError):
            job(data)
    return time.perf_counter() - began


def gain(name: str) -> float:
    work = JOBS[name]()
    turns = [[seconds(work, frozenset(off)) for off in ([], [name])] for _ in range(TURNS)]
    with_it, without_it = map(min, zip(*turns, strict=True))
    return without_it / with_it


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the inputs are in {SHARED}, which is absent")
    else:
        table("Times as long without each", list(JOBS), {"": list(map(gain, JOBS))})
