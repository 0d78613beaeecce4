"""Where the year, the month and the other parts stand in a written time.

A cell's *shape* is its text with every digit made 0, such as '00/00/0000 0:00 PM'. A column has few shapes, however
many rows it has. So each shape is studied once here, and `text.py` then cuts all the rows by what was found.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from femkde.tables.calendar import CENTURY
from femkde.tables.numbers import is_missing, looks_numeric

MONTHS = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
FILLER = ("st", "nd", "rd", "th", "er", "t", "z", "of", "de", "del", "at", "um", "uhr", "h", "hr", "hrs")
SHORTEST_NAME = 3  # letters of a month or a weekday
MOST_DECIMALS = 6  # of a second that are read
LONGEST = 80  # bytes of a cell that could be a time

_HALF_AND_ZONE = (
    r"\s*(?:(?P<half>[ap])\.?\s?m\b\.?|(?P<letter>[ap])\b)?"
    r"\s*(?P<zone>z\b|(?!uhr|hrs)[a-z]{1,3}[tz]\b|utc|ms[kd]\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?(?![0/.:]))?"
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_CLOCKS = tuple(
    re.compile(clock + _HALF_AND_ZONE)
    for clock in (
        # After a colon, as in 31JAN2022:14:30:00.
        rf"(?:(?<=[a-z/]0000)|(?<=[a-z]{{3}}00)):(?P<hour>00):(?P<minute>00)(?::(?P<second>00){_FRACTION})?(?!0)",
        rf"(?:^|(?<=[\st,_-]))(?P<hour>00?)[:h](?P<minute>00?)(?::(?P<second>00?){_FRACTION})?(?!0)",
        r"(?:^|(?<=[\s,]))(?P<hour>00?)(?:\.(?P<minute>00))?(?=\s*[ap]\.?\s?m\b)",
        # The other forms are a time of day only after a whole date.
        rf"^(?P<date>0+\W\w+\W0+)[\st_]+(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<second>00){_FRACTION})?(?!0)",
        rf"^(?P<date>0+\W\w+\W0+|0{{8}})[\st_]+(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?(?!0)",
        r"^(?P<date>0{8})(?P<hour>00)(?P<minute>00)(?P<second>00)?(?=\s*[a-z+-])",
        r"(?:^|(?<=\s))(?P<hour>00?)\s?h$",
        r"^(?P<hour>00)(?P<minute>00)(?=\s?(?:z|utc|hrs?)$)",
    )
)
_WEEK = r"(?:w|wk|week|kw|cw|se?)\.?\s?(?P<week>00?)"
_YEAR_FIRST = tuple(
    map(
        re.compile,
        (
            r"(?P<year>0000)(?P<month>00)(?P<day>00)",
            r"(?P<year>0000)-(?P<day_of_year>000)",
            rf"(?P<year>0000)[-_/\s]*{_WEEK}(?:-?(?P<weekday>0))?",
            rf"{_WEEK}[-_/,\s]+(?P<year>0000)",
            r"(?P<year>0000)[-_/\s]*q(?P<quarter>0)",
            r"q(?P<quarter>0)[-_/,\s]+(?P<year>0000)",
            r"(?P<year>0000)m(?P<month>00?)",
        ),
    )
)
_INTERVAL = re.compile(
    r"(?P<year>0000)-(?P<month>00)(?:-(?P<day>00))?(?P<clock>t[0:.z+-]+)?/"
    r"(?P<end_year>0000)-(?P<end_month>00)(?:-(?P<end_day>00))?(?:t[0:.z+-]+)?"
)


class Digits(NamedTuple):
    """A run of digits, by its first byte in the cell and its length."""

    start: int
    width: int


Fields = dict[str, Digits | float]  # where each part stands, or its value if a word gives it


@dataclass(frozen=True)
class Spelling:
    """What a column's cells leave open, one by one, and the column as a whole or the user decides."""

    order: str | None = None  # of three numbers
    lone_number: str = "day"  # or "year": what 22 is in 'Mar-22'
    century: int = CENTURY
    weeks: bool = False  # whether 2022-01 is a week, and not a month
    bands: bool = False  # whether the second time in 09:00-10:00 ends a band of hours, and is no offset from UTC


