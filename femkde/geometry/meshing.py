"""Quality meshes of an outline: nested hexagonal lattices in a constrained Delaunay triangulation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.spatial import KDTree

from femkde.arrays import Array, Field
from femkde.errors import InputError
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh, components
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.repair import grain_of, repair
from femkde.geometry.rings import extent_of, has_contacts, ring_vertices, subdivide

MAX_NODES = 2_000_000
FINEST = 2.0**-20  # the shortest edge that may be asked for, as a share of the domain's extent
DETAILED = 10_000  # an outline with up to this many vertices is meshed exactly
MIN_ANGLE = np.radians(20)
SHORTEST_REFINED = 1 / 64  # in finest edges: angles are not mended below this, or a sliver would take millions of nodes
CLEARANCE = 0.6  # edges between the boundary and the lattice
NODES_PER_AREA = 2 / np.sqrt(3)  # in a hexagonal lattice of unit edge
OVERLONG = 0.2345  # of an edge, before it is cut once more: not a round share, so that round-off never decides
QUARTERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
CELL = np.array([1, np.sqrt(3)])  # a rectangle that holds two of its nodes: a corner and the centre


class TooManyNodesError(InputError):
    """The mesh would exceed the limit on nodes."""

    def __str__(self) -> str:
        return (
            f"The mesh would need more than {MAX_NODES:,} nodes, or edges below a millionth of the domain. Give a "
            "larger bandwidth or mesh size, in the units of the coordinates (metres for longitude and latitude)."
        )


@dataclass(frozen=True)
class Sizing:
    """Edge lengths, measured in the `metric`: `edge`, or up to `levels` doublings of it where `size` allows."""

    edge: float
    metric: Metric = ROUND
    levels: int = 0
    size: Field | None = None

    def at(self, xy: Array) -> Array:
        """The edge length wanted at points (n, 2) of the plane."""
        if self.size is None:
            return np.full(len(xy), self.edge)
        return np.clip(self.size(xy), self.edge, self.edge * 2**self.levels)


def triangulate(interior: Interior, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
    """Mesh the interior's shape. The nodes are counted first, and more than `limit` are refused."""
    shape, coarsest = interior.shape, sizing.edge * 2**sizing.levels
    least = NODES_PER_AREA * shape.area / coarsest / coarsest
    if least > limit or sizing.edge < FINEST * extent_of(shape):
        raise TooManyNodesError
    scale = sizing.metric.matrix / sizing.edge
    low = np.array(shape.bounds[:2])
    low += ((interior.outline.xy - low) @ scale).min(axis=0) @ np.linalg.inv(scale)

    xy, ring = interior.outline.xy, interior.outline.ring
    simplified = len(xy) > detailed
    if simplified:
        xy, ring = interior.outline.simplified(lambda at: sizing.at(at) / sizing.metric.stretch)
        interior = Interior(interior.outline.polygons(xy, ring), 0)  # much quicker to test than the true outline
    if has_contacts(xy, ring, grain := grain_of(shape)):  # which would give flat triangles, or cross when divided
        xy, ring = ring_vertices(shapely.set_precision(repair(interior.shape, quiet=True), grain))
    xy, ring = _split_boundary(xy, ring, sizing, limit)
    lattice = _lattice(interior, low, (xy - low) @ scale, ring, sizing, limit - len(xy))

    corners, first, number = np.unique((xy - low) @ scale @ [1, 1j], return_index=True, return_inverse=True)
    edges = np.column_stack([number[:-1], number[1:]])[(ring[1:] == ring[:-1]) & (number[1:] != number[:-1])]
    nodes, triangles = _delaunay(np.vstack([corners.view(float).reshape(-1, 2), lattice]), edges, limit)
    nodes = nodes @ np.linalg.inv(scale) + low
    nodes[: len(first)] = xy[first]
    return _separated(Mesh(nodes, triangles, simplified))


