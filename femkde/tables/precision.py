"""What the first rows show of how complete a table's times are, and so which rows are too coarse to use."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import DAY, MINUTES, WEEK
from femkde.tables.clock import Clock
from femkde.tables.options import TRACK
from femkde.tables.table import Batch

ON_SCHEDULE = 5  # minutes: times on multiples of this are those of a logger's schedule
SLACK = 1.5  # times the rows of the schedule's fullest time, which its midnight may have


def with_precision(clock: Clock, sample: Batch) -> Clock:
    """The clock, knowing within which cycle all times are told, and which are too coarse for the track or period."""
    moments = clock.leniently().moments(sample)
    dated, timed = np.isfinite(moments.day), np.isfinite(moments.clock)
    cycle = float(moments.cycle[dated].max()) if dated.any() else math.inf
    period = math.inf if clock.options.period is None else clock.options.period.length
    bare = int(np.count_nonzero(dated & ~timed & (moments.span == DAY)))
    if len(clock.columns) == 1 and _lacks_only_midnight(moments.clock[timed], bare):
        return replace(clock, cycle=cycle, coarsest=period, bare_is_midnight=True)
    needs_clocks = timed.sum() > bare and (clock.options.option == TRACK or period <= WEEK)
    return replace(clock, cycle=cycle, coarsest=min(period, DAY) if needs_clocks else period)


def _lacks_only_midnight(clocks: Array, bare: int) -> bool:
    """Whether midnight is the one gap in a schedule, and the `bare` rows with no time of day are about its share.

    Some programs leave out the time of day of a row at midnight.
    """
    minutes = np.round(clocks * MINUTES, 3)
    scheduled, counts = np.unique(minutes[minutes % ON_SCHEDULE == 0], return_counts=True)
    if not bare or counts.sum() <= len(minutes) / 2 or scheduled[0] == 0:
        return False
    step = np.median(np.diff(scheduled)) if len(scheduled) > 1 else MINUTES / 2
    reaches_midnight = scheduled[0] <= step and MINUTES - scheduled[-1] <= step
    return bool(reaches_midnight and bare <= SLACK * counts.max() + 1)
