"""Apply conditions to the rows of a table or to features, and count what each leaves out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femkde.errors import InputError, lacking
from femkde.io.features import Features
from femkde.io.numbers import to_codes
from femkde.io.table import Batch, MemoryTable
from femkde.tables.conditions import Condition, Match, find_conditions, listing, sign_hint
from femkde.tables.options import TimeOptions

WHERE = "where (--where)"


def select(batch: Batch, conditions: Sequence[Condition]) -> tuple[Batch, Counter[str]]:
    """The rows that meet all the conditions, and how many each in turn leaves out.

    The batch ends with the columns of each condition, and comes back without them.
    """
    left_out: Counter[str] = Counter()
    own = len(batch.columns) - sum(len(condition.names) for condition in conditions)
    for condition in conditions:
        end = own + len(condition.names)
        holds = condition.holds(replace(batch, columns=batch.columns[own:end]))
        left_out[str(condition)] += int(np.count_nonzero(~holds))
        batch = replace(batch, columns=batch.columns[:own] + batch.columns[end:]).take(holds)
    return batch, left_out


def filter_facts(conditions: Sequence[Condition], left_out: Counter[str]) -> list[dict[str, Any]]:
    """Each condition with the number of rows that it left out, for the summary."""
    return [{"condition": str(condition), "left_out": left_out[str(condition)]} for condition in conditions]


def nothing_left(name: str, noun: str, filters: list[dict[str, Any]]) -> InputError:
    """The error for conditions that no row or feature of the table `name` meets."""
    counts = ", ".join(f"{own['condition']} leaves out {own['left_out']:,}" for own in filters)
    return InputError(f"No {noun} of {name} meets all the conditions at once: {counts}. Give fewer, or wider ones.")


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
