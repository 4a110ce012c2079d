"""The decoders for the times of a calendar, in a known zone or its own (RFC 5545 section 3.6.5).

An *onset* is a moment at which a zone's offset changes. Moments are whole seconds since the year 1,
so that none overflows. Only the years around a time are worked out, however far a rule reaches.
"""

import re
from bisect import bisect
from calendar import isleap, monthrange
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

from abnf_lark.text.charsets import PartlyDecodedError
from abnf_lark.values.events import Matches
from abnf_lark.values.times import iana_zone, iso_date_time

_LINE = re.compile(r'^([A-Z]+)(?:;[^":\n]*+(?:"[^"\n]*+"[^":\n]*+)*)?:[ \t]*(\S*)', re.MULTILINE)
_OFFSET = re.compile(r"([+-]?)([01]\d|2[0-3]):?([0-5]\d)([0-5]\d)?")
_WEEKDAYS = ("MO", "TU", "WE", "TH", "FR", "SA", "SU")
_DAY = 86_400
_CYCLE = 40
"""In so many years, each date falls on each day of the week."""
_MOST_RULES, _MOST_RULES_AT_ONCE, _MOST_COUNTED_YEARS = 200, 10, 1_000


def windows_zone(name: str) -> tzinfo | None:
    from tzlocal.windows_tz import win_tz

    return iana_zone(win_tz[name]) if name in win_tz else None


class _Onset(NamedTuple):
    utc: int
    before: int
    after: int

    @property
    def wall(self) -> int:
        """A local time that occurs twice, or not at all, has the earlier offset (section 3.3.5)."""
        return self.utc + max(self.before, self.after)


