"""The improved Sheather-Jones rule on a box, by DCT: the paper's Algorithm 1 on a line and Appendix E in the plane.

All times here are squared bandwidths on the unit box. A box that needs a very fine grid is *folded* like a paper fan.
Folding it k times samples its spectrum at every k-th frequency, which loses only broad features.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.fft import dctn

from femkde.bandwidth.kernel import ROUNDED
from femkde.bandwidth.roots import first_root
from femkde.base.arrays import TINY, Array
from femkde.points.dataset import Points
from femkde.tables.source import Rows

# By dimension.
RESOLVED = {1: 6.0, 2: 2.5}  # cells that a bandwidth must span for the binning not to show, or the grid is refined
LARGEST_GRID = {1: 2**18, 2: 1024}  # cells held along an axis, which bounds the memory; finer grids come from folding
MOST_CELLS = {1: 2**40, 2: 2**21}  # along an axis, folds included: here the refining ends even for coincident points
HIGHEST_ORDER = {1: 7, 2: 5}  # of the derivative that the recursion starts from, as in the authors' programs

NARROWEST = 0.25  # cells: the bandwidth at which the scan starts, as the grid says nothing about a narrower one
MARGIN = 1.5  # on the cells that a bandwidth needs, as it tends to shrink on a finer grid
MOST_DOUBLINGS = 4  # of the grid at once, as an unresolved bandwidth is only a rough guide
LEAST_FOLDS = 7  # the first prime that puts no crease at a half, a third or a tenth of the box, where data often sit
DECAYED = 80  # a mode's rate times the time, beyond which it is below round-off even in the highest derivative


@dataclass(frozen=True)
class BoxRule:
    """The `bandwidth` (d,), and the `stage` time t_2 over the final time. A `flat` sample gets the box's size."""

    bandwidth: Array
    stage: float
    flat: bool = False


