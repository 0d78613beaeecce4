"""The part of a raster's grid that lies under a domain."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.cells import Cells
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import signed_areas
from femkde.geometry.meshing import triangulate
from femkde.geometry.pieces import GridView, Pieces
from femkde.geometry.rings import extent_of
from femkde.geometry.sizing import Sizing
from femkde.geometry.tiles import tiles_under

EDGES_ACROSS = 48  # over the root of the area: at the limit on pixels, a triangle is then smaller than a tile
MOST_EDGES = 2000  # along the extent, which keeps a long thin domain quick
MARGIN = 1  # cells around the footprint, for edges that bend a little


@dataclass(frozen=True, eq=False)
class Footprint:
    """The `pieces` of a coarse mesh of the domain that reach onto the `cells`, and the `area` of that whole mesh.

    `low` and `high` (k, 2) are the positions of boxes that together hold all of the domain that is on the grid.
    """

    cells: Cells
    pieces: Pieces
    area: float
    low: Array
    high: Array

    @classmethod
    def of(cls, interior: Interior, view: GridView) -> Footprint:
        """Return the footprint of a domain's interior."""
        shape = interior.shape
        edge = max(math.sqrt(shape.area) / EDGES_ACROSS, extent_of(shape) / MOST_EDGES)
        plain = Interior(shape, interior.tolerance)  # with no barriers, and with the steps of a mask kept
        plain.outline = interior.outline
        mesh = triangulate(
            plain, Sizing(edge, shortest_refined=1.0)
        )  # nothing is solved on it, so its angles may be poor
        pieces = view.lay(mesh.nodes, mesh.triangles).touching(view.cells)
        low, high = pieces.grid.min(axis=1), pieces.grid.max(axis=1)
        size = view.cells.shape[::-1]
        if mesh.simplified:  # the true outline may then reach beyond the pieces
            vertices = view.to_grid(interior.outline.xy)
            vertices = vertices[((vertices > 0) & (vertices < size)).all(axis=1)]
            low, high = np.vstack([low, vertices]), np.vstack([high, vertices])
        low = (low - MARGIN).clip(0, size)
        high = (high + MARGIN).clip(0, size)
        return cls(view.cells, pieces, float(mesh.areas.sum()), low, high)

    @property
    def count(self) -> int:
        """About how many cells lie under the domain."""
        under_pieces = np.abs(signed_areas(self.pieces.grid.clip(0, self.cells.shape[::-1]))).sum()
        return min(round(under_pieces), self.cells.count)

    def tiles(self) -> Array:
        """Return the rising numbers of the tiles that hold those cells."""
        _, numbers = tiles_under(self.low, self.high, self.cells.shape)
        return np.unique(numbers)

    def window(self) -> Cells:
        """Return the smallest aligned grid around the footprint. If the grid circles the globe, it may pass the end."""
        left, top = np.floor(self.low.min(axis=0)).astype(int).tolist()
        right, bottom = np.ceil(self.high.max(axis=0)).astype(int).tolist()
        if self.cells.circles_globe:
            left, right = self._columns_round_globe(left, right)
        return self.cells.window(top, left, (bottom - top, right - left))

    def _columns_round_globe(self, left: int, right: int) -> tuple[int, int]:
        """Return the columns from `left` to `right`, or those across the grid's end if that leaves out a wider gap."""
        _, columns = self.cells.shape
        order = np.argsort(self.low[:, 0])
        starts = np.floor(self.low[order, 0])
        reached = np.ceil(np.maximum.accumulate(self.high[order, 0]))
        gaps = starts[1:] - reached[:-1]
        gap_across_end = columns - (right - left)
        if not len(gaps) or gaps.max() <= gap_across_end:
            return left, right
        widest = gaps.argmax()
        return int(starts[widest + 1]), int(reached[widest]) + columns
