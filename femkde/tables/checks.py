"""The refusals and warnings about times that were read without fault, and may still mislead."""

from __future__ import annotations

import math
from collections import Counter
from datetime import date

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, quoted_list, warn
from femkde.tables.calendar import DAY, MINUTES, MONTH, NOON, WEEK, YEAR, day_of_month, format_time, settles_phase
from femkde.tables.clock import NEARLY, Clock
from femkde.tables.options import FILTER, TRACK
from femkde.tables.study import DUMMY_DAYS
from femkde.tables.tally import DateTally, NumberTally

LEAST_ROWS = 10  # rows, before any pattern in them is worth a warning
HEAP_SHARE, HEAP_FACTOR = 0.02, 2  # a heap holds that share of the rows, and so many times as many as any full hour
HALF_THE_HOURS = 12  # with rows on more full hours than this, those hours show what is usual without noon
NEAR_MIDNIGHT = (0, 1, MINUTES - 1)  # the minutes of the day that stand in for an unknown one
SHORT_SERIES = 60  # days: in a longer series with no period, the time of day does not show
STRAYS, REMOTE = 0.02, 3  # at most that share of the rows, so many times as far off as the rest are long, are strays
TOWERING = 10  # times the fullest other day, or the range of other numbers, for a placeholder to stand out
FAR_FUTURE = 20  # years
WORKING_DAYS = 5  # a column of weekdays has at least so many values
# Beside the dummy dates: SQL Server's first day, SAS's, the first of GPS, and the last of most calendars.
PLACEHOLDERS = (
    *DUMMY_DAYS,
    *np.array(
        ["1753-01-01", "1960-01-01", "1969-12-31", "1980-01-06", "2099-12-31", "9999-01-01", "9999-12-31"], "M8[D]"
    )
    .astype(float)
    .tolist(),
)


def check_times(clock: Clock, tally: DateTally | NumberTally) -> None:
    """Refuse times that cannot give what the options ask for, and warn of rows that look like stand-ins."""
    for caution in clock.cautions:
        warn(caution)
    if isinstance(tally, NumberTally):
        if clock.options.zone is not None:
            raise InputError("The times are plain numbers, which have no zone. Leave out time_zone (--time-zone).")
        _warn_of_stand_ins(clock, tally)
        return
    _check_cycle(clock, tally)
    _check_period(clock, tally)
    _warn_of_coarse_rows(clock, tally)
    _warn_of_unused_columns(clock, tally)
    if tally.count >= LEAST_ROWS:
        _warn_of_midnight(clock, tally)
        _warn_of_twelve_hours(clock, tally)
        if clock.cycle == math.inf:
            _warn_of_placeholders(clock, tally)
            _warn_of_the_future(clock, tally)
            _warn_of_weekdays(clock, tally)
            _warn_of_seasons(clock, tally)


def span_name(days: float) -> str:
    """What a date that spans so many days is, such as a 'week'."""
    names = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}
    return next((name for name, (least, most) in names.items() if least <= days <= most), "longer span")


def _listed(clock: Clock) -> str:
    return quoted_list(clock.names) if clock.named else "the times"


def _joining(clock: Clock) -> str:
    """The advice to name a column that would complete the time, if there is one."""
    pairs = ((other, clock.names[0]) if clock.cycle == DAY else (clock.names[0], other) for other in clock.unjoined)
    choices = " or ".join(repr(",".join(pair)) for pair in pairs)
    return f"If another column completes them, give {clock.options.option} as {choices}." if choices else ""


def _check_cycle(clock: Clock, tally: DateTally) -> None:
    """Times that lack their date or their year can only be laid on a period that fits into what they do tell."""
    period = clock.options.period
    if clock.cycle == math.inf or not tally.count:
        return
    if period is not None and settles_phase(clock.cycle, period.length):
        return
    lacking, cycle = {DAY: ("date", "day"), WEEK: ("date", "week"), YEAR: ("year", "year")}[clock.cycle]
    cure = _joining(clock) or f"Name a column with the {lacking} too, with a comma between the two names."
    if clock.cycle == DAY and period is None and not clock.unjoined:
        warn(f"There is no date in {_listed(clock)}, so all rows are taken to be of one day. {cure}")
        return
    folding = "" if clock.options.option == TRACK else f" Or give period (--period) as {cycle}."
    raise InputError(f"There is no {lacking} in {_listed(clock)}. {cure}{folding}")


