"""The paper's estimators on a line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.bandwidth.dct import BoxRule, box_rule
from femkde.bandwidth.kernel import ROUNDED
from femkde.bandwidth.plugin import plug_in_time
from femkde.base.arrays import Array
from femkde.domains.covariates import called, checked_pilot
from femkde.fem.assembly import line_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.line import line_nodes
from femkde.model.cautions import warn_if_merged, warn_of_floor
from femkde.model.options import Options
from femkde.points.dataset import Dataset, Sample

TAIL = 9  # bandwidths from the last sample to an open end, where a Gaussian is below round-off
TERRELL = {1: 1.144, 2: 1.085}  # by dimension, for a Gaussian kernel


def fit_line(data: Dataset, box: Array, limits: Array, extent: Array, options: Options) -> tuple[Array, Array, float]:
    """The nodes (n,), the density there (n,) and the bandwidth, for samples that span `extent` within `limits`."""
    rule = BoxRule(np.array([options.kernel.h]), 1) if options.kernel else floored_rule(data, box, limits)
    h = float(rule.bandwidth[0])
    reach = TAIL * h * (3 if options.diffusion else 1)
    ends = np.where(np.isfinite(limits), limits, extent + np.array([[-reach], [reach]]))[:, 0]
    nodes = line_nodes(ends, data.points.reduce(lambda rows: [np.unique(np.round((rows.xy - ends[0]) / h))]), h)
    space, load, flow = line_space(nodes - ends[0]), deposit(nodes, data.points, data.heaps).values, Smoothing(h * h)
    if options.diffusion:
        pilot = (
            flow.density(space, load)
            if options.pilot is None
            else checked_pilot(called(options.pilot, nodes, "pilot"), nodes)
        )
        flow = Smoothing.diffusion(space, load, h * h, pilot, options.alpha)
        if options.kernel is None:
            points = data.for_bandwidth
            flow = plug_in_time(space, deposit(nodes, points).values, flow, rule.stage, points.n_eff, 1)
            flow = replace(flow, time=max(flow.time, (ROUNDED * data.resolution[0]) ** 2))
    return nodes, flow.density(space, load), flow.time**0.5


def floored_rule(data: Dataset, box: Array, limits: Array, grid: int = 256) -> BoxRule:
    """The rule on the box, no narrower than the rounding of the points allows."""
    data.require_spread()
    warn_if_merged(data)
    rule = box_rule(data.for_bandwidth, box, data.resolution, grid)
    if rule.flat and not np.isfinite(limits).all():  # an open region has no flat density to fall back on
        rule = BoxRule(_oversmoothed(data.sample), rule.stage, True)
    floor = ROUNDED * data.resolution
    if (rule.bandwidth < floor).any():
        warn_of_floor(data.resolution.max(), None)
    return BoxRule(np.maximum(rule.bandwidth, floor), rule.stage, rule.flat)


def _oversmoothed(sample: Sample) -> Array:
    """(d,) upper bound on the bandwidth of any density with this spread (Terrell, 1990)."""
    dimension = sample.xy.shape[1]
    spread = np.sqrt(sample.weight @ (sample.xy - sample.weight @ sample.xy) ** 2)
    return TERRELL[dimension] * np.maximum(spread, spread.max() / 1000) * sample.n_eff ** (-1 / (dimension + 4))
