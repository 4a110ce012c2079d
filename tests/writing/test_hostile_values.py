"""Whatever the value, `replace` and `build` refuse it, or other parsers see only that change."""

import email
import email.policy
import mailbox
import random
import re
from contextlib import suppress
from functools import cache

import h11
import icalendar
import pytest
import vobject
from lark import Token
from support import run

from abnf_lark import Grammar, WriteError

PIECES = [
    *"\r\n\0\t\x0b\x0c\x1c\x7f \\\"():;,<>@=^", "\r\n", "\r\n ", "\r\n\r\n", "\\\n", "\\\r", "\x85",
    "\u2028", "x", "x", "a b", "e@v.example", "Bcc: e@v", "From e@v Mon Jan  5 10:00:00 2026",
    "END:VEVENT", "END:VCARD", "URL:http://e", "Content-Length: 0", "<1>1 - forged a - - -",
    "word " * 30, "word " * 300, "w" * 1_000,
]  # fmt: skip
MAIL = (
    b"From: Ann <a@b.example>\r\nTo: c@d.example\r\nSubject: hi\r\nX-Note: n\r\n"
    b"Message-ID: <1@b.example>\r\n\r\nbody\r\n"
)
CALENDAR = (
    b"BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:p\r\nBEGIN:VEVENT\r\nUID:1\r\nSUMMARY:Tea\r\n"
    b"ORGANIZER;CN=Ann:mailto:a@b.example\r\nLOCATION:Here\r\nEND:VEVENT\r\nEND:VCALENDAR\r\n"
)
CARD = b"BEGIN:VCARD\r\nVERSION:4.0\r\nFN:Ann\r\nNOTE:n\r\nEMAIL:a@b.example\r\nEND:VCARD\r\n"
REQUEST = b"PUT /a HTTP/1.1\r\nX-Note: n\r\nHost: h\r\nContent-Length: 2\r\n\r\nhi"


def hostile_values(count):
    chance = random.Random(1)
    for _ in range(count):
        text = "".join(chance.choices(PIECES, k=chance.randint(1, 4)))
        yield chance.choice(["{}", "{}", "x{}y", '"{}"', "({}) x", "{}@e"]).format(text).encode()


def by_email(data):
    message = email.message_from_bytes(data)
    head = re.split(rb"\r?\n\r?\n", data)[0]
    assert not message.defects and b"\0" not in data
    assert max(map(len, head.splitlines())) <= 998
    assert not re.search(rb"\r(?!\n)", data)
    return [*message.raw_items(), ("body", message.get_payload())]


def by_icalendar(data):
    assert max(map(len, data.splitlines())) <= 75
    items = icalendar.Calendar.from_ical(data).property_items(sorted=False)
    return [(name, str(value), dict(getattr(value, "params", {}))) for name, value in items]


def by_vobject(data):
    assert max(map(len, data.splitlines())) <= 75
    (card,) = vobject.readComponents(data.decode())
    return [(line.name, line.value) for line in card.lines()]


def by_h11(data):
    server = h11.Connection(h11.SERVER)
    server.receive_data(data)
    request, body, end = (server.next_event() for _ in range(3))
    assert isinstance(end, h11.EndOfMessage) and not server.trailing_data[0]
    headers = [(name.decode(), value) for name, value in request.headers]
    return [("method", request.method), ("target", request.target), *headers, ("body", body.data)]


@cache
def parser_for(name, tolerant):
    start = "framed-request" if name == "rfc9112" else None
    return Grammar.bundled(name).parser(start, tolerant=tolerant)


