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
from femkde.tables.arrow import text_scalar
from femkde.tables.calendar import SECONDS, Parts, assemble, full_year
from femkde.tables.layouts import Digits, Fields, Layout, Spelling, layout_of
from femkde.tables.zones import MOST_HOURS, abbreviated_offset

_ISO = re.compile(rb"0000-00-00(?P<clock>[T ]00:00(:00(\.0{1,6})?)?(?P<utc>Z)?)?")
_ZERO = ord("0")
BAND_END_MINUTE = 59  # ends a band of hours, as in 09:00-09:59, and is in no zone's offset


class Text:
    """The cells of a column of strings, grouped by their shape."""

    def __init__(self, column: pa.Array) -> None:
        self._cells = column.cast(pa.string()).fill_null(text_scalar(""))
        self._bytes, bounds = _bytes_of(self._cells)
        self._starts = bounds[:-1]
        shapes = _shapes_of(self._bytes, bounds).dictionary_encode()
        self._shapes = shapes.dictionary.to_pylist()
        self._shape_of_row = np.from_dlpack(shapes.indices).astype(np.intp)
        self.layouts = [layout_of(shape) for shape in self._shapes]

    def __len__(self) -> int:
        return len(self._cells)

    def rows_where(self, test: Callable[[Layout], bool]) -> Array:
        """Tell for each row (n,) whether its layout passes the test."""
        return np.array([test(layout) for layout in self.layouts], bool)[self._shape_of_row]

    def cell(self, row: int) -> str:
        """Return the text of one row."""
        return str(self._cells[row].as_py()).strip()

    def layout(self, row: int) -> Layout:
        """Return the layout of one row."""
        return self.layouts[self._shape_of_row[row]]

    def parts(self, spelling: Spelling, zone: tzinfo | None = None) -> Parts:
        """Return the parts of the rows that are times. `zone` tells what an abbreviation such as CST means."""
        parts = self._as_iso()
        if parts is not None:
            return parts
        fields_by_shape = [_fields_of(layout, spelling, zone) for layout in self.layouts]
        names = {name for fields in fields_by_shape for name in fields}
        parts = {name: self._cut(fields_by_shape, name) for name in names}
        _join_years(parts, spelling.century)
        _join_seconds(parts)
        _join_offsets(parts)
        _join_intervals(parts, len(self))
        return parts

    def _as_iso(self) -> Parts | None:
        """Return the parts as Arrow parses them, if all the cells are ISO 8601 in one way."""
        forms = set()
        for shape in self._shapes:
            match = _ISO.fullmatch(shape)
            if match is None:
                return None
            forms.add((bool(match["clock"]), bool(match["utc"])))
        if len(forms) != 1:
            return None
        has_clock, on_utc = forms.pop()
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

    def _cut(self, fields_by_shape: list[Fields], name: str) -> Array:
        """Return the values (n,) of one part, with NaN in the rows that lack it."""
        # In each shape the part is a run of digits or a constant, and the other of the two is left at 0.
        starts = np.zeros(len(fields_by_shape), np.int32)
        widths = np.zeros(len(fields_by_shape), np.int32)
        constants = np.zeros(len(fields_by_shape))
        for shape, fields in enumerate(fields_by_shape):
            field = fields.get(name, np.nan)
            if isinstance(field, Digits):
                starts[shape] = field.start
                widths[shape] = field.width
            else:
                constants[shape] = field
        first_byte = self._starts + self._for_rows(starts)
        values = np.zeros(len(self), np.int32)
        for place in range(widths.max()):
            digits = self._bytes.take(first_byte + place, mode="clip") - np.uint8(_ZERO)
            longer = 10 * values + digits
            has_digit = place < widths
            values = longer if has_digit.all() else np.where(self._for_rows(has_digit), longer, values)
        return values + self._for_rows(constants)

    def _for_rows(self, of_shapes: Array) -> Array:
        """Return a value for each row from one for each shape; or just the one (1,), if they are all the same."""
        return of_shapes[:1] if (of_shapes == of_shapes[0]).all() else of_shapes[self._shape_of_row]


def _bytes_of(cells: pa.Array) -> tuple[Array, Array]:
    """Return the bytes of n strings without copying them, and the bounds (n + 1,) of the strings among those."""
    _, offsets, data = cells.buffers()
    bounds = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    content = np.frombuffer(data or b"", np.uint8)[bounds[0] : bounds[-1]]
    return content, bounds - bounds[0]


def _shapes_of(content: Array, bounds: Array) -> pa.Array:
    """Return the strings of `_bytes_of` with every digit made 0."""
    values = content - np.uint8(_ZERO)  # other bytes than digits wrap round to 10 or more
    is_digit = values < 10
    masked = content - values * is_digit  # several times as fast as np.where
    return pa.Array.from_buffers(pa.binary(), len(bounds) - 1, [None, pa.py_buffer(bounds), pa.py_buffer(masked)])


def _fields_of(layout: Layout, spelling: Spelling, zone: tzinfo | None) -> Fields:
    """Return a layout's fields, with the offset that its zone's abbreviation stands for. That is NaN if unknown."""
    fields = layout.fields_in(spelling)
    if layout.zone and "offset_sign" not in fields:
        offset = abbreviated_offset(layout.zone, zone)
        fields["offset"] = np.nan if offset is None else offset
    return fields


def _join_years(parts: Parts, century: int) -> None:
    """Turn years of two digits into full ones, and blank out 0000-00-00, a database's way to give no date."""
    if "short_year" in parts:
        years = full_year(parts.pop("short_year"), century)
        parts["year"] = np.fmax(years, parts["year"]) if "year" in parts else years
    if "year" not in parts or "month" not in parts:
        return
    blank = (parts["year"] == 0) & (parts["month"] == 0)
    if blank.any():
        for values in parts.values():
            values[blank] = np.nan


def _join_seconds(parts: Parts) -> None:
    """Add their decimals to the seconds."""
    if "fraction" in parts:
        fraction = parts.pop("fraction") * parts.pop("fraction_unit")
        parts["second"] = parts["second"] + np.nan_to_num(fraction)


def _join_offsets(parts: Parts) -> None:
    """Make one part of an offset's sign, hours and minutes.

    An offset that no zone has is infinite, which tells the reader that the cell is something else.
    """
    if "offset_sign" not in parts:
        return
    hours = parts.pop("offset_hour")
    minutes = np.nan_to_num(parts.pop("offset_minute", np.zeros(1)))
    offset = parts.pop("offset_sign") * (hours + minutes / 60) / 24
    offset[(hours > MOST_HOURS) | (minutes >= BAND_END_MINUTE)] = np.inf
    parts["offset"] = np.where(np.isnan(offset), parts.get("offset", np.nan), offset)


def _join_intervals(parts: Parts, count: int) -> None:
    """Turn an interval, as in 2022-01-03/2022-01-09, into its first day with a longer span."""
    if "end_year" not in parts:
        return
    end = {name: parts.pop(f"end_{name}") for name in ("year", "month", "day") if f"end_{name}" in parts}
    first, last = assemble(parts, count), assemble(end, count)
    parts["span"] = np.where(last.impossible, 0, last.day + last.span - first.day)
