"""The command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from support import run

from abnf_lark import __version__

COMMAND = [sys.executable, "-m", "abnf_lark"]
ADDRESS = ["rfc3986", "--rule", "IPv4address"]


def test_json_output():
    done = run("parse", "rfc3986", "--keep", "host,port", "--format", "json", "--text", "a://b:80")
    assert json.loads(done.stdout) == {
        "rule": "URI",
        "text": "a://b:80",
        "span": [0, 8],
        "children": [
            {"rule": "host", "text": "b", "span": [4, 5], "children": []},
            {"rule": "port", "text": "80", "span": [6, 8], "children": []},
        ],
    }


def test_a_rejection_points_at_its_place():
    done = run("parse", "rfc3986", "--text", "http://a b")
    first, line, caret = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert first.startswith("<text>:1:9: unexpected SP; expected ALPHA, DIGIT")
    assert line[caret.index("^") :] == " b"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["parse", "rfc3986", "--rule", "hots"], "did you mean `host`"),
        (["parse", "rfc3985"], "`rfc3986`"),
        (["parse", "rcf3986"], "did you mean `rfc3986`"),
        (["parse", "missing.abnf"], "missing.abnf: No such file"),
        (["parse", "."], "directory"),
        (["parse", "bad.abnf"], "bad.abnf:1:9: `|` is not ABNF"),
        (["parse", "mixed.bnf"], "--dialect"),
        (["parse", "rfc3986", "x", "--text", "y"], "not both"),
        (["parse", "rfc3986", "--jobs", "2"], "needs --lines"),
        (["parse", "rfc3986", "--limit", "wrok=1"], "did you mean `work`"),
        (["parse", "rfc3986", "--limit", "input_size=2", "-t", "a:b"], "--limit input_size=N"),
        (["parse", "rfc5440", "--text", "<A> B"], "`B` is not a name"),
        (["convert", "rfc8259", "--to", "regex"], "rules nest"),
        (["convert", "rfc5440", "--to", "abnf"], "cannot express"),
        (["prase"], "did you mean `parse`"),
    ],
)
def test_trouble_exits_with_2(arguments, cause, write):
    write("bad.abnf", 's = "a" | "b"')
    write("mixed.bnf", '<s> ::= "a"')
    done = run(*arguments)
    assert done.returncode == 2
    assert cause in done.stderr


def test_help_and_version():
    assert run("--version").stdout == f"abnf-lark {__version__}\n"
    for name in (
        "parse",
        "match",
        "find",
        "convert",
        "extract",
        "list",
        "check",
        "generate",
        "diagram",
    ):
        assert f"Examples:\n    abnf-lark {name}" in run(name, "--help").stdout


def test_a_mark_and_a_final_newline_are_forgiven_aloud():
    done = run("match", *ADDRESS, stdin=b"\xef\xbb\xbf1.2.3.4\r\n")
    assert done.returncode == 0
    assert "ignored a byte order mark and the final newline" in done.stderr
    assert run("match", *ADDRESS, "--exact", stdin=b"1.2.3.4\n").returncode == 1
    assert run("match", *ADDRESS, stdin=b"1.2.3.4\n\n").returncode == 1
    assert run("match", "rfc8259", stdin=b"1\n").stderr == ""


def test_lf_where_crlf_is_due():
    request = b"GET / HTTP/1.1\nHost: a\n\n"
    assert "--crlf converts line ends" in run("parse", "rfc9112", stdin=request).stderr
    assert run("parse", "rfc9112", "--crlf", stdin=request).returncode == 0
    assert "--crlf" not in run("parse", *ADDRESS, stdin=b"1.2\n3").stderr


@pytest.mark.parametrize("jobs", [1, 2])
def test_lines_go_on_past_a_rejection_in_order(jobs):
    lines = [b"10.0.%d.%d" % divmod(number, 250) for number in range(3000)]
    lines[1], lines[2000] = b"10.0.x", b"\xff"
    done = run("parse", *ADDRESS, "--lines", "--jobs", jobs, stdin=b"\r\n".join(lines))
    records = list(map(json.loads, done.stdout.splitlines()))
    assert [record["line"] for record in records] == list(range(1, 3001))
    assert (records[1]["column"], records[2999]["text"]) == (6, "10.0.11.249")
    assert "--bytes" in records[2000]["error"]
    assert (done.returncode, done.stderr) == (1, "<stdin>: 2 of 3,000 lines rejected\n")


def test_match_names_each_rejected_line(write):
    done = run("match", *ADDRESS, "--lines", write("a.txt", "1.2.3.4\n1.2.3\n5.6.7.8\nx\n"))
    assert [line.split(": ")[0] for line in done.stdout.splitlines()] == ["a.txt:2:6", "a.txt:4:1"]


def test_find(write):
    write("a.log", "x 1.2.3.4\n5.6.7.8 and 9.9.9\n")
    assert run("find", *ADDRESS, "a.log").stdout == "a.log:1:3:1.2.3.4\na.log:2:1:5.6.7.8\n"
    assert run("find", *ADDRESS, "a.log", write("b.log", ""), "-c").stdout == "a.log:2\nb.log:0\n"
    first = json.loads(run("find", *ADDRESS, "a.log", "-f", "json").stdout.splitlines()[0])
    assert first == {"file": "a.log", "line": 1, "column": 3, "text": "1.2.3.4", "span": [2, 9]}
    assert run("find", *ADDRESS, "b.log").returncode == 1


def test_find_goes_on_past_a_file_that_it_cannot_read(write):
    done = run("find", *ADDRESS, "gone", write("bad", b"\xe9"), write("a.log", "1.2.3.4"))
    assert (done.returncode, done.stdout) == (2, "a.log:1:1:1.2.3.4\n")
    assert "gone: No such file" in done.stderr
    assert "bad:1:1: the byte 0xE9" in done.stderr


@pytest.mark.parametrize("ending", [" ", "\n\n", "\t\r\n"])
def test_white_space_at_the_end_is_rejected_and_named(ending):
    done = run("match", *ADDRESS, "-t", f"1.2.3.4{ending}")
    assert done.returncode == 1
    assert done.stderr.endswith("matches without the white space at its end\n")


def test_a_short_rule_name_with_one_wrong_letter():
    assert "did you mean `URI`?" in run("match", "rfc3986", "-r", "URL").stderr


@pytest.mark.parametrize(
    "objects", ['["Common Header", "OPEN"]', "Common Header\nOPEN\n", "<Common Header> <OPEN>"]
)
def test_the_three_forms_of_objects(objects):
    assert json.loads(run("parse", "rfc5440", "-f", "json", "-t", objects).stdout)["span"] == [0, 2]


def test_all_trees_stop_at_the_maximum(write):
    done = run(
        "parse", write("g.abnf", "s = 1*w\nw = 1*ALPHA"), "--all", "--max", 3, "-t", "a" * 40
    )
    assert done.stdout.count("parts from tree 1") == 2
    assert "more than 3 trees" in done.stderr


def test_extract_reports_what_it_cannot_read(write):
    done = run("extract", write("d.txt", 'The ABNF:\n\n  s = 1*DIGIT\n  t = 1*("a"\n'))
    assert (done.returncode, done.stdout.splitlines()[0]) == (1, "s = 1*DIGIT")
    assert done.stderr.startswith("d.txt:4:9: error syntax")
    assert "found no ABNF rules" in run("extract", write("e.txt", "Nothing.")).stderr


def test_imports_and_overrides(write):
    assert (
        run("match", write("g.abnf", "s = port"), "--with", "rfc3986", "-t", "80").returncode == 0
    )
    write("mine.abnf", 'scheme = "https"')
    assert run("match", "rfc3986", "--override", "mine.abnf", "-t", "ftp://a").returncode == 1


def test_list():
    assert "rfc8866  ABNF  SDP: Session Description Protocol\n" in run("list").stdout
    assert run("list", "rfc6901").stdout.split()[:2] == ["json-pointer", "reference-token"]


def test_output_is_whole_or_absent_and_never_the_input(write):
    write("g.abnf", 's = "a"')
    write("old.lark", "old")
    assert "overwrite the input" in run("convert", "g.abnf", "-o", "./g.abnf").stderr
    assert run("convert", "g.abnf", "--rule", "x", "-o", "old.lark").returncode == 2
    assert "no/x.lark: No such file" in run("convert", "g.abnf", "-o", "no/x.lark").stderr
    assert (Path("g.abnf").read_text(), Path("old.lark").read_text()) == ('s = "a"', "old")
    assert run("convert", "g.abnf", "-o", "old.lark").returncode == 0
    assert "start: s" in Path("old.lark").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["g.abnf", "old.lark"]


def test_a_closed_pipe_is_quiet():
    with subprocess.Popen(
        [*COMMAND, "generate", "rfc3339", "-n", "5000"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    ) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals")
def test_progress_shows_on_a_terminal():
    terminal, device = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    command = [*COMMAND, "match", *ADDRESS, "--lines"]
    subprocess.run(command, input=b"1.2.3.4\n" * 50, stderr=device, env=environment, check=True)
    assert b"Parsing 50 lines" in os.read(terminal, 65536)
    os.close(terminal)
    os.close(device)
