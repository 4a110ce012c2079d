"""What a rejection tells its reader."""

import pickle

import pytest
from support import run

from abnf_lark import Grammar

MAIL = Grammar.bundled("rfc5322").parser()


def test_each_character_is_expected_once_in_the_message_and_the_attribute_has_all():
    error = (
        Grammar('s = "!" "a" / %x21 / %x23-26 "b" / "$" / %x25-27 / "!!"').parser().validate("?")
    )
    assert error.message == 'unexpected "?"; expected "!!", "!", %x23-26 or %x27'
    assert error.expected == {'"!"', '"!!"', '"$"', "%x23-26", "%x25-27"}
    error = Grammar.bundled("rfc3261").parser("Contact").validate("Contact: <sip:P#1@a.example>")
    assert "more" not in error.message
    assert ('"!"' in error.message, "%x21" in error.message) == (True, False)


@pytest.mark.parametrize("rest", ["", "\r\nbody", "Subject: a\r\n"])
def test_an_incomplete_header_is_shown_at_its_own_end(rest):
    error = MAIL.validate(f"From: a@b\r\nDate: 1 Jan\r\n{rest}")
    assert str(error).splitlines()[:3] == [
        '2:12: the line is incomplete; expected DIGIT or "("',
        "  Date: 1 Jan",
        "             ^",
    ]
    assert (error.pos, error.line, error.column, error.expected) == (22, 2, 12, {"DIGIT", '"("'})


def test_a_line_that_lacks_its_indent_is_itself_at_fault():
    error = Grammar('s = "a:" LF 1*SP "b"').parser().validate("a:\nb")
    assert str(error).startswith('2:1: unexpected "b"; expected SP')


def test_it_names_the_rules_that_it_is_in():
    error = MAIL.validate("From: a@b\r\nTo: ann@,\r\n")
    inside = "in `addr-spec`, in `mailbox`, in `address`, in `address-list`, in `to`, in `fields`"
    assert inside in str(error).splitlines()
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_it_names_no_rule_that_the_input_may_have_left():
    parser = Grammar('s = pair ";"\npair = key "=" DIGIT\nkey = 1*ALPHA').parser()
    assert str(parser.validate("ab?")).splitlines()[3:] == ["in `pair`"]
    assert str(parser.validate("ab=1?")).splitlines()[3:] == []


def test_deep_nesting_gives_a_short_list():
    error = Grammar.bundled("rfc8259").parser().validate('[{"a":' * 3000 + "nul?")
    assert (
        str(error).splitlines()[3] == "in `null`, in `value`, in `member`, in `object`, in `array`"
    )


def test_a_stream_says_the_same_on_one_line():
    mailbox = b"From a Mon Jan  5 03:04:05 2026\r\nDate: 1 Jan\r\n\r\n"
    line = run("match", "rfc4155", "--stream", stdin=mailbox).stdout.splitlines()[0]
    assert line.startswith("<stdin>:2:12: the line is incomplete; expected DIGIT")
    assert "(in `date`, in `date-time`" in line


def test_a_long_list_starts_with_what_leads_soonest_to_a_match():
    rules = """
        map  = "{" *(word / sum) "}"
        word = "ab" / "cd" / "ef" / "gh" / "ij" / "kl"
        sum  = "+1" / "-1" / "*1" / "/1" / "%1" / map
    """
    parser = Grammar(rules).parser()
    for text in ("{", "{" * 2000):
        error = parser.validate(text)
        assert error.message.endswith('expected "}" or the start of `sum` or `word`')
        assert len(error.expected) == 13


def test_a_string_with_an_escape_is_explained():
    parser = Grammar('line = 1*ALPHA "\\r\\n"').parser()
    assert "for `\\r\\n`, write CRLF" in str(parser.validate("a\r\n"))
    assert "write CRLF" not in str(parser.validate("a?"))


def test_an_object_that_is_required_is_named():
    parser = Grammar.bundled("rfc2205").parser("Path Message", any_order=True)
    path = ["Common Header", "SESSION", "RSVP_HOP"]
    assert str(parser.validate(path)).endswith("\n<TIME_VALUES> is required, and missing")
    assert "required" not in str(parser.validate([*path, "STYLE", "TIME_VALUES"]))
    either = Grammar("<m> ::= <A> ( <B> | <C> )", "rbnf").parser(any_order=True)
    assert "required" not in str(either.validate(["A"]))


def test_a_session_of_smtp_is_pointed_to_its_commands():
    assert "--rule command" in run("parse", "rfc5321", stdin=b"QUIT\r\n").stderr
    assert Grammar.bundled("rfc5321").parser("command").parse("QUIT\r\n").find("quit")
