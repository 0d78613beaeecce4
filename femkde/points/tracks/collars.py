"""Signs that a track is not one living animal: a collar that lies still, or fixes that hop between animals."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.points.tracks.path import Path, lengths, middle_of, probes

# A collar that lies still.
LEAST_STILL_FIXES = 10
LEAST_STILL_DAYS = 7  # animals rest for days at a kill or on a nest
LEAST_STILL_SHARE = 0.1  # of the track's duration, in place of that if the times are plain numbers
OUTER_FIXES = 0.98  # the quantile of the distances from the collar that gives the size of the track
NEAR = 0.1  # of that size: the collar has not left while its fixes scatter less
MOST_SCATTER = 250  # metres, where the unit is known: a migrant's whole range may be under a tenth of its journey
OFF_IN_A_ROW = 3  # fixes in a row that must be further off, as one or two may be errors
FETCHED = 0.1  # of the least still time: for so long at the very end, somebody may be carrying the collar away
GLIMPSE = 0.05  # of the still time. The animal used to move further in that than the still fixes scatter,
LIVELIER = 4  # by this factor, unlike a migrant that has merely settled in a small range
LIVELY = 0.75  # the quantile of those moves, since a living animal rests too

# Several animals whose fixes take turns.
LEAST_FOR_TURNS = 30  # fixes
MOST_ANIMALS = 64  # that are looked back over
LEAST_ROUNDS = 3  # in which each of them has a fix, so a short track is looked back over less far
SHORTER = 0.5  # of the median step: in a better order, the steps are at most so long
IN_ORDER = 0.9  # of the rows, which follow the one before in time, or precede it, if the animals are listed in turn
LOOKS_BACK = 8, MOST_ANIMALS  # numbers of earlier fixes, among which one of the same animal is sought
RETURN = 7.3  # times that number: a step is a return if it spans so many times the ground around the nearest of them
CHANCE_RETURNS = 0.15  # the share of returns among independent points, which is more than in one animal's path
MOST_SQUEEZE = 10  # more would make one range of several in a row
STANDARD_ERRORS = 3


def still_at_end(path: Path) -> int:
    """Return the number of fixes at the end of the path in which the collar lies still for long, or 0."""
    if len(path) < 2 * LEAST_STILL_FIXES:
        return 0
    least_duration = LEAST_STILL_DAYS if path.dated else LEAST_STILL_SHARE * np.ptp(path.times)
    before_the_end = np.abs(path.times[-1] - path.times)
    last_count = max(int(np.count_nonzero(before_the_end < least_duration)), LEAST_STILL_FIXES)
    resting_place = middle_of(path.positions[-last_count:])
    distances = lengths(path.positions - resting_place)
    near = NEAR * np.quantile(distances[probes(0, len(path))], OUTER_FIXES)
    if path.metres is not None:
        near = min(near, MOST_SCATTER / path.metres)
    is_off = (distances > near) & (before_the_end > FETCHED * least_duration)
    off_in_window = np.convolve(is_off, np.ones(OFF_IN_A_ROW, int), "valid")
    has_left = np.flatnonzero(off_in_window == OFF_IN_A_ROW)
    if not len(has_left):
        return 0
    start = has_left[-1] + OFF_IN_A_ROW
    count = len(path) - start
    if count < LEAST_STILL_FIXES:
        return 0

    if before_the_end[start] < least_duration:
        return 0
    lag = min(math.ceil(GLIMPSE * count), start // 2)
    earlier = probes(0, start - lag)
    moves = np.quantile(path.between(earlier, earlier + lag), LIVELY)
    scatter = np.median(distances[start:])
    return int(count) if moves > LIVELIER * scatter else 0


def takes_turns(path: Path, row_numbers: Array) -> bool:
    """Return whether the fixes hop to and fro between the paths of several animals."""
    if len(path) < LEAST_FOR_TURNS:
        return False
    distances = _distances_back(path)
    steps, further_back = distances[0], distances[1:]
    in_rounds = np.median(further_back, axis=1).min() < SHORTER * np.median(steps)
    listed_in_turn = _step_as_listed(path, row_numbers) < SHORTER * np.median(steps)
    if in_rounds or listed_in_turn:
        return True
    # In a long range the fixes are often near by chance, which they are not once it is made round.
    return _often_returns(distances) and _often_returns(_distances_back(_made_round(path)))


def _distances_back(path: Path) -> Array:
    """Return the distances (lags, k) from some fixes to each of those just before them."""
    lags = np.arange(1, min(MOST_ANIMALS, len(path) // LEAST_ROUNDS) + 1)
    fixes = probes(lags[-1], len(path))
    return np.array([path.between(fixes, fixes - lag) for lag in lags])


def _made_round(path: Path) -> Path:
    """Return the path along the two main axes of its fixes, squeezed by at most `MOST_SQUEEZE` to make them alike."""
    variances, axes = np.linalg.eigh(np.cov(path.positions[probes(0, len(path))].T))
    across = math.sqrt(max(variances[-2] / variances[-1], MOST_SQUEEZE**-2))
    return replace(path, positions=path.positions @ axes[:, -2:] * [1, across])


def _step_as_listed(path: Path, row_numbers: Array) -> float:
    """Return the median step in the order of the rows, or infinity if that is not mostly an order of time."""
    listed = np.argsort(row_numbers, kind="stable")
    rows = probes(1, len(path))
    earlier, later = listed[rows - 1], listed[rows]
    in_order = np.mean(path.times[later] > path.times[earlier])
    if 1 - IN_ORDER < in_order < IN_ORDER:
        return math.inf
    return float(np.median(path.between(earlier, later)))


def _often_returns(distances: Array) -> bool:
    """Return whether many steps end much nearer to an earlier fix, given the `distances` (lags, k) back to those."""
    return any(_often_returns_to(distances[0], distances[1 : count + 1]) for count in LOOKS_BACK)


def _often_returns_to(steps: Array, further_back: Array) -> bool:
    """Return whether many `steps` (k,) end much nearer to an earlier fix, at the distances `further_back` (lags, k)."""
    nearest, next_nearest = np.partition(further_back, 1, axis=0)[:2]
    is_new = nearest > 0
    if not is_new.any():
        return False
    # Along a river an earlier fix is near by chance far more often than on a plain. The mean log ratio of the two
    # nearest distances is one over the dimension of the ground.
    power = np.clip(np.mean(np.log(next_nearest[is_new] / nearest[is_new])), 1 / 2, 1)
    is_return = is_new & (steps > (RETURN * len(further_back)) ** power * nearest)
    standard_error = math.sqrt(CHANCE_RETURNS * (1 - CHANCE_RETURNS) / len(steps))
    return bool(is_return.mean() > CHANCE_RETURNS + STANDARD_ERRORS * standard_error)
