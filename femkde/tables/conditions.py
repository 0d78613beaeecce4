"""Conditions such as 'sex=female', 'mag>=2.5' and 'date<2022-06-01', on the rows of points and on features alike."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.arrays import Array
from femkde.errors import InputError, warn
from femkde.io.columns import find_column
from femkde.io.numbers import decimal_marks, is_missing, to_codes, to_numbers
from femkde.io.periods import PERIOD
from femkde.io.table import Batch, Table
from femkde.tables.calendar import DAY, SECONDS, Moments
from femkde.tables.clock import Clock
from femkde.tables.durations import parse_duration
from femkde.tables.layouts import layout_of
from femkde.tables.options import TimeOptions
from femkde.tables.queries import read_query
from femkde.tables.roles import Batches, find_clock
from femkde.tables.study import study

OPERATOR = re.compile(r"!=|<=|>=|==|=|<|>")
LISTED = 20  # values of a column in a message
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
        numbers = to_numbers(batch, 0, self.name, self.mark)
        # 2.3 in a column of 32-bit floats is a little less than 2.3.
        limit = float(np.float32(self.limit)) if batch.columns[0].type == pa.float32() else self.limit
        compare = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}[self.operator]
        return compare(numbers, limit)


@dataclass(frozen=True)
class TimeComparison(Condition):
    """A comparison of times with `limits`. A date stands for all of its day, and a month for all of its days."""

    clock: Clock
    limits: tuple[Moments, ...]

    @property
    def names(self) -> list[str]:
        return self.clock.names

    def holds(self, batch: Batch) -> Array:
        moments = self.clock.moments(batch)
        positions = [self._position(moments, limit) for limit in self.limits]
        if self.operator in ("=", "!="):
            return np.any([position == 0 for position in positions], axis=0) == (self.operator == "=")
        return np.isin(positions[0], {"<": [-1], "<=": [-1, 0], ">": [1], ">=": [0, 1]}[self.operator])

    def _position(self, moments: Moments, limit: Moments) -> Array:
        """(n,) -1 for a row before the limit, 0 for one within it, 1 for one after it, and NaN for no time."""
        zoned, has_clock = np.isfinite(limit.offset[0]), np.isfinite(limit.clock[0])
        times = self.clock.utc(moments) + limit.offset[0] if zoned else self.clock.local(moments)
        times = times + INSTANT / 2
        if limit.cycle[0] == DAY:
            times = np.where(np.isnan(moments.clock), np.nan, times % 1)
        start = limit.written[0]
        end = start + (INSTANT if has_clock else limit.span[0])
        return np.where(np.isnan(times), np.nan, 1.0 * (times >= end) - (times < start))


def find_conditions(table: Table, where: Any, option: str, batches: Batches, times: TimeOptions) -> list[Condition]:
    """The conditions of `option`, from a mapping of names to values or from texts such as NAME=VALUE and NAME<VALUE.

    Matches of text come first, so that they can leave out the rows which a comparison could not read.
    """
    merged: dict[tuple[str, str, str], list[str]] = {}
    for name, operator, value in _parsed(table, where, option):
        merged.setdefault((name, operator, "" if operator in ("=", "!=") else value), []).append(value)
    plain = [Condition(name, operator, tuple(values)) for (name, operator, _), values in merged.items()]
    times = TimeOptions(option, times.order, times.zone)
    conditions = [_with_its_test(own, table, batches, times) for own in plain]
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
    message = f"No row has {condition.name}={values}. Its values are {listing(seen)}."
    if condition.operator == "=" and len(lacking) == wanted:
        raise InputError(message)
    if condition.operator == "=" or any(seen - {"", "true", "false"}):
        warn(message)


def listing(values: set[str]) -> str:
    """The first of the values in order, for a message."""
    return ", ".join(map(repr, sorted(values)[:LISTED])) + (", ..." if len(values) > LISTED else "")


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
    operator = "=" if sign[0] == "==" else sign[0]
    return _column(table, text[: sign.start()], option), operator, text[sign.end() :].strip()


def _is_column(table: Table, name: str) -> bool:
    return name.strip().casefold() in (column.casefold() for column in table.columns)


def _column(table: Table, name: str, option: str) -> str:
    return table.columns[find_column(table, name, option)]


def _with_its_test(condition: Condition, table: Table, batches: Batches, times: TimeOptions) -> Condition:
    """The condition as a test of text, of numbers or of times, by what its values and its column hold."""
    column = table.columns.index(condition.name)
    layouts = [layout_of(re.sub(r"\d", "0", value).encode()) for value in condition.values]
    if condition.operator in ("=", "!="):
        plain_times = all(layout.kind == "time" and not layout.numbers for layout in layouts)
        if plain_times and all(re.search(r"\d", value) for value in condition.values):
            with suppress(InputError):  # then the cells are compared as text
                if next(iter(batches([column]))).columns[0].type != PERIOD:
                    return _on_times(condition, table, batches, times, lenient=True)
        return Match(**vars(condition))
    if layouts[0].kind == "time":
        return _on_times(condition, table, batches, times)
    if layouts[0].kind != "number":
        raise InputError(
            f"The condition '{condition}' compares with {condition.values[0]!r}, which is neither a number nor a date. "
            "Write it as 2.5 or 2022-01-31."
        )
    found = study(table, "", batches([column]), TimeOptions(order=times.order))
    if found.column.role in ("date", "clock") and len(found.sample) and not found.column.only_numbers:
        return _on_times(condition, table, batches, times)
    mark = decimal_marks(batches([column]), [condition.name], table.semicolons)[0]
    return NumberComparison(**vars(condition), limit=_limit(condition, mark), mark=mark)


def _limit(condition: Condition, mark: str) -> float:
    text = condition.values[0].replace("\u2212", "-")
    with suppress(ValueError):
        return float(text.replace(",", ".") if mark == "," else text)
    raise InputError(f"In the condition '{condition}', write the number with a decimal point and no thousands mark.")


def _on_times(
    condition: Condition, table: Table, batches: Batches, times: TimeOptions, lenient: bool = False
) -> TimeComparison:
    needing_dates = replace(times, bandwidth=parse_duration("1d", ""))
    clock = find_clock(table, [table.columns.index(condition.name)], batches, needing_dates)
    if not clock.dated:
        raise InputError(f"The condition '{condition}' has a time, but the column holds plain numbers. Give a number.")
    limits = tuple(read_query([value], clock, f"the condition '{condition}'") for value in condition.values)
    for limit in limits:
        if limit.cycle[0] not in (DAY, clock.cycle):
            example = "2022-01-31" if clock.cycle == math.inf else "14:30" if clock.cycle == DAY else "31 Jan"
            raise InputError(f"In the condition '{condition}', write the time as the column has it, as in {example}.")
    return TimeComparison(**vars(condition), clock=clock.leniently() if lenient else clock, limits=limits)
