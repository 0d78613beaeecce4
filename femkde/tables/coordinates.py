"""Longitudes and latitudes that take several columns: a hemisphere beside each, or degrees, minutes and seconds."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.tables.angles import HEMISPHERES
from femkde.tables.columns import angle_name, named_as_degrees
from femkde.tables.hemispheres import Hemispheres, counts_south_or_west, find_hemispheres
from femkde.tables.numbers import decimal_marks, empty_cells, is_missing, is_text, to_numbers
from femkde.tables.table import MIXED, Batch, Table, cells_of

LIMITS = 360, 90  # degrees, by axis
NMEA_LIMITS = 180, 90  # the same in NMEA, whose longitudes run both ways
NMEA_SHARE = 0.95  # of the numbers must be degrees and minutes, for a column to be taken as NMEA's


@dataclass(frozen=True)
class Axis:
    """The columns of one coordinate. `number` is 0 for the longitude and 1 for the latitude."""

    number: int
    column: int
    mark: str = "."
    hemisphere: Hemispheres | None = None
    finer: tuple[tuple[int, str], ...] = ()  # the minutes and any seconds, each with its decimal mark
    reversed: bool = False  # whether its name says that it counts west or south
    packed: bool = False  # whether degrees and minutes are one number, as 3259.55 is in NMEA
    s_is_south: bool = False  # whether the last letter of 33d10m12s is the hemisphere

    @property
    def columns(self) -> list[int]:
        """All the columns: the coordinate's own first, and the hemisphere last."""
        hemisphere = [] if self.hemisphere is None else [self.hemisphere.column]
        return [self.column, *(column for column, _ in self.finer), *hemisphere]

    @property
    def is_plain(self) -> bool:
        """Whether the coordinate's own column says all."""
        return len(self.columns) == 1 and not (self.s_is_south or self.reversed)

    def read(self, batch: Batch) -> pa.Array:
        """Signed degrees from a batch of the `columns`. Other rows become text, which is judged if they are used."""
        if self.s_is_south:
            return pc.replace_substring_regex(batch.columns[0].cast(pa.string()), r"(\d)\s*[sS]\s*$", '\\1" S')
        degrees, doubtful = self._degrees(batch)
        numbers = pa.array(np.where(doubtful, np.nan, degrees), from_pandas=True)
        if not doubtful.any():
            return numbers
        texts = np.full(len(numbers), None, object)
        texts[doubtful] = self._joined(batch.take(doubtful))
        return pa.StructArray.from_arrays([numbers, pa.array(texts, pa.string())], fields=list(MIXED))

    def _degrees(self, batch: Batch) -> tuple[Array, Array]:
        """(n,) signed degrees, and (n,) whether a row's cells are no plain numbers or contradict each other."""
        written = to_numbers(batch, 0, None, self.mark)
        size, negative = np.abs(written), np.signbit(written) | self.reversed
        doubtful = np.isnan(written) & ~empty_cells(batch.columns[0])
        if self.packed:
            whole, minutes = np.divmod(size, 100)
            size = whole + minutes / 60
            doubtful |= minutes >= 60
        for k, (_, mark) in enumerate(self.finer, 1):
            part = to_numbers(batch, k, None, mark)
            doubtful |= (np.abs(part) > 60) | (np.isnan(part) & ~empty_cells(batch.columns[k]))
            size = size + np.abs(np.nan_to_num(part)) / 60**k
            negative |= part < 0
        if self.hemisphere is not None:
            letters = self.hemisphere.letters(batch.columns[-1])
            says_plus, says_minus = (letters == letter for letter in HEMISPHERES[self.number])
            doubtful |= (size > 0) & np.where(negative, says_plus, ~says_plus & ~says_minus)
            negative |= says_minus
        return np.where(negative, -size, size), doubtful

    def _joined(self, batch: Batch) -> list[str]:
        """The cells of each row as one text, such as '33 10 12 S'."""
        texts = []
        for row in zip(*map(cells_of, batch.columns), strict=True):
            cells = ["" if cell is None else str(cell).strip() for cell in row]
            cells += [HEMISPHERES[self.number][1]] if self.reversed else []
            if self.hemisphere is not None and not re.search(r"(?i)^-|[nsew]$|^[nsew]", cells[0]):
                lacking = f"with no {' or '.join(HEMISPHERES[self.number])}"
                other = lacking if is_missing(cells[-1]) else f"({cells[-1]})"
                cells[-1] = self.hemisphere.letter(cells[-1]) or other
            texts.append(" ".join(filter(None, cells)))
        return texts


