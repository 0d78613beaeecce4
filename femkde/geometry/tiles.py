"""The values of some part of a raster, held as square tiles so that the part may have any shape."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.rings import ranges

TILE = 256  # cells along a side, as in most tiled files
ON_EDGE = 1e-6  # of a cell: a point this near the grid is on it
MOST_RIM = 1_000_000  # cells among which the nearest with data is sought: more are thinned, to bound the memory
MOST_SEARCHES = 250_000  # for the nearest cell with data: beyond that, small squares of cells share one
FAR = 1e9  # cells: stands for a position that has no place on the map


@dataclass(frozen=True, eq=False)
class Tiles:
    """The `values` (k, TILE, TILE) of the tiles with the rising `numbers` (k,), on a grid of that `shape`.

    Tiles are numbered row by row. NaN stands for no data, and fills what lies beyond the grid.
    """

    shape: tuple[int, int]
    numbers: Array
    values: Array

    def __iter__(self) -> Iterator[tuple[Array, Array]]:
        """Yield the position (2,) of each tile's corner, and a view of its values that lie on the grid."""
        for (column, row), values in zip(tile_corners(self.numbers, self.shape), self.values, strict=True):
            yield np.array([column, row]), values[: self.shape[0] - row, : self.shape[1] - column]

    def at(self, positions: Array) -> Array:
        """Return (n,) the value of the cell at each position, or NaN where none is held."""
        size = np.array(self.shape[::-1])
        on_grid = np.flatnonzero(((positions > -ON_EDGE) & (positions < size + ON_EDGE)).all(axis=1))
        column, row = np.minimum(positions[on_grid].astype(np.int64), size - 1).T
        number = row // TILE * _tiles_across(self.shape) + column // TILE
        held = np.isin(number, self.numbers)
        tile = np.searchsorted(self.numbers, number[held])
        values = np.full(len(positions), np.nan)
        values[on_grid[held]] = self.values[tile, row[held] % TILE, column[held] % TILE]
        return values


class NearestData:
    """Finds the value of the nearest cell with data, for places that have none."""

    def __init__(self, tiles: Tiles) -> None:
        # The nearest cell with data is always on the rim of a patch of data.
        rim_count = sum(np.count_nonzero(rim_of(~np.isnan(values))) for _, values in tiles)
        every = 1 + rim_count // MOST_RIM
        centres = [corner + centres_of(rim_of(~np.isnan(values)))[::every] for corner, values in tiles]
        self._tree = KDTree(np.concatenate(centres), balanced_tree=False)
        self._values = tiles.at(self._tree.data)

    def at(self, positions: Array) -> Array:
        """Return (n,) the value of the nearest cell with data to each of the positions (n, 2)."""
        _, nearest = self._tree.query(np.nan_to_num(positions, nan=FAR).clip(-FAR, FAR))
        return self._values[nearest]

    def fill(self, tiles: Tiles) -> None:
        """Give every cell of the tiles that has no data its nearest value, in place."""
        missing = sum(np.count_nonzero(np.isnan(values)) for _, values in tiles)
        side = max(math.ceil(math.sqrt(missing / MOST_SEARCHES)), 1)  # of the squares of cells that share a search
        for corner, values in tiles:
            rows, columns = np.nonzero(np.isnan(values))
            sought = np.zeros((TILE // side + 1, TILE // side + 1), bool)
            sought[rows // side, columns // side] = True
            nearest = np.empty(sought.shape)
            nearest[sought] = self.at(corner + side * centres_of(sought))
            values[rows, columns] = nearest[rows // side, columns // side]


def rim_of(chosen: Array) -> Array:
    """Return which of the `chosen` cells (rows, columns) have a side that borders on no other chosen one."""
    padded = np.pad(chosen, 1)
    above, below = padded[:-2, 1:-1], padded[2:, 1:-1]
    left, right = padded[1:-1, :-2], padded[1:-1, 2:]
    return chosen & ~(above & below & left & right)


def centres_of(chosen: Array) -> Array:
    """Return the positions (n, 2) of the centres of the `chosen` cells (rows, columns)."""
    return np.argwhere(chosen)[:, ::-1] + 0.5


def tile_corners(numbers: Array, shape: tuple[int, int]) -> Array:
    """Return the positions (k, 2) at which the tiles with those numbers start, on a grid of that shape."""
    rows, columns = np.divmod(numbers, _tiles_across(shape))
    return TILE * np.column_stack([columns, rows])


def tiles_under(low: Array, high: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """Pair boxes, from the positions `low` to `high` (n, 2), with the tiles they reach. Return the numbers of both."""
    size = np.array(shape[::-1])
    on_grid = np.flatnonzero(((high > 0) & (low < size)).all(axis=1))
    first = low[on_grid].clip(0, size - 1).astype(np.int64) // TILE
    last = high[on_grid].clip(0, size - 1).astype(np.int64) // TILE
    across, down = (last - first + 1).T
    box, place = ranges(across * down)
    rows, columns = np.divmod(place, across[box])
    rows += first[box, 1]
    columns += first[box, 0]
    return on_grid[box], rows * _tiles_across(shape) + columns


def _tiles_across(shape: tuple[int, int]) -> int:
    return math.ceil(shape[1] / TILE)
