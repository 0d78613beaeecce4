"""The exact overlay of many polygons and a mesh, as the integrals of its hat functions over each polygon.

Take an eye inside a triangle. A point of the triangle is in a polygon if the eye is, unless the polygon's edges come
between them. So the integral is that over the whole triangle if the eye is inside, less that over the shadow of each
edge that faces the eye, plus that over the shadow of each edge that faces away. Only edges in the triangle cast a
shadow there, and one along its side casts none, so shared edges and corners need no special care.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import cross, segments_of, starts_edge, subdivide

EYE = np.array([1 / np.pi, 1 / np.e, 1 - 1 / np.pi - 1 / np.e])  # as weights: not round, so no edge runs through it
EDGES_ACROSS = 128  # longer edges are cut to this many across the mesh, so that their boxes hold few triangles
AT_ONCE = 16_384  # edges: the working arrays stay in the cache
ROUND_OFF = 1e-10  # of a triangle's area: a smaller overlap is what is left when shadows cancel


class Overlaps(NamedTuple):
    """Each `polygon` (k,) with each `triangle` that it overlaps, and the `integrals` (k, 3) of the corners' hats."""

    polygon: Array
    triangle: Array
    integrals: Array


def overlaps_of(polygons: Array, mesh: Mesh) -> Overlaps:
    """Return the overlaps of single, valid polygons with the triangles of a mesh."""
    eyes = shapely.STRtree(shapely.points(EYE @ mesh.nodes[mesh.triangles]))
    polygon, triangle = eyes.query(polygons, "intersects")
    terms = [Overlaps(polygon, triangle, np.full((len(triangle), 3), 1 / 3))]

    edges, owner = edges_of(polygons, np.ptp(mesh.nodes, axis=0).max() / EDGES_ACROSS)
    for start in range(0, len(edges), AT_ONCE):
        block = slice(start, start + AT_ONCE)
        terms.append(_merged(_shadows(edges[block], owner[block], mesh), len(mesh.triangles)))
    polygon, triangle, shares = _merged(Overlaps(*map(np.concatenate, zip(*terms, strict=True))), len(mesh.triangles))

    kept = shares.sum(axis=1) > ROUND_OFF
    return Overlaps(polygon[kept], triangle[kept], np.maximum(shares[kept], 0) * mesh.areas[triangle[kept], None])


def edges_of(polygons: Array, longest: float) -> tuple[Array, Array]:
    """Return the edges (n, 2, 2) of single polygons, with the inside on their left, and the polygon (n,) of each.

    They are cut so that none is longer than `longest`.
    """
    rings, polygon_of_ring = shapely.get_rings(shapely.orient_polygons(polygons), return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    lengths = np.hypot(*np.diff(xy, axis=0).T)
    xy, ring = subdivide(xy, ring, np.ceil(lengths / longest))
    return segments_of(xy, ring), polygon_of_ring[ring[:-1][starts_edge(ring)]]


def _merged(terms: Overlaps, triangle_count: int) -> Overlaps:
    """Return the sum of the terms for each pair of a polygon and a triangle."""
    pairs, pair = np.unique(terms.polygon * triangle_count + terms.triangle, return_inverse=True)
    sums = np.column_stack([np.bincount(pair, column, len(pairs)) for column in terms.integrals.T])
    return Overlaps(*np.divmod(pairs, triangle_count), sums)


def _shadows(edges: Array, owner: Array, mesh: Mesh) -> Overlaps:
    """Return the signed integrals over the shadows of edges (n, 2, 2), as shares of their triangles' areas."""
    edge, triangle = mesh.tree.query(shapely.linestrings(edges))
    starts = _weights(mesh, edges[edge, 0], triangle)
    ends = _weights(mesh, edges[edge, 1], triangle)
    may_cross = np.flatnonzero((np.maximum(starts, ends) > 0).all(axis=0))
    edge, triangle = edge[may_cross], triangle[may_cross]
    starts, ends = starts[:, may_cross], ends[:, may_cross]

    integrals = np.zeros((len(edge), 3))
    for corner in range(3):
        _add_shadows_on_side(integrals, starts, ends, corner)
    return Overlaps(owner[edge], triangle, integrals)


def _weights(mesh: Mesh, xy: Array, triangle: Array) -> Array:
    """Return (3, k) the weights of the corners of the triangles that give the points (k, 2)."""
    u, v = mesh.locator.barycentric(xy[:, 0], xy[:, 1], triangle)
    return np.array([1 - u - v, u, v])


def _add_shadows_on_side(integrals: Array, starts: Array, ends: Array, corner: int) -> None:
    """Add to the integrals (k, 3) the shadows in the sector between the eye and the side that faces a corner.

    The edges' `starts` and `ends` (3, k) are weights of the triangle's corners.
    """
    left, right = (corner + 1) % 3, (corner + 2) % 3

    def in_sector(weights: Array) -> Array:
        """Return (3, k) the same points as weights of the eye and of the two ends of the side."""
        of_eye = weights[corner] / EYE[corner]
        return np.array([of_eye, weights[left] - of_eye * EYE[left], weights[right] - of_eye * EYE[right]])

    edge, start, end = _clipped(in_sector(starts), in_sector(ends))
    # As weights of the side's ends, the eye is the origin, and the side is where the two add to 1.
    start, end = start[1:].T, end[1:].T
    far_start = start / start.sum(axis=1, keepdims=True)
    far_end = end / end.sum(axis=1, keepdims=True)
    for sign, first, second in ((-1, far_start, far_end), (1, start, end)):
        area = sign * EYE[corner] * cross(first, second)
        centre = (first + second) / 3
        hats = (1 - centre.sum(axis=1))[:, None] * EYE
        hats[:, [left, right]] += centre
        integrals[edge] += area[:, None] * hats


def _clipped(starts: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Cut edges, as weights (3, k), to where no weight is negative. Return which are left, and their new ends."""
    edge = np.flatnonzero((np.maximum(starts, ends) > 0).all(axis=0))
    starts, ends = starts[:, edge], ends[:, edge]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = starts / (starts - ends)
    enters = np.where(starts < 0, crossing, 0).max(axis=0)
    leaves = np.where(ends < 0, crossing, 1).min(axis=0)
    kept = np.flatnonzero(enters < leaves)
    starts, steps = starts[:, kept], (ends - starts)[:, kept]
    return edge[kept], starts + enters[kept] * steps, starts + leaves[kept] * steps
