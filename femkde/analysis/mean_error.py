"""The standard error of a local mean, by smoothing noise as the values were smoothed.

Each place gets noise of a random sign. Its size comes from the errors there and nearby, of an estimate that had not
seen those places.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.model.corrections import MeanRule, NoiseRule, RateRule, correct, repeat
from femkde.model.mean import FittedMean, Observations, correct_mean
from femkde.model.ratios import Correction, Dealer, Ladder, loads_by_fold
from femkde.model.settings import Settings
from femkde.points.dataset import SAMPLE
from femkde.points.survey import Survey
from femkde.problem.posing import already_in_plane
from femkde.tables.source import ArraySource, Edited, Rows

DEALS = 2  # of 64 signs for each place, which give the error within about 6%
LIFT = 3.0  # added to standardised errors, which lie between -2 and 2, as a survey sums only positive weights
OWN_ERROR = 0.75  # of a place's variance. The rest keeps a few lucky points from looking exact
LEAST_PLACES = 3  # fewer say nothing of the scatter


@step("finding the standard error")
@one_blas_thread
def standard_error(observations: Observations, fitted: FittedMean, settings: Settings) -> Array:
    """Return the standard error (n,) of the standardised mean at its nodes."""
    mesh, dealer = fitted.fit.mesh, observations.dealer
    if observations.problem.data.n_places < LEAST_PLACES:
        return np.full(len(mesh.nodes), np.nan)
    automatic = fitted.corrections or correct_mean(observations, replace(settings, adjust=1.0))
    places = _errors_by_place(observations, automatic)
    sizes = places.weights_or_ones * np.sqrt(_scatter(automatic.ladder, dealer, places))

    to_nodes = mesh.interpolation_matrix(places.xy).T

    def mean_square(deal: int) -> Array:
        bits = np.unpackbits(dealer.keys(places.xy, deal).view(np.uint8).reshape(-1, 8), axis=1)
        loads = np.column_stack([to_nodes @ np.where(is_up, sizes, -sizes) for is_up in bits.T])
        return np.mean(_smoothed(fitted, loads) ** 2, axis=1)

    return np.sqrt(np.mean(list(ordered_map(mean_square, range(1, DEALS + 1))), axis=0))


def _smoothed(fitted: FittedMean, loads: Array) -> Array:
    """Return the local means (n, k) of other values at the same points, from their loads (n, k)."""
    heat = fitted.fit.heat
    if heat is None:
        assert fitted.corrections is not None
        ladder = fitted.corrections.ladder
        return repeat(NoiseRule(fitted.corrections.rule.gram, loads), ladder.space, ladder.mesh.nodes, fitted.fit.steps)
    assert fitted.heat_weights is not None
    flow = heat.main_flow.flow(heat.space)
    return flow.apply(loads, flow.time) / fitted.heat_weights[:, None]


def _errors_by_place(observations: Observations, automatic: Correction[MeanRule]) -> Rows:
    """Return the distinct places with their weights, and as their values the mean error of the held-out estimate.

    Of very many places it is a fair sample, whose weights are raised so that their squares still add up.
    """
    problem, dealer = observations.problem, observations.dealer
    placement = already_in_plane(problem.placement)
    predictions = automatic.estimate.clip(-1, 1)
    weighted_by_error = Edited((observations.rows, partial(_weighted_by_error, automatic.ladder.mesh, predictions)))
    plain = Survey.of(observations.rows, placement, SAMPLE, dealer.places)
    errors = Survey.of(weighted_by_error, placement, SAMPLE, dealer.places).places.weight / plain.places.weight - LIFT
    return Rows(plain.places.xy, plain.places.weight / math.sqrt(plain.sampled_fraction), values=errors)


def _weighted_by_error(mesh: Mesh, predictions: Array, rows: Rows) -> Rows:
    """Multiply each row's weight by its lifted error under the column of `predictions` that lacks its fold."""
    triangle, u, v = mesh.locate(rows.xy)
    at_corners = predictions[mesh.triangles[triangle], np.asarray(rows.group)[:, None]]
    predicted = (at_corners * np.column_stack([1 - u - v, u, v])).sum(axis=1)
    return replace(rows, weights=rows.weights_or_ones * (np.asarray(rows.values) - predicted + LIFT))


def _scatter(ladder: Ladder, dealer: Dealer, places: Rows) -> Array:
    """Return the variance (k,) of the value at each place: mostly its own squared error, and partly that around it.

    What lies around comes from the sizes of the errors, as a few large squares would hide any pattern in the rest.
    """
    squared_weights = places.weights_or_ones**2
    errors = np.abs(np.asarray(places.values))
    amounts = squared_weights * errors
    overall = amounts.sum() / squared_weights.sum()
    # The sizes are judged as counts would be, in lumps of their own variance over their mean.
    lump = np.sum((amounts - overall * squared_weights) ** 2) / max(amounts.sum(), TINY)
    if not lump > 0:
        return errors**2

    def loads_of(weights: Array) -> Array:
        dealt = dealer.dealt(replace(places, weights=weights / lump))
        return loads_by_fold(ladder.mesh, ArraySource(dealt), dealer.n_folds)

    rule = RateRule(loads_of(amounts), loads_of(squared_weights))
    sizes = correct(rule, ladder.space, ladder.mesh.nodes, ladder.widths).estimate[:, -1]
    around = np.maximum(ladder.mesh.interpolate(sizes, places.xy) ** 2, TINY)
    around *= np.average(errors**2 / around, weights=squared_weights)
    return OWN_ERROR * errors**2 + (1 - OWN_ERROR) * around
