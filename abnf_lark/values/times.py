"""The decoders for dates and times. None guesses: what cannot be read raises a `ValueError`."""

import re
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from abnf_lark.text.charsets import PartlyDecodedError

_MONTHS = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december",
]  # fmt: skip
_ZONES = {
    "UT": 0, "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7,
}  # fmt: skip
_TIME = (
    r"(?P<hour>\d\d?) ?: ?(?P<minute>\d\d?)(?: ?: ?(?P<second>\d\d?)(?:\.\d+)?)?(?!\d)"
    r"(?: ?(?P<half>[AP]M)\b)?"
)
_WEEKDAY = r"(?:[A-Z]++\.? ?,? ?)??"
_DAY_AND_MONTH = r"(?P<day>\d\d?)[ -]?(?P<month>[A-Z]+)\.?,?[ -]?"
_MAIL_FORMS = [
    rf"{_WEEKDAY}{_DAY_AND_MONTH}(?P<year>\d\d+),? {_TIME}(?P<zone>.*)",
    rf"{_WEEKDAY}(?P<month>[A-Z]+) (?P<day>\d\d?) {_TIME} (?P<year>\d{{4}})(?P<zone>.*)",
    rf"{_WEEKDAY}(?P<month>[A-Z]+) (?P<day>\d\d?) {_TIME}(?P<zone>.*) (?P<year>\d{{4}})",
    rf"{_WEEKDAY}(?P<month>[A-Z]+) (?P<day>\d\d?),? (?P<year>\d{{4}}),? {_TIME}(?P<zone>.*)",
]
_MONTH_NUMBERS = {
    name[:size]: number for number, name in enumerate(_MONTHS, 1) for size in range(3, 10)
}
_PARTS = ("year", "day", "hour", "minute", "second")
_OFFSET = re.compile(r"(?:(?:GMT|UTC?) ?)?([+-])(\d\d|\d(?=:|$)):?([0-5]\d)?(?: [A-Z]+)?")
_ZONE_NAME = re.compile(r"[A-Za-z][\w+-]{0,30}(?:/[A-Za-z][\w+-]{0,30}){0,2}", re.ASCII)
_COMMENT = re.compile(r"\([^()]*\)")
_LEAP_SECOND = re.compile(r"(?<=T\d\d:\d\d:)60|(?<=T\d{4})60")
_COOKIE_TOKEN = re.compile(r"[^\t -/;-@\[-`{-~]+")
_TAG = re.compile(r"\[(!?)([^=\]]*)=([^\]]*)\]")


def iso_date(text: str, **parts: object) -> date:
    """From ISO 8601, or else from the parts `year`, `month` and `day`."""
    return _from_parts(parts).date() if parts else date.fromisoformat(text)


def iso_date_time(text: str, **parts: object) -> datetime:
    """Its parts may also be `hour`, `minute`, `second` and `zone`."""
    if not parts:
        return datetime.fromisoformat(_LEAP_SECOND.sub("59", text.upper()))
    return _in_zone(_from_parts(parts), str(parts.get("zone") or "").upper())


def formatted_time(text: str, form: str) -> datetime:
    try:
        return datetime.strptime(text, form)
    except re.error:
        raise ValueError("the format names a part twice") from None


def unix_time(seconds: str | int | float) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=float(seconds))


def in_named_zone(time: object, name: str | None = None, offset: str | None = None) -> datetime:
    """The same instant, in that IANA zone or at that offset.

    `offset` is the time's own, as written. `Z` and `-00:00` say nothing of the local one.
    """
    if not isinstance(time, datetime):
        raise ValueError("it is no time")
    if not name:
        return time
    if not (zone := _zone_of(name) if name[0] in "+-" else iana_zone(name)):
        raise PartlyDecodedError(f"the zone `{name}` is unknown", time)
    there = time.astimezone(zone)
    is_stated = time.utcoffset() or (offset or "").startswith("+")
    if is_stated and time.utcoffset() != there.utcoffset():
        raise PartlyDecodedError(f"its offset is not that of `{name}`", time)
    return there


