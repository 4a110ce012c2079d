"""Routing BNF, RFC 5511."""

import itertools
import json
import pickle
from operator import itemgetter

import lark
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import Reference
from support import (
    SHARED,
    assert_language,
    codes,
    definitions,
    each_case,
    ignores_warnings,
    lark_accepts,
    leaves,
    needs_shared,
    nodes,
)

from abnf_lark import Grammar, GrammarError, GrammarWarning, ParseError

both_paths = pytest.mark.parametrize("optimize", [True, False])


def rbnf(text, **options):
    return Grammar(text, dialect="rbnf", **options)


def lists(*words):
    return [list(word) for word in words]


@both_paths
@pytest.mark.parametrize(
    ("text", "accepted", "rejected"),
    [
        ("<m> ::= <A> [ <B> [ <C> ] ]", ["A", "AB", "ABC"], ["AC", ""]),
        ("<m> ::= <A> <B> | <C> <D> ...", ["AB", "CDD"], ["ABD", "CDCD"]),
        ("<m> ::= ( <A> | <B> ) ... <C>", ["ABAC"], ["C"]),
        ("<m> ::= <empty> | ( <m> <A> )", ["", "AA"], ["B"]),
        ("<m> ::= <a> <A>\n<a> ::= <B>", ["BA"], ["BB", "aA"]),
    ],
)
def test_language(text, accepted, rejected, optimize):
    assert_language(rbnf(text).parser(optimize=optimize), lists(*accepted), lists(*rejected))


def test_leaves_hand_the_objects_back():
    grammar = rbnf(
        "<My Message> ::= <HEAD> <my-part> <my part>\n<my-part> ::= <A>\n<my part> ::= <B>"
    )
    objects = [{"kind": name} for name in ("HEAD", "A", "B")]
    parser = pickle.loads(pickle.dumps(grammar.parser(key=itemgetter("kind"))))
    tree = parser.parse(objects)
    assert all(leaf.value is one for leaf, one in zip(leaves(tree), objects, strict=True))
    assert nodes(tree) == [("My Message", 0, 3), ("my-part", 1, 2), ("my part", 2, 3)]
    assert [node.data for node in tree.iter_subtrees_topdown()] == [
        "my_message",
        "my_part",
        "my_part_2",
    ]
    assert tree.find("<my part>").text == [objects[2]]
    assert grammar.parser().matches(objects, key=itemgetter("kind"))
    with pytest.raises(TypeError, match="index 0 has no name: pass key="):
        grammar.parser().parse(objects)


def test_a_rejection_and_a_prefix():
    parser = rbnf("<m> ::= <A> [ <B> ] <C>").parser()
    with pytest.raises(
        ParseError, match="at index 1: unexpected <X>; expected <B> or <C>"
    ) as caught:
        parser.parse(["A", "X"])
    assert (caught.value.pos, caught.value.found, caught.value.expected) == (1, "X", {"B", "C"})
    assert parser.parse_prefix(list("ACABCA"), 2).span == (2, 5)


def test_a_prefix_names_only_the_objects_that_it_reads():
    named = []
    parser = rbnf("<m> ::= <A> [ <B> ]").parser(key=lambda name: named.append(name) or name)
    tree = parser.parse_prefix(list("ABABXAB"), 2)
    assert (tree.span, tree.children, named) == ((2, 4), ["A", "B"], ["A", "B", "X"])
    with pytest.raises(ParseError, match="at index 4: unexpected <X>; expected <A>"):
        parser.parse_prefix(list("ABABXAB"), 4)


@both_paths
def test_any_order_moves_whole_elements(optimize):
    grammar = rbnf("<m> ::= <A> [ <B> ... ] <p> [ <m> ]\n<p> ::= <C> <D>")
    parser = grammar.parser(any_order=True, optimize=optimize)
    assert_language(parser, lists("DCA", "BBCDA", "ACDACD"), lists("CAD", "BABCD", "AACD", "CD"))
    assert nodes(parser.parse(list("DCBA"))) == [("m", 0, 4), ("p", 0, 2)]


