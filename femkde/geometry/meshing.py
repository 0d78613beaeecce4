"""Quality meshes of an outline: nested hexagonal lattices in a constrained Delaunay triangulation.

The edges that a mesh must have are held as chains, in the arrays that `rings.py` describes. A chain is a ring of the
outline or, where there are barriers, any stretch of the outline or of a barrier between two junctions.
"""

from __future__ import annotations

import threading

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.barriers import cut_open, graded_at_tips, with_barriers
from femkde.geometry.delaunay import Triangulation, refined_delaunay
from femkde.geometry.hex_lattice import Frame, lattice_nodes
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.repair import grain_of, repair
from femkde.geometry.rings import extent_of, has_contacts, ring_vertices, starts_edge, subdivide
from femkde.geometry.sizing import MAX_NODES, Sizing, TooManyNodesError

FINEST = 2.0**-20  # the shortest edge that may be asked for, as a share of the domain's extent
NODES_PER_AREA = 2 / np.sqrt(3)  # in a hexagonal lattice of unit edge
DETAILED = 10_000  # an outline with up to this many vertices is meshed exactly, as they add few nodes
DETAILED_IF_STEPPED = 200  # that limit for the outline of a raster's cells, whose steps are no detail of the region
TANGLED = 300  # barriers: with more, mending the angles at their crossings would take most of the nodes
SHORTEST_IF_TANGLED = 1.0  # in finest edges: among so many barriers, no shorter edge is split to mend an angle
OVERLONG = 0.2345  # of an edge, before it is cut once more: not a round share, so that round-off never decides

_LOCK = threading.Lock()  # prepared geometries are not safe for two threads at once


def triangulate(interior: Interior, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
    """Mesh the interior's shape. The nodes are counted first, and more than `limit` are refused.

    An outline or barriers with more than `detailed` vertices lose the detail that the mesh could not use.
    """
    fewest_nodes = NODES_PER_AREA * interior.shape.area / sizing.coarsest / sizing.coarsest
    if fewest_nodes > limit or sizing.edge < FINEST * extent_of(interior.shape):
        raise TooManyNodesError
    return mesh_of(interior, sizing, limit, detailed)


def mesh_of(interior: Interior, sizing: Sizing, limit: int, detailed: int) -> Mesh:
    """Do the work of `triangulate`, for a sizing that is known to be within its limits."""
    xy, chain = interior.outline.xy, interior.outline.ring
    meshed = interior
    simplified = len(xy) > (DETAILED_IF_STEPPED if interior.stepped else detailed)
    if simplified:
        xy, chain = interior.outline.simplified(lambda at: sizing.at(at) / sizing.metric.stretch)
        meshed = Interior(interior.outline.polygons(xy, chain), 0)  # much quicker to test than the true outline

    grain = grain_of(interior.shape)
    if interior.barriers is not None:
        xy, chain = _chains_with_barriers(interior, meshed.shape, sizing, detailed)
    elif has_contacts(xy, chain, grain):  # which would give flat triangles, or cross when divided
        xy, chain = ring_vertices(shapely.set_precision(repair(meshed.shape, quiet=True), grain))
    xy, chain = _split_to_size(xy, chain, sizing, limit)

    nodes, triangles, cuts = _fill(interior, meshed, xy, chain, sizing, limit)
    return cut_open(Mesh(nodes, triangles, simplified), cuts)


def _chains_with_barriers(
    interior: Interior, meshed: shapely.Geometry, sizing: Sizing, detailed: int
) -> tuple[Array, Array]:
    """Return the chains of the `meshed` outline together with the interior's barriers."""
    edge = None
    if shapely.get_num_coordinates(interior.barriers) > detailed:
        edge = sizing.edge / sizing.metric.stretch
    with _LOCK:
        return with_barriers(repair(meshed, quiet=True), interior.shape, interior.barriers, interior.tolerance, edge)


def _split_to_size(xy: Array, chain: Array, sizing: Sizing, limit: int) -> tuple[Array, Array]:
    """Cut the chains' edges down to the local size, a level at a time."""
    for level in range(sizing.levels, -1, -1):
        steps = sizing.metric.to_round(np.diff(xy, axis=0))
        lengths = np.where(starts_edge(chain), np.hypot(*steps.T), 0)
        middles = (xy[1:] + xy[:-1]) / 2
        wanted = np.maximum(sizing.at(middles), sizing.edge * 2**level)
        pieces = np.ceil(lengths / wanted - OVERLONG)
        if pieces.sum() > limit:
            raise TooManyNodesError
        xy, chain = subdivide(xy, chain, pieces)
    return xy, chain


def _fill(interior: Interior, meshed: Interior, xy: Array, chain: Array, sizing: Sizing, limit: int) -> Triangulation:
    """Fill the `meshed` region, which the chains bound, with nodes and triangles of the plane."""
    frame = Frame(interior, sizing)
    boundary = frame.from_plane(xy)
    inner_nodes = lattice_nodes(meshed, frame, boundary, chain, sizing, limit - len(xy))
    distinct, edges = _as_graph(boundary, chain)
    points = np.vstack([boundary[distinct], inner_nodes])

    def is_inside(at: Array) -> Array:
        return meshed.covers(frame.to_plane(at))

    if interior.barriers is None:
        nodes, triangles, cuts = refined_delaunay(points, edges, limit, sizing.shortest_refined, inside=None)
    else:
        points, edges = graded_at_tips(points, edges)
        is_tangled = shapely.get_num_geometries(interior.barriers) > TANGLED
        shortest = SHORTEST_IF_TANGLED if is_tangled else sizing.shortest_refined
        nodes, triangles, cuts = refined_delaunay(points, edges, limit, shortest, is_inside)

    nodes = frame.to_plane(nodes)
    nodes[: len(distinct)] = xy[distinct]  # free of the round-off of the way there and back
    return Triangulation(nodes, triangles, cuts)


def _as_graph(vertices: Array, chain: Array) -> tuple[Array, Array]:
    """Return the indices of the distinct vertices, and the chains' edges (k, 2) as numbers among those."""
    as_complex = vertices[:, 0] + 1j * vertices[:, 1]  # much quicker to sort than rows
    _, distinct, number = np.unique(as_complex, return_index=True, return_inverse=True)
    starts, ends = number[:-1], number[1:]
    return distinct, np.column_stack([starts, ends])[starts_edge(chain) & (starts != ends)]
