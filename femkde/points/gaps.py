"""Gaps in the recording: pauses in the rows that neither chance nor the clock explains."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import DAY, WEEK
from femkde.tables.durations import DAYS
from femkde.tables.timeline import Timeline

MOST_BUCKETS = 2**14  # of the histogram, which finds any gap that is longer than about one part in 8,000 of the series
FINEST_BUCKET = 2.0**-40  # of the size of the times themselves, which is near their round-off

# A pause is a gap if the rows on both sides of it would have put so many into it.
LEAST_MISSING = 20
NEAR = 0.25  # of a pause's length: the rows must keep up their pace this close to it, as a season's do not
SLOWER = 1.0  # standard deviation of a count, by which the pace beside a pause may be low by chance
SIMILAR = 0.5  # of its length: a pause that is at least so long is like it
SURROUNDINGS = 30  # of its lengths, before and after it
MOST_SIMILAR = 3  # pauses like it there, itself included, beyond which pauses are the nature of the events
LEAST_LIKELY = 1e-5  # the greatest chance of so long a pause, if it were like the shorter ones there
RUN = 3  # distinct times beside a pause, which show that the recording was continuous
UNEVEN = 1.1  # the longest step over the mean one, as months differ
LONELY = 5  # times the median pause, on both sides of a stray
FEW_STRAYS = 0.03  # of the rows that a gap lacks
MOST_TESTED = 200  # of the longest pauses


@dataclass(frozen=True)
class Histogram:
    """The `rows` (k,) in the buckets of time that have any, with the `first` (k,) and `last` (k,) time in each.

    The `width` of a bucket is a power of 2, so the result does not depend on how the rows came in chunks.
    """

    width: float
    rows: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, times: Array) -> Histogram:
        """Return the histogram of some times (n,)."""
        return cls._merged(0.0, np.ones(len(times)), times, times)

    def __add__(self, other: Histogram) -> Histogram:
        rows, first = np.append(self.rows, other.rows), np.append(self.first, other.first)
        return self._merged(max(self.width, other.width), rows, first, np.append(self.last, other.last))

    @classmethod
    def _merged(cls, least_width: float, rows: Array, first: Array, last: Array) -> Histogram:
        if not len(rows):
            return cls(least_width, rows, first, last)
        needed = max((last.max() - first.min()) / MOST_BUCKETS, FINEST_BUCKET * np.abs(last).max(), 1e-300)
        width = max(least_width, 2.0 ** math.ceil(math.log2(needed)))
        order = np.argsort(first)
        rows, first, last = rows[order], first[order], last[order]
        starts = np.flatnonzero(np.diff(np.floor(first / width), prepend=-np.inf))
        return cls(width, np.add.reduceat(rows, starts), first[starts], np.maximum.reduceat(last, starts))

    def rows_between(self, starts: Array, ends: Array) -> Array:
        """Return the rows (m,) from each of the starts (m,) to its end, both included, to within a bucket."""
        total = np.append(0, np.cumsum(self.rows))
        return total[np.searchsorted(self.first, ends, "right")] - total[np.searchsorted(self.last, starts)]


class Gap(NamedTuple):
    """A pause in the rows, between the one `before` it and the one `after` it, which lacks about so many `missing`."""

    before: float
    after: float
    missing: float
    strays: float = 0  # rows within it


def find_gaps(line: Timeline, histogram: Histogram, step: float) -> tuple[Gap, ...]:
    """Return the pauses that start and end abruptly, unless they come round as nights, weekends and winters do."""
    gaps = _empty_gaps(line, histogram, step)
    # A stray row or two, such as a mistyped date, must not hide a long gap.
    pauses = histogram.first[1:] - histogram.last[:-1]
    is_long = pauses > LONELY * np.median(pauses) if len(pauses) else np.zeros(0, bool)
    is_stray = np.concatenate([[False], is_long[:-1] & is_long[1:], [False]])[: len(histogram.rows)]
    if not is_stray.any():
        return gaps
    kept = ~is_stray
    others = Histogram(histogram.width, histogram.rows[kept], histogram.first[kept], histogram.last[kept])
    for gap in _empty_gaps(line, others, step):
        strays = histogram.rows[is_stray & (histogram.first > gap.before) & (histogram.last < gap.after)].sum()
        if 0 < strays <= FEW_STRAYS * gap.missing:
            outside_it = [other for other in gaps if not gap.before <= other.before < gap.after]
            gaps = (*outside_it, gap._replace(strays=strays))
    return tuple(sorted(gaps))


def _empty_gaps(line: Timeline, histogram: Histogram, step: float) -> tuple[Gap, ...]:
    """Return the gaps that have no rows at all."""
    all_lengths = histogram.first[1:] - histogram.last[:-1] - step
    longest = np.sort(np.argsort(-all_lengths, kind="stable")[:MOST_TESTED])
    longest = longest[all_lengths[longest] > max(step / 2, histogram.width)]
    before, after, lengths = histogram.last[longest], histogram.first[longest + 1], all_lengths[longest]
    missing = _missing_rows(histogram, before, after, lengths, step)

    is_abrupt = (missing >= LEAST_MISSING) & _between_runs(histogram, longest, lengths, step)
    gaps = []
    for number in np.flatnonzero(is_abrupt):
        gap = Gap(float(before[number]), float(after[number]), float(missing[number]))
        is_near = np.abs(histogram.last[:-1] - gap.before) <= SURROUNDINGS * lengths[number]
        is_unusual = _is_unusual(lengths[number], all_lengths[is_near], max(step, histogram.width))
        if is_unusual and not _recurs(line, histogram, gap, step):
            gaps.append(gap)
    return tuple(gaps)


def _is_unusual(length: float, around: Array, tick: float) -> bool:
    """Return whether a pause is far longer than the pauses (m,) around it, of which it is one.

    Rows that come in clumps leave long pauses by chance. So it is judged by how often those that have reached their
    usual length go on for one more `tick` of time, which weekends never do.
    """
    is_similar = around >= SIMILAR * length
    if np.count_nonzero(is_similar) > MOST_SIMILAR:
        return False
    ticks = np.round(around[~is_similar] / tick)
    if not (ticks > 0).any():
        return True
    usual = np.median(ticks[ticks > 0])
    further = ticks[ticks >= usual] - usual
    goes_on = further.sum() / (further.sum() + len(further))
    return bool(goes_on ** (length / tick - usual) < LEAST_LIKELY)


def _between_runs(histogram: Histogram, bucket: Array, lengths: Array, step: float) -> Array:
    """Return whether the pauses after those buckets (m,) have several times beside them, unlike surveys' pauses."""
    reach = np.maximum(lengths, step) * UNEVEN
    earlier = bucket - np.searchsorted(histogram.last, histogram.last[bucket] - reach)
    later = np.searchsorted(histogram.first, histogram.first[bucket + 1] + reach, "right") - bucket - 2
    has_room_for_a_run = reach >= RUN * step
    return np.maximum(earlier, later) >= np.where(has_room_for_a_run, RUN, 1)


