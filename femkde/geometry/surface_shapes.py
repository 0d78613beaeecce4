"""Regions of a surface: pieces of its triangles, in the plane where `SurfaceMesh` lays those out."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import components, enclosed, first_with_each
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygons_of, ring_vertices, segments_of
from femkde.geometry.surface_mesh import SurfaceMesh

CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])  # the weights u and v at a triangle's corners
SPECKS = 1e-4  # of a region's area: a speck beside an edge may be put in the neighbouring triangle, and is left out
ON_FACE = 1e-6  # in weights, or of an edge: a vertex that is no further from a triangle belongs to it
SAME_VERTEX = 1e-11  # of the largest coordinate: the pieces of neighbouring triangles meet so closely


def pieces_above(mesh: SurfaceMesh, values: Array, height: float) -> shapely.Geometry:
    """Return the region where the linear field with nodal `values` is above that height."""
    triangle = np.flatnonzero((values[mesh.triangles] > height).any(axis=1) & (mesh.areas > 0))
    excess = values[mesh.triangles[triangle]] - height
    is_high = excess > 0
    is_crossed = is_high != np.roll(is_high, -1, axis=1)  # side k runs from corner k to the next
    with np.errstate(divide="ignore", invalid="ignore"):
        along = np.where(is_crossed, excess / (excess - np.roll(excess, -1, axis=1)), 0)
    crossings = CORNERS + along[..., None] * (np.roll(CORNERS, -1, axis=0) - CORNERS)

    # Going round a triangle, a piece takes each corner that is high, and each crossing of the contour.
    vertices = np.stack([np.broadcast_to(CORNERS, crossings.shape), crossings], axis=2).reshape(-1, 6, 2)
    piece, vertex = np.nonzero(np.stack([is_high, is_crossed], axis=2).reshape(-1, 6))
    xy = mesh.laid_out(triangle[piece], *vertices[piece, vertex].T)
    return _as_one(shapely.polygons(shapely.linearrings(xy, indices=piece)) if len(xy) else np.empty(0, object))


def integral_over(mesh: SurfaceMesh, values: Array, region: shapely.Geometry) -> float:
    """Return the integral of a linear field over a region. Over a piece, it is the area times the middle value."""
    pieces = polygons_of(region)
    triangle, u, v = mesh.from_layout(shapely.get_coordinates(shapely.centroid(pieces)))
    at_centroids = np.einsum("ck,kc->k", [1 - u - v, u, v], values[mesh.triangles[triangle]])
    return float(shapely.area(pieces) @ at_centroids)


def in_space(mesh: SurfaceMesh, region: shapely.Geometry) -> shapely.Geometry:
    """Return a region as polygons with three coordinates, one for each piece."""
    xy, ring = ring_vertices(region)
    if not len(xy):
        return shapely.MultiPolygon()
    return shapely.multipolygons(shapely.polygons(shapely.linearrings(mesh.at(*mesh.from_layout(xy)), indices=ring)))


def from_above(mesh: SurfaceMesh, region: shapely.Geometry) -> shapely.Geometry:
    """Return a region of a terrain as it is seen from above, with its pieces joined."""
    laid_out, ring = ring_vertices(region)
    if not len(laid_out):
        return shapely.Polygon()
    xy = mesh.at(*mesh.from_layout(laid_out))[:, :2]
    reach = SAME_VERTEX * max(np.abs(xy).max(), np.abs(laid_out).max())
    pairs = KDTree(xy, balanced_tree=False).query_pairs(reach, output_type="ndarray")
    vertex = components(len(xy), *pairs.T)
    merged = xy[first_with_each(vertex)][vertex]
    return repair(enclosed(segments_of(merged, ring)), quiet=True)


def region_of_faces(mesh: SurfaceMesh, shape: shapely.Geometry) -> shapely.Geometry | None:
    """Return the region for polygons with three coordinates, or None unless each lies in one triangle."""
    rings = shapely.get_exterior_ring(polygons_of(shape))
    xyz, ring = shapely.get_coordinates(rings, include_z=True, return_index=True)
    if not len(xyz) or np.isnan(xyz).any() or shapely.get_num_interior_rings(polygons_of(shape)).any():
        return None
    middles = np.column_stack([np.bincount(ring, coordinate) for coordinate in xyz.T]) / np.bincount(ring)[:, None]
    triangle = mesh.locate(middles)[0][ring]
    corners = mesh.nodes[mesh.triangles[triangle]]
    u, v = _weights_in(corners, xyz)
    gaps = np.linalg.norm(mesh.at(triangle, u, v) - xyz, axis=1) / np.ptp(corners, axis=1).max(axis=1)
    is_on_face = (np.minimum(np.minimum(u, v), 1 - u - v) > -ON_FACE) & (gaps < ON_FACE)
    is_whole = np.bincount(ring, ~is_on_face) == 0
    areas = _areas_of_rings(xyz - middles[ring], ring)
    if areas[~is_whole].sum() > SPECKS * areas.sum():
        return None
    pieces = shapely.polygons(shapely.linearrings(mesh.laid_out(triangle, u, v), indices=ring))
    return _as_one(pieces[is_whole])


def _areas_of_rings(xyz: Array, ring: Array) -> Array:
    """Return the area of each convex ring, from its vertices (k, 3) about its own middle and their `ring` (k,)."""
    fans = np.linalg.norm(np.cross(xyz[:-1], xyz[1:]), axis=1) / 2
    return np.bincount(ring[1:], np.where(ring[1:] == ring[:-1], fans, 0))


def region_under(mesh: SurfaceMesh, polygon: shapely.Geometry) -> shapely.Geometry:
    """Return all of the surface whose x and y lie in a valid polygon. A vertical triangle goes by its middle."""
    triangle = np.flatnonzero(mesh.areas > 0)
    corners = mesh.nodes[mesh.triangles[triangle], :2]
    is_vertical = mesh.plan_areas[triangle] == 0
    seen = np.where(is_vertical, shapely.points(corners.mean(axis=1)), shapely.polygons(corners))
    shapely.prepare(polygon)
    is_whole = shapely.covers(polygon, seen)
    whole = shapely.polygons(mesh.laid_out(np.repeat(triangle[is_whole, None], 3, axis=1), *CORNERS.T))

    cut = np.flatnonzero(~is_whole & ~is_vertical & shapely.intersects(polygon, seen))
    pieces, source = shapely.get_parts(shapely.intersection(seen[cut], polygon), return_index=True)
    xy, piece = shapely.get_coordinates(pieces, return_index=True)
    owner = cut[source[piece]]
    shapely.set_coordinates(pieces, mesh.laid_out(triangle[owner], *_weights_in(corners[owner], xy)))
    return _as_one(np.concatenate([whole, pieces]))


def _weights_in(corners: Array, points: Array) -> tuple[Array, Array]:
    """Return the weights u and v of points (k, d) in the planes of their triangles (k, 3, d)."""
    sides = corners[:, 1:] - corners[:, :1]
    u, v = np.einsum("kds,kd->sk", np.linalg.pinv(sides), points - corners[:, 0])
    return u, v


def _as_one(pieces: Array) -> shapely.Geometry:
    """Return those of the pieces that have an area, as one shape."""
    pieces = pieces[shapely.area(pieces) > 0]
    return shapely.multipolygons(pieces) if len(pieces) else shapely.MultiPolygon()
