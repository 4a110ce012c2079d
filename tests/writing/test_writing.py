"""`replace`, `build` and `unparse`, in the library and in the command."""

import email
import email.policy
import itertools
import json
import pickle
import re
import runpy
from contextlib import suppress
from pathlib import Path

import h11
import icalendar
import pytest
from generators import NAMES, SHORT_TEXTS, grammars, longer_texts
from hypothesis import given
from hypothesis import strategies as st
from lark import Transformer, Tree
from reference import abnf
from support import SHARED, checks_at_least, ignores_warnings, needs_shared, run

from abnf_lark import Grammar, GrammarError, ParseError, WriteError

URIS, MAIL, HTTP, SYSLOG = map(Grammar.bundled, ("rfc3986", "rfc5322", "rfc9112", "rfc5424"))
URI = URIS.parser("URI")
REQUEST = ["method", "request-target", "HTTP-version", "field-name", "field-value", "message-body"]
REQUESTS = HTTP.parser("framed-request", REQUEST)
LETTER = (
    "From: a@b.example\r\nTo: Ann <c@d.example>,\r\n e@f.example\r\nSubject: hi\r\n\r\nbody\r\n"
)
CALENDAR = (
    "BEGIN:VCALENDAR\nVERSION:2.0\nPRODID:a\nBEGIN:VEVENT\n"
    "SUMMARY:Te\n a\nLOCATION:Ro\n om, 1\nEND:VEVENT\nEND:VCALENDAR"
)
ROUTE = Grammar(
    "<m> ::= <HEAD> <hop> ... [ <tail> ]\n<hop> ::= <A> | <B> <C>\n<tail> ::= <T>", "rbnf"
)


@pytest.mark.parametrize(
    ("text", "changes", "result"),
    [
        ("a://b/c", {"host": "[::1]"}, "a://[::1]/c"),
        ("a://b/c/d", {"segment:first": "x"}, "a://b/x/d"),
        ("a://", {"path-abempty": "/y", "host": "x"}, "a://x/y"),
        ("a:b", {"port": "1"}, "a:b"),
        (b"a://b:1", {"authority/port": lambda port: port * 2}, b"a://b:11"),
    ],
)
def test_replace(text, changes, result):
    assert URI.replace(text, changes) == result


@pytest.mark.parametrize(
    ("changes", "field", "cause"),
    [
        ({"host": "b/c"}, "host", 'read as "b"'),
        ({"host": "u@b"}, "host", 'read as "b"'),
        ({"scheme": "x", "port": "eighty"}, "port", "unexpected"),
        ({"authority": "x", "host": "y"}, "host", "overlap"),
        ({"segment": "a/b"}, "segment", 'read as "a"'),
        ({"host": b"b"}, "host", "bytes, not str"),
    ],
)
def test_no_value_breaks_out(changes, field, cause):
    with pytest.raises(WriteError, match=cause) as raised:
        URI.replace("a://b:1/c", changes)
    assert pickle.loads(pickle.dumps(raised.value)).field == field


def test_a_new_text_that_cannot_be_decoded_is_refused():
    grammar = Grammar('entry = day SP 1*ALPHA\nday = 8DIGIT  ; @value strptime "%Y%m%d"')
    parser = grammar.parser(keep=["day"], decode=True)
    assert parser.replace("20260105 tea", {"day": "20260228"}) == "20260228 tea"
    with pytest.raises(WriteError, match="new defect"):
        parser.replace("20260105 tea", {"day": "20260230"})


def test_a_path_that_cannot_match_is_no_silent_success():
    for path in ("hots", "port/host"):
        with pytest.raises(GrammarError, match=path):
            URI.replace("a://b", {path: "c"})


@pytest.mark.parametrize("tolerant", [False, True])
@pytest.mark.parametrize(
    "subject", [" a\r\nBcc: x@y.example", " a\r\n\r\nb", " a\nBcc: x@y.example"]
)
def test_no_header_is_injected(subject, tolerant):
    parser = MAIL.parser("message", tolerant=tolerant)
    with suppress(WriteError):  # Strict mode's obsolete syntax takes a bare LF as text.
        result = parser.replace(LETTER, {"subject/unstructured": subject})
        assert not tolerant and "\r" not in subject
        assert parser.parse(result).find("bcc") is None


