"""The search for the fixed point t = gamma(t), which all the plug-in rules share."""

from __future__ import annotations

import math
from collections.abc import Callable

from femkde.base.solving import root

STRIDE = 0.35  # of the scan, in log t
TINY = 1e-300  # stands for a functional that has underflowed


def first_root(gamma: Callable[[float], float], low: float, high: float) -> float:
    """The least t in [low, high] with t >= gamma(t), or infinity if there is none: the sample looks flat."""

    def excess(log_time: float) -> float:
        return log_time - math.log(gamma(math.exp(log_time)))

    left = math.log(low)
    if excess(left) >= 0:
        return low
    while left < math.log(high):
        if excess(left + STRIDE) >= 0:
            return math.exp(left) * root(lambda x: excess(left + math.log(x)), 1, math.exp(STRIDE), 1e-9)  # noqa: B023
        left += STRIDE
    return math.inf
