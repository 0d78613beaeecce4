"""`Path`: fixes in the order of time, in a space where distances are true however far apart they lie.

Fixes are screened before there is a domain, and a wild one may lie on the other side of the globe. So degrees become
points in space, and not points of a flat map.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.charts import EARTH_RADIUS, unit_vectors
from femkde.geometry.crs import DEGREES, convert, is_distorted, parse_crs, unit_of

PROBED = 5000  # fixes that are enough for a median or a quantile
FARTHEST = 1e30  # a coordinate beyond this is a code for "no data", whose square might overflow


@dataclass(frozen=True)
class Path:
    """The `positions` (n, 2 or 3) at the rising `times` (n,)."""

    positions: Array
    times: Array
    metres: float | None  # in the unit of the positions, if that is known
    dated: bool  # whether the times are days since 1970, and not plain numbers

    @classmethod
    def of(cls, xy: Array, times: Array, system: Any, dated: bool) -> Path:
        """Return the path of coordinates (n, 2) in a system, which is None for plain numbers."""
        xy = xy.clip(-FARTHEST, FARTHEST)
        if system is None or not len(xy):
            return cls(xy, times, None, dated)
        if not is_distorted(system, shapely.Point(middle_of(xy))):
            return cls(xy, times, unit_of(system), dated)
        degrees = xy if system.is_geographic else convert(xy, system, parse_crs(DEGREES))
        on_the_globe = np.nan_to_num(degrees, posinf=0, neginf=0)  # what has no longitude goes far away, to (0, 0)
        return cls(EARTH_RADIUS * unit_vectors(on_the_globe), times, 1.0, dated)

    def __len__(self) -> int:
        return len(self.times)

    def take(self, which: Array | slice) -> Path:
        """Return the path of some of the fixes."""
        return replace(self, positions=self.positions[which], times=self.times[which])

    @cached_property
    def steps(self) -> Array:
        """The distances (n - 1,) from each fix to the next."""
        return lengths(np.diff(self.positions, axis=0))

    def between(self, first: Array | int, second: Array | int) -> Array:
        """Return the distances between the fixes with those indices."""
        return lengths(self.positions[first] - self.positions[second])


def lengths(vectors: Array) -> Array:
    """Return the lengths (...) of vectors (..., d)."""
    return np.sqrt(np.einsum("...d,...d->...", vectors, vectors))


def probes(start: int, stop: int) -> Array:
    """Return the indices from `start` up to `stop`, or a fair sample of `PROBED` of them."""
    if stop - start <= PROBED:
        return np.arange(start, stop)
    return np.random.default_rng(0).integers(start, stop, PROBED)  # even strides could keep step with a schedule


def middle_of(positions: Array) -> Array:
    """Return the median (d,) of positions (n, d)."""
    return np.median(positions[probes(0, len(positions))], axis=0)


def radius_of(positions: Array, share: float = 0.5) -> float:
    """Return the distance from their middle within which that share of the positions (n, d) lie."""
    probed = positions[probes(0, len(positions))]
    return float(np.quantile(lengths(probed - middle_of(probed)), share))
