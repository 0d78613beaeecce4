"""The bandwidths of a series, by how well the other places predict the times of each place.

For speed the kernel in space is a plain Gaussian here. Only its ratio between times counts, which walls hardly change.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.fem.ticks import Ticks
from femkde.geometry.mesh import Mesh
from femkde.points.timeline import Timeline

RUNG = 2**0.5  # between the bandwidths that are tried
WIDTHS = RUNG ** np.arange(-2, 9)  # of the local bandwidth of the pooled map
STILL = np.array([0.003, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7])  # shares of the pooled map
DOUBT = 6.0  # nats that a changing map must gain over a still one, as it is the best of many
PRIOR = 0.3  # points with the times of all, which are added under each kernel
SHARPEN = 1 / 3  # the power of the estimate at twice the bandwidths that cancels the leading bias (Terrell and Scott)
FINEST = 120, 72  # bandwidths in a line and in a cycle: below that, bursts of events would hide the slow change
BLOCK = 128  # places at a time


@dataclass(frozen=True)
class Timing:
    """The `bandwidth` in time, the `width` in space over the local one, and the share of the map that is `still`."""

    bandwidth: float
    width: float = 1.0
    still: float = 0.0
    sharpened: bool = False


@step("choosing the bandwidth in time")
def choose_timing(
    ticks: Ticks, line: Timeline, mesh: Mesh, local: Array, n_eff: float, given: float | None, free: bool
) -> Timing:
    """For the `local` bandwidths (n,) on the mesh, and any `given` one in time. Unless `free`, only that varies."""
    least = max(line.resolution / 2, line.length / FINEST[line.period is not None])
    rungs = least * RUNG ** np.arange(max(np.log(line.length / least) / np.log(RUNG), 0) + 1)
    taus, widths = rungs if given is None else np.array([given]), WIDTHS if free else np.ones(1)
    kernel = cache(lambda tau: line.kernel(ticks.times, ticks.times, tau).astype(np.float32))
    own, counts = ticks.own.tocoo(), ticks.counts
    place, tick = own.row, own.col
    nats = own.data * min(n_eff, own.data.sum() / np.sum(ticks.own.sum(axis=1) ** 2))
    quadrature = np.gradient(ticks.times) * np.r_[0.5, np.ones(len(counts) - 2), 0.5]
    everywhere = np.maximum(counts - ticks.own.toarray(), 0).astype(np.float32)
    everywhere /= everywhere.sum(axis=1, keepdims=True) + 1e-30
    nearby = _nearby(ticks, mesh, local, widths) + np.float32(PRIOR / n_eff) * everywhere
    nearby /= nearby.sum(axis=2, keepdims=True) + 1e-30

    def at_own(shares: Array, tau: float) -> Array:
        return np.einsum("eb,eb->e", shares[place], kernel(tau)[tick])

    def score(density: Array) -> Array:
        return np.log(density * line.length + 1e-3) @ nats

    steady = {tau: at_own(everywhere, tau) for tau in taus}

    def best(j: int, tau: float, sharpened: bool) -> tuple[float, Timing]:
        if sharpened:
            narrow, wide = nearby[j] @ kernel(tau) + 1e-30, nearby[j + 2] @ kernel(2 * tau) + 1e-30
            sharp = narrow * (narrow / wide) ** SHARPEN
            changing = sharp[place, tick] / (sharp @ quadrature)[place]
        else:
            changing = at_own(nearby[j], tau)
        still = STILL if free else STILL[:1]
        scores = score(changing + still[:, None] * (steady[tau] - changing))
        return float(scores.max()), Timing(float(tau), float(widths[j]), float(still[scores.argmax()]), sharpened)

    def climb(j: int, k: int, sharpened: bool) -> tuple[float, Timing, int, int]:
        tried = cache(lambda j, k: best(j, float(taus[k]), sharpened))
        while True:
            around = product(
                range(max(j - 1, 0), min(j + 2, len(widths) - 2 * sharpened)),
                range(max(k - 1, 0), min(k + 2, len(taus))),
            )
            if (higher := max(around, key=lambda at: tried(*at)[0])) == (j, k):
                return *tried(j, k), j, k
            j, k = higher

    starts = product(range(0, len(widths), 3), range(0, len(taus), 2))
    gain, timing, j, k = climb(*max(starts, key=lambda at: best(at[0], float(taus[at[1]]), False)[0]), False)
    if not free:
        return Timing(timing.bandwidth)
    calm = max(taus[::-1], key=lambda tau: score(steady[tau]) + np.log(tau) / 2)
    if gain < score(steady[calm]) + DOUBT:
        return Timing(float(calm), still=1.0)
    sharper, other, _, _ = climb(min(j + 1, len(widths) - 3), min(k + 1, len(taus) - 1), True)
    return other if sharper > gain else timing


def _nearby(ticks: Ticks, mesh: Mesh, local: Array, widths: Array) -> Array:
    """(widths, places, ticks) weight of the other places under a kernel of height 1 at each place."""
    loaded, shares = np.flatnonzero(np.diff(ticks.loads.indptr)), mesh.interpolation_matrix(ticks.xy)
    centre, scales = mesh.nodes.mean(axis=0), shares @ local * widths[-1]
    (x, y), xy = (mesh.nodes[loaded] - centre).T.astype(np.float32), (ticks.xy - centre).astype(np.float32)
    loads, island = ticks.loads[loaded].T.astype(np.float32).tocsr(), mesh.islands[shares.indices[::3]]
    corners = np.searchsorted(loaded, shares.indices).clip(0, len(loaded) - 1).reshape(-1, 3)

    def block(start: int) -> Array:
        part = slice(start, start + BLOCK)
        heights = np.exp(
            ((x[:, None] - xy[part, 0]) ** 2 + (y[:, None] - xy[part, 1]) ** 2)
            * (-0.5 / scales[part] ** 2).astype(np.float32)
        )
        heights *= mesh.islands[loaded, None] == island[part]
        own, found = ticks.own[part].toarray(), []
        for _ in widths:
            heights[heights < 1e-6] = 0
            itself = (heights[corners[part], np.arange(len(own))[:, None]] * shares.data.reshape(-1, 3)[part]).sum(
                axis=1
            )
            found.append(np.maximum((loads @ heights).T - itself[:, None] * own, 0).astype(np.float32))
            heights *= heights  # which narrows the kernel by one rung
        return np.array(found[::-1])

    return np.concatenate(list(ordered_map(block, range(0, len(ticks.xy), BLOCK))), axis=1)
