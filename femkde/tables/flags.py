"""The flags that some exports set on doubtful rows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

from femkde.errors import counted, warn
from femkde.tables.conditions import Match
from femkde.tables.options import FILTER
from femkde.tables.table import Batch, Table


class Flag(NamedTuple):
    """The `value` that marks a row in a column of flags, and the `meaning` of such rows."""

    value: str
    meaning: str


# Movebank's "visible" sums up its other flags. The last two are GBIF's.
FLAGS = {
    "visible": Flag("false", "outliers"),
    "manuallymarkedoutlier": Flag("true", "outliers"),
    "algorithmmarkedoutlier": Flag("true", "outliers"),
    "importmarkedoutlier": Flag("true", "outliers"),
    "hasgeospatialissues": Flag("true", "doubtful places"),
    "occurrencestatus": Flag("absent", "absences"),
}


def flags_of(table: Table) -> list[tuple[Match, str]]:
    """Return each condition under which the table itself doubts a row, with what it takes such rows for."""
    names = {re.sub(r"[^a-z]", "", name.lower()): name for name in table.columns}
    present = {key: flag for key, flag in FLAGS.items() if key in names}
    if "visible" in present:
        present = {key: flag for key, flag in present.items() if not key.endswith("outlier")}
    return [(Match(names[key], "=", (flag.value,)), flag.meaning) for key, flag in present.items()]


def warn_of_flagged(flag: Match, meaning: str, batches: Iterable[Batch]) -> None:
    """Warn if any of the rows in these batches of the flag's column have the flag."""
    count = sum(int(flag.holds(batch).sum()) for batch in batches)
    if count:
        warn(
            f"The table marks {counted(count, 'row')} as {meaning} ({flag}), and they are used. "
            f"Leave them out with {FILTER} '{flag.name}!={flag.values[0]}'."
        )
