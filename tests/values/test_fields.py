"""Fields, records, validation, groups and UTF-8, in the library and in the command."""

import csv
import io
import json
import pickle
import re
from pathlib import Path

import pytest
from support import by_fragments, nodes, run

from abnf_lark import Grammar, GrammarError, GrammarWarning, ParseError

URI, SYSLOG, JSON = (Grammar.bundled(name) for name in ("rfc3986", "rfc5424", "rfc8259"))
MAIN = ["PRIVAL", "TIMESTAMP", "HOSTNAME", "APP-NAME", "PROCID", "MSGID", "STRUCTURED-DATA", "MSG"]
LINE = r'<34>1 2026-01-02T03:04:05Z gate app 7 - [a@1 x="1" y="\"2\]"][b] got ["a"]'


def test_the_shape_depends_on_the_grammar_alone():
    parser = URI.parser("URI", ["Port", "segment", "query", "host"])
    assert list(parser.fields("a://b:/c").items()) == [
        ("Port", ""),
        ("segment", ["c"]),
        ("query", None),
        ("host", "b"),
    ]
    assert parser.fields(b"a:") == {"Port": None, "segment": [], "query": None, "host": None}


def test_nested_matches_are_listed_in_document_order():
    assert JSON.parser("array", ["array"]).fields("[[1],[]]") == {
        "array": ["[[1],[]]", "[1]", "[]"]
    }


def test_a_rule_in_two_alternatives_is_one_field():
    parser = URI.parser("URI-reference", ["host"])
    assert [parser.fields(text)["host"] for text in ("a://b", "//c", "d")] == ["b", "c", None]


@pytest.mark.parametrize("kind", [str, bytes])
def test_syslog_goes_by_way_of_re(kind):
    parser, data = SYSLOG.parser(keep=MAIN), LINE if kind is str else LINE.encode()
    expected = {name: parser.parse(data).find(name).text for name in MAIN}
    assert by_fragments(parser, data) == [parser.fields(data)] == [expected]
    with pytest.raises(ParseError, match="1:1"):
        parser.fields(data[1:])


@pytest.mark.parametrize("body", ['t t "ab"', 't t t "ab"', '40["a"] t', '["a"] ' * 40 + "t"])
def test_re_gets_no_pattern_that_could_blow_up(body):
    parser = Grammar(f's = {body} "."\nt = *"a"').parser(keep=["t"])
    assert not by_fragments(parser, "ab.") and not any(parser._strict._extractors.values())
    with pytest.raises(ParseError):
        parser.fields("a" * 3000)


@pytest.mark.parametrize("body", ['*(1*"a") "ab"', '*("a" / "aa") "b"', '*"a" *"a" "ab"'])
def test_a_loop_that_can_be_tamed_does_not_blow_up(body):
    parser = Grammar(f's = t "."\nt = {body}').parser(keep=["t"])
    assert by_fragments(parser, "a" * 300_000) is None
    assert by_fragments(parser, "aaab.") == [{"t": "aaab"}]


def test_records_count_within_each_outermost_match():
    parser = pickle.loads(pickle.dumps(SYSLOG.parser(keep=["SD-ID", "PARAM-VALUE"])))
    assert parser.records(LINE, "sd_element") == [
        {"SD-ID": "a@1", "PARAM-VALUE": ["1", r"\"2\]"]},
        {"SD-ID": "b", "PARAM-VALUE": []},
    ]
    numbers = JSON.parser(keep=["number"]).records('{"a":{"b":1,"c":2},"d":3}', "member")
    assert numbers == [{"number": ["1", "2"]}, {"number": ["3"]}]
    with pytest.raises(GrammarError, match="did you mean `SD-ELEMENT`"):
        parser.records(LINE, "sd-elment")


def test_fields_of_objects():
    parser = Grammar("<m> ::= <A> <p> ...\n<p> ::= <B> [ <C> ]", "rbnf").parser(keep=["p"])
    assert parser.fields(list("ABCB")) == {"p": [["B", "C"], ["B"]]}


def test_fields_need_keep_and_an_unreachable_name_is_warned_of():
    with pytest.raises(ValueError, match="keep="):
        URI.parser().fields("a:")
    with pytest.warns(GrammarWarning, match="`authority` cannot reach `query`"):
        assert URI.parser("authority", ["query"]).fields("a") == {"query": None}


