"""From the parts of times, such as a year, a month and an hour, to days since 1970.

Text, typed columns and columns of numbers all give such parts, so the calendar's rules stand here once.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array

# Each part is (n,), with NaN where a row lacks it. Beside those that a calendar names there are "days" since 1970,
# the "span" in days that a date stands for, the "clock" and the "offset" from UTC as shares of a day, and the "half"
# of the day, which is 0 for AM and 1 for PM. A date may be meant so many "days_later" than it is written.
Parts = dict[str, Array]
CLOCK_PARTS = ("hour", "minute", "second", "half", "clock", "offset")

MINUTES, SECONDS = 1440, 86_400  # in a day
NOON = MINUTES // 2
ONE_PM = 13 / 24  # as a share of the day: a clock of twelve hours never shows it
CYCLE_YEAR, CYCLE_START = 2001, 11_323  # dates with no year lie in this one: it has 365 days and starts on a Monday
CYCLE_LEAP_YEAR = 2000  # or in this one, if only a leap year has them
DAY, WEEK, MONTH, YEAR = 1.0, 7.0, 28.0, 365.0  # the least length of each, in days
CENTURY = 69  # a year of two digits below it is in the 2000s, as in POSIX
LAST_YEAR = 9999
MONDAY, SUNDAY = 0, 6  # as the first day of a week

# The first day of each month from the year 0 on, in days since 1970.
_MONTH_STARTS = np.arange("0000-01", f"{LAST_YEAR + 2}-02", dtype="M8[M]").astype("M8[D]").astype(float)


@dataclass(frozen=True)
class Moments:
    """Times as they are written. Every array is (n,), and every unit is the day."""

    day: Array  # since 1970, or NaN
    clock: Array  # the time of day, or NaN
    offset: Array  # the clock's lead on UTC, or NaN
    span: Array  # the length of what the date names: 1 for a day, 7 for a week
    cycle: Array  # within which the time is known: a year if the date names none, a day if there is no date
    impossible: Array  # whether the parts name no time, as 31 February does

    @property
    def written(self) -> Array:
        """The date with its time of day, on the row's own clock."""
        return self.day + np.where(np.isnan(self.clock), 0, self.clock)


def assemble(parts: Parts, count: int, sunday_weeks: bool = False) -> Moments:
    """Return the times of `count` rows with those parts. Weeks are ISO 8601's, or start on Sunday as the CDC's do."""
    day = parts["days"].copy() if "days" in parts else np.full(count, np.nan)
    span = np.ones(count)
    cycle = np.full(count, math.inf)
    parts, yearless = _with_a_year(parts, count)
    cycle[yearless] = YEAR

    undated = np.isnan(day)
    for names, dates_of in _FORMS:
        if not all(name in parts for name in names) or not undated.any():
            continue
        has_the_parts = np.logical_and.reduce([~np.isnan(parts[name]) for name in names])
        rows = undated & has_the_parts
        chosen = slice(None) if rows.all() else rows  # a slice makes no copies
        values = [parts[name][chosen] for name in names]
        day[chosen], span[chosen] = dates_of(*values)
        if "week" in names and sunday_weeks:
            day[chosen] = _in_sunday_weeks(*values)
        if names == ("weekday",):
            cycle[chosen] = WEEK
        undated &= ~rows
    if "days_later" in parts:
        day += parts["days_later"]
    if "span" in parts:
        span = np.where(np.isnan(parts["span"]), span, parts["span"])

    clock, wrong_clock = clock_of(parts, count)
    wrong_date = np.isnan(day) & ~undated
    impossible = wrong_date | wrong_clock | ~(span > 0)
    only_clock = undated & ~np.isnan(clock)
    day[only_clock] = 0
    cycle[only_clock] = DAY
    offset = parts.get("offset", np.full(count, np.nan))
    return Moments(day, clock, offset, span, cycle, impossible)


def clock_of(parts: Parts, count: int) -> tuple[Array, Array]:
    """Return the time of day (n,) as a share of the day, and whether each row's is impossible."""
    clock = parts.get("clock", np.full(count, np.nan))
    impossible = np.zeros(count, bool)
    if "hour" in parts:
        seconds = parts["hour"] * 3600
        impossible = (parts["hour"] < 0) | (parts["hour"] > 24)
        for name, length, limit in (("minute", 60, 60), ("second", 1, 61)):  # a minute may have a leap second
            if name in parts:
                impossible |= (parts[name] < 0) | (parts[name] >= limit)
                seconds += length * np.where(np.isnan(parts[name]), 0, parts[name])
        clock = np.where(np.isnan(seconds), clock, seconds / SECONDS)
    if "half" in parts:
        impossible |= (parts["half"] == 0) & (clock >= ONE_PM)
        within_half = np.where(clock >= 0.5, clock - 0.5, clock)  # so 12:30 AM is 00:30
        clock = np.where(np.isnan(parts["half"]), clock, within_half + 0.5 * parts["half"])
    return clock, impossible


