"""Which columns make up a time, and what each gives. Several columns are parts of one time, and never a sum."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.errors import InputError
from femkde.io.columns import find_column
from femkde.io.table import Batch, Table
from femkde.tables import names, numerals
from femkde.tables.calendar import CLOCK_PARTS, DAY
from femkde.tables.clock import Clock
from femkde.tables.options import TIME, TRACK, TimeOptions
from femkde.tables.study import Study, as_part, study

Batches = Callable[[list[int]], Iterable[Batch]]  # one pass over some columns of a table

IN_TURN = ("year", "month", "day", "hour", "minute", "second")  # the roles of columns whose names tell nothing
STANDS_FOR = {
    "days": {"year", "month", "day"},
    "week": {"month", "day"},
    "day_of_year": {"month", "day"},
    "quarter": {"month"},
    "clock": {"hour", "minute", "second"},
}
LATEST_STAMP = 600  # minutes: GIS programs write a date as its midnight in UTC, which for Hawaii is 10:00
NOON = 720
MOST_OTHERS = 8  # further columns of times that are looked at, to name them in a message
ON_SCHEDULE = 5  # minutes: times on multiples of this are those of a logger's schedule


def named_columns(table: Table, given: Any, option: str) -> list[int] | None:
    """The columns that `given` names, as one name, a list, or names with commas between. None if it is the times."""
    if isinstance(given, str):
        whole = given.strip().casefold() in (column.casefold() for column in table.columns)
        return [find_column(table, name, option) for name in ([given] if whole else given.split(","))]
    known = {column.casefold() for column in table.columns}
    is_short_list = isinstance(given, list | tuple) and 0 < len(given) <= len(table.columns)
    if is_short_list and all(isinstance(name, str) and name.strip().casefold() in known for name in given):
        return [find_column(table, name, option) for name in given]
    return None


def find_clock(table: Table, columns: list[int], batches: Batches, options: TimeOptions, named: bool = True) -> Clock:
    """How to read the time in those columns. Columns that are not `named` are arrays given beside the table."""
    finder = _Finder(table, batches, options)
    if not named:
        found = study(table, "", batches(columns), options)
        studies = [found.having(name=table.columns[columns[0]])]
    elif len(columns) > 1:
        studies = finder.parts_of_one_time(columns)
    else:
        studies = finder.with_partners(columns[0])
    if len(studies) > 1:
        studies = _fitted_together(studies)
    elif studies[0].column.role in ("other", "half"):
        studies = [studies[0].having(role="date")]  # whose reading names the first bad cell
    column_names = [own.column.name for own in studies]
    clock = Clock(
        columns=tuple(own.column for own in studies),
        options=options,
        written_in=names.zone_named(column_names, table.columns),
        named=named,
        cautions=tuple(own.caution for own in studies if own.caution),
    )
    if not clock.dated:
        return clock
    sample = _first_rows(table, column_names, batches, studies)
    clock = replace(clock, cycle=_cycle(clock, sample))
    clock = _with_precision(clock, sample)
    if named and len(studies) == 1 and options.option in (TIME, TRACK):
        clock = replace(clock, unjoined=finder.unjoined(columns[0], studies[0]))
    return clock


@dataclass(frozen=True)
class _Finder:
    table: Table
    batches: Batches
    options: TimeOptions

    def study(self, column: int, beside: Sequence[int] = ()) -> Study:
        others = tuple(self.table.columns[k] for k in beside if k != column)
        return study(self.table, self.table.columns[column], self.batches([column]), self.options, others)

    def parts_of_one_time(self, columns: list[int]) -> list[Study]:
        """The columns that the user names, each with its role."""
        studies = [self.study(column, columns) for column in columns]
        roles = [names.part_named(own.column.name) for own in studies]
        all_numbers = all(own.column.role == "number" for own in studies)
        if (
            all_numbers
            and not any(roles)
            and 3 <= len(roles) <= len(IN_TURN)
            and numerals.fits(studies[0].numbers, "YYYY")
        ):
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
        return self._with_half(studies, columns)

    def with_partners(self, column: int) -> list[Study]:
        """The one column that the user names, with any other whose name plainly makes it the rest of that time."""
        own = self.study(column)
        if own.column.role == "number":
            own = self._as_part_alone(own)
        if own.column.role == "clock" or (own.column.role == "number" and self._may_be_digits_of_a_clock(own)):
            for other in self._paired(lambda name: names.pairing(name, own.column.name), column):
                date = self.study(other, [column])
                if _is_a_day(date):
                    clock = own if own.column.role == "clock" else as_part(own, "clock")
                    return self._with_half([date, *self._with_minutes(clock)], [other, column])
        elif _is_a_day(own):
            for other in self._paired(lambda name: names.pairing(own.column.name, name), column):
                if (partner := self._clock_in(other, column)) is not None:
                    return self._with_half([own, *self._with_minutes(partner.having(lenient=True))], [column, other])
        return [own]

    def unjoined(self, column: int, own: Study) -> tuple[str, ...]:
        """The names of the columns that could complete a date or a time of day, and were not joined to it."""
        if own.column.role != "clock" and not _is_a_day(own):
            return ()
        others = [k for k, name in enumerate(self.table.columns) if names.ANY_TIME.search(name) and k != column]
        found = []
        for other in others[:MOST_OTHERS]:
            if own.column.role == "clock":
                lenient = replace(self, options=replace(self.options, order=self.options.order or "ymd"))
                with suppress(InputError):
                    found += [other] if lenient.study(other).column.role == "date" else []
            elif self._clock_in(other, column) is not None:
                found.append(other)
        return tuple(self.table.columns[k] for k in found)

    def _paired(self, pairing: Callable[[str], int], column: int) -> list[int]:
        """The column whose name pairs best, unless there are several."""
        scores = [pairing(name) if k != column else 0 for k, name in enumerate(self.table.columns)]
        best = [k for k, score in enumerate(scores) if score and score == max(scores)]
        if len(best) > 1:  # beside 'date', a 'time' says more than an 'hour'
            best = [k for k in best if names.part_named(self.table.columns[k]) == "clock"] or best
        return best if len(best) == 1 else []

    def _clock_in(self, column: int, beside: int) -> Study | None:
        """The column as times of day, if that is what most of its cells are."""
        with suppress(InputError):
            own: Study | None = self.study(column, [beside])
            if own and own.column.role == "number":
                own = own.as_plain_clock()
            if own and own.column.role == "date" and pa.types.is_duration(own.sample.type):
                own = _as_clock_of_one_day(own)
            if own and own.column.role == "clock":
                unreadable = own.column.parts(own.sample)[1] | own.moments.impossible
                return own if unreadable.sum() < np.isfinite(own.moments.clock).sum() else None
        return None

    def _as_part_alone(self, own: Study) -> Study:
        """Numbers such as years or hours are on the calendar only if an option needs that."""
        part = names.part_named(own.column.name)
        if not self.options.needs_dates:
            return own
        if part == "year" and numerals.fits(own.numbers, "YYYY"):
            return as_part(own, part)
        if part in ("month", "day_of_year") and not as_part(own, part).moments.impossible.any():
            return as_part(own, part) if self.options.period else own
        return own.as_plain_clock() or own

    def _may_be_digits_of_a_clock(self, own: Study) -> bool:
        clock = own.as_plain_clock()
        return not self.options.counts_in_numbers and clock is not None and clock.column.numeral != numerals.HOURS

    def _with_minutes(self, clock: Study) -> list[Study]:
        minutes = [k for k, name in enumerate(self.table.columns) if names.is_minute_of(name, clock.column.name)]
        if clock.column.numeral != numerals.HOURS or len(minutes) != 1:
            return [clock]
        return [clock, as_part(self.study(minutes[0]), "minute").having(lenient=clock.column.lenient)]

    def _with_half(self, studies: list[Study], columns: list[int]) -> list[Study]:
        """Hours that stop at 12 are joined by a column of AM and PM that follows them."""
        clocks = [own for own in studies if own.column.role == "clock" and "half" not in own.parts]
        twelve_hours = clocks and "hour" in clocks[0].parts and np.nanmax(clocks[0].parts["hour"]) < 13
        following = max(self.table.columns.index(own.column.name) for own in studies) + 1
        if twelve_hours and following < len(self.table.columns) and not any("half" in own.parts for own in studies):
            with suppress(InputError):
                half = self.study(following, columns)
                return [*studies, half] if half.column.role == "half" else studies
        return studies


def _is_a_day(own: Study) -> bool:
    """Whether the column names days, and no times of day but for a dummy one."""
    if own.column.role != "date":
        return False
    names_days = np.isfinite(own.moments.day) & (own.moments.span == DAY)
    return bool(names_days.any()) and _stamps(own) is not None


def _stamps(own: Study) -> tuple[float, ...] | None:
    """The dummy times of day that a column of dates carries, or None if its times of day are real."""
    clocks = own.moments.clock
    stamps = np.unique(clocks[clocks > 0])
    minutes = np.round(stamps * 1440, 3)
    if len(stamps):
        # Midnight in one zone is one time in another, or two that are an hour apart in summer and winter.
        is_midnight_elsewhere = np.ptp(minutes) in (0, 60) and minutes.max() <= LATEST_STAMP and len(stamps) <= 2
        if (minutes % 30).any() or not (is_midnight_elsewhere or minutes.tolist() == [NOON]):
            return None
    return 0.0, *stamps.tolist()


def _as_clock_of_one_day(own: Study) -> Study | None:
    """A column of times that all have one date, such as the day on which a script made them, as times of day."""
    days = np.unique(own.moments.day[np.isfinite(own.moments.day)])
    if len(days) != 1 or _stamps(own) is not None:
        return None
    return own.having(role="clock", ignored=(float(days[0]),))


def _gives(own: Study) -> set[str]:
    """Which of the year, the month and so on down to the second a column gives."""
    if own.column.role == "clock":
        parts = own.parts.keys() & {"hour", "minute", "second", "clock"} or {"hour"}
    elif own.column.role == "date":
        parts = own.parts.keys() - {*CLOCK_PARTS, "span"}
    else:
        parts = {own.column.role}
    return set().union(*(STANDS_FOR.get(part, {part}) for part in parts))


def _fitted_together(studies: list[Study]) -> list[Study]:
    """The studies, checked to be the parts of one time, with any dummy parts set aside."""
    listed = " and ".join(repr(own.column.name) for own in studies)
    studies = list(studies)
    for k in reversed(range(len(studies))):
        others_give_a_day = any("day" in _gives(other) for j, other in enumerate(studies) if j != k)
        if studies[k].column.role == "date" and others_give_a_day:
            studies[k] = _as_clock_of_one_day(studies[k]) or studies[k]
    for one, other in combinations(studies, 2):
        if shared := [part for part in IN_TURN if part in _gives(one) & _gives(other)]:
            what = "a full date" if {"month", "day"} <= set(shared) else f"the {shared[0]}"
            raise InputError(
                f"Both {one.column.name!r} and {other.column.name!r} give {what}, so they are not the parts of one "
                "time. Name only one of them."
            )
    given = set().union(*map(_gives, studies))
    has_a_date = bool(given & {"year", "month", "day"})
    needs = {"day": "month", "minute": "hour", "second": "minute", "half": "hour"}
    needs |= {"hour": "day"} if has_a_date else {}
    for part, needed in needs.items():
        if part in given and needed not in given:
            raise InputError(f"The columns {listed} give no {needed}, so they make no time. Name that column too.")
    if "hour" in given:
        studies = [_without_its_clock(own, listed) if own.column.role == "date" else own for own in studies]
    return studies


def _without_its_clock(own: Study, listed: str) -> Study:
    if (stamps := _stamps(own)) is None:
        raise InputError(
            f"{own.column.name!r} has times of day of its own, so {listed} are not the parts of one time. "
            "Name only one of them."
        )
    return own.having(ignored=stamps)


def _first_rows(table: Table, column_names: list[str], batches: Batches, studies: list[Study]) -> Batch:
    if len(studies) == 1:
        return Batch([studies[0].sample], range(len(studies[0].sample)), table.name)
    columns = [table.columns.index(name) for name in column_names]
    first = next((batch for batch in batches(columns) if len(batch.rows)), None) or next(iter(batches(columns)))
    rows = slice(max(len(own.sample) for own in studies))
    return Batch([column[rows] for column in first.columns], first.rows[rows], first.origin)


def _cycle(clock: Clock, sample: Batch) -> float:
    """The longest cycle within which any row's time is known, which is then asked of all."""
    moments = clock.leniently().moments(sample)
    cycles = moments.cycle[np.isfinite(moments.day)]
    return float(cycles.max()) if len(cycles) else math.inf


