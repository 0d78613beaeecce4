"""What all tables of points have in common, and the table that is held in memory."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from femkde.base.aliases import CrsLike
from femkde.base.arrays import Array
from femkde.base.row_labels import row_labels_of
from femkde.tables.arrow import from_numpy, from_texts
from femkde.tables.periods import PERIOD, frequency_of, period_labels, to_periods

BATCH = 262_144  # rows that are read at a time: a few megabytes, over which the cost of each call is negligible
HEAD = 2000  # rows that show what the columns hold, and are few enough to look at one by one
MIXED = pa.struct({"number": pa.float64(), "text": pa.string()})  # a column with typed numbers among its text
LARGEST_EXACT = 2**53  # a float holds every integer below this


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns. `rows` (n,) are their numbers as the user would count them in `origin`."""

    columns: list[pa.Array]
    rows: Array | range
    origin: str

    def row_numbers(self) -> Array:
        """Return the `rows` as an array (n,)."""
        if isinstance(self.rows, range):  # NumPy would convert it one number at a time
            return np.arange(self.rows.start, self.rows.stop, self.rows.step)
        return np.asarray(self.rows)

    def take(self, keep: Array) -> Batch:
        """Return the rows where `keep` (n,) is true."""
        mask = from_numpy(keep)
        columns = [column.filter(mask) for column in self.columns]
        return Batch(columns, self.row_numbers()[keep], self.origin)


class ShapeColumn(NamedTuple):
    """The index of a column of geometries, and their coordinate system if it is known."""

    column: int
    crs: str | None


class Table:
    """Named columns, read in pieces that can go to different machines. Subclasses give `pieces` and `read`."""

    name: str
    columns: list[str]
    noun = "column"  # what the user calls a column
    headerless = False  # the columns are then named 1, 2, ...
    units: Sequence[str] = ()  # of each column, if rows beside the header give them
    notes: tuple[str, ...] = ()  # what the reader chose or assumed, in phrases for the summary

    # Hints at what the cells mean.
    semicolons = False  # whether these separate the cells, which suggests decimal commas
    may_have_totals = False  # whether it may come from a spreadsheet, where people add rows of sums
    day_zero: int | None = None  # of a workbook: the day, since 1970, from which its numbers count dates

    # What is known of any geometries.
    shape_column: ShapeColumn | None = None  # a column that the file declares to hold geometries
    ends_with_xy = False  # whether the last two columns were added, with the x and y of point geometries
    crs: CrsLike | None = None  # the system of those points
    in_degrees = False  # whether the format says WGS 84, and the coordinates fit
    may_be_degrees = False  # whether geometries that name no system fit longitude and latitude

    def pieces(self) -> Sequence[Any]:
        """Return a small description of each piece. There is at least one."""
        raise NotImplementedError

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        """Yield the given columns of one piece, in at least one batch."""
        raise NotImplementedError

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        """Yield all rows of the given columns, for a reader that may stop early. The first batch may be short."""
        for piece in self.pieces():
            yield from self.read(piece, columns)

    def head(self, columns: list[int]) -> Batch:
        """Return the first rows of the given columns."""
        batch = next(self.scan(columns))
        return Batch([column[:HEAD] for column in batch.columns], batch.rows[:HEAD], batch.origin)

    def all_columns(self) -> list[int]:
        """Return the index of every column."""
        return list(range(len(self.columns)))

    def with_description_of(self, other: Table) -> Self:
        """Copy to this table what is known of the cells of another, and return it."""
        self.semicolons = other.semicolons
        self.day_zero = other.day_zero
        self.notes = other.notes
        return self


