"""The sampling noise of a density, from random-sign probes through one factorisation."""

from __future__ import annotations

import numpy as np
from scipy.linalg import hadamard

from femkde.arrays import Array
from femkde.model.fit import Fit
from femkde.parallel import ordered_map
from femkde.points.clumps import z_order
from femkde.steps import step

PROBES = 128  # the result is then within about 5% of that of endless probes
AT_ONCE = 8


@step("finding the standard error")
def standard_error(fit: Fit) -> Array:
    """(n,) standard deviation of the nodal density over samples, with the kernel and any pilot held fixed."""
    mesh, load, flows = fit.mesh, fit.load, [(flow.share, flow.flow(fit.space)) for flow in fit.used]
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
