"""The points in a table: pass over it by a `Plan`, turn each batch of cells into `Rows`, and say what was read."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.errors import InputError, UnfitPointsError, counted, warn
from femkde.tables.account import time_facts
from femkde.tables.choices import Choices, Heights
from femkde.tables.clock import Clock
from femkde.tables.conditions import TimeComparison
from femkde.tables.numbers import bad_value, is_missing, to_codes, to_numbers
from femkde.tables.options import TRACK, VALUES, TimeOptions
from femkde.tables.plan import Plan, plan_table, with_given_values, with_groups, with_times
from femkde.tables.selection import filter_facts, select
from femkde.tables.source import UNNAMED_VALUES, Rows, Source, numbered_throughout
from femkde.tables.table import Batch, MemoryTable, Table
from femkde.tables.tally import Tally
from femkde.tables.value_codes import ValueTally, warn_of_codes
from femkde.tables.values import ValueColumn, first_filled

KEPT_ROWS = 2_000_000  # a table this short is parsed only once, as its points take just tens of megabytes
X, Y, Z = 0, 1, 2  # the order of a plan's `number_columns`, in which any weights come last
# Why a row is left out, other than by a condition. The summary says "with" before each.
NO_PLACE = "no coordinate or weight"
NO_VALUE = "no value"
NO_GROUP = "no group"
NO_TIME = "no time"
COARSE_TIME = "too coarse a time"


class TableSource(Source):
    """The points that a plan finds in its table. A bare table is read as if the user had chosen nothing."""

    from_arrays = False  # whether the table was made by `as_table`, so that its columns' names are not the user's

    def __init__(self, plan: Plan | Table) -> None:
        if isinstance(plan, Table):
            plan = plan_table(plan, Choices())
        self.plan = plan
        self.clock = plan.clock
        self.dimension = len(plan.coordinate_columns)
        self.crs = plan.system.crs
        self.in_degrees = plan.system.in_degrees
        self.wgs84 = plan.system.wgs84
        self.may_be_degrees = plan.system.may_be_degrees
        self.quantity = _quantity(plan)
        self.value_name = _value_name(plan)
        self.selection = ", ".join(map(str, plan.conditions))
        self.compares_times = any(isinstance(condition, TimeComparison) for condition in plan.conditions)
        # These two are known after a whole pass.
        self._kept_chunks: list[Rows] | None = None
        self._tally: Tally | None = None

    @property
    def table(self) -> Table:
        """The table, with further columns for any arrays that the user gave beside it."""
        return self.plan.table

    @property
    def shown(self) -> int:
        """How many columns the table had before those arrays were added."""
        return self.plan.own_columns

    @property
    def columns(self) -> list[int]:
        """The columns of the coordinates and any weights."""
        return self.plan.number_columns

    @property
    def marks(self) -> tuple[str, ...]:
        """The decimal mark of each of the `columns`."""
        return self.plan.marks

    def with_values(self, values: Column) -> TableSource:
        """Return the same points with values, from one number for each row."""
        return self._with_plan(with_given_values(self.plan, values))

    def with_groups(self, labels: Column) -> TableSource:
        """Return the same points with labels, from the name of a column or from one value for each row."""
        return self._with_plan(with_groups(self.plan, labels))

    def with_times(self, times: Column, options: TimeOptions) -> TableSource:
        """Return the same points with times, from the names of their columns or from one value for each row."""
        return self._with_plan(with_times(self.plan, times, options))

    def _with_plan(self, plan: Plan) -> TableSource:
        source = copy(self)
        source.plan = plan
        source.clock = plan.clock
        source.value_name = _value_name(plan)
        source._kept_chunks = None
        source._tally = None
        return source

    def chunks(self) -> Iterator[Rows]:
        if self._kept_chunks is not None:
            yield from self._kept_chunks
            return
        kept: list[Rows] = []
        count = 0
        tally = Tally()
        for rows in _read_all(self.plan):
            count += len(rows.xy)
            tally += rows.tally
            if count <= KEPT_ROWS:
                kept.append(rows)
            else:
                kept.clear()
            yield rows
        self._kept_chunks = kept or None
        self._tally = tally

    def tally(self) -> Tally:
        if self._tally is None:
            self._tally = sum((rows.tally for rows in self.chunks()), Tally())
        return self._tally

    def account(self) -> dict[str, Any]:
        return self.account_of(self.tally())

    def account_of(self, tally: Tally) -> dict[str, Any]:
        """Return what was read and how, given the tally of a pass over all the rows."""
        plan = self.plan
        causes = (NO_PLACE, NO_VALUE, NO_GROUP, NO_TIME, COARSE_TIME)
        columns = {
            "coordinates": [] if plan.from_geometry else self._users_names(plan.coordinate_columns),
            "weights": self._users_names(plan.weight_columns),
            "groups": self._users_names(plan.group_columns),
            "time": self._users_names(plan.time_columns),
        }
        if plan.values is not None:
            columns["values"] = [] if plan.values.name is None else [plan.values.name]
        return {
            "rows": tally.rows,
            "columns": columns,
            "time": None if plan.clock is None else time_facts(plan.clock, tally.times),
            "filters": filter_facts(plan.conditions, tally.left_out),
            "left_out": {cause: tally.left_out[cause] for cause in causes if tally.left_out[cause]},
            "notes": _notes(plan, tally),
        }

    def _users_names(self, columns: list[int]) -> list[str]:
        """Return the names of those of the columns that the user's own table has."""
        if self.from_arrays:
            return []
        return self.plan.names([column for column in columns if column < self.plan.own_columns])

    def batches(self, columns: list[int]) -> Iterator[Batch]:
        """Pass once over some columns, in the rows that meet the conditions."""
        return self.plan.selected_batches(columns)

    def numbers(self, batch: Batch) -> Array:
        """Return the coordinates and any weights (n, 2 to 4), from a batch that starts with the `columns`."""
        return _read_numbers(self.plan, batch)

    def values(self) -> Array:
        """Return the coordinates and any weights (n, 2 to 4) of every row, with NaN for what is missing."""
        return np.vstack([self.numbers(batch) for batch in self.batches(self.columns)])