def spell_rbnf(part):
    match part:
        case ("rule" | "text", name):
            return f"<{name}>"
        case ("repeat", least, most, inner):
            body = f"( {spell_rbnf(inner)} ){' ...' * (most is None)}"
            return body if least else f"[ {body} ]"
    return f"( {(' | ' if part[0] == 'any' else ' ').join(map(spell_rbnf, part[1]))} )"


def permuted(part):
    match part:
        case ("all", parts):
            return ("any", [("all", list(p)) for p in itertools.permutations(map(permuted, parts))])
        case ("any", parts):
            return ("any", list(map(permuted, parts)))
        case ("repeat", least, most, inner):
            return ("repeat", least, most, permuted(inner))
    return part


random_parts = st.recursive(
    st.sampled_from([("text", "a"), ("text", "b"), ("text", "c"), ("rule", "s"), ("rule", "t")]),
    lambda inner: st.one_of(
        st.tuples(st.sampled_from(["all", "all", "any"]), st.lists(inner, min_size=2, max_size=3)),
        st.tuples(st.just("repeat"), st.sampled_from([0, 1]), st.sampled_from([1, None]), inner),
    ),
    max_leaves=5,
)


@given(random_parts, random_parts, st.lists(st.text("abc", max_size=5), min_size=8, max_size=8))
def test_any_order_on_random_grammars(first, second, words):
    grammar = rbnf(f"<s> ::= {spell_rbnf(first)}\n<t> ::= {spell_rbnf(second)}")
    tuned, plain = (grammar.parser(any_order=True, optimize=o) for o in (True, False))
    rules = {"s": permuted(first), "t": permuted(second)}
    for word in words:
        verdict = len(word) in Reference(rules, word).spans["s", 0]
        assert tuned.matches(list(word)) is verdict
        assert not verdict or nodes(tuned.parse(list(word))) == nodes(plain.parse(list(word)))


def test_any_order_agrees_with_listing_the_permutations():
    parser = rbnf("<m> ::= <A> [ <B> ] ( <A> | <C> ) <D> ...").parser(any_order=True)
    elements = itertools.product(["A"], ["", "B"], "AC", ["D", "DD", "DDD"])
    valid = {"".join(order) for chosen in elements for order in itertools.permutations(chosen)}
    for word in itertools.product("ABCD", repeat=5):
        assert parser.matches(word) is ("".join(word) in valid)


def test_any_order_on_thirty_elements():
    names = [f"O{number}" for number in range(30)]
    parser = rbnf("<m> ::= <H> " + " ".join(f"[ <{name}> ]" for name in names)).parser(
        any_order=True
    )
    assert_language(parser, [[*names[::-1], "H"], ["O7", "H"]], [names, ["O7", "H", "O7"]])


@pytest.mark.parametrize(
    ("forbidden", "code", "section", "corrected"),
    [
        (
            "<c> ::= <A> <B> | <C> <D>",
            "ungrouped-alternative",
            "2.2.4",
            "<c> ::= ( <A> <B> ) | ( <C> <D> )",
        ),
        (
            "<c> ::= <empty> |\n <c> <A>",
            "ungrouped-alternative",
            "2.2.4",
            "<c> ::= <empty> | ( <c> <A> )",
        ),
        ("<c>\n ::= <A>", "split-assignment", "2.2.1", "<c> ::=\n <A>"),
        ("<c> ::= <A\tB>", "break-in-name", "2.1.1", "<c> ::= <A B>"),
        ("<c> ::= <d> <d> ::= <A>", "shared-line", "2.3.2", "<c> ::= <d>\n<d> ::= <A>"),
    ],
)
def test_strict_fails_on_each_must(forbidden, code, section, corrected):
    errors = [
        problem for problem in rbnf(forbidden).check(strict=True) if problem.severity == "error"
    ]
    assert {problem.code for problem in errors} == {code}
    assert f"RFC 5511 section {section}" in errors[0].message
    assert {problem.severity for problem in rbnf(forbidden).check()} == {"warning"}
    assert rbnf(corrected).check(strict=True) == []
    assert rbnf(rbnf(forbidden).to_rbnf()).check(strict=True) == []


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("<c>::=<A><B>", "missing-space"),
        ("<c> ::= " + "<OBJECT> " * 9, "long-line"),
        ("<c> ::= <A> <B> |\n <C>", "implicit-grouping"),
    ],
)
def test_strict_warns_on_each_should(text, code):
    assert ("warning", code) in [(p.severity, p.code) for p in rbnf(text).check(strict=True)]
    assert code not in codes(rbnf(text))
    assert code not in codes(rbnf(rbnf(text).to_rbnf()), strict=True)


