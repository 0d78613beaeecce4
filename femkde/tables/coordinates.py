"""Longitudes and latitudes that take several columns: a hemisphere beside each, or degrees, minutes and seconds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.tables.angles import HEMISPHERES, LATITUDE, LONGITUDE, MOST_DEGREES, looks_like_angle
from femkde.tables.arrow import from_numpy, from_texts
from femkde.tables.columns import angle_name, named_as_degrees
from femkde.tables.hemispheres import Hemispheres, counts_west_or_south, find_hemispheres
from femkde.tables.numbers import decimal_marks, empty_cells, is_missing, is_text, to_numbers
from femkde.tables.table import MIXED, Batch, FirstRows, Table, cells_of

MOST_NMEA_DEGREES = 180, 90  # by axis; NMEA's longitudes run both ways
NMEA_SHARE = 0.95  # of a column's numbers must be valid degrees and minutes; by chance about 0.6 would be
ANGLE_ROWS = 20  # rows that are searched for a written angle, in case the first few are empty
NEGATIVE_SIDES = "west", "south"  # by axis

# Patterns for Arrow's regular expressions.
SIGNED = r"(?i)^[\s\"']*[-\x{2212}nsew]\s*\d|\d\W*[nsew]\s*$"  # a minus sign or a hemisphere, before or after
SECONDS_THEN_SIDE = r"(?i)\dm\s*[\d.,]+\s*[ew]\s*$"  # as in 18d10m12e, with no sign for the seconds


class Subdivision(NamedTuple):
    """A `column` of minutes or of seconds, and its decimal `mark`."""

    column: int
    mark: str


@dataclass(frozen=True)
class Axis:
    """The columns of one coordinate. `number` is 0 for the longitude and 1 for the latitude."""

    number: int
    column: int
    mark: str = "."
    hemisphere: Hemispheres | None = None
    subdivisions: tuple[Subdivision, ...] = ()  # the minutes, and then any seconds
    counts_backwards: bool = False  # whether its name says that it counts west or south
    is_nmea: bool = False  # whether degrees and minutes are one number, as in 3259.55
    s_is_south: bool = False  # whether the last letter of 33d10m12s is the hemisphere

    @property
    def columns(self) -> list[int]:
        """All the columns: the coordinate's own first, and the hemisphere last."""
        columns = [self.column, *(part.column for part in self.subdivisions)]
        if self.hemisphere is not None:
            columns.append(self.hemisphere.column)
        return columns

    @property
    def is_plain(self) -> bool:
        """Whether the coordinate's own column can be read as it stands."""
        return len(self.columns) == 1 and not self.s_is_south and not self.counts_backwards

    def read(self, batch: Batch) -> pa.Array:
        """Return signed degrees from a batch of the `columns`.

        A doubtful row becomes text instead, such as '33 10 12 S'. It is then an error only if the row is used.
        """
        if self.s_is_south:
            return pc.replace_substring_regex(batch.columns[0].cast(pa.string()), r"(\d)\s*[sS]\s*$", '\\1" S')
        degrees, doubtful = self._degrees(batch)
        numbers = from_numpy(degrees, null=doubtful | np.isnan(degrees))
        if not doubtful.any():
            return numbers
        doubtful_columns = [cells_of(column) for column in batch.take(doubtful).columns]
        texts = np.full(len(numbers), None, object)
        texts[doubtful] = [self._as_text(row) for row in zip(*doubtful_columns, strict=True)]
        return pa.StructArray.from_arrays([numbers, from_texts(texts.tolist())], fields=list(MIXED))

    def _degrees(self, batch: Batch) -> tuple[Array, Array]:
        """Return (n,) signed degrees, and (n,) whether a row's cells are no plain numbers or contradict each other."""
        written = to_numbers(batch, 0, None, self.mark)
        size = np.abs(written)
        negative = np.signbit(written) | self.counts_backwards
        doubtful = np.isnan(written) & ~empty_cells(batch.columns[0])
        if self.is_nmea:
            whole, minutes = np.divmod(size, 100)
            size = whole + minutes / 60
            doubtful |= minutes >= 60
        for level, subdivision in enumerate(self.subdivisions, start=1):
            part = to_numbers(batch, level, None, subdivision.mark)
            unreadable = np.isnan(part) & ~empty_cells(batch.columns[level])
            doubtful |= unreadable | (np.abs(part) > 60)
            size = size + np.abs(np.nan_to_num(part)) / 60**level
            negative |= part < 0
        if self.hemisphere is not None:
            letters = self.hemisphere.letters(batch.columns[-1])
            says_positive, says_negative = (letters == letter for letter in HEMISPHERES[self.number])
            contradicted = negative & says_positive
            lacks_a_side = ~negative & ~says_positive & ~says_negative
            doubtful |= (size > 0) & (contradicted | lacks_a_side)
            negative |= says_negative
        return np.where(negative, -size, size), doubtful

    def _as_text(self, row: Sequence[Any]) -> str:
        """Join the cells of one row."""
        positive, negative = HEMISPHERES[self.number]
        cells = ["" if cell is None else str(cell).strip() for cell in row]
        if self.counts_backwards:
            cells.append(negative)
        has_its_own_side = re.search(r"(?i)^-|[nsew]$|^[nsew]", cells[0])
        if self.hemisphere is not None and not has_its_own_side:
            side = cells.pop()
            letter = self.hemisphere.letter(side)
            if letter:
                cells.append(letter)
            elif is_missing(side):
                cells.append(f"with no {positive} or {negative}")
            else:
                cells.append(f"({side})")
        return " ".join(filter(None, cells))


