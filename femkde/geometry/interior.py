"""Which points lie in a region, for millions at a time."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.mesh import components, first_with_each
from femkde.geometry.rings import nearest_on, segments_of, subdivide
from femkde.geometry.simplify import Outline

RASTER = 1024  # cells along a side: about 1% of points then fall in a cell that the boundary crosses
RASTER_FROM = 30_000  # fewer points are tested one by one, which is quicker than making the raster
BORDER = 2  # cells around the shape, so that the outermost ones, which stand for all beyond, are outside
PROBES = 120  # along each side of the shape's box: enough to meet any large patch, and few enough to be quick
NOWHERE = 1e30  # the coordinate of a point that has no place on the map: far off, yet its square is still finite
OUTSIDE, INSIDE, ON_BOUNDARY = 0, 1, 2  # the states of a cell

_LOCK = threading.RLock()  # prepared geometries are not safe for two threads at once


def finite_or_nowhere(xy: Array, copy: bool = True) -> Array:
    """Return the coordinates with `NOWHERE` for each one that is NaN or infinite."""
    return np.nan_to_num(xy, copy=copy, nan=NOWHERE, posinf=NOWHERE, neginf=NOWHERE)


class Interior:
    """The inside of `shape`, and what lies within `tolerance` of its boundary.

    `barriers` are lines in it. A shape is `stepped` if it follows the cells of a raster.
    """

    def __init__(
        self, shape: shapely.Geometry, tolerance: float, barriers: shapely.Geometry | None = None, stepped: bool = False
    ) -> None:
        self.shape = shape
        self.tolerance = tolerance
        self.barriers = barriers
        self.stepped = stepped
        low, high = np.reshape(shape.bounds, (2, 2))
        self._cell_size = (high - low + 2 * tolerance) / (RASTER - 2 * BORDER)
        self._low = low - tolerance - BORDER * self._cell_size

    def __reduce__(self) -> tuple[type[Interior], tuple[Any, ...]]:
        """Pickle only the arguments, and none of the cached properties."""
        return Interior, (self.shape, self.tolerance, self.barriers, self.stepped)

    def placed(self, xy: Array) -> tuple[Array, Array]:
        """Return the finite points (n, 2) where they count, and whether each (n,) is inside."""
        return xy, self.contains(xy)

    def contains(self, xy: Array) -> Array:
        """Return (n,) whether finite points (n, 2) are inside, or within the tolerance of the boundary."""
        return self._test(xy, self.tolerance)

    def covers(self, xy: Array) -> Array:
        """Return (n,) whether finite points (n, 2) are inside, or exactly on the boundary."""
        return self._test(xy, 0)

    def nearest(self, xy: Array) -> Array:
        """Return (n, 2) the nearest point of the boundary to each of the points (n, 2)."""
        points = _as_points(xy)
        with _LOCK:
            edges = self._edges.geometries[self._edges.nearest(points)]
        return nearest_on(edges, points)

    def probes(self) -> Array:
        """Return points (n, 2) that are spread evenly over the inside. Even a thin shape gets one."""
        low, high = np.reshape(self.shape.bounds, (2, 2))
        cell_centres = np.indices((PROBES, PROBES)).reshape(2, -1).T + 0.5
        xy = low + cell_centres / PROBES * (high - low)
        return np.vstack([xy[self.covers(xy)], self.shape.point_on_surface().coords])

    @cached_property
    def outline(self) -> Outline:
        """The shape's rings."""
        return Outline(self.shape)

    def _test(self, xy: Array, tolerance: float) -> Array:
        """Look the points up in the raster, and test only those exactly that lie in a cell on the boundary."""
        if len(xy) < RASTER_FROM:
            return self._test_exactly(xy, tolerance)
        with _LOCK:
            raster = self._raster
        i, j = self._cells_of(xy)
        state = raster.take(i * RASTER + j)
        inside = state == INSIDE
        unsure = np.flatnonzero(state == ON_BOUNDARY)
        inside[unsure] = self._test_exactly(xy[unsure], tolerance)
        return inside

    def _test_exactly(self, xy: Array, tolerance: float) -> Array:
        with _LOCK:
            shapely.prepare(self.shape)
            inside = shapely.intersects_xy(self.shape, xy[:, 0], xy[:, 1])
            if tolerance and not inside.all():
                outside = np.flatnonzero(~inside)
                inside[outside] = shapely.dwithin(self._boundary, _as_points(xy[outside]), tolerance)
        return inside

    def _cells_of(self, xy: Array) -> list[Array]:
        """Return the cell of each point along x, and along y. A point beyond the raster gets the nearest cell."""
        high = self._low + (RASTER - 0.5) * self._cell_size
        cells = []
        for axis in range(2):
            offset = xy[:, axis].clip(self._low[axis], high[axis]) - self._low[axis]
            offset *= 1 / self._cell_size[axis]
            cells.append(offset.astype(np.intp))
        return cells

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
        """The state of each cell, as one flat array. Cells that the boundary does not separate share one exact test."""
        on_boundary = self._cells_on_boundary().ravel()
        changes = np.flatnonzero(on_boundary[1:] != on_boundary[:-1]) + 1
        run_starts = np.append(0, changes)
        is_clear = ~on_boundary[run_starts]

        patch = _patches_of_runs(run_starts, is_clear)
        clear_starts = run_starts[is_clear]
        _, patch = np.unique(patch[is_clear], return_inverse=True)
        tested_cells = np.column_stack(np.divmod(clear_starts[first_with_each(patch)], RASTER))
        patch_is_inside = self._test_exactly(self._low + (tested_cells + 0.5) * self._cell_size, 0)

        states = np.full(len(run_starts), ON_BOUNDARY, np.uint8)
        states[is_clear] = np.where(patch_is_inside[patch], INSIDE, OUTSIDE)
        return np.repeat(states, np.diff(run_starts, append=RASTER**2))

    def _cells_on_boundary(self) -> Array:
        """Return (RASTER, RASTER) whether the boundary may come within the tolerance of each cell."""
        # With a vertex at least every half cell, all of the boundary is within a quarter cell of a vertex.
        xy, ring = self.outline.xy, self.outline.ring
        half_cells = 2 * (np.abs(np.diff(xy, axis=0)) / self._cell_size).max(axis=1)
        xy, _ = subdivide(xy, ring, np.ceil(half_cells))
        reach = self._cell_size / 4 + self.tolerance

        first_i, first_j = self._cells_of(xy - reach)
        last_i, last_j = self._cells_of(xy + reach)
        on_boundary = np.zeros((RASTER, RASTER), bool)
        for step_i in range((last_i - first_i).max() + 1):
            for step_j in range((last_j - first_j).max() + 1):
                on_boundary[np.minimum(first_i + step_i, last_i), np.minimum(first_j + step_j, last_j)] = True
        return on_boundary


