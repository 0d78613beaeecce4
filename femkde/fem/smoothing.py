"""The coefficients and the time of a flow: all that turns a load into a density."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.fem.assembly import Space
from femkde.fem.flow import PRECISE, ROUGH, Flow, Solution
from femkde.geometry.metric import Metric

Name = TypeVar("Name")

PILOT_TIME = 1.5  # of an estimated pilot, over the diffusion's own: a noisier pilot would pass its noise on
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

    @classmethod
    def diffusion(
        cls, space: Space, load: Array, time: float, pilot: Array, alpha: float, least: Array | float = 0
    ) -> Smoothing:
        """Make the diffusion with a = p**alpha, raised where needed so that no local bandwidth is below `least`."""
        pilot = np.maximum(pilot / np.average(pilot, weights=space.mass), PILOT_FLOOR)
        pilot /= _geometric_mean(pilot, load)
        speed = np.maximum(pilot ** (alpha - 1), least**2 / time)
        typical_speed = _geometric_mean(speed, load)
        return cls(time * typical_speed, pilot, pilot * speed / typical_speed)

    @property
    def adapts(self) -> bool:
        """Whether this is a diffusion, and not heat."""
        return self.pilot is not None

    @property
    def speed(self) -> Array | float:
        """The local time over `time`."""
        if self.pilot is None or self.conductivity is None:
            return 1.0
        return self.conductivity / self.pilot

    def longer(self, factor: float) -> Smoothing:
        """Return the same flow, run for `factor` times as long."""
        return replace(self, time=self.time * factor)

    def turned(self, source: Metric, target: Metric) -> Smoothing:
        """Return the same flow, with any steering turned from the axes of one metric to those of another."""
        if self.steering is None:
            return self
        double_turn = Metric(1, 2 * (target.angle - source.angle)).matrix  # steering is given by twice its angle
        return replace(self, steering=self.steering @ double_turn)

    def has_coefficients_of(self, other: Smoothing) -> bool:
        """Return whether the two flows are made of the very same arrays, and so differ only in their times."""
        same_speed = self.pilot is other.pilot and self.conductivity is other.conductivity
        return same_speed and self.steering is other.steering

    def flow(self, space: Space) -> Flow:
        """Factorise the flow."""
        return Flow(space, self.time, self.pilot, self.conductivity, self.steering)

    def solve(self, space: Space, load: Array, times: Sequence[float] = ()) -> Solution:
        """Return the flow of the load (n,), converged at those times or at its own."""
        return self.flow(space).solve(load, times)

    def density(self, space: Space, load: Array) -> Array:
        """Return the nodal density (n,) that the load (n,) flows to."""
        return self.solve(space, load).density(self.time)


def densities(
    space: Space,
    flows: Mapping[Name, Smoothing],
    load: Array,
    tolerance: float = PRECISE,
    own_loads: Mapping[Name, Array] | None = None,
) -> dict[Name, Array]:
    """Return the nodal density (n,) that each of the flows gives for the `load` (n,), or for its one of `own_loads`.

    Flows that differ only in their times share one factorisation, and for the common load also one solve.
    """
    own_loads = own_loads or {}

    def solve_family(family: list[Name]) -> dict[Name, Array]:
        times = [flows[name].time for name in family]
        middle = math.sqrt(min(times)) * math.sqrt(max(times))
        factorised = replace(flows[family[0]], time=middle).flow(space)

        solves = [([name], own_loads[name]) for name in family if name in own_loads]
        sharing = [name for name in family if name not in own_loads]
        if sharing:
            solves.append((sharing, load))
        results: dict[Name, Array] = {}
        for names, their_load in solves:
            solution = factorised.solve(their_load, [flows[name].time for name in names], tolerance)
            results |= {name: solution.density(flows[name].time, quiet=tolerance > ROUGH) for name in names}
        return results

    solved: dict[Name, Array] = {}
    for results in ordered_map(solve_family, _families(flows)):
        solved |= results
    return {name: solved[name] for name in flows}


def _families(flows: Mapping[Name, Smoothing]) -> list[list[Name]]:
    """Sort the names of the flows into lists whose flows differ only in their times."""
    families: list[list[Name]] = []
    for name, flow in flows.items():
        for family in families:
            if flow.has_coefficients_of(flows[family[0]]):
                family.append(name)
                break
        else:
            families.append([name])
    return families


def _geometric_mean(values: Array, load: Array) -> float:
    """Return the geometric mean of nodal values over the points."""
    return math.exp(load @ np.log(values))
