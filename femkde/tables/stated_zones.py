"""The zone that a table states for its times in their columns' names, or in a column of its own."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo

from femkde.errors import InputError
from femkde.tables.names import words_of
from femkde.tables.numbers import is_missing, to_codes
from femkde.tables.table import Batch
from femkde.tables.zones import ABBREVIATIONS, MOST_HOURS, OFFSET, abbreviations_of, fixed_zone, parse_zone

UTC_WORDS = re.compile(r"\b(date|time|datetime|timestamp)?(utc|gmt|zulu)(date|time|datetime)?\b")
LOCAL_WORDS = re.compile(r"\b(local|lmt)\b")
NOT_UTC_WORDS = re.compile(r"\b(local|lmt|not|non)\b")
ZONE_COLUMN = re.compile(r"(time ?)?zone|tz|zeitzone")
CAPITALS_AT_THE_END = re.compile(r"(?:^|[^A-Za-z])(?P<word>[A-Z]{3,4})\W*$")  # as in 'Time (EST)'
ORDINARY_WORDS = ("west", "wet", "eat")  # which in a column's name are seldom the zones that they abbreviate
MOVEBANK = {"location long", "location lat", "timestamp"}  # whose timestamps are in UTC, and do not say so


@dataclass(frozen=True)
class StatedZone:
    """A `zone`, and in `source` what says so. If it is None, the source names one that cannot be used."""

    zone: tzinfo | None
    source: str


def stated_zone(
    names: Sequence[str], columns: Sequence[str], batches: Callable[[list[int]], Iterable[Batch]], shown: tzinfo | None
) -> StatedZone | None:
    """Return the zone that is stated for the times in the columns `names`, or None.

    `columns` are all those of the table, and `shown` is the user's zone.
    """
    on_utc = [name for name in names if UTC_WORDS.search(words_of(name))]
    local = [name for name in names if LOCAL_WORDS.search(words_of(name)) and name not in on_utc]
    if on_utc and local:
        raise InputError(f"{on_utc[0]!r} is in UTC and {local[0]!r} is local. Name two columns of the same clock.")
    if on_utc:
        return StatedZone(_from_utc(on_utc[-1]), f"the name {on_utc[-1]!r}")
    if list(names) == ["timestamp"] and {words_of(column) for column in columns} >= MOVEBANK:
        return StatedZone(UTC, "Movebank's layout")
    if shown is None or local:
        return None  # the times then stay as they are written, whatever their zone
    for name in names:
        zone = _from_abbreviation(name, shown)
        if zone is not None:
            return StatedZone(zone, f"the name {name!r}")
    for index, column in enumerate(columns):
        if ZONE_COLUMN.fullmatch(words_of(column)):
            return _from_column(column, batches([index]), shown)
    return None


def _from_abbreviation(name: str, shown: tzinfo) -> tzinfo | None:
    """Return the zone whose abbreviation ends a column's name, unless it is one of the `shown` zone's own."""
    match = CAPITALS_AT_THE_END.search(name)
    if match is None:
        return None
    word = match["word"].lower()
    if word not in ABBREVIATIONS or word in ORDINARY_WORDS or word in abbreviations_of(shown):
        return None
    return timezone(timedelta(hours=ABBREVIATIONS[word]))


def _from_utc(name: str) -> tzinfo | None:
    """Return UTC, or the offset from it that the name gives, or None if the name leaves that unclear.

    R turns GMT-05:00 into GMT.05.00, which has lost its sign, and 'local_time_from_utc' is no longer in UTC.
    """
    name = re.sub(r"(?i)[\W_]?minus[\W_]?|[\u2010-\u2015\u2212]", "-", name)
    name = re.sub(r"(?i)[\W_]?plus[\W_]?", "+", name)
    offset = re.search(rf"(?i)(?:utc|gmt) ?{OFFSET}", name)
    if offset and int(offset["hours"]) <= MOST_HOURS:
        return fixed_zone(offset)
    has_lost_its_sign = re.search(r"(?i)(?:utc|gmt)[\W_]*0*[1-9]", name)
    return None if has_lost_its_sign or NOT_UTC_WORDS.search(words_of(name)) else UTC


def _from_column(name: str, batches: Iterable[Batch], shown: tzinfo) -> StatedZone | None:
    """Return what a column of zones states, or None if it agrees with the `shown` zone or holds other zones."""
    labels: set[str] = set()
    for batch in batches:
        _, distinct = to_codes(batch.columns[0])
        labels.update(str(label) for label in distinct if not is_missing(label))
    if {label.lower() for label in labels} <= abbreviations_of(shown).keys():
        return None
    if len(labels) == 1:
        with suppress(InputError):
            return StatedZone(parse_zone(labels.pop()), f"the column {name!r}")
    is_of_times = "time" in words_of(name) or name.lower() in ("tz", "zeitzone")  # a bare 'zone' may be UTM's
    return StatedZone(None, f"the column {name!r}") if is_of_times else None
