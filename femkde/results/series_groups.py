"""`SeriesGroups`: one series for each group of events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from femkde.errors import counted
from femkde.model.series.findings import LEAST_BY_SHUFFLES, LEVEL
from femkde.output.series import SeriesFields
from femkde.results.base import Result
from femkde.results.groups import summary_of_groups
from femkde.results.series import Series, fields_for, parts_of

OF_ONE_GROUP = ("change_p_value", "dispersion", "departures")  # facts that mean nothing for several together


class SeriesGroups(Result, Mapping[str, Series]):
    """The series of each group, by its name. All have the same frames. `estimate_over_time` makes one with `by`."""

    _kind = SeriesFields

    def __init__(self, by_group: dict[str, Series]) -> None:
        first = parts_of(next(iter(by_group.values())))
        super().__init__(first.domain, panels=len(by_group) * len(first.stretches))
        self._by_group = by_group

    def _make_fields(self) -> SeriesFields:
        records = [parts_of(series).record for series in self.values()]
        points = counted(sum(record.n_points for record in records), "point")
        return fields_for(self._by_group, records[0].with_selection(points))

    def __reduce__(self) -> tuple[type[SeriesGroups], tuple[dict[str, Series]]]:
        """Pickle the series alone, which leave their raw points behind."""
        return SeriesGroups, (self._by_group,)

    def __getitem__(self, name: Any) -> Series:
        return self._by_group[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_group)

    def __len__(self) -> int:
        return len(self._by_group)

    def __repr__(self) -> str:
        return f"<SeriesGroups: {', '.join(self)}>"

    def summary(self) -> dict[str, Any]:
        """Return the totals and the frames, and under "groups" the `Series.summary` of each.

        "changes" says whether any group changes, and allows for the number of groups.
        """
        by_group = {name: series.summary() for name, series in self.items()}
        each = by_group.values()
        frames = [
            of_groups[0] | {"total": sum(frame["total"] for frame in of_groups)}
            for of_groups in zip(*(facts["frames"] for facts in each), strict=True)
        ]
        facts = summary_of_groups(by_group) | {
            "nodes": max(facts["nodes"] for facts in each),
            "frames": frames,
            "changes": min(facts["change_p_value"] for facts in each) <= max(LEVEL / len(self), LEAST_BY_SHUFFLES),
        }
        return {key: value for key, value in facts.items() if key not in OF_ONE_GROUP}
