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
ORDER_PARTS = {"dmy": ("day", "month", "year"), "mdy": ("month", "day", "year"), "ymd": ("year", "month", "day")}

# All these patterns match shapes, in which 0 stands for any digit.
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
        # 14:30, 14h30 or 14:30:00.5
        rf"(?:^|(?<=[\st,_-]))(?P<hour>00?)[:h](?P<minute>00?)(?::(?P<second>00?){_FRACTION})?(?!0)",
        # 2 pm or 2.30 pm
        r"(?:^|(?<=[\s,]))(?P<hour>00?)(?:\.(?P<minute>00))?(?=\s*[ap]\.?\s?m\b)",
        # 14.30, 14-30-00, 1430 and 143000 are a time of day only after a whole date.
        rf"^(?P<date>0+\W\w+\W0+)[\st_]+(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<second>00){_FRACTION})?(?!0)",
        rf"^(?P<date>0+\W\w+\W0+|0{{8}})[\st_]+(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?(?!0)",
        r"^(?P<date>0{8})(?P<hour>00)(?P<minute>00)(?P<second>00)?(?=\s*[a-z+-])",
        # 14 h
        r"(?:^|(?<=\s))(?P<hour>00?)\s?h$",
        # 1430Z or 1430 hrs
        r"^(?P<hour>00)(?P<minute>00)(?=\s?(?:z|utc|hrs?)$)",
    )
)
_WEEK = r"(?:w|wk|week|kw|cw|se?)\.?\s?(?P<week>00?)"
_UNAMBIGUOUS_DATES = (
    re.compile(r"(?P<year>0000)(?P<month>00)(?P<day>00)"),  # 20220131
    re.compile(r"(?P<year>0000)-(?P<day_of_year>000)"),  # 2022-031
    re.compile(rf"(?P<year>0000)[-_/\s]*{_WEEK}(?:-?(?P<weekday>0))?"),  # 2022-W05 or 2022-W05-1
    re.compile(rf"{_WEEK}[-_/,\s]+(?P<year>0000)"),  # week 5, 2022
    re.compile(r"(?P<year>0000)[-_/\s]*q(?P<quarter>0)"),  # 2022-Q1
    re.compile(r"q(?P<quarter>0)[-_/,\s]+(?P<year>0000)"),  # Q1 2022
    re.compile(r"(?P<year>0000)m(?P<month>00?)"),  # 2022M01
)
_DOTTED_DATE = re.compile(r"0+\.00?\.0{2}(00)?|0000\.00?\.0")  # 31.01.2022, which looks like a number with marks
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

    @property
    def has_abbreviation_only(self) -> bool:
        """Whether the zone is given by an abbreviation, with no offset beside it."""
        return bool(self.zone) and "offset_sign" not in self.fields

    def fields_in(self, spelling: Spelling) -> Fields:
        """Return all the parts, as they are meant in that spelling."""
        fields = self.fields | dict(zip(self._meaning_of_numbers(spelling), self.numbers, strict=True))
        year = fields.get("year")
        if isinstance(year, Digits) and year.width == 2:
            fields["short_year"] = fields.pop("year")
        elif isinstance(year, Digits) and year.width != 4:
            fields["year"] = -1.0  # so that the date is impossible in this order
        if spelling.weeks and fields.keys() == {"year", "month"} and isinstance(fields["month"], Digits):
            fields["week"] = fields.pop("month")
        if spelling.bands:
            fields = {name: place for name, place in fields.items() if not name.startswith("offset")}
        return fields

    def _meaning_of_numbers(self, spelling: Spelling) -> tuple[str, ...]:
        """Return the name of the part that each of the `numbers` is in that spelling."""
        order = spelling.order or "dmy"
        if not self.numbers:
            return ()
        if self.has_lone_number:
            return (spelling.lone_number,)
        if len(self.numbers) == 3:
            return ORDER_PARTS[order]
        if "month" in self.fields:  # by its name
            return ("year", "day") if order == "ymd" else ("day", "year")
        return ("day", "month") if order == "dmy" else ("month", "day")


@lru_cache(maxsize=8192)
def layout_of(shape: bytes) -> Layout:
    """Return the layout of all the cells with that shape."""
    written = shape.decode("utf-8", "replace").strip(" \t\u00a0\"'")
    if is_missing(written):
        return Layout("missing")
    if looks_numeric(written) and not _DOTTED_DATE.fullmatch(written):
        return Layout("number")
    text = _plain(written) if len(shape) <= LONGEST else None
    if text is None:
        return Layout("other")
    places = [place for place, byte in enumerate(shape) if byte == ord("0")]
    return _Reader(text, places).layout() or Layout("other")


def month_named(word: str) -> int | None:
    """Return the number of the month whose name starts with that word, if there is just one."""
    if len(word) < SHORTEST_NAME:
        return None
    months = []
    for month, names in enumerate(MONTHS, 1):
        if any(name.startswith(word) for name in names.split()):
            months.append(month)
    return months[0] if len(months) == 1 else None


def _weekday_named(word: str) -> int | None:
    """Return the number of the weekday whose name starts with that word, from 1 for Monday, or None."""
    if len(word) < SHORTEST_NAME:
        return None
    for weekday, name in enumerate(WEEKDAYS, 1):
        if name.startswith(word):
            return weekday
    return None


