"""A density that changes in time.

With a bandwidth or a method that the user names, a frame is that estimate with the kernel in time as weights. By
default it is the pooled map, times the share of the events around each place that fall near that time. So every frame
has the detail that all the points give, and only its changes are smoothed more. Where held-out points
favour it, that is blended with a trend of the frame's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from femkde.bandwidth.crossval import UNIFORM
from femkde.bandwidth.timing import PRIOR_POINTS, SHARPENING, Timing, choose_timing
from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.flow import CRUDE, ROUGH, Flow
from femkde.fem.smoothing import Smoothing
from femkde.fem.ticks import Ticks, deposit_in_time, kernel_in_time
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND
from femkde.model.estimators import fit
from femkde.model.fit import Fit, Refitter
from femkde.model.flows import rough_weight
from femkde.model.settings import Settings
from femkde.model.trend import Fitter, Spline, Trend, choose_trend
from femkde.points.dataset import Dataset, Sample
from femkde.points.survey import hash_rows
from femkde.problem.posing import Problem
from femkde.tables.timeline import Timeline

# The ticks of time, and the places that choose the bandwidth in time.
LEAST_TICKS = 256  # about two for the narrowest bandwidth in time that is tried
MOST_TICKS = 20_000  # bounds the memory that a narrow given bandwidth takes
TICKS_PER_BANDWIDTH = 4  # sharing an event between two ticks then widens the kernel by under 1%
ADVISED_TICKS_PER_BANDWIDTH = 4.1  # a little more, so that the advised bandwidth is accepted even when it is rounded
PREDICTED_PLACES = 2000  # enough to compare bandwidths, at a cost that does not grow with the points

# Whether each frame gets a trend of its own, and how much of it.
MOST_STILL = 0.2  # if a larger share of the map is still, the pooled map serves the frames better
MOST_ROUGH = 0.5  # if the rough flows have this share of the pooled map, no smooth trend can follow it
HELD_OUT = 0.25  # of the weight: enough to judge the trend, and it leaves most of the points to fit it
JUDGED_FRAMES = 16  # they cover the series evenly, and each costs a fit of the trend
TREND_WEIGHTS = np.linspace(0, 1, 11)  # the blend weights that are tried
LEAST_TREND_WEIGHT = 0.1  # a smaller weight is not worth a fit in every frame

# The shape of that trend.
TARGET_BLUR = 0.03  # nats between the trend and the one at twice its bandwidth in time, as chosen on moving clusters
BLUR_POWER = 0.3  # the blur grows as about the third or fourth power of the bandwidth, and this undoes that
BANDWIDTH_FACTORS = 0.7, 2.5  # the least and the most, as the blur is measured at only three times
SHARPENING_AT_AN_END = 0.7  # there the bias is a lag, which only doubles with the bandwidth and so needs a higher power
CEILING_SLACK = 3  # times the most that the pooled map allows a frame, which leaves room for the noise of that map


class _Window(NamedTuple):
    """The events near one time."""

    weights: Array  # (ticks,) the kernel in time, with a mean of 1 over the events
    load: Array  # (n,) the events with those weights, adding to 1
    n_eff: float  # the number of independent points that they are worth


@dataclass(frozen=True)
class _LocalShare:
    """Smooths the events near one time and those of all times with one flow, to compare them at each place."""

    flow: Flow
    all_events: Array  # (n,) the flow's density of the events of all times
    prior: Array  # (n,) the density of `PRIOR_POINTS` points under the kernel

    def ratio(self, load: Array) -> Array:
        """Return the density (n,) of a load over that of all events. It tends to 1 where events are few."""
        # The error of a ratio is largest where both densities are small, so the solve is tighter than a crude one.
        solution = self.flow.solve(load, tolerance=CRUDE / 3)
        density = solution.density(self.flow.time, quiet=True)
        return (density + self.prior) / (self.all_events + self.prior)


@dataclass(frozen=True, eq=False)
class Frames:
    """The fit of the events of all times, and what it takes to follow it through time."""

    pooled: Fit
    values: Array  # (n,) the density of the pooled fit
    line: Timeline
    ticks: Ticks
    timing: Timing
    borrows: bool  # whether frames draw on the pooled map
    n_eff: float
    trend: Trend | None = None  # the grid and the strengths of the frames' own trends
    trend_bandwidth: float = 0.0  # in time
    trend_weight: float = 0.0  # in the blend of each frame

    def rate(self, times: Array) -> Array:
        """Return the share of all events that falls in a unit of time, at each of the times (k,)."""
        return kernel_in_time(self.line, times, self.ticks.times, self.timing.bandwidth) @ self.ticks.totals

    @one_blas_thread
    def frame(self, time: float) -> tuple[Fit, Array]:
        """Return the fit at a time, and its nodal density (n,)."""
        if self.timing.still == 1:
            return self.pooled, self.values
        window = self._window(time, self.timing.bandwidth)
        load = Load(window.load, window.load / window.n_eff)
        if not self.borrows:
            weighted = replace(self.pooled, load=load)
            return weighted, weighted.run()

        density = self.borrowed_density(time)
        if self.trend_weight:
            density += self.trend_weight * (self.trend_density(time) - density)
        # No flow gives this density. One that tends to it stands in, for the frame's bandwidth and its standard error.
        flow_time = self._local_shares[0].flow.time
        flow = Smoothing.diffusion(self.pooled.space, window.load, flow_time, density, 1)
        return replace(self.pooled.with_one_flow(flow), load=load, flowed=False), density

    def borrowed_density(self, time: float) -> Array:
        """Return the pooled map (n,), times the local share of the events that fall near a time."""
        timing = self.timing
        ratio = self._local_shares[0].ratio(self._window(time, timing.bandwidth).load)
        if timing.sharpened:
            wide_ratio = self._local_shares[1].ratio(self._window(time, 2 * timing.bandwidth).load)
            ratio *= (ratio / wide_ratio) ** SHARPENING
        changing = self.values * ratio / np.sum(self.pooled.space.mass * self.values * ratio)
        return changing + timing.still * (self.values - changing)

    def trend_density(self, time: float) -> Array:
        """Return the trend (n,) at a time, without the blur of its movement, or at an end without most of its lag."""
        window = self._window(time, self.trend_bandwidth)
        power = self._sharpening_at(time)
        sharpened = []
        for narrow, wide in zip(*self._splines(time), strict=True):
            coefficients = narrow.coefficients + power * (narrow.coefficients - wide.coefficients)
            sharpened.append(replace(narrow, coefficients=coefficients))
        # No frame can hold more at a place than all of them do, so the trend does not reach behind a wall.
        ceiling = CEILING_SLACK * window.weights.max() * self.values
        values = np.minimum(self._fitter.values(sharpened, window.load), ceiling)
        return values / np.sum(self.pooled.space.mass * values)

    def with_trend(self) -> Frames:
        """Return the frames with a trend, and with the bandwidth in time at which its blur is `TARGET_BLUR`."""
        pooled, bandwidth = self.pooled, self.timing.bandwidth
        median, *quartiles = self.ticks.times[np.searchsorted(np.cumsum(self.ticks.totals), [0.5, 0.25, 0.75])]
        window = self._window(median, bandwidth)
        trend = choose_trend(pooled.mesh, pooled.space, ROUND, window.load, window.n_eff)
        trial = replace(self, trend=trend, trend_bandwidth=bandwidth)

        blur = float(np.mean([trial._blur(time) for time in (median, *quartiles)]))
        factor = (TARGET_BLUR / max(blur, 1e-9)) ** BLUR_POWER
        return replace(trial, trend_bandwidth=bandwidth * float(np.clip(factor, *BANDWIDTH_FACTORS)))

    def _blur(self, time: float) -> float:
        """Return the Kullback-Leibler divergence between the trend and the one at twice its bandwidth in time."""
        load = self._window(time, self.trend_bandwidth).load
        narrow_splines, wide_splines = self._splines(time)
        narrow = self._fitter.values(narrow_splines, load) + TINY
        wide = self._fitter.values(wide_splines, load) + TINY
        return float(self._fitter.mass @ (narrow * np.log(narrow / wide)))

    def _sharpening_at(self, time: float) -> float:
        """Return the power that sharpens the trend, which rises within a bandwidth of either end of the series."""
        if self.line.period:
            return SHARPENING
        bandwidths_from_end = min(time - self.line.start, self.line.end - time) / self.trend_bandwidth
        return float(np.interp(bandwidths_from_end, (0, 1), (SHARPENING_AT_AN_END, SHARPENING)))

    def _splines(self, time: float) -> tuple[list[Spline], list[Spline]]:
        """Return the trend's splines as fitted at its bandwidth in time, and as fitted at twice that."""
        assert self.trend is not None
        window = self._window(time, self.trend_bandwidth)
        wide_load = self._window(time, 2 * self.trend_bandwidth).load
        flat = [replace(spline, coefficients=np.zeros_like(spline.coefficients)) for spline in self.trend.splines]
        # Both fits take the same number of points, so that they differ only by their blur.
        wide = [self._fitter.refit(wide_load, window.n_eff, start) for start in flat]
        narrow = [self._fitter.refit(window.load, window.n_eff, start) for start in wide]
        return narrow, wide

    def _window(self, time: float, bandwidth: float) -> _Window:
        """Return the events as weighted by a kernel of that bandwidth around a time."""
        weights = kernel_in_time(self.line, np.array([time]), self.ticks.times, bandwidth)[0]
        weights /= weights @ self.ticks.totals
        n_eff = self.n_eff / (weights**2 @ self.ticks.totals)
        return _Window(weights, self.ticks.loads @ weights, n_eff)

    @cached_property
    def _fitter(self) -> Fitter:
        assert self.trend is not None
        return self.trend.fitter(self.pooled.mesh, self.pooled.space)

    @cached_property
    def _local_shares(self) -> list[_LocalShare]:
        """The smoother at the chosen width in space and, if frames are sharpened, the one at twice that width."""
        smoothers = [self._local_share(self.timing.width)]
        if self.timing.sharpened:
            smoothers.append(self._local_share(2 * self.timing.width))
        return smoothers

    def _local_share(self, width: float) -> _LocalShare:
        """Return the smoother whose kernel is `width` times that of the pooled map at each place."""
        typical = self.pooled.main_flow
        flow = Flow(self.pooled.space, typical.time * width**2, None, np.asarray(typical.speed))
        all_events = flow.solve(self.ticks.loads.sum(axis=1), tolerance=ROUGH).density(flow.time, quiet=True)
        kernel_area = 2 * np.pi * (self.pooled.local_bandwidth * width) ** 2
        return _LocalShare(flow, all_events, PRIOR_POINTS / self.n_eff / kernel_area)


