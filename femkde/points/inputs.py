"""Whatever a user passes as points."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.errors import InputError, lacking
from femkde.geometry.crs import convert, parse_crs
from femkde.points.source import ArraySource, Source, as_numbers, checked_rows


def as_source(
    points: Any, x: str | None = None, y: str | None = None, weights: Any = None, layer: str | None = None
) -> Source:
    """An array, a frame, geometries, a Dask collection or a path, as a stream of chunks."""
    if isinstance(points, Source):
        return points
    if not _is_plain(points):
        from femkde.points.cluster import is_dask, of_collection  # these load Arrow, which arrays do not need
        from femkde.points.tabular import TableSource

        if is_dask(points):
            return of_collection(points, x, y, weights)
        if (table := _table_of(points, layer)) is not None:
            return TableSource(table, x, y, weights)
    if x is not None or y is not None:
        raise InputError("x and y name columns, but the points are not a table. Leave them out.")
    return ArraySource(checked_rows(points, weights))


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
    from femkde.io.features import Features
    from femkde.io.readers import open_points
    from femkde.io.table import frame_table, snapshot

    if isinstance(points, str | os.PathLike):
        return open_points(points, layer)
    if hasattr(points, "total_bounds") and getattr(points, "active_geometry_name", "") is not None:
        geometry = getattr(points, "geometry", points)
        names = [name for name in getattr(points, "columns", []) if points[name].dtype.name != "geometry"]
        attributes = {str(name): snapshot(points[name]) for name in names}
        return Features("the table", np.asarray(geometry, object), attributes, parse_crs(points.crs)).points()
    if isinstance(points, dict) and len({len(v) if hasattr(v, "__len__") else -1 for v in points.values()}) != 1:
        raise InputError("The columns in the dict differ in length. Give one value in each for every point.")
    if (table := frame_table(points)) is not None:
        return table
    items = np.array([points] if isinstance(points, shapely.Geometry) else points, object)
    if items.ndim == 1 and shapely.is_geometry(items).any() and shapely.is_valid_input(items).all():
        return Features("the points", items, {}).points()
    return None
