"""A stray CR or LF never swallows a field or a message."""

import random
import re
from contextlib import suppress
from functools import cache

import pytest
from support import SHARED, each_case, input_of, needs_shared

from abnf_lark import Grammar, ParseError

KEEP = {
    "rfc5322": "from to cc subject orig-date received message-id optional-field",
    "rfc5545": "eventc summary description dtstart uid attendee x-prop iana-prop contentline",
}
STORED = "From a@b.example Mon Jan  5 10:00:00 2026\nSubject: {}\n\n{}\n"


@cache
def parser_for(name, tolerant):
    return Grammar.bundled(name).parser(keep=KEEP[name].split(), tolerant=tolerant)


@pytest.mark.parametrize(
    ("mail", "cause"),
    [
        (b"Subject: a\nTo: b@c\n\nhi\r\n", "unexpected LF"),
        (b"Subject: a\rTo: b@c\r\n\r\n", "after a bare CR"),
        (b'From: "a\\\nTo: b@c" <d@e>\r\n', "unexpected LF"),
        (b"Subject: a\r\nTo: b@c\r\r\nCc: in@the.body\r\n", "after a bare CR"),
    ],
)
def test_strict_mode_names_the_line_end_and_tolerant_mode_takes_it(mail, cause):
    assert cause in parser_for("rfc5322", False).validate(mail).message
    fields = parser_for("rfc5322", True).fields(mail)
    assert (len(fields["to"]), fields["cc"]) == (1, [])
    assert any("line ends" in each.message for each in parser_for("rfc5322", True).defects(mail))


@each_case("cases/lines.jsonl")
def test_shared_case(case):
    grammar = Grammar.bundled(case["bundled"])
    parser = grammar.parser(case["start"], case["keep"], tolerant=True, decode=True)
    records = parser.records(input_of(case), case.get("each"))
    assert (records if "each" in case else records[0]) == case["want"]


@cache
def mailbox_parsers():
    grammar, options = Grammar.bundled("rfc4155"), {"keep": ["subject", "body"], "tolerant": True}
    return grammar.parser(**options), grammar.parser("mbox", **options)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("last", ["\n", ""])
@pytest.mark.parametrize(
    "body",
    [
        "Hi,\nFrom now on we meet at ten.",
        "Hi,\n\nFrom here\n\nFrom 10:00 on:\nNote: x",
        "It had:\nFrom a@b.example Mon Jan  5 10:00:00 2026\nas its first line",
        ">From a@b.example Mon Jan  5 10:00:00 2026\nSubject: no",
    ],
)
def test_a_body_starts_no_message(body, last, end):
    box = (STORED.format("one", body) + "\n" + STORED.format("two", body) + last).replace("\n", end)
    one, whole = mailbox_parsers()
    for records in (map(one.fields, one.split(box)), whole.records(box, "mbox-message")):
        rows = [(row["subject"][0].split()[1], row["body"].splitlines()) for row in records]
        assert rows == [("one", body.split("\n")), ("two", body.split("\n"))]


@pytest.mark.parametrize("tolerant", [False, True])
def test_a_cr_in_a_body_is_text(tolerant):
    body = "a\rFrom e@v Mon Jan  5 10:00:00 2026\rSubject: forged\r\rb"
    parser = Grammar.bundled("rfc4155").parser(keep=["body"], tolerant=tolerant)
    messages = parser.split((STORED.format("s", body) + "\n") * 2)
    assert [parser.fields(message)["body"] for message in messages] == [f"{body}\n"] * 2


@needs_shared
@pytest.mark.parametrize(
    ("name", "patterns"),
    [("rfc5322", ["*/mail/*"]), ("rfc5545", ["*/ics/*", "more/calendars/*"])],
)
def test_one_changed_line_end_in_a_real_file(name, patterns, thorough):
    def read(parser, data):
        fields = parser.fields(data)
        return {key: [text.rstrip(b"\r\n") for text in texts] for key, texts in fields.items()}

    chance, compared = random.Random(1), 0
    paths = sorted(path for pattern in patterns for path in SHARED.glob(pattern))
    for path in paths if thorough else [p for p in paths if p.stat().st_size < 20_000][::4]:
        data = path.read_bytes()
        if not parser_for(name, True).matches(data):
            continue
        usual, ends = read(parser_for(name, True), data), list(re.finditer(rb"\r?\n", data))
        for end in chance.sample(ends[:60], min(len(ends), 60 if thorough else 3)):
            for new in (b"\r", b"\n"):
                changed = data[: end.start()] + new + data[end.end() :]
                if b"\r\n" in (changed[end.start() :][:2], changed[: end.start() + 1][-2:]):
                    continue  # The two have become one line end.
                for tolerant in (False, True):
                    with suppress(ParseError):
                        assert read(parser_for(name, tolerant), changed) == usual, (path, end, new)
                        compared += 1
    assert compared > 100