def test_folds_and_line_ends_stay():
    parser = Grammar.bundled("rfc5545").parser(tolerant=True)
    assert parser.replace(CALENDAR, {"summary/text": str.upper}) == CALENDAR.replace(
        "Te\n a", "TEA"
    )
    assert parser.replace(CALENDAR, {"text": lambda text: text}) == CALENDAR
    assert "\r" not in parser.replace(CALENDAR, {"summary": "SUMMARY:x\r\n"})
    assert "ROOM, 1" in parser.replace(CALENDAR, {"location/text": str.upper})
    with pytest.raises(WriteError, match="new defect"):
        parser.replace(CALENDAR, {"summary/text": "a, b"})


def test_a_size_must_stay_right():
    request = b"PUT / HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi"
    assert REQUESTS.replace(request, {"message-body": b"abc", "field-value": b"3"}).endswith(
        b"3\r\n\r\nabc"
    )
    with pytest.raises(WriteError, match="size"):
        REQUESTS.replace(request, {"message-body": b"abc"})
    strings = Grammar('s = 1*(n ":" d)\nn = 1*DIGIT\nd = <n times OCTET>').parser()
    with pytest.raises(WriteError, match="`d` would change too"):
        strings.replace("1:a1:b", {"n:first": "4"})


@ignores_warnings
@checks_at_least(replaced=100, built=300)
@given(grammars, longer_texts, st.lists(st.sampled_from(NAMES[1:]), min_size=1, unique=True))
def test_what_is_written_has_its_fields(checked, rules, more, keep):
    grammar = Grammar(abnf(rules))
    parser, whole = grammar.parser("s", keep), grammar.parser("s")
    for text in list(filter(parser.matches, SHORT_TEXTS + more))[-5:]:
        fields = parser.fields(text)
        assert whole.unparse(Transformer().transform(whole.parse(text))) == text
        with suppress(WriteError):
            assert parser.fields(parser.build(fields)) == fields
            checked["built"] += 1
        for name, new in itertools.product(NAMES, ("a", "b", "ab", "")):
            with suppress(WriteError):
                if not whole.parse(text).find(name):
                    continue
                assert whole.parse(parser.replace(text, {name: new})).find(name).text == new
                checked["replaced"] += 1


def test_build_a_uri():
    parser = URIS.parser("URI", ["scheme", "authority", "host", "port", "path-abempty"])
    values = {"scheme": "https", "host": "a", "port": "8", "path-abempty": "/x"}
    assert URI.build(values) == parser.build(values | {"authority": "a:8"}) == "https://a:8/x"
    with pytest.raises(WriteError, match='`host` cannot be "a": it would be read back as "b"'):
        parser.build(values | {"authority": "b:8"})


@pytest.mark.parametrize(
    ("rules", "values", "text"),
    [
        ('s = "Id" *SP "=" 1*WSP a', {"a": "x"}, "Id= x"),
        ('s = a ("," / ";") b', {"a": "x", "b": "y"}, "x,y"),
        ("s = a [SP] b", {"a": "x", "b": "yz"}, "x yz"),
        ('s = s "," a / a', {"a": ["x"] * 300}, ",".join("x" * 300)),
        ('s = a ["," s]', {"a": ["x"] * 300}, ",".join("x" * 300)),
        ('s = *(a ";") *(b ".")', {"a": ["x"] * 300, "b": ["y"] * 300}, "x;" * 300 + "y." * 300),
        ('s = *(a ";" / b ".")', {"a": ["x"] * 300, "b": ["y"] * 300}, "x;y." * 300),
        ('s = a / "[" s *("," s) "]"', {"a": ["x", "y", "z"]}, "[x,y,z]"),
    ],
    ids=range(8),
)
def test_the_shortest_text_goes_around(rules, values, text):
    assert Grammar(f"{rules}\na = 1*ALPHA\nb = 1*ALPHA").parser().build(values) == text


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"field-name": ["a", "b c"], "field-value": ["1", "2"]}, r"`field-name`\[1\].*index 1"),
        ({"field-name": ["a"], "field-value": ["1\r\nb: 2"]}, r"`field-value`\[0\]"),
        ({"field-name": ["a", "b"], "field-value": ["1"]}, "supplied for `field-value`"),
        ({"method": None}, "supplied for `method`$"),
        ({"methd": "GET"}, "did you mean `method`"),
        ({"method": ["GET"]}, "list, not str"),
        ({"field-name": "Content-Length", "field-value": "3", "message-body": "hi"}, "size"),
    ],
)
def test_an_error_says_what_does_not_fit(values, cause):
    with pytest.raises(WriteError, match=cause):
        REQUESTS.build(
            {"method": "GET", "request-target": "/", "HTTP-version": "HTTP/1.1"} | values
        )


