"""Apply conditions to the rows of a table or to features, and count what each leaves out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from femkde.errors import InputError
from femkde.tables.conditions import Condition
from femkde.tables.table import Batch


class Selection(NamedTuple):
    """The rows that meet all the conditions, and how many rows each condition in turn left out."""

    batch: Batch
    left_out: Counter[str]


def select(batch: Batch, conditions: Sequence[Condition]) -> Selection:
    """Apply the conditions to a batch that ends with the columns of each. It comes back without those columns."""
    left_out: Counter[str] = Counter()
    start = len(batch.columns) - sum(len(condition.names) for condition in conditions)
    for condition in conditions:
        end = start + len(condition.names)
        compared = replace(batch, columns=batch.columns[start:end])
        others = replace(batch, columns=batch.columns[:start] + batch.columns[end:])
        holds = condition.holds(compared)
        left_out[str(condition)] += int(np.count_nonzero(~holds))
        batch = others.take(holds)
    return Selection(batch, left_out)


def filter_facts(conditions: Sequence[Condition], left_out: Counter[str]) -> list[dict[str, Any]]:
    """Return each condition with the number of rows that it left out, for the summary."""
    return [{"condition": str(condition), "left_out": left_out[str(condition)]} for condition in conditions]


def nothing_left(name: str, noun: str, filters: list[dict[str, Any]]) -> InputError:
    """Make the error for conditions that no row or feature of the table `name` meets."""
    counts = ", ".join(f"{facts['condition']} leaves out {facts['left_out']:,}" for facts in filters)
    return InputError(f"No {noun} of {name} meets all the conditions at once: {counts}. Give fewer, or wider ones.")
