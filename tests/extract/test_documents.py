"""Rules out of RFC text, xml2rfc, HTML and Markdown."""

import html
import json

import pytest
from samples import FORMS, REFERENCE, RULES
from support import SHARED, assert_language, codes, definitions, ignores_warnings, needs_shared

from abnf_lark import Grammar, GrammarError, GrammarWarning
from abnf_lark.model.expressions import choice
from abnf_lark.resolve.dialects import ABNF
from abnf_lark.resolve.namespace import shape


def document(body):
    return f"1.  Syntax\n\n   The ABNF is:\n\n{body}\n\n   That is all there is to it.\n"


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_recognised_and_keeps_its_positions(form):
    grammar = Grammar(FORMS[form])
    assert definitions(grammar) == definitions(Grammar(RULES))
    assert_language(grammar.parser(), ["hi you!", "hi [::1]"], ["hi [::x]"])
    at = definitions(grammar)[0].body.items[2].at
    assert FORMS[form].split("\n")[at.line - 1][at.column - 1 :].startswith("target")
    assert Grammar(grammar.to_abnf()).parser().matches("hi [::1]")


def test_a_page_break_and_an_unindented_line_inside_a_rule():
    text = document(
        "   s = 1*DIGIT /\n\n\nAuthor   Standards Track   [Page 3]\n\f\n"
        'RFC 9999   Title   May 2020\n\n       "a"\n   "b"'
    )
    assert_language(Grammar.from_document(text).parser(), ["12", "ab"], ["a"])


@pytest.mark.parametrize(
    "look_alike",
    [
        "   delay = base * 2 + jitter;",
        '   realm="example",\n   a=sendrecv',
        "   person = { name: tstr, ? age: uint }",
        "   MTA = Mail Transfer Agent",
        '   who := "fred"',
        "   RT = 2*RTprev + RAND*RTprev",
        "   max-age = first-max-age - cache-age",
        "   Session-Id = Type-Code || Method-Id",
        "   content-type = image/jpeg",
        "   origin-host = relay.example.com",
        '   Classifier-Id = "web" / "mail";',
        "   Example-AVP ::= < AVP Header: 99 > [ Other-AVP ]",
        '   ATTENDEE;CN="Ann";ROLE\n    =CHAIR',
    ],
)
def test_look_alikes_are_no_rules(look_alike):
    grammar = Grammar.from_document(document("   s = 1*DIGIT") + f"\n{look_alike}\n")
    assert grammar.rule_names == ["s"]
    assert codes(grammar) == []
    assert "skipped" in codes(grammar, select=["skipped"])


@pytest.mark.parametrize("rule", ["Expires = HTTP-date", "word = token", "text = <any octet>"])
def test_a_lone_rule_needs_the_text_to_speak_of_abnf(rule):
    assert Grammar.from_document(document(f"   {rule}")).rule_names == [rule.split()[0]]
    assert Grammar.from_document(f"Then set:\n\n   {rule}\n").rule_names == []


@pytest.mark.parametrize("body", ["2(unit)", '1*31( unit / "-" )', "unit 4(unit)"])
def test_a_repeated_group_is_no_function_call(body):
    grammar = Grammar.from_document(document(f'   s = 1*pair\n\n   pair = {body}\n   unit = "u"'))
    assert grammar.rule_names == ["s", "pair", "unit"]
    assert codes(grammar) == []


def test_rules_in_a_row_that_cannot_be_read_are_all_reported():
    with pytest.warns(GrammarWarning):
        grammar = Grammar.from_document(document("   s = a SP b\n   a = 0...255\n   b = 0...9"))
    assert [(p.line, p.code) for p in grammar.check()] == [(6, "syntax"), (7, "syntax")]


def test_a_look_alike_whose_name_is_needed_is_not_skipped_in_silence():
    text = document("   s = 1*host") + "\n   host = as specified in the last section.\n"
    with pytest.warns(GrammarWarning, match="9:4: .*`host` is taken for .* a rule uses that name"):
        assert Grammar.from_document(text).rule_names == ["s"]


def test_an_unindented_rule_goes_on_after_a_page_break():
    text = document('   s = "a"\n   [ SP ]\n\nAuthor   Standards Track   [Page 3]\n\f\n   *DIGIT')
    assert Grammar.from_document(text).parser().matches("a 12")


def test_a_name_between_empty_comments_belongs_to_its_rule():
    text = document("   s = ( 1*DIGIT\n       ;\n       suffix\n       ;\n       )")
    assert Grammar.from_document(text, imports=[Grammar('suffix = "!"')]).parser().matches("1!")


def test_rbnf_in_markup_is_told_from_abnf(write):
    rule = html.escape("<Message> ::= <HEADER> [ <A> | <B> ]")
    page = f'<rfc number="9999"><sourcecode type="rbnf">\n{rule}\n</sourcecode></rfc>'
    assert Grammar.open(write("draft.xml", page)).parser().matches(["HEADER", "B"])


def test_an_unreadable_rule_is_reported_and_spoils_only_its_users():
    with pytest.warns(GrammarWarning, match=r"<document>:6:8: error syntax: this `\(` is never"):
        grammar = Grammar.from_document(document('   s = 1*DIGIT\n   t = ("a" / s'))
    assert grammar.rule_names == ["s", "t"]
    assert grammar.parser("s").matches("1")
    with pytest.raises(GrammarError, match="never closed"):
        grammar.parser("t")
    assert "; Unreadable, at line 6" in grammar.to_abnf()


