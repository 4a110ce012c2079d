"""Paths, labels, `omit` and decoders."""

from datetime import UTC, date, datetime

import pytest

from abnf_lark import Grammar, GrammarError

BOXES = Grammar("""
    top  = head *box
    head = word ";"
    box  = "(" *(word ";" / box / note) ")"
    word = 1*(ALPHA / note)
    note = "#" 1*DIGIT
""")
TEXT = "h;(a#1b;(c;)#2)(d;)"


@pytest.mark.parametrize(
    ("entry", "label", "value"),
    [
        ("head/word", "head/word", "h"),
        ("box/box/word", "box/box/word", ["c"]),
        ("first=box/word:first", "first", "a#1b"),
        ("head/note:first", "head/note:first", None),
        ("n=word/note", "n", ["#1"]),
    ],
)
def test_a_path(entry, label, value):
    assert BOXES.parser(keep=[entry]).fields(TEXT) == {label: value}


def test_omitted_rules_hide_their_fields_and_lose_their_text():
    assert BOXES.parser(keep=["word"], omit=["box"]).fields(TEXT) == {"word": "h"}
    parser = BOXES.parser(keep=["word"], omit=["note"])
    assert parser.records(TEXT, "box") == [{"word": ["ab", "c"]}, {"word": ["d"]}]


@pytest.mark.parametrize(
    ("keep", "message"), [(["box/wrd"], "did you mean `word`"), (["a=box", "a=word"], "label `a`")]
)
def test_a_bad_entry_is_refused(keep, message):
    with pytest.raises(GrammarError, match=message):
        BOXES.parser(keep=keep)


@pytest.mark.parametrize(
    ("decoder", "text", "value"),
    [
        ("verbatim", " a ", " a "),
        ("drop", "a", ""),
        ("space", "a", " "),
        ("trim", " a b\r\n", "a b"),
        ("unfold", "a\r\n b", "a b"),
        ("squeeze", ' a . "b c"', 'a."b c"'),
        ("unquote", '"a\\"b"', 'a"b'),
        ("strip-quotes", '"a\\b"', "a\\b"),
        ("unescape", "a\\,\\\\n\\N", "a,\\n\n"),
        ("percent", "%C3%A9%ff", "\xe9\ufffd"),
        ("quoted-printable", "=C3=\r\n=A9", "\xe9"),
        ("encoded-words", " =?utf-8?q?a_=C3?= =?UTF-8?B?qQ?= b", "a \xe9 b"),
        ("phrase", ' "a,  b"  c', "a,  b c"),
        ("integer", "007", 7),
        ("number", "-1e3", -1000.0),
        ("date", "20260131", date(2026, 1, 31)),
        ("date-time", "2026-01-31t00:00:00z", datetime(2026, 1, 31, tzinfo=UTC)),
        ("mail-date-time", "Sat, 31 Jan 26 00:00 GMT", datetime(2026, 1, 31, tzinfo=UTC)),
    ],
)
def test_a_decoder(decoder, text, value):
    parser = Grammar(f"a = *OCTET  ; @value {decoder}").parser(keep=["a"], decode=True)
    assert parser.fields(text) == parser.fields(text.encode()) == {"a": value}


def test_decoders_run_from_the_inside_out_and_a_user_may_add_some():
    parser = BOXES.parser(keep=["word"], decode={"note": "space", "word": str.split})
    assert parser.fields(TEXT) == {"word": [["h"], ["a", "b"], ["c"], ["d"]]}
    with pytest.raises(ValueError, match="did you mean `space`"):
        BOXES.parser(decode={"note": "spaec"})


def test_what_cannot_be_decoded_stays_text_and_is_a_defect():
    parser = Grammar.bundled("rfc3339").parser("date-time", ["date-time"], decode=True)
    assert parser.fields(text := "2026-02-30T00:00:00Z") == {"date-time": text}
    assert ["has no value" in defect.message for defect in parser.defects(text)] == [True]


def test_mail_is_decoded_as_a_reader_shows_it():
    parser = Grammar.bundled("rfc5322").parser(
        "mailbox", ["display-name", "addr-spec"], decode=True
    )
    assert parser.fields(b" a@example.com (Ann)")["addr-spec"] == "a@example.com"
    assert (
        parser.fields(b'"Lee, A" (x)\r\n =?latin1?q?=E9?= <a@b>')["display-name"] == "Lee, A \xe9"
    )


def test_a_name_that_only_node_comments_have_can_be_kept():
    grammar = Grammar('a = b c\nb = "x"  ; @node item\nc = "y"  ; @node item')
    assert grammar.parser(keep=["item"]).fields("xy") == {"item": ["x", "y"]}
