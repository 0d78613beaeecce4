"""Exact averages of a linear field over the cells of a grid, by Green's theorem along the triangles' edges.

Coordinates are counted in cells. The integral of f over a cell is that of F dy around the triangles, where F(x, y)
integrates f along the cell's row, from the cell's left side to x or to its right side. The edges are cut at the grid's
lines into *segments*. Each adds to the cell that it lies in, and to every cell to its left in the same row.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.cell_sums import batches, cut_at_grid_lines
from femkde.geometry.mesh import signed_areas

AT_ONCE = 2**18  # segments, which bounds the memory
NO_AREA = 1e-18  # of a cell: a smaller triangle has no gradient


class _Sums(NamedTuple):
    """What the segments in each cell (rows, columns + 1) add up to. The last column stands for all to the right."""

    own: Array  # for that cell itself
    intercept: Array  # a cell to the left whose middle is at x gets intercept + slope * x
    slope: Array


class CellAverages:
    """Averages over the cells of a grid of `shape` (rows, columns), for triangles with `corners` (m, 3, 2) on it."""

    def __init__(self, corners: Array, shape: tuple[int, int]) -> None:
        rows, columns = shape
        areas = signed_areas(corners)
        on_grid = ((corners.max(axis=1) > 0) & (corners.min(axis=1) < (columns, rows))).all(axis=1)
        self.shape = shape
        self.used = np.flatnonzero(on_grid & (np.abs(areas) > NO_AREA))
        self.corners = corners[self.used]
        self.areas = areas[self.used]
        # A sliver that is turned over on the grid then counts against the neighbours that it overlaps.
        self.orientation = np.sign(self.areas.sum())

    def __call__(self, values: Array) -> Array:
        """Return the averages (rows, columns) of the field with `values` (m, 3) at the corners, and 0 elsewhere."""
        rows, columns = self.shape
        sums = _Sums(*(np.zeros((rows, columns + 1)) for _ in _Sums._fields))
        for batch in batches(np.ptp(self.corners, axis=1), self.shape, AT_ONCE):
            self._add_segments(self.corners[batch], self.areas[batch], values[self.used[batch]], sums)

        # All this is done in place, as the grid may be large.
        averages = sums.own[:, :-1]
        averages += _sum_to_the_right(sums.intercept)
        slopes = _sum_to_the_right(sums.slope)
        slopes *= np.arange(columns) + 0.5
        averages += slopes
        return averages

    def _add_segments(self, corners: Array, areas: Array, values: Array, sums: _Sums) -> None:
        """Add to the sums the segments of triangles with `corners` (k, 3, 2), `areas` (k,) and `values` (k, 3)."""
        rows, columns = self.shape
        triangle, starts, ends = cut_at_grid_lines(corners, self.shape)
        column, row = np.floor((starts + ends) / 2).T
        kept = np.flatnonzero((column >= 0) & (row >= 0) & (row < rows))
        triangle, starts, ends = triangle[kept], starts[kept], ends[kept]
        column = np.minimum(column[kept], columns)
        cell = row[kept].astype(np.intp), column.astype(np.intp)
        middles = (starts + ends) / 2
        rise = (ends - starts)[:, 1] * self.orientation

        # On each segment's triangle, f = f0 + gx (x - x0) + gy (y - y0).
        gx, gy = _gradients(corners, areas, values)[triangle].T
        x0, y0 = corners[triangle, 0].T
        f0 = values[triangle, 0]

        def from_the_left(points: Array) -> Array:
            x, y = points.T
            return (x - column) * (f0 + gx * ((x + column) / 2 - x0) + gy * (y - y0))

        # F is quadratic along a segment, so Simpson's rule is exact.
        simpson = from_the_left(starts) + 4 * from_the_left(middles) + from_the_left(ends)
        np.add.at(sums.own, cell, rise * simpson / 6)
        np.add.at(sums.intercept, cell, rise * (f0 - gx * x0 + gy * (middles[:, 1] - y0)))
        np.add.at(sums.slope, cell, rise * gx)


def _gradients(corners: Array, areas: Array, values: Array) -> Array:
    """Return the gradient (k, 2) on each triangle (k, 3, 2) of the field with `values` (k, 3) at its corners."""
    sides = np.roll(corners, -1, axis=1) - corners
    opposite_sides = np.roll(sides, -1, axis=1)
    normals = opposite_sides[..., ::-1] * (-1, 1)
    return np.einsum("mk,mkd->md", values - values[:, :1], normals) / (2 * areas[:, None])


def _sum_to_the_right(cells: Array) -> Array:
    """Return for each cell (rows, columns) the sum of those to its right in `cells`, which is overwritten."""
    backwards = cells[:, ::-1]
    np.cumsum(backwards, axis=1, out=backwards)
    return cells[:, 1:]
