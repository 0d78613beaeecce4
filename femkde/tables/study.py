"""What one column of times holds, judged by its first rows, its name and the options."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables import names, numerals
from femkde.tables.calendar import DAY, MINUTES, Moments, Parts, assemble, day_of_month
from femkde.tables.cells import SPREADSHEET_ZERO, TimeColumn, is_typed, text_and_numbers, text_of
from femkde.tables.layouts import Digits, Spelling
from femkde.tables.number_dates import Evidence, find_numeral
from femkde.tables.numbers import decimal_marks, is_text
from femkde.tables.options import TimeOptions
from femkde.tables.orders import ENOUGH_ROWS, century_of, find_spelling
from femkde.tables.table import Batch, Table, cells_of
from femkde.tables.text import Text

FIRST_CELLS = 200  # cells that tell whether a column is worth a closer look
MANY_SHAPES = 20  # among the first cells: if none of so many is a time or a number, the column is free text
FEWEST_CONVERTED = 5  # distinct dates that all lie up to the 12th, before that is unlikely to be chance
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
        if self.column.role == "number":
            return {}
        parts, _ = self.column.parts(self.sample)
        return {name: values for name, values in parts.items() if not np.isnan(values).all()}

    @cached_property
    def moments(self) -> Moments:
        """The times of the sample, by this column alone."""
        return assemble(self.parts, len(self.sample))

    @property
    def has_clocks(self) -> bool:
        """Whether any time of the sample has a time of day other than midnight."""
        return bool(np.nansum(self.moments.clock))

    @cached_property
    def numbers(self) -> Array:
        """The finite numbers in the sample."""
        _, numbers = text_and_numbers(self.sample, self.column.mark)
        return numbers[np.isfinite(numbers)]

    @cached_property
    def padded_width(self) -> int:
        """The most digits of a number that is written with a leading zero, as 0930 is; or 0."""
        written = (cell.strip() for cell in cells_of(self.sample[:FIRST_CELLS]) if isinstance(cell, str))
        return max((len(cell) for cell in written if cell.isdigit() and cell.startswith("0")), default=0)

    def read_as(self, **changes: Any) -> Study:
        """Return the study of the same sample, with those changes to its `TimeColumn`."""
        return replace(self, column=replace(self.column, **changes))

    def as_clock(self) -> Study | None:
        """Return the study with its numbers as times of day, or None if their form is ambiguous."""
        if not len(self.numbers):
            return self.read_as(role="clock", numeral="hhmm")
        named_as_hours = names.part_named(self.column.name) == "hour"
        numeral = numerals.clock_numeral(self.numbers, self.padded_width, named_as_hours)
        return None if numeral is None else self.read_as(role="clock", numeral=numeral)

    def as_plain_clock(self) -> Study | None:
        """Return the study with its numbers as times of day, or None if they may as well be durations."""
        part = names.part_named(self.column.name)
        named_as_a_duration = "hours" in names.words_of(self.column.name)
        if part not in ("hour", "clock") or named_as_a_duration or not len(self.numbers):
            return None
        clock = self.as_clock()
        if clock is None or np.mean(clock.moments.impossible) > 1 - numerals.MOST:
            return None
        if part == "hour":
            return clock
        if clock.column.numeral not in ("hhmm", "hhmmss"):
            return None
        never_sixty = len(np.unique(self.numbers)) >= MANY_CLOCKS and not clock.moments.impossible.any()
        if self.padded_width or never_sixty or np.median(self.numbers) >= DAWN:
            return clock
        return None


def study_column(
    table: Table, name: str, batches: Iterable[Batch], options: TimeOptions, beside: tuple[str, ...] = ()
) -> Study:
    """Study the one column of the `batches`. `beside` are the names of the further columns of the same time.

    Its role comes out as "date", "clock", "half" for AM and PM, "number" if nothing makes more of its numbers, or
    "other" if it holds no times.
    """
    slices = _slices(batches)
    first, kinds = _first_filled(slices)
    day_zero = SPREADSHEET_ZERO if table.day_zero is None else table.day_zero
    column = TimeColumn(name, "date", day_zero=day_zero)
    if first is None:
        return Study(column, pa.nulls(0, pa.string()))
    sample = first.columns[0]
    if not kinds & {"time", "number"}:
        return Study(replace(column, role="other"), sample)
    if "number" in kinds:
        (mark,) = decimal_marks([first], [name], table.semicolons)
        column = replace(column, mark=mark, has_numbers=True, only_numbers="time" not in kinds)
    if "time" not in kinds:
        study = Study(replace(column, role="number"), sample)
        return _as_dates_or_numbers(study, options, joined=bool(beside), in_workbook=table.day_zero is not None)
    if not is_typed(sample):
        texts = (text_of(cells.columns[0], column.mark) for cells in chain([first], slices))
        known = Spelling(options.order, weeks=names.part_named(name) == "week")
        has_a_year = "year" in map(names.part_named, beside)
        subject = repr(name) if name else "the points"
        spelling = find_spelling(filter(None, texts), subject, known, day_needed=has_a_year)
        column = _with_spelling(column, spelling, sample)
    study = Study(column, sample)
    if beside and options.order and study.moments.impossible.all():  # a dummy date has its own program's order
        return study_column(table, name, [first], replace(options, order=None), beside)
    _refuse_half_converted(study)
    return _as_dates_or_clocks(study)


def as_part(study: Study, part: str) -> Study:
    """Return the study of a column of numbers as that part of a time."""
    if part in ("hour", "clock"):
        clock = study.as_clock()
        if clock is None:
            raise InputError(
                f"The numbers in {study.column.name!r} may be hours with decimals, or hours and minutes with a point "
                "between. Write them as 17:30."
            )
        return clock
    short_years = study.numbers[study.numbers < 100] if part == "year" else np.empty(0)
    spelling = Spelling(century=century_of(short_years))
    return study.read_as(role=part, spelling=spelling, short_years=len(short_years) > 0)


def _slices(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Yield the first column of the batches, in slices that are small enough to study at once."""
    for batch in batches:
        for start in range(0, len(batch.rows), ENOUGH_ROWS):
            rows = slice(start, start + ENOUGH_ROWS)
            yield Batch([batch.columns[0][rows]], batch.rows[rows], batch.origin)


