"""A mesh of an interval that follows the samples."""

from __future__ import annotations

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.meshing import MAX_NODES
from femkde.geometry.rings import ranges

EDGES_PER_BANDWIDTH = 32  # a single sample's kernel is then within 0.05% of the Gaussian
REACH = 5.0  # bandwidths around a sample that get those edges
GROWTH = 0.05  # of the edge with distance, beyond that
EDGES_ACROSS = 2000  # at least, so that a user's pilot is resolved away from the samples too


def line_nodes(ends: Array, occupied: list[Array], h: float) -> Array:
    """Increasing nodes between the two `ends`. `occupied` are the samples' distances from the first, in whole h."""
    length = (ends[1] - ends[0]) / h
    coarsest = length / EDGES_ACROSS
    edge = min(1 / EDGES_PER_BANDWIDTH, coarsest)
    if edge * h < 1e3 * np.spacing(np.abs(ends).max()):
        raise InputError(
            f"The bandwidth {h:g} is lost in the round-off of values near {np.abs(ends).max():g}. "
            "Shift or rescale them, or give a larger one."
        )
    cells = np.unique(np.concatenate(occupied))
    breaks = np.flatnonzero(np.diff(cells) > 2 * REACH + 1)
    starts = np.clip(np.append(cells[0], cells[breaks + 1]) - REACH, 0, length)
    stops = np.clip(np.append(cells[breaks], cells[-1]) + REACH, 0, length)
    counts = np.ceil((stops - starts) / edge)

    # In each gap the edges grow from both sides towards its middle; in the two outer ones, towards the ends.
    ramp = np.cumsum(np.minimum(edge * (1 + GROWTH) ** np.arange(1, 1000), coarsest))
    ramp = np.append(ramp, ramp[-1] + coarsest * np.arange(1, EDGES_ACROSS))
    middles = (stops[:-1] + starts[1:]) / 2
    origins, targets = np.concatenate([stops, starts]), np.concatenate([middles, [length, 0], middles])
    steps = np.searchsorted(ramp, np.abs(targets - origins))
    if counts.sum() + steps.sum() > MAX_NODES:
        raise InputError(f"The bandwidth {h:g} would need more than {MAX_NODES:,} nodes. Give a larger one.")
    gap, step = ranges(steps + 1)
    graded = origins[gap] + (targets - origins)[gap] * ramp[step] / ramp[steps][gap]
    run, place = ranges(counts.astype(int) + 1)
    inner = np.unique(np.concatenate([graded, starts[run] + place * ((stops - starts) / np.maximum(counts, 1))[run]]))
    inner = inner[(np.diff(inner, prepend=0) > edge / 4) & (inner < length - edge / 4)]
    return np.concatenate([ends[:1], ends[0] + inner * h, ends[1:]])
