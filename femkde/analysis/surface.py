"""A linear field on a mesh of a domain."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.domains.planar import PlanarDomain
from femkde.fem.assembly import plane_space
from femkde.fem.flow import ROUGH, Flow
from femkde.geometry.globe_mesh import GlobeMesh
from femkde.geometry.mesh import BLOCK, Mesh
from femkde.geometry.metric import ROUND
from femkde.geometry.network_mesh import NetworkMesh


@dataclass(frozen=True, eq=False)
class Surface:
    """A field that is linear on each cell of the `mesh`, with the `values` (n,) at its nodes."""

    domain: PlanarDomain
    mesh: Mesh
    values: Array

    @property
    def masses(self) -> Array:
        """The integral (m,) of the field over each cell."""
        return self.mesh.areas * self.values[self.mesh.cells].mean(axis=1)

    @property
    def node_masses(self) -> Array:
        """The mass (n,) that each node stands for, which is never negative."""
        return self.mesh.node_areas * np.maximum(self.values, 0)

    @property
    def flat(self) -> Surface:
        """The same field on a map: on the unrolled mesh of the globe, or on the straight segments of a network."""
        if isinstance(self.mesh, NetworkMesh):
            segments, from_nodes = self.mesh.straight
            return Surface(self.domain, segments, from_nodes @ self.values)
        if not isinstance(self.mesh, GlobeMesh):
            return self
        mesh, from_nodes = self.mesh.unrolled
        return Surface(self.domain.flat, mesh, from_nodes @ self.values)

    @property
    def flat_density(self) -> Surface:
        """The same density on a map, with the total that it has here. Unrolling the globe moves that a little."""
        flat = self.flat
        if flat is self or not self.values.any():
            return flat
        return replace(flat, values=flat.values * (self.masses.sum() / flat.masses.sum()))

    def blurred(self, width: float) -> Surface:
        """Return a density after a further heat kernel of that width."""
        if not self.values.any():
            return self
        flow = Flow(plane_space(self.mesh, ROUND), width**2)
        return replace(self, values=flow.solve(self.node_masses, tolerance=ROUGH).density(flow.time, quiet=True))

    def at(self, xy: Array, outside: float) -> Array:
        """Return the field at points (..., 2 or 3) in the user's coordinates.

        Points outside the domain get the value `outside`, and points that are not finite get NaN.
        """
        points = xy.reshape(-1, xy.shape[-1])
        _ = self.mesh.locator  # built once here, not by each thread

        def at_block(start: int) -> Array:
            block = points[start : start + BLOCK]
            if np.isfinite(block).all():
                return self._at_finite(block, outside)
            finite = np.all(np.isfinite(block), axis=1)
            values = self._at_finite(np.where(finite[:, None], block, 0), outside)
            return np.where(finite, values, np.nan)

        blocks = ordered_map(at_block, range(0, len(points), BLOCK))
        values = np.concatenate([np.empty(0), *blocks])  # there may be no blocks
        return values.reshape(xy.shape[:-1])[()]  # a single point gives a number, not an array

    def on(self, mesh: Mesh) -> Array:
        """Return the field at the nodes of any mesh of the same domain."""
        if mesh is self.mesh:
            return self.values
        return self.mesh.interpolate(self.values, self.domain.places_of(mesh))

    def density_on(self, mesh: Mesh) -> Array:
        """Return a density at the nodes of any mesh of the same domain, where its mass is 1 again."""
        values = np.maximum(self.on(mesh), 0)
        return values / (values @ mesh.node_areas)

    def _at_finite(self, xy: Array, outside: float) -> Array:
        plane = self.domain.projection.to_plane(xy)
        inside = np.flatnonzero(self.domain.region_for(xy.shape[1]).contains(plane))
        values = np.full(len(xy), outside, float)
        values[inside] = self.mesh.interpolate(self.values, plane.take(inside, axis=0))
        return values
