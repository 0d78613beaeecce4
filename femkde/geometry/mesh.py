"""A triangle mesh and its connectivity."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.geometry.locate import Locator

BLOCK = 65_536  # points located at a time: the working arrays stay in the cache


def signed_areas(corners: Array) -> Array:
    """Areas of triangles (m, 3, 2), positive where they run counter-clockwise."""
    a, b = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    return 0.5 * (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])


def components(count: int, first: Array, second: Array) -> Array:
    """Label `count` items so that each pair (first[i], second[i]) shares a label."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def enclosed(segments: Array) -> shapely.Geometry:
    """The area that boundary segments (k, 2, 2) enclose. A segment given twice is a crack, and bounds nothing."""
    ends = np.sort(segments[..., 0] + 1j * segments[..., 1], axis=1)
    ends, copies = np.unique(ends[ends[:, 0] != ends[:, 1]].view(float), axis=0, return_counts=True)
    segments = ends[copies % 2 == 1].reshape(-1, 2, 2)
    if not len(segments):
        return shapely.Polygon()
    lines = shapely.linestrings(segments)
    faces = shapely.get_parts(shapely.polygonize(lines))
    # A face is inside if a ray from it crosses an odd number. Nesting cannot tell: touching parts can ring a lake.
    x, y = shapely.get_coordinates(shapely.point_on_surface(faces)).T
    face, crossed = shapely.STRtree(lines).query(shapely.box(x, y, segments[..., 0].max(), y))
    (ax, ay), (bx, by) = (segments[crossed, k].T - (x[face], y[face]) for k in (0, 1))
    crosses = ((ay > 0) != (by > 0)) & ((ax * by - ay * bx > 0) == (by > ay))
    return shapely.MultiPolygon(list(faces[np.bincount(face, crosses, len(faces)) % 2 == 1]))


@dataclass(frozen=True, eq=False)
class Mesh:
    """Nodes (n, 2) in the plane of the solve, and counter-clockwise triangles (m, 3) that use them all."""

    nodes: Array
    triangles: Array
    simplified: bool = False  # whether it leaves out fine detail of the domain's outline
    given: tuple[Array, Array] | None = None  # if a user's nodes were merged: the node for each, and their triangles
    friction: Array | None = None  # (m,) how many times as far a step counts in each triangle

    def __reduce__(self) -> tuple[type[Mesh], tuple[Any, ...]]:
        return Mesh, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def given_triangles(self) -> Array:
        """The triangles, numbered as the user's nodes are."""
        return self.triangles if self.given is None else self.given[1]

    def as_given(self, values: Array) -> Array:
        """Nodal values on all of the user's nodes."""
        return values if self.given is None else values[self.given[0]]

    @cached_property
    def areas(self) -> Array:
        """(m,) areas of the triangles."""
        return signed_areas(self.nodes[self.triangles])

    @cached_property
    def neighbours(self) -> Array:
        """(m, 3) triangle across the edge that faces each corner, or -1 at the boundary."""
        a, b = (self.triangles[:, order].ravel().astype(np.int64) for order in ([1, 2, 0], [2, 0, 1]))
        keys = np.minimum(a, b) * len(self.nodes) + np.maximum(a, b)
        order = np.argsort(keys)
        shared = np.flatnonzero(np.diff(keys[order]) == 0)
        left, right = order[shared], order[shared + 1]
        found = np.full(len(keys), -1)
        found[left], found[right] = right // 3, left // 3
        return found.reshape(-1, 3)

    @cached_property
    def boundary(self) -> Array:
        """(k, 2) nodes of the boundary's edges, with the inside on their left."""
        triangle, corner = np.nonzero(self.neighbours < 0)
        return self.triangles[triangle[:, None], np.add.outer(corner, [1, 2]) % 3]

    @cached_property
    def islands(self) -> Array:
        """(n,) label of each node's connected part."""
        return components(len(self.nodes), self.triangles[:, :2].ravel(), self.triangles[:, 1:].ravel())

    @cached_property
    def spacing(self) -> Array:
        """(n,) typical edge length at each node."""
        corners = self.triangles.ravel()
        area = np.bincount(corners, np.repeat(self.areas, 3)) / np.bincount(corners)
        return np.sqrt(area * 4 / np.sqrt(3))

    @cached_property
    def node_areas(self) -> Array:
        """(n,) area that each node stands for: a third of that of its triangles."""
        return np.bincount(self.triangles.ravel(), np.repeat(self.areas / 3, 3))

    def spots(self, count: int) -> Array:
        """(m, count**2, 2) points that each stand for an equal part of their triangle."""
        i, j = np.nonzero(np.add.outer(*[np.arange(count)] * 2) < count)
        uv = np.vstack([np.column_stack([i, j]) + 1 / 3, np.column_stack([i, j])[i + j < count - 1] + 2 / 3]) / count
        return np.column_stack([1 - uv.sum(axis=1), uv]) @ self.nodes[self.triangles]

    def at_nodes(self, values: Array) -> Array:
        """(n,) mean by area, around each node, of values (m,) on the triangles."""
        corners = self.triangles.ravel()
        return np.bincount(corners, np.repeat(self.areas * values, 3)) / np.bincount(corners, np.repeat(self.areas, 3))

    @cached_property
    def nodal_friction(self) -> Array:
        """(n,) friction at the nodes."""
        return np.ones(len(self.nodes)) if self.friction is None else np.exp(self.at_nodes(np.log(self.friction)))

    @cached_property
    def locator(self) -> Locator:
        """Finds the triangle of a point."""
        return Locator(self.nodes, self.triangles, self.neighbours)

    @cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the triangles as polygons."""
        return shapely.STRtree(shapely.polygons(self.nodes[self.triangles]))

    def locate(self, xy: Array) -> tuple[Array, ...]:
        """What the locator gives, for any number of points."""
        blocks = ordered_map(self.locator.locate, (xy[k : k + BLOCK] for k in range(0, max(len(xy), 1), BLOCK)))
        return tuple(map(np.concatenate, zip(*blocks, strict=True)))

    def interpolate(self, values: Array, xy: Array) -> Array:
        """The linear field with nodal `values` at points (k, 2), which are on the mesh or next to it."""
        triangle, u, v = self.locator.locate(xy)
        first, second, third = values.take(self.triangles.take(triangle, axis=0)).T
        return np.maximum(1 - u - v, 0) * first + u * second + v * third

    def interpolation_matrix(self, xy: Array) -> csr_array:
        """The matrix (k, n) that interpolates nodal values at points (k, 2). Its transpose deposits them."""
        triangle, u, v = self.locate(xy)
        entries = (
            np.column_stack([np.maximum(1 - u - v, 0), u, v]).ravel(),
            self.triangles.take(triangle, axis=0).ravel(),
        )
        return csr_array((*entries, np.arange(len(xy) + 1) * 3), shape=(len(xy), len(self.nodes)))
