"""Points as a stream of chunks that can be read again and again."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self, TypeVar

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.errors import InputError, counted, warn
from femkde.geometry.crs import DEGREES, parse_crs

Result = TypeVar("Result")

CHUNK = 262_144  # rows


@dataclass(frozen=True)
class Rows:
    """A chunk of points: finite coordinates (n, d), and those of the further columns (n,) that it has."""

    xy: Array
    weights: Array | None = None
    variance: Array | None = None  # proportional to that of each weight; by default its square
    time: Array | None = None  # NaN where a row has none
    group: Array | None = None  # each row's place in `labels`
    labels: tuple[str | None, ...] = ()
    missing: int = 0  # further rows, which had an empty coordinate or weight
    tally: Any = None  # what was counted as they were read from a table

    def take(self, which: Array | slice, missing: int = 0) -> Rows:
        """Some of the rows."""
        columns = {name: column[which] for name, column in vars(self).items() if isinstance(column, np.ndarray)}
        return replace(self, missing=missing, **columns)  # type: ignore[arg-type]

    @classmethod
    def joined(cls, chunks: Sequence[Rows]) -> Rows:
        """Chunks with the same columns, as one without groups."""
        names = [name for name in ("xy", "weights", "time") if getattr(chunks[0], name) is not None]
        columns: dict[str, Any] = {name: np.concatenate([getattr(rows, name) for rows in chunks]) for name in names}
        return cls(**columns, missing=sum(rows.missing for rows in chunks))


class Source:
    """Where the points come from. Subclasses give `chunks`."""

    crs: Any = None  # the system that the points carry
    in_degrees = False  # whether they look like longitude and latitude, by their columns' names or their format
    wgs84 = False  # whether their format then also fixes the datum
    may_be_degrees = False  # whether they are geometries that name no system, and fit degrees
    clock: Any = None  # how its times were read, if its rows have any
    selection = ""  # the conditions that picked the rows, in words
    compares_times = False  # whether any of those is on a time
    quantity = "points"  # what the weights count
    local: Source | None = None  # the same rows as this process can read them, if others do the reading
    origin: Source | None = None  # the source that these rows were taken from

    def tally(self) -> Any:
        """The counts of the rows and times of the table that the points come from."""
        return None if self.origin is None else self.origin.tally()

    def account(self) -> dict[str, Any]:
        """What was read from that table and how, for the summary. It is empty for a plain array."""
        return {} if self.origin is None else self.origin.account()

    def system(self, outline_crs: Any) -> Any:
        """The system of the coordinates, beside an outline in `outline_crs`."""
        if self.crs is not None:
            return parse_crs(self.crs)
        projected = outline_crs is not None and not outline_crs.is_geographic
        if self.wgs84 and outline_crs is not None and not outline_crs.equals(DEGREES, ignore_axis_order=True):
            return parse_crs(DEGREES)
        return parse_crs(DEGREES) if self.in_degrees and projected else outline_crs

    def described_as(self, other: Source) -> Self:
        """This source, with the system and the quantity of the other."""
        self.crs, self.in_degrees, self.wgs84, self.quantity = other.crs, other.in_degrees, other.wgs84, other.quantity
        self.may_be_degrees, self.selection, self.clock = other.may_be_degrees, other.selection, other.clock
        self.origin, self.compares_times = other.origin or other, other.compares_times
        return self

    def chunks(self) -> Iterable[Rows]:
        """One pass over the rows."""
        raise NotImplementedError

    def reduce(
        self, work: Callable[[Rows], Result], merge: Callable[[Result, Result], Result] = operator.add
    ) -> Result:
        """Do `work` on each chunk, and merge the results in order. There is always a chunk, if only an empty one."""
        return reduce(merge, ordered_map(work, self.chunks()))


class ArraySource(Source):
    """Points in memory."""

    def __init__(self, rows: Rows, like: Source | None = None) -> None:
        self.rows = rows
        self.quantity = "points" if rows.weights is None else "weight"
        if like is not None:
            self.described_as(like)

    def chunks(self) -> Iterator[Rows]:
        return split(self.rows)


def split(rows: Rows) -> Iterator[Rows]:
    """The same rows in chunks."""
    for start in range(0, max(len(rows.xy), 1), CHUNK):
        yield rows.take(slice(start, start + CHUNK), 0 if start else rows.missing)


class Edited(Source):
    """The chunks of other sources, each changed by its function, and then any `extra` rows."""

    def __init__(self, *parts: tuple[Source, Callable[[Rows], Rows]], extra: Rows | None = None) -> None:
        self.parts, self.extra = parts, extra
        self.described_as(parts[0][0])

    @classmethod
    def keeping(cls, source: Source, keep: Callable[[Rows], Array], extra: Rows | None = None) -> Edited:
        """The rows that `keep` picks."""
        return cls((source, lambda rows: rows.take(keep(rows))), extra=extra)

    def reduce(
        self, work: Callable[[Rows], Result], merge: Callable[[Result, Result], Result] = operator.add
    ) -> Result:
        results = [source.reduce(partial(_after, edit, work), merge) for source, edit in self.parts]
        return reduce(merge, results + ([] if self.extra is None else [work(self.extra)]))


def _after(edit: Callable[[Rows], Rows], work: Callable[[Rows], Result], rows: Rows) -> Result:
    return work(edit(rows))


def warn_of_missing(count: int) -> None:
    """Warn of any rows that lack a number."""
    if count:
        warn(f"Left out {counted(count, 'row')} with an empty or NA coordinate or weight.")


def as_numbers(values: Any, name: str) -> Array:
    """An array of floats, with masked entries as NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} are not an array of numbers ({error}).") from error


def checked_rows(points: Any, weights: Any, dimension: int = 2) -> Rows:
    """An array (n, `dimension`) of finite coordinates, with its weights."""
    xy = as_numbers(points, "points")
    if xy.shape in ((0,), (dimension,)) or (dimension == 1 and xy.ndim == 1):
        xy = xy.reshape(-1, dimension)
    if xy.ndim != 2 or xy.shape[1] != dimension:
        wanted = "(n,)" if dimension == 1 else "(n, 2), x then y, as np.column_stack([x, y]) makes"
        raise InputError(f"The points have shape {xy.shape}. Give an array of shape {wanted}.")
    if not np.isfinite(xy).all():
        bad = np.flatnonzero(~np.isfinite(xy).all(axis=1))
        raise InputError(
            f"There are NaN or infinite coordinates in {len(bad):,} of the points, the first at index {bad[0]}. "
            "Remove those points; np.isfinite finds them."
        )
    # A result keeps its points, so they are copied: the caller may go on to change the array.
    return Rows(xy.copy(), checked_weights(weights, len(xy)))


def checked_weights(weights: Any, count: int, missing_allowed: bool = False) -> Array | None:
    """One finite weight of at least 0 for each of `count` points, or None."""
    if weights is None:
        return None
    if isinstance(weights, str):
        raise InputError(f"weights={weights!r} names a column, but the points are not a table. Give an array.")
    values = as_numbers(weights, "weights")
    if values.shape != (count,):
        raise InputError(f"There are {count:,} points but the weights have shape {values.shape}. Give one for each.")
    bad = np.flatnonzero((values < 0) | (np.isinf(values) if missing_allowed else ~np.isfinite(values)))
    if len(bad):
        raise InputError(
            f"Weights must be finite and not negative, but the one at index {bad[0]} is {values[bad[0]]:g}."
        )
    return values.copy()
