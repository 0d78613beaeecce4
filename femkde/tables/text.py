"""A column of written times, cut into their parts with no loop over its rows.

Arrow parses ISO 8601. Its `strptime` is not used for the rest: it turns 31 February into 3 March, and what it accepts
differs between systems. Instead Arrow groups the rows by their shape, and each part is cut out where its layout says.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import tzinfo

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.tables.calendar import SECONDS, Parts, assemble, full_year
from femkde.tables.layouts import Digits, Fields, Layout, Spelling, layout_of
from femkde.tables.zones import MOST_HOURS, abbreviated_offset

_ISO = re.compile(rb"0000-00-00(?P<clock>[T ]00:00(:00(\.0{1,6})?)?(?P<utc>Z)?)?")
_ZERO = ord("0")


class Text:
    """The cells of a column of strings, grouped by their shape."""

    def __init__(self, column: pa.Array) -> None:
        self._cells = cells = column.cast(pa.string()).fill_null("")
        _, offsets, data = cells.buffers()
        ends = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
        self._bytes = np.frombuffer(data or b"", np.uint8)[ends[0] : ends[-1]]
        ends = ends - ends[0]
        self._starts = ends[:-1]
        values = self._bytes - np.uint8(_ZERO)  # other bytes than digits wrap round to 10 or more
        masked = self._bytes - values * (values < 10)
        shapes = pa.Array.from_buffers(pa.binary(), len(cells), [None, pa.py_buffer(ends), pa.py_buffer(masked)])
        coded = shapes.dictionary_encode()
        self._shapes = coded.dictionary.to_pylist()
        self._shape = np.from_dlpack(coded.indices).astype(np.intp)
        self.layouts = [layout_of(shape) for shape in self._shapes]

    def __len__(self) -> int:
        return len(self._cells)

    def rows_where(self, test: Callable[[Layout], bool]) -> Array:
        """(n,) whether each row's layout passes the test."""
        return np.array([test(layout) for layout in self.layouts], bool)[self._shape]

    def cell(self, row: int) -> str:
        """The text of one row."""
        return str(self._cells[row].as_py()).strip()

    def layout(self, row: int) -> Layout:
        """The layout of one row."""
        return self.layouts[self._shape[row]]

    def parts(self, spelling: Spelling, zone: tzinfo | None = None) -> Parts:
        """The parts of the rows that are times. `zone` tells what an abbreviation such as CST means."""
        if (parts := self._as_iso()) is not None:
            return parts
        fields = [layout.fields_in(spelling) for layout in self.layouts]
        for own, layout in zip(fields, self.layouts, strict=True):
            if layout.zone and "offset_sign" not in own:
                own["offset"] = _or_nan(abbreviated_offset(layout.zone, zone))
        names = {name for own in fields for name in own}
        parts = {name: self._cut(fields, name) for name in names}
        _join_years(parts, spelling.century)
        _join_seconds(parts)
        _join_offsets(parts)
        _join_intervals(parts, len(self))
        return parts

    def _as_iso(self) -> Parts | None:
        """The parts as Arrow parses them, if all the cells are ISO 8601 in one way."""
        matches = [_ISO.fullmatch(shape) for shape in self._shapes]
        forms = {match and (bool(match["clock"]), bool(match["utc"])) for match in matches}
        if len(forms) != 1 or (form := forms.pop()) is None:
            return None
        has_clock, on_utc = form
        try:
            stamps = self._cells.cast(pa.timestamp("us", "UTC" if on_utc else None))
        except pa.ArrowInvalid:
            return None
        days, microseconds = np.divmod(np.from_dlpack(stamps.cast(pa.int64())), SECONDS * 10**6)
        parts = {"days": days.astype(float)}
        if has_clock:
            parts["clock"] = microseconds / (SECONDS * 1e6)
        if on_utc:
            parts["offset"] = np.zeros(len(self))
        return parts

    def _cut(self, fields: list[Fields], name: str) -> Array:
        """(n,) values of one part, given the fields of each shape."""
        own = [of_shape.get(name, np.nan) for of_shape in fields]
        runs = np.array([field if isinstance(field, Digits) else (0, 0) for field in own], np.int32)
        words = np.array([0.0 if isinstance(field, Digits) else field for field in own])
        starts, widths = runs.T
        place = self._starts + self._for_rows(starts)
        values = np.zeros(len(self), np.int32)
        for digit in range(widths.max()):
            digits = self._bytes.take(place + digit, mode="clip") - np.uint8(_ZERO)
            longer = 10 * values + digits
            values = longer if digit < widths.min() else np.where(self._for_rows(digit < widths), longer, values)
        return values + self._for_rows(words)

    def _for_rows(self, of_shapes: Array) -> Array:
        """A value for each row from one for each shape; or just the one, if they are all the same."""
        return of_shapes[:1] if (of_shapes == of_shapes[0]).all() else of_shapes[self._shape]


def _or_nan(value: float | None) -> float:
    return np.nan if value is None else value


def _join_years(parts: Parts, century: int) -> None:
    if "short_year" in parts:
        years = full_year(parts.pop("short_year"), century)
        parts["year"] = np.fmax(years, parts["year"]) if "year" in parts else years
    if "year" in parts and "month" in parts and (blank := (parts["year"] == 0) & (parts["month"] == 0)).any():
        for values in parts.values():  # 0000-00-00 is a database's way to say that there is no date
            values[blank] = np.nan


def _join_seconds(parts: Parts) -> None:
    if "fraction" in parts:
        fraction = parts.pop("fraction") * parts.pop("fraction_unit")
        parts["second"] = parts["second"] + np.nan_to_num(fraction)


def _join_offsets(parts: Parts) -> None:
    """An offset that no zone has is infinite, which tells the reader that the cell is something else."""
    if "offset_sign" not in parts:
        return
    hours = parts.pop("offset_hour")
    minutes = np.nan_to_num(parts.pop("offset_minute", np.zeros(1)))
    offset = parts.pop("offset_sign") * (hours + minutes / 60) / 24
    offset[(hours > MOST_HOURS) | (minutes >= 59)] = np.inf  # 59 ends a band of hours, as in 09:00-09:59
    parts["offset"] = np.where(np.isnan(offset), parts.get("offset", np.nan), offset)


def _join_intervals(parts: Parts, count: int) -> None:
    """An interval, as in 2022-01-03/2022-01-09, is its first day with a longer span."""
    if "end_year" not in parts:
        return
    end = {name: parts.pop(f"end_{name}") for name in ("year", "month", "day") if f"end_{name}" in parts}
    first, last = assemble(parts, count), assemble(end, count)
    parts["span"] = np.where(last.impossible, 0, last.day + last.span - first.day)
