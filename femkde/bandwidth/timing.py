"""The bandwidths of a series, by how well the other places predict the times of each place.

For speed the kernel in space is a plain Gaussian here. Only its ratio between times counts, which walls hardly change.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from femkde.bandwidth.crossval import UNIFORM
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.fem.ticks import Ticks, kernel_in_time
from femkde.geometry.mesh import Mesh
from femkde.tables.timeline import Timeline

# What is tried.
RUNG = 2**0.5  # the ratio of successive bandwidths: squaring a Gaussian narrows it by just this, which is cheap
RUNGS_TO_DOUBLE = 2  # as follows from that ratio
WIDTHS = RUNG ** np.arange(-2, 9)  # in space: from half the local bandwidth of the pooled map to 16 times it
STILL_SHARES = np.array([0.003, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7])  # never 0, so that no event is impossible
MOST_BANDWIDTHS_IN_LINE = 120  # with a narrower one, bursts of events would hide the slow change
MOST_BANDWIDTHS_IN_CYCLE = 72  # the like limit with a period, which is five days in a year
WIDTH_STRIDE, BANDWIDTH_STRIDE = 3, 2  # rungs between the trials of the coarse scan, from which the search climbs

# How it is judged.
LEAST_GAIN = 6.0  # nats that a changing map must gain over a still one, as it is the best of many
PRIOR_POINTS = 0.3  # with the times of all events, added under each kernel so that a lone place follows the whole
SHARPENING = 1 / 3  # the power of the ratio to the estimate at twice the bandwidths that cancels the leading bias

BLOCK = 128  # places at a time, which keeps their kernels on all the nodes small in memory
LEAST_HEIGHT = 1e-6  # a kernel is cut off here, or squaring it would give subnormal numbers, which are slow
TINY = 1e-30  # keeps a divisor above 0 in single precision


@dataclass(frozen=True)
class Timing:
    """How the changes of a series are smoothed."""

    bandwidth: float  # in time
    width: float = 1.0  # in space, over the local bandwidth of the pooled map
    still: float = 0.0  # the share of the map that does not change
    sharpened: bool = False  # whether the leading bias is cancelled, as Terrell and Scott proposed


class _Rungs(NamedTuple):
    """A position in the lists of widths in space and of bandwidths in time."""

    space: int
    time: int


class _Trial(NamedTuple):
    """A timing, with the log likelihood of its predictions and its position among those that are tried."""

    score: float
    timing: Timing
    rungs: _Rungs


@step("choosing the bandwidth in time")
def choose_timing(
    ticks: Ticks, line: Timeline, mesh: Mesh, local_bandwidth: Array, n_eff: float, given: float | None, borrows: bool
) -> Timing:
    """Return the timing that best predicts the times of the events at each place from those at the others.

    Args:
        local_bandwidth: That of the pooled map at each node (n,).
        given: The user's bandwidth in time, if there is one.
        borrows: Whether frames draw on the pooled map. If they do not, only the bandwidth in time is chosen.
    """
    bandwidths = _bandwidths_to_try(line) if given is None else np.array([given])
    widths = WIDTHS if borrows else np.ones(1)
    still_shares = STILL_SHARES if borrows else STILL_SHARES[:1]
    nearby = _weight_nearby(ticks, mesh, local_bandwidth, widths)
    search = _Search(ticks, line, n_eff, nearby, widths, bandwidths, still_shares)

    plain = search.climb(search.scan(), sharpened=False)
    if not borrows:
        return Timing(plain.timing.bandwidth)
    still_score, still_timing = search.best_still()
    if plain.score < still_score + LEAST_GAIN:
        return still_timing
    # With less bias the best bandwidths are wider, so this climb starts one rung up.
    start = _Rungs(
        space=min(plain.rungs.space + 1, len(widths) - RUNGS_TO_DOUBLE - 1),
        time=min(plain.rungs.time + 1, len(bandwidths) - 1),
    )
    sharpened = search.climb(start, sharpened=True)
    return sharpened.timing if sharpened.score > plain.score else plain.timing


def _bandwidths_to_try(line: Timeline) -> Array:
    """Return rising bandwidths in time, from the narrowest that makes sense up to the length of the timeline."""
    most_bandwidths = MOST_BANDWIDTHS_IN_LINE if line.period is None else MOST_BANDWIDTHS_IN_CYCLE
    narrowest = max(line.resolution / 2, line.length / most_bandwidths)
    rungs = max(np.log(line.length / narrowest) / np.log(RUNG), 0)
    return narrowest * RUNG ** np.arange(rungs + 1)


class _Search:
    """Scores timings by leaving out one place at a time. An *event* here is the weight of one place at one tick.

    `nearby` (widths, places, ticks) is the weight of the other places around each place, and is overwritten.
    """

    def __init__(
        self,
        ticks: Ticks,
        line: Timeline,
        n_eff: float,
        nearby: Array,
        widths: Array,
        bandwidths: Array,
        still_shares: Array,
    ) -> None:
        self.line, self.times = line, ticks.times
        self.widths, self.still_shares = widths, still_shares
        self.bandwidths: list[float] = bandwidths.tolist()
        self._kernels: dict[float, Array] = {}
        self._trials: dict[tuple[_Rungs, bool], _Trial] = {}

        events = ticks.place_loads.tocoo()
        self.event_place, self.event_tick = events.row, events.col
        # The events of one place are not independent, so together they count for no more than the places do.
        most_independent = events.data.sum() / np.sum(ticks.place_loads.sum(axis=1) ** 2)
        self.event_counts = events.data * min(n_eff, most_independent)

        self.quadrature = np.gradient(ticks.times)  # the trapezoidal rule
        self.quadrature[[0, -1]] /= 2

        # For each place, the distribution over the ticks of the events at all other places, and at those nearby.
        elsewhere = np.maximum(ticks.totals - ticks.place_loads.toarray(), 0).astype(np.float32)
        elsewhere /= elsewhere.sum(axis=1, keepdims=True) + TINY
        nearby += np.float32(PRIOR_POINTS / n_eff) * elsewhere
        nearby /= nearby.sum(axis=2, keepdims=True) + TINY
        self.nearby = nearby
        self.still_densities = {bandwidth: self._density(elsewhere, bandwidth) for bandwidth in self.bandwidths}

    def scan(self) -> _Rungs:
        """Return the best position on a coarse grid of widths and bandwidths."""
        grid = product(range(0, len(self.widths), WIDTH_STRIDE), range(0, len(self.bandwidths), BANDWIDTH_STRIDE))
        trials = [self._trial(_Rungs(*position), sharpened=False) for position in grid]
        return max(trials, key=lambda trial: trial.score).rungs

    def climb(self, rungs: _Rungs, sharpened: bool) -> _Trial:
        """Move from a position to the best of its neighbours until none is better, and return the trial there."""
        width_count = len(self.widths)
        if sharpened:  # which also needs twice the width
            width_count -= RUNGS_TO_DOUBLE
        while True:
            in_space = range(max(rungs.space - 1, 0), min(rungs.space + 2, width_count))
            in_time = range(max(rungs.time - 1, 0), min(rungs.time + 2, len(self.bandwidths)))
            trials = [self._trial(_Rungs(*position), sharpened) for position in product(in_space, in_time)]
            best = max(trials, key=lambda trial: trial.score)
            if best.rungs == rungs:
                return best
            rungs = best.rungs

    def best_still(self) -> tuple[float, Timing]:
        """Return the score and the timing of the best map that does not change, but for its number of events."""
        scores = {bandwidth: float(self._score(density)) for bandwidth, density in self.still_densities.items()}
        # The logarithm settles near ties in favour of the wider bandwidth, and so of a steadier rate.
        best = max(reversed(self.bandwidths), key=lambda bandwidth: scores[bandwidth] + np.log(bandwidth) / 2)
        return scores[best], Timing(best, still=1.0)

    def _trial(self, rungs: _Rungs, sharpened: bool) -> _Trial:
        """Return the trial at a position, with the best of the still shares."""
        if (rungs, sharpened) not in self._trials:
            bandwidth = self.bandwidths[rungs.time]
            if sharpened:
                changing = self._sharpened_density(rungs.space, bandwidth)
            else:
                changing = self._density(self.nearby[rungs.space], bandwidth)
            blends = changing + self.still_shares[:, None] * (self.still_densities[bandwidth] - changing)
            scores = self._score(blends)
            still = float(self.still_shares[scores.argmax()])
            timing = Timing(bandwidth, float(self.widths[rungs.space]), still, sharpened)
            self._trials[rungs, sharpened] = _Trial(float(scores.max()), timing, rungs)
        return self._trials[rungs, sharpened]

    def _density(self, distributions: Array, bandwidth: float) -> Array:
        """Return the density in time at each event, by smoothing the distribution (places, ticks) of its place."""
        return np.einsum("et,et->e", distributions[self.event_place], self._kernel(bandwidth)[self.event_tick])

    def _sharpened_density(self, width_rung: int, bandwidth: float) -> Array:
        """Return the density in time at each event, corrected by the one at twice the width and the bandwidth."""
        narrow = self.nearby[width_rung] @ self._kernel(bandwidth) + TINY
        wide = self.nearby[width_rung + RUNGS_TO_DOUBLE] @ self._kernel(2 * bandwidth) + TINY
        sharp = narrow * (narrow / wide) ** SHARPENING
        integrals = sharp @ self.quadrature
        return sharp[self.event_place, self.event_tick] / integrals[self.event_place]

    def _score(self, density: Array) -> Array:
        """Return the log likelihood (...) of densities (..., events), against the uniform density."""
        return np.log(density * self.line.length + UNIFORM) @ self.event_counts

    def _kernel(self, bandwidth: float) -> Array:
        """Return the kernel (ticks, ticks) between the ticks."""
        if bandwidth not in self._kernels:
            self._kernels[bandwidth] = kernel_in_time(self.line, self.times, self.times, bandwidth).astype(np.float32)
        return self._kernels[bandwidth]


def _weight_nearby(ticks: Ticks, mesh: Mesh, local_bandwidth: Array, widths: Array) -> Array:
    """Return the weight (widths, places, ticks) of the other places under a kernel of height 1 at each place."""
    loaded = np.flatnonzero(np.diff(ticks.loads.indptr))  # only these nodes have any weight
    loads = ticks.loads[loaded].T.astype(np.float32).tocsr()
    centre = mesh.nodes.mean(axis=0)  # single precision needs coordinates near 0
    node_x, node_y = (mesh.nodes[loaded] - centre).T.astype(np.float32)
    place_x, place_y = (ticks.places - centre).T.astype(np.float32)

    interpolation = mesh.interpolation_matrix(ticks.places)
    corners = interpolation.indices.reshape(-1, 3)
    corner_weights = interpolation.data.reshape(-1, 3)
    loaded_corners = np.searchsorted(loaded, corners).clip(0, len(loaded) - 1)
    place_islands = mesh.islands[corners[:, 0]]
    widest = interpolation @ local_bandwidth * widths[-1]
    decay = (-0.5 / widest**2).astype(np.float32)

    def of_block(start: int) -> Array:
        block = slice(start, start + BLOCK)
        # The heights (nodes, places) of the widest kernel around each place, which stays on its island.
        heights = (node_x[:, None] - place_x[block]) ** 2 + (node_y[:, None] - place_y[block]) ** 2
        heights = np.exp(heights * decay[block])
        heights *= mesh.islands[loaded, None] == place_islands[block]
        own_loads = ticks.place_loads[block].toarray()
        columns = np.arange(len(own_loads))[:, None]
        weights = np.empty((len(widths), *own_loads.shape), np.float32)
        for rung in reversed(range(len(widths))):
            heights[heights < LEAST_HEIGHT] = 0
            own_height = (heights[loaded_corners[block], columns] * corner_weights[block]).sum(axis=1)
            weights[rung] = np.maximum((loads @ heights).T - own_height[:, None] * own_loads, 0)
            heights *= heights  # which narrows the kernel by one rung
        return weights

    return np.concatenate(list(ordered_map(of_block, range(0, len(ticks.places), BLOCK))), axis=1)
