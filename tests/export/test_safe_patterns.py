"""A pattern for an engine that backtracks takes at most quadratic time, or is refused."""

import json
import re
from collections import Counter
from contextlib import suppress

import jsonschema
import lark
import pytest
import re2
from generators import SHORT_TEXTS, flat_grammars, longer_texts
from hypothesis import given
from reference import abnf
from support import checks_at_least, ignores_warnings, run

from abnf_lark import Grammar, GrammarError, lark_loader


def steps(pattern, text):
    """How many a plain backtracking matcher takes to try every path."""
    count = 0

    def ends(nodes, starts, flags=0):
        nonlocal count
        for operator, operand in nodes:
            count += starts.total()
            if operator.name == "BRANCH":
                starts = sum((ends(option, starts, flags) for option in operand[1]), Counter())
            elif operator.name == "SUBPATTERN":
                starts = ends(operand[3], starts, flags | operand[1])
            elif operator.name == "MAX_REPEAT":
                least, most, item = operand
                found = Counter() if least else starts.copy()
                for done in range(1, min(most, least + len(text)) + 1):
                    if not (starts := ends(item, starts, flags)):
                        break
                    found += starts if done >= least else Counter()
                starts = found
            else:
                one = re._compiler.compile(
                    re._parser.SubPattern(state, [(operator, operand)]), flags
                )
                starts = Counter({p + 1: n for p, n in starts.items() if one.match(text, p)})
        return starts

    state = (parsed := re._parser.parse(pattern)).state
    ends(parsed, Counter([0]))
    return count


@pytest.mark.parametrize(
    "rule",
    [
        '*(1*"a")',
        '*("aa" / "a" "a")',
        '*("a" / "aa")',
        '*["a"]',
        '*"a" *"a" *"a"',
        '*("a" / "b") "a" *("a" / "b") "a" *"a"',
        '20("aa" / 2%x61-62)',
        '30["a"] 30"a"',
        '1*900(1*900"a")',
    ],
)
def test_an_ambiguous_rule_is_rewritten_or_refused(rule):
    parser, text = Grammar(f's = {rule} "."').parser(), "a" * 40
    assert steps(parser.to_regex(unsafe=True), text) > 10_000
    try:
        pattern = parser.to_regex()
    except GrammarError as error:
        assert "900" in rule and "--unsafe" in error.message
        return
    assert steps(pattern, text) < 5_000
    assert all(bool(re.fullmatch(pattern, t)) == parser.matches(t) for t in (f"{text}.", "a.", "."))


def test_a_pattern_that_is_safe_stays_as_it_is():
    for rule in ('*SP *SP "."', '*("a" "b" / "a" "c") *"a" "," *"a"', '1*3DIGIT *("." 1*3DIGIT)'):
        parser = Grammar(f"s = {rule}").parser()
        assert parser.to_regex() == parser.to_regex(unsafe=True)
    parser = Grammar('s = *(1*"a")').parser()
    assert parser.to_regex(flavor="re2") == parser.to_regex(flavor="re2", unsafe=True)


@ignores_warnings
@checks_at_least(rewritten=10)
@given(flat_grammars, longer_texts)
def test_random_rules(checked, rules, more):
    parser = Grammar(abnf(rules)).parser("s")
    with suppress(GrammarError):
        pattern = parser.to_regex()
        checked["rewritten"] += pattern != parser.to_regex(unsafe=True)
        for text in SHORT_TEXTS + more:
            assert bool(re.fullmatch(pattern, text)) == parser.matches(text)
        for unit in ("a", "b", "ab", "aab"):
            assert steps(pattern, unit * 40) <= 6 * steps(pattern, unit * 20)


@pytest.mark.parametrize(
    ("name", "rule", "start", "unit"),
    [
        ("rfc9110", "Content-Type", "text/html", "; "),
        ("rfc9110", "Accept", "a/b", " ;, a/b"),
        ("rfc9110", "Accept-Language", "en", ", "),
        ("rfc9110", "Connection", "a", " , "),
        ("rfc9110", "Vary", "a", ", *"),
        ("rfc9110", "field-value", "a", "a a"),
        ("rfc8288", "Link", "<//1.2.3.4>", "; a , <//1.2.3.4>"),
        ("rfc7240", "Prefer", "Prefer: a", " ; "),
        ("rfc6265", "set-cookie-header", "Set-Cookie: a=b", "; Secure"),
        ("rfc3261", "SIP-URI", "sip:a", ";lr"),
        ("rfc7208", "record", "v=spf1", " exp=a.b"),
    ],
)
def test_the_fields_that_face_the_network(name, rule, start, unit):
    parser = Grammar.bundled(name).parser(rule)
    pattern = re.compile(parser.to_regex())
    assert parser.matches(start + unit * 3) or unit.endswith(" ")
    assert not pattern.fullmatch(f"{start}{unit * 1_000}\0")  # The plain pattern would never end.
    for text in parser.generate(40, seed=1) + parser.generate(40, seed=1, invalid=True):
        assert bool(pattern.fullmatch(text)) == parser.matches(text)


def test_groups_keep_their_text():
    parser = Grammar.bundled("rfc9110").parser("Content-Type")
    found = re.fullmatch(parser.to_regex(["type", "subtype"]), "text/html; ; a=b")
    assert found.groupdict() == {"type": "text", "subtype": "html"}
    with pytest.raises(GrammarError, match="with those groups"):
        Grammar('s = a b *"x"\na = *"x"\nb = *"x"').parser().to_regex(["a", "b"])


@pytest.mark.parametrize(
    ("name", "rule", "good", "bad"),
    [
        ("rfc3339", "full-date", "2026-01-02", "2026-1-2"),
        ("rfc3987", "IRI", "a://\u4f8b", "a:\uffff"),
    ],
)
def test_a_schema_loads_in_re2(name, rule, good, bad):
    schema = json.loads(run("convert", name, "--rule", rule, "--to", "json-schema").stdout)
    for engine in (re, re2):
        pattern, excluded = engine.compile(schema["pattern"]), schema["not"]["pattern"]
        texts = (good, bad, f"{good}\n")
        assert [t for t in texts if pattern.search(t) and not engine.search(excluded, t)] == [good]


@pytest.mark.parametrize(
    "rule", ['"a" CRLF', '"a" *LF', '"a" LF / "b"', '"a" [CR] *1LF', '"a" 2LF']
)
def test_a_schema_is_exact_about_a_last_line_end(rule):
    grammar = Grammar(f"s = {rule}")
    validator = jsonschema.Draft202012Validator(json.loads(grammar.export("json-schema")))
    for text in (a + b + "\n" * n for a in "ab" for b in ("", "\r") for n in range(5)):
        assert validator.is_valid(text) == grammar.parser().matches(text), text


def test_an_imported_terminal(write):
    source = "%import rfc9110.CONTENT_TYPE\nstart: CONTENT_TYPE"
    parser = lark.Lark(source, parser="lalr", import_paths=[lark_loader])
    assert parser.parse("a/b; ; c=d").children == ["a/b; ; c=d"]
    with pytest.raises(lark.UnexpectedInput):
        parser.parse("a/b" + "; " * 1_000 + "a")
    with pytest.raises(GrammarError, match="cannot be one terminal"):
        lark.Lark("%import rfc5322.COMMENT\nstart: COMMENT", import_paths=[lark_loader])
