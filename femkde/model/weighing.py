"""The weighing of the default's flows: each is built without a fold of the points, and then predicts that fold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.fem.smoothing import densities
from femkde.model.flows import FLOWS, build, rough_weight
from femkde.model.folds import Fold, folds_of
from femkde.model.recipe import Ingredients, Workspace
from femkde.model.weights import blend_weights, without_small
from femkde.problem.posing import Problem

# These three save time. docs/method.md gives what they cost in accuracy.
MOSTLY_ROUGH = 0.5  # a weight of the rough flows that leaves too little for a costly flow to be tried
WORTH_ITS_COST = 0.18, 0.24  # weights between which a costly flow fades in; below them its stand-in does as well
NODES_FOR_TWO_FOLDS = 15_000  # a coarse mesh with more gets no further folds


@dataclass(frozen=True)
class _Trial:
    """A fold that is held out, and the ingredients of the load without it."""

    at_held_out: sparse.csr_array  # interpolates nodal values at the fold's places
    rest: Ingredients


def weigh_flows(problem: Problem, workspace: Workspace, load: Array) -> dict[str, float]:
    """Return the weight of each flow that earns one, for the `load` (n,) of the problem on the workspace's mesh."""
    most_folds = 2 * math.ceil(NODES_FOR_TWO_FOLDS / len(workspace.mesh.nodes))
    folds = folds_of(problem.data.sample)[:most_folds]
    counts = np.concatenate([fold.weight for fold in folds]) * workspace.recipe.n_eff
    trials = list(ordered_map(lambda fold: _hold_out(fold, workspace, load), folds))

    priors = {name: flow.prior for name, flow in FLOWS.items() if not flow.is_rough}
    stand_ins = {name: flow.stand_in for name, flow in FLOWS.items() if flow.stand_in}
    cheap = [name for name in FLOWS if name not in stand_ins]

    predicted = _predict(cheap, trials, workspace, problem.domain.area)
    held_out = {name: predicted[stand_ins.get(name, name)] for name in FLOWS}
    weights = blend_weights(held_out, counts, priors)
    tries_costly = rough_weight(weights) < MOSTLY_ROUGH
    if tries_costly:
        held_out |= _predict(list(stand_ins), trials, workspace, problem.domain.area)
        weights = blend_weights(held_out, counts, priors)

    for name, stand_in in stand_ins.items():
        kept = float(np.interp(weights[name], WORTH_ITS_COST, (0, 1))) if tries_costly else 0.0
        weights[stand_in] += (1 - kept) * weights[name]
        weights[name] *= kept
    return without_small(weights)


def _hold_out(fold: Fold, workspace: Workspace, load: Array) -> _Trial:
    """Take the fold's points out of the load."""
    at_held_out = workspace.mesh.interpolation_matrix(fold.xy)
    rest = np.maximum(load - at_held_out.T @ fold.weight, 0)
    fraction = rest.sum()
    return _Trial(at_held_out, workspace.ingredients(rest / fraction, fraction))


def _predict(names: list[str], trials: list[_Trial], workspace: Workspace, area: float) -> dict[str, Array]:
    """Return the density (m,) of each named flow, over the uniform one, at the held-out places of all the trials."""

    def predict_one(trial: _Trial) -> dict[str, Array]:
        flows = build(names, workspace, trial.rest)
        nodal = densities(workspace.space, flows, trial.rest.load, workspace.tolerance)
        return {name: trial.at_held_out @ values * area for name, values in nodal.items()}

    by_trial = list(ordered_map(predict_one, trials))
    return {name: np.concatenate([predicted[name] for predicted in by_trial]) for name in names}
