"""No attempt in the table of strategies changes a result."""

import itertools

import pytest
from generators import SHORT_TEXTS, flat_countings, flat_grammars, longer_texts
from hypothesis import given
from hypothesis import strategies as st
from reference import Reference, TooManyError, abnf, counted_trees
from support import by_fragments, checks_at_least, ignores_warnings, nodes, switched_off

from abnf_lark import Grammar, GrammarError, Limits


def found(forest, path, text):
    """The texts of a path's matches in some of the reference's trees."""
    first, _, rest = path.partition("/")
    for name, start, end, inner in forest:
        if name != first:
            yield from found(inner, path, text)
        else:
            yield from found(inner, rest, text) if rest else [text[start:end]]


def subtrees(forest, wanted):
    for tree in forest:
        yield from [tree] if tree[0] == wanted else subtrees(tree[3], wanted)


def as_lists(fields):
    return {k: v if isinstance(v, list) else [] if v is None else [v] for k, v in fields.items()}


def check_fragments(checked, parser, keep, text, tree):
    for each in (None, "t") if any(subtrees([tree], "t")) else (None,):
        roots = subtrees([tree], each or "s")
        expected = [{path: list(found([root], path, text)) for path in keep} for root in roots]
        try:
            given = parser.records(text, each)
        except GrammarError:
            assert any(not any(record[path] for record in expected) for path in keep)
            continue
        assert list(map(as_lists, given)) == expected
        quick = by_fragments(parser, text, each)
        assert quick in (None, given)
        checked["fragments"] += 1 if quick else 0


@ignores_warnings
@checks_at_least(fragments=300)
@given(flat_grammars, longer_texts)
def test_fragments_against_the_reference(checked, rules, more):
    keep = ["t", "u", "t/u"]
    parser = Grammar(abnf(rules)).parser("s", keep)
    for text in SHORT_TEXTS + more:
        try:
            derivations = Reference(rules, text).derivations(("rule", "s"), 0, len(text))
        except TooManyError:
            continue
        if derivations:
            check_fragments(checked, parser, keep, text, min(derivations)[1][0])
        else:
            assert by_fragments(parser, text) is None


@ignores_warnings
@checks_at_least(fragments=300)
@given(flat_countings, st.lists(st.text("0112aa", min_size=3, max_size=6), max_size=8))
def test_fragments_with_counted_fields_against_the_reference(checked, rules, more):
    parser = Grammar(abnf(rules)).parser("s", ["t", "n"])
    short = ("".join(p) for size in range(3) for p in itertools.product("012a", repeat=size))
    for text in (*short, *more):
        if tree := next(counted_trees(rules, text), None):
            check_fragments(checked, parser, ["t", "n"], text, tree)
        else:
            assert by_fragments(parser, text) is None


def test_the_derivation_answers_at_a_dead_end():
    parser = Grammar('s = *t "aa."\nt = "a" / "b"').parser(keep=["t"])
    assert by_fragments(parser, "baaa.") is None
    assert [parser.fields("baaa.") for _ in range(30)] == [{"t": ["b", "a"]}] * 30


@pytest.mark.parametrize("rule", ["*200ALPHA", '<1*200ALPHA except "a">', '*100("a" / "aa")'])
def test_a_large_bound_still_holds(rule):
    parser = Grammar(f's = *(t ".")\nt = {rule}').parser(keep=["t"])
    assert parser.fields("aa." + "a" * 200 + ".") == {"t": ["aa", "a" * 200]}
    assert parser.validate("aa." + "a" * 201 + ".").pos == 203


@pytest.mark.parametrize("unit", ["a", "ab\r\n", "aab", "a;b"])
@pytest.mark.parametrize("ending", ["", "!", "b!"])
def test_skipped_runs_change_no_tree(unit, ending):
    rules = """
        s    = head ":" (body / loud)
        head = 1*ALPHA
        body = *(ALPHA / CRLF / mark)
        loud = *(ALPHA / CRLF / ";") last "!"
        last = *"b"
        mark = ";"
    """
    text, skipping = f"h:{unit * 12_000}{ending}", Grammar(rules).parser(engine="direct")
    plain = switched_off(skipping, ["one-pass", "skipped-runs"])  # The tracer skips nothing.
    assert nodes(skipping.parse(text)) == nodes(plain.parse(text))


def test_an_attachment_needs_no_entry_for_each_octet():
    mail = b"From: a@b.example\r\nSubject: s\r\n\r\n" + (b"QUJD" * 19 + b"\r\n") * 100_000
    parser = Grammar.bundled("rfc5322").parser(
        "message", ["subject"], limits=Limits(memory=2 * len(mail))
    )
    assert parser.fields(mail) == {"subject": [b"Subject: s\r\n"]}


def test_a_body_that_is_kept_whole_ends_with_the_input():
    parser = Grammar.bundled("rfc5322").parser(keep=["subject", "body"])
    for body in ("", "a", "one\r\n\r\nSubject: no\r\n"):
        fields = parser.fields(f"Subject: s\r\n\r\n{body}")
        assert fields == {"subject": ["Subject: s\r\n"], "body": body}


@pytest.mark.parametrize("letter", ["a", "\xff", "\u0100", "\u0101", "\U0001f600"])
def test_register_states_read_codes_on_both_sides_of_a_rows_end(letter):
    parser = Grammar('s = *%x61-10FFFF n ":" <n times OCTET>\nn = 1*DIGIT').parser()
    for word in (letter, letter * 3, f"ab{letter}c", letter * 3):
        assert parser.matches(f"{word}2:xy")
        assert parser.validate(f"{word}!2:xy").pos == len(word)
        assert parser.validate(word).pos == len(word)
