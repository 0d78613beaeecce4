"""How much counts at places vary, beyond what a smooth map explains."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array

LEAST_LUMP = 1e-3  # of the mean count at a place, where counts that are not whole have next to no noise


def lump_between_neighbours(xy: Array, counts: Array, exposure: Array) -> float:
    """Return the weight of one independent event, for `counts` (k,) that follow an `exposure` (k,) at places (k, 2).

    It is the counts' variance over their mean, as each place and its nearest neighbour show it. So it is 1 for
    independent cases, 3 if each is listed three times, and more if places differ for reasons of their own.
    """
    neighbour = KDTree(xy).query(xy, [2])[1][:, 0]
    # Given the sum of a pair's counts, each count is binomial, with the pair's shares of exposure for its chances.
    share = exposure / (exposure + exposure[neighbour])
    together = counts + counts[neighbour]
    dispersion = np.sum((counts - share * together) ** 2) / np.sum(together * share * (1 - share))
    return float(max(dispersion, _least_lump(counts)))


def _least_lump(counts: Array) -> float:
    """Return the least weight that one event can have: the common divisor of whole counts."""
    if np.array_equal(counts, np.round(counts)):
        return float(np.gcd.reduce(counts.astype(np.int64)))
    return LEAST_LUMP * float(counts[counts > 0].mean())
