"""pandas' periods, such as months, read without pandas: the command does not load it, and Parquet files hold them."""

from __future__ import annotations

import json
import re

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import InputError

# The label as pandas prints it, the start in days since 1970, and the length in days.
PERIOD = pa.struct({"label": pa.string(), "start": pa.float64(), "span": pa.float64()})
YEAR_ENDS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")  # on which a week may end
FIRST_WEEK = -10  # the day, since 1970, on which week 0 starts if weeks end on Sunday
UNITS = {"D": "D", "M": "M", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "L": "ms"}
UNITS |= {"us": "us", "U": "us", "ns": "ns", "N": "ns"}


def frequency_of(column: pa.Array, field: pa.Field | None) -> str | None:
    """The frequency of a column of periods, from its type or from what a file says of its `field`; else None."""
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return str(column.type.freq)
    metadata = (field.metadata if field is not None else None) or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def to_periods(ordinals: pa.Array, frequency: str) -> pa.Array:
    """A column of type `PERIOD`, from pandas' count of the periods since 1970. Calendar years are plain numbers."""
    match = re.fullmatch(r"\d*([A-Za-z]+)(?:-([A-Z]{3}))?", frequency)
    if match is None or match[1] not in (*UNITS, "Y", "A", "Q", "W", "B"):
        raise InputError(
            f"femkde does not read periods of the frequency {frequency!r}. Convert them with to_timestamp()."
        )
    coded = ordinals.dictionary_encode()
    counts = coded.dictionary.to_numpy()
    unit, anchor = match[1], match[2]
    if unit in ("Y", "A") and anchor in (None, "DEC"):
        return pa.array(counts + 1970).take(coded.indices)
    start, end = (_start(counts + step, unit, anchor) for step in (0, 1))
    days = [(moment - np.datetime64(0, "D")) / np.timedelta64(1, "D") for moment in (start, end)]
    labels = _labels(counts, unit, start)
    fields = [pa.array(values).take(coded.indices) for values in (labels, days[0], days[1] - days[0])]
    fields[0] = fields[0].cast(pa.string())
    return pa.StructArray.from_arrays(fields, fields=list(PERIOD), mask=ordinals.is_null())


def _start(counts: Array, unit: str, anchor: str | None) -> Array:
    """When each period starts. A year or a quarter is named for the year in which its `anchor` month ends it."""
    if unit == "W":
        days_late = WEEK_ENDS.index(anchor or "SUN")
        return (FIRST_WEEK + 7 * counts + days_late).astype("M8[D]")
    if unit == "B":
        return np.busday_offset(np.datetime64(0, "D"), counts)
    if unit in ("Y", "A", "Q"):
        months_early = 11 - YEAR_ENDS.index(anchor or "DEC")
        return ((3 if unit == "Q" else 12) * counts - months_early).astype("M8[M]").astype("M8[D]")
    start = counts.astype(f"M8[{UNITS[unit]}]")
    return start.astype("M8[D]") if unit == "M" else start


def _labels(counts: Array, unit: str, start: Array) -> list[str]:
    if unit == "W":
        return [f"{first}/{first + 6}" for first in start]
    if unit == "Q":
        return [f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    if unit in ("Y", "A"):
        return [str(1970 + count) for count in counts.tolist()]
    shown = {"B": "D", "h": "m", "H": "m"}.get(unit) or UNITS[unit]
    return [str(moment).replace("T", " ") for moment in start.astype(f"M8[{shown}]")]