def _split_boundary(xy: Array, ring: Array, sizing: Sizing, limit: int) -> tuple[Array, Array]:
    """Cut the rings' edges down to the local size, a level at a time."""
    for level in range(sizing.levels, -1, -1):
        length = np.hypot(*sizing.metric.to_round(np.diff(xy, axis=0)).T) * (ring[1:] == ring[:-1])
        wanted = np.maximum(sizing.at((xy[1:] + xy[:-1]) / 2), sizing.edge * 2**level)
        pieces = np.ceil(length / wanted - OVERLONG)
        if pieces.sum() > limit:
            raise TooManyNodesError
        xy, ring = subdivide(xy, ring, pieces)
    return xy, ring


def _lattice(interior: Interior, low: Array, boundary: Array, ring: Array, sizing: Sizing, limit: int) -> Array:
    """Inner nodes, in units of the finest edge, from cells that are quartered until they have the local size."""
    scale = sizing.metric.matrix / sizing.edge
    shore = KDTree(subdivide(boundary, ring, np.full(len(boundary) - 1, 3))[0], balanced_tree=False)
    top, span = sizing.levels, boundary.max(axis=0) / CELL
    while np.prod(span // 2**top + 1) > 50_000:
        top += 1
    cells = np.indices((span // 2**top + 1).astype(int)).reshape(2, -1).T
    found, count = [], 0
    for level in range(top, -1, -1):
        edge = 2.0**level
        centres = (cells + 0.5) * CELL * edge
        if level <= sizing.levels:
            # Below the coarsest level, half of the corners are nodes of the level above.
            corners = cells if level == sizing.levels else cells[cells.sum(axis=1) % 2 == 1]
            nodes = np.vstack([centres, corners * CELL * edge])
            nodes = nodes[interior.covers(nodes @ np.linalg.inv(scale) + low)]
            count += len(nodes)
            if count > limit:
                raise TooManyNodesError
            found.append(nodes[np.isinf(shore.query(nodes, distance_upper_bound=CLEARANCE * edge)[0])])
        if level > 0:
            xy = centres @ np.linalg.inv(scale) + low
            divide = interior.covers(xy)
            divide[~divide] = np.isfinite(shore.query(centres[~divide], distance_upper_bound=1.5 * edge)[0])
            if level <= sizing.levels:
                divide[divide] = sizing.at(xy[divide]) < 0.75 * edge * sizing.edge
            cells = (2 * cells[divide, None] + QUARTERS).reshape(-1, 2)
    return np.vstack(found)


def _delaunay(points: Array, edges: Array, limit: int) -> tuple[Array, Array]:
    """Triangulate inside the closed chains `edges`, and refine to `MIN_ANGLE`. The given points keep their numbers."""
    result: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0)
    result.insert_vertices(np.ascontiguousarray(points))
    try:
        result.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
    except RuntimeError as error:
        raise InputError(
            "The outline has edges too close together to mesh. Round its coordinates, as shapely.set_precision does."
        ) from error
    outside = result.collect_outer_triangles_and_holes()
    budget = max(min(limit - len(points), 20 * len(edges)), 0)
    result.refine_triangles(budget, cdt.RefinementCriterion.SMALLEST_ANGLE, MIN_ANGLE, outside, SHORTEST_REFINED)
    result.finalize_triangulation(outside)
    vertices = result.vertices_array()
    return np.column_stack([vertices["x"], vertices["y"]]), result.triangles_array()["vertices"].astype(np.intp)


def _separated(mesh: Mesh) -> Mesh:
    """Without unused nodes, and with a node each for parts that touch at a point, so that no mass passes there."""
    nodes, triangles = mesh.nodes, mesh.triangles.copy()
    pinched = np.bincount(mesh.boundary[:, 0], minlength=len(nodes)) > 1
    triangle, corner = np.nonzero(pinched[triangles])
    if len(triangle):
        node = triangles[triangle, corner]
        ahead, behind = (node * len(nodes) + triangles[triangle, (corner + k) % 3] for k in (1, 2))
        _, left, right = np.intersect1d(ahead, behind, return_indices=True)
        fan = components(len(node), left, right)
        triangles[triangle, corner] = len(nodes) + fan
        nodes = np.vstack([nodes, nodes[node[np.unique(fan, return_index=True)[1]]]])
    used = np.bincount(triangles.ravel(), minlength=len(nodes)) > 0
    return mesh if used.all() else Mesh(nodes[used], (np.cumsum(used) - 1)[triangles], mesh.simplified)
