"""The default: a blend of flows, weighted by how well each predicts points that it has not seen."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.base.arrays import Array
from femkde.base.parallel import meanwhile
from femkde.base.steps import step
from femkde.fem.deposit import Load, deposit
from femkde.fem.flow import CRUDE
from femkde.geometry.mesh import Mesh
from femkde.model.choice import choose_kernel, describe
from femkde.model.fit import Fit, Origins
from femkde.model.flows import FLOWS, MAIN, build
from femkde.model.grading import ADAPTIVE, SEARCH, Quality, sparse_mesh
from femkde.model.heat import users_mesh
from femkde.model.recipe import Ingredients, Recipe, Workspace
from femkde.model.settings import Settings
from femkde.model.sparseness import Sparseness
from femkde.model.trend import Trend, choose_trend
from femkde.model.weighing import weigh_flows
from femkde.points.heaps import NAMED_SHARE_IF_HARMLESS
from femkde.problem.posing import Problem

# The diffusion's bias is of higher order than that of heat, so it may run longer, and more so as N grows.
TIME_AT_A_THOUSAND = 2.0  # its time over that of heat, for a thousand points
TIME_POWER = 0.1  # of N, by which that factor grows
LEAST_TIME, MOST_TIME = 1.6, 4.0  # of that factor

ROOMY = 8000  # nodes of the coarse mesh, beyond which the fine one is coarsened to save time
COARSEST = 1.7  # the most that its edges then grow: the noise of the points stays far above the mesh's error
NEAREST_TAIL = 4  # bandwidths: a kernel that is widened less is not in the tail
EVEN_WEIGHTS = 0.5  # of the other places: if their weights are worth so many, they count events
LEAST_PLACES = 20  # fewer cannot tell the flows apart


def fit_default(problem: Problem, settings: Settings) -> Fit:
    """Choose the heat kernel, weigh the flows on a coarse mesh, and build those that earn a weight on a fine one."""
    plan = _plan(problem, settings)
    rule = describe(settings, plan.kernel.flat)
    coarse_mesh = problem.domain.own_mesh or plan.searched_mesh or plan.mesh(1, SEARCH)

    if not settings.blend or problem.data.n_places < LEAST_PLACES:
        fine = _prepare_fine(plan, settings, *_fine_load(plan, settings, coarse_mesh))
        fit = Fit.of_one_flow(fine.workspace.mesh, plan.kernel.metric, fine.load, fine.ingredients.adaptive, rule)
        return replace(fit, holds_heaps=settings.blend and _heaps_are_addresses(problem))

    if problem.data.sufficient:
        coarse_load = deposit(coarse_mesh, problem.data.sample).values
        # The fine workspace is made on this thread, which drops it. Otherwise SciPy would never free its factors.
        with meanwhile(lambda: _trend_and_weights(plan, coarse_mesh, coarse_load)) as wait_for_weights:
            fine = _prepare_fine(plan, settings, *_fine_load(plan, settings, coarse_mesh))
            trend, weights = wait_for_weights()
    else:
        mesh, load = _fine_load(plan, settings, coarse_mesh)
        coarse_load = coarse_mesh.interpolation_matrix(mesh.nodes).T @ load.body  # which saves a pass over the rows
        trend, weights = _trend_and_weights(plan, coarse_mesh, coarse_load)
        fine = _prepare_fine(plan, settings, mesh, load)
    return replace(_blend(fine, trend, weights, rule), holds_heaps=_heaps_are_addresses(problem))


def _heaps_are_addresses(problem: Problem) -> bool:
    """Return whether any heaps are events at one spot. The largest of towns' populations are not."""
    data = problem.data
    if data.heaps is None or problem.record.quantity == "points":
        return True
    is_named = data.heaps.weights_or_ones.max() >= NAMED_SHARE_IF_HARMLESS
    return bool(is_named or data.sample.n_eff >= EVEN_WEIGHTS * len(data.sample.xy))


