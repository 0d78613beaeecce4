"""Points on a Dask cluster. Workers pass over their own partitions, and only the results travel."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any

from femkde.errors import InputError, require
from femkde.io.frames import table_of
from femkde.tables.clock import Clock
from femkde.tables.conditions import Condition, find_conditions
from femkde.tables.options import FILTER, TimeOptions
from femkde.tables.roles import named_columns
from femkde.tables.source import Result, Rows, Source, checked_rows, split
from femkde.tables.table import Table
from femkde.tables.table_source import TableSource

FAN_IN = 8  # results merged by one task


def is_dask(thing: Any) -> bool:
    """Whether this is a Dask collection."""
    return hasattr(thing, "__dask_graph__") and hasattr(thing, "to_delayed")


class _Job:
    """One object, so that Dask sends it as one task and does not look inside."""

    def __init__(self, read: Callable[..., Iterable[Rows]], work: Callable[[Rows], Any], merge: Any) -> None:
        self.read, self.work, self.merge = read, work, merge

    def run(self, *partition: Any) -> Any:
        return reduce(self.merge, map(self.work, self.read(*partition)))


class DaskSource(Source):
    """`read(*partition)` gives the chunks of each of the `partitions`."""

    def __init__(self, partitions: list[tuple[Any, ...]], read: Callable[..., Iterable[Rows]], like: Source) -> None:
        self.partitions, self.read = partitions, read
        self.described_as(like)
        self._like, self.origin = like, None
        self._tally: Any = None

    def tally(self) -> Any:
        if self._tally is None and isinstance(self._like, TableSource):
            self.reduce(_count)
        return self._tally

    def account(self) -> dict[str, Any]:
        return self._like.account_of(self.tally()) if isinstance(self._like, TableSource) else {}

    def reduce(
        self, work: Callable[[Rows], Result], merge: Callable[[Result, Result], Result] = operator.add
    ) -> Result:
        if self._tally is not None or not isinstance(self._like, TableSource):
            return self._on_workers(work, merge)
        # The first pass also brings back the tally, so that the summary costs no pass of its own.
        result, self._tally = self._on_workers(partial(_with_tally, work), partial(_merge_with_tally, merge))
        return result

    def _on_workers(self, work: Callable[[Rows], Any], merge: Callable[[Any, Any], Any]) -> Any:
        dask = require("dask", "dask", "A scheduler")
        job = dask.delayed(_Job(self.read, work, merge), traverse=False)
        results = [dask.delayed(_Job.run)(job, *partition) for partition in self.partitions]
        while len(results) > 1:
            results = [dask.delayed(_merge)(job, *results[k : k + FAN_IN]) for k in range(0, len(results), FAN_IN)]
        return results[0].compute()


def of_table(source: Any) -> DaskSource:
    """A file whose pieces the workers read for themselves."""
    spread = DaskSource([(piece,) for piece in source.table.pieces()], source.piece_rows, source)
    spread.local = source
    return spread


def of_collection(
    points: Any, x: str | None, y: str | None, weights: Any, where: Any, times: Any, options: TimeOptions
) -> DaskSource:
    """A Dask frame, or a Dask array (n, 2). `times` names the columns of any times."""
    if hasattr(points, "columns"):
        return _of_frame(points, x, y, weights, where, times, options)
    if times is not None:
        raise InputError("A Dask array has no column of times. Give a Dask frame, or compute the array.")
    if where:
        raise InputError("points_where picks rows by their columns, but the points are not a table. Index the array.")
    if points.ndim != 2 or points.shape[1] != 2:
        raise InputError(f"The points have shape {points.shape}. Give an array of shape (n, 2).")
    columns, plain = [points.rechunk({1: -1}).to_delayed().ravel()], Source()
    if weights is not None:
        import dask.array

        if isinstance(weights, str) or (weights := dask.array.asarray(weights)).ndim != 1:
            raise InputError("With a Dask array, give the weights as an array of shape (n,).")
        if weights.numblocks != points.numblocks[:1] or weights.chunks[0] != points.chunks[0]:
            if weights.shape[0] != points.shape[0]:
                raise InputError(
                    f"There are {points.shape[0]} points but {weights.shape[0]} weights. Give one for each."
                )
            weights = weights.rechunk(points.chunks[:1])
        columns.append(weights.to_delayed())
        plain.quantity = "weight"
    return DaskSource(list(zip(*columns, strict=True)), _array_rows, plain)


def _count(rows: Rows) -> int:
    return len(rows.xy)


def _with_tally(work: Callable[[Rows], Any], rows: Rows) -> tuple[Any, Any]:
    return work(rows), rows.tally


def _merge_with_tally(
    merge: Callable[[Any, Any], Any], one: tuple[Any, Any], other: tuple[Any, Any]
) -> tuple[Any, Any]:
    return merge(one[0], other[0]), one[1] + other[1]


def _merge(job: _Job, *results: Any) -> Any:
    return reduce(job.merge, results)


def _of_frame(
    frame: Any, x: str | None, y: str | None, weights: Any, where: Any, times: Any, options: TimeOptions
) -> DaskSource:
    """How to read the frame is settled here on its first partition with rows, and the workers all follow that."""
    if is_dask(weights) and hasattr(weights, "index"):
        frame, weights = frame.assign(weight=weights), "weight"
    if weights is not None and not isinstance(weights, str):
        raise InputError("With a Dask frame, give the weights as a column's name.")
    for number in range(frame.npartitions):
        partition = frame.get_partition(number).compute()
        if len(partition):
            break
    first = _partition_table(partition)

    conditions = find_conditions(first, where, FILTER, first.scan, options)
    like = TableSource(first, x, y, weights, conditions, part=True)
    if times is not None:
        if named_columns(like.table, times, options.option) is None:
            raise InputError("With a Dask frame, give the times as a column's name.")
        # The conditions may leave no row of this partition, so its times are judged without them.
        like = like.with_clock(TableSource(first, x, y, None, [], part=True).with_times(times, options).clock)
    if not (like.table.headerless or like.table.geometry):
        frame, (x, y) = frame[[frame.columns[k] for k in like.used_columns]], like.names[:2]
    read = partial(_frame_rows, x, y, weights, conditions, like.clock)
    return DaskSource([(part,) for part in frame.to_delayed()], read, like)


def _partition_table(frame: Any) -> Table:
    table = table_of(frame)
    if table is None:
        raise InputError("The partitions of the Dask frame are not tables. Give a frame of pandas partitions.")
    table.name = "a partition of the table"
    return table


def _frame_rows(
    x: str | None, y: str | None, weights: str | None, conditions: list[Condition], clock: Clock | None, frame: Any
) -> Iterator[Rows]:
    return TableSource(_partition_table(frame), x, y, weights, conditions, part=True).with_clock(clock).chunks()


def _array_rows(xy: Any, weights: Any = None) -> Iterator[Rows]:
    return split(checked_rows(xy, weights))
