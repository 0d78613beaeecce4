"""The default series: the pooled map, times the chance of each time at each place, and any flares beside that.

The result is a set of maps, one for each bin of time and one for each flare, and the amount of each in every slot.
Any frame is a sum of a few of them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import meanwhile, ordered_map
from femkde.fem.deposit import Load
from femkde.fem.flow import CRUDE
from femkde.fem.smoothing import Smoothing
from femkde.model.fit import Fit
from femkde.model.flows import rough_weight
from femkde.model.series.base import Frame, Frames
from femkde.model.series.bins import MOST_BINS, Bins
from femkde.model.series.chances import Chances, Deal, Stage, find_chances
from femkde.model.series.drift import Drift, weight_of_drift
from femkde.model.series.events import Events
from femkde.model.series.findings import LEVEL, SURE
from femkde.model.series.parts import Parts, find_parts
from femkde.model.series.patches import Layers, with_patches
from femkde.model.series.stations import find_stations
from femkde.model.series.study import Study
from femkde.model.series.totals import kernel_rates, smoothed_rates
from femkde.model.settings import Settings
from femkde.points.recording import Recording
from femkde.problem.posing import Problem

# The kernels in time, as shares of the length. These were chosen on the real sets of docs/accuracy.md.
COARSE_DURATIONS = (1 / 6, 1 / 16, 1 / 48)
FINE_DURATIONS = (1 / 8, 1 / 32)

# Evidence that falls short of a change still predicts something. It may move the frames, but only a little.
HINT = 0.25  # the greatest p-value at which it does
MOST_HINTED = 0.04  # of the pooled map, at any place; and on average for a change that is found, but not sure

LEAST_MOVEMENT = 0.15  # nats for each event: with less, the pooled map serves the frames better than a trend
FITS_PER_DURATION = 0.45  # of the trend's kernel in time
BINS_PER_DURATION = 1.5  # so that a blend of two bins does not blur the cluster
MOST_ROUGH = 0.5  # if the rough flows have this share of the pooled map, no smooth trend can follow it
ALL_FOLDS, WITHOUT_FIRST_FOLD = -1, 0  # columns of the chances
FAINTEST = 1e-12  # of the mean total: no slot has less, so that a log of the intensity is finite even in a gap
OWN_EXPOSURE = 0.01  # of an event, so that a flare can lie in a slot which has nothing else
SPREAD_OF_A_STRETCH = 1 / math.sqrt(12)  # the standard deviation of times that are even over a length of 1


@dataclass(frozen=True, eq=False)
class CorrectedFrames(Frames):
    """The `maps` (n, m), which are densities, and the share of all events that each has in each slot (m, slots)."""

    pooled: Fit
    values: Array
    recording: Recording
    bandwidth: float
    maps: Array
    amounts: sparse.csc_array
    loads: sparse.csr_array  # (n, slots) of independent events
    at_stations: bool = False

    adapts = True

    @property
    def ends(self) -> tuple[float, float]:
        edges = self.recording.slots.edges
        return float(edges[0]), float(edges[-1])

    def at(self, moment: float) -> Frame:
        slots = self.recording.slots
        slot = int(slots.of(np.array(moment)))
        if self.recording.is_unrecorded[slot]:
            return self._empty
        near = slots.shares_between(moment - self.bandwidth, moment + self.bandwidth)
        near[slot] = 1
        return self._frame(self.amounts[:, [slot]].sum(axis=1) / slots.lengths[slot], near)

    def between(self, start: float, end: float) -> Frame:
        shares = self.recording.slots.shares_between(start, end)
        is_recorded = bool(shares @ self.recording.recorded_lengths)
        return self._frame(self.amounts @ shares / (end - start), shares) if is_recorded else self._empty

    def share_between(self, start: float, end: float) -> float:
        return float(np.sum(self.amounts @ self.recording.slots.shares_between(start, end)))

    def terms(self, moments: Array) -> Iterator[tuple[Array, Array]]:
        slots = self.recording.slots
        slot = slots.of(moments)
        rates = self.amounts.tocsr()
        for number in np.unique(self.amounts[:, np.unique(slot)].indices):
            yield self.maps[:, number], (rates[[number]].toarray()[0] / slots.lengths)[slot]

    def rates(self) -> Array:
        return self.amounts.sum(axis=0) / self.recording.slots.lengths

    @property
    def _empty(self) -> Frame:
        """The frame of a time that was not recorded."""
        return Frame(self.pooled, self.values, 0.0)

    def _frame(self, rates: Array, near: Array) -> Frame:
        """Return the sum of the maps at those rates (m,). Its points are those parts (slots,) of the slots."""
        rate = float(rates.sum())
        if self.maps.shape[1] == 1 and not self.at_stations:
            return Frame(self.pooled, self.values, rate)
        used = np.flatnonzero(rates)
        density = self.maps[:, used] @ (rates[used] / rate)

        # No flow gives this density. One that tends to it stands in, for the frame's bandwidth and its standard error.
        load = self.loads @ near
        count = max(load.sum(), 1)
        load = load / load.sum() if load.any() else density * self.pooled.space.mass
        flow = Smoothing.diffusion(self.pooled.space, load, self.pooled.main_flow.time, density, 1)
        flow = replace(flow, conductivity=flow.pilot)  # they are equal, and each frame need keep only one
        fit = replace(self.pooled.with_one_flow(flow), load=Load(load, load / count), flowed=False)
        return Frame(fit, density, rate)


def find_changes(study: Study, settings: Settings) -> tuple[Deal, Chances] | None:
    """Return the chances of the events that are in no flare, or None if there is no sign that those change."""
    if study.p_value > HINT:
        return None
    slots, rest = study.events.slots, study.flares.counted_rest_of(study.events)
    given = slots.line.given_bandwidth
    bins = Bins.of(slots, study.events.by_slot(rest), given)
    deal = Deal.of(study.as_drawn, rest, bins)
    coarse, fine = (COARSE_DURATIONS, FINE_DURATIONS) if given is None else ((given / slots.span,),) * 2
    stages = Stage(*study.coarse, coarse), Stage(*study.fine, fine)
    chances = find_chances(deal, *stages, study.at_addresses, settings.adjust)
    return (deal, chances) if chances.changes else None


def corrected_frames(
    problem: Problem, pooled: Fit, values: Array, study: Study, changes: tuple[Deal, Chances] | None, adjust: float
) -> CorrectedFrames:
    """Put together the pooled fit with its density (n,), the changes, the flares and the totals."""
    events, recording = study.as_drawn, study.recording
    is_sure = study.p_value <= SURE
    stations = find_stations(events, problem.data.resolution, adjust) if is_sure else None
    at_stations = stations is not None
    parts = Parts(values, [])
    if study.flares or at_stations:
        parts = find_parts(problem, pooled, events, study.flares, stations)
    loader = _Loader(pooled.mesh.interpolation_matrix(events.xy).T, events)

    maps, blends = parts.rest[:, None], sparse.csr_array(np.ones((1, len(events.slots))))
    durations = [COARSE_DURATIONS[0]]
    if changes is not None:
        deal, chances = changes
        bins = deal.bins
        maps = _maps_of_bins(pooled, parts.rest, chances, ALL_FOLDS, study.p_value)
        if is_sure and not at_stations and _may_drift(pooled, chances, recording):
            maps, bins = _with_drift(pooled, parts.rest, maps, deal, chances, loader)
        blends = bins.interpolation()
        durations += [change.duration for change in chances.changes]
    durations += [SPREAD_OF_A_STRETCH * box.length / len(events.slots) for box in study.flares.boxes]

    of_the_rest = _amounts(recording, events.by_slot(study.rest), study.lump_of_totals)
    of_the_rest = np.maximum(of_the_rest, FAINTEST * of_the_rest.mean())
    layers = Layers(maps, sparse.csr_array(blends * of_the_rest))
    if is_sure and recording.line.given_bandwidth is None:
        layers = with_patches(layers, study, pooled)
    amounts = sparse.vstack([layers.amounts, *_amounts_of_flares(study, of_the_rest)], "csc")
    return CorrectedFrames(
        pooled=pooled,
        values=values,
        recording=recording,
        bandwidth=recording.line.given_bandwidth or min(durations) * events.slots.span,
        maps=np.column_stack([layers.maps, *parts.flares]),
        amounts=sparse.csc_array(amounts / amounts.sum()),
        loads=loader.loads(events.weight / study.events.lump),
        at_stations=at_stations,
    )


class _Loader(NamedTuple):
    """Makes loads on the pooled map's mesh. The `deposit` (n, k) shares each cell of the `events` among its nodes."""

    deposit: sparse.csc_array
    events: Events

    def loads(self, amounts: Array) -> sparse.csr_array:
        """Return amounts (k,) of the cells as loads (n, slots)."""
        cells, slots = np.arange(len(amounts)), self.events.slot
        by_slot = sparse.csr_array((amounts, (cells, slots)), (len(cells), len(self.events.slots)))
        return sparse.csr_array(self.deposit @ by_slot).maximum(0)


