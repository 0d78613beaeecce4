"""The rings of polygons as plain arrays."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array


def parts_of(geometry: shapely.Geometry | Array) -> Array:
    """The non-empty points, lines and polygons in a geometry or an array of them, however nested."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def polygons_of(geometry: shapely.Geometry | Array) -> Array:
    """The polygons among `parts_of` the geometry."""
    parts = parts_of(geometry)
    return parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]


def lines_of(geometry: shapely.Geometry | Array) -> Array:
    """The lines among them that have a length, and the rings of the polygons."""
    parts = parts_of(geometry)
    lines = np.append(parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(polygons_of(parts)))
    xy, line = shapely.get_coordinates(lines[shapely.length(lines) > 0], return_index=True)
    return shapely.linestrings(xy, indices=line) if len(xy) else np.empty(0, object)


def polygonal(geometry: shapely.Geometry | Array) -> shapely.Geometry:
    """The polygons in a geometry, as one polygon or multipolygon."""
    parts = polygons_of(geometry)
    return parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))


def ring_vertices(shape: shapely.Geometry | Array) -> tuple[Array, Array]:
    """The vertices (n, 2) of all rings, each closed by a repeat of its first, and their ring numbers (n,)."""
    return shapely.get_coordinates(shapely.get_rings(polygons_of(shape)), return_index=True)


def segments_of(xy: Array, ring: Array) -> Array:
    """The edges (k, 2, 2) of those rings."""
    first = np.flatnonzero(ring[1:] == ring[:-1])
    return np.stack([xy[first], xy[first + 1]], axis=1)


def ranges(counts: Array) -> tuple[Array, Array]:
    """For runs of the given lengths laid end to end: each item's run, and its place in the run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (np.cumsum(counts) - counts)[run]


def subdivide(xy: Array, ring: Array, pieces: Array) -> tuple[Array, Array]:
    """Cut the edge that starts at each vertex but the last into that many equal pieces."""
    pieces = np.append(np.where(ring[1:] == ring[:-1], np.maximum(pieces, 1), 1), 1).astype(np.intp)
    edge, place = ranges(pieces)
    step = np.diff(xy, axis=0, append=xy[-1:]) / pieces[:, None]
    return xy[edge] + place[:, None] * step[edge], ring[edge]


def from_rings(xy: Array, ring: Array, part: Array) -> shapely.Geometry:
    """The polygons of such rings, where `part` numbers each ring's polygon and shells come before their holes."""
    return polygonal(shapely.polygons(shapely.linearrings(xy, indices=ring), indices=part))


def densify(shape: shapely.Geometry | Array, longest: float) -> shapely.Geometry:
    """The polygons with no longer edge. `shapely.segmentize` also repairs them, and can lose whole parts doing so."""
    rings, part = shapely.get_rings(polygons_of(shape), return_index=True)
    if not len(rings):
        return shapely.Polygon()
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    return from_rings(*subdivide(xy, ring, np.ceil(np.hypot(*np.diff(xy, axis=0).T) / longest)), part)


def has_contacts(xy: Array, ring: Array, reach: float) -> bool:
    """Whether any vertex is within `reach` of an edge that does not end at it."""
    segments = segments_of(xy, ring)
    boxes = shapely.box(*(segments.min(axis=1) - reach).T, *(segments.max(axis=1) + reach).T)
    edge, vertex = shapely.STRtree(shapely.points(xy)).query(boxes)
    other = (segments[edge] != xy[vertex, None]).any(axis=2).all(axis=1)
    lines, points = shapely.linestrings(segments[edge[other]]), shapely.points(xy[vertex[other]])
    return bool((shapely.distance(lines, points) <= reach).any())


def extent_of(shape: shapely.Geometry | Array) -> float:
    """The longer side of the bounding box."""
    x0, y0, x1, y1 = shapely.total_bounds(shape)
    return float(max(x1 - x0, y1 - y0))
