"""Triangles of the plane laid on a raster's grid, in pieces that are triangles on the grid too.

On the grid of another system an edge bends, most of all near a pole, and it is torn in two where it crosses the edge
of a world map. Bent edges are halved until they are straight, and torn ones are cut at the tear. Whether an edge is
halved depends on that edge alone, so neighbours agree and the pieces leave no gaps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.cells import Cells
from femkde.geometry.crs import convert
from femkde.geometry.interior import finite_or_nowhere
from femkde.geometry.mesh import signed_areas
from femkde.geometry.projection import Atlas, Projection
from femkde.geometry.rings import cross

if TYPE_CHECKING:
    from pyproj import CRS

BEND_IN_CELLS = 0.1  # an edge counts as straight if its middle is off by less than this
BEND_OF_EDGE = 0.03  # or by less than this share of its length, which spares the narrow cells around a pole
TORN = 0.4  # of its length: the middle of a torn edge lies by one end, so it is off by about a half
SHORTEST = 2.0**-10  # of the extent: shorter edges are not halved, which leaves out only a speck at a pole
THINNEST = 1 / 16  # of the square of that length: smaller pieces are not halved either
TEAR_HALVINGS = 16  # of such a short edge: these find a tear to within about 1e-8 of the extent
AT_ONCE = 2**17  # triangles, which bounds the memory
PLANE, GRID = slice(0, 2), slice(2, 4)  # a corner holds x and y, and then its column and row

Locate = Callable[[Array], Array]  # from points (..., 2) of the plane to corners (..., 4)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Parts of triangles: the `triangle` (k,) of each, and its corners (k, 3, 2) in the `plane` and on the `grid`."""

    triangle: Array
    plane: Array
    grid: Array

    def __getitem__(self, chosen: Array) -> Pieces:
        return Pieces(self.triangle[chosen], self.plane[chosen], self.grid[chosen])

    @cached_property
    def areas(self) -> Array:
        """The areas (k,) of the pieces in the plane."""
        return np.abs(signed_areas(self.plane))

    def touching(self, cells: Cells) -> Pieces:
        """Return the pieces whose bounding boxes reach onto the grid."""
        low, high = self.grid.min(axis=1), self.grid.max(axis=1)
        return self[((high > 0) & (low < cells.shape[::-1])).all(axis=1)]


@dataclass(frozen=True, eq=False)
class GridView:
    """A grid of `cells`, seen from the plane that is the `projection` of the system `crs`."""

    cells: Cells
    projection: Projection
    crs: CRS | None

    def to_grid(self, xy: Array) -> Array:
        """Return positions (n, 2) on the grid for points of the plane, or NaN where its map has no place."""
        if isinstance(self.projection, Atlas):
            return self.cells.position(self.projection.degrees(xy), self.projection.geographic)
        return self.cells.position(self.projection.from_plane(xy), self.crs)

    def to_plane(self, positions: Array) -> Array:
        """Return points (n, 2) of the plane for positions on the grid."""
        xy = convert(self.cells.place(*positions.T), self.cells.crs, self.crs)
        return self.projection.to_plane(finite_or_nowhere(xy))

    def lay(self, nodes: Array, triangles: Array) -> Pieces:
        """Return the pieces of counter-clockwise triangles (m, 3) on nodes (n, 2), except any off the grid's map."""
        located = self._locate(nodes)
        shortest = SHORTEST * np.ptp(nodes, axis=0).max()
        numbers, corners = [], []
        for start in range(0, len(triangles), AT_ONCE):
            block = located[triangles[start : start + AT_ONCE]]
            for triangle, piece_corners in _straighten(block, self._locate, shortest):
                on_map = np.isfinite(piece_corners).all(axis=(1, 2))
                numbers.append(start + triangle[on_map])
                corners.append(piece_corners[on_map])
        joined = np.concatenate(corners)
        return Pieces(np.concatenate(numbers), joined[..., PLANE], joined[..., GRID])

    def _locate(self, xy: Array) -> Array:
        """Return points (..., 2) of the plane as corners (..., 4)."""
        positions = self.to_grid(xy.reshape(-1, 2)).reshape(xy.shape)
        return np.concatenate([xy, positions], axis=-1)


