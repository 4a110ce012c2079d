"""Speed and memory on the seven workloads, beside the `abnf` package.

    pip install '.[benchmark]' && python benchmarks/speed.py

Each contender runs in a process of its own, one after another.
"""

import gc
import json
import os
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

SHARED = Path(__file__).resolve().parents[2] / "shared"
OURS = ("matches", "keep", "full", "plain")
PEERS = ("abnf", "abnf-rust")
SECONDS_TO_REPEAT = 1.0
CORE_RULES = "ALPHA|BIT|CHAR|CR|CRLF|CTL|DIGIT|DQUOTE|HEXDIG|HTAB|LF|LWSP|OCTET|SP|VCHAR|WSP"

Job = Callable[[Any], bool]


def workloads() -> dict[str, dict[str, Any]]:
    loads: dict[str, dict[str, Any]] = json.loads((SHARED / "cases/workloads.json").read_text())
    for name, load in loads.items():
        suite = SHARED / "suites" / name
        cases = map(json.loads, (suite / "cases.jsonl").read_bytes().splitlines())
        chosen = [case for case in cases if case["valid"] and case["start"] == load["start"]]
        load["inputs"] = [
            case["text"] if "text" in case else case["latin1"].encode("latin-1")
            for case in chosen[: load["count"]]
        ]
        load["grammar"] = (suite / "grammar.abnf").read_text(encoding="utf-8")
    return loads


def walk(root: Any) -> None:
    pending = [root]
    while pending:
        part = pending.pop()
        if not isinstance(part, str):
            pending += part.children


def our_job(contender: str, load: dict[str, Any]) -> Job:
    from abnf_lark import Grammar

    keep = load["keep"] if contender == "keep" else None
    parser = Grammar(load["grammar"]).parser(load["start"], keep, contender != "plain")

    def parse(data: Any) -> bool:
        walk(tree := parser.parse(data))
        return tree.span == (0, len(data))

    return parser.matches if contender == "matches" else parse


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


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = action()
    return time.perf_counter() - began, result


def measure(contender: str, name: str) -> dict[str, float]:
    load = workloads()[name]
    inputs = load["inputs"]
    if contender == "stock-lark":
        import lark

        from abnf_lark import Grammar

        source = Grammar(load["grammar"]).to_lark(load["start"])
        return {"build": timed(lambda: lark.Lark(source))[0]}
    if contender in PEERS:
        __import__("abnf")
        inputs = [data if isinstance(data, str) else data.decode("latin-1") for data in inputs]
        build, job = timed(lambda: peer_job(load))
    else:
        __import__("abnf_lark")
        build, job = timed(lambda: our_job(contender, load))
    first_tree, _ = timed(lambda: job(inputs[0]))

    def run(batch: list[Any]) -> float:
        seconds, is_right = timed(lambda: all(map(job, batch)))
        if not is_right:
            raise SystemExit(f"{contender} gave a wrong answer on {name}")
        return seconds

    first_run = first_tree + run(inputs[1:])
    gc.collect()
    runs = [run(inputs)]
    while sum(runs) < SECONDS_TO_REPEAT or (len(runs) < 3 and contender != "plain"):
        runs.append(run(inputs))
    return {
        "build": build,
        "to_first_tree": build + first_tree,
        "first_run": first_run,
        "warm": min(runs),
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def in_new_process(contender: str, name: str) -> dict[str, float]:
    environment = {key: value for key, value in os.environ.items() if key != "ABNF_NO_RUST"}
    if contender == "abnf":
        environment["ABNF_NO_RUST"] = "1"
    command = [sys.executable, __file__, contender, name]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    figures: dict[str, float] = json.loads(done.stdout)
    return figures


def command_seconds(*command: str) -> float:
    return min(
        timed(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))[0]
        for _ in range(10)
    )


def table(title: str, heads: list[str], rows: dict[str, list[str]]) -> None:
    print(f"\n{title}\n\n| Workload | {' | '.join(heads)} |\n|---|{'--:|' * len(heads)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def report() -> bool:
    """Print the tables, and say whether every target was met."""
    results = {
        name: {who: in_new_process(who, name) for who in (*OURS, *PEERS, "stock-lark")}
        for name in workloads()
    }
    comparisons = [
        ("matches", "abnf-rust", 10),
        ("keep", "abnf", 2),
        ("full", "abnf", 1),
        ("keep", "abnf-rust", 0),
        ("full", "abnf-rust", 0),
        ("full", "plain", 0),
    ]
    ratios = {
        name: [result[peer]["warm"] / result[ours]["warm"] for ours, peer, _ in comparisons]
        for name, result in results.items()
    }
    table(
        "Warm: how many times as fast (the floor in brackets)",
        [f"{ours} / {peer}" + f" ({floor})" * bool(floor) for ours, peer, floor in comparisons],
        {name: [f"{ratio:.1f}" for ratio in row] for name, row in ratios.items()},
    )
    for figure, title, scale, digits in (
        ("warm", "Warm run, ms", 1000, 2),
        ("build", "Build, ms", 1000, 0),
        ("first_run", "First run, ms", 1000, 1),
        ("peak", "Peak memory of the process, MB", 1, 0),
    ):
        everyone = [*OURS, *PEERS]
        rows = {
            name: [f"{result[who][figure] * scale:.{digits}f}" for who in everyone]
            for name, result in results.items()
        }
        table(title, everyone, rows)

    start_up = sum(result["full"]["to_first_tree"] for result in results.values())
    stock = sum(result["stock-lark"]["build"] for result in results.values())
    tool = str(Path(sys.executable).with_name("abnf-lark"))
    command = command_seconds(tool, "parse", "rfc3986", "--text", "https://example.com:8080/a?b=c")
    bare = command_seconds(sys.executable, "-c", "import lark")
    print(f"\nText to first tree: {start_up:.2f} s, {start_up / stock:.1f} times Lark's load (3)")
    print(f"Command on one URI: {command:.2f} s, {command / bare:.1f} times `import lark` (5)")
    floors = [floor for _, _, floor in comparisons]
    are_fast = all(r >= f for row in ratios.values() for r, f in zip(row, floors, strict=True))
    return are_fast and start_up <= 3 * stock and command <= 5 * bare


if __name__ == "__main__":
    if not SHARED.is_dir():
        print(f"skipped: the workloads are in {SHARED}, which is absent")
    elif len(sys.argv) == 3:
        print(json.dumps(measure(*sys.argv[1:])))
    elif not report():
        raise SystemExit("A target was missed.")
