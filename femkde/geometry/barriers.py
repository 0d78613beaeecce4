"""Barriers: lines inside a region, along which its mesh is cut open."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, components, edge_keys, first_with_each
from femkde.geometry.repair import HAIRLINE, grain_of
from femkde.geometry.rings import cross, extent_of, lines_of, segments_of

GAP = 1e-4  # of the lowest triangle beside it: how far a side of a cut is moved, so that each point has one side
TIP_HALVINGS = 4  # of the last edge at a barrier's free end, around which the flow is singular
MOST_TIPS = 600  # free ends times 2**halvings stay below this, so that many ends do not take most of the nodes
DEVIATION = 0.05  # mesh edges by which a very detailed barrier may be straightened
SHORE_PROBES = 4  # points along a segment: if all are at the shore, it runs along the shore and is no mere chord
LONGEST_SEGMENT = 0.6  # of its line, so that each line has an inner node at which it can be cut open
SHORTEST_NORMAL = 1e-9  # the normals of a fan that closes on itself cancel, and must not be divided by 0


def barriers_within(lines: Array, shape: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """Return the parts of the lines that are inside the shape and off its boundary, with hairline gaps closed."""
    reach = _contact_reach(shape, tolerance)
    lines = _clipped(lines, shape)
    lines = _off_shore(lines, shape.boundary, reach)
    return shapely.multilinestrings(np.append(lines, _links_across_gaps(lines, reach)))


def with_barriers(
    meshed: shapely.Geometry, shape: shapely.Geometry, barriers: shapely.Geometry, tolerance: float, edge: float | None
) -> tuple[Array, Array]:
    """Return the vertices (n, 2) and their chains (n,) for the `meshed` outline and the barriers, joined at vertices.

    An end at the shore of the true `shape` is linked to the meshed one. With an `edge`, finer detail is left out.
    """
    grain = grain_of(shape)
    lines = lines_of(barriers)
    if edge is not None:
        noded = shapely.line_merge(shapely.union_all(lines, grid_size=grain))  # crossings then survive simplifying
        lines = lines_of(shapely.simplify(noded, DEVIATION * edge))

    shore = shape.boundary
    shapely.prepare(shore)
    ends = _ends(lines)
    at_shore = shapely.dwithin(shore, ends, _contact_reach(shape, tolerance))
    links = shapely.shortest_line(ends[at_shore], meshed.boundary)

    lines = shapely.segmentize(lines, LONGEST_SEGMENT * shapely.length(lines))
    linked = shapely.multilinestrings(np.append(lines, links[shapely.length(links) > 0]))
    network = shapely.union(meshed.boundary, linked, grid_size=grain)
    return shapely.get_coordinates(lines_of(network), return_index=True)


def graded_at_tips(points: Array, edges: Array) -> tuple[Array, Array]:
    """Return the points (n, 2) and the edges (k, 2) between them, with the edges at free ends halved repeatedly."""
    tips = np.flatnonzero(np.bincount(edges.ravel()) == 1)
    affordable = np.log2(MOST_TIPS / max(len(tips), 1))
    for _ in range(int(np.clip(affordable, 0, TIP_HALVINGS))):
        at_tip = np.isin(edges, tips).any(axis=1)
        starts, ends = edges[at_tip].T
        middles = len(points) + np.arange(len(starts))
        points = np.vstack([points, points[edges[at_tip]].mean(axis=1)])
        edges = np.vstack([edges[~at_tip], np.column_stack([starts, middles]), np.column_stack([ends, middles])])
    return points, edges


def cut_open(mesh: Mesh, cuts: Array) -> Mesh:
    """Return the mesh with separate nodes on each side of the edges `cuts` (k, 2), and with no unused node.

    Parts that touch only at a point get a node each there too, so that no mass passes between them.
    """
    if len(cuts):
        cuts = cuts[~np.isin(edge_keys(*cuts.T), edge_keys(*mesh.boundary.T))]
    nodes, triangles = _with_node_per_fan(mesh, cuts)
    used = np.bincount(triangles.ravel(), minlength=len(nodes)) > 0
    if used.all():  # then no node was replaced either
        return mesh
    new_number = np.cumsum(used) - 1
    return Mesh(nodes[used], new_number[triangles], mesh.simplified)


def _with_node_per_fan(mesh: Mesh, cuts: Array) -> tuple[Array, Array]:
    """Return nodes and triangles in which each fan has a new node of its own. The replaced nodes are left unused.

    A fan is a run of triangles around one node that no cut or boundary interrupts.
    """
    nodes, count = mesh.nodes, len(mesh.nodes)
    on_cut = np.bincount(cuts.ravel(), minlength=count) > 0
    pinched = np.bincount(mesh.boundary[:, 0], minlength=count) > 1
    triangle, corner = np.nonzero((on_cut | pinched)[mesh.triangles])
    if not len(triangle):
        return nodes, mesh.triangles

    node = mesh.triangles[triangle, corner]
    ahead = mesh.triangles[triangle, (corner + 1) % 3]
    behind = mesh.triangles[triangle, (corner + 2) % 3]
    # Two corners at a node share an edge if the node ahead of one is the node behind the other.
    _, left, right = np.intersect1d(node * count + ahead, node * count + behind, return_indices=True)
    uncut = ~np.isin(edge_keys(node[left], ahead[left]), edge_keys(*cuts.T))
    fan = components(len(node), left[uncut], right[uncut])
    triangles = mesh.triangles.copy()
    triangles[triangle, corner] = count + fan

    hub = node[first_with_each(fan)]
    steps = _steps_into_fans(nodes[ahead] - nodes[node], nodes[behind] - nodes[node], fan)
    has_several_fans = np.bincount(hub)[hub] > 1  # a free end has only one, and stays where it is
    steps[~(on_cut[hub] & has_several_fans)] = 0
    return np.vstack([nodes, nodes[hub] + steps]), triangles


def _steps_into_fans(ahead: Array, behind: Array, fan: Array) -> Array:
    """Return (f, 2) a small step into each fan, given the two sides (k, 2) of its triangles that leave its node."""
    ahead_length = np.hypot(*ahead.T)
    behind_length = np.hypot(*behind.T)
    far_length = np.hypot(*(ahead - behind).T)
    heights = cross(ahead, behind) / np.max([ahead_length, behind_length, far_length], axis=0)
    lowest = np.full(fan.max() + 1, np.inf)
    np.minimum.at(lowest, fan, heights)

    # The sides that triangles share cancel, which leaves the fan's two walls. A quarter turn gives their normals.
    sides = ahead / ahead_length[:, None] - behind / behind_length[:, None]
    x = np.bincount(fan, sides[:, 0])
    y = np.bincount(fan, sides[:, 1])
    scale = GAP * lowest / np.maximum(np.hypot(x, y), SHORTEST_NORMAL)
    return np.column_stack([-y, x]) * scale[:, None]


def _clipped(lines: Array, shape: shapely.Geometry) -> Array:
    """Return the parts of the lines that lie in the shape."""
    shapely.prepare(shape)
    lines = lines[shapely.intersects(shape, lines)]
    inside = shapely.contains_properly(shape, lines)
    clipped = shapely.intersection(shapely.multilinestrings(lines[~inside]), shape)
    return lines_of(np.append(lines[inside], clipped))


def _off_shore(lines: Array, shore: shapely.Geometry, reach: float) -> Array:
    """Return the lines without those of their segments that run along the shore."""
    shapely.prepare(shore)
    segments = segments_of(*shapely.get_coordinates(lines, return_index=True))
    shares = np.linspace(0, 1, SHORE_PROBES)[:, None]
    probes = shapely.points(segments[:, :1] + shares * np.diff(segments, axis=1))
    along_shore = shapely.dwithin(shore, probes, reach).all(axis=1)
    if not along_shore.any():
        return lines
    others = shapely.multilinestrings(shapely.linestrings(segments[~along_shore]))
    return lines_of(shapely.line_merge(others))


def _links_across_gaps(lines: Array, reach: float) -> Array:
    """Return short lines from each end to whatever it all but touches."""
    ends = _ends(lines)
    own_line = np.tile(np.arange(len(lines)), 2)
    targets = np.append(lines, ends)  # a line may also all but close on itself
    end, target = shapely.STRtree(targets).query(ends, "dwithin", reach)
    links = shapely.shortest_line(ends[end], targets[target])
    return links[(target != own_line[end]) & (shapely.length(links) > 0)]


def _contact_reach(shape: shapely.Geometry, tolerance: float) -> float:
    """Return the distance within which two lines are meant to touch. Each may be off by the tolerance."""
    return max(HAIRLINE * extent_of(shape), 2 * tolerance)


def _ends(lines: Array) -> Array:
    """Return the first points of all the lines, followed by their last points."""
    return np.append(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
