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
from femkde.tables.options import ORDERS, order_advice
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
    def step_count(self) -> float:
        """How many dates this spelling can name, from the first that is possible to the last."""
        return np.ptp(self.possible) / self.step + 1

    @property
    def is_mostly_possible(self) -> bool:
        """Whether the impossible dates are few enough to be slips."""
        return self.faults <= max(TYPOS * len(self.days), 1) and self.faults < len(self.days)

    def equals(self, other: Reading) -> bool:
        """Tell whether the two readings give the very same dates."""
        return np.array_equal(self.days, other.days, equal_nan=True)

    def is_tighter_than(self, other: Reading) -> bool:
        """Tell whether the dates lie so much closer together in this reading that the other is absurd.

        If k dates fall anywhere among s steps, each set has a chance of about 1 / s^(k - 1).
        """
        if not self.is_mostly_possible or not len(other.possible):
            return False
        return (len(self.possible) - 1) * math.log(other.step_count / self.step_count) >= math.log(ODDS)

    def shuns_days(self) -> bool:
        """Tell whether the dates run over several months, and yet keep to one part of each month beyond chance."""
        if np.ptp(self.possible) < 2 * MONTH_LENGTH:
            return False
        share = (np.ptp(day_of_month(self.possible)) + 1) / MONTH_LENGTH
        return (len(self.possible) - 1) * math.log(share) < -math.log(ODDS)

    def keeps_to_first_days(self, least: int) -> bool:
        """Tell whether the dates are at least that many, and all the first of a month, as a monthly series has them."""
        return len(self.possible) >= least and bool((day_of_month(self.possible) == 1).all())

    @property
    def is_past(self) -> bool:
        """Whether no date lies in the future."""
        return bool(self.possible.max() <= np.datetime64("today").astype(int))

    def __str__(self) -> str:
        return " to ".join(format_time(day, False) for day in (self.possible.min(), self.possible.max()))


@dataclass
class _Evidence:
    """The distinct ambiguous cells of a column so far. Each of the `rows` is one cell's date in all the `spellings`."""

    spellings: list[Spelling]
    rows: set[tuple[float, ...]] = field(default_factory=set)  # with infinity for an impossible date
    example: str = ""  # the first cell on which the spellings disagree
    number_first: bool = False  # whether the example has a number before the month's name
    yearless: bool = False  # whether any of the cells lacks a year

    def add(self, text: Text, ambiguous: Array) -> None:
        """Take in the `ambiguous` rows (n,) of some more text."""
        if not ambiguous.any():
            return
        by_spelling = [assemble(text.parts(spelling), len(text)) for spelling in self.spellings]
        days = np.nan_to_num([moments.day[ambiguous] for moments in by_spelling], nan=np.inf)  # (spellings, cells)
        self.rows |= set(zip(*days.tolist(), strict=True))
        self.yearless |= bool((by_spelling[0].cycle[ambiguous] == YEAR).any())
        spellings_disagree = (days != days[0]).any(axis=0)
        if not self.example and spellings_disagree.any():
            row = np.flatnonzero(ambiguous)[spellings_disagree.argmax()]
            self.example = text.cell(row)
            self.number_first = text.layout(row).number_first

    def readings(self) -> list[Reading]:
        """Return the dates in each of the spellings."""
        days = np.array(sorted(self.rows))
        days = days[np.isfinite(days).any(axis=1)]  # a cell that is not a date in any reading tells nothing
        return [Reading(np.where(np.isinf(column), np.nan, column)) for column in days.T]


def find_spelling(texts: Iterable[Text], name: str, known: Spelling, day_needed: bool = False) -> Spelling:
    """Find the spelling of the column that messages call `name`, from its `texts` in turn and what is `known` of it.

    `day_needed` says that a lone number beside a month's name is the day, as when another column holds the year.
    """
    orders = _Evidence([replace(known, order=order) for order in ORDERS])
    lone_numbers = _Evidence([replace(known, lone_number=meaning) for meaning in ("day", "year")])
    first_text = None
    row_count = 0
    for text in texts:
        first_text = first_text or text
        row_count += len(text)
        if known.order is None:
            orders.add(text, text.rows_where(lambda layout: layout.needs_order))
        if not day_needed:
            lone_numbers.add(text, text.rows_where(lambda layout: layout.has_lone_number))
        if _has_seen_enough(orders, row_count):
            break
    spelling = known
    if orders.rows:
        order = _choose_order(orders)
        if order is None:
            raise _order_question(orders, name)
        spelling = replace(spelling, order=order)
    if lone_numbers.rows:
        spelling = replace(spelling, lone_number=_choose_lone_number(lone_numbers, name, known.order))
    if first_text is not None:
        spelling = replace(spelling, century=_choose_century(first_text, spelling))
    return spelling


