"""Where a wrong answer would look like a right one: counts, extensions, split words and output."""

import os
from unittest import mock

import pytest
from support import SHARED, assert_language, codes, ignores_warnings, needs_shared, run

from abnf_lark import AbnfLarkError, Grammar, GrammarError, GrammarWarning

HTTP = Grammar.bundled("rfc9112")
PUT = "PUT /a HTTP/1.1\r\nContent-Length: {}\r\n\r\n\xe9"
GET = "GET /b HTTP/1.1\r\n\r\n"


def test_a_count_of_octets_counts_the_utf8_of_a_str():
    parser = HTTP.parser("framed-request", ["message-body"])
    assert_language(parser, [PUT.format(2)], [PUT.format(1)])
    assert list(parser.split(PUT.format(2) + GET)) == [PUT.format(2), GET]
    assert parser.fields(PUT.format(2)) == {"message-body": "\xe9"}
    assert parser.parse_prefix(PUT.format(2) + GET).text == PUT.format(2)
    assert [found.text for found in parser.find_all(PUT.format(2) + GET)] == [PUT.format(2), GET]


def test_the_command_counts_octets_too():
    options = ["--stream", "--keep", "message-body", "--format", "fields"]
    data = (PUT.format(2) + GET).encode()
    done = run("parse", "rfc9112", "--rule", "framed-request", *options, stdin=data)
    assert done.stdout == '{"message-body": "\\u00e9"}\n{"message-body": null}\n'
    data = "OPTIONS sip:a SIP/2.0\r\nl: 2\r\n\r\n\xe9".encode() * 2
    done = run("parse", "rfc3261", "--rule", "framed-message", *options, stdin=data)
    assert done.stdout == '{"message-body": "\\u00e9"}\n' * 2


def test_where_a_str_has_its_own_meaning_a_count_of_octets_is_refused_with_advice():
    parser = Grammar('s = [%x4E2D] n ":" <n times OCTET>\nn = DIGIT').parser()
    assert_language(parser, ["\u4e2d1:a", b"1:\xe9"], ["1:\xe9", "2:\xe9"])
    assert 'encoding="utf-8"' in str(parser.validate("1:\xe9"))
    assert all(map(parser.matches, parser.generate(200, seed=1)))


def test_a_size_inside_an_exception_is_an_error():
    text = 's = n ":" d\nn = <size except "0">\nd = <size times OCTET>\nsize = 1*DIGIT'
    with pytest.raises(GrammarError, match=r"hides the matches of `size`.*count by `n`"):
        Grammar(text).parser()
    assert codes(Grammar(text)) == ["bad-form"]
    assert_language(Grammar(text.replace("<size times", "<n times")).parser(), ["2:ab"], ["2:"])


def test_an_exception_with_hundreds_of_keywords():
    words = [f"{a}{b}keyword{a}" for a in "abcdefghijklmnop" for b in "abcdefghijklmnop"]
    parser = Grammar("s = <1*ALPHA except " + " / ".join(f'"{w}"' for w in words) + ">").parser()
    assert_language(parser, ["aakeyword", "aakeywordb"], [words[0], words[-1]])


def test_a_sequence_is_no_exception_from_single_values():
    with pytest.warns(GrammarWarning, match="prose"):
        assert not Grammar('s = <VCHAR except ":" ";" HTAB>').parser().matches(":")


def test_an_empty_counted_field_may_hide_left_recursion():
    rules = 's = d s "x" / "y"\nd = <n times %x61>\nn = DIGIT'
    parser = Grammar(f'top = [n ":"] s\n{rules}').parser()
    assert_language(parser, ["y", "yxx", "0:yx", "1:aayxx", "2:aayx"], ["ayx", "1:yx", "2:ayx"])
    assert list(parser.split(["yx1:a", "yxy"])) == ["yx", "1:ayx", "y"]


@pytest.mark.filterwarnings("error")
def test_a_change_reaches_the_framed_messages():
    host = Grammar('field-line =/ host-line\nhost-line = "Host" *SP ":" 1*ALPHA')
    parser = HTTP.extend(host).parser("framed-request", ["host-line"])
    assert parser.fields("GET / HTTP/1.1\r\nHost :a\r\n\r\n") == {"host-line": ["Host :a"]}
    parser = HTTP.override(Grammar('field-name = 1*(ALPHA / "-")')).parser("framed-request")
    assert_language(parser, [PUT.format(2)], ["GET / HTTP/1.1\r\nX1: a\r\n\r\n"])
    note = Grammar('message-header =/ note CRLF\nnote = "Note:" comment')
    parser = Grammar.bundled("rfc3261").extend(note).parser("framed-message", ["note"])
    assert parser.fields("ACK sip:a SIP/2.0\r\nNote:(a)\r\nl: 0\r\n\r\n") == {"note": ["Note:(a)"]}


