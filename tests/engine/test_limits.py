"""Each limit, and hostile grammars and inputs under a cap on memory."""

import json
import pickle
import random
import sys
from pathlib import Path

import pytest
from support import run

from abnf_lark import Grammar, LimitError, Limits

NESTED = 's = "(" [s] ")"'
DOUBLING = "".join(f"r{n} = r{n + 1} r{n + 1}\n" for n in range(60))
ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
USES = {
    "grammar_size": lambda limits: Grammar('s = "a" ; a comment', limits=limits),
    "elements": lambda limits: Grammar('s = "a" "b" "c" "d" "e"', limits=limits),
    "nesting": lambda limits: Grammar('s = (((((("a"))))))', limits=limits),
    "digits": lambda limits: Grammar('s = *123456"a"', limits=limits),
    "expansion": lambda limits: Grammar('s = 9"a"', limits=limits).parser().generate(1),
    "input_size": lambda limits: Grammar(NESTED).parser(limits=limits).parse("((()))"),
    "depth": lambda limits: Grammar(NESTED, limits=limits).parser().parse("(" * 9 + ")" * 9),
    "work": lambda limits: Grammar(NESTED, limits=limits).parser().parse("(())"),
    "memory": lambda limits: Grammar(NESTED, limits=limits).parser().parse("(())"),
}


def capped(*arguments, **options):
    resource = pytest.importorskip("resource")
    cap = (2 << 30, 2 << 30)
    limit = (
        (lambda: resource.setrlimit(resource.RLIMIT_AS, cap)) if sys.platform == "linux" else None
    )
    return run(*arguments, preexec_fn=limit, **options)


@pytest.mark.parametrize("name", USES)
def test_each_limit_names_itself_and_can_be_raised(name):
    with pytest.raises(LimitError, match=f"`{name}` \\(5\\).*--limit {name}=N") as caught:
        USES[name](Limits(**{name: 5}))
    assert caught.value.limit == name
    assert USES[name](Limits(**{name: 1_000_000}))


def test_a_limit_is_positive():
    with pytest.raises(ValueError, match="work"):
        Limits(work=0)


def test_the_plain_path_is_metered_too():
    parser = Grammar("s = 1*w\nw = 1*ALPHA", limits=Limits(work=20_000)).parser(optimize=False)
    assert parser.matches("a" * 120)
    with pytest.raises(LimitError, match="`work`"):
        parser.parse("a" * 120)


@pytest.mark.parametrize(
    ("grammar", "arguments", "limit"),
    [
        ("s = " + "(" * 100_000 + '"a"' + ")" * 100_000, ["parse"], "nesting"),
        ("s = " + "9" * 5000 + '"a"', ["parse"], "digits"),
        ('s = s s / "a"', ["parse"], "work"),
        (DOUBLING + 'r60 = "a"', ["convert", "--to", "regex"], "expansion"),
        (DOUBLING + 'r60 = "a"', ["generate"], "expansion"),
    ],
    ids=["parentheses", "count", "ambiguity", "doubling regex", "doubling input"],
)
def test_hostile_cases_are_refused(grammar, arguments, limit, write):
    done = capped(*arguments, write("g.abnf", grammar), stdin=b"a" * 20_000)
    assert done.returncode == 2
    assert f"--limit {limit}=N" in done.stderr


def test_hostile_cases_that_get_an_answer(write):
    doubled = capped("parse", write("g.abnf", DOUBLING + 'r60 = "a"'), "-t", "aaaaa")
    assert doubled.stderr.startswith("<text>:1:6: unexpected end of input")
    bomb = f'<!DOCTYPE rfc [<!ENTITY e0 "x">{ENTITIES}]>'
    bomb += "<rfc><t>&e12;</t><artwork>s = 1*DIGIT</artwork></rfc>"
    assert capped("extract", write("bomb.xml", bomb)).stdout == "s = 1*DIGIT\n"


def test_grammars_that_blow_up_other_engines():
    text = "".join(random.Random(0).choices("ab", k=3000))
    parser = Grammar('s = *%x61-62 "a" 30%x61-62').parser()
    assert [parser.matches(text + letter + "b" * 30) for letter in "ab"] == [True, False]
    assert parser.parse(text + "a" * 31).span == (0, 3031)
    assert Grammar('s = *(1*"a") "b" / 1*"a" "c"').parser().parse("a" * 200 + "c").span == (0, 201)
    assert not Grammar('s = *(1*"a") "b"').parser().matches("a" * 5000)


@pytest.mark.parametrize("text", ['s = s "," DIGIT / DIGIT', 's = DIGIT ["," s]'])
def test_long_recursive_lists(text):
    assert len(Grammar(text).parser().parse("1" + ",1" * 9_999).find_all("s")) == 10_000


def test_a_long_chain_and_deep_brackets():
    chain = Grammar("".join(f"r{n} = r{n + 1}\n" for n in range(1500)) + 'r1500 = "a"')
    assert chain.parser().parse("a").find("r1500").span == (0, 1)
    assert chain.parser().to_regex() == "(?:[Aa])"
    deep = Grammar("s = " + '["a" / "b" ' * 900 + "]" * 900)
    assert pickle.loads(pickle.dumps(deep.parser())).parse("b" * 899 + "a").span == (0, 900)
    assert Grammar(deep.to_abnf()).check() == []


def test_json_3000_deep(write):
    text = "[" * 3000 + "]" * 3000
    tree = Grammar.bundled("rfc8259").parser(keep=["array"]).parse(text)
    again = pickle.loads(pickle.dumps(tree))
    assert again == tree
    assert (again.text, again.find_all("array")[-1].text) == (text, "[]")
    assert tree.pretty().count("array") == repr(tree).count("array") == 3000
    write("deep.json", text)
    for view, name in (
        ("tree", "begin-array"),
        ("json", json.dumps("array")),
        ("html", "begin-array"),
    ):
        assert capped("parse", "rfc8259", "deep.json", "-f", view, "-o", "out").returncode == 0
        assert Path("out").read_text(encoding="utf-8").count(name) == 3000


def test_long_runs_of_blanks_and_digits_are_read_once(write):
    blanks, digits = " " * 1_000_000, "1" * 1_000_000
    assert Grammar(f"s = <a{blanks}b>").rule_names == ["s"]
    assert Grammar(f"<s> ::= <a{blanks}b>", "rbnf").rule_names == ["s"]
    done = capped("extract", write("draft.txt", f"s = 1*DIGIT {digits}"))
    assert "needs an element" in done.stderr


def test_the_size_of_an_input_counts_all_objects_for_a_prefix_too():
    parser = Grammar("<m> ::= <A>", "rbnf", limits=Limits(input_size=5)).parser()
    with pytest.raises(LimitError, match="`input_size`"):
        parser.parse_prefix(["A"] * 6)