def _check_period(clock: Clock, tally: DateTally) -> None:
    """Refuse a period that is no longer than the steps in which the times are given."""
    period = clock.options.period
    if period is None or not (tally.count or tally.too_coarse):
        return
    step = _step(tally) if tally.count else min(tally.too_coarse)
    if step < NEARLY * period.length:
        return
    if step < DAY:
        steps = f"in steps of {round(step * MINUTES)} minutes"
    else:
        steps = f"only to the {span_name(step)}" if span_name(step) != "longer span" else f"in steps of {step:g} days"
    within = {DAY: "no time of day", WEEK: "no weekday"}.get(period.length, "no place within that period")
    cure = (step == DAY and _joining(clock)) or "Give a longer period (--period), or none."
    raise InputError(
        f"The period {period.given} is too short: the times are given {steps}, so they have {within}. {cure}"
    )


def _step(tally: DateTally) -> float:
    """The step in days that the times keep to, whatever their spelling: a month if all are the first of one."""
    minutes = np.flatnonzero(tally.minutes)
    # A date that was saved as a moment in another zone has one time of day in winter, and another in summer.
    summer_time = len(minutes) == 2 and np.ptp(minutes) in (60, MINUTES - 60) and len(tally.days) >= LEAST_ROWS
    if len(minutes) > 1 and not summer_time:
        step = int(np.gcd.reduce([*np.diff(minutes), MINUTES]))
        return step / MINUTES if step > 1 else 0.0
    days = np.array(sorted(tally.days))
    if len(days) < 3:
        return DAY if len(days) > 1 or not len(minutes) else 0.0
    if len(set(day_of_month(days).tolist())) == 1 or (day_of_month(days + 1) == 1).all():
        return YEAR if np.diff(days).min() >= YEAR and (np.diff(days) % YEAR < MONTH).all() else MONTH
    return WEEK if not (np.diff(days) % WEEK).any() else DAY


def _rows_by_span(counts: Counter[int]) -> str:
    named: Counter[str] = Counter()
    for days, count in sorted(counts.items()):
        named[span_name(days)] += count
    lacks = {name: "no time of day" if name == "day" else f"only a {name}" for name in named}
    return " and ".join(f"{counted(count, 'row')} with {lacks[name]}" for name, count in named.items())


def _warn_of_coarse_rows(clock: Clock, tally: DateTally) -> None:
    if tally.too_coarse:
        purpose = "in the track" if clock.options.option == TRACK else "within the period"
        warn(f"Left out {_rows_by_span(tally.too_coarse)}. Such rows have no place {purpose} until you complete them.")
    kinds = {span_name(days) for days in tally.spans} | ({"clock"} if tally.has_clocks else set())
    if len(kinds) > 1:
        finest = None if tally.has_clocks else span_name(min(tally.spans))
        coarse = Counter({days: count for days, count in tally.spans.items() if span_name(days) != finest})
        warn(
            f"The times include {_rows_by_span(coarse)}, unlike the rest. Each is put at the start of what it names. "
            "Complete or remove those rows if that matters."
        )


def _warn_of_unused_columns(clock: Clock, tally: DateTally) -> None:
    """Warn of a zone or a time of day that the table has, and that would matter if it were used."""
    unzoned = tally.minutes.sum() > tally.offsets.total()
    if clock.stated is not None and clock.stated.zone is None and clock.options.zone is not None and unzoned:
        warn(
            f"The times are taken to be in {clock.options.zone}, as {clock.stated.source} gives no one clear zone. "
            "If they are in another, write its offset after each, as in 14:30-05:00."
        )
    if clock.options.option == TRACK and clock.unjoined and max(tally.days.values(), default=0) > 1:
        warn(f"The track has dates alone, so the fixes of one day count as one moment. {_joining(clock)}")


