"""The exact integral of a linear field over a polygon."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal

TILE_VERTICES = 300  # a polygon with more is cut up, or each clipped triangle would cost all of them
MOST_CUTS = 24  # halvings of a polygon, which end the cutting where very many vertices crowd together
SAME_AREA = 1e-9  # relative difference between a polygon's area and that of its tiles, beyond which it is no round-off

Clip = Callable[[shapely.Geometry, float, float, float, float], shapely.Geometry]  # to the box (x0, y0, x1, y1)


def probabilities(density: Surface, polygons: list[shapely.Geometry]) -> Array:
    """Return the mass (k,) in each of the valid polygons of the plane."""
    if density not in _CELLS:
        _CELLS[density] = _Cells(density)
    cells = _CELLS[density]
    return np.array([cells.mass_in(polygon) for polygon in polygons], float).clip(0, 1)


class _Overlay(NamedTuple):
    """How a polygon lies over the cells."""

    whole: Array  # the cells that are wholly inside it
    pieces: Array  # the polygons that it cuts from other cells
    cut: Array  # the cell of each piece


class _Cells:
    """Polygons that tile a density's domain. Each is a triangle of its mesh, or a part of one.

    Attributes:
        tree: the spatial index of the polygons.
        triangle: (k,) triangle in which each lies.
        masses: (k,) integral of the density over each.
    """

    def __init__(self, density: Surface) -> None:
        self.mesh = density.mesh
        self.values = density.values
        self.tree = self.mesh.tree
        self.triangle = np.arange(len(self.mesh.triangles))
        self.masses = density.masses
        if self.mesh.simplified:
            self._cut_to(density.domain.interior.shape)

    def mass_in(self, polygon: shapely.Geometry) -> float:
        """Return the integral of the density over the polygon."""
        total = 0.0
        for overlay in self._overlays(polygon):
            total += self.masses[overlay.whole].sum() + self._piece_masses(overlay).sum()
        return total

    def _cut_to(self, outline: shapely.Geometry) -> None:
        """Drop what a simplified mesh has beyond the outline, and scale up the rest so each island keeps its mass."""
        overlays = list(self._overlays(outline))
        inside = _Overlay(
            whole=np.concatenate([overlay.whole for overlay in overlays]),
            pieces=np.concatenate([overlay.pieces for overlay in overlays]),
            cut=np.concatenate([overlay.cut for overlay in overlays]),
        )
        triangle = np.concatenate([inside.whole, inside.cut])
        polygons = np.concatenate([self.tree.geometries[inside.whole], inside.pieces])
        masses = np.concatenate([self.masses[inside.whole], self._piece_masses(inside)])

        island = self.mesh.islands[self.mesh.triangles[:, 0]]
        before = np.bincount(island, self.masses)
        after = np.bincount(island[triangle], masses, len(before))
        scale = np.divide(before, after, out=np.zeros_like(after), where=after > 0)

        self.values = self.values * scale[self.mesh.islands]
        self.tree = shapely.STRtree(polygons)
        self.triangle = triangle
        self.masses = masses * scale[island[triangle]]

    def _overlays(self, polygon: shapely.Geometry) -> Iterator[_Overlay]:
        """Yield the overlay of each of the polygon's tiles."""
        return ordered_map(self._overlay, _tiles(polygon))

    def _overlay(self, tile: shapely.Geometry) -> _Overlay:
        cells = self.tree.geometries
        shapely.prepare(tile)
        near = self.tree.query(tile)
        touched = near[shapely.intersects(tile, cells[near])]
        is_whole = shapely.contains_properly(tile, cells[touched])
        cut = touched[~is_whole]
        pieces, source = shapely.get_parts(shapely.intersection(cells[cut], tile), return_index=True)
        has_area = shapely.area(pieces) > 0
        return _Overlay(touched[is_whole], pieces[has_area], cut[source[has_area]])

    def _piece_masses(self, overlay: _Overlay) -> Array:
        """Return the integral over each piece, which for a linear field is the area times the value at the centroid."""
        triangle = self.triangle[overlay.cut]
        x, y = shapely.get_coordinates(shapely.centroid(overlay.pieces)).T
        u, v = self.mesh.locator.barycentric(x, y, triangle)
        at_corners = self.values[self.mesh.triangles[triangle]]
        at_centroids = (np.column_stack([1 - u - v, u, v]) * at_corners).sum(axis=1)
        return shapely.area(overlay.pieces) * at_centroids


_CELLS: WeakKeyDictionary[Surface, _Cells] = WeakKeyDictionary()


def _tiles(polygon: shapely.Geometry) -> list[shapely.Geometry]:
    """Cut a polygon into valid tiles with few vertices each."""
    # The quick way to clip can fail, which an error or the areas then show.
    with suppress(shapely.errors.GEOSException):
        tiles = [repair(tile, quiet=True) for tile in _halve(polygon, shapely.clip_by_rect, MOST_CUTS)]
        if math.isclose(sum(shapely.area(tiles)), polygon.area, rel_tol=SAME_AREA):
            return tiles
    return list(_halve(polygon, _clip_robustly, MOST_CUTS))


def _clip_robustly(polygon: shapely.Geometry, x0: float, y0: float, x1: float, y1: float) -> shapely.Geometry:
    return polygon.intersection(shapely.box(x0, y0, x1, y1))


def _halve(polygon: shapely.Geometry, clip: Clip, cuts_left: int) -> Iterator[shapely.Geometry]:
    """Yield the tiles of a polygon, by halving it across its longer side until each part has few vertices."""
    if polygon.is_empty:
        return
    if not cuts_left or shapely.get_num_coordinates(polygon) <= TILE_VERTICES:
        yield polygon
        return
    x0, y0, x1, y1 = polygon.bounds
    if x1 - x0 > y1 - y0:
        middle = (x0 + x1) / 2
        halves = (x0, y0, middle, y1), (middle, y0, x1, y1)
    else:
        middle = (y0 + y1) / 2
        halves = (x0, y0, x1, middle), (x0, middle, x1, y1)
    for half in halves:
        yield from _halve(polygonal(clip(polygon, *half)), clip, cuts_left - 1)
