"""`read_table` and `abnf-lark table`, beside each protocol's own library."""

import csv
import email
import email.policy
import json
import os
import re
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path

import icalendar
import pytest
import vobject
from samples import CARD, EVENT, EVENTS, FILES, LOG, MAIL
from support import SHARED, needs_shared, run

from abnf_lark import (
    AbnfLarkError,
    DefectWarning,
    Grammar,
    GrammarError,
    Limits,
    ParseError,
    read_table,
)
from abnf_lark.cli.formats import Aligned, CsvWriter

SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n").encode(),
    "mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "blank lines": lambda text: f"\n \n{text}\n\n".encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}


def rows_of(path, *arguments, **options):
    return list(read_table(path, *arguments, on_defect=lambda _: None, **options))


def test_a_row_of_each_kind(write):
    mail, box, events, cards = (rows_of(write(name, text)) for name, text in FILES.items())
    assert mail[0] == {
        "date": datetime(2026, 1, 5, 9, tzinfo=UTC),
        "from": "a@b.example",
        "name": "Bell, A.",
        "to": ["c@d.example", "z@d.example"],
        "cc": [],
        "subject": "Café on two lines",
        "message-id": None,
    }
    assert box == mail * 2
    starts = [None, datetime(2026, 1, 5, 0, 30, tzinfo=UTC)]
    assert [(row["start"], row["description"]) for row in events] == [(s, None) for s in starts]
    card = {"name": "Zoë", "email": ["z@d.example"], "tel": [], "org": ["A;B", "Sales"]}
    assert cards == [card, card]


@pytest.mark.parametrize("name", [*FILES, "a.log"])
def test_a_file_gives_one_table_however_it_was_saved(write, name):
    text, grammar = FILES.get(name, LOG), None if name in FILES else "rfc5424"
    wanted = rows_of(write(name, text), grammar)
    assert wanted
    for how, saved in SAVED.items():
        assert rows_of(write(name, saved(text)), grammar) == wanted, how
    assert rows_of(write(name, "\n\n"), grammar) == []


def test_keep_may_be_an_iterator():
    assert list(Grammar.bundled("rfc5545").table(iter(["summary"])).labels) == ["summary"]


def test_keep_takes_labels_and_selectors(write):
    keep = ["summary", "who=attendee/cal-address", "alarm=alarmc/description/text:first"]
    row = rows_of(write("a.ics", FILES["a.ics"]), keep=keep)[0]
    assert row == {"summary": "Thé", "who": ["mailto:a@b.example"], "alarm": "Ring"}


def test_defects_are_summed_up_or_given_with_their_places(write):
    with pytest.warns(DefectWarning, match=r"8-bit text in a field \(2\)") as caught:
        list(read_table(write("a.mbox", FILES["a.mbox"])))
    assert len(caught) == 1
    defects = []
    assert len(list(read_table(write("a.log", LOG), "rfc5424", on_defect=defects.append))) == 2
    assert [(each.file, each.line, each.text) for each in defects] == [("a.log", 2, "not syslog")]


def test_a_time_that_cannot_be_read_is_none_and_a_defect(write):
    defects = []
    (row,) = read_table(write("a.eml", "Date: 30 Feb 2026 10:00 +0100\n"), on_defect=defects.append)
    assert row["date"] is None
    assert "30 Feb" in str(defects[0])


def test_bad_files_are_named(write):
    with pytest.raises(GrammarError, match=r"a\.txt.*\.eml.*\.vcf"):
        read_table(write("a.txt", MAIL))
    with pytest.raises(ParseError, match=r"in a\.ics"):
        rows_of(write("a.ics", MAIL))
    done = run("table", "a.txt")
    assert (done.returncode, done.stdout) == (2, "")
    assert all(word in done.stderr for word in ("--grammar", ".ics", ".mbox"))
    assert "different columns" in run("table", "a.ics", write("a.eml", MAIL)).stderr


def test_damaged_wide_text_and_a_dangling_link_are_not_passed_over(write, tmp_path):
    write("a.eml", MAIL.encode("utf-16")[:-1])
    with pytest.raises(AbnfLarkError, match="damaged UTF-16"):
        rows_of("a.eml")
    done = run("table", "a.eml")
    assert (done.returncode, done.stderr.count("a.eml: the file is damaged UTF-16")) == (2, 1)
    (tmp_path / "box").mkdir()
    (tmp_path / "box/b.eml").symlink_to("gone.eml")
    with pytest.raises(FileNotFoundError):
        rows_of("box")


