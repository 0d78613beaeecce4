"""One date or time of day, as people write it."""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import date

EPOCH = date(1970, 1, 1).toordinal()
CENTURY = 69  # a year of two digits below it is in the 2000s
MONTHS = (  # how they start in English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "bst": 1, "est": -5, "edt": -4}
ZONES |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "sast": 2, "aest": 10, "aedt": 11, "jst": 9}
_CLOCK = re.compile(
    r"(?:^|(?<=[\st,_]))(?P<h>\d\d?)(?:[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))"
    rf"\s*(?P<half>[ap](?=\.?m))?(?:\.?m\.?)?\s*(?P<zone>{'|'.join(ZONES)})?\s*(?:(?P<oh>[-+]\d\d?):?(?P<om>\d\d)?(?!\d))?"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?)?(?=$|[z+-]| )")
_FILLER = re.compile(r"(?<=\d)(st|nd|rd|th|er|t|z)\b|\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(of|de|at)\b")


@dataclass(frozen=True)
class Moment:
    """Days since 1970 if the day is written first, if the month is, and if the year is; NaN for no such date.

    `clock` is the time of day and `zone` its lead on UTC, both in days.
    """

    days: tuple[float, float, float] | None
    clock: float | None
    zone: float


def parse_moment(text: str) -> Moment | None:
    """None if the text is neither a date nor a time of day."""
    text = unicodedata.normalize("NFKD", text.strip(" \t\"'").lower()).encode("ascii", "ignore").decode()
    text = _COMPACT.sub(lambda m: f"{m[1]}-{m[2]}-{m[3]}" + (f" {m[4]}:{m[5]}:{m[6] or '00'}" if m[4] else ""), text)
    clock, zone = None, 0.0
    if found := _CLOCK.search(text):
        hour, minute, second = int(found["h"]), int(found["m"] or 0), float((found["s"] or "0").replace(",", "."))
        if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
            return None
        hour = hour % 12 + 12 * (found["half"] == "p") if found["half"] else hour
        lead = abs(int(found["oh"] or 0)) + int(found["om"] or 0) / 60
        zone = (ZONES.get(found["zone"], 0) + (-lead if (found["oh"] or "").startswith("-") else lead)) / 24
        clock, text = (hour + minute / 60 + second / 3600) / 24, f"{text[: found.start()]} {text[found.end() :]}"
    if not text.strip():
        return None if clock is None else Moment(None, clock, zone)
    days = _days(_FILLER.sub(" ", text))
    return None if all(map(math.isnan, days)) else Moment(days, clock, zone)


def _days(text: str) -> tuple[float, float, float]:
    words, numbers, none = re.findall(r"[a-z]+", text), re.findall(r"\d+", text), (math.nan,) * 3
    if words:
        months = [k + 1 for k, starts in enumerate(MONTHS) if re.match(starts, words[0])]
        if len(words) > 1 or not months or len(numbers) not in (1, 2):
            return none
        year, day = numbers[-1], numbers[0] if len(numbers) == 2 else "1"
        if len(day) == 4:
            year, day = day, year
        usual = _day(year, months[0], day)
        return usual, usual, usual if len(year) == 4 or len(numbers) == 1 else _day(day, months[0], year)
    if len(numbers) == 2 and 4 in map(len, numbers) and "." not in text:
        month, year = sorted(numbers, key=len)
        return (_day(year, month, 1),) * 3
    if len(numbers) != 3:
        return none
    a, b, c = numbers
    return (_day(a, b, c),) * 3 if len(a) == 4 else (_day(c, b, a), _day(c, a, b), _day(a, b, c))


def _day(year: str, month: str | int, day: str | int) -> float:
    try:
        full = int(year) + (len(year) == 2) * (2000 if int(year) < CENTURY else 1900)
        return date(full, int(month), int(day)).toordinal() - EPOCH if len(year) in (2, 4) else math.nan
    except (ValueError, OverflowError):
        return math.nan
