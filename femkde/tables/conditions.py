"""Conditions such as 'sex=female', 'mag>=2.5' and 'date<2022-06-01', on the rows of points and on features alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from femkde.base.aliases import Conditions
from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.tables import numerals
from femkde.tables.calendar import DAY, MINUTES, SECONDS, Moments
from femkde.tables.cells import cell_text
from femkde.tables.clock import Clock
from femkde.tables.columns import find_column
from femkde.tables.layouts import Layout, layout_of
from femkde.tables.numbers import (
    bad_value,
    decimal_marks,
    empty_cells,
    is_missing,
    to_codes,
    to_numbers,
    warn_if_thousands,
)
from femkde.tables.options import TimeOptions
from femkde.tables.periods import PERIOD
from femkde.tables.queries import read_query
from femkde.tables.roles import Batches, find_clock
from femkde.tables.study import Study, study_column
from femkde.tables.table import Batch, Table

OPERATOR = re.compile(r"!=|<=|>=|==|=|<|>")
EQUALITIES = ("=", "!=")
COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
JOINED = re.compile(r"(?i)\s(and|or|&&?|\|\|?)\s+\S+\s*[<>=]")  # a further condition in the same text
YEAR_TEXT = re.compile(r"(1[7-9]|20)\d\d")
LISTED = 20  # values of a column in a message
SLIPS = 0.02  # the share of its cells that may be impossible in a column of times
BEFORE, WITHIN, AFTER = -1, 0, 1  # where a time lies, against a limit
ACCEPTED = {"<": [BEFORE], "<=": [BEFORE, WITHIN], ">": [AFTER], ">=": [WITHIN, AFTER]}
INSTANT = 1e-3 / SECONDS  # a millisecond, in days: times closer than this are the same


@dataclass(frozen=True)
class Condition:
    """A test of the column `name`. With = a row must have one of the `values`, and with != none of them."""

    name: str
    operator: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}{self.operator}{' or '.join(self.values)}"

    @property
    def names(self) -> list[str]:
        """The columns that the test reads."""
        return [self.name]

    def holds(self, batch: Batch) -> Array:
        """Tell for each row (n,) of a batch of those columns whether it meets the condition."""
        raise NotImplementedError


@dataclass(frozen=True)
class Match(Condition):
    """A test of the text of cells, in any letter case unless it is `exact`."""

    exact: bool = False

    def holds(self, batch: Batch) -> Array:
        codes, labels = to_codes(batch.columns[0])
        wanted = set(map(self.key, self.values))
        matches = np.array([self.key(label) in wanted for label in labels], bool)
        accepted = matches if self.operator == "=" else ~matches
        return accepted[codes]

    def key(self, label: str | None) -> str:
        """Return what is compared: TRUE is true, 2018.0 is 2018, and all spellings of no value are one."""
        if self.exact:
            return label or ""
        if label is None or is_missing(label):
            return ""
        whole_number = re.fullmatch(r"(?P<digits>-?\d+)\.0*", label)
        return whole_number["digits"] if whole_number else label.casefold()


@dataclass(frozen=True)
class NumberComparison(Condition):
    """A comparison of numbers with a `limit`. A row with no number does not meet it."""

    limit: float
    mark: str

    def holds(self, batch: Batch) -> Array:
        numbers = to_numbers(batch, 0, None, self.mark)
        if np.isnan(numbers).any():
            self._refuse_words(batch, numbers)
        limit = self.limit
        if batch.columns[0].type == pa.float32():  # in which 2.3 is a little less than 2.3
            limit = float(np.float32(limit))
        return COMPARISONS[self.operator](numbers, limit)

    def _refuse_words(self, batch: Batch, numbers: Array) -> None:
        """Refuse a cell that is neither a number nor empty."""
        is_word = np.isnan(numbers) & ~empty_cells(batch.columns[0])
        if not is_word.any():
            return
        row = int(is_word.argmax())
        cure = f"{self.name}!={cell_text(batch.columns[0], row)}"
        problem = f"is no number, so '{self}' cannot judge it. Leave out such rows with the condition '{cure}'"
        raise bad_value(batch, 0, self.name, row, problem)


@dataclass(frozen=True)
class TimeLimit:
    """The stretch of time that a condition's value names. The unit is the day."""

    start: float  # as it is written
    span: float
    offset: float  # its clock's lead on UTC, or NaN if it names no zone
    cycle: float  # within which it is known: a day if it names no date

    @property
    def has_zone(self) -> bool:
        """Whether the value names its own zone."""
        return math.isfinite(self.offset)


