"""A mesh of the globe, unrolled onto the cylindrical map, where polygons, rasters and pictures can work with it.

The mesh is cut along the 180th meridian, and each pole becomes a line. Great circles bend on the map, most of all near
a pole, so edges are halved until they are straight there. Each new node takes its value from the ends of its edge.

What is left of the bend can turn a sliver over. That is left out, and its neighbours then overlap by as much.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, edge_keys, signed_areas

ON_PLANE = 1e-12  # of the radius: a node this near the plane of the cut is in it
BEND = 0.03  # of an edge's length: if its middle is off by less on the map, it counts as straight
SHORTEST = 1e-5  # of the radius, about 60 m: near a pole, round-off bends a shorter edge however often it is halved
POLAR_HALVINGS = 4  # of an edge that ends at a pole, along which the map's scale never becomes even
MOST_ROUNDS = 20  # of halving, of which about six are usually needed


class Unrolled(NamedTuple):
    """A `mesh` of the map, and the matrix that takes values `from_nodes` of the globe's mesh to its own."""

    mesh: Mesh
    from_nodes: sparse.csr_array


class _Divided(NamedTuple):
    """A mesh of the unit sphere whose edges are being divided."""

    nodes: Array
    triangles: Array
    from_nodes: sparse.csr_array


def unroll(directions: Array, triangles: Array, radius: float, simplified: bool) -> Unrolled:
    """Return the map of a mesh whose nodes are unit vectors (n, 3), for a globe of that radius."""
    nodes = np.where(np.abs(directions) < ON_PLANE, 0.0, directions)
    mesh = _Divided(nodes, triangles, sparse.eye_array(len(nodes), format="csr"))
    mesh = _cut(mesh, axis=1, among=np.ones(len(nodes), bool))
    mesh = _cut(mesh, axis=0, among=mesh.nodes[:, 1] == 0)  # which puts a node at each pole

    unchecked = 0  # the triangles from this number on are new
    for count in range(MOST_ROUNDS):
        new = mesh.triangles[unchecked:]
        to_halve = _is_bent(mesh.nodes[new])
        if count >= POLAR_HALVINGS:
            at_pole = _is_pole(mesh.nodes[new])
            to_halve &= ~(at_pole | np.roll(at_pole, -1, axis=1))
        if not to_halve.any():
            break
        edges = _distinct_edges(new, to_halve)
        mesh, unchecked = _divided(mesh, edges, np.full(len(edges), 0.5))
    return _laid_flat(mesh, radius, simplified)


def _cut(mesh: _Divided, axis: int, among: Array) -> _Divided:
    """Divide the edges between the nodes `among` (n,) at the places where one coordinate changes its sign."""
    side = (np.sign(mesh.nodes[:, axis]) * among)[mesh.triangles]
    edges = _distinct_edges(mesh.triangles, side * np.roll(side, -1, axis=1) < 0)
    start, end = mesh.nodes[edges.T, axis]
    divided, _ = _divided(mesh, edges, start / (start - end))
    divided.nodes[len(mesh.nodes) :, axis] = 0
    return divided


def _distinct_edges(triangles: Array, chosen: Array) -> Array:
    """Return the ends (k, 2) of the `chosen` (m, 3) edges, sorted by key. Edge k runs from corner k to the next."""
    ends = np.column_stack([triangles[chosen], np.roll(triangles, -1, axis=1)[chosen]])
    _, first = np.unique(edge_keys(*ends.T), return_index=True)
    return ends[first]


