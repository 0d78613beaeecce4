"""The pass over the times of a series that finds their timeline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, UnfitPointsError
from femkde.points.placement import Placement
from femkde.points.report import warn_of_untimed
from femkde.tables.calendar import CYCLE_START
from femkde.tables.clock import Clock
from femkde.tables.durations import DAYS
from femkde.tables.source import Edited, Rows, Source
from femkde.tables.timeline import CYCLES, STEPS, Timeline

MOST_DISTINCT = 4096  # times that are kept to see whether they are rounded; with more, no kernel is as fine as the step
LEAST_REPEATS = 2  # rows at the average time, beyond which the times count as rounded


@dataclass(frozen=True)
class _Times:
    """What some rows show of their times. The times themselves are those of the points that are used."""

    rows: int
    untimed: int
    first: float
    last: float
    distinct: Array  # the earliest `MOST_DISTINCT`

    def __add__(self, other: _Times) -> _Times:
        return _Times(
            rows=self.rows + other.rows,
            untimed=self.untimed + other.untimed,
            first=min(self.first, other.first),
            last=max(self.last, other.last),
            distinct=_merge_distinct(self.distinct, other.distinct),
        )

    @property
    def resolution(self) -> float:
        """The step to which the times are rounded, or 0."""
        rounded = len(self.distinct) < min(MOST_DISTINCT, (self.rows - self.untimed) / LEAST_REPEATS)
        return float(np.median(np.diff(self.distinct))) if rounded else 0.0


def find_timeline(source: Source, placement: Placement) -> tuple[Source, Timeline]:
    """Return the rows that have a time, with that folded by any period, and their timeline."""
    line = _empty_timeline(source.clock)
    if line.period is not None and not line.clock.dated:
        _refuse_short_period(source, line.length)
    times = source.reduce(partial(_times_of, line, placement))
    warn_of_untimed(times.untimed, times.rows)
    timed = Edited((source, partial(_folded, line)))
    if not len(times.distinct):
        return timed, line  # no point is used, which the first pass explains
    if times.first == times.last:
        within = "" if line.period is None else " within the period"
        raise UnfitPointsError(f"All the points have the same time{within}, so there is no series. Leave the time out.")
    return timed, _spanning(line, times)


def _empty_timeline(clock: Clock) -> Timeline:
    """Return the timeline as far as it is known before any row is read. Only one with a period has its ends."""
    period = clock.options.period
    if period is None:
        return Timeline(clock, None)
    length = period.length_for(clock.dated)
    if not clock.dated:
        return Timeline(clock, length, 0.0, length)
    start = float(CYCLE_START)
    for name, days in CYCLES.items():
        if DAYS[name] == length:
            return Timeline(clock, name, start, start + days)
    return Timeline(clock, length, start, start + length)


def _spanning(line: Timeline, times: _Times) -> Timeline:
    """Return the timeline with the resolution of the times and, unless it has a period, with their ends."""
    resolution = times.resolution
    seen = tuple(times.distinct.tolist()) if len(times.distinct) <= STEPS else (times.first, times.last)
    line = replace(line, resolution=resolution, seen=seen)
    if line.period is not None:
        return line
    # A rounded time stands for half a step on either side.
    return replace(line, start=times.first - resolution / 2, end=times.last + resolution / 2)


def _refuse_short_period(source: Source, period: float) -> None:
    """Refuse plain numbers that keep to steps of the period or more, as they tell nothing of the time within it."""
    distinct = source.reduce(_distinct_times, _merge_distinct)
    gaps = np.diff(distinct[np.isfinite(distinct)])
    if len(gaps) < 2:
        return
    step = gaps.min()
    if step >= period and np.allclose(gaps / step, np.round(gaps / step)):
        raise InputError(
            f"The period {period:g} is too short: the times are given in steps of {step:g}, so they have no "
            "place within it. Give a longer period (--period), or none."
        )


def _distinct_times(rows: Rows) -> Array:
    return np.unique(np.asarray(rows.time))[:MOST_DISTINCT]


def _merge_distinct(one: Array, other: Array) -> Array:
    return np.union1d(one, other)[:MOST_DISTINCT]


def _folded(line: Timeline, rows: Rows) -> Rows:
    """Return the rows that have a time, with that folded."""
    times = line.fold(np.asarray(rows.time))
    return replace(rows, time=times).take(np.isfinite(times), rows.missing)


def _times_of(line: Timeline, placement: Placement, rows: Rows) -> _Times:
    """Return what one chunk shows of its times."""
    timed = _folded(line, rows)
    distinct = np.unique(np.asarray(placement.used(timed).time))
    return _Times(
        rows=len(rows.xy),
        untimed=len(rows.xy) - len(timed.xy),
        first=distinct.min(initial=np.inf),
        last=distinct.max(initial=-np.inf),
        distinct=distinct[:MOST_DISTINCT],
    )