class AngleTable(Table):
    """A table whose two coordinate columns hold signed degrees, in place of what its own cells say."""

    def __init__(self, table: Table, axes: Sequence[Axis]) -> None:
        self.table = table
        self.axes = [axis for axis in axes if not axis.is_plain]
        self.name = table.name
        self.columns = table.columns
        self.headerless = table.headerless
        self.may_have_totals = table.may_have_totals
        self.with_description_of(table)
        self.notes = (*table.notes, *_notes(table, axes))

    def pieces(self) -> Sequence[Any]:
        return self.table.pieces()

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        return self._with_degrees(partial(self.table.read, piece), columns)

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        return self._with_degrees(self.table.scan, columns)

    def _with_degrees(self, batches: Callable[[list[int]], Iterator[Batch]], columns: list[int]) -> Iterator[Batch]:
        axes = [axis for axis in self.axes if axis.column in columns]
        parts = [column for axis in axes for column in axis.columns]
        needed = list(dict.fromkeys([*columns, *parts]))
        for batch in batches(needed):
            cells = dict(zip(needed, batch.columns, strict=True))
            for axis in axes:
                axis_batch = replace(batch, columns=[cells[column] for column in axis.columns])
                cells[axis.column] = axis.read(axis_batch)
            yield replace(batch, columns=[cells[column] for column in columns])


def with_whole_angles(table: Table, coordinates: Sequence[int], head: FirstRows | None = None) -> Table:
    """Return the table, with any columns of hemispheres, minutes and seconds taken into its two `coordinates`.

    A caller that also looks at the table's first rows passes its `head`, so that they are read only once.
    """
    head = head or FirstRows(table)
    head.load([*coordinates, *(column for column, name in enumerate(table.columns) if angle_name(name))])
    named = named_as_degrees(*(table.columns[column] for column in coordinates))
    axes = _find_axes(head, coordinates, named)
    if all(axis.is_plain for axis in axes):
        if named:
            _warn_of_signed_nmea(head, coordinates)
        return table
    axes = [replace(axis, mark=_decimal_mark(head, axis.column)) for axis in axes]
    values = [_finite_numbers(head, axis.column, axis.mark) for axis in axes]
    if not _exceed_degrees(values):
        return AngleTable(table, axes)
    if _fit_nmea(values):
        return AngleTable(table, [replace(axis, is_nmea=True) for axis in axes])
    return table  # the numbers are no angles


def has_written_angles(head: FirstRows, column: int) -> bool:
    """Return whether a column starts with angles that are written out, such as 12°30'W."""
    cells = cells_of(head[column][:ANGLE_ROWS])
    return any(isinstance(cell, str) and looks_like_angle(cell) for cell in cells)


def _find_axes(head: FirstRows, coordinates: Sequence[int], named: bool) -> list[Axis]:
    """Return the columns of the longitude and of the latitude. The coordinates may be `named` as such."""
    signed = [_is_signed(head, column) for column in coordinates]
    hemispheres = find_hemispheres(head, coordinates, signed)
    if not named and None in hemispheres:
        hemispheres = [None, None]  # as beside UTM, where N and S name the zone
    backwards = counts_west_or_south(head.table, coordinates)
    axes = []
    for number, column in enumerate(coordinates):
        axis = Axis(number, column, hemisphere=hemispheres[number])
        if named:
            has_a_sign = signed[number] or axis.hemisphere is not None
            subdivisions = _find_subdivisions(head, column)
            axis = replace(axis, subdivisions=subdivisions, counts_backwards=backwards[number] and not has_a_sign)
        axes.append(axis)
    longitudes, latitudes = (head[column] for column in coordinates)
    if is_text(longitudes) and is_text(latitudes) and _any_match(longitudes, SECONDS_THEN_SIDE):
        axes[LATITUDE] = replace(axes[LATITUDE], s_is_south=True)
    return axes


