"""`Clock`: the settled way to read a table's times, as days since 1970 or as plain numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.calendar import CLOCK_PARTS, DAY, YEAR, Moments, Parts, assemble, clock_of
from femkde.tables.cells import TimeColumn
from femkde.tables.names import words_of
from femkde.tables.numbers import bad_value, to_numbers
from femkde.tables.options import FILTER, TIME, TRACK, TimeOptions
from femkde.tables.stated_zones import StatedZone
from femkde.tables.table import Batch, cells_of
from femkde.tables.tally import DateTally, NumberTally
from femkde.tables.zones import offsets_in

NEARLY = 0.9  # of a period: a date that spans this much of it, as February does of a month, has no place within it


@dataclass(frozen=True)
class Times:
    """The `values` (n,) of some rows, with NaN for no time; which rows are `too_coarse` to use; and their tally."""

    values: Array
    too_coarse: Array
    tally: DateTally | NumberTally


@dataclass(frozen=True)
class Clock:
    """The columns of a time, and what is known of them."""

    columns: tuple[TimeColumn, ...]
    options: TimeOptions
    stated: StatedZone | None = None  # the zone of cells that name none, if the table states it elsewhere
    named: bool = True  # whether the columns are the table's, and not an array beside it
    cycle: float = 0.0  # within which every time is known, in days: a year if the dates name none
    coarsest: float = math.inf  # a row that is no more precise than so many days is left out
    bare_is_midnight: bool = False  # whether a date with no time of day means 00:00
    unjoined: tuple[str, ...] = ()  # further columns that might complete the time
    cautions: tuple[str, ...] = ()

    @property
    def dated(self) -> bool:
        """Whether the times are on the calendar or the clock, and not plain numbers."""
        return self.columns[0].role != "number"

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return [column.name for column in self.columns]

    @property
    def on_utc(self) -> bool:
        """Whether times are moved to UTC, so that their differences are true. A period follows the local clock."""
        return self.options.period is None and self.cycle > YEAR

    def leniently(self) -> Clock:
        """The same clock, for which a cell that cannot be read is empty."""
        return replace(self, columns=tuple(replace(column, lenient=True) for column in self.columns))

    def read(self, batch: Batch) -> Times:
        """The times in a batch of the clock's columns."""
        if not self.dated:
            numbers = to_numbers(batch, 0, self.columns[0].name, self.columns[0].mark)
            return Times(numbers, np.zeros(len(numbers), bool), NumberTally.of(numbers))
        moments = self.moments(batch)
        too_coarse = np.isnan(moments.clock) & (moments.span >= NEARLY * self.coarsest) & ~np.isnan(moments.day)
        local = self.local(moments)
        values = self.utc(moments) if self.on_utc else local
        shown = local if self.options.zone is not None else values
        return Times(values, too_coarse, DateTally.of(moments, local, shown, too_coarse))

    def moments(self, batch: Batch) -> Moments:
        """The times as they are written. A cell that is no time is an error which names its row."""
        count = len(batch.rows)
        parts: Parts = {}
        for index in range(len(self.columns)):
            parts |= self._parts(batch, index)
        sunday_weeks = any("mmwr" in words_of(name) for name in self.names)
        moments = assemble(parts, count, sunday_weeks)
        partial = moments.cycle < self.cycle
        # One cell that lacks its year is a fault, but an empty part among several only leaves its row without a time.
        faulty = moments.impossible | partial if len(self.columns) == 1 else moments.impossible
        if faulty.any() and not self.columns[0].lenient:
            raise self._error(batch, int(faulty.argmax()), moments)
        if faulty.any() or partial.any():
            moments = replace(moments, day=np.where(faulty | partial, np.nan, moments.day))
        return self._with_defaults(moments)

    def local(self, moments: Moments) -> Array:
        """(n,) times on the clock of `time_zone`, or without one each on its own."""
        zone, zoned = self.options.zone, ~np.isnan(moments.offset)
        if zone is None or not zoned.any():
            return moments.written
        self._require_a_date(zone, moments)
        utc = moments.written - moments.offset
        return np.where(zoned, utc + offsets_in(zone, utc, on_utc=True), moments.written)

    def utc(self, moments: Moments) -> Array:
        """(n,) times in UTC. Those that name no zone are in `time_zone`, or without one stay as they are."""
        written, zoned = moments.written, ~np.isnan(moments.offset)
        if zoned.all():
            return written - moments.offset
        assumed = 0 if self.options.zone is None else offsets_in(self.options.zone, written, on_utc=False)
        return written - np.where(zoned, moments.offset, assumed)

    def _parts(self, batch: Batch, index: int) -> Parts:
        """The parts of one column, without any dummy date or dummy time of day."""
        column, count = self.columns[index], len(batch.rows)
        parts, faulty = column.parts(batch.columns[index], self.options.zone)
        if column.role == "clock":
            alone = assemble(parts, count)
            faulty |= alone.impossible | (
                (alone.cycle > DAY) & ~np.isnan(alone.day) & ~np.isin(alone.day, column.ignored)
            )
            parts = {name: values for name, values in parts.items() if name in CLOCK_PARTS}
        elif column.role in ("minute", "second"):
            faulty |= clock_of(parts | {"hour": np.zeros(count)}, count)[1]
        elif column.ignored:
            clock = clock_of(parts, count)[0]
            faulty |= ~np.isnan(clock) & ~np.isin(clock, column.ignored)
            parts = {name: values for name, values in parts.items() if name not in CLOCK_PARTS}
            parts["days_later"] = 1.0 * (clock > 0.5)  # midnight east of Greenwich is the evening before in UTC
        if not faulty.any():
            return parts
        if column.lenient:
            return {name: np.where(faulty, np.nan, values) for name, values in parts.items()}
        raise self._bad_cell(batch, index, int(faulty.argmax()))

    def _with_defaults(self, moments: Moments) -> Moments:
        """The moments with the midnight and the zone that their columns imply."""
        if self.bare_is_midnight:
            bare = np.isnan(moments.clock) & (moments.span == DAY)
            moments = replace(moments, clock=np.where(bare, 0, moments.clock))
        if self.stated is not None and self.stated.zone is not None:
            unzoned = np.isnan(moments.offset) & ~np.isnan(moments.clock)
            implied = offsets_in(self.stated.zone, moments.written, on_utc=False)
            moments = replace(moments, offset=np.where(unzoned, implied, moments.offset))
        return moments

    def _require_a_date(self, zone: tzinfo, moments: Moments) -> None:
        if self.cycle <= YEAR and zone.utcoffset(None) is None and (moments.cycle <= YEAR).any():
            raise InputError(
                f"The times have no full date, so nothing tells how far {zone} is from their own zone on that day. "
                "Name the date's column too, or give time_zone (--time-zone) as an offset such as +01:00."
            )

    def _bad_cell(self, batch: Batch, index: int, row: int) -> InputError:
        column = self.columns[index]
        problem = column.problem(batch.columns[index][row : row + 1], self.options.zone)
        cell = str(cells_of(batch.columns[index][row : row + 1])[0]).strip()[:60]
        if not column.name:  # it is no cell of a table, but a time that the user asks about
            return InputError(f"In {batch.origin}, {cell!r} {problem.removesuffix(', or leave it empty')}.")
        if self.named and self.options.option in (TIME, TRACK) and problem.endswith("empty"):
            problem += f". Or leave out such rows with {FILTER} '{column.name}!={cell}'"
        return bad_value(batch, index, column.name, row, problem)

    def _error(self, batch: Batch, row: int, moments: Moments) -> InputError:
        if not moments.impossible[row]:
            lacking = "year" if moments.cycle[row] == YEAR else "date"
            return bad_value(batch, 0, self.names[0], row, f"has no {lacking}, unlike other rows. Complete it")
        dates = [k for k, column in enumerate(self.columns) if column.role not in ("clock", *CLOCK_PARTS)]
        if len(dates) <= 1:
            return self._bad_cell(batch, dates[0] if dates else 0, row)
        cells = ", ".join(f"{self.names[k]} {cells_of(batch.columns[k][row : row + 1])[0]}" for k in dates)
        return InputError(
            f"In {batch.origin}, row {batch.rows[row]}: there is no date with {cells}. "
            "Correct it, or leave an unknown part empty."
        )
