"""Quality meshes of an outline: nested hexagonal lattices in a constrained Delaunay triangulation."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array, Field
from femkde.errors import InputError
from femkde.geometry.barriers import cut_open, edge_keys, graded_at_tips, with_barriers
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh, components
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.repair import grain_of, repair
from femkde.geometry.rings import extent_of, has_contacts, ring_vertices, subdivide

MAX_NODES = 2_000_000
FINEST = 2.0**-20  # the shortest edge that may be asked for, as a share of the domain's extent
DETAILED = 10_000  # an outline with up to this many vertices is meshed exactly
STEPPED = 200  # the same for the outline of a raster's cells, whose steps are no detail of the region
_LOCK = threading.Lock()  # prepared geometries are not safe for two threads at once
MIN_ANGLE = np.radians(20)
SHORTEST_REFINED = 1 / 64  # in finest edges: angles are not mended below this, or a sliver would take millions of nodes
TANGLED, TANGLED_REFINED = 300, 1.0  # barriers whose crossings would take most of the nodes, and that limit for them
FRICTION_HALVINGS = 2  # at most: ground that is slower still is all but a wall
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
    mended: float = SHORTEST_REFINED

    def at(self, xy: Array) -> Array:
        """The edge length wanted at points (n, 2) of the plane."""
        if self.size is None:
            return np.full(len(xy), self.edge)
        return np.clip(self.size(xy), self.edge, self.edge * 2**self.levels)

    def with_friction(self, friction: Field, most: float) -> Sizing:
        """Finer by the friction, where that is above 1. `most` is the highest that it is known to reach."""
        halvings = int(np.clip(np.log2(most) + 0.6, 0, FRICTION_HALVINGS))
        if not halvings:
            return self
        levels = self.levels + halvings
        return Sizing(
            self.edge / 2**halvings, self.metric, levels, lambda xy: self.at(xy) / friction(xy).clip(1, 2**halvings)
        )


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
    simplified, true = len(xy) > (STEPPED if interior.stepped else detailed), interior
    if simplified:
        xy, ring = interior.outline.simplified(lambda at: sizing.at(at) / sizing.metric.stretch)
        interior = Interior(interior.outline.polygons(xy, ring), 0)  # much quicker to test than the true outline
    if true.barriers is not None:
        edge = sizing.edge / sizing.metric.stretch if shapely.get_num_coordinates(true.barriers) > detailed else None
        with _LOCK:
            xy, ring = with_barriers(repair(interior.shape, quiet=True), shape, true.barriers, true.tolerance, edge)
    elif has_contacts(xy, ring, grain := grain_of(shape)):  # which would give flat triangles, or cross when divided
        xy, ring = ring_vertices(shapely.set_precision(repair(interior.shape, quiet=True), grain))
    xy, ring = _split_boundary(xy, ring, sizing, limit)
    lattice = _lattice(interior, low, (xy - low) @ scale, ring, sizing, limit - len(xy))

    corners, first, number = np.unique((xy - low) @ scale @ [1, 1j], return_index=True, return_inverse=True)
    edges = np.column_stack([number[:-1], number[1:]])[(ring[1:] == ring[:-1]) & (number[1:] != number[:-1])]
    points = np.vstack([corners.view(float).reshape(-1, 2), lattice])
    points, edges = (points, edges) if true.barriers is None else graded_at_tips(points, edges)
    inside: Field | None = (
        None if true.barriers is None else lambda at: interior.covers(at @ np.linalg.inv(scale) + low)
    )
    tangled = true.barriers is not None and shapely.get_num_geometries(true.barriers) > TANGLED
    nodes, triangles, cuts = _delaunay(points, edges, limit, inside, TANGLED_REFINED if tangled else sizing.mended)
    nodes = nodes @ np.linalg.inv(scale) + low
    nodes[: len(first)] = xy[first]
    return cut_open(Mesh(nodes, triangles, simplified), cuts)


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


def _delaunay(
    points: Array, edges: Array, limit: int, inside: Field | None, shortest: float
) -> tuple[Array, Array, Array]:
    """Triangulate inside the closed chains `edges`, and refine to `MIN_ANGLE`. The given points keep their numbers.

    If some of the edges are barriers, `inside` tells which parts to keep, and the pieces of all edges come back too.
    """
    result: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0)
    result.insert_vertices(np.ascontiguousarray(points))
    try:
        result.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
    except RuntimeError as error:
        raise InputError(
            "The outline has edges too close together to mesh. Round its coordinates, as shapely.set_precision does."
        ) from error
    outside = result.collect_outer_triangles_and_holes() if inside is None else _outside(result, inside)
    budget = max(min(limit - len(points), 20 * len(edges)), 0)
    result.refine_triangles(budget, cdt.RefinementCriterion.SMALLEST_ANGLE, MIN_ANGLE, outside, shortest)
    result.finalize_triangulation(outside)
    return *_arrays(result), np.empty((0, 2), np.intp) if inside is None else _fixed_edges(result)


def _arrays(result: Any) -> tuple[Array, Array]:
    vertices = result.vertices_array()
    return np.column_stack([vertices["x"], vertices["y"]]), result.triangles_array()["vertices"].astype(np.intp)


def _fixed_edges(result: Any) -> Array:
    return np.array([(edge.v1, edge.v2) for edge in result.fixed_edges], np.intp)


def _outside(result: Any, inside: Field) -> set[int]:
    """The triangles of the parts between fixed edges whose largest triangle is not inside."""
    mesh = Mesh(*_arrays(result))
    keys = edge_keys(mesh.triangles[:, [1, 2, 0]], mesh.triangles[:, [2, 0, 1]])
    triangle, side = np.nonzero((mesh.neighbours >= 0) & ~np.isin(keys, edge_keys(*_fixed_edges(result).T)))
    part = components(len(keys), triangle, mesh.neighbours[triangle, side])
    order = np.argsort(-mesh.areas)
    largest = order[np.unique(part[order], return_index=True)[1]]
    return set(np.flatnonzero(~inside(mesh.nodes[mesh.triangles[largest]].mean(axis=1))[part]).tolist())
