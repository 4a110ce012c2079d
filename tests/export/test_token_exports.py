"""Lark exports that read tokens: those for LALR, and those with kept rules."""

import json
import re
import subprocess
import sys
from contextlib import suppress

import lark
import pytest
from generators import NAMES, SHORT_TEXTS, grammars, longer_texts
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.lark import from_lark
from reference import Reference, abnf
from support import (
    SHARED,
    checks_at_least,
    fewer,
    ignores_warnings,
    input_of,
    lark_accepts,
    needs_shared,
    run,
    shared_cases,
    suite_grammar,
)

from abnf_lark import Grammar, GrammarError, __version__
from abnf_lark.text.display import as_characters

URI, JSON = Grammar.bundled("rfc3986"), Grammar.bundled("rfc8259")
EXPORTS = json.loads((SHARED / "cases/exports.json").read_text()) if SHARED.is_dir() else {}


def outline(tree, trim=str):
    return [(n.data, trim("".join(n.scan_values(bool)))) for n in tree.iter_subtrees_topdown()]


@ignores_warnings
@fewer
@given(grammars, longer_texts, st.sets(st.sampled_from(NAMES)).map(sorted))
def test_kept_exports_against_the_reference(rules, more, keep):
    grammar = Grammar(abnf(rules))
    ours, earley = grammar.parser("s", keep), lark.Lark(grammar.to_lark("s", keep=keep))
    try:
        lalr = lark.Lark(grammar.to_lark("s", keep=keep, parser="lalr"), parser="lalr")
    except GrammarError as error:
        assert "no exact LALR export" in error.message
        lalr = None
    for text in SHORT_TEXTS + more:
        verdict = len(text) in Reference(rules, text).spans["s", 0]
        assert lark_accepts(earley, text) is verdict
        assert lalr is None or lark_accepts(lalr, text) is verdict
        assert not (lalr and verdict) or outline(lalr.parse(text)) == outline(ours.parse(text))


def with_blanks(rules, sides):
    """Optional white space at the edges of rules and around their uses, as in JSON."""
    blank = ("repeat", 0, None, ("range", " ", " "))

    def spaced(part):
        match part:
            case ("rule", _):
                return ("all", [blank, part, blank]) if sides[-1] else ("all", [part, blank])
            case ("all" | "any", parts):
                return part[0], list(map(spaced, parts))
            case ("repeat", least, most, inner):
                return "repeat", least, most, spaced(inner)
        return part

    return {
        name: ("all", [blank, spaced(body), blank] if both else [spaced(body), blank])
        for (name, body), both in zip(rules.items(), sides, strict=False)
    }


