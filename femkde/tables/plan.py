"""Work out how to read the points in a table. Each step takes a `Plan`, and returns one that knows more."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from femkde.base.aliases import Column, Conditions, CrsLike
from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.tables.choices import Choices, Heights
from femkde.tables.clock import Clock
from femkde.tables.columns import Pair, find_column, find_coordinates, named_as_degrees
from femkde.tables.conditions import Condition, Match, TimeComparison, check_limits, check_values, find_conditions
from femkde.tables.coordinates import AngleTable, has_written_angles, with_whole_angles
from femkde.tables.flags import flags_of, warn_of_flagged
from femkde.tables.geometries import has_geometry_z, with_coordinates, with_geometry_z
from femkde.tables.heights import find_height, numbered_axes
from femkde.tables.numbers import decimal_marks, warn_if_thousands
from femkde.tables.options import FILTER, VALUES, TimeOptions
from femkde.tables.roles import find_clock, named_columns
from femkde.tables.selection import filter_facts, nothing_left, select
from femkde.tables.source import checked_weights
from femkde.tables.table import Batch, FirstRows, MemoryTable, Table, cells_of, snapshot
from femkde.tables.totals import find_totals
from femkde.tables.values import ValueColumn, checked_values, currency_of, first_filled, holds_yes_and_no

GROUPS = "groups (--by)"
LISTED_TOTALS = 5  # rows that the warning names, so that it stays one line


class System(NamedTuple):
    """What a table says or suggests about the system of its coordinates. `Source` has the same members."""

    crs: CrsLike | None = None
    in_degrees: bool = False
    wgs84: bool = False
    may_be_degrees: bool = False


@dataclass(frozen=True)
class Plan:
    """Which columns of a table hold what, how their cells are read, and which rows count."""

    table: Table
    own_columns: int  # how many the table came with; further ones hold arrays that the user gave beside it
    coordinates: Pair
    from_geometry: bool  # whether the coordinates are those of the table's geometries
    system: System
    z: int | None = None  # the column of any third coordinate
    z_from_geometry: bool = False  # whether that column was added, with the z of the geometries
    weights: int | None = None
    marks: tuple[str, ...] = ()  # the decimal mark of each of the `number_columns`
    values: ValueColumn | None = None
    group: int | None = None
    clock: Clock | None = None
    conditions: tuple[Condition, ...] = ()
    totals: Array = field(default_factory=lambda: np.empty(0, int))  # the numbers of the rows that hold sums

    @property
    def coordinate_columns(self) -> list[int]:
        """The columns of x, y and any z."""
        return list(self.coordinates) if self.z is None else [*self.coordinates, self.z]

    @property
    def weight_columns(self) -> list[int]:
        """The column of weights, if there is one."""
        return [] if self.weights is None else [self.weights]

    @property
    def number_columns(self) -> list[int]:
        """The columns of the coordinates and any weights."""
        return [*self.coordinate_columns, *self.weight_columns]

    @property
    def value_columns(self) -> list[int]:
        """The column of values, if there is one."""
        return [] if self.values is None else [self.values.column]

    @property
    def group_columns(self) -> list[int]:
        """The column of labels, if there is one."""
        return [] if self.group is None else [self.group]

    @property
    def time_columns(self) -> list[int]:
        """The columns that the clock reads."""
        return [] if self.clock is None else self.indices(self.clock.names)

    @property
    def condition_columns(self) -> list[int]:
        """The columns of each condition in turn, as `select` takes them."""
        return [column for condition in self.conditions for column in self.indices(condition.names)]

    @property
    def point_columns(self) -> list[int]:
        """The columns from which `Rows` are made."""
        return [*self.number_columns, *self.value_columns, *self.group_columns, *self.time_columns]

    @property
    def used_columns(self) -> list[int]:
        """Every column that a pass needs, in the table's order."""
        columns = {*self.point_columns, *self.condition_columns}
        if isinstance(self.table, AngleTable):
            columns.update(column for axis in self.table.axes for column in axis.columns)
        return sorted(columns)

    def names(self, columns: Sequence[int]) -> list[str]:
        """Return the names of some columns."""
        return [self.table.columns[column] for column in columns]

    def indices(self, names: Sequence[str]) -> list[int]:
        """Return the indices of the columns with these names."""
        return [self.table.columns.index(name) for name in names]

    def without_totals(self, batch: Batch) -> Batch:
        """Return a batch without any rows of totals."""
        if not len(self.totals):
            return batch
        return batch.take(~np.isin(batch.rows, self.totals))

    def all_batches(self, columns: list[int]) -> Iterator[Batch]:
        """Pass once over some columns, in all rows except those of totals."""
        return map(self.without_totals, self.table.scan(columns))

    def selected_batches(self, columns: list[int]) -> Iterator[Batch]:
        """Pass once over some columns, in the rows that meet the conditions."""
        for batch in self.all_batches([*columns, *self.condition_columns]):
            yield select(batch, self.conditions).batch


