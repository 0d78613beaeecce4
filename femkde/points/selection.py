"""Conditions on the rows of a table: the user's, and the flags that some exports set on doubtful rows."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from femkde.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.io.columns import find_column
from femkde.io.numbers import is_missing, to_codes
from femkde.io.table import Batch, Table

OPTION = "points_where (--points-where)"
# Movebank's "visible" sums up its other flags. The last two are GBIF's.
FLAGS = {
    "visible": ("false", "outliers"),
    "manuallymarkedoutlier": ("true", "outliers"),
    "algorithmmarkedoutlier": ("true", "outliers"),
    "importmarkedoutlier": ("true", "outliers"),
    "hasgeospatialissues": ("true", "doubtful places"),
    "occurrencestatus": ("absent", "absences"),
}
LISTED = 20  # values of a column in a message


@dataclass(frozen=True)
class Condition:
    """A column must have one of the `values`, or if not `equal` none of them."""

    column: int
    name: str
    values: tuple[str, ...]
    equal: bool

    def __str__(self) -> str:
        return f"{self.name}{'=' if self.equal else '!='}{' or '.join(self.values)}"

    def holds(self, column: pa.Array) -> Array:
        """(n,) booleans."""
        (codes, labels), wanted = to_codes(column), set(map(_folded, self.values))
        return np.array([(_folded(label) in wanted) == self.equal for label in labels], bool)[codes]


def conditions_of(table: Table, where: Any) -> list[Condition]:
    """From a mapping of names to values, or from texts NAME=VALUE and NAME!=VALUE."""
    if isinstance(where, Mapping):
        lists = {name: v if isinstance(v, list | tuple | set | np.ndarray) else [v] for name, v in where.items()}
        where = [f"{name}={'' if value is None else value}" for name, values in lists.items() for value in values]
    found: dict[tuple[int, bool], list[str]] = {}
    for text in [where] if isinstance(where, str) or not isinstance(where, Iterable | None) else where or ():
        if not isinstance(text, str) or (match := re.fullmatch(r"(?s)(.+?)(!=|(?<![<>])==?)(.*)", text)) is None:
            raise InputError(f"The condition {text!r} of {OPTION} is not NAME=VALUE or NAME!=VALUE. Write it so.")
        found.setdefault((find_column(table, match[1], OPTION), match[2] != "!="), []).append(match[3].strip())
    return [Condition(k, table.columns[k], tuple(values), equal) for (k, equal), values in found.items()]


def check_values(condition: Condition, batches: Iterable[Batch]) -> None:
    """A value that no row has is probably misspelt."""
    lacking, seen = {_folded(value): value for value in condition.values}, set()
    for batch in batches:
        labels = to_codes(batch.columns[0])[1]
        seen |= {label or "" for label in labels[: LISTED + 1]}
        for label in labels:
            lacking.pop(_folded(label), None)
        if not lacking:
            return
    listing = ", ".join(map(repr, sorted(seen)[:LISTED])) + ", ..." * (len(seen) > LISTED)
    message = f"No row has {condition.name}={' or '.join(map(repr, lacking.values()))}. Its values are {listing}."
    if condition.equal and len(lacking) == len(set(map(_folded, condition.values))):
        raise InputError(message)
    if condition.equal or any(seen - {"", "true", "false"}):
        warn(message)


def flags_of(table: Table) -> list[tuple[Condition, str]]:
    """The conditions under which the table itself doubts a row, and what it takes such rows for."""
    names = {re.sub(r"[^a-z]", "", name.lower()): k for k, name in enumerate(table.columns)}
    used = [key for key in FLAGS if key in names and not ("visible" in names and key.endswith("outlier"))]
    return [(Condition(names[key], table.columns[names[key]], FLAGS[key][:1], True), FLAGS[key][1]) for key in used]


def warn_of_flagged(flag: Condition, what: str, batches: Iterable[Batch]) -> None:
    """Warn if any of the rows have the flag."""
    if count := sum(int(flag.holds(batch.columns[0]).sum()) for batch in batches):
        warn(
            f"The table marks {counted(count, 'row')} as {what} ({flag}), and they are used. "
            f"Leave them out with {OPTION} '{flag.name}!={flag.values[0]}'."
        )


def _folded(label: str | None) -> str:
    """TRUE is true, 2018.0 is 2018, and all spellings of no value are one."""
    if label is None or is_missing(label):
        return ""
    return label.partition(".")[0] if re.fullmatch(r"-?\d+\.0*", label) else label.casefold()
