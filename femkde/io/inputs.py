"""Turn whatever a user passes as points into a `Source`.

The modules that read tables load Arrow, which plain arrays do not need. So they are imported only where they are used.
"""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.aliases import Column, Conditions, PointsLike
from femkde.base.arrays import Array
from femkde.errors import InputError, advice, without_options
from femkde.geometry.crs import convert
from femkde.io.layer_option import warn_of_idle_layer
from femkde.tables.choices import Choices, Heights
from femkde.tables.options import TimeOptions
from femkde.tables.source import ArraySource, Source, as_numbers, checked_rows

if TYPE_CHECKING:
    from femkde.tables.table import Table
    from femkde.tables.table_source import TableSource


def as_source(
    points: PointsLike | Source,
    x: str | None = None,
    y: str | None = None,
    weights: Column | None = None,
    layer: str | None = None,
    where: Conditions | None = None,
    times: Column | None = None,
    options: TimeOptions | None = None,
    on_workers: bool = False,
    values: Column | None = None,
    z: str | None = None,
    heights: Heights = Heights.NONE,
) -> Source:
    """Return an array, a frame, geometries, a Dask collection or a file as a stream of chunks.

    `times` names the columns of the rows' times, or gives them. The `options` say how to read those and any dates in
    the conditions `where`. Rows that have no time are left out by what uses them. A file is read `on_workers` of
    Dask if that is asked. `values` names the column of which a mean is taken, or gives a number for each row. Rows
    that have none are left out. `heights` says whether the points may have a third coordinate, and `z` names its
    column.
    """
    if isinstance(points, Source):
        return points
    if not isinstance(points, str | os.PathLike):
        warn_of_idle_layer("An array or a frame", layer, "Point")
    choices = Choices(x, y, weights, where, times, options or TimeOptions(), values, z, heights)
    source = _dask_source(points, choices) if _is_dask(points) else _local_source(points, layer, choices)
    if on_workers:
        source = _read_by_workers(source)
    if times is None:
        _refuse_unused_options(source, choices.time_options)
    else:
        _check_times(source)
    return source


def as_positions(points: PointsLike, crs: Any, heights: Heights = Heights.NONE) -> Array:
    """Return places (..., 2 or 3) at which to evaluate, in the system `crs`. NaN is allowed."""
    with without_options("x", "y", "z", "points_layer"):
        table = _open_table(points)
        source = None if table is None else _table_source(table, Choices(heights=heights))
    if source is None:
        return _checked_positions(points, heights)
    xy = convert(source.values(), source.system(crs), crs)
    return xy[0] if isinstance(points, shapely.Point) else xy


def _checked_positions(points: PointsLike, heights: Heights) -> Array:
    xy = as_numbers(points, "points")
    dimension = heights.dimension_of(xy.shape)
    if xy.shape == (0,):
        return xy.reshape(0, dimension)
    if xy.shape[-1:] != (dimension,):
        wanted = "(n, 2), x then y" if dimension == 2 else "(n, 3), with x, y and z"
        raise InputError(f"The points have shape {xy.shape}. Give an array of shape {wanted}.")
    return xy


def _local_source(points: PointsLike, layer: str | None, choices: Choices) -> Source:
    """Return the points of a file, a table or an array, with any times."""
    table = _open_table(points, layer)
    source = _array_source(points, choices) if table is None else _table_source(table, choices)
    if choices.values is not None:
        _check_values(source)
    if choices.times is None:
        return source

    from femkde.tables.table_source import as_table

    return as_table(source).with_times(choices.times, choices.time_options)


def _open_table(points: PointsLike, layer: str | None = None) -> Table | None:
    """Return the table of a file, a frame or geometries, or None if the points are an array."""
    if _is_plain_array(points):
        return None
    if isinstance(points, str | os.PathLike):
        from femkde.io.readers import open_points

        return open_points(points, layer)

    from femkde.io.frames import table_of

    return table_of(points)


def _is_plain_array(points: PointsLike) -> bool:
    """Return whether it can be seen without Arrow that the points are no table."""
    if isinstance(points, np.ndarray):
        return points.dtype.kind in "fiu"
    if isinstance(points, list | tuple):
        return not points or not isinstance(points[0], shapely.Geometry)
    return False


def _table_source(table: Table, choices: Choices) -> TableSource:
    from femkde.tables.plan import plan_table
    from femkde.tables.table_source import TableSource

    return TableSource(plan_table(table, choices))


def _array_source(points: PointsLike, choices: Choices) -> Source:
    """Return the points of an array, and refuse the choices that need columns."""
    choices.refuse_conditions()
    if choices.x is not None or choices.y is not None:
        raise InputError("x and y name columns, but the points are not a table. Leave them out.")
    choices.refuse_z()
    xy = as_numbers(points, "points")
    rows = checked_rows(xy, choices.weights, choices.heights.dimension_of(xy.shape))
    if isinstance(choices.times, str):
        raise InputError(
            f"{choices.time_options.option} names the column {choices.times!r}, but the points are not a table. "
            "Give an array of times."
        )
    if choices.values is None:
        return ArraySource(rows)

    from femkde.tables.table_source import as_table

    return as_table(ArraySource(rows)).with_values(choices.values)


def _is_dask(points: PointsLike) -> bool:
    return hasattr(points, "__dask_graph__") and hasattr(points, "to_delayed")


def _dask_source(collection: PointsLike, choices: Choices) -> Source:
    from femkde.io.cluster import collection_source

    return collection_source(collection, choices)


def _read_by_workers(source: Source) -> Source:
    from femkde.io.cluster import file_source
    from femkde.tables.table_source import as_table

    return file_source(as_table(source))


def _refuse_unused_options(source: Source, options: TimeOptions) -> None:
    """Refuse an order of dates or a zone for points with no times, unless a condition compares dates."""
    if source.compares_times:
        return
    for name, value in (("date_order", options.order), ("time_zone", options.zone)):
        if value is not None:
            cure = advice("track", "Give track (--track) or time (--time), or leave it out.", "Leave it out.")
            raise InputError(f"{name} is for the dates of a track, a series or a condition. {cure}")


def _check_values(source: Source) -> None:
    from femkde.tables.table_source import as_table, refuse_lack_of_values

    refuse_lack_of_values(as_table(source))


def _check_times(source: Source) -> None:
    from femkde.tables.checks import check_times

    check_times(source.clock, source.tally().times)
