"""The inner nodes of a mesh: nested hexagonal lattices, each with half the edge of the one before.

A lattice is made of rectangular cells, each of which holds two nodes: one at a corner and one at the centre. Quartering
a cell keeps its nodes and adds those of the next finer lattice. Level 0 is the finest, and level k has edges of 2**k.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.interior import Interior
from femkde.geometry.rings import subdivide
from femkde.geometry.sizing import Sizing, TooManyNodesError

CELL = np.array([1, np.sqrt(3)])  # the sides of a cell, in edges
QUARTERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
CLEARANCE = 0.6  # edges between the boundary and the lattice, so that the triangles between them are well shaped
SHORE_SAMPLES = 3  # points on each edge of the boundary, to which that distance is measured
CELL_REACH = 1.5  # edges: a cell's corners are 1 from its centre, so a shore further off than this misses the cell
QUARTER_BELOW = 0.75  # of a level's edge: a wanted edge below this is nearer to that of the next finer level
MOST_FIRST_CELLS = 50_000  # a larger box starts at a coarser level, so that its empty parts are dropped cheaply


class Frame:
    """The coordinates in which a mesh is made: the kernel is round, the finest edge is 1, and none is negative."""

    def __init__(self, interior: Interior, sizing: Sizing) -> None:
        self._scale = sizing.metric.matrix / sizing.edge
        self._inverse = np.linalg.inv(self._scale)
        # If the metric turns the outline, the corner of its box in the frame is not that of its box in the plane.
        corner = np.array(interior.shape.bounds[:2])
        lowest = ((interior.outline.xy - corner) @ self._scale).min(axis=0)
        self._origin = corner + lowest @ self._inverse

    def from_plane(self, xy: Array) -> Array:
        """Return points (n, 2) of the plane in the frame's coordinates."""
        return (xy - self._origin) @ self._scale

    def to_plane(self, points: Array) -> Array:
        """Return points (n, 2) of the frame in the plane's coordinates."""
        return points @ self._inverse + self._origin


def lattice_nodes(interior: Interior, frame: Frame, boundary: Array, chain: Array, sizing: Sizing, limit: int) -> Array:
    """Return the inner nodes (n, 2) in the frame, from cells that are quartered until they have the local size.

    The nodes keep clear of the `boundary` (k, 2), whose vertices are in the frame and numbered by `chain` (k,).
    """
    shore_points, _ = subdivide(boundary, chain, np.full(len(boundary) - 1, SHORE_SAMPLES))
    shore = KDTree(shore_points, balanced_tree=False)
    top_level, cells = _first_cells(boundary, sizing.levels)
    nodes_by_level = []
    count = 0
    for level in range(top_level, -1, -1):
        edge = 2.0**level
        centres = (cells + 0.5) * CELL * edge
        has_nodes = level <= sizing.levels  # the levels above only narrow down where the region is

        if has_nodes:
            # Below the coarsest level, half of the corners are nodes of the level above.
            corners = cells if level == sizing.levels else cells[cells.sum(axis=1) % 2 == 1]
            nodes = np.vstack([centres, corners * CELL * edge])
            nodes = nodes[interior.covers(frame.to_plane(nodes))]
            count += len(nodes)
            if count > limit:
                raise TooManyNodesError
            nodes_by_level.append(nodes[~_is_near(shore, nodes, CLEARANCE * edge)])

        if level > 0:
            xy = frame.to_plane(centres)
            to_quarter = interior.covers(xy)
            to_quarter[~to_quarter] = _is_near(shore, centres[~to_quarter], CELL_REACH * edge)
            if has_nodes:
                to_quarter[to_quarter] = sizing.at(xy[to_quarter]) < QUARTER_BELOW * edge * sizing.edge
            cells = (2 * cells[to_quarter, None] + QUARTERS).reshape(-1, 2)
    return np.vstack(nodes_by_level)


def _first_cells(boundary: Array, coarsest_level: int) -> tuple[int, Array]:
    """Return the level to start from, and the whole-number coordinates (k, 2) of its cells over the boundary's box."""
    span = boundary.max(axis=0) / CELL
    level = coarsest_level
    while np.prod(span // 2**level + 1) > MOST_FIRST_CELLS:
        level += 1
    counts = (span // 2**level + 1).astype(int)
    return level, np.indices(counts).reshape(2, -1).T


def _is_near(shore: KDTree, points: Array, reach: float) -> Array:
    distances, _ = shore.query(points, distance_upper_bound=reach)
    return np.isfinite(distances)
