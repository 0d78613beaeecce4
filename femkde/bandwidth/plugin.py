"""The paper's Algorithm 2: the time of the diffusion estimator, on a line or in the plane."""

from __future__ import annotations

import math
from dataclasses import replace

from femkde.base.arrays import Array
from femkde.fem.assembly import Space
from femkde.fem.smoothing import Smoothing

LONGEST = 1e4  # times the heat estimator's: where the pilot already fits, the formula gives no end


def plug_in_time(space: Space, load: Array, start: Smoothing, stage: float, n_eff: float, dimension: int) -> Smoothing:
    """`start` at the time that minimises t^2 |Lg|^2 + E[speed^(-d/2)] / (N (4 pi t)^(d/2)).

    Lg = dg/dt is taken at the heat estimator's stage time t_2, which is `stage` times that of `start`.
    """
    slope = start.solve(space, load, [stage * start.time]).slope(stage * start.time)
    bias = max(float(space.mass @ (slope * start.time) ** 2), 1e-300)
    variance = (
        float((load * start.speed ** (-dimension / 2)).sum()) / n_eff / (4 * math.pi * start.time) ** (dimension / 2)
    )
    factor = (dimension * variance / (4 * bias)) ** (2 / (dimension + 4))
    return replace(start, time=start.time * min(factor, LONGEST))
