"""Exact sums of a raster's cells over triangles, in which each cell counts by the share of it that is inside.

By Green's theorem, the integral of the values over a triangle is that of their running sum along the row, taken round
its edges. So the work grows with the edges' length, and not with the number of cells inside.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, signed_areas
from femkde.geometry.pieces import Pieces, weights_in
from femkde.geometry.rings import ranges
from femkde.geometry.tiles import Tiles, tiles_under

FLAT = 1e-9  # of the square of its extent: a triangle with less area is a line, and its mean is only round-off
AT_ONCE = 2**15  # stretches of edges: the working arrays stay in the cache


@dataclass(frozen=True, eq=False)
class CellSums:
    """The `sums` (k,) of the cells in each of the `pieces`, and the `centres` (k, 2) of those sums on the grid."""

    pieces: Pieces
    sums: Array
    centres: Array

    @property
    def integrals(self) -> Array:
        """(k,) integral of the values over each piece in the plane."""
        cells = np.abs(signed_areas(self.pieces.grid))
        solid = cells > FLAT * np.ptp(self.pieces.grid, axis=1).prod(axis=1)
        return np.divide(self.sums * self.pieces.areas, cells, out=np.zeros(len(cells)), where=solid)

    def on_nodes(self, mesh: Mesh, amounts: Array) -> Array:
        """(n,) the pieces' `amounts`, shared among the mesh's nodes as points at the `centres` would be.

        The total is kept. The amounts are `sums` for counts per cell, and `integrals` for a density.
        """
        centres = weights_in(self.pieces.grid, self.centres[:, None]) @ self.pieces.plane
        nodes = mesh.triangles[self.pieces.triangle]
        shares = weights_in(mesh.nodes[nodes], centres)[:, 0]
        return np.bincount(nodes.ravel(), (amounts[:, None] * shares).ravel(), len(mesh.nodes))


def sum_cells(tiles: Tiles, pieces: Pieces, quantity: Callable[[Array], Array] = np.asarray) -> CellSums:
    """Sum a `quantity` of the cells' values, which is never negative, over the pieces. NaN counts as 0."""
    low, high = pieces.grid.min(axis=1), pieces.grid.max(axis=1)
    piece, number = tiles_under(low, high, tiles.shape)
    order = np.argsort(number, kind="stable")
    piece, number = piece[order], number[order]
    starts = np.searchsorted(number, tiles.numbers, "left")
    stops = np.searchsorted(number, tiles.numbers, "right")
    moments = np.zeros((len(low), 3))
    for (corner, values), start, stop in zip(tiles, starts, stops, strict=True):
        if start == stop:
            continue
        summed = np.nan_to_num(np.asarray(quantity(values.astype(float)), float))
        if not summed.any():
            continue
        rows = _RunningSums(summed)
        here = piece[start:stop]
        for batch in batches(high[here] - low[here], summed.shape, AT_ONCE):
            moments[here[batch]] += rows.moments(pieces.grid[here[batch]] - corner)
    moments *= np.sign(signed_areas(pieces.grid))[:, None]
    sums = np.maximum(moments[:, 0], 0)
    offsets = np.divide(moments[:, 1:], sums[:, None], out=np.zeros(low.shape), where=sums[:, None] > 0)
    return CellSums(pieces, sums, np.clip(low + offsets, low, high))


def area_with_data(tiles: Tiles, pieces: Pieces) -> Array:
    """(k,) area in the plane, within each piece, of the cells that have data."""
    low, high = pieces.grid.min(axis=1), pieces.grid.max(axis=1)
    full = np.array([not np.isnan(values).any() for _, values in tiles], bool)
    piece, number = tiles_under(low, high, tiles.shape)
    unsure = ((low < 0) | (high > tiles.shape[::-1])).any(axis=1)
    unsure[piece[~np.isin(number, tiles.numbers[full])]] = True
    areas = pieces.areas.copy()
    areas[unsure] = sum_cells(tiles, pieces[unsure], np.isfinite).integrals
    return areas


