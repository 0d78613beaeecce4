"""`Clock`: how to read a table's times, as days since 1970 or as plain numbers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.calendar import CLOCK_PARTS, DAY, YEAR, Moments, Parts, assemble, clock_of
from femkde.tables.cells import OR_EMPTY, TimeColumn, cell_text
from femkde.tables.names import words_of
from femkde.tables.numbers import bad_value, to_numbers
from femkde.tables.options import FILTER, TIME, TRACK, TimeOptions
from femkde.tables.stated_zones import StatedZone
from femkde.tables.table import Batch
from femkde.tables.tally import DateTally, NumberTally
from femkde.tables.zones import offsets_in

NEARLY = 0.9  # of a period: a date that spans this much of it, as February does of a month, has no place within it
LONGEST_QUOTE = 60  # letters of a cell that a message repeats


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
        """Return a copy of this clock for which a cell that cannot be read counts as empty."""
        return replace(self, columns=tuple(replace(column, lenient=True) for column in self.columns))

    def read(self, batch: Batch) -> Times:
        """Read the times in a batch of the clock's columns."""
        if not self.dated:
            numbers = to_numbers(batch, 0, self.columns[0].name, self.columns[0].mark)
            return Times(numbers, np.zeros(len(numbers), bool), NumberTally.of(numbers))
        moments = self.moments(batch)
        is_date_alone = ~np.isnan(moments.day) & np.isnan(moments.clock)
        too_coarse = is_date_alone & (moments.span >= NEARLY * self.coarsest)
        local = self.local(moments)
        values = self.utc(moments) if self.on_utc else local
        shown = local if self.options.zone is not None else values
        return Times(values, too_coarse, DateTally.of(moments, local, shown, too_coarse))

    def moments(self, batch: Batch) -> Moments:
        """Return the times as they are written. A cell that is not a time gives an error that names its row."""
        count = len(batch.rows)
        parts: Parts = {}
        for index in range(len(self.columns)):
            parts |= self._parts(batch, index)
        sunday_weeks = any("mmwr" in words_of(name) for name in self.names)
        moments = assemble(parts, count, sunday_weeks)
        incomplete = moments.cycle < self.cycle
        faulty = moments.impossible
        # One cell that lacks its year is a fault, but an empty part among several only leaves its row without a time.
        if len(self.columns) == 1:
            faulty = faulty | incomplete
        if faulty.any() and not self.columns[0].lenient:
            raise self._bad_row(batch, int(faulty.argmax()), moments)
        unusable = faulty | incomplete
        if unusable.any():
            moments = replace(moments, day=np.where(unusable, np.nan, moments.day))
        return self._with_defaults(moments)

    def local(self, moments: Moments) -> Array:
        """Return the times (n,) on the clock of `time_zone`, or without that option each on its own clock."""
        zone = self.options.zone
        zoned = ~np.isnan(moments.offset)
        if zone is None or not zoned.any():
            return moments.written
        self._require_a_date(zone, moments)
        utc = moments.written - moments.offset
        return np.where(zoned, utc + offsets_in(zone, utc, on_utc=True), moments.written)

    def utc(self, moments: Moments) -> Array:
        """Return the times (n,) in UTC. Those that name no zone are in `time_zone`, or without it stay as they are."""
        written = moments.written
        zoned = ~np.isnan(moments.offset)
        if zoned.all():
            return written - moments.offset
        assumed = 0 if self.options.zone is None else offsets_in(self.options.zone, written, on_utc=False)
        return written - np.where(zoned, moments.offset, assumed)

    def _parts(self, batch: Batch, index: int) -> Parts:
        """Return the parts of one column, without any dummy date or dummy time of day."""
        column = self.columns[index]
        count = len(batch.rows)
        parts, faulty = column.parts(batch.columns[index], self.options.zone)
        if column.role == "clock":
            alone = assemble(parts, count)
            has_a_date = (alone.cycle > DAY) & ~np.isnan(alone.day)
            has_a_real_date = has_a_date & ~np.isin(alone.day, column.ignored)
            faulty |= alone.impossible | has_a_real_date
            parts = {name: values for name, values in parts.items() if name in CLOCK_PARTS}
        elif column.role in ("minute", "second"):
            _, out_of_range = clock_of(parts | {"hour": np.zeros(count)}, count)
            faulty |= out_of_range
        elif column.ignored:
            clock, _ = clock_of(parts, count)
            has_a_real_clock = ~np.isnan(clock) & ~np.isin(clock, column.ignored)
            faulty |= has_a_real_clock
            parts = {name: values for name, values in parts.items() if name not in CLOCK_PARTS}
            # Midnight east of Greenwich is the evening before in UTC.
            parts["days_later"] = np.where(clock > 0.5, 1.0, 0.0)
        if not faulty.any():
            return parts
        if column.lenient:
            return {name: np.where(faulty, np.nan, values) for name, values in parts.items()}
        raise self._bad_cell(batch, index, int(faulty.argmax()))

    def _with_defaults(self, moments: Moments) -> Moments:
        """Return the moments with the midnight and the zone that their columns imply."""
        if self.bare_is_midnight:
            bare = np.isnan(moments.clock) & (moments.span == DAY)
            moments = replace(moments, clock=np.where(bare, 0, moments.clock))
        if self.stated is not None and self.stated.zone is not None:
            unzoned = np.isnan(moments.offset) & ~np.isnan(moments.clock)
            implied = offsets_in(self.stated.zone, moments.written, on_utc=False)
            moments = replace(moments, offset=np.where(unzoned, implied, moments.offset))
        return moments

    def _require_a_date(self, zone: tzinfo, moments: Moments) -> None:
        """Refuse to move times with no full date to a zone whose offset depends on the date."""
        has_fixed_offset = zone.utcoffset(None) is not None
        if self.cycle <= YEAR and not has_fixed_offset and (moments.cycle <= YEAR).any():
            raise InputError(
                f"The times have no full date, so nothing tells how far {zone} is from their own zone on that day. "
                "Name the date's column too, or give time_zone (--time-zone) as an offset such as +01:00."
            )

    def _bad_cell(self, batch: Batch, index: int, row: int) -> InputError:
        """Make the error for one cell that cannot be read, or is impossible."""
        column = self.columns[index]
        problem = column.problem(batch.columns[index][row : row + 1], self.options.zone)
        cell = cell_text(batch.columns[index], row).strip()[:LONGEST_QUOTE]
        if not column.name:  # it is not a cell of a table, but a time that the user asks about
            return InputError(f"In {batch.origin}, {cell!r} {problem.removesuffix(OR_EMPTY)}.")
        if self.named and self.options.option in (TIME, TRACK) and problem.endswith(OR_EMPTY):
            problem += f". Or leave out such rows with {FILTER} '{column.name}!={cell}'"
        if self.options.order is not None:
            problem += f". Check too that date_order (--date-order) should be {self.options.order}"
        return bad_value(batch, index, column.name, row, problem)

    def _bad_row(self, batch: Batch, row: int, moments: Moments) -> InputError:
        """Make the error for a row whose time is incomplete, or whose parts make no date together."""
        if not moments.impossible[row]:
            lacking = "year" if moments.cycle[row] == YEAR else "date"
            return bad_value(batch, 0, self.names[0], row, f"has no {lacking}, unlike other rows. Complete it")
        of_date = [index for index, column in enumerate(self.columns) if column.role not in CLOCK_PARTS]
        if len(of_date) <= 1:
            return self._bad_cell(batch, of_date[0] if of_date else 0, row)
        cells = ", ".join(f"{self.names[index]} {cell_text(batch.columns[index], row)}" for index in of_date)
        return InputError(
            f"In {batch.origin}, row {batch.rows[row]}: there is no date with {cells}. "
            "Correct it, or leave an unknown part empty."
        )
