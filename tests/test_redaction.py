"""`replace` leaves no secret behind in silence, and changes nothing else."""

from pathlib import Path

import pytest
from support import run

from abnf_lark import Grammar, Replacements, WriteError

MAIL = Grammar.bundled("rfc5322").parser(tolerant=True)
CALENDARS = Grammar.bundled("rfc5545").parser(tolerant=True)
EVENT = "BEGIN:VCALENDAR\nVERSION:2.0\n{}BEGIN:VEVENT\nUID:1\n{}END:VEVENT\nEND:VCALENDAR\n"
STORED = "From {0} Mon Jan  5 10:00:00 2026\nFrom: {0}\nSubject: s\n\n{1}\n\n"
MAILBOX = STORED.format("ann@a.example", "ask BOB@b.example") + STORED.format("bob@b.example", "ok")


@pytest.mark.parametrize(
    "header",
    [
        "To: Bob bob@secret.example",
        "To: a@b.example, bob@secret.example <c@d.example>",
        "To bob@secret.example",
        "To: a@b.example,\nbob@secret.example",
    ],
)
def test_a_defect_where_the_field_could_be(header):
    with pytest.raises(WriteError, match=r"may be in .* at [12]:\d+") as raised:
        MAIL.replace(f"{header}\nSubject: s\n\n", {"to/addr-spec": "x@y.example"})
    assert raised.value.field == "to/addr-spec"


def test_a_defect_elsewhere_is_not_in_the_way():
    mail = "From a Mon\nDate: soon\nno field\nTo: Caf\xe9 <{0}>;{0}\nCc: c d\n\n\xe9\n"
    assert MAIL.replace(mail.format("a@b"), {"to/addr-spec": "x@y"}) == mail.format("x@y")
    assert MAIL.replace("To: Bob bob@secret\n", {"to": "To: x@y\n"}) == "To: x@y\n"


@pytest.mark.parametrize("tolerant", [False, True])
@pytest.mark.parametrize(
    ("outside", "inside"),
    [
        ("DESCRIPTION:{}\n", ""),
        ("", "BEGIN:VALARM\nACTION:AUDIO\nDESCRIPTION;LANGUAGE=en:{}\nEND:VALARM\n"),
        ("", "BEGIN:VLOCATION\ndescription:{}\nEND:VLOCATION\n"),
    ],
)
def test_a_field_in_a_catch_all_is_replaced(outside, inside, tolerant):
    calendar = EVENT.format(outside, inside).replace("\n", "\r\n")
    parser = Grammar.bundled("rfc5545").parser(tolerant=tolerant)
    for secret in ("secret", "sec\r\n ret, malformed"):
        result = parser.replace(calendar.format(secret), {"description/text": "gone"})
        assert result == calendar.format("gone")


def test_a_parameter_in_a_catch_all_is_replaced():
    calendar = EVENT.format("", "CONTACT;CN={0}:c\nBEGIN:X-A\nATTENDEE;CN={0}:a:b\nEND:X-A\n")
    result = CALENDARS.replace(calendar.format("Ann"), {"cnparam/param-value": "N"})
    assert result == calendar.format("N")


def test_the_rest_of_a_broken_line_is_not_left():
    with pytest.raises(WriteError, match="more secrets"):
        calendar = EVENT.format("", "DESCRIPTION:secret\nmore secrets\n")
        CALENDARS.replace(calendar, {"description/text": "gone"})


@pytest.mark.parametrize("kind", [str, str.encode])
def test_everywhere(kind):
    mail = 'From: {0} (Bob)\nCc: "{1}" <{0}>\nDelivered-To: {1}\n\n\xe9 {1}, not xbob@b.example\n'
    given, changes = mail.format("bob@b.example", "Bob@B.example"), {"from/addr-spec": kind(" x@y")}
    expected = mail.format("x@y", "x@y").replace(" (Bob)", "")
    assert MAIL.replace(kind(given), changes, everywhere=True) == kind(expected)


def test_everywhere_sees_through_folds_and_escapes():
    calendar = EVENT.format("", "SUMMARY:{}\nDESCRIPTION:Hi\\n{}\n")
    given = calendar.format("Ann Lee", "ann  l\n ee")
    result = CALENDARS.replace(given, {"summary/text": "N"}, everywhere=True)
    assert result == calendar.format("N", "N")


@pytest.mark.parametrize(
    ("mail", "value", "cause"),
    [
        ('Subject:Ann\nTo: "Ann" <a@b>\n', '" <e@v>, "', "read differently"),
        ("Subject:example\nTo: a@b.example\n", "no name", "cannot be replaced at 2:9"),
        ("Subject:Ann\nComments: =?utf-8?b?QW5u?=\n", "x", "where it is encoded"),
    ],
)
def test_an_occurrence_that_cannot_be_replaced(mail, value, cause):
    with pytest.raises(WriteError, match=cause):
        MAIL.replace(mail, {"subject/unstructured": value}, everywhere=True)


def test_a_nil_value_is_no_secret():
    syslog = Grammar.bundled("rfc5424").parser()
    assert (
        syslog.replace("<1>1 - - a - - -", {"HOSTNAME": "h"}, everywhere=True) == "<1>1 - h a - - -"
    )


def test_values_from_other_messages():
    edit, values = MAIL.edit("From: a@b\n\nc@d\n", {"from/addr-spec": " x@y"}), Replacements()
    values.update(edit.replacements | {"C@D": "z"})
    assert edit.apply(values) == "From: x@y\n\nz\n"


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_command_works_across_its_messages(jobs):
    command = ["replace", "rfc4155", "--stream", "-j", jobs, "-s", "from/addr-spec= x@y"]
    done = run(*command, stdin=MAILBOX.encode())
    assert 'remains 3 times in the output, first "ann@a.example" at line 1, column 6' in done.stderr
    done = run(*command, "--everywhere", stdin=MAILBOX.encode())
    expected = STORED.format("x@y", "ask x@y") + STORED.format("x@y", "ok")
    assert (done.returncode, done.stdout, done.stderr) == (0, expected, "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
@pytest.mark.parametrize(
    ("options", "text"),
    [
        ([], "a={}\r\n\n"),
        (["--lines"], "a={0}\r\nb={0}\r\n\r\n \r\n\x1a"),
        (["--stream"], "a={0}\r\nb={0}\r\n\r\n"),
        (["--stream", "--tolerant"], "a={0}\n\n\nb={0}\n\n\n"),
    ],
)
def test_all_else_stays(options, text, encoding, write):
    write("g.abnf", 'm = ALPHA "=" v CRLF\nv = 1*DIGIT\n')
    write("in", f"\ufeff{text.format(1)}".encode(encoding))
    done = run("replace", "g.abnf", "in", *options, "--set", "v=22", "--all-defects", "-o", "out")
    assert done.returncode == 0, done.stderr
    assert Path("out").read_bytes() == f"\ufeff{text.format(22)}".encode(encoding)


@pytest.mark.parametrize(
    ("old", "text", "found"),
    [
        ("\u0130brahim Y", "to \u0130brahim\n y.", ["\u0130brahim\n y"]),
        ("Stra\u00dfe", "STRASSE 1", ["STRASSE"]),
        ("(555) 12", "a (555)  12, (555) 13", ["(555)  12"]),
        ("Ann Bell", "Hi,\\nAnn Bell; Ann; Joann Bell", ["Ann Bell"]),
    ],
)
def test_a_value_is_found_as_whole_words(old, text, found):
    assert [text[start:end] for start, end, _ in Replacements({old: "x"}).find(text)] == found
