"""The line or the circle on which the times of a series lie. It reads the times that users ask for, and labels them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables import numerals
from femkde.tables.account import label_in_cycle
from femkde.tables.calendar import CYCLE_START, DAY, MINUTES, SECONDS, WEEK, YEAR, has_place_in_period
from femkde.tables.cells import text_and_numbers, typed_parts
from femkde.tables.clock import Clock
from femkde.tables.durations import DAYS, describe_days
from femkde.tables.numbers import to_numbers
from femkde.tables.queries import read_query
from femkde.tables.table import Batch, to_arrow
from femkde.tables.zones import offset_name, offsets_in

CYCLES = {"year": YEAR, "week": WEEK, "day": DAY}  # the periods that have a name, by their length on the timeline
STEPS = 24  # frames by default: one for each hour of a day, or two for each month of a year
SHORTEST_DAY = 0.95  # a day on which the clocks go forward has 23 hours
SHORTEST_STEP_IN_MINUTES = 2  # the labels of frames that are closer show seconds too
DAYS_BEFORE_28_FEBRUARY = 58
SUBJECT = "the times"  # as errors call those that are asked for


@dataclass(frozen=True)
class Timeline:
    """The times of a series, in days or in the unit of plain numbers. With a `period`, its two ends meet."""

    clock: Clock
    period: str | float | None  # one of the `CYCLES`, or a length
    start: float = 0.0
    end: float = 0.0
    resolution: float = 0.0  # the step to which the times are rounded, or 0
    seen: tuple[float, ...] = ()  # the distinct times if they are few

    @property
    def length(self) -> float:
        """The time from the start to the end."""
        return self.end - self.start

    def fold(self, times: Array) -> Array:
        """Return the times within the one cycle, or as they are if there is no period."""
        if self.period is None:
            return times
        if self.period == "year":
            return self.start + _days_into_year(times)
        return self.start + (times - self.start) % self.length

    @property
    def given_bandwidth(self) -> float | None:
        """The bandwidth in time that the user gave, if any."""
        duration = self.clock.options.bandwidth
        return None if duration is None else duration.length_for(self.clock.dated)

    def to_local(self, times: Array) -> Array:
        """Return times of the timeline as the clock of the labels shows them."""
        return times + self._offsets(times)

    def from_local(self, local: Array) -> Array:
        """Return the times of the timeline at which the clock of the labels shows those."""
        zone = self.clock.options.zone
        if zone is None or not self.clock.on_utc:
            return local
        return local - offsets_in(zone, local, on_utc=False)

    # Reading the times that users ask for.

    def parse(self, given: Any) -> Array:
        """Return the folded times, in the shape given. In a cycle of dates, a small number counts its days."""
        values = _as_sequence(given)
        if self.clock.dated:
            times = self._parse_dates(values)
        else:
            batch = Batch([to_arrow(values)], range(1, len(values) + 1), SUBJECT)
            times = to_numbers(batch, 0, "time", ".")
        return self.fold(times).reshape(np.shape(given))

    def unit_of(self, given: Any) -> tuple[float, str]:
        """Return the unit of time in which to answer for those times, as its length on the timeline and in words.

        Times that are asked for as epoch seconds or the like are answered in that unit, as any plain numbers are.
        """
        numbers = _only_numbers(_as_sequence(given))
        unit = _unit_of_numeral(self._numeral)
        if unit is not None and numbers is not None and self._are_dates(numbers):
            return unit
        return 1.0, "day" if self.clock.dated else "unit of time"

    def _parse_dates(self, values: Any) -> Array:
        """Return the times (k,) of a sequence of dates, or of days in the cycle."""
        numbers = _only_numbers(values)
        if numbers is not None and not self._are_dates(numbers):
            if self.period is None:
                raise InputError(f"The series has dates, so give the time as one, such as {self.label(self.start)!r}.")
            return CYCLE_START + numbers
        moments = read_query(values, self.clock, SUBJECT)
        # A partial time, such as '25 March' or '14:00', is known only within a cycle, which must suit the timeline.
        for cycle in np.unique(moments.cycle[moments.cycle < math.inf]).tolist():
            suits = has_place_in_period(cycle, self.length) if self.period else cycle == self.clock.cycle
            if not suits:
                text = values[int(np.argmax(moments.cycle == cycle))]
                example = self.label(self.start)
                raise InputError(f"The time {text!r} has no full date. Give it as the series does, as in {example!r}.")
        return self.clock.utc(moments) if self.clock.on_utc else self.clock.local(moments)

    @property
    def _numeral(self) -> str:
        """The kind of number in which the column of dates gives them, or '' if it does not hold numbers."""
        for column in self.clock.columns:
            if column.role == "date" and column.only_numbers:
                return column.numeral
        return ""

    def _are_dates(self, numbers: Array) -> bool:
        """Return whether numbers are dates as the table's own or a spreadsheet's are, and not days of a cycle."""
        if self._numeral and self._numeral != numerals.SERIAL:
            if self.period is None:
                return True
            most_days = max(self.length, numerals.SERIALS[0])
            return bool((np.abs(numbers) > most_days).any())
        only_years = [column.role for column in self.clock.columns] == ["year"]
        return (only_years and self.period is None) or numerals.are_serials(numbers)

    # Showing times.

    def shown(self, times: Array) -> Array:
        """Return the times as users get them: plain numbers, or NumPy dates on the clock of the labels."""
        if not self.clock.dated:
            return times
        milliseconds = self.to_local(times) * (SECONDS * 1e3)
        return np.round(milliseconds).astype("M8[ms]")

    def made_distinct(self, labels: list[str], times: Array) -> list[str]:
        """Return the labels of rising times, with what it takes to tell apart any that are the same."""
        if _has_repeats(labels):
            offsets = self._offsets(times).tolist()
            if len(set(offsets)) > 1:  # the clocks go back, and repeat an hour
                labels = [f"{label} {offset_name(offset)}" for label, offset in zip(labels, offsets, strict=True)]
        if _has_repeats(labels):
            labels = [f"{label} ({number})" for number, label in enumerate(labels, 1)]
        return labels

    def label(self, time: float, step: float | None = None) -> str:
        """Return a time in words, as precise as that step between times needs."""
        step = step or self.length / STEPS
        if not self.clock.dated:
            decimals = max(1 - math.floor(math.log10(step)), 0)  # for two digits of the step
            return f"{round(time, decimals) + 0.0:.12g}"

        local = time + float(self._offsets(np.array([time]))[0])
        units_per_day = SECONDS if step < SHORTEST_STEP_IN_MINUTES / MINUTES else MINUTES
        whole_units = round(local * SECONDS) // (SECONDS // units_per_day)
        local = whole_units / units_per_day
        with_clock = step < SHORTEST_DAY
        if self.period is None:
            return label_in_cycle(local, math.inf, with_clock)
        if isinstance(self.period, str):
            return label_in_cycle(local, CYCLES[self.period], with_clock)

        words = []
        if self.length > 1:
            words.append(f"day {int(local - self.start + 1e-6) + 1}")  # round-off must not put midnight a day early
        if with_clock:
            words.append(label_in_cycle(local, DAY, True))
        return " ".join(words)

    def describe(self, length: float) -> str:
        """Return a length of time in words."""
        return describe_days(length) if self.clock.dated else f"{length:.3g}"

    def _offsets(self, times: Array) -> Array:
        """Return how far the clock of the labels is ahead of the timeline, which without a period keeps to UTC."""
        zone = self.clock.options.zone
        if zone is None or not self.clock.on_utc:
            return np.zeros(len(times))
        return offsets_in(zone, times, on_utc=True)


def _days_into_year(times: Array) -> Array:
    """Return the days since the start of each time's year. In a leap year, 28 and 29 February share one day."""
    year = (np.nan_to_num(times) * SECONDS).astype("M8[s]").astype("M8[Y]")
    new_year = year.astype("M8[D]").astype(float)
    next_new_year = (year + 1).astype("M8[D]").astype(float)
    leap_days = next_new_year - new_year - YEAR
    days = times - new_year
    return days - leap_days * np.clip((days - DAYS_BEFORE_28_FEBRUARY) / 2, 0, 1)


