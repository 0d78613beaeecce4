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
LISTED_ZONES = 3  # more offsets than this are shown as a range
ROUND_OFF = 1e-6  # days: a time that falls so little short of midnight counts as on the next day


def time_facts(clock: Clock, tally: DateTally | NumberTally) -> dict[str, Any]:
    """Return the first and the last time, the date's order, the zone, and as `form` what else was made of the cells."""
    if isinstance(tally, NumberTally):
        least = tally.first if math.isfinite(tally.first) else None
        greatest = tally.last if math.isfinite(tally.last) else None
        return {"first": least, "last": greatest, "order": None, "zone": None, "form": ["plain numbers"]}
    first = last = None
    if tally.count:
        first = label_in_cycle(tally.first, clock.cycle, tally.has_clocks)
        last = label_in_cycle(tally.last, clock.cycle, tally.has_clocks)
    return {
        "first": first,
        "last": last,
        "order": _order(clock),
        "zone": _zone(clock, tally),
        "form": _forms(clock, tally),
    }


def label_in_cycle(time: float, cycle: float, with_clock: bool) -> str:
    """Put a time into words, without the date or the year if it is known only within that cycle."""
    date, _, clock = format_time(time, with_clock).partition(" ")
    if cycle == DAY:
        return clock or "00:00"
    if cycle == WEEK:
        weekday = math.floor(time - CYCLE_START + ROUND_OFF) % 7
        date = _abbreviated(WEEKDAYS[weekday])
    if cycle == YEAR:
        _, month, day = date.rsplit("-", 2)
        date = f"{int(day)} {_abbreviated(MONTHS[int(month) - 1])}"
    return f"{date} {clock}".strip()


def _abbreviated(name: str) -> str:
    """Return 'Jan' for 'january'."""
    return name[:3].title()


def _order(clock: Clock) -> str | None:
    """Return the order of the day, the month and the year, if they are numbers in one cell."""
    return next((column.written_order for column in clock.columns if column.role == "date"), None)


def _zone(clock: Clock, tally: DateTally) -> str:
    """Name the clock on which the times are shown."""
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
    """Return a phrase for each thing that was chosen or assumed in reading the times."""
    order = _order(clock)
    phrases = [] if order is None else [ORDER_WORDS[order]]
    for column in clock.columns:
        phrases.append(_column_phrase(column, one_of_several=len(clock.columns) > 1))
    phrases.append(_span_phrase(tally))
    if any(column.spelling.bands for column in clock.columns):
        phrases.append("each band of hours at its start")
    if clock.bare_is_midnight:
        phrases.append("a date alone is midnight")
    phrases += _zone_phrases(clock, tally)
    phrases += [f"{name!r} is not joined to it" for name in clock.unjoined]
    return [phrase for phrase in phrases if phrase]


def _span_phrase(tally: DateTally) -> str:
    """Say on which day the times are put if they are all weeks, all months or the like. Otherwise return ''."""
    spans = {span_name(days) for days in tally.spans}
    if tally.minutes.any() or len(spans) != 1 or spans == {"day"}:
        return ""
    span = spans.pop()
    if span != "week":
        return f"each {span} at its first day"
    weekday = (min(tally.days) - CYCLE_START) % 7
    return f"each week at its {WEEKDAYS[weekday].title()}"


def _zone_phrases(clock: Clock, tally: DateTally) -> list[str]:
    """Say which zone was assumed for times that name none, and whether those that name one were moved."""
    phrases = []
    zoned = tally.offsets.total()
    unzoned = int(tally.minutes.sum()) - zoned
    has_time_zone = clock.options.zone is not None
    if unzoned > 0 and (has_time_zone or (zoned and clock.on_utc)):
        phrases.append(f"{counted(unzoned, 'time')} with no zone taken as {_zone(clock, tally)}")
    if zoned and clock.stated is not None and clock.stated.zone is not None:
        phrases.append(f"{clock.stated.source} says {clock.stated.zone}")
    elif zoned and has_time_zone:
        phrases.append("moved from their own zone")
    return phrases


def _column_phrase(column: TimeColumn, one_of_several: bool) -> str:
    """Say what was made of one column, or return '' if that is plain to see."""
    if column.role not in ("date", "clock"):
        role = "AM or PM" if column.role == "half" else column.role.replace("_", " ")
        return "" if words_of(column.name) == role else f"{column.name!r} as the {role}"
    subject = f"{column.name!r} as " if one_of_several else ""
    if column.numeral == numerals.SERIAL:
        first_year = 1900 if column.day_zero == SPREADSHEET_ZERO else 1904
        return f"{subject}{column.numeral} from {first_year}"
    if column.numeral == numerals.AMONG_DATES and column.has_numbers:
        return "numbers among the dates as years, spreadsheet days or YYYYMMDD"
    is_plain = column.numeral == numerals.HOURS and words_of(column.name) == "hour"
    return subject + column.numeral if column.has_numbers and not is_plain else ""