def test_names_that_drift_are_suggested_and_not_merged():
    grammar = rbnf("<M> ::= <svec_list> <SVEC-LIST> <svec-list>\n<svec-list> ::= <SVEC>")
    (problem,) = grammar.check()
    assert (problem.code, problem.column) == ("name-drift", 9)
    assert "did you mean <svec-list>" in problem.message
    assert grammar.parser().matches(["svec_list", "SVEC-LIST", "SVEC"])


def test_layout_that_contradicts_precedence():
    with pytest.warns(GrammarWarning, match="misleading-layout"):
        grammar = rbnf("<m> ::= <H>\n <A> | <B>\n <C>")
    assert_language(grammar.parser(), lists("HA", "BC"), lists("HAC"))


def test_the_habits_of_documents():
    text = (
        "1.  Messages\n\n   <M> ::= <H>\n\nX   [Page 1]\n\f\nRFC 1   T   May 2000\n\n"
        "       <p> <q>\n   Where:\n   <p> ::= <A>\n"
        "   <p> ::= (see above)\n   <p> ::= <B>\n   <q> ::= (see RFC 2)\n"
        "   <bad> ::= [ <A>\n"
    )
    with pytest.warns(GrammarWarning):
        grammar = Grammar.from_document(text, "rbnf", imports=[rbnf("<q> ::= <p>\n<p> ::= <Z>")])
    assert grammar.rule_names == ["M", "p", "bad"]
    assert codes(grammar) == ["defined-twice", "placeholder", "syntax"]
    assert_language(grammar.parser(), lists("HAB"), lists("HAZ"))
    with pytest.raises(GrammarError, match=r"15:14: this `\[` is never closed, in <bad>"):
        grammar.parser("bad")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<m> ::= A", "between `<` and `>`"),
        ("<m> ::= <A> ..", "three dots"),
        ("<m> ::= < >", "blank"),
        ("<A>", "`<name> ::=`"),
    ],
)
def test_bad_grammar(text, cause):
    with pytest.raises(GrammarError, match=cause):
        rbnf(text)


@needs_shared
@ignores_warnings
@each_case("cases/rbnf.jsonl")
def test_shared_case(case):
    if "grammar" in case:
        grammar = rbnf(case["grammar"])
    else:
        grammar = Grammar.open(SHARED / "rfc" / f"{case['document']}.txt")
    export = lark.Lark(grammar.to_lark(case["start"]))
    for optimize in (True, False):
        assert_language(
            grammar.parser(case["start"], None, optimize), case["accept"], case["reject"]
        )
    for names in case["accept"] + case["reject"]:
        stream = " ".join(f"<{name}>" for name in names)
        assert lark_accepts(export, stream) is (names in case["accept"])


@needs_shared
@ignores_warnings
def test_the_labelled_documents():
    for name, label in json.loads((SHARED / "cases/rbnf-in-documents.json").read_text()).items():
        grammar = Grammar.open(SHARED / "rfc" / f"{name}.txt")
        assert set(grammar.rule_names) == set(label["rules"]), name
        printed = rbnf(grammar.to_rbnf())
        assert definitions(printed) == [d for d in definitions(grammar) if not d.error]
        assert "error" not in {problem.severity for problem in printed.check(strict=True)}
