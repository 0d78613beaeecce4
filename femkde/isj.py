"""`isj_bandwidth`: the paper's bandwidth rule by itself."""

from __future__ import annotations

import numpy as np

from femkde.bandwidth.dct import LARGEST_GRID
from femkde.base.aliases import Bounds, Values
from femkde.errors import InputError
from femkde.model.line import floored_rule
from femkde.problem.bounds import gather_within, parse_bounds
from femkde.request import estimator
from femkde.tables.source import as_numbers

SMALLEST_GRID = 16


@estimator()
def isj_bandwidth(
    points: Values, bounds: Bounds | None = None, *, grid: int = 256, weights: Values | None = None
) -> float | tuple[float, float]:
    """Return the improved Sheather-Jones bandwidth: (hx, hy) for points (n, 2), or a float for samples (n,).

    `bounds` are (x0, y0, x1, y1), or (low, high); any that is None lies a quarter of the points' extent beyond them.
    `grid` is the number of cells along each axis to start from; it grows until it resolves the bandwidth.
    Points that show no structure get the size of the box if all its bounds are given, and else Terrell's upper bound.

    >>> round(femkde.isj_bandwidth(np.random.default_rng(0).normal(size=100_000)), 1)  # the best is 1.06 / N**0.2
    0.1
    """
    values = as_numbers(points, "points")
    is_on_a_line = values.ndim == 1 or values.shape[1:] == (1,)
    dimension = 1 if is_on_a_line else 2
    largest = 4 * LARGEST_GRID[dimension]
    if not isinstance(grid, int | np.integer) or not SMALLEST_GRID <= grid <= largest:
        raise InputError(f"grid must be a whole number from {SMALLEST_GRID} to {largest}, not {grid!r}.")

    limits = parse_bounds(bounds, dimension)
    data, box, _ = gather_within(values, weights, limits, "warn", automatic=True)
    widths = floored_rule(data, box, limits, int(grid)).bandwidth.tolist()
    return widths[0] if is_on_a_line else tuple(widths)
