"""The right value for each kind of time, text and structure in the bundled grammars."""

import json
from datetime import date
from functools import cache

import pytest
from support import SHARED, each_case, input_of, needs_shared, run

from abnf_lark import Grammar, GrammarError


@cache
def parser_for(grammar, start, *keep, **options):
    return Grammar.bundled(grammar).parser(start, keep, tolerant=True, decode=True, **options)


def value_of(grammar, start, selector, text, **options):
    """With times in ISO 8601, and the messages of the defects."""
    defects = []
    parser = parser_for(grammar, start, f"v={selector}", **options)
    value = parser.fields(text.encode("latin-1"), on_defect=defects.append)["v"]
    return value.isoformat() if isinstance(value, date) else value, [d.message for d in defects]


@each_case("cases/values.jsonl", "cases/more-values.jsonl")
def test_shared_case(case):
    parser = parser_for(case["bundled"], case["start"], *case["keep"])
    records = parser.records(input_of(case), case.get("each"))
    found = json.dumps(records if "each" in case else records[0], default=lambda v: v.isoformat())
    assert json.loads(found) == case["want"]


@pytest.mark.parametrize(
    ("written", "wanted"),
    [
        ("1 Jan 49 10:00 EST", "2049-01-01T10:00:00-05:00"),
        ("1 Jan 50 10:00 Z", "1950-01-01T10:00:00+00:00"),
        ("31 Dec 2016 23:59:60 +0000", "2016-12-31T23:59:59+00:00"),
        ("15 Aug 2020 03:12:09 PM +0200", "2020-08-15T15:12:09+02:00"),
        ("15 Aug 2020 12:12:09 AM -0330 (a (b))", "2020-08-15T00:12:09-03:30"),
        ("Sat Aug 15 23:12:09 2020 +0200", "2020-08-15T23:12:09+02:00"),
    ],
)
def test_a_time_in_mail(written, wanted):
    assert value_of("rfc5322", "message", "date-time:first", f"Date: {written}\r\n")[0] == wanted


@pytest.mark.parametrize("written", ["31 Feb 2020 10:00 +0000", "1 Jan 2020 25:00 +0000", "5/1/20"])
def test_a_time_that_cannot_be_read_stays_text(written):
    value, defects = value_of("rfc5322", "message", "date-time:first", f"Date: {written}\r\n")
    assert value.strip() == written
    assert any("has no value" in each for each in defects)


@pytest.mark.parametrize(
    ("line", "wanted", "defect"),
    [
        ('DTSTART;TZID="Asia/Tokyo":20260105T093000', "2026-01-05T09:30:00+09:00", ""),
        ("DTSTART;TZID=/a.org/1/Asia/Tokyo:20260105T093000", "2026-01-05T09:30:00+09:00", ""),
        ("DTSTART;TZID=Asia/Tokyo:20260105T093000Z", "2026-01-05T09:30:00+00:00", ""),
        ("DTSTART;TZID=Asia/Tokyo:20260105", "2026-01-05T00:00:00+09:00", ""),
        ("DTSTART;VALUE=DATE:20260105", "2026-01-05", ""),
        ("DTSTART;TZID=Nowhere:20260105T093000", "2026-01-05T09:30:00", "`Nowhere` is unknown"),
        ("DTSTART;TZID=../../etc/passwd:20260105T093000", "2026-01-05T09:30:00", "is unknown"),
    ],
)
def test_a_time_in_a_calendar(line, wanted, defect):
    text = f"BEGIN:VCALENDAR\r\nBEGIN:VEVENT\r\n{line}\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
    value, defects = value_of("rfc5545", "icalstream", "dtstval:first", text)
    assert (value, bool(defects)) == (wanted, bool(defect))
    assert defect in "".join(defects)


def card(*lines, version="2.1"):
    return "\r\n".join(["BEGIN:VCARD", f"VERSION:{version}", *lines, "END:VCARD", ""])


AGENT = card("AGENT:", card("TEL:1").strip(), "TEL:2")
SECTIONS = "Content-Disposition: attachment; filename*1=.txt;\r\n filename*0*=cp1252''%80"
LATE = "BEGIN:VCARD\r\nFN:a\\nb\r\nVERSION:2.1\r\nEND:VCARD\r\n"
WORDS = "Subject: =?utf-8?b?ww==?= =?utf-8?b?qQ?=\r\n"
ITEM = '1;a;b=?0;c="\\"";d=:YQ==:'
MAILMAN = "From a at b.example  Mon Jan  5 10:00:00 2026\n\n\n"


