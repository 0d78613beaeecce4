"""How much counts at places vary, beyond what a smooth map explains."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree
from scipy.special import rel_entr

from femkde.base.arrays import Array

LEAST_LUMP = 1e-3  # of the mean count at a place, where counts that are not whole have next to no noise
EDGE = 12.0  # times the lump: chance gives a pair so large a deviance once in 2,000, so it spans a true edge
MEDIAN_DEVIANCE = 0.455  # that of the chi-square law with one degree of freedom
ROUNDS = 3  # of setting such pairs aside, after which the lump has settled


def lump_between_neighbours(xy: Array, counts: Array, exposure: Array, skip_edges: bool = True) -> float:
    """Return the weight of one independent event, for `counts` (k,) that follow an `exposure` (k,) at places (k, 2).

    It is the counts' variance over their mean, as each place and its nearest neighbour show it. So it is 1 for
    independent cases, 3 if each is listed three times, and more if places differ for reasons of their own. A few pairs
    that differ far more than the rest are taken to span the edge of a cluster, and are skipped if that is asked.
    """
    neighbour = KDTree(xy).query(xy, [2])[1][:, 0]
    has_any = counts + counts[neighbour] > 0
    share = exposure / (exposure + exposure[neighbour])
    return lump_of_pairs(counts[has_any], counts[neighbour][has_any], share[has_any], least_lump(counts), skip_edges)


def lump_of_pairs(own: Array, other: Array, share: Array, least: float, skip_edges: bool = True) -> float:
    """Return the lump, at `least`, of pairs of counts (k,) that are not both 0. The first expects that `share` (k,)."""
    if not len(own):
        return least
    # Given the sum of a pair's counts, each count is binomial, with the pair's shares of exposure for its chances.
    expected, expected_of_other = (own + other) * share, (own + other) * (1 - share)
    squares, variances = (own - expected) ** 2, expected * (1 - share)
    lump = max(squares.sum() / variances.sum(), least)
    if not skip_edges:
        return float(lump)

    deviances = 2 * (rel_entr(own, expected) + rel_entr(other, expected_of_other))
    lump = max(min(lump, np.median(deviances) / MEDIAN_DEVIANCE), least)
    for _ in range(ROUNDS):
        is_kept = deviances <= max(EDGE * lump, np.median(deviances))
        lump = max(squares[is_kept].sum() / variances[is_kept].sum(), least)
    return float(lump)


def are_whole(counts: Array) -> bool:
    """Return whether the counts are whole numbers, but for round-off."""
    return bool(np.allclose(counts, np.round(counts), rtol=1e-9, atol=0))


def least_lump(counts: Array) -> float:
    """Return the least weight that one event can have: the common divisor of whole counts."""
    if are_whole(counts):
        return float(np.gcd.reduce(np.round(counts).astype(np.int64)))
    return LEAST_LUMP * float(counts[counts > 0].mean())
