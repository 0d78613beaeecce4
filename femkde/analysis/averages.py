"""Exact averages of a linear field over the cells of a grid, by Green's theorem along the triangles' edges."""

from __future__ import annotations

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.cell_sums import batches, cut_at_grid_lines
from femkde.geometry.mesh import signed_areas

AT_ONCE = 2**18  # stretches of edges, which bounds the memory
NO_AREA = 1e-18  # of a cell: a smaller triangle has no gradient


class CellAverages:
    """Averages over the cells of a grid of that `shape`, for triangles with `corners` (m, 3, 2) on it."""

    def __init__(self, corners: Array, shape: tuple[int, int]) -> None:
        areas = signed_areas(corners)
        seen = ((corners.max(axis=1) > 0) & (corners.min(axis=1) < shape[::-1])).all(axis=1)
        self.shape = shape
        self.used = np.flatnonzero(seen & (np.abs(areas) > NO_AREA))
        self.corners, self.areas = corners[self.used], areas[self.used]
        # A sliver that is turned over on the grid then counts against the neighbours that it overlaps.
        self.orientation = np.sign(self.areas.sum())

    def __call__(self, values: Array) -> Array:
        """(rows, columns) averages of the field with `values` (m, 3) at the corners. Off the triangles it is 0."""
        rows, columns = self.shape
        own, level, slope = (np.zeros((rows, columns + 1)) for _ in range(3))
        for part in batches(np.ptp(self.corners, axis=1), self.shape, AT_ONCE):
            self._add(self.corners[part], self.areas[part], values[self.used[part]], own, level, slope)
        # A stretch of an edge counts in full for every cell to its left.
        for sums, factor in ((level, 1), (slope, np.arange(columns) + 0.5)):
            np.cumsum(sums[:, ::-1], axis=1, out=sums[:, ::-1])
            sums[:, 1:] *= factor
            own[:, :-1] += sums[:, 1:]
        return own[:, :-1]

    def _add(self, corners: Array, areas: Array, values: Array, own: Array, level: Array, slope: Array) -> None:
        """Add what each stretch gives to its `own` cell, and its `level` and `slope` for the cells to its left."""
        sides = np.roll(corners, -1, axis=1) - corners
        facing = np.roll(sides, -1, axis=1)
        gradient = np.einsum("mk,mkd->md", values - values[:, :1], facing[..., ::-1] * (-1, 1)) / (2 * areas[:, None])
        triangle, starts, ends = cut_at_grid_lines(corners, self.shape)
        column, row = np.floor((starts + ends) / 2).T
        kept = np.flatnonzero((column >= 0) & (row >= 0) & (row < self.shape[0]))
        triangle, starts, ends = triangle[kept], starts[kept], ends[kept]
        middles = (starts + ends) / 2
        column = np.minimum(column[kept], self.shape[1])
        cell = row[kept].astype(np.intp), column.astype(np.intp)
        rise = (ends - starts)[:, 1] * self.orientation
        gx, gy = gradient[triangle].T
        x0, y0 = corners[triangle, 0].T
        first = values[triangle, 0]

        def from_the_left(x: Array, y: Array) -> Array:
            return (x - column) * (first + gx * ((x + column) / 2 - x0) + gy * (y - y0))

        simpson = from_the_left(*starts.T) + 4 * from_the_left(*middles.T) + from_the_left(*ends.T)
        np.add.at(own, cell, rise * simpson / 6)
        np.add.at(level, cell, rise * (first - gx * x0 + gy * (middles[:, 1] - y0)))
        np.add.at(slope, cell, rise * gx)
