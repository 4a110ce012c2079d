"""Reading in segments changes no verdict, field or defect."""

import itertools
import random
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import pytest
from generators import grammars
from hypothesis import given
from hypothesis import strategies as st
from reference import abnf
from support import SHARED, checks_at_least, fewer, ignores_warnings, needs_shared, switched_off

from abnf_lark import Grammar, LimitError, Limits, ParseError
from abnf_lark.automata import scanner
from abnf_lark.engine import one_pass
from abnf_lark.engine.one_pass import OnePass
from abnf_lark.engine.segments import cutter

TOPS = ["*(s CRLF / t CRLF) [u]", "1*line *(u CRLF)", "*(line / other) CRLF t", "*(s / line)"]
LINES = 'line = t CRLF / s ":" u CRLF\nother = *(%x61-63) CRLF  ; @defect another line\n'
WORDS = ["", "a", "b", "ab", "c", "a:b"]
JOBS = {
    "mail": ("rfc5322", None, ["to|cc/mailbox{display-name,addr-spec}", "subject", "body"]),
    "mbox": ("rfc4155", None, ["from/addr-spec", "timestamp", "stored-message/subject"]),
    "ics": ("rfc5545", "eventc", ["dtstval", "summary/text", "alarmc{trigger}"]),
    "vcf": ("rfc6350", "vcard", ["contentline{name,value}"]),
    "sdp": ("rfc8866", None, ["media-description{port}", "origin-field"]),
}


@contextmanager
def counting(checked):
    derive = OnePass.derive

    def counted(*arguments):
        checked["segments"] += 1
        return derive(*arguments)

    with (
        mock.patch.object(OnePass, "derive", counted),
        mock.patch.object(cutter, "_BLOCK", 5),
        mock.patch.object(one_pass, "_BLOCK", 3),
        mock.patch.object(scanner, "_VISITS_BEFORE_SKIPPING", 2),
    ):
        yield


def outcome(parser, data, each=None):
    try:
        defects = []
        return (
            parser.records(data, each),
            parser.records(data, each, on_defect=defects.append),
            defects,
            parser.defects(data),
        )
    except ParseError as error:
        return error.pos


def on_and_off(grammar, start, keep, **options):
    return [
        switched_off(grammar.parser(start, keep, **options), ["fragments", "one-pass", *off])
        for off in ([], ["segments"])
    ]


@ignores_warnings
@checks_at_least(segments=200)
@fewer
@given(grammars, st.sampled_from(TOPS), st.sampled_from(["\r\n", "\n"]), st.booleans())
def test_random_grammars(checked, rules, top, end, tolerant):
    grammar = Grammar(f"top = {top}\n{LINES}{abnf(rules)}")
    on, off = on_and_off(grammar, "top", ["t", "line/u", "s"], tolerant=tolerant or end == "\n")
    texts = [end.join(words) for words in itertools.product(WORDS, WORDS[:3], ["", "a"])]
    texts += [end.join([long, long, ""]) for long in ("a" * 12, "ab" * 6, "aaaaaaab:aaaaaaa")]
    with counting(checked):
        for text in texts:
            assert outcome(on, text) == outcome(off, text), text


@pytest.mark.parametrize("other", ["", " / long"])
@pytest.mark.parametrize("length", [5, 149, 150, 151, 400])
def test_a_large_bound_holds(length, other):
    rules = f"top = *((short{other}) CRLF)\nshort = *150ALPHA\nlong = 1*ALPHA"
    on, off = on_and_off(Grammar(rules), "top", ["short"])
    text = f"a\r\n{'b' * length}\r\n"
    assert outcome(on, text) == outcome(off, text)
    assert (outcome(on, text) == 153) == (length > 150 and not other)


def test_no_record_is_lost_or_repeated_where_a_late_segment_nests_deeply():
    grammar = Grammar('top = *line\nline = nest CRLF\nnest = "a" / "(" nest ")"')
    on, off = on_and_off(grammar, "top", ["nest"])
    for depth in range(20, 120, 10):
        text = f"a\r\n(a)\r\n{'(' * depth}a{')' * depth}\r\na\r\n"
        assert outcome(on, text, "line") == outcome(off, text, "line")
        assert [len(line["nest"]) for line in on.records(text, "line")] == [1, 2, depth + 1, 1]


def test_garbage_in_address_fields():
    noise = random.Random(0).choices(b'a@b<>"(),;.\\ \xff', k=1_500)
    data = b"".join(b"To:%b\n" % bytes(noise[start : start + 25]) for start in range(0, 1_500, 25))
    keep = ["to/mailbox{display-name,addr-spec}"]
    on, off = on_and_off(Grammar.bundled("rfc5322"), None, keep, tolerant=True, decode=True)
    with counting(checked := Counter()):
        assert outcome(on, data) == outcome(off, data)
    assert checked["segments"] >= 60


def test_threads_share_what_is_learnt():
    senders = [f"a{n}@{'b.' * (n % 7)}example" for n in range(200)]
    mails = [f"From: ({'x' * n}) {each}\n\n{'Hi' * n}\n" for n, each in enumerate(senders)]
    parser = Grammar.bundled("rfc5322").parser(keep=["from/addr-spec"], tolerant=True, decode=True)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            found = [fields["from/addr-spec"] for fields in pool.map(parser.fields, mails)]
    finally:
        sys.setswitchinterval(interval)
    assert found == [[each] for each in senders]


def damaged(data, seed):
    pick = random.Random(seed)
    lines = data.splitlines(keepends=True)
    at, line = pick.randrange(len(lines)), pick.choice(lines)
    cut = pick.randrange(len(line))
    changes = [b"", line, line[:cut], b" " + line, line[:cut] + b"\xe9(\r" + line[cut:], b"\n"]
    return b"".join([*lines[:at], pick.choice(changes), *lines[at + 1 :]])


@needs_shared
@pytest.mark.parametrize("kind", JOBS)
def test_real_files_and_damaged_ones(kind, thorough):
    name, each, keep = JOBS[kind]
    start = "mbox" if kind == "mbox" else None
    on, off = on_and_off(Grammar.bundled(name), start, keep, tolerant=True, decode=True)
    paths = sorted(path for path in (SHARED / "real" / kind).iterdir() if path.name != "SOURCE")
    files = [data[: 6_000 if thorough else 2_500] for path in paths if (data := path.read_bytes())]
    with counting(checked := Counter()):
        for data in files if thorough else files[:: 1 + len(files) // 2]:
            with_lf = data.replace(b"\r\n", b"\n")
            for given_data in (
                data,
                with_lf,
                with_lf.rstrip(),
                *map(damaged, (data, with_lf), (0, 1)),
            ):
                assert outcome(on, given_data, each) == outcome(off, given_data, each)
    assert checked["segments"] >= 2


@pytest.mark.parametrize("each", [None, "line"])
@pytest.mark.parametrize("decode", [False, True])
def test_the_limit_on_memory_counts_the_records(each, decode):
    grammar = Grammar('f = *line\nline = name ":" size CRLF\nname = 1*ALPHA\nsize = 1*DIGIT\n')
    limits, line = Limits(memory=1_000_000), b"abc:12\r\n"
    for parser in on_and_off(grammar, "f", ["name", "line/size"], decode=decode, limits=limits):
        assert len(parser.records(line * 100, each)) == (100 if each else 1)
        with pytest.raises(LimitError, match="`memory`"):
            parser.records(line * 20_000, each)
