"""A linear field on a mesh of a domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.arrays import Array
from femkde.geometry.domain import BaseDomain
from femkde.geometry.mesh import BLOCK, Mesh
from femkde.geometry.projection import Atlas
from femkde.parallel import ordered_map

SPECK_AREA, SPECK_MASS = 0.002, 0.3  # the most of either that may lie above the top of a colour scale
ROOMY = 1.6  # empty parts stay in the picture unless they make it this many times wider


@dataclass(frozen=True, eq=False)
class Surface:
    """Nodal `values` (n,) on `mesh`."""

    domain: BaseDomain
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
        inside = np.flatnonzero(self.domain.mask.contains(plane))
        values = np.full(len(xy), outside, float)
        values[inside] = self.mesh.interpolate(self.values, plane.take(inside, axis=0))
        return values

    @property
    def masses(self) -> Array:
        """(m,) integral over each triangle."""
        return self.mesh.areas * self.values[self.mesh.triangles].mean(axis=1)

    def mass_quantile(self, share: float) -> float:
        """The value of this density below which that share of its mass lies, to within a triangle."""
        return self._quantile(share, self.masses)

    def scale_top(self) -> float:
        """The top of a colour scale for this density: its peak, unless that is a speck that would flatten the rest."""
        top = max(
            self._quantile(1 - SPECK_AREA, self.mesh.areas * (self.masses > 0)), self.mass_quantile(1 - SPECK_MASS)
        )
        return float(self.values.max()) if self.values.max() < 1.5 * top else top

    def _quantile(self, share: float, weights: Array) -> float:
        peaks = self.values[self.mesh.triangles].max(axis=1)
        return float(np.quantile(peaks, share, weights=weights, method="inverted_cdf"))

    def framed(self) -> Array:
        """(n,) which nodes a map of this density should show: all, or without far parts that hold nothing."""
        nodes, islands = self.mesh.nodes, self.mesh.islands
        held = (np.bincount(islands, self.values) > 0)[islands]
        low, high = nodes[held].min(axis=0), nodes[held].max(axis=0)
        reach = (ROOMY - 1) / 2 * (high - low).max()
        beyond = ((nodes < low - reach) | (nodes > high + reach)).any(axis=1)
        if np.ptp(nodes, axis=0).max() <= ROOMY * (high - low).max():
            beyond[:] = False
        if isinstance(
            projection := self.domain.projection, Atlas
        ):  # charts that are near in the plane are not on Earth
            chart = projection.chart_of(nodes)
            beyond |= ~np.isin(chart, chart[held])
        return (np.bincount(islands, beyond) == 0)[islands]
