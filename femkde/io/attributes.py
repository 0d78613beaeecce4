"""The attributes of features as columns that keep their types, with None or NaN where a value is missing."""

from __future__ import annotations

import json
import math
import numbers
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any

import numpy as np

from femkde.base.arrays import Array

LARGEST_INTEGER = 2**63 - 1  # that NumPy and GeoPackage hold
LARGEST_EXACT = 2**53  # a larger integer changes when it becomes a float


def plain_value(value: Any) -> Any:
    """Return a value as Python's own bool, int, float, str, date or datetime, or as None if it is missing.

    Lists and mappings stay as they are, and anything else becomes text.
    """
    if isinstance(value, np.datetime64):
        is_date = np.datetime_data(value.dtype)[0] in ("Y", "M", "W", "D")
        return value.astype("M8[D]" if is_date else "M8[us]").item()
    if isinstance(value, np.float32):
        value = float(str(value))  # the digits that were meant, and not those that widening adds
    if isinstance(value, np.generic | np.ndarray) and not isinstance(value, np.timedelta64):
        value = value.tolist()
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, int | str | date | list | dict):
        return value
    if isinstance(value, bytes):
        return value.hex()
    return str(value)


def as_text(value: Any) -> str:
    """Return a plain value as text: ISO 8601 for a date, and JSON for a list or a mapping."""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    return str(value)


def type_of(values: Iterable[Any]) -> type:
    """Return the one type that holds all the values but None: bool, int, float, date or datetime, or else str."""
    known = [value for value in values if value is not None]
    types = {type(value) for value in known}
    if not types:
        return str
    if types == {bool}:
        return bool
    if types == {date}:
        return date
    if all(issubclass(kind, datetime) for kind in types):
        is_one_clock = len({value.tzinfo is None for value in known}) == 1
        return datetime if is_one_clock else str
    if bool in types or not all(issubclass(kind, numbers.Real) for kind in types):
        return str
    largest = max((abs(value) for value in known if isinstance(value, int)), default=0)
    if types == {int}:
        return int if largest <= LARGEST_INTEGER else str
    return float if largest <= LARGEST_EXACT else str


def as_column(values: Any) -> Array:
    """Return an attribute as a new array (n,). Text, dates, and whole numbers of which some are missing are objects."""
    if isinstance(values, np.ndarray) and values.dtype.kind != "O":
        return values.copy()
    cells = list(values)
    kind = type_of(cells)
    is_complete = all(cell is not None for cell in cells)
    if kind is float or (kind in (int, bool) and is_complete):
        return np.array(cells, kind)
    return np.fromiter(cells, object, len(cells))


def unused_name(name: str, taken: set[str]) -> str:
    """Return the name, with a number if that is needed to tell it from those `taken`, which are case-folded."""
    candidate = name
    number = 1
    while candidate.casefold() in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate
