"""Times that the user asks about, as in a condition or for a frame, read in the way of the table's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa

from femkde.base.aliases import Values
from femkde.tables import numerals
from femkde.tables.calendar import YEAR, Moments
from femkde.tables.cells import TimeColumn, is_typed, text_and_numbers, text_of
from femkde.tables.clock import Clock
from femkde.tables.layouts import Spelling
from femkde.tables.orders import find_spelling
from femkde.tables.table import Batch, to_arrow
from femkde.tables.text import Text


def read_query(values: Values, clock: Clock, subject: str) -> Moments:
    """Read a sequence of times, which messages call `subject`. A number is read as in the clock's column of dates."""
    cells = to_arrow(values)
    dates = next((column for column in clock.columns if column.role == "date"), TimeColumn("time", "date"))
    spelling = Spelling(clock.options.order or dates.spelling.order, century=dates.spelling.century)
    text = text_of(cells, ".")
    if text is not None:
        spelling = replace(spelling, weeks=dates.spelling.weeks)
        spelling = find_spelling([text], subject, spelling, day_needed=True)
        spelling = replace(spelling, lone_number=_lone_number(text, clock))
    column = TimeColumn("", "date", spelling, _numeral_for(cells, dates), day_zero=dates.day_zero)
    return Clock((column,), clock.options).moments(Batch([cells], range(len(cells)), subject))


def _lone_number(text: Text, clock: Clock) -> str:
    """Tell whether one number beside a month's name is the "day" or the "year".

    In a yearly cycle 'Mar 25' is a day. Elsewhere 'Mar-22' is a month, and '25 Mar' lacks its year.
    """
    period = clock.options.period
    in_a_year = clock.cycle == YEAR or (period is not None and round(period.length) == YEAR)
    number_first = any(layout.number_first for layout in text.layouts)
    return "day" if in_a_year or number_first else "year"


def _numeral_for(cells: pa.Array, dates: TimeColumn) -> str:
    """Return the numeral of the column of `dates`, unless the numbers asked for are years or YYYYMMDD and it is not."""
    if is_typed(cells) or not dates.only_numbers or dates.numeral == numerals.SERIAL:
        return numerals.AMONG_DATES
    _, numbers = text_and_numbers(cells, ".")
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return numerals.AMONG_DATES
    if dates.numeral not in numerals.PER_DAY and numerals.fits(numbers, dates.numeral):
        return dates.numeral
    return numerals.AMONG_DATES if numerals.are_calendar_numbers(numbers) else dates.numeral
