"""What one column of times holds, judged by its first rows, its name and the options."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables import names, numerals
from femkde.tables.calendar import DAY, MINUTES, Moments, Parts, assemble, day_of_month
from femkde.tables.cells import SPREADSHEET_ZERO, TimeColumn, text_and_numbers, typed_parts
from femkde.tables.layouts import Digits, Spelling
from femkde.tables.numbers import decimal_marks, is_text
from femkde.tables.options import TimeOptions
from femkde.tables.orders import ENOUGH_ROWS, century_of, find_spelling
from femkde.tables.table import Batch, Table, cells_of

FIRST_CELLS = 200  # cells that tell whether a column is worth a closer look
BEYOND_CHANCE = 5  # distinct numbers, before they are unlikely to fit a pattern of digits by chance
MANY_CLOCKS = 20  # distinct numbers that never end in 60 to 99, as durations would
DAWN = 500  # as HHMM: durations in minutes are mostly less
# The days that programs put before a time of day: Access, Excel, pandas, old Macs, Unix, Ruby, and .NET.
DUMMY_DATES = ("1899-12-30", "1899-12-31", "1900-01-01", "1904-01-01", "1970-01-01", "2000-01-01", "0001-01-01")
DUMMY_DAYS = tuple(np.array(DUMMY_DATES, "M8[D]").astype(float).tolist())


@dataclass(frozen=True)
class Study:
    """A way to read a column, the `sample` of its cells that suggested it, and a warning if that leaves a doubt."""

    column: TimeColumn
    sample: pa.Array
    caution: str = ""

    @cached_property
    def parts(self) -> Parts:
        """The parts that the sample has in any row."""
        parts = {} if self.column.role == "number" else self.column.parts(self.sample)[0]
        return {name: values for name, values in parts.items() if not np.isnan(values).all()}

    @cached_property
    def moments(self) -> Moments:
        """The times of the sample, by this column alone."""
        return assemble(self.parts, len(self.sample))

    @cached_property
    def numbers(self) -> Array:
        """The finite numbers in the sample."""
        numbers = text_and_numbers(self.sample, self.column.mark)[1]
        return numbers[np.isfinite(numbers)]

    @cached_property
    def padded_width(self) -> int:
        """The most digits of a number that is written with a leading zero, as 0930 is; or 0."""
        written = (cell.strip() for cell in cells_of(self.sample[:FIRST_CELLS]) if isinstance(cell, str))
        return max((len(cell) for cell in written if cell.isdigit() and cell.startswith("0")), default=0)

    def having(self, **changes: object) -> Study:
        """The same sample, with those changes to the way it is read."""
        return replace(self, column=replace(self.column, **changes))  # type: ignore[arg-type]

    def as_clock(self) -> Study | None:
        """The column with its numbers as times of day, or None if they do not tell how."""
        if not len(self.numbers):
            return self.having(role="clock", numeral="hhmm")
        named_as_hours = names.part_named(self.column.name) == "hour"
        numeral = numerals.clock_numeral(self.numbers, self.padded_width, named_as_hours)
        return None if numeral is None else self.having(role="clock", numeral=numeral)

    def as_plain_clock(self) -> Study | None:
        """The same, but only if the name and the numbers leave little doubt that they are no durations."""
        part, words = names.part_named(self.column.name), names.words_of(self.column.name)
        if part not in ("hour", "clock") or "hours" in words or not len(self.numbers):
            return None
        clock = self.as_clock()
        if clock is None or np.mean(clock.moments.impossible) > 1 - numerals.MOST:
            return None
        if part == "hour":
            return clock
        if clock.column.numeral not in ("hhmm", "hhmmss"):
            return None
        never_sixty = len(np.unique(self.numbers)) >= MANY_CLOCKS and not clock.moments.impossible.any()
        return clock if self.padded_width or never_sixty or np.median(self.numbers) >= DAWN else None


def study(
    table: Table, name: str, batches: Iterable[Batch], options: TimeOptions, beside: tuple[str, ...] = ()
) -> Study:
    """Study the one column of the `batches`. `beside` are the names of the further columns of the same time.

    Its role comes out as "date", "clock", "half" for AM and PM, "number" if nothing makes more of its numbers, or
    "other" if it holds no times.
    """
    slices = _slices(batches)
    first = next((cells for cells in slices if _kinds(cells.columns[0])), None)
    day_zero = SPREADSHEET_ZERO if table.day_zero is None else table.day_zero
    column = TimeColumn(name, "date", day_zero=day_zero)
    if first is None:
        return Study(column, pa.array([], pa.string()))
    sample, kinds = first.columns[0], _kinds(first.columns[0])
    if not kinds & {"time", "number"}:
        return Study(replace(column, role="other"), sample)
    if "number" in kinds:
        mark = decimal_marks([first], [name], table.semicolons)[0]
        column = replace(column, mark=mark, has_numbers=True, only_numbers="time" not in kinds)
    if "time" not in kinds:
        found = Study(replace(column, role="number"), sample)
        in_workbook = table.day_zero is not None
        return _as_numeral(found, Evidence.of(found, options, bool(beside), in_workbook))
    if typed_parts(sample[:0]) is None:
        texts = (text_and_numbers(cells.columns[0], column.mark)[0] for cells in chain([first], slices))
        known = Spelling(options.order, weeks=names.part_named(name) == "week")
        has_a_year = "year" in map(names.part_named, beside)
        spelling = find_spelling(filter(None, texts), repr(name) if name else "the points", known, has_a_year)
        column = _with_spelling(column, spelling, sample)
    found = Study(column, sample)
    if beside and options.order and found.moments.impossible.all():  # a dummy date has its own program's order
        return study(table, name, [first], replace(options, order=None), beside)
    _refuse_half_converted(found)
    return _of_times(found)


def as_part(found: Study, part: str) -> Study:
    """A column of numbers as that part of a time."""
    if part in ("hour", "clock"):
        if (clock := found.as_clock()) is None:
            raise InputError(
                f"The numbers in {found.column.name!r} may be hours with decimals, or hours and minutes with a point "
                "between. Write them as 17:30."
            )
        return clock
    short = found.numbers[found.numbers < 100] if part == "year" else np.empty(0)
    return found.having(role=part, spelling=Spelling(century=century_of(short)), short_years=len(short) > 0)


def _slices(batches: Iterable[Batch]) -> Iterator[Batch]:
    for batch in batches:
        for start in range(0, len(batch.rows), ENOUGH_ROWS):
            rows = slice(start, start + ENOUGH_ROWS)
            yield Batch([batch.columns[0][rows]], batch.rows[rows], batch.origin)


def _kinds(column: pa.Array) -> set[str]:
    """Which of "time", "number" and "other" the cells are. A column of other text is told by its first ones."""
    if typed_parts(column[:0]) is not None:
        return {"time"} if column.null_count < len(column) else set()
    filled = column.filter(pc.binary_length(column.cast(pa.string())).cast(pa.bool_())) if is_text(column) else column
    for cells in (filled.drop_null()[:FIRST_CELLS], column):
        text, numbers = text_and_numbers(cells, ".")
        kinds = {layout.kind for layout in text.layouts} - {"missing"} if text else set()
        kinds |= set() if np.isnan(numbers).all() else {"number"}
        if kinds == {"other"} and text and len(text.layouts) > FIRST_CELLS / 10:
            break
    return kinds


def _with_spelling(column: TimeColumn, spelling: Spelling, sample: pa.Array) -> TimeColumn:
    """The column with its spelling, and with what the summary and the warnings need to know of that."""
    text = text_and_numbers(sample, column.mark)[0]
    layouts = text.layouts if text else []
    fields = [layout.fields_in(spelling) for layout in layouts]
    in_digits = any(isinstance(own.get("month"), Digits) and "day" in own for own in fields)
    order = spelling.order if any(layout.needs_order for layout in layouts) else "ymd" if in_digits else None
    short_years = any("short_year" in own for own in fields)
    return replace(column, spelling=spelling, written_order=order, short_years=short_years)


def _refuse_half_converted(found: Study) -> None:
    """A spreadsheet set to the other order converts only the dates up to the 12th, and swaps their day and month."""
    if found.column.spelling.order is None or typed_parts(found.sample[:0]) is not None:
        return
    text = text_and_numbers(found.sample, found.column.mark)[0]
    if text is None:
        return
    is_day = np.isfinite(found.moments.day) & (found.moments.span == DAY)
    as_typed = text.rows_where(lambda layout: layout.needs_order)
    left, converted = (np.unique(found.moments.day[is_day & rows]) for rows in (as_typed, ~as_typed))
    if len(left) and len(converted) >= BEYOND_CHANCE and day_of_month(converted).max() <= 12 < day_of_month(left).min():
        raise InputError(
            f"In {found.column.name or 'the times'!r}, the dates up to the 12th are in another form than the later "
            "ones. A spreadsheet has probably converted those alone, and swapped their day and month. Import the "
            "original file again with that column as text, or give femkde the original."
        )


def _of_times(found: Study) -> Study:
    """Tell dates from times of day."""
    if found.parts.keys() == {"half"}:
        return found.having(role="half")
    if _has_bands(found):
        found = found.having(spelling=replace(found.column.spelling, bands=True))
    written = found.having(numeral="hhmm") if len(found.numbers) else found
    moments = written.moments
    days = np.unique(moments.day[np.isfinite(moments.day) & (moments.cycle > DAY)])
    has_clocks = bool(np.nansum(moments.clock))
    if pa.types.is_duration(found.sample.type):
        return found  # elapsed times, unless they stand beside a date
    dummy = has_clocks and np.isin(days, DUMMY_DAYS).all()
    if (dummy or not len(days)) and not np.isnan(moments.clock).all():
        clock = found.as_clock() or found.having(role="clock", numeral=numerals.DAY_SHARE, has_numbers=False)
        return clock.having(ignored=DUMMY_DAYS)
    return found


def _has_bands(found: Study) -> bool:
    """In '09:00-10:00' the second time is no offset if no zone has it, or if it always looks like the band's end."""
    if "offset" not in found.parts or "second" in found.parts or typed_parts(found.sample[:0]) is not None:
        return False
    starts, ends = found.moments.clock, -found.moments.offset
    later = ends > starts
    bands = set(zip(starts[later].tolist(), ends[later].tolist(), strict=True))
    one_end_each = len(bands) == len({start for start, _ in bands}) == len({end for _, end in bands})
    round_starts = {start for start, _ in bands if round(start * MINUTES) % 30 == 0}
    all_later = later[~np.isnan(ends)].all() and len(round_starts) == len({start for start, _ in bands}) > 1
    no_zone_has_it = np.mean(np.isinf(ends)) > numerals.MANY
    return bool(no_zone_has_it or all_later or (len(bands) > 1 and one_end_each and np.mean(later) > 0.5))


