"""Times that the user asks about, as in a condition or for a frame, read in the way of the table's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.tables import numerals
from femkde.tables.calendar import YEAR, Moments
from femkde.tables.cells import TimeColumn, text_and_numbers, typed_parts
from femkde.tables.clock import Clock
from femkde.tables.layouts import Spelling
from femkde.tables.orders import find_spelling
from femkde.tables.table import Batch, to_arrow


def read_query(values: Any, clock: Clock, subject: str) -> Moments:
    """The moments of a sequence of times. A number is read as a number in the clock's own column of dates would be."""
    cells = to_arrow(values)
    dates = next((column for column in clock.columns if column.role == "date"), TimeColumn("time", "date"))
    spelling = Spelling(clock.options.order or dates.spelling.order, century=dates.spelling.century)
    text = None if typed_parts(cells[:0]) is not None else text_and_numbers(cells, ".")[0]
    if text is not None:
        # In a yearly cycle 'Mar 25' is a day. Elsewhere 'Mar-22' is a month, and '25 Mar' lacks its year.
        period = clock.options.period
        in_a_year = clock.cycle == YEAR or (period is not None and round(period.length) == YEAR)
        is_day = in_a_year or any(layout.number_first for layout in text.layouts)
        spelling = find_spelling([text], subject, replace(spelling, weeks=dates.spelling.weeks), day_needed=True)
        spelling = replace(spelling, lone_number="day" if is_day else "year")
    column = TimeColumn("", "date", spelling, _numeral_for(cells, dates), day_zero=dates.day_zero)
    return Clock((column,), clock.options).moments(Batch([cells], range(len(cells)), subject))


def _numeral_for(cells: pa.Array, dates: TimeColumn) -> str:
    """Numbers are read as the column's own are, unless they are years or YYYYMMDD and the column's are not."""
    numbers = np.empty(0) if typed_parts(cells[:0]) is not None else text_and_numbers(cells, ".")[1]
    numbers = numbers[np.isfinite(numbers)]
    if not (dates.only_numbers and len(numbers)) or dates.numeral == numerals.SERIAL:
        return numerals.AMONG_DATES
    if dates.numeral not in numerals.PER_DAY and numerals.fits(numbers, dates.numeral):
        return dates.numeral
    return numerals.AMONG_DATES if numerals.are_calendar_numbers(numbers) else dates.numeral
