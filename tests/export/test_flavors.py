"""Regular expressions for other tools, run in those tools, and exports with a bounded depth."""

import json
import re
import shutil
import subprocess

import jsonschema
import pytest
import re2
from generators import SHORT_TEXTS, grammars
from hypothesis import given
from other_tools import guided, pattern_matcher, read_gbnf
from reference import Reference, abnf
from support import fewer, ignores_warnings, run

from abnf_lark import Grammar, GrammarError, GrammarWarning

ODD = Grammar(r"""
    marks = 1*("\" / "~" / "&" / "-" / "]" / "^" / "/" / "k" / %x00-1F)
    wide  = 1*(%xD7FF-E001 / %x1F600-1F64F) / "x" %x80-10FFFF
    long  = 300*1500"a" 2*40(30*40"b" "c")
""")
RULES = [
    *((Grammar.bundled(name), rule) for name, rule in [
        ("rfc3339", "date-time"), ("rfc3986", "URI"), ("rfc3987", "IRI"), ("rfc5321", "Mailbox"),
        ("rfc5646", "Language-Tag"), ("rfc6570", "URI-Template"), ("rfc6901", "json-pointer"),
        ("rfc8259", "string"), ("rfc9110", "media-type"),
    ]),
    *((ODD, rule) for rule in ODD.rule_names),
]  # fmt: skip
IN_NODE = """
const [pattern, texts] = JSON.parse(require("fs").readFileSync(0, "utf8"));
const regex = new RegExp(`^${pattern}$`, "u");
console.log(JSON.stringify(texts.map(text => regex.test(text))));
"""


def in_node(parser, texts):
    if not shutil.which("node"):
        pytest.skip("Node is not installed")
    job = json.dumps([parser.to_regex(flavor="ecmascript"), texts])
    return json.loads(subprocess.check_output(["node", "-e", IN_NODE], input=job, text=True))


def in_re2(parser, texts):
    regex = re2.compile(parser.to_regex(flavor="re2"))
    return [bool(regex.fullmatch(text)) for text in texts]


@pytest.mark.parametrize("tool", [in_node, in_re2])
@pytest.mark.parametrize(("grammar", "rule"), RULES, ids=[rule for _, rule in RULES])
def test_a_pattern_means_the_same_in_its_tool(grammar, rule, tool):
    parser = grammar.parser(rule)
    texts = [*parser.cover(), *parser.generate(40, 0), *parser.generate(40, 0, invalid=True)]
    texts = [text for text in texts if not re.search("[\ud800-\udfff]", text)]
    assert tool(parser, texts) == list(map(parser.matches, texts))


def test_postgresql_gets_small_counts_and_no_open_escape():
    parser = ODD.parser("long")
    pattern = parser.to_regex(flavor="postgresql")
    assert max(map(int, re.findall(r"[{,](\d+)", pattern))) <= 255
    matches = pattern_matcher(pattern)  # `re` would backtrack for hours, where PostgreSQL does not.
    texts = ["a" * count + ("b" * 30 + "c") * 2 for count in (299, 300, 777, 1500, 1501)]
    assert list(map(matches, texts)) == [False, True, True, True, False]
    assert r"\x" not in ODD.parser("marks").to_regex(flavor="postgresql")


def test_a_json_schema_is_anchored():
    schema = json.loads(run("convert", "rfc3339", "-r", "date-time", "--to", "json-schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    good = "1996-12-19t16:39:57Z"
    verdicts = map(
        jsonschema.Draft202012Validator(schema).is_valid, [good, f"{good}\n", f" {good}"]
    )
    assert list(verdicts) == [True, False, False]


def test_an_unknown_flavor_is_refused():
    with pytest.raises(ValueError, match="'re2'"):
        ODD.parser().to_regex(flavor="perl")


@ignores_warnings
@fewer
@given(grammars)
def test_a_depth_only_narrows_and_a_greater_one_narrows_less(rules):
    parser = Grammar(abnf(rules)).parser("s")
    shallow, deep = (re2.compile(parser.to_regex(flavor="re2", max_depth=n)) for n in (1, 2))
    for text in SHORT_TEXTS:
        verdict = len(text) in Reference(rules, text).spans["s", 0]
        assert bool(shallow.fullmatch(text)) <= bool(deep.fullmatch(text)) <= verdict


def test_each_export_nests_just_so_deep_and_says_so():
    grammar = Grammar('list = c ["," list]\nc = "(" *c ")"')
    with pytest.raises(GrammarError, match="max_depth"):
        grammar.parser().to_regex()
    with pytest.warns(GrammarWarning, match="narrows the language: `c` can nest only 2 deep"):
        regex = re.compile(grammar.parser().to_regex(max_depth=2))
    gbnf, llguidance = grammar.to_gbnf(max_depth=2), grammar.to_llguidance(max_depth=2)
    assert "narrows" in gbnf
    assert "narrows" in llguidance
    for accepts in (regex.fullmatch, read_gbnf(gbnf).matches, guided(llguidance)):
        assert [bool(accepts(t)) for t in ("(()())", "(),(),(),()", "((()))")] == [1, 1, 0]
    with pytest.raises(ValueError, match="above 0"):
        grammar.to_gbnf(max_depth=0)
