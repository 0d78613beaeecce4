"""What the default's flows are made from: a `Recipe`, its `Workspace` on a mesh, and the `Ingredients` of a load."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.flow import ROUGH, Flow
from femkde.fem.smoothing import PILOT_TIME, Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.trend import Fitter, Trend

TAIL_POWER = 0.5  # in the tail the widening grows only by this power: in full it would fatten the far tail


@dataclass(frozen=True)
class Recipe:
    """The choices behind the default's flows, which stay the same whatever the load."""

    metric: Metric
    h: float  # the width of the heat kernel, before `adjust`
    growth: float  # the diffusion's bandwidth over h
    floor: float  # the least bandwidth that the rounding of the points allows
    alpha: float
    sparseness: Array  # (n,) the least h at each node that holds enough points
    tail_start: float  # the sparseness at which the tail begins
    n_eff: float
    adjust: float = 1.0

    @property
    def heat_time(self) -> float:
        """The time of the heat kernel, after `adjust`."""
        return (self.h * self.adjust) ** 2

    @property
    def diffusion_time(self) -> float:
        """The time of the adaptive flow, before it is widened where the points are sparse."""
        return (self.h * self.growth * self.adjust) ** 2


@dataclass(frozen=True)
class Ingredients:
    """One load, with what most flows need of it."""

    load: Array  # (n,) adding to 1
    n_eff: float  # the number of points that it stands for
    pilot: Array  # (n,) its heat estimate
    adaptive: Smoothing  # its diffusion towards that pilot
    refit: bool  # whether the trend must be fitted again, as this is not the load that it was chosen on


class Workspace:
    """A recipe on one mesh. It keeps what does not depend on the load, so that many loads can share it."""

    def __init__(self, recipe: Recipe, mesh: Mesh, tolerance: float = ROUGH) -> None:
        self.recipe, self.mesh, self.tolerance = recipe, mesh, tolerance
        self.space = plane_space(mesh, recipe.metric)
        self.widening = np.maximum(recipe.sparseness / recipe.h, 1)
        self.pilot_flow = Flow(self.space, PILOT_TIME * recipe.diffusion_time, conductivity=self.widening**2)
        self._trend: tuple[Trend, Fitter] | None = None

    def set_trend(self, trend: Trend) -> None:
        """Take the trend, which is chosen on another mesh while this one is being made."""
        self._trend = trend, trend.fitter(self.mesh, self.space)

    def ingredients(self, load: Array, fraction: float = 1, refit: bool = True) -> Ingredients:
        """Work out the pilot and the adaptive flow for a load (n,) that holds that `fraction` of the points."""
        pilot = self.smoothed(load, self.pilot_flow)
        return Ingredients(load, self.recipe.n_eff * fraction, pilot, self.diffusion(load, pilot), refit)

    def smoothed(self, load: Array, flow: Flow) -> Array:
        """Return the nodal density (n,) that a flow makes of the load."""
        return flow.solve(load, tolerance=self.tolerance).density(flow.time, quiet=True)

    def diffusion(self, load: Array, pilot: Array, time_factor: float = 1) -> Smoothing:
        """Make the paper's diffusion, widened where the points are sparse, for that factor on its usual time."""
        recipe = self.recipe
        in_the_tail = recipe.tail_start * (recipe.sparseness / recipe.tail_start) ** TAIL_POWER
        enough_points = np.minimum(recipe.sparseness, in_the_tail) * recipe.growth * time_factor**0.5
        least = recipe.adjust * np.maximum(enough_points, recipe.floor)
        return Smoothing.diffusion(self.space, load, time_factor * recipe.diffusion_time, pilot, recipe.alpha, least)

    def trend_values(self, ingredients: Ingredients) -> Array:
        """Return the trend (n,) of the load, with the cells and the strengths that were chosen."""
        assert self._trend is not None
        trend, fitter = self._trend
        splines = list(trend.splines)
        if ingredients.refit:
            splines = [fitter.refit(ingredients.load, ingredients.n_eff, spline) for spline in splines]
        return fitter.values(splines, ingredients.load)
