"""A density that changes in time.

With a bandwidth or a method that the user names, a frame is that estimate with the kernel in time as weights. By
default it is the pooled map, times the share of the events around each place that fall near that time. So every frame
has the detail that all the points give, and only its changes are smoothed more. Where held-out points
favour it, that is blended with a trend of the frame's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from femkde.bandwidth.timing import PRIOR, SHARPEN, Timing, choose_timing
from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.flow import CRUDE, ROUGH, Flow
from femkde.fem.smoothing import Smoothing
from femkde.fem.ticks import Ticks, deposit_in_time
from femkde.geometry.metric import ROUND
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.options import Options
from femkde.model.recipe import SMOOTH, Flows
from femkde.model.shares import UNIFORM
from femkde.model.trend import Fitter, Spline, Trend, choose_trend
from femkde.points.survey import hash_rows
from femkde.points.timeline import Timeline
from femkde.problem import Problem

TICKS, MAX_TICKS = 256, 20_000  # to choose a bandwidth in time on, and for a narrow one that is given
PLACES = 2000  # whose times are predicted
MOVING, ROUGHEST = 0.2, 0.5  # the most of a map that may be still, or rough, for a trend in each frame to be tried
HELD_OUT, JUDGED = 0.25, 16  # the share of the points, and the number of frames, on which it is judged
BLUR = 0.03  # nats between the trend and that at twice its bandwidth in time, as chosen on moving clusters
AT_THE_END = 0.7  # the power that sharpens there
ROOM = 3  # for the noise of the pooled map


@dataclass(frozen=True, eq=False)
class Frames:
    """The `pooled` fit with its nodal `values`, and what it takes to follow it through time."""

    pooled: Fit
    values: Array
    line: Timeline
    ticks: Ticks
    timing: Timing
    free: bool  # whether frames draw on the pooled map
    n_eff: float
    trend: Trend | None = None  # the grid and the strengths of the frames' own trends
    trend_bandwidth: float = 0.0  # in time
    trend_share: float = 0.0

    def rate(self, times: Array) -> Array:
        """(k,) share of all events for each unit of time."""
        return self.line.kernel(times, self.ticks.times, self.timing.bandwidth) @ self.ticks.counts

    @one_blas_thread
    def frame(self, time: float) -> tuple[Fit, Array]:
        """The fit at that time, and its nodal density."""
        timing, space, counts = self.timing, self.pooled.space, self.ticks.counts
        if timing.still == 1:
            return self.pooled, self.values
        weights, values = self._weighted(time, timing.bandwidth)
        load = Load(values, values * (weights**2 @ counts) / self.n_eff)
        if not self.free:
            found = replace(self.pooled, load=load)
            return found, found.run()
        density = self.borrowed(time)
        if self.trend_share:
            density += self.trend_share * (self.smooth(time) - density)
        flow = Smoothing.diffusion(space, values, self._heat[0][0].time, density, 1)
        return replace(self.pooled, load=load, flows=(flow,), recipe=None, flowed=False), density

    def borrowed(self, time: float) -> Array:
        """(n,) the pooled map, times the local share of events near that time."""
        timing, mass = self.timing, self.pooled.space.mass
        ratio = self._ratio(0, self._weighted(time, timing.bandwidth)[1])
        if timing.sharpened:
            ratio *= (ratio / self._ratio(1, self._weighted(time, 2 * timing.bandwidth)[1])) ** SHARPEN
        changing = self.values * ratio / np.sum(mass * self.values * ratio)
        return changing + timing.still * (self.values - changing)

    def smooth(self, time: float) -> Array:
        """(n,) the trend at that time, without the blur of its movement, nor at an end most of its lag."""
        line, (weights, load) = self.line, self._weighted(time, self.trend_bandwidth)
        from_the_end = np.inf if line.period else min(time - line.start, line.end - time) / self.trend_bandwidth
        power = np.interp(from_the_end, (0, 1), (AT_THE_END, SHARPEN))
        sharp = [
            replace(own, coefficients=own.coefficients + power * (own.coefficients - wide.coefficients))
            for own, wide in self._splines(time)
        ]
        # No frame can hold more at a place than all of them do, so the trend does not reach behind a wall.
        values = np.minimum(self._fitter.values(sharp, load), ROOM * weights.max() * self.values)
        return values / np.sum(self.pooled.space.mass * values)

    def with_trend(self) -> Frames:
        """With the trend's strengths, and the bandwidth in time at which its blur is `BLUR`."""
        counts, pooled, bandwidth = self.ticks.counts, self.pooled, self.timing.bandwidth
        times = self.ticks.times[np.searchsorted(np.cumsum(counts), [0.5, 0.25, 0.75])]
        weights, load = self._weighted(times[0], bandwidth)
        trend = choose_trend(pooled.mesh, pooled.space, ROUND, load, self.n_eff / (weights**2 @ counts))
        trial = replace(self, trend=trend, trend_bandwidth=bandwidth)

        def blur(time: float) -> float:
            load = self._weighted(time, bandwidth)[1]
            own, wide = (
                trial._fitter.values(splines, load) + 1e-300 for splines in zip(*trial._splines(time), strict=True)
            )
            return float(trial._fitter.mass @ (own * np.log(own / wide)))

        factor = (BLUR / max(float(np.mean([blur(time) for time in times])), 1e-9)) ** 0.3
        return replace(trial, trend_bandwidth=bandwidth * float(np.clip(factor, 0.7, 2.5)))

    def _splines(self, time: float) -> list[tuple[Spline, Spline]]:
        """Of each order, the fits at the trend's bandwidth and at twice that."""
        assert self.trend is not None
        (weights, load), (_, wider) = (self._weighted(time, k * self.trend_bandwidth) for k in (1, 2))
        count = self.n_eff / (weights**2 @ self.ticks.counts)
        wide = [
            self._fitter.refit(wider, count, replace(s, coefficients=0 * s.coefficients)) for s in self.trend.splines
        ]
        return [(self._fitter.refit(load, count, spline), spline) for spline in wide]

    @cached_property
    def _fitter(self) -> Fitter:
        assert self.trend is not None
        return self.trend.fitter(self.pooled.mesh, self.pooled.space)

    def _weighted(self, time: float, bandwidth: float) -> tuple[Array, Array]:
        weights = self.line.kernel(np.array([time]), self.ticks.times, bandwidth)[0]
        weights /= weights @ self.ticks.counts
        return weights, self.ticks.loads @ weights

    def _ratio(self, which: int, load: Array) -> Array:
        heat, everyone, prior = self._heat[which]
        return (heat.solve(load, tolerance=CRUDE / 3).density(heat.time, quiet=True) + prior) / (everyone + prior)

    @cached_property
    def _heat(self) -> list[tuple[Flow, Array, Array]]:
        """For the width and for twice that: the flow, its density of all the points, and that of `PRIOR` points."""
        first, found = self.pooled.flows[0], []
        for width in self.timing.width * np.array([1, 2][: 1 + self.timing.sharpened]):
            heat = Flow(self.pooled.space, first.time * width**2, None, np.asarray(first.speed))
            everyone = heat.solve(self.ticks.loads.sum(axis=1), tolerance=ROUGH).density(heat.time, quiet=True)
            found.append(
                (heat, everyone, PRIOR / self.n_eff / (2 * np.pi * (self.pooled.local_bandwidth * width) ** 2))
            )
        return found