class Near(Interior, ABC):
    """The points within the `tolerance` of something thin, onto which they move. A message calls that its `noun`."""

    noun: str

    @abstractmethod
    def gaps(self, points: Array, /) -> Array:
        """Return (n,) the distance by which each point would move, which is infinite beyond the tolerance."""

    def _test(self, xy: Array, tolerance: float) -> Array:
        return np.isfinite(self.gaps(xy))


def _patches_of_runs(run_starts: Array, is_clear: Array) -> Array:
    """Label the runs of like cells in the flat raster, so that clear runs that share a side have the same label.

    A run may pass from the end of one row to the start of the next, which does no harm, as both are outside.
    """
    # If two runs in adjacent rows overlap, then the first cell of one of them lies beside the other.
    run = np.tile(np.flatnonzero(is_clear), 2)
    cell_beside = np.concatenate([run_starts[is_clear] - RASTER, run_starts[is_clear] + RASTER])
    run_beside = np.searchsorted(run_starts, cell_beside, "right") - 1
    joined = (cell_beside >= 0) & (cell_beside < RASTER**2) & is_clear[run_beside]
    return components(len(run_starts), run[joined], run_beside[joined])


def _as_points(xy: Array) -> Array:
    """Return shapely points that are near enough for their distances not to overflow."""
    return shapely.points(xy.clip(-NOWHERE, NOWHERE))