class FirstRows:
    """The first cells of a table's columns, by index. Each column is read at most once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._cells: dict[int, pa.Array] = {}

    def load(self, columns: Iterable[int]) -> None:
        """Read several columns together, which in a text file costs little more than reading one."""
        unread = [column for column in dict.fromkeys(columns) if column not in self._cells]
        if unread:
            self._cells.update(zip(unread, self.table.head(unread).columns, strict=True))

    def __getitem__(self, column: int) -> pa.Array:
        self.load([column])
        return self._cells[column]

    def batch(self, column: int) -> Batch:
        """Return the first cells of one column as a batch."""
        cells = self[column]
        return Batch([cells], range(len(cells)), self.table.name)


class MemoryTable(Table):
    """Columns given as arrays, series or lists. A piece is the index of its first row."""

    geometry_z: Array | None = None  # (n,) of the points whose x and y it ends with, if any of them has a z

    def __init__(
        self, name: str, columns: Sequence[Any], data: Sequence[Any], rows: Array | range | None = None
    ) -> None:
        self.name = name
        self.data = data
        self.headerless = list(columns) == list(range(len(columns)))
        if self.headerless:
            self.columns = [str(column + 1) for column in columns]
        else:
            self.columns = [str(column).strip() for column in columns]
        if rows is None:
            rows = range(len(data[0]) if data else 0)
        self.rows = rows

    def pieces(self) -> Sequence[int]:
        return range(0, max(len(self.rows), 1), BATCH)

    def head(self, columns: list[int]) -> Batch:
        return self._batch(slice(HEAD), columns)

    def read(self, piece: int, columns: list[int]) -> Iterator[Batch]:
        yield self._batch(slice(piece, piece + BATCH), columns)

    def all_rows(self, columns: list[int]) -> Batch:
        """Return all rows of the given columns in one batch."""
        return self._batch(slice(None), columns)

    def _batch(self, rows: slice, columns: list[int]) -> Batch:
        cells = []
        for column in columns:
            values = self.data[column]
            by_position = getattr(values, "iloc", values)  # pandas might otherwise slice by its index
            cells.append(to_arrow(by_position[rows]))
        return Batch(cells, self.rows[rows], self.name)


def frame_table(frame: Any, copy: bool = True) -> MemoryTable | None:
    """Return the table of a pandas, polars or Arrow frame, a dict of columns or a record array; otherwise None."""
    is_lazy = hasattr(frame, "collect_schema") and hasattr(frame, "collect")
    if is_lazy:
        frame = frame.collect()
    names = _column_names(frame)
    if names is None:
        return None
    if hasattr(frame, "iloc"):  # pandas allows one name for several columns
        data = [frame.iloc[:, column] for column in range(len(names))]
    else:
        data = [frame[name] for name in names]
    if copy:
        data = [snapshot(values) for values in data]
    return MemoryTable("the table", list(names), data)


def row_labels_of_table(table: Table) -> Any:
    """Return the index of the frame of pandas that a table was made from, or None."""
    return row_labels_of(table.data[0]) if isinstance(table, MemoryTable) and table.data else None


def _column_names(frame: Any) -> Sequence[Any] | None:
    if isinstance(frame, dict):
        return list(frame)
    if isinstance(frame, np.ndarray):
        return frame.dtype.names
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return frame.column_names
    return getattr(frame, "columns", None)


def snapshot(column: Any) -> Any:
    """Return a column that later changes to the caller's own cannot reach."""
    if hasattr(column, "clone"):
        return column.clone()
    if hasattr(column, "copy"):
        return column.copy()
    return column


def to_arrow(values: Any, field: pa.Field | None = None) -> pa.Array:
    """Return any column as an Arrow array in which NaN, None and NA are null. Intervals and the like become labels.

    `field` is what a file says of the column.
    """
    values = _in_a_type_for_arrow(values)
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = _with_inferred_type(values)
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary.take(values.indices)
    if values.type == pa.string_view():  # which few of Arrow's functions take
        values = values.cast(pa.string())
    if isinstance(values, pa.ExtensionArray) and "geoarrow" in values.type.extension_name:
        return values.storage
    frequency = frequency_of(values, field)
    if frequency is not None:
        return to_periods(getattr(values, "storage", values), frequency)
    if "pandas." in str(values.type):
        return to_arrow(values.to_pandas())
    return values