class _Rule:
    """An RRULE of an observance. The onset at its DTSTART is not among its own."""

    def __init__(self, text: str, start: datetime, first: _Onset) -> None:
        parts = dict(part.partition("=")[::2] for part in text.split(";") if part)
        if parts.pop("FREQ", "") != "YEARLY":
            raise ValueError("it has a rule that is not yearly")
        self._start, self._first = start, first
        self._interval = max(int(parts.pop("INTERVAL", 1)), 1)
        hour = int(parts.pop("BYHOUR", start.hour))
        minute = int(parts.pop("BYMINUTE", start.minute))
        self._time = 3600 * hour + 60 * minute + int(parts.pop("BYSECOND", start.second))
        until, count = parts.pop("UNTIL", None), int(parts.pop("COUNT", 0))
        parts.pop("WKST", None)
        self._choice = {name: frozenset(values.split(",")) for name, values in parts.items()}
        self._days: dict[tuple[bool, int], list[int]] = {}
        self.first_year, self.last_year, self._until = start.year, 9999, float("inf")
        if until:
            self._until = _utc(until if "T" in until else f"{until}T235959", first.before)
        elif count:
            self._until = self._counted(count)
        if until or count:
            self.last_year = min(date.fromordinal(max(int(self._until // _DAY), 1)).year + 1, 9999)

    def onsets(self, years: range) -> Iterator[_Onset]:
        for year in years:
            if (year - self.first_year) % self._interval == 0:
                new_year = date(year, 1, 1)
                if (kind := (isleap(year), new_year.weekday())) not in self._days:
                    self._days[kind] = _days_of(year, self._start, self._choice)
                for day in self._days[kind]:
                    utc = (new_year.toordinal() + day) * _DAY + self._time - self._first.before
                    if self._first.utc < utc <= self._until:
                        yield self._first._replace(utc=utc)

    def latest(self, year: int, count: int) -> Iterator[_Onset]:
        """Its last onsets up to the end of that year."""
        last = min(year, self.last_year)
        last -= (last - self.first_year) % self._interval
        return islice(
            self.onsets(range(last, self.first_year - 1, -self._interval)[:_CYCLE]), count
        )

    def _counted(self, count: int) -> int:
        years = range(self.first_year, 10_000)
        onsets = [self._first, *islice(self.onsets(years[:_MOST_COUNTED_YEARS]), count - 1)]
        if len(onsets) < count and len(years) > _MOST_COUNTED_YEARS:
            raise ValueError(f"it has a COUNT that takes over {_MOST_COUNTED_YEARS:,} years")
        return onsets[-1].utc


def _days_of(year: int, start: datetime, choice: dict[str, frozenset[str]]) -> list[int]:
    """The day that the parts of a rule pick in a year, if any, counted from 0."""
    if unknown := choice.keys() - {"BYMONTH", "BYMONTHDAY", "BYYEARDAY", "BYDAY", "BYSETPOS"}:
        raise ValueError(f"it has a rule with {min(unknown)}")
    numbers = {name: {*map(int, values)} for name, values in choice.items() if name != "BYDAY"}
    weekdays = {(int(each[:-2] or 0), each[-2:]) for each in choice.get("BYDAY", ())}
    if not choice.keys() & {"BYMONTHDAY", "BYYEARDAY", "BYDAY"}:
        numbers = {"BYMONTH": {start.month}, **numbers, "BYMONTHDAY": {start.day}}

    def is_picked(name: str, number: int, last: int) -> bool:
        return name not in numbers or bool(numbers[name] & {number, number - last - 1})

    days, year_length = [], 365 + isleap(year)
    for month in sorted(numbers.get("BYMONTH", range(1, 13))):
        weekday, length = monthrange(year, month)
        earlier = (date(year, month, 1) - date(year, 1, 1)).days
        for day in range(1, length + 1):
            number, last = (day, length) if "BYMONTH" in numbers else (earlier + day, year_length)
            name = _WEEKDAYS[(weekday + day - 1) % 7]
            ranks = {(0, name), ((number + 6) // 7, name), ((number - last - 1) // 7, name)}
            is_date = is_picked("BYMONTHDAY", day, length)
            is_date = is_date and is_picked("BYYEARDAY", earlier + day, year_length)
            if is_date and (not weekdays or weekdays & ranks):
                days.append(earlier + day - 1)
    days = [day for place, day in enumerate(days, 1) if is_picked("BYSETPOS", place, len(days))]
    if days[1:]:
        raise ValueError("it has a rule for several days of one year")
    return days


class OwnZone:
    """A VTIMEZONE. It gives times with a plain offset, which any tool can store."""

    def __init__(self, name: str, definition: str) -> None:
        """This and the methods raise a `ValueError` that says why it cannot be used."""
        self._name = name
        self._onsets: list[_Onset] = []
        self._rules: list[_Rule] = []
        lines: dict[str, list[str]] = {}
        for word, value in [*_LINE.findall(definition.upper()), ("END", "")]:
            if word not in ("BEGIN", "END"):
                lines.setdefault(word, []).append(value)
                continue
            if lines.keys() & {"DTSTART", "TZOFFSETTO"}:
                self._add_observance(lines)
            lines = {}
        if not self._onsets:
            raise ValueError("it has no STANDARD or DAYLIGHT")
        ended = (rule for rule in self._rules if rule.last_year < 9999)
        self._onsets += [onset for rule in ended for onset in rule.latest(9999, 1)]
        self._onsets.sort()
        self._around = lru_cache(64)(self._onsets_of_rules)

    def at_wall_time(self, time: datetime) -> datetime:
        seconds = _seconds(time)
        passed = (each for each in self._near(time) if each.wall <= seconds)
        return time.replace(tzinfo=self._zone_after(max(passed, default=None)))

    def at_instant(self, time: datetime) -> datetime:
        seconds = _seconds(time) - int((time.utcoffset() or timedelta()).total_seconds())
        passed = (each for each in self._near(time) if each.utc <= seconds)
        return time.astimezone(self._zone_after(max(passed, default=None)))

    def _zone_after(self, onset: _Onset | None) -> timezone:
        offset = onset.after if onset else self._onsets[0].before
        return timezone(timedelta(seconds=offset), self._name)

    def _near(self, time: datetime) -> list[_Onset]:
        """Onsets among which the last one before that time is."""
        index = bisect(self._onsets, (_seconds(time),))
        return [*self._onsets[max(index - 4, 0) : index + 4], *self._around(time.year)]

    def _onsets_of_rules(self, year: int) -> list[_Onset]:
        rules = [rule for rule in self._rules if rule.first_year - 1 <= year <= rule.last_year]
        if sum(rule.first_year < year < rule.last_year - 1 for rule in rules) > _MOST_RULES_AT_ONCE:
            raise ValueError(f"it has over {_MOST_RULES_AT_ONCE} rules for one year")
        return [onset for rule in rules for onset in rule.latest(year + 1, 3)]

    def _add_observance(self, lines: dict[str, list[str]]) -> None:
        for word in ("DTSTART", "TZOFFSETFROM", "TZOFFSETTO"):
            if word not in lines:
                raise ValueError(f"it lacks a {word}")
        before, after = _offset(lines["TZOFFSETFROM"][0]), _offset(lines["TZOFFSETTO"][0])
        start = datetime.fromisoformat(lines["DTSTART"][0].removesuffix("Z"))
        self._onsets.append(first := _Onset(_seconds(start) - before, before, after))
        for value in (value for line in lines.get("RDATE", ()) for value in line.split(",")):
            moment = value.partition("/")[0] if "T" in value else f"{value}T{start:%H%M%S}"
            self._onsets.append(_Onset(_utc(moment, before), before, after))
        for text in lines.get("RRULE", ()):
            if len(self._rules) == _MOST_RULES:
                raise ValueError(f"it has over {_MOST_RULES} rules")
            self._rules.append(_Rule(text, start, first))


def _seconds(time: datetime) -> int:
    return time.toordinal() * _DAY + 3600 * time.hour + 60 * time.minute + time.second


def _utc(text: str, offset: int) -> int:
    """A time with no `Z` has that offset."""
    return _seconds(datetime.fromisoformat(text)) - (0 if text.endswith("Z") else offset)


def _offset(text: str) -> int:
    if not (found := _OFFSET.fullmatch(text)):
        raise ValueError(f"it has the offset `{text}`")
    seconds = 3600 * int(found[2]) + 60 * int(found[3]) + int(found[4] or 0)
    return -seconds if found[1] == "-" else seconds


_DURATION = re.compile(r"([+-]?)P(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_LONGEST_NAME = 3
"""The most steps in an IANA name."""


def calendar_time(
    text: str, definitions: Matches | None = None, zone: str | None = None
) -> date | datetime:
    """`definitions` are the calendar's own VTIMEZONEs. A date with a zone is its midnight there."""
    if "T" not in text.upper() and zone is None:
        return date.fromisoformat(text.strip())
    time = iso_date_time(text.strip())
    if time.tzinfo or zone is None:
        return time
    try:
        found = _zone_named(zone, definitions)
        return (
            found.at_wall_time(time) if isinstance(found, OwnZone) else time.replace(tzinfo=found)
        )
    except ValueError as error:
        raise PartlyDecodedError(f"the zone `{zone}` is unknown: {error}", time) from None


def is_whole_day(_: str, line: str = "") -> bool:
    """Whether the value of a property has no time of day."""
    return "T" not in line.rpartition(":")[2].upper()


def end_of_duration(
    _: str,
    definitions: Matches | None = None,
    line: str = "",
    start: object = None,
    end: object = None,
) -> object:
    """Section 3.3.6: days go by the wall clock, and hours are exact. A stated `end` wins."""
    if end is not None or not isinstance(start, date):
        return end
    found = _DURATION.fullmatch(line.rpartition(":")[2].strip().upper())
    if not found or not any(found.groups()[1:]):
        raise ValueError("it is no duration")
    weeks, days, hours, minutes, seconds = (int(found[1] + (n or "0")) for n in found.groups()[1:])
    day = start + timedelta(weeks=weeks, days=days)
    exact = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if not isinstance(day, datetime):
        return datetime(day.year, day.month, day.day) + exact if exact else day
    if not day.tzinfo:
        return day + exact
    is_own = isinstance(day.tzinfo, timezone) and day.tzinfo is not UTC and definitions
    if is_own and isinstance(own := _zone_named(day.tzname() or "", definitions), OwnZone):
        return own.at_instant(own.at_wall_time(day) + exact)
    return (day.astimezone(UTC) + exact).astimezone(day.tzinfo)


def _zone_named(name: str, definitions: Matches | None) -> tzinfo | OwnZone:
    """A place's name, such as `Europe/Paris`, wins over the file's own zone. `EST` does not."""
    known = iana_zone(bare := name.strip("/"))
    if known and "/" in bare and not bare.startswith("Etc/"):
        return known
    definition = definitions.indexed(_names_of).get(name) if definitions else None
    own = _own_zone(name, definition[0]) if definition else "the file does not define it"
    if isinstance(own, OwnZone):
        return own
    # As in `/mozilla.org/20070129_1/America/New_York`.
    steps = name.split("/")[-_LONGEST_NAME:] if name.startswith("/") else []
    endings = (iana_zone("/".join(steps[first:])) for first in range(len(steps) - 1))
    if found := known or next(filter(None, endings), None) or windows_zone(name):
        return found
    raise ValueError(own)


def _names_of(definition: str) -> list[str]:
    names = [each.strip() for each in re.findall(r"(?im)^TZID(?:;[^:\n]*)?:(.*)", definition)]
    return [*names, *(re.sub(r"\\(.)", r"\1", name).strip('"') for name in names)]


@lru_cache(256)
def _own_zone(name: str, definition: str) -> OwnZone | str:
    """The zone, or else why it cannot be used."""
    try:
        return OwnZone(name, definition)
    except (ValueError, OverflowError) as error:
        return str(error)