class AngleTable(Table):
    """A table whose two coordinate columns hold signed degrees, in place of what its own cells say."""

    def __init__(self, table: Table, axes: Sequence[Axis]) -> None:
        self.table = table
        self.axes = [axis for axis in axes if not axis.is_plain]
        self.name, self.columns, self.headerless = table.name, table.columns, table.headerless
        self.handmade = table.handmade
        self.described_as(table)
        self.notes = (*table.notes, *_notes(table, axes))

    def pieces(self) -> Sequence[Any]:
        return self.table.pieces()

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        return self._with_degrees(partial(self.table.read, piece), columns)

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        return self._with_degrees(self.table.scan, columns)

    def _with_degrees(self, batches: Callable[[list[int]], Iterator[Batch]], columns: list[int]) -> Iterator[Batch]:
        axes = [axis for axis in self.axes if axis.column in columns]
        needed = list(dict.fromkeys([*columns, *(column for axis in axes for column in axis.columns)]))
        for batch in batches(needed):
            cells = dict(zip(needed, batch.columns, strict=True))
            for axis in axes:
                cells[axis.column] = axis.read(replace(batch, columns=[cells[k] for k in axis.columns]))
            yield replace(batch, columns=[cells[k] for k in columns])


def with_whole_angles(table: Table, coordinates: Sequence[int]) -> Table:
    """The table, with any columns of hemispheres, minutes and seconds taken into its two `coordinates`."""
    columns = [*coordinates, *(k for k, name in enumerate(table.columns) if k not in coordinates and angle_name(name))]
    head = dict(zip(columns, table.head(columns).columns, strict=True))
    signed = [_is_signed(head[column]) for column in coordinates]
    hemispheres = find_hemispheres(table, coordinates, signed)
    named = named_as_degrees(*(table.columns[k] for k in coordinates))
    if not named and None in hemispheres:
        hemispheres = [None, None]  # as beside UTM, where N and S name the zone
    axes = [
        Axis(number, column, hemisphere=hemispheres[number], finer=_finer_columns(table, column, head) if named else ())
        for number, column in enumerate(coordinates)
    ]
    for number, says_so in enumerate(counts_south_or_west(table, coordinates) if named else []):
        if says_so and not signed[number] and hemispheres[number] is None:
            axes[number] = replace(axes[number], reversed=True)
    if _ends_in_a_hemisphere(head[coordinates[0]]) and is_text(head[coordinates[1]]):
        axes[1] = replace(axes[1], s_is_south=True)
    if all(axis.is_plain for axis in axes):
        if named:
            _warn_of_signed_nmea(table, coordinates, head)
        return table
    values, marks = zip(*(_numbers(table, column, head) for column in coordinates), strict=True)
    packed = _exceed_degrees(values)
    if packed and not _fit_nmea(values):
        return table  # they are no angles
    return AngleTable(table, [replace(axis, mark=marks[axis.number], packed=packed) for axis in axes])


def _warn_of_signed_nmea(table: Table, coordinates: Sequence[int], head: dict[int, pa.Array]) -> None:
    """With no hemispheres beside them, numbers such as -3259.55 may as well be planar, and are taken so."""
    values = [to_numbers(Batch([head[k]], range(len(head[k])), table.name), 0, None, ".") for k in coordinates]
    values = [numbers[np.isfinite(numbers)] for numbers in values]
    if _exceed_degrees(values) and _fit_nmea(values):
        longitude, latitude = (table.columns[k] for k in coordinates)
        warn(
            f"The numbers in {longitude!r} and {latitude!r} are too large for degrees, and are taken as they stand. "
            "If they are degrees and minutes in one number, as in NMEA, add columns E/W and N/S with their hemispheres."
        )