def _amounts_of_flares(study: Study, of_the_rest: Array) -> Iterator[sparse.csr_array]:
    """Yield the weight (1, slots) of each flare, from its first event to its last.

    It is smoothed in proportion to the weight (slots,) of the rest, so a long flare pauses when they do, as in winter.
    """
    events, recording = study.as_drawn, study.recording
    for number in range(len(study.flares)):
        counts = events.by_slot(np.where(study.flares.of_cell == number, events.weight - study.rest, 0))
        if recording.line.given_bandwidth is not None:
            yield sparse.csr_array(_amounts(recording, counts, events.lump)[None])
            continue
        first, last = np.flatnonzero(counts)[[0, -1]]
        within = slice(first, last + 1)
        exposure = of_the_rest * recording.passes + OWN_EXPOSURE * np.minimum(counts, events.lump)
        rates = np.zeros(len(counts))
        rates[within] = smoothed_rates(counts[within], exposure[within], events.lump, cyclic=False)
        yield sparse.csr_array((rates * exposure / recording.passes)[None])


def _amounts(recording: Recording, counts: Array, lump: float) -> Array:
    """Return the weight (slots,) that each slot would have in one pass over it, from its counts."""
    slots = recording.slots
    cyclic, given = bool(slots.line.period), slots.line.given_bandwidth
    if given is None:
        rates = smoothed_rates(counts, recording.exposure, lump, cyclic)
    else:
        rates = kernel_rates(counts, recording.exposure, given / slots.lengths.mean(), cyclic)
    return rates * recording.recorded_lengths