def _plain(written: str) -> str | None:
    """Return the text in lower-case ASCII, without a zone's full name in brackets, or None if it has other letters."""
    text = re.sub("[年月日년월일]", " ", written.lower())  # year, month and day in Chinese, Japanese and Korean
    text = unicodedata.normalize("NFKD", text)
    text = re.sub("[\u0300-\u036f]", "", text)  # accents
    text = re.sub("[\u2010-\u2015\u2212]", "-", text)  # dashes and the minus sign
    has_bracket_after_offset = re.search(r"[-+]00:?00\s*[(\[]|z\[", text)
    if has_bracket_after_offset:
        text = re.sub(r"(?<=[0z])\s*[(\[][^0]*[)\]]$", "", text)
    same_digits = re.findall(r"\d", text) == re.findall("0", written)
    return text.strip() if text.isascii() and same_digits else None


class _Reader:
    """Finds the clock in a shape's plain `text`, and then the date. `places` are the bytes of its digits."""

    def __init__(self, text: str, places: list[int]) -> None:
        self.text = text
        self.places = places

    def layout(self) -> Layout | None:
        """Return the layout of the text, or None if it is not a time."""
        interval = _INTERVAL.fullmatch(self.text)
        if interval:
            return Layout("time", self._groups(interval, ignored=("clock",)))
        if self.text.replace(".", "") in ("am", "pm"):
            return Layout("time", {"half": float(self.text.startswith("p"))})
        for pattern in _CLOCKS:
            clock = pattern.search(self.text)
            if clock:
                return self._with_clock(clock)
        return self._date(self.text)

    def _with_clock(self, clock: re.Match[str]) -> Layout | None:
        """Return the layout of a text in which one of the `_CLOCKS` was found. The rest of it must be a date."""
        start = clock.end("date") if "date" in clock.re.groupindex else clock.start()
        end = clock.end()
        zone = clock["zone"] or ""
        if month_named(zone) or _weekday_named(zone):  # it is not a zone, as in '14:30 Oct 5'
            end = clock.start("zone")
            zone = ""
        blanks = " " * (end - start)
        date = self._date(self.text[:start] + blanks + self.text[end:])
        if date is None:
            return None
        return replace(date, fields=date.fields | self._clock_fields(clock), zone=zone)

    def _digits(self, start: int, end: int) -> Digits:
        """Return where a run of digits of the plain text stands in the cell itself."""
        digits_before = self.text.count("0", 0, start)
        return Digits(self.places[digits_before], end - start)

    def _groups(self, match: re.Match[str], ignored: tuple[str, ...] = ()) -> Fields:
        """Return a field for each named group that matched."""
        names = [name for name, text in match.groupdict().items() if text and name not in ignored]
        return {name: self._digits(*match.span(name)) for name in names}

    def _clock_fields(self, match: re.Match[str]) -> Fields:
        fields = self._groups(match, ignored=("date", "half", "letter", "zone", "sign"))
        fraction = fields.get("fraction")
        if isinstance(fraction, Digits):
            width = min(fraction.width, MOST_DECIMALS)
            fields["fraction"] = Digits(fraction.start, width)
            fields["fraction_unit"] = 10.0**-width
        half = match["half"] or match["letter"]
        if half:
            fields["half"] = float(half == "p")
        if match["sign"]:
            fields["offset_sign"] = -1.0 if match["sign"] == "-" else 1.0
        return fields

    def _date(self, text: str) -> Layout | None:
        """Return the layout of the date in a text from which any clock is blanked out."""
        start = len(text) - len(text.lstrip())
        end = max(start, len(text.rstrip(" tz")))
        for pattern in _UNAMBIGUOUS_DATES:
            match = pattern.fullmatch(text, start, end)
            if match:
                return Layout("time", self._groups(match))
        numbers = [self._digits(*run.span()) for run in re.finditer("0+", text)]
        weekdays = []
        words = []
        for word in re.findall("[a-z]+", text):
            weekday = _weekday_named(word)
            if weekday is not None:
                weekdays.append(weekday)
            elif word not in FILLER:
                words.append(word)
        if any(number.width not in (1, 2, 4) for number in numbers) or len(words) > 1:
            return None
        if words:
            month = month_named(words[0])
            before_month, _, _ = text.partition(words[0])
            return None if month is None else _beside_a_month(month, numbers, number_first="0" in before_month)
        if numbers:
            return _of_numbers(numbers, text)
        if weekdays:
            return Layout("time", {"weekday": float(weekdays[0])})
        had_a_clock = text != self.text
        return Layout("time") if had_a_clock else None


def _beside_a_month(month: int, numbers: list[Digits], number_first: bool) -> Layout | None:
    """Return the layout of a date with a month's name and those numbers, or None if they make no date."""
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
    """Return the layout of a date that has only numbers, or None if they make no date."""
    widths = [number.width for number in numbers]
    if widths.count(4) > 1:
        return None
    if len(numbers) == 3 and widths[0] == 4:  # as in 2022/1/31
        year, month, day = numbers
        return Layout("time", {"year": year, "month": month, "day": day})
    if len(numbers) == 3 and widths[1] != 4:  # as in 31/1/2022 or 1/31/22
        return Layout("time", numbers=tuple(numbers))
    if len(numbers) == 2 and 4 in widths and not re.search("0[.,]0", text):  # as in 1/2022, but not 1.2022
        month, year = sorted(numbers, key=lambda number: number.width)
        return Layout("time", {"year": year, "month": month})
    if len(numbers) == 2 and re.fullmatch(r"\s*(00?[-/]00?|00?\.00?\.)\s*", text):  # as in 31/1 or 31.1.
        return Layout("time", numbers=tuple(numbers))
    return None
