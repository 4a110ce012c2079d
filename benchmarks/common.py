"""What the benchmarks share: messages, a clock and tables."""

import json
import os
import runpy
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from abnf_lark import Grammar

SHARED = Path(__file__).resolve().parents[2] / "shared"

Job = Callable[[Any], Any]
"""Handles one message. Its result is true if the answer was right."""


def traffic(name: str, count: int, seed: int = 1) -> list[str]:
    """Realistic messages, no two alike."""
    return runpy.run_path(str(SHARED / "traffic.py"))["messages"](name, count, seed)


def languages() -> Iterator[tuple[dict[str, Any], Grammar]]:
    """Each of `languages.jsonl` whose RFC is at hand."""
    rfcs = Path(os.environ.get("ABNF_LARK_RFCS") or SHARED / "rfc")
    for line in (SHARED / "cases/languages.jsonl").read_text(encoding="utf-8").split("\n")[:-1]:
        if "bundled" in (case := json.loads(line)):
            yield case, Grammar.bundled(case["bundled"])
        elif "suite" in case:
            yield case, Grammar.open(SHARED / f"suites/{case['suite']}/grammar.abnf")
        elif (rfcs / f"rfc{case['rfc']}.txt").is_file():
            yield case, Grammar.from_rfc(case["rfc"], rfcs)


def seconds(job: Job, messages: Sequence[Any]) -> float:
    began = time.perf_counter()
    if not all(map(job, messages)):
        raise SystemExit(f"a wrong answer from {job}")
    return time.perf_counter() - began


def table(title: str, heads: Sequence[str], rows: Mapping[str, Sequence[float]]) -> None:
    print(f"\n{title}\n\n| | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(f'{c:,.0f}' if c >= 10 else f'{c:.2g}' for c in cells)} |")