@dataclass(frozen=True)
class TimeComparison(Condition):
    """A comparison of times with `limits`. A date stands for all of its day, and 14:30 for all of its minute."""

    clock: Clock
    limits: tuple[TimeLimit, ...]  # one for each of the values

    @property
    def names(self) -> list[str]:
        return self.clock.names

    def holds(self, batch: Batch) -> Array:
        moments = self.clock.moments(batch)
        if self.operator not in EQUALITIES:
            return np.isin(self._position(moments, self.limits[0]), ACCEPTED[self.operator])
        spans = np.where(np.isnan(moments.clock), moments.span, 0)
        matches = np.zeros(len(spans), bool)
        for limit in self.limits:
            starts_within = self._position(moments, limit) == WITHIN
            matches |= starts_within & (spans <= limit.span)  # the year 2022 is not its first day
        return matches if self.operator == "=" else ~matches

    def _position(self, moments: Moments, limit: TimeLimit) -> Array:
        """Tell whether each row (n,) is BEFORE, WITHIN or AFTER the limit. It is NaN if the row has no time."""
        times = self.clock.utc(moments) + limit.offset if limit.has_zone else self.clock.local(moments)
        times = times + INSTANT / 2  # so that round-off leaves no time just short of a limit that it is on
        if limit.cycle == DAY:
            times = np.where(np.isnan(moments.clock), np.nan, times % 1)
        end = limit.start + limit.span
        return np.select([times < limit.start, times < end, times >= end], [BEFORE, WITHIN, AFTER], np.nan)


@dataclass(frozen=True)
class Overnight(TimeComparison):
    """Times of day from an evening's limit to that of the next `morning`."""

    morning: TimeComparison

    def __str__(self) -> str:
        return f"{super().__str__()} or {self.morning}"

    def holds(self, batch: Batch) -> Array:
        return super().holds(batch) | self.morning.holds(batch)


class Term(NamedTuple):
    """One condition as the user wrote it, with the column's name as the table spells it."""

    name: str
    operator: str
    value: str


def find_conditions(
    table: Table, where: Conditions | None, option: str, batches: Batches, times: TimeOptions
) -> list[Condition]:
    """Parse the conditions of `option`: a mapping of names to values, or texts such as NAME=VALUE and NAME<VALUE.

    Matches of text come first, so that they can leave out the rows which a comparison could not read.
    """
    times = TimeOptions(option, times.order, times.zone)
    distinct = {}
    for untested in _gathered(_terms(table, where, option)):
        condition = _with_its_test(untested, table, batches, times)
        distinct[str(condition)] = condition
    conditions = _with_nights(list(distinct.values()))
    equalities = [condition for condition in conditions if condition.operator in EQUALITIES]
    comparisons = [condition for condition in conditions if condition.operator not in EQUALITIES]
    return equalities + comparisons


def check_values(condition: Match, batches: Iterable[Batch]) -> None:
    """Warn of values that no row has, as they are probably misspelt. Refuse them if no row would be left."""
    unseen = {condition.key(value): value for value in condition.values}
    value_count = len(unseen)
    examples: set[str] = set()
    for batch in batches:
        _, labels = to_codes(batch.columns[0])
        examples |= {label or "" for label in labels[: LISTED + 1]}
        for label in labels:
            unseen.pop(condition.key(label), None)
        if not unseen:
            return
    values = " or ".join(map(repr, unseen.values()))
    message = f"No row has {condition.name}={values}. Its values are {listing(examples)}.{sign_hint(condition)}"
    if condition.operator == "=" and len(unseen) == value_count:
        raise InputError(message)
    is_a_flag = examples <= {"", "true", "false"}  # which may well be set in no row
    if condition.operator == "=" or not is_a_flag:
        warn(message)


def check_limits(condition: TimeComparison, batches: Iterable[Batch]) -> None:
    """Warn of a time to leave out that no row has, as it is probably a slip."""
    if condition.operator == "!=" and all(condition.holds(batch).all() for batch in batches):
        warn(f"No row has {condition.name}={' or '.join(map(repr, condition.values))}, so none is left out for it.")


def sign_hint(condition: Match) -> str:
    """Return the advice for a comparison that was written as => or =<, or else ''."""
    return " To compare, write >= or <=." if any(value.startswith(("<", ">")) for value in condition.values) else ""


def listing(values: set[str]) -> str:
    """List the first of the values in order, for a message."""
    shown = [repr(value) for value in sorted(values)[:LISTED]]
    if len(values) > LISTED:
        shown.append("...")
    return ", ".join(shown)


def _with_nights(conditions: list[Condition]) -> list[Condition]:
    """Join two conditions such as 'after 22:00' and 'before 04:00', which no time meets, into the night between."""
    on_times = [condition for condition in conditions if isinstance(condition, TimeComparison)]
    on_times_of_day = [condition for condition in on_times if condition.limits[0].cycle == DAY]
    for evening, morning in permutations(on_times_of_day, 2):
        opposed = evening.operator in (">", ">=") and morning.operator in ("<", "<=")
        if opposed and evening.names == morning.names and evening.limits[0].start > morning.limits[0].start:
            others = [other for other in conditions if other is not evening and other is not morning]
            return [*others, Overnight(**vars(evening), morning=morning)]
    return conditions


