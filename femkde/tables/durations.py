"""Lengths of time, as users give them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np

from femkde.errors import InputError

DAYS = {"year": 365.25, "month": 30.4375, "week": 7.0, "day": 1.0, "hour": 1 / 24, "min": 1 / 1440, "s": 1 / 86_400}
SHORT = {"y": "year", "yr": "year", "mo": "month", "w": "week", "d": "day", "h": "hour", "hr": "hour"}
SHORT |= {"minute": "min", "sec": "s", "second": "s"}


@dataclass(frozen=True)
class Duration:
    """A `length` in days if it was given with a unit, and else in the unit of the times."""

    length: float
    has_unit: bool
    option: str
    given: str

    def among(self, dated: bool) -> float:
        """The length, for times that are `dated` or plain numbers."""
        if self.has_unit and not dated:
            raise InputError(
                f"The times are plain numbers, so give {self.option} as a number in their unit, not {self.given}."
            )
        return self.length


def parse_duration(given: Any, option: str) -> Duration:
    """A positive length of time such as 30, '30d' or a timedelta."""
    number, unit = given, None
    if isinstance(given, np.timedelta64) and given.dtype.name[-3:] in ("[M]", "[Y]"):
        number, unit = given.astype(int), "month" if given.dtype.name.endswith("[M]") else "year"
    elif isinstance(given, timedelta | np.timedelta64):
        number, unit = np.timedelta64(given, "us") / np.timedelta64(1, "D"), "day"
    elif isinstance(given, str) and (match := re.fullmatch(r"\s*(.*[\d.])?\s*([a-z]+?)s?\s*", given.lower())):
        number, unit = match[1] or 1, SHORT.get(match[2], match[2])
    try:
        length = float(number) * (1 if unit is None else DAYS[unit])
    except (KeyError, TypeError, ValueError):
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(f"{option} must be a positive length of time, such as 30d, 12h, 2w, 6mo or 1y, not {given!r}.")
    return Duration(length, unit is not None, option, repr(given))


def describe_days(length: float) -> str:
    """A length in days, in the unit that suits it."""
    unit = next((unit for unit in ("year", "day", "hour", "min") if length >= 2 * DAYS[unit]), "s")
    plural = "" if unit in ("min", "s") else "s"
    return f"{length / DAYS[unit]:.3g} {unit}{plural}"
