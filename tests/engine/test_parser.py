"""Trees, rejections, searches, pickling and threads."""

import copy
import gc
import itertools
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import lark
import pytest
from support import leaves, nodes

from abnf_lark import AbnfLarkError, Grammar, GrammarError, LimitError, Limits, ParseError

PAIRS = Grammar('Pair-List = pair *(LF pair)\npair = Key "=" 1*DIGIT\nKey = 1*ALPHA')
JSON = Grammar.bundled("rfc8259")
both_paths = pytest.mark.parametrize("optimize", [True, False])


@both_paths
def test_a_tree(optimize):
    tree = PAIRS.parser(optimize=optimize).parse("a=1\nbc=23")
    assert isinstance(tree, lark.Tree)
    assert (tree.data, tree.name, tree.span) == ("pair_list", "Pair-List", (0, 9))
    assert leaves(tree) == ["a", "=1", "\n", "bc", "=23"]
    assert [node.text for node in tree.find_all("KEY")] == ["a", "bc"]
    assert tree.find("pair_list") is tree
    meta, leaf = tree.find_all("key")[1].meta, leaves(tree)[-1]
    assert (meta.line, meta.column, meta.end_line, meta.end_column) == (2, 1, 2, 3)
    assert isinstance(leaf, lark.Token)
    assert (leaf.line, leaf.column, leaf.end_line, leaf.end_column) == (2, 3, 2, 6)


def test_a_tree_behaves_as_larks_own():
    tree = PAIRS.parser().parse("a=1\nb=2")
    stock = lark.Transformer().transform(tree)
    assert type(stock) is lark.Tree
    assert (tree.pretty(), repr(tree)) == (stock.pretty(), repr(stock))
    assert tree == stock == copy.deepcopy(tree) == copy.copy(tree)
    assert tree != PAIRS.parser().parse("a=1\nb=3")
    assert len(list(tree.find_data("pair"))) == 2


@both_paths
def test_keep(optimize):
    tree = PAIRS.parser(keep=["digit"], optimize=optimize).parse("a=12")
    assert nodes(tree) == [("Pair-List", 0, 4), ("DIGIT", 2, 3), ("DIGIT", 3, 4)]
    nested = Grammar('s = "(" [s] ")"').parser(keep=[], optimize=optimize).parse("(())")
    assert nested.children == ["(())"]


@both_paths
def test_bytes_are_octets(optimize):
    parser = Grammar("s = 2t\nt = %x80-FF").parser(optimize=optimize)
    tree = parser.parse("\u00e9".encode())
    assert [node.text for node in tree.children] == [b"\xc3", b"\xa9"]
    assert [leaf.value for leaf in leaves(tree)] == [b"\xc3", b"\xa9"]
    assert parser.matches(bytearray(b"\xc3\xa9"))
    assert not parser.matches("\u00e9")


def test_other_input_is_a_type_error():
    with pytest.raises(TypeError, match="str or bytes, not list"):
        PAIRS.parser().matches(["a"])


@both_paths
def test_parse_runs_larks_earley(optimize, monkeypatch):
    parser, calls = JSON.parser(optimize=optimize), []
    original = lark.parsers.earley.Parser.parse
    monkeypatch.setattr(
        lark.parsers.earley.Parser, "parse", lambda *a: calls.append(a) or original(*a)
    )
    assert len(parser.parse("[[1], 2]").find_all("array")) == 2
    assert len(calls) == 1
    assert parser.lark.options.parser == "earley"
    assert next(parser.lark.parse("[1]").find_data("number"))


@both_paths
@pytest.mark.parametrize(
    ("text", "place", "expected"),
    [
        ("a=1\nb=", (6, 2, 3), {"DIGIT"}),
        ("ab?", (2, 1, 3), {"ALPHA", '"="'}),
        ("a=1x", (3, 1, 4), {"DIGIT", "LF", "end of input"}),
    ],
)
def test_a_rejection(text, place, expected, optimize):
    with pytest.raises(ParseError) as caught:
        PAIRS.parser(optimize=optimize).parse(text)
    error = caught.value
    assert (error.pos, error.line, error.column) == place
    assert error.expected == expected
    assert isinstance(error, lark.UnexpectedInput)
    assert error.get_context(text).endswith("^\n")


def test_a_rejection_inside_a_string_names_its_rest():
    with pytest.raises(ParseError, match='1:3: unexpected "x"; expected "llo"'):
        Grammar('s = "hello"').parser().parse("hex")


def test_parse_prefix_takes_messages_from_a_buffer():
    parser, buffer = PAIRS.parser("pair"), b"a=1b=22!"
    assert parser.parse_prefix(buffer).span == (0, 3)
    assert nodes(parser.parse_prefix(buffer, 3)) == [("pair", 3, 7), ("Key", 3, 4)]
    with pytest.raises(ParseError) as caught:
        parser.parse_prefix(buffer, 7)
    assert caught.value.pos == 7
    with pytest.raises(ValueError, match="outside"):
        parser.parse_prefix(buffer, 9)


@pytest.mark.parametrize("buffer", ["1\n22\n3;4\n5;", b"1\n22\n3;4\n5;"])
def test_the_lines_of_a_prefix_count_from_the_start_of_the_buffer(buffer):
    meta = Grammar('s = *(DIGIT / LF) ";"').parser().parse_prefix(buffer, 7).meta
    assert (meta.line, meta.column, meta.end_line, meta.end_column) == (3, 3, 4, 3)


