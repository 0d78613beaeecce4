"""The cells of a raster: where they lie, and which of them holds a point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.crs import convert
from femkde.geometry.world import width_of_world

if TYPE_CHECKING:
    from pyproj import CRS

SAME_LINE = 0.01  # of a cell: files round their cell size, so a world grid closes on itself only this well


class Affine(NamedTuple):
    """The map from a position on a grid to coordinates, in the order of `rasterio.Affine`."""

    x_per_column: float
    x_per_row: float
    x0: float
    y_per_column: float
    y_per_row: float
    y0: float


@dataclass(frozen=True)
class Cells:
    """A grid of that `shape` (rows, columns). `transform` has the coefficients for `rasterio.Affine`.

    A position on it is a column and a row, counted in cells from the grid's corner.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: Any  # a `pyproj.CRS`, or None

    @property
    def affine(self) -> Affine:
        """The coefficients of the transform, by name."""
        return Affine(*self.transform)

    @property
    def count(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    @property
    def size(self) -> float:
        """The length of a cell along its row."""
        return math.hypot(self.affine.x_per_column, self.affine.y_per_column)

    @property
    def height(self) -> float:
        """The length of a cell along its column."""
        return math.hypot(self.affine.x_per_row, self.affine.y_per_row)

    @property
    def area(self) -> float:
        """The area of a cell, in the squared unit of the coordinates."""
        affine = self.affine
        return abs(affine.x_per_column * affine.y_per_row - affine.x_per_row * affine.y_per_column)

    @cached_property
    def period(self) -> float | None:
        """The step in x that leads once round the globe, if the system has one."""
        return width_of_world(self.crs)

    @property
    def circles_globe(self) -> bool:
        """Whether the last column borders on the first."""
        is_rotated = self.affine.x_per_row != 0 or self.affine.y_per_column != 0
        if self.period is None or is_rotated:
            return False
        _, columns = self.shape
        return abs(self.period / self.size - columns) < SAME_LINE

    def place(self, columns: Array | float, rows: Array | float) -> Array:
        """Return points (..., 2) in the grid's system, for positions on the grid."""
        affine = self.affine
        x = affine.x_per_column * columns + affine.x_per_row * rows + affine.x0
        y = affine.y_per_column * columns + affine.y_per_row * rows + affine.y0
        return np.stack([x, y], axis=-1)

    def position(self, xy: Array, crs: CRS | None) -> Array:
        """Return the positions (n, 2) of points (n, 2) in the system `crs`, or NaN where the grid's map has none."""
        xy = convert(xy, crs, self.crs)
        xy = np.where(np.isfinite(xy), xy, np.nan)
        if self.period is not None:  # of the many x that name one place, take the nearest to the grid
            rows, columns = self.shape
            middle_x, _ = self.place(columns / 2, rows / 2)
            xy[:, 0] -= self.period * np.round((xy[:, 0] - middle_x) / self.period)
        affine = self.affine
        steps = [[affine.x_per_column, affine.y_per_column], [affine.x_per_row, affine.y_per_row]]
        return (xy - (affine.x0, affine.y0)) @ np.linalg.inv(steps)

    def window(self, row: int, column: int, shape: tuple[int, int]) -> Cells:
        """Return the aligned grid of that shape which starts at that row and column."""
        x0, y0 = self.place(column, row).tolist()
        return replace(self, shape=shape, transform=tuple(self.affine._replace(x0=x0, y0=y0)))

    def with_default_crs(self, crs: CRS | None) -> Cells:
        """Return the same grid, taken to be in that system if it names none."""
        return replace(self, crs=crs) if self.crs is None else self
