"""The line or the circle on which the times of a series lie, and the heat kernel on it."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.errors import InputError, UnfitPointsError
from femkde.io.dates import MONTHS
from femkde.io.table import Batch, to_arrow
from femkde.io.times import SERIAL, Clock, kind_of
from femkde.points.placement import Placement
from femkde.points.report import warn_of_untimed
from femkde.points.source import Edited, Rows, Source

DAYS = {"year": 365.25, "month": 30.4375, "week": 7.0, "day": 1.0, "hour": 1 / 24, "min": 1 / 1440, "s": 1 / 86_400}
SHORT = {"y": "year", "yr": "year", "mo": "month", "w": "week", "d": "day", "h": "hour", "hr": "hour"}
SHORT |= {"minute": "min", "sec": "s", "second": "s"}
CYCLE_START = 11_323  # 1 January 2001, a Monday in a year of 365 days, where every cycle of dates is laid
DISTINCT = 4096  # times that are kept, to see whether they are rounded
STEPS, MAX_STEPS = 24, 1000
REACH = 6  # bandwidths, of the kernel's images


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
            year = (np.nan_to_num(times) * 86_400).astype("M8[s]").astype("M8[Y]")
            first, next_first = ((year + k).astype("M8[D]").astype(float) for k in (0, 1))
            return self.start + times - first - (next_first - first - 365) * np.clip((times - first - 58) / 2, 0, 1)
        return times if self.period is None else self.start + (times - self.start) % self.length

    def parse(self, given: Any) -> Array:
        """The folded times, in the shape given. In a cycle of dates, a number counts the days from its start."""
        shape = np.shape(given)
        values = (
            given if len(shape) == 1 else np.ravel(given) if isinstance(given, np.ndarray | np.generic) else [given]
        )
        batch = Batch([to_arrow(values)], range(1, len(values) + 1), "the times")
        plain = kind_of(batch.columns[0]) == "number"
        plain &= not (self.clock.dated and re.fullmatch(SERIAL, str(next(iter(values), ""))))
        if plain and self.clock.dated and self.period is None:
            raise InputError(f"The series has dates, so give the time as one, such as {self.label(self.start)!r}.")
        times = (Clock(False) if plain else self.clock).read(batch, ["time"])
        return self.fold(times + CYCLE_START * (plain and self.clock.dated)).reshape(shape)

    def shown(self, times: Array) -> Array:
        """The times as users get them."""
        return np.round(times * 86_400e3).astype("M8[ms]") if self.clock.dated else times

    def label(self, time: float, step: float | None = None) -> str:
        """A time in words, as precise as that step between times needs."""
        step = step or self.length / STEPS
        if not self.clock.dated:
            return f"{round(time, max(1 - math.floor(math.log10(step)), 0)):.12g}"
        text = str(np.datetime64(round(time * 86_400), "s")).replace("T", " ")
        clock = text[10 : 19 if step < 2 / 1440 else 16] * (step < 1)
        if self.period == "year":
            return f"{int(text[8:10])} {MONTHS[int(text[5:7]) - 1][:3].title()}{clock}"
        if self.period == "week":
            return ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")[int(time - self.start + 1e-6) % 7] + clock
        if self.period is not None:
            return (f"day {int(time - self.start + 1e-6) + 1}" * (self.length > 1) + clock).strip()
        return text[:10] + clock

    def steps(self, count: Any) -> Array:
        """That many even times; by default the times of the rows themselves, if those are few."""
        if count is not None and not (isinstance(count, int | np.integer) and 1 <= count <= MAX_STEPS):
            raise InputError(f"steps must be a whole number from 1 to {MAX_STEPS:,}, not {count!r}.")
        if count is None and self.resolution and 2 < len(self.seen) <= STEPS:
            return np.array(self.seen)
        if self.period is not None:
            return np.linspace(self.start, self.end, count or (21 if self.period == "week" else STEPS), endpoint=False)
        return np.linspace(self.seen[0], self.seen[-1], count or STEPS)

    def kernel(self, times: Array, sources: Array, bandwidth: float) -> Array:
        """(k, m) density at the `times` of heat from the `sources`. It reflects at the ends, or goes round."""
        bandwidth = min(bandwidth, 2 * self.length)  # which is flat to round-off
        cycle, at, sources = self.length * (1 if self.period else 2), times[:, None] - self.start, sources - self.start
        turns = math.ceil(REACH * bandwidth / cycle) + 1
        images = (
            sign * sources + k * cycle for sign in (1, -1)[: 2 - bool(self.period)] for k in range(-turns, turns + 1)
        )
        heights = [np.exp(-0.5 * np.minimum(((at - image) / bandwidth) ** 2, 200)) for image in images]
        return np.sum(heights, axis=0) / (bandwidth * math.sqrt(2 * math.pi))

    def duration(self, given: Any, name: str) -> float:
        """A positive length of time such as 30, '30d' or a timedelta."""
        number, unit = given, None
        if isinstance(given, timedelta | np.timedelta64):
            number, unit = np.timedelta64(given, "us") / np.timedelta64(1, "D"), "day"
        elif isinstance(given, str) and (match := re.fullmatch(r"\s*(.*[\d.])?\s*([a-z]+?)s?\s*", given.lower())):
            number, unit = match[1] or 1, SHORT.get(match[2], match[2])
        if unit in DAYS and not self.clock.dated:
            raise InputError(f"The times are plain numbers, so give {name} as a number in their unit, not {given!r}.")
        try:
            length = float(number) * (1 if unit is None else DAYS[unit])
        except (KeyError, TypeError, ValueError):
            length = math.nan
        if not 0 < length < math.inf:
            raise InputError(
                f"{name} must be a positive length of time, such as 30d, 12h, 2w, 6mo or 1y, not {given!r}."
            )
        return length

    def describe(self, length: float) -> str:
        """A length of time in words."""
        if not self.clock.dated:
            return f"{length:.3g}"
        unit = next((unit for unit in ("year", "day", "hour", "min") if length >= 2 * DAYS[unit]), "s")
        return f"{length / DAYS[unit]:.3g} {unit}{'s' * (len(unit) > 3 or unit == 'day')}"


def lay_out(source: Source, placement: Placement, period: Any) -> tuple[Source, Timeline]:
    """The rows that have a time, with that folded by the period, and their timeline."""
    line = Timeline(source.clock, None)
    if period is not None:
        length, start = line.duration(period, "period (--period)"), float(CYCLE_START * source.clock.dated)
        name = next((name for name in ("year", "week", "day") if source.clock.dated and DAYS[name] == length), length)
        line = Timeline(source.clock, name, start, start + (365 if name == "year" else length))
    untimed, total, low, high, seen = source.reduce(partial(_survey, line, placement), _merge)
    warn_of_untimed(untimed, total)
    timed = Edited((source, partial(_timed, line)))
    if low > high:
        return timed, line  # no point is used, which the first pass explains
    if low == high:
        daily = " Dates without times of day cannot be folded on a day." * (line.period == "day")
        raise UnfitPointsError(f"All the points have the same time, so there is no series.{daily} Leave the time out.")
    gaps = np.diff(seen)
    rounded = len(seen) < min(DISTINCT, (total - untimed) / 2)
    resolution = float(np.median(gaps)) if rounded else 0.0
    line = replace(line, resolution=resolution, seen=tuple(seen.tolist()) if len(seen) <= STEPS else (low, high))
    return timed, line if period is not None else replace(line, start=low - resolution / 2, end=high + resolution / 2)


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
    return a[0] + b[0], a[1] + b[1], min(a[2], b[2]), max(a[3], b[3]), np.union1d(a[4], b[4])[:DISTINCT]
