"""Stock Lark builds our trees from the exports, or the export says that it does not."""

import re
import warnings
from contextlib import suppress

import lark
import pytest
from generators import NAMES, SHORT_TEXTS, grammars
from hypothesis import given
from hypothesis import strategies as st
from reference import abnf
from support import (
    checks_at_least,
    each_case,
    fewer,
    ignores_warnings,
    language_of,
    lark_accepts,
    run,
    shapes,
)

from abnf_lark import Grammar, GrammarError, GrammarWarning

URI = Grammar.bundled("rfc3986")


def outline(tree, names=None):
    nodes = (n for n in tree.iter_subtrees_topdown() if names is None or n.data in names)
    return [(node.data, "".join(node.scan_values(bool)).strip()) for node in nodes]


def squeezed(tree):
    return [(data, "".join(text.split())) for data, text in outline(tree)]


def data_of(name):
    return name.lower().replace("-", "_")


@ignores_warnings
@each_case("cases/languages.jsonl", "cases/lark-trees.jsonl")
def test_both_exports_give_our_kept_nodes(case, thorough):
    if case["id"] == "odata" and not thorough:
        pytest.skip("it takes ten seconds")
    grammar, start, keep = language_of(case), case["start"], case["keep"]
    ours, names = grammar.parser(start, keep), set(map(data_of, keep))
    for theirs in (grammar.parser(start).lark, ours.lark):
        for text in case["inputs"]:
            assert outline(theirs.parse(text), names) == outline(ours.parse(text), names), text
    chosen = grammar.parser(start, ast=True)
    for text in case["inputs"]:
        assert squeezed(chosen.lark.parse(text)) == squeezed(chosen.parse(text)), text


@pytest.mark.parametrize("keeps_all", [False, True])
@pytest.mark.parametrize(
    ("rules", "text"),
    [
        ("s = 1*w\nw = [c] 1*ALPHA [c]\nc = 1*(SP / DIGIT)", "Ann 1Smith"),
        ('s = a b\na = *"x"\nb = *"x"', "xxxx"),
        ('s = [a] "!"\na = *"x"', "!"),
        ('s = n / t\nt = s "+" s\nn = DIGIT', "1+2+3+4"),
        ('s = t / n\nt = s "+" s\nn = DIGIT', "1+2+3+4"),
        ('s = a h\na = "a"  ; @node b\nh = "h" b  ; @hidden\nb = "b"', "ahb"),
    ],
)
def test_a_kind_of_ambiguity(rules, text, keeps_all):
    grammar = Grammar(rules)
    keep = [name for name in grammar.rule_names if name != "h"] if keeps_all else None
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*another tree")
        theirs = lark.Lark(grammar.to_lark(keep=keep)).parse(text)
    theirs = theirs if keeps_all else theirs.children[0]
    assert outline(theirs) == outline(grammar.parser(keep=keep).parse(text))


def test_another_tree_is_shown():
    grammar = Grammar('s = a b c\na = *"x"\nb = *"x"\nc = *"x"')
    with pytest.warns(
        GrammarWarning, match=r"another tree for \"[xX]+\".*Ours is s\[a\[.*Lark's is"
    ):
        grammar.to_lark()


@pytest.mark.parametrize("parser", ["earley", "lalr"])
def test_several_starts_and_ast(parser):
    keep, texts = ["host", "port", "authority"], {"URI": "a://u@h.example:1/p", "authority": "h:2"}
    source = URI.to_lark(list(texts), keep=keep, parser=parser, ast=True)
    theirs = lark.Lark(source, parser=parser, start=list(map(data_of, texts)))
    for start, text in texts.items():
        ours = URI.parser(start, keep, ast=True).parse(text)
        assert theirs.parse(text, data_of(start)).pretty() == ours.pretty()
    assert ours == lark.Tree("authority", [lark.Tree("host", ["h"]), lark.Tree("port", ["2"])])
    assert (
        "one start rule"
        in run("convert", "rfc3986", "-r", "URI", "-r", "host", "--to", "gbnf").stderr
    )


@ignores_warnings
@fewer
@given(grammars, st.sets(st.sampled_from(NAMES)).map(sorted))
def test_ast_keeps_the_language_and_drops_the_same_text(rules, keep):
    def texts(tree):
        return [
            (n.data, "".join(c for c in n.children if isinstance(c, str)))
            for n in tree.iter_subtrees_topdown()
        ]

    grammar = Grammar(abnf(rules))
    ours = grammar.parser("s", keep, ast=True)
    try:
        theirs = lark.Lark(grammar.to_lark("s", keep=keep, parser="lalr", ast=True), parser="lalr")
    except GrammarError:
        return
    for text in filter(ours.matches, SHORT_TEXTS):
        assert texts(theirs.parse(text)) == texts(ours.parse(text))


