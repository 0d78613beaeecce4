"""What the names of columns say about the times in them."""

from __future__ import annotations

import re
import unicodedata
from enum import IntEnum
from typing import NamedTuple


class PartWords(NamedTuple):
    """The words that name a part of a time, with blanks between them."""

    whole: str  # these must stand by themselves
    within: str  # these count even within a longer word, as in CRASHYEAR


class Pairing(IntEnum):
    """How plainly two names are those of one event's date and time of day."""

    NONE = 0
    EXCEPT_FOR_A_ZONE = 1  # as 'date' and 'time_utc' are
    FULL = 2


# A name announces the first of these parts that it fits.
PART_WORDS = {
    "day_of_year": PartWords("doy yday jday jd julian ordinal", "dayofyear julian"),
    "weekday": PartWords("dow wday", "weekday dayofweek dayweek wochentag"),
    "week": PartWords("w wk ww kw se semaine semana settimana", "week woche"),
    "quarter": PartWords("q qtr", "quarter"),
    "second": PartWords("s ss sec secs", "second sekunde"),
    "minute": PartWords("mi min mins mn", "minut"),
    "hour": PartWords("h hh hr hrs hora heure ora uur", "hour stunde"),
    "day": PartWords("d dd da dy dom tag jour dia giorno dag", "day"),
    "month": PartWords("m mm mo mon mth mois mes mese maand", "month monat"),
    "year": PartWords("y yy yr yyyy an ano anio anno annee jaar", "year jahr"),
}
DATE_WORDS = re.compile(r"date|datum|fecha|\b(dt|data|day|dia|jour|tag)\b")
CLOCK_WORDS = re.compile(r"time( ?of ?day)?|(uhr)?zeit|tijd|clock|hh ?mm( ?ss)?|\b(tm|hrmn|hour|hr|hora|heure|ora)\b")
MINUTE_WORDS = re.compile(r"\b(minute|min)\b")
CALENDAR_WORDS = re.compile(r"date|datum|fecha")  # a number under one of these is a date if it can be
STAMP_WORDS = re.compile(r"date|datum|fecha|time|zeit|stamp|epoch|unix|posix|\b(ts|utc|gmt|when|at|created)\b")
ELAPSED_WORDS = re.compile(r"elapsed|duration|uptime|since|\b(sim|simulation|run)\b")
ZONE_WORDS = re.compile(r"\b(utc|gmt|local|lmt)\b")
ANY_TIME = re.compile(r"(?i)time|date|hour|^t$|day|when|datum|zeit|heure|hora|fecha")
FORMAT_IN_BRACKETS = re.compile(r"\([^)]*[:/-][^)]*\)")  # as in 'Date (dd/mm/yy)'
FORMAT_WORDS = re.compile(r"\b(dd|mm|yy|yyyy|hh|ss|ddmmyy(yy)?|mmddyy(yy)?|(yy)?yymmdd)\b")


def words_of(name: str) -> str:
    """Return a name as lower-case words with blanks between: 'eventDate' and 'EVENT_DATE' are 'event date'."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def part_named(name: str) -> str | None:
    """Return the part of a time that a column's name announces, "clock" for a time of day, or None."""
    words = words_of(name)
    if re.search("timeofday|hhmm|hrmn", words.replace(" ", "")):
        return "clock"
    # 'month of year' is a month. But in 'day of year' and 'day of week' the last word tells which kind of day.
    subject = words if re.search("day ?of ?(year|week)", words) else words.partition(" of ")[0]
    for part, part_words in PART_WORDS.items():
        if _has_one_of(part_words, subject):
            return part
    if CLOCK_WORDS.search(words) and not DATE_WORDS.search(words):
        return "clock"
    return None


def _has_one_of(part_words: PartWords, subject: str) -> bool:
    """Tell whether the words of a name include one of those of a part."""
    run_together = subject.replace(" ", "")
    if any(word in run_together for word in part_words.within.split()):
        return True
    # One letter says little beside other words: 'time s' is not a column of seconds past the minute.
    telling = {word for word in subject.split() if len(word) > 1 or word == subject}
    return not telling.isdisjoint(part_words.whole.split())


def pairing(date_name: str, clock_name: str) -> Pairing:
    """Tell how plainly two names are those of one event's date and time of day, by the words that they have left."""
    date_words = words_of(FORMAT_IN_BRACKETS.sub("", date_name))
    clock_words = words_of(FORMAT_IN_BRACKETS.sub("", clock_name))
    if not (DATE_WORDS.search(date_words) and CLOCK_WORDS.search(clock_words)):
        return Pairing.NONE
    date_rest = _without(date_words, DATE_WORDS, FORMAT_WORDS)
    clock_rest = _without(clock_words, CLOCK_WORDS, FORMAT_WORDS)
    if _same_words(date_rest, clock_rest):
        return Pairing.FULL
    only_one_names_a_zone = bool(ZONE_WORDS.search(date_rest)) != bool(ZONE_WORDS.search(clock_rest))
    if only_one_names_a_zone and _same_words(_without(date_rest, ZONE_WORDS), _without(clock_rest, ZONE_WORDS)):
        return Pairing.EXCEPT_FOR_A_ZONE
    return Pairing.NONE


def is_minute_of(name: str, hour_name: str) -> bool:
    """Tell whether a name is that of the minutes which go with a column of hours."""
    words = words_of(name)
    if not MINUTE_WORDS.search(words):
        return False
    return _same_words(_without(words, MINUTE_WORDS), _without(words_of(hour_name), CLOCK_WORDS))


def _without(words: str, *patterns: re.Pattern[str]) -> str:
    for pattern in patterns:
        words = pattern.sub(" ", words)
    return words


def _same_words(one: str, other: str) -> bool:
    return sorted(one.split()) == sorted(other.split())
