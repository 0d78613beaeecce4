"""A column of times as numbers: days since 1970 for dates, and plain numbers as they are."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.arrays import Array
from femkde.errors import InputError, warn
from femkde.io.columns import find_column
from femkde.io.dates import Moment, parse_moment
from femkde.io.numbers import bad_value, decimal_marks, is_missing, is_text, looks_numeric, to_codes, to_numbers
from femkde.io.table import MIXED, Batch, Table

ORDERS = ("dmy", "mdy", "ymd")
PER_DAY = {"s": 86_400, "ms": 86_400e3, "us": 86_400e6, "ns": 86_400e9}
SPREADSHEET = 25_569  # its number for the first day of 1970
SERIAL = r"[2-6]\d{4}(\.\d+)?"  # such numbers, from 1954 to 2091
NAMED = re.compile(r"(?i)time|date|hour|^t$|day|when|datum|zeit|heure|hora|fecha")
LOOKED_AT = 200  # rows, to tell what a column holds


@dataclass(frozen=True)
class Clock:
    """How to read times. They are `dated` or plain numbers, and `local` ones are not moved from their zone to UTC."""

    dated: bool
    order: str = "dmy"
    mark: str = "."
    local: bool = False

    def read(self, batch: Batch, names: list[str]) -> Array:
        """(n,) times, NaN where there is none, from a column or from one of dates and one of times of day."""
        return np.sum([self._column(batch, k, name) for k, name in enumerate(names)], axis=0)

    def _column(self, batch: Batch, index: int, name: str) -> Array:
        column = batch.columns[index]
        if (typed := _typed(column, self.local)) is not None:
            return typed
        if not self.dated:
            return to_numbers(batch, index, name, self.mark)
        codes, labels = to_codes(column)
        values = np.full(len(labels), np.nan)
        for k, label in enumerate(labels):
            if label is None or is_missing(label):
                continue
            if (moment := parse_moment(label)) is not None:
                day = 0 if moment.days is None else moment.days[ORDERS.index(self.order)]
                values[k] = day + (moment.clock or 0) - moment.zone * (not self.local)
            elif re.fullmatch(SERIAL, label):  # a cell of a spreadsheet that has lost its format
                values[k] = float(label) - SPREADSHEET
            if np.isnan(values[k]):
                cause = "is not a date" + f" in the order {self.order}" * (moment is not None)
                raise bad_value(
                    batch, index, name, int(np.argmax(codes == k)), f"{cause}. Write it as 2022-01-31 14:30"
                )
        return values[codes]


def _typed(column: pa.Array, local: bool) -> Array | None:
    """The days of a column that has a type for times, or that Arrow reads as ISO 8601."""
    for kind in [pa.timestamp("us"), pa.timestamp("us", "UTC")][: 2 - local] if is_text(column) else ():
        try:
            return _typed(column.cast(kind), False)
        except pa.ArrowException:
            continue
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    elif pa.types.is_time(column.type):
        column = column.cast(pa.time64("ns"))
    elif not (pa.types.is_timestamp(column.type) or pa.types.is_duration(column.type)):
        return None
    if local and getattr(column.type, "tz", None):
        column = pc.local_timestamp(column)
    ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return ticks / PER_DAY[column.type.unit]


def kind_of(column: pa.Array) -> str | None:
    """One of "date", "moment" (with its time), "clock" (a time of day), "number" and "other"; or None if empty."""
    if pa.types.is_date(column.type) or pa.types.is_time(column.type) or pa.types.is_duration(column.type):
        return "date" if pa.types.is_date(column.type) else "clock"
    if pa.types.is_timestamp(column.type):
        return "moment" if np.any(np.nan_to_num(np.asarray(_typed(column[:LOOKED_AT], True))) % 1) else "date"
    known = column.drop_null()
    labels = [label for label in to_codes(known[:LOOKED_AT])[1] if label and not is_missing(label)]
    labels = labels or [label for label in to_codes(known)[1] if label and not is_missing(label)][:LOOKED_AT]
    if not labels:
        return None
    moments = [m for label in labels if not _is_number(label) and (m := parse_moment(label)) is not None]
    if not moments:
        return "number" if any(map(looks_numeric, labels)) else "other"
    return "clock" if all(m.days is None for m in moments) else "moment" if any(m.clock for m in moments) else "date"


def _is_number(label: str) -> bool:
    return looks_numeric(label) and not re.fullmatch(r"\d+\.\d\d?\.\d{2,4}", label)


def time_columns(table: Table, given: Any, option: str) -> list[int]:
    """The column that the user names; or two, if one holds the dates and another the times of day."""
    if isinstance(given, str) and "," in given and given.strip() not in table.columns:
        given = given.split(",")
    columns = [find_column(table, name, option) for name in ([given] if isinstance(given, str) else given)]
    others = [k for k, name in enumerate(table.columns) if NAMED.search(name) and k not in columns]
    if len(columns) > 1 or not others:
        return columns
    own, *kinds = map(kind_of, next(table.read(table.pieces()[0], columns + others)).columns)
    beside = [k for k, kind in zip(others, kinds, strict=True) if {own, kind} == {"date", "clock"}]
    if len(beside) > 1:
        names = " or ".join(repr(f"{given},{table.columns[k]}") for k in beside)
        warn(f"Several columns could complete {given!r}, so none is used. To use one, give {option} as {names}.")
    return columns + beside[: len(beside) == 1]


def find_clock(
    batches: Callable[[], Iterable[Batch]], names: list[str], order: Any, local: bool, semicolons: bool
) -> Clock:
    """How to read the columns. Day or month first is decided on all their rows, unless `order` says."""
    if order is not None and order not in ORDERS:
        raise InputError(f"date_order must be one of {', '.join(ORDERS)}, not {order!r}.")
    batch = next((batch for batch in batches() if kind_of(batch.columns[0]) is not None), None)
    if batch is not None and kind_of(batch.columns[0]) == "number":
        labels = [label for label in to_codes(batch.columns[0][:LOOKED_AT])[1] if not is_missing(label)]
        compact = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?", str(x)) for x in labels)
        if compact and order is None:
            warn(f"Times such as {labels[0]} are plain numbers. If they are dates, give date_order (--date-order) ymd.")
        serial = re.search(r"(?i)date|datum|fecha", names[0]) and all(re.fullmatch(SERIAL, str(x)) for x in labels)
        if not (serial or (compact and order)):
            return Clock(False, mark=decimal_marks(batches(), names, semicolons)[0])
    return Clock(True, order or _order(batches()), local=local)


def _order(batches: Iterable[Batch]) -> str:
    doubtful = ""
    for batch in batches:
        for column in batch.columns:
            if (is_text(column) or column.type == MIXED) and _typed(column, False) is None:
                for label in to_codes(column)[1]:
                    moment: Moment | None = parse_moment(label or "")
                    if moment is not None and moment.days is not None:
                        day_first, month_first, _ = np.isfinite(moment.days)
                        if day_first != month_first or not day_first:
                            return "dmy" if day_first else "mdy" if month_first else "ymd"
                        doubtful = doubtful or (label or "") * (moment.days[0] != moment.days[1])
    if doubtful:
        raise InputError(
            f"Nothing in the dates, such as {doubtful!r}, tells whether the day or the month comes first. "
            "Give date_order (--date-order) as dmy or mdy."
        )
    return "dmy"
