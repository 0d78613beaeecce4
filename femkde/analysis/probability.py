"""The exact integral of a linear field over a polygon."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.geometry.rings import polygonal
from femkde.geometry.surface import Surface

TILE_VERTICES = 1000  # a polygon with more is cut up, or each clipped triangle would cost all of them
MAX_CUTS = 24


def probabilities(density: Surface, polygons: list[shapely.Geometry]) -> Array:
    """The mass in each of the valid polygons of the plane."""
    if not density.mesh.simplified:
        return np.array([_integrals(density, polygon).sum() for polygon in polygons]).clip(0, 1)
    # This mesh strays a little over the true outline. Each island's mass counts as lying on the common part.
    outline, island = density.domain.mask.shape, density.mesh.islands[density.mesh.triangles[:, 0]]
    common = np.bincount(island, _integrals(density, outline))
    scale = np.divide(np.bincount(island, density.masses), common, out=np.zeros_like(common), where=common > 0)[island]
    found = [scale @ _integrals(density, polygonal(polygon.intersection(outline))) for polygon in polygons]
    return np.array(found).clip(0, 1)


def _integrals(density: Surface, polygon: shapely.Geometry) -> Array:
    """(m,) over the part of each triangle in the polygon: its area times the value at its centroid."""
    mesh, masses = density.mesh, density.masses
    found = np.zeros(len(masses))
    for tile in _tiles(polygon, MAX_CUTS):
        shapely.prepare(tile)
        cut = mesh.tree.query(tile.boundary, "intersects")
        # A triangle can also hold a whole ring, which then meets it too; all others are wholly in or out.
        rest = np.setdiff1d(mesh.tree.query(tile), cut)
        whole = rest[shapely.contains_xy(tile, *mesh.nodes[mesh.triangles[rest]].mean(axis=1).T)]
        found[whole] += masses[whole]
        pieces = shapely.intersection(mesh.tree.geometries[cut], tile)
        area = shapely.area(pieces)
        cut, pieces, area = cut[area > 0], pieces[area > 0], area[area > 0]
        x, y = shapely.get_coordinates(shapely.centroid(pieces)).T
        u, v = mesh.locator.barycentric(x, y, cut)
        found[cut] += area * (np.column_stack([1 - u - v, u, v]) * density.values[mesh.triangles[cut]]).sum(axis=1)
    return found


def _tiles(polygon: shapely.Geometry, cuts: int) -> Iterator[shapely.Geometry]:
    if polygon.is_empty:
        return
    if not cuts or shapely.get_num_coordinates(polygon) <= TILE_VERTICES:
        yield polygon
        return
    x0, y0, x1, y1 = polygon.bounds
    x, y = (x0 + x1) / 2, (y0 + y1) / 2
    for half in [(x0, y0, x, y1), (x, y0, x1, y1)] if x1 - x0 > y1 - y0 else [(x0, y0, x1, y), (x0, y, x1, y1)]:
        yield from _tiles(polygonal(polygon.intersection(shapely.box(*half))), cuts - 1)