def test_a_calendar_is_not_held_as_nodes_or_rows(write):
    def peak(count):
        write("a.ics", f"BEGIN:VCALENDAR\n{EVENTS[1] * count}END:VCALENDAR\n")
        tracemalloc.start()
        try:
            assert sum(1 for _ in read_table("a.ics", grammar, on_defect=id)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    rows_of(write("a.ics", FILES["a.ics"]), grammar := Grammar.bundled("rfc5545"))
    assert peak(1_500) - peak(500) < 1_000 * 10 * len(EVENTS[1])


@pytest.mark.parametrize("count", [199, 200, 401])
def test_the_command_gives_each_row_and_defect_once(write, count):
    events = EVENT.format(":20260106", "bad line\n") * count
    write("a.ics", f"BEGIN:VCALENDAR\n{events}END:VCALENDAR\n")
    done = run("table", "a.ics", "--all-defects")
    assert (done.stdout.count("Thé"), done.stderr.count("bad line")) == (count, count)


def test_a_grammar_of_ones_own(write):
    grammar = """line = when SP 1*VCHAR SP size  ; @column when @column bytes=size
when = 2DIGIT "/" 3ALPHA "/" 4DIGIT  ; @value strptime "%d/%b/%Y"
size = 1*DIGIT  ; @value integer
"""
    write("log.abnf", grammar)
    rows = rows_of(write("a.log", "05/Jan/2026 x 12\r\n"), "log.abnf")
    assert rows == [{"when": datetime(2026, 1, 5), "bytes": 12}]
    lines = grammar.replace("  ; @column when @column bytes=size", " LF")
    write("log.abnf", f"log = *line  ; @row line @column size\n{lines}")
    assert rows_of(write("a.log", "05/Jan/2026 x 12\r\n" * 2), "log.abnf") == [{"size": 12}] * 2


def test_the_command(write):
    write("a.log", LOG)
    done = run("table", "-g", "rfc5424", "a.log", "-k", "host,message", "-H")
    assert done.stdout == "file,host,message\r\na.log,gate,Café\r\na.log,desk,'=1\r\n"
    assert (done.returncode, done.stderr.splitlines()[0][:10]) == (1, "a.log:2:1:")
    done = run("table", "-g", "rfc5424", "-k", "host,time", "-f", "table", stdin=LOG.encode())
    assert done.stdout == "host  time\ngate  2026-01-02T03:04:05+00:00\ndesk\n"
    for name in ("a.eml", "a.mbox"):
        write(name, FILES[name])
    alone, shared = (run("table", ".", "-f", "json", *jobs) for jobs in ([], ["-j", "2"]))
    assert alone.stdout == shared.stdout
    assert [json.loads(line)["name"] for line in alone.stdout.splitlines()] == ["Bell, A."] * 3
    assert "passed over 1 " in alone.stderr


def test_a_terminal_gets_text_that_fits():
    rows = [{"a": "\x1b[2J" + "語" * 40, "b": ["x", "y"]}]
    line = Aligned(["a", "b"], rows, 30, 0).line(rows[0].values())
    assert line == "\\x1b[2J" + "語" * 8 + "…  x, y\n"


@pytest.mark.parametrize("name", FILES)
def test_each_listed_path_finds_its_sample(write, name):
    listed = run("table", write(name, FILES[name]), "--paths", "-f", "json").stdout
    paths = {row["selector"]: row for row in map(json.loads, listed.splitlines())}
    assert {"summary/text", "FN/value", "optional-field[field-name=List-Id]/unstructured"} & {
        *paths
    }
    keep = ",".join(f"{selector}:first" for selector in paths)
    rows = list(map(json.loads, run("table", name, "-k", keep, "-f", "json").stdout.splitlines()))
    for selector, (_, count, sample) in ((each, row.values()) for each, row in paths.items()):
        found = [value for row in rows if (value := row[f"{selector}:first"])]
        assert (len(found), found[0]) == (count, sample)


def test_a_time_with_no_zone_is_no_instant(write):
    defects = []
    (row,) = read_table(write("a.eml", "Date: 5 Jan 2026 10:00\n"), on_defect=defects.append)
    assert (row["date"], defects[0].text) == (None, b" 5 Jan 2026 10:00")


def stored(subject, more=""):
    return f"From a@b.example Mon Jan  5 10:00:00 2026\nSubject: {subject}\n{more}\nHi\n\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("limit", "header"),
    [("input_size=500", "X: " + "long " * 30_000), ("depth=50", f"To: a@b {'(' * 200}{')' * 200}")],
    ids=["size", "depth"],
)
def test_a_mailbox_goes_on_past_a_limit(write, limit, header, end):
    messages = [stored(n, f"{header}\n" if n in (1, 2, 5) else "") for n in range(6)]
    box = write("a.mbox", "".join(messages).replace("\n", end))
    stream = ["rfc4155", box, "--stream", "--tolerant"]
    for command in (
        ["table", box, "-k", "subject"],
        ["parse", *stream, "-k", "s=subject/unstructured:first", "--decode", "-f", "csv"],
    ):
        done = run(*command, "--limit", limit, "-o", "out")
        assert (done.returncode, Path("out").read_text().split()[1:]) == (2, ["0", "3", "4"])
        assert re.findall(r"a.mbox:(\d+): ", done.stderr) == ["6", "12", "28"]
        assert "3 of 6" in done.stderr
    done = run("replace", *stream, "--limit", limit, "-s", "body=Hi")
    assert done.stdout == "".join(map(stored, (0, 3, 4))).replace("\n", end)
    name, value = limit.split("=")
    grammar, defects = Grammar.bundled("rfc4155", limits=Limits(**{name: int(value)})), []
    assert len(list(read_table(box, grammar, on_defect=defects.append))) == 3
    assert [each.line for each in defects if "no row" in each.message] == [6, 12, 28]


