"""The maps of the flares, and the pooled map of all the other events."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from femkde.base.arrays import TINY, Array
from femkde.base.steps import step
from femkde.fem.deposit import Load
from femkde.fem.flow import ROUGH, Flow
from femkde.geometry.mesh import Mesh
from femkde.model.fit import Fit, Refitter
from femkde.model.series.events import Events
from femkde.model.series.flares import Flares
from femkde.model.series.stations import Stations
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Rows

RUNG = 2**0.5  # between the flares' bandwidths, so that many share one factorisation
MOST_PREDICTED = 300  # cells of a flare, which judge its bandwidths
MOST_PREDICTING = 3000  # and those from which they are predicted
STRAYS = 0.05  # of a flare's events, which may belong to the usual ones around it
MOST_EXPONENT = 50  # of a Gaussian, which further out would give slow, subnormal numbers
AS_GOOD = 2.0  # nats, within which the wider of two bandwidths is taken


class Parts(NamedTuple):
    """The density (n,) of the `rest` of the events, and that of each of the `flares`."""

    rest: Array
    flares: list[Array]


@dataclass(frozen=True)
class _Loads:
    """The loads (1 + flares, n) of the `scattered` rows and those `at_stations`: in no flare, and then in each."""

    scattered: sparse.csr_array
    at_stations: sparse.csr_array

    def __add__(self, other: _Loads) -> _Loads:
        return _Loads(self.scattered + other.scattered, self.at_stations + other.at_stations)


def find_parts(problem: Problem, pooled: Fit, events: Events, flares: Flares, stations: Stations | None) -> Parts:
    """Return the parts of the pooled fit. That takes a pass over the rows."""
    at_a_station = np.zeros(len(events.weight), bool) if stations is None else stations.is_at_one
    with step("setting the flares apart"):
        loads = in_plane(problem).reduce(partial(_loads_of_chunk, pooled.mesh, events, flares, at_a_station))
    scattered, at_stations = loads.scattered, loads.at_stations

    intensities = np.zeros(scattered.shape)
    with step("mapping the other events"):
        rest, total = scattered[[0]].toarray()[0], scattered.sum() + at_stations.sum()
        if rest.any():
            heaped = np.minimum(pooled.load.heaped * total, rest) if pooled.load.has_heaps else 0.0
            intensities[0] = rest.sum() * _rerun(pooled, rest, rest.sum() / total, heaped)
    with step("mapping the flares"):
        of_cell = np.where(at_a_station, -1, flares.of_cell)
        numbers = np.unique(of_cell[of_cell >= 0])
        in_flares = events.counted * flares.share
        widths = np.array([_width(events, in_flares, of_cell == number, pooled.peak_width) for number in numbers])
        for width in np.unique(widths):  # so that only one factorisation is held at a time
            rows = numbers[widths == width] + 1
            intensities[rows] = _flowed(Flow(pooled.space, width**2), scattered[rows])
    if stations is not None:
        with step("mapping the stations"):
            intensities += _flowed(stations.flow(pooled), at_stations)
    rest, *of_flares = intensities / (intensities @ pooled.space.mass)[:, None]
    return Parts(rest, of_flares)


def _loads_of_chunk(mesh: Mesh, events: Events, flares: Flares, at_a_station: Array, rows: Rows) -> _Loads:
    """Return the loads of some rows. Each has a share in the flare of its cell, if any, and the rest in none."""
    cell, number = events.cells_of(rows), np.arange(len(rows.xy))
    in_flare = rows.weights_or_ones * flares.share[cell]
    part = np.append(np.zeros(len(cell), int), flares.of_cell[cell] + 1)
    weights = np.append(rows.weights_or_ones - in_flare, in_flare)
    by_row = sparse.csc_array((weights, (part, np.tile(number, 2))), (1 + len(flares), len(cell)))
    deposit = mesh.interpolation_matrix(rows.xy).maximum(0)

    def loads_of(chosen: Array) -> sparse.csr_array:
        return sparse.csr_array(by_row[:, chosen] @ deposit[chosen])

    return _Loads(scattered=loads_of(~at_a_station[cell]), at_stations=loads_of(at_a_station[cell]))


def _rerun(pooled: Fit, load: Array, fraction: float, heaped: Array | float) -> Array:
    """Return the density (n,) of a load (n,) that is that `fraction` of the events, with all the fit's choices kept."""
    part = Load(load / load.sum(), pooled.load.variance, heaped / load.sum() if np.any(heaped) else 0.0)
    refit = replace(pooled, load=part) if pooled.origins is None else Refitter(pooled).fit_for(part, fraction)
    return refit.run()


def _flowed(flow: Flow, loads: sparse.csr_array) -> Array:
    """Return the intensities (m, n) that the flow makes of loads (m, n), of which some may be empty."""
    intensities = loads.toarray()
    for load in intensities:
        if total := load.sum():
            load[:] = total * flow.solve(load / total, tolerance=ROUGH).density(flow.time, quiet=True)
    return intensities


def _width(events: Events, in_flares: Array, cells: Array, least: float) -> float:
    """Return the bandwidth for a flare's cells (k,): the normal reference, or a narrower one that is clearly better.

    So a flare along a river, or at a few addresses, stays there. The cells have the weights (k,) `in_flares`.
    """
    xy, weight = events.xy[cells], in_flares[cells]
    variances = np.average((xy - np.average(xy, axis=0, weights=weight)) ** 2, axis=0, weights=weight)
    spread = math.sqrt(variances.mean())
    reference = spread * events.records[cells].sum() ** (-1 / 6)
    rungs = round(math.log(max(reference / least, 1), RUNG))
    if not rungs:
        return least
    widths = least * RUNG ** np.arange(rungs, -1, -1)
    scores = _held_out_scores(xy / spread, weight / events.lump, widths / spread)
    is_good_enough = scores >= scores.max() - AS_GOOD
    return float(widths[is_good_enough].max())


def _held_out_scores(xy: Array, units: Array, widths: Array) -> Array:
    """Return how well Gaussian kernels of those widths predict each event from the others, as log likelihoods.

    The cells at `xy` (m, 2), which have a spread of 1, hold so many independent events (m,).
    """
    order = np.random.default_rng(0).permutation(len(xy))[:MOST_PREDICTING]
    xy, units = xy[order], units[order]
    judged = np.arange(min(len(xy), MOST_PREDICTED))
    others = np.tile(units, (len(judged), 1))
    one_event = max(units.min(), 1)
    others[judged, judged] = np.maximum(units[judged] - one_event, 0)  # the rest of its own cell
    others /= others.sum(axis=1, keepdims=True) + TINY

    squares = cdist(xy[judged], xy, "sqeuclidean")
    scores = []
    for width in widths:
        kernels = np.exp(-np.minimum(squares / (2 * width**2), MOST_EXPONENT)) / width**2
        densities = np.sum(others * kernels, axis=1)
        scores.append(units[judged] @ np.log(densities + STRAYS))
    return np.array(scores)
