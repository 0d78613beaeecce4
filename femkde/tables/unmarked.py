"""The warning for a table that is a track, and is not given as one."""

from __future__ import annotations

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import InputError, advice, warn
from femkde.tables.calendar import DAY
from femkde.tables.names import ANY_TIME
from femkde.tables.numbers import to_codes
from femkde.tables.options import TimeOptions
from femkde.tables.roles import find_clock
from femkde.tables.table import MemoryTable
from femkde.tables.table_source import TableSource

ANIMAL = re.compile(r"(?i)animal|individual|tag|collar|bird|device|track|^(id|name)$")
SAMPLE_ROWS = 5000  # that are looked at: plenty for a median, and quick beside an estimate
MOST_TRIED = 4  # columns of times, and columns of animals' names, as every pair of them is tried
MOST_TIME_COLUMNS = 3 * MOST_TRIED  # that are read, since a date finds its time of day among the others
LEAST_STEPS = 30  # with fewer, their median says little
LEAST_NEW_TIMES = 0.7  # the share of rows whose time differs from the one before; surveys repeat their dates
LAG = 8  # steps, over which a random walk gets nearly three times as far as in one
STEP_TO_SPREAD = 0.35  # a track's usual step is shorter than this share of the distance between any two fixes
STEP_TO_LAGGED = 0.65  # and than this share of the distance over `LAG` steps, unlike events listed by district


def warn_if_track(source: TableSource, by: str | None = None) -> None:
    """Warn if the first rows, in the order of a column of times, move in small steps. `by` may name the animals."""
    with suppress(pa.ArrowException):  # of a column whose type can hold no times
        name = _times_of_a_track(source, by)
        if name is not None:
            cure = advice("track", f"Give track (--track) as {name!r}.", "Use femkde.estimate, which takes tracks.")
            warn(
                f"In the order of {name!r} the rows form a track. Fixes close in time are near copies, so the "
                f"ranges come out too small. {cure}"
            )


def _times_of_a_track(source: TableSource, by: str | None) -> str | None:
    """Return the name of a column of times in whose order the rows form a track, if there is one."""
    names = source.table.columns
    time_columns = [column for column, name in enumerate(names) if ANY_TIME.search(name)]
    time_columns = [column for column in time_columns if column not in source.columns]
    if not time_columns:
        return None
    animal_columns = [column for column, name in enumerate(names) if name == by or ANIMAL.search(name)][:MOST_TRIED]
    columns = list(dict.fromkeys([*source.columns, *time_columns[:MOST_TIME_COLUMNS], *animal_columns]))
    sample = _first_rows(source, columns)

    xy = source.numbers(sample.all_rows([columns.index(column) for column in source.columns]))[:, :2]
    groupings = [np.zeros(len(xy))]  # all the rows may be of one animal
    groupings += [to_codes(sample.data[columns.index(column)]).codes for column in animal_columns]
    for column in time_columns[:MOST_TRIED]:
        times = _times_in(sample, columns.index(column))
        if times is not None and any(_moves_in_small_steps(xy, times, animals) for animals in groupings):
            return names[column]
    return None


def _first_rows(source: TableSource, columns: list[int]) -> MemoryTable:
    """Return a table of the given columns, in the first rows that meet the conditions."""
    batch = next(source.batches(columns))
    cells = [column[:SAMPLE_ROWS] for column in batch.columns]
    sample = MemoryTable(source.table.name, source.plan.names(columns), cells, batch.rows[:SAMPLE_ROWS])
    return sample.with_description_of(source.table)


def _times_in(sample: MemoryTable, column: int) -> Array | None:
    """Return the times in a column, or None if it holds none or only times of day. Ambiguous dates are guessed at."""
    for order in (None, "dmy", "mdy"):
        with suppress(InputError):
            clock = find_clock(sample, [column], lambda columns: [sample.all_rows(columns)], TimeOptions(order=order))
            times = clock.read(sample.all_rows([sample.columns.index(name) for name in clock.names])).values
            return None if clock.cycle == DAY else times
    return None


def _moves_in_small_steps(xy: Array, times: Array, animals: Array) -> bool:
    """Return whether the fixes (n, 2) of each of the `animals` (n,), in the order of the `times` (n,), are a walk."""
    known = np.flatnonzero(np.isfinite(times) & np.isfinite(xy).all(axis=1))
    order = known[np.lexsort([times[known], animals[known]])]
    xy, times, animals = xy[order], times[order], animals[order]

    starts = np.flatnonzero(animals[LAG:] == animals[:-LAG])  # fixes with `LAG` later ones of the same animal
    if len(starts) < max(LEAST_STEPS, len(xy) / 2):
        return False
    if np.mean(np.diff(times) != 0) < LEAST_NEW_TIMES:
        return False
    step = _median_distance(xy[starts], xy[starts + 1])
    lagged = _median_distance(xy[starts], xy[starts + LAG])
    spread = _median_distance(xy, np.random.default_rng(0).permutation(xy))
    return step < STEP_TO_SPREAD * spread and step < STEP_TO_LAGGED * lagged


def _median_distance(starts: Array, ends: Array) -> float:
    return float(np.median(np.hypot(*(ends - starts).T)))
