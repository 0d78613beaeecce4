"""`isj_bandwidth`: the paper's bandwidth rule by itself."""

from __future__ import annotations

from typing import Any

import numpy as np

from femkde.bandwidth.dct import LARGEST_GRID
from femkde.base.arrays import Array
from femkde.errors import InputError, lacking
from femkde.model.line import floored_rule
from femkde.points.dataset import Dataset, gather
from femkde.points.placement import Placement
from femkde.tables.source import ArraySource, as_numbers, checked_rows

PADDING = 0.25  # of the points' extent, beyond them on each open side


def isj_bandwidth(points: Any, bounds: Any = None, *, grid: int = 256, weights: Any = None) -> Any:
    """The improved Sheather-Jones bandwidth: (hx, hy) for points (n, 2), or a float for samples (n,).

    `bounds` are (x0, y0, x1, y1), or (low, high); any that is None lies a quarter of the points' extent beyond them.
    `grid` is the number of cells along each axis to start from; it grows until it resolves the bandwidth.
    Points that show no structure get the size of the box if all its bounds are given, and else Terrell's upper bound.

    >>> round(femkde.isj_bandwidth(np.random.default_rng(0).normal(size=100_000)), 1)  # the best is 1.06 / N**0.2
    0.1
    """
    values = as_numbers(points, "points")
    dimension = 1 if values.ndim == 1 or values.shape[1:] == (1,) else 2
    if not isinstance(grid, int | np.integer) or not 16 <= grid <= 4 * LARGEST_GRID[dimension]:
        raise InputError(f"grid must be a whole number from 16 to {4 * LARGEST_GRID[dimension]}, not {grid!r}.")
    limits = parse_bounds(bounds, dimension)
    with lacking(outside="Widen the bounds, or remove those points.", bandwidth="", crs="", x=""):
        data, box, _ = gather_within(values, weights, limits, "warn", True)
        widths = floored_rule(data, box, limits, int(grid)).bandwidth.tolist()
    return widths[0] if dimension == 1 else tuple(widths)


def parse_bounds(bounds: Any, dimension: int) -> Array:
    """(2, d) corners, infinite where they are open."""
    form = "(low, high)" if dimension == 1 else "(x0, y0, x1, y1)"
    given = np.full(2 * dimension, np.nan) if bounds is None else as_numbers(bounds, "bounds")
    if given.shape != (2 * dimension,):
        raise InputError(f"The bounds must be {form}, not {bounds!r}.")
    limits = given.reshape(2, dimension)
    limits = np.where(np.isnan(limits), [[-np.inf], [np.inf]], limits)
    if not (limits[0] < limits[1]).all():
        raise InputError(
            f"The bounds {bounds!r} enclose nothing. Give them as {form}, each low one below its high one."
        )
    return limits


def gather_within(
    points: Any, weights: Any, limits: Array, outside: str, automatic: bool
) -> tuple[Dataset, Array, Array]:
    """The points within the limits, a finite box (2, d) for them, and their own extent (2, d) in it."""
    rows = checked_rows(points, weights, limits.shape[1])
    if not len(rows.xy):
        raise InputError("There are no points in the input. Give at least one.")
    extent = np.clip([rows.xy.min(axis=0), rows.xy.max(axis=0)], *limits)
    span = np.ptp(extent, axis=0)
    margin = PADDING * np.where(span > 0, span, span.max() or 1)
    box = np.where(np.isfinite(limits), limits, extent + np.array([-margin, margin]))
    return gather(ArraySource(rows), Placement.within(box, outside), limits, None, automatic), box, extent