@dataclass(frozen=True)
class _Plan:
    """The heat kernel, and what follows from it for every mesh."""

    problem: Problem
    kernel: Kernel
    searched_mesh: Mesh | None  # a mesh from the search for the kernel that suits it
    alpha: float
    growth: float  # the diffusion's bandwidth over that of heat
    sparseness: Sparseness
    peak_factor: float  # on the sparseness
    tail_start: float

    def mesh(self, scale: float, quality: Quality) -> Mesh:
        """Make a mesh for `scale` times the heat kernel, widened where the points are sparse."""
        h, factor = scale * self.kernel.h, scale * self.peak_factor
        return sparse_mesh(self.problem.domain, h, self.kernel.metric, self.sparseness, quality, factor)

    def recipe_on(self, mesh: Mesh) -> Recipe:
        """Return the recipe of the flows on a mesh, before `adjust`."""
        data, metric = self.problem.data, self.kernel.metric
        return Recipe(
            metric=metric,
            h=self.kernel.h,
            growth=self.growth,
            floor=rounding_floor(data.resolution, metric),
            alpha=self.alpha,
            sparseness=self.peak_factor * self.sparseness.widths(metric, mesh.nodes),
            tail_start=self.tail_start,
            n_eff=data.for_bandwidth.n_eff,
        )


class _Fine(NamedTuple):
    """The mesh of the result as a workspace, the points deposited on it, and their ingredients."""

    workspace: Workspace
    load: Load
    ingredients: Ingredients


def _plan(problem: Problem, settings: Settings) -> _Plan:
    """Choose the heat kernel, and how it widens where the points are sparse."""
    kernel, searched_mesh = choose_kernel(problem, settings)
    time_factor = TIME_AT_A_THOUSAND * (problem.data.for_bandwidth.n_eff / 1000) ** TIME_POWER
    growth = math.sqrt(np.clip(time_factor, LEAST_TIME, MOST_TIME))

    sparseness = Sparseness.of(problem.data)
    peak_factor = sparseness.peak_factor(kernel.h, kernel.metric)
    tail_start = max(NEAREST_TAIL * kernel.h, peak_factor * sparseness.width_at_fringe(kernel.metric))
    return _Plan(problem, kernel, searched_mesh, settings.alpha, growth, sparseness, peak_factor, tail_start)


def _fine_load(plan: _Plan, settings: Settings, coarse_mesh: Mesh) -> tuple[Mesh, Load]:
    """Return the mesh of the result, and all the points deposited on it."""
    data = plan.problem.data
    mesh = _fine_mesh(plan, settings, coarse_mesh)
    return mesh, deposit(mesh, data.points, data.heaps)


def _prepare_fine(plan: _Plan, settings: Settings, mesh: Mesh, load: Load) -> _Fine:
    """Do all the work on the fine mesh that need not wait for the weights."""
    workspace = Workspace(replace(plan.recipe_on(mesh), adjust=settings.adjust), mesh)
    return _Fine(workspace, load, workspace.ingredients(load.body, refit=False))


def _fine_mesh(plan: _Plan, settings: Settings, coarse_mesh: Mesh) -> Mesh:
    """Return the user's mesh, or the search's if that saves a pass over streamed points, or else a new one."""
    mesh = users_mesh(plan.problem, settings, plan.kernel.metric)
    if mesh is not None:
        return mesh
    is_streamed = not plan.problem.data.sufficient
    if is_streamed and plan.searched_mesh is not None and settings.adjust >= 1:
        return plan.searched_mesh
    coarsening = float(np.clip(math.sqrt(len(coarse_mesh.nodes) / ROOMY), 1, COARSEST))
    return plan.mesh(plan.growth * settings.adjust * coarsening, ADAPTIVE)


@step("weighing the flows")
def _trend_and_weights(plan: _Plan, mesh: Mesh, load: Array) -> tuple[Trend, dict[str, float]]:
    """Choose the trend and the weights of the flows, on the coarse mesh."""
    recipe = plan.recipe_on(mesh)
    workspace = Workspace(recipe, mesh, CRUDE)
    trend = choose_trend(mesh, workspace.space, recipe.metric, load, recipe.n_eff)
    workspace.set_trend(trend)
    return trend, weigh_flows(plan.problem, workspace, load)


@step("setting up the flows")
def _blend(fine: _Fine, trend: Trend, weights: dict[str, float], rule: str) -> Fit:
    """Build the main flow and those that have a weight, on the fine mesh."""
    workspace = fine.workspace
    workspace.set_trend(trend)
    names = [MAIN, *(name for name in FLOWS if name in weights and name != MAIN)]
    flows = build(names, workspace, fine.ingredients)
    origins = Origins(workspace.recipe, trend)
    return Fit(workspace.mesh, workspace.recipe.metric, fine.load, flows, weights, rule, origins)
