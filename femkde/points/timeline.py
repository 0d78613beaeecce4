"""The pass over the times of a series that finds their timeline, and when events were recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, UnfitPointsError
from femkde.points.gaps import Histogram
from femkde.points.placement import Placement
from femkde.points.recording import Recording, recording_of
from femkde.points.report import warn_of_untimed
from femkde.points.survey import hash_rows
from femkde.points.ties import Ties
from femkde.tables.calendar import CYCLE_START
from femkde.tables.clock import Clock
from femkde.tables.durations import DAYS
from femkde.tables.rounding import Spacing, step_of
from femkde.tables.slots import slots_for
from femkde.tables.source import Edited, Rows, Source
from femkde.tables.timeline import CYCLES, STEPS, Timeline

MOST_DISTINCT = 4096  # times that are kept to see whether they are rounded; with more, no kernel is as fine as the step
LEAST_REPEATS = 2  # rows at the average time, beyond which the times count as rounded


@dataclass(frozen=True)
class _Distinct:
    """The earliest `MOST_DISTINCT` of some `times` (k,), the `rows` (k,) at each, the `last` time, and all the rows."""

    times: Array
    rows: Array
    last: float
    all_rows: int

    @classmethod
    def of(cls, times: Array) -> _Distinct:
        distinct, rows = np.unique(times, return_counts=True)
        return cls(distinct[:MOST_DISTINCT], rows[:MOST_DISTINCT], float(distinct.max(initial=-np.inf)), len(times))

    def __add__(self, other: _Distinct) -> _Distinct:
        times, which = np.unique(np.append(self.times, other.times), return_inverse=True)
        rows = np.bincount(which, np.append(self.rows, other.rows))
        last = max(self.last, other.last)
        return _Distinct(times[:MOST_DISTINCT], rows[:MOST_DISTINCT], last, self.all_rows + other.all_rows)

    @property
    def repeated(self) -> bool:
        """Whether so many rows share their times that those must be rounded."""
        return len(self.times) < min(MOST_DISTINCT, self.all_rows / LEAST_REPEATS)


@dataclass(frozen=True)
class _Times:
    """What some rows show of their times. The times themselves are those of the points that are used."""

    rows: int
    untimed: int
    folded: _Distinct
    unfolded: _Distinct
    histogram: Histogram
    ties: Ties

    def __add__(self, other: _Times) -> _Times:
        return _Times(
            rows=self.rows + other.rows,
            untimed=self.untimed + other.untimed,
            folded=self.folded + other.folded,
            unfolded=self.unfolded + other.unfolded,
            histogram=self.histogram + other.histogram,
            ties=self.ties + other.ties,
        )


def find_recording(source: Source, placement: Placement) -> Recording | None:
    """Return when the events were recorded, and warn of gaps. Return None if no point is used."""
    line = _empty_timeline(source.clock)
    if line.period is not None and not line.clock.dated:
        _refuse_short_period(source, line.length)
    times = source.reduce(partial(_times_of, line, placement))
    warn_of_untimed(times.untimed, times.rows)
    if not times.folded.all_rows:
        return None
    if len(times.folded.times) == 1:
        within = "" if line.period is None else " within the period"
        raise UnfitPointsError(f"All the points have the same time{within}, so there is no series. Leave the time out.")

    line, unfolded = _spanning(line, times.folded), times.unfolded
    spacing = Spacing(unfolded.times, unfolded.rows, unfolded.last, unfolded.repeated)
    times.ties.warn_of_copies(unfolded.all_rows)
    return recording_of(slots_for(line, spacing, step_of(line, spacing)), times.histogram)


def with_times_folded(source: Source) -> Source:
    """Return the rows that have a time, with that folded by any period."""
    return Edited((source, partial(_folded, _empty_timeline(source.clock))))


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


def _spanning(line: Timeline, folded: _Distinct) -> Timeline:
    """Return the timeline with the resolution of the times and, unless it has a period, with their ends."""
    resolution = float(np.median(np.diff(folded.times))) if folded.repeated else 0.0
    seen = tuple(folded.times.tolist()) if len(folded.times) <= STEPS else ()
    line = replace(line, resolution=resolution, seen=seen)
    if line.period is not None:
        return line
    # Under a kernel, a rounded time stands for half a step on either side.
    return replace(line, start=float(folded.times[0]) - resolution / 2, end=folded.last + resolution / 2)


def _refuse_short_period(source: Source, period: float) -> None:
    """Refuse plain numbers that keep to steps of the period or more, as they tell nothing of the time within it."""
    distinct = source.reduce(_distinct_times).times
    gaps = np.diff(distinct[np.isfinite(distinct)])
    if len(gaps) < 2:
        return
    step = gaps.min()
    if step >= period and np.allclose(gaps / step, np.round(gaps / step)):
        raise InputError(
            f"The period {period:g} is too short: the times are given in steps of {step:g}, so they have no "
            "place within it. Give a longer period (--period), or none."
        )


def _distinct_times(rows: Rows) -> _Distinct:
    return _Distinct.of(np.asarray(rows.time))


def _folded(line: Timeline, rows: Rows) -> Rows:
    """Return the rows that have a time, with that folded."""
    times = line.fold(np.asarray(rows.time))
    return replace(rows, time=times).take(np.isfinite(times), rows.missing)


def _times_of(line: Timeline, placement: Placement, rows: Rows) -> _Times:
    """Return what one chunk shows of its times."""
    timed = rows.take(np.isfinite(np.asarray(rows.time)))
    used = placement.used(timed)
    times = np.asarray(used.time)
    _, not_copies = np.unique(hash_rows(np.column_stack([used.xy, times])), return_index=True)
    extent = float(np.ptp(placement.box, axis=0).max())
    return _Times(
        rows=len(rows.xy),
        untimed=len(rows.xy) - len(timed.xy),
        folded=_Distinct.of(line.fold(times)),
        unfolded=_Distinct.of(times),
        histogram=Histogram.of(times[not_copies]),
        ties=Ties.of(used.take(not_copies), extent) if line.clock.dated else Ties(),
    )
