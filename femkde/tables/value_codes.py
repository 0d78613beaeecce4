"""Numbers such as -9999 among the values of a mean, which stand for 'no data'. One streamed pass finds them."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.tables.options import FILTER

NINES = (99, 999, 9999, 99999, 999999, 9999999, 99.9, 999.9, 9999.9, 99.99, 999.99, 9999.99)
OTHER_CODES = (-9, -999.25, -9998, -8888, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1, 2**32 - 1)
# They are compared as 32-bit floats, since a file may have stored them so.
CODES = np.array([*NINES, *(-code for code in NINES), *OTHER_CODES], np.float32)
HUGE = 1e19  # beyond this lie the fill values of floats, such as 1e20 and -3.4e38, with any number of digits
MOST_HUGE = 4  # distinct huge numbers in a chunk; more are measurements
# How far beyond the other values a code lies, in units of their size.
FAR_ABOVE = 2.0  # 999 is a common price, so it must be three times any other
FAR_BELOW = 0.5  # -99 is seldom measured, so it stands out even among temperatures
MILDEST_NEGATIVE = -99  # a code this low needs no distance if no other value is negative


@dataclass(frozen=True)
class ValueTally:
    """A tally of values: the range of the ordinary ones, and a count of each `suspect`, which might be a code."""

    count: int
    low: float
    high: float
    suspects: Counter[float]
    is_yes_no: bool  # whether any were read from words or booleans

    @classmethod
    def of(cls, values: Array, is_yes_no: bool) -> ValueTally:
        """Return the tally of some rows' finite values (n,)."""
        is_suspect = np.isin(values.clip(-HUGE, HUGE).astype(np.float32), CODES)
        is_huge = np.abs(values) > HUGE
        if len(np.unique(values[is_huge])) <= MOST_HUGE:
            is_suspect |= is_huge
        suspects, counts = np.unique(values[is_suspect], return_counts=True)
        return cls(
            count=len(values),
            low=float(values.min(where=~is_suspect, initial=math.inf)),
            high=float(values.max(where=~is_suspect, initial=-math.inf)),
            suspects=Counter(dict(zip(suspects.tolist(), counts.tolist(), strict=True))),
            is_yes_no=is_yes_no,
        )

    def __add__(self, other: ValueTally) -> ValueTally:
        return ValueTally(
            count=self.count + other.count,
            low=min(self.low, other.low),
            high=max(self.high, other.high),
            suspects=self.suspects + other.suspects,
            is_yes_no=self.is_yes_no or other.is_yes_no,
        )

    def codes(self) -> list[float]:
        """Return the suspects that lie far outside the other values, the mildest first."""
        low, high = self.low, self.high
        codes = []
        for suspect in sorted(self.suspects, key=abs):
            if _stands_out(suspect, low, high):
                codes.append(suspect)
            else:
                low = min(low, suspect)
                high = max(high, suspect)
        return codes


def _stands_out(suspect: float, low: float, high: float) -> bool:
    """Return whether a number lies far outside the range of the other values, which may be empty."""
    if suspect <= MILDEST_NEGATIVE and low >= 0:
        return True
    if low > high:
        return False
    size = max(high - low, abs(low), abs(high))
    if suspect < 0:
        return low - suspect > FAR_BELOW * size
    return suspect - high > FAR_ABOVE * size


def warn_of_codes(tally: ValueTally, name: str | None) -> None:
    """Warn of any codes for 'no data' in the column of that `name`, or in an array if there is no name."""
    codes = tally.codes()
    if not codes:
        return
    counts = " and ".join(f"{_written(code)} in {counted(tally.suspects[code], 'row')}" for code in codes)
    if name is None:
        subject = "The values hold"
        cure = "Set them to NaN to leave them out."
    else:
        subject = f"The column {name!r} holds"
        filters = " and ".join(f"{FILTER} {condition!r}" for condition in _conditions_without(codes, name))
        cure = f"Leave them out with {filters}."
    warn(
        f"{subject} {counts}, far from the other values. Such a number usually stands for 'no data', but those rows "
        f"are used, and distort the mean. {cure}"
    )


def _written(code: float) -> str:
    """Return a code as a person would write it."""
    if code.is_integer() and abs(code) < HUGE:
        return str(int(code))
    return f"{code:.6g}"


def _conditions_without(codes: list[float], name: str) -> list[str]:
    """Return conditions that leave out the codes. They compare numbers, so that it is no matter how a cell is spelt."""
    negative = [code for code in codes if code < 0]
    positive = [code for code in codes if code > 0]
    conditions = []
    if negative:
        conditions.append(f"{name}>-{_rounded_down(-max(negative))}")
    if positive:
        conditions.append(f"{name}<{_rounded_down(min(positive))}")
    return conditions


def _rounded_down(size: float) -> str:
    """Return a short number that is at most `size`, so that round-off lets no code through a comparison with it."""
    if size > HUGE:
        return f"1e{math.floor(math.log10(size / 2))}"
    return str(math.floor(size))