def _maps_of_bins(pooled: Fit, density: Array, chances: Chances, column: int, p_value: float) -> Array:
    """Return the densities (n, bins) that one column of the chances makes of a density (n,) over all times.

    Unless the `p_value` of a change is small, they are held near that density.
    """
    lifts = chances.lifts[:, column].astype(float)
    if chances.mesh is not pooled.mesh:
        lifts = (chances.mesh.interpolation_matrix(pooled.mesh.nodes) @ lifts).clip(0)
    masses = pooled.space.mass * density
    lifts /= masses @ lifts + TINY
    if SURE < p_value <= LEVEL:
        moves = masses @ np.abs(lifts - 1)
        lifts = 1 + (lifts - 1) * np.minimum(MOST_HINTED / (moves + TINY), 1)
    elif p_value > LEVEL:
        for _ in range(3):  # clipping moves the total, and restoring that moves the greatest lift
            lifts = lifts.clip(1 - MOST_HINTED, 1 + MOST_HINTED)
            lifts /= masses @ lifts
    return density[:, None] * lifts


def _may_drift(pooled: Fit, chances: Chances, recording: Recording) -> bool:
    """Return whether the map moves enough, and is smooth enough, to try a trend in each bin."""
    if pooled.origins is None or recording.line.given_bandwidth is not None:
        return False
    return chances.gain >= LEAST_MOVEMENT and rough_weight(pooled.weights) < MOST_ROUGH


def _with_drift(
    pooled: Fit, density: Array, maps: Array, deal: Deal, chances: Chances, loader: _Loader
) -> tuple[Array, Bins]:
    """Return the maps (n, bins) of a density (n,), blended with their trends as far as the first fold favours that.

    A quick cluster needs more bins than the corrections have, so the bins are returned too.
    """
    loads, held_out = loader.loads(deal.amounts.sum(axis=1)), loader.loads(deal.amounts[:, 0])
    remaining = loader.loads(deal.amounts[:, 1:].sum(axis=1))
    with meanwhile(lambda: Drift.of(pooled, density, loads, deal.bins)) as wait_for_drift:
        # The flows keep the coefficients that all the events gave them, which are smooth and tell little of the fold.
        load = remaining.sum(axis=1)
        without_fold = pooled.run(Load(load / load.sum(), pooled.load.variance), CRUDE)
        drift = wait_for_drift()
    training = replace(drift, loads=remaining, pooled=without_fold)
    corrected = _maps_of_bins(pooled, without_fold, chances, WITHOUT_FIRST_FOLD, p_value=0)
    weight = weight_of_drift(training, corrected, deal.bins.summed(held_out))
    if not weight:
        return maps, deal.bins
    fitted = deal.bins.finer(min(int(FITS_PER_DURATION / drift.duration), MOST_BINS))
    bins = fitted.finer(min(int(BINS_PER_DURATION / drift.duration), MOST_BINS))
    # A mean of two trends would show the cluster twice. The mean of their logs moves it halfway.
    at_the_fits = np.column_stack(list(ordered_map(drift.density, fitted.centres)))
    trends = np.exp(np.log(at_the_fits + TINY) @ fitted.blends_for(bins))
    trends /= pooled.space.mass @ trends
    maps = maps @ deal.bins.blends_for(bins)
    return maps + weight * (trends - maps), bins