def with_tags(time: object, suffix: str | None = None, known: str = "") -> object:
    """RFC 9557 section 3.3: a critical tag must have a `known` key, and only one value."""
    tags = _TAG.findall(suffix or "")
    critical = {key: value for flag, key, value in tags if flag}
    for _, key, value in tags:
        if key in critical and key not in known.split():
            raise PartlyDecodedError(f"the critical key `{key}` is unknown", time)
        if critical.get(key, value) != value:
            raise PartlyDecodedError(f"the critical key `{key}` has two values", time)
    return time


def mail_time(text: str, zone: str = "", pivot: int = 50) -> datetime:
    """RFC 5322's form, or that of `asctime`. `zone` is for a time that names none.

    A year of two digits is in the 2000s if it is below `pivot`.
    """
    if "(" in text:
        text = _COMMENT.sub(" ", _COMMENT.sub(" ", text))
    text = " ".join(text.upper().split())
    for form in _MAIL_FORMS:
        if found := re.fullmatch(form, text):
            break
    else:
        raise ValueError("it is not a date with a time")
    year, hour = int(found["year"]), int(found["hour"])
    if len(found["year"]) < 4:
        year += 2000 if year < pivot and len(found["year"]) == 2 else 1900
    if year < 1900 or (found["half"] == "AM" and hour > 12):
        raise ValueError("it is out of range")
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "PM" else 0)
    time = _from_parts({**found.groupdict(), "year": year, "hour": hour})
    return _in_zone(time, found["zone"].strip() or zone)


def http_time(text: str) -> datetime:
    """RFC 9110 section 5.6.7: a year of two digits is at most 50 years ahead."""
    return mail_time(text, "GMT", pivot=date.today().year - 2000 + 51)


def cookie_time(text: str) -> datetime:
    """RFC 6265 section 5.1.1: each token is the first part that it can be, and the zone is UTC."""
    forms = {
        "time": r"(?P<hour>\d\d?):(?P<minute>\d\d?):(?P<second>\d\d?)(?!\d)",
        "day": r"(?P<day>\d\d?)(?!\d)",
        "month": f"(?P<month>{'|'.join(name[:3] for name in _MONTHS)})",
        "year": r"(?P<year>\d{2,4})(?!\d)",
    }
    parts: dict[str, str] = {}
    for token in _COOKIE_TOKEN.findall(text.lower()):
        for name, form in forms.items():
            if found := re.match(form, token):
                parts |= found.groupdict()
                del forms[name]
                break
    if forms:
        raise ValueError(f"it has no {next(iter(forms))}")
    year = int(parts["year"])
    if (year := year + (2000 if year < 70 else 1900 if year < 100 else 0)) < 1601:
        raise ValueError("it is out of range")
    return _from_parts({**parts, "year": year}).replace(tzinfo=UTC)


def _from_parts(parts: Mapping[str, object]) -> datetime:
    """A leap second is given as the second before it, since `datetime` has none."""
    month = str(parts.get("month")).strip().lower()
    year, day, hour, minute, second = map(int, [str(parts.get(name) or 0) for name in _PARTS])
    number = _MONTH_NUMBERS.get(month) or int(month)
    return datetime(year, number, day, hour, minute, second - (second == 60))


def _in_zone(time: datetime, zone: str) -> datetime:
    if zone and not _zone_of(zone):
        raise PartlyDecodedError(f"the zone `{zone}` is unknown", time)
    return time.replace(tzinfo=_zone_of(zone))


@lru_cache(256)
def _zone_of(zone: str) -> timezone | None:
    if offset := _OFFSET.fullmatch(zone):
        delta = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(-delta if offset[1] == "-" else delta)
    # RFC 5322 section 4.3 takes each military zone for UTC.
    is_known = zone in _ZONES or (len(zone) == 1 and zone.isalpha())
    return timezone(timedelta(hours=_ZONES.get(zone, 0))) if is_known else None


@lru_cache(256)
def iana_zone(name: str) -> tzinfo | None:
    from zoneinfo import ZoneInfo  # It is slow to import.

    try:
        return ZoneInfo(name) if _ZONE_NAME.fullmatch(name) and name != "localtime" else None
    except (ValueError, LookupError, OSError):
        return None