def _divided(mesh: _Divided, edges: Array, along: Array) -> tuple[_Divided, int]:
    """Put a node that far `along` each of the edges (k, 2). Also return the number of triangles that stay whole."""
    if not len(edges):
        return mesh, len(mesh.triangles)
    weights = np.column_stack([1 - along, along])
    rows = 2 * np.arange(len(edges) + 1)
    to_new = sparse.csr_array((weights.ravel(), edges.ravel(), rows), (len(edges), len(mesh.nodes)))
    new_nodes = to_new @ mesh.nodes
    nodes = np.vstack([mesh.nodes, new_nodes / np.linalg.norm(new_nodes, axis=1, keepdims=True)])

    keys = edge_keys(*edges.T)
    finished, waiting = [], mesh.triangles
    while len(waiting):  # each round splits a triangle at the longest of its divided edges
        following = np.roll(waiting, -1, axis=1)
        own_keys = edge_keys(waiting, following)
        edge = np.searchsorted(keys, own_keys).clip(max=len(keys) - 1)
        is_divided = keys[edge] == own_keys
        to_split = is_divided.any(axis=1)
        finished.append(waiting[~to_split])

        lengths = np.linalg.norm(nodes[waiting[to_split]] - nodes[following[to_split]], axis=2)
        longest = np.where(is_divided[to_split], lengths, -1).argmax(axis=1)
        rows = np.flatnonzero(to_split)
        start, end, apex = (waiting[rows, (longest + turn) % 3] for turn in range(3))
        middle = len(mesh.nodes) + edge[rows, longest]
        waiting = np.vstack([np.column_stack([start, middle, apex]), np.column_stack([middle, end, apex])])
    from_nodes = sparse.vstack([mesh.from_nodes, to_new @ mesh.from_nodes], "csr")
    return _Divided(nodes, np.vstack(finished), from_nodes), len(finished[0])


def _is_pole(points: Array) -> Array:
    return (points[..., 0] == 0) & (points[..., 1] == 0)


def _corners_on_map(corners: Array) -> Array:
    """Return the longitude in radians and the sine of the latitude (m, 3, 2) of the corners (m, 3, 3) of triangles."""
    side = np.where(corners[..., 1].sum(axis=1, keepdims=True) < 0, -1, 1)  # which decides between 180° and -180°
    longitudes = side * np.arctan2(np.abs(corners[..., 1]), corners[..., 0])
    return np.stack([longitudes, corners[..., 2]], axis=-1)


def _is_bent(corners: Array) -> Array:
    """Tell which edges (m, 3) of triangles (m, 3, 3) have their middle on the map far from that on the sphere."""
    on_map = _corners_on_map(corners)
    ends = np.roll(corners, -1, axis=1)
    longitude, z = np.moveaxis(on_map + np.roll(on_map, -1, axis=1), -1, 0) / 2
    from_axis = np.sqrt(np.maximum(1 - z**2, 0))
    map_middles = np.stack([from_axis * np.cos(longitude), from_axis * np.sin(longitude), z], axis=-1)
    middles = (corners + ends) / np.linalg.norm(corners + ends, axis=2, keepdims=True)
    lengths = np.linalg.norm(ends - corners, axis=2)
    return (np.linalg.norm(map_middles - middles, axis=2) > BEND * lengths) & (lengths > SHORTEST)


def _laid_flat(mesh: _Divided, radius: float, simplified: bool) -> Unrolled:
    """Put the triangles on the map. One at a pole becomes a quadrilateral there, and so two triangles."""
    at_pole = _is_pole(mesh.nodes)[mesh.triangles]
    plain = mesh.triangles[~at_pole.any(axis=1)]
    row, corner = np.nonzero(at_pole)
    polar = mesh.triangles[row[:, None], (corner[:, None] + np.arange(3)) % 3]  # each starts from its pole

    halves = [polar, polar[:, [0, 2, 0]]]
    first, second = _corners_on_map(mesh.nodes[polar]), _corners_on_map(mesh.nodes[halves[1]])
    first[:, 0, 0] = second[:, 0, 0] = first[:, 1, 0]
    second[:, 1, 0] = second[:, 2, 0] = first[:, 2, 0]
    corners = radius * np.vstack([_corners_on_map(mesh.nodes[plain]), first, second]).reshape(-1, 2)
    nodes_on_globe = np.vstack([plain, *halves]).ravel()

    is_upright = np.repeat(signed_areas(corners.reshape(-1, 3, 2)) > 0, 3)
    corners, nodes_on_globe = corners[is_upright], nodes_on_globe[is_upright]

    # A node on the cut or at a pole has several longitudes, and a node of the map for each.
    is_cut = (mesh.nodes[:, 1] == 0) & (mesh.nodes[:, 0] <= 0)
    longitudes, name = np.unique(corners[is_cut[nodes_on_globe], 0], return_inverse=True)
    keys = nodes_on_globe * (len(longitudes) + 1)
    keys[is_cut[nodes_on_globe]] += name
    _, kept, triangles = np.unique(keys, return_index=True, return_inverse=True)
    flat = Mesh(corners[kept], triangles.reshape(-1, 3), simplified)
    return Unrolled(flat, mesh.from_nodes[nodes_on_globe[kept]])