def _in_a_type_for_arrow(values: Any) -> Any:
    """Convert the columns of pandas, polars and NumPy that Arrow would refuse or misread."""
    dtype = str(getattr(values, "dtype", ""))
    if dtype == "category" or dtype.startswith("interval"):
        return [_plain_label(label) for label in values.astype(object).tolist()]
    if hasattr(values, "to_arrow") and not hasattr(values, "total_bounds"):  # polars, but not GeoPandas
        return values.to_arrow()
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "mM" and not dtype.endswith("s]"):
            values = values.astype(f"{values.dtype.kind}8[s]")  # Arrow has no months, hours or minutes
        if not values.dtype.isnative:
            values = values.astype(values.dtype.newbyteorder("="))
    return values


def _plain_label(label: Any) -> Any:
    """Return a category as it is if Arrow has a type for it, and otherwise as text."""
    is_plain = isinstance(label, str | bool | numbers.Real | datetime | None)
    if is_plain or label != label:  # only NaN and NaT differ from themselves
        return label
    return str(label)


def _with_inferred_type(values: Any) -> pa.Array:
    """Return the values in the type that Arrow finds for them, or as `MIXED` if that would change any of them."""
    plain = _plain_column(values)
    if plain is not None:
        return plain
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        return _mixed_column(values)
    holds_objects = str(getattr(values, "dtype", "object")) == "object"
    if holds_objects and pa.types.is_temporal(column.type):
        # Arrow gives all the type of the first: a later number would be microseconds, and a date would drop a time.
        nulls = column.is_null().to_pylist()
        kinds = {_kind_of_time(value) for value, null in zip(values, nulls, strict=True) if not null}
        if len(kinds) > 1:
            return _mixed_column(values)
    return column


def _plain_column(values: Any) -> pa.Array | None:
    """Convert what file readers give most often, only numbers or only strings, as `arrow.py` does; otherwise None."""
    if isinstance(values, np.ndarray) and not np.ma.isMaskedArray(values):
        if values.ndim == 1 and values.dtype.kind in "fiu" and values.dtype != np.longdouble:
            return from_numpy(values, null=np.isnan(values))
    elif isinstance(values, list | tuple):
        types = set(map(type, values)) - {type(None)}
        if types == {str}:
            return from_texts(values)
        if types and types <= {int, float}:
            return _number_column(values, whole=float not in types)
    return None


def _number_column(values: Sequence[float | None], whole: bool) -> pa.Array | None:
    """Convert Python's numbers and None, unless some are NaN, or so large that floats might round them."""
    try:
        floats = np.array(values, float)
    except OverflowError:
        return None
    if (np.abs(floats) >= LARGEST_EXACT).any():
        return None
    null = np.isnan(floats)
    if null.sum() > values.count(None):  # Arrow infers the type as if NaN were no float
        return None
    column = from_numpy(floats, null)
    return column.cast(pa.int64()) if whole else column


def _kind_of_time(value: Any) -> tuple[type, str]:
    """Return the type and the zone of a value. Arrow's columns have one of each."""
    zone = str(getattr(value, "tzinfo", None))
    for kind in (datetime, date, time, timedelta):
        if isinstance(value, kind):
            return kind, zone
    return type(value), zone


def _mixed_column(values: Iterable[Any]) -> pa.Array:
    return pa.array([_number_and_text(value) for value in values], MIXED)


def _number_and_text(value: Any) -> tuple[float | None, str | None]:
    """Return a value as the two fields of `MIXED`, of which at most one is filled."""
    if value is None:
        return None, None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None, str(value)
    if value != value:  # NaN
        return None, None
    return float(value), None


def cells_of(column: pa.Array) -> list[Any]:
    """Return a column as a list of Python's values."""
    if column.type == MIXED:
        return _mixed_cells(column)
    if column.type == PERIOD:
        column = period_labels(column)
    if pa.types.is_timestamp(column.type):  # Python's own times have no nanoseconds
        column = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    try:
        return column.to_pylist()
    except OverflowError:  # of a time beyond the year 9999
        return column.cast(pa.string()).to_pylist()


def _mixed_cells(column: pa.Array) -> list[Any]:
    cells = []
    for number, text in zip(column.field("number").to_pylist(), column.field("text").to_pylist(), strict=True):
        if number is None:
            cells.append(text)
        elif number.is_integer():
            cells.append(int(number))
        else:
            cells.append(number)
    return cells
