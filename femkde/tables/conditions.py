"""Conditions such as 'sex=female', 'mag>=2.5' and 'date<2022-06-01', on the rows of points and on features alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.tables import numerals
from femkde.tables.calendar import DAY, MINUTES, SECONDS, Moments
from femkde.tables.clock import Clock
from femkde.tables.columns import find_column
from femkde.tables.layouts import Layout, layout_of
from femkde.tables.numbers import bad_value, decimal_marks, empty_cells, is_missing, to_codes, to_numbers
from femkde.tables.options import TimeOptions
from femkde.tables.periods import PERIOD
from femkde.tables.queries import read_query
from femkde.tables.roles import Batches, find_clock
from femkde.tables.study import Study, study
from femkde.tables.table import Batch, Table, cells_of

OPERATOR = re.compile(r"!=|<=|>=|==|=|<|>")
LISTED = 20  # values of a column in a message
SLIPS = 0.02  # of a column's cells may be impossible times, and it still be one of times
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
        """(n,) whether each row of a batch of those columns meets the condition."""
        raise NotImplementedError


@dataclass(frozen=True)
class Match(Condition):
    """A test of the text of cells, in any letter case unless it is `exact`."""

    exact: bool = False

    def holds(self, batch: Batch) -> Array:
        codes, labels = to_codes(batch.columns[0])
        wanted = set(map(self.key, self.values))
        return np.array([(self.key(label) in wanted) == (self.operator == "=") for label in labels], bool)[codes]

    def key(self, label: str | None) -> str:
        """What is compared: TRUE is true, 2018.0 is 2018, and all spellings of no value are one."""
        if self.exact:
            return label or ""
        if label is None or is_missing(label):
            return ""
        return label.partition(".")[0] if re.fullmatch(r"-?\d+\.0*", label) else label.casefold()


@dataclass(frozen=True)
class NumberComparison(Condition):
    """A comparison of numbers with a `limit`. A row with no number does not meet it."""

    limit: float
    mark: str

    def holds(self, batch: Batch) -> Array:
        numbers = to_numbers(batch, 0, None, self.mark)
        if np.isnan(numbers).any() and (words := np.isnan(numbers) & ~empty_cells(batch.columns[0])).any():
            row = int(words.argmax())
            first = f"{self.name}!={cells_of(batch.columns[0][row : row + 1])[0]}"
            problem = f"is no number, so '{self}' cannot judge it. Leave out such rows with the condition '{first}'"
            raise bad_value(batch, 0, self.name, row, problem)
        # 2.3 in a column of 32-bit floats is a little less than 2.3.
        limit = float(np.float32(self.limit)) if batch.columns[0].type == pa.float32() else self.limit
        compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[self.operator]
        return compare(numbers, limit)


@dataclass(frozen=True)
class TimeComparison(Condition):
    """A comparison of times with `limits`. A date stands for all of its day, and 14:30 for all of its minute."""

    clock: Clock
    limits: tuple[Moments, ...]  # each of one row, with its whole length as the span

    @property
    def names(self) -> list[str]:
        return self.clock.names

    def holds(self, batch: Batch) -> Array:
        moments = self.clock.moments(batch)
        if self.operator in ("=", "!="):
            spans = np.where(np.isnan(moments.clock), moments.span, 0)  # the year 2022 is not its first day
            equal = [(self._position(moments, limit) == WITHIN) & (spans <= limit.span[0]) for limit in self.limits]
            return np.any(equal, axis=0) == (self.operator == "=")
        return np.isin(self._position(moments, self.limits[0]), ACCEPTED[self.operator])

    def _position(self, moments: Moments, limit: Moments) -> Array:
        """(n,) whether each row is BEFORE, WITHIN or AFTER the limit, or NaN if it has no time."""
        zoned = np.isfinite(limit.offset[0])
        times = self.clock.utc(moments) + limit.offset[0] if zoned else self.clock.local(moments)
        times = times + INSTANT / 2
        if limit.cycle[0] == DAY:
            times = np.where(np.isnan(moments.clock), np.nan, times % 1)
        start = limit.written[0]
        end = start + limit.span[0]
        return np.select([times < start, times < end, times >= end], [BEFORE, WITHIN, AFTER], np.nan)


@dataclass(frozen=True)
class Overnight(TimeComparison):
    """Times of day from an evening's limit to that of the next `morning`."""

    morning: TimeComparison

    def __str__(self) -> str:
        return f"{super().__str__()} or {self.morning}"

    def holds(self, batch: Batch) -> Array:
        return super().holds(batch) | self.morning.holds(batch)


