"""The cases in ../shared: small grammars, trees, and thirteen real grammars with their suites."""

from functools import cache

import lark
import pytest
from support import (
    SUITES,
    definitions,
    each_case,
    ignores_warnings,
    input_of,
    lark_accepts,
    leaves,
    needs_shared,
    nodes,
    parses,
    shared_cases,
    suite_grammar,
)

from abnf_lark import Grammar, GrammarError

pytestmark = [needs_shared, ignores_warnings]


@each_case("cases/abnf.jsonl")
def test_small_case(case):
    if "error_line" in case:
        with pytest.raises(GrammarError) as caught:
            Grammar(case["grammar"]).parser()
        assert caught.value.line == case["error_line"]
        assert case["mentions"].lower() in caught.value.message.lower()
        return
    grammar, start = Grammar(case["grammar"]), case["start"]
    tuned, plain = grammar.parser(start), grammar.parser(start, optimize=False)
    exports = [lark.Lark(grammar.to_lark(start, optimize=fused)) for fused in (False, True)]
    for verdict, texts in ((True, case["accept"]), (False, case["reject"])):
        for text in texts:
            assert tuned.matches(text) is verdict
            assert parses(tuned, text) is verdict
            assert [lark_accepts(export, text) for export in exports] == [verdict, verdict]
            if verdict:
                assert nodes(tuned.parse(text)) == nodes(plain.parse(text))


@each_case("cases/trees.jsonl")
@pytest.mark.parametrize("optimize", [True, False])
def test_tree(case, optimize):
    grammar = Grammar(case["grammar"]) if "grammar" in case else suite_grammar(case["suite"])
    tree = grammar.parser(case["start"], case["keep"], optimize).parse(input_of(case))
    assert [[name.lower(), a, b] for name, a, b in nodes(tree) if a < b] == case["nodes"]


@pytest.mark.parametrize("suite", SUITES)
def test_printing_a_real_grammar_changes_nothing_the_second_time(suite):
    again = Grammar(printed := suite_grammar(suite).to_abnf())
    assert definitions(again) == definitions(suite_grammar(suite))
    assert again.to_abnf() == printed
    assert all("http" in line for line in printed.splitlines() if len(line) > 72)


@pytest.mark.parametrize("suite", SUITES)
def test_suite(suite, thorough):
    parser_for = cache(suite_grammar(suite).parser)
    for case in shared_cases(f"suites/{suite}/cases.jsonl")[:: 1 if thorough else 3]:
        parser, data = parser_for(case["start"]), input_of(case)
        assert parser.matches(data) is case["valid"], case["id"]
        assert parses(parser, data) is case["valid"], case["id"]
        if case["valid"]:
            assert data[:0].join(leaf.value for leaf in leaves(parser.parse(data))) == data


@pytest.mark.parametrize("suite", SUITES)
def test_suite_on_the_plain_path_and_in_stock_lark(suite, thorough):
    grammar = suite_grammar(suite)
    parser_for = cache(grammar.parser)

    @cache
    def export(start, fused):
        # JSONPath has a rule called `start`, so its exports have no alias of that name.
        options = {"start": start.replace("-", "_")} if "start" in grammar.rule_names else {}
        return lark.Lark(grammar.to_lark(start, optimize=fused), **options)

    cases = shared_cases(f"suites/{suite}/cases.jsonl")
    if not thorough:
        cases = [case for case in cases if len(input_of(case)) < 100]
        cases = cases[:: len(cases) // 4]
    for case in cases:
        start, data = case["start"], input_of(case)
        assert lark_accepts(export(start, False), data) is case["valid"], case["id"]
        if thorough or suite not in ("odata", "sip", "dhall"):  # Their tokens take seconds.
            assert lark_accepts(export(start, True), data) is case["valid"], case["id"]
        if case["valid"]:
            plain = parser_for(start, None, False).parse(data)
            assert nodes(plain) == nodes(parser_for(start).parse(data)), case["id"]
