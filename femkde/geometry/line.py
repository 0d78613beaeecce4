"""A mesh of an interval that follows the samples.

Within this file, lengths are in bandwidths, and are measured from the interval's first end. A run is a stretch around
samples, which gets the finest edges. Between runs, and between them and the ends, the edges grow.
"""

from __future__ import annotations

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.rings import ranges
from femkde.geometry.sizing import MAX_NODES

EDGES_PER_BANDWIDTH = 32  # a single sample's kernel is then within 0.05% of the Gaussian
REACH = 5.0  # bandwidths around a sample that get those edges
GROWTH = 0.05  # by which each edge is longer than the one before, beyond that reach
GROWING_EDGES = 1000  # after so many, even the finest edge that round-off allows has grown to the coarsest
EDGES_ACROSS = 2000  # at least, so that a user's pilot is resolved away from the samples too
LEAST_SPACINGS = 1e3  # steps between floats that an edge must span, so that its length is known to three digits
SLIVER = 0.25  # of the finest edge: a node that is nearer than this to its neighbour is left out


def line_nodes(ends: Array, occupied: list[Array], h: float) -> Array:
    """Return increasing nodes between the two `ends`, for the bandwidth `h`.

    `occupied` holds the samples' distances from the first end, in whole bandwidths.
    """
    length = (ends[1] - ends[0]) / h
    coarsest = length / EDGES_ACROSS
    finest = min(1 / EDGES_PER_BANDWIDTH, coarsest)
    if finest * h < LEAST_SPACINGS * np.spacing(np.abs(ends).max()):
        raise InputError(
            f"The bandwidth {h:g} is lost in the round-off of values near {np.abs(ends).max():g}. "
            "Shift or rescale them, or give a larger one."
        )
    starts, stops = _runs(np.unique(np.concatenate(occupied)), length)
    run_edges = np.ceil((stops - starts) / finest)

    # A ramp of growing edges leads from each end of each run to the middle of the gap there, or to the interval's end.
    ramp = _ramp(finest, coarsest)
    middles = (stops[:-1] + starts[1:]) / 2
    origins = np.concatenate([stops, starts])
    targets = np.concatenate([np.append(middles, length), np.append(0, middles)])
    last_steps = np.searchsorted(ramp, np.abs(targets - origins))
    if run_edges.sum() + last_steps.sum() > MAX_NODES:
        raise InputError(f"The bandwidth {h:g} would need more than {MAX_NODES:,} nodes. Give a larger one.")

    side, step = ranges(last_steps + 1)
    on_ramps = origins[side] + (targets - origins)[side] * ramp[step] / ramp[last_steps][side]
    run, place = ranges(run_edges.astype(int) + 1)
    run_spacing = (stops - starts) / np.maximum(run_edges, 1)
    in_runs = starts[run] + place * run_spacing[run]

    inner = np.unique(np.concatenate([on_ramps, in_runs]))
    shortest = SLIVER * finest
    inner = inner[(np.diff(inner, prepend=0) > shortest) & (inner < length - shortest)]
    return np.concatenate([ends[:1], ends[0] + inner * h, ends[1:]])


def _runs(cells: Array, length: float) -> tuple[Array, Array]:
    """Return the starts and the stops of the runs around the occupied `cells`, which are rising whole numbers."""
    before_gap = np.flatnonzero(np.diff(cells) > 2 * REACH + 1)
    first_cells = np.append(cells[0], cells[before_gap + 1])
    last_cells = np.append(cells[before_gap], cells[-1])
    return np.clip(first_cells - REACH, 0, length), np.clip(last_cells + REACH, 0, length)


def _ramp(finest: float, coarsest: float) -> Array:
    """Return the distances of nodes from a run, as edges grow from the finest to the coarsest, and then stay so."""
    edges = np.minimum(finest * (1 + GROWTH) ** np.arange(1, GROWING_EDGES), coarsest)
    growing = np.cumsum(edges)
    return np.append(growing, growing[-1] + coarsest * np.arange(1, EDGES_ACROSS))