def as_table(source: Source) -> TableSource:
    """Return the table behind a source, or else one that is made of its points."""
    source = source.local or source
    if isinstance(source, TableSource):
        return source
    if source.on_cluster:
        raise InputError("This needs the points in memory or in a file, not in a Dask collection. Compute it first.")
    rows = Rows.joined(source.reduce(lambda rows: [rows]))
    columns = {"x": rows.xy[:, X], "y": rows.xy[:, Y]}
    choices = Choices("x", "y")
    if source.dimension == 3:
        columns["z"] = rows.xy[:, Z]
        choices = replace(choices, z="z", heights=Heights.GIVEN)
    if rows.weights is not None:
        columns["weight"] = rows.weights
        choices = replace(choices, weights="weight")
    if rows.values is not None:
        choices = replace(choices, values=rows.values)
    table = MemoryTable("the points", list(columns), list(columns.values()))
    table_source = TableSource(plan_table(table, choices)).with_description_of(source)
    table_source.from_arrays = True
    table_source.clock = None  # the table has no times
    table_source.origin = None  # and gives its own account
    return table_source


def refuse_lack_of_values(source: TableSource) -> None:
    """Refuse a table in which no row has a value. This reads only as far as the first row that has one."""
    if first_filled(source.batches(source.plan.value_columns)) is None:
        report_values(source)


def report_values(source: Source) -> None:
    """Warn of rows with no value and of codes for 'no data', and refuse if no row has a value.

    It costs no pass of its own after one over all the rows.
    """
    tally = source.tally()
    if tally is None or tally.values is None:
        return
    names = source.account()["columns"]["values"]
    name = names[0] if names else None
    where = "" if name is None else f" in the column {name!r}"
    lacking = tally.left_out[NO_VALUE]
    if lacking and not tally.values.count:
        raise UnfitPointsError(
            f"No row has a value{where}: it is empty or NA for {counted(lacking, 'point')}. Give other {VALUES}."
        )
    if lacking:
        warn(f"Left out {counted(lacking, 'row')} with an empty or NA value{where}.")
    warn_of_codes(tally.values, name)


def read_piece(plan: Plan, piece: Any) -> Iterator[Rows]:
    """Yield the chunks of one piece of the plan's table, each with its tally."""
    for batch in _batches_of(plan, piece):
        yield _read_rows(plan, batch)


def _read_all(plan: Plan) -> Iterator[Rows]:
    """Yield the chunks of the plan's whole table, each with its tally."""
    batches = (batch for piece in counting(plan.table.pieces()) for batch in _batches_of(plan, piece))
    read = partial(_read_rows, plan)
    if plan.clock is None:
        return map(read, batches)
    # Other threads work out the times while this one parses the next batch. Plain points would gain nothing.
    return numbered_throughout(ordered_map(read, batches))


def _batches_of(plan: Plan, piece: Any) -> Iterator[Batch]:
    """Yield the batches of one piece, with the columns that `_read_rows` takes."""
    return map(plan.without_totals, plan.table.read(piece, [*plan.point_columns, *plan.condition_columns]))


