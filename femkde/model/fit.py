"""`Fit`: a weighted list of flows on one mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from femkde.arrays import Array
from femkde.bandwidth.kernel import Kernel
from femkde.fem.assembly import Space, plane_space
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.parallel import ordered_map
from femkde.steps import step


@dataclass(frozen=True, eq=False)
class Fit:
    """All that turns the `load` into a density. The first of the `flows` gives the fit its bandwidth."""

    mesh: Mesh
    metric: Metric
    load: Load
    flows: tuple[Smoothing, ...]
    rule: str  # how the bandwidth was chosen, in words

    @property
    def space(self) -> Space:
        """The elements, in the coordinates where the kernel is round."""
        return plane_space(self.mesh, self.metric)

    @property
    def kernel(self) -> Kernel:
        """The kernel of a typical point."""
        return Kernel(math.sqrt(self.flows[0].time), self.metric)

    @property
    def local_bandwidth(self) -> Array:
        """(n,) width of the kernel at each node."""
        return self.kernel.h * np.sqrt(np.ones(len(self.mesh.nodes)) * self.flows[0].speed)

    @property
    def used(self) -> list[Smoothing]:
        """The flows that have a share."""
        return [flow for flow in self.flows if flow.share]

    @step("running the flow")
    def run(self, load: Load | None = None) -> Array:
        """The nodal density (n,) for the fit's own load, or for another."""
        space, values = self.space, (load or self.load).values
        return np.sum(list(ordered_map(lambda flow: flow.share * flow.density(space, values), self.used)), axis=0)

    def at(self, kernel: Kernel) -> Fit:
        """The same flows, with their times scaled to another kernel."""
        flows = tuple(replace(flow, time=flow.time / self.flows[0].time * kernel.h**2) for flow in self.flows)
        return replace(self, metric=kernel.metric, flows=flows, rule="given")
