"""The points in a table."""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.io.angles import looks_like_angle
from femkde.io.columns import find_column, find_coordinates, named_as_degrees
from femkde.io.geometries import with_coordinates
from femkde.io.numbers import bad_value, decimal_marks, to_codes, to_numbers
from femkde.io.table import Batch, MemoryTable, Table, cells_of, snapshot
from femkde.io.times import Clock, find_clock, time_columns
from femkde.io.totals import find_totals
from femkde.points.selection import check_values, conditions_of, flags_of, warn_of_flagged
from femkde.points.source import Rows, Source, checked_weights
from femkde.steps import counting

ANGLES_LOOKED_AT = 20  # rows
KEPT_ROWS = 2_000_000  # a table this short is parsed only once


class TableSource(Source):
    """Coordinates found by name or given as `x` and `y`. `weights` is a column's name, or an array.

    Only the rows that meet the conditions `where` count. A table that is only a `part` of the points is not judged.
    """

    def __init__(
        self,
        table: Table,
        x: str | None = None,
        y: str | None = None,
        weights: Any = None,
        where: Any = None,
        part: bool = False,
    ) -> None:
        self.table = table = with_coordinates(table) if x is None else table
        self.conditions = conditions_of(table, where)
        self.selection = ", ".join(map(str, self.conditions))
        self.columns = list(find_coordinates(table, x, y))
        self.shown = len(table.columns)  # further ones hold arrays that the user gave beside the table
        self.group: list[int] = []  # the column of the labels, if there is one
        self.times: list[int] = []  # and those of the times
        if isinstance(weights, str):
            self.columns.append(find_column(table, weights, "weights (--weights)"))
        self.names = [table.columns[k] for k in self.columns]
        own = table.geometry and x is None
        self.crs = table.crs if own else None
        self.in_degrees = table.in_degrees if own else named_as_degrees(*self.names[:2])
        self.quantity = self.names[2] if isinstance(weights, str) else "points" if weights is None else "weight"
        self.wgs84 = own and table.in_degrees
        self._totals = np.empty(0, int)
        for condition in [] if part else self.conditions:
            check_values(condition, self._all_batches([condition.column]))
        for flag, what in [] if part else flags_of(table):
            warn_of_flagged(flag, what, self.batches([flag.column]))
        self.marks = decimal_marks(self.batches(self.columns), self.names, table.semicolons)
        if not (own or self.in_degrees):
            head = next(self._all_batches(self.columns[:1])).columns[0][:ANGLES_LOOKED_AT]
            self.in_degrees = any(isinstance(cell, str) and looks_like_angle(cell) for cell in cells_of(head))
        self.may_be_degrees = own and table.may_be_degrees
        if table.handmade:
            *_, last = table.read(table.pieces()[-1], list(range(len(table.columns))))
            self._totals = find_totals(last, self.columns[:2], self.marks[:2], len(table.pieces()) == 1)
            if len(self._totals):
                rows = ", ".join(map(str, self._totals[:5])) + ", ..." * (len(self._totals) > 5)
                warn(f"Left out {counted(len(self._totals), 'row')} of totals, not points: row {rows} of {table.name}.")
        self._kept: list[Rows] | None = None
        if weights is not None and not isinstance(weights, str):
            self._hold()
            self.columns.append(self._append(checked_weights(weights, self._count, missing_allowed=True), "weights"))
            self.names, self.marks = [*self.names, "weight"], [*self.marks, "."]

    def with_groups(self, given: Any) -> TableSource:
        """The same points with labels, from a column's name or from one value for each row."""
        other, option = copy(self), "groups (--by)"
        other.group = [
            find_column(self.table, given, option) if isinstance(given, str) else other._append(given, option)
        ]
        other._kept = None
        return other

    def with_times(
        self, given: Any, option: str, order: Any = None, local: bool = False, clock: Clock | None = None
    ) -> TableSource:
        """The same with times, from the name of a column or of two, or from one value for each row."""
        other = copy(self)
        pair = (
            isinstance(given, list | tuple)
            and len(given) == 2
            and all(str(name) in self.table.columns for name in given)
        )
        other.times = (
            time_columns(self.table, given, option)
            if isinstance(given, str) or pair
            else [other._append(given, option)]
        )
        names = [other.table.columns[k] for k in other.times]
        other.clock = clock or find_clock(
            lambda: other.batches(other.times), names, order, local, self.table.semicolons
        )
        other._kept = None
        return other

    def chunks(self) -> Iterator[Rows]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Rows] = []
        count, pieces = 0, self.table.pieces()
        for piece in counting(pieces):
            for rows in self.piece_rows(piece):
                count += len(rows.xy)
                kept = [*kept, rows] if count <= KEPT_ROWS else []
                yield rows
        self._kept = kept or None

    def piece_rows(self, piece: Any) -> Iterator[Rows]:
        """The chunks of one piece of the table."""
        for batch in self._read(piece, [*self.columns, *self.group, *self.times]):
            values = self.numbers(batch)
            rows = Rows(values[:, :2], values[:, 2] if values.shape[1] > 2 else None)
            if self.group:
                group, labels = to_codes(batch.columns[len(self.columns)])
                rows = replace(rows, group=group, labels=labels)
            if self.times:
                own = replace(batch, columns=batch.columns[-len(self.times) :])
                rows = replace(rows, time=self.clock.read(own, [self.table.columns[k] for k in self.times]))
            if np.isnan(values).any():
                complete: Any = ~np.isnan(values).any(axis=1)
                rows = rows.take(complete, int(np.sum(~complete)))
            yield rows

    def values(self) -> Array:
        """(n, 2 or 3) coordinates and weights of every row, with NaN for what is missing."""
        return np.vstack([self.numbers(batch) for batch in self.batches(self.columns)])

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """One pass over those columns."""
        return (batch for piece in self.table.pieces() for batch in self._read(piece, columns))

    def numbers(self, batch: Batch) -> Array:
        """(n, 2 or 3) coordinates and weights, from a batch that starts with those columns."""
        values = np.array(
            [to_numbers(batch, k, name, self.marks[k], k if k < 2 else None) for k, name in enumerate(self.names)]
        ).T
        if values.shape[1] > 2 and (negative := values[:, 2] < 0).any():
            raise bad_value(batch, 2, self.names[2], int(negative.argmax()), "is negative, which no weight can be")
        return values

    def _all_batches(self, columns: list[int]) -> Iterator[Batch]:
        return (batch for piece in self.table.pieces() for batch in self._read_all(piece, columns))

    def _read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        for batch in self._read_all(piece, [*columns, *(condition.column for condition in self.conditions)]):
            tests = [c.holds(column) for c, column in zip(self.conditions, batch.columns[len(columns) :], strict=True)]
            yield replace(batch, columns=batch.columns[: len(columns)]).take(np.all(tests, axis=0)) if tests else batch

    def _read_all(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        for batch in self.table.read(piece, columns):
            yield batch.take(~np.isin(batch.rows, self._totals)) if len(self._totals) else batch

    def _hold(self) -> None:
        """Read the table into memory, so that an array can be laid beside it."""
        table = self.table
        if not isinstance(table, MemoryTable) or np.isin(self._totals, table.rows).any():
            batches = list(self._all_batches(list(range(len(table.columns)))))
            batches = [batch for batch in batches if len(batch.rows)] or batches[:1]
            data = [pa.chunked_array(parts) for parts in zip(*(batch.columns for batch in batches), strict=True)]
            table = MemoryTable(table.name, table.columns, data, np.concatenate([batch.rows for batch in batches]))
        self.table, self._count = table, len(table.rows)

    def _append(self, values: Any, option: str) -> int:
        self._hold()
        if not hasattr(values, "__len__") or len(values) != self._count:
            raise InputError(f"There are {self._count:,} points. For {option}, name a column or give a value for each.")
        table: Any = self.table
        self.table = MemoryTable(table.name, [*table.columns, option], [*table.data, snapshot(values)], table.rows)
        return len(table.columns)


def as_table(source: Source) -> TableSource:
    """The table behind a source, or one made of its array."""
    source = source.local or source
    if isinstance(source, TableSource):
        return source
    if hasattr(source, "partitions"):
        raise InputError("This needs the points in memory or in a file, not in a Dask collection. Compute it first.")
    rows = Rows.joined(source.reduce(lambda rows: [rows]))
    columns = {"x": rows.xy[:, 0], "y": rows.xy[:, 1]} | ({} if rows.weights is None else {"weight": rows.weights})
    table = MemoryTable("the points", list(columns), list(columns.values()))
    return TableSource(table, "x", "y", None if rows.weights is None else "weight").described_as(source)
