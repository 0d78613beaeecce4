"""What a column of dates leaves open: the order of the day, the month and the year, and the century.

A reading that gives impossible dates is out, and so is one that spreads the rows absurdly. If two are left, we ask.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.calendar import CENTURY, YEAR, assemble, day_of_month, format_time
from femkde.tables.layouts import Digits, Spelling
from femkde.tables.options import ORDERS
from femkde.tables.text import Text

ODDS = 1000  # against a reading, for it to be dropped without asking
TYPOS = 0.1  # of the distinct dates: a reading in which more are impossible is not the right one with a few slips
ENOUGH_ROWS = 10_000  # after which a clear answer is taken; a later row that contradicts it is an error
PLAIN_ROWS = 100_000  # after which a column that has raised no question is taken to raise none
SERIES = 6  # dates, for a monthly series to outweigh one cell that contradicts it
MONTH_LENGTH = 30.44  # days
NEAR_CENTURY = 10  # years on either side of 1969, which show that a column runs across it
ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True)
class Reading:
    """The distinct dates of a column in one spelling, as `days` (k,) with NaN for the impossible ones."""

    days: Array
    step: float = 1.0  # in days, between the dates that this spelling can name

    @property
    def possible(self) -> Array:
        """The dates that are possible."""
        return self.days[~np.isnan(self.days)]

    @property
    def faults(self) -> int:
        """How many dates are impossible."""
        return len(self.days) - len(self.possible)

    @property
    def is_mostly_possible(self) -> bool:
        """Whether the impossible dates are few enough to be slips."""
        return self.faults <= max(TYPOS * len(self.days), 1) and self.faults < len(self.days)

    def is_tighter_than(self, other: Reading) -> bool:
        """Whether the dates lie so much closer together in this reading that the other is absurd.

        If k dates fall anywhere among s steps, each set has a chance of about 1 / s^(k - 1).
        """
        if not self.is_mostly_possible or not len(other.possible):
            return False
        own, others = (np.ptp(reading.possible) / reading.step + 1 for reading in (self, other))
        return (len(self.possible) - 1) * math.log(others / own) >= math.log(ODDS)

    def shuns_days(self) -> bool:
        """Whether the dates run over several months, and yet keep to one part of each month beyond chance."""
        if np.ptp(self.possible) < 2 * MONTH_LENGTH:
            return False
        share = (np.ptp(day_of_month(self.possible)) + 1) / MONTH_LENGTH
        return (len(self.possible) - 1) * math.log(share) < -math.log(ODDS)

    def keeps_to_first_days(self, least: int) -> bool:
        """Whether the dates are at least that many, and all the first of a month, as a monthly series has them."""
        return len(self.possible) >= least and bool((day_of_month(self.possible) == 1).all())

    @property
    def is_past(self) -> bool:
        """Whether no date lies in the future."""
        return bool(self.possible.max() <= np.datetime64("today").astype(int))

    def __str__(self) -> str:
        return " to ".join(format_time(day, False) for day in (self.possible.min(), self.possible.max()))


@dataclass
class _Evidence:
    """The distinct doubtful cells of a column so far, each in all of the `spellings`."""

    spellings: list[Spelling]
    rows: set[tuple[float, ...]] = field(default_factory=set)  # with infinity for an impossible date
    example: str = ""
    number_first: bool = False
    yearless: bool = False

    def add(self, text: Text, doubtful: Array) -> None:
        if not doubtful.any():
            return
        moments = [assemble(text.parts(spelling), len(text)) for spelling in self.spellings]
        days = np.nan_to_num([own.day[doubtful] for own in moments], nan=np.inf)
        self.rows |= set(zip(*days.tolist(), strict=True))
        self.yearless |= bool((moments[0].cycle[doubtful] == YEAR).any())
        differing = np.flatnonzero(doubtful)[(days != days[0]).any(axis=0)]
        if not self.example and len(differing):
            self.example = text.cell(differing[0])
            self.number_first = text.layout(differing[0]).number_first

    def readings(self) -> list[Reading]:
        days = np.array(sorted(self.rows))
        days = days[np.isfinite(days).any(axis=1)]  # a cell that is no date in any reading tells nothing
        return [Reading(np.where(np.isinf(column), np.nan, column)) for column in days.T]


def find_spelling(texts: Iterable[Text], name: str, known: Spelling, day_needed: bool = False) -> Spelling:
    """The spelling of what messages call `name`, from its `texts` in turn and from what is `known` of it.

    `day_needed` says that a lone number beside a month's name is the day, as when another column holds the year.
    """
    orders = _Evidence([replace(known, order=order) for order in ORDERS])
    lone = _Evidence([replace(known, lone_number=meaning) for meaning in ("day", "year")])
    first, count = None, 0
    for text in texts:
        first, count = first or text, count + len(text)
        if known.order is None:
            orders.add(text, text.rows_where(lambda layout: layout.needs_order))
        if not day_needed:
            lone.add(text, text.rows_where(lambda layout: layout.has_lone_number))
        settled = count >= ENOUGH_ROWS and orders.rows and _choose_order(orders)
        if settled or (count >= PLAIN_ROWS and not orders.rows):
            break
    spelling = known
    if orders.rows:
        if (order := _choose_order(orders)) is None:
            raise _order_question(orders, name)
        spelling = replace(spelling, order=order)
    if lone.rows:
        spelling = replace(spelling, lone_number=_choose_lone_number(lone, name, known.order))
    return spelling if first is None else replace(spelling, century=_choose_century(first, spelling))


def _choose_order(evidence: _Evidence) -> str | None:
    """The one plausible order, or None."""
    day_first, month_first, year_first = evidence.readings()
    if not len(day_first.days):
        return "dmy"  # whose reading then names the first bad row
    if evidence.yearless:  # 03/22 may as well be a month and its year
        return None
    order, year_last = ("mdy", month_first) if month_first.faults < day_first.faults else ("dmy", day_first)
    same_rows = np.array_equal(np.isnan(day_first.days), np.isnan(month_first.days))
    tied = same_rows and not np.array_equal(day_first.days, month_first.days, equal_nan=True)
    other = day_first if order == "mdy" else month_first
    tied |= other.faults == year_last.faults + 1 and other.keeps_to_first_days(SERIES)  # but for one slip
    if year_first.faults < year_last.faults:
        has_one_slip = year_last.faults == 1 < len(year_last.days)
        if year_last.is_tighter_than(year_first):
            return None if tied else order
        return None if has_one_slip else "ymd"
    if year_first.faults > year_last.faults:
        year_first_is_out = not year_first.is_tighter_than(year_last)
    else:
        same = np.array_equal(year_first.days, year_last.days, equal_nan=True)
        is_a_series = year_first.is_past and (year_first.keeps_to_first_days(2) or not year_last.is_past)
        is_tighter = year_last.is_tighter_than(year_first) and not year_last.shuns_days()
        year_first_is_out = same or (is_tighter and not is_a_series)
    # Two digits of the year come first so seldom that this is not assumed, even where it is the tighter reading.
    return order if year_first_is_out and not tied else None


def _order_question(evidence: _Evidence, name: str) -> InputError:
    start = f"Nothing in the dates of {name}, such as {evidence.example!r}, settles their order."
    if evidence.yearless:
        return InputError(f"{start} If they are days and months, give date_order (--date-order) as dmy or mdy.")
    readings = dict(zip(ORDERS, evidence.readings(), strict=True))
    left = {order: reading for order, reading in readings.items() if reading.is_mostly_possible}
    spans = "; ".join(f"{ORDER_WORDS[order]} they run from {reading}" for order, reading in left.items())
    return InputError(f"{start} Read {spans}. Give date_order (--date-order) as {' or '.join(left)}.")


def _choose_lone_number(evidence: _Evidence, name: str, order: str | None) -> str:
    """Whether the number in '22-Mar' or 'Mar-22' is the "day" or the "year"."""
    as_day, as_year = evidence.readings()
    as_year = replace(as_year, step=MONTH_LENGTH)
    if as_day.is_tighter_than(as_year):
        return "day"
    if as_day.faults or (as_year.is_tighter_than(as_day) and not evidence.number_first):
        return "year"
    if evidence.number_first and not as_year.is_tighter_than(as_day):
        return "year" if order == "ymd" else "day"
    for_day, for_year = ("dmy", "ymd") if evidence.number_first else ("mdy", "dmy")
    if order is None:
        raise InputError(
            f"In the dates of {name}, such as {evidence.example!r}, the number may be the day or the year. "
            f"Give date_order (--date-order) as {for_day} for the day, or as {for_year} for the year."
        )
    return "year" if order == for_year else "day"


def _choose_century(text: Text, spelling: Spelling) -> int:
    """Years of two digits that run from the 60s into the 70s are of one century. It starts after their widest gap."""
    short = text.rows_where(lambda layout: isinstance(layout.fields_in(spelling).get("short_year"), Digits))
    return century_of(text.parts(spelling)["year"][short] % 100) if short.any() else CENTURY


def century_of(years: Array) -> int:
    """The least year of two digits, among those `years`, that is in the 1900s."""
    years = np.unique(years[~np.isnan(years)])
    near = years[np.abs(years - CENTURY + 0.5) < NEAR_CENTURY]
    if not (len(near) and near.min() < CENTURY <= near.max()):
        return CENTURY
    gaps = np.diff(years, prepend=years[-1] - 100)
    return int(min(years[gaps.argmax()], CENTURY))
