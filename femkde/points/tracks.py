"""Fixes of a moving animal: how long it remembers where it was, and how much each fix then counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import UnfitPointsError, warn
from femkde.points.placement import Placement
from femkde.points.report import warn_of_untimed
from femkde.tables.source import ArraySource, Rows, Source

LEAST_FIXES = 5
INDEPENDENT = 0.1  # correlation of successive fixes, beyond their noise, below which they count as independent
CAP = 0.25  # crossing times: a fix beside a longer gap stands for no more
FEW_CROSSINGS = 10
SHIFTED = 1.5  # standard deviations between the two halves of a track, if the animal has not settled
PAIRS = 20_000  # at most, at each lag


@dataclass(frozen=True)
class Track:
    """Fixes `xy` (n, 2) of the plane in the order of time, with shares `weight` (n,), worth `n_eff` independent ones.

    `memory` is the time in which their correlation falls to 1/e, which is that of one crossing of the range.
    """

    xy: Array
    weight: Array
    memory: float
    n_eff: float

    @property
    def halves(self) -> tuple[slice, slice]:
        """The first and the second half, by weight."""
        middle = int(np.clip(np.searchsorted(np.cumsum(self.weight), 0.5), 1, len(self.xy) - 1))
        return slice(middle), slice(middle, None)

    def spread(self, part: slice = slice(None)) -> tuple[Array, Array]:
        """The mean (2,) and the covariance (2, 2) of those fixes."""
        xy, weight = self.xy[part], self.weight[part] + 1e-300
        return np.average(xy, axis=0, weights=weight), np.cov(xy.T, aweights=weight, ddof=0)

    def warn_if_unknown(self) -> None:
        """Warn if the fixes cannot tell the range."""
        (first, one), (second, other) = map(self.spread, self.halves)
        if self.memory and np.sum((first - second) ** 2) > SHIFTED**2 * np.trace(one + other) / 4:
            cause = "has not settled: the two halves of its track lie in different places"
        elif self.memory and self.n_eff < FEW_CROSSINGS:
            cause = f"has crossed its range only about {self.n_eff:.0f} times"
        else:
            return
        warn(f"The animal {cause}. So its range is not yet known, and is probably larger. Track it for longer.")


def weighed(source: Source, placement: Placement) -> tuple[Source, Track]:
    """The fixes that have a time, each weighted by the time that it stands for. Their total weight stays."""
    rows = Rows.joined(source.reduce(lambda rows: [rows]))
    assert rows.time is not None
    warn_of_untimed(int(np.isnan(rows.time).sum()), len(rows.xy))
    rows = rows.take(np.lexsort([*rows.xy.T, rows.time])[: np.isfinite(rows.time).sum()], rows.missing)
    (plane, used), given = placement.place(rows.xy), np.ones(len(rows.xy)) if rows.weights is None else rows.weights
    used &= given > 0
    if np.count_nonzero(used) <= len(used) / 2 and (placement.outside != "drop" or not used.any()):
        return ArraySource(rows, source), Track(plane, given, 0, 0)  # which the first pass refuses, with the cause
    times, moment = np.unique(np.asarray(rows.time)[used], return_inverse=True)
    if len(times) < LEAST_FIXES:
        raise UnfitPointsError(f"The track has only {len(times)} different times. Give at least {LEAST_FIXES}.")
    copies = np.bincount(moment)
    path = np.column_stack([np.bincount(moment, column) for column in plane[used].T]) / copies[:, None]
    gaps, memory = np.diff(times), _memory(times, path, np.ones(len(times)))
    if not memory:
        return ArraySource(rows, source), Track(plane[used], given[used] / given[used].sum(), 0, float(used.sum()))
    memory = _memory(times, path, _stood_for(gaps, CAP * memory)) or memory
    weights = given.copy()
    weights[used] *= (_stood_for(gaps, CAP * memory) / copies)[moment]
    weights[used] *= given[used].sum() / weights[used].sum()
    track = Track(plane[used], weights[used] / weights[used].sum(), memory, 1 - float(np.expm1(-gaps / memory).sum()))
    return ArraySource(replace(rows, weights=weights), source), track


def _stood_for(gaps: Array, cap: float) -> Array:
    gaps = np.minimum(gaps, cap)
    return np.append(gaps[0], gaps) + np.append(gaps, gaps[-1])


def _memory(times: Array, xy: Array, weight: Array) -> float:
    """The lag at which the correlation of positions falls to 1/e, or 0 if they are independent."""
    xy = xy - np.average(xy, axis=0, weights=weight)
    variance, span = np.average(np.square(xy).sum(axis=1), weights=weight), times[-1] - times[0]
    if not variance:
        return 0.0
    successive = 1 - np.square(np.diff(xy, axis=0)).sum(axis=1).mean() / (2 * np.square(xy).sum(axis=1).mean())
    if successive < min(INDEPENDENT + 2 / math.sqrt(len(xy)), 0.5):
        return 0.0
    first, last = np.arange(0, len(xy), len(xy) // PAIRS + 1), (0.0, 0.0)
    lag = max(float(np.quantile(np.diff(times), 0.2)), span * 1e-7)
    while lag < span / 2:
        later = np.minimum(np.searchsorted(times, times[first] + 0.999 * lag), len(xy) - 1)
        paired = np.abs((times[later] - times[first]) / lag - 1.25) < 0.26
        a, b = first[paired], later[paired]
        if len(a) >= max(len(first) / 50, 3):
            apart = np.average(times[b] - times[a], weights=weight[a])
            lost = np.average(np.square(xy[b] - xy[a]).sum(axis=1), weights=weight[a]) / (2 * variance)
            # A short track understates its variance, by about twice the lag over its span.
            decay = -math.log(max(1 - lost * (1 - 2 * min(apart / span, 0.25)), 0.02))
            if decay >= 1:
                return float(np.interp(1, [last[1], decay], [last[0], apart]))
            last = apart, decay
        lag *= 2**0.25
    return float(span / 2)