@ignores_warnings
@checks_at_least(trimmed=3, accepted=50)
@settings(max_examples=settings().max_examples // 5)
@given(grammars, st.lists(st.booleans(), min_size=4, max_size=4))
def test_exports_that_share_blanks_against_the_reference(checked, rules, sides):
    grammar = Grammar(abnf(rules := with_blanks(rules, sides)))
    source = grammar.to_lark("s", keep=NAMES)
    exports = [lark.Lark(source)]
    with suppress(GrammarError):
        source = grammar.to_lark("s", keep=NAMES[: sum(sides) % 3], parser="lalr")
        exports.append(lark.Lark(source, parser="lalr"))
        checked["trimmed"] += "ambiguous about the white space" in source
    for text in (*SHORT_TEXTS[:7], " ", " a", "a ", " b ", "a b", "a  a", " b a ", " ab  c"):
        verdict = len(text) in Reference(rules, text).spans["s", 0]
        assert {lark_accepts(export, text) for export in exports} == {verdict}
        checked["accepted"] += verdict


@needs_shared
@ignores_warnings
@pytest.mark.parametrize("suite", EXPORTS)
def test_lalr_on_a_suite(suite):
    start, keep = EXPORTS[suite].values()
    grammar = suite_grammar(suite)
    ours = grammar.parser(start, keep)
    theirs = lark.Lark(grammar.to_lark(start, keep=keep, parser="lalr"), parser="lalr")
    cases = shared_cases(f"suites/{suite}/cases.jsonl")
    texts = [as_characters(input_of(case)) for case in cases if case["start"] == start]
    for text in texts + ours.generate(60, 0) + ours.generate(60, 0, invalid=True):
        assert lark_accepts(theirs, text) is ours.matches(text), text
        if ours.matches(text) and len(text) < 2000:
            assert outline(theirs.parse(text), str.strip) == outline(ours.parse(text), str.strip)


def test_a_refusal_shows_an_input_the_rules_and_a_keep_that_works():
    grammar = Grammar('s = "x" *word n\nword = 1*ALPHA\nn = DIGIT')
    with pytest.raises(GrammarError, match=r'begins "xa+.*`word`.*--keep n\b.*--to python'):
        grammar.to_lark(keep=["word", "n"], parser="lalr")
    assert "make no nodes, for want of a proof: word." in grammar.to_lark(parser="lalr")
    with pytest.raises(GrammarError, match=r"how `s` goes on.*use Earley"):
        Grammar('s = "a" s "a" / "b" s "b" / ""').to_lark(parser="lalr")


def test_the_analysis_has_a_budget(monkeypatch):
    monkeypatch.setattr("abnf_lark.export.tokens.proof.ONE_PROOF", 100)
    with pytest.raises(GrammarError, match="exceeded its budget"):
        URI.to_lark(keep=["host", "path-abempty"], parser="lalr")


def test_the_file_says_where_it_is_from_and_is_built_from_named_parts():
    source = run("convert", "rfc8259", "--to", "lalr", "-k", "array,number").stdout
    header = " ".join(line[3:] for line in source.splitlines() if line.startswith("//"))
    assert f"abnf-lark {__version__}" in header
    assert "abnf-lark convert rfc8259 --rule JSON-text --keep array,number --to lalr" in header
    assert "white space at the edges of" in header
    assert re.search(r"^NUMBER: .*INT FRAC\? EXP\?", source, re.MULTILINE)


def test_re_gets_no_loop_that_takes_exponential_time():
    source = Grammar('s = t "."\nt = *(1*ALPHA [SP])').to_lark(keep=["t"], parser="lalr")
    assert not lark_accepts(lark.Lark(source, parser="lalr"), "a" * 5000 + "!")


@pytest.mark.parametrize(
    ("parser", "optimize"), [("earley", False), ("earley", True), ("lalr", False)]
)
def test_one_transformer_serves_our_trees_and_the_exports(parser, optimize):
    class Parts(lark.Transformer):
        def port(self, children):
            return int(*children)

        def uri(self, children):
            return [child for child in children if isinstance(child, int)]

    source = URI.to_lark("URI", optimize, ["port"], parser)
    assert "relative" not in source.lower()
    for each in (lark.Lark(source, parser=parser), URI.parser("URI", ["port"])):
        assert Parts().transform(each.parse("a://b:1@c:8080/d")) == [8080]


def test_a_kept_rule_with_no_certain_end_is_still_exact():
    source = Grammar("s = 2w\nw = 1*ALPHA").to_lark(keep=["w"])
    assert [lark_accepts(lark.Lark(source), text) for text in ("a", "ab", "abc")] == [
        False,
        True,
        True,
    ]


@pytest.mark.parametrize("parser", ["earley", "lalr"])
def test_a_rule_called_start_is_renamed_and_its_nodes_are_not(parser):
    source = Grammar('range = start "-"\nstart = DIGIT').to_lark(keep=["start"], parser=parser)
    assert outline(lark.Lark(source, parser=parser).parse("1-")) == [
        ("range", "1-"),
        ("start", "1"),
    ]


def test_rbnf_for_lalr():
    source = Grammar.bundled("rfc5440").to_lark("PCReq Message", keep=["request"], parser="lalr")
    tree = lark.Lark(source, parser="lalr").parse(
        "<Common Header> <RP> <END-POINTS>\n<RP> <END-POINTS>"
    )
    assert len(list(tree.find_data("request"))) == 2


def test_larks_standalone_parser_needs_neither_package(write):
    write("json.lark", JSON.to_lark(keep=["number"], parser="lalr"))
    subprocess.run(
        [sys.executable, "-m", "lark.tools.standalone", "json.lark", "-o", "alone.py"], check=True
    )
    code = """
import importlib.util, alone
assert not importlib.util.find_spec("lark") and not importlib.util.find_spec("abnf_lark")
print(*(n.children[0] for n in alone.Lark_StandAlone().parse("[1, 1e3]").find_data("number")))
"""
    assert subprocess.check_output([sys.executable, "-S", "-E", "-c", code], text=True) == "1 1e3\n"


def test_wide_classes_are_negated_so_that_hypothesis_is_quick():
    source = JSON.to_lark("string")
    assert r"\U0010ffff" not in source

    @given(from_lark(lark.Lark(source)))
    @settings(max_examples=20)
    def check(text):
        assert JSON.parser("string").matches(text)

    check()


def test_a_comment_stays_beside_its_alternative_and_long_lines_wrap():
    text = (
        '; top\ns = "0" ; zero\n  / "1" t ; one\n  ; and more\n  / "2"\nt = '
        + '"1 \\" DQUOTE ' * 30
    )
    source = Grammar(text).to_lark()
    assert '// top\n!s: "0"  // zero\n    | "1" t  // one\n      // and more\n    | "2"\n' in source
    assert max(map(len, source.splitlines())) <= 100
    assert lark_accepts(lark.Lark(source), "1" + '1 \\"' * 30)


def test_an_lalr_file_is_fit_to_commit():
    source = Grammar.bundled("rfc3987").to_lark("IRI", keep=["ihost", "port"], parser="lalr")
    assert max(map(len, source.splitlines())) < 450  # One class of RFC 3987 takes 350.
    with pytest.raises(lark.UnexpectedInput) as caught:
        lark.Lark(source, parser="lalr").parse("a://b:c")
    assert not re.search(r"IRI_\d", str(caught.value))
