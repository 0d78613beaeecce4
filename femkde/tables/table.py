"""What all tables of points have in common, and the one that is held in memory."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.tables.periods import PERIOD, frequency_of, to_periods

BATCH, HEAD = 262_144, 2000  # rows that are read at a time, and that show what the columns hold
MIXED = pa.struct({"number": pa.float64(), "text": pa.string()})  # a column with typed numbers among its text


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns. `rows` (n,) are their numbers as the user would count them in `origin`."""

    columns: list[pa.Array]
    rows: Array | range
    origin: str

    def take(self, keep: Array) -> Batch:
        """The rows where `keep` (n,) is true."""
        columns = [column.filter(pa.array(keep)) for column in self.columns]
        return Batch(columns, np.asarray(self.rows)[keep], self.origin)


class Table:
    """Named columns, read in pieces that can go to different machines."""

    name: str
    columns: list[str]
    headerless = False  # the columns are then named 1, 2, ...
    semicolons = False  # which hints at decimal commas
    geometry = False  # whether the last two columns are the x and y of a point layer
    handmade = False  # whether it may come from a spreadsheet, with rows of totals
    crs: Any = None
    in_degrees = False  # whether the format says WGS 84, and the coordinates fit
    may_be_degrees = False  # whether geometries that name no system fit longitude and latitude
    shapes: tuple[int, Any] | None = None  # a column that the file declares to hold geometries, and their system
    notes: tuple[str, ...] = ()  # what the reader chose or assumed, in phrases for the summary
    day_zero: int | None = None  # of a workbook: the day, since 1970, from which its numbers count dates
    units: Sequence[str] = ()  # of each column, if rows beside the header give them
    noun = "column"  # what the user calls one

    def described_as(self, other: Table) -> Self:
        """This table, with what is known of the cells of another."""
        self.semicolons, self.day_zero, self.notes = other.semicolons, other.day_zero, other.notes
        return self

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        """All the rows of those columns, for a reader that may stop early. So the first batch may be a short one."""
        return (batch for piece in self.pieces() for batch in self.read(piece, columns))

    def head(self, columns: list[int]) -> Batch:
        """The first rows of those columns."""
        batch = next(self.scan(columns))
        return Batch([column[:HEAD] for column in batch.columns], batch.rows[:HEAD], batch.origin)

    def pieces(self) -> Sequence[Any]:
        """Small descriptions of the pieces, of which there is at least one."""
        raise NotImplementedError

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        """At least one batch of the piece."""
        raise NotImplementedError


class MemoryTable(Table):
    """Columns given as arrays, series or lists."""

    def __init__(
        self, name: str, columns: Sequence[Any], data: Sequence[Any], rows: Array | range | None = None
    ) -> None:
        self.name, self.data = name, data
        self.headerless = list(columns) == list(range(len(columns)))
        self.columns = [str(column + self.headerless if self.headerless else column).strip() for column in columns]
        self.rows = range(len(data[0]) if data else 0) if rows is None else rows

    def pieces(self) -> Sequence[Any]:
        return range(0, max(len(self.rows), 1), BATCH)

    def head(self, columns: list[int]) -> Batch:
        return self._batch(slice(HEAD), columns)

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        yield self._batch(slice(piece, piece + BATCH), columns)

    def all_rows(self, columns: list[int]) -> Batch:
        """Those columns in one batch."""
        return self._batch(slice(None), columns)

    def _batch(self, rows: slice, columns: list[int]) -> Batch:
        data = [to_arrow(getattr(self.data[k], "iloc", self.data[k])[rows]) for k in columns]
        return Batch(data, self.rows[rows], self.name)


def to_arrow(values: Any, field: pa.Field | None = None) -> pa.Array:
    """An Arrow array in which NaN, None and NA are null. Intervals and the like become their labels.

    `field` is what a file says of the column.
    """
    kind = str(getattr(values, "dtype", ""))
    if kind == "category" or kind.startswith("interval"):
        labels = values.astype(object).tolist()
        plain = str | bool | numbers.Real | datetime | None
        values = [label if isinstance(label, plain) or label != label else str(label) for label in labels]
    if hasattr(values, "to_arrow") and not hasattr(values, "total_bounds"):
        values = values.to_arrow()
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM" and not kind.endswith("s]"):
        values = values.astype(f"{values.dtype.kind}8[s]")  # Arrow has no months, hours or minutes
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = _inferred(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary.take(values.indices)
    if values.type == pa.string_view():  # which few of Arrow's functions take
        values = values.cast(pa.string())
    if isinstance(values, pa.ExtensionArray) and "geoarrow" in values.type.extension_name:
        return values.storage
    if (frequency := frequency_of(values, field)) is not None:
        return to_periods(getattr(values, "storage", values), frequency)
    if "pandas." in str(values.type):
        return to_arrow(values.to_pandas())
    return values


def _inferred(values: Any) -> pa.Array:
    """The values in the type that Arrow finds for them, or as `MIXED` if that would change any of them."""
    try:
        found = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        return pa.array([_mixed(value) for value in values], MIXED)
    if pa.types.is_temporal(found.type) and str(getattr(values, "dtype", "object")) == "object":
        # Arrow gives all the type of the first: a later number would be microseconds, and a date would drop a time.
        kinds = {
            _kind_of_time(value) for value, null in zip(values, found.is_null().to_pylist(), strict=True) if not null
        }
        if len(kinds) > 1:
            return pa.array([_mixed(value) for value in values], MIXED)
    return found


def _kind_of_time(value: Any) -> tuple[type, Any]:
    kind = next((kind for kind in (datetime, date, time, timedelta) if isinstance(value, kind)), type(value))
    return kind, str(getattr(value, "tzinfo", None))


def _mixed(value: Any) -> tuple[float | None, str | None]:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return (float(value), None) if value == value else (None, None)
    return None, None if value is None else str(value)


def cells_of(column: pa.Array) -> list[Any]:
    """The column as Python's values."""
    if pa.types.is_timestamp(column.type):  # Python's own times have no nanoseconds
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    if column.type == PERIOD:
        column = column.flatten()[0]
    if column.type != MIXED:
        try:
            return column.to_pylist()
        except OverflowError:  # of a time beyond the year 9999
            return column.cast(pa.string()).to_pylist()
    typed = (int(v) if v is not None and v.is_integer() else v for v in column.field("number").to_pylist())
    return [
        text if number is None else number for number, text in zip(typed, column.field("text").to_pylist(), strict=True)
    ]


def snapshot(column: Any) -> Any:
    """A column that later changes to the caller's own cannot reach."""
    return column.clone() if hasattr(column, "clone") else column.copy() if hasattr(column, "copy") else column


def frame_table(frame: Any, copy: bool = True) -> MemoryTable | None:
    """The table of a pandas, polars or Arrow frame, a dict of columns or a record array; None for anything else."""
    if hasattr(frame, "collect_schema") and hasattr(frame, "collect"):
        frame = frame.collect()
    names: Any = getattr(frame, "column_names" if isinstance(frame, pa.Table | pa.RecordBatch) else "columns", None)
    if isinstance(frame, dict | np.ndarray):
        names = list(frame) if isinstance(frame, dict) else frame.dtype.names
    if names is None:
        return None
    data = [frame.iloc[:, k] if hasattr(frame, "iloc") else frame[name] for k, name in enumerate(names)]
    return MemoryTable("the table", list(names), list(map(snapshot, data)) if copy else data)