@dataclass(frozen=True)
class Layout:
    """The `kind` of a shape, which is "time", "number", "missing" or "other", and the parts of a time."""

    kind: str
    fields: Fields = field(default_factory=dict)  # that are the same in any spelling
    numbers: tuple[Digits, ...] = ()  # of the date, whose meaning depends on the spelling
    zone: str = ""  # an abbreviation
    number_first: bool = False  # whether a number stands before the month's name

    @property
    def needs_order(self) -> bool:
        """Whether the date depends on which of the day, the month and the year comes first."""
        return len(self.numbers) > 1

    @property
    def has_lone_number(self) -> bool:
        """Whether the one number beside the month's name may be a day or a year."""
        return len(self.numbers) == 1

    def fields_in(self, spelling: Spelling) -> Fields:
        """All the parts, in that spelling."""
        named = "month" in self.fields
        order = spelling.order or "dmy"
        names: tuple[str, ...]
        if self.has_lone_number:
            names = (spelling.lone_number,)
        elif len(self.numbers) == 2 and named:
            names = ("year", "day") if order == "ymd" else ("day", "year")
        elif len(self.numbers) == 2:
            names = ("day", "month") if order == "dmy" else ("month", "day")
        elif self.needs_order:
            names = tuple({"d": "day", "m": "month", "y": "year"}[letter] for letter in order)
        else:
            names = ()
        fields = self.fields | dict(zip(names, self.numbers, strict=True))
        year = fields.get("year")
        if isinstance(year, Digits) and year.width == 2:
            fields["short_year"] = fields.pop("year")
        elif isinstance(year, Digits) and year.width != 4:
            fields["year"] = -1.0  # so that the date is impossible in this order
        if spelling.weeks and fields.keys() == {"year", "month"} and isinstance(fields["month"], Digits):
            fields["week"] = fields.pop("month")
        if spelling.bands:
            fields = {name: own for name, own in fields.items() if not name.startswith("offset")}
        return fields


@lru_cache(maxsize=8192)
def layout_of(shape: bytes) -> Layout:
    """The layout of all the cells with that shape."""
    written = shape.decode("utf-8", "replace").strip(" \t\u00a0\"'")
    if is_missing(written):
        return Layout("missing")
    if looks_numeric(written) and not re.fullmatch(r"0+\.00?\.0{2}(00)?|0000\.00?\.0", written):
        return Layout("number")
    if len(shape) > LONGEST or (text := _plain(written)) is None:
        return Layout("other")
    reader = _Reader(text, [place for place, byte in enumerate(shape) if byte == ord("0")])
    return reader.layout() or Layout("other")


def month_named(word: str) -> int | None:
    """The number of the month whose name starts with that word, if there is just one."""
    months = [k + 1 for k, names in enumerate(MONTHS) if any(name.startswith(word) for name in names.split())]
    return months[0] if len(months) == 1 and len(word) >= SHORTEST_NAME else None


def _weekday_named(word: str) -> int | None:
    days = [k + 1 for k, name in enumerate(WEEKDAYS) if name.startswith(word)]
    return days[0] if days and len(word) >= SHORTEST_NAME else None


def _plain(written: str) -> str | None:
    """The text in lower-case ASCII, without a zone's full name in brackets. None if it has other letters."""
    text = unicodedata.normalize("NFKD", re.sub("[年月日년월일]", " ", written.lower()))
    text = re.sub("[\u0300-\u036f]", "", text)
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)
    text = re.sub(r"(?<=[0z])\s*[(\[][^0]*[)\]]$", "", text) if re.search(r"[-+]00:?00\s*[(\[]|z\[", text) else text
    same_digits = re.findall(r"\d", text) == re.findall("0", written)
    return text.strip() if text.isascii() and same_digits else None