def _gathered(terms: list[Term]) -> list[Condition]:
    """Return a condition for each term, except that the values of one column with = or with != share one."""
    conditions: list[Condition] = []
    index_of: dict[tuple[str, str], int] = {}
    for name, operator, value in terms:
        index = index_of.get((name, operator))
        if index is not None and operator in EQUALITIES:
            conditions[index] = replace(conditions[index], values=(*conditions[index].values, value))
        else:
            index_of[name, operator] = len(conditions)
            conditions.append(Condition(name, operator, (value,)))
    return conditions


def _terms(table: Table, where: Conditions | None, option: str) -> list[Term]:
    """Parse one text, several texts or a mapping."""
    if where is None:
        return []
    if isinstance(where, Mapping):
        return _terms_of_mapping(table, where, option)
    if isinstance(where, str) or not isinstance(where, Iterable):
        return [_term_of_text(table, where, option)]
    return [_term_of_text(table, text, option) for text in where]


def _terms_of_mapping(table: Table, where: Mapping[str, Any], option: str) -> list[Term]:
    """Parse a mapping from names to one value or several. A name may end in a sign, as in {"mag>": 2.5} for >=."""
    terms = []
    for name, given in where.items():
        values = given if isinstance(given, list | tuple | set | np.ndarray) else [given]
        for value in values:
            text = "" if value is None else str(value).strip()
            if _is_column(table, str(name)):
                terms.append(Term(_column(table, name, option), "=", text))
            else:
                terms.append(_term_of_text(table, f"{name}={text}", option))
    return terms


def _term_of_text(table: Table, text: str, option: str) -> Term:
    """Parse one text. A name may itself hold a sign, as 'pop>65' does, so the cut is where a column's name ends."""
    signs = []
    if isinstance(text, str):
        signs = [sign for sign in OPERATOR.finditer(text) if text[: sign.start()].strip()]
    if not signs:
        raise InputError(
            f"The condition {text!r} of {option} is not NAME=VALUE. Write it so, or with !=, <, <=, > or >=; in a "
            "shell, put it in quotes."
        )
    after_a_column = [sign for sign in signs if _is_column(table, text[: sign.start()])]
    sign = after_a_column[-1] if after_a_column else signs[0]
    name = text[: sign.start()]
    value = text[sign.end() :]
    if JOINED.search(value):
        raise InputError(f"The condition {text!r} joins several. Give {option} once for each; all must hold.")
    operator = "=" if sign.group() == "==" else sign.group()
    return Term(_column(table, name, option), operator, value.strip())


def _is_column(table: Table, name: str) -> bool:
    return name.strip().casefold() in (column.casefold() for column in table.columns)


def _column(table: Table, name: str, option: str) -> str:
    """Return a column's name as the table spells it."""
    return table.columns[find_column(table, name, option)]


def _with_its_test(condition: Condition, table: Table, batches: Batches, times: TimeOptions) -> Condition:
    """Return the condition as a test of text, of numbers or of times, by what its values and its column hold."""
    if condition.operator in EQUALITIES:
        return _as_equality(condition, table, batches, times)
    (value,) = condition.values
    kind = _layout(value).kind
    if kind == "time":
        return _on_times(condition, table, batches, times)
    if kind == "number":
        return _with_a_number(condition, table, batches, times)
    raise InputError(
        f"The condition '{condition}' compares with {value!r}, which is neither a number nor a date. "
        "Write it as 2.5 or 2022-01-31."
    )


def _as_equality(condition: Condition, table: Table, batches: Batches, times: TimeOptions) -> Condition:
    """Return a condition with = or != as a test of times if both its values and its column are times, else of text."""
    column = table.columns.index(condition.name)
    are_times = all(_layout(value).kind == "time" and re.search(r"\d", value) for value in condition.values)
    are_years = all(YEAR_TEXT.fullmatch(value) for value in condition.values)
    if are_times or are_years:
        with suppress(InputError):  # then the cells are compared as text
            options = TimeOptions(order=times.order, compared=are_times)
            study = study_column(table, condition.name, batches([column]), options)
            column_agrees = _holds_times(study) if are_times else _holds_dates(study)
            if column_agrees:
                return _on_times(condition, table, batches, times, lenient=True)
    return Match(**vars(condition))


