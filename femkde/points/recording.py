"""`Recording`: when events could have been seen, and how often each phase of a cycle came round."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.points.gaps import LEAST_MISSING, NEAR, SIMILAR, Gap, Histogram, find_gaps, true_period
from femkde.tables.calendar import DAY, WEEK, format_time
from femkde.tables.calendar_units import MONTH, YEAR
from femkde.tables.slots import Slots
from femkde.tables.timeline import DAYS_BEFORE_28_FEBRUARY, Timeline

LISTED = 3  # gaps that the warning names
BY_CHANCE = 5  # rows: the rest of a cycle that would hold fewer may have been recorded, and happened to be empty
REMOTE = 200  # rows that a pause of over a cycle lacks at the usual pace, if it leads to a placeholder or the like

# Rows that begin as a season does were probably looked for before that, and likewise at its end.
OFF_SEASON, QUIET = 0.2, 0.02  # a part of the cycle that is so long, and has no more than this share of the rows
SEASONS_EDGE = 0.15  # of the rows, which lie in the first or the last part of the season


@dataclass(frozen=True, eq=False)
class Recording:
    """The `slots` of a series, the number of `passes` (k,) over each, and the `gaps` with their `gap_labels`."""

    slots: Slots
    passes: Array  # 1 unless there is a period
    is_unrecorded: Array  # (k,) whether each slot lies in a gap, which in a cycle no pass covers
    gaps: tuple[Gap, ...]
    gap_labels: tuple[str, ...]
    leap_days: int = 0  # which in a yearly cycle share a slot with 28 February

    @property
    def line(self) -> Timeline:
        """The timeline."""
        return self.slots.line

    @cached_property
    def recorded_lengths(self) -> Array:
        """The length (k,) of each slot, or 0 if it was not recorded."""
        return np.where(self.is_unrecorded, 0, self.slots.lengths)

    @cached_property
    def exposure(self) -> Array:
        """The time (k,) for which each slot was recorded."""
        exposure = self.passes * self.recorded_lengths
        if self.leap_days:
            exposure[self.slots.of(np.array(self.line.start + DAYS_BEFORE_28_FEBRUARY))] += self.leap_days
        return exposure

    @property
    def unrecorded(self) -> list[tuple[float, float]]:
        """The start and the end of each run of slots that were not recorded."""
        changes = np.flatnonzero(np.diff(self.is_unrecorded, prepend=False, append=False))
        return list(pairwise(self.slots.edges[changes].tolist()))[::2]


def recording_of(slots: Slots, histogram: Histogram) -> Recording:
    """Return the recording of rows whose times, before any folding, have that histogram. Warn of its gaps."""
    line, step = slots.line, 0.0 if slots.step is None else slots.step.length
    gaps = find_gaps(line, histogram, step)
    labels = tuple(_label(line, gap) for gap in gaps)
    if not line.period:
        is_unrecorded = np.zeros(len(slots), bool)
        for gap in gaps:
            before, after = slots.of(np.array([gap.before, gap.after]))
            is_unrecorded[before + 1 : after] = True
        is_unrecorded[slots.of(histogram.first)] = False  # where a stray lies
        _warn_of_gaps(gaps, labels, "If it is, read the empty frames there as missing.")
        return Recording(slots, np.ones(len(slots)), is_unrecorded, gaps, labels)

    runs = _runs(line, histogram, gaps)
    passes = _passes(slots, histogram, runs, step)
    is_part_of_a_cycle = _warn_if_part_of_a_cycle(line, histogram, step)
    is_unrecorded = (passes == 0) & (is_part_of_a_cycle or bool(gaps))
    is_unrecorded[slots.of(line.fold(histogram.first))] = False
    if is_unrecorded.any():
        _warn_of_gaps(gaps, labels, "No other cycle covers all of it, so read the empty frames as missing.")
    else:
        _warn_of_gaps(gaps, labels, "It is taken as not recorded, and the other cycles stand in for it.")
    return Recording(slots, np.maximum(passes, 1), is_unrecorded, gaps, labels, _leap_days(slots, runs))


def _runs(line: Timeline, histogram: Histogram, gaps: tuple[Gap, ...]) -> list[tuple[float, float]]:
    """Return the first and the last time of each unbroken run of rows. A remote stray is a run of its own."""
    rows_so_far = np.cumsum(histogram.rows)
    first, last = histogram.first[np.searchsorted(rows_so_far, np.array([0.25, 0.75]) * rows_so_far[-1])]
    pauses = histogram.first[1:] - histogram.last[:-1]
    is_remote = (pauses > true_period(line)) & (pauses * rows_so_far[-1] / 2 > REMOTE * max(last - first, line.length))
    is_break = is_remote
    for gap in gaps:
        is_break |= (histogram.last[:-1] >= gap.before) & (histogram.first[1:] <= gap.after)
    breaks = np.flatnonzero(is_break)
    starts, ends = histogram.first[np.append(0, breaks + 1)], histogram.last[np.append(breaks, -1)]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _passes(slots: Slots, histogram: Histogram, runs: list[tuple[float, float]], step: float) -> Array:
    """Return how often (k,) each slot of a cycle was recorded."""
    line, period, count = slots.line, true_period(slots.line), len(slots)
    span = histogram.last[-1] - histogram.first[0] + step
    if len(runs) == 1 and (-span % period) / span * histogram.rows.sum() < BY_CHANCE:
        return np.full(count, float(math.ceil(span / period)))

    before_season, after_season = _slots_to_off_season(slots, histogram)
    passes = np.zeros(count)
    for start, end in runs:
        first, last = slots.of(line.fold(np.array([start, end])))
        beyond_whole_cycles = (last - first) % count
        passes += round((end - start) / period - beyond_whole_cycles / count)
        covered = np.arange(-before_season[first], beyond_whole_cycles + 1 + after_season[last])
        np.add.at(passes, (first + covered) % count, 1)
    return passes


def _slots_to_off_season(slots: Slots, histogram: Histogram) -> tuple[Array, Array]:
    """Return how many slots (k,) lie between each and the middle of the off season before it, and the one after it.

    Both are 0 unless the slot lies at that edge of a season.
    """
    count = len(slots)
    shares = np.bincount(slots.of(slots.line.fold(histogram.first)), histogram.rows, count) / histogram.rows.sum()
    length = max(round(OFF_SEASON * count), 1)
    in_windows = np.convolve(np.tile(shares, 2), np.ones(length))[length - 1 :][:count]
    is_one_cycle = histogram.last[-1] - histogram.first[0] < true_period(slots.line)  # which shows no season
    if in_windows.min() > QUIET or is_one_cycle:
        return np.zeros(count, int), np.zeros(count, int)
    middle = (int(in_windows.argmin()) + length // 2) % count
    since_middle = (np.arange(count) - middle) % count
    earlier = (np.cumsum(np.roll(shares, -middle)) - np.roll(shares, -middle))[since_middle]
    before = np.where(earlier <= SEASONS_EDGE, since_middle, 0)
    return before, np.where(earlier + shares >= 1 - SEASONS_EDGE, count - 1 - since_middle, 0)


def _leap_days(slots: Slots, runs: list[tuple[float, float]]) -> int:
    """Return how many leap days the runs cover, if that matters: in a yearly cycle whose slots are not months."""
    if slots.line.period != "year" or slots.line.clock.cycle < math.inf or slots.lengths.mean() > WEEK:
        return 0
    count = 0
    for start, end in runs:
        new_years = YEAR.edges(start, end)
        leap_days = MONTH.start_of(MONTH.number_of(new_years[:-1]) + 2)[np.diff(new_years) > 365] - 1
        count += int(np.count_nonzero((leap_days >= math.floor(start)) & (leap_days <= end)))
    return count


def _label(line: Timeline, gap: Gap) -> str:
    """Name the rows on both sides of a gap, by their times before any folding."""
    ends = np.array([gap.before, gap.after])
    if not line.clock.dated:
        return " and ".join(f"{time:.6g}" for time in ends)
    if line.clock.cycle < math.inf:
        return " and ".join(line.label(time, (gap.after - gap.before) / 2) for time in line.fold(ends))
    with_clock = gap.after - gap.before < WEEK and bool((line.to_local(ends) % DAY).any())
    return " and ".join(format_time(time, with_clock) for time in line.to_local(ends))


def _warn_of_gaps(gaps: tuple[Gap, ...], labels: tuple[str, ...], effect: str) -> None:
    if not gaps:
        return
    largest = sorted(np.argsort([-gap.missing for gap in gaps])[:LISTED])
    places = ", or between ".join(labels[number] for number in largest)
    if len(gaps) > LISTED:
        places += f", or in {counted(len(gaps) - LISTED, 'further pause')}"
    missing = round(sum(gap.missing for gap in gaps))
    none = "next to no" if any(gap.strays for gap in gaps) else "no"
    warn(
        f"There are {none} rows between {places}, where about {missing:,} would be expected. That looks like a gap "
        f"in the recording. {effect}"
    )


def _warn_if_part_of_a_cycle(line: Timeline, histogram: Histogram, step: float) -> bool:
    """Warn if the rows start and stop abruptly within one cycle, and return whether they do."""
    first, last = histogram.first[:1], histogram.last[-1:]
    span = float(last[0] - first[0] + step)
    rest = true_period(line) - span
    if rest < max(step / 2, histogram.width):
        return False
    reach = max(NEAR * min(rest, span), step)
    at_the_start = histogram.rows_between(first, first + reach - step / 2)
    at_the_end = histogram.rows_between(last - reach + step / 2, last)
    pace = float(min(at_the_start[0], at_the_end[0])) / reach
    if pace * rest < LEAST_MISSING or pace < SIMILAR * histogram.rows.sum() / span:
        return False
    ends = " to ".join(line.label(time, min(rest, span) / 2) for time in line.fold(np.append(first, last)))
    warn(
        f"The rows cover only part of the period, from {ends}. The rest shows no events, but may be a gap in the "
        "recording. If so, read those frames as missing, or leave the period (--period) out."
    )
    return True
