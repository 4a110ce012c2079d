"""Exceptions and counted fields, against the reference and in every tool."""

import contextlib
import itertools
import pickle
import re

import lark
import pytest
from generators import COUNTING, PLAIN, SHORT_TEXTS, built_from, longer_texts, nested
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import Reference, abnf, counted_trees
from support import assert_language, each_case, ignores_warnings, lark_accepts, nodes, run

from abnf_lark import Grammar, GrammarError, GrammarWarning, Limits

NETSTRINGS = Grammar('s = 1*(size ":" data ",")\nsize = 1*DIGIT\ndata = <size times OCTET>')


operands = built_from([*PLAIN, ("rule", "t")], 4)
exceptions = st.fixed_dictionaries(
    {
        "s": built_from(st.tuples(st.just("except"), operands, operands) | operands, 3),
        "t": built_from(PLAIN, 3),
    }
)
countings = st.fixed_dictionaries(
    {
        "s": built_from([*COUNTING, ("rule", "t"), ("rule", "t")], 5),
        "t": built_from([*COUNTING, ("all", [("text", "a"), ("rule", "t")])], 3),
        "n": st.sampled_from([("range", "0", "2"), ("repeat", 1, 2, ("range", "0", "2"))]),
    }
)


@settings(max_examples=settings().max_examples // 4)
@given(exceptions, longer_texts)
def test_exceptions_against_the_reference(rules, more):
    grammar = Grammar(abnf(rules))
    parsers = [
        grammar.parser("s"),
        grammar.parser("s", None, False),
        grammar.parser("s", engine="direct"),
    ]
    exports = [lark.Lark(grammar.to_lark("s", optimize=fused)) for fused in (False, True)]
    pattern = re.compile(parsers[0].to_regex(unsafe=True))
    for text in SHORT_TEXTS + more:
        verdict = len(text) in Reference(rules, text).spans["s", 0]
        assert parsers[0].matches(text) is bool(pattern.fullmatch(text)) is verdict
        assert [lark_accepts(export, text) for export in exports] == [verdict, verdict]
        assert not verdict or len({nested(parser.parse(text)) for parser in parsers}) == 1


@ignores_warnings
@given(countings, st.lists(st.text("0112aa", min_size=3, max_size=5), max_size=8))
def test_counted_fields_against_the_reference(rules, more):
    parser = Grammar(abnf(rules)).parser("s")
    short = ("".join(p) for size in range(3) for p in itertools.product("012a", repeat=size))
    for text in (*short, *more):
        trees = list(itertools.islice(counted_trees(rules, text), 200))
        assert parser.matches(text) is parser.matches(text.encode()) is bool(trees)
        if trees:
            assert nested(parser.parse(text)) == trees[0]
        if 0 < len(trees) < 200:
            assert sorted(map(nested, parser.parse_all(text))) == sorted(set(trees))
    for text in more:
        ends = [n for n in range(len(text) + 1) if next(counted_trees(rules, text[:n]), None)]
        assert not ends or parser.parse_prefix(text).span == (0, ends[-1])
        assert not any(ends) or next(parser.find_all(text)).span == (0, ends[-1])
    with contextlib.suppress(GrammarError):  # It matches nothing at all.
        assert all(parser.matches(text) for text in parser.generate(2, 0) if len(text) < 30)


@ignores_warnings
@each_case("cases/prose.jsonl")
def test_shared_case(case):
    parser = Grammar(case["grammar"]).parser(case["start"])
    assert_language(parser, case["accept"] + parser.cover() + parser.generate(9, 0), case["reject"])


@pytest.mark.parametrize(
    ("prose", "accepted", "rejected"),
    [
        ('any CHAR, excluding CTLs, SPACE, and ":"', "a;", " :\0"),
        ("Any CHAR but not ALPHA or DIGIT", "-", "a1"),
        ("any OCTET except CTL's, but including WSP", "a\t", "\r"),
        ('Any printable ASCII character other than "?" or SPACE', "a~", "? \t"),
        ('any CHAR except "," and " or "', "", ""),
        ("any CHAR except CRLF", "", "a\r"),
        ("any CHAR except CR LF", "", "a\r"),
        ("any letter except DIGIT", "", "a"),
    ],
)
@ignores_warnings
def test_wordings(prose, accepted, rejected):
    grammar = Grammar(f"s = <{prose}>")
    assert_language(grammar.parser(), list(accepted), list(rejected))
    assert bool(grammar.check(select=["prose"])) is not bool(accepted)


@ignores_warnings
def test_an_exception_of_prose_stays_prose_and_takes_nothing():
    assert not Grammar("s = <ALPHA except t>\nt = <some letters>").parser().matches("a")


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ('s = <t except "a">\nt = "(" [t] ")"', "`t` nests"),
        ("s = <ALPHA except s>", "uses itself"),
        ('s = <*%x61-62 except *%x61-62 "a" 20%x61-62>', "states"),
        ("s = n <n times CRLF>\nn = DIGIT", "not a single value"),
        ("s = n <n times OCTET>\nn = 1*HEXDIG", "`n` is not a plain run of decimal digits"),
    ],
)
def test_a_form_that_cannot_be_used_is_an_error(rules, cause):
    with pytest.raises(GrammarError, match=f"1:.*{cause}"):
        Grammar(rules).parser()
    assert [problem.code for problem in Grammar(rules).check()] == ["bad-form"]


def test_rules_inside_an_exception_are_used_and_make_no_nodes(write):
    text = 's = <word except taken> "."\nword = 1*ALPHA\ntaken = "if"\n'
    assert Grammar(text).check() == []
    assert nodes(Grammar(text).parser().parse("in.")) == [("s", 0, 3)]
    assert "s     = <word except taken>" in Grammar(text).to_abnf()
    assert 'data-name="taken"' in run("diagram", write("g.abnf", text), "-r", "s").stdout


def test_a_field_is_skipped_and_a_huge_count_holds_nothing():
    parser = pickle.loads(
        pickle.dumps(NETSTRINGS.parser(keep=["data"], limits=Limits(work=50_000)))
    )
    data = bytes(range(256)) * 20_000
    assert parser.fields(b"%d:%b,0:," % (len(data), data)) == {"data": [data, b""]}
    assert len(parser._strict.engine.dfa.cache.states) < 20
    error = parser.validate("9" * 1000 + ":a")
    assert (error.pos, error.expected, error.incomplete) == (1002, {"OCTET"}, True)


def test_different_counts_are_each_tried():
    parser = Grammar('s = *DIGIT n ":" <n times ALPHA>\nn = 1*DIGIT').parser()
    assert [parser.parse("12:" + "a" * n).find("n").text for n in (2, 12)] == ["2", "12"]
    assert not parser.matches("12:a")


def test_exports_say_that_they_cannot_count():
    with pytest.warns(GrammarWarning, match="cannot count.*`data`"):
        source = NETSTRINGS.to_lark()
    assert "Lark cannot count" in source
    assert lark_accepts(lark.Lark(source), "9:a,")
    with pytest.warns(GrammarWarning, match="cannot count"):
        assert re.fullmatch(NETSTRINGS.parser().to_regex(unsafe=True), "9:a,")


def test_a_node_comment_names_a_rules_nodes():
    grammar = Grammar("s = Word SP short\nWord = 1*ALPHA\nshort = ALPHA ; @node word")
    tree = grammar.parser().parse("ab c")
    assert [(node.name, node.data) for node in tree.find_all("word")] == [("Word", "word")] * 2
    assert grammar.parser(keep=["word"]).fields("ab c") == {"word": ["ab", "c"]}
