"""How the times were read, as plain values for the summary."""

from __future__ import annotations

import math
from typing import Any

from femkde.errors import counted
from femkde.tables import numerals
from femkde.tables.calendar import CYCLE_START, DAY, MINUTES, WEEK, YEAR, format_time
from femkde.tables.cells import SPREADSHEET_ZERO, TimeColumn
from femkde.tables.checks import span_name
from femkde.tables.clock import Clock
from femkde.tables.layouts import MONTHS, WEEKDAYS
from femkde.tables.names import words_of
from femkde.tables.orders import ORDER_WORDS
from femkde.tables.tally import DateTally, NumberTally
from femkde.tables.zones import offset_name

AS_WRITTEN = "as written, with no zone"
LISTED_ZONES = 3


def time_facts(clock: Clock, tally: DateTally | NumberTally) -> dict[str, Any]:
    """The first and the last time, the order of the date, the zone, and in `form` what else was made of the cells."""
    if isinstance(tally, NumberTally):
        first, last = (time if math.isfinite(time) else None for time in (tally.first, tally.last))
        return {"first": first, "last": last, "order": None, "zone": None, "form": ["plain numbers"]}
    ends = [
        label_in_cycle(time, clock.cycle, tally.has_clocks) if tally.count else None
        for time in (tally.first, tally.last)
    ]
    return {
        "first": ends[0],
        "last": ends[1],
        "order": _order(clock),
        "zone": _zone(clock, tally),
        "form": _forms(clock, tally),
    }


def label_in_cycle(time: float, cycle: float, with_clock: bool) -> str:
    """A time in words, without the date or the year if it is known only within that cycle."""
    date, _, clock = format_time(time, with_clock).partition(" ")
    if cycle == DAY:
        return clock or "00:00"
    if cycle == WEEK:
        date = WEEKDAYS[math.floor(time - CYCLE_START + 1e-6) % 7][:3].title()
    if cycle == YEAR:
        date = f"{int(date[-2:])} {MONTHS[int(date[-5:-3]) - 1][:3].title()}"
    return f"{date} {clock}".strip()


def _order(clock: Clock) -> str | None:
    """The order of the day, the month and the year, if they are numbers in one cell."""
    return next((column.written_order for column in clock.columns if column.role == "date"), None)


def _zone(clock: Clock, tally: DateTally) -> str:
    """The clock on which the times are shown."""
    if clock.options.zone is not None:
        return str(clock.options.zone)
    if not tally.offsets:
        return AS_WRITTEN
    if clock.on_utc:
        return "UTC"
    zones = [offset_name(offset / MINUTES) for offset in sorted(tally.offsets)]
    if len(zones) == 1 and tally.offsets.total() == tally.minutes.sum():
        return zones[0]
    listed = ", ".join(zones) if len(zones) <= LISTED_ZONES else f"{zones[0]} to {zones[-1]}"
    return f"each row's own clock ({listed})"


def _forms(clock: Clock, tally: DateTally) -> list[str]:
    forms = [form for column in clock.columns if (form := _form(column, len(clock.columns) > 1))]
    if (order := _order(clock)) is not None:
        forms.insert(0, ORDER_WORDS[order])
    if not tally.minutes.any() and len(spans := {span_name(days) for days in tally.spans}) == 1 and spans != {"day"}:
        span = spans.pop()
        weekday = WEEKDAYS[(min(tally.days) - CYCLE_START) % 7].title()
        forms.append(f"each {span} at its {weekday if span == 'week' else 'first day'}")
    if any(column.spelling.bands for column in clock.columns):
        forms.append("each band of hours at its start")
    if clock.bare_is_midnight:
        forms.append("a date alone is midnight")
    zoned, timed = tally.offsets.total(), int(tally.minutes.sum())
    if zoned < timed and (clock.options.zone is not None or (zoned and clock.on_utc)):
        forms.append(f"{counted(timed - zoned, 'time')} with no zone taken as {_zone(clock, tally)}")
    if clock.stated is not None and clock.stated.zone is not None and zoned:
        forms.append(f"{clock.stated.source} says {clock.stated.zone}")
    elif zoned and clock.options.zone is not None:
        forms.append("moved from their own zone")
    forms += [f"{name!r} is not joined to it" for name in clock.unjoined]
    return forms


def _form(column: TimeColumn, one_of_several: bool) -> str:
    """What was made of one column, where that was not plain to see."""
    if column.role not in ("date", "clock"):
        role = "AM or PM" if column.role == "half" else column.role.replace("_", " ")
        return "" if words_of(column.name) == role else f"{column.name!r} as the {role}"
    subject = f"{column.name!r} as " if one_of_several else ""
    if column.numeral == numerals.SERIAL:
        return f"{subject}{column.numeral} from {1900 if column.day_zero == SPREADSHEET_ZERO else 1904}"
    if column.numeral == numerals.AMONG_DATES and column.has_numbers:
        return "numbers among the dates as years, spreadsheet days or YYYYMMDD"
    is_plain = column.numeral == numerals.HOURS and words_of(column.name) == "hour"
    return subject + column.numeral if column.has_numbers and not is_plain else ""
