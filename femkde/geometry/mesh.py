"""A mesh and its connectivity."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.locate import Locator
from femkde.geometry.rings import cross

BLOCK = 65_536  # points located at a time: the working arrays stay in the cache
CROSSINGS_GRID = 2.0**-13  # metres: beside a pole, the globe's map has lines too close to be crossed in floating point
HAIR = 1e-4  # of the way from a node to the middle of its triangle: well above round-off, and too little to show


def signed_areas(corners: Array) -> Array:
    """Return the areas (m,) of triangles (m, 3, 2), which are positive where they run counter-clockwise."""
    return 0.5 * cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def components(count: int, first: Array, second: Array) -> Array:
    """Label `count` items so that each pair (first[i], second[i]) shares a label."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    _, labels = connected_components(graph, directed=False)
    return labels


def first_with_each(labels: Array) -> Array:
    """Return the index of the first item that has each label, in the order of the labels."""
    _, first = np.unique(labels, return_index=True)
    return first


def edge_keys(first: Array, second: Array) -> Array:
    """Return one number for each edge between those nodes, which is the same whichever way the edge runs."""
    lower = np.minimum(first, second).astype(np.int64, copy=False)
    return (lower << 32) | np.maximum(first, second)


def facing_edge_keys(triangles: Array) -> Array:
    """Return (m, 3) the key of the edge that faces each corner of triangles (m, 3)."""
    next_corners = np.roll(triangles, -1, axis=1)
    previous_corners = np.roll(triangles, 1, axis=1)
    return edge_keys(next_corners, previous_corners)


def enclosed(segments: Array, may_cross: bool = False) -> shapely.Geometry:
    """Return the area that boundary segments (k, 2, 2) enclose. A segment given twice is a crack, and is no bound.

    They must meet only at their ends, unless they `may_cross`, as on the map of the globe. That takes longer.
    """
    segments = _without_cracks(segments)
    if not len(segments):
        return shapely.Polygon()
    lines = shapely.linestrings(segments)
    faces = shapely.get_parts(shapely.polygonize([_with_crossings(lines)] if may_cross else lines))

    # A face is inside if a ray from it crosses an odd number. Nesting cannot tell: touching parts can ring a lake.
    origins = shapely.get_coordinates(shapely.point_on_surface(faces))
    x, y = origins.T
    rays_to_the_right = shapely.box(x, y, segments[..., 0].max(), y)
    face, segment = shapely.STRtree(lines).query(rays_to_the_right)
    start = segments[segment, 0] - origins[face]
    end = segments[segment, 1] - origins[face]
    straddles_ray = (start[:, 1] > 0) != (end[:, 1] > 0)
    rises = end[:, 1] > start[:, 1]
    is_to_the_right = (cross(start, end) > 0) == rises
    crossings = np.bincount(face, straddles_ray & is_to_the_right, len(faces))
    return shapely.MultiPolygon(list(faces[crossings % 2 == 1]))


def _with_crossings(lines: Array) -> shapely.Geometry:
    """Return the lines with a vertex at each crossing. They are rounded to a grid, except along their bounds."""
    low, high = shapely.total_bounds(lines).reshape(2, 2)

    def back_on_bounds(xy: Array) -> Array:  # such as the poles and the 180th meridian, which must stay exact
        near = CROSSINGS_GRID / 2
        return np.select([xy <= low + near, xy >= high - near], [low, high], xy)

    return shapely.transform(shapely.union_all(lines, grid_size=CROSSINGS_GRID), back_on_bounds)