def weights_in(corners: Array, points: Array) -> Array:
    """Return the weights (k, j, 3) of the corners (k, 3, 2) of triangles that give points (k, j, 2) in them."""
    arms = corners[:, None] - points[:, :, None]
    # A corner weighs as much as the triangle that the point makes with the other two.
    opposite_areas = cross(np.roll(arms, -1, axis=2), np.roll(arms, -2, axis=2))
    orientation = np.sign(signed_areas(corners))
    weights = np.maximum(opposite_areas * orientation[:, None, None], 0)
    total = weights.sum(axis=2, keepdims=True)
    return np.divide(weights, total, out=np.full(weights.shape, 1 / 3), where=total > 0)


def _straighten(corners: Array, locate: Locate, shortest: float) -> list[tuple[Array, Array]]:
    """Cut triangles (m, 3, 4) into straight pieces. Return batches of each piece's triangle and its corners."""
    triangle = np.arange(len(corners))
    finished = []
    while len(corners):
        ends = np.roll(corners, -1, axis=1)  # edge k runs from corner k to the next
        middles = locate((corners[..., PLANE] + ends[..., PLANE]) / 2)
        bent, torn = _faults(corners[..., GRID], middles[..., GRID], ends[..., GRID])
        lengths = np.linalg.norm(ends[..., PLANE] - corners[..., PLANE], axis=2)
        to_halve = np.where(bent & (lengths > shortest), lengths, 0)
        # Beside an edge that runs along a tear, halving would give ever thinner slivers without end.
        halved = to_halve.any(axis=1) & (signed_areas(corners[..., PLANE]) > THINNEST * shortest**2)

        whole = ~halved & ~torn.any(axis=1)
        finished.append((triangle[whole], corners[whole]))
        crossed = ~halved & (torn.sum(axis=1) == 2)  # with one torn edge or three, it holds a pole
        if crossed.any():
            intact_edge = torn[crossed].argmin(axis=1)
            cut = _cut_at_tear(_turned(corners[crossed], intact_edge), locate)
            finished.append((np.tile(triangle[crossed], 3), cut))

        longest = to_halve[halved].argmax(axis=1)
        middle = middles[np.flatnonzero(halved), longest]
        start, end, apex = _turned(corners[halved], longest).swapaxes(0, 1)
        corners = np.concatenate([np.stack([start, middle, apex], axis=1), np.stack([middle, end, apex], axis=1)])
        triangle = np.tile(triangle[halved], 2)
    return finished


def _faults(starts: Array, middles: Array, ends: Array) -> tuple[Array, Array]:
    """Return which edges are bent, and which of those are torn, from the positions (m, 3, 2) of points on them."""
    span = np.abs(ends - starts)
    offset = np.abs(middles - (starts + ends) / 2)
    bent = (offset > np.maximum(BEND_IN_CELLS, BEND_OF_EDGE * span)).any(axis=2)
    torn = bent & (offset.max(axis=2) > TORN * span.max(axis=2))
    on_map = np.isfinite([starts, middles, ends]).all(axis=3)
    leaves_map = on_map.any(axis=0) & ~on_map.all(axis=0)
    return bent | leaves_map, torn


def _turned(corners: Array, first: Array) -> Array:
    """Return the same triangles (m, 3, 4), each starting from its corner `first` (m,)."""
    order = (first[:, None] + np.arange(3)) % 3
    return np.take_along_axis(corners, order[..., None], axis=1)


def _cut_at_tear(corners: Array, locate: Locate) -> Array:
    """Return three pieces (3 m, 3, 4) of each triangle whose last corner is torn from the other two."""
    first, second, apex = corners.swapaxes(0, 1)
    # On each of the two torn edges, close in on the tear from both sides.
    near = np.stack([first, second])
    far = np.stack([apex, apex])
    for _ in range(TEAR_HALVINGS):
        middle = locate((near[..., PLANE] + far[..., PLANE]) / 2)
        to_near = np.linalg.norm((middle - near)[..., GRID], axis=2, keepdims=True)
        to_far = np.linalg.norm((middle - far)[..., GRID], axis=2, keepdims=True)
        near = np.where(to_near <= to_far, middle, near)
        far = np.where(to_near <= to_far, far, middle)
    near_first, near_second = near
    far_first, far_second = far
    pieces = [(first, second, near_second), (first, near_second, near_first), (far_first, far_second, apex)]
    return np.concatenate([np.stack(piece, axis=1) for piece in pieces])