def plan_table(table: Table, choices: Choices) -> Plan:
    """Return the plan for the coordinates, the weights, the values and the conditions of a whole table."""
    plan = _with_coordinates_and_values(table, choices)
    if isinstance(choices.weights, str):
        plan = _with_named_weights(plan, choices.weights)
    plan = _with_conditions(plan, choices.where, choices.time_options)
    plan = _with_decimal_marks(plan)
    if plan.table.may_have_totals:
        plan = _with_totals(plan)
    _refuse_empty_selection(plan)
    _warn_of_flagged_rows(plan)
    plan = _with_kind_of_values(plan)
    if choices.weights is not None and not isinstance(choices.weights, str):
        plan = _with_given_weights(plan, choices.weights)
    if choices.values is not None and not isinstance(choices.values, str):
        plan = with_given_values(plan, choices.values)
    return plan


def plan_part(table: Table, choices: Choices, conditions: Sequence[Condition], z_from_geometry: bool = False) -> Plan:
    """Return the plan for a table that is only a part of the points, and so may well have no row that counts.

    Any weights and values are named. With `z_from_geometry` it has a z, even if none of its own geometries does.
    """
    plan = _with_coordinates_and_values(table, choices)
    if z_from_geometry:
        plan = _with_z_of_geometries(plan)
    if isinstance(choices.weights, str):
        plan = _with_named_weights(plan, choices.weights)
    plan = replace(plan, conditions=tuple(conditions))
    plan = _with_decimal_marks(plan)
    return _with_kind_of_values(plan)


def with_given_values(plan: Plan, values: Column) -> Plan:
    """Add values, from one number for each row."""
    table = _in_memory(plan)
    table = _with_column(table, checked_values(values, len(table.rows)), VALUES)
    return replace(plan, table=table, values=ValueColumn(len(table.columns) - 1, name=None))


def with_groups(plan: Plan, labels: Column) -> Plan:
    """Add labels, from the name of a column or from one value for each row."""
    if isinstance(labels, str):
        return replace(plan, group=find_column(plan.table, labels, GROUPS))
    table = _with_column(_in_memory(plan), labels, GROUPS)
    return replace(plan, table=table, group=len(table.columns) - 1)


def with_times(plan: Plan, times: Column, options: TimeOptions) -> Plan:
    """Add a clock, for times given as the names of their columns or as one value for each row."""
    columns = named_columns(plan.table, times, options.option)
    are_named = columns is not None
    if not columns:
        plan = replace(plan, table=_with_column(_in_memory(plan), times, options.option))
        columns = [len(plan.table.columns) - 1]
    options = replace(options, order=options.order or _order_from_conditions(plan, columns))
    return replace(plan, clock=find_clock(plan.table, columns, plan.selected_batches, options, are_named))


def _order_from_conditions(plan: Plan, columns: list[int]) -> str | None:
    """Return the order of the dates that a condition on these columns found.

    It saw all the rows, whereas the dates in those that it leaves may be ambiguous.
    """
    names = set(plan.names(columns))
    for condition in plan.conditions:
        if isinstance(condition, TimeComparison) and names.intersection(condition.names):
            order = condition.clock.columns[0].spelling.order
            if order:
                return order
    return None


