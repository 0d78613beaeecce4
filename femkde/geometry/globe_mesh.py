"""A mesh of the globe, whose edges are arcs of great circles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import Lock
from femkde.geometry.locate import Locator
from femkde.geometry.mesh import Mesh
from femkde.geometry.unrolling import Unrolled, unroll

LONGEST_EDGE = 0.07  # radians, or 450 km. The locator counts on that, and a longer edge would show on a map
OVERHANG = 1.7  # half-sides of the cube: a face holds the triangles within that, and so all that touch it
LEAST_DEPTH = 0.05  # of a point below a face, where it is far off the mesh: that keeps its place on the face finite

# For each face of a cube around the globe: the two directions along it, and the one through it.
_ROLLED_AXES = np.array([np.roll(np.eye(3), shift, axis=1) for shift in range(3)])
FACES = np.concatenate([_ROLLED_AXES, _ROLLED_AXES * np.array([[1], [-1], [-1]])])


@dataclass(frozen=True, eq=False)
class GlobeMesh(Mesh):
    """Nodes (n, 3) on a sphere around the origin, and triangles (m, 3) that are counter-clockwise from outside."""

    @property
    def radius(self) -> float:
        """The radius of the sphere."""
        return float(np.linalg.norm(self.nodes[0]))

    @cached_property
    def areas(self) -> Array:
        """The areas (m,) of the spherical triangles, by the formula of Van Oosterom and Strackee."""
        a, b, c = (self.nodes / self.radius)[self.triangles.T]
        volume = (a * np.cross(b - a, c - a)).sum(axis=1)  # with differences, as tiny triangles need their digits
        return 2 * self.radius**2 * np.arctan2(volume, 1 + (a * b + b * c + c * a).sum(axis=1))

    @cached_property
    def locator(self) -> CubeLocator:  # type: ignore[override]
        """The index that finds the triangle of a point."""
        return CubeLocator(self.nodes / self.radius, self.triangles)

    @cached_property
    def unrolled(self) -> Unrolled:
        """The mesh on the cylindrical map of the world."""
        return unroll(self.nodes / self.radius, self.triangles, self.radius, self.simplified)


class CubeLocator:
    """Finds triangles on the faces of a cube, where great circles are straight as seen from the globe's centre."""

    def __init__(self, directions: Array, triangles: Array) -> None:
        self._directions = directions
        self._triangles = triangles
        self._on_face = [self._triangles_on(axes) for axes in FACES]
        self._locators: dict[int, Locator] = {}  # made when a point first falls on their face
        self._lock = Lock()

    def locate(self, xyz: Array) -> tuple[Array, Array, Array]:
        """Return the triangle of each point (k, 3), and the weights u and v of its second and third corner.

        A point off the mesh counts as a near one on it.
        """
        directions = xyz / np.linalg.norm(xyz, axis=1, keepdims=True)
        faces = np.flatnonzero([len(triangles) for triangles in self._on_face])
        face_of_point = faces[(directions @ FACES[faces, 2].T).argmax(axis=1)]
        triangle = np.empty(len(xyz), np.intp)
        weights = np.empty((len(xyz), 3))
        for face in faces[np.isin(faces, face_of_point)]:
            points = np.flatnonzero(face_of_point == face)
            found, u, v = self._locator_of(face).locate(_projected(directions[points], FACES[face]))
            triangle[points] = self._on_face[face][found]
            depths = (self._directions @ FACES[face, 2])[self._triangles[triangle[points]]]
            weights[points] = np.column_stack([np.maximum(1 - u - v, 0), u, v]) / depths  # which undoes the perspective
        _, u, v = weights.T / weights.sum(axis=1)
        return triangle, u, v

    def _triangles_on(self, axes: Array) -> Array:
        """Return the numbers of the triangles that lie on one face or just around it."""
        x, y, depth = axes @ self._directions.T
        is_near = np.maximum(np.abs(x), np.abs(y)) < OVERHANG * depth
        return np.flatnonzero(is_near[self._triangles].all(axis=1))

    def _locator_of(self, face: int) -> Locator:
        with self._lock:
            if face not in self._locators:
                used, triangles = np.unique(self._triangles[self._on_face[face]], return_inverse=True)
                on_face = Mesh(_projected(self._directions[used], FACES[face]), triangles.reshape(-1, 3))
                self._locators[face] = on_face.locator
            return self._locators[face]


def _projected(directions: Array, axes: Array) -> Array:
    """Return where unit vectors (k, 3) meet the plane of a face."""
    x, y, depth = axes @ directions.T
    return np.column_stack([x, y]) / np.maximum(depth, LEAST_DEPTH)[:, None]
