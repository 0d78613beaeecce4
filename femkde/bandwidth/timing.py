"""The bandwidth in time under a named bandwidth or method, by how well the other places predict each one's times.

For speed the kernel in space is a plain Gaussian here. Only its ratio between times counts, which walls hardly change.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from femkde.bandwidth.crossval import UNIFORM
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.fem.ticks import Ticks, kernel_in_time
from femkde.geometry.mesh import Mesh
from femkde.tables.timeline import Timeline

RUNG = 2**0.5  # the ratio of successive bandwidths
STRIDE = 2  # rungs between the trials of the coarse scan, from which the search climbs
MOST_BANDWIDTHS_IN_LINE = 120  # with a narrower one, bursts of events would hide the slow change
MOST_BANDWIDTHS_IN_CYCLE = 72  # the like limit with a period, which is five days in a year
PRIOR_POINTS = 0.3  # with the times of all events, added under each kernel so that a lone place follows the whole
STILL_SHARE = 0.003  # of the times of all events, mixed into each prediction so that no event is impossible

BLOCK = 128  # places at a time, which keeps their kernels on all the nodes small in memory
LEAST_HEIGHT = 1e-6  # a kernel is cut off here
TINY = 1e-30  # keeps a divisor above 0 in single precision


@step("choosing the bandwidth in time")
def choose_time_bandwidth(ticks: Ticks, line: Timeline, mesh: Mesh, local_bandwidth: Array, n_eff: float) -> float:
    """Leave out one place at a time. `local_bandwidth` (n,) is that of the pooled map at each node."""
    # For each place, the distribution over the ticks of the events at all other places, and at those nearby.
    elsewhere = np.maximum(ticks.totals - ticks.place_loads.toarray(), 0).astype(np.float32)
    elsewhere /= elsewhere.sum(axis=1, keepdims=True) + TINY
    nearby = _weight_nearby(ticks, mesh, local_bandwidth) + np.float32(PRIOR_POINTS / n_eff) * elsewhere
    nearby /= nearby.sum(axis=1, keepdims=True) + TINY

    events = ticks.place_loads.tocoo()
    predictions = (nearby + STILL_SHARE * (elsewhere - nearby))[events.row]
    bandwidths = _bandwidths_to_try(line)

    @cache
    def score(rung: int) -> float:
        kernel = kernel_in_time(line, ticks.times, ticks.times, bandwidths[rung]).astype(np.float32)
        density = np.einsum("et,et->e", predictions, kernel[events.col])
        return float(np.log(density * line.length + UNIFORM) @ events.data)

    rung = max(range(0, len(bandwidths), STRIDE), key=score)
    while True:
        best = max(range(max(rung - 1, 0), min(rung + 2, len(bandwidths))), key=score)
        if best == rung:
            return float(bandwidths[rung])
        rung = best


def _bandwidths_to_try(line: Timeline) -> Array:
    """Return rising bandwidths in time, from the narrowest that makes sense up to the length of the timeline."""
    most_bandwidths = MOST_BANDWIDTHS_IN_LINE if line.period is None else MOST_BANDWIDTHS_IN_CYCLE
    narrowest = max(line.resolution / 2, line.length / most_bandwidths)
    rungs = max(np.log(line.length / narrowest) / np.log(RUNG), 0)
    return narrowest * RUNG ** np.arange(rungs + 1)


def _weight_nearby(ticks: Ticks, mesh: Mesh, local_bandwidth: Array) -> Array:
    """Return the weight (places, ticks) of the other places under a kernel of height 1 at each place."""
    loaded = np.flatnonzero(np.diff(ticks.loads.indptr))  # only these nodes have any weight
    loads = ticks.loads[loaded].T.astype(np.float32).tocsr()
    centre = mesh.nodes.mean(axis=0)  # single precision needs coordinates near 0
    nodes = (mesh.nodes[loaded] - centre).T.astype(np.float32)
    places = (ticks.places - centre).T.astype(np.float32)

    interpolation = mesh.interpolation_matrix(ticks.places)
    corners = interpolation.indices.reshape(-1, 3)
    corner_weights = interpolation.data.reshape(-1, 3)
    loaded_corners = np.searchsorted(loaded, corners).clip(0, len(loaded) - 1)
    place_islands = mesh.islands[corners[:, 0]]
    decay = (-0.5 / (interpolation @ local_bandwidth) ** 2).astype(np.float32)

    def of_block(start: int) -> Array:
        block = slice(start, start + BLOCK)
        # The heights (nodes, places) of the kernel around each place, which stays on its island.
        squares = sum((node[:, None] - place[block]) ** 2 for node, place in zip(nodes, places, strict=True))
        heights = np.exp(squares * decay[block])
        heights *= mesh.islands[loaded, None] == place_islands[block]
        heights[heights < LEAST_HEIGHT] = 0
        own_loads = ticks.place_loads[block].toarray()
        columns = np.arange(len(own_loads))[:, None]
        own_height = (heights[loaded_corners[block], columns] * corner_weights[block]).sum(axis=1)
        return np.maximum((loads @ heights).T - own_height[:, None] * own_loads, 0).astype(np.float32)

    return np.concatenate(list(ordered_map(of_block, range(0, len(ticks.places), BLOCK))))
