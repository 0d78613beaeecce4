"""The flags that some exports set on doubtful rows."""

from __future__ import annotations

import re
from collections.abc import Iterable

from femkde.errors import counted, warn
from femkde.io.table import Batch, Table
from femkde.tables.conditions import Match
from femkde.tables.options import FILTER

# Movebank's "visible" sums up its other flags. The last two are GBIF's.
FLAGS = {
    "visible": ("false", "outliers"),
    "manuallymarkedoutlier": ("true", "outliers"),
    "algorithmmarkedoutlier": ("true", "outliers"),
    "importmarkedoutlier": ("true", "outliers"),
    "hasgeospatialissues": ("true", "doubtful places"),
    "occurrencestatus": ("absent", "absences"),
}


def flags_of(table: Table) -> list[tuple[Match, str]]:
    """The conditions under which the table itself doubts a row, and what it takes such rows for."""
    names = {re.sub(r"[^a-z]", "", name.lower()): name for name in table.columns}
    used = [key for key in FLAGS if key in names and not ("visible" in names and key.endswith("outlier"))]
    return [(Match(names[key], "=", FLAGS[key][:1]), FLAGS[key][1]) for key in used]


def warn_of_flagged(flag: Match, what: str, batches: Iterable[Batch]) -> None:
    """Warn if any of the rows have the flag."""
    if count := sum(int(flag.holds(batch).sum()) for batch in batches):
        warn(
            f"The table marks {counted(count, 'row')} as {what} ({flag}), and they are used. "
            f"Leave them out with {FILTER} '{flag.name}!={flag.values[0]}'."
        )
