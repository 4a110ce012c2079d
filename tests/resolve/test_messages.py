"""The bundled grammars on real messages: the RFCs' examples, and beside independent parsers."""

import email
import email.policy
import random
import re
import tomllib
from datetime import UTC, datetime, timedelta
from email.headerregistry import Address
from email.message import EmailMessage
from functools import cache
from pathlib import Path

import icalendar
import pytest
from support import SHARED, each_case, ignores_warnings, input_of, needs_shared

from abnf_lark import Grammar
from abnf_lark.text.display import as_characters

bundled = cache(Grammar.bundled)
TABLE = tomllib.loads(Path(__file__).with_name("messages.toml").read_text(encoding="utf-8"))


def assert_nodes(name, start, data, nodes):
    parser = bundled(name).parser(start, nodes or [])
    if not nodes:
        assert not parser.matches(data)
        return
    tree = parser.parse(data)
    found = {rule: [as_characters(node.text) for node in tree.find_all(rule)] for rule in nodes}
    assert {
        rule: [text.strip() if isinstance(text, str) else text for text in texts]
        for rule, texts in found.items()
    } == nodes


@ignores_warnings
@each_case("cases/messages.jsonl")
def test_shared_message(case):
    assert_nodes(case["bundled"], case["start"], input_of(case), case["nodes"])


@each_case("cases/corrections.jsonl")
def test_shared_correction(case):
    assert_nodes(case["bundled"], case["start"], input_of(case), case["nodes"])


@ignores_warnings
@pytest.mark.parametrize("name", TABLE)
def test_our_messages(name):
    for case in TABLE[name]:
        assert_nodes(name, *case)


def printed_in(name):
    """An RFC's text without its page breaks and its margin."""
    text = (SHARED / "rfc" / f"{name}.txt").read_text(encoding="utf-8")
    return re.sub(r"\n+\S.*\[Page \d+\]\n\f\n?\nRFC .*\n+", "\n", text)


def as_sent(block):
    margin = len(block) - len(block.lstrip(" "))
    return "".join(f"{line[margin:]}\r\n" for line in block.splitlines())


def count(pattern, text):
    return len(re.findall(pattern, text, re.MULTILINE | re.IGNORECASE))


@needs_shared
def test_every_message_in_rfc5322():
    parser = bundled("rfc5322").parser()
    by_name = bundled("rfc5322").parser(keep=["from", "to", "subject", "received"])
    blocks = re.findall(r"^ *----\n(.*?)^ *----\n", printed_in("rfc5322"), re.M | re.S)
    assert len(blocks) == 14
    for text in (as_sent(block.replace("__", "  ")) for block in blocks):
        tree, head = parser.parse(text), text.partition("\r\n\r\n")[0]
        assert not tree.find("optional-field")
        for rule in ("from", "to", "subject", "received"):
            found = tree.find_all(rule) + tree.find_all(f"obs-{rule}")
            assert len(found) == count(rf"^{rule} *:", head), text
            assert len(by_name.fields(text)[rule]) == len(found)


@needs_shared
def test_every_whole_message_in_rfc3261():
    parser = bundled("rfc3261").parser()
    text = printed_in("rfc3261").partition("\n24 Examples")[2]
    blocks = re.findall(r"^ *(?:[A-Z]+ sip:.* SIP/2.0|SIP/2.0 \d+ .*)\n(?: *\S.*\n)+", text, re.M)
    assert len(blocks) == 16
    for block in blocks:
        message = re.sub(r"(Content-Length: \d+\r\n).*", r"\1", as_sent(block), flags=re.S) + "\r\n"
        tree = parser.parse(message)
        assert not tree.find("extension-header"), message
        assert len(tree.find_all("tag-param")) == message.count(";tag=")
        assert len(tree.find_all("via-branch")) == message.count(";branch=")


@needs_shared
def test_every_card_in_rfc6350():
    parser = bundled("rfc6350").parser(keep=["name"])
    blocks = re.findall(
        r"^ *BEGIN:VCARD\n *VERSION.*?END:VCARD\n", printed_in("rfc6350"), re.M | re.S
    )
    assert len(blocks) > 10
    for card in (re.sub(r"\r\n[ \t]|(?<=\n)\r\n", "", as_sent(block)) for block in blocks):
        assert parser.fields(card)["name"] == re.findall(r"^[\w-]+", card, re.M)[2:-1]


