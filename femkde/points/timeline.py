"""The line or the circle on which the times of a series lie."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, UnfitPointsError
from femkde.points.placement import Placement
from femkde.points.report import warn_of_untimed
from femkde.tables import numerals
from femkde.tables.account import label_in_cycle
from femkde.tables.calendar import CYCLE_START, DAY, MINUTES, SECONDS, WEEK, YEAR, settles_phase
from femkde.tables.cells import text_and_numbers, typed_parts
from femkde.tables.clock import Clock
from femkde.tables.durations import DAYS, describe_days
from femkde.tables.numbers import to_numbers
from femkde.tables.queries import read_query
from femkde.tables.source import Edited, Rows, Source
from femkde.tables.table import Batch, to_arrow
from femkde.tables.zones import offset_name, offsets_in

CYCLES = {"year": YEAR, "week": WEEK, "day": DAY}  # the periods that have a name, by their length on the timeline
# The step of each kind of number that counts in other units than days, as its length in days and in words.
NUMERAL_UNITS = {numeral: (1 / ticks, numeral[len("epoch ") : -1]) for numeral, ticks in numerals.PER_DAY.items()}
NUMERAL_UNITS |= {"YYYYWW": (WEEK, "week"), "YYYYMM": (DAYS["month"], "month")}
DISTINCT = 4096  # times that are kept, to see whether they are rounded
STEPS, MAX_STEPS = 24, 1000
SHORTEST_DAY = 0.95  # a day on which the clocks go forward has 23 hours


@dataclass(frozen=True)
class Timeline:
    """From `start` to `end`, which meet if there is a `period`. Times are rounded to `resolution`, or it is 0."""

    clock: Clock
    period: str | float | None
    start: float = 0.0
    end: float = 0.0
    resolution: float = 0.0
    seen: tuple[float, ...] = ()  # the distinct times if they are few, else the first and the last

    @property
    def length(self) -> float:
        """In days, or in the unit of plain numbers."""
        return self.end - self.start

    def fold(self, times: Array) -> Array:
        """The times within the one cycle. In a leap year, 28 and 29 February share one day."""
        if self.period == "year":
            year = (np.nan_to_num(times) * SECONDS).astype("M8[s]").astype("M8[Y]")
            first, next_first = ((year + k).astype("M8[D]").astype(float) for k in (0, 1))
            return self.start + times - first - (next_first - first - 365) * np.clip((times - first - 58) / 2, 0, 1)
        return times if self.period is None else self.start + (times - self.start) % self.length

    def parse(self, given: Any) -> Array:
        """The folded times, in the shape given. In a cycle of dates, a small number counts the days from its start."""
        shape, values = np.shape(given), _listed(given)
        if not self.clock.dated:
            batch = Batch([to_arrow(values)], range(1, len(values) + 1), "the times")
            return self.fold(to_numbers(batch, 0, "time", ".")).reshape(shape)
        numbers = _only_numbers(values)
        if numbers is not None and not self._are_dates(numbers):
            if self.period is None:
                raise InputError(f"The series has dates, so give the time as one, such as {self.label(self.start)!r}.")
            return self.fold(CYCLE_START + numbers).reshape(shape)
        moments = read_query(values, self.clock, "the times")
        for cycle in np.unique(moments.cycle[moments.cycle < math.inf]).tolist():
            if not (settles_phase(cycle, self.length) if self.period else cycle == self.clock.cycle):
                text, example = values[int(np.argmax(moments.cycle == cycle))], self.label(self.start)
                raise InputError(f"The time {text!r} has no full date. Give it as the series does, as in {example!r}.")
        return self.fold(self.clock.utc(moments) if self.clock.on_utc else self.clock.local(moments)).reshape(shape)

    def unit_of(self, given: Any) -> tuple[float, str]:
        """The unit of time in which to answer for those times, as its length on the timeline and in words.

        Times that are asked for as epoch seconds or the like are answered in that unit, as any plain numbers are.
        """
        numbers = _only_numbers(_listed(given))
        if self._numeral in NUMERAL_UNITS and numbers is not None and self._are_dates(numbers):
            return NUMERAL_UNITS[self._numeral]
        return 1.0, "day" if self.clock.dated else "unit of time"

    def shown(self, times: Array) -> Array:
        """The times as users get them, on the clock of the labels."""
        if not self.clock.dated:
            return times
        milliseconds = (times + self._offsets(times)) * (SECONDS * 1e3)
        return np.round(milliseconds).astype("M8[ms]")

    def labels(self, times: Array) -> list[str]:
        """Times in words, as precise as the steps between them need. An hour that a clock repeats shows its zone."""
        step = float(np.diff(times).min()) if len(times) > 1 else None
        labels = [self.label(time, step) for time in times.tolist()]
        if len(set(labels)) < len(labels) and np.ptp(offsets := self._offsets(times)):
            labels = [f"{label} {offset_name(offset)}" for label, offset in zip(labels, offsets.tolist(), strict=True)]
        if len(set(labels)) < len(labels):
            labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
        return labels

    def label(self, time: float, step: float | None = None) -> str:
        """A time in words, as precise as that step between times needs."""
        step = step or self.length / STEPS
        if not self.clock.dated:
            return f"{round(time, max(1 - math.floor(math.log10(step)), 0)):.12g}"
        ticks = SECONDS if step < 2 / MINUTES else MINUTES
        time += float(self._offsets(np.array([time]))[0])
        time = round(time * SECONDS) // (SECONDS // ticks) / ticks
        with_clock = step < SHORTEST_DAY
        if self.period is None or isinstance(self.period, str):
            return label_in_cycle(time, CYCLES.get(str(self.period), math.inf), with_clock)
        day = f"day {int(time - self.start + 1e-6) + 1}" if self.length > 1 else ""
        return f"{day} {label_in_cycle(time, DAY, True)}".strip() if with_clock else day

    def steps(self, count: Any) -> Array:
        """That many even times; by default the times of the rows themselves, if those are few."""
        if count is not None and not (isinstance(count, int | np.integer) and 1 <= count <= MAX_STEPS):
            raise InputError(f"steps must be a whole number from 1 to {MAX_STEPS:,}, not {count!r}.")
        if count is None and self.resolution and 2 < len(self.seen) <= STEPS:
            return np.array(self.seen)
        if self.period is not None:
            return np.linspace(self.start, self.end, count or (21 if self.period == "week" else STEPS), endpoint=False)
        return np.linspace(self.seen[0], self.seen[-1], count or STEPS)

    def describe(self, length: float) -> str:
        """A length of time in words."""
        return describe_days(length) if self.clock.dated else f"{length:.3g}"

    @property
    def _numeral(self) -> str:
        """How the column of dates gives them, if it does as numbers."""
        return next((own.numeral for own in self.clock.columns if own.role == "date" and own.only_numbers), "")

    def _are_dates(self, numbers: Array) -> bool:
        """Whether numbers are dates as the table's own or a spreadsheet's are, and not days of a cycle."""
        if self._numeral and self._numeral != numerals.SERIAL:
            return self.period is None or bool((np.abs(numbers) > max(self.length, numerals.SERIALS[0])).any())
        only_years = [column.role for column in self.clock.columns] == ["year"]
        return (only_years and self.period is None) or numerals.are_serials(numbers)

    def _offsets(self, times: Array) -> Array:
        """How far the clock of the labels is ahead of the timeline, which without a period keeps to UTC."""
        zone = self.clock.options.zone
        return offsets_in(zone, times, on_utc=True) if zone is not None and self.clock.on_utc else np.zeros(len(times))


def _listed(given: Any) -> Any:
    """One time or an array of any shape, as a sequence."""
    if len(np.shape(given)) == 1:
        return getattr(given, "array", given)
    return np.ravel(given) if isinstance(given, np.ndarray | np.generic) else [given]


def _only_numbers(values: Any) -> Array | None:
    """The values as numbers, if none of them is a date or other text."""
    cells = to_arrow(values)
    if typed_parts(cells[:0]) is not None:
        return None
    text, numbers = text_and_numbers(cells, ".")
    has_text = text is not None and any(layout.kind in ("time", "other") for layout in text.layouts)
    return None if has_text or np.isnan(numbers).all() else numbers


def lay_out(source: Source, placement: Placement) -> tuple[Source, Timeline]:
    """The rows that have a time, with that folded by any period, and their timeline."""
    clock, period = source.clock, source.clock.options.period
    line = Timeline(clock, None)
    if period is not None:
        length, start = period.among(clock.dated), float(CYCLE_START if clock.dated else 0)
        name = next((name for name in CYCLES if clock.dated and DAYS[name] == length), None)
        line = Timeline(clock, name or length, start, start + (CYCLES[name] if name else length))
    if period is not None and not clock.dated:
        _refuse_fine_period(source, line.length)
    untimed, total, low, high, seen = source.reduce(partial(_survey, line, placement), _merge)
    warn_of_untimed(untimed, total)
    timed = Edited((source, partial(_timed, line)))
    if low > high:
        return timed, line  # no point is used, which the first pass explains
    if low == high:
        within = "" if period is None else " within the period"
        raise UnfitPointsError(f"All the points have the same time{within}, so there is no series. Leave the time out.")
    gaps = np.diff(seen)
    rounded = len(seen) < min(DISTINCT, (total - untimed) / 2)
    resolution = float(np.median(gaps)) if rounded else 0.0
    line = replace(line, resolution=resolution, seen=tuple(seen.tolist()) if len(seen) <= STEPS else (low, high))
    return timed, line if period is not None else replace(line, start=low - resolution / 2, end=high + resolution / 2)


def _refuse_fine_period(source: Source, period: float) -> None:
    """Plain numbers that keep to steps of the period or more tell nothing of the time within it."""
    seen = source.reduce(_distinct_times, _merge_distinct)
    gaps = np.diff(seen[np.isfinite(seen)])
    if len(gaps) > 1 and gaps.min() >= period and np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min())):
        raise InputError(
            f"The period {period:g} is too short: the times are given in steps of {gaps.min():g}, so they have no "
            "place within it. Give a longer period (--period), or none."
        )


def _distinct_times(rows: Rows) -> Array:
    return np.unique(np.asarray(rows.time))[:DISTINCT]


def _merge_distinct(one: Array, other: Array) -> Array:
    return np.union1d(one, other)[:DISTINCT]


def _timed(line: Timeline, rows: Rows) -> Rows:
    times = line.fold(np.asarray(rows.time))
    return replace(rows, time=times).take(np.isfinite(times), rows.missing)


def _survey(line: Timeline, placement: Placement, rows: Rows) -> tuple[int, int, float, float, Array]:
    timed = _timed(line, rows)
    times = np.unique(np.asarray(placement.used(timed).time))
    return (
        len(rows.xy) - len(timed.xy),
        len(rows.xy),
        times.min(initial=np.inf),
        times.max(initial=-np.inf),
        times[:DISTINCT],
    )


def _merge(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[int, int, float, float, Array]:
    return a[0] + b[0], a[1] + b[1], min(a[2], b[2]), max(a[3], b[3]), _merge_distinct(a[4], b[4])
