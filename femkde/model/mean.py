"""The local mean of values: by corrections, or under a given bandwidth as the ratio of two heat estimates.

Inside, values are *standardised*: measured from their overall mean, in units of their range.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.model.corrections import MeanRule, Moments
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.heat import fit_heat
from femkde.model.ratios import Correction, Dealer, RatioFit, correct_ratio
from femkde.model.settings import Settings
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Edited, Rows, Source

REACH = 3.0  # given bandwidths: with less weight than the lightest place has so far away, the mean is unknown
RESOLVED = 1e-6  # of the greatest weight under the kernel: below it the solver's error would decide the ratio
JUST_BEYOND = 0.01  # of the least weight: the nodes next to the known ground have more, so their means are true too
CORNER_PAIRS = list(combinations_with_replacement(range(3), 2))


@dataclass(frozen=True)
class Spread:
    """The `lowest` and `highest` of some values, and the sums of their weights and of weight times value."""

    lowest: float
    highest: float
    weight: float
    total: float

    @classmethod
    def of(cls, rows: Rows) -> Spread:
        """Return the spread of the rows that have any weight."""
        weights = rows.weights_or_ones
        values = np.asarray(rows.values)
        counted = values[weights > 0]
        lowest, highest = counted.min(initial=np.inf), counted.max(initial=-np.inf)
        return cls(float(lowest), float(highest), float(weights.sum()), float(weights @ values))

    def __add__(self, other: Spread) -> Spread:
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return Spread(lowest, highest, self.weight + other.weight, self.total + other.total)

    @property
    def mean(self) -> float:
        """The overall mean. If all the values are the same, it is exactly that value."""
        return min(max(self.total / self.weight, self.lowest), self.highest)

    @property
    def range(self) -> float:
        """The highest value less the lowest."""
        return self.highest - self.lowest

    def restored(self, standardised: Array) -> Array:
        """Return standardised means in the values' own unit. No mean lies beyond the values."""
        return np.clip(self.mean + self.range * standardised, self.lowest, self.highest)


@dataclass(frozen=True)
class Observations:
    """The points of a mean. Their `rows` are in the plane, with standardised values, and their folds as groups.

    The weights of those rows add up to the number of independent points.
    """

    problem: Problem
    spread: Spread
    dealer: Dealer
    rows: Source

    @classmethod
    def of(cls, problem: Problem) -> Observations:
        """Pass over the problem's values, to find their spread."""
        used = in_plane(problem)
        spread = used.reduce(Spread.of)
        dealer = Dealer.of(problem)
        point_weight = spread.weight / problem.data.points.n_eff
        return cls(problem, spread, dealer, Edited((used, partial(_standardised, spread, point_weight, dealer))))


def _standardised(spread: Spread, point_weight: float, dealer: Dealer, rows: Rows) -> Rows:
    values = (np.asarray(rows.values) - spread.mean) / (spread.range or 1)
    return replace(dealer.dealt(rows), values=values, weights=rows.weights_or_ones / point_weight)


@dataclass(frozen=True)
class FittedMean:
    """The `fit` of a standardised mean, and the weight (n,) of the points that each node holds.

    An automatic one keeps its `corrections`. One under a given bandwidth keeps the `heat_weights` (n,) that its
    sums were divided by, and the `least_weight` of those that is enough for a mean.
    """

    fit: RatioFit
    load: Array
    corrections: Correction[MeanRule] | None = None
    heat_weights: Array | None = None
    least_weight: float = 0.0


def fit_mean(observations: Observations, settings: Settings) -> FittedMean:
    """Fit the local mean of the observations."""
    if settings.kernel is not None:
        return _by_heat(observations, fit(observations.problem, settings, fit_heat))
    corrections = correct_mean(observations, settings)
    return FittedMean(corrections.fit, corrections.rule.gram.sum(axis=1), corrections)


def correct_mean(observations: Observations, settings: Settings) -> Correction[MeanRule]:
    """Find the mean by corrections."""
    problem = observations.problem
    return correct_ratio(problem, settings, problem.data.sample.xy, lambda mesh: MeanRule(_moments(mesh, observations)))


def _by_heat(observations: Observations, heat: Fit) -> FittedMean:
    moments = _moments(heat.mesh, observations)
    load = np.sum([gram.sum(axis=1) for gram in moments.grams], axis=0)
    flow = heat.main_flow.flow(heat.space)
    weights = flow.solve(load).density(flow.time)
    sums = flow.solve(moments.loads.sum(axis=1)).at(flow.time)  # signed, so not cut off at 0

    kernel_area = min(2 * math.pi * flow.time, observations.problem.domain.area)
    sample = observations.problem.data.sample
    least_share = sample.weight[sample.weight > 0].min() * sample.weight_fraction
    lightest = min(least_share * load.sum(), 1)  # in independent points
    least = max(lightest * math.exp(-(REACH**2) / 2) / kernel_area, RESOLVED * weights.max())
    weights = np.maximum(weights, JUST_BEYOND * least)
    return FittedMean(RatioFit(heat.mesh, sums / weights, heat=heat), load, heat_weights=weights, least_weight=least)


def _moments(mesh: Mesh, observations: Observations) -> Moments:
    """Pass over the points, and sum all that their squared errors depend on."""
    n_folds, n_nodes = observations.dealer.n_folds, len(mesh.nodes)
    _ = mesh.locator  # built once here, not by each thread
    *by_corners, squares = observations.rows.reduce(partial(_sums_by_triangle, mesh, n_folds))
    products, weighted_values = by_corners[: len(CORNER_PAIRS)], by_corners[len(CORNER_PAIRS) :]

    first, second = (mesh.triangles[:, corners].T.ravel() for corners in zip(*CORNER_PAIRS, strict=True))
    grams, loads = [], []
    for fold in range(n_folds):
        entries = np.concatenate([product[fold] for product in products])
        held = np.flatnonzero(entries)
        half = sparse.csr_array((entries[held], (first[held], second[held])), (n_nodes, n_nodes))
        grams.append(half + half.T - sparse.diags_array(half.diagonal()))
        at_corners = np.column_stack([corner[fold] for corner in weighted_values])
        loads.append(np.bincount(mesh.triangles.ravel(), at_corners.ravel(), n_nodes))
    return Moments(grams, np.column_stack(loads), float(squares.sum()))


def _sums_by_triangle(mesh: Mesh, n_folds: int, rows: Rows) -> Array:
    """Return sums (10, folds, m) of weight times: p p' for each pair of corners, y p for each corner, and y²."""
    triangle, u, v = mesh.locate(rows.xy)
    shares = [np.maximum(1 - u - v, 0), u, v]
    weights, values = rows.weights_or_ones, np.asarray(rows.values)
    terms = [shares[i] * shares[j] for i, j in CORNER_PAIRS] + [values * share for share in shares] + [values**2]
    slots = np.asarray(rows.group) * len(mesh.triangles) + triangle
    sums = [np.bincount(slots, weights * term, n_folds * len(mesh.triangles)) for term in terms]
    return np.reshape(sums, (len(terms), n_folds, -1)).astype(float)
