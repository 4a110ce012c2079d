"""Lark's own tools work on the exports."""

import sys
from dataclasses import dataclass

import lark
import pytest
from lark import ast_utils
from lark.reconstruct import Reconstructor
from lark.tree_matcher import TreeMatcher

from abnf_lark import Grammar

JSON = Grammar.bundled("rfc8259")
KEEP = ["value", "object", "array", "member", "string", "number", "true", "false", "null"]
TEXT = '{"a": [1, true], "b": {}}'


def lalr(**options):
    source = JSON.to_lark(keep=KEEP, parser="lalr", ast=True)
    return lark.Lark(source, parser="lalr", maybe_placeholders=False, **options)


@pytest.mark.parametrize("keep", [None, ["host", "port"]])
def test_a_parsers_lark_has_its_nodes_and_can_be_reconstructed(keep):
    parser, text = Grammar.bundled("rfc3986").parser("URI", keep), "a://b.c:80/d?e"
    tree = parser.lark.parse(text)
    assert [node.data for node in tree.iter_subtrees_topdown() if node.data != "start"] == [
        node.data for node in parser.parse(text).iter_subtrees_topdown()
    ]
    assert Reconstructor(parser.lark).reconstruct(tree, insert_spaces=False) == text


def test_the_reconstructor_puts_punctuation_back():
    parser = Grammar('pair = "(" n "," n ")"\nn = 1*DIGIT').parser(ast=True).lark
    tree = parser.parse("(1,23)")
    tree.children.reverse()
    assert Reconstructor(parser).reconstruct(tree, insert_spaces=False) == "(23,1)"


def test_the_tree_matcher():
    member = next((parser := lalr()).parse(TEXT).find_data("member"))
    assert TreeMatcher(parser).match_tree(member, "member").data == "member"


class _Ast(ast_utils.Ast):
    pass


@dataclass
class Member(_Ast):
    name: object
    value: object


def test_ast_utils():
    tree = ast_utils.create_transformer(sys.modules[__name__]).transform(lalr().parse(TEXT))
    assert [member.name.children for member in tree.children[0].children[0].children] == [
        ['"a"'],
        ['"b"'],
    ]


def test_the_interactive_parser_takes_every_prefix_of_whole_tokens():
    interactive = lalr().parse_interactive('{"a": [1, ')
    interactive.exhaust_lexer()
    assert {"NUMBER", "_BEGIN_ARRAY"} < interactive.accepts()


def test_an_error_is_at_the_token_at_fault():
    with pytest.raises(lark.UnexpectedInput) as caught:
        lalr().parse("[1,,2]")
    assert caught.value.column == 4
