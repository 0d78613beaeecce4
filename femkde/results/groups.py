"""`Groups`: one density for each group of points."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from femkde.analysis.combined import combine
from femkde.analysis.overlap import overlap
from femkde.base.arrays import Array
from femkde.output.fields import Style
from femkde.output.group_table import TabledGroupFields
from femkde.problem.record import moved_together
from femkde.results.base import Result
from femkde.results.density import Density, estimate_of

SUMMED = ("points", "outside", "total_weight", "effective_fixes")  # the facts that add up over the groups
OF_ONE_GROUP = ("track", "warnings")  # and those that say nothing of the others


class Groups(Result, Mapping[str, Density]):
    """The density of each group, by its name. `estimate_groups` makes one."""

    _kind = TabledGroupFields
    _fields: TabledGroupFields

    def __init__(self, densities: dict[str, Density], skipped: Mapping[str, str] | None = None) -> None:
        first = next(iter(densities.values()))
        super().__init__(estimate_of(first).surface.domain, panels=len(densities))
        self._densities = densities
        self._skipped = dict(skipped or {})  # the reason why each of the other groups has no density

    def _make_fields(self) -> TabledGroupFields:
        return TabledGroupFields({name: estimate_of(density) for name, density in self.items()}, self._skipped)

    def __reduce__(self) -> tuple[type[Groups], tuple[dict[str, Density], dict[str, str]]]:
        """Pickle no fields. The densities leave their raw points behind."""
        return Groups, (self._densities, self._skipped)

    def __getitem__(self, name: Any) -> Density:
        return self._densities[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<Groups: {', '.join(self)}>"

    def summary(self) -> dict[str, Any]:
        """Return the totals, the groups' typical bandwidth, and under "groups" the `Density.summary` of each."""
        mesh = self._fields.mesh
        facts = summary_of_groups({name: density.summary() for name, density in self.items()})
        return facts | {"nodes": len(mesh.as_given(mesh.nodes)), "skipped": dict(self._skipped)}

    def table(self, regions: Sequence[float] = (0.5, 0.95), per: str | None = None) -> dict[str, Array]:
        """Return a table with a row for each group, as a dict of columns: its points, its areas and its warnings."""
        return self._fields.table(Style(regions=regions, per=per))

    def combined(self) -> Density:
        """Return the density in which each group counts the same, such as the range of a tracked population.

        Under "combined", its summary says how much of each group lies in the 95% region of the others.
        """
        return Density(combine(self._fields.estimates, self._fields.mesh))

    def overlap(self) -> Array:
        """Return the `Density.overlap` (k, k) of each pair of groups, in their order."""
        return overlap([estimate_of(density).surface for density in self.values()])


def summary_of_groups(by_group: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the totals and the typical smoothing of the groups with those summaries, which go under "groups"."""

    def each(key: str) -> list[Any]:
        return [facts[key] for facts in by_group.values()]

    first = next(iter(by_group.values()))
    summed_weights = sum(map(Counter, each("blend")), Counter[str]())
    shared = {key: value for key, value in first.items() if key not in OF_ONE_GROUP}
    if moved := moved_together([read.get("moved") for read in each("read")], each("points")):
        shared["read"] = first["read"] | {"moved": moved}
    return shared | {
        **{key: sum(each(key)) for key in SUMMED if key in first},
        "bandwidth": np.median(each("bandwidth"), axis=0).tolist(),
        "bandwidth_rule": min(each("bandwidth_rule"), key=len),  # without any remark on a single group
        "bandwidth_matrix": np.mean(each("bandwidth_matrix"), axis=0).tolist(),
        "blend": {name: weight / summed_weights.total() for name, weight in summed_weights.most_common()},
        "groups": by_group,
    }