def _unit_of_numeral(numeral: str) -> tuple[float, str] | None:
    """Return the step of a kind of number that does not count days, as its length in days and in words."""
    if numeral == "YYYYWW":
        return WEEK, "week"
    if numeral == "YYYYMM":
        return DAYS["month"], "month"
    if numeral in numerals.PER_DAY:  # such as "epoch seconds"
        return 1 / numerals.PER_DAY[numeral], numeral.removeprefix("epoch ").removesuffix("s")
    return None


def _has_repeats(labels: list[str]) -> bool:
    return len(set(labels)) < len(labels)


def _as_sequence(given: Any) -> Any:
    """Return one time, or an array of any shape, as a sequence that is indexed by position."""
    if len(np.shape(given)) == 1:
        return getattr(given, "array", given)  # a column of pandas is indexed by label
    return np.ravel(given) if isinstance(given, np.ndarray | np.generic) else [given]


def _only_numbers(values: Any) -> Array | None:
    """Return the values as numbers, or None if any of them is a date or other text."""
    cells = to_arrow(values)
    if typed_parts(cells[:0]) is not None:
        return None
    text, numbers = text_and_numbers(cells, ".")
    has_text = text is not None and any(layout.kind in ("time", "other") for layout in text.layouts)
    return None if has_text or np.isnan(numbers).all() else numbers
