"""The exact integral of a linear field over a polygon."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple
from weakref import WeakKeyDictionary, proxy

import numpy as np
import shapely
from scipy.sparse import csr_array

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.mesh import Mesh
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import stretches_of
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal
from femkde.geometry.surface_mesh import SurfaceMesh
from femkde.geometry.surface_shapes import integral_over

TILE_VERTICES = 300  # a polygon with more is cut up, or each clipped triangle would cost all of them
MOST_CUTS = 24  # halvings of a polygon, which end the cutting where very many vertices crowd together
SAME_AREA = 1e-9  # relative difference between a polygon's area and that of its tiles, beyond which it is no round-off

Clip = Callable[[shapely.Geometry, float, float, float, float], shapely.Geometry]  # to the box (x0, y0, x1, y1)


def probabilities(density: Surface, polygons: Sequence[shapely.Geometry] | Array) -> Array:
    """Return the mass (k,) in each of the valid polygons of the plane."""
    if isinstance(density.mesh, SurfaceMesh):
        return np.clip([integral_over(density.mesh, density.values, region) for region in polygons], 0, 1)
    if isinstance(density.mesh, NetworkMesh):
        stretches = stretches_of(np.asarray(polygons, object))
        return np.bincount(stretches.owner, density.mesh.integrals(density.values, stretches), len(polygons)).clip(0, 1)
    flat = density.flat_density
    tiling = tiling_of(flat)
    values = tiling.with_mass_kept(flat.values)
    return (tiling.integration_matrix(polygons) @ values).clip(0, 1)


def tiling_of(surface: Surface) -> Tiling:
    """Return the tiling of a surface's mesh, which is kept for all the fields on that mesh."""
    tiling = _TILINGS.get(surface.mesh)
    outline = surface.domain.interior.shape
    if tiling is None or tiling.outline is not outline:
        tiling = _TILINGS[surface.mesh] = Tiling(surface.mesh, outline)
    return tiling


class _Overlay(NamedTuple):
    """How a polygon lies over the cells."""

    whole: Array  # the cells that are wholly inside it
    pieces: Array  # the polygons that it cuts from other cells
    cut: Array  # the cell of each piece


