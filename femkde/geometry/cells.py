"""The cells of a raster: where they lie, and which of them holds a point."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.crs import convert
from femkde.geometry.world import width_of_world

SAME_LINE = 0.01  # of a cell: files round their cell size, so a world grid closes on itself only this well


@dataclass(frozen=True)
class Cells:
    """A grid of that `shape` (rows, columns). `transform` has the coefficients for `rasterio.Affine`.

    A position on it is a column and a row, counted in cells from the grid's corner.
    """

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: Any

    @property
    def count(self) -> int:
        """The number of cells."""
        return self.shape[0] * self.shape[1]

    @property
    def size(self) -> float:
        """The length of a cell along its row."""
        return math.hypot(self.transform[0], self.transform[3])

    @property
    def height(self) -> float:
        """The length of a cell along its column."""
        return math.hypot(self.transform[1], self.transform[4])

    @property
    def area(self) -> float:
        """The area of a cell, in the squared unit of the coordinates."""
        a, b, _, d, e, _ = self.transform
        return abs(a * e - b * d)

    @cached_property
    def period(self) -> float | None:
        """The step in x that leads once round the globe, if the system has one."""
        return width_of_world(self.crs)

    @property
    def circles_globe(self) -> bool:
        """Whether the last column borders on the first."""
        _, b, _, d, _, _ = self.transform
        if self.period is None or b or d:
            return False
        return abs(self.period / self.size - self.shape[1]) < SAME_LINE

    def place(self, columns: Any, rows: Any) -> Array:
        """Points (..., 2) in `crs`, for positions on the grid."""
        a, b, c, d, e, f = self.transform
        return np.stack([a * columns + b * rows + c, d * columns + e * rows + f], axis=-1)

    def position(self, xy: Array, crs: Any) -> Array:
        """Positions (n, 2) of points (n, 2) in the system `crs`. They are NaN where the grid's map has no place."""
        a, b, c, d, e, f = self.transform
        xy = convert(xy, crs, self.crs)
        xy = np.where(np.isfinite(xy), xy, np.nan)
        if self.period is not None:
            middle = self.place(self.shape[1] / 2, self.shape[0] / 2)
            xy[:, 0] -= self.period * np.round((xy[:, 0] - middle[0]) / self.period)
        return (xy - (c, f)) @ np.linalg.inv([[a, d], [b, e]])

    def window(self, row: int, column: int, shape: tuple[int, int]) -> Cells:
        """The aligned grid of that shape which starts at that row and column."""
        a, b, _, d, e, _ = self.transform
        x, y = self.place(column, row).tolist()
        return replace(self, shape=shape, transform=(a, b, x, d, e, y))

    def with_default_crs(self, crs: Any) -> Cells:
        """The same grid, taken to be in that system if it names none."""
        return replace(self, crs=crs) if self.crs is None else self
