"""Nearly repeated points: many tight clumps far apart are addresses with a jitter, not tiny towns."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import components

BITS = 26  # of a position along each axis
MARGIN, SPAN = 0.0371, 1.0917  # of the extent: odd shares keep round coordinates off the edges of the cells
LEAST_CLUMPS = 30  # a few tight clusters are taken to be real,
TIGHT, VERY_TIGHT = 0.05, 1e-7  # unless their radius is below the second share of their spacing; many, below the first
SOME, GAP = 0.1, 0.2  # the least share in clumps and out of them; and the most, relative to those, at distances between
PROBED = 4000  # points whose nearest neighbour is looked up


def z_order(xy: Array) -> Array:
    """(n,) Morton codes of points (n, d): nearby points mostly have nearby codes, whatever the units."""
    low = xy.min(axis=0)
    unit = ((xy - low) / ((xy - low).max() or 1) + MARGIN) / SPAN
    code = np.zeros(len(xy), np.int64)
    for axis, column in enumerate((unit * 2**BITS).astype(np.int64).T):
        for shift in (16, 8, 4, 2, 1):
            column = (column | column << shift) & (2**64 - 1) // (2**shift + 1)
        code |= column << axis
    return code


def find_clumps(xy: Array, complete: bool) -> Array | None:
    """A label (n,) for each of the distinct points (n, d), in `z_order`, if they are near copies of fewer places.

    Clumps that hold only some of the points are sought too, if the points are `complete` and not a sample.
    """
    code = z_order(xy)
    change = np.sort(code[1:] ^ code[:-1])
    occupied = len(xy) - np.searchsorted(change, 4 ** np.arange(BITS + 1))  # cells, from the finest size up
    # Between the clumps' size and their spacing, halving the cells little changes how many are occupied.
    growth = occupied[:-2] / occupied[2:]
    levels = np.flatnonzero((growth < 2.2) & (occupied[1:-1] <= 0.9 * len(xy)) & (occupied[1:-1] >= 3)) + 1
    tried = sorted(levels, key=lambda level: (growth[level - 1], -level))[:3]
    for level in tried + (_gap_level(xy) if complete else []):
        cell = np.append(0, np.cumsum(np.diff(code >> 2 * level) > 0))
        pairs = KDTree(centres_of(xy, cell)).query_pairs(
            np.ptp(xy, axis=0).max() * 2.0 ** (level - BITS), output_type="ndarray"
        )
        label = components(cell[-1] + 1, *pairs.T)[cell]
        centres, sizes = centres_of(xy, label), np.bincount(label)
        several = sizes > 1
        if len(centres) < 3 or not several.any():
            continue
        radius = np.sqrt(np.bincount(label, ((xy - centres[label]) ** 2).sum(axis=1))[several] / (sizes[several] - 1))
        spacing = KDTree(centres).query(centres[several], [2])[0]
        many = sizes[several].sum() ** 2 / np.sum(sizes[several] ** 2.0) >= LEAST_CLUMPS
        if np.median(radius) < (TIGHT if many else VERY_TIGHT) * np.median(spacing):
            return label
    return None


def _gap_level(xy: Array) -> list[int]:
    """The size of cell, if any, at which many points have a neighbour while hardly any has its nearest just beyond."""
    if len(xy) < 4 * LEAST_CLUMPS:
        return []
    nearest = KDTree(xy, balanced_tree=False).query(xy[:: len(xy) // PROBED + 1], [2])[0][:, 0]
    within = np.searchsorted(np.sort(nearest), np.ptp(xy, axis=0).max() * 2.0 ** np.arange(-BITS, 1)) / len(nearest)
    close, beyond, far = within[:-2], within[2:] - within[:-2], 1 - within[2:]
    gaps = np.flatnonzero((close > SOME) & (far > SOME) & (beyond < GAP * np.minimum(close, far)))
    return [int(gaps[0]) + 1] if len(gaps) else []


def centres_of(xy: Array, label: Array) -> Array:
    """The mean point of each label."""
    return np.column_stack([np.bincount(label, column) for column in xy.T]) / np.bincount(label)[:, None]
