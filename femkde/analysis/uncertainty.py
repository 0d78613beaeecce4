"""The sampling noise of a density."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import hadamard

from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.fem.flow import CRUDE
from femkde.model.fit import Fit, Refitter
from femkde.points.clumps import z_order

PROBES = 128  # the result is then within about 5% of that of endless probes
AT_ONCE = 8
REPLICATES, WORK = (32, 96), 1_000_000  # of a blend: as many in that range as make so many nodes in all


_FOUND: WeakKeyDictionary[Fit, Array] = WeakKeyDictionary()  # the frames of a series may share one fit


@one_blas_thread
def standard_error(fit: Fit) -> Array:
    """(n,) standard deviation of the nodal density over samples, for the chosen bandwidth and shares."""
    if fit not in _FOUND:
        with step("finding the standard error"):
            _FOUND[fit] = _from_replicates(fit, Refitter(fit)) if fit.origins else _from_probes(fit)
    return _FOUND[fit]


def _from_replicates(fit: Fit, maker: Refitter) -> Array:
    """Blend loads that are as noisy as new samples, each with its own pilots, steering and trend."""
    load = fit.load
    body = np.maximum(load.values - load.heaped, 0)
    loaded = np.flatnonzero((body > 0) & (load.variance > 0))
    scale = load.variance[loaded] / body[loaded]

    def replicate(seed: int) -> Array:
        values = np.zeros(len(body))
        values[loaded] = np.random.default_rng(seed).gamma(body[loaded] / scale, scale)
        other = replace(load, values=values * (body.sum() / values.sum()) + load.heaped)
        return maker.fit_for(other).run(tolerance=CRUDE)

    count = int(np.clip(WORK / len(body), *REPLICATES))
    return np.std(list(ordered_map(replicate, range(count))), axis=0, ddof=1)


def _from_probes(fit: Fit) -> Array:
    """Send random signs through one factorisation, with any pilot held fixed."""
    mesh, load, flows = fit.mesh, fit.load, [(w, fit.flows[name].flow(fit.space)) for name, w in fit.weights.items()]
    loaded = np.flatnonzero(load.variance)
    loaded = loaded[np.argsort(z_order(mesh.nodes[loaded]), kind="stable")]
    amplitude = np.random.default_rng(0).choice([-1, 1], len(loaded)) * np.sqrt(load.variance[loaded])
    # Neighbouring nodes take different rows of a Hadamard matrix, so their cross terms cancel exactly.
    signs, row = hadamard(PROBES), np.arange(len(loaded)) % PROBES

    def squares(start: int) -> Array:
        probes = np.zeros((len(mesh.nodes), AT_ONCE))
        probes[loaded] = amplitude[:, None] * signs[row, start : start + AT_ONCE]
        probes -= np.outer(load.values, probes.sum(axis=0))  # the total is fixed, so it carries no noise
        return np.square(sum(share * flow.apply(probes, flow.time) for share, flow in flows)).sum(axis=1)

    return np.sqrt(sum(ordered_map(squares, range(0, PROBES, AT_ONCE))) / PROBES)
