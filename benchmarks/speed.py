"""Speed beside the `abnf` package with its Rust back end.

    pip install '.[benchmark]' && python benchmarks/speed.py [WORKLOAD...]

Each contender runs in a process of its own, and first reads a grammar of one rule, so that its
start-up does not count. They take turns, and the best of the turns counts. There are two jobs:

- from a grammar's text to the full trees of its suite's real inputs;
- generated messages that never repeat: the first 100, and 400 new ones after 1,000.
"""

import json
import re
import subprocess
import sys
import time
from statistics import geometric_mean
from typing import Any

from common import SHARED, Job, seconds, table, traffic

TURNS = 5
FIRST, LEARNT, NEW = 100, 1_000, 400
PEER = "abnf-rust"
# Each contender, and the multiple of the peer's speed that it must reach on new messages.
FLOORS = {
    "matches": 10, "fields": 5, "direct keep": 6, "direct ast": 3, "direct full": 1,
    "keep": 0, "ast": 0, "full": 0,
}  # fmt: skip
FLOORS_FOR_DATES = {"direct keep": 2, "direct ast": 1}
REAL = ["direct full", "full"]
MOST_FOR_REAL = 0.9
CORE_RULES = "ALPHA|BIT|CHAR|CR|CRLF|CTL|DIGIT|DQUOTE|HEXDIG|HTAB|LF|LWSP|OCTET|SP|VCHAR|WSP"


def workloads() -> dict[str, dict[str, Any]]:
    loads: dict[str, dict[str, Any]] = json.loads((SHARED / "cases/workloads.json").read_text())
    for name, load in loads.items():
        load["grammar"] = (SHARED / "suites" / name / "grammar.abnf").read_text(encoding="utf-8")
    return loads


def walk(root: Any) -> None:
    pending = [root]
    while pending:
        part = pending.pop()
        if not isinstance(part, str):
            pending += part.children


def our_job(contender: str, load: dict[str, Any]) -> Job:
    from abnf_lark import Grammar

    keep = None if contender.endswith(("full", "ast")) else load["keep"]
    options = {"engine": "direct" if "direct" in contender else "auto", "ast": "ast" in contender}
    parser = Grammar(load["grammar"]).parser(load["start"], keep, **options)
    if contender in ("matches", "fields"):
        return getattr(parser, contender)

    def parse(data: Any) -> bool:
        walk(tree := parser.parse(data))
        return tree.span == (0, len(data))

    return parse


def peer_job(load: dict[str, Any]) -> Job:
    from abnf import Rule

    # `abnf` refuses a grammar that defines a core rule's name.
    text = load["grammar"]
    for name in re.findall(rf"^({CORE_RULES}) *=", text, re.MULTILINE | re.IGNORECASE):
        text = re.sub(rf'(?<![\w"-]){name}(?![\w"-])', f"own-{name}", text, flags=re.IGNORECASE)
    rules: Any = type("Rules", (Rule,), {})
    rules.load_grammar(re.sub("[^\0-\x7f]", "?", text))
    start = rules(load["start"])

    def parse(data: str) -> bool:
        walk(tree := start.parse_all(data))
        return len(tree.value) == len(data)

    return parse


def real_inputs(name: str, load: dict[str, Any]) -> list[str]:
    lines = (SHARED / "suites" / name / "cases.jsonl").read_text(encoding="utf-8").split("\n")
    cases = (c for c in map(json.loads, lines[:-1]) if c["valid"] and c["start"] == load["start"])
    return [case.get("text", case.get("latin1")) for case in cases][: load["count"]]


def measure(job_name: str, contender: str, name: str) -> list[float]:
    """Seconds for the real inputs and for those again; or for the first messages and the new."""
    load = workloads()[name]
    make = peer_job if contender == PEER else lambda load: our_job(contender, load)
    make({"grammar": "a = DIGIT\n", "start": "a", "keep": ["a"]})("1")
    if job_name == "real":
        inputs, began = real_inputs(name, load), time.perf_counter()
        seconds(job := make(load), inputs)
        return [time.perf_counter() - began, seconds(job, inputs)]
    messages, job = traffic(name, LEARNT + NEW), make(load)
    first = seconds(job, messages[:FIRST])
    if contender != PEER:  # It learns nothing.
        seconds(job, messages[FIRST:LEARNT])
    return [first, seconds(job, messages[LEARNT:])]


def speeds(job_name: str, contenders: list[str], names: list[str]) -> list[dict[str, list[float]]]:
    """For each of the job's two phases: how many times as fast as the peer each contender is."""
    phases: list[dict[str, list[float]]] = [{who: [] for who in contenders} for _ in range(2)]
    for name in names:
        turns: dict[str, list[list[float]]] = {who: [] for who in (PEER, *contenders)}
        for who in list(turns) * TURNS:
            command = [sys.executable, __file__, "--measure", job_name, who, name]
            turns[who].append(json.loads(subprocess.check_output(command)))
        for phase, rows in enumerate(phases):
            best = {who: min(turn[phase] for turn in results) for who, results in turns.items()}
            for who, row in rows.items():
                row.append(best[PEER] / best[who])
    return phases


def report(names: list[str]) -> bool:
    """Print the tables, and say whether every floor was reached."""
    from_text, again = speeds("real", REAL, names)
    shares = {who: [1 / speed for speed in row] for who, row in from_text.items()}
    shares = {who: [*row, geometric_mean(row)] for who, row in shares.items()}
    table(f"From the text to real inputs' trees: time over {PEER}'s", [*names, "mean"], shares)
    table(f"The real inputs again: times as fast as {PEER}", names, again)
    first, new = speeds("generated", list(FLOORS), names)
    table(f"The first {FIRST} generated messages: times as fast", names, first)
    table(f"{NEW} new ones after {LEARNT:,}: times as fast", names, new)
    return shares["direct full"][-1] <= MOST_FOR_REAL and all(
        speed >= (FLOORS | FLOORS_FOR_DATES if name == "datetime" else FLOORS)[who]
        for who, row in new.items()
        for name, speed in zip(names, row, strict=True)
    )


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the workloads are in {SHARED}, which is absent")
    elif sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(*sys.argv[2:])))
    elif not report(sys.argv[1:] or list(workloads())):
        raise SystemExit("A floor was missed.")