@needs_shared
@pytest.mark.parametrize(
    ("name", "start", "pattern", "node", "mark", "least"),
    [
        ("rfc6570", "URI-Template", r"^ {7}(\S*\{\S*\}\S*) {2,}\S", "expression", "{", 100),
        ("rfc3966", "telephone-uri", r"^ *(tel:[^ \n]*[^:\s]):", "context", ";phone-context", 3),
        ("rfc7240", "Prefer", r"^ +(Prefer: [a-z].*[^,\n])$", "Prefer", "Prefer:", 8),
        ("rfc9110", "Accept", r"^ +Accept: ([a-z].*[^,\n])$", "qvalue", "q=", 2),
        ("rfc9110", "Accept-Encoding", r"^ +Accept-Encoding: (.*)$", "qvalue", "q=", 4),
        ("rfc6265", "set-cookie-header", r"^ +(Set-Cookie: .*)$", "cookie-av", "; ", 6),
        ("rfc7239", "Forwarded", r"^ +Forwarded: ([Ff]or.*[^,\n])$", "forwarded-pair", "=", 6),
        ("rfc7838", "Alt-Svc", r"^ +Alt-Svc: (h2.*)$", "parameter", ";", 4),
    ],
)
def test_one_line_examples(name, start, pattern, node, mark, least):
    parser, examples = bundled(name).parser(start), re.findall(pattern, printed_in(name), re.M)
    assert len(examples) >= least
    for text in examples:
        assert len(parser.parse(text).find_all(node)) == text.count(mark), text


def words(rng, count):
    return " ".join("".join(rng.choices("abcdefgh", k=rng.randint(2, 9))) for _ in range(count))


def test_mail_as_the_email_package_reads_it():
    rng, parser = random.Random(0), bundled("rfc5322").parser()

    def address():
        name = rng.choice([words(rng, 2), f"{words(rng, 1)}, <{words(rng, 1)}>", ""])
        return Address(name, words(rng, 1), f"{words(rng, 1)}.example")

    for _ in range(60):
        fields = [
            ("From", address()),
            ("To", [address() for _ in range(rng.randint(1, 5))]),
            ("Subject", words(rng, rng.randint(1, 30))),
            ("Received", f"from {words(rng, 1)} (a (b)) by c; 1 Aug 2023 10:00 +0000"),
            (f"X-{words(rng, 1)}", f"To: {words(rng, 20)}"),
        ]
        rng.shuffle(fields)
        message = EmailMessage(email.policy.SMTP)
        for name, value in fields:
            message[name] = value
        message.set_payload(f"From: {words(rng, 5)}\r\n")
        theirs = email.message_from_string(message.as_string(), policy=email.policy.SMTP)
        tree = parser.parse(message.as_string())
        for field in ("from", "to"):
            ours = [node.text.strip() for node in tree.find(field).find_all("addr-spec")]
            assert ours == [each.addr_spec for each in theirs[field].addresses]
        assert tree.find("subject").find("unstructured").text.split() == theirs["subject"].split()
        assert [node.text for node in tree.find_all("field-name")] == [
            n for n in theirs if "X-" in n
        ]
        assert tree.find("body").text == theirs.get_payload()


def test_calendars_as_icalendar_reads_them():
    rng, calendar = random.Random(0), icalendar.Calendar()
    calendar.add("prodid", "-//a//b//EN")
    calendar.add("version", "2.0")
    for number in range(300):
        event = icalendar.Event()
        event.add("uid", str(number))
        event.add(
            "summary", words(rng, rng.randint(1, 20)) + rng.choice(["", ", \u00e9; \nEND:VEVENT"])
        )
        event.add("dtstart", datetime(2026, 1, 1, tzinfo=UTC) + timedelta(hours=number))
        for _ in range(rng.randint(0, 2)):
            event.add("attendee", f"mailto:{words(rng, 1)}@a.example", {"cn": words(rng, 2)})
        if rng.random() < 0.3:
            event.add_component(icalendar.Alarm(action="AUDIO", trigger="-PT5M"))
        calendar.add_component(event)
    text = calendar.to_ical().decode()
    keep = ["uid", "summary", "dtstval", "cal-address", "alarmc"]
    parser = bundled("rfc5545").parser(keep=keep, encoding="utf-8")
    ours = parser.records(re.sub(r"\r\n[ \t]", "", text), "eventc")
    theirs = icalendar.Calendar.from_ical(text).walk("VEVENT")
    assert len(ours) == len(theirs) == 300
    for record, event in zip(ours, theirs, strict=True):
        attendees = event.get("attendee", [])
        assert record["uid"] == [f"UID:{event['uid']}\r\n"]
        assert record["summary"] == [f"SUMMARY:{event['summary'].to_ical().decode()}\r\n"]
        assert record["dtstval"] == [event["dtstart"].to_ical().decode()]
        assert record["cal-address"] == (attendees if isinstance(attendees, list) else [attendees])
        assert len(record["alarmc"]) == len(event.subcomponents)


@pytest.mark.parametrize("uri", ["sip:ann@a.example?Subject=hi", "sips:a?b@c", "http://a/?b"])
def test_a_sip_address_with_a_question_mark_needs_angle_brackets(uri):
    contact = Grammar.bundled("rfc3261").parser("Contact")
    assert (contact.matches(f"Contact: {uri}"), contact.matches(f"Contact: <{uri}>")) == (0, 1)