def _exceed_degrees(values: Sequence[Array]) -> bool:
    """Whether most of the longitudes, or most of the latitudes, are too large to be degrees."""
    return any(len(own) and np.median(np.abs(own)) > limit for own, limit in zip(values, LIMITS, strict=True))


def _fit_nmea(values: Sequence[Array]) -> bool:
    """Whether the longitudes and the latitudes could both be degrees and minutes in one number."""
    return all(_is_packed(own, limit) for own, limit in zip(values, NMEA_LIMITS, strict=True))


def _is_signed(cells: pa.Array) -> bool:
    """Whether any of the coordinates has a minus sign, or a hemisphere of its own."""
    if not is_text(cells):
        return bool((to_numbers(Batch([cells], range(len(cells)), ""), 0, None, ".") < 0).any())
    signs = r"(?i)^[\s\"']*[-\x{2212}nsew]\s*\d|\d\W*[nsew]\s*$"
    return bool(pc.match_substring_regex(cells.cast(pa.string()), signs).true_count)


def _finer_columns(table: Table, column: int, head: dict[int, pa.Array]) -> tuple[tuple[int, str], ...]:
    """The columns of minutes and seconds that are named after a column of whole degrees."""
    angle = angle_name(table.columns[column])
    has_bounds = any(re.search(r"(?i)max", name) and re.search(r"(?i)lat|lon", name) for name in table.columns)
    if angle is None or has_bounds:  # beside lat_max, lat_min is a minimum
        return ()
    finer = []
    for part in ("minutes", "seconds"):
        found = [k for k in head if angle_name(table.columns[k]) == angle._replace(part=part) and k != column]
        if len(found) != 1:
            break
        finer.append((found[0], _numbers(table, found[0], head)[1]))
    return tuple(finer) if finer and not (_numbers(table, column, head)[0] % 1).any() else ()


def _numbers(table: Table, column: int, head: dict[int, pa.Array]) -> tuple[Array, str]:
    """The numbers among a column's first cells, and their decimal mark. No angle has a mark for thousands."""
    batch = Batch([head[column]], range(len(head[column])), table.name)
    mark = decimal_marks([batch], [table.columns[column]], semicolons=True)[0]
    numbers = to_numbers(batch, 0, None, mark)
    return numbers[np.isfinite(numbers)], mark


def _is_packed(values: Array, limit: float) -> bool:
    degrees, minutes = np.divmod(np.abs(values), 100)
    return len(values) > 0 and float(np.mean((degrees <= limit) & (minutes < 60))) > NMEA_SHARE


def _ends_in_a_hemisphere(longitudes: pa.Array) -> bool:
    """Whether the longitudes are written like 18d10m12e, with no sign for their seconds."""
    if not is_text(longitudes):
        return False
    return bool(pc.match_substring_regex(longitudes.cast(pa.string()), r"(?i)\dm\s*[\d.,]+\s*[ew]\s*$").true_count)


def _notes(table: Table, axes: Sequence[Axis]) -> Iterator[str]:
    hemispheres = [table.columns[axis.hemisphere.column] for axis in axes if axis.hemisphere is not None]
    finer = [table.columns[column] for axis in axes for column, _ in axis.finer]
    if hemispheres:
        yield f"hemispheres from {' and '.join(map(repr, dict.fromkeys(hemispheres)))}"
    for axis in (axis for axis in axes if axis.reversed):
        yield f"{table.columns[axis.column]!r} counts {('west', 'south')[axis.number]}"
    if finer:
        yield f"parts of degrees from {', '.join(map(repr, finer))}"
    if axes[0].packed:
        yield "degrees and minutes in one number, as in NMEA"
    if axes[1].s_is_south:
        yield "a latitude's final s is south"
