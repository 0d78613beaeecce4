"""The rings of polygons, and lines, as plain arrays.

Rings are held as their vertices `xy` (n, 2), laid end to end, and the `ring` number (n,) of each vertex. Each ring is
closed by a repeat of its first vertex.
"""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array


def parts_of(geometry: shapely.Geometry | Array) -> Array:
    """Return the non-empty points, lines and polygons in a geometry or an array of them, however nested."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():  # those types are the collections
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def polygons_of(geometry: shapely.Geometry | Array) -> Array:
    """Return the non-empty polygons in a geometry or an array of them."""
    parts = parts_of(geometry)
    return parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON]


def lines_of(geometry: shapely.Geometry | Array) -> Array:
    """Return the lines in a geometry and the rings of its polygons, as flat line strings that have a length."""
    parts = parts_of(geometry)
    open_lines = parts[shapely.get_dimensions(parts) == 1]
    lines = np.append(open_lines, shapely.get_rings(polygons_of(parts)))
    xy, line = shapely.get_coordinates(lines[shapely.length(lines) > 0], return_index=True)
    if not len(xy):
        return np.empty(0, object)
    return shapely.linestrings(xy, indices=line)


def polygonal(geometry: shapely.Geometry | Array) -> shapely.Geometry:
    """Return the polygons in a geometry as one polygon or multipolygon."""
    parts = polygons_of(geometry)
    if len(parts) == 1:
        return parts[0]
    return shapely.multipolygons(parts) if len(parts) else shapely.MultiPolygon()


def ring_vertices(shape: shapely.Geometry | Array) -> tuple[Array, Array]:
    """Return the vertices (n, 2) of all rings of a shape, and their ring numbers (n,)."""
    return shapely.get_coordinates(shapely.get_rings(polygons_of(shape)), return_index=True)


def starts_edge(ring: Array) -> Array:
    """Return (n - 1,) whether an edge leads from each vertex to the next, which is so except at the end of a ring."""
    return ring[1:] == ring[:-1]


def segments_of(xy: Array, ring: Array) -> Array:
    """Return the edges of rings or lines, each as its two ends (k, 2, 2)."""
    first = np.flatnonzero(starts_edge(ring))
    return np.stack([xy[first], xy[first + 1]], axis=1)


def boxes_around(segments: Array, margin: float | Array) -> Array:
    """Return the bounding boxes of segments (k, 2, 2), widened by one margin, or by one for each (k, 1)."""
    low = segments.min(axis=1) - margin
    high = segments.max(axis=1) + margin
    return shapely.box(*low.T, *high.T)


def nearest_on(geometries: Array, points: Array) -> Array:
    """Return (k, 2) the place on each of k geometries that is nearest to the matching shapely point."""
    links = shapely.shortest_line(geometries, points)
    return shapely.get_coordinates(links)[::2]  # each link has two vertices, and starts on the geometry


def cross(first: Array, second: Array) -> Array:
    """Return the cross products of vectors (..., 2), which are positive where the second turns left from the first."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def ranges(counts: Array) -> tuple[Array, Array]:
    """Lay runs of the given lengths end to end, and return each item's run and its place in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    run_starts = np.cumsum(counts) - counts
    return run, np.arange(len(run)) - run_starts[run]


def subdivide(xy: Array, ring: Array, pieces: Array) -> tuple[Array, Array]:
    """Cut the edge from each vertex to the next into that many equal `pieces` (n - 1,), and return the new rings."""
    pieces = np.where(starts_edge(ring), np.maximum(pieces, 1), 1)
    pieces = np.append(pieces, 1).astype(np.intp)  # the very last vertex stays too
    edge, place = ranges(pieces)
    step = np.diff(xy, axis=0, append=xy[-1:]) / pieces[:, None]
    return xy[edge] + place[:, None] * step[edge], ring[edge]


def from_rings(xy: Array, ring: Array, part: Array) -> shapely.Geometry:
    """Return the polygons that rings bound. `part` numbers each ring's polygon, and shells come before their holes."""
    rings = shapely.linearrings(xy, indices=ring)
    return polygonal(shapely.polygons(rings, indices=part))


def densify(shape: shapely.Geometry | Array, longest: float) -> shapely.Geometry:
    """Return the polygons with their edges divided, so that none is longer than `longest`.

    `shapely.segmentize` would also repair them, and can lose whole parts in doing so.
    """
    rings, part = shapely.get_rings(polygons_of(shape), return_index=True)
    if not len(rings):
        return shapely.Polygon()
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    lengths = np.hypot(*np.diff(xy, axis=0).T)
    xy, ring = subdivide(xy, ring, np.ceil(lengths / longest))
    return from_rings(xy, ring, part)


def has_contacts(xy: Array, ring: Array, reach: float) -> bool:
    """Return whether any vertex of the rings is within `reach` of an edge that does not end at it."""
    segments = segments_of(xy, ring)
    edge, vertex = shapely.STRtree(shapely.points(xy)).query(boxes_around(segments, reach))
    is_own_end = (segments[edge] == xy[vertex, None]).all(axis=2).any(axis=1)
    lines = shapely.linestrings(segments[edge[~is_own_end]])
    points = shapely.points(xy[vertex[~is_own_end]])
    return bool((shapely.distance(lines, points) <= reach).any())


def extent_of(shape: shapely.Geometry | Array) -> float:
    """Return the longer side of the bounding box of a shape, or of an array of shapes."""
    x0, y0, x1, y1 = shapely.total_bounds(shape)
    return float(max(x1 - x0, y1 - y0))
