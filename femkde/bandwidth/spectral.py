"""The same fixed point with the domain's own spectrum, which sees no cliff at the boundary."""

from __future__ import annotations

import math

from femkde.bandwidth.roots import TINY, first_root
from femkde.fem.flow import Solution

STAGES = 5


def fixed_point(heat: Solution, n_eff: float, low: float, high: float) -> float:
    """The time t = (2 pi N R_2)^(-1/3), each R_k taken at its own stage time. See `first_root` for the ends."""
    # Work in units of `low`, so that the high powers of the rates stay in range in any units.
    rates, squares = heat.rates * low, heat.weights**2 * low

    def roughness(order: int, time: float) -> float:
        return max(float(squares @ (rates**order * math.e ** (-rates * time))), TINY)

    def gamma(time: float) -> float:
        for k in range(STAGES - 1, 1, -1):
            constant = (1 + 2 ** (-k - 1)) / 3 * math.factorial(k) * 2**k / (math.pi * n_eff)
            time = (constant / roughness(k + 1, time)) ** (1 / (k + 2))
        return (2 * math.pi * n_eff * roughness(2, time)) ** (-1 / 3)

    return low * first_root(gamma, 1.0, high / low)
