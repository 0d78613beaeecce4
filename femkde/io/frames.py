"""Tables of points that are already in memory."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry.crs import parse_crs
from femkde.io.features import Features
from femkde.tables.table import Table, frame_table, snapshot


def table_of(points: Any) -> Table | None:
    """Return the table of a frame, a dict of columns or shapely points, or None for anything else."""
    if _has_geopandas_geometry(points):
        return _geopandas_table(points)
    if isinstance(points, dict):
        _check_lengths(points)
    table = frame_table(points)
    if table is not None:
        return table
    return _shapely_table(points)


def point_table(features: Features) -> Table:
    """Return a table with a row for each point of the features, which also knows any z that they have."""
    table = features.points()
    shapes = features.geometries
    has_z = shapely.has_z(shapes) & (shapely.get_dimensions(shapes) == 0) & ~shapely.is_empty(shapes)
    if has_z.any():
        feature_of_row = np.asarray(table.rows) - 1
        table.geometry_z = np.full(len(feature_of_row), np.nan)
        table.geometry_z[has_z[feature_of_row]] = shapely.get_coordinates(shapes[has_z], include_z=True)[:, 2]
    return table


def _has_geopandas_geometry(points: Any) -> bool:
    """Return whether the points are a GeoSeries, or a GeoDataFrame that has an active geometry."""
    return hasattr(points, "total_bounds") and getattr(points, "active_geometry_name", "") is not None


def _geopandas_table(points: Any) -> Table:
    geometries = np.asarray(getattr(points, "geometry", points), object)
    names = [name for name in getattr(points, "columns", []) if points[name].dtype.name != "geometry"]
    attributes = {str(name): snapshot(points[name]) for name in names}
    return point_table(Features("the table", geometries, attributes, parse_crs(points.crs)))


def _check_lengths(columns: dict[Any, Any]) -> None:
    lengths = {len(values) if hasattr(values, "__len__") else None for values in columns.values()}
    if len(lengths) != 1:
        raise InputError("The columns in the dict differ in length. Give one value in each for every point.")


def _shapely_table(points: Any) -> Table | None:
    """Return the table of a geometry, or of a sequence of geometries and None; otherwise None."""
    if isinstance(points, shapely.Geometry):
        points = [points]
    items = np.array(points, object)
    if items.ndim == 1 and shapely.is_geometry(items).any() and shapely.is_valid_input(items).all():
        return point_table(Features("the points", items, {}))
    return None
