"""The whole flow, from the spikes to the limit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.model.fit import Fit

FRAMES = 24
PER_FACTORISATION = 4  # neighbouring times, which one Lanczos basis serves


def frames(fit: Fit) -> Iterator[tuple[float, Array]]:
    """Times t = h**2 and nodal densities: the load itself, even steps in log t, and last the limit."""
    space, load, extent = fit.space, fit.load.values, np.ptp(fit.mesh.nodes, axis=0).max()
    yield 0.0, load / space.mass
    times = np.geomspace(min(fit.kernel.h, extent / 10) / 5, extent, FRAMES - 2) ** 2
    for group in np.array_split(times, -(-len(times) // PER_FACTORISATION)):
        values, limit = np.zeros((len(group), len(load))), np.zeros(len(load))
        for flow, part in fit.parts():
            own = group * flow.time / fit.kernel.h**2
            solution = replace(flow, time=float(np.median(own))).solve(space, part, own.tolist())
            values += np.array([solution.density(time, quiet=True) for time in own])
            limit += solution.flow.pilot * solution.level
        yield from zip(group.tolist(), values, strict=True)
    yield 4 * float(times[-1]), limit