@dataclass(frozen=True)
class Evidence:
    """What speaks for a column's distinct `numbers` being dates."""

    numbers: Array
    words: str  # of its name
    order: str | None
    needed: bool  # by an option, or by the columns beside it
    free: bool  # whether no option counts in the numbers as they are
    in_workbook: bool
    may_be_a_clock: bool

    @classmethod
    def of(cls, found: Study, options: TimeOptions, joined: bool, in_workbook: bool) -> Evidence:
        """The evidence for a column that stands alone, or is `joined` with others."""
        named_as_a_clock = names.part_named(found.column.name) in ("hour", "clock")
        return cls(
            numbers=np.unique(found.numbers),
            words=names.words_of(found.column.name),
            order=options.order,
            needed=joined or options.needs_dates,
            free=not options.counts_in_numbers,
            in_workbook=in_workbook,
            may_be_a_clock=named_as_a_clock and (joined or found.as_plain_clock() is not None),
        )

    @property
    def named_as_a_date(self) -> bool:
        """Whether the name says 'date'."""
        return bool(names.CALENDAR_WORDS.search(self.words))

    @property
    def named_as_a_time(self) -> bool:
        """Whether the name says 'date', 'time' or the like, and not that the time has elapsed."""
        return bool(names.STAMP_WORDS.search(self.words)) and not names.ELAPSED_WORDS.search(self.words)

    def span_pattern(self) -> str | None:
        """The pattern of weeks or months that the name announces and the numbers fit."""
        for word, pattern in (("week|woche", "YYYYWW"), ("month|monat", "YYYYMM"), ("month|monat|dat", "MM.YYYY")):
            if (self.needed or self.free) and re.search(word, self.words) and numerals.fits(self.numbers, pattern):
                return pattern
        return None

    def count_numeral(self) -> str | None:
        """The count of a spreadsheet's days or of an epoch's ticks, if the numbers are one."""
        stamp_in_a_workbook = self.named_as_a_time and self.in_workbook and self.free
        is_no_part = self.named_as_a_time or names.part_named(self.words) is None
        may_be_serials = self.named_as_a_date or stamp_in_a_workbook or (self.needed and is_no_part)
        if may_be_serials and not self.may_be_a_clock and numerals.are_serials(self.numbers):
            return numerals.SERIAL
        return numerals.epoch_unit(self.numbers) if self.needed or (self.named_as_a_time and self.free) else None


