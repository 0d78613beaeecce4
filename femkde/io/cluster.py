"""Points on a Dask cluster. Workers pass over their own partitions, and only the results travel."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.errors import InputError, require
from femkde.io.frames import table_of
from femkde.tables.choices import Choices, Heights
from femkde.tables.clock import Clock
from femkde.tables.conditions import Condition, find_conditions
from femkde.tables.options import FILTER
from femkde.tables.plan import Plan, plan_part, with_times
from femkde.tables.roles import named_columns
from femkde.tables.source import ArraySource, Outcome, Rows, Source, checked_rows, in_chunks
from femkde.tables.table import Table
from femkde.tables.table_source import TableSource, as_table, read_piece
from femkde.tables.tally import Tally

FAN_IN = 8  # results merged by one task: the tree of merges stays shallow, and no worker holds many at once
GIVEN_VALUES = "given values"  # the column that is added to a frame for a series of values

Partition = tuple[Any, ...]  # the arguments of a `Reader`, which may be Dask's delayed values
Reader = Callable[..., Iterable[Rows]]


class _Job:
    """The functions of one pass. They are one object, so that Dask sends them as one task and does not look inside."""

    def __init__(self, read: Reader, work: Callable[[Rows], Any], merge: Callable[[Any, Any], Any]) -> None:
        self.read = read
        self.work = work
        self.merge = merge

    def run(self, *partition: Any) -> Any:
        """Return the merged result of the work on the chunks of one partition."""
        return reduce(self.merge, map(self.work, self.read(*partition)))

    def merge_all(self, *results: Any) -> Any:
        """Return several results as one."""
        return reduce(self.merge, results)


class DaskSource(Source):
    """Points in `partitions`, whose chunks the workers get from `read(*partition)`."""

    on_cluster = True

    def __init__(self, partitions: list[Partition], read: Reader) -> None:
        self.partitions = partitions
        self.read = read

    def reduce(
        self, work: Callable[[Rows], Outcome], merge: Callable[[Outcome, Outcome], Outcome] = operator.add
    ) -> Outcome:
        dask = require("dask", "dask", "A scheduler")
        job = dask.delayed(_Job(self.read, work, merge), traverse=False)
        results = [dask.delayed(_Job.run)(job, *partition) for partition in self.partitions]
        while len(results) > 1:
            bundles = [results[start : start + FAN_IN] for start in range(0, len(results), FAN_IN)]
            results = [dask.delayed(_Job.merge_all)(job, *bundle) for bundle in bundles]
        return results[0].compute()


class DaskTableSource(DaskSource):
    """The partitions of a table, which are all read in the way of the `model`."""

    def __init__(self, partitions: list[Partition], read: Reader, model: TableSource) -> None:
        super().__init__(partitions, read)
        self.with_description_of(model)
        self.origin = None  # the model may have only some of the rows, so the tally comes from the workers
        self._model = model
        self._tally: Tally | None = None

    def tally(self) -> Tally:
        if self._tally is None:
            self._tally = super().reduce(operator.attrgetter("tally"))
        return self._tally

    def account(self) -> dict[str, Any]:
        return self._model.account_of(self.tally())

    def reduce(
        self, work: Callable[[Rows], Outcome], merge: Callable[[Outcome, Outcome], Outcome] = operator.add
    ) -> Outcome:
        if self._tally is not None:
            return super().reduce(work, merge)
        # The first pass also brings back the tally, so that the summary costs no pass of its own.
        tallied = super().reduce(partial(_work_and_tally, work), partial(_merge_tallied, merge))
        self._tally = tallied.tally
        return tallied.result


class _Tallied(NamedTuple):
    result: Any
    tally: Tally


def _work_and_tally(work: Callable[[Rows], Any], rows: Rows) -> _Tallied:
    return _Tallied(work(rows), rows.tally)


def _merge_tallied(merge: Callable[[Any, Any], Any], one: _Tallied, other: _Tallied) -> _Tallied:
    return _Tallied(merge(one.result, other.result), one.tally + other.tally)


def file_source(source: TableSource) -> DaskSource:
    """Return the points of a file, whose pieces the workers read for themselves."""
    partitions = [(piece,) for piece in source.table.pieces()]
    on_workers = DaskTableSource(partitions, partial(read_piece, source.plan), source)
    on_workers.local = source
    return on_workers


def collection_source(collection: Any, choices: Choices) -> DaskSource:
    """Return the points of a Dask frame, or of a Dask array (n, 2 or 3)."""
    if hasattr(collection, "columns"):
        return _frame_source(collection, choices)
    return _array_source(collection, choices)


def _array_source(points: Any, choices: Choices) -> DaskSource:
    if choices.times is not None:
        raise InputError("A Dask array has no column of times. Give a Dask frame, or compute the array.")
    choices.refuse_conditions()
    choices.refuse_z()
    dimension = choices.heights.dimension_of(points.shape)
    if points.ndim != 2 or points.shape[1] != dimension:
        raise InputError(f"The points have shape {points.shape}. Give an array of shape (n, {dimension}).")
    blocks = points.rechunk({1: -1}).to_delayed().ravel()  # each with all the coordinates
    weight_blocks = _blocks_like(points, choices.weights, "weights")
    value_blocks = _blocks_like(points, choices.values, "values")
    partitions: list[Partition] = list(zip(blocks, weight_blocks, value_blocks, strict=True))
    if choices.values is None:
        source = DaskSource(partitions, _read_block)
    else:
        model = _block_with_values(np.empty((0, dimension)), None, np.empty(0))
        source = DaskTableSource(partitions, _read_block, model)
    source.dimension = dimension
    if choices.weights is not None:
        source.quantity = "weight"
    return source


def _blocks_like(points: Any, column: Column | None, noun: str) -> Sequence[Any]:
    """Return the block of weights or of values that goes with each block of the points, or None for each."""
    if column is None:
        return [None] * len(points.chunks[0])
    return list(_chunked_like(points, column, noun).to_delayed())


def _chunked_like(points: Any, column: Column, noun: str) -> Any:
    """Return the weights or the values as a Dask array with the same chunks as the rows of the points."""
    import dask.array

    array = None if isinstance(column, str) else dask.array.asanyarray(column)
    if array is None or array.ndim != 1:
        raise InputError(f"With a Dask array, give the {noun} as an array of shape (n,).")
    row_chunks = points.chunks[0]
    if array.chunks[0] == row_chunks:
        return array
    if array.shape[0] != points.shape[0]:
        raise InputError(f"There are {points.shape[0]} points but {array.shape[0]} {noun}. Give one for each.")
    return array.rechunk((row_chunks,))


def _read_block(xy: Array, weights: Array | None, values: Array | None) -> Iterator[Rows]:
    if values is None:
        return in_chunks(checked_rows(xy, weights, xy.shape[1]))
    return _block_with_values(xy, weights, values).chunks()


def _block_with_values(xy: Array, weights: Array | None, values: Array) -> TableSource:
    """Return a block as a table, which leaves out and counts the rows that have no value."""
    return as_table(ArraySource(checked_rows(xy, weights, xy.shape[1]))).with_values(values)


def _frame_source(frame: Any, choices: Choices) -> DaskSource:
    """Work out how to read a frame on its first partition with rows, and have all the workers follow that."""
    frame, weights = _with_column(frame, choices.weights, "weights", "weight")
    frame, values = _with_column(frame, choices.values, "values", GIVEN_VALUES)
    first = _first_filled_partition(frame)
    named = replace(choices, weights=weights, values=values)
    conditions = find_conditions(first, choices.where, FILTER, first.scan, choices.time_options)
    plan = _plan_partition(first, named, conditions)
    if choices.times is not None:
        if named_columns(plan.table, choices.times, choices.time_options.option) is None:
            raise InputError("With a Dask frame, give the times as a column's name.")
        # The conditions may leave no row of this partition, so its times are judged without them.
        timed = with_times(replace(plan, conditions=()), choices.times, choices.time_options)
        plan = replace(plan, clock=timed.clock)
    # Dask can skip the other columns, unless the coordinates are found by their position.
    if not (plan.table.headerless or plan.table.ends_with_xy or plan.from_geometry):
        frame = frame[[frame.columns[column] for column in plan.used_columns]]
    read = partial(_read_partition, _with_coordinates_of(plan, named), conditions, plan.z_from_geometry, plan.clock)
    return DaskTableSource([(partition,) for partition in frame.to_delayed()], read, TableSource(plan))


def _with_coordinates_of(plan: Plan, choices: Choices) -> Choices:
    """Return choices that name the plan's columns of coordinates, so that no partition finds others."""
    x, y = (None, None) if plan.from_geometry else plan.names(plan.coordinates)
    z = None if plan.z is None or plan.z_from_geometry else plan.table.columns[plan.z]
    return Choices(x, y, choices.weights, values=choices.values, z=z, heights=Heights.GIVEN)