def _has_seen_enough(orders: _Evidence, row_count: int) -> bool:
    """Tell whether so many rows have given a clear order, or have shown that none is needed."""
    if not orders.rows:
        return row_count >= PLAIN_ROWS
    return row_count >= ENOUGH_ROWS and _choose_order(orders) is not None


def _choose_order(evidence: _Evidence) -> str | None:
    """Return the one plausible order, or None. The better order with the year last is set against the year first."""
    day_first, month_first, year_first = evidence.readings()
    if not len(day_first.days):
        return "dmy"  # whose reading then names the first bad row
    if evidence.yearless:  # 03/22 may as well be a month and its year
        return None
    if month_first.faults < day_first.faults:
        order, year_last, runner_up = "mdy", month_first, day_first
    else:
        order, year_last, runner_up = "dmy", day_first, month_first
    if _rules_out_year_first(year_last, year_first):
        return None if _are_tied(year_last, runner_up) else order
    # Two digits of the year come first so seldom that only impossible dates show it, and a tighter reading does not.
    has_one_slip = year_last.faults == 1 and len(year_last.days) > 1
    if year_first.faults < year_last.faults and not has_one_slip:
        return "ymd"
    return None


def _are_tied(best: Reading, runner_up: Reading) -> bool:
    """Tell whether nothing decides between the day first and the month first."""
    same_faults = np.array_equal(np.isnan(best.days), np.isnan(runner_up.days))
    if same_faults and not best.equals(runner_up):
        return True
    is_a_series_with_one_slip = runner_up.faults == best.faults + 1 and runner_up.keeps_to_first_days(SERIES)
    return is_a_series_with_one_slip


def _rules_out_year_first(year_last: Reading, year_first: Reading) -> bool:
    """Tell whether the reading with the year last is so much the better that the other can be dropped."""
    if year_first.faults < year_last.faults:
        return year_last.is_tighter_than(year_first)
    if year_first.faults > year_last.faults:
        return not year_first.is_tighter_than(year_last)
    if year_first.equals(year_last):
        return True
    year_first_is_likely = year_first.is_past and (year_first.keeps_to_first_days(2) or not year_last.is_past)
    is_tighter = year_last.is_tighter_than(year_first) and not year_last.shuns_days()
    return is_tighter and not year_first_is_likely


def _order_question(evidence: _Evidence, name: str) -> InputError:
    """Make the error that asks for the order, and shows what each plausible one would mean."""
    start = f"Nothing in the dates of {name}, such as {evidence.example!r}, settles their order."
    if evidence.yearless:
        cure = order_advice("If they are days and months, give date_order (--date-order) as dmy or mdy.")
        return InputError(f"{start} {cure}")
    readings = dict(zip(ORDERS, evidence.readings(), strict=True))
    plausible = {order: reading for order, reading in readings.items() if reading.is_mostly_possible}
    spans = "; ".join(f"{ORDER_WORDS[order]} they run from {reading}" for order, reading in plausible.items())
    cure = order_advice(f"Give date_order (--date-order) as {' or '.join(plausible)}.")
    return InputError(f"{start} Read {spans}. {cure}")


def _choose_lone_number(evidence: _Evidence, name: str, order: str | None) -> str:
    """Tell whether the number in '22-Mar' or 'Mar-22' is the "day" or the "year"."""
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
        cure = order_advice(f"Give date_order (--date-order) as {for_day} for the day, or as {for_year} for the year.")
        raise InputError(
            f"In the dates of {name}, such as {evidence.example!r}, the number may be the day or the year. {cure}"
        )
    return "year" if order == for_year else "day"


def _choose_century(text: Text, spelling: Spelling) -> int:
    """Return `century_of` the years that the text writes with two digits."""
    is_short = text.rows_where(lambda layout: isinstance(layout.fields_in(spelling).get("short_year"), Digits))
    if not is_short.any():
        return CENTURY
    years = text.parts(spelling)["year"]
    return century_of(years[is_short] % 100)


def century_of(years: Array) -> int:
    """Return the least year of two digits that is in the 1900s, in a column with those `years` (n,).

    Years that run from the 60s into the 70s are of one century, which starts after their widest gap.
    """
    years = np.unique(years[~np.isnan(years)])
    just_before = (years < CENTURY) & (years >= CENTURY - NEAR_CENTURY)
    just_after = (years >= CENTURY) & (years < CENTURY + NEAR_CENTURY)
    if not (just_before.any() and just_after.any()):
        return CENTURY
    gaps = np.diff(years, prepend=years[-1] - 100)
    return int(min(years[gaps.argmax()], CENTURY))
