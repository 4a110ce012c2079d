"""Folds, error productions, repaired line ends, and the defects that report them."""

import pickle
import random
from functools import cache

import pytest
from support import codes, nodes

from abnf_lark import Grammar, ParseError

LINES = Grammar("""
    file  = *(line / junk)
    line  = name ":" (value / odd) CRLF
    name  = 1*ALPHA
    value = *DIGIT
    odd   = 1*VCHAR             ; @node value @suspect not a number
    junk  = *(VCHAR / SP) CRLF  ; @defect no name
    fold  = CRLF SP             ; @fold
""")
STRICT = LINES.parser(keep=["name", "value"])
TOLERANT = LINES.parser(keep=["name", "value"], tolerant=True)
CLEAN = {"name": ["a", "b"], "value": ["12", "3"]}


def messages(parser, data):
    return [defect.message for defect in parser.defects(data)]


@cache
def bundled(name, start, keep):
    return Grammar.bundled(name).parser(start, keep.split(), tolerant=True, decode=True)


def test_a_fold_is_taken_out_and_spans_stay_those_of_the_input():
    data = "a:1\r\n 2\r\nb:3\r\n"
    assert (STRICT.fields(data), STRICT.defects(data)) == (CLEAN, [])
    value, name = STRICT.parse(data).children[2:5:2]
    assert (value.text, value.span) == ("12", (2, 7))
    assert (name.text, name.span, name.meta.line) == ("b", (9, 10), 3)
    error = STRICT.validate("a:1\r\n 2\0")
    assert (error.pos, error.line, error.column) == (7, 2, 3)


def test_a_defect_rule_matches_only_in_tolerant_mode():
    data = "a:12\r\n? ?\r\nb:3\r\n"
    assert (STRICT.matches(data), TOLERANT.fields(data)) == (False, CLEAN)
    (defect,) = TOLERANT.defects(data)
    assert (defect.message, defect.text, defect.span) == ("no name", "? ?\r\n", (6, 11))
    assert (defect.line, defect.column) == (2, 1)
    assert "tolerant=True" in str(STRICT.validate(data))
    assert "tolerant=True" not in str(STRICT.validate("\0"))
    assert pickle.loads(pickle.dumps(TOLERANT)).fields(data) == CLEAN


def test_a_suspect_rule_matches_in_both_modes():
    for parser in (STRICT, TOLERANT):
        assert parser.fields("a:x\r\n") == {"name": ["a"], "value": ["x"]}
        assert messages(parser, "a:x\r\n") == ["not a number"]


def test_exports_and_generated_inputs_leave_defects_out():
    assert "junk" not in LINES.to_lark()
    assert all(map(STRICT.matches, TOLERANT.generate(50, seed=1) + TOLERANT.cover()))


@pytest.mark.parametrize("kind", [str, str.encode])
@pytest.mark.parametrize("end", ["\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("last", [0, 1])
def test_line_ends_are_repaired_and_count_once(kind, end, last):
    data = kind(f"\ufeffa:1{end} 2{end}b:3{end * last}")
    assert TOLERANT.fields(data) == {key: list(map(kind, texts)) for key, texts in CLEAN.items()}
    assert len(TOLERANT.defects(data)) == 2
    assert data[slice(*TOLERANT.parse(data).find_all("name")[1].span)] == kind("b")


def test_a_line_end_that_is_data_stays():
    parser = Grammar('m = "a" CRLF body\nbody = *OCTET').parser(keep=["body"], tolerant=True)
    assert parser.fields(b"a\nb\nc\r") == {"body": b"b\nc\r"}


def test_no_line_end_is_repaired_beside_counted_fields():
    parser = Grammar.bundled("rfc9112").parser("framed-request", tolerant=True)
    with pytest.raises(ParseError, match="line ends are not repaired"):
        parser.parse(b"GET / HTTP/1.1\n\n")


@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_every_call_is_tolerant(size):
    parser = LINES.parser("line", tolerant=True)
    data = "a:1\n 2\n\nb:3"
    chunks = [data[start : start + size] for start in range(0, len(data), size)]
    assert list(parser.split(chunks)) == ["a:1\n 2\n", "b:3"]
    assert parser.parse_prefix(data).text == "a:12\r\n"
    assert [found.span for found in parser.find_all(data + "\n")] == [(0, 7), (8, 12)]
    assert (parser.validate("a:1"), len(list(parser.parse_all("a:\n")))) == (None, 1)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ('a = "x"  ; @defcet bad', "bad-annotation"),
        ('a = "x"  ; @value intger', "bad-annotation"),
        ('a = "x"  ; @value integer', None),
        ('a = "x"  ; @per file', None),
        ('a = "x"  ; @per page', "bad-annotation"),
        ('a = "x"\nf = CRLF SP  ; @fold', None),
    ],
)
def test_check_knows_the_comments(text, code):
    assert codes(Grammar(text)) == ([code] if code else [])


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("rfc5322", "mailbox-list"),
        ("rfc3986", "URI"),
        ("rfc6265", "set-cookie-string"),
        ("rfc6350", "vcard"),
        ("rfc8866", "session-description"),
    ],
)
def test_valid_input_has_one_tree_and_all_else_has_a_defect(name, start):
    strict, tolerant = (Grammar.bundled(name).parser(start, tolerant=t) for t in (False, True))
    for data in strict.generate(8, seed=1, as_bytes=True):
        assert nodes(tolerant.parse(data)) == nodes(strict.parse(data))
        assert tolerant.defects(data) == strict.defects(data)
    read = list(filter(tolerant.matches, strict.generate(40, seed=1, as_bytes=True, invalid=True)))
    assert read
    assert [data for data in read if not tolerant.defects(data)] == []


