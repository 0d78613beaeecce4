"""The flows of the default, each with its name and the function that builds it for a load.

To add one, write its function and add a row to `FLOWS`. The weighing, the summary, the standard error and the saved
file all go by that table. docs/method.md says what each flow earns.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from femkde.fem.flow import Flow
from femkde.fem.smoothing import Smoothing
from femkde.model.recipe import Ingredients, Workspace
from femkde.model.steering import steer

SHARP_TIME = 0.25  # of the adaptive flow's time: half its bandwidth
NARROW_TIME = 0.25  # of the heat kernel's time: half its bandwidth
TREND_TIME = 96.0  # of the heat kernel's time: long enough that only broad departures from the trend remain


@dataclass(frozen=True)
class NamedFlow:
    """One flow of the default.

    A flow that suits smooth densities has a `prior`: its weight before any point is seen. One with none is rough, and
    gets weight only by predicting held-out points clearly better. A costly flow names a cheaper `stand_in`, which
    takes its place wherever it would make little difference.
    """

    description: str
    build: Callable[[Workspace, Ingredients], Smoothing]
    prior: float = 0.0
    stand_in: str | None = None

    @property
    def is_rough(self) -> bool:
        """Whether the flow adds the roughness of real data, and has no weight until it shows a gain."""
        return not self.prior

    @property
    def is_costly(self) -> bool:
        """Whether the flow takes several times as long to build as the others."""
        return self.stand_in is not None


def adaptive(workspace: Workspace, ingredients: Ingredients) -> Smoothing:
    """Build the paper's diffusion, whose bandwidth is wide where the points are sparse."""
    return ingredients.adaptive


def steered(workspace: Workspace, ingredients: Ingredients) -> Smoothing:
    """Build the adaptive flow that conducts along ridges and edges. Its pilot is steered too."""
    recipe, plain = workspace.recipe, workspace.pilot_flow
    widths = workspace.widening * recipe.h * recipe.adjust
    steering = steer(plain, ingredients.pilot, widths, ingredients.n_eff)
    pilot_flow = Flow(workspace.space, plain.time, conductivity=workspace.widening**2, steering=steering)
    pilot = workspace.smoothed(ingredients.load, pilot_flow)
    return replace(workspace.diffusion(ingredients.load, pilot), steering=steering)


def trend(workspace: Workspace, ingredients: Ingredients) -> Smoothing:
    """Build the long flow towards a smooth trend, which keeps a slope at the boundary."""
    recipe, space = workspace.recipe, workspace.space
    target = workspace.trend_values(ingredients)
    if recipe.adjust > 1:  # a longer time alone would only come closer to the trend
        further_time = (recipe.adjust**2 - 1) * recipe.h**2
        target = workspace.smoothed(target * space.mass, Flow(space, further_time))
    return Smoothing.diffusion(space, ingredients.load, TREND_TIME * recipe.heat_time, target, alpha=1)


def sharp(workspace: Workspace, ingredients: Ingredients) -> Smoothing:
    """Build the adaptive flow stopped early, but not below what the rounding of the points allows."""
    if workspace.recipe.floor:
        return workspace.diffusion(ingredients.load, ingredients.pilot, SHARP_TIME)
    return ingredients.adaptive.longer(SHARP_TIME)  # which shares the adaptive flow's factorisation


def narrow(workspace: Workspace, ingredients: Ingredients) -> Smoothing:
    """Build a narrow heat kernel, for detail that is as fine in sparse places as in dense ones."""
    recipe = workspace.recipe
    least_time = (recipe.floor * recipe.adjust) ** 2
    return Smoothing(max(NARROW_TIME * recipe.heat_time, least_time))


MAIN = "adaptive"  # the flow that gives the reported bandwidth
FLOWS = {
    "adaptive": NamedFlow("adaptive smoothing", adaptive, prior=0.25),
    "steered": NamedFlow("smoothing along ridges", steered, prior=0.25, stand_in="adaptive"),
    "trend": NamedFlow("a smooth trend", trend, prior=0.5),
    "sharp": NamedFlow("sharp adaptive smoothing", sharp),
    "narrow": NamedFlow("a narrow kernel", narrow),
}


def build(names: Iterable[str], workspace: Workspace, ingredients: Ingredients) -> dict[str, Smoothing]:
    """Build the flows of those names for one load."""
    return {name: FLOWS[name].build(workspace, ingredients) for name in names}


def rough_weight(weights: dict[str, float]) -> float:
    """Return how much of a blend the rough flows hold."""
    return sum(weight for name, weight in weights.items() if FLOWS[name].is_rough)
