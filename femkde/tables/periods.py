"""The periods of pandas, such as months. Parquet files hold them too, so they are read without pandas."""

from __future__ import annotations

import json
import re

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.arrow import from_numpy, from_texts, to_integers

# The label as pandas prints it, the start in days since 1970, and the length in days.
PERIOD = pa.struct({"label": pa.string(), "start": pa.float64(), "span": pa.float64()})
YEAR_ENDS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
FIRST_WEEK = -10  # the day, since 1970, on which week 0 starts if weeks end on Sunday
YEAR, QUARTER, MONTH, WEEK, BUSINESS_DAY, HOUR = "Y", "Q", "M", "W", "B", "h"
# The unit for each of pandas' frequencies, in its current and its older spelling. NumPy's name is used if it has one.
UNITS = {
    "Y": YEAR, "A": YEAR, "Q": QUARTER, "M": MONTH, "W": WEEK, "B": BUSINESS_DAY, "D": "D", "h": HOUR, "H": HOUR,
    "min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "L": "ms", "us": "us", "U": "us", "ns": "ns", "N": "ns",
}  # fmt: skip
LABEL_UNITS = {BUSINESS_DAY: "D", HOUR: "m"}  # where pandas prints a period in another unit than its own


def frequency_of(column: pa.Array, field: pa.Field | None) -> str | None:
    """Return the frequency of a column of periods, from its type or from a file's `field`; otherwise None."""
    if getattr(column.type, "extension_name", "") == "pandas.period":
        return str(column.type.freq)
    if field is None or not field.metadata:
        return None
    if field.metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(field.metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def to_periods(ordinals: pa.Array, frequency: str) -> pa.Array:
    """Return a column of type `PERIOD`, from pandas' count of periods since 1970. Calendar years are plain numbers."""
    match = re.fullmatch(r"\d*(?P<unit>[A-Za-z]+)(?:-(?P<anchor>[A-Z]{3}))?", frequency)
    if match is None or match["unit"] not in UNITS:
        raise InputError(
            f"femkde does not read periods of the frequency {frequency!r}. Convert them with to_timestamp()."
        )
    unit, anchor = UNITS[match["unit"]], match["anchor"]
    coded = ordinals.dictionary_encode()  # so that each distinct period is worked out once
    counts = to_integers(coded.dictionary)
    if unit == YEAR and anchor in (None, "DEC"):
        return from_numpy(counts + 1970).take(coded.indices)
    starts = _starts(counts, unit, anchor)
    start_days = _days_since_1970(starts)
    end_days = _days_since_1970(_starts(counts + 1, unit, anchor))
    distinct = [from_texts(_labels(counts, unit, starts)), from_numpy(start_days), from_numpy(end_days - start_days)]
    fields = [values.take(coded.indices) for values in distinct]
    return pa.StructArray.from_arrays(fields, fields=list(PERIOD), mask=ordinals.is_null())


def period_labels(periods: pa.Array) -> pa.Array:
    """Return the labels of a column of type `PERIOD`, with null where it has no period."""
    labels, _starts, _spans = periods.flatten()
    return labels


def _days_since_1970(moments: Array) -> Array:
    return (moments - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def _starts(counts: Array, unit: str, anchor: str | None) -> Array:
    """Return when each period starts. A year or a quarter is named for the year in which its `anchor` month ends it."""
    if unit == WEEK:
        days_late = WEEK_ENDS.index(anchor or "SUN")
        return (FIRST_WEEK + 7 * counts + days_late).astype("M8[D]")
    if unit == BUSINESS_DAY:
        return np.busday_offset(np.datetime64(0, "D"), counts)
    if unit in (YEAR, QUARTER):
        months_long = 3 if unit == QUARTER else 12
        months_early = 11 - YEAR_ENDS.index(anchor or "DEC")
        return (months_long * counts - months_early).astype("M8[M]").astype("M8[D]")
    if unit == MONTH:
        return counts.astype("M8[M]").astype("M8[D]")
    return counts.astype(f"M8[{unit}]")


def _labels(counts: Array, unit: str, starts: Array) -> list[str]:
    """Return each period as pandas prints it."""
    if unit == WEEK:
        return [f"{first}/{first + 6}" for first in starts]
    if unit == QUARTER:
        return [f"{1970 + count // 4}Q{count % 4 + 1}" for count in counts.tolist()]
    if unit == YEAR:
        return [str(1970 + count) for count in counts.tolist()]
    shown = starts.astype(f"M8[{LABEL_UNITS.get(unit, unit)}]")
    return [str(moment).replace("T", " ") for moment in shown]
