"""Points on a Dask cluster. Workers pass over their own partitions, and only the results travel."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import Any

from femkde.errors import InputError, require
from femkde.io.frames import table_of
from femkde.points.source import Result, Rows, Source, checked_rows, split
from femkde.points.tabular import TableSource

Timing = tuple[Any, ...]  # the arguments of `TableSource.with_times`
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

    def reduce(
        self, work: Callable[[Rows], Result], merge: Callable[[Result, Result], Result] = operator.add
    ) -> Result:
        dask = require("dask", "dask", "A scheduler")
        job = dask.delayed(_Job(self.read, work, merge), traverse=False)
        results = [dask.delayed(_Job.run)(job, *partition) for partition in self.partitions]
        while len(results) > 1:
            results = [dask.delayed(_merge)(job, *results[k : k + FAN_IN]) for k in range(0, len(results), FAN_IN)]
        return results[0].compute()


def of_table(source: TableSource) -> DaskSource:
    """A file whose pieces the workers read for themselves."""
    spread = DaskSource([(piece,) for piece in source.table.pieces()], source.piece_rows, source)
    spread.local = source
    return spread


def of_collection(
    points: Any, x: str | None, y: str | None, weights: Any, where: Any = None, timing: Timing | None = None
) -> DaskSource:
    """A Dask frame, or a Dask array (n, 2)."""
    if hasattr(points, "columns"):
        if is_dask(weights) and hasattr(weights, "index"):
            points, weights = points.assign(weight=weights), "weight"
        if weights is not None and not isinstance(weights, str):
            raise InputError("With a Dask frame, give the weights as a column's name.")
        like = _frame_source(points._meta, x, y, weights, where)
        if timing is not None:
            if not isinstance(timing[0], str | list | tuple):
                raise InputError("With a Dask frame, give the times as a column's name.")
            like = _frame_source(points.get_partition(0).compute(), x, y, weights, where).with_times(*timing)
            timing = [like.table.columns[k] for k in like.times], *timing[1:4], like.clock
        if not (like.table.headerless or like.table.geometry):
            used = [*like.columns, *like.times, *(condition.column for condition in like.conditions)]
            points, (x, y) = points[[points.columns[k] for k in dict.fromkeys(used)]], like.names[:2]
        return DaskSource(
            [(part,) for part in points.to_delayed()], partial(_frame_rows, x, y, weights, where, timing), like
        )
    if timing is not None:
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


def _merge(job: _Job, *results: Any) -> Any:
    return reduce(job.merge, results)


def _frame_source(frame: Any, x: str | None, y: str | None, weights: str | None, where: Any) -> TableSource:
    table = table_of(frame)
    if table is None:
        raise InputError("The partitions of the Dask frame are not tables. Give a frame of pandas partitions.")
    table.name = "a partition of the table"
    return TableSource(table, x, y, weights, where, part=True)


def _frame_rows(
    x: str | None, y: str | None, weights: str | None, where: Any, timing: Timing | None, frame: Any
) -> Iterator[Rows]:
    source = _frame_source(frame, x, y, weights, where)
    if timing is not None:
        source = source.with_times(timing[0][0] if len(timing[0]) == 1 else timing[0], *timing[1:])
    return source.chunks()


def _array_rows(xy: Any, weights: Any = None) -> Iterator[Rows]:
    return split(checked_rows(xy, weights))