def test_no_added_line_can_hide_a_length():
    parser = HTTP.extend(Grammar("field-line =/ 1*(VCHAR / SP)")).parser("framed-request")
    assert_language(
        parser,
        ["GET / HTTP/1.1\r\nany thing\r\n\r\n"],
        [f"GET / HTTP/1.1\r\nContent-Length{gap}: 2\r\n\r\n" for gap in ("", " ")],
    )


def test_a_change_that_misses_a_narrower_copy_is_a_warning():
    with pytest.warns(GrammarWarning, match="`request-line` does not reach `coded-request-line`"):
        HTTP.override(Grammar('request-line = "GO"')).parser("framed-request")


def test_the_final_chunked_is_a_transfer_coding():
    request = "PUT / HTTP/1.1\r\nTransfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n"
    fields = HTTP.parser("framed-request", ["transfer-coding"]).fields(request)
    assert fields == {"transfer-coding": ["gzip", "chunked"]}


@pytest.mark.parametrize("change", [Grammar.extend, Grammar.override])
def test_an_import_in_an_extension_replaces_nothing(change):
    dates = Grammar("full-date = <Defined in Section 5.6 of RFC3339>")
    assert change(Grammar.bundled("rfc3339"), dates).parser("full-date").matches("2026-01-31")
    mail = change(Grammar.bundled("rfc5322"), Grammar.bundled("rfc6532"))
    assert mail.parser().matches("To: zo\xeb@a\r\n".encode())


def test_check_shows_a_word_that_is_cut_in_two():
    rules = 'list = 1*item\nname = 1*ALPHA\nitem = {}\nhost = name 1*("." name)'
    (found,) = Grammar(rules.format("name / host")).check()
    assert (found.code, '"aa.a" into "a" and "a.a"' in found.message) == ("split-word", True)
    assert codes(Grammar(rules.format("host / name"))) == []


@needs_shared
@ignores_warnings
@pytest.mark.parametrize(
    ("name", "rule", "text"),
    [
        ("rfc2616", "Server", "Server: CERN/3.0 libwww/2.17"),
        ("rfc2616", "User-Agent", "User-Agent: CERN-LineMode/2.15 libwww/2.17b3 (a b)"),
        ("rfc2616", "Via", "Via: 1.0 fred, 1.1 nowhere.com (Apache/1.1)"),
    ],
)
def test_implied_white_space_in_an_rfcs_own_examples(name, rule, text):
    grammar = Grammar.open(SHARED / f"rfc/{name}.txt", imports=["rfc3986"], implied_whitespace=True)
    assert grammar.parser(rule).matches(text)


def test_implied_white_space_parts_numbers_and_keywords_and_splits_none():
    rules = """
        date-time = [day ","] 1*2DIGIT "Aug" 2DIGIT hour ("EDT" / "+" 4DIGIT)
        day       = "Mon"
        hour      = 2DIGIT ":" 2DIGIT ["." 1*DIGIT]
    """
    parser = Grammar(rules, implied_whitespace=True).parser()
    assert_language(
        parser, ["Mon, 26 Aug 76 14:29 EDT"], ["2 6 Aug 76 14:29 EDT", "26 Aug 76 14:29 . 1 EDT"]
    )


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("\uff1d1+1", "'\uff1d1+1"),
        ("x;=A(1)", "x;'=A(1)"),
        ("x\t @a(", "x\t' @a("),
        ("\u4e2d;a", None),
    ],
)
def test_csv_is_guarded_and_is_utf8_whatever_the_platform(write, text, cell):
    options = ["--keep", "a", "--format", "csv", write("in", text)]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = run("parse", write("g.abnf", "a = *%x0-10FFFF"), *options, env=environment)
    assert done.stdout == f"a\r\n{cell or text}\r\n"


def test_an_interrupted_stream_refuses_to_go_on():
    stream = HTTP.parser("framed-request").stream()
    cut = mock.patch("abnf_lark.engine.stream.place_after", side_effect=KeyboardInterrupt)
    with cut, pytest.raises(KeyboardInterrupt):
        stream.feed(GET * 2)
    for call in (lambda: stream.feed(GET), stream.close):
        with pytest.raises(AbnfLarkError, match="interrupted"):
            call()
