"""The default: a blend of flows, weighted by how well each predicts points that it has not seen."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from femkde.bandwidth.kernel import rounding_floor
from femkde.base.arrays import Array
from femkde.base.parallel import meanwhile, ordered_map
from femkde.base.steps import step
from femkde.fem.deposit import Load, deposit
from femkde.fem.flow import CRUDE
from femkde.fem.smoothing import densities
from femkde.geometry.mesh import Mesh
from femkde.model.choice import choose_with_mesh, describe
from femkde.model.fit import Fit
from femkde.model.folds import Fold, folds_of
from femkde.model.grading import ADAPTIVE, SEARCH, Quality, Sparseness, sparse_mesh
from femkde.model.heat import users_mesh
from femkde.model.options import Options
from femkde.model.recipe import FLOWS, SMOOTH, Flows, Recipe
from femkde.model.shares import blend_shares, pruned
from femkde.model.trend import Trend, choose_trend
from femkde.problem import Problem

FINE = 0.9  # of the diffusion's bandwidth, to mesh for
ROOMY, COARSEST = 8000, 1.7  # nodes of the coarse mesh beyond which the fine one is coarsened, and by how much at most
STEERED = 0.18, 0.24  # shares between which steering fades in
ROUGHEST = 0.5  # a share of the rough flows that leaves too little for steering to be tried
FOLD_NODES = 15_000  # a coarse mesh with more gets only two folds
FAR = 4  # bandwidths: a kernel that is widened less is not in the tail
LEAST_PLACES = 20  # fewer cannot tell the flows apart


def diffusion_time(n_eff: float) -> float:
    """The diffusion's time over the heat estimator's. Its bias is of higher order, so it gains as N grows."""
    return float(np.clip(2 * (n_eff / 1000) ** 0.1, 1.6, 4))


def fit_default(problem: Problem, options: Options) -> Fit:
    """From the heat kernel to the trend and the shares on a coarse mesh, and then to the flows on a fine one."""
    data, (kernel, searched) = problem.data, choose_with_mesh(problem, options)
    sparseness, n_eff = Sparseness.of(data), data.for_bandwidth.n_eff
    growth, factor = math.sqrt(diffusion_time(n_eff)), sparseness.factor(kernel.h, kernel.metric)

    far = max(FAR * kernel.h, factor * sparseness.at_the_fringe(kernel.metric))

    def meshed(scale: float, quality: Quality) -> Mesh:
        return sparse_mesh(problem.domain, scale * kernel.h, kernel.metric, sparseness, quality, scale * factor)

    def recipe_on(mesh: Mesh) -> Recipe:
        floor, sparse = rounding_floor(data.resolution, kernel.metric), factor * sparseness(kernel.metric, mesh.nodes)
        return Recipe(kernel.metric, kernel.h, growth, floor, options.alpha, sparse, far, n_eff)

    def prepared() -> tuple[Flows, Load, Array]:
        scale = FINE * growth * options.adjust * _coarsening(coarse)
        served = None if data.sufficient or options.adjust < 1 else searched
        mesh = users_mesh(problem, options, kernel.metric) or served or meshed(scale, ADAPTIVE)
        flows = Flows(replace(recipe_on(mesh), adjust=options.adjust), mesh)
        load = deposit(mesh, data.points, data.heaps)
        return flows, load, flows.pilot(load.body)

    coarse, rule = problem.domain.own_mesh or searched or meshed(1, SEARCH), describe(options, kernel.flat)
    if not options.blend or data.places < LEAST_PLACES:
        flows, load, pilot = prepared()
        return Fit(flows.mesh, kernel.metric, load, (flows.adaptive(load.body, pilot),), rule)

    with meanwhile(prepared) as fine:
        if data.sufficient:
            seen = deposit(coarse, data.sample).values
        else:
            seen = coarse.interpolation_matrix(fine()[0].mesh.nodes).T @ fine()[1].body
        trend, shares = _weigh(problem, Flows(recipe_on(coarse), coarse, CRUDE), seen)
        flows, load, pilot = fine()
    with step("setting up the flows"):
        flows.recipe = replace(flows.recipe, trend=trend)
        blend = flows.of(load.body, shares.tolist(), refit=False, pilot=pilot)
    return Fit(flows.mesh, kernel.metric, load, blend, rule, flows.recipe)


def _coarsening(coarse: Mesh) -> float:
    """A factor on the edges of a mesh that would be large. The noise of the points stays far above its error."""
    return float(np.clip(math.sqrt(len(coarse.nodes) / ROOMY), 1, COARSEST))


@step("weighing the flows")
def _weigh(problem: Problem, flows: Flows, load: Array) -> tuple[Trend, Array]:
    mesh, recipe = flows.mesh, flows.recipe
    trend = choose_trend(mesh, flows.space, recipe.metric, load, recipe.n_eff)
    flows.recipe = replace(recipe, trend=trend)

    def held_out(fold: Fold, steered: bool) -> Array:
        at = mesh.interpolation_matrix(fold.xy)
        rest = np.maximum(load - at.T @ fold.weight, 0)
        part, rest = rest.sum(), rest / rest.sum()
        pilot = pilots[id(fold)] = pilots[id(fold)] if steered else flows.pilot(rest)
        wanted = [(name == "steered") == steered for name in FLOWS]
        parts = [(flow, rest) for flow in flows.of(rest, wanted, part, pilot=pilot) if flow.share]
        return np.array([at @ density for density in densities(flows.space, parts, CRUDE)]) * problem.domain.area

    pilots: dict[int, Array] = {}
    folds = folds_of(problem.data.sample)[: 2 * math.ceil(FOLD_NODES / len(mesh.nodes))]
    counts = np.concatenate([fold.weight for fold in folds]) * recipe.n_eff
    held = np.hstack(list(ordered_map(partial(held_out, steered=False), folds)))[[0, 0, 1, 2, 3]]
    if (shares := blend_shares(held, counts, SMOOTH))[len(SMOOTH) :].sum() < ROUGHEST:
        held[1] = np.hstack(list(ordered_map(partial(held_out, steered=True), folds)))[0]
        shares = blend_shares(held, counts, SMOOTH)
    else:
        shares[:2] = shares[:2].sum(), 0
    # Steering is a third of the work, and with a small share it gives what the adaptive flow does.
    moved = shares[1] * np.interp(shares[1], STEERED, (1, 0))
    shares[:2] += moved, -moved
    return trend, pruned(shares)
