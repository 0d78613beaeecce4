"""The warning for a table that is a track, and is not given as one."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from femkde.arrays import Array
from femkde.errors import InputError, warn
from femkde.io.numbers import to_codes
from femkde.io.times import NAMED, Clock, kind_of
from femkde.points.tabular import TableSource

ROWS, LEAST_ROWS = 5000, 30  # looked at
ANIMAL = re.compile(r"(?i)animal|individual|tag|collar|bird|device|track|^(id|name)$")
CLOSE = 0.35  # of the distance between any two fixes: a usual step is shorter,
GROWING, LAG = 0.65, 8  # and shorter than this share of the way over so many steps, unlike events listed by district


def warn_if_track(source: TableSource, by: str | None = None) -> None:
    """Warn if the first rows, in the order of a column of times, move in small steps."""
    with suppress(pa.ArrowException):  # of a column whose type can hold no times
        _warn_if_track(source, by)


def _warn_if_track(source: TableSource, by: str | None) -> None:
    table = source.table
    named = [k for k, name in enumerate(table.columns) if NAMED.search(name) and k not in source.columns][:4]
    if not named:
        return
    ids = [k for k, name in enumerate(table.columns) if name == by or ANIMAL.search(name)][:4]
    batch = next(source.batches([*source.columns, *named, *ids]))
    batch = replace(batch, columns=[column[:ROWS] for column in batch.columns], rows=batch.rows[:ROWS])
    xy, columns = (
        source.numbers(batch)[:, :2],
        dict(zip(named + ids, batch.columns[len(source.columns) :], strict=True)),
    )
    kinds = {k: kind_of(columns[k]) for k in named}
    for k in (k for k in named if kinds[k] in ("date", "moment", "number")):
        pair = [k, *[j for j in named if (kinds[k], kinds[j]) == ("date", "clock")][:1]]
        for order in ("dmy", "mdy"):
            with suppress(InputError):
                own = replace(batch, columns=[columns[j] for j in pair])
                times = Clock(kinds[k] != "number", order).read(own, [""] * len(pair))
                if any(_walks(xy, times, who) for who in [np.zeros(len(xy)), *(to_codes(columns[j])[0] for j in ids)]):
                    warn(
                        f"In the order of {table.columns[k]!r} the rows form a track. Fixes close in time are near "
                        f"copies, so the ranges come out too small. Give track (--track) as {table.columns[k]!r}."
                    )
                    return
                break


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
