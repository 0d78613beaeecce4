"""The improved Sheather-Jones rule on a box, by DCT: the paper's Algorithm 1 on a line and Appendix E in the plane."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np
from scipy.fft import dctn

from femkde.bandwidth.kernel import ROUNDED
from femkde.bandwidth.roots import TINY, first_root
from femkde.base.arrays import Array
from femkde.points.dataset import Points
from femkde.tables.source import Rows

RESOLVED = {1: 6.0, 2: 2.5}  # by dimension: cells that a bandwidth must span, or the grid is refined
LARGEST_GRID = {1: 2**18, 2: 1024}  # cells along an axis; finer ones come from folding the box
MOST_CELLS = {1: 2**40, 2: 2**21}
STAGES = {1: 7, 2: 5}  # the order of derivative that the recursion starts from, as in the authors' programs


@dataclass(frozen=True)
class BoxRule:
    """The bandwidth (d,), and the stage time t_2 over the final time. A flat sample gets the box's size."""

    bandwidth: Array
    stage: float
    flat: bool = False


def box_rule(points: Points, box: Array, resolution: Array, grid: int = 256) -> BoxRule:
    """Solve on `box` (2, d), refining the grid until it resolves the bandwidth. `resolution` (d,) is any rounding."""
    size, dimension = box[1] - box[0], box.shape[1]
    cells, floor = grid, (0.5 * ROUNDED * resolution / size).max()
    while True:
        side = min(cells, max(grid, LARGEST_GRID[dimension]))
        folds = 1 if cells == side else _prime_from(cells // side)
        cells = side * folds
        histogram = points.reduce(partial(_histogram, box, side, folds))
        # Folding the box k times samples its spectrum at every k-th frequency, which loses only broad features.
        functionals = _Functionals(histogram / histogram.sum(), folds, points.n_eff)
        time = first_root(functionals.gamma, max(0.25 / cells, floor) ** 2, 1 / folds**2)
        if math.isinf(time) and folds == 1:
            return BoxRule(size, 1.0, flat=True)
        times, stage = functionals.diagonal(min(time, 1 / folds**2))
        # Points on a line want no width across it on any grid, so the narrower axis alone never asks for folding.
        narrow = time if cells >= LARGEST_GRID[dimension] else min(time, times.min())
        spanned = math.sqrt(max(narrow, floor**2)) * cells
        if spanned >= RESOLVED[dimension] or cells >= MOST_CELLS[dimension]:
            return BoxRule(np.sqrt(np.clip(times, 1 / cells**2, 1)) * size, stage)
        if cells < LARGEST_GRID[dimension] and math.sqrt(time) * cells >= RESOLVED[dimension]:
            cells *= 2
            continue
        cells *= 2 ** min(math.ceil(math.log2(1.5 * RESOLVED[dimension] / spanned)), 4)


def _prime_from(least: int) -> int:
    """A prime number of folds puts no crease at a half, a third or a tenth of the box, where data often sit."""
    return next(k for k in count(max(least, 7)) if all(k % d for d in range(2, math.isqrt(k) + 1)))


def _histogram(box: Array, side: int, folds: int, rows: Rows) -> Array:
    cell = np.zeros(len(rows.xy), np.intp)
    for column, low, high in zip(rows.xy.T, *box, strict=True):
        position = (column - low) * (folds / (high - low))
        if folds > 1:
            position = 1 - np.abs(position % 2 - 1)
        cell = cell * side + np.clip(position * side, 0, side - 1).astype(np.intp)
    return np.bincount(cell, rows.weights, side ** box.shape[1]).reshape((side,) * box.shape[1]).astype(float)


def _odd_factorial(k: int) -> int:
    """(2k - 1)!!"""
    return math.prod(range(1, 2 * k, 2))


class _Functionals:
    """psi(t), the integrals of squared derivatives of the estimate, on the unit box."""

    def __init__(self, histogram: Array, folds: int, n_eff: float) -> None:
        self.n_eff, self.dimension = n_eff, histogram.ndim
        self.squares = dctn(histogram) ** 2 * folds**histogram.ndim
        self.rates = (np.pi * folds * np.arange(len(histogram))) ** 2
        self.rate_powers = [self.rates**order for order in range(STAGES[self.dimension] + 1)]

    def psi(self, time: float, *orders: int) -> float:
        live = max(int(np.searchsorted(self.rates, 80 / time)), 2)  # higher modes have decayed
        rates, total = self.rates[:live], self.squares[(slice(live),) * self.dimension]
        decay = np.exp(-rates * time) / 2
        decay[0] /= 2
        for order in orders:
            total = (decay * self.rate_powers[order][:live]) @ total
        return max(float(total), TINY)

    def gamma(self, time: float) -> float:
        if self.dimension == 1:
            return (2 * math.sqrt(math.pi) * self.n_eff * self.psi(self._line_stage(time), 2)) ** -0.4
        (psi_02, psi_11, psi_20), _ = self._plane_stage(time)
        return (2 * math.pi * self.n_eff * (psi_20 + psi_02 + 2 * psi_11)) ** (-1 / 3)

    def diagonal(self, time: float) -> tuple[Array, float]:
        """The squared bandwidths (d,) at the fixed point, and t_2 / t."""
        if self.dimension == 1:
            return np.array([self.gamma(time)]), self._line_stage(time) / self.gamma(time)
        (psi_02, psi_11, psi_20), stage = self._plane_stage(time)
        common = 4 * math.pi * self.n_eff * (psi_11 + math.sqrt(psi_20) * math.sqrt(psi_02))
        skew = psi_02**0.25 / psi_20**0.25
        return np.array([skew, 1 / skew]) * common ** (-1 / 3), stage / self.gamma(time)

    def _line_stage(self, time: float) -> float:
        """t_2, from t_7 = `time`."""
        for j in range(STAGES[1] - 1, 1, -1):
            constant = (1 + 2 ** (-j - 0.5)) / 3 * _odd_factorial(j) / math.sqrt(math.pi / 2)
            time = (constant / (self.n_eff * self.psi(time, j + 1))) ** (2 / (3 + 2 * j))
        return time

    def _plane_stage(self, time: float) -> tuple[list[float], float]:
        """psi_02, psi_11 and psi_20, from t_ij = `time` at i + j = 5; and the typical time of that last stage."""
        psi = [self.psi(time, i, STAGES[2] - i) for i in range(STAGES[2] + 1)]
        for s in range(STAGES[2] - 1, 1, -1):
            constant = (1 + 2 ** (-s - 1)) / 3 / (math.pi * self.n_eff)
            times = [
                (constant * _odd_factorial(i) * _odd_factorial(s - i) / (psi[i] + psi[i + 1])) ** (1 / (s + 2))
                for i in range(s + 1)
            ]
            psi = [self.psi(times[i], i, s - i) for i in range(s + 1)]
        return psi, float(np.median(times))