def _warn_of_twelve_hours(clock: Clock, tally: DateTally) -> None:
    hours = tally.written_minutes.reshape(24, 60).sum(axis=1)
    if hours[1:13].all() and hours[1:13].sum() == hours.sum():
        warn(
            f"The hours in {_listed(clock)} run from 1 to 12 and no further, as if AM and PM were lost. All are taken "
            "as written. If so, add a column of AM and PM, or export the times with 24 hours."
        )


def _heap(minutes: Array) -> int | None:
    """The minute of the day, at or beside midnight, that holds far more rows than any full hour; or None."""
    full_hours = np.arange(60, MINUTES, 60)
    on_the_hour = minutes[full_hours - 1] + minutes[full_hours] + minutes[full_hours + 1]
    if np.count_nonzero(on_the_hour) > HALF_THE_HOURS:
        on_the_hour = on_the_hour[full_hours != NOON]  # noon is a stand-in too
    minute = max(NEAR_MIDNIGHT, key=lambda minute: minutes[minute])
    usual = max(on_the_hour.max(), np.delete(minutes, [*NEAR_MIDNIGHT, NOON]).max(), 1)
    towers = minutes[minute] > HEAP_FACTOR * usual + 3 * math.sqrt(usual)
    return minute if towers and minutes[minute] >= HEAP_SHARE * minutes.sum() else None


def _warn_of_midnight(clock: Clock, tally: DateTally) -> None:
    options = clock.options
    moved = not np.array_equal(tally.minutes, tally.written_minutes)
    if moved and not tally.written_minutes[1:].any():
        warn(
            f"All of {_listed(clock)} are at 00:00, so they are probably dates alone, and time_zone (--time-zone) "
            "moves them by some hours, perhaps to another day. If so, leave it out."
        )
        return
    length = tally.last - tally.first if options.period is None else options.period.length
    if not tally.has_clocks or _step(tally) >= DAY or (length > SHORT_SERIES and options.option != TRACK):
        return
    by_zone = {"": tally.minutes}
    if moved and tally.offsets.keys() == {0}:
        by_zone["Z"] = tally.written_minutes
    for zone, minutes in by_zone.items():
        if (minute := _heap(minutes)) is not None:
            time = f"{minute // 60:02}:{minute % 60:02}{zone}"
            column = next((own.name for own in clock.columns if own.role == "clock"), clock.names[0])
            cure = f"leave them out with {FILTER} '{column}!={time}'" if clock.named else "remove those rows"
            warn(
                f"There is a heap of {counted(int(minutes[minute]), 'row')} ({minutes[minute] / minutes.sum():.0%}) at "
                f"{time}. Midnight often stands for an unknown time of day, and they are used. If it does, {cure}."
            )


def _warn_of_placeholders(clock: Clock, tally: DateTally) -> None:
    days, counts = np.array(sorted(tally.days.items())).T
    known = np.isin(days, PLACEHOLDERS)
    if known.all():
        return
    low, high = _body(days[~known], counts[~known])
    margin = max((high - low) / 2, YEAR + 1)
    reach = np.where(known, margin, 0)
    for suspect, operator in ((days < low - reach, ">"), (days > high + reach, "<")):
        if suspect.any():
            nearest = days[suspect].max() if operator == ">" else days[suspect].min()
            example = format_time(days[suspect][counts[suspect].argmax()], False)
            warn(
                f"The times include {counted(int(counts[suspect].sum()), 'row')} far from the rest, dated {example}"
                f"{' and the like' if suspect.sum() > 1 else ''}. That is probably a placeholder or a slip, and it is "
                f"used. If so, {_leaving_out(clock, operator, nearest)}."
            )
    within = known & (days >= low - margin) & (days <= high + margin)
    for day in days[within & (counts > max(TOWERING * counts[~known].max(), HEAP_SHARE * counts.sum()))]:
        warn(
            f"There is a heap of {counted(tally.days[day], 'row')} on {format_time(day, False)}, which is probably a "
            f"placeholder, and it is used. If so, {_leaving_out(clock, '!=', day)}."
        )


