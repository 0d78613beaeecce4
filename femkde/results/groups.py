"""`Groups`: one density for each group of points."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femkde.analysis.overlap import overlap
from femkde.base.arrays import Array
from femkde.output.densities import GroupFields
from femkde.results.base import Result
from femkde.results.density import Density, estimate_of

SUMMED = ("points", "outside", "total_weight", "effective_fixes")  # the facts that add up over the groups


class Groups(Result, Mapping[str, Density]):
    """The density of each group, by its name. `estimate_groups` makes one."""

    _kind = GroupFields
    _fields: GroupFields

    def __init__(self, densities: dict[str, Density]) -> None:
        first = next(iter(densities.values()))
        super().__init__(estimate_of(first).surface.domain, panels=len(densities))
        self._densities = densities

    def _make_fields(self) -> GroupFields:
        return GroupFields({name: estimate_of(density) for name, density in self.items()})

    def __reduce__(self) -> tuple[type[Groups], tuple[dict[str, Density]]]:
        """Pickle the densities alone, which leave their raw points behind."""
        return Groups, (self._densities,)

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
        return facts | {"nodes": len(mesh.as_given(mesh.nodes))}

    def overlap(self) -> Array:
        """Return the `Density.overlap` (k, k) of each pair of groups, in their order."""
        return overlap([estimate_of(density).surface for density in self.values()])


def summary_of_groups(by_group: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the totals and the typical smoothing of the groups with those summaries, which go under "groups"."""

    def each(key: str) -> list[Any]:
        return [facts[key] for facts in by_group.values()]

    first = next(iter(by_group.values()))
    summed_weights = sum(map(Counter, each("blend")), Counter[str]())
    return first | {
        **{key: sum(each(key)) for key in SUMMED if key in first},
        "bandwidth": np.median(each("bandwidth"), axis=0).tolist(),
        "bandwidth_rule": min(each("bandwidth_rule"), key=len),  # without any remark on a single group
        "bandwidth_matrix": np.mean(each("bandwidth_matrix"), axis=0).tolist(),
        "blend": {name: weight / summed_weights.total() for name, weight in summed_weights.most_common()},
        "groups": by_group,
    }
