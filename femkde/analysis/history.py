"""The whole flow, from the spikes to the limit."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.model.fit import Fit

FRAMES = 24  # the first and the last included, which is enough for a slider to look smooth
PER_FACTORISATION = 4  # neighbouring times, which one Lanczos basis serves
NARROWING = 5  # the steps start at the fit's bandwidth over this, where single points still show
WIDEST_START = 10  # and a very wide bandwidth counts there as the extent of the mesh over this
LIMIT_TIME = 4  # times the last finite time: the label of the limit, whose true time is infinite


def frames(fit: Fit) -> Iterator[tuple[float, Array]]:
    """Yield times t = h**2 and their nodal densities (n,): the load itself, even steps in log t, and last the limit."""
    space, load = fit.space, fit.load.values
    yield 0.0, load / space.mass

    extent = np.ptp(fit.mesh.nodes, axis=0).max()
    narrowest = min(fit.kernel.h, extent / WIDEST_START) / NARROWING
    times = np.geomspace(narrowest, extent, FRAMES - 2) ** 2
    for group in np.array_split(times, math.ceil(len(times) / PER_FACTORISATION)):
        densities, limit = _solve_at(fit, group)
        yield from zip(group.tolist(), densities, strict=True)
    yield LIMIT_TIME * float(times[-1]), limit


def _solve_at(fit: Fit, times: Array) -> tuple[Array, Array]:
    """Return the fit's densities (k, n) at neighbouring times (k,), and the density (n,) that they tend to."""
    n_nodes = len(fit.mesh.nodes)
    densities = np.zeros((len(times), n_nodes))
    limit = np.zeros(n_nodes)
    for flow, load in fit.parts():
        flow_times = times * flow.time / fit.kernel.time  # each flow of a blend keeps its ratio to the fit's time
        solution = replace(flow, time=float(np.median(flow_times))).solve(fit.space, load, flow_times.tolist())
        densities += np.array([solution.density(time, quiet=True) for time in flow_times])
        limit += solution.flow.pilot * solution.level
    return densities, limit