def _as_numeral(found: Study, evidence: Evidence) -> Study:
    """The column as dates if its numbers are those. If they may be and nothing settles it, there is a question."""
    numbers = evidence.numbers
    if not len(numbers):
        return found
    year_first = [pattern for pattern in numerals.YEAR_FIRST if numerals.fits(numbers, pattern)]
    by_order = [] if evidence.may_be_a_clock else _patterns_by_order(numbers, evidence.order, found.padded_width)
    settled = [pattern for order, pattern in by_order if order == evidence.order]
    if evidence.order or evidence.needed or (evidence.named_as_a_date and evidence.free):
        settled += year_first
    if pattern := evidence.span_pattern() or next(iter(settled), None):
        return _as_dates(found, pattern)
    if year_first:
        return replace(found, caution=_plain_caution(numbers, "ymd"))
    fits_by_chance = len(numbers) < BEYOND_CHANCE and numerals.epoch_unit(numbers)
    if by_order and not fits_by_chance and (evidence.needed or evidence.named_as_a_time):
        orders = " or ".join(dict.fromkeys(order for order, _ in by_order))
        if evidence.needed:
            raise InputError(
                f"The numbers in {found.column.name!r}, such as {numbers[0]:.0f}, look like dates whose order is not "
                f"known. Give date_order (--date-order) as {orders}."
            )
        return replace(found, caution=_plain_caution(numbers, orders))
    numeral = evidence.count_numeral()
    return found if numeral is None else _as_dates(found, numeral)


