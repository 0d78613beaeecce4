"""What a pass over a table counts of its rows and times. The tallies of its chunks add up."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import MINUTES, Moments

STAND_INS = (0, -1, -9, -99, -999, -9999, -99999, 999, 9999, 99999)  # numbers that often mean 'unknown'


@dataclass(frozen=True)
class NumberTally:
    """Of times that are plain numbers: the range of the ordinary ones, and a count of each of the `STAND_INS`."""

    low: float
    high: float
    stand_ins: Counter[float]

    @classmethod
    def of(cls, numbers: Array) -> NumberTally:
        """The tally of some rows' times (n,)."""
        special = np.isin(numbers, STAND_INS)
        ordinary = numbers[~special & ~np.isnan(numbers)]
        low, high = ordinary.min(initial=math.inf), ordinary.max(initial=-math.inf)
        return cls(float(low), float(high), Counter(numbers[special].tolist()))

    @property
    def first(self) -> float:
        """The least time, or infinity if there is none."""
        return min([self.low, *self.stand_ins])

    @property
    def last(self) -> float:
        """The greatest time."""
        return max([self.high, *self.stand_ins])

    def __add__(self, other: NumberTally) -> NumberTally:
        return NumberTally(min(self.low, other.low), max(self.high, other.high), self.stand_ins + other.stand_ins)


@dataclass(frozen=True)
class DateTally:
    """Of the dates that are used. `too_coarse` counts the others, by their span in days."""

    first: float  # on the clock that is shown
    last: float
    days: Counter[int]  # rows on each local day since 1970
    minutes: Array  # (1440,) rows in each minute of the local day, of those that have a time of day
    written_minutes: Array  # the same before any change of zone
    spans: Counter[int]  # rows with no time of day, by the days that their date spans
    too_coarse: Counter[int]
    offsets: Counter[int]  # rows by their lead on UTC in minutes, of those that name a zone

    @classmethod
    def of(cls, moments: Moments, local: Array, shown: Array, too_coarse: Array) -> DateTally:
        """The tally of some rows, whose times (n,) are given on the `local` clock and on the one that is `shown`."""
        used = ~np.isnan(moments.day) & ~too_coarse
        has_clock = ~np.isnan(moments.clock)
        minutes = _minute_of(local[used])
        return cls(
            first=float(shown.min(where=used, initial=math.inf)),
            last=float(shown.max(where=used, initial=-math.inf)),
            days=_counts(minutes // MINUTES),
            minutes=np.bincount(minutes[has_clock[used]] % MINUTES, minlength=MINUTES),
            written_minutes=np.bincount(_minute_of(moments.clock[used & has_clock]) % MINUTES, minlength=MINUTES),
            spans=_counts(moments.span[used & ~has_clock]),
            too_coarse=_counts(moments.span[too_coarse]),
            offsets=_counts(np.round(moments.offset[used & ~np.isnan(moments.offset)] * MINUTES)),
        )

    @property
    def count(self) -> int:
        """The rows that are used."""
        return self.days.total()

    @property
    def has_clocks(self) -> bool:
        """Whether any row has a time of day other than midnight."""
        return bool(self.minutes[1:].any() or self.written_minutes[1:].any())

    def __add__(self, other: DateTally) -> DateTally:
        sums = {name: own + getattr(other, name) for name, own in vars(self).items()}
        return replace(DateTally(**sums), first=min(self.first, other.first), last=max(self.last, other.last))


@dataclass(frozen=True)
class Tally:
    """The `rows` of a table, those `left_out` by each condition or cause, and the tally of the times of the rest."""

    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    times: Any = None  # a DateTally or a NumberTally

    def __add__(self, other: Tally) -> Tally:
        both = self.times is not None and other.times is not None
        times = self.times + other.times if both else self.times or other.times
        return Tally(self.rows + other.rows, self.left_out + other.left_out, times)


def _minute_of(times: Array) -> Array:
    """The whole minutes since 1970. A time that round-off leaves just short of one counts as on it."""
    return np.floor(times * MINUTES + 1e-4).astype(np.int64)


def _counts(values: Array) -> Counter[int]:
    if not len(values):
        return Counter()
    whole = values.astype(np.int64)
    counts = np.bincount(whole - whole.min())
    seen = np.flatnonzero(counts)
    return Counter(dict(zip((seen + whole.min()).tolist(), counts[seen].tolist(), strict=True)))
