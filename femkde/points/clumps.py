"""Nearly repeated points: many tight clumps far apart are addresses with a jitter, not tiny towns.

They are sought on nested square grids. At *level* 0 the extent has 2**BITS squares along it, and each level doubles
their side.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import components

BITS = {1: 26, 2: 26, 3: 21}  # of a position along each axis, by dimension, so that all fit within a 64-bit code
MARGIN, SPAN = 0.0371, 1.0917  # of the extent: odd shares keep round coordinates off the edges of the squares

# The levels that are tried.
PLATEAU = 2.2  # the most that the occupied squares grow over two levels; along a curve they grow 4 times, on an area 16
MOST_OCCUPIED = 0.9  # squares for each point: with more, merging would change little
LEVELS_TRIED = 3  # the flattest ones, as each costs a search for neighbours
PROBED = 4000  # points whose nearest neighbour is looked up, which gives shares within about 1%
LEAST_PROBED = 120  # with fewer points, a gap among their distances may be chance
LEAST_SHARE = 0.1  # of the points, both in clumps and out of them, for a gap between the two kinds to be clear
GAP = 0.2  # the most points with a neighbour at a distance in between, relative to the rarer kind

# Whether the clumps at a level are copies.
LEAST_PLACES = 3  # fewer would leave nothing to choose a bandwidth from
MANY_CLUMPS = 30  # fewer tight clusters are taken to be real, unless they are very tight
TIGHT = 0.05  # the most that the radius of many clumps is, over their spacing; real clusters are seldom so tight
VERY_TIGHT = 1e-7  # the like limit for a few clumps, which only round-off meets


def z_order(xy: Array) -> Array:
    """Return the Morton codes (n,) of points (n, d). Nearby points mostly have nearby codes, whatever the units."""
    shifted = xy - xy.min(axis=0)
    unit = (shifted / (shifted.max() or 1) + MARGIN) / SPAN
    stride = _bits_of_a_level(xy)
    code = np.zeros(len(xy), np.int64)
    for axis, column in enumerate((unit * 2 ** _levels(xy)).astype(np.int64).T):
        # Move the bits apart in ever shorter runs, and interleave them with those of the other axes.
        for run in (16, 8, 4, 2, 1):
            mask = sum(1 << bit for bit in range(63) if bit % (stride * run) < run)
            column = (column | (column << (stride - 1) * run)) & mask
        code |= column << axis
    return code


def _levels(xy: Array) -> int:
    return BITS[xy.shape[1]]


def _bits_of_a_level(xy: Array) -> int:
    """Return how many bits of a code each level takes. A line takes as many as the plane."""
    return max(xy.shape[1], 2)


def centres_of(xy: Array, label: Array) -> Array:
    """Return the mean (k, d) of the points (n, d) with each label (n,)."""
    return np.column_stack([np.bincount(label, column) for column in xy.T]) / np.bincount(label)[:, None]


def find_clumps(xy: Array, complete: bool) -> Array | None:
    """Return a label (n,) for each of the distinct points (n, d), if they are near copies of fewer places.

    The points must be in `z_order`. Clumps that hold only some of them are sought too, if they are `complete` and not a
    sample.
    """
    code = z_order(xy)
    levels = _plateau_levels(xy, code)
    if complete:
        levels += _gap_levels(xy)
    for level in levels:
        label = _clumps_at(level, xy, code)
        if _are_copies(xy, label):
            return label
    return None


def _plateau_levels(xy: Array, code: Array) -> list[int]:
    """Return the levels at which the number of occupied squares changes least, from the sorted codes (n,).

    It changes little between the size of any clumps and their spacing.
    """
    # Two successive points share a square if their codes differ only in its lowest bits.
    differences = np.sort(code[1:] ^ code[:-1])
    occupied = len(code) - np.searchsorted(differences, 2 ** (_bits_of_a_level(xy) * np.arange(_levels(xy) + 1.0)))
    growth = {level: occupied[level - 1] / occupied[level + 1] for level in range(1, _levels(xy))}
    levels = [
        level
        for level in growth
        if growth[level] < PLATEAU and LEAST_PLACES <= occupied[level] <= MOST_OCCUPIED * len(code)
    ]
    return sorted(levels, key=lambda level: (growth[level], -level))[:LEVELS_TRIED]


def _gap_levels(xy: Array) -> list[int]:
    """Return the first level, if any, with many points' nearest neighbours within it and hardly any just beyond."""
    if len(xy) < LEAST_PROBED:
        return []
    distances, _ = KDTree(xy, balanced_tree=False).query(xy[:: len(xy) // PROBED + 1], [2])
    nearest = np.sort(distances[:, 0])
    sides = np.ptp(xy, axis=0).max() * 2.0 ** np.arange(-_levels(xy), 1)
    within = np.searchsorted(nearest, sides) / len(nearest)  # by level, the share of points with a neighbour so near
    for level in range(1, _levels(xy)):
        close = within[level - 1]
        between = within[level + 1] - close
        far = 1 - within[level + 1]
        if min(close, far) > LEAST_SHARE and between < GAP * min(close, far):
            return [level]
    return []


def _clumps_at(level: int, xy: Array, code: Array) -> Array:
    """Label the points (n,) by their square at a level. Squares are joined where an edge has split a clump."""
    square = np.append(0, np.cumsum(np.diff(code >> (_bits_of_a_level(xy) * level)) > 0))
    side = np.ptp(xy, axis=0).max() * 2.0 ** (level - _levels(xy))
    pairs = KDTree(centres_of(xy, square)).query_pairs(side, output_type="ndarray")
    return components(square[-1] + 1, *pairs.T)[square]


def _are_copies(xy: Array, label: Array) -> bool:
    """Return whether the clumps with those labels are so tight, for their spacing, that they are copies."""
    centres, sizes = centres_of(xy, label), np.bincount(label)
    is_clump = sizes > 1
    if len(centres) < LEAST_PLACES or not is_clump.any():
        return False
    clump_sizes = sizes[is_clump]
    squared_distances = ((xy - centres[label]) ** 2).sum(axis=1)
    radius = np.sqrt(np.bincount(label, squared_distances)[is_clump] / (clump_sizes - 1))
    spacing, _ = KDTree(centres).query(centres[is_clump], [2])
    effective_clumps = clump_sizes.sum() ** 2 / np.sum(clump_sizes**2.0)
    limit = TIGHT if effective_clumps >= MANY_CLUMPS else VERY_TIGHT
    return bool(np.median(radius) < limit * np.median(spacing))