@pytest.mark.parametrize(
    ("grammar", "start", "selector", "text", "wanted"),
    [
        ("rfc6350", "vcard", "TEL/value", AGENT, ["2"]),
        ("rfc6350", "vcard", "N/value", card("N;QUOTED-PRINTABLE:a=3Bb;c,d"), [["a;b", "c,d"]]),
        ("rfc6350", "vcard", "N/value", card("N:a\\;b;c,d", version="4.0"), [["a;b", ["c", "d"]]]),
        ("rfc6350", "vcard", "FN/value", card("FN;CHARSET=koi8-r:\xf1"), ["Я"]),
        ("rfc6350", "vcard", "FN/value", LATE, ["a\\nb"]),
        ("rfc2045", "disposition", "parameter[attribute=filename]/value:first", SECTIONS, "€.txt"),
        ("rfc4155", "mbox-message", "envelope-sender", MAILMAN, "a at b.example"),
        ("rfc4155", "mbox-message", "timestamp", MAILMAN, "2026-01-05T10:00:00+00:00"),
        ("rfc5322", "message", "unstructured", WORDS, ["é"]),
        ("rfc5322", "message", "unstructured", "Subject: a=?utf-8?q?b?=\r\n", ["a=?utf-8?q?b?="]),
        ("rfc8288", "Link", "param-value", "</>; title*=UTF-8''%c3%a9", ["é"]),
        ("rfc8941", "sf-item", "parameters", ITEM, {"a": True, "b": False, "c": '"', "d": b"a"}),
        ("rfc9535", "selector", "string-literal:first", "'a\\'\"\\u00e9'", "a'\"é"),
        ("rfc9651", "sf-item", "sf-displaystring:first", '%"%c3%bc\\"', "ü\\"),
        ("rfc9651", "sf-item", "sf-date:first", "@1659578233", "2022-08-04T01:57:13+00:00"),
        (
            "rfc9557",
            None,
            "date-time-ext",
            "2026-01-02T03:04:05Z[Asia/Tokyo]",
            "2026-01-02T12:04:05+09:00",
        ),
        (
            "rfc5424",
            None,
            "TIMESTAMP",
            "<1>1 2026-01-02T03:04:05.123456789Z - - - - -",
            "2026-01-02T03:04:05.123456+00:00",
        ),
        (
            "rfc3164",
            None,
            "MSG{TAG,PID,CONTENT}",
            "Jan  5 10:00:00 gate sshd[7]: Accepted key",
            {"TAG": "sshd", "PID": "7", "CONTENT": "Accepted key"},
        ),
        ("rfc3987", "IRI", "isegment", "a://b/c%2Fd", ["c/d"]),
        ("rfc3987", "IRI", "ipath-abempty", "a://b/c%2Fd", "/c%2Fd"),
        ("rfc3986", "URI", "userinfo", "a://b%3Ac:d@e", "b%3Ac:d"),
        ("rfc5321", "mail", "Mailbox", 'MAIL FROM:<"a@b"@c.example>\r\n', '"a@b"@c.example'),
        ("rfc5321", "vrfy", "String", 'VRFY "a\\"b"\r\n', 'a"b'),
        ("rfc6376", "dkim-signature", "sig-t-number", "DKIM-Signature: t=12", [12]),
        ("rfc6376", "sig-z-tag", "qp-hdr-value", "z=To:a=20\r\n b=7C|X:y", ["a b|", "y"]),
        ("rfc9051", "nstring", "nstring", "NIL", None),
        ("rfc9051", "date", "date", '"5-Jan-2026"', "2026-01-05"),
        ("rfc9110", "Accept", "accept-item{q=qvalue}", "a/b, c/d;q=0.5", [{"q": None}, {"q": 0.5}]),
    ],
)
def test_a_value(grammar, start, selector, text, wanted):
    assert value_of(grammar, start, selector, text)[0] == wanted


def test_text_has_no_lone_surrogate(write):
    asked = "rfc5322", "message", "unstructured:first", "Subject: caf\xe9\r\n"
    value, defects = value_of(*asked)
    assert value == "caf\ufffd"
    assert any("not utf-8" in each for each in defects)
    assert value_of(*asked, charset="latin1")[0] == "café"
    file = write("a.eml", asked[-1].encode("latin-1"))
    assert (
        run("table", file, "-k", "subject", "--charset", "cp1252").stdout == "subject\r\ncafé\r\n"
    )