def _with_coordinates_and_values(table: Table, choices: Choices) -> Plan:
    """Start a plan. Any column of values is found first, so that it is not taken for a coordinate."""
    if not isinstance(choices.values, str):
        return _with_coordinates(table, choices)
    column = find_column(table, choices.values, VALUES)
    plan = _with_coordinates(table, choices, column)
    return replace(plan, values=ValueColumn(column, table.columns[column]))


def _with_coordinates(table: Table, choices: Choices, values: int | None = None) -> Plan:
    """Start a plan with x, y and any z."""
    if choices.x is None:
        table = with_coordinates(table, values)
    numbered = numbered_axes(table, choices)
    if numbered:
        pair = Pair(*numbered[:2])
    else:
        pair = find_coordinates(table, choices.x, choices.y, values, needs_z=choices.heights is Heights.NEEDED)
    plan = _with_x_and_y(table, pair, from_geometry=choices.x is None and table.ends_with_xy)
    if plan.from_geometry and choices.z is None and choices.heights.are_sought and has_geometry_z(table):
        return _with_z_of_geometries(plan)
    return replace(plan, z=find_height(table, choices, pair, numbered))


def _with_z_of_geometries(plan: Plan) -> Plan:
    table = with_geometry_z(plan.table)
    width = len(table.columns)
    return replace(plan, table=table, own_columns=width, z=width - 1, z_from_geometry=True)


def _with_x_and_y(table: Table, coordinates: Pair, from_geometry: bool) -> Plan:
    """Start a plan, on a view of the table in which each coordinate is one column."""
    width = len(table.columns)
    if from_geometry:
        system = System(table.crs, table.in_degrees, wgs84=table.in_degrees, may_be_degrees=table.may_be_degrees)
        return Plan(table, width, coordinates, from_geometry=True, system=system)
    head = FirstRows(table)
    table = with_whole_angles(table, coordinates, head)
    x_name, y_name = table.columns[coordinates.x], table.columns[coordinates.y]
    in_degrees = (
        isinstance(table, AngleTable) or named_as_degrees(x_name, y_name) or has_written_angles(head, coordinates.x)
    )
    may_be_degrees = "lon" in x_name.lower() and "lat" in y_name.lower()  # within longer words, as in 'reclong'
    system = System(in_degrees=in_degrees, may_be_degrees=may_be_degrees)
    return Plan(table, width, coordinates, from_geometry=False, system=system)


def _with_named_weights(plan: Plan, name: str) -> Plan:
    return replace(plan, weights=find_column(plan.table, name, "weights (--weights)"))


def _with_given_weights(plan: Plan, weights: Column) -> Plan:
    table = _in_memory(plan)
    table = _with_column(table, checked_weights(weights, len(table.rows), missing_allowed=True), "weights")
    return replace(plan, table=table, weights=len(table.columns) - 1, marks=(*plan.marks, "."))


def _with_conditions(plan: Plan, where: Conditions | None, options: TimeOptions) -> Plan:
    """Add the conditions, each checked against the values that its columns hold."""
    conditions = find_conditions(plan.table, where, FILTER, plan.all_batches, options)
    for condition in conditions:
        batches = plan.all_batches(plan.indices(condition.names))
        if isinstance(condition, Match):
            check_values(condition, batches)
        elif isinstance(condition, TimeComparison):
            check_limits(condition, batches)
    return replace(plan, conditions=tuple(conditions))


def _with_decimal_marks(plan: Plan) -> Plan:
    columns = [*plan.number_columns, *plan.value_columns]
    batches, names = plan.selected_batches(columns), plan.names(columns)
    if plan.values is None:
        return _with_marks(plan, decimal_marks(batches, names, plan.table.semicolons))
    values = replace(plan.values, currency=currency_of(first_filled(plan.selected_batches(plan.value_columns))))
    *number_marks, value_mark = decimal_marks(map(values.without_currency, batches), names, plan.table.semicolons)
    warn_if_thousands(map(values.without_currency, plan.all_batches(plan.value_columns)), names[-1], value_mark)
    return replace(_with_marks(plan, number_marks), values=replace(values, mark=value_mark))


