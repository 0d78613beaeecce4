"""The search for the first fixed point t = gamma(t), which all the plug-in rules share."""

from __future__ import annotations

import math
from collections.abc import Callable

STRIDE = 0.35  # of the scan, in log t: two roots that are closer than this, a fifth of the bandwidth, can be missed
PRECISION = 1e-10  # in log t, so that the root does not depend on the unit of length


def first_root(gamma: Callable[[float], float], low: float, high: float) -> float:
    """Return the least t from `low` to `high` with t >= gamma(t), for an increasing function `gamma`.

    If there is none, the sample looks flat, and the result is infinity.
    """
    from scipy.optimize import brentq  # slow to import, and a given bandwidth has no use for it

    def excess(log_time: float) -> float:
        return log_time - math.log(gamma(math.exp(log_time)))

    left = math.log(low)
    left_excess = excess(left)
    if left_excess >= 0:
        return low
    # As gamma increases, no root lies between t and gamma(t). The scan passes over that stretch without a test.
    no_root_below = left - left_excess
    while left < math.log(high):
        right = left + STRIDE
        if right >= no_root_below:
            right_excess = excess(right)
            if right_excess >= 0:
                return math.exp(brentq(excess, left, right, xtol=PRECISION))
            no_root_below = right - right_excess
        left = right
    return math.inf
