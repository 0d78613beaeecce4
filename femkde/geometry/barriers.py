"""Barriers: lines inside a region, along which its mesh is cut open."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, components
from femkde.geometry.repair import HAIRLINE, grain_of
from femkde.geometry.rings import extent_of, lines_of, segments_of

GAP = 1e-4  # of the lowest triangle beside it: how far a side of a cut is moved, so that each point has one side
TIP_HALVINGS, MOST_TIPS = 4, 600
DEVIATION = 0.05  # edges by which a very detailed barrier may be straightened


def barriers_within(lines: Array, shape: shapely.Geometry, tolerance: float) -> shapely.Geometry:
    """The parts of the lines that are inside the shape and off its boundary, with hairline gaps between them closed."""
    reach, shore = _reach(shape, tolerance), shape.boundary
    shapely.prepare([shape, shore])
    lines = lines[shapely.intersects(shape, lines)]
    cut = ~shapely.contains_properly(shape, lines)
    lines = lines_of(np.append(lines[~cut], shapely.intersection(shapely.multilinestrings(lines[cut]), shape)))
    segments = segments_of(*shapely.get_coordinates(lines, return_index=True))
    probes = shapely.points(segments[:, :1] + np.linspace(0, 1, 4)[:, None] * np.diff(segments, axis=1))
    ashore = shapely.dwithin(shore, probes, reach).all(axis=1)
    if ashore.any():
        lines = lines_of(shapely.line_merge(shapely.multilinestrings(shapely.linestrings(segments[~ashore]))))
    ends, owner = _ends(lines), np.tile(np.arange(len(lines)), 2)
    others = np.append(lines, ends)  # a line may also all but close on itself
    end, other = shapely.STRtree(others).query(ends, "dwithin", reach)
    links = shapely.shortest_line(ends[end], others[other])[other != owner[end]]
    return shapely.multilinestrings(np.append(lines, links[shapely.length(links) > 0]))


def with_barriers(
    meshed: shapely.Geometry, shape: shapely.Geometry, barriers: shapely.Geometry, tolerance: float, edge: float | None
) -> tuple[Array, Array]:
    """Vertices (n, 2) and their chains (n,), for the outline that is `meshed` and the barriers, which meet at vertices.

    An end at the shore of the true `shape` is joined to the meshed one. With an `edge`, finer detail is left out.
    """
    grain, shore, lines = grain_of(shape), shape.boundary, lines_of(barriers)
    if edge is not None:
        noded = shapely.line_merge(shapely.union_all(lines, grid_size=grain))
        lines = lines_of(shapely.simplify(noded, DEVIATION * edge))
    shapely.prepare(shore)
    ends = _ends(lines)
    links = shapely.shortest_line(ends[shapely.dwithin(shore, ends, _reach(shape, tolerance))], meshed.boundary)
    lines = shapely.segmentize(lines, 0.6 * shapely.length(lines))  # one edge alone has no node to cut open
    lines = shapely.multilinestrings(np.append(lines, links[shapely.length(links) > 0]))
    return shapely.get_coordinates(lines_of(shapely.union(meshed.boundary, lines, grid_size=grain)), return_index=True)


def graded_at_tips(points: Array, edges: Array) -> tuple[Array, Array]:
    """With the edges at free ends halved again and again, as the flow is singular there. Many ends get less of that."""
    tips = np.flatnonzero(np.bincount(edges.ravel()) == 1)
    for _ in range(int(np.clip(np.log2(MOST_TIPS / max(len(tips), 1)), 0, TIP_HALVINGS))):
        last = np.isin(edges, tips).any(axis=1)
        middles = len(points) + np.arange(last.sum())
        points = np.vstack([points, points[edges[last]].mean(axis=1)])
        edges = np.vstack([edges[~last], *(np.column_stack([end, middles]) for end in edges[last].T)])
    return points, edges


def edge_keys(first: Array, second: Array) -> Array:
    """One number for each edge between those nodes, whichever way it runs."""
    return np.minimum(first, second).astype(np.int64) << 32 | np.maximum(first, second)


def cut_open(mesh: Mesh, cuts: Array) -> Mesh:
    """With no unused node, and a node for each side of the edges `cuts` (k, 2) or of a point where parts touch."""
    nodes, triangles = mesh.nodes, mesh.triangles.copy()
    cuts = cuts[~np.isin(edge_keys(*cuts.T), edge_keys(*mesh.boundary.T))] if len(cuts) else cuts
    on_cut = np.bincount(cuts.ravel(), minlength=len(nodes)) > 0
    triangle, corner = np.nonzero((on_cut | (np.bincount(mesh.boundary[:, 0], minlength=len(nodes)) > 1))[triangles])
    if len(triangle):
        node, ahead, behind = (triangles[triangle, (corner + k) % 3] for k in range(3))
        _, left, right = np.intersect1d(node * len(nodes) + ahead, node * len(nodes) + behind, return_indices=True)
        joined = ~np.isin(edge_keys(node[left], ahead[left]), edge_keys(*cuts.T))
        fan = components(len(node), left[joined], right[joined])
        triangles[triangle, corner] = len(nodes) + fan
        origin = node[np.unique(fan, return_index=True)[1]]
        moves = _inwards(nodes[ahead] - nodes[node], nodes[behind] - nodes[node], fan) * on_cut[origin, None]
        nodes = np.vstack([nodes, nodes[origin] + moves * (np.bincount(origin)[origin, None] > 1)])
    used = np.bincount(triangles.ravel(), minlength=len(nodes)) > 0
    return mesh if used.all() else Mesh(nodes[used], (np.cumsum(used) - 1)[triangles], mesh.simplified)


def _inwards(ahead: Array, behind: Array, fan: Array) -> Array:
    """(f, 2) small step into each fan of triangles, which have those two sides (k, 2) at its node."""
    lengths = np.hypot(*np.array([ahead, behind, ahead - behind]).transpose(2, 0, 1))
    lowest = np.full(fan.max() + 1, np.inf)
    np.minimum.at(lowest, fan, (ahead[:, 0] * behind[:, 1] - ahead[:, 1] * behind[:, 0]) / lengths.max(axis=0))
    # The normals of the sides that triangles share cancel, which leaves those of the fan's two walls.
    x, y = (np.bincount(fan, column) for column in (ahead / lengths[0, :, None] - behind / lengths[1, :, None]).T)
    return np.column_stack([-y, x]) * (GAP * lowest / np.maximum(np.hypot(x, y), 1e-9))[:, None]


def _reach(shape: shapely.Geometry, tolerance: float) -> float:
    return max(HAIRLINE * extent_of(shape), 2 * tolerance)


def _ends(lines: Array) -> Array:
    return np.append(shapely.get_point(lines, 0), shapely.get_point(lines, -1))
