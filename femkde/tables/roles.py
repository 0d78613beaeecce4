"""Which columns make up a time, and the role of each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.aliases import Column
from femkde.errors import InputError, quoted_list
from femkde.tables import names, numerals
from femkde.tables.calendar import ONE_PM
from femkde.tables.clock import Clock
from femkde.tables.columns import find_column
from femkde.tables.fitting import IN_TURN, as_clock_of_one_day, fitted_together, is_a_day, parts_given
from femkde.tables.numbers import empty_cells, is_text
from femkde.tables.options import TIME, TRACK, TimeOptions
from femkde.tables.precision import with_precision
from femkde.tables.stated_zones import stated_zone
from femkde.tables.study import Study, as_part, study_column
from femkde.tables.table import Batch, Table

Batches = Callable[[list[int]], Iterable[Batch]]  # one pass over some columns of a table

MOST_OTHERS = 8  # further columns of times that are looked at, to name them in a message
LEAST_IN_TURN = 3  # columns of numbers, to be taken for a year, a month and a day whatever their names


def named_columns(table: Table, given: Column, option: str) -> list[int] | None:
    """Return the columns that `given` names: by one name, a list, or names with commas between.

    Return None if `given` holds the times themselves.
    """
    known = {column.casefold() for column in table.columns}

    def is_a_name(name: object) -> bool:
        return isinstance(name, str) and name.strip().casefold() in known

    if isinstance(given, str):
        return [find_column(table, name, option) for name in _split_names(given, is_a_name)]
    if isinstance(given, list | tuple) and 0 < len(given) <= len(table.columns) and all(map(is_a_name, given)):
        return [find_column(table, name, option) for name in given]
    return None


def _split_names(text: str, is_a_name: Callable[[str], bool]) -> list[str]:
    """Split text at its commas, except within a known name, such as the 'UTC_TIME,C,8' of a collar's export."""
    parts = text.split(",")
    names = []
    while parts:
        counts = range(len(parts), 0, -1)
        count = next((count for count in counts if is_a_name(",".join(parts[:count]))), 1)
        names.append(",".join(parts[:count]))
        parts = parts[count:]
    return names