def test_a_zoned_time_with_no_seconds_is_a_defect():
    grammar, text = Grammar.bundled("rfc9557"), "2020-01-01T00:00+01:00[Europe/Paris]"
    parser = grammar.parser(keep=["date-time-ext"], tolerant=True, decode=True)
    time = parser.fields(text)["date-time-ext"]
    assert (time.isoformat(), str(time.tzinfo)) == ("2020-01-01T00:00:00+01:00", "Europe/Paris")
    assert [defect.message for defect in parser.defects(text)] == ["a time with no seconds"]
    assert not grammar.parser().matches(text)


def test_json_has_no_infinity_and_any_depth():
    options = "-k", "v=value:first", "--decode", "-f", "fields"
    assert run("parse", "rfc8259", "-t", "[1e999]", *options).stdout == '{"v": ["1e999"]}\n'
    deep = "[" * 20_000 + "]" * 20_000
    done = run("parse", "rfc8259", "-t", deep, *options)
    # How deep `json` goes depends on the Python.
    assert (done.returncode, done.stdout) in [(2, ""), (0, f'{{"v": {deep}}}\n')]


@needs_shared
def test_json_values_are_those_of_the_standard_library():
    parser, compared = parser_for("rfc8259", "JSON-text", "v=value:first"), 0
    for line in (SHARED / "suites/json/cases.jsonl").read_text(encoding="utf-8").split("\n")[:-1]:
        if (case := json.loads(line))["valid"] and "text" in case:
            wanted = json.loads(case["text"])
            assert repr(parser.fields(case["text"])["v"]) == repr(wanted)
            compared += 1
    assert compared > 90


def test_strict_mode_reads_a_fold_inside_a_character(write):
    lines = b"BEGIN:VCALENDAR|BEGIN:VEVENT|SUMMARY:\xc3| \xa9|END:VEVENT|END:VCALENDAR|"
    file = write("a.ics", lines.replace(b"|", b"\r\n"))
    assert run("match", "rfc5545", file).returncode == 0
    for decode in ([], ["--decode"]):
        assert run(
            "parse", "rfc5545", file, "-k", "text:first", "-f", "csv", *decode
        ).stdout.endswith("\né\r\n")


HEADER = "To: Ann <a@b.example>, c@d.example\r\nLIST-ID: one\r\nX: two\r\nCc: e@f.example\r\n"


@pytest.mark.parametrize(
    ("selector", "wanted"),
    [
        ("to|cc/addr-spec", ["a@b.example", "c@d.example", "e@f.example"]),
        ("optional-field[field-name=list-id]/unstructured", ["one"]),
        ("mailbox[domain=d.example]/local-part", ["c"]),
        ("to/mailbox{n=display-name:first}", [{"n": "Ann"}, {"n": None}]),
        ("cc{m=mailbox{domain:first}}:first", {"m": [{"domain:first": "f.example"}]}),
    ],
)
def test_a_selector(selector, wanted):
    assert value_of("rfc5322", "message", selector, HEADER)[0] == wanted


def test_selectors_in_each_and_in_replace():
    parser = parser_for("rfc5322", "message", "a=addr-spec:first")
    assert parser.records(HEADER, "to/mailbox") == [{"a": "a@b.example"}, {"a": "c@d.example"}]
    with pytest.raises(GrammarError, match="`a` cannot occur inside `subject`"):
        parser.records(HEADER, "subject")
    changes = {"optional-field[field-name=x]/unstructured": " 2", "to|cc/local-part:first": "z"}
    assert parser.replace(HEADER, changes) == HEADER.replace("two", "2").replace("<a@", "<z@")


def decoded(name, start, text, path, **options):
    parser = Grammar.bundled(name).parser(start, [path], tolerant=True, decode=True, **options)
    return parser.fields(text)[path]


@pytest.mark.parametrize(
    ("words", "wanted"),
    [
        ("=?utf-16?B?//5hAA==?= =?utf-16?B?/v8AYg==?=", "ab"),
        ("=?utf-8?q?=EF=BB=BFa?=", "a"),
        ("=?utf-8?q?=C3?= =?utf-8?q?=A9?= =?utf-8?q?a?=", "\xe9a"),
        ("=?iso-2022-jp?B?GyRCJA==?= =?iso-2022-jp?B?IhsoQg==?=", "\u3042"),
        ("=?latin-1?q?=E9=80?= =?cp936?q?=D6=D0?= =?ISO8859_15?q?=A4?=", "\xe9\u20ac\u4e2d\u20ac"),
    ],
)
def test_more_encoded_words(words, wanted):
    assert decoded("rfc5322", "unstructured", words, "unstructured") == wanted