def _with_column(frame: Any, column: Column | None, noun: str, new_name: str) -> tuple[Any, str | None]:
    """Return a frame that holds any weights or values, and their column's name. A series is added as `new_name`."""
    if column is None or isinstance(column, str):
        return frame, column
    is_dask_series = hasattr(column, "__dask_graph__") and hasattr(column, "index")
    if not is_dask_series:
        raise InputError(f"With a Dask frame, give the {noun} as a column's name.")
    return frame.assign(**{new_name: column}), new_name


def _plan_partition(
    table: Table, choices: Choices, conditions: Sequence[Condition], z_from_geometry: bool = False
) -> Plan:
    """Return the plan for one partition. Values that came as a series have no name that the user would know."""
    plan = plan_part(table, choices, conditions, z_from_geometry)
    if plan.values is not None and choices.values == GIVEN_VALUES:
        return replace(plan, values=replace(plan.values, name=None))
    return plan


def _first_filled_partition(frame: Any) -> Table:
    """Return the first partition that has rows, or else the last."""
    for number in range(frame.npartitions):
        partition = frame.get_partition(number).compute()
        if len(partition):
            break
    return _partition_table(partition)


def _partition_table(partition: Any) -> Table:
    table = table_of(partition)
    if table is None:
        raise InputError("The partitions of the Dask frame are not tables. Give a frame of pandas partitions.")
    table.name = "a partition of the table"
    return table


def _read_partition(
    choices: Choices, conditions: Sequence[Condition], z_from_geometry: bool, clock: Clock | None, partition: Any
) -> Iterator[Rows]:
    plan = _plan_partition(_partition_table(partition), choices, conditions, z_from_geometry)
    return TableSource(replace(plan, clock=clock)).chunks()
