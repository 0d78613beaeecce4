"""`Risk`: cases against controls, where their ratio is raised, and its clusters."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.clusters import Search, Tallies
from femkde.analysis.known import Known
from femkde.analysis.labels import Labelling
from femkde.analysis.relabel import p_values
from femkde.analysis.scan import PROBES, Counts
from femkde.analysis.surface import Surface
from femkde.analysis.zones import weights_in
from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.geometry.rings import polygonal
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.ratios import RatioFit, ladder_for_a_scan
from femkde.model.risk import correct_risk, fit_risk, mesh_for_shuffles
from femkde.model.settings import Settings
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Source

SIGNIFICANT = 0.05
ENOUGH = 1.0  # points of the smaller group that a kernel must be expected to hold, for the ratio to mean anything
PRIOR = 0.01  # such points added to both densities, so that the ratio is 1 where there are none


class Heat(NamedTuple):
    """The two groups under one heat kernel: its `fit`, their densities (n,), and the density of `one_point`."""

    fit: Fit
    cases: Array
    controls: Array
    one_point: float  # of the smaller group, spread over a kernel


class Risk:
    """The comparison of `cases` with `controls`, who together are `everyone`.

    One heat kernel gives the p-values, and says where the points are enough. It also gives the map's `ratio`, unless
    the settings leave the smoothing to us. In that case it is fitted only when something needs it.
    """

    def __init__(self, everyone: Problem, cases: Problem, controls: Problem, settings: Settings) -> None:
        self.record = everyone.record
        self.n_cases, self.n_controls = cases.record.n_points, controls.record.n_points
        self.totals = Tallies(np.array(cases.record.total_weight), np.array(controls.record.total_weight))
        self._everyone, self._cases, self._controls, self._settings = everyone, cases, controls, settings
        self._weighted = any(group.record.quantity != "points" for group in (cases, controls))
        self.labelling = Labelling(everyone, cases, self._weighted)
        if self.labelling.by_area is not None:
            cases.record.refuse_missing_counts()
            controls.record.refuse_missing_counts()

        if settings.rule == "auto":
            everyone.data.require_spread()
            self.ratio = correct_risk(everyone, cases, controls, settings, self.labelling.lump)
        else:
            heat = self.heat
            ratio = (heat.cases + PRIOR * heat.one_point) / (heat.controls + PRIOR * heat.one_point)
            self.ratio = RatioFit(heat.fit.mesh, np.log(ratio), heat=heat.fit)
        self.log_ratio = Surface(everyone.domain, self.ratio.mesh, self.ratio.values)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the search out of a pickle or a copy, as its factorisations cannot be copied. It is made again."""
        return {name: value for name, value in vars(self).items() if name != "search"}

    @cached_property
    def heat(self) -> Heat:
        """The groups under a kernel that is fitted to everyone."""
        case_share = self.n_cases / self.record.n_points
        fitted = fit(self._everyone, self._settings, partial(fit_risk, case_share=case_share))
        cases, controls = (
            fitted.run(deposit(fitted.mesh, group.data.points, group.data.heaps))
            for group in (self._cases, self._controls)
        )
        smaller_group = float(min(self.totals.cases, self.totals.others))
        if self._weighted:
            areas = self.labelling.by_area
            smaller_group /= areas.unit * min(areas.lump, 1) if areas else self.labelling.lump
        kernel_area = min(_area_of_a_kernel(fitted), self._everyone.domain.area)
        return Heat(fitted, cases, controls, one_point=1 / (smaller_group * kernel_area))

    @cached_property
    def pooled(self) -> Surface:
        """The density of everyone."""
        heat, totals = self.heat, self.totals
        values = np.average([heat.cases, heat.controls], axis=0, weights=[totals.cases, totals.others])
        return Surface(self._everyone.domain, heat.fit.mesh, values)

    @cached_property
    def known(self) -> Known:
        """The ground that has enough points."""
        return Known(replace(self.pooled, values=self.pooled.values - ENOUGH * self.heat.one_point))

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
        fitted = self.heat.fit
        mesh = mesh_for_shuffles(self._everyone, fitted)
        flow = fitted.main_flow.flow(plane_space(mesh, fitted.metric))
        labels = self.labelling.to_shuffle(fitted.mesh)
        return replace(self.pooled, values=p_values(mesh, flow, labels, self._everyone.domain.places_of(fitted.mesh)))

    @cached_property
    def raised(self) -> shapely.Geometry:
        """The part of the plane with enough points and a significant excess of cases."""
        return polygonal(_below(self.p_value, SIGNIFICANT).intersection(self.tested))

    @property
    def groups(self) -> list[Source]:
        """The cases and the controls that are used, in the plane."""
        return [in_plane(self._cases), in_plane(self._controls)]

    def tally(self, polygons: Array) -> Tallies:
        """Return the weights of the cases and of the controls in polygons (k,) of the plane."""
        domain = self._everyone.domain
        return Tallies(*(weights_in(group, polygons, domain) for group in self.groups))

    @cached_property
    def search(self) -> Search:
        """The search for clusters, which shuffles the labels as the p-values do unless they are counts by area."""
        ladder = ladder_for_a_scan(self._everyone, self._everyone.data.sample.xy)
        labels = self.labelling.for_a_scan(ladder.mesh)
        to_nodes = ladder.mesh.interpolation_matrix(labels.xy).T / labels.dispersion

        def redraw(rng: np.random.Generator, count: int) -> Array:
            return to_nodes @ labels.shuffled(rng, count)

        counts = Counts(to_nodes @ labels.cases, to_nodes @ labels.rows, redraw, labelled=True)
        return Search(self._everyone.domain, ladder, counts, self.tally, self.totals, gap=shapely.Polygon())


def _area_of_a_kernel(fitted: Fit) -> float:
    """Return one over the integral of a typical point's kernel squared, which is the area that it is spread over.

    On a network that depends on how the lines branch, so the flow of white noise measures it.
    """
    if fitted.mesh.dimension == 2:
        return 4 * math.pi * fitted.main_flow.time
    flow, mass = fitted.main_flow.flow(fitted.space), fitted.space.mass
    noise = np.random.default_rng(0).choice([-1.0, 1.0], (len(mass), PROBES)) * np.sqrt(mass)[:, None]
    return float(1 / (fitted.load.values @ np.mean(flow.apply(noise, flow.time) ** 2, axis=1)))


def _below(surface: Surface, level: float) -> shapely.Geometry:
    """Return the part of the plane where the surface is below the level."""
    return regions.above(replace(surface, values=-surface.values), -level)