def _with_marks(plan: Plan, marks: list[str]) -> Plan:
    """Add the decimal marks of the coordinates and of any weights, which come last."""
    if plan.weights is not None:
        warn_if_thousands(plan.all_batches(plan.weight_columns), plan.table.columns[plan.weights], marks[-1])
    return replace(plan, marks=tuple(marks))


def _with_kind_of_values(plan: Plan) -> Plan:
    """Settle whether any values are numbers, or yes and no, by the first rows that count and have one."""
    if plan.values is None:
        return plan
    cells = first_filled(plan.selected_batches(plan.value_columns))
    is_yes_no = cells is not None and holds_yes_and_no(cells)
    return replace(plan, values=replace(plan.values, is_yes_no=is_yes_no))


def _with_totals(plan: Plan) -> Plan:
    """Add the rows of totals near the end of the table, and warn of them."""
    table = plan.table
    pieces = table.pieces()
    *_, last_batch = table.read(pieces[-1], table.all_columns())
    x_mark, y_mark, *_ = plan.marks
    totals = find_totals(last_batch, list(plan.coordinates), [x_mark, y_mark], whole_table=len(pieces) == 1)
    if len(totals):
        rows = ", ".join(map(str, totals[:LISTED_TOTALS]))
        if len(totals) > LISTED_TOTALS:
            rows += ", ..."
        warn(f"Left out {counted(len(totals), 'row')} of totals, not points: row {rows} of {table.name}.")
    return replace(plan, totals=totals)


def _refuse_empty_selection(plan: Plan) -> None:
    """Refuse conditions that leave no row."""
    if not plan.conditions:
        return
    left_out: Counter[str] = Counter()
    for batch in plan.all_batches(plan.condition_columns):
        selection = select(batch, plan.conditions)
        if len(selection.batch.rows):
            return
        left_out += selection.left_out
    raise nothing_left(plan.table.name, "row", filter_facts(plan.conditions, left_out))


def _warn_of_flagged_rows(plan: Plan) -> None:
    """Warn of rows that count, although the table itself doubts them."""
    for flag, meaning in flags_of(plan.table):
        warn_of_flagged(flag, meaning, plan.selected_batches(plan.indices([flag.name])))


def _in_memory(plan: Plan) -> MemoryTable:
    """Return the plan's table in memory and without its totals, so that an array can be laid beside it."""
    table = plan.table
    if isinstance(table, MemoryTable) and not np.isin(plan.totals, table.rows).any():
        return table
    batches = list(plan.all_batches(table.all_columns()))
    batches = [batch for batch in batches if len(batch.rows)] or batches[:1]  # an empty batch may have other types
    data = [_joined([batch.columns[column] for batch in batches]) for column in table.all_columns()]
    rows = np.concatenate([batch.rows for batch in batches])
    return MemoryTable(table.name, table.columns, data, rows).with_description_of(table)


def _joined(parts: Sequence[pa.Array]) -> pa.ChunkedArray | list[Any]:
    """Return the parts of a column as one. If their types differ, as text among numbers makes them, it is a list."""
    if len({part.type for part in parts}) == 1:
        return pa.chunked_array(parts)
    return [cell for part in parts for cell in cells_of(part)]


def _with_column(table: MemoryTable, values: Any, option: str) -> MemoryTable:
    """Return the table with a last column, which holds the values that the user gave for an option."""
    count = len(table.rows)
    if not hasattr(values, "__len__") or len(values) != count:
        raise InputError(f"There are {count:,} points. For {option}, name a column or give a value for each.")
    wider = MemoryTable(table.name, [*table.columns, option], [*table.data, snapshot(values)], table.rows)
    return wider.with_description_of(table)
