"""The column of a table that holds the population: finding it, reading it, and refusing what is no count."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.base.row_labels import warn_if_reordered
from femkde.errors import InputError, quoted_list, warn
from femkde.tables.columns import find_column, tokens_of
from femkde.tables.numbers import bad_value, decimal_marks, doubtful_points, empty_cells, to_numbers
from femkde.tables.table import Batch, MemoryTable, Table

OPTION = "population_column (--population-column)"
PEOPLE = re.compile(
    r"pop|popn|population|populacao|população|poblacion|población|pob|popolazione|people|persons|residents"
    r"|inhabitants|habitants|habitantes|abitanti|einwohner(zahl)?|ewz|bevoelkerung|bevölkerung|inwoners|befolkning"
)
FILLER = re.compile(r"total|tot|all|usual|resident(?!s)|estimate|est|count|census|number|num|sum|aantal")
LISTED = 12  # columns that a message names, so that it stays readable
NEGATIVE = "is negative, which no population can be. If it is a code for a missing count, as -999 is, leave it empty"


@dataclass(frozen=True)
class CountColumn:
    """The `index` and the `name` of the column of counts, its decimal `mark`, and `notes` on what was assumed."""

    index: int
    name: str
    mark: str
    notes: tuple[str, ...] = ()

    def read(self, batch: Batch, place: int) -> Array:
        """Return (n,) the counts in the batch's column at that place, with NaN for those that are missing."""
        counts = to_numbers(batch, place, self.name, self.mark)
        negative = counts < 0
        if negative.any():
            raise bad_value(batch, place, self.name, int(negative.argmax()), NEGATIVE)
        return counts


def find_counts(table: Table, name: str | None, coordinates: Sequence[int] = ()) -> CountColumn | None:
    """Return the column that is named, or else the one that is plainly a population. Return None if there is none."""
    notes = []
    if name is not None:
        index = find_column(table, name, OPTION)
    else:
        likely = [index for index, written in enumerate(table.columns) if _names_people(written)]
        if not likely:
            return None
        if len(likely) > 1:
            names = _listed([table.columns[index] for index in likely])
            raise InputError(f"In {table.name}, each of {names} could be the population. Choose with {OPTION}.")
        [index] = likely
        notes.append(f"the column {table.columns[index]!r} is taken for the population, by its name")

    columns = [*coordinates, index]
    try:
        *_, mark = decimal_marks(table.scan(columns), [table.columns[index] for index in columns], table.semicolons)
    except InputError:  # which says that a comma fits both readings; but people are counted in whole numbers
        mark = "."
        notes.append("commas in the counts are taken to mark thousands")
    points = doubtful_points(table.scan([index])) if mark == "." else None
    if points is not None:  # people are counted in whole numbers, so the doubt is worth a warning either way
        points.warn(table.columns[index], "thousands" if points.seem_thousands else "decimals")
        if points.seem_thousands:
            mark = ","
    return CountColumn(index, table.columns[index], mark, tuple(notes))


def given_counts(values: Column, length: int, row_labels: Any, what: str = "places") -> tuple[Array, tuple[str, ...]]:
    """Return the counts (length,) that are given beside places with any `row_labels`, and notes on what was assumed.

    Those that are missing are NaN.
    """
    if np.shape(values) != (length,):
        raise InputError(f"There are {length:,} {what}. For {OPTION}, name a column or give a count for each.")
    warn_if_reordered(values, row_labels, "population_column", or_relabelled=True)
    table = MemoryTable("the counts", ["population_column"], [values])
    column = find_counts(table, "population_column")
    assert column is not None  # it is named
    return column.read(table.all_rows([0]), 0), column.notes


def no_column(table: Table) -> InputError:
    """Make the error for districts in which no column is plainly the population."""
    numeric = numeric_columns(table)
    if not numeric:
        return InputError(f"{table.name} has no column of numbers. Give polygons with a count of people for each.")
    return InputError(
        f"No column of {table.name} is named like a population. Choose with {OPTION}; those with numbers are {numeric}."
    )


def numeric_columns(table: Table) -> str:
    """Return the names of the table's columns of numbers as a message lists them, or '' if it has none."""
    numeric = _numeric_names(table, table.all_columns())
    return _listed(numeric) if numeric else ""


def warn_of_unused_numbers(table: Table, coordinates: Sequence[int]) -> None:
    """Warn if points that count as one person each have columns that could be their counts."""
    numeric = _numeric_names(table, [index for index in table.all_columns() if index not in coordinates])
    if numeric:
        warn(
            f"Each point of {table.name} counts as one person, as no column is named like a population. If one of "
            f"those with numbers ({_listed(numeric)}) holds counts, choose it with {OPTION}."
        )


def _names_people(name: str) -> bool:
    """Return whether a name is a word for a population, except for years and filler, as 'TotPop_2020' is."""
    if re.search(r"[%/+<>]|\bper\b|(?<!\d)\d\d?[_ -]\d\d?(?!\d)", name):  # a share, a density or a band of ages
        return False
    letters = "".join(tokens_of(name))
    return bool(PEOPLE.fullmatch(letters) or PEOPLE.fullmatch(FILLER.sub("", letters)))


def _numeric_names(table: Table, columns: list[int]) -> list[str]:
    """Return the names of those of the columns whose first cells are mostly numbers."""
    if not columns:
        return []
    head = table.head(columns)
    return [table.columns[index] for place, index in enumerate(columns) if _holds_numbers(head, place)]


def _holds_numbers(batch: Batch, place: int) -> bool:
    cells = batch.columns[place]
    if pa.types.is_boolean(cells.type) or pa.types.is_binary(cells.type):
        return False
    most_read = max(np.isfinite(to_numbers(batch, place, None, mark)).sum() for mark in ".,")
    return bool(2 * most_read > np.count_nonzero(~empty_cells(cells)))


def _listed(names: Iterable[str]) -> str:
    names = list(names)
    if len(names) <= LISTED:
        return quoted_list(names)
    return f"{', '.join(map(repr, names[:LISTED]))} and {len(names) - LISTED:,} more"