def test_a_stream_goes_on_at_the_true_end_of_a_large_message(write):
    request = "PUT /{} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{}".format
    body = "\n" + request("smuggled", 0, "") * 5_000
    write("in", request("a", 0, "") + request("b", len(body), body) + request("c", 2, "\xe9"))
    options = "-r framed-request --stream -k request-target -f csv --limit input_size=99"
    done = run("parse", "rfc9112", "in", *options.split())
    assert (done.returncode, done.stdout.split()[1:]) == (2, ["/a", "/c"])
    assert "in:4: " in done.stderr


def test_a_file_that_is_cut_short_leaves_the_output_as_it_was(write):
    write("out", "old")
    write("a.log", (LOG * 2_000).encode("utf-16")[:-1])
    done = run("table", "-g", "rfc5424", "a.log", "-o", "out")
    assert (done.returncode, Path("out").read_text()) == (2, "old")
    assert "out was not written" in done.stderr


def test_other_loops_go_on_past_a_limit(write):
    line, limit = "<38>1 - desk cron 81 - - {}\n".format, ["--limit", "input_size=99"]
    write("a.log", line("a") + line("x" * 200_000) + line("b"))
    done = run("table", "-g", "rfc5424", "a.log", "-k", "message", *limit)
    assert (done.returncode, done.stdout.split()[1:]) == (2, ["a", "b"])
    assert "a.log:2: " in done.stderr and "1 of 3" in done.stderr
    grammar = Grammar.bundled("rfc5424", limits=Limits(input_size=99))
    with pytest.warns(DefectWarning, match="a line that has no row"):
        assert [row["message"] for row in read_table("a.log", grammar)] == ["a", "b"]
    done = run("find", "rfc3986", "-r", "IPv4address", "a.log", write("b", "1.2.3.4"), *limit)
    assert (done.returncode, done.stdout, "1 of 2" in done.stderr) == (2, "b:1:1:1.2.3.4\n", True)
    write("c.toml", f'[[case]]\naccept = ["{"1" * 100}", "1"]\n')
    done = run("test", "rfc3986", "-r", "port", "c.toml", "-f", "json", *limit)
    assert (done.returncode, json.loads(done.stdout)["passed"]) == (2, 1)
    grammars = write("a.abnf", 'a = "a"\n' * 20), write("b.abnf", "b = c\n")
    done = run("check", *grammars, "--limit", "grammar_size=50")
    assert (done.returncode, "`c` is not defined" in done.stdout) == (2, True)


