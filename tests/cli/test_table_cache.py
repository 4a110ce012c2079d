"""What `abnf-lark table` keeps between runs changes nothing but the time."""

from unittest import mock

import pytest
from samples import FILES, LOG
from support import run

from abnf_lark import Grammar
from abnf_lark.files.as_json import from_json, to_json


@pytest.fixture
def cache(tmp_path, write):
    write("a.vcf", FILES["a.vcf"] + "junk\n")
    with mock.patch("platformdirs.user_cache_path", return_value=tmp_path / "cache"):
        yield tmp_path / "cache"


def outcome(*arguments):
    done = run("table", *arguments)
    return done.returncode, done.stdout, done.stderr


@pytest.mark.parametrize("name", [*FILES, "rfc5424", "rfc3164"])
def test_a_second_run_reads_no_grammar_and_says_the_same(cache, write, name):
    if name in FILES:
        arguments = [write(name, FILES[name].replace("\n", "\nbad line\n", 1))]
    else:
        arguments = [write("a.log", LOG), "--grammar", name]
    first = outcome(*arguments)
    with mock.patch.object(Grammar, "open", side_effect=AssertionError):
        assert outcome(*arguments) == first


def test_another_call_gets_its_own_table(cache):
    outcome("a.vcf")
    assert outcome("a.vcf", "--keep", "email")[1].splitlines()[0] == "email"
    assert "input_size" in outcome("a.vcf", "--limit", "input_size=5")[2]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b"EMAIL", b"EMALL"), lambda _: b""]
)
def test_a_damaged_file_is_made_anew(cache, damage):
    first = outcome("a.vcf")
    (path,) = (cache / "tables").iterdir()
    path.write_bytes(damage(whole := path.read_bytes()))
    assert outcome("a.vcf") == first
    assert path.read_bytes() == whole


def test_a_cache_that_cannot_be_written(cache):
    cache.write_text("a file in the place of the folder")
    status, rows, _ = outcome("a.vcf")
    assert (status, rows.count("Zoë")) == (0, 2)


def test_each_run_warns(cache):
    first = outcome("a.vcf", "--keep", "FN/EMAIL")
    assert "cannot reach" in first[2]
    assert outcome("a.vcf", "--keep", "FN/EMAIL") == first


def test_json_holds_all_that_defines_a_table():
    table = Grammar.bundled("rfc6350").table(["who=contentline[name=FN]{value}", "org"])
    again = from_json(to_json(table).encode())
    bodies = [{k: rule.body for k, rule in t.spec.tolerant_rules.items()} for t in (table, again)]
    assert bodies[0] == bodies[1]
    for name in ("keep", "decoders", "omitted", "folds", "faults", "limits", "dialect"):
        assert getattr(again.spec, name) == getattr(table.spec, name)