def test_validate():
    parser = URI.parser()
    assert parser.validate("a:b") is parser.validate(bytearray(b"a:b")) is None
    assert [parser.validate(text).pos for text in ("a:b c", "a", "a")] == [3, 1, 1]


def test_named_groups():
    pattern = URI.parser("URI").to_regex(groups=["HOST", "hier-part", "query"])
    found = re.fullmatch(pattern, "a://b/c").groupdict()
    assert found == {"hier_part": "//b/c", "host": "b", "query": None}
    with pytest.raises(GrammarError, match="2 places for `host`"):
        URI.parser("URI-reference").to_regex(groups=["host"])
    with pytest.raises(GrammarError, match="reaches no rule `query`"):
        URI.parser("host").to_regex(groups=["query"])


@pytest.mark.parametrize("optimize", [True, False])
def test_text_against_a_grammar_over_octets(optimize):
    grammar = Grammar('s = 1*w "."\nw = "a" / lead 1*2tail\nlead = %xC2-EF\ntail = %x80-BF')
    parser = grammar.parser(optimize=optimize, encoding="utf-8")
    assert nodes(parser.parse("\u00e9a\u20ac.")) == [
        ("s", 0, 4),
        ("w", 0, 1),
        ("w", 1, 2),
        ("w", 2, 3),
    ]
    assert nodes(parser.parse("\u00e9.".encode()))[-1] == ("tail", 1, 2)
    assert parser.parse_prefix("\u20ac\u20ac.\u20ac", 1).span == (1, 3)
    assert list(parser.find_all("\u00e9 \u00e9. a.")) == [("\u00e9.", (2, 4)), ("a.", (5, 7))]
    error = parser.validate("\u00e9\u20ac\U0001f600")
    assert (error.pos, error.column, error.found) == (2, 3, "\U0001f600")
    keeping = grammar.parser(keep=["w", "tail"], encoding="utf-8")
    assert keeping.fields("\u20aca.") == {"w": ["\u20ac", "a"], "tail": []}


def test_a_search_never_splits_a_character():
    parser = Grammar("s = 1*2%x80-FF").parser(encoding="utf-8")
    assert list(parser.find_all("\u20ac\u00e9")) == [("\u00e9", (1, 2))]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_log_to_csv(jobs, write):
    texts = ["=1+1", "-", "-1.5", "@a", "-a", 'a,"b"']
    write("a.log", "".join(f'<1>1 - h a - - [i k="v"] {text}\n' for text in texts) + "bad\n")
    command = [
        "parse",
        "rfc5424",
        "a.log",
        "--lines",
        "-j",
        jobs,
        "-k",
        "MSG,PARAM-NAME",
        "-f",
        "csv",
    ]
    done = run(*command, "-o", "a.csv")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("a.log:7:1: unexpected")
    header, *rows = csv.reader(io.StringIO(Path("a.csv").read_text()))
    assert header == ["MSG", "PARAM-NAME"]
    assert rows == [[text, '["k"]'] for text in ["'=1+1", "-", "-1.5", "'@a", "'-a", 'a,"b"']]
    unguarded = csv.reader(io.StringIO(run(*command, "--allow-formulas").stdout))
    assert [row[0] for row in unguarded][1:] == texts


def test_records_as_json_lines():
    done = run(
        "parse",
        "rfc5424",
        "--bytes",
        "-t",
        LINE,
        "-k",
        "SD-ID",
        "-f",
        "fields",
        "--each",
        "SD-ELEMENT",
    )
    assert list(map(json.loads, done.stdout.splitlines())) == [{"SD-ID": "a@1"}, {"SD-ID": "b"}]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-f", "csv"], "--keep"),
        (["--each", "host"], "--format fields"),
        (["-f", "csv", "-k", "host", "--each", "hots", "--lines"], "did you mean `host`"),
    ],
)
def test_a_wrong_call_for_fields(arguments, cause):
    done = run("parse", "rfc3986", *arguments)
    assert (done.returncode, done.stdout, cause in done.stderr) == (2, "", True)
