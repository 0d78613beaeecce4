"""Constrained Delaunay triangulation and its refinement, which is all that is asked of pythoncdt."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pythoncdt as cdt

from femkde.base.arrays import Array, Field
from femkde.errors import InputError
from femkde.geometry.mesh import Mesh, components, edge_keys, facing_edge_keys, first_with_each

MIN_ANGLE = np.radians(20)  # about the largest angle for which Delaunay refinement is known to end
NEW_NODES_PER_EDGE = 20  # at most, in refining: poor angles arise along the fixed edges, and not in the lattice


class Triangulation(NamedTuple):
    """Nodes (n, 2), triangles (m, 3), and the nodes (k, 2) of the edges along which the mesh may need cutting open."""

    nodes: Array
    triangles: Array
    cuts: Array


def refined_delaunay(points: Array, edges: Array, limit: int, shortest: float, inside: Field | None) -> Triangulation:
    """Triangulate inside the closed chains of `edges` (k, 2), and refine to `MIN_ANGLE`, up to `limit` nodes.

    The given points (n, 2) keep their numbers, and edges below `shortest` are not refined. If some of the edges are
    barriers, the function `inside` tells which parts to keep, and the pieces of all fixed edges come back as the cuts.
    """
    # It is left untyped, as its stubs do not know that it takes arrays.
    mesher: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0)
    mesher.insert_vertices(np.ascontiguousarray(points))
    try:
        mesher.insert_edges(np.ascontiguousarray(edges, dtype=np.uintc))
    except RuntimeError as error:
        raise InputError(
            "The outline has edges too close together to mesh. Round its coordinates, as shapely.set_precision does."
        ) from error

    # The mesher's own test counts the edges on the way to a triangle, which barriers would upset.
    outside = mesher.collect_outer_triangles_and_holes() if inside is None else _triangles_outside(mesher, inside)
    new_nodes = max(min(limit - len(points), NEW_NODES_PER_EDGE * len(edges)), 0)
    mesher.refine_triangles(new_nodes, cdt.RefinementCriterion.SMALLEST_ANGLE, MIN_ANGLE, outside, shortest)
    mesher.finalize_triangulation(outside)

    mesh = _mesh_of(mesher)
    cuts = np.empty((0, 2), np.intp) if inside is None else _fixed_edges(mesher)
    return Triangulation(mesh.nodes, mesh.triangles, cuts)


def _mesh_of(mesher: cdt.Triangulation) -> Mesh:
    vertices = mesher.vertices_array()
    nodes = np.column_stack([vertices["x"], vertices["y"]])
    return Mesh(nodes, mesher.triangles_array()["vertices"].astype(np.intp))


def _fixed_edges(mesher: cdt.Triangulation) -> Array:
    return np.array([(edge.v1, edge.v2) for edge in mesher.fixed_edges], np.intp)


def _triangles_outside(mesher: cdt.Triangulation, inside: Field) -> set[int]:
    """Return the triangles of those parts, between fixed edges, whose largest triangle is not inside."""
    mesh = _mesh_of(mesher)
    is_fixed = np.isin(facing_edge_keys(mesh.triangles), edge_keys(*_fixed_edges(mesher).T))
    triangle, corner = np.nonzero((mesh.neighbours >= 0) & ~is_fixed)
    part = components(len(mesh.triangles), triangle, mesh.neighbours[triangle, corner])

    by_falling_area = np.argsort(-mesh.areas)
    largest = by_falling_area[first_with_each(part[by_falling_area])]
    part_is_inside = inside(mesh.nodes[mesh.triangles[largest]].mean(axis=1))
    return set(np.flatnonzero(~part_is_inside[part]).tolist())
