"""Whether several columns fit together as the parts of one time. They are never a sum."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, quoted_list
from femkde.tables.calendar import CLOCK_PARTS, DAY, MINUTES, NOON
from femkde.tables.study import Study

IN_TURN = ("year", "month", "day", "hour", "minute", "second")
STANDS_FOR = {  # the parts of IN_TURN that each of the other parts gives
    "days": {"year", "month", "day"},
    "week": {"month", "day"},
    "day_of_year": {"month", "day"},
    "quarter": {"month"},
    "clock": {"hour", "minute", "second"},
}
LATEST_STAMP = 600  # minutes: GIS programs write a date as its midnight in UTC, which for Hawaii is 10:00


def fitted_together(studies: list[Study]) -> list[Study]:
    """Check that the studies are the parts of one time, and return them with any dummy parts set aside."""
    listed = quoted_list([study.column.name for study in studies])
    studies = _without_dummy_dates(studies)
    _refuse_overlaps(studies)
    _refuse_gaps(studies, listed)
    if "hour" not in _given_by_all(studies):
        return studies
    return [_without_its_clock(study, listed) if study.column.role == "date" else study for study in studies]


def _without_dummy_dates(studies: list[Study]) -> list[Study]:
    """Take a column whose date never changes for times of day, if another gives the day. The last is tried first."""
    studies = list(studies)
    for index in reversed(range(len(studies))):
        study = studies[index]
        others = studies[:index] + studies[index + 1 :]
        if study.column.role == "date" and "day" in _given_by_all(others):
            studies[index] = as_clock_of_one_day(study) or study
    return studies


def _refuse_overlaps(studies: list[Study]) -> None:
    """Refuse two columns that give the same part."""
    for one, other in combinations(studies, 2):
        shared = parts_given(one) & parts_given(other) & set(IN_TURN)
        if not shared:
            continue
        largest = min(shared, key=IN_TURN.index)
        what = "a full date" if {"month", "day"} <= shared else f"the {largest}"
        raise InputError(
            f"Both {one.column.name!r} and {other.column.name!r} give {what}, so they are not the parts of one "
            "time. Name only one of them."
        )


def _refuse_gaps(studies: list[Study], listed: str) -> None:
    """Refuse a part that means nothing without a larger one which no column gives, such as a day with no month."""
    given = _given_by_all(studies)
    needs = {"day": "month", "minute": "hour", "second": "minute"}
    if given & {"year", "month", "day"}:
        needs["hour"] = "day"
    if not any(study.has_clocks for study in studies):
        needs["half"] = "hour"
    for part, needed in needs.items():
        if part in given and needed not in given:
            raise InputError(f"The columns {listed} give no {needed}, so they make no time. Name that column too.")


def _given_by_all(studies: list[Study]) -> set[str]:
    return {part for study in studies for part in parts_given(study)}


def parts_given(study: Study) -> set[str]:
    """Return which of the year, the month and so on down to the second a column gives."""
    present = set(study.parts)
    if study.column.role == "clock":
        parts = (present & {"hour", "minute", "second", "clock"}) or {"hour"}
        has_decimal_hours = "hour" in present and np.nansum(study.parts["hour"] % 1)
        if has_decimal_hours:  # 17.5 hours include their minutes
            parts = {"clock"}
    elif study.column.role == "date":
        parts = present - {*CLOCK_PARTS, "span"}
    else:
        parts = {study.column.role} | (present & {"clock"})
    return {given for part in parts for given in STANDS_FOR.get(part, {part})}


def is_a_day(study: Study) -> bool:
    """Tell whether the column names days, and no times of day except a dummy one."""
    if study.column.role != "date":
        return False
    names_days = np.isfinite(study.moments.day) & (study.moments.span == DAY)
    return bool(names_days.any()) and _dummy_clocks(study) is not None


def as_clock_of_one_day(study: Study) -> Study | None:
    """Return times that all have one date, such as the day on which a script made them, as times of day.

    Return None if they have several dates, or no real times of day.
    """
    days = np.unique(study.moments.day[np.isfinite(study.moments.day)])
    if len(days) != 1 or _dummy_clocks(study) is not None:
        return None
    return study.read_as(role="clock", ignored=(float(days[0]),))


def _dummy_clocks(study: Study) -> tuple[float, ...] | None:
    """Return the dummy times of day that a column of dates carries, or None if its times of day are real."""
    after_midnight = study.moments.clock > 0
    clocks = np.unique(study.moments.clock[after_midnight])
    if not len(clocks):
        return (0.0,)
    minutes = np.round(clocks * MINUTES, 3)
    in_utc = bool((study.moments.offset[after_midnight] == 0).all())
    if minutes.tolist() == [NOON] or _are_midnight_elsewhere(minutes, in_utc):
        return (0.0, *clocks.tolist())
    return None


def _are_midnight_elsewhere(minutes: Array, in_utc: bool) -> bool:
    """Tell whether those distinct minutes of the day could be the midnight of another zone.

    That is one time on a half hour, or two that are an hour apart in summer and winter.
    """
    if len(minutes) > 2 or np.ptp(minutes) not in (0, 60) or (minutes % 30).any():
        return False
    from_the_east = in_utc and minutes.min() > NOON
    from_the_west = minutes.max() <= LATEST_STAMP
    return bool(from_the_east or from_the_west)


def _without_its_clock(study: Study, listed: str) -> Study:
    """Return a column of dates with its dummy times of day ignored. Real ones are refused."""
    dummies = _dummy_clocks(study)
    if dummies is None:
        raise InputError(
            f"{study.column.name!r} has times of day of its own, so {listed} are not the parts of one time. "
            "Name only one of them."
        )
    return study.read_as(ignored=dummies)