def _first_filled(slices: Iterator[Batch]) -> tuple[Batch | None, set[str]]:
    """Advance to the first slice that is not empty, and return it with the kinds of its cells."""
    for cells in slices:
        kinds = _kinds(cells.columns[0])
        if kinds:
            return cells, kinds
    return None, set()


def _kinds(column: pa.Array) -> set[str]:
    """Return which of "time", "number" and "other" the cells are. Free text is told by its first cells, for speed."""
    if is_typed(column):
        return {"time"} if column.null_count < len(column) else set()
    filled = column
    if is_text(column):
        lengths = pc.binary_length(column.cast(pa.string()))
        filled = column.filter(lengths.cast(pa.bool_()))
    text, numbers = text_and_numbers(filled.drop_null()[:FIRST_CELLS], ".")
    if text and len(text.layouts) > MANY_SHAPES and _kinds_among(text, numbers) == {"other"}:
        return {"other"}
    text, numbers = text_and_numbers(column, ".")
    return _kinds_among(text, numbers)


def _kinds_among(text: Text | None, numbers: Array) -> set[str]:
    kinds = {layout.kind for layout in text.layouts} if text else set()
    if not np.isnan(numbers).all():
        kinds.add("number")
    return kinds - {"missing"}


def _with_spelling(column: TimeColumn, spelling: Spelling, sample: pa.Array) -> TimeColumn:
    """Return the column with its spelling, and with what the summary and the warnings need to know of that."""
    text = text_of(sample, column.mark)
    layouts = text.layouts if text else []
    fields_by_shape = [layout.fields_in(spelling) for layout in layouts]
    if any(layout.needs_order for layout in layouts):
        order = spelling.order
    elif any(isinstance(fields.get("month"), Digits) and "day" in fields for fields in fields_by_shape):
        order = "ymd"  # a date in digits that needs no order starts with its year
    else:
        order = None
    short_years = any("short_year" in fields for fields in fields_by_shape)
    return replace(column, spelling=spelling, written_order=order, short_years=short_years)


