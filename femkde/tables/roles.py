"""Which columns make up a time, and the role of each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.errors import InputError, quoted_list
from femkde.tables import names, numerals
from femkde.tables.calendar import ONE_PM
from femkde.tables.clock import Clock
from femkde.tables.columns import find_column
from femkde.tables.fitting import IN_TURN, as_clock_of_one_day, fitted_together, gives, is_a_day
from femkde.tables.numbers import empty_cells, is_text
from femkde.tables.options import TIME, TRACK, TimeOptions
from femkde.tables.precision import with_precision
from femkde.tables.stated_zones import stated_zone
from femkde.tables.study import Study, as_part, study
from femkde.tables.table import Batch, Table

Batches = Callable[[list[int]], Iterable[Batch]]  # one pass over some columns of a table

MOST_OTHERS = 8  # further columns of times that are looked at, to name them in a message
LEAST_IN_TURN = 3  # columns of numbers, to be taken for a year, a month and a day whatever their names


def named_columns(table: Table, given: Any, option: str) -> list[int] | None:
    """The columns that `given` names, as one name, a list, or names with commas between. None if it is the times."""
    known = {column.casefold() for column in table.columns}
    if isinstance(given, str):
        listed = [given] if given.strip().casefold() in known else given.split(",")
        return [find_column(table, name, option) for name in listed]
    is_short_list = isinstance(given, list | tuple) and 0 < len(given) <= len(table.columns)
    if is_short_list and all(isinstance(name, str) and name.strip().casefold() in known for name in given):
        return [find_column(table, name, option) for name in given]
    return None


def find_clock(
    table: Table, columns: list[int], batches: Batches, options: TimeOptions, named: bool = True, paired: bool = True
) -> Clock:
    """How to read the time in those columns. Columns that are not `named` are arrays given beside the table.

    One date is `paired` with its time of day, or the reverse, if the names of their columns say so.
    """
    finder = _Finder(table, batches, options)
    if not named:
        studies = [study(table, "", batches(columns), options).having(name=table.columns[columns[0]])]
    elif len(columns) > 1:
        studies = finder.with_half(finder.parts_of_one_time(columns))
    else:
        own = finder.alone(columns[0])
        studies = finder.with_half(finder.with_minutes(finder.with_partner(own) if paired else [own]))
    if len(studies) > 1:
        studies = fitted_together(studies)
    elif studies[0].column.role in ("other", "half"):
        studies = [studies[0].having(role="date")]  # whose reading names the first bad cell
    clock = Clock(
        columns=tuple(own.column for own in studies),
        options=options,
        named=named,
        cautions=tuple(own.caution for own in studies if own.caution),
    )
    if not clock.dated:
        return clock
    if named:
        clock = replace(clock, stated=stated_zone(clock.names, table.columns, batches, options.zone))
    if named and len(columns) == 1 and options.option in (TIME, TRACK):
        clock = replace(clock, unjoined=finder.unjoined(studies))
    return with_precision(clock, finder.first_rows(studies))


@dataclass(frozen=True)
class _Finder:
    """Studies the columns of one table."""

    table: Table
    batches: Batches
    options: TimeOptions

    def study(self, column: int, beside: Sequence[int] = ()) -> Study:
        """The study of a column, which may be read together with those `beside` it."""
        others = tuple(self.table.columns[k] for k in beside if k != column)
        return study(self.table, self.table.columns[column], self.batches([column]), self.options, others)

    def parts_of_one_time(self, columns: list[int]) -> list[Study]:
        """The several columns that the user names, each with its role."""
        studies = [self.study(column, columns) for column in columns]
        roles = [names.part_named(own.column.name) for own in studies]
        unnamed_numbers = all(own.column.role == "number" for own in studies) and not any(roles)
        if unnamed_numbers and LEAST_IN_TURN <= len(roles) <= len(IN_TURN) and _are_years(studies[0]):
            roles = list(IN_TURN[: len(roles)])
        for k, (own, role) in enumerate(zip(studies, roles, strict=True)):
            if own.column.role not in ("number", "other") and len(own.sample):
                continue
            if role == "month" and own.column.name.lower() in ("m", "mm") and "hour" in roles[:k]:
                role = "minute"
            if role == "day" and "month" not in roles and own.numbers.max(initial=0) > 31:
                role = "day_of_year"
            if role is None or role == "weekday":
                raise InputError(
                    f"The columns of {self.options.option} are the parts of one time, and nothing tells which part "
                    f"{own.column.name!r} is. Name it year, month, day, hour, minute or second, or leave it out."
                )
            studies[k] = as_part(own, role)
        return studies

    def alone(self, column: int) -> Study:
        """The one column that the user names. Years or hours are on the calendar only if an option needs that."""
        own, part = self.study(column), names.part_named(self.table.columns[column])
        if own.column.role != "number" or not self.options.needs_dates:
            return own
        if part == "year" and _are_years(own):
            return as_part(own, part)
        if part in ("month", "day_of_year") and self.options.period and not as_part(own, part).moments.impossible.any():
            return as_part(own, part)
        return own.as_plain_clock() or own

    def with_partner(self, own: Study) -> list[Study]:
        """A date with the time of day whose name plainly pairs with its own, or the reverse."""
        column, name = self._index(own), own.column.name
        if is_a_day(own):
            other = self._best_pair(lambda other: names.pairing(name, other), column)
            clock = None if other is None else self._clock_in(other, column)
            return [own] if clock is None else [own, clock.having(lenient=True)]
        clock = own if own.column.role == "clock" else self._as_digits_of_a_clock(own)
        other = self._best_pair(lambda other: names.pairing(other, name), column)
        if clock is not None and other is not None and is_a_day(date := self.study(other, [column])):
            return [date, clock]
        return [own]

    def with_minutes(self, studies: list[Study]) -> list[Study]:
        """A last column of whole hours is joined by the column of its minutes."""
        hours = studies[-1]
        if hours.column.numeral != numerals.HOURS or "minute" in gives(hours):
            return studies
        minutes = [k for k, name in enumerate(self.table.columns) if names.is_minute_of(name, hours.column.name)]
        if len(minutes) != 1:
            return studies
        return [*studies, as_part(self.study(minutes[0]), "minute").having(lenient=hours.column.lenient)]

    def with_half(self, studies: list[Study]) -> list[Study]:
        """Times of day that stop before 13:00 are joined by the table's column of AM and PM."""
        clocks = [own for own in studies if own.column.role in ("date", "clock") and np.nansum(own.moments.clock)]
        if not clocks or any("half" in own.parts for own in studies) or np.nanmax(clocks[-1].moments.clock) >= ONE_PM:
            return studies
        head = self.table.head(list(range(len(self.table.columns))))
        halves = [k for k, cells in enumerate(head.columns) if _holds_halves(cells)]
        following = [k for k in halves if k == max(map(self._index, studies)) + 1]
        if len(halves) > 1 and not following:
            listed = quoted_list([self.table.columns[k] for k in halves])
            raise InputError(f"{listed} hold AM and PM. Name the right one too, with a comma between the names.")
        return [*studies, *map(self.study, following or halves)]

    def unjoined(self, studies: list[Study]) -> tuple[str, ...]:
        """The names of the columns that could complete a date or a time of day, and were not joined to it."""
        own, used = studies[0], [self._index(joined) for joined in studies]
        others = [k for k, name in enumerate(self.table.columns) if names.ANY_TIME.search(name) and k not in used]
        if own.column.role == "clock":
            found = [k for k in others[:MOST_OTHERS] if self._holds_dates(k)]
        elif is_a_day(own) and len(studies) == 1:
            pairs = [k for k in others if names.pairing(own.column.name, self.table.columns[k])]
            found = pairs or [k for k in others[:MOST_OTHERS] if self._clock_in(k, used[0]) is not None]
        else:
            found = []
        return tuple(self.table.columns[k] for k in found)

    def first_rows(self, studies: list[Study]) -> Batch:
        """The first rows of the columns, side by side."""
        if len(studies) == 1:
            return Batch([studies[0].sample], range(len(studies[0].sample)), self.table.name)
        for batch in self.batches([self._index(own) for own in studies]):
            if len(batch.rows):
                break
        rows = slice(max(len(own.sample) for own in studies))
        return Batch([column[rows] for column in batch.columns], batch.rows[rows], batch.origin)

    def _index(self, own: Study) -> int:
        return self.table.columns.index(own.column.name)

    def _best_pair(self, pairing: Callable[[str], int], column: int) -> int | None:
        """The column whose name pairs best, unless there are several."""
        scores = [pairing(name) if k != column else 0 for k, name in enumerate(self.table.columns)]
        best = [k for k, score in enumerate(scores) if score and score == max(scores)]
        if len(best) > 1:  # a 'time' says more than an 'hour', and a 'date' more than a 'day'
            best = [k for k in best if names.part_named(self.table.columns[k]) in ("clock", None)] or best
        return best[0] if len(best) == 1 else None

    def _clock_in(self, column: int, beside: int) -> Study | None:
        """The column as times of day, if that is what most of its cells are."""
        with suppress(InputError):
            own: Study | None = self.study(column, [beside])
            if own and own.column.role == "number":
                own = own.as_plain_clock()
            if own and own.column.role == "date" and pa.types.is_duration(own.sample.type):
                own = as_clock_of_one_day(own)
            if own and own.column.role == "clock":
                unreadable = own.column.parts(own.sample)[1] | own.moments.impossible
                return own if unreadable.sum() < np.isfinite(own.moments.clock).sum() else None
        return None

    def _holds_dates(self, column: int) -> bool:
        in_any_order = replace(self, options=replace(self.options, order=self.options.order or "ymd"))
        with suppress(InputError):
            own = in_any_order.study(column)
            return own.column.role == "date" and len(own.sample) > 0
        return False

    def _as_digits_of_a_clock(self, own: Study) -> Study | None:
        """Numbers such as 1730 as times of day, unless the user counts in them as they are."""
        if own.column.role != "number" or self.options.counts_in_numbers:
            return None
        clock = own.as_plain_clock()
        return clock if clock is not None and clock.column.numeral != numerals.HOURS else None


def _are_years(own: Study) -> bool:
    return numerals.fits(own.numbers, "YYYY")


def _holds_halves(cells: pa.Array) -> bool:
    """Whether a column holds nothing but AM and PM."""
    if not is_text(cells):
        return False
    halves = pc.match_substring_regex(cells.cast(pa.string()), r"(?i)^\s*[ap]\.?m\.?\s*$").true_count
    return 0 < halves == np.count_nonzero(~empty_cells(cells))
