"""How long the first tree takes, beside Lark's own start-up.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import lark
from common import SHARED, traffic
from speed import workloads

from abnf_lark import Grammar

MOST_FOR_A_TREE, MOST_FOR_THE_COMMAND, MOST_FOR_A_TABLE = 3, 5, 4


def command_seconds(*command: str, runs: int = 10) -> float:
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        times.append(time.perf_counter() - began)
    return min(times)


def report() -> bool:
    ours = stock = 0.0
    for name, load in workloads().items():
        (message,) = traffic(name, 1)
        ours -= time.perf_counter()
        (grammar := Grammar(load["grammar"])).parser(load["start"]).parse(message)
        ours += time.perf_counter()
        source = grammar.to_lark(load["start"])
        stock -= time.perf_counter()
        lark.Lark(source)
        stock += time.perf_counter()
    tool = str(Path(sys.executable).with_name("abnf-lark"))
    command = command_seconds(tool, "parse", "rfc3986", "--text", "https://example.com:8080/a?b=c")
    bare = command_seconds(sys.executable, "-c", "import lark")
    print(f"Text to first tree: {ours:.2f} s, {ours / stock:.1f} times Lark's load")
    print(f"Command on one URI: {command:.2f} s, {command / bare:.1f} times `import lark`")
    calendar = str(Path(__file__).parent.parent / "examples/team.ics")
    script = f"import icalendar; print(icalendar.Calendar.from_ical(open({calendar!r}).read()))"
    theirs = command_seconds(sys.executable, "-c", script)
    with tempfile.TemporaryDirectory() as os.environ["XDG_CACHE_HOME"]:
        first = command_seconds(tool, "table", calendar, runs=1)
        times = (table := command_seconds(tool, "table", calendar)) / theirs
    print(f"`table` on a small calendar: {table:.2f} s, {times:.1f} times a script with icalendar")
    print(f"Its first run, with an empty cache: {first:.2f} s, {first / theirs:.1f} times")
    is_quick = ours <= MOST_FOR_A_TREE * stock and command <= MOST_FOR_THE_COMMAND * bare
    return is_quick and times <= MOST_FOR_A_TABLE


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the workloads are in {SHARED}, which is absent")
    elif not report():
        raise SystemExit("Start-up is too slow.")
