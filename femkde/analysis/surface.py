"""A linear field on a mesh of a domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.domains.planar import PlanarDomain
from femkde.geometry.mesh import BLOCK, Mesh


@dataclass(frozen=True, eq=False)
class Surface:
    """Nodal `values` (n,) on `mesh`."""

    domain: PlanarDomain
    mesh: Mesh
    values: Array

    def at(self, xy: Array, outside: float) -> Array:
        """The field at points (..., 2) in the user's coordinates; NaN where they are not finite."""
        shape, xy = xy.shape[:-1], xy.reshape(-1, 2)
        _ = self.mesh.locator  # built once here, not by each thread

        def block(start: int) -> Array:
            points = xy[start : start + BLOCK]
            if not np.isfinite(points).all():
                finite = np.isfinite(points[:, 0]) & np.isfinite(points[:, 1])
                return np.where(finite, self._at(np.where(finite[:, None], points, 0), outside), np.nan)
            return self._at(points, outside)

        return np.concatenate([np.empty(0), *ordered_map(block, range(0, len(xy), BLOCK))]).reshape(shape)[()]

    def _at(self, xy: Array, outside: float) -> Array:
        plane = self.domain.projection.to_plane(xy)
        inside = np.flatnonzero(self.domain.interior.contains(plane))
        values = np.full(len(xy), outside, float)
        values[inside] = self.mesh.interpolate(self.values, plane.take(inside, axis=0))
        return values

    @property
    def masses(self) -> Array:
        """(m,) integral over each triangle."""
        return self.mesh.areas * self.values[self.mesh.triangles].mean(axis=1)

    def on(self, mesh: Mesh) -> Array:
        """The field at the nodes of another mesh of the domain."""
        return self.values if mesh is self.mesh else self.mesh.interpolate(self.values, mesh.nodes)
