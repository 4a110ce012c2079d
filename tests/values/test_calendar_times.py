"""A calendar's zones beside `zoneinfo`, its durations, and its columns in pandas."""

import random
from calendar import monthrange
from datetime import UTC, datetime, timedelta, timezone
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo, available_timezones

import pandas
import pytest

from abnf_lark import read_table

EASTERN = """BEGIN:VTIMEZONE
TZID:{}
BEGIN:STANDARD
DTSTART:16010101T020000
RRULE:FREQ=YEARLY;BYMONTH=11;BYDAY=1SU
TZOFFSETFROM:-0400
TZOFFSETTO:-0500
END:STANDARD
BEGIN:DAYLIGHT
DTSTART:16010101T020000
RRULE:FREQ=YEARLY;BYMONTH=3;BYDAY=2SU
TZOFFSETFROM:-0500
TZOFFSETTO:-0400
END:DAYLIGHT
END:VTIMEZONE
"""


@pytest.fixture
def rows_of(write):
    def rows_of(events, zones="", on_defect=id, **options):
        body = "".join(f"BEGIN:VEVENT\n{lines}\nEND:VEVENT\n" for lines in events)
        path = write("a.ics", f"BEGIN:VCALENDAR\n{zones}{body}END:VCALENDAR\n")
        return list(read_table(path, on_defect=on_defect, **options))

    return rows_of


def transitions_of(zone):
    """Each as its instant, and the offsets before and after it."""
    days = [datetime(1980, 1, 1, tzinfo=UTC) + timedelta(days) for days in range(0, 18_000, 5)]
    for low, high in pairwise(days):
        before, after = (each.astimezone(zone).utcoffset() for each in (low, high))
        while before != after and high - low > timedelta(minutes=1):
            middle = low + timedelta(minutes=(high - low) // timedelta(minutes=2))
            is_before = middle.astimezone(zone).utcoffset() == before
            low, high = (middle, high) if is_before else (low, middle)
        if before != after:
            yield high, before, after


def written_out(transitions, style):
    """Runs of years with one rule become an RRULE, or RDATEs."""

    def rule(transition):
        local = transition[0] + transition[1]
        is_last = local.day + 7 > monthrange(local.year, local.month)[1]
        day = f"{-1 if is_last else (local.day + 6) // 7}{local:%a}"[:-1].upper()
        return *transition[1:], local.time(), f"FREQ=YEARLY;BYMONTH={local.month};BYDAY={day}"

    def offset(delta):
        return f"{datetime.now(UTC).astimezone(timezone(delta)):%z}"

    text = ""
    for (before, after, _, recur), same in groupby(sorted(transitions, key=rule), rule):
        for _, run in groupby(enumerate(same), lambda each: each[1][0].year - each[0]):
            first, *others = (transition[0] for _, transition in run)
            text += f"BEGIN:STANDARD\nDTSTART:{first + before:%Y%m%dT%H%M%S}\n"
            if others and style == "until":
                text += f"RRULE:{recur};UNTIL={others[-1]:%Y%m%dT%H%M%SZ}\n"
            elif others and style == "count":
                text += f"RRULE:{recur};COUNT={len(others) + 1}\n"
            elif others:
                text += f"RDATE:{','.join(f'{each + before:%Y%m%dT%H%M%S}' for each in others)}\n"
            text += f"TZOFFSETFROM:{offset(before)}\nTZOFFSETTO:{offset(after)}\nEND:STANDARD\n"
    return f"BEGIN:VTIMEZONE\nTZID:Own\n{text}END:VTIMEZONE\n"


def test_a_zone_under_another_name_has_zoneinfos_offsets(rows_of, thorough):
    chance, names, compared = random.Random(1), sorted(available_timezones()), 0
    odd = ["Australia/Lord_Howe", "Pacific/Apia", "Africa/Cairo", "Europe/Dublin"]
    for name in names if thorough else odd + chance.sample(names, 15):
        if not (transitions := list(transitions_of(zone := ZoneInfo(name)))):
            continue
        edges = [at + offset for at, *offsets in transitions for offset in offsets]
        times = [edge + timedelta(minutes=n) for edge in edges for n in (-1, 0, 40 * 24 * 60)]
        times = [time.replace(tzinfo=zone) for time in times if time.year < 2029]
        events = [f"DTSTART;TZID=Own:{time:%Y%m%dT%H%M%S}\nDURATION:P1DT2H" for time in times]
        rows = rows_of(events, written_out(transitions, chance.choice(["until", "count", "dates"])))
        for time, row in zip(times, rows, strict=True):
            end = ((time + timedelta(1)).astimezone(UTC) + timedelta(hours=2)).astimezone(zone)
            ours = row["start"].isoformat(), row["end"].isoformat()
            assert ours == (time.isoformat(), end.isoformat()), name
            compared += 1
    assert compared > 2_000


@pytest.mark.parametrize(
    "rule",
    [
        "BYMONTH=3;BYDAY=SU;BYMONTHDAY=8,9,10,11,12,13,14",
        "BYMONTH=3;BYDAY=SU;BYSETPOS=2;INTERVAL=1;WKST=MO;BYHOUR=2;BYMINUTE=0",
        "BYYEARDAY=-299,-298,-297,-296,-295,-294,-293;BYDAY=SU",
        "BYMONTH=3;BYDAY=+2SU;UNTIL=20260308",
    ],
)
def test_other_ways_to_write_a_rule(rows_of, rule):
    events = [f"DTSTART;TZID=Own:20260308T0{hour}0000" for hour in (1, 3)]
    rows = rows_of(events, EASTERN.format("Own").replace("BYMONTH=3;BYDAY=2SU", rule))
    assert [f"{row['start']:%z}" for row in rows] == ["-0500", "-0400"]


@pytest.mark.parametrize(
    ("name", "is_defined", "offset"),
    [
        ("GMT", True, "-0400"),
        ("Etc/GMT", True, "-0400"),
        ("GMT", False, "+0000"),
        ("Asia/Tokyo", True, "+0900"),
        ("Tokyo Standard Time", True, "-0400"),
        ("Tokyo Standard Time", False, "+0900"),
        ("/example.org/1/Asia/Tokyo", False, "+0900"),
        *[(odd, False, "") for odd in ("__init__/x", "a." * 999, "a/" * 999, "Asia", "../UTC")],
    ],
    ids=lambda value: str(value)[:20],
)
def test_which_zone_a_name_means(rows_of, name, is_defined, offset):
    (row,) = rows_of([f"DTSTART;TZID={name}:20260701T120000"], EASTERN.format(name) * is_defined)
    assert (f"{row['start']:%z}" if row["start"] else "") == offset


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("FREQ=SECONDLY", "not yearly"),
        ("FREQ=YEARLY;BYDAY=MO,TU,WE", "several days"),
        ("FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30;COUNT=2", "COUNT"),
        ("FREQ=YEARLY\nRRULE:" * 20 + "FREQ=YEARLY", "for one year"),
        ("FREQ=YEARLY\nRRULE:" * 300 + "FREQ=YEARLY", "over 200 rules"),
        ("FREQ=YEARLY;BYMONTH=99999999999999999999999", "unknown"),
    ],
    ids=lambda value: value[:30],
)
def test_a_zone_that_no_place_has_is_a_defect(rows_of, rule, cause):
    zone, defects = EASTERN.format("Own").replace("FREQ=YEARLY;BYMONTH=3;BYDAY=2SU", rule), []
    (row,) = rows_of(["DTSTART;TZID=Own:90000701T120000"], zone, defects.append)
    assert (row["start"], row["start-local"]) == (None, datetime(9000, 7, 1, 12))
    assert cause in defects[-1].message


