"""`Known`: the part of a domain where a ratio has an answer."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.surface import Surface
from femkde.analysis.zones import SLIVER, integrals
from femkde.base.arrays import Array
from femkde.geometry.rings import polygonal


@dataclass(frozen=True)
class Known:
    """The ground where the `margin` is not below 0, except for a `gap`, which is a shape of the plane."""

    margin: Surface
    gap: shapely.Geometry = field(default_factory=shapely.Polygon)

    def holds(self, plane: Array) -> Array:
        """Return whether each point (k, 2) of the plane is known, given that it is in the domain."""
        is_known = np.ones(len(plane), bool)
        if self.margin.values.min() < 0:
            is_known = self.margin.mesh.interpolate(self.margin.values, plane) >= 0
        return is_known & ~self._in_gap(plane)

    @cached_property
    def nodes(self) -> Array:
        """Whether each node (n,) is known."""
        return (self.margin.values >= 0) & ~self._in_gap(self.margin.mesh.nodes)

    @cached_property
    def beyond_margin(self) -> shapely.Geometry:
        """The part of the plane where the margin is below 0."""
        return regions.above(replace(self.margin, values=-self.margin.values), 0)

    @cached_property
    def unknown(self) -> shapely.Geometry:
        """All of the domain that is not known, in the plane."""
        return polygonal(self.beyond_margin.union(self.gap))

    @property
    def share(self) -> float:
        """The share of the domain's area that is known."""
        return max(1 - self.unknown.area / self.margin.domain.area, 0.0)

    def at(self, surface: Surface, xy: Array) -> Array:
        """Return the surface at points (..., 2) in the user's coordinates. It is NaN where it is not known."""
        values = np.array(surface.at(xy, np.nan))
        inside = np.isfinite(values)
        is_known = self.holds(surface.domain.projection.to_plane(xy[inside]))
        values[inside] = np.where(is_known, values[inside], np.nan)
        return values[()]  # a single point gives a number, not an array

    def parts_of(self, polygons: Array) -> Array:
        """Return the known part of each of the polygons (k,) of the plane."""
        parts = np.array(polygons, object)
        for cut in shapely.STRtree(parts).query(copy(self.unknown), "intersects"):
            parts[cut] = polygonal(parts[cut].difference(self.unknown))
        return parts

    def averages(self, surface: Surface, weight: Array, polygons: Array) -> Array:
        """Return the mean (k,) of the surface over the known part of each polygon, by a nodal `weight` (n,) per area.

        It is NaN for a polygon that holds no weight.
        """
        parts = self.parts_of(polygons)
        totals = integrals(replace(surface, values=weight), parts)
        sums = integrals(replace(surface, values=weight * surface.values), parts)
        has_any = (totals > 0) & (shapely.area(parts) > SLIVER * shapely.area(polygons))
        return np.divide(sums, totals, out=np.full(len(polygons), np.nan), where=has_any)

    def _in_gap(self, plane: Array) -> Array:
        if self.gap.is_empty:
            return np.zeros(len(plane), bool)
        gap = copy(self.gap)  # threads must not share a prepared shape
        shapely.prepare(gap)
        return shapely.contains_xy(gap, *self.margin.domain.flattened(plane).T)
