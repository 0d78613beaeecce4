"""The default: a blend of flows, weighted by how well each predicts points that it has not seen."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from femkde.arrays import Array
from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.fem.deposit import deposit
from femkde.fem.flow import ROUGH
from femkde.fem.smoothing import densities
from femkde.geometry.mesh import Mesh
from femkde.model.choice import choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.folds import Fold, folds_of
from femkde.model.grading import ADAPTIVE, SEARCH, Quality, Sparseness, sparse_mesh
from femkde.model.heat import users_mesh
from femkde.model.options import Options
from femkde.model.recipe import FLOWS, SMOOTH, Flows, Recipe
from femkde.model.shares import blend_shares
from femkde.model.trend import Trend, choose_trend
from femkde.parallel import ordered_map
from femkde.problem import Problem
from femkde.steps import step

FINE, COARSE = 0.9, 1.1  # bandwidths to mesh for: of the diffusion for the result, and of heat for the folds
LEAST_PLACES = 20  # fewer cannot tell the flows apart


def diffusion_time(n_eff: float) -> float:
    """The diffusion's time over the heat estimator's. Its bias is of higher order, so it gains as N grows."""
    return float(np.clip(2 * (n_eff / 1000) ** 0.1, 1.6, 4))


def fit_default(problem: Problem, options: Options) -> Fit:
    """From the heat kernel to the trend and the shares on a coarse mesh, and then to the flows on a fine one."""
    data, kernel = problem.data, choose_kernel(problem, options)
    sparseness, n_eff = Sparseness.of(data), data.for_bandwidth.n_eff
    growth, factor = math.sqrt(diffusion_time(n_eff)), sparseness.factor(kernel.h, kernel.metric)

    def meshed(scale: float, quality: Quality) -> Mesh:
        return sparse_mesh(problem.domain, scale * kernel.h, kernel.metric, sparseness, quality, scale * factor)

    def recipe_on(mesh: Mesh) -> Recipe:
        floor, sparse = rounding_floor(data.resolution, kernel.metric), factor * sparseness(kernel.metric, mesh.nodes)
        return Recipe(kernel.metric, kernel.h, growth, floor, options.alpha, sparse, n_eff)

    mesh = users_mesh(problem, options, kernel.metric) or meshed(FINE * growth * options.adjust, ADAPTIVE)
    load, rule = deposit(mesh, data.points, data.heaps), describe(options, kernel.flat)
    recipe = replace(recipe_on(mesh), adjust=options.adjust)
    if not options.blend or data.places < LEAST_PLACES:
        return Fit(mesh, kernel.metric, load, (Flows(recipe, mesh).adaptive(load.body),), rule)

    coarse = problem.domain.own_mesh or meshed(COARSE, SEARCH)
    seen = deposit(coarse, data.sample).values if data.sufficient else coarse.shares(mesh.nodes).T @ load.body
    trend, shares = _weigh(problem, kernel, coarse, recipe_on(coarse), seen)
    recipe = replace(recipe, trend=trend)
    with step("setting up the flows"):
        return Fit(mesh, kernel.metric, load, Flows(recipe, mesh).of(load.body, shares.tolist(), refit=False), rule, recipe)


@step("weighing the flows")
def _weigh(problem: Problem, kernel: Kernel, mesh: Mesh, recipe: Recipe, load: Array) -> tuple[Trend, Array]:
    flows = Flows(recipe, mesh, ROUGH)
    trend = choose_trend(mesh, flows.space, kernel.metric, load, recipe.n_eff)
    flows.recipe = replace(recipe, trend=trend)

    def held_out(fold: Fold) -> Array:
        at = mesh.shares(fold.xy)
        rest = np.maximum(load - at.T @ fold.weight, 0)
        part, rest = rest.sum(), rest / rest.sum()
        found = densities(flows.space, flows.of(rest, [1] * len(FLOWS), part), rest, ROUGH)
        return np.array([at @ density for density in found])

    folds = folds_of(problem.data.sample)
    held = np.hstack(list(ordered_map(held_out, folds))) * problem.domain.area
    return trend, blend_shares(held, np.concatenate([fold.weight for fold in folds]) * recipe.n_eff, SMOOTH)
