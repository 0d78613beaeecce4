"""The warning for a table that is a track, and is not given as one."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.tables.calendar import DAY
from femkde.tables.names import ANY_TIME
from femkde.tables.numbers import to_codes
from femkde.tables.options import TimeOptions
from femkde.tables.roles import find_clock
from femkde.tables.table import MemoryTable
from femkde.tables.table_source import TableSource

ROWS, LEAST_ROWS = 5000, 30  # looked at
MOST_COLUMNS = 4  # of times, and of animals' names, that are tried
ANIMAL = re.compile(r"(?i)animal|individual|tag|collar|bird|device|track|^(id|name)$")
CLOSE = 0.35  # of the distance between any two fixes: a usual step is shorter,
GROWING, LAG = 0.65, 8  # and shorter than this share of the way over so many steps, unlike events listed by district


def warn_if_track(source: TableSource, by: str | None = None) -> None:
    """Warn if the first rows, in the order of a column of times, move in small steps."""
    with suppress(pa.ArrowException):  # of a column whose type can hold no times
        _warn_if_track(source, by)


def _warn_if_track(source: TableSource, by: str | None) -> None:
    table = source.table
    named = [k for k, name in enumerate(table.columns) if ANY_TIME.search(name) and k not in source.columns]
    if not named:
        return
    ids = [k for k, name in enumerate(table.columns) if name == by or ANIMAL.search(name)][:MOST_COLUMNS]
    columns = list(dict.fromkeys([*source.columns, *named[: 3 * MOST_COLUMNS], *ids]))
    batch = next(source.batches(columns))
    cells = [column[:ROWS] for column in batch.columns]
    head = MemoryTable(table.name, [table.columns[k] for k in columns], cells, batch.rows[:ROWS]).described_as(table)
    xy = source.numbers(head.all_rows([columns.index(k) for k in source.columns]))[:, :2]
    animals = [np.zeros(len(xy)), *(to_codes(cells[columns.index(k)])[0] for k in ids)]
    for column in named[:MOST_COLUMNS]:
        times = _times_in(head, columns.index(column))
        if times is not None and any(_walks(xy, times, who) for who in animals):
            name = table.columns[column]
            warn(
                f"In the order of {name!r} the rows form a track. Fixes close in time are near copies, so the "
                f"ranges come out too small. Give track (--track) as {name!r}."
            )
            return


def _times_in(head: MemoryTable, column: int) -> Array | None:
    """The times in a column, or None if it holds none or only times of day. An open order of dates is guessed."""
    for order in (None, "dmy", "mdy"):
        with suppress(InputError):
            clock = find_clock(head, [column], lambda columns: [head.all_rows(columns)], TimeOptions(order=order))
            times = clock.read(head.all_rows([head.columns.index(name) for name in clock.names])).values
            return None if clock.cycle == DAY else times
    return None


def _walks(xy: Array, times: Array, who: Array) -> bool:
    known = np.flatnonzero(np.isfinite(times) & np.isfinite(xy).all(axis=1))
    order = known[np.lexsort([times[known], who[known]])]
    xy, times, who = xy[order], times[order], who[order]
    same = who[LAG:] == who[:-LAG]
    if same.sum() < max(LEAST_ROWS, len(xy) / 2) or np.mean(np.diff(times) != 0) < 0.7:
        return False
    step, way = (np.median(np.hypot(*(xy[lag:] - xy[:-lag]).T)[: len(same)][same]) for lag in (1, LAG))
    apart = np.median(np.hypot(*(xy - np.random.default_rng(0).permutation(xy)).T))
    return bool(step < CLOSE * apart and step < GROWING * way)
