"""Whether a column that holds only numbers is one of dates, judged by the numbers, its name and the options."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables import names, numerals
from femkde.tables.calendar import assemble
from femkde.tables.options import order_advice

BEYOND_CHANCE = 5  # distinct numbers, before they are unlikely to fit a pattern of digits by chance
# The patterns of weeks and of months, each with the words of a name that announce it.
SPAN_PATTERNS = {"YYYYWW": "week|woche", "YYYYMM": "month|monat", numerals.MONTH_DOT_YEAR: "month|monat|dat"}


@dataclass(frozen=True)
class Evidence:
    """What speaks for a column's distinct `numbers` (k,) being dates."""

    numbers: Array
    padded_width: int  # the digits to which zeros pad them, or 0
    name: str
    order: str | None  # as the user gives it
    dates_needed: bool  # by an option, or by the columns beside it
    dates_allowed: bool  # whether no option counts in the numbers as they are
    in_workbook: bool
    may_be_a_clock: bool

    @property
    def words(self) -> str:
        """The words of the column's name."""
        return names.words_of(self.name)

    @property
    def named_as_a_date(self) -> bool:
        """Whether the name says 'date'."""
        return bool(names.CALENDAR_WORDS.search(self.words))

    @property
    def named_as_a_time(self) -> bool:
        """Whether the name says 'date', 'time' or the like, and not that the time has elapsed."""
        return bool(names.STAMP_WORDS.search(self.words)) and not names.ELAPSED_WORDS.search(self.words)


class Verdict(NamedTuple):
    """The `numeral` in which the numbers are dates. If they stay plain it is None, perhaps with a `caution`."""

    numeral: str | None
    caution: str = ""


def find_numeral(evidence: Evidence) -> Verdict:
    """Decide how the numbers are read. If they must be dates and their order is ambiguous, ask for it."""
    span_pattern = _span_pattern(evidence)
    if span_pattern is not None:
        return Verdict(span_pattern)

    ambiguous = _ambiguous_patterns(evidence)
    for pattern in ambiguous:
        if numerals.order_of(pattern) == evidence.order:
            return Verdict(pattern)

    dates_expected = evidence.order or evidence.dates_needed or (evidence.named_as_a_date and evidence.dates_allowed)
    for pattern in numerals.YEAR_FIRST:
        if numerals.fits(evidence.numbers, pattern):
            return Verdict(pattern) if dates_expected else _plain_with_caution(evidence, "ymd")

    fit_by_chance = len(evidence.numbers) < BEYOND_CHANCE and numerals.epoch_unit(evidence.numbers) is not None
    if ambiguous and not fit_by_chance:
        orders = " or ".join(dict.fromkeys(str(numerals.order_of(pattern)) for pattern in ambiguous))
        if evidence.dates_needed:
            raise _order_question(evidence, orders)
        if evidence.named_as_a_time:
            return _plain_with_caution(evidence, orders)
    return Verdict(_count_numeral(evidence))


def _span_pattern(evidence: Evidence) -> str | None:
    """Return the pattern of weeks or months that the name announces and the numbers fit, or None."""
    if not (evidence.dates_needed or evidence.dates_allowed):
        return None
    for pattern, words in SPAN_PATTERNS.items():
        if re.search(words, evidence.words) and numerals.fits(evidence.numbers, pattern):
            return pattern
    return None


def _ambiguous_patterns(evidence: Evidence) -> list[str]:
    """Return the patterns that fit the numbers and that only `date_order` can confirm, such as DDMMYY."""
    if evidence.may_be_a_clock:
        return []
    may_be_serials = numerals.are_serials(evidence.numbers) and not evidence.padded_width
    fitting = []
    for patterns in numerals.BY_ORDER.values():
        for pattern in patterns:
            if not numerals.fits(evidence.numbers, pattern, evidence.padded_width):
                continue
            if not may_be_serials or _is_tighter_than_serials(evidence, pattern):
                fitting.append(pattern)
    return fitting


def _is_tighter_than_serials(evidence: Evidence, pattern: str) -> bool:
    """Tell whether the dates lie closer together in that pattern than as a spreadsheet's days.

    Within one month YYMMDD is just as tight. It then wins if the user says that the year comes first.
    """
    parts = numerals.parts_of(evidence.numbers, pattern, 0)
    days = assemble(parts, len(evidence.numbers)).day
    range_in_pattern = np.nanmax(days) - np.nanmin(days)
    range_as_serials = np.ptp(evidence.numbers)
    if range_in_pattern == range_as_serials:
        return numerals.order_of(pattern) == evidence.order == "ymd"
    return range_in_pattern < range_as_serials


def _count_numeral(evidence: Evidence) -> str | None:
    """Return the numeral of a spreadsheet's days or of an epoch's ticks if the numbers count those, or else None."""
    is_a_stamp = evidence.named_as_a_time and evidence.dates_allowed
    is_a_whole_time = evidence.named_as_a_time or names.part_named(evidence.words) is None
    may_be_serials = (
        evidence.named_as_a_date or (is_a_stamp and evidence.in_workbook) or (evidence.dates_needed and is_a_whole_time)
    )
    if may_be_serials and not evidence.may_be_a_clock and numerals.are_serials(evidence.numbers):
        return numerals.SERIAL
    if evidence.dates_needed or is_a_stamp:
        return numerals.epoch_unit(evidence.numbers)
    return None


def _order_question(evidence: Evidence, orders: str) -> InputError:
    cure = order_advice(f"Give date_order (--date-order) as {orders}.")
    return InputError(
        f"The numbers in {evidence.name!r}, such as {evidence.numbers[0]:.0f}, look like dates whose order is not "
        f"known. {cure}"
    )


def _plain_with_caution(evidence: Evidence, orders: str) -> Verdict:
    cure = f"If they are dates, give date_order (--date-order) {orders}."
    return Verdict(None, f"Times such as {evidence.numbers[0]:.0f} are plain numbers. {cure}")
