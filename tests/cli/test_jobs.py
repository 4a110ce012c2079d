"""Whole jobs in one command: many files, defects and decoded values."""

import json
from pathlib import Path

import pytest
from support import run

GRAMMAR = """
line = day [ junk ] CRLF
day  = 4DIGIT 2("-" 2DIGIT)  ; @value date
junk = 1*ALPHA  ; @defect letters after the day
"""


@pytest.fixture(autouse=True)
def folder(write):
    Path("in").mkdir()
    write("g.abnf", GRAMMAR)
    for name, text in {"1": "2026-01-01\r\n", "2": "?", "3": "2026-01-03x\n"}.items():
        write(f"in/{name}", text)


@pytest.mark.parametrize("jobs", [[], ["-j", "2"]])
def test_a_folder_goes_to_one_table_past_a_bad_file(jobs):
    options = "--tolerant --decode --keep d=day -H --format csv -o out.csv"
    done = run("parse", "g.abnf", "in", "missing", *options.split(), *jobs)
    assert Path("out.csv").read_text().split() == ["file,d", "in/1,2026-01-01", "in/3,2026-01-03"]
    assert done.returncode == 2
    for said in ("in/2:1:1: unexpected", "in/3:1:11: defect: letters after the day", "missing"):
        assert said in done.stderr


def test_defects_go_to_standard_error_and_do_not_fail():
    done = run("parse", "g.abnf", "in/3", "--tolerant", "--keep", "day", "--format", "fields")
    assert (done.returncode, json.loads(done.stdout)) == (0, {"day": "2026-01-03"})
    assert done.stderr.count("defect:") == 2


@pytest.mark.parametrize("mode", [[], ["--lines"], ["--stream"]])
def test_a_strict_rejection_names_the_flag(mode):
    done = run("match", "g.abnf", "in/3", *mode)
    assert (done.returncode, "--tolerant" in done.stdout + done.stderr) == (1, True)


def test_many_defects_of_a_kind_are_counted(write):
    arguments = "parse", "g.abnf", write("log", "2026-01-01x\r\n" * 25), "--stream", "--tolerant"
    assert "15 more defects" in run(*arguments).stderr
    assert run(*arguments, "--all-defects").stderr.count("defect: ") == 25


@pytest.mark.parametrize(("day", "status"), [("2026-01-03", 0), ("2026-01-04", 1)])
def test_examples_can_be_tolerant_and_decoded(write, day, status):
    case = f"""[[case]]
        text = "2026-01-03x\\r\\n"
        tolerant = true
        decode = true
        fields = {{ "line/day" = {day} }}
        defects = ["letters after the day"]
    """
    assert run("test", "g.abnf", write("cases.toml", case)).returncode == status
