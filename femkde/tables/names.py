"""What the names of columns say about the times in them."""

from __future__ import annotations

import re
import unicodedata

# For each part of a time: the words that name it, and those that do so even within a longer word, as in CRASHYEAR.
PART_WORDS = {
    "day_of_year": ("doy yday jday jd julian ordinal", "dayofyear julian"),
    "weekday": ("dow wday", "weekday dayofweek dayweek wochentag"),
    "week": ("w wk ww kw se semaine semana settimana", "week woche"),
    "quarter": ("q qtr", "quarter"),
    "second": ("s ss sec secs", "second sekunde"),
    "minute": ("mi min mins mn", "minut"),
    "hour": ("h hh hr hrs hora heure ora uur", "hour stunde"),
    "day": ("d dd da dy dom tag jour dia giorno dag", "day"),
    "month": ("m mm mo mon mth mois mes mese maand", "month monat"),
    "year": ("y yy yr yyyy an ano anio anno annee jaar", "year jahr"),
}
DATE_WORDS = re.compile(r"date|datum|fecha|\b(dt|data|day|dia|jour|tag)\b")
CLOCK_WORDS = re.compile(r"time( ?of ?day)?|(uhr)?zeit|tijd|clock|hh ?mm( ?ss)?|\b(tm|hrmn|hour|hr|hora|heure|ora)\b")
MINUTE_WORDS = re.compile(r"\b(minute|min)\b")
CALENDAR_WORDS = re.compile(r"date|datum|fecha")  # a number under one of these is a date if it can be
STAMP_WORDS = re.compile(r"date|datum|fecha|time|zeit|stamp|epoch|unix|posix|\b(ts|utc|gmt|when|at|created)\b")
ELAPSED_WORDS = re.compile(r"elapsed|duration|uptime|since|\b(sim|simulation|run)\b")
ZONE_WORDS = re.compile(r"\b(utc|gmt|local|lmt)\b")
ANY_TIME = re.compile(r"(?i)time|date|hour|^t$|day|when|datum|zeit|heure|hora|fecha")
FORMAT_WORDS = re.compile(r"\b(dd|mm|yy|yyyy|hh|ss|ddmmyy(yy)?|mmddyy(yy)?|(yy)?yymmdd)\b")


def words_of(name: str) -> str:
    """A name as lower-case words with blanks between: 'eventDate' and 'EVENT_DATE' are 'event date'."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).lower()
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced))


def part_named(name: str) -> str | None:
    """The part of a time that a column's name announces, "clock" for a time of day, or None."""
    words = words_of(name)
    joined = words.replace(" ", "")
    if re.search("timeofday|hhmm|hrmn", joined):
        return "clock"
    subject = words if re.search("day ?of ?(year|week)", words) else words.partition(" of ")[0]
    for part, (whole, within) in PART_WORDS.items():
        if any(word in subject.replace(" ", "") for word in within.split()):
            return part
        # One letter says little beside other words: 'time s' is not a column of seconds past the minute.
        if any(word in subject.split() and (len(word) > 1 or word == subject) for word in whole.split()):
            return part
    return "clock" if CLOCK_WORDS.search(words) and not DATE_WORDS.search(words) else None


def pairing(date_name: str, clock_name: str) -> int:
    """How plainly two names are those of one event's date and time of day: 2 fully, 1 but for a zone, or 0."""
    date_words, clock_words = (words_of(re.sub(r"\([^)]*[:/-][^)]*\)", "", name)) for name in (date_name, clock_name))
    if not (DATE_WORDS.search(date_words) and CLOCK_WORDS.search(clock_words)):
        return 0
    rests = [
        FORMAT_WORDS.sub(" ", rest) for rest in (DATE_WORDS.sub(" ", date_words), CLOCK_WORDS.sub(" ", clock_words))
    ]
    if _same_words(*rests):
        return 2
    one_names_a_zone = sum(bool(ZONE_WORDS.search(rest)) for rest in rests) == 1
    return int(one_names_a_zone and _same_words(*(ZONE_WORDS.sub(" ", rest) for rest in rests)))


def is_minute_of(name: str, hour_name: str) -> bool:
    """Whether a name is that of the minutes which go with a column of hours."""
    words = words_of(name)
    rests = MINUTE_WORDS.sub(" ", words), CLOCK_WORDS.sub(" ", words_of(hour_name))
    return bool(MINUTE_WORDS.search(words)) and _same_words(*rests)


def _same_words(one: str, other: str) -> bool:
    return sorted(one.split()) == sorted(other.split())