@pytest.mark.parametrize("text", ["aa(a)aa", "(aa(aa)(a)a)a", "((a))()aa((aa)aa)"])
def test_flat_and_nested_rounds_in_any_mix(text):
    grammar = Grammar('s = *item\nitem = letter / "(" s ")"\nletter = "a"')
    tree = grammar.parser().parse(text)
    assert nodes(tree) == nodes(grammar.parser(optimize=False).parse(text))
    assert len(tree.find_all("letter")) == text.count("a")


def test_find_all_is_leftmost_longest():
    parser = Grammar('s = "a" / "ab" / *"c"').parser()
    assert list(parser.find_all("xaab cc")) == [("a", (1, 2)), ("ab", (2, 4)), ("cc", (5, 7))]
    assert [match.text for match in JSON.parser("array").find_all(b"[[1],[2]x[")] == [
        b"[1]",
        b"[2]",
    ]


def test_find_all_across_segments_of_a_long_text():
    text = ("x" * 70_000 + " " + "12 " * 20_000) * 2
    found = [match.span for match in Grammar('s = 1*"x" / 2DIGIT').parser().find_all(text)]
    assert len(found) == 40_002
    assert found[20_001] == (130_001, 200_001)


def test_find_all_does_not_reread_a_near_miss():
    assert sum(1 for _ in Grammar('s = "a" / 1*"a" "b"').parser().find_all("a" * 50_000)) == 50_000


def test_parse_all_is_lazy_and_distinct():
    parser = Grammar("s = 1*w\nw = 1*ALPHA").parser()
    assert len({tuple(nodes(tree)) for tree in parser.parse_all("abcd")}) == 8
    first, *others = itertools.islice(parser.parse_all("a" * 3000), 4)
    assert first == parser.parse("a" * 3000)
    assert len({first, *others}) == 4
    assert len(list(Grammar('s = *(1*"a")').parser().parse_all("a" * 60))) == 1
    assert len(list(Grammar('s = s / "a"').parser().parse_all("a"))) == 1


def test_parsers_and_trees_pickle():
    parser = pickle.loads(pickle.dumps(PAIRS.parser(keep=["key"])))
    tree = pickle.loads(pickle.dumps(parser.parse("a=1\nb=2")))
    assert nodes(tree) == [("Pair-List", 0, 7), ("Key", 0, 1), ("Key", 4, 5)]
    assert tree.find_all("key")[1].meta.line == 2
    assert pickle.loads(pickle.dumps(leaves(tree)[-1])).end_column == 4


@pytest.mark.parametrize(
    ("kind", "fail"),
    [
        (GrammarError, lambda: Grammar("s = (")),
        (ParseError, lambda: PAIRS.parser().parse("?")),
        (LimitError, lambda: PAIRS.parser(limits=Limits(input_size=1)).matches("a=1")),
    ],
)
def test_errors_pickle(kind, fail):
    with pytest.raises(AbnfLarkError) as caught:
        fail()
    again = pickle.loads(pickle.dumps(caught.value))
    assert (type(again), str(again), vars(again)) == (kind, str(caught.value), vars(caught.value))


@pytest.mark.parametrize("cache_bytes", [5_000, 64_000_000])
def test_eight_threads_agree_whatever_the_cache_holds(cache_bytes, monkeypatch):
    texts = JSON.parser().generate(30, seed=1) + JSON.parser().generate(10, seed=1, invalid=True)

    def answers(parser):
        return [
            (parser.matches(text) and nodes(parser.parse(text)), list(parser.find_all(text)))
            for text in texts
        ]

    expected, shared = answers(JSON.parser()), JSON.parser()
    monkeypatch.setattr("abnf_lark.limits.CACHE_BYTES", cache_bytes)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            assert list(pool.map(answers, [shared] * 8)) == [expected] * 8
    finally:
        sys.setswitchinterval(interval)


def test_the_cache_is_bounded(monkeypatch):
    monkeypatch.setattr("abnf_lark.limits.CACHE_BYTES", 100_000)
    parser = Grammar("s = *5000OCTET").parser()
    assert parser.matches("a" * 5000)
    assert len(parser._strict.engine.dfa.cache.states) < 100


def test_the_collector_is_left_alone(monkeypatch):
    for name in ("disable", "enable", "freeze", "set_threshold"):
        monkeypatch.setattr(gc, name, pytest.fail)
    assert len(JSON.parser(keep=["number"]).parse(str([1] * 10_000)).children) == 20_001


def test_a_prefix_keeps_only_its_own_part_of_a_buffer_that_may_change():
    buffer = bytearray(b"a=1\nb=22c=3" + b"!" * 100_000)
    tree = PAIRS.parser("pair").parse_prefix(buffer, 8)
    buffer.clear()
    assert (tree.text, tree.span, tree.meta.line, tree.meta.column) == (b"c=3", (8, 11), 2, 5)
    assert len(pickle.dumps(tree)) < 1000


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda tree: pickle.loads(pickle.dumps(tree))])
@pytest.mark.parametrize("data", ["a:b", b"a:b"])
def test_a_copy_keeps_edits(copied, data):
    tree = Grammar.bundled("rfc3986").parser("URI", ["scheme", "segment-nz"]).parse(data)
    scheme, colon, segment = tree.children
    scheme.children[0].value, colon.type, segment.children[0].line = "x", "COLON", 9
    scheme.meta.line, segment.meta.note = 7, ["mine"]
    scheme, colon, segment = (again := copied(tree)).children
    assert (scheme.children[0].value, colon.type, segment.children[0].line) == ("x", "COLON", 9)
    assert (scheme.meta.line, segment.meta.note, segment.text) == (7, ["mine"], data[2:])
    assert segment.meta.note is not tree.children[2].meta.note
    assert (again == tree, colon.column, tree.children[0].copy().meta.line) == (True, 2, 7)
