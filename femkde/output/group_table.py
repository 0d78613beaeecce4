"""The table with a row for each group, such as an animal, that a paper reports."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate
from femkde.base.arrays import Array
from femkde.errors import group_subject, prefixed
from femkde.io.vectors import Feature
from femkde.output.densities import GroupFields, area_attributes
from femkde.output.fields import Map, Style
from femkde.output.scales import Scale

USUAL_LEVELS = 0.5, 0.95  # the core and the home range
TEXT_COLUMNS = "group", "area_unit", "unit", "warnings"
COUNTS = "points", "fixes", "left_out"


class TabledGroupFields(GroupFields):
    """Groups that were estimated one by one, with the reason why each of the `skipped` ones has no density."""

    def __init__(self, estimates: Mapping[str, Estimate], skipped: Mapping[str, str]) -> None:
        super().__init__(estimates)
        self._skipped = skipped

    @property
    def has_ranges(self) -> bool:
        return self.first.record.track is not None

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        self._find_regions(style.levels)
        return super().maps(style)

    def features(self, style: Style) -> list[Feature]:
        self._find_regions(style.levels)
        return super().features(style)

    def _find_regions(self, levels: Sequence[float]) -> None:
        """Find each group's regions, which it then remembers, so that any warning about one names the group."""
        for name, estimate in self.estimates.items():
            with prefixed(group_subject(name)):
                for level in levels:
                    estimate.region(level)

    def table(self, style: Style) -> dict[str, Array]:
        """Return the columns (k,). The skipped groups come last, with NaN for each number."""
        levels = style.levels or USUAL_LEVELS
        self._find_regions(levels)
        rows = [_row(name, estimate, levels, style) for name, estimate in self.estimates.items()]
        rows += [{"group": name, "warnings": f"Skipped. {reason}"} for name, reason in self._skipped.items()]
        columns = {}
        for name in rows[0]:
            if name in TEXT_COLUMNS:
                columns[name] = np.array([row.get(name, "") for row in rows], object)
            else:
                columns[name] = np.array([math.nan if row.get(name) is None else row[name] for row in rows])
        return columns

    def write_table(self, path: Path, style: Style) -> None:
        """Write the `table` as CSV."""
        from femkde.output.rows import write_columns  # loads Arrow

        columns = self.table(style)
        for name in columns.keys() & COUNTS:  # which are floats if a group was skipped
            columns[name] = np.array([None if math.isnan(count) else int(count) for count in columns[name]], object)
        write_columns(path, columns)


def _row(name: str, estimate: Estimate, levels: Sequence[float], style: Style) -> dict[str, Any]:
    """Return the cells of one group."""
    record, domain = estimate.record, estimate.surface.domain
    row: dict[str, Any] = {"group": name}
    if record.track is None:
        row["points"] = record.n_points
    else:
        row["fixes"] = record.n_points
        row["left_out"] = record.track["left_out"]
        row["days" if record.track["dated"] else "duration"] = record.track["duration"]
        row["effective_fixes"] = record.effective_fixes
    for level in levels:
        for key, area in area_attributes(estimate, level, style).items():
            row[key.replace(domain.measure, f"{domain.measure}_{level * 100:g}")] = area
    _, row[domain.unit_key] = domain.unit(style.per)
    of_regions = [message for level in levels for message in estimate.warnings_of_region(level)]
    row["warnings"] = " ".join([*(record.warnings or []), *of_regions])
    return row
