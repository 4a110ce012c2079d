"""`replace` misses no field in silence, and changes nothing else."""

from pathlib import Path

import pytest
from support import run

from abnf_lark import Grammar, WriteError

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


CARD = "BEGIN:VCARD\nVERSION:2.1\nTEL:{0}\nAGENT:{1}\nEND:VCARD\n"
INNER = "\nBEGIN:VCARD\nVERSION:2.1\nitem1.TEL;CELL:{0}\nNOTE:TEL:1\nEND:VCARD"


@pytest.mark.parametrize("path", ["TEL/value", "vcard/TEL/value", "contentline[name=TEL]/value"])
def test_a_nested_card(path):
    cards = Grammar.bundled("rfc6350").parser(keep=["TEL/value"], tolerant=True)
    card = CARD.format("{0}", INNER)
    assert cards.fields(card.format(1)) == {"TEL/value": ["1"]}
    assert cards.replace(card.format(1), {path: "22"}) == card.format(22)
    escaped = CARD.format(1, r"BEGIN:VCARD\nTEL:1\nEND:VCARD\n")
    with pytest.raises(WriteError, match="a card inside a value"):
        cards.replace(escaped, {path: "22"})
    changes = {path: "22", "contentline[name=AGENT]/value": "x"}
    assert cards.replace(escaped, changes) == CARD.format(22, "x")


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_mailbox_is_not_taken_for_one_message(end, write):
    box, options = MAILBOX.replace("\n", end), ["--set", "from/addr-spec=x@y"]
    with pytest.raises(WriteError, match="several messages"):
        MAIL.replace(box, {"body": "gone"})
    done = run("replace", "rfc5322", write("inbox", box), "--tolerant", *options)
    assert (done.returncode, done.stdout) == (1, "")
    command = done.stderr.split("`")[1].split()[1:]
    assert run(*command, "inbox", *options).stdout.count("From:x@y") == 2
    one = STORED.format("a@b", "From now on")
    assert MAIL.replace(one, {"subject/unstructured": " t"}) == one.replace(": s", ": t")


@pytest.mark.parametrize("mode", [[], ["--tolerant"]])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_field_of_whole_lines_gets_its_line_end(mode, end):
    box = MAILBOX.replace("\n", end).encode()
    done = run("replace", "rfc4155", "--stream", *mode, "--set", "body=gone", stdin=box)
    expected = STORED.format("ann@a.example", "gone") + STORED.format("bob@b.example", "gone")
    assert (done.returncode, done.stdout) == (0, expected.replace("\n", end))


def test_a_path_that_matches_nothing(write):
    options = [
        "replace",
        "rfc4155",
        write("a", MAILBOX),
        "--stream",
        "-s",
        "subject/unstructured=x",
    ]
    assert run(*options).returncode == 0
    done = run(*options, "-s", "cc/addr-spec=x@y", "-o", "out")
    assert (done.returncode, Path("out").exists()) == (1, False)
    assert "--set cc/addr-spec matches nothing" in done.stderr
    assert "subject" not in done.stderr


@pytest.mark.parametrize("blank", ["\n", "\r\n", "\ufeff \n\n"])
def test_blank_lines_before_a_header(blank, write):
    mail = write("a.eml", f"{blank}To:a@b\n\nhi\n")
    done = run("replace", "rfc5322", mail, "--tolerant", "--set", "to/addr-spec=x@y")
    assert (done.returncode, done.stdout) == (0, f"{blank}To:x@y\n\nhi\n")


@pytest.mark.parametrize(
    ("name", "head"),
    [
        ("rfc9112", "PUT / HTTP/1.1"),
        ("rfc9112", "HTTP/1.1 200 OK"),
        ("rfc3261", "MESSAGE sip:a@b SIP/2.0"),
    ],
)
def test_a_length_is_not_left_stale(name, head):
    parser, message = Grammar.bundled(name).parser(), head + "\r\nContent-Length: {}\r\n\r\n{}"
    given = message.format(2, "hi")
    assert parser.replace(given, {"message-body": "ho"}) == message.format(2, "ho")
    for body in ("h", "gone"):
        with pytest.raises(WriteError, match="gives its length"):
            parser.replace(given, {"message-body": body})
    length = {"field-value": "4"} if name == "rfc9112" else {"Content-Length": "Content-Length: 4"}
    assert parser.replace(given, {"message-body": "gone", **length}) == message.format(4, "gone")
    with pytest.raises(WriteError, match="several messages"):
        parser.replace(given * 2, {"message-body": "ho"})
    (tree := parser.parse(given)).find("message-body").children = ["gone"]
    with pytest.raises(WriteError, match="gives its length"):
        parser.unparse(tree)


@pytest.mark.parametrize(
    ("name", "start", "message", "path", "old", "new"),
    [
        ("rfc6265", "set-cookie-string", "a=b; {}", "cookie-av", "Secure", "Expires=tomorrow"),
        ("rfc6265", "set-cookie-string", "a=b; {}", "cookie-av", "Secure", "Max-Age=-1"),
        ("rfc6265", "set-cookie-string", "a=b; {}", "cookie-av", "Secure", "Domain=.a.example"),
        ("rfc6265", "set-cookie-string", "a=b; {}", "max-age-av", "Max-Age=1", "Max-Age=-1"),
        ("rfc6265", "set-cookie-string", "a=b; Max-Age={}", "max-age-value", "1", "0"),
        ("rfc6265", "set-cookie-string", "a=b; Expires={}", "cookie-date", "1-Jan-30", "tomorrow"),
        ("rfc8187", "ext-value", "{}", "ext-value", "UTF-8''a", "iso-8859-1''a"),
        ("rfc8288", "Link", "</>; title*={}", "param-value", "UTF-8''a", "iso-8859-1''a"),
        ("rfc6266", None, "Content-Disposition: a; {}", "disposition-parm", "b=c", "b*=latin1''a"),
        ("rfc5321", "mail", "MAIL FROM:{}\r\n", "Path", "<a@b>", "<@c,@d:a@b>"),
        ("rfc5322", None, "To:{}\r\n", "address", "a@b", "<@c:a@b>"),
        ("rfc5322", None, "To:{}\r\n", "address", "a@b", "a@b\r\n "),
        ("rfc5322", None, "To:{}\r\n", "address", "a@b", "A\r\n \r\n <a@b>"),
    ],
)
def test_what_senders_must_not_write(name, start, message, path, old, new):
    parser = Grammar.bundled(name).parser(start)
    with pytest.raises(WriteError, match="no sender may write"):
        parser.replace(message.format(old), {path: new})


def test_build_writes_none_of_that():
    cookies = Grammar.bundled("rfc6265").parser("set-cookie-string")
    assert cookies.build({"cookie-pair": "a=b", "cookie-av": "Max-Age=1"}) == "a=b; Max-Age=1"
    with pytest.raises(WriteError, match="no sender may write"):
        cookies.build({"cookie-pair": "a=b", "cookie-av": "Max-Age=-1"})
    assert MAIL.replace("To: a@b\n\nx\n", {"body": "x\n \ny\n"}) == "To: a@b\n\nx\n \ny\n"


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