@one_blas_thread
def fit_series(problem: Problem, options: Options, line: Timeline, given: float | None) -> Frames:
    """Fit all the points, choose the bandwidth in time unless it is `given`, and see whether the map changes."""
    if given is not None and 4 * line.length / given > MAX_TICKS:
        least = line.describe(4.1 * line.length / MAX_TICKS)
        raise InputError(f"The bandwidth in time is too narrow for so long a series. Give at least {least}.")
    pooled, data, free = fit(problem, options), problem.data, options.blend and options.pilot is None
    places = getattr(data.points, "xy", data.sample.xy)
    places = places[np.sort(np.argsort(hash_rows(places))[:PLACES])]
    ticks = deposit_in_time(problem, pooled.mesh, np.linspace(line.start, line.end, TICKS), places)
    n_eff = data.for_bandwidth.n_eff
    timing = Timing(given or line.length, still=float(free))
    if (free or given is None) and ticks.own.nnz:
        timing = choose_timing(ticks, line, pooled.mesh, pooled.local_bandwidth, n_eff, given, free)
    if moved := free and timing.still < 1 and pooled.metric != ROUND:  # a kernel that lies along a path would blur it
        before, pooled = pooled.kernel.h, fit(problem, replace(options, tilted=False))
        timing = replace(timing, width=timing.width * before / pooled.kernel.h)
    if (count := int(4 * line.length / timing.bandwidth) + 1) > TICKS or moved:
        ticks = deposit_in_time(problem, pooled.mesh, np.linspace(line.start, line.end, max(count, TICKS)), places)
    with step("running the flow"):
        frames = Frames(pooled, pooled.run(), line, ticks, timing, free, n_eff)
    rough = sum(flow.share for flow in pooled.flows[len(SMOOTH) :])
    return (
        _weigh_trend(frames.with_trend()) if pooled.recipe and timing.still <= MOVING and rough < ROUGHEST else frames
    )


@step("weighing the frames' trend")
def _weigh_trend(frames: Frames) -> Frames:
    """Hold out some places, and see how both kinds of frame predict those of their events that are near some times."""
    pooled, ticks, line = frames.pooled, frames.ticks, frames.line
    assert pooled.recipe is not None
    held = np.flatnonzero(np.cumsum(ticks.own.sum(axis=1)) <= HELD_OUT)  # they are in no order
    at, own = pooled.mesh.interpolation_matrix(ticks.xy[held]), ticks.own[held]
    loads = (ticks.loads - at.T @ own).maximum(0)
    part, loads = loads.sum(), loads / loads.sum()
    rest = pooled.redone(Flows(pooled.recipe, pooled.mesh, CRUDE), Load(loads.sum(axis=1), pooled.load.variance), part)
    trial = replace(
        frames, values=rest.run(tolerance=CRUDE), ticks=replace(ticks, loads=loads), n_eff=frames.n_eff * part
    )
    reach, shares = min(frames.timing.bandwidth, line.length / JUDGED) / 2, np.linspace(0, 1, 11)[:, None]

    def likelihoods(time: float) -> Array:
        counts = own @ (np.abs(ticks.times - time) < reach) * frames.n_eff
        borrowed, smooth = (
            at @ values * pooled.space.mass.sum() for values in (trial.borrowed(time), trial.smooth(time))
        )
        return np.log(borrowed + shares * (smooth - borrowed) + UNIFORM) @ counts

    first, *times = line.start + (np.arange(JUDGED) + 0.5) / JUDGED * line.length
    share = float(softmax(likelihoods(first) + sum(ordered_map(likelihoods, times))) @ shares[:, 0])
    return replace(frames, trend_share=share * (share > 0.1))
