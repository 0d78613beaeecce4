"""Time zones, through the standard library's `zoneinfo`."""

from __future__ import annotations

import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from femkde.base.aliases import Zone
from femkde.base.arrays import Array
from femkde.errors import InputError, advice
from femkde.tables.calendar import MINUTES, SECONDS

# Hours ahead of UTC. Abbreviations with several common meanings, such as CST and IST, are left to `time_zone`.
ABBREVIATIONS = {
    "z": 0, "utc": 0, "ut": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "eet": 2, "eest": 3, "sast": 2, "eat": 3, "jst": 9, "awst": 8, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13,
    "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10,
}  # fmt: skip
MOST_HOURS = 14  # that any clock is from UTC
OFFSET = r"(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
FIRST_DAY, LAST_DAY = -719_000, 2_932_000  # since 1970: just inside the years 1 to 9999, which Python can hold
ROUND_OFF = 1e-6  # minutes: a time that falls so little short of a whole minute counts as on it

_EPOCH = datetime(1970, 1, 1)


def zone_advice(sentence: str) -> str:
    """Return a sentence that advises `time_zone`, or another cure if the caller has no such option."""
    return advice("time_zone", sentence, "Write the zone as +01:00.")


def parse_zone(given: Zone) -> tzinfo:
    """Return the zone of a name such as 'America/Denver', of an offset such as '+01:00', or of a `tzinfo`."""
    if isinstance(given, tzinfo):
        pytz_name = getattr(given, "zone", None)  # pytz's zones give a wrong offset when set on a datetime
        return parse_zone(pytz_name) if pytz_name else given
    name = str(given).strip()
    if name.lower() in ("z", "utc", "gmt"):
        return UTC
    offset = re.fullmatch(rf"(?i)(?:utc|gmt)? ?{OFFSET}", name)
    if offset and int(offset["hours"]) <= MOST_HOURS:
        return fixed_zone(offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        by_lower_case = {key.lower(): key for key in zoneinfo.available_timezones()}
    key = name.lower().replace(" ", "_")
    if key in by_lower_case:
        return zoneinfo.ZoneInfo(by_lower_case[key])
    same_city = [by_lower_case[other] for other in sorted(by_lower_case) if other.endswith(f"/{key}")]
    example = same_city[0] if same_city else "America/Denver"
    cure = f"Give time_zone (--time-zone) as a name such as {example}, as UTC, or as an offset such as +01:00."
    raise InputError(f"Unknown time zone {given!r}. {zone_advice(cure)}")


def fixed_zone(offset: re.Match[str]) -> tzinfo:
    """Return the zone of a match of `OFFSET`."""
    lead = timedelta(hours=int(offset["hours"]), minutes=int(offset["minutes"] or 0))
    return timezone(-lead if offset["sign"] == "-" else lead)


def offset_name(offset: float) -> str:
    """Name a lead on UTC, given in days, as 'UTC' or 'UTC+01:00'."""
    return str(timezone(timedelta(minutes=round(offset * MINUTES))))


def abbreviated_offset(abbreviation: str, zone: tzinfo | None) -> float | None:
    """Return the lead on UTC, in days, that an abbreviation means in that zone, or else commonly, or else None."""
    in_zone = {} if zone is None else abbreviations_of(zone)
    if abbreviation in in_zone:
        return in_zone[abbreviation]
    if abbreviation in ABBREVIATIONS:
        return ABBREVIATIONS[abbreviation] / 24
    return None


def abbreviations_of(zone: tzinfo) -> dict[str, float]:
    """Return a zone's own abbreviations for winter and summer, in lower case, with their leads on UTC in days."""
    moments = (datetime(2020, month, 15, tzinfo=zone) for month in (1, 7))
    return {(moment.tzname() or "").lower(): _in_days(moment.utcoffset()) for moment in moments}


def offsets_in(zone: tzinfo, times: Array, on_utc: bool) -> Array:
    """Return the zone's lead (n,) on UTC, in days, at times that are `on_utc` or else on the zone's own clock.

    The hour that a clock repeats in autumn is taken for the first of the two.
    """

    def offset_at(time: float) -> float:
        time = min(max(time, FIRST_DAY), LAST_DAY)
        moment = _EPOCH + timedelta(seconds=round(time * SECONDS))
        local = moment.replace(tzinfo=UTC).astimezone(zone) if on_utc else moment.replace(tzinfo=zone)
        return _in_days(local.utcoffset())

    if isinstance(zone, timezone):
        return np.full(len(times), offset_at(0))
    times = np.where(np.isnan(times), 0, times)
    days, day_of_row = np.unique(np.floor(times), return_inverse=True)
    at_start = np.array([offset_at(start) for start in days.tolist()])
    at_end = np.array([offset_at(start + 1) for start in days.tolist()])
    offsets = at_start[day_of_row]
    # Only on a day when the clocks change does the minute matter.
    changing = np.flatnonzero((at_start != at_end)[day_of_row])
    minutes, minute_of_row = np.unique(np.floor(times[changing] * MINUTES + ROUND_OFF), return_inverse=True)
    at_minute = np.array([offset_at(minute / MINUTES) for minute in minutes.tolist()])
    offsets[changing] = at_minute[minute_of_row]
    return offsets


def _in_days(offset: timedelta | None) -> float:
    return (offset or timedelta()) / timedelta(days=1)
