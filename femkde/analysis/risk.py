"""`Risk`: cases against controls, where their ratio is raised, and its clusters."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.clusters import Search, Tallies
from femkde.analysis.known import Known
from femkde.analysis.labels import labels_by_place, labels_to_shuffle
from femkde.analysis.relabel import p_values
from femkde.analysis.scan import Counts
from femkde.analysis.surface import Surface
from femkde.analysis.zones import weights_in
from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.geometry.rings import polygonal
from femkde.model.fit import Fit
from femkde.model.ratios import RatioFit, ladder_for_a_scan
from femkde.model.risk import correct_risk, mesh_for_shuffles
from femkde.model.settings import Settings
from femkde.problem.posing import Problem, in_plane

SIGNIFICANT = 0.05
ENOUGH = 1.0  # points of the smaller group that a kernel must be expected to hold, for the ratio to mean anything
PRIOR = 0.01  # such points added to both densities, so that the ratio is 1 where there are none


class Risk:
    """The comparison of `cases` with `controls`.

    The heat kernel of `fit`, which was fitted to `everyone`, gives the p-values and says where the points are enough.
    It also gives the map's `ratio`, unless the settings leave the smoothing to us.
    """

    def __init__(self, everyone: Problem, cases: Problem, controls: Problem, fit: Fit, settings: Settings) -> None:
        self.fit, self.record = fit, everyone.record
        self.n_cases, self.n_controls = cases.record.n_points, controls.record.n_points
        self.totals = Tallies(np.array(cases.record.total_weight), np.array(controls.record.total_weight))
        self._everyone, self._cases, self._controls = everyone, cases, controls

        weighted = self.totals.cases != self.n_cases or self.totals.others != self.n_controls
        by_place = labels_by_place(everyone, cases)
        self._labels = labels_to_shuffle(by_place, everyone, cases, fit.mesh, bool(weighted))
        lump = by_place.unit * by_place.dispersion

        self.case_density = fit.run(deposit(fit.mesh, cases.data.points, cases.data.heaps))
        self.control_density = fit.run(deposit(fit.mesh, controls.data.points, controls.data.heaps))
        totals = [float(self.totals.cases), float(self.totals.others)]
        pooled = np.average([self.case_density, self.control_density], axis=0, weights=totals)
        self.pooled = Surface(everyone.domain, fit.mesh, pooled)

        smaller_group = min(totals) / lump if weighted else min(totals)
        kernel_area = min(4 * math.pi * fit.main_flow.time, everyone.domain.area)
        one_point = 1 / (smaller_group * kernel_area)
        self.known = Known(replace(self.pooled, values=pooled - ENOUGH * one_point))
        if settings.rule == "auto":
            self.ratio = correct_risk(everyone, cases, controls, settings, lump)
        else:
            ratio = (self.case_density + PRIOR * one_point) / (self.control_density + PRIOR * one_point)
            self.ratio = RatioFit(fit.mesh, np.log(ratio), heat=fit)
        self.log_ratio = Surface(everyone.domain, self.ratio.mesh, self.ratio.values)

    @property
    def too_sparse(self) -> shapely.Geometry:
        """The part of the plane where the points are too few."""
        return self.known.unknown

    @cached_property
    def tested(self) -> shapely.Geometry:
        """The part of the plane that has enough points."""
        return regions.above(self.known.margin, 0)

    @cached_property
    def p_value(self) -> Surface:
        """The one-sided p-value for a raised risk."""
        mesh = mesh_for_shuffles(self._everyone, self.fit)
        flow = self.fit.main_flow.flow(plane_space(mesh, self.fit.metric))
        return replace(self.pooled, values=p_values(mesh, flow, self._labels, self.fit.mesh.nodes))

    @cached_property
    def raised(self) -> shapely.Geometry:
        """The part of the plane with enough points and a significant excess of cases."""
        return polygonal(_below(self.p_value, SIGNIFICANT).intersection(self.tested))

    def tally(self, polygons: Array) -> Tallies:
        """Return the weights of the cases and of the controls in polygons (k,) of the plane."""
        domain = self.pooled.domain
        return Tallies(*(weights_in(in_plane(group), polygons, domain) for group in (self._cases, self._controls)))

    @cached_property
    def search(self) -> Search:
        """The search for clusters, which shuffles the labels as the p-values do."""
        labels = self._labels
        ladder = ladder_for_a_scan(self._everyone, self._everyone.data.sample.xy)
        to_nodes = ladder.mesh.interpolation_matrix(labels.xy).T / labels.dispersion

        def redraw(rng: np.random.Generator, count: int) -> Array:
            return to_nodes @ labels.shuffled(rng, count)

        counts = Counts(to_nodes @ labels.cases, to_nodes @ labels.rows, redraw, labelled=True)
        return Search(self.pooled.domain, ladder, counts, self.tally, self.totals, gap=shapely.Polygon())


def _below(surface: Surface, level: float) -> shapely.Geometry:
    """Return the part of the plane where the surface is below the level."""
    return regions.above(replace(surface, values=-surface.values), -level)