def find_clock(
    table: Table, columns: list[int], batches: Batches, options: TimeOptions, named: bool = True, paired: bool = True
) -> Clock:
    """Find how to read the time in those columns. Columns that are not `named` are arrays given beside the table.

    One date is `paired` with its time of day, or the reverse, if the names of their columns say so.
    """
    finder = _Finder(table, batches, options)
    if not named:
        study = study_column(table, "", batches(columns), options)  # with no name, as the user did not choose it
        studies = [study.read_as(name=table.columns[columns[0]])]
    elif len(columns) > 1:
        studies = finder.with_half(finder.parts_of_one_time(columns))
    else:
        study = finder.alone(columns[0])
        studies = finder.with_partner(study) if paired else [study]
        studies = finder.with_minutes(studies)
        studies = finder.with_half(studies)
    if len(studies) > 1:
        studies = fitted_together(studies)
    elif studies[0].column.role in ("other", "half"):
        studies = [studies[0].read_as(role="date")]  # whose reading names the first bad cell
    clock = Clock(
        columns=tuple(study.column for study in studies),
        options=options,
        named=named,
        cautions=tuple(study.caution for study in studies if study.caution),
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
    """Studies the columns of one table. A column is given by its index."""

    table: Table
    batches: Batches
    options: TimeOptions

    def study_of(self, column: int, beside: Sequence[int] = ()) -> Study:
        """Study a column, which may be read together with those `beside` it."""
        others = tuple(self.table.columns[other] for other in beside if other != column)
        return study_column(self.table, self.table.columns[column], self.batches([column]), self.options, others)

    def parts_of_one_time(self, columns: list[int]) -> list[Study]:
        """Study the several columns that the user names, and give each its role."""
        studies = [self.study_of(column, columns) for column in columns]
        roles = _announced_roles(studies)
        for index, study in enumerate(studies):
            cells_tell_the_role = study.column.role not in ("number", "other") and len(study.sample) > 0
            if cells_tell_the_role:
                continue
            role = _role_among(roles, index, study)
            if role is None or role == "weekday":
                raise InputError(
                    f"The columns of {self.options.option} are the parts of one time, and nothing tells which part "
                    f"{study.column.name!r} is. Name it year, month, day, hour, minute or second, or leave it out."
                )
            studies[index] = as_part(study, role)
        return studies

    def alone(self, column: int) -> Study:
        """Study the one column that the user names. Years or hours are on the calendar only if an option needs that."""
        study = self.study_of(column)
        if study.column.role != "number" or not self.options.needs_dates:
            return study
        part = names.part_named(self.table.columns[column])
        if part == "year" and _are_years(study):
            return as_part(study, part)
        if part in ("month", "day_of_year") and self.options.period:
            within_a_year = as_part(study, part)
            if not within_a_year.moments.impossible.any():
                return within_a_year
        return study.as_plain_clock() or study

    def with_partner(self, study: Study) -> list[Study]:
        """Return a date with the time of day whose name plainly pairs with its own, or the reverse; or else alone."""
        if is_a_day(study):
            return self._with_its_clock(study)
        return self._with_its_date(study)

    def with_minutes(self, studies: list[Study]) -> list[Study]:
        """Add the column of minutes that goes with a last column of whole hours, if there is just one."""
        hours = studies[-1]
        if hours.column.numeral != numerals.HOURS or "minute" in parts_given(hours):
            return studies
        candidates = self._columns_where(lambda name: names.is_minute_of(name, hours.column.name))
        if len(candidates) != 1:
            return studies
        minutes = as_part(self.study_of(candidates[0]), "minute")
        return [*studies, minutes.read_as(lenient=hours.column.lenient)]

    def with_half(self, studies: list[Study]) -> list[Study]:
        """Add the table's column of AM and PM, if the times of day stop before 13:00."""
        clocks = [study for study in studies if study.column.role in ("date", "clock") and study.has_clocks]
        has_half = any("half" in study.parts for study in studies)
        if not clocks or has_half or np.nanmax(clocks[-1].moments.clock) >= ONE_PM:
            return studies
        head = self.table.head(list(range(len(self.table.columns))))
        halves = [column for column, cells in enumerate(head.columns) if _holds_halves(cells)]
        if not halves:
            return studies
        next_column = max(map(self._index, studies)) + 1
        if next_column in halves:
            return [*studies, self.study_of(next_column)]
        if len(halves) > 1:
            listed = quoted_list([self.table.columns[column] for column in halves])
            raise InputError(f"{listed} hold AM and PM. Name the right one too, with a comma between the names.")
        return [*studies, self.study_of(halves[0])]

    def unjoined(self, studies: list[Study]) -> tuple[str, ...]:
        """Name the columns that could complete a date or a time of day, and were not joined to it."""
        first = studies[0]
        used = [self._index(study) for study in studies]
        others = [column for column in self._columns_where(names.ANY_TIME.search) if column not in used]
        candidates = []
        if first.column.role == "clock":
            candidates = [column for column in others[:MOST_OTHERS] if self._holds_dates(column)]
        elif is_a_day(first) and len(studies) == 1:
            candidates = [column for column in others if names.pairing(first.column.name, self.table.columns[column])]
            if not candidates:
                candidates = [column for column in others[:MOST_OTHERS] if self._clock_in(column, used[0]) is not None]
        return tuple(self.table.columns[column] for column in candidates)

    def first_rows(self, studies: list[Study]) -> Batch:
        """Return the first rows of the studies' columns, side by side."""
        if len(studies) == 1:
            sample = studies[0].sample
            return Batch([sample], range(len(sample)), self.table.name)
        for batch in self.batches([self._index(study) for study in studies]):
            if len(batch.rows):
                break
        count = max(len(study.sample) for study in studies)
        return Batch([column[:count] for column in batch.columns], batch.rows[:count], batch.origin)

    def _index(self, study: Study) -> int:
        return self.table.columns.index(study.column.name)

    def _columns_where(self, test: Callable[[str], object]) -> list[int]:
        """Return the columns whose names pass the test."""
        return [column for column, name in enumerate(self.table.columns) if test(name)]

    def _with_its_clock(self, date: Study) -> list[Study]:
        column = self._index(date)
        partner = self._best_partner(column, lambda name: names.pairing(date.column.name, name))
        clock = None if partner is None else self._clock_in(partner, column)
        if clock is None:
            return [date]
        return [date, clock.read_as(lenient=True)]  # the user did not name it, so its faults stop nothing

    def _with_its_date(self, study: Study) -> list[Study]:
        column = self._index(study)
        clock = study if study.column.role == "clock" else self._as_digits_of_a_clock(study)
        partner = self._best_partner(column, lambda name: names.pairing(name, study.column.name))
        if clock is None or partner is None:
            return [study]
        date = self.study_of(partner, [column])
        return [date, clock] if is_a_day(date) else [study]

    def _best_partner(self, column: int, pairing_with: Callable[[str], names.Pairing]) -> int | None:
        """Return the other column whose name pairs best with this one's, unless there are several."""
        pairings = {other: pairing_with(name) for other, name in enumerate(self.table.columns) if other != column}
        plainest = max(pairings.values(), default=names.Pairing.NONE)
        if plainest == names.Pairing.NONE:
            return None
        best = [other for other, pairing in pairings.items() if pairing == plainest]
        if len(best) > 1:  # a 'time' says more than an 'hour', and a 'date' more than a 'day'
            best = [other for other in best if names.part_named(self.table.columns[other]) in ("clock", None)]
        return best[0] if len(best) == 1 else None

    def _clock_in(self, column: int, beside: int) -> Study | None:
        """Study a column as times of day, or return None if that is not what most of its cells are."""
        with suppress(InputError):
            clock = _as_times_of_day(self.study_of(column, [beside]))
            if clock is not None:
                _, unreadable = clock.column.parts(clock.sample)
                fault_count = np.sum(unreadable | clock.moments.impossible)
                if fault_count < np.isfinite(clock.moments.clock).sum():
                    return clock
        return None

    def _holds_dates(self, column: int) -> bool:
        """Tell whether a column holds dates. Some order is assumed, so that ambiguous ones raise no question."""
        options = replace(self.options, order=self.options.order or "ymd")
        with suppress(InputError):
            study = replace(self, options=options).study_of(column)
            return study.column.role == "date" and len(study.sample) > 0
        return False

    def _as_digits_of_a_clock(self, study: Study) -> Study | None:
        """Return numbers such as 1730 as times of day, or None if the user counts in them as they are."""
        if study.column.role != "number" or self.options.counts_in_numbers:
            return None
        clock = study.as_plain_clock()
        if clock is None or clock.column.numeral == numerals.HOURS:
            return None
        return clock


def _announced_roles(studies: list[Study]) -> list[str | None]:
    """Return the part that each column's name announces. Unnamed numbers that start with years are taken in turn."""
    roles = [names.part_named(study.column.name) for study in studies]
    unnamed_numbers = all(study.column.role == "number" for study in studies) and not any(roles)
    if unnamed_numbers and LEAST_IN_TURN <= len(roles) <= len(IN_TURN) and _are_years(studies[0]):
        return list(IN_TURN[: len(roles)])
    return roles


def _role_among(roles: list[str | None], index: int, study: Study) -> str | None:
    """Return the role at that index, mended where the other roles show that the column's name means another."""
    role = roles[index]
    if role == "month" and study.column.name.lower() in ("m", "mm") and "hour" in roles[:index]:
        return "minute"
    if role == "day" and "month" not in roles and study.numbers.max(initial=0) > 31:
        return "day_of_year"
    return role


def _as_times_of_day(study: Study) -> Study | None:
    """Return the study with the role "clock", if its cells are times of day, or numbers or durations that can be."""
    if study.column.role == "clock":
        return study
    if study.column.role == "number":
        return study.as_plain_clock()
    if study.column.role == "date" and pa.types.is_duration(study.sample.type):
        return as_clock_of_one_day(study)
    return None


def _are_years(study: Study) -> bool:
    return numerals.fits(study.numbers, "YYYY")


def _holds_halves(cells: pa.Array) -> bool:
    """Tell whether a column holds nothing but AM and PM."""
    if not is_text(cells):
        return False
    halves = pc.match_substring_regex(cells.cast(pa.string()), r"(?i)^\s*[ap]\.?m\.?\s*$").true_count
    filled = np.count_nonzero(~empty_cells(cells))
    return halves > 0 and halves == filled
