"""Streams of messages, and HTTP's framing beside h11."""

import itertools
import json
import random
import subprocess
import sys

import h11
import pytest
from support import run

from abnf_lark import Grammar, LimitError, Limits, ParseError

HTTP = Grammar.bundled("rfc9112")
KEEP = ["method", "request-target", "field-name", "field-value", "message-body", "chunk-data"]
REQUESTS, RESPONSES = HTTP.parser("framed-request", KEEP), HTTP.parser("framed-response")
LINES = Grammar("s = 1*ALPHA LF").parser()


def cut(data, rng):
    ends = sorted(rng.sample(range(len(data)), len(data) // 15))
    return [data[a:b] for a, b in zip([0, *ends], [*ends, len(data)], strict=True)]


def test_a_message_comes_out_as_soon_as_nothing_can_extend_it():
    stream = Grammar('s = 1*DIGIT / "ab" / "abcd"').parser().stream()
    assert [stream.feed(c) for c in ("1", "2ab", "", "cd", "3")] == [[], ["12"], [], ["abcd"], []]
    assert stream.close() == ["3"]
    with pytest.raises(ValueError, match="closed"):
        stream.feed("4")


def test_good_messages_survive_a_bad_one_whose_place_counts_from_the_start():
    stream = LINES.stream()
    assert stream.feed(b"a\nb") == [b"a\n"]
    assert stream.feed(bytearray(b"\ncd?\n")) == [b"b\n"]
    for call in (lambda: stream.feed(b"e\n"), stream.close):
        with pytest.raises(ParseError) as caught:
            call()
    assert (caught.value.pos, caught.value.line, caught.value.column) == (6, 3, 3)
    assert not caught.value.incomplete


def test_messages_that_only_the_end_settles_survive_too():
    given = []
    with pytest.raises(ParseError, match='1:2: unexpected "b"') as caught:
        given += Grammar('s = "a" / "abc"').parser().split(["ab"])
    assert given == list(caught.value.messages) == ["a"]


def test_a_cut_message_is_incomplete():
    with pytest.raises(ParseError) as caught:
        list(LINES.split(["a\nb"]))
    assert (caught.value.pos, caught.value.incomplete) == (3, True)
    assert [LINES.validate(text).incomplete for text in ("", "a", "a?", "a\nb")] == [1, 1, 0, 0]


def test_types_and_sizes():
    with pytest.raises(TypeError, match="some of each"):
        list(LINES.split(["a", b"b"]))
    small = Grammar("s = 1*ALPHA LF").parser(limits=Limits(input_size=4))
    assert len(list(small.split(["abc\n" * 999]))) == 999
    with pytest.raises(LimitError, match="a message"):
        list(small.split(["abcd\n"]))
    octets = Grammar('s = 1*%x80-FF "."').parser(encoding="utf-8")
    assert list(octets.split(["\u00e9", ".\u20ac."])) == ["\u00e9.", "\u20ac."]
    objects = Grammar("<m> ::= <A> [ <B> ]", "rbnf").parser()
    assert list(objects.split([["A"], ["B", "A", "A"]])) == [["A", "B"], ["A"], ["A"]]


def test_each_octet_of_a_slow_head_is_scanned_once(monkeypatch):
    from abnf_lark.engine.counted.registers import RegisterScanner

    sizes, feed = [], RegisterScanner.feed
    monkeypatch.setattr(RegisterScanner, "feed", lambda s, v: sizes.append(len(v)) or feed(s, v))
    head = b"GET / HTTP/1.1\r\nX: " + b"a " * 4000 + b"\r\n\r\n"
    assert list(REQUESTS.split(head[i : i + 1] for i in range(len(head)))) == [head]
    assert sum(sizes) == len(head)


def request(rng):
    parts = [rng.randbytes(rng.randint(1, 30)) + b"\r\n0\r\n" for _ in range(rng.randint(0, 3))]
    chunks = b"".join(b"%X\r\n%b\r\n" % (len(part), part) for part in parts) + b"0\r\n\r\n"
    framing, body = rng.choice(
        [
            ([], b""),
            ([b"content-LENGTH:  %d " % len(b"".join(parts))], b"".join(parts)),
            ([b"Transfer-Encoding: chunked"], chunks),
        ]
    )
    fields = [b"Host: a", b"Content-Lengths: 7", b"X-%d:\ta  b" % rng.randrange(99), *framing]
    rng.shuffle(fields)
    return b"\r\n".join([b"POST /%d HTTP/1.1" % rng.randrange(999), *fields, b"", body])


def read_by_h11(chunks):
    connection, found = h11.Connection(h11.SERVER), []
    for chunk in filter(None, chunks):
        connection.receive_data(chunk)
        while (event := connection.next_event()) not in (h11.NEED_DATA, h11.PAUSED):
            if isinstance(event, h11.Request):
                found.append([event.method, event.target, event.headers.raw_items(), b""])
            elif isinstance(event, h11.Data):
                found[-1][-1] += event.data
            else:
                connection.send(h11.Response(status_code=204, headers=[]))
                connection.send(h11.EndOfMessage())
                connection.start_next_cycle()
    return found


def test_pipelined_requests_cut_at_random_as_h11_reads_them():
    rng = random.Random(0)
    chunks = cut(b"".join(request(rng) for _ in range(300)), rng)
    ours = []
    for found in map(REQUESTS.fields, REQUESTS.split(chunks)):
        fields = list(zip(found["field-name"], found["field-value"], strict=True))
        is_chunked = (b"Transfer-Encoding", b"chunked") in fields
        body = b"".join(found["chunk-data"]) if is_chunked else found["message-body"] or b""
        ours.append([found["method"], found["request-target"], fields, body])
    assert len(ours) == 300
    assert ours == read_by_h11(chunks)


@pytest.mark.parametrize(
    "fields",
    [
        "Content-Length: 5\r\nTransfer-Encoding: chunked",
        "Transfer-Encoding: chunked\r\nContent-Length: 5",
        "Content-Length: 5\r\nContent-Length: 5",
        "Content-Length: 5, 5",
        "Content-Length: +5",
        "Content-Length:",
        "Content-Length : 5",
        "X: a\r\n Content-Length: 5",
        "X: a\nContent-Length: 5",
    ],
)
def test_what_lets_messages_be_smuggled_is_refused(fields):
    for parser, start in ((REQUESTS, "POST / HTTP/1.1"), (RESPONSES, "HTTP/1.1 200 OK")):
        with pytest.raises(ParseError) as caught:
            next(parser.split([f"{start}\r\n{fields}\r\n\r\n0\r\n\r\n"]))
        assert not caught.value.incomplete


@pytest.mark.parametrize(
    ("version", "codings", "verdict"),
    [
        ("1.1", "gzip, chunked", True),
        ("1.1", "chunked, gzip", False),
        ("1.1", "chunked, chunked", False),
        ("1.0", "chunked", False),
    ],
)
def test_a_requests_last_coding_is_chunked(version, codings, verdict):
    text = f"PUT / HTTP/{version}\r\nTransfer-Encoding: {codings}\r\n\r\n0\r\n\r\n"
    assert REQUESTS.matches(text) is verdict


def test_where_responses_end():
    responses = [
        "HTTP/1.1 100 Continue\r\n\r\n",
        "HTTP/1.1 304 \r\nContent-Length: 9\r\n\r\n",
        "HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n",
        "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi",
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\nX: y\r\n\r\n",
        "HTTP/1.0 200 OK\r\n\r\nto the end\r\n\r\nHTTP/1.1 200 OK\r\n\r\n",
    ]
    stream = RESPONSES.stream()
    assert (stream.feed("".join(responses)), stream.close()) == (responses[:-1], responses[-1:])
    tree = RESPONSES.parse(responses[3])
    assert [node.name for node in tree.children if hasattr(node, "name")] == [
        "start-line",
        "field-line",
        "message-body",
    ]


@pytest.mark.parametrize("jobs", [1, 2])
def test_the_command_on_a_stream(jobs):
    data = b"GET /a HTTP/1.1\r\n\r\nPUT /b HTTP/1.1\r\nContent-Length: 1\r\n\r\nx"
    command = ["rfc9112", "-r", "framed-request", "--stream", "-j", jobs]
    done = run("parse", *command, "-k", "method", "-f", "csv", stdin=data + b"\n")
    assert (done.returncode, done.stdout.split()) == (0, ["method", "GET", "PUT"])
    assert "ignored the final newline" in done.stderr
    done = run("parse", *command, "-k", "method", stdin=data + b"GET  ")
    first, second, bad = map(json.loads, done.stdout.splitlines())
    assert (done.returncode, first["line"], second["line"], second["message"]) == (1, 1, 3, 2)
    assert (bad["line"], bad["column"]) == (6, 6)
    assert run("match", *command, "--crlf", stdin=data.replace(b"\r", b"")).returncode == 0


def test_the_command_prints_a_message_before_the_next_comes():
    command = [
        "parse",
        "rfc9112",
        "-r",
        "framed-request",
        "--stream",
        "-k",
        "method",
        "-f",
        "fields",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "abnf_lark", *command], **pipes) as process:
        process.stdin.write(b"GET / HTTP/1.1\r\n\r\n")
        process.stdin.flush()
        assert json.loads(process.stdout.readline()) == {"method": "GET"}


@pytest.mark.parametrize("size", [7, 100_000])
def test_what_was_read_in_vain_is_not_read_for_each_message(size, monkeypatch):
    from abnf_lark.automata.scanner import Scanner

    sizes, feed = [], Scanner.feed
    monkeypatch.setattr(Scanner, "feed", lambda s, v: sizes.append(len(v)) or feed(s, v))
    parser = Grammar('s = "a" / 1*"a" "b" / "c"').parser()
    text = "a" * 10_000 + "c" + "a" * 500 + "b" + "a" * 10_000
    messages = parser.split(text[i : i + size] for i in range(0, len(text), size))
    assert list(messages) == [*"a" * 10_000, "c", "a" * 500 + "b", *"a" * 10_000]
    assert sum(sizes) < 150 * len(text)


@pytest.mark.parametrize("size", [70, 100, 333])
def test_a_message_that_a_chunk_cuts_comes_with_its_last_octet(size):
    messages = [b"%d:%s," % (n, b"x" * n) for n in range(60)]
    rules = 's = n ":" <n times OCTET> ","\nn = 1*DIGIT'
    data, stream, given = b"".join(messages), Grammar(rules).parser().stream(), []
    for start in range(0, len(data), size):
        given += stream.feed(data[start : start + size])
        ends = itertools.accumulate(map(len, messages))
        assert given == messages[: sum(end <= start + size for end in ends)]
    assert stream.feed(data[:100]) == messages[:11]
    with pytest.raises(ParseError, match="end of input"):
        stream.close()
