"""The points in a table."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.io.columns import find_column, find_coordinates, named_as_degrees
from femkde.io.numbers import bad_value, decimal_marks, looks_numeric, to_labels, to_numbers
from femkde.io.table import Batch, MemoryTable, Table, cells_of
from femkde.io.totals import find_totals
from femkde.points.source import ArraySource, Rows, Source, checked_weights, split

KEPT_ROWS = 2_000_000  # a table this short is parsed only once

Progress = Callable[[Sequence[Any]], Iterable[Any]]


class TableSource(Source):
    """Coordinates found by name or given as `x` and `y`. `weights` is a column's name, or an array."""

    progress: Progress | None = None  # wraps the pieces of each pass

    def __init__(self, table: Table, x: str | None = None, y: str | None = None, weights: Any = None) -> None:
        self.table = table
        self.columns = list(find_coordinates(table, x, y))
        self._weights = None
        if isinstance(weights, str):
            self.columns.append(find_column(table, weights, "weights (--weights)"))
        self.names = [table.columns[k] for k in self.columns]
        own = table.geometry and x is None
        self.crs = table.crs if own else None
        self.in_degrees = table.in_degrees if own else named_as_degrees(*self.names[:2])
        self.quantity = self.names[2] if isinstance(weights, str) else "points" if weights is None else "weight"
        self.wgs84 = own and table.in_degrees
        self._totals = np.empty(0, int)
        self._marks = decimal_marks(self._batches(self.columns), self.names, table.semicolons)
        if table.handmade:
            *_, last = table.read(table.pieces()[-1], list(range(len(table.columns))))
            self._totals = find_totals(last, self.columns[:2], self._marks[:2], len(table.pieces()) == 1)
            if len(self._totals):
                rows = ", ".join(map(str, self._totals[:5])) + ", ..." * (len(self._totals) > 5)
                warn(f"Left out {counted(len(self._totals), 'row')} of totals, not points: row {rows} of {table.name}.")
        self._kept: list[Rows] | None = None
        if weights is not None and not isinstance(weights, str):
            xy = self.values()
            weights = checked_weights(weights, len(xy), missing_allowed=True)
            self._kept = list(split(complete_rows(np.column_stack([xy, weights]))))
            self._weights = weights

    def chunks(self) -> Iterator[Rows]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Rows] = []
        count, pieces = 0, self.table.pieces()
        for piece in pieces if self.progress is None else self.progress(pieces):
            for rows in self.piece_rows(piece):
                count += len(rows.xy)
                kept = [*kept, rows] if count <= KEPT_ROWS else []
                yield rows
        self._kept = kept or None

    def piece_rows(self, piece: Any) -> Iterator[Rows]:
        """The chunks of one piece of the table."""
        return (complete_rows(self._numbers(batch)) for batch in self._read(piece, self.columns))

    def values(self) -> Array:
        """(n, 2 or 3) coordinates and weights of every row, with NaN for what is missing."""
        values = np.vstack([self._numbers(batch) for batch in self._batches(self.columns)])
        return values if self._weights is None else np.column_stack([values, self._weights])

    def labels(self, name: str, option: str) -> list[str | None]:
        """A column as the names of groups."""
        column = find_column(self.table, name, option)
        return [label for batch in self._batches([column]) for label in to_labels(batch.columns[0])]

    def write_csv(self, path: Path, added: Callable[[Array], dict[str, Array]]) -> None:
        """Copy the table, with the columns `added(xy)` on the right."""
        names = list(self.table.columns)
        for name in added(np.empty((0, 2))):
            names.append(name if name not in names else f"femkde_{name}")
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_inert, names))
            for batch in self._batches(list(range(len(self.table.columns)))):
                numbers = self._numbers(Batch([batch.columns[k] for k in self.columns], batch.rows, batch.origin))
                cells = [cells_of(column) for column in batch.columns]
                for k, mark, values in zip(self.columns, self._marks, numbers.T, strict=True):
                    if mark == "," or any(isinstance(c, str) and re.search(r"[^-+.\deE]", c) for c in cells[k]):
                        cells[k] = _cells(values)
                cells = [list(map(_inert, column)) for column in cells]
                writer.writerows(zip(*cells, *map(_cells, added(numbers[:, :2]).values()), strict=True))

    def _batches(self, columns: list[int]) -> Iterator[Batch]:
        return (batch for piece in self.table.pieces() for batch in self._read(piece, columns))

    def _read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        for batch in self.table.read(piece, columns):
            yield batch.take(~np.isin(batch.rows, self._totals)) if len(self._totals) else batch

    def _numbers(self, batch: Batch) -> Array:
        values = np.array([to_numbers(batch, k, name, self._marks[k]) for k, name in enumerate(self.names)]).T
        if values.shape[1] > 2 and (negative := values[:, 2] < 0).any():
            raise bad_value(batch, 2, self.names[2], int(negative.argmax()), "is negative, which no weight can be")
        return values


def as_table(source: Source) -> TableSource:
    """The table behind a source, or one made of its array."""
    source = source.local or source
    if isinstance(source, TableSource):
        return source
    if not isinstance(source, ArraySource):
        raise InputError("This needs the points in memory or in a file, not in a Dask collection. Compute it first.")
    weights = source.rows.weights
    data = [*source.rows.xy.T] + ([] if weights is None else [weights])
    return TableSource(
        MemoryTable("the points", ["x", "y", "weight"][: len(data)], data),
        "x",
        "y",
        None if weights is None else "weight",
    )


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not looks_numeric(cell)
    return "'" + cell if risky else cell


def _cells(values: Array) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]


def complete_rows(values: Array) -> Rows:
    """The rows of (n, 2 or 3) that have all their values."""
    count = len(values)
    if np.isnan(values).any():
        values = values[~np.isnan(values).any(axis=1)]
    return Rows(values[:, :2], values[:, 2] if values.shape[1] > 2 else None, count - len(values))