def _without_cracks(segments: Array) -> Array:
    """Return one copy of each of the segments (k, 2, 2) that has a length and is given an odd number of times."""
    # As complex numbers the two ends can be sorted, so that the direction of a segment does not count.
    ends = np.sort(segments[..., 0] + 1j * segments[..., 1], axis=1)
    ends = ends[ends[:, 0] != ends[:, 1]]
    distinct, copies = np.unique(ends.view(float), axis=0, return_counts=True)
    return distinct[copies % 2 == 1].reshape(-1, 2, 2)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes (n, 2) in the plane of the solve, and `cells` (m, 3) that use them all: counter-clockwise triangles.

    The cells of a network's mesh have two corners, and their `areas` are lengths. Code that suits both kinds reads
    `cells`, and code that needs three corners reads `triangles`.
    """

    nodes: Array
    cells: Array
    simplified: bool = False  # whether it leaves out fine detail of the domain's outline
    given: tuple[Array, Array] | None = None  # if a user's nodes were merged: the node for each, and their triangles
    friction: Array | None = None  # (m,) how many times as far a step counts in each triangle
    height: float = 0.0  # the z of a user's flat mesh, at which it is written back

    dimension: ClassVar[int] = 2  # of the cells

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        """Pickle only the fields, and none of the cached properties."""
        return partial(type(self), **{field.name: getattr(self, field.name) for field in fields(self)}), ()

    @property
    def triangles(self) -> Array:
        """The cells (m, 3), for code that would go wrong on those of a network."""
        if self.dimension != 2:
            raise TypeError("The mesh of a network has no triangles.")
        return self.cells

    @property
    def given_cells(self) -> Array:
        """The cells, numbered as the user's nodes are."""
        if self.given is None:
            return self.cells
        _, triangles = self.given
        return triangles

    def as_given(self, values: Array) -> Array:
        """Return nodal values on all of the user's nodes, including those that were merged."""
        if self.given is None:
            return values
        merged_node, _ = self.given
        return values[merged_node]

    @cached_property
    def areas(self) -> Array:
        """The areas (m,) of the triangles."""
        return signed_areas(self.nodes[self.triangles])

    @cached_property
    def neighbours(self) -> Array:
        """The triangle (m, 3) across the edge that faces each corner, or -1 at the boundary."""
        keys = facing_edge_keys(self.triangles).ravel()
        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)  # the two copies of an inner edge are sorted side by side
        one_side, other_side = order[shared], order[shared + 1]
        across = np.full(len(keys), -1)
        across[one_side] = other_side // 3
        across[other_side] = one_side // 3
        return across.reshape(-1, 3)

    @cached_property
    def boundary(self) -> Array:
        """The nodes (k, 2) of the boundary's edges, which have the inside on their left."""
        triangle, corner = np.nonzero(self.neighbours < 0)
        start = self.triangles[triangle, (corner + 1) % 3]
        end = self.triangles[triangle, (corner + 2) % 3]
        return np.column_stack([start, end])

    @cached_property
    def islands(self) -> Array:
        """The label (n,) of each node's connected part."""
        return components(len(self.nodes), self.cells[:, :-1].ravel(), self.cells[:, 1:].ravel())

    @cached_property
    def spacing(self) -> Array:
        """The typical edge length (n,) at each node: that of an equilateral triangle of the mean area there."""
        mean_area = self._sum_around_nodes(self.areas) / np.bincount(self.triangles.ravel())
        return np.sqrt(mean_area * 4 / np.sqrt(3))

    @cached_property
    def node_areas(self) -> Array:
        """The area (n,) that each node stands for, as the corners of each cell share it equally."""
        return self._sum_around_nodes(self.areas / (self.dimension + 1))

    @property
    def centres(self) -> Array:
        """The middle (m, 2) of each cell."""
        return self.nodes[self.cells].mean(axis=1)

    @cached_property
    def inside_nodes(self) -> Array:
        """The nodes (n, 2), each moved a hair into one of its triangles, so that one on a barrier has its own side."""
        some_triangle = np.empty(len(self.nodes), int)
        some_triangle[self.triangles] = np.arange(len(self.triangles))[:, None]
        centres = self.nodes[self.triangles[some_triangle]].mean(axis=1)
        return self.nodes + HAIR * (centres - self.nodes)

    def sample_points(self, count: int) -> Array:
        """Return points (m, count**2, 2) that each stand for an equal part of their triangle.

        Cutting each side into `count` gives small triangles, upright and inverted. The points are their centroids.
        """
        steps = np.arange(count)
        upright = np.argwhere(np.add.outer(steps, steps) < count)
        inverted = upright[upright.sum(axis=1) < count - 1]
        uv = np.vstack([upright + 1 / 3, inverted + 2 / 3]) / count
        corner_weights = np.column_stack([1 - uv.sum(axis=1), uv])
        return corner_weights @ self.nodes[self.triangles]

    def at_nodes(self, values: Array) -> Array:
        """Return (n,) the mean by area, around each node, of values (m,) on the triangles."""
        return self._sum_around_nodes(self.areas * values) / self._sum_around_nodes(self.areas)

    @cached_property
    def nodal_friction(self) -> Array:
        """The friction (n,) at the nodes, as the geometric mean over their triangles."""
        if self.friction is None:
            return np.ones(len(self.nodes))
        return np.exp(self.at_nodes(np.log(self.friction)))

    @cached_property
    def locator(self) -> Locator:
        """The index that finds the triangle of a point."""
        return Locator(self.nodes, self.triangles, self.neighbours)

    @cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the triangles as polygons."""
        return shapely.STRtree(shapely.polygons(self.nodes[self.triangles]))

    def locate(self, xy: Array) -> tuple[Array, ...]:
        """Return the cell of each point (k, 2), and the weight of each corner but the first: u and v, in a triangle.

        Unlike the locator, this works in blocks and on several threads, so it suits any number of points.
        """
        starts = range(0, max(len(xy), 1), BLOCK)  # with no points, one empty block gives the empty arrays
        blocks = ordered_map(self.locator.locate, (xy[start : start + BLOCK] for start in starts))
        return tuple(np.concatenate(column) for column in zip(*blocks, strict=True))

    def corner_weights(self, xy: Array) -> tuple[Array, Array]:
        """Return the cell (k,) of each point (k, 2), and the weights (k, corners) of its corners, which add to 1."""
        cell, *others = self.locate(xy)
        return cell, np.column_stack([np.maximum(1 - sum(others), 0), *others])

    def sum_by_cell(self, xy: Array, weights: Array) -> Array:
        """Return the sum (m,) in each cell of the weights (k,) of points (k, 2)."""
        cell, *_ = self.locate(xy)
        return np.bincount(cell, weights, len(self.cells))

    def interpolate(self, values: Array, xy: Array) -> Array:
        """Return (k,) the linear field with nodal `values` at points (k, 2), which are on the mesh or next to it."""
        triangle, u, v = self.locator.locate(xy)
        first, second, third = values.take(self.triangles.take(triangle, axis=0)).T
        return np.maximum(1 - u - v, 0) * first + u * second + v * third

    def interpolation_matrix(self, xy: Array) -> csr_array:
        """Return the matrix (k, n) that interpolates nodal values at points (k, 2). Its transpose deposits them."""
        cell, weights = self.corner_weights(xy)
        corners = self.cells.take(cell, axis=0)
        row_starts = (self.dimension + 1) * np.arange(len(xy) + 1)
        return csr_array((weights.ravel(), corners.ravel(), row_starts), shape=(len(xy), len(self.nodes)))

    def _sum_around_nodes(self, values: Array) -> Array:
        """Return (n,) the sum of values (m,) over the cells at each node."""
        return np.bincount(self.cells.ravel(), np.repeat(values, self.dimension + 1))
