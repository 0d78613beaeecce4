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
DAY, WEEK, MONTH, YEAR = 1.0, 7.0, 28.0, 365.0  # the least length of each, in days
CENTURY = 69  # a year of two digits below it is in the 2000s, as in POSIX
LAST_YEAR = 9999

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
    """The times of `count` rows with those parts. Weeks are ISO 8601's, or start on Sunday as the CDC's do."""
    day = parts["days"].copy() if "days" in parts else np.full(count, np.nan)
    span, cycle = np.ones(count), np.full(count, math.inf)
    parts, yearless = _with_a_year(parts, count)
    cycle[yearless] = YEAR

    undated = np.isnan(day)
    for names, dates_of in _FORMS:
        if not all(name in parts for name in names) or not undated.any():
            continue
        rows = undated & np.logical_and.reduce([~np.isnan(parts[name]) for name in names])
        chosen = slice(None) if rows.all() else rows
        day[chosen], span[chosen] = dates_of(*(parts[name][chosen] for name in names))
        if "week" in names and sunday_weeks:
            day[chosen] = _on_sunday_weeks(parts["year"][chosen], parts["week"][chosen])
            day[chosen] += parts["weekday"][chosen] % 7 if "weekday" in names else 0
        if names == ("weekday",):
            cycle[chosen] = WEEK
        undated &= ~rows
    if "days_later" in parts:
        day += parts["days_later"]
    if "span" in parts:
        span = np.where(np.isnan(parts["span"]), span, parts["span"])

    clock, wrong_clock = clock_of(parts, count)
    impossible = (np.isnan(day) & ~undated) | wrong_clock | ~(span > 0)
    only_clock = undated & ~np.isnan(clock)
    day[only_clock], cycle[only_clock] = 0, DAY
    return Moments(day, clock, parts.get("offset", np.full(count, np.nan)), span, cycle, impossible)


def clock_of(parts: Parts, count: int) -> tuple[Array, Array]:
    """The time of day (n,) as a share of the day, and whether each row's is impossible."""
    clock, impossible = parts.get("clock", np.full(count, np.nan)), np.zeros(count, bool)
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
        clock = np.where(np.isnan(parts["half"]), clock, clock - 0.5 * (clock >= 0.5) + 0.5 * parts["half"])
    return clock, impossible


def settles_phase(cycle: float, period: float) -> bool:
    """Whether a time that is known only within `cycle` has a place in `period`. '25 Mar' has none in a week."""
    divides_a_day = period <= DAY and math.isclose(DAY / period, round(DAY / period))
    return cycle == math.inf or divides_a_day or cycle == (YEAR if round(period) == YEAR else period)


def full_year(years: Array, century: int = CENTURY) -> Array:
    """The years that two digits stand for. Those below `century` are in the 2000s."""
    return years + np.where(years < century, 2000, 1900)


def format_time(time: float, with_clock: bool = True) -> str:
    """A time in days since 1970, as 2022-01-31 14:30. Seconds are shown if there are any."""
    text = str(np.datetime64(round(time * SECONDS), "s")).replace("T", " ")
    return text.removesuffix(":00") if with_clock else text.partition(" ")[0]


def day_of_month(days: Array) -> Array:
    """The day of the month, from 1 to 31, of whole days since 1970."""
    dates = days.astype("M8[D]")
    return (dates - dates.astype("M8[M]")).astype(int) + 1


def _with_a_year(parts: Parts, count: int) -> tuple[Parts, Array]:
    """The parts with a year for each date that has none, and which rows (n,) those are."""
    absent = np.full(count, np.nan)
    year, month, ordinal = (parts.get(name, absent) for name in ("year", "month", "day_of_year"))
    yearless = np.isnan(year) & ~(np.isnan(month) & np.isnan(ordinal))
    if not yearless.any():
        return parts, yearless
    needs_leap_year = ((month == 2) & (parts.get("day", absent) == 29)) | (ordinal == 366)
    return parts | {"year": np.where(yearless, CYCLE_YEAR - needs_leap_year, year)}, yearless


def _is_whole(values: Array, low: float, high: Array | float) -> Array:
    return (values >= low) & (values <= high) & (values == np.floor(values))


def _months(year: Array, month: Array, length: int = 1) -> tuple[Array, Array]:
    """The first day of that month, and the days in `length` months from it."""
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


def _weeks(year: Array, week: Array, first_weekday: int = 0) -> tuple[Array, float]:
    """The first week of a year is the one that holds 4 January. Monday is weekday 0."""

    def first_week(of_year: Array) -> Array:
        fourth = _years(of_year)[0] + 3
        return fourth - (fourth - CYCLE_START - first_weekday) % 7

    start = first_week(year)
    weeks_in_year = (first_week(year + 1) - start) / 7
    return np.where(_is_whole(week, 1, weeks_in_year), start + 7 * (week - 1), np.nan), WEEK


def _on_sunday_weeks(year: Array, week: Array) -> Array:
    return _weeks(year, week, first_weekday=6)[0]


def _days_in_week(year: Array, week: Array, weekday: Array) -> tuple[Array, float]:
    return np.where(_is_whole(weekday, 1, 7), _weeks(year, week)[0] + weekday - 1, np.nan), DAY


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
