"""Least-squares cross-validation without N solves: random-sign probes give each point's kernel at itself."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize_scalar

from femkde.fem.deposit import Load
from femkde.fem.flow import Solution

PROBES = 8
PROBE_STEPS = 14  # of Lanczos: a probe is used in quadratic forms, which converge twice as fast


class Score:
    """The integrated squared error, up to a constant, of the flow of a load that has probes."""

    def __init__(self, solution: Solution, load: Load) -> None:
        self.solution, self.load = solution, load
        self.probes = [solution.flow.solve(probe, PROBE_STEPS) for probe in load.probes]

    def __call__(self, time: float) -> float:
        values = self.solution.at(time)
        own = np.mean([probe @ flow.at(time) for probe, flow in zip(self.load.probes, self.probes, strict=True)])
        left_out = (self.load.values @ values - own) / max(1 - self.load.variance.sum(), 1e-9)
        return float(self.solution.flow.space.mass @ values**2 - 2 * left_out)

    def variance(self, time: float) -> float:
        """The integrated variance of the estimate."""
        return float(np.mean([self.solution.flow.space.mass @ flow.at(time) ** 2 for flow in self.probes]))

    def best_time(self, low: float, high: float) -> float:
        """The time with the least score. It is exactly `low` or `high` if the score still falls there."""
        times = np.geomspace(low, high, 25)
        best = int(np.argmin([self(time) for time in times]))
        if best in (0, len(times) - 1):
            return low if best == 0 else high
        bracket = np.log(times[[best - 1, best + 1]] / low)
        found = minimize_scalar(lambda x: self(low * np.exp(x)), bounds=bracket, options={"xatol": 1e-3})
        return float(low * np.exp(found.x))