@pytest.mark.parametrize("tolerant", [False, True])
@pytest.mark.parametrize(
    ("name", "message", "read", "path", "field"),
    [
        ("rfc5322", MAIL, by_email, "subject/unstructured", "Subject"),
        ("rfc5322", MAIL, by_email, "from/display-name", "From"),
        ("rfc5322", MAIL, by_email, "to/addr-spec", "To"),
        ("rfc5322", MAIL, by_email, "optional-field/unstructured", "X-Note"),
        ("rfc5322", MAIL, by_email, "body", "body"),
        ("rfc5545", CALENDAR, by_icalendar, "summary/text", "SUMMARY"),
        ("rfc5545", CALENDAR, by_icalendar, "cnparam/param-value", "ORGANIZER"),
        ("rfc6350", CARD, by_vobject, "NOTE/value", "NOTE"),
        ("rfc9112", REQUEST, by_h11, "field-value:first", "x-note"),
        ("rfc9112", REQUEST, by_h11, "request-target", "target"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_replace(name, message, read, path, field, tolerant, thorough):
    if tolerant and name != "rfc9112":
        message = message.replace(b"\r\n", b"\n")
    before, written = read(message), 0
    for value in hostile_values(5_000 if thorough else 300):
        with suppress(WriteError):
            after = read(parser_for(name, tolerant).replace(message, {path: value}))
            assert [each[0] for each in after] == [each[0] for each in before], value
            assert {new[0] for new in after if new not in before} <= {field}, value
            written += 1
    assert written


@pytest.mark.parametrize(
    ("name", "start", "read", "others", "path", "shape"),
    [
        ("rfc5322", None, by_email, {"body": b"b"}, "subject/unstructured", b"%b"),
        ("rfc5322", None, by_email, {"body": b"b"}, "from", b"From: %b <a@b>\r\n"),
        ("rfc5545", None, by_icalendar, {}, "eventc/summary/text", b"%b"),
        ("rfc6350", None, by_vobject, {}, "FN/value", b"%b"),
        (
            "rfc9112",
            "framed-request",
            by_h11,
            {"request-line": b"PUT / HTTP/1.0", "message-body": b"hi"},
            "field-line",
            b"X-Note: %b",
        ),
    ],
    ids=["subject", "from", "calendar", "card", "http"],
)
def test_build(name, start, read, others, path, shape):
    parser, written = Grammar.bundled(name).parser(start), 0

    def names(value):
        values = [shape % value, b"Content-Length: 2"] if start else shape % value
        return [each[0] for each in read(parser.build({path: values, **others}))]

    usual = names(b"x")
    for value in hostile_values(150):
        with suppress(WriteError):
            assert names(value) == usual, value
            written += 1
    assert written


def test_syslog_lines(write):
    log = write("a.log", '<1>1 - h a - - [i p="v"] one\n<1>1 - h a - - [i p="v"] two\n')
    values = [value.decode() for value in hostile_values(25) if b"\0" not in value]
    for value in ["x\n<1>1 - forged a - - -", "x\r<1>1 - forged a - - -", "fine", *values]:
        for path in ("MSG", "PARAM-VALUE"):
            done = run("replace", "rfc5424", log, "--lines", "--set", f"{path}={value}")
            assert len(done.stdout.encode().splitlines()) == (0 if done.returncode else 2), value
            assert done.returncode == 0 or value != "fine"


def test_the_build_command_forges_no_line():
    head = '{"HEADER": "<1>1 - h a - -", "STRUCTURED-DATA": "-", "MSG": "%s"}'
    assert run("build", "rfc5424", "-t", head % "x").stdout == "<1>1 - h a - - - x\n"
    done = run("build", "rfc5424", "-t", head % "x\\n<1>1 - forged a - - -\\n")
    assert (done.returncode, done.stdout) == (1, "")


@pytest.mark.parametrize("options", [["--stream"], ["--stream", "--tolerant"], ["-r", "mbox"]])
def test_no_message_is_added_to_a_mailbox(options, write):
    box = write("a.mbox", "From a@b Mon Jan  5 10:00:00 2026\nSubject: s\n\nhi\n\n" * 2)
    for body in ("From e@v Mon Jan  5 10:00:00 2026", "From now on", "x\rFrom e@v", "fine"):
        done = run("replace", "rfc4155", box, *options, "-s", f"body=x\n\n{body}\nTo: e@v\n")
        assert (done.returncode == 0) == (body == "fine")
    written = mailbox.mbox(write("b.mbox", done.stdout))
    assert len(written) == 2
    written.close()


def test_messages_of_a_stream_stay_apart(write):
    write("g.abnf", "m = 1*ALPHA / 1*DIGIT\n")
    done = run("replace", "g.abnf", "--stream", "--set", "m=x", "-t", "a1b")
    assert (done.returncode, done.stdout, "run into the next" in done.stderr) == (1, "", True)
    responses = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n" * 2
    options = ["-r", "framed-response", "--stream", "-s", "field-name=X", "-t", responses]
    assert run("replace", "rfc9112", *options).returncode == 1


@pytest.mark.parametrize(
    ("name", "start", "text", "path", "value"),
    [
        ("rfc5322", "date-time", "1 Jan 2026 00:00 +0000", "zone", " GMT"),
        (
            "rfc9110",
            "Date",
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "HTTP-date",
            "Sun Nov  6 08:49:37 1994",
        ),
        ("rfc9110", "Vary", "a", "Vary", "a,,b"),
        ("rfc9112", "chunk-ext", ";a", "chunk-ext", " ;a"),
    ],
)
def test_what_only_receivers_read_is_not_written(name, start, text, path, value):
    parser = Grammar.bundled(name).parser(start)
    with pytest.raises(WriteError, match="no sender may write"):
        parser.replace(text, {path: value})
    tree = parser.parse(text)
    tree.find(path).children = [value]
    with pytest.raises(WriteError, match="no sender may write"):
        parser.unparse(tree)


def test_obsolete_text_that_was_there_stays():
    parser = Grammar('s = a b\na = "a" / old\nold = "o" ; @obsolete\nb = "b"\nb =/ "p" ; @obsolete')
    parser = parser.parser()
    assert parser.replace("op", {"a": "a"}) == "ap"
    assert parser.replace("op", {"a": "o", "b": "b"}) == "ob"
    tree = parser.parse("op")
    tree.find("b").children = [Token("TEXT", "b")]
    assert parser.unparse(tree) == "ob"
    for values in ({"a": "o", "b": "b"}, {"a": "a", "b": "p"}):
        with pytest.raises(WriteError):
            parser.build(values)
        with pytest.raises(WriteError):
            parser.replace("ab", values)


def test_new_text_is_folded():
    subject = " ".join(["word"] * 300)
    result = parser_for("rfc5322", False).replace(MAIL, {"subject/unstructured": subject.encode()})
    assert max(map(len, result.splitlines())) <= 78
    assert email.message_from_bytes(result, policy=email.policy.default)["subject"] == subject
    with pytest.raises(WriteError, match="over 998 octets"):
        parser_for("rfc5322", False).replace(MAIL, {"subject/unstructured": b"w" * 1_000})
    summary = "caf\xe9 \u20ac" * 50
    for data, value in ((CALENDAR, summary.encode()), (CALENDAR.decode(), summary)):
        result = parser_for("rfc5545", True).replace(data, {"summary/text": value})
        octets = result if isinstance(result, bytes) else result.encode()
        assert ("SUMMARY", summary, {}) in by_icalendar(octets)
        assert octets.decode().count("\u20ac") == 50
