"""The decoders for the times of a calendar (RFC 5545)."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from abnf_lark.charsets import PartlyDecodedError
from abnf_lark.values.nodes import Matches
from abnf_lark.values.times import iso_date_time
from abnf_lark.values.zones import OwnZone, iana_zone, windows_zone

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
