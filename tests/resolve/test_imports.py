"""Names that come from other grammars."""

import pytest
from support import assert_language, nodes

from abnf_lark import Grammar, GrammarError, GrammarWarning


@pytest.mark.parametrize(
    "definition",
    [
        "port = <port, see [RFC3986], Section 3.2.3>",
        "port = <Defined in RFC 3986>",
        "port = < imported from Section 3.2.3 of [RFC3986] >",
        "port = <port definition from rfc3986>",
        "port = <as defined in RFC 3986 (STD 66)>",
        "port = <As the port element in RFC 3986>",
        "port = <decimal port number as per [RFC3986]>",
        "port = <Defined by RFC 3986 -- '0'-'9'>",
        "port = <*DIGIT, defined in [RFC3986], Section 3.2.3>",
        "port = <port> ; as in RFC 3986",
        "; port is defined in RFC 3986",
        "other = port ; from RFC 3986",
    ],
)
def test_spellings_of_an_import(definition):
    parser = Grammar(f's = ":" port\n{definition}').parser()
    assert nodes(parser.parse(":80")) == [("s", 0, 3), ("port", 1, 3)]


def test_an_import_from_an_rfc_that_is_not_at_hand_says_what_to_do():
    with pytest.warns(GrammarWarning, match="abnf-lark fetch 7230`, or pass --with"):
        Grammar("token = <token, see RFC 7230>").parser()


@pytest.mark.parametrize(
    "prose",
    [
        "any port that RFC 3986 forbids",
        "any port as defined in RFC 3986, except 0",
        "not in RFC 3986",
        "a number of two octets, as defined in RFC 793",
    ],
)
def test_prose_that_means_something_else_is_no_import(prose):
    with pytest.warns(GrammarWarning, match="prose"):
        Grammar(f"port = <{prose}>", imports=["rfc3986"]).parser()


def test_a_core_rule_can_be_imported_through_a_grammar_that_uses_it():
    assert Grammar("DIGIT = <DIGIT defined in [RFC3261]>").parser().matches("7")


def test_an_imported_rule_keeps_its_meaning_and_its_name():
    grammar = Grammar('s = where port\nwhere = <authority, see RFC 3986>\nport = "!"')
    tree = grammar.parser(keep=["where", "authority", "port"]).parse("a:1!")
    assert nodes(tree)[1:] == [("where", 0, 3), ("authority", 0, 3), ("port", 2, 3), ("port", 3, 4)]
    assert grammar.rule_names == ["s", "where", "port"]
    assert "%import" not in grammar.to_lark()
    assert "port_2: DIGIT*" in grammar.to_lark()


def test_an_undefined_name_says_which_bundled_grammar_has_it():
    with pytest.raises(GrammarError, match="bundled rfc3339 has it: pass --with rfc3339"):
        Grammar("s = dur-month").parser()
    assert Grammar("s = duration", imports=["rfc3339"]).parser().matches("P1D")


def test_a_supplied_file_or_grammar(write):
    base = write("base.abnf", "word = 1*ALPHA")
    assert Grammar("s = word", imports=[base]).parser().matches("a")
    assert Grammar("s = <word, see RFC 1>", imports=[Grammar.open(base)]).parser().matches("a")


def test_extending_an_imported_rule_changes_no_other_grammar():
    extended = Grammar('port =/ "http"', imports=["rfc3986"])
    assert extended.parser("URI").matches("x://a:http/")
    assert extended.parser().matches("80")
    assert not Grammar.bundled("rfc3986").parser().matches("x://a:http/")


def test_override_reaches_imported_rules():
    changes = Grammar('reg-name = own\nown = "localhost"\nport =/ "x"')
    parser = Grammar.bundled("rfc9110").override(changes).parser("http-URI")
    assert_language(parser, ["http://localhost:x/"], ["http://example.com/"])
    assert Grammar.bundled("rfc9110").parser("http-URI").matches("http://example.com/")


def test_a_later_file_may_replace_only_prose(write):
    first = write("a.abnf", 's = t u\nt = <a digit>\nu = "!"')
    assert Grammar.open(first, write("b.abnf", "t = DIGIT")).parser().matches("1!")
    with pytest.raises(
        GrammarError, match=r"c\.abnf:1:1: `u` is defined twice, on line 3 of a\.abnf"
    ):
        Grammar.open(first, write("c.abnf", 'u = "?"')).parser()


def test_dialects_do_not_mix():
    with pytest.raises(GrammarError, match="rfc5440 is RBNF, not ABNF"):
        Grammar("s = t", imports=["rfc5440"])


def test_a_rule_may_be_named_like_a_reservation():
    signs = Grammar('PLUS = "+"')
    assert Grammar("s = <PLUS, see RFC 4512>", imports=[signs]).parser().matches("+")


def test_no_answer_depends_on_earlier_calls():
    text = "```abnf\nd = <full-date, see RFC 3339>\nt = <token, see RFC 9110>\n```\n"
    grammar = Grammar.from_document(text)
    before = grammar.to_lark(), grammar.check()
    assert grammar.parser("From").matches("a@b")
    assert grammar.parser("date-time").matches("2026-01-31T12:00:00Z")
    assert (grammar.to_lark(), grammar.check()) == before
    with pytest.raises(GrammarError, match="no rule `addr-spec`"):
        grammar.parser("addr-spec")