def batches(extents: Array, shape: tuple[int, ...], most: int) -> list[Array]:
    """The numbers of triangles with those `extents` (m, 2), in batches of about `most` stretches of edges."""
    stretches = np.cumsum(3 + 2 * np.minimum(extents, shape[::-1]).sum(axis=1))
    return np.split(np.arange(len(extents)), np.flatnonzero(np.diff(stretches // most)) + 1)


def cut_at_grid_lines(corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Cut the edges of triangles (m, 3, 2) where they cross the lines of a grid of that shape.

    Returns the triangle of each stretch, and the positions (k, 2) of its start and of its end.
    """
    start = corners.reshape(-1, 2)
    along = np.roll(corners, -1, axis=1).reshape(-1, 2) - start
    edges = [np.arange(len(start))] * 2
    shares = [np.zeros(len(start)), np.ones(len(start))]
    for axis, count in enumerate(shape[::-1]):
        ends = np.sort([start[:, axis], start[:, axis] + along[:, axis]], axis=0)
        first_line = (np.floor(ends[0]) + 1).clip(0, count + 1)
        past_last_line = np.ceil(ends[1]).clip(0, count + 1)
        edge, step = ranges(np.maximum(past_last_line - first_line, 0).astype(np.intp))
        edges.append(edge)
        shares.append((first_line[edge] + step - start[edge, axis]) / along[edge, axis])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.argsort(edge + share / 2, kind="stable")  # several times quicker than sorting by two keys
    edge, share = edge[order], share[order]
    points = start[edge] + share[:, None] * along[edge]
    same = np.flatnonzero(edge[1:] == edge[:-1])
    return edge[same] // 3, points[same], points[same + 1]


class _RunningSums:
    """The values (rows, columns) of one tile, with their sums along each row up to each cell."""

    def __init__(self, values: Array) -> None:
        self.shape = values.shape
        self.values = np.pad(values, ((0, 0), (0, 1)))  # a column of zeros stands for all beyond the tile
        self.before = np.pad(np.cumsum(self.values, axis=1), ((0, 0), (1, 0)))
        centres = np.arange(self.values.shape[1]) + 0.5
        self.moment_before = np.pad(np.cumsum(self.values * centres, axis=1), ((0, 0), (1, 0)))

    def moments(self, corners: Array) -> Array:
        """(m, 3) signed integrals of v, v x and v y over triangles (m, 3, 2), with x and y from their least values."""
        triangle, starts, ends = cut_at_grid_lines(corners, self.shape)
        column, row = np.floor((starts + ends) / 2).T
        kept = np.flatnonzero((column >= 0) & (row >= 0) & (row < self.shape[0]))
        triangle, starts, ends = triangle[kept], starts[kept], ends[kept]
        column = np.minimum(column[kept], self.shape[1]).astype(np.intp)
        row = row[kept].astype(np.intp)

        # Each row is summed from the triangle's own left, so that small triangles lose no digits.
        left, top = corners.min(axis=1)[triangle].T
        entry = np.maximum(left, 0)
        first = np.minimum(entry.astype(np.intp), column)
        second = np.minimum(first + 1, column)
        in_first = np.where(first < column, self.values[row, first] * (second - entry), 0)
        between = self.before[row, column] - self.before[row, second]
        sum_before = in_first + between
        moment_before = in_first * ((entry + second) / 2 - left)
        moment_before += self.moment_before[row, column] - self.moment_before[row, second] - left * between

        value, cell_start = self.values[row, column], np.maximum(column, entry)
        integrals = np.zeros((3, len(row)))
        for weight, point in ((1 / 6, starts), (4 / 6, (starts + ends) / 2), (1 / 6, ends)):  # Simpson's rule
            x, y = point.T
            in_cell = value * (x - cell_start)
            integrals[0] += weight * (sum_before + in_cell)
            integrals[1] += weight * (moment_before + in_cell * ((x + cell_start) / 2 - left))
            integrals[2] += weight * (sum_before + in_cell) * (y - top)
        rise = ends[:, 1] - starts[:, 1]
        return np.column_stack([np.bincount(triangle, rise * integral, len(corners)) for integral in integrals])
