"""The features of an outline's file that `where` picks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from femkde.errors import InputError, lacking
from femkde.io.features import Features
from femkde.tables.conditions import Match, find_conditions, listing, sign_hint
from femkde.tables.numbers import to_codes
from femkde.tables.options import TimeOptions
from femkde.tables.selection import filter_facts, nothing_left, select
from femkde.tables.table import Batch, MemoryTable

WHERE = "where (--where)"


def select_features(features: Features, where: Any) -> Features:
    """The features that meet the conditions of `where`, with a record of what each left out."""
    if not features.attributes:
        raise InputError(f"{features.name} has no attributes, so {WHERE} has nothing to choose by. Leave it out.")
    count = len(features.geometries)
    table = MemoryTable(
        features.name, list(features.attributes), list(features.attributes.values()), range(1, count + 1)
    )
    table.noun = "attribute"

    def batches(columns: list[int]) -> list[Batch]:
        return [table.all_rows(columns)]

    with lacking(date_order="Write the dates as 2022-01-31.", time_zone="Write the zone as +01:00."):
        conditions = find_conditions(table, where, WHERE, batches, TimeOptions())
        for k, condition in enumerate(conditions):
            if isinstance(condition, Match):
                conditions[k] = _checked(condition, batches([table.columns.index(condition.name)]), features.name)
        columns = [table.columns.index(name) for condition in conditions for name in condition.names]
        selected, left_out = select(table.all_rows(columns), conditions)
    kept, filters = np.asarray(selected.rows, int) - 1, filter_facts(conditions, left_out)
    if not len(kept):
        raise nothing_left(features.name, "feature", filters)
    return replace(features, geometries=features.geometries[kept], attributes={}, filters=tuple(filters))


def _checked(condition: Match, batches: list[Batch], name: str) -> Match:
    """Each value must be some feature's. If all stand there to the letter, as NA does for Namibia, only those match."""
    labels = {label or "" for batch in batches for label in to_codes(batch.columns[0])[1]}
    keys = set(map(condition.key, labels))
    for value in condition.values:
        if condition.key(value) not in keys:
            known = f"The values are {listing(labels)}.{sign_hint(condition)}"
            raise InputError(f"No feature of {name} has {condition.name}={value!r}. {known}")
    return replace(condition, exact=set(condition.values) <= labels)