def _body(days: Array, counts: Array) -> tuple[float, float]:
    """The first and the last of the sorted days, without a few strays that lie far beyond all the others."""
    strays = max(int(STRAYS * counts.sum()), 1)
    cumulative = np.cumsum(counts)
    first, last = np.searchsorted(cumulative, [strays, cumulative[-1] - strays - 1], "right").clip(0, len(days) - 1)
    first, last = min(first, last), max(first, last)
    while True:
        reach = max(REMOTE * (days[last] - days[first]), YEAR + 1)
        wider = np.searchsorted(days, days[first] - reach), np.searchsorted(days, days[last] + reach, "right") - 1
        if wider == (first, last):
            return float(days[first]), float(days[last])
        first, last = wider


def _leaving_out(clock: Clock, operator: str, day: float) -> str:
    """The advice to keep only the rows whose date compares so with that day."""
    column = next((own for own in clock.columns if own.role == "year"), None) or next(
        own for own in clock.columns if own.role == "date"
    )
    value = format_time(day, False)
    value = value.partition("-")[0] if column.role == "year" else value
    return f"leave them out with {FILTER} '{column.name}{operator}{value}'" if clock.named else "remove those rows"


def _warn_of_the_future(clock: Clock, tally: DateTally) -> None:
    """Years of two digits before 69 are in this century, which is wrong for old records."""
    last = format_time(tally.last, False)
    short_years = any(column.short_years for column in clock.columns)
    if short_years and int(last.partition("-")[0]) > date.today().year + FAR_FUTURE:
        warn(f"The years have two digits, and run to {last}. If they are of the last century, write them with four.")


def _warn_of_weekdays(clock: Clock, tally: DateTally) -> None:
    """Warn of a column of days that fills only the first week of month after month."""
    column = next((own for own in clock.columns if own.role == "day"), None)
    days_of_month = day_of_month(np.array(list(tally.days)))
    has_several_months = tally.last - tally.first > MONTH
    if column and has_several_months and days_of_month.max() <= WEEK and len(set(days_of_month)) >= WORKING_DAYS:
        warn(
            f"The days in {column.name!r} never pass 7, and are taken as days of the month. If they are weekdays, "
            f"leave that column out of {clock.options.option}."
        )


def _warn_of_seasons(clock: Clock, tally: DateTally) -> None:
    """Warn of months that all equal the end of the following year, as the winter 2008-09 does."""
    are_months = not tally.has_clocks and {span_name(days) for days in tally.spans} == {"month"}
    if not are_months or len(clock.columns) > 1 or len(tally.days) < 2:
        return
    months = np.array(sorted(tally.days), "M8[D]").astype("M8[M]")
    years_since_1970, months_before = np.divmod(months.astype(int), 12)
    following_years = 1970 + years_since_1970 + 1
    if (months_before + 1 == following_years % 100).all():
        warn(
            f"The values in {_listed(clock)} are taken as months, but they look like seasons, such as {months[0]}. "
            "If they are, give a column with the first year of each."
        )


def _warn_of_stand_ins(clock: Clock, tally: NumberTally) -> None:
    reach = TOWERING * (tally.high - tally.low)
    for value, count in tally.stand_ins.items():
        if reach > 0 and not tally.low - reach <= value <= tally.high + reach:
            operator = ">" if value < tally.low else "<"
            cure = f"leave them out with {FILTER} '{clock.names[0]}{operator}{value:g}'"
            warn(
                f"The times include {counted(count, 'row')} at {value:g}, far from the rest. That is probably a "
                f"placeholder, and it is used. If so, {cure if clock.named else 'remove those rows'}."
            )
