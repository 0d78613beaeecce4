"""One column of times, in whatever type its cells have, as the parts of those times."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.tables import numerals
from femkde.tables.calendar import SECONDS, Parts, full_year
from femkde.tables.layouts import Layout, Spelling
from femkde.tables.numbers import is_text, to_numbers
from femkde.tables.periods import PERIOD
from femkde.tables.table import MIXED, Batch, cells_of
from femkde.tables.text import Text
from femkde.tables.zones import abbreviated_offset, offsets_in, parse_zone

TICKS = {"s": SECONDS, "ms": SECONDS * 10**3, "us": SECONDS * 10**6, "ns": SECONDS * 10**9}  # of Arrow, in a day
SPREADSHEET_ZERO = -25_569  # 30 December 1899, from which spreadsheets count, but for those of old Macs


@dataclass(frozen=True)
class TimeColumn:
    """How to read one column.

    Its `role` is "date", "clock" for a time of day, the name of one part such as "year", or "number" for a plain one.
    """

    name: str
    role: str
    spelling: Spelling = field(default_factory=Spelling)  # of its text
    numeral: str = numerals.AMONG_DATES  # of its numbers
    mark: str = "."  # their decimal mark
    day_zero: float = SPREADSHEET_ZERO
    ignored: tuple[float, ...] = ()  # the dummy dates of a clock, or the dummy times of day of a date
    lenient: bool = False  # whether a cell that cannot be read counts as empty
    has_numbers: bool = False  # among its first cells
    only_numbers: bool = False
    written_order: str | None = None  # of the day, the month and the year, if they are numbers
    short_years: bool = False  # whether years have two digits

    def parts(self, column: pa.Array, zone: tzinfo | None = None) -> tuple[Parts, Array]:
        """The parts of the cells, and which cells (n,) cannot be read. `zone` explains abbreviations such as CST."""
        unreadable = np.zeros(len(column), bool)
        if (typed := typed_parts(column)) is not None:
            return typed, unreadable
        text, numbers = text_and_numbers(column, self.mark)
        parts: Parts = {}
        if text is not None:
            parts = text.parts(self.spelling, zone)
            unreadable = text.rows_where(lambda layout: bool(self._fault(layout, zone)))
            unreadable |= np.isinf(parts.get("offset", 0))
            unreadable |= text.rows_where(lambda layout: layout.kind == "number") & np.isnan(numbers)
        if not np.isnan(numbers).all():
            unreadable |= np.isinf(numbers)
            for name, values in self._of_numbers(np.where(np.isinf(numbers), np.nan, numbers)).items():
                parts[name] = np.where(np.isnan(values), parts.get(name, np.nan), values)
        return parts, unreadable

    def problem(self, cell: pa.Array, zone: tzinfo | None) -> str:
        """What is wrong with a cell that cannot be read or is impossible, and the cure."""
        text, _ = text_and_numbers(cell, self.mark) if typed_parts(cell) is None else (None, None)
        layout = Layout("number") if text is None else text.layout(0)
        if layout.kind == "time" and (fault := self._fault(layout, zone)):
            return fault
        if self.role == "clock":
            return "is not a time of day. Write it as 14:30, or leave it empty"
        if self.role != "date":
            return f"is no {self.role.replace('_', ' ')}. Correct it, or leave it empty"
        order = f" in the order {self.spelling.order}" if layout.needs_order else ""
        return f"is not a date{order}. Write it as 2022-01-31 14:30, or leave it empty"

    def _fault(self, layout: Layout, zone: tzinfo | None) -> str:
        if layout.needs_order and self.spelling.order is None:
            return "may have its day or its month first. Give date_order (--date-order)"
        if layout.zone and "offset_sign" not in layout.fields and abbreviated_offset(layout.zone, zone) is None:
            return (
                f"is in a zone {layout.zone.upper()}, which is unknown or has several meanings. "
                "Name that zone with time_zone (--time-zone), as in America/Chicago"
            )
        return "is not a time" if layout.kind == "other" else ""

    def _of_numbers(self, numbers: Array) -> Parts:
        if self.role in ("date", "clock"):
            return numerals.parts_of(numbers, self.numeral, self.day_zero)
        if self.role == "year":
            is_short = (numbers >= 0) & (numbers < 100)
            return {"year": np.where(is_short, full_year(numbers, self.spelling.century), numbers)}
        if self.role == "day_of_year" and np.nansum(numbers % 1):
            return {self.role: np.floor(numbers), "clock": numbers % 1}
        return {self.role: numbers}


def typed_parts(column: pa.Array) -> Parts | None:
    """The parts of a column whose type is one for times, or else None."""
    kind = column.type
    if kind == PERIOD:
        start, span = (field.to_numpy(zero_copy_only=False) for field in column.flatten()[1:])
        days = np.floor(start)
        return {"days": days, "clock": np.where(span < 1, start - days, np.nan), "span": np.maximum(span, 1)}
    if pa.types.is_date(kind):
        return {"days": _days_and_clock(column.cast(pa.timestamp("ms")))[0]}
    if pa.types.is_time(kind):
        return {"clock": _days_and_clock(column.cast(pa.time64("ns")))[1]}
    if not (pa.types.is_timestamp(kind) or pa.types.is_duration(kind)):
        return None
    days, clock = _days_and_clock(column)
    if not getattr(kind, "tz", None):
        return {"days": days, "clock": clock}
    offset = offsets_in(parse_zone(kind.tz), days + clock, on_utc=True)
    carried, seconds = np.divmod(np.round((clock + offset) * SECONDS, 6), SECONDS)
    return {"days": days + carried, "clock": seconds / SECONDS, "offset": np.where(np.isnan(days), np.nan, offset)}


def text_and_numbers(column: pa.Array, mark: str) -> tuple[Text | None, Array]:
    """The text of a column if it has any, and its numbers (n,), whether typed or written. They are NaN elsewhere."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind) or not len(column):
        return None, _numbers(column, mark)
    if is_text(column) and mark == "." and str(column[0].as_py()).isdigit():
        with suppress(pa.ArrowInvalid):  # Arrow is quick to read a column of nothing but numbers
            return None, column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    numbers = np.full(len(column), np.nan)
    if kind == MIXED:
        column, numbers = column.field("text"), column.field("number").to_numpy(zero_copy_only=False).copy()
    elif not is_text(column):
        cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells_of(column))
        column = pa.array([None if cell is None else str(cell) for cell in cells], pa.string())
    text = Text(column)
    if (written := text.rows_where(lambda layout: layout.kind == "number")).any():
        numbers[written] = _numbers(column if written.all() else column.filter(pa.array(written)), mark)
    return text, numbers


def _numbers(column: pa.Array, mark: str) -> Array:
    return to_numbers(Batch([column], range(len(column)), ""), 0, None, mark)


def _days_and_clock(column: pa.Array) -> tuple[Array, Array]:
    """Whole days and the share of a day, from a column that counts ticks."""
    per_day = TICKS[column.type.unit]
    days, ticks = np.divmod(column.cast(pa.int64()).fill_null(0).to_numpy(), per_day)
    blank = np.where(column.is_null().to_numpy(zero_copy_only=False), np.nan, 0) if column.null_count else 0.0
    return days + blank, ticks / per_day + blank
