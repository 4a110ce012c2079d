"""What the benchmarks share: messages, a clock and tables."""

import runpy
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"

Job = Callable[[Any], Any]
"""Handles one message. Its result is true if the answer was right."""


def traffic(name: str, count: int, seed: int = 1) -> list[str]:
    """Realistic messages, no two alike."""
    return runpy.run_path(str(SHARED / "traffic.py"))["messages"](name, count, seed)


def seconds(job: Job, messages: Sequence[Any]) -> float:
    began = time.perf_counter()
    if not all(map(job, messages)):
        raise SystemExit(f"a wrong answer from {job}")
    return time.perf_counter() - began


def table(title: str, heads: Sequence[str], rows: Mapping[str, Sequence[float]]) -> None:
    print(f"\n{title}\n\n| | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(f'{c:,.0f}' if c >= 10 else f'{c:.2g}' for c in cells)} |")
