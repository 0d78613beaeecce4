"""The units of the calendar, such as months, numbered in turn. Times are days since 1970, on any one clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import CYCLE_START, SECONDS
from femkde.tables.durations import DAYS

ROUND_OFF = 1e-3 / SECONDS  # days: a time that falls so little short of a unit's start lies in that unit
FIRST_HALF = 15  # days of a month


@dataclass(frozen=True)
class Unit:
    """A unit that is always so many `days` long. Weeks start on Monday."""

    days: float

    def number_of(self, times: Array | float) -> Array:
        """Return the number of the unit in which each time lies."""
        return np.floor((np.asarray(times) - CYCLE_START + ROUND_OFF) / self.days).astype(np.int64)

    def start_of(self, numbers: Array) -> Array:
        """Return the first moment of the units with those numbers."""
        return CYCLE_START + numbers * self.days

    def edges(self, first: float, last: float) -> Array:
        """Return the starts of all the units from that of `first` to that of `last`, and then the end of that one."""
        return self.start_of(np.arange(int(self.number_of(first)), int(self.number_of(last)) + 2))

    def has_edges_at(self, times: Array) -> bool:
        """Return whether a unit starts at each of the times."""
        return bool(np.allclose(self.start_of(self.number_of(times)), times, rtol=0, atol=2 * ROUND_OFF))


@dataclass(frozen=True)
class Months(Unit):
    """A unit of `count` months, which divides a year. One starts so many months `late` in each year."""

    count: int = 1
    late: int = 0

    @classmethod
    def of(cls, count: int, late: int = 0) -> Months:
        """Return the unit of so many months."""
        return cls(count * DAYS["month"], count, late % count)

    def number_of(self, times: Array | float) -> Array:
        days = np.floor(np.asarray(times) + ROUND_OFF).astype(np.int64).astype("M8[D]")
        return (days.astype("M8[M]").astype(np.int64) - self.late) // self.count

    def start_of(self, numbers: Array) -> Array:
        return np.asarray(numbers * self.count + self.late).astype("M8[M]").astype("M8[D]").astype(float)


@dataclass(frozen=True)
class HalfMonths(Unit):
    """The first fifteen days of each month, and the rest of it."""

    def number_of(self, times: Array | float) -> Array:
        months = MONTH.number_of(times)
        return 2 * months + (np.asarray(times) + ROUND_OFF >= MONTH.start_of(months) + FIRST_HALF)

    def start_of(self, numbers: Array) -> Array:
        return MONTH.start_of(numbers // 2) + FIRST_HALF * (numbers % 2)


YEAR, QUARTER, MONTH = Months.of(12), Months.of(3), Months.of(1)
HALF_MONTH = HalfMonths(DAYS["month"] / 2)
WEEK, DAY, HOUR = (Unit(DAYS[name]) for name in ("week", "day", "hour"))
NAMED = {"year": YEAR, "quarter": QUARTER, "month": MONTH, "week": WEEK, "day": DAY, "hour": HOUR}
