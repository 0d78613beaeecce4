"""What all tables of points have in common, and the one that is held in memory."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.arrays import Array

BATCH = 262_144  # rows


@dataclass(frozen=True)
class Batch:
    """Some rows of some columns. `rows` (n,) are their numbers as the user would count them in `origin`."""

    columns: list[pa.Array]
    rows: Array | range
    origin: str


class Table:
    """Named columns, read in pieces that can go to different machines."""

    name: str
    columns: list[str]
    headerless = False  # the columns are then named 1, 2, ...
    semicolons = False  # which hints at decimal commas
    geometry = False  # whether the last two columns are the x and y of a point layer
    crs: Any = None
    in_degrees = False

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

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        part = slice(piece, piece + BATCH)
        data = [to_arrow(getattr(self.data[k], "iloc", self.data[k])[part]) for k in columns]
        yield Batch(data, self.rows[part], self.name)


def to_arrow(values: Any) -> pa.Array:
    """An Arrow array in which NaN, None and NA are null. A column of mixed kinds becomes text."""
    if hasattr(values, "to_arrow") and not hasattr(values, "total_bounds"):
        values = values.to_arrow()
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            values = pa.array([None if value is None else str(value) for value in values])
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary.cast(pa.large_string()).take(values.indices)
    return values


def frame_table(frame: Any) -> MemoryTable | None:
    """The table of a pandas, polars or Arrow frame, a dict of columns or a record array; None for anything else."""
    names: Any = getattr(frame, "column_names" if isinstance(frame, pa.Table | pa.RecordBatch) else "columns", None)
    if isinstance(frame, dict | np.ndarray):
        names = list(frame) if isinstance(frame, dict) else frame.dtype.names
    if names is None:
        return None
    data = [frame.iloc[:, k] if hasattr(frame, "iloc") else frame[name] for k, name in enumerate(names)]
    return MemoryTable("the table", list(names), data)
