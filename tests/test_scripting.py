"""What scripts rely on: exit statuses, signals and files, in a real shell."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from support import run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="these need a POSIX shell")


@pytest.fixture(autouse=True)
def grammar(write):
    write("n.abnf", "n = 1*DIGIT")


def shell(script):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", script],
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "Traceback" not in done.stderr and "Exception" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize(
    ("script", "status", "lines"),
    [
        ("match n.abnf --lines bad.txt | head -1", 141, 0),
        ("match n.abnf --lines -j2 bad.txt | head -1", 141, 0),
        ("check bad.abnf --select undefined | true", 1, 0),
        ("match n.abnf -t 1 >&-", 0, 0),
        ("parse n.abnf -t 1 >&-", 2, 1),
        ("match n.abnf -t 1 2>&-", 0, 0),
        ("match n.abnf -t x 2>&-", 1, 0),
        ("match n.abnf -t 1 <&-", 0, 0),
        ("match n.abnf <&-", 2, 1),
    ],
)
def test_closed_streams(write, script, status, lines):
    write("bad.txt", "x\n" * 20_000)
    write("bad.abnf", "a = b")
    done = shell(f"abnf-lark {script}")
    assert (done.returncode, done.stderr.count("\n")) == (status, lines)


@pytest.mark.parametrize(
    ("blow", "status", "lines"),
    [("terminate", 143, 0), ("interrupt", 130, 0), ("twice", 130, 0), ("kill a worker", 2, 1)],
)
def test_workers_end_with_the_run(write, blow, status, lines):
    write("many.txt", "12345\n" * 3_000_000)
    command = [sys.executable, "-m", "abnf_lark", "parse", "n.abnf", "many.txt", "--lines", "-j2"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, start_new_session=True) as process:
        process.stdout.read(2_000_000)  # Both workers have started by then.
        if blow == "terminate":
            process.terminate()
        elif blow == "kill a worker":
            max(psutil.Process(process.pid).children(), key=lambda p: p.cpu_times().user).kill()
        else:
            for _ in range(1 + (blow == "twice")):
                os.killpg(process.pid, signal.SIGINT)
                time.sleep(0.01)
        _, errors = process.communicate(timeout=60)  # It ends once nothing holds the pipes.
    assert (process.returncode, errors.count(b"\n")) == (status, lines), errors.decode()


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_line_past_the_limit_spoils_only_itself(jobs):
    lines = b"1\n" + b"2" * 100 + b"\nx\n" + b"4" * 10 + b"\r\n"
    done = run("match", "n.abnf", "--lines", "-j", jobs, "--limit", "input_size=10", stdin=lines)
    assert [line.split(":")[1] for line in done.stdout.splitlines()] == ["2", "3"]
    assert (done.returncode, done.stderr) == (2, "<stdin>: 2 of 4 lines rejected\n")


@pytest.mark.parametrize(("text", "numbers"), [(b"1\r2\nx", ["1", "2"]), (b"1\r2\rx\r", ["3"])])
def test_lines_are_numbered_as_in_an_editor(text, numbers):
    done = run("match", "n.abnf", "--lines", stdin=text)
    assert [line.split(":")[1] for line in done.stdout.splitlines()] == numbers


def test_output_destroys_no_file(write):
    write("log", "old\n")
    shell("abnf-lark parse n.abnf -t 1 -o /dev/stdout >> log")
    assert Path("log").read_text() == 'old\nn "1"\n'
    write("i.txt", "1")
    assert shell("abnf-lark parse n.abnf -o i.txt < i.txt").returncode == 2
    assert Path("i.txt").read_text() == "1"


def test_match_takes_several_files(write):
    done = run("match", "n.abnf", write("a", "x"), "missing", write("b", "y"), write("c", "1"))
    assert done.returncode == 2
    assert [word in done.stderr for word in ("a:1:1", "missing", "b:1:1", "c:")] == [1, 1, 1, 0]
