"""The refusals and warnings about times that were read without fault, and may still mislead."""

from __future__ import annotations

import math
from collections import Counter
from datetime import date

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, quoted_list, warn
from femkde.tables.calendar import DAY, MINUTES, MONTH, NOON, WEEK, YEAR, day_of_month, format_time, has_place_in_period
from femkde.tables.cells import TimeColumn
from femkde.tables.clock import NEARLY, Clock
from femkde.tables.options import FILTER, TRACK
from femkde.tables.study import DUMMY_DATES
from femkde.tables.tally import DateTally, NumberTally

LEAST_ROWS = 10  # rows, before any pattern in them is worth a warning
HEAP_SHARE = 0.02  # a heap holds at least this share of the rows,
HEAP_FACTOR = 2  # and this many times as many as any full hour,
HEAP_DEVIATIONS = 3  # and more by this many standard deviations of such a count, so that it is not chance
HALF_THE_HOURS = 12  # with rows on more full hours than this, those hours show what is usual without noon
NEAR_MIDNIGHT = (0, 1, MINUTES - 1)  # the minutes of the day that stand in for an unknown one
SHORT_SERIES = 60  # days: in a longer series with no period, the time of day does not show
STRAYS = 0.02  # at most this share of the rows at either end of the dates can be strays,
REMOTE = 3  # if they are this many times as far off as the rest are long,
LEAST_GAP = YEAR + 1  # and further than this many days, which the next season of a survey is not
TOWERING = 10  # times the fullest other day, or the range of other numbers, for a placeholder to stand out
FAR_FUTURE = 20  # years from today, which even a forecast or a plan seldom reaches
FEWEST_FOR_A_STEP = 3  # distinct dates, before their spacing says anything
SPANS = {"day": (1, 1), "week": (7, 7), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}  # in days
WORKING_DAYS = 5  # a column of weekdays has at least so many values
# Beside the dummy dates: SQL Server's first day, SAS's, the first of GPS, and the last of most calendars.
PLACEHOLDER_DATES = ("1753-01-01", "1960-01-01", "1969-12-31", "1980-01-06", "2099-12-31", "9999-01-01", "9999-12-31")
PLACEHOLDER_DAYS = np.array(DUMMY_DATES + PLACEHOLDER_DATES, "M8[D]").astype(float)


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
    """Name what a date that spans so many days is, such as a 'week'."""
    for name, (least, most) in SPANS.items():
        if least <= days <= most:
            return name
    return "longer span"


def _listed(clock: Clock) -> str:
    return quoted_list(clock.names) if clock.named else "the times"


def _column_with_role(clock: Clock, *roles: str) -> TimeColumn | None:
    """Return the clock's column with the first of those roles that any has."""
    for role in roles:
        for column in clock.columns:
            if column.role == role:
                return column
    return None


def _joining_advice(clock: Clock) -> str:
    """Return the advice to name a column that would complete the time, or '' if there is none."""
    if not clock.unjoined:
        return ""
    name = clock.names[0]
    if clock.cycle == DAY:  # then the other column holds the date, which comes first
        pairs = [f"{other},{name}" for other in clock.unjoined]
    else:
        pairs = [f"{name},{other}" for other in clock.unjoined]
    return f"If another column completes them, give {clock.options.option} as {' or '.join(map(repr, pairs))}."


def _filter_advice(clock: Clock, condition: str) -> str:
    """Return the advice to keep only the rows that meet a condition. An array of times cannot have one."""
    return f"leave them out with {FILTER} '{condition}'" if clock.named else "remove those rows"