def _with_a_number(condition: Condition, table: Table, batches: Batches, times: TimeOptions) -> Condition:
    """Return a comparison with a number as a test of numbers, or of times if the number is a date, as 2022 can be."""
    column = table.columns.index(condition.name)
    study = study_column(table, condition.name, batches([column]), TimeOptions(order=times.order))
    if study.column.role == "clock":
        raise InputError(f"In the condition '{condition}', write the time of day as the column has it, as in 18:00.")
    limit = _number_limit(condition, study.column.mark)
    if _means_a_date(limit, study):
        return _on_times(condition, table, batches, times)
    _warn_of_bare_hour(condition, limit, study)
    (mark,) = decimal_marks(batches([column]), [condition.name], table.semicolons)
    warn_if_thousands(batches([column]), condition.name, mark, table.semicolons)
    return NumberComparison(**vars(condition), limit=limit, mark=mark)


def _means_a_date(limit: float, study: Study) -> bool:
    """Tell whether a number that is compared with that column stands for a date."""
    if study.column.role != "date" or not len(study.sample):
        return False
    if not study.column.only_numbers:
        return True
    # An epoch's ticks and a spreadsheet's days are compared as they are, unless the limit is plainly a year or a date.
    if study.column.numeral in (*numerals.PER_DAY, numerals.SERIAL):
        return numerals.are_calendar_numbers(np.array([limit]))
    return limit >= numerals.YEARS.low


def _warn_of_bare_hour(condition: Condition, limit: float, study: Study) -> None:
    """Warn of a limit such as 18 on a column that writes six in the evening as 1800."""
    clock = study.as_plain_clock() if study.column.role == "number" else None
    if clock is not None and clock.column.numeral in ("hhmm", "hhmmss") and 0 < limit <= 24:
        warn(
            f"The condition '{condition}' compares the bare numbers, which look like times of day as "
            f"{clock.column.numeral}. If you mean an hour, write it as in 18:00."
        )


def _holds_dates(study: Study) -> bool:
    """Tell whether a column is one of dates, and not of times of day or of labels."""
    return study.column.role == "date" and len(study.sample) > 0 and _holds_times(study)


def _number_limit(condition: Condition, mark: str) -> float:
    """Read the condition's value as a number. It may have a decimal comma if that is the column's `mark`."""
    text = condition.values[0].replace("\u2212", "-")
    if mark == ",":
        text = text.replace(",", ".")
    with suppress(ValueError):
        return float(text)
    raise InputError(f"In the condition '{condition}', write the number with a decimal point and no thousands mark.")


def _holds_times(study: Study) -> bool:
    """Tell whether a column is one of times, and not one of labels that look so, as the identifier 2019-4 does."""
    if study.column.role == "number":
        return study.as_plain_clock() is not None
    spelt_as_times = study.column.role in ("date", "clock") and study.sample.type != PERIOD
    return spelt_as_times and float(np.mean(study.moments.impossible)) < SLIPS


def _on_times(
    condition: Condition, table: Table, batches: Batches, times: TimeOptions, lenient: bool = False
) -> TimeComparison:
    """Return a test of the times in the condition's column. Its partner is joined only if a limit or zone needs it."""
    columns = [table.columns.index(condition.name)]
    times = replace(times, compared=True)
    clock = find_clock(table, columns, batches, times, paired=False)
    if not clock.dated:
        raise InputError(f"The condition '{condition}' has a time, but the column holds plain numbers. Give a number.")
    limits = tuple(_time_limit(value, clock, f"the condition '{condition}'") for value in condition.values)
    has_a_zone = times.zone is not None or any(limit.has_zone for limit in limits)
    asks_for_a_date = clock.cycle == DAY and any(limit.cycle > DAY for limit in limits)
    asks_for_a_clock = clock.cycle > DAY and any(limit.span < DAY for limit in limits)
    if has_a_zone or asks_for_a_date or asks_for_a_clock:
        clock = find_clock(table, columns, batches, times)
    if any(limit.cycle not in (DAY, clock.cycle) for limit in limits):
        example = {math.inf: "2022-01-31", DAY: "14:30"}.get(clock.cycle, "31 Jan")
        raise InputError(f"In the condition '{condition}', write the time as the column has it, as in {example}.")
    if lenient:
        clock = clock.leniently()
    return TimeComparison(**vars(condition), clock=clock, limits=limits)


def _time_limit(value: str, clock: Clock, subject: str) -> TimeLimit:
    """Return the time that a value names, with the length of its last part as the span."""
    moment = read_query([value], clock, subject)
    fields = _layout(value).fields
    if np.isnan(moment.clock.item()):
        span = moment.span.item()
    elif "fraction" in fields:
        span = INSTANT
    elif "second" in fields:
        span = 1 / SECONDS
    else:
        span = 1 / MINUTES
    return TimeLimit(moment.written.item(), span, moment.offset.item(), moment.cycle.item())


def _layout(value: str) -> Layout:
    return layout_of(re.sub(r"\d", "0", value).encode())
