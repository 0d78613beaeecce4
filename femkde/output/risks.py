"""The fields of a relative risk."""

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
from femkde.geometry.crs import describe_bandwidth
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import polygonal
from femkde.io.geotiff import Grid
from femkde.io.vectors import Feature
from femkde.model.fit import Fit
from femkde.model.risk import mesh_for_tests
from femkde.output.fields import Fields, Map, Style
from femkde.output.grid import at_centres, cells_for
from femkde.output.scales import Scale
from femkde.problem import Problem

SIGNIFICANT = 0.05
ENOUGH = 1.0  # points of the smaller group that a kernel must be expected to hold, or the map is grey
PRIOR = 0.01  # such points added to both densities, so that the ratio is 1 where there are none


class RiskFields(Fields):
    """The densities of cases and controls under one fit, their ratio and its p-values."""

    def __init__(self, everyone: Problem, cases: Problem, controls: Problem, fit: Fit) -> None:
        domain, self.fit, self.labels = everyone.domain, fit, find_labels(everyone, cases, fit.mesh)
        self._coarse = mesh_for_tests(everyone, fit), fit.flows[0]
        counts = [group.record.n_points for group in (cases, controls)]
        self.densities = [
            fit.run(deposit(fit.mesh, group.data.points, group.data.heaps)) for group in (cases, controls)
        ]
        self.frame = Surface(domain, fit.mesh, np.average(self.densities, axis=0, weights=counts))
        self.one_point = 1 / (min(counts) * min(4 * math.pi * fit.flows[0].time, domain.area))
        first, second = (density + PRIOR * self.one_point for density in self.densities)
        self.log_ratio = replace(self.frame, values=np.log(first / second))
        self.enough = self.frame.values >= ENOUGH * self.one_point
        where, width = everyone.record.selection, describe_bandwidth(fit.kernel.widths, domain.metres)
        self.note = f"{counts[0]:,} cases, {counts[1]:,} controls{f' where {where}' * bool(where)}, {width}"

    @cached_property
    def p_value(self) -> Surface:
        """The one-sided p-value for a raised risk."""
        (coarse, flow), nodes = self._coarse, self.fit.mesh.nodes
        return replace(
            self.frame, values=p_values(coarse, flow.flow(plane_space(coarse, self.fit.metric)), self.labels, nodes)
        )

    @cached_property
    def raised(self) -> shapely.Geometry:
        """The part of the plane with enough points and a significant excess of cases."""
        low = regions.above(replace(self.frame, values=-self.p_value.values), -SIGNIFICANT)
        return polygonal(low.intersection(regions.above(self.frame, ENOUGH * self.one_point)))

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        sparse = regions.above(replace(self.frame, values=-self.frame.values), -ENOUGH * self.one_point)
        panel = Map(
            self.log_ratio, None, self.note, None, {"raised, p < 0.05": self.raised}, {"too few points": sparse}
        )
        return [panel], Scale.of_ratios(
            self.log_ratio.values[self.enough] if self.enough.any() else np.zeros(1), style.cmap
        )

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        fields = {name: band.values for name, band in self._bands().items()} | {"density": self.frame.values}
        fields["density_cases"], fields["density_controls"] = self.densities
        return self.fit.mesh, fields, "log_ratio is ln(density_cases / density_controls)"

    def grids(self, style: Style) -> list[Grid]:
        return at_centres(self._bands(), cells_for(self.frame, style, self.fit.kernel.widths.min(), 3))

    def features(self, style: Style) -> list[Feature]:
        return [(regions.in_domain(self.frame, self.raised), {"p_below": SIGNIFICANT})]

    def _bands(self) -> dict[str, Surface]:
        enough = replace(self.frame, values=self.enough.astype(float))
        return {"log_ratio": self.log_ratio, "p_value": self.p_value, "enough_data": enough}
