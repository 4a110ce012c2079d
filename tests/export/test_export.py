"""Lark files, regular expressions and printed ABNF."""

import re
import shlex
import string
from functools import cache
from pathlib import Path

import lark
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.lark import from_lark
from support import definitions, each_case, ignores_warnings, language_of, lark_accepts, leaves, run

from abnf_lark import Grammar, GrammarError, GrammarWarning

OPTIONS_IN_A_ROW = " ".join(f'["{letter}"]' for letter in string.ascii_lowercase)
AWKWARD = Grammar(
    's = 1*3(t / "kiss" / %x5C.22 / never) [CRLF]\nt = %x5B-5E / 2DIGIT\nnever = "x" <prose>'
)


@pytest.mark.parametrize(
    "body",
    [
        OPTIONS_IN_A_ROW,
        "*65535OCTET",
        '40("a" / "b")',
        '40(40(40("a" / "b")))',
        "*" + "9" * 30 + '"a"',
    ],
)
def test_lark_does_not_multiply_out(body):
    assert len(lark.Lark(Grammar(f"s = {body}").to_lark()).rules) < 120


def test_the_file_keeps_order_comments_and_text():
    source = Grammar(
        '; first\ntop = "<" my-item ">" ; last\nspare = "x"\nmy-item = 1*DIGIT'
    ).to_lark()
    assert re.findall(r"^!?(\w+):", source, re.MULTILINE) == [
        "start",
        "top",
        "spare",
        "my_item",
        "DIGIT",
    ]
    assert "// first\n// last\n!top:" in source
    assert "".join(leaves(lark.Lark(source).parse("<12>"))) == "<12>"


def definitions_in(source):
    return re.findall(r"(?m)^[!?]*(\w+)(?:\.-?\d+)?:", source)


@pytest.mark.parametrize("parser", ["earley", "lalr"])
def test_json_reads_like_its_rfc(parser):
    keep = ["value", "object", "array", "member", "string", "number", "true", "false", "null"]
    source = Grammar.bundled("rfc8259").to_lark(keep=keep, parser=parser, ast=True)
    assert {
        "json_text: _WS? value _WS?",
        '_BEGIN_ARRAY: _WS? "[" _WS?',
        "object: _BEGIN_OBJECT (member (_VALUE_SEPARATOR member)*)? _END_OBJECT",
        "number: NUMBER",
        "NUMBER: MINUS? INT FRAC? EXP?",
    } < set(source.splitlines())
    assert not re.search(r"\(\?[=!]|@value|LICENSE", source)


@ignores_warnings
@each_case("cases/languages.jsonl")
def test_a_file_has_the_rfcs_names(case, thorough):
    if case["id"] == "odata" and not thorough:
        pytest.skip("it takes five seconds")
    grammar = language_of(case)
    names = definitions_in(grammar.to_lark(case["start"], keep=case["keep"]))
    rules = grammar.parser(case["start"])._strict.spec.rules.values()
    known = {rule.name.lower().replace("-", "_") for rule in rules}
    assert len(names) <= 2 * len(known)
    assert sum(name.lower().lstrip("_") in known for name in names[1:]) >= 0.9 * len(names[1:])


def test_with_a_start_the_file_has_only_what_that_reaches():
    grammar = Grammar('s = t "b"\nt = "a"\nu = <prose>')
    assert definitions_in(grammar.to_lark("t")) == ["start", "t"]
    assert lark.Lark(grammar.to_lark("DIGIT")).parse("1").children[0].data == "digit"


def test_the_command_in_the_header_makes_the_file_again(write):
    Path("rfcs").mkdir()
    write("rfcs/rfc1111.txt", 'Request for Comments: 1111\n\n   word = 1*ALPHA\n   b = "x" word\n')
    write("my.abnf", 'pair = word "=" word\nword = <word, see RFC 1111>\n')
    for name in ("my.abnf", "rfc1111"):
        source = run("convert", name, "--rfcs", "rfcs", "--ast").stdout
        (command,) = re.findall("The command: abnf-lark (.*)", source)
        assert run(*shlex.split(command)).stdout == source


def test_options_in_rbnf_stay_in_their_rule():
    assert not re.search(r"_request_\d", Grammar.bundled("rfc5440").to_lark("PCReq Message"))