@ignores_warnings
@each_case("cases/languages.jsonl")
def test_lalr_gives_our_kept_nodes_or_a_real_input(case, thorough):
    exported = ["uri", "iri", "datetime", "template", "json", "sfdict", "ldap", "toml"]
    if case["id"] not in (*exported, "scim") and not thorough:
        pytest.skip("a refusal takes seconds")
    grammar, start, keep = language_of(case), case["start"], case["keep"]
    ours = grammar.parser(start, keep)
    if case["id"] not in exported:
        with pytest.raises(GrammarError, match="--to python") as caught:
            grammar.to_lark(start, keep=keep, parser="lalr")
        for text in re.findall(r'begins "([^"\\]*)"', caught.value.message):
            assert (error := ours.validate(text)) is None or error.incomplete
        return
    theirs = lark.Lark(grammar.to_lark(start, keep=keep, parser="lalr"), parser="lalr")
    for text in case["inputs"] + ours.generate(40, 0):
        assert outline(theirs.parse(text)) == outline(ours.parse(text)), text


def test_lalr_changes_only_the_rule_that_has_a_conflict():
    source = URI.to_lark(keep=["scheme", "host", "port", "query"], parser="lalr")
    assert '!_authority: (USERINFO? "@")? host (":" port)?' in source
    assert re.findall(r"\(\?[=!].*", source) == ["(?=@)/"]


def test_an_unsafe_file_marks_its_conflicts():
    grammar = Grammar('s = "x" *word n\nword = 1*ALPHA\nn = DIGIT')
    with pytest.warns(GrammarWarning, match="not proved exact"):
        source = grammar.to_lark(keep=["word", "n"], parser="lalr", unsafe=True)
    assert re.search(r"// CONFLICT: on an input that begins .*\nWORD: ALPHA\+", source)
    assert len(lark.Lark(source, parser="lalr").parse("xab1").children) == 3
    with pytest.raises(GrammarError, match="--unsafe") as caught:
        grammar.to_lark(keep=["word"], parser="lalr")
    assert "--keep" not in caught.value.message


def test_a_file_says_if_it_could_not_be_tried():
    assert "not compared" in Grammar('s = 400a\na = "a" / "aa"').to_lark()
    with pytest.warns(GrammarWarning, match="another tree"):
        Grammar('s = 60"-" t\nt = a b c\na = *"x"\nb = *"x"\nc = *"x"').to_lark()


@ignores_warnings
@checks_at_least(lalr=30)
@fewer
@given(grammars, st.none() | st.sets(st.sampled_from(NAMES)), shapes)
def test_each_shape_keeps_the_language(checked, rules, keep, shape):
    grammar = Grammar(abnf(rules))
    ours, lalr = grammar.parser("s", keep, **shape), None
    with suppress(GrammarError):
        lalr = lark.Lark(grammar.to_lark("s", keep=keep, parser="lalr", **shape), parser="lalr")
        checked["lalr"] += 1
    for text in SHORT_TEXTS:
        for theirs in filter(None, [ours.lark, lalr]):
            assert lark_accepts(theirs, text) is ours.matches(text)
        if lalr and ours.matches(text) and not shape["collapse"] and (keep or shape["ast"]):
            assert outline(lalr.parse(text)) == outline(ours.parse(text))


def test_collapse_keeps_a_node_that_has_only_a_token():
    grammar = Grammar('e = t *("+" t)\nt = 1*DIGIT / "(" e ")"')
    ours = grammar.parser(ast=True, collapse=["e", "t"])
    for text in ("1", "(1)", "1+(2+3)"):
        assert ours.lark.parse(text).pretty() == ours.parse(text).pretty()


@ignores_warnings
@pytest.mark.parametrize("parser", ["earley", "lalr"])
@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ('s = "a" [t] / "a"\nt = "b"', {}),
        ('s = "a" / 1*t\nt = "" / %x61-62', {"ast": True, "omit": ["t"]}),
    ],
)
def test_collapse_where_two_alternatives_can_have_the_same_tokens(text, shape, parser):
    source = Grammar(text).to_lark(parser=parser, collapse=["s"], **shape)
    theirs, ours = lark.Lark(source, parser=parser), Grammar(text).parser()
    assert all(lark_accepts(theirs, each) is ours.matches(each) for each in SHORT_TEXTS)


def test_a_tree_that_is_too_deep_to_compare_is_passed_over():
    rules = "".join(f"r{n} = r{n + 1}\n" for n in range(400))
    assert lark.Lark(Grammar(f'{rules}r400 = "a"').to_lark()).parse("a")