def _check_cycle(clock: Clock, tally: DateTally) -> None:
    """Refuse times that lack their date or their year, unless the period fits into what they do tell."""
    period = clock.options.period
    if clock.cycle == math.inf or not tally.count:
        return
    if period is not None and has_place_in_period(clock.cycle, period.length):
        return
    lacking = "year" if clock.cycle == YEAR else "date"
    cure = _joining_advice(clock) or f"Name a column with the {lacking} too, with a comma between the two names."
    if clock.cycle == DAY and period is None and not clock.unjoined:
        warn(f"There is no date in {_listed(clock)}, so all rows are taken to be of one day. {cure}")
        return
    if clock.options.option != TRACK:
        cure += f" Or give period (--period) as {span_name(clock.cycle)}."
    raise InputError(f"There is no {lacking} in {_listed(clock)}. {cure}")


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
    elif span_name(step) in SPANS:
        steps = f"only to the {span_name(step)}"
    else:
        steps = f"in steps of {step:g} days"
    within = {DAY: "no time of day", WEEK: "no weekday"}.get(period.length, "no place within that period")
    can_be_completed = step == DAY and clock.unjoined
    cure = _joining_advice(clock) if can_be_completed else "Give a longer period (--period), or none."
    raise InputError(
        f"The period {period.given} is too short: the times are given {steps}, so they have {within}. {cure}"
    )


def _step(tally: DateTally) -> float:
    """Return the step in days that the times keep to, whatever their spelling, or 0 if they keep to none."""
    minutes = np.flatnonzero(tally.minutes)
    # A date that was saved as a moment in another zone has one time of day in winter, and another in summer.
    summer_time = len(minutes) == 2 and np.ptp(minutes) in (60, MINUTES - 60) and len(tally.days) >= LEAST_ROWS
    if len(minutes) > 1 and not summer_time:
        step = int(np.gcd.reduce([*np.diff(minutes), MINUTES]))
        return step / MINUTES if step > 1 else 0.0
    is_one_moment = len(tally.days) <= 1 and len(minutes) > 0
    if is_one_moment:
        return 0.0
    return _step_of_dates(np.array(sorted(tally.days)))


def _step_of_dates(days: Array) -> float:
    """Return the step of sorted distinct days (k,). It is a month if all are the same day of one, or all the last."""
    if len(days) < FEWEST_FOR_A_STEP:
        return DAY
    gaps = np.diff(days)
    same_day_of_month = np.ptp(day_of_month(days)) == 0
    last_day_of_month = (day_of_month(days + 1) == 1).all()
    if same_day_of_month or last_day_of_month:
        whole_years_apart = gaps.min() >= YEAR and (gaps % YEAR < MONTH).all()
        return YEAR if whole_years_apart else MONTH
    whole_weeks_apart = (gaps % WEEK == 0).all()
    return WEEK if whole_weeks_apart else DAY


def _rows_by_span(counts: Counter[int]) -> str:
    """Put counts of rows by their span into words, such as '3 rows with only a year'."""
    by_name: Counter[str] = Counter()
    for days, count in sorted(counts.items()):
        by_name[span_name(days)] += count
    phrases = []
    for name, count in by_name.items():
        what = "no time of day" if name == "day" else f"only a {name}"
        phrases.append(f"{counted(count, 'row')} with {what}")
    return " and ".join(phrases)


def _warn_of_coarse_rows(clock: Clock, tally: DateTally) -> None:
    """Warn of rows whose time is less precise than the others, whether they are left out or used."""
    if tally.too_coarse:
        purpose = "in the track" if clock.options.option == TRACK else "within the period"
        warn(f"Left out {_rows_by_span(tally.too_coarse)}. Such rows have no place {purpose} until you complete them.")
    precisions = {span_name(days) for days in tally.spans}
    if tally.has_clocks:
        precisions.add("clock")
    if len(precisions) > 1:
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
        warn(f"The track has dates alone, so the fixes of one day count as one moment. {_joining_advice(clock)}")


