"""Friction: a step counts so many times as far, which divides the conductivity by its square."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import Array, Field
from femkde.geometry.cell_sums import area_with_data, sum_cells
from femkde.geometry.mesh import Mesh
from femkde.geometry.pieces import GridView
from femkde.geometry.sizing import FRICTION_HALVINGS
from femkde.geometry.tiles import NearestData, Tiles

RANGE = 1e4  # either side of the typical friction: beyond it the ground is a wall, or level at once
SPOTS = 3  # along a triangle's side, at which a function is looked up
ROUND_OFF = 1e-6  # of a triangle: if less of it is off the raster, none is
FAN = np.array([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]])  # the nodes of four triangles around a point
FAN_TRIANGLES = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]])


@dataclass(frozen=True)
class Friction:
    """A `field` of the plane, its `typical` value at the points, and the `highest` that it reaches relative to that.

    If it comes from a raster, `cells` holds that.
    """

    field: Field
    typical: float
    highest: float
    cells: FrictionCells | None = None

    def relative(self, xy: Array) -> Array:
        """Return (n,) the friction at points (n, 2) of the plane, over the typical one."""
        if not len(xy):  # a user's function need not cope with no points
            return np.empty(0)
        return _within_range(self.field(xy) / self.typical)

    def on(self, mesh: Mesh) -> Mesh:
        """Return the mesh with this friction. Within a triangle its squares, which are resistances, are averaged."""
        if self.cells is not None:
            return replace(mesh, friction=self.cells.relative_on(mesh, self.typical))
        mean_squares = _means_at_spots(mesh, lambda xy: self.relative(xy) ** 2)
        return replace(mesh, friction=np.sqrt(mean_squares))


class FrictionCells:
    """A friction given by the `tiles` of a raster. Their cells with no data are filled with the nearest value."""

    def __init__(self, view: GridView, tiles: Tiles) -> None:
        self._view = view
        self._tiles = tiles
        self._nearest = NearestData(tiles)
        self._nearest.fill(tiles)

    def at(self, xy: Array) -> Array:
        """Return (n,) the friction of the cell at each point of the plane, or of the nearest cell."""
        positions = self._view.to_grid(xy)
        values = self._tiles.at(positions)
        off_raster = np.isnan(values)
        values[off_raster] = self._nearest.at(positions[off_raster])
        return values

    def relative_on(self, mesh: Mesh, typical: float) -> Array:
        """Return (m,) the root mean square of the friction over the `typical` one, from all cells in each triangle."""

        def squares(values: Array) -> Array:
            return _within_range(values / typical) ** 2

        pieces = self._view.lay(mesh.nodes, mesh.triangles)
        count = len(mesh.triangles)
        integrals = np.bincount(pieces.triangle, sum_cells(self._tiles, pieces, squares).integrals, count)
        covered = np.bincount(pieces.triangle, area_with_data(self._tiles, pieces), count)
        off_raster = mesh.areas - covered
        partly_off = off_raster > ROUND_OFF * mesh.areas
        if partly_off.any():
            nearest = _means_at_spots(Mesh(mesh.nodes, mesh.triangles[partly_off]), lambda xy: squares(self.at(xy)))
            integrals = integrals.astype(float)  # with no pieces at all, bincount gives integers
            integrals[partly_off] += nearest * off_raster[partly_off]
        return _within_range(np.sqrt(integrals / mesh.areas))

    def typical(self, points: Array, edges: Array) -> float:
        """Return the geometric mean of the friction at points (n, 2), as a mesh with `edges` (n,) there will feel it.

        A point's own cell counts, unless it is easier or slower than the ground on every side of the point, as in a
        pattern finer than the mesh.
        """
        own = self.at(points)
        of_own_cells = geometric_mean(own)
        nodes = points[:, None] + edges[:, None, None] * FAN
        triangles = len(FAN) * np.arange(len(points))[:, None, None] + FAN_TRIANGLES
        fans = Mesh(nodes.reshape(-1, 2), triangles.reshape(-1, 3))
        if not (fans.areas > 0).all():  # points that differ only by round-off
            return of_own_cells
        around = of_own_cells * self.relative_on(fans, of_own_cells).reshape(len(points), -1)
        felt = own.clip(around.min(axis=1), around.max(axis=1))
        # A given bandwidth is meshed for this value, and so no finer than slow ground would be anyway.
        return min(geometric_mean(felt), of_own_cells * 2**FRICTION_HALVINGS)


def geometric_mean(values: Array) -> float:
    """Return the geometric mean of positive values."""
    return float(np.exp(np.log(values).mean()))


def _within_range(relative: Array) -> Array:
    return relative.clip(1 / RANGE, RANGE)


def _means_at_spots(mesh: Mesh, field: Field) -> Array:
    """Return (m,) the mean of a field of the plane over some evenly spread points in each triangle."""
    spots = mesh.sample_points(SPOTS)
    return field(spots.reshape(-1, 2)).reshape(len(spots), -1).mean(axis=1)
