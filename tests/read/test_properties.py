"""What holds for any text that is given as a grammar or a document."""

import os

import lark
from generators import grammars, regex_of
from hypothesis import given
from hypothesis import strategies as st
from reference import abnf
from samples import FORMS
from support import checks_at_least, definitions, fewer, ignores_warnings, lark_accepts, run

from abnf_lark import AbnfLarkError, Grammar, GrammarError

SOURCES = [
    (
        '; top\ns = 1*2t ["x" / %x41-43] <u> ; why\n'
        't = 1#(DIGIT "k") / %s"a" / %d1.2\nt =/ u\nu = *WSP',
        "abnf",
    ),
    ("<M> ::= <H> [ <p> ... ]\n<p> ::= ( <A> <B> ) | <empty> |\n  <p> <C>", "rbnf"),
    ("1.  Title\n\n  <M> ::= <H> [ <p>\n    ... ]\n  Where:\n  <p> ::= <A> | <B>\n", "rbnf"),
    *((text, "abnf") for text in FORMS.values()),
]
PIECES = [
    *"()[]<>/|*#%;=\"'-._09 \t\n\r\f\0\\&\xa0\u201c\ud800\u0661",
    "=/",
    "::=",
    "...",
    "%x",
    "```",
    "s",
]


@st.composite
def mutants(draw):
    text, dialect = draw(st.sampled_from(SOURCES))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 9]))
        text = text[:start] + draw(st.sampled_from(["", *PIECES])) + text[end:]
    return text, dialect


@ignores_warnings
@checks_at_least(printed=15, generated=10)
@fewer
@given(mutants(), st.sampled_from(["strict", "lenient", "document"]))
def test_mutants_raise_only_our_errors_and_print_faithfully(checked, mutant, how):
    text, dialect = mutant
    try:
        if how == "document":
            grammar = Grammar.from_document(text, dialect)
        else:
            grammar = Grammar(text, dialect, how == "lenient")
    except AbnfLarkError:
        return
    findings = grammar.check(strict=True)
    try:
        printed = grammar.to_abnf() if dialect == "abnf" else grammar.to_rbnf()
    except GrammarError as error:
        (cause,) = {p.code for p in findings if p.message.startswith(error.message)}
        assert cause in ("reversed-range", "reversed-repeat", "defined-twice")
        return
    readable = [definition for definition in definitions(grammar) if not definition.error]
    if text.replace("\n", "").isprintable():  # Other characters are printed as escapes.
        assert definitions(Grammar(printed, dialect, lenient=True)) == readable
        checked["printed"] += 1
    try:
        source, samples = grammar.to_lark(), grammar.parser().generate(2, seed=0)
    except GrammarError:  # It has no rules, uses an undefined name, or matches nothing.
        return
    lark.Lark(source)
    assert all(map(grammar.parser().matches, samples))
    checked["generated"] += 1


@given(grammars)
def test_printing_and_reading_back_is_the_identity(rules):
    grammar = Grammar(abnf(rules))
    again = Grammar(grammar.to_abnf())
    assert definitions(again) == definitions(grammar)
    assert again.to_abnf() == grammar.to_abnf()


@checks_at_least(texts=150, patterns=100)
@fewer
@given(grammars)
def test_every_path_accepts_what_is_generated(checked, rules):
    grammar = Grammar(abnf(rules))
    parser = grammar.parser()
    try:
        texts = parser.generate(3, seed=0) + parser.cover()
    except AbnfLarkError as error:
        assert "nothing at all" in str(error)
        return
    # Long texts of a very ambiguous grammar rightly meet the limit on work.
    assert all(parser.matches(text) for text in texts if len(text) < 30)
    export = lark.Lark(grammar.to_lark())
    for text in (text for text in texts if len(text) < 9):
        assert parser.parse(text).text == text
        assert lark_accepts(export, text)
        checked["texts"] += 1
        if pattern := regex_of(parser):
            assert pattern.fullmatch(text)
            checked["patterns"] += 1


def test_nothing_depends_on_the_hash_seed(write):
    write("cycle.abnf", 's = s t / t s / t\nt = s / "a" / "ab" / ["b"]')

    def outputs(seed):
        environment = os.environ | {"PYTHONHASHSEED": seed}
        calls = [
            ["parse", "cycle.abnf", "-t", "abab", "--all", "-f", "json"],
            [
                "parse",
                "rfc5322",
                "-r",
                "address-list",
                "-t",
                " A (b) C <d@e> , f . g@h",
                "-f",
                "json",
            ],
            ["generate", "rfc3261", "--seed", "1", "-f", "json"],
            ["convert", "rfc9112", "--optimize"],
        ]
        return [run(*call, env=environment, check=True).stdout for call in calls]

    assert outputs("1") == outputs("2") == outputs("3")