def _refuse_half_converted(study: Study) -> None:
    """Refuse dates that a spreadsheet has converted by halves.

    One that is set to the other order converts only the dates up to the 12th, and swaps their day and month.
    """
    if study.column.spelling.order is None:
        return
    text = text_of(study.sample, study.column.mark)
    if text is None:
        return
    days = study.moments.day
    is_day = np.isfinite(days) & (study.moments.span == DAY)
    is_as_typed = text.rows_where(lambda layout: layout.needs_order)
    as_typed = np.unique(days[is_day & is_as_typed])
    converted = np.unique(days[is_day & ~is_as_typed])
    if not len(as_typed) or len(converted) < FEWEST_CONVERTED:
        return
    if day_of_month(converted).max() <= 12 < day_of_month(as_typed).min():
        raise InputError(
            f"In {study.column.name or 'the times'!r}, the dates up to the 12th are in another form than the later "
            "ones. A spreadsheet has probably converted those alone, and swapped their day and month. Import the "
            "original file again with that column as text, or give femkde the original."
        )


def _as_dates_or_clocks(study: Study) -> Study:
    """Give a column of times its role: dates, times of day, or AM and PM."""
    if study.parts.keys() == {"half"}:
        return study.read_as(role="half")
    if _has_bands(study):
        study = study.read_as(spelling=replace(study.column.spelling, bands=True))
    if pa.types.is_duration(study.sample.type):
        return study  # elapsed times, unless they stand beside a date
    # Numbers among the cells must not count as dates here, so they are tried as times of day.
    trial = study.read_as(numeral="hhmm") if len(study.numbers) else study
    moments = trial.moments
    days = moments.day[np.isfinite(moments.day) & (moments.cycle > DAY)]
    has_only_dummy_dates = trial.has_clocks and np.isin(days, DUMMY_DAYS).all()
    has_real_dates = len(days) > 0 and not has_only_dummy_dates
    if has_real_dates or np.isnan(moments.clock).all():
        return study
    clock = study.as_clock() or study.read_as(role="clock", numeral=numerals.DAY_SHARE, has_numbers=False)
    return clock.read_as(ignored=DUMMY_DAYS)


def _has_bands(study: Study) -> bool:
    """Tell whether cells such as '09:00-10:00' are bands of hours, and not times with an offset from UTC."""
    if "offset" not in study.parts or "second" in study.parts or is_typed(study.sample):
        return False
    starts = study.moments.clock
    ends = -study.moments.offset
    no_zone_has_them = np.mean(np.isinf(ends)) > numerals.MANY
    if no_zone_has_them:
        return True
    ends_later = ends > starts
    bands = set(zip(starts[ends_later].tolist(), ends[ends_later].tolist(), strict=True))
    band_starts = {start for start, _ in bands}
    band_ends = {end for _, end in bands}
    if len(band_starts) < 2:
        return False
    all_end_later = ends_later[~np.isnan(ends)].all()
    all_start_on_half_hours = all(round(start * MINUTES) % 30 == 0 for start in band_starts)
    if all_end_later and all_start_on_half_hours:
        return True
    one_end_for_each_start = len(bands) == len(band_starts) == len(band_ends)
    return bool(one_end_for_each_start and np.mean(ends_later) > 0.5)


def _as_dates_or_numbers(study: Study, options: TimeOptions, joined: bool, in_workbook: bool) -> Study:
    """Return a column of numbers as dates if that is what they are. It stands alone, or is `joined` with others."""
    if not len(study.numbers):
        return study
    named_as_a_clock = names.part_named(study.column.name) in ("hour", "clock")
    evidence = Evidence(
        numbers=np.unique(study.numbers),
        padded_width=study.padded_width,
        name=study.column.name,
        order=options.order,
        dates_needed=joined or options.needs_dates,
        dates_allowed=not options.counts_in_numbers,
        in_workbook=in_workbook,
        may_be_a_clock=named_as_a_clock and (joined or study.as_plain_clock() is not None),
    )
    verdict = find_numeral(evidence)
    if verdict.numeral is None:
        return replace(study, caution=verdict.caution)
    return study.read_as(
        role="date",
        numeral=verdict.numeral,
        written_order=numerals.order_of(verdict.numeral),
        short_years=verdict.numeral.count("Y") == 2,
    )
