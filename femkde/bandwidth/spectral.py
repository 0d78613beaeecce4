"""The paper's fixed point, taken with the domain's own spectrum, which sees no cliff at the boundary."""

from __future__ import annotations

import math

import numpy as np

from femkde.bandwidth.roots import first_root
from femkde.base.arrays import TINY
from femkde.fem.flow import Solution

HIGHEST_ORDER = 5  # of the derivative that the recursion starts from, as in the authors' program for the plane


def fixed_point(heat: Solution, n_eff: float, low: float, high: float) -> float:
    """Return the least time from `low` to `high` with t = (2 pi N R_2)^(-1/3), or infinity if there is none.

    The roughness R_k(t) = sum of c^2 l^k exp(-l t), over the rates l and weights c of the `heat` flow, is the integral
    of the estimate's squared k-th derivatives. R_5 is taken at t, and each R_k gives the best time for R_(k-1).
    """
    # Work in units of `low`, so that the high powers of the rates stay in range in any units.
    rates = heat.rates * low
    squared_weights = heat.weights**2 * low

    def roughness(order: int, time: float) -> float:
        return max(float(squared_weights @ (rates**order * np.exp(-rates * time))), TINY)

    def gamma(time: float) -> float:
        for k in range(HIGHEST_ORDER - 1, 1, -1):
            constant = (1 + 2 ** (-k - 1)) / 3 * math.factorial(k) * 2**k / (math.pi * n_eff)
            time = (constant / roughness(k + 1, time)) ** (1 / (k + 2))
        return (2 * math.pi * n_eff * roughness(2, time)) ** (-1 / 3)

    return low * first_root(gamma, 1.0, high / low)
