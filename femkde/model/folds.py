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
MOST_PLACES = 100_000
TURNS = 97  # of the fold, as the ratio of two distances runs from 0 to 1
UNEVEN = 6  # standard errors by which a fold's size may be off, before the points are taken to be in a pattern


@dataclass(frozen=True)
class Fold:
    """Places `xy` (k, 2) to hold out, with their shares (k,) of the weight of all the points."""

    xy: Array
    weight: Array


def folds_of(sample: Sample) -> list[Fold]:
    """As many of the folds as it takes to hold out `ENOUGH` places."""
    folds = []
    if len(sample.xy) > MOST_PLACES and sample.cell is None:  # even steps along the z-order curve thin them fairly
        some = slice(None, None, len(sample.xy) // MOST_PLACES + 1)
        sample = replace(sample, xy=sample.xy[some], weight=sample.weight[some])
    for shares in _fold_shares(sample)[: math.ceil(FOLDS * ENOUGH / sample.n_eff)]:
        held = np.flatnonzero(shares)
        folds.append(Fold(sample.xy[held], (sample.weight * shares)[held] * sample.share))
    return [fold for fold in folds if 0 < fold.weight.sum() < 1 - 1e-9]


def _fold_shares(sample: Sample) -> Array:
    """(FOLDS, n) share of each point's weight in each fold.

    A place's fold follows from the distances to its two nearest neighbours. So it does not depend on units, origin,
    direction, row order or far points, and near-copies share one. The count of a lattice's cell is dealt out at random.
    """
    rng = np.random.default_rng(0)
    if sample.cell is not None:
        counts = np.maximum(np.round(np.bincount(sample.cell, sample.count) + 0.01), 1).astype(np.int64)
        return (rng.multinomial(counts, np.full(FOLDS, 1 / FOLDS)).T / counts)[:, sample.cell]
    first, second = KDTree(sample.xy, balanced_tree=False).query(sample.xy, [2, 3])[0].T
    fold = (first / np.maximum(second, 1e-300) * TURNS + 0.01).astype(int) % FOLDS
    sizes = np.bincount(fold, minlength=FOLDS)
    if not sizes.all() or np.abs(sizes - sizes.mean()).max() > UNEVEN * np.sqrt(sizes.mean()) + sizes.mean() / 10:
        fold = rng.permutation(len(fold)) % FOLDS
    return (fold == np.arange(FOLDS)[:, None]).astype(float)
