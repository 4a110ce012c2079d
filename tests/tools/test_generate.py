"""Generated inputs, covers and near misses."""

import itertools
import re

import pytest
from support import SHARED, SUITES, shared_cases

from abnf_lark import Grammar, GrammarError
from abnf_lark.read.resources import bundled_paths

URI = Grammar.bundled("rfc3986").parser()


def main_parser(name):
    if name in bundled_paths():
        return Grammar.bundled(name).parser()
    starts = [case["start"] for case in shared_cases(f"suites/{name}/cases.jsonl")]
    return Grammar.open(SHARED / "suites" / name / "grammar.abnf").parser(
        max(starts, key=starts.count)
    )


@pytest.mark.parametrize("name", [*bundled_paths(), *SUITES])
def test_generated_inputs_are_accepted(name):
    parser = main_parser(name)
    inputs = parser.generate(200, seed=1)
    assert len(inputs) == 200
    assert [data for data in inputs if not parser.matches(data)] == []


def test_inputs_are_repeatable_varied_bounded_and_printable():
    assert URI.generate(50, seed=7) == URI.generate(50, seed=7) != URI.generate(50, seed=8)
    assert len(set(URI.generate(200, seed=7))) == 200
    assert (
        max(map(len, Grammar('s = s s s / "(" s ")" / "a"').parser().generate(100, seed=1))) < 300
    )
    text = "".join(Grammar("s = 1*%x00-10FFFF").parser().generate(200, seed=1))
    assert sum(" " <= char <= "~" for char in text) > 0.9 * len(text)


def test_bytes_keep_to_octets():
    parser = Grammar("s = %x100-200 / %xFE-1000").parser()
    assert set(parser.generate(20, seed=1, as_bytes=True)) == {b"\xfe", b"\xff"}
    with pytest.raises(GrammarError, match="nothing that is made of octets"):
        Grammar("s = %x100").parser().generate(1, as_bytes=True)


def test_a_rule_that_never_ends_is_an_error():
    with pytest.raises(GrammarError, match="matches nothing at all"):
        Grammar('s = "a" s').parser().generate(1)


def test_a_cover_takes_each_repeats_bounds():
    inputs = Grammar('s = 2*7"a" *"b" ["c"]').parser().cover()
    assert {text.lower().count("a") for text in inputs} == {2, 7}
    assert {text.lower().count("b") for text in inputs} == {0, 2}
    assert {text.lower().count("c") for text in inputs} == {0, 1}


@pytest.mark.parametrize("name", ["rfc3986", "rfc8259", "rfc5646"])
def test_a_cover_reaches_every_alternative(name):
    # A character of its own before each `/`, and one after it, shows which alternative was taken.
    marks = (f"%x{code:X}" for code in itertools.count(0x100000))
    code = re.sub(
        r'"[^"]*"|;.*|/',
        lambda m: f"{next(marks)} / {next(marks)}" if m[0] == "/" else m[0],
        Grammar.bundled(name).to_abnf().replace("%x5D-10FFFF", "%x5D-FFFF"),
    )
    grammar = Grammar(code)
    unused = {
        problem.line for problem in grammar.check(start=grammar.rule_names[0], select=["unused"])
    }
    rules = [d for d in grammar._namespace.definitions() if d.at.line not in unused]
    wanted = re.findall(
        r"%x(10[0-9A-F]{4})", " ".join(line.text for d in rules for line in d.lines)
    )
    inputs = grammar.parser().cover()
    assert len(inputs) < len(wanted)
    assert {chr(int(mark, 16)) for mark in wanted} <= set("".join(inputs))
    assert all(map(grammar.parser().matches, inputs))


def test_near_misses_are_rejected():
    misses = URI.generate(50, seed=1, invalid=True)
    assert len(set(misses)) == 50
    assert not any(map(URI.matches, misses))
    with pytest.raises(GrammarError, match="accepts nearly anything"):
        Grammar("s = *OCTET").parser().generate(1, as_bytes=True, invalid=True)
