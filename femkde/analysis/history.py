"""The whole flow, from the spikes to the limit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femkde.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh

FRAMES = 24
PER_FACTORISATION = 4  # neighbouring times, which one Lanczos basis serves


def frames(mesh: Mesh, load: Array, smoothing: Smoothing) -> Iterator[tuple[float, Array]]:
    """Times t = h**2 and nodal densities: the load itself, even steps in log t, and last the limit."""
    space, extent = plane_space(mesh, smoothing.ratio), np.ptp(mesh.nodes, axis=0).max()
    yield 0.0, load / space.mass
    times = np.geomspace(min(np.sqrt(smoothing.time), extent / 10) / 5, extent, FRAMES - 2) ** 2
    for group in np.array_split(times, -(-len(times) // PER_FACTORISATION)):
        solution = replace(smoothing, time=float(np.median(group))).solve(space, load, group.tolist())
        yield from ((float(time), solution.density(time)) for time in group)
    yield 4 * float(times[-1]), solution.flow.pilot * solution.level
