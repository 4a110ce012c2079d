"""The command loses no file, skips none in silence, and floods no terminal."""

import stat
from pathlib import Path

import pytest
from support import run

from abnf_lark.cli.output import replacing

PORTS = ["rfc3986", "--rule", "IPv4address", "--lines"]
TABLE = ["parse", *PORTS, "--keep", "IPv4address", "--format", "csv"]


@pytest.mark.parametrize(
    "command", [TABLE, ["parse", *PORTS], ["replace", *PORTS, "--set", "dec-octet=1"]]
)
def test_an_output_stays_if_every_line_is_rejected(command, write):
    write("out", "old")
    assert run(*command, "-o", "out", stdin=b"x\ny\n").returncode == 1
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out", "old")]


def test_the_draft_of_a_private_file_is_private(write):
    Path(write("out", "old")).chmod(0o600)
    with replacing(Path("out")) as draft:
        assert stat.S_IMODE(draft.stat().st_mode) == 0o600


def test_a_missing_input_is_named(write):
    done = run(*TABLE, "absent", "-o", "out")
    assert (done.returncode, done.stderr.splitlines()[0]) == (
        2,
        "abnf-lark: absent: No such file or directory",
    )
    assert not Path("out").exists()


def test_a_dangling_link_in_a_folder_is_reported(write):
    Path("in").mkdir()
    write("in/a", "1.2.3.4")
    Path("in/b").symlink_to("absent")
    done = run("parse", *PORTS[:3], "in")
    assert (done.returncode, "1.2.3.4" in done.stdout, "in/b: No such" in done.stderr) == (2, 1, 1)


def test_blank_lines_at_the_end_are_no_inputs():
    assert run("match", *PORTS, stdin=b"1.2.3.4\n\n \r\n").returncode == 0
    assert run("match", *PORTS, stdin=b"1.2.3.4\n\n1.2.3.4\n").stdout.startswith("<stdin>:2:1:")


@pytest.mark.parametrize("command", [TABLE, ["match", *PORTS]])
def test_rejections_are_capped(command):
    done = run(*command, stdin=b"x\n" * 500)
    assert (done.stdout + done.stderr).count("unexpected") == 20
    assert "480 rejections are not shown" in done.stderr
    done = run(*command, "--all-rejections", stdin=b"x\n" * 500)
    assert (done.stdout + done.stderr).count("unexpected") == 500


def test_match_lists_every_bad_line_among_good_ones():
    assert run("match", *PORTS, stdin=b"x\n1.2.3.4\n" * 50).stdout.count("unexpected") == 50


def test_the_formula_guard_counts_its_cells_and_has_its_own_flag():
    command = ["parse", "rfc5424", "--lines", "--keep", "MSG", "--format", "csv"]
    log = b"<1>1 - h a - - - =1+1\n" * 3
    done = run(*command, "--exact", stdin=log)
    assert (done.stdout.count("'=1+1"), "3 cells got a '" in done.stderr) == (3, True)
    done = run(*command, "--allow-formulas", stdin=b"\xef\xbb\xbf" + log)
    assert (done.stdout.split(), done.stderr) == (["MSG", *["=1+1"] * 3], "")
