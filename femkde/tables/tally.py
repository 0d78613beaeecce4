"""What a pass over a table counts of its rows and times. The tallies of its chunks add up."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import MINUTES, Moments
from femkde.tables.value_codes import ValueTally

STAND_INS = (0, -1, -9, -99, -999, -9999, -99999, 999, 9999, 99999)  # numbers that often mean 'unknown'
ROUND_OFF = 1e-4  # minutes: far more than a float's error in days since 1970, and far less than a second


@dataclass(frozen=True)
class NumberTally:
    """A tally of times that are plain numbers: the range of the ordinary ones, and a count of each of `STAND_INS`."""

    low: float
    high: float
    stand_ins: Counter[float]

    @classmethod
    def of(cls, numbers: Array) -> NumberTally:
        """Return the tally of some rows' times (n,)."""
        is_stand_in = np.isin(numbers, STAND_INS)
        ordinary = numbers[~is_stand_in & ~np.isnan(numbers)]
        return cls(
            low=float(ordinary.min(initial=math.inf)),
            high=float(ordinary.max(initial=-math.inf)),
            stand_ins=Counter(numbers[is_stand_in].tolist()),
        )

    @property
    def first(self) -> float:
        """The least time, or infinity if there is none."""
        return min([self.low, *self.stand_ins])

    @property
    def last(self) -> float:
        """The greatest time, or minus infinity if there is none."""
        return max([self.high, *self.stand_ins])

    def __add__(self, other: NumberTally) -> NumberTally:
        return NumberTally(min(self.low, other.low), max(self.high, other.high), self.stand_ins + other.stand_ins)


@dataclass(frozen=True)
class DateTally:
    """A tally of the dates that are used. `too_coarse` counts the others, by their span in days."""

    first: float  # on the clock that is shown
    last: float
    days: Counter[int]  # rows on each local day since 1970
    minutes: Array  # (1440,) rows in each minute of the local day, of those that have a time of day
    written_minutes: Array  # (1440,) rows in each minute of the day as written, before any change of zone
    spans: Counter[int]  # rows with no time of day, by the days that their date spans
    too_coarse: Counter[int]
    offsets: Counter[int]  # rows by their lead on UTC in minutes, of those that name a zone

    @classmethod
    def of(cls, moments: Moments, local: Array, shown: Array, too_coarse: Array) -> DateTally:
        """Return the tally of rows whose times (n,) are given on the `local` clock and on the one that is `shown`."""
        used = ~np.isnan(moments.day) & ~too_coarse
        has_clock = ~np.isnan(moments.clock)
        has_zone = ~np.isnan(moments.offset)
        minutes = _minute_of(local[used])
        return cls(
            first=float(shown.min(where=used, initial=math.inf)),
            last=float(shown.max(where=used, initial=-math.inf)),
            days=_counts(minutes // MINUTES),
            minutes=np.bincount(minutes[has_clock[used]] % MINUTES, minlength=MINUTES),
            written_minutes=np.bincount(_minute_of(moments.clock[used & has_clock]) % MINUTES, minlength=MINUTES),
            spans=_counts(moments.span[used & ~has_clock]),
            too_coarse=_counts(moments.span[too_coarse]),
            offsets=_counts(np.round(moments.offset[used & has_zone] * MINUTES)),
        )

    @property
    def count(self) -> int:
        """The number of rows that are used."""
        return self.days.total()

    @property
    def has_clocks(self) -> bool:
        """Whether any row has a time of day other than midnight."""
        after_midnight = slice(1, None)
        return bool(self.minutes[after_midnight].any() or self.written_minutes[after_midnight].any())

    def __add__(self, other: DateTally) -> DateTally:
        return DateTally(
            first=min(self.first, other.first),
            last=max(self.last, other.last),
            days=self.days + other.days,
            minutes=self.minutes + other.minutes,
            written_minutes=self.written_minutes + other.written_minutes,
            spans=self.spans + other.spans,
            too_coarse=self.too_coarse + other.too_coarse,
            offsets=self.offsets + other.offsets,
        )


@dataclass(frozen=True)
class Tally:
    """The `rows` of a table, those `left_out` by each condition or cause, and tallies of what the rest hold."""

    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    times: Any = None  # a DateTally or a NumberTally, if the rows have times
    values: ValueTally | None = None

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            rows=self.rows + other.rows,
            left_out=self.left_out + other.left_out,
            times=_added(self.times, other.times),
            values=_added(self.values, other.values),
        )


def _added(one: Any, other: Any) -> Any:
    """Return the sum of two tallies, of which either may be None."""
    if one is None:
        return other
    if other is None:
        return one
    return one + other


def _minute_of(times: Array) -> Array:
    """Return the whole minutes since 1970. A time that round-off leaves just short of one counts as on it."""
    return np.floor(times * MINUTES + ROUND_OFF).astype(np.int64)


def _counts(values: Array) -> Counter[int]:
    """Count how often each whole number occurs, without sorting them."""
    if not len(values):
        return Counter()
    whole = values.astype(np.int64)
    least = whole.min()
    counts = np.bincount(whole - least)
    seen = np.flatnonzero(counts)
    return Counter(dict(zip((seen + least).tolist(), counts[seen].tolist(), strict=True)))
