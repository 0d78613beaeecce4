"""The flows of the default, as they follow from a load once the bandwidth is chosen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.flow import ROUGH, Flow
from femkde.fem.smoothing import PILOT_TIME, Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.steering import steer
from femkde.model.trend import Fitter, Trend

# The first three suit smooth densities, and the others add the roughness of real ones.
FLOWS = {
    "adaptive": "adaptive smoothing",
    "steered": "smoothing along ridges",
    "trend": "a smooth trend",
    "sharp": "sharp adaptive smoothing",
    "narrow": "a narrow kernel",
}
SMOOTH = 0.25, 0.25, 0.5  # the shares of the first three, before any point is seen
SHARP = 0.25  # of the diffusion's time
TAIL = 0.5  # beyond `far`, the widening grows by this power: in full it would fatten the far tail
TREND, NARROW = 96.0, 0.25  # of the heat kernel's


@dataclass(frozen=True)
class Recipe:
    """The heat kernel `h`, and the factor `growth` on it for diffusion. No bandwidth is below `floor`."""

    metric: Metric
    h: float
    growth: float
    floor: float
    alpha: float
    sparse: Array  # (n,) the least h at each node that holds enough points
    far: float  # the value of that at which the tail begins
    n_eff: float
    trend: Trend | None = None
    adjust: float = 1.0

    @property
    def time(self) -> float:
        """That of the diffusion."""
        return (self.h * self.growth * self.adjust) ** 2


class Flows:
    """Makes the flows of a recipe on one mesh, for any number of loads. They share what does not depend on the load."""

    def __init__(self, recipe: Recipe, mesh: Mesh, tolerance: float = ROUGH) -> None:
        self.recipe, self.mesh, self.space, self.tolerance = recipe, mesh, plane_space(mesh, recipe.metric), tolerance
        self.widening = np.maximum(recipe.sparse / recipe.h, 1)
        self.heat = Flow(self.space, PILOT_TIME * recipe.time, None, self.widening**2)

    def of(
        self, load: Array, shares: Sequence[float], part: float = 1, refit: bool = True, pilot: Array | None = None
    ) -> tuple[Smoothing, ...]:
        """The `FLOWS` for a load that is that `part` of the points. One without a share is not worked out."""
        recipe, share = self.recipe, dict(zip(FLOWS, shares, strict=True))
        pilot = self.pilot(load) if pilot is None else pilot
        plain, floor = self.adaptive(load, pilot), (recipe.floor * recipe.adjust) ** 2
        heat_time = (recipe.h * recipe.adjust) ** 2
        flows = (
            plain,
            self._steered(load, pilot, part) if share["steered"] else plain,
            self._towards_trend(load, part, refit, TREND * heat_time) if share["trend"] else Smoothing(heat_time),
            self.adaptive(load, pilot, SHARP) if floor else replace(plain, time=SHARP * plain.time),
            Smoothing(max(NARROW * heat_time, floor)),
        )
        return tuple(replace(flow, share=float(own)) for flow, own in zip(flows, shares, strict=True))

    def adaptive(self, load: Array, pilot: Array | None = None, factor: float = 1) -> Smoothing:
        """The paper's diffusion, widened where the points are sparse, for that `factor` of its time."""
        recipe, pilot = self.recipe, self.pilot(load) if pilot is None else pilot
        sparse = np.minimum(recipe.sparse, recipe.far * (recipe.sparse / recipe.far) ** TAIL)
        least = recipe.adjust * np.maximum(sparse * recipe.growth * factor**0.5, recipe.floor)
        return Smoothing.diffusion(self.space, load, factor * recipe.time, pilot, recipe.alpha, least)

    def pilot(self, load: Array, heat: Flow | None = None) -> Array:
        """The heat estimate, widened where the points are sparse; or that of another flow."""
        heat = heat or self.heat
        return heat.solve(load, tolerance=self.tolerance).density(heat.time, quiet=True)

    def _steered(self, load: Array, pilot: Array, part: float) -> Smoothing:
        recipe = self.recipe
        steering = steer(self.heat, pilot, self.widening * recipe.h * recipe.adjust, recipe.n_eff * part)
        pilot = self.pilot(load, Flow(self.space, self.heat.time, None, self.widening**2, steering))
        return replace(self.adaptive(load, pilot), steering=steering)

    def _towards_trend(self, load: Array, part: float, refit: bool, time: float) -> Smoothing:
        recipe = self.recipe
        assert recipe.trend is not None
        splines = [self._fitter.refit(load, recipe.n_eff * part, s) if refit else s for s in recipe.trend.splines]
        trend = self._fitter.values(splines, load)
        if recipe.adjust > 1:  # a longer time alone would only come closer to the trend
            trend = self.pilot(trend * self.space.mass, Flow(self.space, (recipe.adjust**2 - 1) * recipe.h**2))
        return Smoothing.diffusion(self.space, load, time, trend, 1)

    @cached_property
    def _fitter(self) -> Fitter:
        assert self.recipe.trend is not None
        return self.recipe.trend.fitter(self.mesh, self.space)