def test_a_rule_with_a_loose_end_is_named_when_it_is_left_out():
    assert "Left out: t, because `u` is not defined" in Grammar('s = "a"\nt = u').to_lark()


def test_a_rule_called_start_keeps_its_name():
    with pytest.warns(GrammarWarning, match="a rule called `start`"):
        source = Grammar('range = start "-"\nstart = DIGIT').to_lark("range")
    assert 'Pass start="range"' in source
    assert lark_accepts(lark.Lark(source, start="range"), "1-")


@pytest.mark.parametrize("template", ["%x{0:X}", "%x{0:X}.{0:X}", "%x{0:X}-{1:X}", '%x{0:X} / "z"'])
def test_every_ascii_character_is_escaped_rightly(template):
    rules = [f"r{code} = {template.format(code, code + 1)}" for code in range(128)]
    grammar = Grammar("\n".join(rules))
    export = lark.Lark(grammar.to_lark(), start=grammar.rule_names)
    for code in range(128):
        parser = grammar.parser(f"r{code}")
        pattern = re.compile(parser.to_regex())
        for text in (chr(code), chr(code) * 2, chr(code + 1), chr(code + 2), "Z"):
            assert bool(pattern.fullmatch(text)) is parser.matches(text)
            try:
                assert export.parse(text, start=f"r{code}") and parser.matches(text)
            except lark.UnexpectedInput:
                assert not parser.matches(text)


def test_grammar_text_cannot_escape_a_comment():
    source = Grammar('s = "a" ; \x0b\x85\u2028 !s: "b" \\\nt = "c"').to_lark()
    assert not re.search("[\x0b\x85\u2028]", source)
    assert [lark_accepts(lark.Lark(source), text) for text in "abc"] == [True, False, False]


def test_the_fused_form_fuses_only_where_one_length_is_right():
    source = Grammar('s = n "." w "x"\nn = 1*DIGIT\nw = 1*ALPHA').to_lark(optimize=True)
    assert "right only for a start at s" in source
    assert lark.Lark(source).parse("12.axx").children == ["12.axx"]
    assert lark_accepts(lark.Lark(source), "12.axx")


@cache
def awkward_texts():
    return from_lark(lark.Lark(AWKWARD.to_lark()))


@ignores_warnings
@given(st.data())
def test_hypothesis_draws_valid_inputs_from_an_export(data):
    assert AWKWARD.parser().matches(data.draw(awkward_texts()))


@pytest.mark.parametrize(
    ("text", "accepted", "rejected"),
    [
        ('s = "a" / "bc"', "abca", "abcaa"),
        ('s = s "+" DIGIT / DIGIT', "1+23", "1+"),
        ('s = DIGIT ["," s]', "1,2,34", "1,,2"),
        ('s = "a" t / "c"\nt = "b" s', "ababcc", "aba"),
    ],
)
def test_a_regex_composes(text, accepted, rejected):
    pattern = re.compile(Grammar(text).parser().to_regex() + "{1,3}")
    assert pattern.fullmatch(accepted)
    assert not pattern.fullmatch(rejected)


def test_a_rule_that_nests_has_no_regex():
    with pytest.raises(GrammarError, match=r"rules nest: (t -> u -> t|u -> t -> u)"):
        Grammar('s = t\nt = "(" u ")"\nu = [t]').parser().to_regex()


def test_abnf_is_aligned_and_wrapped_with_its_comments():
    words = " / ".join(f'"word{number}"' for number in range(9))
    grammar = Grammar(f'; head\ns="a"   long-name;why\nlong-name={words}\ns=/2*3%d65.66')
    assert grammar.to_abnf() == (
        "; head\n"
        's         = "a" long-name  ;why\n'
        "\n"
        "s         =/ 2*3%d65.66\n"
        "\n"
        'long-name = "word0" / "word1" / "word2" / "word3" / "word4" / "word5"\n'
        '          / "word6" / "word7" / "word8"\n'
    )
    assert definitions(Grammar(grammar.to_abnf())) == definitions(grammar)


@pytest.mark.parametrize(
    ("to", "option"),
    [("gbnf", {"keep": ["s"]}), ("lark", {"max_depth": 2}), ("abnf", {"start": "s"})],
)
def test_an_export_refuses_an_option_that_it_would_not_heed(to, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}= is for the exports .* {to}$"):
        Grammar('s = "a"').export(to, **option)
