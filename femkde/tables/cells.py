"""One column of times, in whatever type its cells have, as the parts of those times."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.tables import numerals
from femkde.tables.arrow import from_numpy, from_texts, to_floats, to_integers, to_mask
from femkde.tables.calendar import SECONDS, Parts, full_year
from femkde.tables.layouts import Layout, Spelling
from femkde.tables.numbers import is_text, to_numbers
from femkde.tables.options import order_advice
from femkde.tables.periods import PERIOD
from femkde.tables.table import MIXED, Batch, cells_of
from femkde.tables.text import Text
from femkde.tables.zones import abbreviated_offset, offsets_in, parse_zone, zone_advice

TICKS = {"s": SECONDS, "ms": SECONDS * 10**3, "us": SECONDS * 10**6, "ns": SECONDS * 10**9}  # of Arrow, in a day
SPREADSHEET_ZERO = -25_569  # 30 December 1899, from which spreadsheets count, except those of old Macs
OR_EMPTY = ", or leave it empty"  # ends the cure for a cell that is not a time at all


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
        """Return the parts of the cells, and which (n,) cannot be read. `zone` explains abbreviations such as CST."""
        unreadable = np.zeros(len(column), bool)
        typed = typed_parts(column)
        if typed is not None:
            return typed, unreadable
        text, numbers = text_and_numbers(column, self.mark)
        parts: Parts = {}
        if text is not None:
            parts = text.parts(self.spelling, zone)
            unreadable = text.rows_where(lambda layout: not self._can_read(layout, zone))
            unreadable |= np.isinf(parts.get("offset", 0))
            unreadable |= text.rows_where(lambda layout: layout.kind == "number") & np.isnan(numbers)
        if not np.isnan(numbers).all():
            unreadable |= np.isinf(numbers)
            finite_numbers = np.where(np.isinf(numbers), np.nan, numbers)
            for name, values in self._parts_of_numbers(finite_numbers).items():
                parts[name] = np.where(np.isnan(values), parts.get(name, np.nan), values)
        return parts, unreadable

    def problem(self, cell: pa.Array, zone: tzinfo | None) -> str:
        """Say what is wrong with one cell that cannot be read or is impossible, and the cure, with no full stop."""
        text = text_of(cell, self.mark)
        layout = Layout("number") if text is None else text.layout(0)
        if self._lacks_order(layout):
            cure = order_advice("Give date_order (--date-order).")
            return f"may have its day or its month first. {cure}".removesuffix(".")
        if _has_unknown_zone(layout, zone):
            cause = f"is in a zone {layout.zone.upper()}, which is unknown or has several meanings."
            cure = zone_advice("Name that zone with time_zone (--time-zone), as in America/Chicago.")
            return f"{cause} {cure}".removesuffix(".")
        if self.role == "clock":
            return f"is not a time of day. Write it as 14:30{OR_EMPTY}"
        if self.role != "date":
            return f"is no {self.role.replace('_', ' ')}. Correct it{OR_EMPTY}"
        order = f" in the order {self.spelling.order}" if layout.needs_order else ""
        return f"is not a date{order}. Write it as 2022-01-31 14:30{OR_EMPTY}"

    def _can_read(self, layout: Layout, zone: tzinfo | None) -> bool:
        return layout.kind != "other" and not self._lacks_order(layout) and not _has_unknown_zone(layout, zone)

    def _lacks_order(self, layout: Layout) -> bool:
        return layout.needs_order and self.spelling.order is None

    def _parts_of_numbers(self, numbers: Array) -> Parts:
        """Return the parts that the numbers (n,) stand for in a column with this role."""
        if self.role in ("date", "clock"):
            return numerals.parts_of(numbers, self.numeral, self.day_zero)
        if self.role == "year":
            is_short = (numbers >= 0) & (numbers < 100)
            return {"year": np.where(is_short, full_year(numbers, self.spelling.century), numbers)}
        if self.role == "day_of_year" and np.nansum(numbers % 1):  # its decimals are the time of day
            return {self.role: np.floor(numbers), "clock": numbers % 1}
        return {self.role: numbers}


def is_typed(column: pa.Array) -> bool:
    """Tell whether a column's type is one for times."""
    return typed_parts(column[:0]) is not None