@pytest.mark.parametrize(
    ("line", "charset", "wanted"),
    [
        (b"N;CHARSET=SHIFT_JIS;ENCODING=QUOTED-PRINTABLE:=94\\;=3B", None, ["\u80fd", ";"]),
        (b"N;CHARSET=ISO-2022-JP:\x1b$B;3\x1b(B;a", None, ["\u5c71", "a"]),
        (b"N;CHARSET=ISO-2022-JP;QUOTED-PRINTABLE:=1B$B;3=1B(B;a", None, ["\u5c71", "a"]),
        (b"N:\x94\\;a\\;b", "shift_jis", ["\u80fd", "a;b"]),
    ],
)
def test_a_card_is_cut_between_characters(line, charset, wanted):
    card = b"BEGIN:VCARD\r\nVERSION:2.1\r\n%b\r\nEND:VCARD\r\n" % line
    assert decoded("rfc6350", None, card, "N/value:first", charset=charset) == wanted


@pytest.mark.parametrize(
    ("parameters", "wanted"),
    [
        ('a*1 (x=y) = "(b)"; a*0=a', "a(b)"),
        ("a*= (c) utf-8''%C3%A9", "\xe9"),
        ("a*0=a; a*0=b; A*1=c", "ac"),
        ('a=" =?utf-8?q?b?= "', " b "),
    ],
)
def test_sections_of_a_parameter(parameters, wanted):
    header = f"Content-Disposition: inline; {parameters}"
    assert decoded("rfc2045", "disposition", header, "parameter/value:first") == wanted


@pytest.mark.parametrize(
    ("ids", "wanted"),
    [("a@b", ["a@b"]), ("a@b\r\n c@d", ["a@b", "c@d"]), ("<a@b>; from c@d on Monday", ["<a@b>"])],
)
def test_identifiers_with_no_brackets(ids, wanted):
    assert decoded("rfc5322", None, f"In-Reply-To: {ids}\r\n", "in-reply-to/msg-id") == wanted


@pytest.mark.parametrize(
    ("rest", "wanted"),
    [
        ("su: a b", (None, "su", "a b")),
        ("su[1]: a: b", (None, "su", "a: b")),
        ("fe80:: su: a", ("fe80::", "su", "a")),
        ("mac Web Helper (GPU)[1]: a", ("mac", "Web Helper (GPU)", "a")),
        ("h su: a b[1]: c", ("h", "su", "a b[1]: c")),
        ("h last message repeated: 2", ("h", None, "last message repeated: 2")),
    ],
)
def test_the_host_and_the_tag_of_a_syslog_line(rest, wanted):
    parser = parser_for("rfc3164", "SYSLOG-MSG", "HOSTNAME", "TAG", "CONTENT")
    assert tuple(parser.fields(f"Oct 11 22:14:15 {rest}").values()) == wanted


@pytest.mark.parametrize(
    ("ending", "defect"),
    [
        ("+00:00[Europe/London]", "its offset is not"),
        ("+01:00[!Europe/Paris]", "its offset is not"),
        ("+01:00[+02:00]", "its offset is not"),
        ("Z[!u-ca=chinese][u-ca=japanese]", "two values"),
        ("Z[u-ca=chinese][!u-ca=japanese]", "two values"),
        ("Z[!knort=blargel]", "`knort` is unknown"),
        ("Z[!Europe/London]", None),
        ("-00:00[!Europe/London]", None),
        ("+08:45[+08:45][knort=a][u-ca=a][u-ca=b]", None),
    ],
)
def test_a_timestamp_that_contradicts_itself(ending, defect):
    parser = parser_for("rfc9557", "date-time-ext", "date-time-ext")
    defects = [each.message for each in parser.defects(f"2022-07-08T00:14:07{ending}")]
    assert [defect in message for message in defects] == ([True] if defect else [])


@pytest.mark.parametrize(
    "decoder",
    ["integer | trim", "strptime 5", "strptime n", "date | unfold", "base64 | percent", "dict 1"],
)
def test_a_decoder_that_cannot_work_is_found_by_check(decoder):
    grammar = Grammar(f"s = n ; @value {decoder}\nn = DIGIT")
    assert [each.code for each in grammar.check()] == ["bad-annotation"]
    with pytest.raises(GrammarError, match="decoder"):
        grammar.parser(decode=True)


@pytest.mark.parametrize(
    "decoder", ["part n | trim", "charset name=n", 'strptime "%d%d"', "dict n"]
)
def test_a_value_of_the_wrong_type_is_a_defect(decoder):
    grammar = Grammar(f"s = n ; @value {decoder}\nn = DIGIT ; @value integer")
    (defect,) = grammar.parser(keep=["s"], decode=True).defects("1")
    assert "has no value" in defect.message
