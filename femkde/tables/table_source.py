"""The points in a table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.errors import InputError, counted, warn
from femkde.tables.account import time_facts
from femkde.tables.angles import looks_like_angle
from femkde.tables.clock import Clock
from femkde.tables.columns import find_column, find_coordinates, named_as_degrees
from femkde.tables.conditions import Condition, Match, TimeComparison, check_limits, check_values, find_conditions
from femkde.tables.coordinates import AngleTable, with_whole_angles
from femkde.tables.flags import flags_of, warn_of_flagged
from femkde.tables.geometries import with_coordinates
from femkde.tables.numbers import bad_value, decimal_marks, is_missing, to_codes, to_numbers
from femkde.tables.options import FILTER, TimeOptions
from femkde.tables.roles import find_clock, named_columns
from femkde.tables.selection import filter_facts, nothing_left, select
from femkde.tables.source import Rows, Source, checked_weights
from femkde.tables.table import Batch, MemoryTable, Table, cells_of, snapshot
from femkde.tables.tally import Tally
from femkde.tables.totals import find_totals

ANGLES_LOOKED_AT = 20  # rows
LISTED_TOTALS = 5  # rows, in the warning
KEPT_ROWS = 2_000_000  # a table this short is parsed only once
GROUPS = "groups (--by)"
# Why a row is left out, other than by a condition. The summary says "with" before each.
NO_PLACE, NO_GROUP, NO_TIME, COARSE_TIME = "no coordinate or weight", "no group", "no time", "too coarse a time"


class TableSource(Source):
    """Coordinates found by name or given as `x` and `y`. `weights` is a column's name, or an array.

    Only the rows that meet the conditions `where` count, and `times` says how to read any dates in those.
    A table that is only a `part` of the points is not judged, and its `where` are conditions that were found already.
    """

    from_arrays = False  # whether the table was made here, so that its columns' names are not the user's

    def __init__(
        self,
        table: Table,
        x: str | None = None,
        y: str | None = None,
        weights: Any = None,
        where: Any = None,
        times: TimeOptions | None = None,
        part: bool = False,
    ) -> None:
        table = with_coordinates(table) if x is None else table
        self.columns = list(find_coordinates(table, x, y))
        self.from_geometry = table.geometry and x is None
        self.table = table if self.from_geometry else with_whole_angles(table, self.columns)
        self.shown = len(table.columns)  # further ones hold arrays that the user gave beside the table
        self.group: list[int] = []  # the column of the labels, if there is one
        self._kept: list[Rows] | None = None
        self._tally: Tally | None = None
        self._totals = np.empty(0, int)
        if isinstance(weights, str):
            self.columns.append(find_column(table, weights, "weights (--weights)"))
        self.names = [table.columns[k] for k in self.columns]
        self.quantity = self.names[2] if isinstance(weights, str) else "points" if weights is None else "weight"
        self._find_system()
        self.conditions: Sequence[Condition] = where if part else self._find_conditions(where, times or TimeOptions())
        self.selection = ", ".join(map(str, self.conditions))
        self.compares_times = any(isinstance(condition, TimeComparison) for condition in self.conditions)
        self.marks = decimal_marks(self.batches(self.columns), self.names, table.semicolons)
        if table.handmade:
            self._find_totals()
        if not part:
            self._judge_selection()
        if weights is not None and not isinstance(weights, str):
            self._hold()
            self.columns.append(self._append(checked_weights(weights, self._count, missing_allowed=True), "weights"))
            self.names, self.marks = [*self.names, "weight"], [*self.marks, "."]

    @property
    def used_columns(self) -> list[int]:
        """All the columns that a pass reads."""
        parts = [k for axis in self.table.axes for k in axis.columns] if isinstance(self.table, AngleTable) else []
        return sorted({*self.columns, *parts, *self.group, *self._time_columns, *self._condition_columns})

    def with_groups(self, given: Any) -> TableSource:
        """The same points with labels, from a column's name or from one value for each row."""
        other = self._unread_copy()
        is_name = isinstance(given, str)
        other.group = [find_column(self.table, given, GROUPS) if is_name else other._append(given, GROUPS)]
        return other

    def with_times(self, given: Any, options: TimeOptions) -> TableSource:
        """The same points with times, from the names of their columns or from one value for each row."""
        other = self._unread_copy()
        named = named_columns(self.table, given, options.option)
        columns = named or [other._append(given, options.option)]
        # A condition on the same column has seen all the rows, where those that it leaves may not settle their order.
        names = {other.table.columns[k] for k in columns}
        for condition in self.conditions:
            if isinstance(condition, TimeComparison) and names.intersection(condition.names):
                options = replace(options, order=options.order or condition.clock.columns[0].spelling.order)
        other.clock = find_clock(other.table, columns, other.batches, options, named is not None)
        return other

    def with_clock(self, clock: Clock | None) -> TableSource:
        """The same points with the times that a clock reads, which was found on another part of them."""
        other = self._unread_copy()
        other.clock = clock
        return other

    def chunks(self) -> Iterator[Rows]:
        if self._kept is not None:
            yield from self._kept
            return
        kept: list[Rows] = []
        count, tally = 0, Tally()
        batches = (batch for piece in counting(self.table.pieces()) for batch in self._batches_of(piece))
        # Other threads work out the times while this one parses the next batch. Plain points would gain nothing.
        each: Any = map if self.clock is None else ordered_map
        for rows in each(self._rows_of, batches):
            count, tally = count + len(rows.xy), tally + rows.tally
            kept = [*kept, rows] if count <= KEPT_ROWS else []
            yield rows
        self._kept, self._tally = kept or None, tally

    def tally(self) -> Tally:
        if self._tally is None:
            self._tally = sum((rows.tally for rows in self.chunks()), Tally())
        return self._tally

    def account(self) -> dict[str, Any]:
        return self.account_of(self.tally())

    def account_of(self, tally: Tally) -> dict[str, Any]:
        """What was read, given the tally of a pass over all the rows."""

        def named(columns: Sequence[int]) -> list[str]:
            return [self.table.columns[k] for k in columns if k < self.shown and not self.from_arrays]

        coordinates = [] if self.from_geometry else named(self.columns[:2])
        columns = {"coordinates": coordinates, "weights": named(self.columns[2:]), "groups": named(self.group)}
        causes = (NO_PLACE, NO_GROUP, NO_TIME, COARSE_TIME)
        commas = [name for name, mark in zip(self.names, self.marks, strict=True) if mark == ","]
        notes = [*self.table.notes]
        notes += ["the coordinates are those of its geometries"] if self.from_geometry else []
        notes += ["no header, so the columns are numbered"] if self.table.headerless else []
        notes += ["decimal commas"] if commas else []
        notes += [f"skipped {counted(len(self._totals), 'row')} of totals"] if len(self._totals) else []
        return {
            "rows": tally.rows,
            "columns": columns | {"time": named(self._time_columns)},
            "time": None if self.clock is None else time_facts(self.clock, tally.times),
            "filters": filter_facts(self.conditions, tally.left_out),
            "left_out": {cause: tally.left_out[cause] for cause in causes if tally.left_out[cause]},
            "notes": notes,
        }

    def piece_rows(self, piece: Any) -> Iterator[Rows]:
        """The chunks of one piece of the table, each with its tally."""
        return map(self._rows_of, self._batches_of(piece))

    def values(self) -> Array:
        """(n, 2 or 3) coordinates and weights of every row, with NaN for what is missing."""
        return np.vstack([self.numbers(batch) for batch in self.batches(self.columns)])

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """One pass over those columns, in the rows that meet the conditions."""
        for batch in self._all_batches([*columns, *self._condition_columns]):
            yield select(batch, self.conditions)[0]

    def numbers(self, batch: Batch) -> Array:
        """(n, 2 or 3) coordinates and weights, from a batch that starts with those columns."""
        values = np.array(
            [to_numbers(batch, k, name, self.marks[k], k if k < 2 else None) for k, name in enumerate(self.names)]
        ).T
        if values.shape[1] > 2 and (negative := values[:, 2] < 0).any():
            raise bad_value(batch, 2, self.names[2], int(negative.argmax()), "is negative, which no weight can be")
        return values

    @property
    def _time_columns(self) -> list[int]:
        return [] if self.clock is None else [self.table.columns.index(name) for name in self.clock.names]

    @property
    def _condition_columns(self) -> list[int]:
        return [self.table.columns.index(name) for condition in self.conditions for name in condition.names]

    def _find_system(self) -> None:
        """Note what the table says or suggests about the system of its coordinates."""
        table = self.table
        if self.from_geometry:
            self.crs, self.may_be_degrees = table.crs, table.may_be_degrees
            self.in_degrees = self.wgs84 = table.in_degrees
        elif isinstance(table, AngleTable) or named_as_degrees(*self.names[:2]):
            self.in_degrees = True
        else:
            head = cells_of(table.head(self.columns[:1]).columns[0][:ANGLES_LOOKED_AT])
            self.in_degrees = any(isinstance(cell, str) and looks_like_angle(cell) for cell in head)

    def _find_conditions(self, where: Any, times: TimeOptions) -> list[Condition]:
        conditions = find_conditions(self.table, where, FILTER, self._all_batches, times)
        for condition in conditions:
            batches = self._all_batches([self.table.columns.index(name) for name in condition.names])
            if isinstance(condition, Match):
                check_values(condition, batches)
            elif isinstance(condition, TimeComparison):
                check_limits(condition, batches)
        return conditions

    def _find_totals(self) -> None:
        table, pieces = self.table, self.table.pieces()
        *_, last = table.read(pieces[-1], list(range(len(table.columns))))
        self._totals = find_totals(last, self.columns[:2], self.marks[:2], len(pieces) == 1)
        if len(self._totals):
            rows = ", ".join(map(str, self._totals[:LISTED_TOTALS]))
            if len(self._totals) > LISTED_TOTALS:
                rows += ", ..."
            warn(f"Left out {counted(len(self._totals), 'row')} of totals, not points: row {rows} of {table.name}.")

    def _judge_selection(self) -> None:
        """Refuse conditions that leave no row, and warn of rows that the table itself doubts."""
        if self.conditions and not any(len(batch.rows) for batch in self.batches([])):
            raise nothing_left(self.table.name, "row", filter_facts(self.conditions, self.tally().left_out))
        for flag, what in flags_of(self.table):
            warn_of_flagged(flag, what, self.batches([self.table.columns.index(flag.name)]))

    def _batches_of(self, piece: Any) -> Iterator[Batch]:
        columns = [*self.columns, *self.group, *self._time_columns, *self._condition_columns]
        return map(self._without_totals, self.table.read(piece, columns))

    def _rows_of(self, whole: Batch) -> Rows:
        """The points in one of those batches."""
        batch, left_out = select(whole, self.conditions)
        values = self.numbers(batch)
        complete: Any = ~np.isnan(values).any(axis=1)
        left_out[NO_PLACE] = len(values) - int(np.count_nonzero(complete))
        if left_out[NO_PLACE]:
            batch, values = batch.take(complete), values[complete]
        rows = Rows(values[:, :2], values[:, 2] if values.shape[1] > 2 else None, missing=left_out[NO_PLACE])
        rows = self._with_labels(rows, batch, left_out)
        return self._with_times(rows, batch, Tally(len(whole.rows), left_out))

    def _with_labels(self, rows: Rows, batch: Batch, left_out: Counter[str]) -> Rows:
        if not self.group:
            return rows
        group, labels = to_codes(batch.columns[len(self.columns)])
        left_out[NO_GROUP] = int(np.array([is_missing(label) for label in labels], bool)[group].sum())
        return replace(rows, group=group, labels=labels)

    def _with_times(self, rows: Rows, batch: Batch, tally: Tally) -> Rows:
        if self.clock is None:
            return replace(rows, tally=tally)
        times = self.clock.read(replace(batch, columns=batch.columns[len(self.columns) + len(self.group) :]))
        rows = replace(rows, time=times.values)
        if times.too_coarse.any():
            rows = rows.take(~times.too_coarse, rows.missing)
        untimed = Counter({NO_TIME: int(np.isnan(times.values).sum()), COARSE_TIME: int(times.too_coarse.sum())})
        return replace(rows, tally=tally + Tally(0, untimed, times.tally))

    def _all_batches(self, columns: list[int]) -> Iterator[Batch]:
        return map(self._without_totals, self.table.scan(columns))

    def _without_totals(self, batch: Batch) -> Batch:
        return batch.take(~np.isin(batch.rows, self._totals)) if len(self._totals) else batch

    def _unread_copy(self) -> TableSource:
        other = copy(self)
        other._kept = other._tally = None
        return other

    def _hold(self) -> None:
        """Read the table into memory, so that an array can be laid beside it."""
        table = self.table
        if not isinstance(table, MemoryTable) or np.isin(self._totals, table.rows).any():
            batches = list(self._all_batches(list(range(len(table.columns)))))
            batches = [batch for batch in batches if len(batch.rows)] or batches[:1]
            data = [joined(parts) for parts in zip(*(batch.columns for batch in batches), strict=True)]
            rows = np.concatenate([batch.rows for batch in batches])
            table = MemoryTable(table.name, table.columns, data, rows).described_as(table)
        self.table, self._count = table, len(table.rows)

    def _append(self, values: Any, option: str) -> int:
        self._hold()
        if not hasattr(values, "__len__") or len(values) != self._count:
            raise InputError(f"There are {self._count:,} points. For {option}, name a column or give a value for each.")
        table: Any = self.table
        longer = MemoryTable(table.name, [*table.columns, option], [*table.data, snapshot(values)], table.rows)
        self.table = longer.described_as(table)
        return len(table.columns)


def joined(parts: Sequence[pa.Array]) -> Any:
    """The parts of a column as one. If their types differ, as text among numbers makes them, it is a list."""
    if len({part.type for part in parts}) == 1:
        return pa.chunked_array(parts)
    return [cell for part in parts for cell in cells_of(part)]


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
    made = TableSource(table, "x", "y", None if rows.weights is None else "weight").described_as(source)
    made.clock, made.origin, made.from_arrays = None, None, True
    return made
