"""Steering: conduct along the level lines where the density has a clear ridge or edge."""

from __future__ import annotations

import math

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.fem.flow import Flow

TOLERANCE = 0.05  # relative error of the pooling, which turns a direction by only a degree or two


def steer(heat: Flow, density: Array, widths: Array, n_eff: float) -> Array:
    """Return the steering (n, 2) for a heat estimate `density` (n,) of `n_eff` points, with local bandwidths `widths`.

    The root of the estimate has the same noise everywhere: each component of its slope has the variance
    1 / (32 pi N h^4). In that unit, the outer product of the slope with itself is pooled by the flow. If the result
    has the eigenvalues l1 >= l2, the level lines conduct r = (l1 + 1) / (l2 + 1) times better than the slope's
    direction b, so a slope that is lost in the noise steers nothing. The steering is log(r) (cos 2b, sin 2b).
    """
    space = heat.space
    precision = 32 * math.pi * n_eff * widths**4

    def pool(cell_values: Array) -> Array:
        load = space.load_of(cell_values) * precision
        return heat.solve(load, tolerance=TOLERANCE).at(heat.time)

    x, y = space.slopes(np.sqrt(density))
    trace = pool(x * x + y * y)  # l1 + l2
    cos = pool(x * x - y * y)  # (l1 - l2) cos 2b
    sin = pool(2 * x * y)  # (l1 - l2) sin 2b

    gap = np.maximum(np.hypot(cos, sin), TINY)
    trace = np.maximum(trace, gap)  # the error of the pooling must not make l2 negative
    larger = (trace + gap) / 2
    smaller = (trace - gap) / 2
    ratio = (larger + 1) / (smaller + 1)
    return np.column_stack([cos, sin]) * (np.log(ratio) / gap)[:, None]