def _read_rows(plan: Plan, whole_batch: Batch) -> Rows:
    """Return the points in a batch of the plan's `point_columns` and `condition_columns`."""
    batch, left_out = select(whole_batch, plan.conditions)
    numbers = _read_numbers(plan, batch)

    complete = ~np.any(np.isnan(numbers), axis=1)
    missing = len(numbers) - int(np.count_nonzero(complete))
    if missing:
        batch, numbers = batch.take(complete), numbers[complete]
    left_out[NO_PLACE] = missing

    dimension = len(plan.coordinate_columns)
    weights = None if plan.weights is None else numbers[:, dimension]
    rows = Rows(numbers[:, :dimension], weights, missing=missing, tally=Tally(len(whole_batch.rows), left_out))
    if plan.values is not None:
        rows, batch = _with_values(rows, batch, plan.values, plan.point_columns.index(plan.values.column))
    cells = dict(zip(plan.point_columns, batch.columns, strict=True))
    if plan.group is not None:
        rows = _with_labels(rows, cells[plan.group])
    if plan.clock is not None:
        time_batch = replace(batch, columns=[cells[column] for column in plan.time_columns])
        rows = _with_times(rows, plan.clock, time_batch)
    if rows.number is not None and len(whole_batch.rows):
        rows = replace(rows, span=range(whole_batch.rows[0], whole_batch.rows[-1] + 1))
    return rows


def _read_numbers(plan: Plan, batch: Batch) -> Array:
    """Return the coordinates and any weights (n, 2 to 4), from a batch that starts with those columns."""
    names = plan.names(plan.number_columns)
    numbers = [to_numbers(batch, axis, names[axis], plan.marks[axis], axis) for axis in (X, Y)]
    if plan.z is not None:
        numbers.append(to_numbers(batch, Z, names[Z], plan.marks[Z]))
    if plan.weights is not None:
        last = len(names) - 1
        weights = to_numbers(batch, last, names[last], plan.marks[last])
        negative = weights < 0
        if negative.any():
            raise bad_value(batch, last, names[last], int(negative.argmax()), "is negative, which no weight can be")
        numbers.append(weights)
    return np.array(numbers).T


def _with_values(rows: Rows, batch: Batch, column: ValueColumn, index: int) -> tuple[Rows, Batch]:
    """Add each row's value, from column `index` of their batch. Drop from both the rows that have none, and count."""
    values = column.read(replace(batch, columns=[batch.columns[index]]))
    rows = replace(rows, values=values)
    has_value = ~np.isnan(values)
    lacking = len(values) - int(np.count_nonzero(has_value))
    if lacking:
        rows = rows.take(has_value, rows.missing)
        batch = batch.take(has_value)
    tally = Tally(left_out=Counter({NO_VALUE: lacking}), values=ValueTally.of(values[has_value], column.is_yes_no))
    return replace(rows, tally=rows.tally + tally), batch


def _with_labels(rows: Rows, cells: pa.Array) -> Rows:
    """Add each row's group, and count the rows that have none."""
    codes, labels = to_codes(cells)
    label_is_missing = np.array([is_missing(label) for label in labels], bool)
    unlabelled = Counter({NO_GROUP: int(label_is_missing[codes].sum())})
    return replace(rows, group=codes, labels=labels, tally=rows.tally + Tally(left_out=unlabelled))


def _with_times(rows: Rows, clock: Clock, batch: Batch) -> Rows:
    """Add each row's time, and drop the rows whose time is too coarse. Count those, and the rows that have none."""
    times = clock.read(batch)
    untimed = Counter({NO_TIME: int(np.isnan(times.values).sum()), COARSE_TIME: int(times.too_coarse.sum())})
    rows = replace(rows, time=times.values, tally=rows.tally + Tally(left_out=untimed, times=times.tally))
    if clock.options.option == TRACK:
        rows = replace(rows, number=batch.row_numbers())
    if times.too_coarse.any():
        return rows.take(~times.too_coarse, rows.missing)
    return rows


def _quantity(plan: Plan) -> str:
    """Return what the weights count."""
    if plan.weights is None:
        return "points"
    if plan.weights >= plan.own_columns:
        return "weight"
    return plan.table.columns[plan.weights]


def _value_name(plan: Plan) -> str:
    """Return what the values are called, or '' if there are none."""
    if plan.values is None:
        return ""
    return plan.values.name or UNNAMED_VALUES


def _notes(plan: Plan, tally: Tally) -> list[str]:
    """Return what was chosen or assumed, in phrases for the summary."""
    notes = list(plan.table.notes)
    if plan.from_geometry:
        notes.append("the coordinates are those of its geometries")
        if plan.z is not None and not plan.z_from_geometry:
            notes.append(f"z from {plan.table.columns[plan.z]!r}")
    if plan.table.headerless:
        notes.append("no header, so the columns are numbered")
    if "," in plan.marks or (plan.values is not None and plan.values.mark == ","):
        notes.append("decimal commas")
    if tally.values is not None and tally.values.is_yes_no:
        notes.append("values of true or yes are 1, and of false or no are 0")
    if plan.values is not None and plan.values.currency:
        notes.append(f"values in {plan.values.currency}")
    if len(plan.totals):
        notes.append(f"skipped {counted(len(plan.totals), 'row')} of totals")
    return notes
