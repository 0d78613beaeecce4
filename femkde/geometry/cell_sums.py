"""Exact sums of a raster's cells over triangles, in which each cell counts by the share of it that is inside.

By Green's theorem, the integral of the values over a triangle is that of their running sum along the row, taken round
its edges. So the work grows with the edges' length, and not with the number of cells inside.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.mesh import Mesh, signed_areas
from femkde.geometry.pieces import Pieces, weights_in
from femkde.geometry.rings import ranges
from femkde.geometry.tiles import Tiles, tiles_under

FLAT = 1e-9  # of the square of its extent: a triangle with less area is a line, and its mean is only round-off
AT_ONCE = 2**15  # stretches of edges: the working arrays stay in the cache
SIMPSON = (1 / 6, 4 / 6, 1 / 6)  # the weights of a stretch's start, middle and end, which are exact for cubics


@dataclass(frozen=True, eq=False)
class CellSums:
    """The `sums` (k,) of the cells in each of the `pieces`, and the `centres` (k, 2) of those sums on the grid."""

    pieces: Pieces
    sums: Array
    centres: Array

    @property
    def integrals(self) -> Array:
        """The integral (k,) of the values over each piece in the plane."""
        area_in_cells = np.abs(signed_areas(self.pieces.grid))
        has_area = area_in_cells > FLAT * np.ptp(self.pieces.grid, axis=1).prod(axis=1)
        return np.divide(self.sums * self.pieces.areas, area_in_cells, out=np.zeros(len(has_area)), where=has_area)

    @property
    def centres_in_plane(self) -> Array:
        """The centres (k, 2) of the sums in the plane."""
        return (weights_in(self.pieces.grid, self.centres[:, None]) @ self.pieces.plane)[:, 0]

    def corner_weights(self, mesh: Mesh) -> Array:
        """Return (k, 3) the weights of the corners of each piece's triangle that give the centre of its sum."""
        corners = mesh.nodes[mesh.triangles[self.pieces.triangle]]
        return weights_in(corners, self.centres_in_plane[:, None])[:, 0]

    def on_nodes(self, mesh: Mesh, amounts: Array) -> Array:
        """Return (n,) the pieces' `amounts`, shared among the mesh's nodes as points at the `centres` would be.

        The total is kept. The amounts are `sums` for counts per cell, and `integrals` for a density.
        """
        nodes = mesh.triangles[self.pieces.triangle]
        shares = self.corner_weights(mesh)
        return np.bincount(nodes.ravel(), (amounts[:, None] * shares).ravel(), len(mesh.nodes))


