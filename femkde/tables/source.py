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

Outcome = TypeVar("Outcome")

CHUNK = 262_144  # rows: a few megabytes, over which the cost of each NumPy call is negligible
MOST_STORED = 2_000_000  # rows of a rate or a risk that are kept in memory for later passes
UNNAMED_VALUES = "value"  # what values are called if they are given as an array
WANTED_SHAPES = {  # of an array of points, by their number of coordinates
    1: "(n,)",
    2: "(n, 2), x then y, as np.column_stack([x, y]) makes",
    3: "(n, 3), as np.column_stack([x, y, z]) makes",
}


@dataclass(frozen=True)
class Rows:
    """A chunk of points: finite coordinates (n, d), and those of the further columns (n,) that it has."""

    xy: Array
    weights: Array | None = None
    variance: Array | None = None  # proportional to that of each weight; by default its square
    time: Array | None = None  # NaN where a row has none
    group: Array | None = None  # each row's index into `labels`
    labels: tuple[str | None, ...] = ()
    missing: int = 0  # further rows, which had an empty coordinate or weight
    tally: Any = None  # a `Tally` of what was counted, if they were read from a table
    values: Array | None = None  # finite numbers of either sign, of which a mean is taken
    number: Array | None = None  # of each fix of a track, as the user would count the rows
    span: range = range(0)  # the numbers of all the rows that were read for those

    @property
    def weights_or_ones(self) -> Array:
        """The weights (n,), which are 1 if the rows have none."""
        return np.ones(len(self.xy)) if self.weights is None else self.weights

    def take(self, which: Array | slice, missing: int = 0) -> Rows:
        """Return some of the rows, with a new count of `missing` ones."""
        arrays = {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        columns: dict[str, Any] = {name: array[which] for name, array in arrays.items()}
        return replace(self, missing=missing, **columns)

    @classmethod
    def joined(cls, chunks: Sequence[Rows]) -> Rows:
        """Return chunks that have the same columns as one chunk, without any groups or variances."""
        names = [name for name in ("xy", "weights", "time", "values", "number") if getattr(chunks[0], name) is not None]
        columns: dict[str, Any] = {name: np.concatenate([getattr(rows, name) for rows in chunks]) for name in names}
        return cls(**columns, missing=sum(rows.missing for rows in chunks))


class Source:
    """Where the points come from. A subclass gives `chunks`, or else a `reduce` of its own."""

    # What is known of the coordinates and their system.
    dimension = 2  # how many coordinates each point has
    crs: Any = None  # the system that the points carry
    in_degrees = False  # whether they look like longitude and latitude, by their columns' names or their format
    wgs84 = False  # whether their format then also fixes the datum
    may_be_degrees = False  # whether they name no system, but something short of `in_degrees` hints at degrees

    # How the rows were read.
    quantity = "points"  # what the weights count
    value_name = ""  # the name of the values' column, "value" for an array, and empty if the rows have no values
    clock: Any = None  # the `Clock` that read the times, if the rows have any
    selection = ""  # the conditions that picked the rows, in words
    compares_times = False  # whether any of those is on a time
    origin: Source | None = None  # the source that these rows were taken from
    on_cluster = False  # whether Dask's workers do the reading
    local: Source | None = None  # if so, the same rows as this process can read them

    def chunks(self) -> Iterable[Rows]:
        """Pass once over the rows. There is always a chunk, if only an empty one."""
        raise NotImplementedError

    def reduce(
        self, work: Callable[[Rows], Outcome], merge: Callable[[Outcome, Outcome], Outcome] = operator.add
    ) -> Outcome:
        """Do `work` on each chunk, and merge the results in order."""
        return reduce(merge, ordered_map(work, self.chunks()))

    def probes(self, most: int) -> Array:
        """Pass over the rows, and return the coordinates (k, d) of up to so many from each chunk, evenly spaced."""
        return np.vstack(self.reduce(lambda rows: [rows.xy[:: len(rows.xy) // most + 1].copy()]))

    def tally(self) -> Any:
        """Return the `Tally` of the table that the points come from, or None for a plain array."""
        return None if self.origin is None else self.origin.tally()

    def account(self) -> dict[str, Any]:
        """Return what was read from the points' table and how, for the summary. It is empty for a plain array."""
        return {} if self.origin is None else self.origin.account()

    def system(self, outline_crs: Any) -> Any:
        """Return the system of the coordinates, beside an outline in `outline_crs`."""
        if self.crs is not None:
            return parse_crs(self.crs)
        if outline_crs is None:
            return None
        if self.wgs84 and not outline_crs.equals(DEGREES, ignore_axis_order=True):
            return parse_crs(DEGREES)
        if self.in_degrees and not outline_crs.is_geographic:
            return parse_crs(DEGREES)
        return outline_crs

    def with_description_of(self, other: Source) -> Self:
        """Copy to this source the system of another and how that was read, and return it."""
        self.dimension = other.dimension
        self.crs = other.crs
        self.in_degrees = other.in_degrees
        self.wgs84 = other.wgs84
        self.may_be_degrees = other.may_be_degrees
        self.quantity = other.quantity
        self.value_name = other.value_name
        self.clock = other.clock
        self.selection = other.selection
        self.compares_times = other.compares_times
        self.origin = other.origin or other
        return self


class ArraySource(Source):
    """Points in memory, which may have been taken from a source that they are `like`."""

    def __init__(self, rows: Rows, like: Source | None = None) -> None:
        self.rows = rows
        self.quantity = "points" if rows.weights is None else "weight"
        self.value_name = "" if rows.values is None else UNNAMED_VALUES
        if like is not None:
            self.with_description_of(like)
        self.dimension = rows.xy.shape[1]

    def chunks(self) -> Iterator[Rows]:
        return in_chunks(self.rows)


class Stored(Source):
    """The chunks of another source, kept in memory so that their edits are made only once."""

    def __init__(self, source: Source) -> None:
        self._chunks = source.reduce(lambda rows: [rows])
        self.with_description_of(source)

    def chunks(self) -> Iterator[Rows]:
        return iter(self._chunks)


def in_chunks(rows: Rows) -> Iterator[Rows]:
    """Yield the rows in at least one chunk. The first has the count of the missing rows."""
    yield rows.take(slice(CHUNK), rows.missing)
    for start in range(CHUNK, len(rows.xy), CHUNK):
        yield rows.take(slice(start, start + CHUNK))


def numbered_throughout(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Yield the chunks with numbers that run on where those of a further file or partition start again."""
    shift = stop = 0
    for rows in chunks:
        if rows.number is None or not rows.span:
            yield rows
            continue
        shift = max(shift, stop - rows.span.start)
        stop = rows.span.stop + shift
        yield replace(rows, number=rows.number + shift, span=range(rows.span.start + shift, stop))


def _kept(keep: Callable[[Rows], Array], rows: Rows) -> Rows:
    return rows.take(keep(rows))


def _unchanged(rows: Rows) -> Rows:
    return rows


class Edited(Source):
    """The chunks of other sources, each changed by its function, and then any `extra` rows."""

    def __init__(self, *parts: tuple[Source, Callable[[Rows], Rows]], extra: Rows | None = None) -> None:
        self.parts = parts
        self.extra = extra
        first_source, _edit = parts[0]
        self.with_description_of(first_source)

    @classmethod
    def keeping(cls, source: Source, keep: Callable[[Rows], Array], extra: Rows | None = None) -> Edited:
        """Return the rows that `keep` picks from each chunk."""
        return cls((source, partial(_kept, keep)), extra=extra)

    @classmethod
    def chained(cls, sources: Iterable[Source]) -> Edited:
        """Return the rows of several sources, one after another and unchanged."""
        return cls(*((source, _unchanged) for source in sources))

    def reduce(
        self, work: Callable[[Rows], Outcome], merge: Callable[[Outcome, Outcome], Outcome] = operator.add
    ) -> Outcome:
        # Each source does the work itself, so that on a cluster the rows stay with the workers.
        results = [source.reduce(partial(_edit_and_work, edit, work), merge) for source, edit in self.parts]
        if self.extra is not None:
            results.append(work(self.extra))
        return reduce(merge, results)


def _edit_and_work(edit: Callable[[Rows], Rows], work: Callable[[Rows], Outcome], rows: Rows) -> Outcome:
    return work(edit(rows))


def warn_of_missing(count: int) -> None:
    """Warn of any rows that lack a number."""
    if count:
        warn(f"Left out {counted(count, 'row')} with an empty or NA coordinate or weight.")


def as_numbers(values: Any, name: str) -> Array:
    """Return the values as an array of floats, with masked entries as NaN. An error calls them by `name`."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} are not an array of numbers ({error}).") from error


def checked_rows(points: Any, weights: Any, dimension: int = 2) -> Rows:
    """Return an array (n, `dimension`) of finite coordinates with its weights, or refuse them."""
    xy = as_numbers(points, "points")
    is_none_or_one_point = xy.shape in ((0,), (dimension,))
    if is_none_or_one_point or (dimension == 1 and xy.ndim == 1):
        xy = xy.reshape(-1, dimension)
    if xy.ndim != 2 or xy.shape[1] != dimension:
        raise InputError(f"The points have shape {xy.shape}. Give an array of shape {WANTED_SHAPES[dimension]}.")
    if not np.isfinite(xy).all():
        bad = np.flatnonzero(~np.isfinite(xy).all(axis=1))
        raise InputError(
            f"There are NaN or infinite coordinates in {len(bad):,} of the points, the first at index {bad[0]}. "
            "Remove those points; np.isfinite finds them."
        )
    # A result keeps its points, so they are copied: the caller may go on to change the array.
    return Rows(xy.copy(), checked_weights(weights, len(xy)))


def checked_weights(weights: Any, count: int, missing_allowed: bool = False) -> Array | None:
    """Return a copy of the weights of `count` points, or refuse them unless all are finite and at least 0."""
    if weights is None:
        return None
    if isinstance(weights, str):
        raise InputError(f"weights={weights!r} names a column, but the points are not a table. Give an array.")
    values = as_numbers(weights, "weights")
    if values.shape != (count,):
        raise InputError(f"There are {count:,} points but the weights have shape {values.shape}. Give one for each.")
    is_bad = (values < 0) | np.isinf(values)
    if not missing_allowed:
        is_bad |= np.isnan(values)
    if is_bad.any():
        first = is_bad.argmax()
        raise InputError(f"Weights must be finite and not negative, but the one at index {first} is {values[first]:g}.")
    return values.copy()