# For each format, its lines. `{}` is a generated word, and a line with one holds that field.
FORMATS = {
    ("rfc5322", "message"): [
        ("From: {}@a.example", "from/local-part"),
        ("Received: by {}; 1 Jan 2026 00:00 +0000", "received"),
        ("To: Ann <{}@b.example>", "to/local-part"),
        ("Message-ID: <{}@c>", "message-id"),
        ("Subject: {}", "subject"),
        ("", None),
        ("body", "body"),
    ],
    ("rfc5545", "icalstream"): [
        ("BEGIN:VCALENDAR\r\nVERSION:2.0\r\nPRODID:x\r\nBEGIN:VEVENT", None),
        ("UID:{}", "eventc/uid"),
        ("SUMMARY;LANGUAGE=en:{}", "eventc/summary"),
        ("END:VEVENT\r\nBEGIN:VEVENT", None),
        ("LOCATION:{}", "eventc/location"),
        ("END:VEVENT\r\nEND:VCALENDAR", None),
    ],
    ("rfc6350", "vcard"): [
        ("BEGIN:VCARD\r\nVERSION:4.0", None),
        ("FN:{}", "FN"),
        ("TEL;TYPE=work:{}", "TEL"),
        ("EMAIL:{}@a", "EMAIL"),
        ("END:VCARD", None),
    ],
    ("rfc3261", "SIP-message"): [
        ("OPTIONS sip:a SIP/2.0", None),
        ("From: <sip:{}@a>;tag=1", "From"),
        ("Call-ID: {}", "Call-ID"),
        ("Subject: {}", "Subject"),
        ("", None),
        ("body", "message-body"),
    ],
    ("rfc8866", "session-description"): [
        ("v=0", None),
        ("o={} 1 1 IN IP4 192.0.2.1", "username"),
        ("s={}", "session-name-field"),
        ("t=0 0", None),
        ("m={} 9 RTP/AVP 0", "media"),
        ("a={}", "attribute-name"),
    ],
}


@pytest.mark.parametrize(("name", "start"), FORMATS)
def test_damage_to_one_line_costs_no_other_field(name, start, thorough):
    lines, chance = FORMATS[name, start], random.Random(1)
    parser = bundled(name, start, " ".join(field for _, field in lines if field))
    for _ in range(3000 if thorough else 150):
        words = ("".join(chance.choices("abcxyz", k=chance.randint(1, 6))) for _ in lines)
        texts = [line.format(next(words)).encode() for line, _ in lines]
        clean = parser.fields(b"\r\n".join(texts) + b"\r\n")
        index = chance.choice([i for i, (line, _) in enumerate(lines) if "{}" in line])
        at = chance.randrange(1, len(texts[index]))
        damage = bytes(chance.choices(b'"(<[\\:;,=@ \0\x7f\xff', k=chance.randint(1, 3)))
        texts[index] = texts[index][:at] + damage + texts[index][at + chance.randint(0, 30) :]
        found = parser.fields(data := b"\r\n".join(texts) + b"\r\n")
        assert found | {lines[index][1]: 0} == clean | {lines[index][1]: 0}, data


EVENT = "BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:x\nBEGIN:VEVENT\n{}\nEND:VEVENT\nEND:VCALENDAR\n"
SIP = "OPTIONS sip:a SIP/2.0\r\n{}\r\n\r\n"


@pytest.mark.parametrize(
    ("name", "start", "data", "field", "value"),
    [
        ("rfc5322", None, "Subject : s\n", "subject/unstructured", ["s"]),
        ("rfc5322", None, "From a Thu\nFrom: Bell, A. <a@b>\n", "from/addr-spec", ["a@b"]),
        ("rfc5322", None, "Subject: caf\xe9\n", "subject/unstructured", ["caf\xe9"]),
        ("rfc5545", None, EVENT.format("SUMMARY:Tea, cake"), "summary/text", ["Tea, cake"]),
        ("rfc5545", None, EVENT.format("UID\n\n :1"), "uid/text", ["1"]),
        ("rfc3261", None, SIP.format("From: B, A <sip:a@b>"), "From/addr-spec", ["sip:a@b"]),
        (
            "rfc6350",
            None,
            "BEGIN:VCARD\nVERSION:2.1\nN;ENCODING=QUOTED-PRINTABLE:=C3=\n=A9;c\nEND:VCARD",
            "contentline/value",
            [["é", "c"]],
        ),
        ("rfc9051", "response", "* 1 FETCH (UID 4 MODSEQ (1))\r\na OK x\r\n", "uniqueid", [4]),
        ("rfc9051", "command", "a SELECT INBOX (CONDSTORE)\r\n", "mailbox", ["INBOX"]),
        ("rfc6376", "dkim-signature", "DKIM-Signature: t=x;; s=a", "selector", ["a"]),
        ("rfc8601", None, "Authentication-Results: spf=pass\n", "result", ["pass"]),
        ("rfc2045", "content", "Content-Type: a/b;; c=d;", "value", ["d"]),
        ("rfc6265", "set-cookie-string", "a=b c;secure", "cookie-value", "b c"),
        ("rfc3986", "URI", "http://a/b c%21", "path-abempty", "/b c%21"),
    ],
)
def test_a_malformed_field_is_found_under_its_usual_name(name, start, data, field, value):
    parser = bundled(name, start, field)
    assert parser.fields(data) == {field: value}
    assert parser.defects(data)


def test_an_open_bracket_does_not_cost_the_addresses_after_it():
    parser = Grammar.bundled("rfc5322").parser(keep=["to/addr-spec"], tolerant=True, decode=True)
    field = b"To: a@b.example, Ann (sales <c@d.example>, Bob (x) <e@f.example>\n"
    assert parser.fields(field) == {"to/addr-spec": ["a@b.example", "c@d.example", "e@f.example"]}
