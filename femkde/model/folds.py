"""Folds of the points, for judging an estimate by those that it has not seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.points.dataset import Sample

FOLDS = 4
ENOUGH = 4000  # held-out places, to tell the flows apart
MOST_PLACES = 100_000  # more are thinned first, which saves time
TURNS = 97  # times that the fold changes as the ratio of two distances runs from 0 to 1: many, and a prime
NUDGE = 0.01  # keeps a whole or a half number from being rounded either way by round-off
UNEVEN = 6  # standard errors by which a fold's size may be off, before the points are taken to be in a pattern
SLACK = 0.1  # of a fold's size, which it may be off by in any case
ALL = 1 - 1e-9  # a share of the weight that leaves nothing to predict from


@dataclass(frozen=True)
class Fold:
    """Places `xy` (k, 2) to hold out, with their shares (k,) of the weight of all the points."""

    xy: Array
    weight: Array


def folds_of(sample: Sample) -> list[Fold]:
    """Return as many of the folds as it takes to hold out `ENOUGH` places."""
    if sample.cell is None:
        sample = _thinned(sample)
    memberships = memberships_of(sample, FOLDS)

    folds = []
    for membership in memberships[: math.ceil(FOLDS * ENOUGH / sample.n_eff)]:
        held = np.flatnonzero(membership)
        weight = (sample.weight * membership)[held] * sample.weight_fraction
        if 0 < weight.sum() < ALL:
            folds.append(Fold(sample.xy[held], weight))
    return folds


def memberships_of(sample: Sample, n_folds: int) -> Array:
    """Return the share (folds, n) of each of the sample's points that is in each fold."""
    if sample.cell is None:
        return _by_neighbours(sample.xy, n_folds)
    return _dealt_by_cell(sample.cell, sample.count, n_folds)


def _thinned(sample: Sample) -> Sample:
    """Return at most `MOST_PLACES` of the places. Even steps along the z-order curve thin them fairly."""
    if len(sample.xy) <= MOST_PLACES:
        return sample
    stride = len(sample.xy) // MOST_PLACES + 1
    return replace(sample, xy=sample.xy[::stride], weight=sample.weight[::stride])


def _by_neighbours(xy: Array, n_folds: int) -> Array:
    """Return (folds, n), which is 1 where a place is in a fold, and else 0.

    A place's fold follows from the distances to its two nearest neighbours. So it does not depend on units, origin,
    direction, row order or far points, and near copies share one. Points in a regular pattern are dealt at random.
    """
    distances, _ = KDTree(xy, balanced_tree=False).query(xy, [2, 3])
    ratio = distances[:, 0] / np.maximum(distances[:, 1], np.finfo(float).tiny)
    fold = (ratio * TURNS + NUDGE).astype(int) % n_folds
    if _are_uneven(np.bincount(fold, minlength=n_folds)):
        fold = np.random.default_rng(0).permutation(len(fold)) % n_folds
    return (fold == np.arange(n_folds)[:, None]).astype(float)


def _are_uneven(sizes: Array) -> bool:
    """Return whether a fold is empty, or the sizes differ by more than chance explains."""
    mean = sizes.mean()
    return not sizes.all() or np.abs(sizes - mean).max() > UNEVEN * np.sqrt(mean) + SLACK * mean


def _dealt_by_cell(cell: Array, count: Array, n_folds: int) -> Array:
    """Return the share (folds, n) of each point in each fold, when the count of a lattice's cell is dealt at random."""
    cell_counts = np.maximum(np.round(np.bincount(cell, count) + NUDGE), 1).astype(np.int64)
    dealt = np.random.default_rng(0).multinomial(cell_counts, np.full(n_folds, 1 / n_folds))
    return (dealt.T / cell_counts)[:, cell]