def find_conditions(table: Table, where: Any, option: str, batches: Batches, times: TimeOptions) -> list[Condition]:
    """The conditions of `option`, from a mapping of names to values or from texts such as NAME=VALUE and NAME<VALUE.

    Matches of text come first, so that they can leave out the rows which a comparison could not read.
    """
    plain: list[Condition] = []
    for name, operator, value in _parsed(table, where, option):
        alike = [k for k, own in enumerate(plain) if (own.name, own.operator) == (name, operator)]
        if alike and operator in ("=", "!="):  # further values of one column are alternatives
            plain[alike[0]] = replace(plain[alike[0]], values=(*plain[alike[0]].values, value))
        else:
            plain.append(Condition(name, operator, (value,)))
    times = TimeOptions(option, times.order, times.zone)
    conditions = [_with_its_test(own, table, batches, times) for own in plain]
    conditions = _with_nights(list({str(condition): condition for condition in conditions}.values()))
    return sorted(conditions, key=lambda condition: condition.operator not in ("=", "!="))


def check_values(condition: Match, batches: Iterable[Batch]) -> None:
    """A value that no row has is probably misspelt."""
    lacking = {condition.key(value): value for value in condition.values}
    wanted, seen = len(lacking), set()
    for batch in batches:
        labels = to_codes(batch.columns[0])[1]
        seen |= {label or "" for label in labels[: LISTED + 1]}
        for label in labels:
            lacking.pop(condition.key(label), None)
        if not lacking:
            return
    values = " or ".join(map(repr, lacking.values()))
    message = f"No row has {condition.name}={values}. Its values are {listing(seen)}.{sign_hint(condition)}"
    if condition.operator == "=" and len(lacking) == wanted:
        raise InputError(message)
    if condition.operator == "=" or any(seen - {"", "true", "false"}):
        warn(message)


def check_limits(condition: TimeComparison, batches: Iterable[Batch]) -> None:
    """A time to leave out that no row has is probably a slip."""
    if condition.operator == "!=" and all(condition.holds(batch).all() for batch in batches):
        warn(f"No row has {condition.name}={' or '.join(map(repr, condition.values))}, so none is left out for it.")


def sign_hint(condition: Match) -> str:
    """The advice for a comparison that was written as => or =<, or else ''."""
    return " To compare, write >= or <=." if any(value.startswith(("<", ">")) for value in condition.values) else ""


def listing(values: set[str]) -> str:
    """The first of the values in order, for a message."""
    return ", ".join(map(repr, sorted(values)[:LISTED])) + (", ..." if len(values) > LISTED else "")


def _with_nights(conditions: list[Condition]) -> list[Condition]:
    """No time is both after 22:00 and before 04:00, so those two conditions together mean the night between."""
    of_day = [own for own in conditions if isinstance(own, TimeComparison) and own.limits[0].cycle[0] == DAY]
    for evening, morning in permutations(of_day, 2):
        opposed = evening.operator in (">", ">=") and morning.operator in ("<", "<=") and evening.names == morning.names
        if opposed and evening.limits[0].clock[0] > morning.limits[0].clock[0]:
            others = [own for own in conditions if own is not evening and own is not morning]
            return [*others, Overnight(**vars(evening), morning=morning)]
    return conditions


def _parsed(table: Table, where: Any, option: str) -> Iterable[tuple[str, str, str]]:
    """The column, the operator and the value of each condition."""
    if isinstance(where, Mapping):
        for name, given in where.items():
            values = given if isinstance(given, list | tuple | set | np.ndarray) else [given]
            for value in ("" if value is None else str(value).strip() for value in values):
                named = _is_column(table, str(name))
                yield (_column(table, name, option), "=", value) if named else _split(table, f"{name}={value}", option)
    elif where is not None:
        for text in where if isinstance(where, Iterable) and not isinstance(where, str) else [where]:
            yield _split(table, text, option)


def _split(table: Table, text: Any, option: str) -> tuple[str, str, str]:
    """A name may itself hold a sign, as 'pop>65' does, so the text is cut where a column's name ends."""
    signs = [sign for sign in OPERATOR.finditer(text) if text[: sign.start()].strip()] if isinstance(text, str) else []
    if not signs:
        raise InputError(
            f"The condition {text!r} of {option} is not NAME=VALUE. Write it so, or with !=, <, <=, > or >=; in a "
            "shell, put it in quotes."
        )
    sign = next((sign for sign in signs[::-1] if _is_column(table, text[: sign.start()])), signs[0])
    if re.search(r"(?i)\s(and|or|&&?|\|\|?)\s+\S+\s*[<>=]", text[sign.end() :]):
        raise InputError(f"The condition {text!r} joins several. Give {option} once for each; all must hold.")
    operator = "=" if sign[0] == "==" else sign[0]
    return _column(table, text[: sign.start()], option), operator, text[sign.end() :].strip()


def _is_column(table: Table, name: str) -> bool:
    return name.strip().casefold() in (column.casefold() for column in table.columns)


def _column(table: Table, name: str, option: str) -> str:
    return table.columns[find_column(table, name, option)]


