"""Whatever a user passes as points."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, lacking
from femkde.geometry.crs import convert
from femkde.tables.options import TimeOptions
from femkde.tables.source import ArraySource, Source, as_numbers, checked_rows


def as_source(
    points: Any,
    x: str | None = None,
    y: str | None = None,
    weights: Any = None,
    layer: str | None = None,
    where: Any = None,
    times: Any = None,
    options: TimeOptions | None = None,
    on_workers: bool = False,
) -> Source:
    """An array, a frame, geometries, a Dask collection or a path, as a stream of chunks.

    `times` names the columns of the rows' times, or gives them. The `options` say how to read those and any dates in
    the conditions `where`. Rows that have no time are left out by what uses them. A file is read `on_workers` of
    Dask if that is asked.
    """
    if isinstance(points, Source):
        return points
    options = options or TimeOptions()
    source = _opened(points, x, y, weights, layer, where, times, options)
    if times is None:
        _refuse_unused(options, source)
    elif source.clock is None:
        source = _with_times(source, times, options)
    if on_workers:
        from femkde.io.cluster import of_table

        source = of_table(source)
    if times is not None:
        from femkde.tables.checks import check_times

        check_times(source.clock, source.tally().times)
    return source


def _with_times(source: Source, times: Any, options: TimeOptions) -> Source:
    from femkde.tables.table_source import TableSource, as_table  # these load Arrow, which arrays do not need

    if isinstance(times, str) and not isinstance(source, TableSource):
        raise InputError(
            f"{options.option} names the column {times!r}, but the points are not a table. Give an array of times."
        )
    return as_table(source).with_times(times, options)


def _opened(
    points: Any,
    x: str | None,
    y: str | None,
    weights: Any,
    layer: str | None,
    where: Any,
    times: Any,
    options: TimeOptions,
) -> Source:
    if not _is_plain(points):
        from femkde.io.cluster import is_dask, of_collection  # these load Arrow, which arrays do not need
        from femkde.tables.table_source import TableSource

        if is_dask(points):
            return of_collection(points, x, y, weights, where, times, options)
        if (table := _table_of(points, layer)) is not None:
            return TableSource(table, x, y, weights, where, options)
    if where:
        raise InputError("points_where picks rows by their columns, but the points are not a table. Index the array.")
    if x is not None or y is not None:
        raise InputError("x and y name columns, but the points are not a table. Leave them out.")
    return ArraySource(checked_rows(points, weights))


def _refuse_unused(options: TimeOptions, source: Source) -> None:
    """An order of dates or a zone means nothing if no time is read."""
    for name, value in (("date_order", options.order), ("time_zone", options.zone)):
        if value is not None and not source.compares_times:
            raise InputError(
                f"{name} is for the dates of a track, a series or a condition. Give track (--track) or time (--time), "
                "or leave it out."
            )


def as_positions(points: Any, crs: Any) -> Array:
    """Places (..., 2) at which to evaluate, in the system `crs`. NaN is allowed."""
    if not _is_plain(points) and (table := _table_of(points)) is not None:
        from femkde.tables.table_source import TableSource

        with lacking(x="Give just the two columns, x then y.", points_layer="Give a file with one layer of points."):
            source = TableSource(table)
        xy = convert(source.values(), source.system(crs), crs)
        return xy[0] if isinstance(points, shapely.Point) else xy
    xy = as_numbers(points, "points")
    if xy.shape == (0,):
        return xy.reshape(0, 2)
    if xy.shape[-1:] != (2,):
        raise InputError(f"The points have shape {xy.shape}. Give an array of shape (n, 2), x then y.")
    return xy


def _is_plain(points: Any) -> bool:
    if isinstance(points, np.ndarray):
        return points.dtype.kind in "fiu"
    return isinstance(points, list | tuple) and not (points and isinstance(points[0], shapely.Geometry))


def _table_of(points: Any, layer: str | None = None) -> Any:
    from femkde.io.frames import table_of
    from femkde.io.readers import open_points

    return open_points(points, layer) if isinstance(points, str | os.PathLike) else table_of(points)
