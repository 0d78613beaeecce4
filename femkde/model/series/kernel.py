"""The series of a named bandwidth or method: each frame is that estimate, with a kernel in time as the weights."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femkde.bandwidth.timing import choose_time_bandwidth
from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.fem.deposit import Load
from femkde.fem.ticks import Ticks, deposit_in_time, kernel_in_time, mean_kernel_in_time
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.series.base import Frame, Frames
from femkde.model.settings import Settings
from femkde.points.dataset import Dataset, Sample
from femkde.points.recording import Recording
from femkde.points.survey import hash_rows
from femkde.problem.posing import Problem
from femkde.tables.timeline import Timeline

LEAST_TICKS = 256  # about two for the narrowest bandwidth in time that is tried
MOST_TICKS = 20_000  # bounds the memory that a narrow given bandwidth takes
TICKS_PER_BANDWIDTH = 4  # sharing an event between two ticks then widens the kernel by under 1%
ADVISED_TICKS_PER_BANDWIDTH = 4.1  # a little more, so that the advised bandwidth is accepted even when it is rounded
PREDICTED_PLACES = 2000  # enough to compare bandwidths, at a cost that does not grow with the points
# Asked for very many times, the intensity is interpolated between this many frames to a bandwidth, and a few more.
KNOTS_PER_BANDWIDTH, EXTRA_KNOTS = 3, 8
BLOCK = 64  # times at once, whose kernels on all the ticks are then small in memory


@dataclass(frozen=True, eq=False)
class KernelFrames(Frames):
    """The events on `ticks` of time, which are worth `n_eff` independent points."""

    pooled: Fit
    values: Array
    recording: Recording
    bandwidth: float
    ticks: Ticks
    n_eff: float

    adapts = False

    @property
    def ends(self) -> tuple[float, float]:
        return self.recording.line.start, self.recording.line.end

    def at(self, moment: float) -> Frame:
        return self._frame(self._kernels(np.array([moment]))[0])

    def between(self, start: float, end: float) -> Frame:
        return self._frame(self._shares_between(start, end) / (end - start))

    def share_between(self, start: float, end: float) -> float:
        return float(self._shares_between(start, end) @ self.ticks.totals)

    def terms(self, moments: Array) -> Iterator[tuple[Array, Array]]:
        line = self.recording.line
        knots = np.unique(moments)
        enough = int(KNOTS_PER_BANDWIDTH * line.length / self.bandwidth) + EXTRA_KNOTS
        if len(knots) > enough:
            knots = np.linspace(line.start, line.end, enough)
        position = np.interp(moments, knots, np.arange(len(knots)))
        for number, knot in enumerate(knots.tolist()):
            nearness = np.maximum(1 - np.abs(position - number), 0)
            if nearness.any():
                frame = self.at(knot)
                yield frame.density, nearness * frame.rate

    def rates(self) -> Array:
        slots = self.recording.slots
        middles = self._on_line(slots.middles)
        blocks = np.array_split(middles, len(middles) // BLOCK + 1)
        return np.concatenate([self._kernels(block) @ self.ticks.totals for block in blocks])

    @one_blas_thread
    def _frame(self, kernel: Array) -> Frame:
        """Return the estimate with those weights (ticks,) on the events."""
        rate = float(kernel @ self.ticks.totals)
        weights = kernel / max(rate, TINY)
        n_eff = self.n_eff / (weights**2 @ self.ticks.totals)
        load = self.ticks.loads @ weights
        weighted = replace(self.pooled, load=Load(load, load / n_eff))
        return Frame(weighted, weighted.run(), rate)

    def _kernels(self, moments: Array) -> Array:
        """Return the weights (k, ticks) of the events for frames at the moments (k,)."""
        return kernel_in_time(self.recording.line, moments, self.ticks.times, self.bandwidth) * self._levelling

    def _shares_between(self, start: float, end: float) -> Array:
        """Return the part (ticks,) of each event's kernel that lies in a stretch of time."""
        first, last = self._on_line(np.array([start, end]))
        kernel = mean_kernel_in_time(self.recording.line, first, last, self.ticks.times, self.bandwidth)
        return kernel * (last - first) * self._levelling

    @cached_property
    def _levelling(self) -> Array:
        """The weights (ticks,) under which a phase of a cycle that was recorded more often is no busier."""
        slots = self.recording.slots
        lead = slots.lengths.mean() / 2 if slots.steps and slots.line.clock.dated else 0.0
        weights = 1 / self.recording.passes[slots.of(self.ticks.times + lead)]
        return weights / (weights @ self.ticks.totals)

    def _on_line(self, times: Array) -> Array:
        """Move times from the slots to the kernel's line, where a rounded date is the middle of what it stands for."""
        slots, line = self.recording.slots, self.recording.line
        if not line.period:
            return line.start + (times - slots.edges[0]) * line.length / slots.span
        return times - slots.lengths.mean() / 2 if slots.steps and line.clock.dated else times


def fit_kernel_series(problem: Problem, settings: Settings, recording: Recording) -> KernelFrames:
    """Fit all the points, and choose the bandwidth in time unless it is given."""
    line, n_eff = recording.line, problem.data.for_bandwidth.n_eff
    pooled = fit(problem, settings)
    places = _places_to_predict(problem.data)

    def deposit_on(count: int) -> Ticks:
        times = np.linspace(line.start, line.end, count)
        return deposit_in_time(problem.source, problem.placement, pooled.mesh, times, places)

    ticks, bandwidth = deposit_on(LEAST_TICKS), line.given_bandwidth
    if bandwidth is None:
        bandwidth = line.length
        if ticks.place_loads.nnz:
            bandwidth = choose_time_bandwidth(ticks, line, pooled.mesh, pooled.local_bandwidth, n_eff)
    tick_count = int(TICKS_PER_BANDWIDTH * line.length / bandwidth) + 1
    if tick_count > LEAST_TICKS:
        ticks = deposit_on(tick_count)
    with step("running the flow"):
        return KernelFrames(pooled, pooled.run(), recording, bandwidth, ticks, n_eff)


def refuse_narrow_bandwidth(line: Timeline) -> None:
    """Refuse a given bandwidth in time that needs more than `MOST_TICKS`."""
    given = line.given_bandwidth
    if given is not None and TICKS_PER_BANDWIDTH * line.length / given > MOST_TICKS:
        least = line.describe(ADVISED_TICKS_PER_BANDWIDTH * line.length / MOST_TICKS)
        raise InputError(f"The bandwidth in time is too narrow for so long a series. Give at least {least}.")


def _places_to_predict(data: Dataset) -> Array:
    """Return a fair sample (k, 2) of the places, which does not depend on the order of the rows."""
    held = data.points if isinstance(data.points, Sample) else data.sample
    chosen = np.argsort(hash_rows(held.xy))[:PREDICTED_PLACES]
    return held.xy[np.sort(chosen)]
