"""Whatever a user passes as points."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.errors import InputError, lacking
from femkde.geometry.crs import convert
from femkde.points.source import ArraySource, Source, as_numbers, checked_rows


def as_source(
    points: Any,
    x: str | None = None,
    y: str | None = None,
    weights: Any = None,
    layer: str | None = None,
    where: Any = None,
) -> Source:
    """An array, a frame, geometries, a Dask collection or a path, as a stream of chunks."""
    if isinstance(points, Source):
        return points
    if not _is_plain(points):
        from femkde.points.cluster import is_dask, of_collection  # these load Arrow, which arrays do not need
        from femkde.points.tabular import TableSource

        if is_dask(points):
            return of_collection(points, x, y, weights, where)
        if (table := _table_of(points, layer)) is not None:
            return TableSource(table, x, y, weights, where)
    if where:
        raise InputError("points_where picks rows by their columns, but the points are not a table. Index the array.")
    if x is not None or y is not None:
        raise InputError("x and y name columns, but the points are not a table. Leave them out.")
    return ArraySource(checked_rows(points, weights))


def with_times(points: Any, given: Any, option: str, order: Any, local: bool, **reading: Any) -> Source:
    """The source of `as_source` with those times. Rows that have none are left out by what uses them."""
    from femkde.points.cluster import is_dask, of_collection
    from femkde.points.tabular import TableSource, as_table

    if isinstance(points, Source) and points.clock is not None:
        return points
    if is_dask(points):
        named = (reading.get(name) for name in ("x", "y", "weights", "where"))
        return of_collection(points, *named, timing=(given, option, order, local))  # type: ignore[misc]
    source = as_source(points, **reading)
    if isinstance(given, str) and not isinstance(source, TableSource):
        raise InputError(
            f"{option} names the column {given!r}, but the points are not a table. Give an array of times."
        )
    return as_table(source).with_times(given, option, order, local)


def as_positions(points: Any, crs: Any) -> Array:
    """Places (..., 2) at which to evaluate, in the system `crs`. NaN is allowed."""
    if not _is_plain(points) and (table := _table_of(points)) is not None:
        from femkde.points.tabular import TableSource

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