def _with_its_test(condition: Condition, table: Table, batches: Batches, times: TimeOptions) -> Condition:
    """The condition as a test of text, of numbers or of times, by what its values and its column hold."""
    column = table.columns.index(condition.name)

    def studied(compared: bool) -> Study:
        return study(table, condition.name, batches([column]), TimeOptions(order=times.order, compared=compared))

    if condition.operator in ("=", "!="):
        with suppress(InputError):  # then the cells are compared as text
            are_times = all(_layout(value).kind == "time" and re.search(r"\d", value) for value in condition.values)
            are_years = all(re.fullmatch(r"(1[7-9]|20)\d\d", value) for value in condition.values)
            if (are_times and _holds_times(studied(True))) or (are_years and _holds_dates(studied(False))):
                return _on_times(condition, table, batches, times, lenient=True)
        return Match(**vars(condition))
    value = condition.values[0]
    if _layout(value).kind == "time":
        return _on_times(condition, table, batches, times)
    if _layout(value).kind != "number":
        raise InputError(
            f"The condition '{condition}' compares with {value!r}, which is neither a number nor a date. "
            "Write it as 2.5 or 2022-01-31."
        )
    found = studied(False)
    if found.column.role == "clock":
        raise InputError(f"In the condition '{condition}', write the time of day as the column has it, as in 18:00.")
    limit = _limit(condition, found.column.mark)
    # An epoch's ticks and a spreadsheet's days are compared as they are, unless the limit is plainly a year or a date.
    is_a_count = found.column.numeral in (*numerals.PER_DAY, numerals.SERIAL)
    is_a_date = numerals.are_calendar_numbers(np.array([limit])) if is_a_count else limit >= numerals.YEARS[0]
    if found.column.role == "date" and len(found.sample) and (is_a_date or not found.column.only_numbers):
        return _on_times(condition, table, batches, times)
    _warn_of_bare_hour(condition, limit, found)
    mark = decimal_marks(batches([column]), [condition.name], table.semicolons)[0]
    return NumberComparison(**vars(condition), limit=limit, mark=mark)


def _warn_of_bare_hour(condition: Condition, limit: float, found: Study) -> None:
    """Warn of a limit such as 18 on a column that writes six in the evening as 1800."""
    clock = found.as_plain_clock() if found.column.role == "number" else None
    if clock is not None and clock.column.numeral in ("hhmm", "hhmmss") and 0 < limit <= 24:
        warn(
            f"The condition '{condition}' compares the bare numbers, which look like times of day as "
            f"{clock.column.numeral}. If you mean an hour, write it as in 18:00."
        )


def _holds_dates(found: Study) -> bool:
    return found.column.role == "date" and len(found.sample) > 0 and _holds_times(found)


def _limit(condition: Condition, mark: str) -> float:
    text = condition.values[0].replace("\u2212", "-")
    with suppress(ValueError):
        return float(text.replace(",", ".") if mark == "," else text)
    raise InputError(f"In the condition '{condition}', write the number with a decimal point and no thousands mark.")


def _holds_times(found: Study) -> bool:
    """Whether a column is one of times, and not one of labels that look so, as the identifier 2019-4 does."""
    if found.column.role == "number":
        return found.as_plain_clock() is not None
    spelt_as_times = found.column.role in ("date", "clock") and found.sample.type != PERIOD
    return spelt_as_times and float(np.mean(found.moments.impossible)) < SLIPS


def _on_times(
    condition: Condition, table: Table, batches: Batches, times: TimeOptions, lenient: bool = False
) -> TimeComparison:
    """The comparison on the condition's own column, and on its partner only if a limit or a zone needs that."""
    columns, times = [table.columns.index(condition.name)], replace(times, compared=True)
    clock = find_clock(table, columns, batches, times, paired=False)
    if not clock.dated:
        raise InputError(f"The condition '{condition}' has a time, but the column holds plain numbers. Give a number.")
    limits = tuple(_time_limit(value, clock, f"the condition '{condition}'") for value in condition.values)
    has_a_zone = times.zone is not None or any(np.isfinite(limit.offset[0]) for limit in limits)
    asks_for_a_date = clock.cycle == DAY and any(limit.cycle[0] > DAY for limit in limits)
    asks_for_a_clock = clock.cycle > DAY and any(limit.span[0] < DAY for limit in limits)
    if has_a_zone or asks_for_a_date or asks_for_a_clock:
        clock = find_clock(table, columns, batches, times)
    for limit in limits:
        if limit.cycle[0] not in (DAY, clock.cycle):
            example = "2022-01-31" if clock.cycle == math.inf else "14:30" if clock.cycle == DAY else "31 Jan"
            raise InputError(f"In the condition '{condition}', write the time as the column has it, as in {example}.")
    return TimeComparison(**vars(condition), clock=clock.leniently() if lenient else clock, limits=limits)


def _time_limit(value: str, clock: Clock, subject: str) -> Moments:
    """The time that a value names, with the length of its last part as the span."""
    limit = read_query([value], clock, subject)
    if np.isnan(limit.clock[0]):
        return limit
    fields = _layout(value).fields
    span = INSTANT if "fraction" in fields else 1 / SECONDS if "second" in fields else 1 / MINUTES
    return replace(limit, span=np.array([span]))


def _layout(value: str) -> Layout:
    return layout_of(re.sub(r"\d", "0", value).encode())
