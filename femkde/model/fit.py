"""`Fit`: a weighted list of flows on one mesh."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread
from femkde.fem.assembly import Space, plane_space
from femkde.fem.deposit import Load
from femkde.fem.flow import PRECISE, ROUGH
from femkde.fem.smoothing import Smoothing, densities
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.recipe import FLOWS, Flows, Recipe


@dataclass(frozen=True, eq=False)
class Fit:
    """All that turns the `load` into a density. The first of the `flows` gives the fit its bandwidth."""

    mesh: Mesh
    metric: Metric
    load: Load
    flows: tuple[Smoothing, ...]
    rule: str  # how the bandwidth was chosen, in words
    recipe: Recipe | None = None  # of a blend: how its flows follow from the load
    stretch: float = 1.0  # of the times, beyond those of the recipe
    friction: float = 1.0  # under a given bandwidth, that of a typical point, to which the mesh's is relative
    flowed: bool = True  # whether the density is just what the flows give, unlike a frame that draws on other times

    @property
    def space(self) -> Space:
        """The elements, in the coordinates where the kernel is round."""
        return plane_space(self.mesh, self.metric)

    @property
    def kernel(self) -> Kernel:
        """The kernel of a typical point."""
        return Kernel(math.sqrt(self.flows[0].time) * self.friction, self.metric)

    @property
    def local_bandwidth(self) -> Array:
        """(n,) width of the kernel at each node."""
        return np.sqrt(self.flows[0].time * self.flows[0].speed) / self.mesh.nodal_friction

    @property
    def blend(self) -> dict[str, float]:
        """The share of each flow of the default that has one, the largest first."""
        named = zip(FLOWS, self.flows, strict=True) if self.recipe else ()
        return {name: flow.share for name, flow in sorted(named, key=lambda item: -item[1].share) if flow.share}

    def parts(self) -> list[tuple[Smoothing, Array]]:
        """Each flow that is used, with its part (n,) of the load. Heaps take the first, so that they stay peaks."""
        body = np.maximum(self.load.values - self.load.heaped, 0)
        parts = [(flow, flow.share * body + (k == 0) * self.load.heaped) for k, flow in enumerate(self.flows)]
        return [(flow, part) for flow, part in parts if part.any()]

    @one_blas_thread
    def run(self, load: Load | None = None, tolerance: float | None = None) -> Array:
        """The nodal density (n,) for the fit's own load, or for another."""
        space, load, flows = self.space, load or self.load, [flow for flow in self.flows if flow.share]
        if len(self.flows) == 1:
            return densities(space, [(flows[0], load.values)], tolerance or PRECISE)[0]
        body = np.maximum(load.values - load.heaped, 0)
        parts = [(flow, body) for flow in flows]
        parts += [(replace(self.flows[0], share=1), load.heaped)] if isinstance(load.heaped, np.ndarray) else []
        found = densities(space, parts, tolerance or ROUGH)
        return np.sum([flow.share * density for (flow, _), density in zip(parts, found, strict=True)], axis=0)

    def redone(self, maker: Flows, load: Load, part: float = 1) -> Fit:
        """The blend of another load with the same shares. Its pilots, steering and trend follow that load."""
        flows = maker.of(load.body, [flow.share for flow in self.flows], part)
        carried = tuple(flow.carried(self.stretch, maker.recipe.metric, self.metric) for flow in flows)
        return replace(self, load=load, flows=carried)

    def at(self, kernel: Kernel) -> Fit:
        """The same flows, with their times scaled to another kernel."""
        stretch = (kernel.h / self.friction) ** 2 / self.flows[0].time
        fit = replace(self, metric=kernel.metric, rule="given", flowed=True, stretch=self.stretch * stretch)
        return replace(fit, flows=tuple(flow.carried(stretch, self.metric, kernel.metric) for flow in self.flows))