class Tiling:
    """The cells of a domain. Each is a triangle of its mesh, or the part of one that is inside the `outline`.

    Attributes:
        tree: the spatial index of the polygons.
        triangle: (k,) triangle in which each lies.
        weights: (k, 3) integral over each of the hat functions of its triangle's corners.
    """

    def __init__(self, mesh: Mesh, outline: shapely.Geometry) -> None:
        self.mesh: Mesh = proxy(mesh)  # the cells are kept only as long as the mesh is
        self.outline = outline
        self.tree = mesh.tree
        self.triangle = np.arange(len(mesh.triangles))
        self.weights = np.repeat(mesh.areas[:, None] / 3, 3, axis=1)
        self._latest: tuple[list[shapely.Geometry], csr_array] | None = None
        _ = mesh.locator  # built once here, not by each thread
        if mesh.simplified:
            self._cut_to_outline()

    @property
    def node_areas(self) -> Array:
        """The integral (n,) of each node's hat function over the domain."""
        return np.bincount(self.mesh.triangles[self.triangle].ravel(), self.weights.ravel(), len(self.mesh.nodes))

    def integration_matrix(self, polygons: Sequence[shapely.Geometry] | Array) -> csr_array:
        """Return the matrix (k, n) that takes nodal values to their integrals over the polygons.

        The latest one is kept, as several fields are often integrated over the same polygons.
        """
        polygons = list(polygons)
        latest = self._latest
        if latest is not None and latest[0] == polygons:
            return latest[1]
        columns = [np.empty(0, np.intp)]
        entries = [np.empty(0)]
        for nodes, weights in ordered_map(self._node_weights, polygons):
            columns.append(nodes)
            entries.append(weights)
        row_starts = np.cumsum([len(nodes) for nodes in columns])
        shape = (len(polygons), len(self.mesh.nodes))
        matrix = csr_array((np.concatenate(entries), np.concatenate(columns), row_starts), shape=shape)
        self._latest = (polygons, matrix)
        return matrix

    def with_mass_kept(self, density: Array) -> Array:
        """Scale up a density (n,) so that each island keeps the mass that a simplified mesh has beyond the outline."""
        mesh = self.mesh
        if not mesh.simplified:
            return density
        at_corners = density[mesh.triangles]
        island = mesh.islands[mesh.triangles[:, 0]]
        before = np.bincount(island, mesh.areas * at_corners.mean(axis=1))
        masses = (self.weights * at_corners[self.triangle]).sum(axis=1)
        after = np.bincount(island[self.triangle], masses, len(before))
        scale = np.divide(before, after, out=np.zeros_like(before), where=after > 0)
        return density * scale[mesh.islands]

    def _cut_to_outline(self) -> None:
        """Drop what a simplified mesh has beyond the outline."""
        inside = self._overlay(self.outline)
        triangle, weights = self._triangle_weights(inside)
        self.tree = shapely.STRtree(np.concatenate([self.tree.geometries[inside.whole], inside.pieces]))
        self.triangle = triangle
        self.weights = weights

    def _node_weights(self, polygon: shapely.Geometry) -> tuple[Array, Array]:
        """Return the nodes whose hat functions reach into the polygon, and the integral of each over it."""
        if not len(self.tree.query(polygon)):
            return np.empty(0, np.intp), np.empty(0)
        triangle, weights = self._triangle_weights(self._overlay(polygon))
        nodes, position = np.unique(self.mesh.triangles[triangle].ravel(), return_inverse=True)
        return nodes, np.bincount(position, weights.ravel(), len(nodes))

    def _triangle_weights(self, overlay: _Overlay) -> tuple[Array, Array]:
        """Return the triangle (k,) and the weights (k, 3) of each whole cell, and then of each piece.

        The integral of a linear field over a piece is its area times the value at its centroid.
        """
        cut = self.triangle[overlay.cut]
        x, y = shapely.get_coordinates(shapely.centroid(overlay.pieces)).T
        u, v = self.mesh.locator.barycentric(x, y, cut)
        of_pieces = shapely.area(overlay.pieces)[:, None] * np.column_stack([1 - u - v, u, v])
        triangle = np.concatenate([self.triangle[overlay.whole], cut])
        return triangle, np.concatenate([self.weights[overlay.whole], of_pieces])

    def _overlay(self, polygon: shapely.Geometry) -> _Overlay:
        """Return the overlays of all the polygon's tiles as one."""
        tiles = tiles_of(polygon) or [shapely.Polygon()]
        overlays = list(ordered_map(self._overlay_of_tile, tiles))
        return _Overlay(*map(np.concatenate, zip(*overlays, strict=True)))

    def _overlay_of_tile(self, tile: shapely.Geometry) -> _Overlay:
        cells = self.tree.geometries
        tile = copy(tile)  # threads must not share a prepared shape
        shapely.prepare(tile)
        near = self.tree.query(tile)
        touched = near[shapely.intersects(tile, cells[near])]
        is_whole = shapely.contains_properly(tile, cells[touched])
        cut = touched[~is_whole]
        pieces, source = shapely.get_parts(shapely.intersection(cells[cut], tile), return_index=True)
        has_area = shapely.area(pieces) > 0
        return _Overlay(touched[is_whole], pieces[has_area], cut[source[has_area]])


_TILINGS: WeakKeyDictionary[Mesh, Tiling] = WeakKeyDictionary()


def tiles_of(polygon: shapely.Geometry) -> list[shapely.Geometry]:
    """Cut a polygon into valid tiles with few vertices each."""
    if shapely.get_num_coordinates(polygon) <= TILE_VERTICES:
        return [polygon]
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