def test_running_out_of_memory_is_no_traceback(write, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("abnf_lark.Parser.parse", exhaust)
    monkeypatch.setattr("abnf_lark.Grammar.export", exhaust)
    for command in (["parse", "rfc3986", "-t", "a:b"], ["convert", "rfc3986"]):
        done = run(*command)
        assert (done.returncode, "not enough memory" in done.stderr) == (2, True)


@pytest.mark.parametrize("usual", ["\n", "\r\n", "\r\r\n"])
@pytest.mark.parametrize("odd", ["\r\r\n", "\r", "\n"])
def test_table_and_parse_agree_on_line_ends(write, usual, odd):
    mail = usual.join(["", "A: a", "B: b", "C: c", f"To: b@c{odd}Cc: d@e", "", "Hi", ""])
    options = [write("a.eml", mail), "-k", "to/addr-spec,cc/addr-spec,body", "-f", "fields"]
    parsed = run("parse", "rfc5322", *options, "--tolerant", "--decode").stdout
    assert run("table", *options).stdout == parsed
    assert json.loads(parsed)["to/addr-spec"] == ["b@c"]


@pytest.mark.parametrize(
    ("name", "text", "status", "cause"),
    [
        ("a.ics", FILES["a.ics"].replace("VEVENT", "VTODO"), 0, "it has `todoc` (BEGIN:VTODO)"),
        ("a.ics", EVENTS[0], 1, '"BEGIN:VCALENDAR", which is missing'),
        ("a.vcf", "FN:Ann\n", 1, '"BEGIN:VCARD", which is missing'),
        ("a.mbox", MAIL, 1, '"From ", which is missing'),
    ],
)
def test_a_file_with_no_rows_has_its_cause_named(write, name, text, status, cause):
    done = run("table", write(name, text))
    assert (done.returncode, cause in done.stderr) == (status, True)


def test_what_is_usual_is_said_once_for_a_file(write):
    line, defects = "Mar  2 10:00:00 web1 a: b\n", []
    Path("logs").mkdir()
    for name in ("logs/a", "logs/b"):
        write(name, line * 30 + "?\n")
    assert len(list(read_table("logs", "rfc3164", on_defect=defects.append))) == 60
    assert [(each.line, each.is_usual) for each in defects] == [(1, True), (31, False)] * 2
    for command in (["table", "-g"], ["parse", "--tolerant", "--lines"]):
        assert run(*command, "rfc3164", "logs/a").stderr.count("no priority") == 1


@pytest.mark.parametrize(
    ("text", "guarded"),
    [
        ("Agenda:\n- Budget (draft)\n- Hiring", None),
        ("Mozilla/5.0 (a; +http://b.example/c); @ann; -5; =6", None),
        ("a;=SUM(1;2); -b", "a;'=SUM(1;2); -b"),
        ("a\n- b\n-2+cmd|' /C calc'!A0", "a\n- b\n'-2+cmd|' /C calc'!A0"),
        ('a\t+ HYPERLINK ("b")', 'a\t\'+ HYPERLINK ("b")'),
        ("a;= SUM (1)", "a;'= SUM (1)"),
        ("a;='file:///b'#A1", "a;'='file:///b'#A1"),
        ("- Budget", "'- Budget"),
    ],
)
def test_inside_a_cell_only_calls_are_guarded(text, guarded):
    written, count = CsvWriter(allows_formulas=False, for_terminal=False).rows([[text]])
    assert (next(csv.reader([written])), count) == ([guarded or text], bool(guarded))


def test_a_mailbox_is_not_held_whole(write):
    message = FILES["a.mbox"].replace("Hi\n", ("x" * 70 + "\n") * 300)
    rows = read_table(write("a.mbox", message * 60), on_defect=lambda _: None)
    next(rows), next(rows)
    tracemalloc.start()
    count, peak = sum(1 for _ in rows), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 118
    assert peak < len(message) * 60 / 2


def by_email(path):
    message = email.message_from_bytes(path.read_bytes(), policy=email.policy.default)
    sender, when = message["from"].addresses[0], message["date"].datetime
    when = when if when.tzinfo else when.replace(tzinfo=UTC)
    return [{"from": sender.addr_spec, "date": when, "subject": message["subject"]}]


def by_icalendar(path):
    events = icalendar.Calendar.from_ical(path.read_bytes()).walk("VEVENT")
    return [{"start": event["DTSTART"].dt, "summary": event.get("SUMMARY")} for event in events]


def by_vobject(path):
    cards = vobject.readComponents(path.read_text(encoding="utf-8"), allowQP=True)
    return [{"name": card.fn.value, "org": card.org.value} for card in cards]


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "grammar", "library"),
    [
        ("more/calendars/*.ics", "rfc5545", by_icalendar),
        ("real/vcf/*[ol]utlook*.vcf", "rfc6350", by_vobject),
        ("real/mail/*plain_emails_raw_email[5-9]*", "rfc5322", by_email),
    ],
)
def test_real_files_give_what_their_library_does(pattern, grammar, library):
    def shown(value):
        return value.isoformat() if isinstance(value, date) else value

    table, paths = Grammar.bundled(grammar).table(), sorted(SHARED.glob(pattern))
    assert paths
    for path in paths:
        with path.open("rb") as file:
            rows = [row for part in table.parts(file) for row in table.rows(part)]
        for ours, theirs in zip(rows, library(path), strict=True):
            assert [shown(ours[label]) for label in theirs] == list(map(shown, theirs.values()))


def test_progress_does_not_garble_a_table_on_a_terminal(write):
    pty = pytest.importorskip("pty")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "abnf_lark", "table", write("a.vcf", CARD), "-k", "name"]
    with subprocess.Popen(
        command, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert shown.rpartition(b"\x1b[2K")[2].decode().split() == ["name", "Zoë"]
