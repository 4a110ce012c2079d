"""The engines: what each costs, what it learns, and what it needs of Lark."""

import inspect
import json
import random

import lark
import pytest
from lark.parsers import earley, earley_forest
from support import nodes, switched_off

from abnf_lark import Grammar, LimitError, Limits, ParseError

JSON = Grammar.bundled("rfc8259")
ARITHMETIC = [
    'e = e "+" t / e "-" t / t\nt = t "*" f / f\nf = 1*DIGIT / "(" e ")"',
    'e = sum / t\nsum = e ("+" / "-") t\nt = [t "*"] f\nf = 1*DIGIT / "(" e ")"',
    'e = e w %x2B-2D w t / t\nt = t w "*" w f / f\nf = w 1*DIGIT w / "(" e ")"\nw = *SP',
]


@pytest.fixture
def earley_calls(monkeypatch):
    calls, original = [], earley.Parser.parse
    monkeypatch.setattr(earley.Parser, "parse", lambda *a: calls.append(a) or original(*a))
    return calls


def states(parser):
    compiled = parser._strict
    backward = compiled.tree_deriver._methods("")._shallow._dfa
    passes = compiled.tree_deriver._first._passes.values() if compiled.tree_deriver._first else ()
    rows = sum(len(each._rows) for each in passes)
    return len(compiled.engine.dfa.cache.states), len(backward.cache.states), rows


def test_larks_internals_are_where_we_use_them():
    moved = "Lark's internals moved: port abnf_lark/engine/earley.py, or narrow Lark's pin"
    parser = lark.Lark('start: "a"', ambiguity="forest", ordered_sets=False)
    fill_column = getattr(parser.parser.parser, "predict_and_complete", None)
    assert fill_column, moved
    assert list(inspect.signature(fill_column).parameters)[:3] == ["i", "to_scan", "columns"], moved
    root = parser.parse("a")
    assert isinstance(root, earley_forest.SymbolNode), moved
    assert (root.s.name, root.start, root.end, root.is_intermediate) == ("start", 0, 1, False), (
        moved
    )
    (packed,) = root
    assert (packed.left, type(packed.right)) == (None, earley_forest.TokenNode), moved


@pytest.mark.parametrize(
    ("engine", "count", "calls"),
    [("auto", 5, 1), ("auto", 600, 0), ("earley", 600, 1), ("direct", 5, 0)],
)
def test_when_earley_runs(engine, count, calls, earley_calls):
    tree = JSON.parser(engine=engine).parse(json.dumps([[[1]]] * count))
    assert (len(tree.find_all("array")), len(earley_calls)) == (2 * count + 1, calls)


def test_an_unknown_engine():
    with pytest.raises(ValueError, match="'lalr'"):
        JSON.parser(engine="lalr")


@pytest.mark.parametrize("without", [[], ["one-pass"]])
def test_new_nestings_teach_nothing_new(without):
    def nested(depth):
        shells = rng.choices([("[", "]"), ('{"a":', "}")], k=depth)
        return "".join(a for a, _ in shells) + "1" + "".join(b for _, b in reversed(shells))

    rng, parser = random.Random(0), switched_off(JSON.parser(keep=["number"]), without)
    parser.parse(nested(3000))
    learnt = sum(states(parser))
    assert parser.parse(nested(9000)).find("number").text == "1"
    assert sum(states(parser)) < learnt + 50 < 1500


@pytest.mark.parametrize("text", ARITHMETIC)
def test_left_recursion_is_walked_as_loops(text, caplog):
    caplog.set_level("DEBUG")
    grammar, unit = Grammar(text), "1 + 2 *(3-4)-" if "SP" in text else "1+2*(3-4)-"
    parser = grammar.parser()
    assert nodes(parser.parse(unit * 2 + "5")) == nodes(
        grammar.parser(optimize=False).parse(unit * 2 + "5")
    )
    learnt = states(parser)
    assert len(parser.parse(unit * 3000 + "5").find_all("f")) == 15_001
    assert states(parser) == learnt
    assert "shallow-tracer gives up" not in caplog.text


def test_what_matches_within_the_depth_limit_has_a_tree():
    parser = Grammar(ARITHMETIC[0]).parser(keep=["f"], limits=Limits(depth=5_000))
    assert len(parser.fields("(1+" * 1_000 + "1" + ")" * 1_000)["f"]) == 2_001


def test_ambiguous_left_recursion_keeps_its_own_preference():
    tree = Grammar('s = s "a" / 1*"a"').parser().parse("aaa")
    assert nodes(tree) == [("s", 0, 3), ("s", 0, 2), ("s", 0, 1)]


def test_a_rejection_needs_no_derivation():
    parser = Grammar(ARITHMETIC[0]).parser(limits=Limits(memory=100_000))
    with pytest.raises(ParseError, match='1:1: unexpected "x"'):
        parser.parse("x" + "1+" * 150_000 + "1")


def test_a_rule_that_derives_itself_is_slow_only_on_its_own_span():
    grammar = Grammar('s = *(word / cycle)\nword = 1*"a"\ncycle = cycle / 1*"b"')
    tree = grammar.parser(limits=Limits(memory=5_000_000)).parse("a" * 50_000 + "bb" + "a" * 50_000)
    assert nodes(tree)[1:] == [
        ("word", 0, 50_000),
        ("cycle", 50_000, 50_002),
        ("word", 50_002, 100_002),
    ]


def test_a_refusal_for_memory_suggests_keep():
    text, limits = json.dumps(["abcdefgh"] * 3000), Limits(memory=5_000_000)
    with pytest.raises(LimitError, match="keep="):
        JSON.parser(limits=limits).parse(text)
    assert len(JSON.parser(keep=["string"], limits=limits).parse(text).find_all("string")) == 3000


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ('s = 1*t "."\nt = "a"', {}, ["fragments is tried", "one-pass is tried"]),
        ('s = t "."\nt = "a"', {"optimize": False}, ["fragments gives up, as optimize is off"]),
        ('s = t [n <n times "a">] "."\nt = "a"\nn = DIGIT', {}, ["register-states is tried"]),
        ('s = t "."\nt = t "a" / 1*"a"', {}, ["shallow-tracer gives up, as it came to a dead"]),
    ],
)
def test_each_choice_is_logged_with_its_reason(text, options, said, caplog):
    caplog.set_level("DEBUG", "abnf_lark.engine.strategy")
    parser = Grammar(text).parser(keep=["t"], **options)
    data = "aa." if parser.matches("aa.") else "a."
    assert parser.fields(data)["t"] and parser.parse(data)
    assert [words for words in said if words not in caplog.text] == []


def test_a_deep_comment_needs_no_new_states_beside_a_catch_all():
    parser = Grammar('s = c / 1*%x20-7E "!"\nc = "(" *c ")"').parser()
    assert parser.matches("(" * 5_000 + ")" * 5_000) and parser.matches("(" * 5_000 + "!")
    assert not parser.matches("(" * 5_000 + ")" * 4_999)
    assert len(parser._strict.engine.dfa.cache.states) < 100
