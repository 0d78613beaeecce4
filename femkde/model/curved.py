"""The automatic density on the globe, a surface or a network: corrections to an even one, from wide to narrow."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import Load, with_heaps
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND
from femkde.model import cautions
from femkde.model.choice import describe
from femkde.model.density_rule import DensityRule, DensitySteps, LineDensityRule, local_widths
from femkde.model.fit import Fit
from femkde.model.folds import memberships_of
from femkde.model.heat import fit_heat_kernel
from femkde.model.ratios import FOR_A_MAP, WIDEST, Dealer, correct_ratio, loads_by_fold
from femkde.model.settings import Settings
from femkde.points.dataset import Stream
from femkde.problem.posing import Problem
from femkde.tables.source import Edited

RULE = "auto: corrections to an even density, from wide kernels to narrow ones"
HEAT_RULE = "auto: from the typical width of the corrections"
MOST_FOLDS = 5  # on triangles, where each is a further column in many solves, and 8 are no more accurate
FOR_A_DENSITY = FOR_A_MAP._replace(edges_across=64, densest=0.002)  # so that a city among a world's points shows
# Of the corrections' typical width, for one pass of a Gaussian, by dimension. They were chosen with their constants.
HEAT_WIDTH = {1: 1.1, 2: 0.4}


def fit_corrections(problem: Problem, settings: Settings) -> Fit:
    """Fit the density by corrections. One heat kernel of their typical width stands for them as the fit's flow."""
    data = problem.data
    data.require_spread()
    cautions.warn_if_merged(data)
    n_eff = data.for_bandwidth.n_eff
    folds_on = cache(partial(_loads_by_fold, problem))

    def rule_on(mesh: Mesh) -> DensityRule:
        rule = LineDensityRule if mesh.dimension == 1 else DensityRule
        return rule.of_folds(plane_space(mesh, ROUND), n_eff * folds_on(mesh))

    floor = rounding_floor(data.resolution, ROUND)
    correction = correct_ratio(problem, settings, data.sample.xy, rule_on, FOR_A_DENSITY, floor)
    mesh, intensity = correction.ladder.mesh, correction.estimate[:, -1]

    shares = folds_on(mesh).sum(axis=1)
    load = with_heaps(mesh, Load(shares, shares / n_eff), data.heaps)
    widest = WIDEST * problem.domain.breadth
    widths = local_widths(correction.ladder.space, correction.steps, correction.rule.leniencies, intensity, widest)
    left_out = _share_left(correction.estimate, folds_on(mesh))
    steps = DensitySteps(correction.steps, n_eff, widths, left_out, known=(load.body, intensity / n_eff))
    typical_width = math.exp(shares @ np.log(widths))  # their geometric mean over the points
    typical = Smoothing(typical_width**2)
    fitted = Fit.of_one_flow(mesh, ROUND, load, typical, describe(settings, not correction.steps, RULE))
    return replace(fitted, corrections=steps, holds_heaps=True)


def fit_typical_heat(problem: Problem, settings: Settings) -> Fit:
    """Fit one heat kernel, whose width the corrections choose."""
    return fit_heat_kernel(problem, settings, typical_kernel(problem, settings), HEAT_RULE)


def typical_kernel(problem: Problem, settings: Settings) -> Kernel:
    """Return the heat kernel that smooths about as much as the corrections do, before any `adjust`."""
    corrected = fit_corrections(problem, replace(settings, adjust=1.0))
    return Kernel(HEAT_WIDTH[corrected.mesh.dimension] * corrected.kernel.h)


def _share_left(estimate: Array, folds: Array) -> Array:
    """Return (n,) the share of the density at the points of the loads (n, folds) that other folds account for."""
    without_each, from_all = estimate[:, :-1], estimate[:, -1]
    shares_seen = 1 - folds.sum(axis=0)  # of the points, by each column that lacks a fold
    without = (folds * without_each / shares_seen).sum(axis=1)
    with_all = folds.sum(axis=1) * from_all
    return np.divide(without, with_all, out=np.ones(len(folds)), where=with_all > 0)


def _loads_by_fold(problem: Problem, mesh: Mesh) -> Array:
    """Return the shares (n, folds) of the points at each node, without any heaps.

    Points that fit in memory are dealt by their neighbours, so that turning them does not change their folds.
    """
    dealer, points = Dealer.of(problem), problem.data.for_bandwidth
    if mesh.dimension == 2:
        dealer = replace(dealer, n_folds=min(dealer.n_folds, MOST_FOLDS))
    if isinstance(points, Stream):
        placed = Edited((points.source, points.placed))
        dealt = Edited((placed, dealer.dealt))
        loads = loads_by_fold(mesh, dealt, dealer.n_folds)
    else:
        weights = memberships_of(points, dealer.n_folds) * points.weight
        loads = mesh.interpolation_matrix(points.xy).T @ weights.T
    loads = np.maximum(loads, 0)  # round-off can leave a node just below 0
    return loads / loads.sum()