def test_no_value_is_picked_out_of_a_range():
    with pytest.raises(WriteError, match=r"`method`.* and `HTTP-version`; add .* to keep"):
        HTTP.parser("framed-request", ["request-target"]).build({"request-target": "/"})
    with pytest.raises(WriteError, match="no place"):
        URI.build({"scheme": "a", "host": "b", "path-rootless": "c"})


def test_h11_reads_a_request_with_2000_headers():
    names = [b"Host", *(b"X-%d" % n for n in range(2000)), b"Content-Length"]
    texts = [b"a", *(b"v %d" % n for n in range(2000)), b"2"]
    values = [b"PUT", b"/a?b", b"HTTP/1.1", names, texts, b"hi"]
    server = h11.Connection(h11.SERVER, max_incomplete_event_size=1_000_000)
    server.receive_data(REQUESTS.build(dict(zip(REQUEST, values, strict=True))))
    assert server.next_event().headers.raw_items() == list(zip(names, texts, strict=True))
    assert server.next_event().data == b"hi"


@pytest.mark.parametrize(
    ("grammar", "rule", "keep"),
    [
        (
            SYSLOG,
            None,
            "PRIVAL VERSION TIMESTAMP HOSTNAME APP-NAME PROCID MSGID"
            " SD-ID PARAM-NAME PARAM-VALUE MSG",
        ),
        (
            URIS,
            "URI",
            "scheme userinfo host port path-abempty path-absolute path-rootless query fragment",
        ),
        (HTTP, "framed-request", " ".join(REQUEST)),
    ],
    ids=["syslog", "uri", "http"],
)
def test_every_generated_message_is_built_again(grammar, rule, keep):
    parser = grammar.parser(rule, keep.split())
    messages = parser.generate(150, 1, as_bytes=True)
    if grammar is HTTP:  # No sender may write its "bad white space".
        trees = map(HTTP.parser(rule, ["BWS"]).parse, messages)
        messages = [tree.text for tree in trees if not any(n.text for n in tree.find_all("BWS"))]
    assert len(messages) > 75
    for fields in map(parser.fields, messages):
        assert parser.fields(parser.build(fields)) == fields


def test_objects():
    parser = ROUTE.parser(keep=["hop", "tail"])
    assert parser.build({"hop": [["A"], ["B", "C"]]}) == ["HEAD", "A", "B", "C"]
    assert parser.replace(["HEAD", "A", "T"], {"hop": ["B", "C"]}) == ["HEAD", "B", "C", "T"]
    keyed = ROUTE.parser(
        keep=["hop"], key=lambda item: item[0] if isinstance(item, tuple) else 1 / 0
    )
    assert keyed.build({"hop": [[("A", 1)]]}) == ["HEAD", ("A", 1)]
    tree = parser.parse(["HEAD", "A"])
    tree.children.append(Tree("tail", ["T"]))
    assert parser.unparse(tree) == ["HEAD", "A", "T"]


@pytest.mark.parametrize("kind", [str, str.encode])
def test_unparse(kind):
    tree = URI.parse(kind("a://b/c"))
    tree.find("host").children = ["x.example"]
    assert (tree.text, URI.unparse(tree)) == (kind("a://b/c"), kind("a://x.example/c"))
    for leaf, cause in [("b/c", "`host` cannot be"), ("b c", "`host` does not fit"), (1, "int")]:
        tree.find("host").children = [leaf]
        with pytest.raises(WriteError, match=cause):
            URI.unparse(tree)


def real_files(kind, read):
    for path in sorted(SHARED.glob(f"real/{kind}/*")):
        with suppress(Exception):
            yield (data := path.read_bytes()), read(data)


@needs_shared
def test_email_reads_real_mail_with_only_that_field_changed():
    def read(data):
        message = email.message_from_bytes(data)
        assert not message.defects  # `email` takes a bad line for the start of the body.
        return list(message.raw_items()), message.get_payload(decode=True)

    parser, changed = MAIL.parser("message", tolerant=True), 0
    for data, (headers, body) in real_files("mail", read):
        is_mailbox = len(re.findall(rb"(?m)^From .*\d:\d", data)) > 1
        with pytest.raises(WriteError, match="several") if is_mailbox else suppress(ParseError):
            result = parser.replace(data, {"subject/unstructured": b" gone"})
            after, after_body = read(result)
            assert after_body == body
            assert [h for h in after if h not in headers and h[1] != "gone"] == []
            assert [name for name, _ in after] == [name for name, _ in headers]
            changed += result != data
    assert changed > 130