def _warn_of_twelve_hours(clock: Clock, tally: DateTally) -> None:
    """Warn of hours that take every value from 1 to 12, and no other."""
    rows_by_hour = tally.written_minutes.reshape(24, 60).sum(axis=1)
    hours = np.flatnonzero(rows_by_hour)
    if np.array_equal(hours, range(1, 13)):
        warn(
            f"The hours in {_listed(clock)} run from 1 to 12 and no further, as if AM and PM were lost. All are taken "
            "as written. If so, add a column of AM and PM, or export the times with 24 hours."
        )


def _heaped_minute(counts: Array) -> int | None:
    """Return the minute at or beside midnight that holds far more rows than any full hour, or None.

    `counts` (1440,) are the rows in each minute of the day.
    """
    full_hours = np.arange(60, MINUTES, 60)
    on_the_hour = counts[full_hours - 1] + counts[full_hours] + counts[full_hours + 1]
    if np.count_nonzero(on_the_hour) > HALF_THE_HOURS:
        on_the_hour = on_the_hour[full_hours != NOON]  # noon is a stand-in too
    in_other_minutes = np.delete(counts, [*NEAR_MIDNIGHT, NOON])
    usual = max(on_the_hour.max(), in_other_minutes.max(), 1)
    minute = max(NEAR_MIDNIGHT, key=lambda minute: counts[minute])
    towers = counts[minute] > HEAP_FACTOR * usual + HEAP_DEVIATIONS * math.sqrt(usual)
    is_large = counts[minute] >= HEAP_SHARE * counts.sum()
    return minute if towers and is_large else None


def _warn_of_midnight(clock: Clock, tally: DateTally) -> None:
    """Warn of midnights that probably stand for an unknown time of day, where the time of day matters."""
    options = clock.options
    were_moved = not np.array_equal(tally.minutes, tally.written_minutes)
    all_written_at_midnight = not tally.written_minutes[1:].any()
    if were_moved and all_written_at_midnight:
        warn(
            f"All of {_listed(clock)} are at 00:00, so they are probably dates alone, and time_zone (--time-zone) "
            "moves them by some hours, perhaps to another day. If so, leave it out."
        )
        return
    length = tally.last - tally.first if options.period is None else options.period.length
    clocks_matter = length <= SHORT_SERIES or options.option == TRACK
    if not tally.has_clocks or _step(tally) >= DAY or not clocks_matter:
        return
    _warn_of_a_heap(clock, tally.minutes, zone="")
    all_written_in_utc = tally.offsets.keys() == {0}
    if were_moved and all_written_in_utc:
        _warn_of_a_heap(clock, tally.written_minutes, zone="Z")


def _warn_of_a_heap(clock: Clock, counts: Array, zone: str) -> None:
    """Warn of a heap at midnight among the `counts` (1440,) of each minute. `zone` is written after the time."""
    minute = _heaped_minute(counts)
    if minute is None:
        return
    time = f"{minute // 60:02}:{minute % 60:02}{zone}"
    column = _column_with_role(clock, "clock") or clock.columns[0]
    cure = _filter_advice(clock, f"{column.name}!={time}")
    warn(
        f"There is a heap of {counted(int(counts[minute]), 'row')} ({counts[minute] / counts.sum():.0%}) at "
        f"{time}. Midnight often stands for an unknown time of day, and they are used. If it does, {cure}."
    )


def _warn_of_placeholders(clock: Clock, tally: DateTally) -> None:
    """Warn of dates far from the rest, and of a heap on one of the usual placeholders among them."""
    days, counts = np.array(sorted(tally.days.items())).T
    is_placeholder = np.isin(days, PLACEHOLDER_DAYS)
    if is_placeholder.all():
        return
    first, last = _range_without_strays(days[~is_placeholder], counts[~is_placeholder])
    # The placeholders had no part in that range. One that lies near it may be a true date.
    margin = max((last - first) / 2, LEAST_GAP)
    reach = np.where(is_placeholder, margin, 0)
    too_early = days < first - reach
    too_late = days > last + reach
    if too_early.any():
        cure = _date_filter_advice(clock, ">", days[too_early].max())
        _warn_of_strays(days[too_early], counts[too_early], cure)
    if too_late.any():
        cure = _date_filter_advice(clock, "<", days[too_late].min())
        _warn_of_strays(days[too_late], counts[too_late], cure)
    least_heap = max(TOWERING * counts[~is_placeholder].max(), HEAP_SHARE * counts.sum())
    is_heap = is_placeholder & ~too_early & ~too_late & (counts > least_heap)
    for day in days[is_heap]:
        warn(
            f"There is a heap of {counted(tally.days[day], 'row')} on {format_time(day, with_clock=False)}, "
            f"which is probably a placeholder, and it is used. If so, {_date_filter_advice(clock, '!=', day)}."
        )


