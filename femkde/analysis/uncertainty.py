"""The sampling noise of a density.

The load at each node is moved up or down by its own standard deviation, and the flows show what that does to the
density. The signs come from a Hadamard matrix, in which neighbouring nodes take different rows. Their cross terms then
cancel exactly, so far fewer replicates are needed than with random signs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import hadamard

from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.fem.flow import CRUDE
from femkde.model.density_rule import DensitySteps
from femkde.model.fit import Fit, Refitter
from femkde.model.flows import FLOWS
from femkde.points.clumps import z_order

PROBES = 128  # for fixed flows: the result is then within about 5% of that of endless probes
PROBES_AT_ONCE = 8  # which the solver takes together

# The default's flows are built again for each replicate. So many keep the work within five times that of the estimate.
REPLICATES = 16
CHEAP_REPLICATES, CHEAP_FLOWS = 32, 2  # for a blend of at most so many flows, of which none is costly
STEP = 1 / 3  # of a standard deviation, by which a replicate moves the load: it then stays positive almost everywhere
SMALL_STEP = 0.1  # the same for corrections, whose meshes have many nodes with only a sliver of a point

_KNOWN: WeakKeyDictionary[Fit, Array] = WeakKeyDictionary()  # by the fit, since the frames of a series may share one


@one_blas_thread
def standard_error(fit: Fit) -> Array:
    """Return the standard deviation (n,) of the nodal density over samples, for the chosen bandwidth and weights."""
    if fit not in _KNOWN:
        with step("finding the standard error"):
            _KNOWN[fit] = _noise_of(fit)
    return _KNOWN[fit]


def _noise_of(fit: Fit) -> Array:
    if fit.corrections is not None:
        return _with_repeated_steps(fit, fit.corrections)
    return _with_fixed_flows(fit) if fit.origins is None else _with_rebuilt_flows(fit)


@dataclass(frozen=True)
class _Noise:
    """Changes of a load that together have its sampling variance at each node."""

    nodes: Array  # (k,) that carry load, in an order that keeps neighbours together
    amplitudes: Array  # (k,) their standard deviations, with random signs
    signs: Array  # (rows, changes), with orthogonal rows
    n_nodes: int

    @classmethod
    def of(cls, fit: Fit, signs: Array) -> _Noise:
        loaded = np.flatnonzero(fit.load.variance)
        nodes = loaded[np.argsort(z_order(fit.mesh.nodes[loaded]), kind="stable")]
        random_signs = np.random.default_rng(0).choice([-1, 1], len(nodes))
        return cls(nodes, random_signs * np.sqrt(fit.load.variance[nodes]), signs, len(fit.mesh.nodes))

    def changes(self, start: int, count: int) -> Array:
        """Return `count` of the changes (n, count), from that of number `start` on."""
        rows = np.arange(len(self.nodes)) % len(self.signs)
        changes = np.zeros((self.n_nodes, count))
        changes[self.nodes] = self.amplitudes[:, None] * self.signs[rows, start : start + count]
        return changes


def _with_fixed_flows(fit: Fit) -> Array:
    """Send the changes through one factorisation of each flow, with any pilot held fixed."""
    noise = _Noise.of(fit, hadamard(PROBES))
    flows = {name: fit.flows[name].flow(fit.space) for name in fit.weights}

    def sum_of_squares(start: int) -> Array:
        changes = noise.changes(start, PROBES_AT_ONCE)
        changes -= np.outer(fit.load.values, changes.sum(axis=0))  # the total is fixed, so it carries no noise
        responses = sum(fit.weights[name] * flow.apply(changes, flow.time) for name, flow in flows.items())
        return np.square(responses).sum(axis=1)

    return np.sqrt(sum(ordered_map(sum_of_squares, range(0, PROBES, PROBES_AT_ONCE))) / PROBES)


def _with_repeated_steps(fit: Fit, corrections: DensitySteps) -> Array:
    """Take the same corrections for each changed load. They are not linear, so the changes are kept small."""
    noise = _Noise.of(fit, hadamard(CHEAP_REPLICATES)[1:])
    body = fit.load.without_heaps[:, None]
    changes = noise.changes(0, CHEAP_REPLICATES)
    changed = np.maximum(body + SMALL_STEP * changes, 0)
    densities = corrections.densities(fit.space, changed / changed.sum(axis=0))
    return body.sum() * densities.std(axis=1) / SMALL_STEP


def _with_rebuilt_flows(fit: Fit) -> Array:
    """Blend each changed load with its own pilots, steering and trend, so that their noise counts too."""
    is_cheap = len(fit.weights) <= CHEAP_FLOWS and not any(FLOWS[name].is_costly for name in fit.weights)
    count = CHEAP_REPLICATES if is_cheap else REPLICATES
    noise = _Noise.of(fit, hadamard(count)[1:])  # without the row of ones, so that the changes average to 0
    refitter = Refitter(fit)
    without_heaps = fit.load.without_heaps

    def replicate(number: int) -> Array:
        changed = np.maximum(without_heaps + STEP * noise.changes(number, 1)[:, 0], 0)
        values = changed * (without_heaps.sum() / changed.sum()) + fit.load.heaped
        return refitter.fit_for(replace(fit.load, values=values)).run(tolerance=CRUDE)

    return np.std(list(ordered_map(replicate, range(count))), axis=0) / STEP
