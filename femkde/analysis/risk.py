"""`Risk`: the densities of cases and controls under one fit, their ratio, and where it is raised."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.relabel import find_labels, p_values
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.geometry.rings import polygonal
from femkde.model.fit import Fit
from femkde.model.risk import mesh_for_shuffles
from femkde.problem.posing import Problem

SIGNIFICANT = 0.05
ENOUGH = 1.0  # points of the smaller group that a kernel must be expected to hold, for the ratio to mean anything
PRIOR = 0.01  # such points added to both densities, so that the ratio is 1 where there are none


class Risk:
    """The comparison of `cases` with `controls`, by the `fit` of `everyone`."""

    def __init__(self, everyone: Problem, cases: Problem, controls: Problem, fit: Fit) -> None:
        domain = everyone.domain
        self.fit, self.record = fit, everyone.record
        self.n_cases, self.n_controls = cases.record.n_points, controls.record.n_points
        self._labels = find_labels(everyone, cases, fit.mesh)
        self._mesh_for_shuffles = mesh_for_shuffles(everyone, fit)

        self.case_density = fit.run(deposit(fit.mesh, cases.data.points, cases.data.heaps))
        self.control_density = fit.run(deposit(fit.mesh, controls.data.points, controls.data.heaps))
        pooled = np.average([self.case_density, self.control_density], axis=0, weights=[self.n_cases, self.n_controls])
        self.pooled = Surface(domain, fit.mesh, pooled)

        kernel_area = min(4 * math.pi * fit.main_flow.time, domain.area)
        one_point = 1 / (min(self.n_cases, self.n_controls) * kernel_area)
        self._least_density = ENOUGH * one_point
        ratio = (self.case_density + PRIOR * one_point) / (self.control_density + PRIOR * one_point)
        self.log_ratio = replace(self.pooled, values=np.log(ratio))

    @property
    def has_enough_points(self) -> Array:
        """Whether the ratio at each node (n,) rests on enough points."""
        return self.pooled.values >= self._least_density

    @property
    def too_sparse(self) -> shapely.Geometry:
        """The part of the plane where the points are too few."""
        return _below(self.pooled, self._least_density)

    @cached_property
    def p_value(self) -> Surface:
        """The one-sided p-value for a raised risk."""
        mesh = self._mesh_for_shuffles
        flow = self.fit.main_flow.flow(plane_space(mesh, self.fit.metric))
        return replace(self.pooled, values=p_values(mesh, flow, self._labels, self.fit.mesh.nodes))

    @cached_property
    def raised(self) -> shapely.Geometry:
        """The part of the plane with enough points and a significant excess of cases."""
        significant = _below(self.p_value, SIGNIFICANT)
        return polygonal(significant.intersection(regions.above(self.pooled, self._least_density)))


def _below(surface: Surface, level: float) -> shapely.Geometry:
    """Return the part of the plane where the surface is below the level."""
    return regions.above(replace(surface, values=-surface.values), -level)