def sum_cells(tiles: Tiles, pieces: Pieces, quantity: Callable[[Array], Array] = np.asarray) -> CellSums:
    """Sum a `quantity` of the cells' values, which is never negative, over the pieces. NaN counts as 0."""
    low, high = pieces.grid.min(axis=1), pieces.grid.max(axis=1)
    piece, number = tiles_under(low, high, tiles.shape)
    order = np.argsort(number, kind="stable")
    piece, number = piece[order], number[order]
    starts = np.searchsorted(number, tiles.numbers, "left")
    stops = np.searchsorted(number, tiles.numbers, "right")

    def moments_on_tile(task: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        corner, values, on_tile = task
        found = np.zeros((len(on_tile), 3))
        amounts = np.nan_to_num(np.asarray(quantity(values.astype(float)), float))
        if amounts.any():
            running_sums = _RunningSums(amounts)
            for batch in batches(high[on_tile] - low[on_tile], amounts.shape, AT_ONCE):
                found[batch] = running_sums.moments(pieces.grid[on_tile[batch]] - corner)
        return on_tile, found

    spans = zip(tiles, starts, stops, strict=True)
    tasks = ((corner, values, piece[start:stop]) for (corner, values), start, stop in spans if start < stop)
    moments = np.zeros((len(low), 3))  # of each piece: its sum, and its first moments in x and y
    for on_tile, found in ordered_map(moments_on_tile, tasks):
        moments[on_tile] += found
    moments *= np.sign(signed_areas(pieces.grid))[:, None]
    sums = np.maximum(moments[:, 0], 0)
    offsets = np.divide(moments[:, 1:], sums[:, None], out=np.zeros(low.shape), where=sums[:, None] > 0)
    return CellSums(pieces, sums, np.clip(low + offsets, low, high))


def area_with_data(tiles: Tiles, pieces: Pieces) -> Array:
    """Return (k,) the area in the plane, within each piece, of the cells that have data."""
    low, high = pieces.grid.min(axis=1), pieces.grid.max(axis=1)
    full = np.array([not np.isnan(values).any() for _, values in tiles], bool)
    piece, number = tiles_under(low, high, tiles.shape)
    # A piece that lies on the grid, and reaches only full tiles, has data throughout.
    unsure = ((low < 0) | (high > tiles.shape[::-1])).any(axis=1)
    unsure[piece[~np.isin(number, tiles.numbers[full])]] = True
    areas = pieces.areas.copy()
    areas[unsure] = sum_cells(tiles, pieces[unsure], np.isfinite).integrals
    return areas


def batches(extents: Array, shape: tuple[int, ...], most: int) -> list[Array]:
    """Return the numbers of triangles with those `extents` (m, 2), in batches of about `most` stretches of edges."""
    # The three edges cross each grid line within the triangle's extent twice.
    stretches = 3 + 2 * np.minimum(extents, shape[::-1]).sum(axis=1)
    batch = np.cumsum(stretches) // most
    return np.split(np.arange(len(extents)), np.flatnonzero(np.diff(batch)) + 1)


def cut_at_grid_lines(corners: Array, shape: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Cut the edges of triangles (m, 3, 2) where they cross the lines of a grid of that shape.

    Return the triangle of each stretch, and the positions (k, 2) of its start and of its end.
    """
    start = corners.reshape(-1, 2)
    along = np.roll(corners, -1, axis=1).reshape(-1, 2) - start
    # Each cut is an edge, and a share of the way along it. The first two of each edge are its ends.
    edges = [np.arange(len(start)), np.arange(len(start))]
    shares = [np.zeros(len(start)), np.ones(len(start))]
    for axis, count in enumerate(shape[::-1]):
        low, high = np.sort([start[:, axis], start[:, axis] + along[:, axis]], axis=0)
        first_line = (np.floor(low) + 1).clip(0, count + 1)
        past_last_line = np.ceil(high).clip(0, count + 1)
        edge, step = ranges(np.maximum(past_last_line - first_line, 0).astype(np.intp))
        edges.append(edge)
        shares.append((first_line[edge] + step - start[edge, axis]) / along[edge, axis])
    edge, share = np.concatenate(edges), np.concatenate(shares)
    order = np.argsort(edge + share / 2, kind="stable")  # several times quicker than sorting by two keys
    edge, share = edge[order], share[order]
    points = start[edge] + share[:, None] * along[edge]
    stretch_start = np.flatnonzero(edge[1:] == edge[:-1])
    return edge[stretch_start] // 3, points[stretch_start], points[stretch_start + 1]


class _RunningSums:
    """The values (rows, columns) of one tile, with their sums along each row up to each cell."""

    def __init__(self, values: Array) -> None:
        self.shape = values.shape
        self.values = np.pad(values, ((0, 0), (0, 1)))  # a column of zeros stands for all beyond the tile
        self.before = np.pad(np.cumsum(self.values, axis=1), ((0, 0), (1, 0)))
        centres = np.arange(self.values.shape[1]) + 0.5
        self.moment_before = np.pad(np.cumsum(self.values * centres, axis=1), ((0, 0), (1, 0)))

    def moments(self, corners: Array) -> Array:
        """Return (m, 3) the signed integrals of v, v x and v y over triangles (m, 3, 2), where v is the cells' value.

        Both x and y are measured from each triangle's own least values, so that small triangles lose no digits.
        """
        triangle, starts, ends = cut_at_grid_lines(corners, self.shape)
        column, row = np.floor((starts + ends) / 2).T
        kept = np.flatnonzero((column >= 0) & (row >= 0) & (row < self.shape[0]))
        triangle, starts, ends = triangle[kept], starts[kept], ends[kept]
        column = np.minimum(column[kept], self.shape[1]).astype(np.intp)
        row = row[kept].astype(np.intp)

        left, top = corners.min(axis=1)[triangle].T
        sum_before, moment_before = self._left_of_cell(row, column, left)
        value = self.values[row, column]
        cell_start = np.maximum(column, left)

        integrals = np.zeros((3, len(row)))
        of_v, of_vx, of_vy = integrals
        for weight, points in zip(SIMPSON, (starts, (starts + ends) / 2, ends), strict=True):
            x, y = points.T
            in_cell = value * (x - cell_start)
            of_v += weight * (sum_before + in_cell)
            of_vx += weight * (moment_before + in_cell * ((x + cell_start) / 2 - left))
            of_vy += weight * (sum_before + in_cell) * (y - top)
        rise = ends[:, 1] - starts[:, 1]
        return np.column_stack([np.bincount(triangle, rise * integral, len(corners)) for integral in integrals])

    def _left_of_cell(self, row: Array, column: Array, left: Array) -> tuple[Array, Array]:
        """Return the integrals of v and of v (x - left) along each row, from x = `left` to the start of the column."""
        entry = np.maximum(left, 0)
        # The first cell counts only from the entry. Those from the second on count in full.
        first = np.minimum(entry.astype(np.intp), column)
        second = np.minimum(first + 1, column)
        in_first = np.where(first < column, self.values[row, first] * (second - entry), 0)
        in_others = self.before[row, column] - self.before[row, second]
        moment_of_first = in_first * ((entry + second) / 2 - left)
        moment_of_others = self.moment_before[row, column] - self.moment_before[row, second] - left * in_others
        return in_first + in_others, moment_of_first + moment_of_others
