"""Exact averages of a linear field over the cells of a grid, by Green's theorem along the triangles' edges."""

from __future__ import annotations

import numpy as np

from femkde.arrays import Array
from femkde.geometry.mesh import signed_areas
from femkde.geometry.rings import ranges

AT_ONCE = 2**20  # pieces of edges


class CellAverages:
    """For triangles with `corners` (m, 3, 2) as column and row of a grid of that `shape`."""

    def __init__(self, corners: Array, shape: tuple[int, int]) -> None:
        self.shape, areas = shape, signed_areas(np.nan_to_num(corners, posinf=0, neginf=0))
        seen = (corners.max(axis=1) > 0).all(axis=1) & (corners.min(axis=1) < shape[::-1]).all(axis=1)
        self.used = np.flatnonzero(seen & np.isfinite(corners).all(axis=(1, 2)) & (np.abs(areas) > 1e-18))
        self.corners, self.areas = corners[self.used], areas[self.used]

    def __call__(self, values: Array) -> Array:
        """(rows, columns) averages of the field with `values` (m, 3) at the corners. Off the triangles it is 0."""
        rows, columns = self.shape
        own, level, slope = (np.zeros((rows, columns + 1)) for _ in range(3))
        pieces = np.cumsum(3 + 2 * np.minimum(np.ptp(self.corners, axis=1), self.shape[::-1]).sum(axis=1))
        for part in np.split(np.arange(len(self.used)), np.flatnonzero(np.diff(pieces // AT_ONCE)) + 1):
            self._add(self.corners[part], self.areas[part], values[self.used[part]], own, level, slope)
        # A piece of an edge counts in full for every cell to its left.
        for sums, factor in ((level, 1), (slope, np.arange(columns) + 0.5)):
            np.cumsum(sums[:, ::-1], axis=1, out=sums[:, ::-1])
            sums[:, 1:] *= factor
            own[:, :-1] += sums[:, 1:]
        return own[:, :-1]

    def _add(self, corners: Array, areas: Array, values: Array, own: Array, level: Array, slope: Array) -> None:
        sides = np.roll(corners, -1, axis=1) - corners
        facing = np.roll(sides, -1, axis=1)
        gradient = np.einsum("mk,mkd->md", values - values[:, :1], facing[..., ::-1] * (-1, 1)) / (2 * areas[:, None])
        start, along = corners.reshape(-1, 2), sides.reshape(-1, 2)
        edge, ends = self._cut(start, along)
        a, b = (start[edge] + end[:, None] * along[edge] for end in ends)
        column, row = np.floor((a + b) / 2).T
        kept = np.flatnonzero((column >= 0) & (row >= 0) & (row < self.shape[0]))
        a, b, triangle, column = a[kept], b[kept], edge[kept] // 3, np.minimum(column[kept], self.shape[1])
        (gx, gy), (x0, y0), first = gradient[triangle].T, corners[triangle, 0].T, values[triangle, 0]
        rise, cell = (b - a)[:, 1] * np.sign(areas[triangle]), (row[kept].astype(np.intp), column.astype(np.intp))

        def from_the_left(x: Array, y: Array) -> Array:
            return (x - column) * (first + gx * ((x + column) / 2 - x0) + gy * (y - y0))

        simpson = from_the_left(*a.T) + 4 * from_the_left(*((a + b) / 2).T) + from_the_left(*b.T)
        np.add.at(own, cell, rise * simpson / 6)
        np.add.at(level, cell, rise * (first - gx * x0 + gy * ((a + b)[:, 1] / 2 - y0)))
        np.add.at(slope, cell, rise * gx)

    def _cut(self, start: Array, along: Array) -> tuple[Array, tuple[Array, Array]]:
        """The pieces of edges between the grid's lines: the edge of each, and the shares of it at both ends."""
        edges, shares = [np.arange(len(start))] * 2, [np.zeros(len(start)), np.ones(len(start))]
        for axis, count in enumerate(self.shape[::-1]):
            ends = np.sort([start[:, axis], start[:, axis] + along[:, axis]], axis=0)
            low, high = (np.floor(ends[0]) + 1).clip(0, count + 1), np.ceil(ends[1]).clip(0, count + 1)
            edge, step = ranges(np.maximum(high - low, 0).astype(np.intp))
            edges.append(edge)
            shares.append((low[edge] + step - start[edge, axis]) / along[edge, axis])
        edge, share = np.concatenate(edges), np.concatenate(shares)
        order = np.lexsort([share, edge])
        edge, share = edge[order], share[order]
        same = np.flatnonzero(edge[1:] == edge[:-1])
        return edge[same], (share[same], share[same + 1])