def typed_parts(column: pa.Array) -> Parts | None:
    """Return the parts of a column whose type is one for times, or else None."""
    kind = column.type
    if kind == PERIOD:
        _label, start, span = column.flatten()
        return _period_parts(to_floats(start), to_floats(span))
    if pa.types.is_date(kind):
        days, _ = _days_and_clock(column.cast(pa.timestamp("ms")))
        return {"days": days}
    if pa.types.is_time(kind):
        _, clock = _days_and_clock(column.cast(pa.time64("ns")))
        return {"clock": clock}
    if not (pa.types.is_timestamp(kind) or pa.types.is_duration(kind)):
        return None
    days, clock = _days_and_clock(column)
    if getattr(kind, "tz", None):
        return _local_parts(days, clock, parse_zone(kind.tz))
    return {"days": days, "clock": clock}


def _period_parts(start: Array, span: Array) -> Parts:
    """Return the parts of periods (n,), given in days. Only those shorter than a day have a time of day."""
    days = np.floor(start)
    return {"days": days, "clock": np.where(span < 1, start - days, np.nan), "span": np.maximum(span, 1)}


def _local_parts(days: Array, clock: Array, zone: tzinfo) -> Parts:
    """Return the parts of times (n,) in UTC as the zone's own clock shows them, to the microsecond."""
    offset = offsets_in(zone, days + clock, on_utc=True)
    days_later, seconds = np.divmod(np.round((clock + offset) * SECONDS, 6), SECONDS)
    return {"days": days + days_later, "clock": seconds / SECONDS, "offset": np.where(np.isnan(days), np.nan, offset)}


def text_of(column: pa.Array, mark: str) -> Text | None:
    """Return the text of a column, or None if it is typed as times or holds only numbers."""
    if is_typed(column):
        return None
    text, _ = text_and_numbers(column, mark)
    return text


def text_and_numbers(column: pa.Array, mark: str) -> tuple[Text | None, Array]:
    """Return the text of a column if it has any, and its numbers (n,), typed or written, with NaN elsewhere."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind) or not len(column):
        return None, _numbers(column, mark)
    if is_text(column) and mark == "." and str(column[0].as_py()).isdigit():
        with suppress(pa.ArrowInvalid):  # Arrow is quick to read a column of nothing but numbers
            return None, to_floats(column)
    numbers = np.full(len(column), np.nan)
    if kind == MIXED:
        numbers = to_floats(column.field("number")).copy()
        column = column.field("text")
    elif not is_text(column):
        cells = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in cells_of(column))
        column = from_texts([None if cell is None else str(cell) for cell in cells])
    text = Text(column)
    is_number = text.rows_where(lambda layout: layout.kind == "number")
    if is_number.any():
        written = column if is_number.all() else column.filter(from_numpy(is_number))
        numbers[is_number] = _numbers(written, mark)
    return text, numbers


def cell_text(column: pa.Array, row: int) -> str:
    """Return one cell as a message shows it."""
    (cell,) = cells_of(column[row : row + 1])
    return str(cell)


def _has_unknown_zone(layout: Layout, zone: tzinfo | None) -> bool:
    return layout.has_abbreviation_only and abbreviated_offset(layout.zone, zone) is None


def _numbers(column: pa.Array, mark: str) -> Array:
    return to_numbers(Batch([column], range(len(column)), ""), 0, None, mark)


def _days_and_clock(column: pa.Array) -> tuple[Array, Array]:
    """Return the whole days (n,) and the share of a day (n,) of a column that counts ticks, with NaN for null."""
    per_day = TICKS[column.type.unit]
    (zero,) = from_numpy(np.zeros(1, np.int64))
    days, ticks = np.divmod(to_integers(column.cast(pa.int64()).fill_null(zero)), per_day)
    blank = np.where(to_mask(column.is_null()), np.nan, 0) if column.null_count else 0.0
    return days + blank, ticks / per_day + blank
