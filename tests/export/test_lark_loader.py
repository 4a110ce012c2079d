"""`%import` of ABNF rules and terminals into a Lark grammar."""

import subprocess
import sys

import lark
import pytest
from generators import SHORT_TEXTS, grammars
from hypothesis import given
from reference import Reference, abnf
from support import fewer, lark_accepts

from abnf_lark import lark_loader


def test_the_loader(write):
    write("mine.abnf", 'broken = missing\npair-list = 1*DIGIT *("," 1*DIGIT)')
    imports = "%import rfc3986.uri\n%import .mine.pair_list\n%import common.CNAME\n"
    source = imports + 'start: uri " " pair_list " " CNAME'
    parser = lark.Lark.open(write("top.lark", source), import_paths=[lark_loader])
    assert [tree.data for tree in parser.parse("a://b 1,22 x").children[:2]] == ["uri", "pair_list"]
    write("mine.lark", 'pair_list: "own"')
    assert lark.Lark.open("top.lark", import_paths=[lark_loader]).parse("a: own x")
    with pytest.raises(FileNotFoundError, match="rfc1"):
        lark.Lark("%import rfc1.a\nstart: a", import_paths=[lark_loader])


@pytest.mark.parametrize("parser", ["lalr", "earley"])
def test_an_imported_terminal_is_one_token(parser):
    source = '%import rfc3339.DATE_TIME\n%import rfc3986.URI\n%ignore " "\nstart: DATE_TIME URI'
    log = lark.Lark(source, parser=parser, import_paths=[lark_loader])
    tokens = ["1996-12-19T16:39:57.5Z", "http://1.2.3.255/a"]
    assert log.parse("  ".join(tokens)).children == tokens
    assert not lark_accepts(log, "1 9 9 6-12-19T16:39:57Z a:")


@fewer
@given(grammars)
def test_an_imported_terminal_against_the_reference(tmp_path_factory, rules):
    flat = {"s": rules["s"], "t": ("text", "ab"), "u": ("repeat", 0, None, ("text", "b"))}
    verdicts = {t: len(t) in Reference(flat, t).spans["s", 0] for t in SHORT_TEXTS[1:]}
    if any(verdicts.values()) and "'s'" not in repr(flat["s"]):
        (folder := tmp_path_factory.mktemp("import")).joinpath("g.abnf").write_text(abnf(flat))
        (top := folder / "top.lark").write_text("%import .g.S\nstart: S")
        export = lark.Lark.open(top, parser="lalr", import_paths=[lark_loader])
        assert {text: lark_accepts(export, text) for text in verdicts} == verdicts


def test_an_imported_terminal_is_longest_even_before_one_of_its_own_characters():
    source = '%import rfc3986.IPV4ADDRESS\nstart: IPV4ADDRESS ".." IPV4ADDRESS'
    span = lark.Lark(source, parser="lalr", import_paths=[lark_loader])
    assert span.parse("1.2.3.25..1.2.3.255").children == ["1.2.3.25", "1.2.3.255"]


def test_larks_cache_hits_in_a_new_process_and_sees_an_edit(write):
    write("top.lark", "%import .mine.WORD\n%import rfc3339.DATE_MDAY\nstart: WORD DATE_MDAY")
    code = """
import sys, lark, abnf_lark
loaders = [abnf_lark.lark_loader]
top = lark.Lark.open("top.lark", parser="lalr", cache="cached", import_paths=loaders)
print("abnf_lark.export" in sys.modules, top.parse(sys.argv[1]).children[0])
"""

    def output(text):
        return subprocess.check_output([sys.executable, "-c", code, text], text=True).split()

    write("mine.abnf", 'word = 1*"a"\r\n')
    assert [output("aa01"), output("a01")] == [["True", "aa"], ["False", "a"]]
    write("mine.abnf", 'word = 1*"b"\r\n')
    assert output("b01") == ["True", "b"]
