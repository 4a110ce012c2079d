"""Exports for constrained decoding: llguidance and GBNF."""

import re
import warnings
from functools import cache

import llguidance
import pytest
from generators import SHORT_TEXTS, grammars, longer_texts
from hypothesis import given
from other_tools import gpt2, guided, read_gbnf
from reference import Reference, abnf
from support import (
    SUITES,
    fewer,
    ignores_warnings,
    input_of,
    needs_shared,
    shared_cases,
    suite_grammar,
)

from abnf_lark import Grammar, GrammarWarning
from abnf_lark.text.display import as_characters

URI, JSON = Grammar.bundled("rfc3986"), Grammar.bundled("rfc8259")


@ignores_warnings
@fewer
@given(grammars, longer_texts)
def test_gbnf_against_the_reference(rules, more):
    gbnf = read_gbnf(Grammar(abnf(rules)).to_gbnf("s"))
    for text in SHORT_TEXTS + more:
        assert gbnf.matches(text) is (len(text) in Reference(rules, text).spans["s", 0])


@fewer
@given(grammars, longer_texts)
def test_llguidance_against_the_reference(rules, more):
    source = Grammar(abnf(rules)).to_llguidance("s")
    verdicts = {t: len(t) in Reference(rules, t).spans["s", 0] for t in SHORT_TEXTS + more}
    if any(verdicts.values()):
        allows = guided(source)
        assert {text: allows(text) for text in verdicts} == verdicts


def test_a_rule_that_matches_nothing_has_an_llguidance_export():
    assert "s: /[^\\s\\S]/" in Grammar('s = "a" s').to_llguidance()


@needs_shared
@ignores_warnings
@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("target", ["llguidance", "gbnf"])
def test_decoding_on_a_suite(suite, target, thorough):
    reader = guided if target == "llguidance" else lambda source: read_gbnf(source).matches
    grammar, cases = suite_grammar(suite), shared_cases(f"suites/{suite}/cases.jsonl")
    if not thorough:
        cases = [case for case in cases if case["start"] == cases[0]["start"]]
        cases = cases[:: len(cases) // 15 + 1]
    exports = cache(lambda start: reader(getattr(grammar, f"to_{target}")(start)))
    for case in cases:
        if not re.search("[\ud800-\udfff]", text := as_characters(input_of(case))):
            assert exports(case["start"])(text) == case["valid"], case["id"]


@pytest.mark.parametrize(
    ("grammar", "start", "text"),
    [
        (URI, "URI", "http://a.example/b?c"),
        (JSON, "JSON-text", '{"a": [1, "\u00e9"]} '),
        (Grammar.bundled("rfc9112"), "HTTP-message", "GET / HTTP/1.1\r\nA: b c\r\n\r\n"),
    ],
)
def test_llguidances_masks_allow_each_token_of_a_text(grammar, start, text):
    source = grammar.to_llguidance(start)
    assert "one character" not in source
    matcher = llguidance.LLMatcher(gpt2(), source)
    assert not matcher.compute_logit_bias()[gpt2().tokenize_str("}")[0]]
    for token in [*gpt2().tokenize_str(text), gpt2().eos_token]:
        assert matcher.compute_logit_bias()[token]
        assert matcher.consume_token(token)


def test_a_greedy_lexer_is_not_trusted_where_it_would_overrun():
    allows = guided(Grammar('s = "(" s ")" / "a" s "bc" / "abd" / "b"').to_llguidance())
    assert [allows(text) for text in ("abbc", "abd", "abc")] == [True, True, False]


def test_gbnf_has_no_count_that_llama_refuses():
    source = Grammar('s = 1200*65535("a" / "bc")').to_gbnf()
    assert max(map(int, re.findall(r"[{,](\d+)", source))) <= 500
    assert [read_gbnf(source).matches("a" * n) for n in (1199, 1200, 1777)] == [False, True, True]


def test_gbnf_avoids_what_xgrammar_misreads():
    source = Grammar('a = "." / "a" / true\ntrue = "tt"').to_gbnf()
    assert "\\x" not in source
    assert not re.search("^true ", source, re.MULTILINE)
    assert [read_gbnf(source).matches(text) for text in (".", "A", "tt", "b")] == [1, 1, 1, 0]


def test_gbnf_names_a_group_that_has_counts_in_it():
    source = Grammar('a = [*500"1" *500"2" *500"3" *500"4" "."]').to_gbnf()
    assert not re.search(r"\{.*\)\?", source)
    assert read_gbnf(source).matches("1" * 500 + "4.")


@pytest.mark.parametrize("target", ["llguidance", "gbnf"])
def test_an_export_that_will_be_unusable_says_what_helps(target):
    export = getattr(Grammar.bundled("rfc5322"), f"to_{target}")
    with pytest.warns(GrammarWarning, match="slow.*--max-depth 2"):
        export("addr-spec")
    with warnings.catch_warnings(action="error"):
        assert "narrows" in export("addr-spec", max_depth=2)
