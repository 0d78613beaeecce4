"""The paper's estimators on a line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.bandwidth.dct import BoxRule, box_rule
from femkde.bandwidth.kernel import ROUNDED
from femkde.bandwidth.plugin import plug_in_time
from femkde.base.arrays import Array
from femkde.domains.covariates import called, checked_pilot
from femkde.fem.assembly import Space, line_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.line import line_nodes
from femkde.model.cautions import warn_if_merged, warn_of_floor
from femkde.model.settings import Settings
from femkde.points.dataset import Dataset, Sample

TAIL = 9  # bandwidths from the last sample to an open end, where a Gaussian is below round-off
DIFFUSION_TAIL = 3  # times as far for diffusion, whose kernel widens where the samples are sparse
TERRELL = {1: 1.144, 2: 1.085}  # his factor for a Gaussian kernel, by dimension
MOST_RATIO = 1000  # of the two bandwidths, so that points on a line along one axis get a width along the other


def fit_line(data: Dataset, box: Array, limits: Array, extent: Array, settings: Settings) -> tuple[Array, Array, float]:
    """Return the nodes (n,), the density at them (n,) and the bandwidth.

    The samples span `extent`, within `limits` that may be infinite. The rule works on the finite `box`. All are (2, 1).
    """
    rule = BoxRule(np.array([settings.kernel.h]), 1) if settings.kernel else floored_rule(data, box, limits)
    bandwidth = float(rule.bandwidth[0])
    ends = _ends(limits, extent, bandwidth, settings.diffusion)
    occupied = data.points.reduce(lambda rows: [np.unique(np.round((rows.xy - ends[0]) / bandwidth))])
    nodes = line_nodes(ends, occupied, bandwidth)
    space = line_space(nodes - ends[0])
    load = deposit(nodes, data.points, data.heaps).values

    flow = Smoothing(bandwidth**2)
    if settings.diffusion:
        if settings.pilot is None:
            pilot = flow.density(space, load)
        else:
            pilot = checked_pilot(called(settings.pilot, nodes, "pilot"), nodes)
        flow = Smoothing.diffusion(space, load, bandwidth**2, pilot, settings.alpha)
        if settings.kernel is None:
            flow = _with_plug_in_time(flow, data, nodes, space, rule.stage)
    return nodes, flow.density(space, load), flow.time**0.5


def _ends(limits: Array, extent: Array, bandwidth: float, diffusion: bool) -> Array:
    """Return the ends (2,) of the mesh: the limits, or on an open side a place that the density does not reach."""
    reach = TAIL * bandwidth
    if diffusion:
        reach *= DIFFUSION_TAIL
    beyond_samples = extent[:, 0] + np.array([-reach, reach])
    return np.where(np.isfinite(limits[:, 0]), limits[:, 0], beyond_samples)


def _with_plug_in_time(flow: Smoothing, data: Dataset, nodes: Array, space: Space, stage: float) -> Smoothing:
    """Return the diffusion with its time from the paper's Algorithm 2, no shorter than the rounding allows."""
    points = data.for_bandwidth
    flow = plug_in_time(space, deposit(nodes, points).values, flow, stage, points.n_eff, 1)
    least_time = (ROUNDED * data.resolution[0]) ** 2
    return replace(flow, time=max(flow.time, least_time))


def floored_rule(data: Dataset, box: Array, limits: Array, grid: int = 256) -> BoxRule:
    """Return the paper's rule on the box (2, d), no narrower than the rounding of the points allows."""
    data.require_spread()
    warn_if_merged(data)
    rule = box_rule(data.for_bandwidth, box, data.resolution, grid)
    if rule.flat and not np.isfinite(limits).all():  # an open region has no flat density to fall back on
        rule = replace(rule, bandwidth=_oversmoothed(data.sample))
    floor = ROUNDED * data.resolution
    if (rule.bandwidth < floor).any():
        warn_of_floor(data.resolution.max(), None)
    return replace(rule, bandwidth=np.maximum(rule.bandwidth, floor))


def _oversmoothed(sample: Sample) -> Array:
    """Return the upper bound (d,) on the bandwidth of any density with the sample's spread (Terrell, 1990)."""
    dimension = sample.xy.shape[1]
    mean = sample.weight @ sample.xy
    deviation = np.sqrt(sample.weight @ (sample.xy - mean) ** 2)
    deviation = np.maximum(deviation, deviation.max() / MOST_RATIO)
    return TERRELL[dimension] * deviation * sample.n_eff ** (-1 / (dimension + 4))
