"""Least-squares cross-validation without N solves: random-sign probes give each point's kernel at itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.flow import Solution
from femkde.geometry.mesh import Mesh
from femkde.points.dataset import Sample
from femkde.points.survey import hash_rows

UNIFORM = 1e-3  # of the uniform density, added to a prediction of held-out points so that no stray can decide

COLOURS = 3  # of the grid's cells along each axis, so there are 9 probes in a round
CELL = 1.25  # bandwidths: cells of one colour are then too far apart to disturb each other
OFFSET = 0.382  # of a cell, by which the grid is moved: an odd share keeps round coordinates off its edges
DRAWS = 300  # points: where there are few cells, rounds are added until so many average out the noise of the draw
MOST_ROUNDS = 8  # as each costs 9 solves
SIGN_BITS = 32  # a cell's 64-bit hash gives the sign for each round from this bit up
DRAW_BITS = 48  # and the uniform number that draws its points from this bit up
PROBE_TOLERANCE = 0.1  # a probe is used in quadratic forms, which converge twice as fast

SCANNED_TIMES = 13  # enough to tell the lowest dip of a smooth score from any other
TIME_PRECISION = 2e-3  # in log t, which is 0.1% of the bandwidth
LEAST_REST = 1e-9  # share of the weight that is left without one point, so that a lone point does not divide by 0
GOLDEN = (5**0.5 - 1) / 2


def probe_loads(mesh: Mesh, sample: Sample, n_eff: float, bandwidth: Array) -> Array:
    """Return loads z (k, n) for which the sum of z' S z is that of each point's kernel at itself, times its variance.

    S is any smoother about as wide as `bandwidth` (2,). In each round one point, drawn fairly, stands for each cell
    of a grid, with a random sign. Neighbouring cells go to different probes, which takes out nearly all the noise of
    the signs.
    """
    triangle, u, v = mesh.locator.locate(sample.xy)
    cell = ((sample.xy - mesh.nodes.min(axis=0)) / (CELL * bandwidth) + OFFSET).astype(np.int64)
    draw = _draw_from_cells(cell, mesh.islands[mesh.triangles[triangle, 0]], sample.variance)
    rounds = len(draw.points)

    amplitudes = draw.signs * np.sqrt(draw.cell_shares / rounds / n_eff)
    corner_loads = np.column_stack([1 - u - v, u, v])[draw.points] * amplitudes[..., None]
    corners = mesh.triangles[triangle[draw.points]]
    colour = (cell[draw.points] % COLOURS) @ [COLOURS, 1]
    probe = np.arange(rounds)[:, None] * COLOURS**2 + colour
    loads = np.zeros((rounds * COLOURS**2, len(mesh.nodes)))
    np.add.at(loads, (probe[..., None], corners), corner_loads)
    return loads[loads.any(axis=1)]


class _Draw(NamedTuple):
    """The points that stand for the occupied cells of a grid."""

    points: Array  # (rounds, cells) index of the point that is drawn
    signs: Array  # (rounds, cells) of 1 or -1
    cell_shares: Array  # (cells,) of the variance of all the points


def _draw_from_cells(cell: Array, island: Array, variance: Array) -> _Draw:
    """Draw points in proportion to their `variance` (k,), from each `cell` (k, 2) of each `island` (k,)."""
    order = np.lexsort([cell @ [2**31, 1], island])
    sorted_cells = np.column_stack([cell, island])[order]
    starts = np.flatnonzero(np.diff(sorted_cells, axis=0, prepend=-1).any(axis=1))
    ends = np.append(starts[1:], len(order))
    cumulative = np.append(0, np.cumsum(variance[order])) / variance.sum()
    cell_shares = cumulative[ends] - cumulative[starts]
    rounds = int(np.clip(DRAWS / len(cell_shares), 1, MOST_ROUNDS))
    round_number = np.arange(rounds)[:, None]

    # Random numbers go by the cell, so that a small change in the points changes few of them.
    hashes = hash_rows(cell[order[starts]] + 0.5)
    uniform = (hashes >> np.uint64(DRAW_BITS)) / 2 ** (64 - DRAW_BITS)
    bits = (hashes >> (round_number + SIGN_BITS).astype(np.uint64)) & np.uint64(1)

    # The rounds draw at even steps through each cell's share, from one random start.
    targets = cumulative[starts] + cell_shares * (round_number + uniform) / rounds
    drawn = np.clip(np.searchsorted(cumulative, targets) - 1, starts, ends - 1)
    return _Draw(order[drawn], 2.0 * bits - 1, cell_shares)


class Score:
    """The integrated squared error, up to a constant, of the `solution` for a `load` (n,), as a function of time.

    `probes` (k, n) come from `probe_loads`. `blur` is the time that adds to a kernel at its own point when the points
    are spread over the cells of a lattice.
    """

    def __init__(self, solution: Solution, load: Array, probes: Array, n_eff: float, blur: float) -> None:
        self.solution = solution
        self.load = load
        self.n_eff = n_eff
        self.blur = blur
        pairings = [solution.flow.solve(probe, tolerance=PROBE_TOLERANCE).pairing(probe) for probe in probes]
        self._rates = np.concatenate([rates for rates, _ in pairings])
        self._weights = np.concatenate([weights for _, weights in pairings])

    def __call__(self, time: float) -> float:
        """Return the integral of the squared estimate, less twice its mean at points that are each left out of it."""
        values = self.solution.at(time)
        from_other_points = np.sum(self.load * values) - self._own_kernels(time)
        left_out = from_other_points / max(1 - 1 / self.n_eff, LEAST_REST)
        return float(np.sum(self.solution.flow.space.mass * values**2) - 2 * left_out)

    def variance(self, time: float) -> float:
        """Return the integrated variance of a heat estimate. By Chapman-Kolmogorov it is a kernel at twice the time."""
        return self._own_kernels(2 * time)

    def best_time(self, low: float, high: float) -> float:
        """Return the time with the least score. It is exactly `low` or `high` if the score still falls there."""
        times = np.geomspace(low, high, SCANNED_TIMES)
        best = int(np.argmin([self(time) for time in times]))
        if best == 0:
            return low
        if best == len(times) - 1:
            return high

        def score_at(log_factor: float) -> float:
            return self(low * math.exp(log_factor))

        left = math.log(times[best - 1] / low)
        right = math.log(times[best + 1] / low)
        return low * math.exp(golden_minimum(score_at, left, right, TIME_PRECISION))

    def _own_kernels(self, time: float) -> float:
        """Return the sum over the points of each one's kernel at itself, times its variance."""
        return float(self._weights @ np.exp(-self._rates * (time + self.blur) / 2))


def golden_minimum(function: Callable[[float], float], low: float, high: float, width: float) -> float:
    """Return where the function is least between `low` and `high`, to within `width`, by golden sections.

    Unlike SciPy's minimisers, this only compares values. So round-off in the function does not move the result.
    """
    left = high - GOLDEN * (high - low)
    right = low + GOLDEN * (high - low)
    at_left, at_right = function(left), function(right)
    while high - low > width:
        if at_left < at_right:
            high = right
            right, at_right = left, at_left
            left = high - GOLDEN * (high - low)
            at_left = function(left)
        else:
            low = left
            left, at_left = right, at_right
            right = low + GOLDEN * (high - low)
            at_right = function(right)
    return (low + high) / 2
