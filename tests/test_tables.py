"""`read_table` and `abnf-lark table`, beside each protocol's own library."""

import email
import email.policy
import json
import os
import pickle
import subprocess
import sys
import tracemalloc
from contextlib import suppress
from datetime import UTC, date, datetime

import icalendar
import pandas
import pytest
import vobject
from support import SHARED, needs_shared, run

from abnf_lark import AbnfLarkError, DefectWarning, Grammar, GrammarError, ParseError, read_table
from abnf_lark.cli.tables import Aligned

MAIL = (
    'From: "Bell, A." <a@b.example>\nTo: c@d.example, =?utf-8?q?Zo=C3=AB?= <z@d.example>\n'
    "Date: 5 Jan 2026 10:00 +0100\nList-Id: <tea.b.example>\nSubject: Café\n on two lines\n\nHi\n"
)
EVENT = "BEGIN:VEVENT\nDTSTART{}\nSUMMARY:Thé\nATTENDEE:mailto:a@b.example\n{}END:VEVENT\n"
ALARM = "BEGIN:VALARM\nACTION:DISPLAY\nDESCRIPTION:Ring\nEND:VALARM\n"
EVENTS = [EVENT.format(":20260106", ALARM), EVENT.format(";TZID=Asia/Tokyo:20260105T093000", "")]
CARD = "BEGIN:VCARD\nVERSION:4.0\nFN:Zoë\nORG:A\\;B;Sales\nEMAIL:z@d.example\nEND:VCARD\n"
FILES = {
    "a.eml": MAIL,
    "a.mbox": f"From a@b.example Mon Jan  5 10:00:00 2026\n{MAIL}\n" * 2,
    "a.ics": f"BEGIN:VCALENDAR\n{''.join(EVENTS)}END:VCALENDAR\n",
    "a.vcf": CARD * 2,
}
LOG = "<34>1 2026-01-02T03:04:05Z gate sshd - - - Café\nnot syslog\n<38>1 - desk cron 81 - - =1\n"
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
    starts = [date(2026, 1, 6), datetime(2026, 1, 5, 0, 30, tzinfo=UTC)]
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
            assert sum(1 for _ in read_table("a.ics", on_defect=id)) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    rows_of(write("a.ics", FILES["a.ics"]))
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


@pytest.mark.parametrize("order", [1, -1])
def test_days_and_times_share_a_column_in_parquet(write, order):
    write("a.ics", f"BEGIN:VCALENDAR\n{''.join(EVENTS[::order])}END:VCALENDAR\n")
    pandas.DataFrame(read_table("a.ics")).to_parquet("a.parquet")
    starts = pandas.to_datetime(pandas.read_parquet("a.parquet")["start"], utc=True)
    assert [str(each)[5:16] for each in starts[::order]] == ["01-06 00:00", "01-05 00:30"]
    day = pickle.loads(pickle.dumps(rows_of("a.ics")[::order][0]["start"]))
    assert {day: str(day)} == {date(2026, 1, 6): "2026-01-06"}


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