def _with_precision(clock: Clock, sample: Batch) -> Clock:
    """The clock, knowing which rows are too coarse for the track or the period."""
    moments = clock.leniently().moments(sample)
    has_clock = np.isfinite(moments.clock)
    bare = np.count_nonzero(np.isfinite(moments.day) & ~has_clock & (moments.span == DAY))
    minutes = np.round(moments.clock[has_clock] * 1440, 3)
    on_the_hour = np.bincount((minutes[minutes % 60 == 0] // 60).astype(int), minlength=24)
    # Some programs leave out the time of day of a row at midnight. In a schedule that shows as its one missing hour.
    on_schedule = has_clock.any() and np.mean(minutes % ON_SCHEDULE == 0) > 0.5
    if on_schedule and not on_the_hour[0] and 0 < bare <= 1.5 * on_the_hour.max() + 1 and len(clock.columns) == 1:
        return replace(clock, bare_is_midnight=True, coarsest=_period_of(clock))
    needs_clocks = has_clock.sum() > bare and (clock.options.option == TRACK or _period_of(clock) <= 7)
    return replace(clock, coarsest=min(_period_of(clock), DAY) if needs_clocks else _period_of(clock))


def _period_of(clock: Clock) -> float:
    return math.inf if clock.options.period is None else clock.options.period.length
