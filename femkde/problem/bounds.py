"""Points within plain bounds, on a line or in a box, for the functions that need no domain."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.points.dataset import Dataset, gather
from femkde.points.placement import Placement
from femkde.problem.box import PADDING
from femkde.tables.source import ArraySource, as_numbers, checked_rows


class Bounded(NamedTuple):
    """The points within some limits, a finite `box` (2, d) for them, and their own `extent` (2, d) in it."""

    data: Dataset
    box: Array
    extent: Array


def parse_bounds(bounds: Any, dimension: int) -> Array:
    """Return the user's bounds as the corners (2, d) of a box, which are infinite where it is open."""
    form = "(low, high)" if dimension == 1 else "(x0, y0, x1, y1)"
    given = np.full(2 * dimension, np.nan) if bounds is None else as_numbers(bounds, "bounds")
    if given.shape != (2 * dimension,):
        raise InputError(f"The bounds must be {form}, not {bounds!r}.")
    low, high = given.reshape(2, dimension)
    low = np.where(np.isnan(low), -np.inf, low)
    high = np.where(np.isnan(high), np.inf, high)
    if not (low < high).all():
        raise InputError(
            f"The bounds {bounds!r} enclose nothing. Give them as {form}, each low one below its high one."
        )
    return np.array([low, high])


def gather_within(points: Any, weights: Any, limits: Array, outside: str, automatic: bool) -> Bounded:
    """Pass over the points within the `limits` (2, d). An open side of their box lies a margin beyond them."""
    rows = checked_rows(points, weights, limits.shape[1])
    if not len(rows.xy):
        raise InputError("There are no points in the input. Give at least one.")
    extent = np.clip([rows.xy.min(axis=0), rows.xy.max(axis=0)], *limits)
    size = np.ptp(extent, axis=0)
    margin = PADDING * np.where(size > 0, size, size.max() or 1)
    box = np.where(np.isfinite(limits), limits, extent + np.array([-margin, margin]))
    data = gather(ArraySource(rows), Placement.within(box, outside), limits, None, automatic)
    return Bounded(data, box, extent)
