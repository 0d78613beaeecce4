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
    """Return the clock with the cycle within which all times are known, and the span that is too coarse to use."""
    moments = clock.leniently().moments(sample)
    has_date = np.isfinite(moments.day)
    has_clock = np.isfinite(moments.clock)
    cycle = float(moments.cycle[has_date].max()) if has_date.any() else math.inf
    period = math.inf if clock.options.period is None else clock.options.period.length
    bare_count = int(np.count_nonzero(has_date & ~has_clock & (moments.span == DAY)))
    if len(clock.columns) == 1 and _lacks_only_midnight(moments.clock[has_clock], bare_count):
        return replace(clock, cycle=cycle, coarsest=period, bare_is_midnight=True)
    most_have_clocks = has_clock.sum() > bare_count
    clocks_matter = clock.options.option == TRACK or period <= WEEK
    coarsest = min(period, DAY) if most_have_clocks and clocks_matter else period
    return replace(clock, cycle=cycle, coarsest=coarsest)


def _lacks_only_midnight(clocks: Array, bare_count: int) -> bool:
    """Tell whether midnight is the one gap in a schedule, and the rows with no time of day are about its share.

    Some programs leave out the time of day of a row at midnight.
    """
    minutes = np.round(clocks * MINUTES, 3)
    schedule, counts = np.unique(minutes[minutes % ON_SCHEDULE == 0], return_counts=True)
    most_are_on_schedule = counts.sum() > len(minutes) / 2
    if not bare_count or not most_are_on_schedule or 0 in schedule:
        return False
    step = np.median(np.diff(schedule)) if len(schedule) > 1 else MINUTES / 2
    reaches_midnight = schedule[0] <= step and MINUTES - schedule[-1] <= step
    return bool(reaches_midnight and bare_count <= SLACK * counts.max() + 1)
