"""A surface as it is seen from far away: which of its places each pixel shows."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.rings import cross, ranges
from femkde.geometry.surface_mesh import SurfaceMesh, normals_of

MARGIN = 0.03  # of the picture's longer side, left blank all round
TRIANGLES_AT_ONCE = 50_000  # which bounds the memory
IN_FRONT = 3  # pixels of depth by which a point may lie behind the surface, and still count as seen
LIGHT = np.array([-0.45, 0.55, 0.7])  # from the upper left, and from the viewer's side
SHADOW = 0.5  # the brightness of a face that the light only grazes


class Camera(NamedTuple):
    """The direction from which a surface is seen: its `azimuth` from the x axis, and its `elevation`, in degrees."""

    azimuth: float
    elevation: float

    @property
    def axes(self) -> Array:
        """The directions (3, 3) to the right, upwards, and towards the viewer."""
        azimuth, elevation = math.radians(self.azimuth), math.radians(self.elevation)
        right = np.array([-math.sin(azimuth), math.cos(azimuth), 0])
        level = np.array([math.cos(azimuth), math.sin(azimuth), 0])
        towards = math.cos(elevation) * level + np.array([0, 0, math.sin(elevation)])
        return np.array([right, np.cross(towards, right), towards])

    @property
    def opposite(self) -> Camera:
        """The view from the other side."""
        return Camera(self.azimuth + 180, -self.elevation)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An image of a mesh, whose first row is the lowest. The flat indices of the pixels on the surface are `covered`.

    Each of those shows the place with the weights `u` and `v` in its `triangle`.
    """

    mesh: SurfaceMesh
    camera: Camera
    origin: Array  # (3,) of the pixels, along the camera's axes
    pixel: float  # the length of a pixel's side
    depths: Array  # (rows, columns) towards the viewer, in pixels; minus infinity off the surface
    covered: Array
    triangle: Array
    u: Array
    v: Array

    @classmethod
    def of(cls, mesh: SurfaceMesh, camera: Camera, pixels: int) -> Snapshot:
        """Take the image, with so many pixels along its longer side."""
        seen = mesh.nodes @ camera.axes.T
        low, size = seen.min(axis=0), np.ptp(seen, axis=0)[:2]
        margin = MARGIN * size.max()
        pixel = (size.max() + 2 * margin) / pixels
        origin = low - np.array([margin, margin, 0])
        columns, rows = np.ceil((size + 2 * margin) / pixel - 1e-6).astype(int)

        nodes = (seen - origin) / pixel
        depths = np.full(rows * columns, -np.inf)
        shown = np.zeros((rows * columns, 3))  # the triangle, u and v
        for start in range(0, len(mesh.triangles), TRIANGLES_AT_ONCE):
            corners = nodes[mesh.triangles[start : start + TRIANGLES_AT_ONCE]]
            triangle, column, row = _pixels_in(corners[..., :2])
            u, v, depth = _places_at(corners[triangle], np.column_stack([column, row]) + 0.5)
            index = row * columns + column
            np.maximum.at(depths, index, depth)
            in_front = depth == depths[index]
            shown[index[in_front]] = np.column_stack([start + triangle, u, v])[in_front]
        covered = np.flatnonzero(np.isfinite(depths))
        triangle, u, v = shown[covered].T
        return cls(mesh, camera, origin, pixel, depths.reshape(rows, columns), covered, triangle.astype(np.intp), u, v)

    def values(self, nodal: Array) -> Array:
        """Return a field (n,) of the nodes at the covered pixels."""
        return np.einsum("ck,kc->k", [1 - self.u - self.v, self.u, self.v], nodal[self.mesh.triangles[self.triangle]])

    def brightness(self) -> Array:
        """Return how brightly each covered pixel is lit, up to 1. Both sides of a face are alike."""
        normals = normals_of(self.mesh.nodes[self.mesh.triangles[self.triangle]]) @ self.camera.axes.T
        facing = np.abs(normals @ LIGHT) / np.linalg.norm(normals, axis=1) / np.linalg.norm(LIGHT)
        return SHADOW + (1 - SHADOW) * facing / max(facing.max(initial=0), SHADOW)

    def project(self, xyz: Array) -> tuple[Array, Array]:
        """Return the positions (k, 2) in pixels of points (k, 3) on the surface, and whether each (k,) is seen."""
        x, y, depth = ((xyz @ self.camera.axes.T - self.origin) / self.pixel).T
        rows, columns = self.depths.shape
        in_front = self.depths[y.astype(int).clip(0, rows - 1), x.astype(int).clip(0, columns - 1)]
        return np.column_stack([x, y]), depth > in_front - IN_FRONT


def _pixels_in(corners: Array) -> tuple[Array, Array, Array]:
    """Return the triangle, the column and the row of each pixel whose centre is in one of the triangles (m, 3, 2)."""
    first_row = np.ceil(corners[..., 1].min(axis=1) - 0.5).astype(np.intp)
    row_counts = np.ceil(corners[..., 1].max(axis=1) - 0.5).astype(np.intp) - first_row
    is_edge_on = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) == 0
    triangle, place = ranges(np.where(is_edge_on, 0, row_counts))
    row = first_row[triangle] + place

    start, end = corners[triangle], np.roll(corners[triangle], -1, axis=1)
    y = row[:, None] + 0.5
    is_crossed = (start[..., 1] <= y) != (end[..., 1] <= y)
    with np.errstate(divide="ignore", invalid="ignore"):  # a level side is never crossed
        x = start[..., 0] + (y - start[..., 1]) * (end[..., 0] - start[..., 0]) / (end[..., 1] - start[..., 1])
    first_column = np.ceil(x.min(axis=1, where=is_crossed, initial=np.inf) - 0.5).astype(np.intp)
    last_column = np.floor(x.max(axis=1, where=is_crossed, initial=0) - 0.5).astype(np.intp)
    run, place = ranges(np.maximum(last_column + 1 - first_column, 0))
    return triangle[run], first_column[run] + place, row[run]


def _places_at(corners: Array, xy: Array) -> tuple[Array, Array, Array]:
    """Return the weights u and v, and the depth, at points (k, 2) in triangles (k, 3, 3)."""
    to_second, to_third = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    offset = xy - corners[:, 0, :2]
    u = (cross(offset, to_third) / cross(to_second, to_third)).clip(0, 1)
    v = (cross(to_second, offset) / cross(to_second, to_third)).clip(0, 1 - u)
    return u, v, corners[:, 0, 2] + u * to_second[:, 2] + v * to_third[:, 2]
