"""Fixes of a moving animal: how long it remembers where it was, and how much each fix then counts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.errors import UnfitPointsError, warn
from femkde.points.clumps import centres_of
from femkde.points.placement import Placement
from femkde.points.tracks.fixes import Fixes
from femkde.tables.source import ArraySource, Source

LEAST_FIXES = 5  # fewer give no pairs from which to measure a correlation
LONGEST_GAP = 0.25  # crossing times: a fix beside a longer gap stands for no more, as the animal has moved on
OUTAGES = 10  # so many of the longest gaps count as the shortest of them, or a lone test fix could stand for weeks
LEAST_FOR_OUTAGES = 200  # gaps, among which that many are rare
FEW_CROSSINGS = 10  # with fewer, the animal has probably not yet been to all of its range
SHIFTED = 1.5  # standard deviations between the two halves of a track, beyond which the animal has not settled

# Whether the fixes are independent.
INDEPENDENT = 0.1  # a correlation of successive fixes, beyond two standard errors, that is too weak to matter
SURELY_DEPENDENT = 0.5  # a correlation that counts however few the fixes are

# The lags at which their correlation is measured.
FIRST_LAG_QUANTILE = 0.2  # of the gaps: few pairs are closer in time than this
SHORTEST_LAG = 1e-7  # of the track's duration, which bounds the number of lags
LAG_GROWTH = 2**0.25  # lags this close allow linear interpolation between them
LAG_WINDOW = 0.99, 1.51  # lags apart, for two fixes to be a pair: from 1 to 1.5, with slack for the clock's jitter
ALMOST = 0.999  # of a lag: the search for the later fix starts here, so that round-off cannot skip an exact match
MOST_PAIRS = 20_000  # at each lag, which gives the correlation within about 0.01
LEAST_PAIRS, LEAST_PAIRED = 3, 1 / 50  # a number and a share of the fixes: a lag with fewer pairs is too noisy
MOST_CORRECTION = 0.5  # of the variance: the correction for a short track is of first order, and fails beyond this
LEAST_CORRELATION = 0.02  # keeps its logarithm finite


class Moments(NamedTuple):
    """The `mean` (2,) and the `covariance` (2, 2) of some fixes."""

    mean: Array
    covariance: Array


@dataclass(frozen=True)
class Track:
    """The fixes of one animal, in the order of time."""

    xy: Array  # (n, 2) in the plane
    weight: Array  # (n,) adding to 1
    memory: float  # the lag at which their correlation is 1/e, the time of one crossing of the range; 0 if independent
    n_eff: float  # the number of independent fixes that they are worth
    duration: float  # from the first to the last

    @property
    def halves(self) -> tuple[slice, slice]:
        """The first and the second half, by weight."""
        middle = int(np.clip(np.searchsorted(np.cumsum(self.weight), 0.5), 1, len(self.xy) - 1))
        return slice(middle), slice(middle, None)

    def thinned(self, most: int) -> Track:
        """Return at most so many of the fixes, each with the weight of those up to the next."""
        if len(self.xy) <= most:
            return self
        # They are drawn at random, as even strides could keep step with a daily round.
        kept = np.unique(np.append(0, np.random.default_rng(0).integers(len(self.xy), size=most - 1)))
        return replace(self, xy=self.xy[kept], weight=np.add.reduceat(self.weight, kept))

    def moments(self, part: slice = slice(None)) -> Moments:
        """Return the weighted mean and covariance of a part of the fixes, by default of all."""
        xy, weight = self.xy[part], self.weight[part] + TINY
        return Moments(np.average(xy, axis=0, weights=weight), np.cov(xy.T, aweights=weight, ddof=0))

    def warn_if_unknown(self) -> None:
        """Warn if the fixes are too few to show the range, or if the range moves."""
        if not self.memory:
            return
        first, second = map(self.moments, self.halves)
        variance = np.trace(first.covariance + second.covariance) / 4  # along one axis, within one half
        if np.sum((first.mean - second.mean) ** 2) > SHIFTED**2 * variance:
            cause = "has not settled: the two halves of its track lie in different places"
        elif self.n_eff < FEW_CROSSINGS:
            cause = f"has crossed its range only about {self.n_eff:.0f} times"
        else:
            return
        warn(f"The animal {cause}. So its range is not yet known, and is probably larger. Track it for longer.")


def weigh_fixes(fixes: Fixes, placement: Placement) -> tuple[Source, Track]:
    """Return the fixes, each weighted by the time that it stands for, and their track. Their total weight is kept.

    Fixes that lie outside play no part.
    """
    rows = fixes.rows
    given = rows.weights_or_ones
    plane, used = placement.place(rows.xy)
    used &= given > 0
    used_times = np.asarray(rows.time)[used]
    is_new_time = np.diff(used_times, prepend=-np.inf) > 0
    times = used_times[is_new_time]
    time_index = np.cumsum(is_new_time) - 1
    if len(times) < LEAST_FIXES:
        raise UnfitPointsError(f"The track has only {len(times)} different times. Give at least {LEAST_FIXES}.")

    xy, duration = plane[used], float(times[-1] - times[0])
    memory = _memory(times, xy if is_new_time.all() else centres_of(xy, time_index))
    if not memory:
        return fixes, Track(xy, given[used] / given[used].sum(), 0, float(len(xy)), duration)

    gaps = np.diff(times)
    durations = _durations(gaps, memory) / np.bincount(time_index)  # fixes with the same time share it
    weights = given.copy()
    weights[used] *= durations[time_index]
    weights[used] *= given[used].sum() / weights[used].sum()
    # The first fix is new, and each later one is new as far as the animal has forgotten the one before.
    n_eff = 1 - float(np.expm1(-gaps / memory).sum())
    track = Track(xy, weights[used] / weights[used].sum(), memory, n_eff, duration)
    return ArraySource(replace(rows, weights=weights), fixes), track


def _durations(gaps: Array, memory: float) -> Array:
    """Return twice the time (n,) that each fix stands for, from the gaps (n - 1,) between the fixes."""
    gaps = np.minimum(gaps, min(LONGEST_GAP * memory, _longest_usual_gap(gaps)))
    before = np.append(gaps[0], gaps)
    after = np.append(gaps, gaps[-1])
    return before + after


def _longest_usual_gap(gaps: Array) -> float:
    """Return the longest of the gaps (n,) but for a few outages. Gaps that take most of the time are no outages."""
    if len(gaps) < LEAST_FOR_OUTAGES:
        return math.inf
    longest = np.partition(gaps, -OUTAGES)[-OUTAGES:]
    return float(longest.min()) if longest.sum() < gaps.sum() / 2 else math.inf


def _memory(times: Array, xy: Array) -> float:
    """Return the crossing time of a path (n, 2) at distinct times (n,), or 0 if its positions are independent."""
    unweighted = _correlation_time(times, xy, np.ones(len(times)))
    if not unweighted:
        return 0.0
    # Bursts of fixes sway that first value, so it is measured again with the weights that it gives.
    return _correlation_time(times, xy, _durations(np.diff(times), unweighted)) or unweighted


def _correlation_time(times: Array, xy: Array, weight: Array) -> float:
    """Return the lag at which the correlation of positions falls to 1/e, or 0 if they are independent."""
    xy = xy - np.average(xy, axis=0, weights=weight)
    variance = np.average(np.square(xy).sum(axis=1), weights=weight)
    if not variance or _are_independent(xy):
        return 0.0
    duration = times[-1] - times[0]
    starts = np.arange(0, len(xy), len(xy) // MOST_PAIRS + 1)
    last_lag = last_decay = 0.0
    lag = max(float(np.quantile(np.diff(times), FIRST_LAG_QUANTILE)), duration * SHORTEST_LAG)
    while lag < duration / 2:
        earlier, later = _pairs(times, starts, lag)
        if len(earlier) >= max(LEAST_PAIRED * len(starts), LEAST_PAIRS):
            mean_lag = np.average(times[later] - times[earlier], weights=weight[earlier])
            semivariance = np.average(np.square(xy[later] - xy[earlier]).sum(axis=1), weights=weight[earlier]) / 2
            # A short track understates its variance, by about twice the lag over its duration.
            correction = 1 - min(2 * mean_lag / duration, MOST_CORRECTION)
            correlation = 1 - semivariance / variance * correction
            decay = -math.log(max(correlation, LEAST_CORRELATION))
            if decay >= 1:
                return float(np.interp(1, [last_decay, decay], [last_lag, mean_lag]))
            last_lag, last_decay = mean_lag, decay
        lag *= LAG_GROWTH
    return float(duration / 2)


def _are_independent(xy: Array) -> bool:
    """Return whether successive positions (n, 2), which are centred on 0, are hardly correlated."""
    mean_squared_step = np.square(np.diff(xy, axis=0)).sum(axis=1).mean()
    correlation = 1 - mean_squared_step / (2 * np.square(xy).sum(axis=1).mean())
    standard_error = 1 / math.sqrt(len(xy))
    return bool(correlation < min(INDEPENDENT + 2 * standard_error, SURELY_DEPENDENT))


def _pairs(times: Array, starts: Array, lag: float) -> tuple[Array, Array]:
    """Return the indices of those `starts` that have a fix about one lag later, and the indices of those fixes."""
    shortest, longest = LAG_WINDOW
    later = np.minimum(np.searchsorted(times, times[starts] + ALMOST * lag), len(times) - 1)
    lags_apart = (times[later] - times[starts]) / lag
    paired = (lags_apart > shortest) & (lags_apart < longest)
    return starts[paired], later[paired]
