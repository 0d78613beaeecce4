"""Dates and times of day that are written as one number: 1609621802, 44592, 20220131 or 1730."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import SECONDS, Parts, assemble, full_year


class Limits(NamedTuple):
    """The two ends of a range of numbers."""

    low: int
    high: int


# A numeral names how a column's numbers are read. It is one of these, or a pattern of digits such as "YYYYMMDD".
PER_DAY = {
    "epoch seconds": SECONDS,
    "epoch milliseconds": SECONDS * 1e3,
    "epoch microseconds": SECONDS * 1e6,
    "epoch nanoseconds": SECONDS * 1e9,
}
SERIAL = "spreadsheet day numbers"
AMONG_DATES = "numbers among dates"  # each is a year, a spreadsheet's day or YYYYMMDD, by its size
HOURS, DAY_SHARE = "hours", "shares of a day"
MONTH_DOT_YEAR = "MM.YYYY"

YEAR_FIRST = ("YYYYMMDD", "YYYYMMDDhh", "YYYYMMDDhhmm", "YYYYMMDDhhmmss")
BY_ORDER = {
    "dmy": ("DDMMYYYY", "DDMMYY"),
    "mdy": ("MMDDYYYY", "MMDDYY"),
    "ymd": ("YYMMDD", "YYYYMM", "YYYYJJJ", "YYMMDDhhmm", "YYMMDDhhmmss"),
}
LETTERS = {
    "Y": "year",
    "M": "month",
    "D": "day",
    "W": "week",
    "J": "day_of_year",
    "h": "hour",
    "m": "minute",
    "s": "second",
}

MOST = 0.9  # of the distinct numbers must fit a numeral; the rest are then named as errors or placeholders
MANY = 0.3  # of the numbers are too large for the shorter form of a clock, if they are in the longer one
NO_YEAR = -1  # makes a date impossible
YEARS = Limits(1700, 2100)  # of a plausible date in digits
LEAST_YEAR = 1000  # among dates, where a year has four digits
SERIALS = Limits(20_000, 70_000)  # a spreadsheet's days from 1954 to 2091
LEAST_SERIAL = 10_000  # among dates, where a smaller number may be a year
CALENDAR = Limits(-719_162, 2_932_896)  # the days, since 1970, of the years 1 to 9999
ELAPSED_RATIO = 3  # seconds count from a start of their own if their median is this many times their early ones
EPOCH_DAYS = Limits(1_100, 25_000)  # from 1973 to 2038, for the middle of a column of epoch times


def parts_of(numbers: Array, numeral: str, day_zero: float) -> Parts:
    """Return the parts of the times that the numbers (n,) stand for.

    A spreadsheet counts from `day_zero` days after 1970. A time beyond the calendar gets the impossible span 0.
    """
    if numeral in PER_DAY:
        days, rest = np.divmod(numbers, PER_DAY[numeral])
        beyond = (days < CALENDAR.low) | (days > CALENDAR.high)
        offset = np.where(np.isnan(numbers), np.nan, 0)
        return {"days": days, "clock": rest / PER_DAY[numeral], "offset": offset, "span": np.where(beyond, 0, np.nan)}
    if numeral == SERIAL:
        return _from_serials(numbers, day_zero)
    if numeral == AMONG_DATES:
        return _among_dates(numbers, day_zero)
    if numeral == HOURS:
        return {"hour": numbers}
    if numeral == DAY_SHARE:
        return {"hour": np.round(numbers * SECONDS, 3) / 3600}
    if numeral == MONTH_DOT_YEAR:
        return _from_digits(np.round(numbers * 1e4), "MMYYYY")
    return _from_digits(numbers, numeral)


def order_of(numeral: str) -> str | None:
    """Return the order of the day, the month and the year in a pattern of digits, or None for any other numeral."""
    if numeral in YEAR_FIRST:
        return "ymd"
    for order, patterns in BY_ORDER.items():
        if numeral in patterns:
            return order
    return None


def fits(numbers: Array, pattern: str, padded_width: int = 0) -> bool:
    """Tell whether nearly all the numbers are plausible dates in that pattern. Zeros pad them to `padded_width`."""
    parts = parts_of(numbers, pattern, 0)
    possible = ~assemble(parts, len(numbers)).impossible
    plausible = (parts["year"] >= YEARS.low) & (parts["year"] <= YEARS.high)
    if pattern == MONTH_DOT_YEAR or padded_width == len(pattern):
        full_length = numbers >= 0
    else:
        full_length = numbers >= 10.0 ** (len(pattern) - 2)  # one leading zero may have been lost
    return bool(np.mean(possible & plausible & full_length) >= MOST)


def are_calendar_numbers(numbers: Array) -> bool:
    """Tell whether the numbers are years, or dates as YYYYMMDD."""
    return fits(numbers, "YYYY") or fits(numbers, "YYYYMMDD")


def are_serials(numbers: Array) -> bool:
    """Tell whether nearly all the distinct numbers could be a spreadsheet's dates."""
    return bool(np.mean((numbers >= SERIALS.low) & (numbers < SERIALS.high)) >= MOST)


