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
    """That of a frame, a dict of columns or shapely points; None for anything else."""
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