def box_rule(points: Points, box: Array, resolution: Array, grid: int = 256) -> BoxRule:
    """Solve the rule on `box` (2, d), and refine the `grid` until it resolves the bandwidth.

    `resolution` (d,) is the step to which the points are rounded, or 0.
    """
    size = box[1] - box[0]
    dimension = len(size)
    resolved = RESOLVED[dimension]
    # The scan starts below the floor for rounded points, so that the caller can tell when that floor binds.
    least_width = (ROUNDED / 2 * resolution / size).max()
    cells = grid
    while True:
        side = min(cells, max(grid, LARGEST_GRID[dimension]))
        folds = 1 if cells == side else _next_prime(max(cells // side, LEAST_FOLDS))
        cells = side * folds
        histogram = points.reduce(partial(_histogram, box, side, folds))
        spectrum = _Spectrum(histogram / histogram.sum(), folds, points.n_eff)

        longest_time = 1 / folds**2
        time = first_root(spectrum.gamma, max(NARROWEST / cells, least_width) ** 2, longest_time)
        if math.isinf(time) and folds == 1:
            return BoxRule(size, 1.0, flat=True)
        axis_times, stage = spectrum.axis_times(min(time, longest_time))

        # Points on a line want no width across it on any grid, so the narrower axis alone never asks for folding.
        can_grow = cells < LARGEST_GRID[dimension]
        shortest_time = min(time, axis_times.min()) if can_grow else time
        spanned = math.sqrt(max(shortest_time, least_width**2)) * cells
        if spanned >= resolved or cells >= MOST_CELLS[dimension]:
            return BoxRule(np.sqrt(np.clip(axis_times, 1 / cells**2, 1)) * size, stage)
        if can_grow and math.sqrt(time) * cells >= resolved:
            cells *= 2
        else:
            doublings = math.ceil(math.log2(MARGIN * resolved / spanned))
            cells *= 2 ** min(doublings, MOST_DOUBLINGS)


def _next_prime(least: int) -> int:
    """Return the first prime that is at least `least`."""
    number = least
    while any(number % divisor == 0 for divisor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number


def _histogram(box: Array, side: int, folds: int, rows: Rows) -> Array:
    """Return the weight of the rows in each cell of the folded box, which has `side` cells along each axis."""
    dimension = box.shape[1]
    cell = np.zeros(len(rows.xy), np.intp)
    for column, low, high in zip(rows.xy.T, *box, strict=True):
        position = (column - low) * (folds / (high - low))
        if folds > 1:
            position = 1 - np.abs(position % 2 - 1)
        cell = cell * side + np.clip(position * side, 0, side - 1).astype(np.intp)
    weights = np.bincount(cell, rows.weights, side**dimension)
    return weights.reshape((side,) * dimension).astype(float)


def _odd_factorial(k: int) -> int:
    """Return 1 * 3 * ... * (2k - 1)."""
    return math.prod(range(1, 2 * k, 2))


class _Spectrum:
    """The cosine spectrum of a histogram, and the paper's functions of it.

    psi(t) is the integral of a squared derivative of the estimate at time t. In the plane, psi_ij has i derivatives
    along x and j along y.
    """

    def __init__(self, histogram: Array, folds: int, n_eff: float) -> None:
        self.n_eff = n_eff
        self.dimension = histogram.ndim
        self.squares = dctn(histogram) ** 2 * folds**self.dimension
        self.rates = (np.pi * folds * np.arange(len(histogram))) ** 2
        self.rate_powers = [self.rates**order for order in range(HIGHEST_ORDER[self.dimension] + 1)]

    def gamma(self, time: float) -> float:
        """Return the best time for the density, if its highest derivatives are estimated at `time`."""
        if self.dimension == 1:
            psi_2 = self._psi_on_line(self._line_stage(time), 2)
            return (2 * math.sqrt(math.pi) * self.n_eff * psi_2) ** -0.4
        (psi_02, psi_11, psi_20), _ = self._plane_stage(time)
        return (2 * math.pi * self.n_eff * (psi_20 + psi_02 + 2 * psi_11)) ** (-1 / 3)

    def axis_times(self, time: float) -> tuple[Array, float]:
        """Return the squared bandwidths (d,) along the axes at the fixed point `time`, and t_2 / t."""
        best_time = self.gamma(time)
        if self.dimension == 1:
            return np.array([best_time]), self._line_stage(time) / best_time
        (psi_02, psi_11, psi_20), stage_time = self._plane_stage(time)
        common = 4 * math.pi * self.n_eff * (psi_11 + math.sqrt(psi_20) * math.sqrt(psi_02))
        skew = psi_02**0.25 / psi_20**0.25
        return np.array([skew, 1 / skew]) * common ** (-1 / 3), stage_time / best_time

    def _line_stage(self, time: float) -> float:
        """Return the stage time t_2 that follows from t_7 = `time`."""
        for j in range(HIGHEST_ORDER[1] - 1, 1, -1):
            constant = (1 + 2 ** (-j - 0.5)) / 3 * _odd_factorial(j) / math.sqrt(math.pi / 2)
            time = (constant / (self.n_eff * self._psi_on_line(time, j + 1))) ** (2 / (3 + 2 * j))
        return time

    def _plane_stage(self, time: float) -> tuple[list[float], float]:
        """Return psi_02, psi_11 and psi_20, and the median of their times, if t_ij = `time` for i + j = 5."""
        times = [time] * (HIGHEST_ORDER[2] + 1)
        psi = self._psi_in_plane(times)
        for order in range(HIGHEST_ORDER[2] - 1, 1, -1):
            constant = (1 + 2 ** (-order - 1)) / 3 / (math.pi * self.n_eff)
            times = []
            for i in range(order + 1):
                numerator = constant * _odd_factorial(i) * _odd_factorial(order - i)
                times.append((numerator / (psi[i] + psi[i + 1])) ** (1 / (order + 2)))
            psi = self._psi_in_plane(times)
        return psi, float(np.median(times))

    def _psi_on_line(self, time: float, order: int) -> float:
        """Return the integral of the squared derivative of that order."""
        modes = self._live_modes(time)
        return max(float(self._filter(time, order, modes) @ self.squares[:modes]), TINY)

    def _psi_in_plane(self, times: list[float]) -> list[float]:
        """Return each psi_ij for which i + j is one less than the number of `times`, taken at `times[i]`."""
        order = len(times) - 1
        modes = self._live_modes(min(times))
        along_x = np.array([self._filter(time, i, modes) for i, time in enumerate(times)])
        along_y = np.array([self._filter(time, order - i, modes) for i, time in enumerate(times)])
        # One product serves them all, as the cost lies in reading the spectrum.
        psi = np.sum(along_x @ self.squares[:modes, :modes] * along_y, axis=1)
        return np.maximum(psi, TINY).tolist()

    def _live_modes(self, time: float) -> int:
        """Return how many modes along an axis have not decayed by that time. The first that varies always counts."""
        return max(int(np.searchsorted(self.rates, DECAYED / time)), 2)

    def _filter(self, time: float, order: int, modes: int) -> Array:
        """Return the factors (modes,) that smooth the squared spectrum along one axis, and take that derivative."""
        live = self._live_modes(time)
        factors = np.zeros(modes)
        factors[:live] = np.exp(-self.rates[:live] * time) / 2 * self.rate_powers[order][:live]
        factors[0] /= 2  # the DCT gives the constant mode twice the weight of the others
        return factors