def _missing_rows(histogram: Histogram, before: Array, after: Array, lengths: Array, step: float) -> Array:
    """Return the rows (m,) that pauses would hold at the pace around each, or at a clearly slower one beside it."""

    def beside(reach: Array) -> tuple[Array, Array]:
        """Return the rows (2, m) within that reach before and after each pause, and the time (2, m) that they span."""
        # Where the series ends within that reach, the pace is that of the part which there is.
        earlier = np.clip(before - histogram.first[0] + step, NEAR * reach, reach)
        later = np.clip(histogram.last[-1] - after + step, NEAR * reach, reach)
        rows_before = histogram.rows_between(before - earlier + step / 2, before)
        rows_after = histogram.rows_between(after, after + later - step / 2)
        return np.array([rows_before, rows_after]), np.array([earlier, later])

    rows, times = beside(np.maximum(lengths, step))
    near_rows, near_times = beside(np.maximum(NEAR * lengths, step))
    around = rows.sum(axis=0) / times.sum(axis=0)
    rows, times = np.vstack([rows, near_rows]), np.vstack([times, near_times])
    at_most = np.min((rows + SLOWER * np.sqrt(rows)) / times, axis=0)
    return np.minimum(around, at_most) * lengths


def _recurs(line: Timeline, histogram: Histogram, gap: Gap, step: float) -> bool:
    """Return whether the middle of a pause is empty in a neighbouring day, week, year or period too."""
    cycles = [DAY, WEEK, DAYS["year"]] if line.clock.dated else []
    if line.period:
        cycles.append(true_period(line))
    length, middle = gap.after - gap.before, (gap.before + gap.after) / 2
    shifts = np.array([sign * cycle for cycle in cycles if cycle > length - step for sign in (-1, 1)])
    reach = max(SIMILAR * (length - step), step) / 2
    starts, ends = middle + shifts - reach, middle + shifts + reach
    in_the_series = (starts > histogram.first[0]) & (ends < histogram.last[-1])
    return bool((histogram.rows_between(starts, ends)[in_the_series] == 0).any())


def true_period(line: Timeline) -> float:
    """Return the time from one cycle to the next. A year of the timeline lacks its leap day."""
    return DAYS["year"] if line.period == "year" else line.length
