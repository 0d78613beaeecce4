"""The exact integral of a linear field over a polygon."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal

TILE_VERTICES = 300  # a polygon with more is cut up, or each clipped triangle would cost all of them
MAX_CUTS = 24


class _Cells:
    """Polygons (k,) that each lie in one triangle of a density's mesh, and tile its domain."""

    def __init__(self, density: Surface) -> None:
        self.mesh = mesh = density.mesh
        self.values = density.values
        self.tree, self.triangle, self.masses = mesh.tree, np.arange(len(mesh.triangles)), density.masses
        if mesh.simplified:
            self._keep_within(density.domain.interior.shape)

    def mass_in(self, polygon: shapely.Geometry) -> float:
        """The integral over the polygon."""
        return sum(
            self.masses[whole].sum() + self._integrals(cut, pieces).sum()
            for whole, cut, pieces in self._overlay(polygon)
        )

    def _keep_within(self, outline: shapely.Geometry) -> None:
        """A simplified mesh strays a little over the outline. Each island's mass counts as lying on the common part."""
        whole, cut, pieces = map(np.concatenate, zip(*self._overlay(outline), strict=True))
        island = self.mesh.islands[self.mesh.triangles[:, 0]]
        wanted, kept = np.bincount(island, self.masses), np.concatenate([whole, cut])
        masses = np.concatenate([self.masses[whole], self._integrals(cut, pieces)])
        found = np.bincount(island[kept], masses, len(wanted))
        scale = np.divide(wanted, found, out=np.zeros_like(found), where=found > 0)
        self.values, self.masses = self.values * scale[self.mesh.islands], masses * scale[island[kept]]
        self.tree, self.triangle = shapely.STRtree(np.concatenate([self.tree.geometries[whole], pieces])), kept

    def _overlay(self, polygon: shapely.Geometry) -> Iterator[tuple[Array, Array, Array]]:
        """The cells that are wholly in the polygon, those that it cuts, and the pieces of those."""
        return ordered_map(self._overlay_tile, _tiles(polygon))

    def _overlay_tile(self, tile: shapely.Geometry) -> tuple[Array, Array, Array]:
        shapely.prepare(tile)
        near = self.tree.query(tile)
        touched = near[shapely.intersects(tile, self.tree.geometries[near])]
        whole = shapely.contains_properly(tile, self.tree.geometries[touched])
        cut = touched[~whole]
        pieces, cell = shapely.get_parts(shapely.intersection(self.tree.geometries[cut], tile), return_index=True)
        solid = shapely.area(pieces) > 0
        return touched[whole], cut[cell[solid]], pieces[solid]

    def _integrals(self, cell: Array, pieces: Array) -> Array:
        """Over a piece of a triangle, a linear field integrates to the area times its value at the centroid."""
        x, y = shapely.get_coordinates(shapely.centroid(pieces)).T
        u, v = self.mesh.locator.barycentric(x, y, self.triangle[cell])
        corners = self.values[self.mesh.triangles[self.triangle[cell]]]
        return shapely.area(pieces) * (np.column_stack([1 - u - v, u, v]) * corners).sum(axis=1)


_CELLS: WeakKeyDictionary[Surface, _Cells] = WeakKeyDictionary()


def probabilities(density: Surface, polygons: list[shapely.Geometry]) -> Array:
    """The mass in each of the valid polygons of the plane."""
    if density not in _CELLS:
        _CELLS[density] = _Cells(density)
    return np.array([_CELLS[density].mass_in(polygon) for polygon in polygons], float).clip(0, 1)


def _tiles(polygon: shapely.Geometry) -> list[shapely.Geometry]:
    """Valid pieces with few vertices each. The quick way to clip can fail, which the areas then show."""
    with suppress(shapely.errors.GEOSException):
        tiles = [repair(tile, quiet=True) for tile in _halves(polygon, shapely.clip_by_rect, MAX_CUTS)]
        if math.isclose(sum(shapely.area(tiles)), polygon.area, rel_tol=1e-9):
            return tiles
    return list(_halves(polygon, lambda shape, *box: shape.intersection(shapely.box(*box)), MAX_CUTS))


def _halves(polygon: shapely.Geometry, clip: Callable[..., shapely.Geometry], cuts: int) -> Iterator[shapely.Geometry]:
    if polygon.is_empty:
        return
    if not cuts or shapely.get_num_coordinates(polygon) <= TILE_VERTICES:
        yield polygon
        return
    x0, y0, x1, y1 = polygon.bounds
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    for half in [(x0, y0, x, y1), (x, y0, x1, y1)] if x1 - x0 > y1 - y0 else [(x0, y0, x1, y), (x0, y, x1, y1)]:
        yield from _halves(polygonal(clip(polygon, *half)), clip, cuts - 1)