@needs_shared
@pytest.mark.filterwarnings("ignore")
def test_icalendar_reads_real_calendars_with_only_that_field_changed():
    def read(data):
        calendars = icalendar.Calendar.from_ical(data, multiple=True)
        return [
            (name, str(value))
            for each in calendars
            for name, value in each.property_items()
            if isinstance(value, str)
        ]

    parser, changed = Grammar.bundled("rfc5545").parser("icalstream", tolerant=True), 0
    for data, before in real_files("ics", read):
        with suppress(ParseError, WriteError):
            after = read(parser.replace(data, {"summary/text": b"gone"}))
            differences = {new for old, new in zip(before, after, strict=True) if old != new}
            assert differences <= {("SUMMARY", "gone")}
            changed += len(differences)
    assert changed > 60


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_command_leaves_out_what_it_cannot_change(jobs, write):
    line = b"<1>1 - %b a - - - caf\xc3\xa9"
    write("a.log", b"\xef\xbb\xbf" + line % b"x" + b"\r\nsecret\n" + line % b"y")
    done = run("replace", "rfc5424", "a.log", "--lines", "-j", jobs, "-s", "HOSTNAME=h", "-o", "b")
    assert (done.returncode, "a.log:2:1" in done.stderr) == (1, True)
    assert Path("b").read_bytes() == b"\xef\xbb\xbf" + line % b"h" + b"\r\n" + line % b"h"
    done = run("replace", "rfc5424", "a.log", "--lines", "--set", "HOSTNAME=a b")
    assert (done.returncode, done.stdout, "a.log:3: `HOSTNAME`" in done.stderr) == (1, "", True)


@pytest.mark.parametrize("option", ["--tolerant", "--bytes"])
def test_the_command_keeps_every_other_octet(option, write):
    mail = write("a.eml", LETTER.encode() + b"caf\xe9\r\n")
    command = ["replace", "rfc5322", mail, "-r", "message", "--tolerant", option, "-o", "b"]
    assert run(*command, "--set", "to/addr-spec=a b").returncode == 1
    assert not Path("b").exists()
    assert run(*command, "--set", "subject/unstructured=x=y").returncode == 0
    assert Path("b").read_bytes() == Path(mail).read_bytes().replace(b" hi", b"x=y")


def test_the_commands_on_a_stream():
    requests = b"PUT /a HTTP/1.1\r\nContent-Length:2\r\n\r\nhiGET /b HTTP/1.1\r\n\r\n"
    rule = ["rfc9112", "--rule", "framed-request"]
    fields = run(
        "parse", *rule, "--stream", "-k", ",".join(REQUEST), "-f", "fields", stdin=requests
    )
    assert run("build", *rule, stdin=fields.stdout.encode()).stdout.encode() == requests
    done = run("replace", *rule, "--stream", "--set", "method=X", stdin=requests)
    assert done.stdout.encode() == requests.replace(b"PUT", b"X").replace(b"GET", b"X")


def test_the_build_command_reports_each_bad_line():
    lines = [json.dumps({"scheme": "a"}), "", "[1]", "{", '{"schme": "a"}', '{"scheme": "1"}']
    done = run("build", "rfc3986", "-r", "URI", stdin="\n".join(lines).encode())
    assert (done.returncode, done.stdout) == (1, "a:\n")
    assert [line.split(":")[1] for line in done.stderr.splitlines()[:-1]] == ["3", "4", "5", "6"]


@needs_shared
@ignores_warnings
def test_each_workload_is_built_again_wherever_build_answers():
    messages = runpy.run_path(str(SHARED / "traffic.py"))["messages"]
    built = 0
    for name, load in json.loads((SHARED / "cases/workloads.json").read_text()).items():
        grammar = Grammar.open(SHARED / "suites" / name / "grammar.abnf")
        parser = grammar.parser(load["start"], load["keep"])
        for fields in map(parser.fields, messages(name, 3, 1)):
            with suppress(WriteError):
                assert parser.fields(parser.build(fields)) == fields
                built += 1
    assert built


def test_the_command_builds_from_indented_json_too():
    objects = [{"scheme": "https", "host": host} for host in "abc"]
    text = "\ufeff" + "\r\n".join([json.dumps(objects[0], indent=2), *map(json.dumps, objects[1:])])
    done = run("build", "rfc3986", "--rule", "URI", stdin=text.encode())
    assert (done.returncode, done.stdout.split()) == (0, ["https://a", "https://b", "https://c"])