def _warn_of_strays(days: Array, counts: Array, cure: str) -> None:
    """Warn of those days (k,), which have `counts` (k,) of rows, and name the fullest."""
    example = format_time(days[counts.argmax()], with_clock=False)
    if len(days) > 1:
        example += " and the like"
    warn(
        f"The times include {counted(int(counts.sum()), 'row')} far from the rest, dated {example}. "
        f"That is probably a placeholder or a slip, and it is used. If so, {cure}."
    )


def _range_without_strays(days: Array, counts: Array) -> tuple[float, float]:
    """Return the first and the last of the sorted days (k,), without a few strays far beyond all the others.

    The range starts without the outermost rows, and grows for as long as there are days within its reach.
    """
    stray_count = max(int(STRAYS * counts.sum()), 1)
    inner_rows = [stray_count, counts.sum() - stray_count - 1]
    inner_days = np.searchsorted(np.cumsum(counts), inner_rows, "right").clip(0, len(days) - 1)
    first, last = sorted(days[inner_days])
    while True:
        reach = max(REMOTE * (last - first), LEAST_GAP)
        near = days[(days >= first - reach) & (days <= last + reach)]
        if near[0] == first and near[-1] == last:
            return float(first), float(last)
        first, last = near[0], near[-1]


def _date_filter_advice(clock: Clock, operator: str, day: float) -> str:
    """Return the advice to keep only the rows whose date compares so with that day."""
    column = _column_with_role(clock, "year", "date") or clock.columns[0]
    value = _year_of(day) if column.role == "year" else format_time(day, with_clock=False)
    return _filter_advice(clock, f"{column.name}{operator}{value}")


def _year_of(time: float) -> str:
    year, _, _ = format_time(time).partition("-")
    return year


def _warn_of_the_future(clock: Clock, tally: DateTally) -> None:
    """Warn of years of two digits that are put in this century, and so far ahead that they must be old records."""
    last = format_time(tally.last, with_clock=False)
    short_years = any(column.short_years for column in clock.columns)
    if short_years and int(_year_of(tally.last)) > date.today().year + FAR_FUTURE:
        warn(f"The years have two digits, and run to {last}. If they are of the last century, write them with four.")


def _warn_of_weekdays(clock: Clock, tally: DateTally) -> None:
    """Warn of a column of days that fills only the first week of month after month."""
    column = _column_with_role(clock, "day")
    days_of_month = day_of_month(np.array(list(tally.days)))
    has_several_months = tally.last - tally.first > MONTH
    look_like_weekdays = days_of_month.max() <= WEEK and len(set(days_of_month)) >= WORKING_DAYS
    if column and has_several_months and look_like_weekdays:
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
    """Warn of plain numbers such as -9999 that lie far from the rest."""
    reach = TOWERING * (tally.high - tally.low)
    if not reach > 0:
        return
    for value, count in tally.stand_ins.items():
        if tally.low - reach <= value <= tally.high + reach:
            continue
        operator = ">" if value < tally.low else "<"
        cure = _filter_advice(clock, f"{clock.names[0]}{operator}{value:g}")
        warn(
            f"The times include {counted(count, 'row')} at {value:g}, far from the rest. That is probably a "
            f"placeholder, and it is used. If so, {cure}."
        )
