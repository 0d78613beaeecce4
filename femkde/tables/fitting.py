"""Whether several columns fit together as the parts of one time. They are never a sum."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from femkde.errors import InputError, quoted_list
from femkde.tables.calendar import CLOCK_PARTS, DAY, MINUTES, NOON
from femkde.tables.study import Study

IN_TURN = ("year", "month", "day", "hour", "minute", "second")
STANDS_FOR = {
    "days": {"year", "month", "day"},
    "week": {"month", "day"},
    "day_of_year": {"month", "day"},
    "quarter": {"month"},
    "clock": {"hour", "minute", "second"},
}
LATEST_STAMP = 600  # minutes: GIS programs write a date as its midnight in UTC, which for Hawaii is 10:00


def fitted_together(studies: list[Study]) -> list[Study]:
    """The studies, checked to be the parts of one time, with any dummy parts set aside."""
    listed = quoted_list([own.column.name for own in studies])
    studies = list(studies)
    for k in reversed(range(len(studies))):
        others_give_a_day = any("day" in gives(other) for j, other in enumerate(studies) if j != k)
        if studies[k].column.role == "date" and others_give_a_day:
            studies[k] = as_clock_of_one_day(studies[k]) or studies[k]
    for one, other in combinations(studies, 2):
        if shared := [part for part in IN_TURN if part in gives(one) & gives(other)]:
            what = "a full date" if {"month", "day"} <= set(shared) else f"the {shared[0]}"
            raise InputError(
                f"Both {one.column.name!r} and {other.column.name!r} give {what}, so they are not the parts of one "
                "time. Name only one of them."
            )
    given = set().union(*map(gives, studies))
    needs = {"day": "month", "minute": "hour", "second": "minute"}
    if given & {"year", "month", "day"}:
        needs["hour"] = "day"
    if not any(np.nansum(own.moments.clock) for own in studies):
        needs["half"] = "hour"
    for part, needed in needs.items():
        if part in given and needed not in given:
            raise InputError(f"The columns {listed} give no {needed}, so they make no time. Name that column too.")
    if "hour" in given:
        studies = [_without_its_clock(own, listed) if own.column.role == "date" else own for own in studies]
    return studies


def gives(own: Study) -> set[str]:
    """Which of the year, the month and so on down to the second a column gives."""
    if own.column.role == "clock":
        parts = own.parts.keys() & {"hour", "minute", "second", "clock"} or {"hour"}
        if np.nansum(own.parts.get("hour", np.zeros(1)) % 1):  # 17.5 hours include their minutes
            parts = {"clock"}
    elif own.column.role == "date":
        parts = own.parts.keys() - {*CLOCK_PARTS, "span"}
    else:
        parts = {own.column.role} | (own.parts.keys() & {"clock"})
    return set().union(*(STANDS_FOR.get(part, {part}) for part in parts))


def is_a_day(own: Study) -> bool:
    """Whether the column names days, and no times of day but for a dummy one."""
    if own.column.role != "date":
        return False
    names_days = np.isfinite(own.moments.day) & (own.moments.span == DAY)
    return bool(names_days.any()) and _dummy_clocks(own) is not None


def as_clock_of_one_day(own: Study) -> Study | None:
    """A column of times that all have one date, such as the day on which a script made them, as times of day."""
    days = np.unique(own.moments.day[np.isfinite(own.moments.day)])
    if len(days) != 1 or _dummy_clocks(own) is not None:
        return None
    return own.having(role="clock", ignored=(float(days[0]),))


def _dummy_clocks(own: Study) -> tuple[float, ...] | None:
    """The dummy times of day that a column of dates carries, or None if its times of day are real."""
    clocks = np.unique(own.moments.clock[own.moments.clock > 0])
    minutes = np.round(clocks * MINUTES, 3)
    if len(clocks):
        # Midnight in one zone is one time in another, or two that are an hour apart in summer and winter.
        from_the_east = minutes.min() > NOON and (own.moments.offset[own.moments.clock > 0] == 0).all()
        is_midnight = from_the_east or minutes.max() <= LATEST_STAMP
        is_midnight_elsewhere = is_midnight and len(clocks) <= 2 and np.ptp(minutes) in (0, 60)
        if (minutes % 30).any() or not (is_midnight_elsewhere or minutes.tolist() == [NOON]):
            return None
    return 0.0, *clocks.tolist()


def _without_its_clock(own: Study, listed: str) -> Study:
    if (dummies := _dummy_clocks(own)) is None:
        raise InputError(
            f"{own.column.name!r} has times of day of its own, so {listed} are not the parts of one time. "
            "Name only one of them."
        )
    return own.having(ignored=dummies)
