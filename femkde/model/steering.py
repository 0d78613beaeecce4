"""Steering: conduct along the level lines where the density has a clear ridge or edge."""

from __future__ import annotations

import math

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.flow import Flow

MOST = 30  # times as much conduction along the level lines as across them
WINDOW = 4  # times the flow's own time, over which directions are pooled
ROUGH = 0.05  # relative error that a direction can bear


def steer(heat: Flow, density: Array, widths: Array, n_eff: float) -> Array:
    """The steering (n, 2) for a heat estimate `density` (n,) of `n_eff` points, with the local bandwidth `widths`.

    The root of the estimate has the same noise everywhere, so its squared slope can be measured against that.
    """
    space, time = heat.space, WINDOW * heat.time
    x, y = space.slopes(np.sqrt(density))
    clarity = 32 * math.pi * n_eff * widths**4
    total, cos, sin = (
        heat.solve(space.gathered(product) * clarity, [time], ROUGH).at(time)
        for product in (x * x + y * y, x * x - y * y, 2 * x * y)
    )
    gap = np.maximum(np.hypot(cos, sin), 1e-300)
    total = np.maximum(total, gap)
    ratio = np.minimum((total + gap + 2) / (total - gap + 2), MOST)
    return np.column_stack([cos, sin]) * (np.log(ratio) / gap)[:, None]
