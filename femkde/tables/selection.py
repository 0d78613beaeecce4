"""Apply conditions to the rows of a table or to features, and count what each leaves out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femkde.errors import InputError
from femkde.tables.conditions import Condition
from femkde.tables.table import Batch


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