class _Reader:
    """Finds the clock in a shape's plain `text`, and then the date. `places` are the bytes of its digits."""

    def __init__(self, text: str, places: list[int]) -> None:
        self.text, self.places = text, places

    def layout(self) -> Layout | None:
        if interval := _INTERVAL.fullmatch(self.text):
            return Layout("time", self._groups(interval, but=("clock",)))
        if self.text.replace(".", "") in ("am", "pm"):
            return Layout("time", {"half": float(self.text.startswith("p"))})
        clock = next(filter(None, (pattern.search(self.text) for pattern in _CLOCKS)), None)
        if clock is None:
            return self._date(self.text)
        start = clock.end("date") if "date" in clock.re.groupindex else clock.start()
        zone = clock["zone"] or ""
        if month_named(zone) or _weekday_named(zone):  # as in '14:30 Oct 5'
            end, zone = clock.start("zone"), ""
        else:
            end = clock.end()
        date = self._date(self.text[:start] + " " * (end - start) + self.text[end:])
        return date and replace(date, fields=date.fields | self._clock(clock), zone=zone)

    def _digits(self, start: int, end: int) -> Digits:
        return Digits(self.places[self.text.count("0", 0, start)], end - start)

    def _groups(self, match: re.Match[str], but: tuple[str, ...] = ()) -> Fields:
        names = [name for name, text in match.groupdict().items() if text and name not in but]
        return {name: self._digits(*match.span(name)) for name in names}

    def _clock(self, match: re.Match[str]) -> Fields:
        fields = self._groups(match, but=("date", "half", "letter", "zone", "sign"))
        if isinstance(fraction := fields.get("fraction"), Digits):
            width = min(fraction.width, MOST_DECIMALS)
            fields |= {"fraction": Digits(fraction.start, width), "fraction_unit": 10.0**-width}
        if half := match["half"] or match["letter"]:
            fields["half"] = float(half == "p")
        if match["sign"]:
            fields["offset_sign"] = -1.0 if match["sign"] == "-" else 1.0
        return fields

    def _date(self, text: str) -> Layout | None:
        """The layout of the date in a text from which any clock is blanked out."""
        start, end = len(text) - len(text.lstrip()), len(text.rstrip(" tz"))
        for pattern in _YEAR_FIRST:
            if match := pattern.fullmatch(text, start, max(start, end)):
                return Layout("time", self._groups(match))
        numbers = [self._digits(*run.span()) for run in re.finditer("0+", text)]
        words = [word for word in re.findall("[a-z]+", text) if word not in FILLER]
        weekdays = [day for word in words if (day := _weekday_named(word))]
        words = [word for word in words if not _weekday_named(word)]
        if any(number.width not in (1, 2, 4) for number in numbers) or len(words) > 1:
            return None
        if words:
            month = month_named(words[0])
            number_first = "0" in text.partition(words[0])[0]
            return None if month is None else _beside_a_month(month, numbers, number_first)
        if numbers:
            return _of_numbers(numbers, text)
        if weekdays:
            return Layout("time", {"weekday": float(weekdays[0])})
        return Layout("time") if text != self.text else None  # a time of day alone, or else only filler


def _beside_a_month(month: int, numbers: list[Digits], number_first: bool) -> Layout | None:
    fields: Fields = {"month": float(month)}
    years = [number for number in numbers if number.width == 4]
    others = [number for number in numbers if number.width < 4]
    if len(years) > 1 or len(numbers) > 2:
        return None
    if years:
        fields["year"] = years[0]
    if len(others) == 1 and (years or others[0].width == 1):
        return Layout("time", fields | {"day": others[0]})
    if len(others) == 2 and not number_first:  # as in 'Mar 25, 22'
        return Layout("time", fields | {"day": others[0], "year": others[1]})
    return Layout("time", fields, tuple(others), number_first=number_first)


def _of_numbers(numbers: list[Digits], text: str) -> Layout | None:
    widths = [number.width for number in numbers]
    if widths.count(4) > 1:
        return None
    if len(numbers) == 3 and widths[0] == 4:
        return Layout("time", dict(zip(("year", "month", "day"), numbers, strict=True)))
    if len(numbers) == 3 and widths[1] != 4:
        return Layout("time", numbers=tuple(numbers))
    if len(numbers) == 2 and 4 in widths and not re.search("0[.,]0", text):
        month, year = sorted(numbers, key=lambda number: number.width)
        return Layout("time", {"year": year, "month": month})
    if len(numbers) == 2 and re.fullmatch(r"\s*(00?[-/]00?|00?\.00?\.)\s*", text):
        return Layout("time", numbers=tuple(numbers))
    return None
