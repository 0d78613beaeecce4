"""Cutting many polygons to others, and into triangles."""

from __future__ import annotations

import sys
from contextlib import suppress
from copy import copy

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.interior import Interior
from femkde.geometry.meshing import triangulate
from femkde.geometry.rings import extent_of, polygonal, polygons_of
from femkde.geometry.sizing import Sizing

HAIRLINE = 1e-8  # of its extent: a polygon that is on average thinner holds nobody, and cannot be meshed
MANY_VERTICES = 2000  # a polygon with more goes to the mesher, as the time of GEOS's triangles grows with their square
EDGES_ACROSS = 32  # in the mesh of such a polygon, which only spares it very long triangles


def cut_to(polygons: Array, shape: shapely.Geometry) -> Array:
    """Return (k,) the part of each valid polygon that is inside the shape."""
    shape = copy(shape)  # threads must not share a prepared shape
    shapely.prepare(shape)
    parts = np.full(len(polygons), shapely.Polygon(), object)
    touching = np.flatnonzero(shapely.intersects(shape, polygons))
    is_whole = shapely.contains_properly(shape, polygons[touching])
    whole, cut = touching[is_whole], touching[~is_whole]
    parts[whole] = polygons[whole]
    parts[cut] = only_polygons(shapely.intersection(polygons[cut], shape))
    return parts


def only_polygons(shapes: Array) -> Array:
    """Return the shapes (k,) without the lines and points that an overlay leaves where polygons only touch."""
    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    shapes = shapes.copy()
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), kinds)):
        shapes[index] = polygonal(shapes[index])
    return shapes


def triangles_of(shapes: Array, widest: float) -> tuple[Array, Array]:
    """Return the corners (m, 3, 2) of triangles that fill valid shapes (k,), and the shape (m,) of each.

    Polygons that extend further than `widest` get nodes inside, so that no triangle spans them.
    """
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    corners, owners = [np.empty((0, 3, 2))], [np.empty(0, np.intp)]
    for part, owner in zip(parts, shape_of_part, strict=True):
        if not part.is_empty and part.area > HAIRLINE * extent_of(part) * part.length:
            corners.append(_triangles_of_polygon(part, widest))
            owners.append(np.full(len(corners[-1]), owner))
    return np.concatenate(corners), np.concatenate(owners)


def _triangles_of_polygon(polygon: shapely.Polygon, widest: float) -> Array:
    if shapely.get_num_coordinates(polygon) <= MANY_VERTICES and extent_of(polygon) <= widest:
        with suppress(shapely.errors.GEOSException):  # it may fail where holes touch
            triangles = polygons_of(shapely.constrained_delaunay_triangles(polygon))
            return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    sizing = Sizing(extent_of(polygon) / EDGES_ACROSS, shortest_refined=np.inf)
    mesh = triangulate(Interior(polygon, 0), sizing, limit=sys.maxsize, detailed=sys.maxsize)
    return mesh.nodes[mesh.triangles]
