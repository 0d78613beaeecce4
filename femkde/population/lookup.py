"""Which of many polygons hold each of many points."""

from __future__ import annotations

import threading

import numpy as np
import shapely

from femkde.base.arrays import Array

_LOCK = threading.Lock()  # prepared geometries are not safe for two threads at once


class PolygonLookup:
    """An index of `polygons` (k,), which may overlap. Their boundaries count as inside."""

    def __init__(self, polygons: Array) -> None:
        self.polygons = polygons
        self.tree = shapely.STRtree(polygons)

    def pairs(self, xy: Array) -> tuple[Array, Array]:
        """Return the numbers of points (n, 2) and of polygons, for each time that a polygon holds a point."""
        point, polygon = self.tree.query(shapely.points(xy))
        with _LOCK:
            shapely.prepare(self.polygons[np.unique(polygon)])
            holds = shapely.intersects_xy(self.polygons[polygon], *xy[point].T)
        return point[holds], polygon[holds]

    def first_holding(self, xy: Array) -> Array:
        """Return (n,) the number of a polygon that holds each point (n, 2), or -1 if none does."""
        point, polygon = self.pairs(xy)
        holder = np.full(len(xy), -1)
        holder[point] = polygon
        return holder
