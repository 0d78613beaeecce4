"""The coefficients and the time of a flow: all that turns a load into a density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femkde.arrays import Array
from femkde.fem.assembly import Space
from femkde.fem.flow import Flow, Solution

PILOT_TIME = 1.5  # of an estimated pilot, over the diffusion's own
PILOT_FLOOR = 1e-6  # of the pilot's mean: it must be positive, and this is too little to draw mass


@dataclass(frozen=True)
class Smoothing:
    """Heat, or with nodal `pilot` p and `conductivity` a, diffusion at the speed a / p.

    The speed has a geometric mean of 1 over the points, so sqrt(time) is their typical bandwidth.
    """

    time: float
    pilot: Array | None = None
    conductivity: Array | None = None
    share: float = 1.0  # of the blend that it is part of

    @classmethod
    def diffusion(
        cls, space: Space, load: Array, time: float, pilot: Array, alpha: float, least: Array | float = 0
    ) -> Smoothing:
        """With a = p**alpha, raised where needed so that no local bandwidth is below `least`."""
        pilot = np.maximum(pilot / np.average(pilot, weights=space.mass), PILOT_FLOOR)
        pilot /= math.exp(load @ np.log(pilot))
        speed = np.maximum(pilot ** (alpha - 1), least**2 / time)
        typical = math.exp(load @ np.log(speed))
        return cls(time * typical, pilot, pilot * speed / typical)

    @property
    def speed(self) -> Array | float:
        """The local time over `time`."""
        return 1.0 if self.pilot is None or self.conductivity is None else self.conductivity / self.pilot

    def flow(self, space: Space) -> Flow:
        """The factorised flow."""
        return Flow(space, self.time, self.pilot, self.conductivity)

    def solve(self, space: Space, load: Array, times: Sequence[float] = ()) -> Solution:
        """The flow of the load, converged at those times or its own."""
        return self.flow(space).solve(load, times)

    def density(self, space: Space, load: Array) -> Array:
        """The nodal density."""
        return self.solve(space, load).density(self.time)
