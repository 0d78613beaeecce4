"""Points held in memory, and split by a label."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from femkde.errors import InputError, counted, warn
from femkde.io.numbers import is_missing, to_labels
from femkde.io.table import to_arrow
from femkde.points.source import ArraySource, Rows, Source
from femkde.points.tabular import TableSource, as_table, complete_rows

MAX_GROUPS = 200


def split_groups(source: Source, by: Any) -> dict[str, ArraySource]:
    """The points of each label, in natural order. `by` names a column, or gives the labels."""
    if isinstance(by, str) and not isinstance(source, TableSource):
        raise InputError(f"by={by!r} names a column, but the points are not a table in memory. Give the labels.")
    table = as_table(source)
    values = table.values()
    labels = table.labels(by, "groups (--by)") if isinstance(by, str) else to_labels(to_arrow(by))
    if len(labels) != len(values):
        raise InputError(f"There are {len(values):,} points but {len(labels):,} labels. Give one for each.")
    spellings = {label for label in set(labels) if is_missing(label)}
    labels = [None if label in spellings else label for label in labels]
    names = sorted({label for label in labels if label is not None}, key=_natural)
    if not 0 < len(names) <= MAX_GROUPS:
        raise InputError(f"The labels give {len(names):,} groups. Choose a column with 1 to {MAX_GROUPS} values.")
    if unlabelled := labels.count(None):
        written = " or ".join(sorted(repr(label) for label in spellings if label))
        cure = f" Their label is {written}; if that is a real group, rename it." if written else ""
        warn(f"Left out {counted(unlabelled, 'row')} with no group.{cure}")
    number = {name: k for k, name in enumerate([*names, None])}
    group = np.array([number[label] for label in labels])
    return {name: ArraySource(complete_rows(values[group == k]), source) for k, name in enumerate(names)}


def split_cases(source: Source, by: str, value: str) -> tuple[Source, Source]:
    """The points with that value in the column, and the others."""
    groups = split_groups(source, by)
    if value not in groups:
        raise InputError(
            f"No row has {by} = {value!r}, so there are no cases. The values are {', '.join(map(repr, groups))}."
        )
    cases, others = groups.pop(value), [group.rows for group in groups.values()]
    if not others:
        raise InputError(f"Every row has {by} = {value!r}, so there are no controls. Add them to the table.")
    rows = Rows(np.vstack([rows.xy for rows in others]), None, sum(rows.missing for rows in others))
    return cases, ArraySource(rows, source)


def _natural(name: str) -> tuple[list[Any], str]:
    """Puts 'site 2' before 'site 10'."""
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"(\d+)", name))], name
