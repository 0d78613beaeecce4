"""The weights of a blend, from the densities that its flows give to points which they have not seen."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.special import softmax

from femkde.bandwidth.crossval import UNIFORM
from femkde.base.arrays import Array

TEMPER = 0.3  # of the log likelihoods of the smooth flows: held-out points are noisy judges
DOUBT = 2.0  # nats that the rough flows must gain before they get any weight
LEAST = 0.03  # a smaller weight is not worth a solve
EM_STEPS = 100  # after which the weights move by less than their noise


def blend_weights(held_out: Mapping[str, Array], counts: Array, priors: Mapping[str, float]) -> dict[str, float]:
    """Weigh flows by their densities (m,) at held-out places, each of which stands for `counts` (m,) points.

    The densities are relative to the uniform one. The smooth flows, which are those that have `priors`, are weighed by
    their likelihoods. From there the weights move towards the best mixture of all the flows, the further the more that
    mixture gains over the best one of the smooth flows.
    """
    every_flow = {name: density + UNIFORM for name, density in held_out.items()}
    smooth_flows = {name: every_flow[name] for name in priors}
    cautious = _by_likelihood(smooth_flows, counts, priors)

    best = mixture(every_flow, counts)
    best_smooth = mixture(smooth_flows, counts)
    gain = float(np.sum(counts * np.log(_mixed(best, every_flow) / _mixed(best_smooth, smooth_flows))))
    trust = 1 - DOUBT / gain if gain > DOUBT else 0.0
    return {name: (1 - trust) * cautious.get(name, 0.0) + trust * best[name] for name in held_out}


def mixture(held_out: Mapping[str, Array], counts: Array) -> dict[str, float]:
    """Return the weights of the mixture with the greatest likelihood, by expectation maximisation."""
    densities = np.array(list(held_out.values()))
    weights = np.full(len(densities), 1 / len(densities))
    point_shares = counts / counts.sum()
    for _ in range(EM_STEPS):
        mixed = np.einsum("k,km->m", weights, densities)
        weights = weights * np.einsum("km,m->k", densities, point_shares / mixed)
    return dict(zip(held_out, weights.tolist(), strict=True))


def without_small(weights: Mapping[str, float]) -> dict[str, float]:
    """Drop the least weights. Those just above fade in, so that no small change of the points makes a jump."""
    faded = {name: weight * float(np.interp(weight, (LEAST / 2, LEAST), (0, 1))) for name, weight in weights.items()}
    total = sum(faded.values())
    return {name: weight / total for name, weight in faded.items() if weight}


def _by_likelihood(held_out: Mapping[str, Array], counts: Array, priors: Mapping[str, float]) -> dict[str, float]:
    """Return the posterior of each flow, from its prior and its tempered likelihood."""
    scores = [np.log(priors[name]) + TEMPER * np.sum(counts * np.log(density)) for name, density in held_out.items()]
    return dict(zip(held_out, softmax(scores).tolist(), strict=True))


def _mixed(weights: Mapping[str, float], held_out: Mapping[str, Array]) -> Array:
    """Return the density (m,) of a mixture."""
    return np.sum([weight * held_out[name] for name, weight in weights.items()], axis=0)