def epoch_unit(numbers: Array) -> str | None:
    """Return the unit in which the numbers, counted from 1970, are times of our age, or None."""
    early, median = np.quantile(numbers, [1 - MOST, 0.5])
    has_several_early = len(numbers) * (1 - MOST) > 1
    have_elapsed = has_several_early and early < median / ELAPSED_RATIO
    for unit, per_day in PER_DAY.items():
        if EPOCH_DAYS.low < median / per_day < EPOCH_DAYS.high:
            return None if unit == "epoch seconds" and have_elapsed else unit
    return None


def clock_numeral(numbers: Array, digits: int, named_as_hours: bool) -> str | None:
    """Return the numeral in which numbers give the time of day, or None if that is ambiguous.

    Zeros pad them to `digits`.
    """
    largest = numbers.max()
    too_large_for_hhmm = np.mean(numbers > 2400) > MANY
    padded_as_hhmmss = digits in (5, 6) and largest <= 2400
    if too_large_for_hhmm or padded_as_hhmmss:
        return "hhmmss"
    too_large_for_hours = np.mean(numbers > 24) > MANY and largest >= 100
    padded_as_hhmm = digits == 4 and largest < 100
    if too_large_for_hours or padded_as_hhmm:
        return "hhmm"
    hundredths = np.round(numbers % 1 * 100, 6)
    if largest <= 1 and hundredths.any() and not named_as_hours:
        return DAY_SHARE
    # 17.30 may be half past five. Decimals that are all quarters, such as 17.25 and 17.5, are those of hours.
    could_be_minutes = (hundredths < 60).all() and (hundredths % 1 == 0).all()
    are_quarters = not (hundredths % 25).any()
    return None if could_be_minutes and not are_quarters else HOURS


def _from_digits(numbers: Array, pattern: str) -> Parts:
    """Cut numbers (n,) into the parts that a pattern such as "YYYYMMDD" names."""
    parts = {}
    rest = numbers
    widths = {LETTERS[letter]: pattern.count(letter) for letter in pattern}
    leading, *following = widths
    for part in reversed(following):
        rest, parts[part] = np.divmod(rest, 10 ** widths[part])
    parts[leading] = rest
    if widths.get("year") == 2:
        parts["year"] = np.where(parts["year"] >= 100, NO_YEAR, full_year(parts["year"]))
    return parts


def _from_serials(numbers: Array, day_zero: float) -> Parts:
    """Return the parts of a spreadsheet's day numbers (n,), to the millisecond."""
    days, seconds = np.divmod(np.round(numbers * SECONDS, 3), SECONDS)
    beyond = (numbers < 0) | (days + day_zero > CALENDAR.high)
    return {"days": days + day_zero, "clock": seconds / SECONDS, "span": np.where(beyond, 0, np.nan)}


def _among_dates(numbers: Array, day_zero: float) -> Parts:
    """Return the parts of numbers (n,) of which each is a year, a spreadsheet's day or YYYYMMDD, by its size."""
    is_serial = (numbers >= LEAST_SERIAL) & (numbers < SERIALS.high)
    is_year = (numbers >= LEAST_YEAR) & (numbers <= YEARS.high)
    parts = _from_digits(np.where(is_serial | is_year, np.nan, numbers), "YYYYMMDD")
    parts["year"] = np.where(is_year, numbers, parts["year"])
    parts |= _from_serials(np.where(is_serial, numbers, np.nan), day_zero)
    parts["clock"][parts["clock"] == 0] = np.nan  # a whole number is a date alone
    parts["span"][parts["year"] < LEAST_YEAR] = 0
    return parts
