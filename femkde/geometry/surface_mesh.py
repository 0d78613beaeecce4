"""A user's mesh of a surface in space, and the plane in which its regions are held.

A surface has no flat map in general. So its triangles are laid out apart from each other, in rows, each as a right
triangle of its true area. A region of the surface is a set of pieces of those, with which shapely can work.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, enclosed, signed_areas
from femkde.geometry.nearest import NearestFaces
from femkde.geometry.rings import polygonal

SPACING = 2  # times the side of the largest laid-out triangle, from one to the next
UPRIGHT = 1e-9  # of a triangle's area: with less seen from above, it is vertical
SAME_AREA = 1e-6  # the relative difference within which a terrain's triangles fill its outline just once


def normals_of(corners: Array) -> Array:
    """Return a vector (m, 3) at right angles to each triangle (m, 3, 3), as long as twice its area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


@dataclass(frozen=True, eq=False)
class SurfaceMesh(Mesh):
    """Nodes (n, 3) in space, and triangles (m, 3) that may face either way. Some of them may have no area."""

    given_points: Array | None = None  # all of the user's nodes, if some were merged or belong to no triangle

    @property
    def given_nodes(self) -> Array:
        """All of the user's nodes, in their order."""
        return self.nodes if self.given_points is None else self.given_points

    @cached_property
    def areas(self) -> Array:
        """The areas (m,) of the triangles."""
        return np.linalg.norm(normals_of(self.nodes[self.triangles]), axis=1) / 2

    @cached_property
    def locator(self) -> NearestFaces:  # type: ignore[override]
        """The index that finds the nearest triangle of a point."""
        return NearestFaces(self.nodes, self.triangles, self.areas)

    def at(self, triangle: Array, u: Array, v: Array) -> Array:
        """Return the points (k, 3) in those triangles whose second and third corners have the weights u and v."""
        return np.einsum("ck,kcd->kd", [1 - u - v, u, v], self.nodes[self.triangles[triangle]])

    @cached_property
    def plan_areas(self) -> Array:
        """The signed areas (m,) of the triangles as seen from above. That of a vertical one is exactly 0."""
        areas = signed_areas(self.nodes[self.triangles, :2])
        return np.where(np.abs(areas) > UPRIGHT * self.areas, areas, 0)

    def as_terrain(self) -> tuple[Mesh, shapely.Geometry] | None:
        """Return the mesh and its outline as seen from above, if that shows all of it, and otherwise None."""
        has_area = self.areas > 0
        areas, triangles = self.plan_areas[has_area], self.triangles[has_area]
        if not areas.all():
            return None
        plan = Mesh(self.nodes[:, :2], np.where(areas[:, None] < 0, triangles[:, ::-1], triangles))
        directed_edges = plan.triangles.astype(np.int64) * len(plan.nodes) + np.roll(plan.triangles, 1, axis=1)
        is_folded = not np.diff(np.sort(directed_edges, axis=None)).all()  # two triangles lie on one side of an edge
        if is_folded:
            return None
        outline = polygonal(enclosed(plan.nodes[plan.boundary]))
        is_one_layer = outline.is_valid and math.isclose(outline.area, plan.areas.sum(), rel_tol=SAME_AREA)
        return (plan, outline) if is_one_layer else None

    def laid_out(self, triangle: Array, u: Array, v: Array) -> Array:
        """Return (k, 2) where those places of the surface lie in the plane of its regions."""
        row, column = np.divmod(triangle, self._columns)
        side = np.sqrt(2 * self.areas[triangle])
        return np.stack([column * self._spacing + side * u, row * self._spacing + side * v], axis=-1)

    def from_layout(self, xy: Array) -> tuple[Array, Array, Array]:
        """Return the triangle and the weights u and v of points (k, 2) in the plane of its regions."""
        cells = np.round(xy / self._spacing - 1 / (2 * SPACING))
        triangle = (cells[:, 1] * self._columns + cells[:, 0]).astype(np.intp)
        u, v = (xy - cells * self._spacing).T / np.sqrt(2 * self.areas[triangle])
        return triangle, u, v

    @property
    def _columns(self) -> int:
        return math.isqrt(len(self.triangles)) + 1

    @cached_property
    def _spacing(self) -> float:
        return SPACING * math.sqrt(2 * self.areas.max())
