"""Lengths of time, as users give them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from femkde.base import aliases
from femkde.errors import InputError

DAYS = {"year": 365.25, "month": 30.4375, "week": 7.0, "day": 1.0, "hour": 1 / 24, "min": 1 / 1440, "s": 1 / 86_400}
OTHER_SPELLINGS = {
    "y": "year",
    "yr": "year",
    "mo": "month",
    "w": "week",
    "d": "day",
    "h": "hour",
    "hr": "hour",
    "minute": "min",
    "sec": "s",
    "second": "s",
}
UNEVEN_UNITS = {"M": "month", "Y": "year"}  # of NumPy, which does not convert them to days
WITH_UNIT = re.compile(r"\s*(?P<number>.*[\d.])?\s*(?P<unit>[a-z]+?)s?\s*")  # such as '30d', '2 weeks' or 'year'


@dataclass(frozen=True)
class Duration:
    """A `length` in days if it was given with a unit, and else in the unit of the times."""

    length: float
    has_unit: bool
    option: str
    given: str

    def length_for(self, dated: bool) -> float:
        """Return the length for times that are `dated`, or for plain numbers, among which a unit is refused."""
        if self.has_unit and not dated:
            raise InputError(
                f"The times are plain numbers, so give {self.option} as a number in their unit, not {self.given}."
            )
        return self.length


def parse_duration(given: aliases.Duration | np.timedelta64, option: str) -> Duration:
    """Parse a positive length of time, such as 30, '30d' or a timedelta."""
    number, unit = _number_and_unit(given)
    try:
        length = float(number)
        if unit is not None:
            length *= DAYS[unit]
    except (KeyError, TypeError, ValueError):
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(f"{option} must be a positive length of time, such as 30d, 12h, 2w, 6mo or 1y, not {given!r}.")
    return Duration(length, unit is not None, option, repr(given))


def _number_and_unit(given: aliases.Duration | np.timedelta64) -> tuple[Any, str | None]:
    """Split a length of time into its number and the name of its unit, if it has one. Neither is checked."""
    if isinstance(given, np.timedelta64):
        numpy_unit, _ = np.datetime_data(given.dtype)
        if numpy_unit in UNEVEN_UNITS:
            return given.astype(f"m8[{numpy_unit}]").astype(int), UNEVEN_UNITS[numpy_unit]
    if isinstance(given, timedelta | np.timedelta64):
        return np.timedelta64(given, "us") / np.timedelta64(1, "D"), "day"
    match = WITH_UNIT.fullmatch(given.lower()) if isinstance(given, str) else None
    if match is None:
        return given, None
    return match["number"] or 1, OTHER_SPELLINGS.get(match["unit"], match["unit"])


def describe_days(length: float) -> str:
    """Put a length in days into words, in the largest unit of which it holds at least two."""
    for unit in ("year", "day", "hour"):
        if length >= 2 * DAYS[unit]:
            return f"{length / DAYS[unit]:.3g} {unit}s"
    unit = "min" if length >= 2 * DAYS["min"] else "s"
    return f"{length / DAYS[unit]:.3g} {unit}"
