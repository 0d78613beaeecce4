"""The coefficients and the time of a flow: all that turns a load into a density."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.fem.assembly import Space
from femkde.fem.flow import PRECISE, ROUGH, Flow, Solution
from femkde.geometry.metric import Metric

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
    steering: Array | None = None  # (n, 2), as `conduction` takes it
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

    def carried(self, stretch: float, source: Metric, target: Metric) -> Smoothing:
        """With its time multiplied, and its steering turned from the axes of one metric to those of another."""
        turn = Metric(1, 2 * (target.angle - source.angle)).matrix
        return replace(self, time=self.time * stretch, steering=None if self.steering is None else self.steering @ turn)

    def flow(self, space: Space) -> Flow:
        """The factorised flow."""
        return Flow(space, self.time, self.pilot, self.conductivity, self.steering)

    def solve(self, space: Space, load: Array, times: Sequence[float] = ()) -> Solution:
        """The flow of the load, converged at those times or its own."""
        return self.flow(space).solve(load, times)

    def density(self, space: Space, load: Array) -> Array:
        """The nodal density."""
        return self.solve(space, load).density(self.time)


def densities(space: Space, parts: Sequence[tuple[Smoothing, Array]], tolerance: float = PRECISE) -> list[Array]:
    """The nodal density of each flow for its load. Flows that differ only in their time share their work."""
    alike: dict[tuple[int, ...], list[int]] = {}
    for k, (flow, _) in enumerate(parts):
        alike.setdefault((id(flow.pilot), id(flow.conductivity), id(flow.steering)), []).append(k)

    def solved(numbers: list[int]) -> dict[int, Array]:
        times = {k: parts[k][0].time for k in numbers}
        found: dict[int, Array] = {}
        middle = math.sqrt(min(times.values())) * math.sqrt(max(times.values()))
        flow = replace(parts[numbers[0]][0], time=middle).flow(space)
        for load in {id(parts[k][1]): parts[k][1] for k in numbers}.values():
            own = {k: time for k, time in times.items() if parts[k][1] is load}
            solution = flow.solve(load, list(own.values()), tolerance)
            found |= {k: solution.density(time, quiet=tolerance > ROUGH) for k, time in own.items()}
        return found

    found = {k: values for group in ordered_map(solved, alike.values()) for k, values in group.items()}
    return [found[k] for k in range(len(parts))]