@pytest.mark.parametrize(
    ("lines", "end"),
    [
        ("DTSTART;VALUE=DATE:20260307\nDURATION:P1W", "2026-03-14T00:00:00"),
        ("DURATION:PT1H30S\nDTSTART:20260307T100000", "2026-03-07T11:00:30"),
        ("DTSTART;TZID=America/New_York:20260307T100000\nDURATION:P1D", "2026-03-08T10:00:00"),
        ("DTSTART;TZID=America/New_York:20260307T100000\nDURATION:PT24H", "2026-03-08T11:00:00"),
        ("DTSTART:20260307T100000Z\nDURATION:PT1H\nDTEND:20260309T100000Z", "2026-03-09T10:00:00"),
        ("DTSTART:20260307T100000Z\nBEGIN:VALARM\nDURATION:PT1H\nEND:VALARM", None),
        ("DTSTART:20260307T100000Z\nDURATION:P9999999999W", None),
        ("DURATION:PT1H", None),
    ],
)
def test_the_end_of_an_event(rows_of, lines, end):
    for keep in (None, ["end-local", "alarmc"]):
        (row,) = rows_of([lines], keep=keep)
        assert row["end-local"] == (end and datetime.fromisoformat(end))


def test_an_event_shows_that_it_repeats_or_is_cancelled(rows_of):
    rule = "FREQ=WEEKLY;UNTIL=20270101T000000Z"
    rows = rows_of([f"DTSTART:20260307\nRRULE:{rule}", "DTSTART:20260307T100000\nSTATUS:CANCELLED"])
    shown = [(row["all-day"], row["repeats"], row["status"]) for row in rows]
    assert shown == [(True, rule, None), (False, None, "CANCELLED")]


def test_times_in_lists_and_braces(rows_of):
    keep = ["x=exdate/exdtval", "b=dtstart{t=dtstval}:first"]
    (row,) = rows_of(["DTSTART:20260307\nEXDATE:20260308,20260309T000000Z"], keep=keep)
    assert row == {
        "x": [None, datetime(2026, 3, 9, tzinfo=UTC)],
        "x-local": [datetime(2026, 3, 8), datetime(2026, 3, 9)],
        "b": {"t": None, "t-local": datetime(2026, 3, 7)},
    }


STARTS = {
    ";VALUE=DATE:20260401": ("2026-04-01T00:00", None),
    ":20260302T090000": ("2026-03-02T09:00", None),
    ":20260302T120000Z": ("2026-03-02T12:00", "2026-03-02T12:00Z"),
    ";TZID=America/New_York:20260308T023000": ("2026-03-08T02:30", "2026-03-08T07:30Z"),
    ";TZID=Asia/Tokyo:20260302T130000": ("2026-03-02T13:00", "2026-03-02T04:00Z"),
    ";TZID=Own:20260701T100000": ("2026-07-01T10:00", "2026-07-01T14:00Z"),
}


@pytest.mark.parametrize("first", STARTS)
@pytest.mark.parametrize("count", [1, len(STARTS)])
def test_a_table_sorts_and_comes_back_from_parquet(rows_of, first, count):
    starts = sorted(STARTS, key=lambda start: start != first)[:count]
    frame = pandas.DataFrame(rows_of([f"DTSTART{s}" for s in starts], EASTERN.format("Own")))
    frame.to_parquet("a.parquet")
    for each in (frame, pandas.read_parquet("a.parquet")):
        for column, index in (("start-local", 0), ("start", 1)):
            wanted = sorted(filter(None, (STARTS[start][index] for start in starts)))
            found = each.sort_values(column)[column].dropna()
            found = pandas.to_datetime(found, utc=bool(index))
            assert list(found) == list(map(datetime.fromisoformat, wanted))
