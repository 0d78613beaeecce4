"""Which points lie in a region, for millions at a time."""

from __future__ import annotations

import threading
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from femkde.base.arrays import Array
from femkde.geometry.rings import segments_of, subdivide
from femkde.geometry.simplify import Outline

RASTER = 1024  # cells along a side: about 1% of points then fall in a cell that the boundary crosses
RASTER_FROM = 30_000  # fewer points are tested one by one, which is quicker than making the raster
NOWHERE = 1e30  # stands for a point that has no place on the map, as a no-data value has not
IN, EDGE = 1, 2  # states of a cell; 0 is outside

_LOCK = threading.RLock()  # prepared geometries are not safe for two threads at once


class Interior:
    """The inside of `shape`, and what lies within `tolerance` of its boundary.

    `barriers` are lines in it. A shape is `stepped` if it follows the cells of a raster.
    """

    def __init__(
        self, shape: shapely.Geometry, tolerance: float, barriers: shapely.Geometry | None = None, stepped: bool = False
    ) -> None:
        self.shape, self.tolerance, self.barriers, self.stepped = shape, tolerance, barriers, stepped
        low, high = np.reshape(shape.bounds, (2, 2))
        self._cell = (high - low + 2 * tolerance) / (RASTER - 4)
        self._low = low - tolerance - 2 * self._cell

    def __reduce__(self) -> tuple[type[Interior], tuple[Any, ...]]:
        return Interior, (self.shape, self.tolerance, self.barriers, self.stepped)

    def contains(self, xy: Array) -> Array:
        """(n,) booleans for finite points (n, 2), the boundary included."""
        return self._test(xy, self.tolerance)

    def covers(self, xy: Array) -> Array:
        """The same without the tolerance."""
        return self._test(xy, 0)

    def nearest(self, xy: Array) -> Array:
        """(n, 2) nearest points of the boundary."""
        points = shapely.points(xy.clip(-NOWHERE, NOWHERE))
        with _LOCK:
            lines = self._edges.geometries[self._edges.nearest(points)]
        return shapely.get_coordinates(shapely.shortest_line(lines, points))[::2]

    def _test(self, xy: Array, tolerance: float) -> Array:
        if len(xy) < RASTER_FROM:
            return self._exactly(xy, tolerance)
        with _LOCK:
            raster = self._raster
        i, j = self._cells(xy)
        state = raster.take(i * RASTER + j)
        inside, unsure = state == IN, np.flatnonzero(state == EDGE)
        inside[unsure] = self._exactly(xy[unsure], tolerance)
        return inside

    def _exactly(self, xy: Array, tolerance: float) -> Array:
        with _LOCK:
            shapely.prepare(self.shape)
            inside = shapely.intersects_xy(self.shape, xy[:, 0], xy[:, 1])
            if tolerance and not inside.all():
                rest = np.flatnonzero(~inside)
                inside[rest] = shapely.dwithin(
                    self._boundary, shapely.points(xy[rest].clip(-NOWHERE, NOWHERE)), tolerance
                )
        return inside

    def _cells(self, xy: Array) -> list[Array]:
        high = self._low + (RASTER - 0.5) * self._cell
        return [
            ((xy[:, k].clip(self._low[k], high[k]) - self._low[k]) * (1 / self._cell[k])).astype(np.intp)
            for k in range(2)
        ]

    @cached_property
    def outline(self) -> Outline:
        """The shape's rings."""
        return Outline(self.shape)

    @cached_property
    def _boundary(self) -> shapely.Geometry:
        boundary = self.shape.boundary
        shapely.prepare(boundary)
        return boundary

    @cached_property
    def _edges(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(segments_of(self.outline.xy, self.outline.ring)))

    @cached_property
    def _raster(self) -> Array:
        """The state of each cell. Cells joined without crossing an EDGE share one exact test."""
        xy, ring = self.outline.xy, self.outline.ring
        half_cells = 2 * (np.abs(np.diff(xy, axis=0)) / self._cell).max(axis=1)
        xy, _ = subdivide(xy, ring, np.ceil(half_cells))
        reach = self._cell / 4 + self.tolerance
        (i0, j0), (i1, j1) = self._cells(xy - reach), self._cells(xy + reach)
        edge = np.zeros((RASTER, RASTER), bool)
        for di in range((i1 - i0).max() + 1):
            for dj in range((j1 - j0).max() + 1):
                edge[np.minimum(i0 + di, i1), np.minimum(j0 + dj, j1)] = True
        labels, count = ndimage.label(~edge)
        labels = labels.ravel()
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        member = np.zeros(count + 1, np.intp)
        member[labels[starts]] = starts
        state = self._exactly(self._low + (np.column_stack(np.divmod(member, RASTER)) + 0.5) * self._cell, 0)
        return np.append(EDGE, state[1:]).astype(np.uint8).take(labels)