@ignores_warnings
def test_an_increment_written_with_a_colon():
    grammar = Grammar.from_document(document("   s := 1*DIGIT\n   s :=/ 1*ALPHA"))
    assert_language(grammar.parser(), ["1", "a"], ["1a"])


@pytest.mark.parametrize(
    ("body", "again"),
    [
        ("1#t", 't *( OWS "," OWS t )'),
        ("1#t", '*( "," OWS ) t *( OWS "," [ OWS t ] )'),
        ("#t", '[ ( "," / t ) *( OWS "," [ OWS t ] ) ]'),
        ('"http" ":" "//" t', '( "HTTP:" %x2F.2F ) t'),
    ],
)
def test_a_rule_given_again_in_another_spelling(body, again):
    assert (
        codes(Grammar.from_document(document(f"   s = {body}\n   t = %x41\n   s = {again}"))) == []
    )


def test_a_rule_given_twice():
    with pytest.warns(GrammarWarning, match="later one wins"):
        Grammar.from_document(document('   s = "a" SP\n   s = %x61 SP'))
    with pytest.warns(GrammarWarning, match="on line 5 and line 6.*later one wins"):
        differing = Grammar.from_document(document("   s = 1*DIGIT\n   s = 1*ALPHA"))
    assert_language(differing.parser(), ["a"], ["1"])


def test_printing_keeps_an_import_from_a_comment_that_stands_apart():
    text = document('   s = ":" 1*port\n   ; port is from [URI]') + REFERENCE
    assert Grammar(Grammar.from_document(text).to_abnf()).parser().matches(":80")


def test_implied_white_space_is_warned_of():
    note = "   This document uses the augmented BNF of Section 2.1 of\n   [RFC2616].\n"
    with pytest.warns(GrammarWarning, match="implied white space"):
        Grammar.from_document(note + document("   s = 1*DIGIT"))
    assert codes(Grammar.from_document("No implied LWS here.\n" + document("   s = 1*DIGIT"))) == []


def test_a_grammar_whose_strings_look_like_a_page_is_a_grammar():
    assert Grammar('s = "a"\n  / "</pre>"').parser().matches("</pre>")


def test_a_comment_that_lost_its_semicolon_is_left_out_aloud():
    with pytest.warns(GrammarWarning, match="left out of `s`"):
        grammar = Grammar.from_document(document("   s = 1*DIGIT ; as specified\n     by HTTP/1.1"))
    assert grammar.parser().matches("1")


def test_a_grammar_with_a_mistake_is_not_taken_for_a_document():
    with pytest.raises(GrammarError, match="expected `=`"):
        Grammar('; Request for Comments: 1\ns = "<pre>"\nSome words here\n')


@needs_shared
@ignores_warnings
def test_the_labelled_documents():
    labels = json.loads((SHARED / "cases/abnf-in-documents.json").read_text(encoding="utf-8"))
    wanted = found = reported = exact = bodies = right_bodies = 0
    for name, label in labels.items():
        grammar = Grammar.open(SHARED / "rfc" / f"{name}.txt")
        names = {rule.lower() for rule in grammar.rule_names} - set(label.get("illustrative", ()))
        wanted += len(label["rules"])
        found += len(names.intersection(label["rules"]))
        reported += len(names)
        exact += names == set(label["rules"])
        for rule, body in label["bodies"].items():
            ours = choice(d.body for d in definitions(grammar) if d.name.lower() == rule)
            theirs = definitions(Grammar(f"x = {body}", lenient=True))[0].body
            bodies += 1
            right_bodies += shape(ours, ABNF) == shape(theirs, ABNF)
    print(f"{wanted=} {found=} {reported=} {exact=} of {len(labels)}, {bodies=} {right_bodies=}")
    assert found >= 0.995 * wanted
    assert found >= 0.99 * reported
    assert exact >= 0.85 * len(labels)
    assert right_bodies >= 0.999 * bodies


@needs_shared
@ignores_warnings
@pytest.mark.parametrize(
    "name", sorted(p.name for p in SHARED.glob("rfc/*") if p.suffix != ".txt" or "-" in p.name)
)
def test_every_form_of_an_rfc_gives_the_same_rules(name):
    text, other = (Grammar.open(SHARED / "rfc" / file) for file in (f"{name[:7]}.txt", name))
    assert definitions(other) == definitions(text)
    assert other.rule_names == text.rule_names != []


@needs_shared
@pytest.mark.parametrize("name", ["rfc9112.txt", "rfc9112.xml"])
def test_an_http_request_down_to_its_uri(name):
    parser = Grammar.open(SHARED / "rfc" / name).parser("HTTP-message")
    tree = parser.parse(b"GET http://example.com/a?b HTTP/1.1\r\nHost: example.com\r\n\r\n")
    assert (tree.find("reg-name").text, tree.find("query").text) == (b"example.com", b"b")


@needs_shared
@pytest.mark.parametrize("number", [9421, 9484, 9682, 9880])
def test_newer_rfcs_have_no_false_finding(number):
    grammar = Grammar.from_rfc(number, SHARED / "more/rfc")
    assert grammar.rule_names
    assert grammar.check(select=["undefined", "syntax"]) == []