@one_blas_thread
def fit_series(problem: Problem, settings: Settings, line: Timeline, given: float | None) -> Frames:
    """Fit all the points, choose the bandwidth in time unless it is `given`, and see whether the map changes."""
    if given is not None:
        _refuse_narrow_bandwidth(line, given)
    borrows = settings.blend
    n_eff = problem.data.for_bandwidth.n_eff
    places = _places_to_predict(problem.data)

    def deposit_on(mesh: Mesh, tick_count: int) -> Ticks:
        times = np.linspace(line.start, line.end, tick_count)
        return deposit_in_time(problem.source, problem.placement, mesh, times, places)

    pooled = fit(problem, settings)
    ticks = deposit_on(pooled.mesh, LEAST_TICKS)
    if (borrows or given is None) and ticks.place_loads.nnz:
        timing = choose_timing(ticks, line, pooled.mesh, pooled.local_bandwidth, n_eff, given, borrows)
    else:
        timing = Timing(given or line.length, still=1.0 if borrows else 0.0)

    # The pooled kernel of a moving cluster lies along its path, and would blur each frame in that direction.
    needs_round_kernel = borrows and timing.still < 1 and pooled.metric != ROUND
    if needs_round_kernel:
        tilted_bandwidth = pooled.kernel.h
        pooled = fit(problem, replace(settings, tilted=False))
        timing = replace(timing, width=timing.width * tilted_bandwidth / pooled.kernel.h)
    tick_count = max(int(TICKS_PER_BANDWIDTH * line.length / timing.bandwidth) + 1, LEAST_TICKS)
    if needs_round_kernel or tick_count > LEAST_TICKS:
        ticks = deposit_on(pooled.mesh, tick_count)

    with step("running the flow"):
        frames = Frames(pooled, pooled.run(), line, ticks, timing, borrows, n_eff)
    if _may_have_trend(frames):
        return _weigh_trend(frames.with_trend())
    return frames


