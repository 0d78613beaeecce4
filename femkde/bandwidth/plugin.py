"""The paper's Algorithm 2: the time of the diffusion estimator, on a line or in the plane."""

from __future__ import annotations

import math
from dataclasses import replace

from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import Space
from femkde.fem.smoothing import Smoothing

LONGEST = 1e4  # times the heat estimator's time: where the pilot already fits, the formula has no finite answer


def plug_in_time(space: Space, load: Array, start: Smoothing, stage: float, n_eff: float, dimension: int) -> Smoothing:
    """Return the flow `start` with the time t that minimises t^2 |Lg|^2 + E[speed^(-d/2)] / (N (4 pi t)^(d/2)).

    Lg = dg/dt is taken at the heat estimator's stage time t_2, which is `stage` times the time of `start`.
    """
    stage_time = stage * start.time
    slope = start.solve(space, load, [stage_time]).slope(stage_time)

    # The two terms of the error, at the time of `start`.
    squared_bias = max(float(space.mass @ (slope * start.time) ** 2), TINY)
    mean_slowness = float((load * start.speed ** (-dimension / 2)).sum())
    variance = mean_slowness / n_eff / (4 * math.pi * start.time) ** (dimension / 2)

    factor = (dimension * variance / (4 * squared_bias)) ** (2 / (dimension + 4))
    return replace(start, time=start.time * min(factor, LONGEST))
