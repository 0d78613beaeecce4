"""`Fit`: named flows on one mesh, with their weights."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread
from femkde.fem.assembly import Space, plane_space
from femkde.fem.deposit import Load
from femkde.fem.flow import CRUDE, PRECISE, ROUGH
from femkde.fem.smoothing import Smoothing, densities
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.density_rule import DensitySteps
from femkde.model.flows import build
from femkde.model.recipe import Recipe, Workspace
from femkde.model.trend import Trend

ONLY = "only"  # the name of the flow in a fit that has just one
HEAPS = "heaps"  # the name of the flow that carries the heaps
PEAK_WIDTH = 1 / 8  # of the bandwidth, for rows that are held where they are: about the finest that its mesh shows
WIDEST_PEAK = 1 / 200  # of the root of the domain's area, as the bandwidth of an even map has no limit


@dataclass(frozen=True)
class Origins:
    """What the flows of the default were built from, so that they can be built again for another load."""

    recipe: Recipe
    trend: Trend
    time_factor: float = 1.0  # by which `Fit.with_kernel` has since scaled their times


@dataclass(frozen=True, eq=False)
class Fit:
    """All that turns the `load` into a density.

    The first of the `flows` is the main one. It gives the fit its bandwidth, even if it has no weight.
    The `weights` add to 1, and a flow that has none is left out of them.
    """

    mesh: Mesh
    metric: Metric
    load: Load
    flows: dict[str, Smoothing]
    weights: dict[str, float]
    rule: str  # how the bandwidth was chosen, in words
    origins: Origins | None = None  # of the default's blend
    friction: float = 1.0  # under a given bandwidth, that of a typical point, to which the mesh's is relative
    flowed: bool = True  # whether the density is just what the flows give, unlike a frame that draws on other times
    holds_heaps: bool = False  # whether heaps stay where they are, as under the default, and do not flow with the rest
    corrections: DensitySteps | None = None  # which give the density, if its one flow only stands for their width

    @classmethod
    def of_one_flow(cls, mesh: Mesh, metric: Metric, load: Load, flow: Smoothing, rule: str) -> Fit:
        """Make the fit of an estimator that is no blend."""
        return cls(mesh, metric, load, {ONLY: flow}, {ONLY: 1.0}, rule)

    def with_one_flow(self, flow: Smoothing) -> Fit:
        """Return the fit with that flow in place of its own."""
        return replace(self, flows={ONLY: flow}, weights={ONLY: 1.0}, origins=None, corrections=None)

    @property
    def space(self) -> Space:
        """The elements, in the coordinates where the kernel is round."""
        return plane_space(self.mesh, self.metric)

    @property
    def main_name(self) -> str:
        """The name of the flow that gives the bandwidth."""
        return next(iter(self.flows))

    @property
    def main_flow(self) -> Smoothing:
        """The flow that gives the bandwidth."""
        return self.flows[self.main_name]

    @property
    def kernel(self) -> Kernel:
        """The kernel of a typical point."""
        return Kernel(math.sqrt(self.main_flow.time) * self.friction, self.metric)

    @property
    def kernel_on_mesh(self) -> Kernel:
        """A typical point's kernel as the mesh must resolve it, which is narrower by the typical friction."""
        return Kernel(math.sqrt(self.main_flow.time), self.metric)

    @property
    def local_bandwidth(self) -> Array:
        """The width (n,) of the kernel at each node."""
        if self.corrections is not None:
            return self.corrections.widths
        return np.sqrt(self.main_flow.time * self.main_flow.speed) / self.mesh.nodal_friction

    @property
    def method(self) -> str:
        """The kind of estimator: "heat", "diffusion" or "corrections"."""
        if self.corrections is not None:
            return "corrections"
        return "diffusion" if self.main_flow.adapts else "heat"

    @property
    def blend(self) -> dict[str, float]:
        """The weights of the default's flows, the largest first. It is empty for any other estimator."""
        if self.origins is None:
            return {}
        return dict(sorted(self.weights.items(), key=lambda item: item[1], reverse=True))

    @property
    def peak_width(self) -> float:
        """The width of a heat kernel that holds rows where they are, as far as their rounding tells that."""
        floor = 0.0 if self.origins is None else self.origins.recipe.floor
        h = self.kernel_on_mesh.h
        width = self.mesh.areas.sum() ** (1 / self.mesh.dimension)
        return max(min(PEAK_WIDTH * h, WIDEST_PEAK * width), min(floor, h))

    @property
    def heap_flow(self) -> Smoothing:
        """The flow of any heaps."""
        return Smoothing(self.peak_width**2) if self.holds_heaps else self.main_flow

    def parts(self) -> list[tuple[Smoothing, Array]]:
        """Return each flow that carries mass, with its part (n,) of the load."""
        without_heaps = self.load.without_heaps
        parts = [(flow, self.weights.get(name, 0.0) * without_heaps) for name, flow in self.flows.items()]
        if self.load.has_heaps:
            parts.append((self.heap_flow, np.asarray(self.load.heaped)))
        return [(flow, load) for flow, load in parts if load.any()]

    @one_blas_thread
    def run(self, load: Load | None = None, tolerance: float | None = None) -> Array:
        """Return the nodal density (n,) for the fit's own load, or for another."""
        space, load = self.space, load or self.load
        if self.corrections is not None:
            return self._with_heaps(self.corrections.density(space, load.body), load)
        if self.origins is None and len(self.flows) == 1 and not (self.holds_heaps and load.has_heaps):
            return densities(space, {ONLY: self.main_flow}, load.values, tolerance or PRECISE)[ONLY]

        flows = {name: self.flows[name] for name in self.weights}
        weights = dict(self.weights)
        own_loads = {}
        if load.has_heaps:
            flows[HEAPS] = self.heap_flow
            weights[HEAPS] = 1.0  # their load is already their share of the whole
            own_loads[HEAPS] = np.asarray(load.heaped)
        each = densities(space, flows, load.without_heaps, tolerance or ROUGH, own_loads)
        return np.sum([weights[name] * values for name, values in each.items()], axis=0)

    def with_kernel(self, kernel: Kernel) -> Fit:
        """Return the same flows, with their times scaled to another kernel."""
        factor = (kernel.h / self.friction) ** 2 / self.main_flow.time
        flows = {name: flow.longer(factor).turned(self.metric, kernel.metric) for name, flow in self.flows.items()}
        origins = self.origins
        if origins is not None:
            origins = replace(origins, time_factor=origins.time_factor * factor)
        return replace(
            self, metric=kernel.metric, flows=flows, rule="given", origins=origins, flowed=True, corrections=None
        )

    def _with_heaps(self, body: Array, load: Load) -> Array:
        """Return the density (n,) of a load, given that of its `body`."""
        if not load.has_heaps:
            return body
        heaped = np.asarray(load.heaped)
        return (1 - heaped.sum()) * body + self.heap_flow.density(self.space, heaped)


class Refitter:
    """Builds the flows of the default's fit again for other loads, to the precision that judging them needs."""

    def __init__(self, fit: Fit) -> None:
        assert fit.origins is not None
        self._fit, self._origins = fit, fit.origins
        self._workspace = Workspace(fit.origins.recipe, fit.mesh, CRUDE)
        self._workspace.set_trend(fit.origins.trend)

    def fit_for(self, load: Load, fraction: float = 1) -> Fit:
        """Return the blend of a load that holds that `fraction` of the points.

        It has the same weights, but its pilots, steering and trend follow that load.
        """
        fit, origins = self._fit, self._origins
        built = build(fit.flows, self._workspace, self._workspace.ingredients(load.body, fraction))
        flows = {
            name: flow.longer(origins.time_factor).turned(origins.recipe.metric, fit.metric)
            for name, flow in built.items()
        }
        return replace(fit, load=load, flows=flows)
