"""Grammars that are written over tokens."""

import itertools
import re
import textwrap
from contextlib import nullcontext

import lark
import pytest
from generators import grammars
from hypothesis import given
from reference import Reference, abnf
from support import (
    assert_language,
    checks_at_least,
    each_case,
    ignores_warnings,
    language_of,
    lark_accepts,
    rfc_folder,
    run,
)

from abnf_lark import Grammar, GrammarError

pytestmark = ignores_warnings
SIEVE = {
    "between": "white-space",
    "tokens": ["identifier", "tag", "number", "quoted-string", "multi-line"],
}
LIST = 'list = name *("," name) [name]\nname = 1*ALPHA\ngap = SP / "#" *ALPHA LF\n'
SPACED = Grammar(LIST, between="gap", tokens=["name"])
PIECES = ["if", "+", "7", " "]
TEXTS = ["".join(row) for size in range(5) for row in itertools.product(PIECES, repeat=size)]


@each_case("cases/tokens.jsonl")
def test_a_shared_case(case):
    options = {"between": case["between"], "tokens": case["tokens"]}
    parser = language_of(case, **options).parser(case["start"], case["keep"])
    assert_language(parser, case["accept"], case["reject"])
    assert [node.text for node in parser.parse(case["accept"][0]).nodes] == case["first"]


def test_the_examples_of_sieve():
    folder = rfc_folder(5228)
    text = (folder / "rfc5228.txt").read_text(encoding="utf-8")
    text = re.sub(r"\n+.*\[Page \d+\]\n\f\n?.*\n+", "\n", text)
    scripts = re.findall(r"Example:( +(?:if|require|redirect|keep).*\n(?: {10}.*\n)*)", text)
    scripts.append(re.search(r"(?s) +#\n +# Example Sieve.*?(?=\n10\.)", text)[0])
    parser = Grammar.from_rfc(5228, folder, **SIEVE).parser("start", ast=True)
    assert len(scripts) > 8
    for script in scripts:
        assert parser.parse(textwrap.dedent(script).replace("\n", "\r\n")).find("command")


def over_tokens(part):
    """`a` becomes a keyword, `b` a sign, and `c` a number."""
    tokens = {"a": ("text", "if"), "b": ("text", "+"), "c": ("rule", "n")}
    match part:
        case ("text", text) if text:
            return "all", [tokens[letter] for letter in text]
        case ("range", low, high):
            return "any", [tokens[low], tokens[high]]
        case ("all" | "any" as kind, items):
            return kind, list(map(over_tokens, items))
        case ("repeat", least, most, item):
            return "repeat", least, most, over_tokens(item)
    return part


def tokenized(text):
    kinds = {"if": "a", "+": "b"}
    words = re.findall(r"\w+|\S", text)
    return "".join("c" if word.isdigit() else kinds.get(word, "?") for word in words)


@checks_at_least(accepted=2_000)
@given(grammars)
def test_it_agrees_with_a_tokenizer_and_a_parser(checked, rules):
    written = abnf({name: over_tokens(body) for name, body in rules.items()}) + "\nn = 1*DIGIT\n"
    parser = Grammar(written, between="SP", tokens=["n"]).parser("s")
    rows = {tokenized(text) for text in TEXTS}
    valid = {row for row in rows if len(row) in Reference(rules, row).spans["s", 0]}
    for text in TEXTS:
        assert parser.matches(text) == (tokenized(text) in valid), text
        checked["accepted"] += tokenized(text) in valid


def test_it_makes_no_node_unless_it_is_kept():
    assert {node.name for node in SPACED.parser().parse(" a ,#x\nb").nodes} == {"name"}
    tree = SPACED.parser(keep=["gap"]).parse(" a,#x\nb")
    assert [node.text for node in tree.nodes] == [" ", "#x\n"]


@pytest.mark.parametrize("to", ["lark", "lalr", "python", "regex", "abnf"])
def test_every_export_takes_it(to):
    source = SPACED.export(to, **({"keep": ["name"]} if to == "lalr" else {}))
    for text, is_valid in [(" a , b #x\n c ", True), ("a,b", True), ("a b c", False), ("", False)]:
        if to == "python":
            exec(source, module := {})
            with nullcontext() if is_valid else pytest.raises(ValueError, match="unexpected"):
                assert module["parse"](text).text == text
        elif to == "regex":
            assert bool(re.fullmatch(source.strip("\n"), text)) == is_valid
        elif to == "abnf":
            assert Grammar(source).parser().matches(text) == is_valid
        else:
            parser = lark.Lark(source, parser="lalr" if to == "lalr" else "earley")
            assert lark_accepts(parser, text) == is_valid


def test_an_unused_rule_for_white_space_is_pointed_out(write):
    assert "--between gap" in str(Grammar(LIST).parser().validate("a ,b"))
    assert "--between" not in str(Grammar(LIST).parser().validate("a;b"))
    assert "--between gap" in run("check", write("list.abnf", LIST)).stdout
    assert run("check", "list.abnf", "--between", "gap", "--tokens", "name").returncode == 0


def test_names_are_checked():
    with pytest.raises(GrammarError, match="did you mean `name`"):
        Grammar(LIST, between="gap", tokens=["nane"]).parser()
    with pytest.raises(GrammarError, match="needs --between"):
        Grammar(LIST, tokens=["name"])
