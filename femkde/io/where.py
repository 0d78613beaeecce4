"""The features of an outline's file that `where` picks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.base.aliases import Conditions
from femkde.errors import InputError, without_options
from femkde.io.attributes import as_column
from femkde.io.features import Features
from femkde.tables.conditions import Match, find_conditions, listing, sign_hint
from femkde.tables.numbers import to_codes
from femkde.tables.options import TimeOptions
from femkde.tables.selection import filter_facts, nothing_left, select
from femkde.tables.table import Batch, MemoryTable

WHERE = "where (--where)"


def select_features(features: Features, where: Conditions) -> Features:
    """Return the features that meet the conditions of `where`, with a record of what each left out."""
    if not features.attributes:
        raise InputError(f"{features.name} has no attributes, so {WHERE} has nothing to choose by. Leave it out.")
    table = _attribute_table(features)

    def batches(columns: list[int]) -> list[Batch]:
        return [table.all_rows(columns)]

    with without_options("date_order", "time_zone"):
        conditions = find_conditions(table, where, WHERE, batches, TimeOptions())
        for index, condition in enumerate(conditions):
            if isinstance(condition, Match):
                conditions[index] = _checked_match(condition, table)
        columns = [table.columns.index(name) for condition in conditions for name in condition.names]
        selected, left_out = select(table.all_rows(columns), conditions)
    kept = np.asarray(selected.rows, int) - 1  # the rows are numbered from 1
    filters = filter_facts(conditions, left_out)
    if not len(kept):
        raise nothing_left(features.name, "feature", filters)
    attributes = {name: as_column(values)[kept] for name, values in features.attributes.items()}
    row_labels = None if features.row_labels is None else features.row_labels[kept]
    geometries = features.geometries[kept]
    return replace(
        features, geometries=geometries, attributes=attributes, filters=tuple(filters), row_labels=row_labels
    )


def _attribute_table(features: Features) -> MemoryTable:
    """Return the attributes as a table with a row for each feature."""
    row_numbers = range(1, len(features.geometries) + 1)
    table = MemoryTable(features.name, list(features.attributes), list(features.attributes.values()), row_numbers)
    table.noun = "attribute"
    return table


def _checked_match(condition: Match, table: MemoryTable) -> Match:
    """Refuse a value that no feature has, and return the condition to use.

    If all its values stand in the table to the letter, as NA does for Namibia, then no other spelling matches.
    """
    batch = table.all_rows([table.columns.index(condition.name)])
    _, distinct = to_codes(batch.columns[0])
    labels = {label or "" for label in distinct}
    keys = set(map(condition.key, labels))
    for value in condition.values:
        if condition.key(value) not in keys:
            known = f"The values are {listing(labels)}.{sign_hint(condition)}"
            raise InputError(f"No feature of {table.name} has {condition.name}={value!r}. {known}")
    return replace(condition, exact=set(condition.values) <= labels)