def has_place_in_period(cycle: float, period: float) -> bool:
    """Tell whether a time that is known only within `cycle` has a place in `period`. '25 Mar' has none in a week."""
    divides_a_day = period <= DAY and math.isclose(DAY / period, round(DAY / period))
    if cycle == math.inf or divides_a_day:
        return True
    if round(period) == YEAR:  # which as a period has a quarter of a day more
        return cycle == YEAR
    return cycle == period


def full_year(years: Array, century: int = CENTURY) -> Array:
    """Return the years that two digits stand for. Those below `century` are in the 2000s."""
    return years + np.where(years < century, 2000, 1900)


def format_time(time: float, with_clock: bool = True) -> str:
    """Write a time in days since 1970 as 2022-01-31 14:30. Seconds are shown if there are any."""
    text = str(np.datetime64(round(time * SECONDS), "s")).replace("T", " ")
    return text.removesuffix(":00") if with_clock else text.partition(" ")[0]


def day_of_month(days: Array) -> Array:
    """Return the day of the month, from 1 to 31, of whole days since 1970."""
    dates = days.astype("M8[D]")
    return (dates - dates.astype("M8[M]")).astype(int) + 1


def _with_a_year(parts: Parts, count: int) -> tuple[Parts, Array]:
    """Return the parts with a year for each date that has none, and which rows (n,) those are."""
    absent = np.full(count, np.nan)
    year, month, ordinal = (parts.get(name, absent) for name in ("year", "month", "day_of_year"))
    yearless = np.isnan(year) & ~(np.isnan(month) & np.isnan(ordinal))
    if not yearless.any():
        return parts, yearless
    needs_leap_year = ((month == 2) & (parts.get("day", absent) == 29)) | (ordinal == 366)
    assumed_year = np.where(needs_leap_year, CYCLE_LEAP_YEAR, CYCLE_YEAR)
    return parts | {"year": np.where(yearless, assumed_year, year)}, yearless


def _is_whole(values: Array, low: float, high: Array | float) -> Array:
    return (values >= low) & (values <= high) & (values == np.floor(values))


def _months(year: Array, month: Array, length: int = 1) -> tuple[Array, Array]:
    """Return the first day (n,) of each month, or NaN if there is none such, and the days in `length` months."""
    valid = _is_whole(year, 1, LAST_YEAR) & _is_whole(month, 1, 12)
    index = np.where(valid, 12 * year + month - 1, 0).astype(np.intp)
    start = _MONTH_STARTS[index]
    return np.where(valid, start, np.nan), _MONTH_STARTS[index + length] - start


def _years(year: Array) -> tuple[Array, Array]:
    return _months(year, np.ones(len(year)), 12)


def _quarters(year: Array, quarter: Array) -> tuple[Array, Array]:
    return _months(year, 3 * quarter - 2, 3)


def _days_in_month(year: Array, month: Array, day: Array) -> tuple[Array, float]:
    start, length = _months(year, month)
    return np.where(_is_whole(day, 1, length), start + day - 1, np.nan), DAY


def _days_in_year(year: Array, ordinal: Array) -> tuple[Array, float]:
    start, length = _years(year)
    return np.where(_is_whole(ordinal, 1, length), start + ordinal - 1, np.nan), DAY


def _weeks(year: Array, week: Array, first_weekday: int = MONDAY) -> tuple[Array, float]:
    """Return the first day (n,) of each week, and its span. The first week of a year holds 4 January."""

    def first_week(of_year: Array) -> Array:
        new_year, _ = _years(of_year)
        fourth = new_year + 3
        return fourth - (fourth - CYCLE_START - first_weekday) % 7

    start = first_week(year)
    weeks_in_year = (first_week(year + 1) - start) / 7
    return np.where(_is_whole(week, 1, weeks_in_year), start + 7 * (week - 1), np.nan), WEEK


def _in_sunday_weeks(year: Array, week: Array, weekday: Array | None = None) -> Array:
    """Return the days (n,) in weeks that start on Sunday. A `weekday` still counts from 1 for Monday to 7."""
    sunday, _ = _weeks(year, week, first_weekday=SUNDAY)
    return sunday if weekday is None else sunday + weekday % 7


def _days_in_week(year: Array, week: Array, weekday: Array) -> tuple[Array, float]:
    monday, _ = _weeks(year, week)
    return np.where(_is_whole(weekday, 1, 7), monday + weekday - 1, np.nan), DAY


def _weekdays(weekday: Array) -> tuple[Array, float]:
    return CYCLE_START + weekday - 1, DAY


# The sets of parts that make a date, the most precise first. Each function gives the first day and the span.
_FORMS: tuple[tuple[tuple[str, ...], Callable[..., tuple[Array, Array | float]]], ...] = (
    (("year", "month", "day"), _days_in_month),
    (("year", "day_of_year"), _days_in_year),
    (("year", "week", "weekday"), _days_in_week),
    (("year", "week"), _weeks),
    (("year", "month"), _months),
    (("year", "quarter"), _quarters),
    (("year",), _years),
    (("weekday",), _weekdays),
)
