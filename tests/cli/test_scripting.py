"""What scripts rely on: exit statuses, signals and files, in a real shell."""

import json
import os
import re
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
        ("match n.abnf --lines bad.txt --all-rejections | head -1", 141, 0),
        ("match n.abnf --lines -j2 bad.txt --all-rejections | head -1", 141, 0),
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


def test_a_worker_that_is_killed_in_the_middle_of_its_answer(write):
    write("many.txt", f"{'1' * 5_000}\n" * 3_000)
    command = [sys.executable, "-m", "abnf_lark", "parse", "n.abnf", "many.txt", "--lines", "-j2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(1)
        time.sleep(1)  # Nothing is read meanwhile, so each answer is stuck in its pipe.
        max(psutil.Process(process.pid).children(), key=lambda p: p.cpu_times().user).kill()
        try:
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, b"was killed" in errors) == (2, True)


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


DRAFT = """<rfc><sourcecode type="abnf" src="more.abnf"/><sourcecode type="abnf">
pair = key "=" vaule / "100%,"
key  = "a" / "b"
</sourcecode></rfc>"""


def test_findings_for_github_and_with_their_ends(write):
    write("a,b.xml", DRAFT)
    lines = run("check", "a,b.xml", "--format", "github").stdout.splitlines()
    place = "file=a%2Cb.xml,line=2,col=16,endLine=2,endColumn=21,title=undefined"
    assert lines[1].startswith(f"::warning {place}::`vaule` is not defined")
    _, found = json.loads(run("check", "a,b.xml", "--format", "json").stdout)
    assert (found["column"], found["end_line"], found["end_column"]) == (16, 2, 21)


def test_fail_on_takes_a_code_and_with_settles_an_include(write):
    write("draft.xml", DRAFT)
    statuses = [
        run("check", "draft.xml", "--fail-on", what).returncode
        for what in ("error", "undefined", "unused", "undefind")
    ]
    assert statuses == [0, 1, 0, 2]
    done = run("check", "draft.xml", "--with", write("more.abnf", "vaule = DIGIT"))
    assert (done.returncode, done.stdout) == (0, "")


def test_examples_as_json_and_for_github(write):
    write("g.abnf", 'key = "a" / "b"')
    write("cases.toml", '# Keys.\n[[case]]\naccept = ["a", "100%"]')
    done = run("test", "g.abnf", "cases.toml", "--format", "json")
    report = json.loads(done.stdout)
    assert (done.returncode, [each["text"] for each in report["failures"]]) == (1, ["100%"])
    first, second = run("test", "g.abnf", "cases.toml", "--format", "github").stdout.splitlines()[
        :2
    ]
    assert first.startswith("::error file=cases.toml,line=2")
    assert "100%25" in first
    assert second.startswith("::notice file=g.abnf,line=1,col=13")


@pytest.mark.parametrize("blow", [signal.SIGHUP, signal.SIGKILL])
def test_workers_end_with_their_parent_and_write_nothing_into_its_output(write, blow):
    write("many.txt", "12345\n" * 3_000_000)
    command = f"exec {sys.executable} -m abnf_lark parse n.abnf many.txt --lines -j2 2>&-"
    with subprocess.Popen(command, shell=True, stdout=subprocess.PIPE) as process:
        process.stdout.read(2_000_000)
        process.send_signal(blow)
        rest, _ = process.communicate(timeout=60)  # It ends once no worker holds the pipe.
    assert not re.search(b"Traceback|Warning", rest)
