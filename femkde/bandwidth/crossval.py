"""Least-squares cross-validation without N solves: random-sign probes give each point's kernel at itself."""

from __future__ import annotations

import math

import numpy as np

from femkde.base.arrays import Array
from femkde.base.solving import minimum
from femkde.fem.flow import Solution
from femkde.geometry.mesh import Mesh
from femkde.points.dataset import Sample
from femkde.points.survey import hash_rows

COLOURS = 3  # along each axis, so 9 probes in a round
CELL = 1.25  # bandwidths: cells of one colour are then too far apart to disturb each other
OFFSET = 0.382  # of a cell: an odd share keeps round coordinates off its edges
DRAWS, MAX_ROUNDS = 300, 8  # few cells get more rounds, until about this many points are drawn
PROBE_TOLERANCE = 0.1  # a probe is used in quadratic forms, which converge twice as fast


def probe_loads(mesh: Mesh, sample: Sample, n_eff: float, bandwidth: Array) -> Array:
    """Loads z (k, n) such that the sum of z' S z is that of each point's kernel at itself, times its variance.

    In each round one point, drawn fairly, stands for each cell of a grid, with a random sign. Neighbouring cells go
    to different probes, which takes out nearly all the noise of the signs.
    """
    triangle, u, v = mesh.locator.locate(sample.xy)
    cell = ((sample.xy - mesh.nodes.min(axis=0)) / (CELL * bandwidth) + OFFSET).astype(np.int64)
    island = mesh.islands[mesh.triangles[triangle, 0]]
    order = np.lexsort([cell @ [2**31, 1], island])
    starts = np.flatnonzero(np.diff(np.column_stack([cell, island])[order], axis=0, prepend=-1).any(axis=1))
    cumulative = np.append(0, np.cumsum(sample.variance[order])) / sample.variance.sum()
    ends = np.append(starts[1:], len(order))
    share = cumulative[ends] - cumulative[starts]
    rounds = int(np.clip(DRAWS / len(share), 1, MAX_ROUNDS))

    # Random numbers go by the cell, so that a small change in the points changes few of them.
    key = hash_rows(cell[order[starts]] + 0.5)
    turn = np.arange(rounds)[:, None]
    drawn = cumulative[starts] + share * (turn + (key >> np.uint64(48)) / 2**16) / rounds
    chosen = order[np.clip(np.searchsorted(cumulative, drawn) - 1, starts, ends - 1)]
    signs = 2.0 * (key >> (turn + 32).astype(np.uint64) & np.uint64(1)) - 1
    shares = np.column_stack([1 - u - v, u, v])[chosen] * (signs * np.sqrt(share / rounds / n_eff))[..., None]
    probe = turn * COLOURS**2 + cell[chosen] % COLOURS @ [COLOURS, 1]
    loads = np.zeros((rounds * COLOURS**2, len(mesh.nodes)))
    np.add.at(loads, (probe[..., None], mesh.triangles[triangle[chosen]]), shares)
    return loads[loads.any(axis=1)]


class Score:
    """The integrated squared error, up to a constant, of the flow of `load`.

    `blur` is the time that adds to a kernel at its own point when points are spread over cells.
    """

    def __init__(self, solution: Solution, load: Array, probes: Array, n_eff: float, blur: float) -> None:
        self.solution, self.load, self.n_eff, self.blur = solution, load, n_eff, blur
        forms = [solution.flow.solve(probe, tolerance=PROBE_TOLERANCE).pairing(probe) for probe in probes]
        self._rates, self._weights = map(np.concatenate, zip(*forms, strict=True))

    def __call__(self, time: float) -> float:
        values = self.solution.at(time)
        left_out = (np.sum(self.load * values) - self._own(time)) / max(1 - 1 / self.n_eff, 1e-9)
        return float(np.sum(self.solution.flow.space.mass * values**2) - 2 * left_out)

    def variance(self, time: float) -> float:
        """The integrated variance of a heat estimate: by Chapman-Kolmogorov, the kernel at itself at twice the time."""
        return self._own(2 * time)

    def _own(self, time: float) -> float:
        return float(self._weights @ np.exp(-self._rates * (time + self.blur) / 2))

    def best_time(self, low: float, high: float) -> float:
        """The time with the least score. It is exactly `low` or `high` if the score still falls there."""
        times = np.geomspace(low, high, 13)
        best = int(np.argmin([self(time) for time in times]))
        if best in (0, len(times) - 1):
            return low if best == 0 else high
        left, right = np.log(times[[best - 1, best + 1]] / low)
        return low * math.exp(minimum(lambda x: self(low * math.exp(x)), left, right, 2e-3))