def _as_dates(found: Study, numeral: str) -> Study:
    orders = [order for order, patterns in numerals.BY_ORDER.items() if numeral in patterns]
    order = "ymd" if numeral in numerals.YEAR_FIRST else next(iter(orders), None)
    return found.having(role="date", numeral=numeral, written_order=order, short_years=numeral.count("Y") == 2)


def _patterns_by_order(numbers: Array, given_order: str | None, padded_width: int) -> list[tuple[str, str]]:
    """The orders and patterns of digits that fit the numbers, unless a spreadsheet's days fit them better."""
    may_be_serials = numerals.are_serials(numbers) and not padded_width
    fitting = []
    for order, patterns in numerals.BY_ORDER.items():
        for pattern in (pattern for pattern in patterns if numerals.fits(numbers, pattern, padded_width)):
            days = assemble(numerals.parts_of(numbers, pattern, 0), len(numbers)).day
            gain = np.ptp(numbers) - (np.nanmax(days) - np.nanmin(days))
            if not may_be_serials or gain > 0 or (gain == 0 and order == given_order == "ymd"):
                fitting.append((order, pattern))
    return fitting


def _plain_caution(numbers: Array, orders: str) -> str:
    return (
        f"Times such as {numbers[0]:.0f} are plain numbers. If they are dates, give date_order (--date-order) {orders}."
    )
