"""The shares of a blend, from the densities that its flows give to points which they have not seen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from femkde.base.arrays import Array

UNIFORM = 1e-3  # of the uniform density, added to each flow's so that one stray point cannot decide
TEMPER = 0.3  # of the log likelihoods of the smooth flows: held-out points are noisy judges
DOUBT = 2.0  # nats that the rough flows must gain before they get any share
LEAST = 0.03  # a smaller share is not worth a solve
EM_STEPS = 100


def blend_shares(held: Array, counts: Array, prior: Sequence[float]) -> Array:
    """(k,) shares of flows with densities `held` (k, m), over the uniform one, at places of so many points (m,).

    The first flows are weighed by their `prior` and their likelihoods. From there the shares move towards the best
    mixture of all the flows, the further the more that gains.
    """
    held, smooth = held + UNIFORM, len(prior)
    shares = np.zeros(len(held))
    shares[:smooth] = softmax(np.log(prior) + TEMPER * (np.log(held[:smooth]) * counts).sum(axis=1))
    best = mixture(held, counts)
    calm = mixture(held[:smooth], counts)
    gain = np.sum(counts * np.log(best @ held / (calm @ held[:smooth])))
    return shares + max(0, 1 - DOUBT / max(gain, 1e-9)) * (best - shares)


def mixture(held: Array, counts: Array) -> Array:
    """(k,) shares with the greatest likelihood, by expectation maximisation."""
    shares, counts = np.full(len(held), 1 / len(held)), counts / counts.sum()
    for _ in range(EM_STEPS):
        shares = shares * np.einsum("km,m->k", held, counts / np.einsum("k,km->m", shares, held))
    return shares


def pruned(shares: Array) -> Array:
    """Without the least shares. Those just above fade in, so that no small change of the points makes a jump."""
    shares = shares * np.clip(2 * shares / LEAST - 1, 0, 1)
    return shares / shares.sum()
