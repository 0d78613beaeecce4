"""`Recording`: when events could have been seen. It finds the gaps, and how often each phase of a cycle came round."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.tables.calendar import DAY, WEEK, format_time
from femkde.tables.calendar_units import Unit
from femkde.tables.durations import DAYS
from femkde.tables.slots import Slots
from femkde.tables.timeline import Timeline

MOST_BUCKETS = 2**14  # of the histogram, which finds any gap that is longer than about one part in 8,000 of the series
FINEST_BUCKET = 2.0**-40  # of the size of the times themselves, which is near their round-off

# A pause is a gap if the rows on both sides of it would have put so many into it. Chance leaves it empty once in 1e8.
LEAST_MISSING = 20
NEAR = 0.25  # of a pause's length: the rows must keep up their pace this close to it, as a season's do not
SIMILAR = 0.5  # of its length: a pause that is at least so long is like it
MOST_SIMILAR = 5  # gaps like it, beyond which pauses are the nature of the events
MOST_TESTED = 200  # of the longest pauses
LISTED = 3  # gaps that the warning names
BY_CHANCE = 5  # rows: the rest of a cycle that would hold fewer may have been recorded, and happened to be empty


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


@dataclass(frozen=True, eq=False)
class Recording:
    """The `slots` of a series, the number of `passes` (k,) over each, and the `gaps` with their `gap_labels`."""

    slots: Slots
    passes: Array  # 1 unless there is a period
    gaps: tuple[Gap, ...] = ()
    gap_labels: tuple[str, ...] = ()

    @property
    def line(self) -> Timeline:
        """The timeline."""
        return self.slots.line

    @cached_property
    def lengths(self) -> Array:
        """The length (k,) of each slot, or 0 if it lies in a gap. In a cycle, the `passes` allow for gaps instead."""
        lengths = self.slots.lengths.copy()
        for gap in () if self.line.period else self.gaps:
            before, after = self.slots.of(np.array([gap.before, gap.after]))
            lengths[before + 1 : after] = 0
        return lengths

    @property
    def exposure(self) -> Array:
        """The time (k,) for which each slot was recorded."""
        return self.passes * self.lengths


def recording_of(slots: Slots, histogram: Histogram, step: Unit | None) -> Recording:
    """Return the recording of rows whose times, before any folding, have that histogram. Warn of its gaps."""
    line = slots.line
    step_length = 0.0 if step is None else step.days
    gaps = _find_gaps(line, histogram, step_length)
    labels = tuple(_label(line, gap) for gap in gaps)
    if gaps:
        _warn_of_gaps(line, gaps, labels)
    if not line.period:
        return Recording(slots, np.ones(len(slots)), gaps, labels)
    _warn_if_part_of_a_cycle(line, histogram, step_length)
    return Recording(slots, _passes(slots, histogram, gaps, step_length), gaps, labels)


def _find_gaps(line: Timeline, histogram: Histogram, step: float) -> tuple[Gap, ...]:
    """Return the pauses that start and end abruptly, unless they come round as nights, weekends and winters do."""
    all_lengths = histogram.first[1:] - histogram.last[:-1] - step
    longest = np.sort(np.argsort(-all_lengths, kind="stable")[:MOST_TESTED])
    longest = longest[all_lengths[longest] > max(step / 2, histogram.width)]
    before, after, lengths = histogram.last[longest], histogram.first[longest + 1], all_lengths[longest]
    missing = _missing_rows(histogram, before, after, lengths, step)

    is_abrupt = missing >= LEAST_MISSING
    gaps = []
    for number in np.flatnonzero(is_abrupt):
        gap = Gap(float(before[number]), float(after[number]), float(missing[number]))
        similar = np.count_nonzero(lengths[is_abrupt] >= SIMILAR * lengths[number])
        if similar <= MOST_SIMILAR and not _recurs(line, histogram, gap, step):
            gaps.append(gap)
    return tuple(gaps)


def _missing_rows(histogram: Histogram, before: Array, after: Array, lengths: Array, step: float) -> Array:
    """Return the rows (m,) that pauses would hold, at the slowest pace that is seen on either side of each."""
    paces = []
    for reach in (np.maximum(lengths, step), np.maximum(NEAR * lengths, step)):
        # Where the series ends within that reach, the pace is that of the part which there is.
        earlier = np.clip(before - histogram.first[0] + step, NEAR * reach, reach)
        later = np.clip(histogram.last[-1] - after + step, NEAR * reach, reach)
        paces.append(histogram.rows_between(before - earlier + step / 2, before) / earlier)
        paces.append(histogram.rows_between(after, after + later - step / 2) / later)
    return np.min(paces, axis=0) * lengths


def _recurs(line: Timeline, histogram: Histogram, gap: Gap, step: float) -> bool:
    """Return whether the middle of a pause is empty in a neighbouring day, week, year or period too."""
    cycles = [DAY, WEEK, DAYS["year"]] if line.clock.dated else []
    if line.period:
        cycles.append(_true_period(line))
    length, middle = gap.after - gap.before, (gap.before + gap.after) / 2
    shifts = np.array([sign * cycle for cycle in cycles if cycle > length - step for sign in (-1, 1)])
    reach = max(SIMILAR * (length - step), step) / 2
    starts, ends = middle + shifts - reach, middle + shifts + reach
    in_the_series = (starts > histogram.first[0]) & (ends < histogram.last[-1])
    return bool((histogram.rows_between(starts, ends)[in_the_series] == 0).any())


def _true_period(line: Timeline) -> float:
    """Return the time from one cycle to the next. A year of the timeline lacks its leap day."""
    return DAYS["year"] if line.period == "year" else line.length


def _passes(slots: Slots, histogram: Histogram, gaps: tuple[Gap, ...], step: float) -> Array:
    """Return how often (k,) each slot of a cycle was recorded. One that never was counts as recorded, and empty."""
    line, period = slots.line, _true_period(slots.line)
    starts = [histogram.first[0], *(gap.after for gap in gaps)]
    ends = [*(gap.before for gap in gaps), histogram.last[-1]]
    passes = np.zeros(len(slots))
    for start, end in zip(starts, ends, strict=True):
        first, last = slots.of(line.fold(np.array([start, end])))
        beyond_whole_cycles = (last - first) % len(slots)
        passes += round((end - start) / period - beyond_whole_cycles / len(slots))
        passes[(first + np.arange(beyond_whole_cycles + 1)) % len(slots)] += 1

    # Rows begin a little after the recording does, and end a little before it.
    span = histogram.last[-1] - histogram.first[0] + step
    short_of_whole_cycles = -span % period
    if not gaps and short_of_whole_cycles / span * histogram.rows.sum() < BY_CHANCE:
        return np.full(len(slots), float(math.ceil(span / period)))
    return np.maximum(passes, 1)


def _label(line: Timeline, gap: Gap) -> str:
    """Name the rows on both sides of a gap, by their times before any folding."""
    ends = np.array([gap.before, gap.after])
    if not line.clock.dated:
        return " and ".join(f"{time:.6g}" for time in ends)
    if line.clock.cycle < math.inf:
        return " and ".join(line.label(time, (gap.after - gap.before) / 2) for time in line.fold(ends))
    with_clock = gap.after - gap.before < WEEK and bool((line.to_local(ends) % DAY).any())
    return " and ".join(format_time(time, with_clock) for time in line.to_local(ends))


def _warn_of_gaps(line: Timeline, gaps: tuple[Gap, ...], labels: tuple[str, ...]) -> None:
    largest = sorted(np.argsort([-gap.missing for gap in gaps])[:LISTED])
    places = ", or between ".join(labels[number] for number in largest)
    if len(gaps) > LISTED:
        places += f", or in {counted(len(gaps) - LISTED, 'further pause')}"
    missing = round(sum(gap.missing for gap in gaps))
    if line.period:
        effect = "It is taken as time that was not recorded, unless no other cycle covers it."
    else:
        effect = "The series shows no events there. If they were not recorded, read those frames as missing."
    warn(
        f"There are no rows between {places}, where about {missing:,} would be expected. That looks like a gap in the "
        f"recording. {effect}"
    )


def _warn_if_part_of_a_cycle(line: Timeline, histogram: Histogram, step: float) -> None:
    """Warn if the rows start and stop abruptly within one cycle, so that the rest of it was never recorded."""
    first, last = histogram.first[:1], histogram.last[-1:]
    span = float(last[0] - first[0] + step)
    rest = _true_period(line) - span
    if rest < max(step / 2, histogram.width):
        return
    reach = max(NEAR * min(rest, span), step)
    at_the_ends = (
        histogram.rows_between(first, first + reach - step / 2),
        histogram.rows_between(last - reach + step / 2, last),
    )
    pace = float(np.min(at_the_ends)) / reach
    if pace * rest >= LEAST_MISSING and pace > SIMILAR * histogram.rows.sum() / span:
        ends = " to ".join(line.label(time, min(rest, span) / 2) for time in line.fold(np.append(first, last)))
        warn(
            f"The rows cover only part of the period, from {ends}. The rest shows no events, but may be a gap in the "
            "recording. If so, read those frames as missing, or leave the period (--period) out."
        )