def _refuse_narrow_bandwidth(line: Timeline, bandwidth: float) -> None:
    """Refuse a bandwidth in time that needs more than `MOST_TICKS`."""
    if TICKS_PER_BANDWIDTH * line.length / bandwidth > MOST_TICKS:
        least = line.describe(ADVISED_TICKS_PER_BANDWIDTH * line.length / MOST_TICKS)
        raise InputError(f"The bandwidth in time is too narrow for so long a series. Give at least {least}.")


def _places_to_predict(data: Dataset) -> Array:
    """Return a fair sample (k, 2) of the places, which does not depend on the order of the rows."""
    held = data.points if isinstance(data.points, Sample) else data.sample
    chosen = np.argsort(hash_rows(held.xy))[:PREDICTED_PLACES]
    return held.xy[np.sort(chosen)]


def _may_have_trend(frames: Frames) -> bool:
    """Return whether the map is a default one that moves enough, and is smooth enough, to try a trend in each frame."""
    if frames.pooled.origins is None:
        return False
    return frames.timing.still <= MOST_STILL and rough_weight(frames.pooled.weights) < MOST_ROUGH


@step("weighing the frames' trend")
def _weigh_trend(frames: Frames) -> Frames:
    """Return the frames with the trend's weight, by how well each blend predicts the events of held-out places."""
    ticks, line = frames.ticks, frames.line
    # The places are in the order of their hashes, so the first ones are a fair sample.
    held_out = np.flatnonzero(np.cumsum(ticks.place_loads.sum(axis=1)) <= HELD_OUT)
    held_out_loads = ticks.place_loads[held_out]
    interpolation = frames.pooled.mesh.interpolation_matrix(ticks.places[held_out])
    training = _refitted(frames, replace(ticks, loads=(ticks.loads - interpolation.T @ held_out_loads).maximum(0)))
    reach = min(frames.timing.bandwidth, line.length / JUDGED_FRAMES) / 2
    area = frames.pooled.space.mass.sum()

    def log_likelihoods(time: float) -> Array:
        """Return the log likelihood of the held-out events near a time, for each of the `TREND_WEIGHTS`."""
        counts = held_out_loads @ (np.abs(ticks.times - time) < reach) * frames.n_eff
        borrowed = interpolation @ training.borrowed_density(time) * area
        trend = interpolation @ training.trend_density(time) * area
        blends = borrowed + TREND_WEIGHTS[:, None] * (trend - borrowed)
        return np.log(blends + UNIFORM) @ counts

    first, *later = line.start + (np.arange(JUDGED_FRAMES) + 0.5) / JUDGED_FRAMES * line.length
    total = log_likelihoods(first)  # by itself, as it builds the factors that the threads then share
    total += sum(ordered_map(log_likelihoods, later))
    weight = float(softmax(total) @ TREND_WEIGHTS)
    return replace(frames, trend_weight=weight if weight > LEAST_TREND_WEIGHT else 0.0)


def _refitted(frames: Frames, remaining: Ticks) -> Frames:
    """Return crude frames of the `remaining` events, whose loads add to less than 1, with all choices kept."""
    pooled = frames.pooled
    part = remaining.loads.sum()
    ticks = replace(remaining, loads=remaining.loads / part)
    load = Load(ticks.loads.sum(axis=1), pooled.load.variance)
    refit = Refitter(pooled).fit_for(load, part)
    return replace(frames, values=refit.run(tolerance=CRUDE), ticks=ticks, n_eff=frames.n_eff * part)
