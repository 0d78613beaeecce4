"""`Mean`: the local mean of values, where the points are near enough to tell it, and its standard error."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from femkde.analysis.known import Known
from femkde.analysis.mean_error import standard_error
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.model.mean import FittedMean, Observations
from femkde.model.settings import Settings
from femkde.points.clumps import PROBED

# How far from the points an automatic mean is shown.
SPARSE = 0.9  # the quantile of the distances to a second neighbour that stands for the sparse ground
SPACINGS = 2.5  # of that distance: even random points leave no gaps so wide
LEAST_REACH = 0.08  # of the points' own spread, so that dense points do not leave a map full of holes
DETOUR = 1.3  # times the straight distance, which a walk along the edges of a mesh takes at most on open ground
HELD = 0.01  # of an edge: the least margin at a node with points

# How far from them it is still given on request, as new points may well lie beyond the map.
GAPS = 4  # times the widest distance between a point and its nearest neighbour
FAR = 0.3  # of the domain's breadth


class Mean:
    """The `fitted` mean of some observations. Its `deviation` is from their overall mean, in their own unit."""

    def __init__(self, observations: Observations, fitted: FittedMean, settings: Settings) -> None:
        self.observations, self.fit = observations, fitted.fit
        self.record, self.spread = observations.problem.record, observations.spread
        self._fitted, self._settings = fitted, settings
        self.surface = Surface(observations.problem.domain, self.fit.mesh, self.spread.restored(self.fit.values))
        self.deviation = replace(self.surface, values=self.surface.values - self.spread.mean)
        self.points = replace(self.surface, values=fitted.load / self.fit.mesh.node_areas)

    def at(self, xy: Array) -> Array:
        """Return the mean at points (..., 2) in the user's coordinates. A constant comes back without round-off."""
        values = self.spread.mean + self.answered.at(self.deviation, xy)
        return np.clip(values, self.spread.lowest, self.spread.highest)

    @cached_property
    def standard_error(self) -> Surface:
        """The standard deviation of the estimate, were the values at the same points measured again."""
        errors = standard_error(self.observations, self._fitted, self._settings)
        return replace(self.surface, values=errors * self.spread.range)

    @cached_property
    def shown(self) -> Known:
        """The ground that maps and files show."""
        if self._fitted.heat_weights is not None:
            return Known(replace(self.surface, values=np.log(self._fitted.heat_weights / self._fitted.least_weight)))
        return self._within(self._shown_reach)

    @cached_property
    def answered(self) -> Known:
        """The ground on which the mean is given on request."""
        if self._fitted.heat_weights is not None:
            return self.shown
        widest_gap = self._spacings[:, 0].max()
        return self._within(max(self._shown_reach, GAPS * widest_gap, FAR * self.surface.domain.breadth))

    @cached_property
    def _shown_reach(self) -> float:
        places = self.observations.problem.data.sample.xy
        spread = math.sqrt(6 * np.var(places, axis=0).sum())  # the side of a square that they would fill evenly
        return max(SPACINGS * float(np.quantile(self._spacings[:, 1], SPARSE)), LEAST_REACH * spread)

    @cached_property
    def _places(self) -> KDTree:
        return KDTree(self.observations.problem.data.sample.xy, balanced_tree=False)

    @cached_property
    def _spacings(self) -> Array:
        """The distances (k, 2) from places to their first and second neighbours, or 0 where there are none."""
        distances, _ = self._places.query(self._places.data[:: self._places.n // PROBED + 1], [2, 3])
        return np.where(np.isfinite(distances), distances, 0)

    def _within(self, reach: float) -> Known:
        """Return the ground within that reach of a point, and not behind a wall. It holds every point's triangle."""
        mesh = self.fit.mesh
        has_points = self._fitted.load > 0
        straight, _ = self._places.query(mesh.nodes)
        distances = np.maximum(straight, _walking_distances(mesh, has_points) / DETOUR)
        margin = np.maximum(np.maximum(reach, mesh.spacing) - distances, -mesh.spacing)
        margin[has_points] = np.maximum(margin[has_points], HELD * mesh.spacing[has_points])
        return Known(replace(self.surface, values=margin))


def _walking_distances(mesh: Mesh, starts: Array) -> Array:
    """Return the distance (n,) along the mesh's edges from the nearest of the nodes that are `starts` (n,)."""
    triangles = mesh.triangles.astype(np.int32)  # before SciPy 1.15, dijkstra takes no wider indices
    first, second = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    lengths = np.linalg.norm(mesh.nodes[first] - mesh.nodes[second], axis=1)
    graph = sparse.csr_array((lengths, (first, second)), (len(mesh.nodes), len(mesh.nodes)))
    return dijkstra(graph, directed=False, indices=np.flatnonzero(starts), min_only=True)