def _any_match(text: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(text.cast(pa.string()), pattern).true_count)


def _is_signed(head: FirstRows, column: int) -> bool:
    """Return whether any of the first coordinates has a minus sign, or a hemisphere of its own."""
    if is_text(head[column]):
        return _any_match(head[column], SIGNED)
    return bool((to_numbers(head.batch(column), 0, None, ".") < 0).any())


def _find_subdivisions(head: FirstRows, column: int) -> tuple[Subdivision, ...]:
    """Return the columns of minutes and seconds that are named after a column of whole degrees."""
    names = head.table.columns
    angle = angle_name(names[column])
    has_bounds = any(re.search(r"(?i)max", name) and re.search(r"(?i)lat|lon", name) for name in names)
    if angle is None or has_bounds:  # beside lat_max, lat_min is a minimum
        return ()
    subdivisions = []
    for part in ("minutes", "seconds"):
        wanted = angle._replace(part=part)
        matches = [other for other, name in enumerate(names) if other != column and angle_name(name) == wanted]
        if len(matches) != 1:
            break
        subdivisions.append(Subdivision(matches[0], _decimal_mark(head, matches[0])))
    if not subdivisions:
        return ()
    degrees = _finite_numbers(head, column, _decimal_mark(head, column))
    has_fractions = (degrees % 1).any()
    return () if has_fractions else tuple(subdivisions)


def _decimal_mark(head: FirstRows, column: int) -> str:
    # No angle has a mark for thousands, so an ambiguous comma is a decimal one, as it is between semicolons.
    [mark] = decimal_marks([head.batch(column)], [head.table.columns[column]], semicolons=True)
    return mark


def _finite_numbers(head: FirstRows, column: int, mark: str) -> Array:
    """Return the numbers among a column's first cells."""
    numbers = to_numbers(head.batch(column), 0, None, mark)
    return numbers[np.isfinite(numbers)]


def _exceed_degrees(values: Sequence[Array]) -> bool:
    """Return whether most of the longitudes, or most of the latitudes, are too large to be degrees."""
    for numbers, limit in zip(values, MOST_DEGREES, strict=True):
        if len(numbers) and np.median(np.abs(numbers)) > limit:
            return True
    return False


def _fit_nmea(values: Sequence[Array]) -> bool:
    """Return whether the longitudes and the latitudes could both be degrees and minutes in one number."""
    for numbers, limit in zip(values, MOST_NMEA_DEGREES, strict=True):
        degrees, minutes = np.divmod(np.abs(numbers), 100)
        is_valid = (degrees <= limit) & (minutes < 60)
        if not len(numbers) or is_valid.mean() <= NMEA_SHARE:
            return False
    return True


def _warn_of_signed_nmea(head: FirstRows, coordinates: Sequence[int]) -> None:
    """Warn of numbers such as -3259.55. With no hemispheres beside them they may be planar, and are taken so."""
    values = [_finite_numbers(head, column, ".") for column in coordinates]
    may_be_swapped = not _exceed_degrees(values[::-1])
    if _exceed_degrees(values) and _fit_nmea(values) and not may_be_swapped:
        longitude, latitude = (head.table.columns[column] for column in coordinates)
        warn(
            f"The numbers in {longitude!r} and {latitude!r} are too large for degrees, and are taken as they stand. "
            "If they are degrees and minutes in one number, as in NMEA, add columns E/W and N/S with their hemispheres."
        )


def _notes(table: Table, axes: Sequence[Axis]) -> Iterator[str]:
    """Yield what was made of the columns, in phrases for the summary."""
    hemispheres = [table.columns[axis.hemisphere.column] for axis in axes if axis.hemisphere is not None]
    if hemispheres:
        yield f"hemispheres from {' and '.join(map(repr, dict.fromkeys(hemispheres)))}"
    for axis in axes:
        if axis.counts_backwards:
            yield f"{table.columns[axis.column]!r} counts {NEGATIVE_SIDES[axis.number]}"
    subdivisions = [table.columns[part.column] for axis in axes for part in axis.subdivisions]
    if subdivisions:
        yield f"parts of degrees from {', '.join(map(repr, subdivisions))}"
    if axes[LONGITUDE].is_nmea:
        yield "degrees and minutes in one number, as in NMEA"
    if axes[LATITUDE].s_is_south:
        yield "a latitude's final s is south"
