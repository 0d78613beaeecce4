"""One density for each group of points: an animal, a year, a species."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from femkde.analysis.overlap import overlap
from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.density import Density
from femkde.domains.covariates import opened, read_under
from femkde.errors import UnfitPointsError, prefixed, warn
from femkde.estimator import READING, estimate, read_points
from femkde.model.options import given_widths
from femkde.output import writers
from femkde.output.densities import GroupFields
from femkde.output.fields import Style
from femkde.problem import find_domain
from femkde.tables.options import TRACK, TimeOptions
from femkde.tables.source import Source
from femkde.tables.split import split_groups


class Groups(Mapping[str, Density]):
    """The density of each group, by its name. `estimate_groups` makes one."""

    def __init__(self, densities: dict[str, Density]) -> None:
        self._densities = densities

    def __getitem__(self, name: Any) -> Density:
        return self._densities[str(name)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._densities)

    def __len__(self) -> int:
        return len(self._densities)

    def __repr__(self) -> str:
        return f"<Groups: {', '.join(self)}>"

    def summary(self) -> dict[str, Any]:
        """Totals, the groups' typical bandwidth, and under "groups" the `Density.summary` of each."""
        each = {name: density.summary() for name, density in self.items()}
        totals = {key: sum(facts[key] for facts in each.values()) for key in ("points", "outside", "total_weight")}
        totals |= {
            key: sum(f[key] for f in each.values()) for key in ["effective_fixes"] if key in next(iter(each.values()))
        }
        shares = sum((Counter(facts["blend"]) for facts in each.values()), Counter())
        return (
            next(iter(each.values()))
            | totals
            | {
                "bandwidth": np.median([facts["bandwidth"] for facts in each.values()], axis=0).tolist(),
                "bandwidth_rule": min((facts["bandwidth_rule"] for facts in each.values()), key=len),
                "bandwidth_matrix": np.mean([facts["bandwidth_matrix"] for facts in each.values()], axis=0).tolist(),
                "blend": {name: share / len(each) for name, share in shares.most_common()},
                "nodes": len(self.fields.mesh.as_given(self.fields.mesh.nodes)),
                "groups": each,
            }
        )

    def overlap(self) -> Array:
        """(k, k) `Density.overlap` of each pair of groups, in their order."""
        return overlap([density.estimate.surface for density in self.values()])

    def plot(self, axes: Any = None, **options: Any) -> list[Any]:
        """Panels on one colour scale, with the options of `Density.plot`. Returns their axes."""
        from femkde.output.maps import plot

        return plot(self.fields, Style.of(options), axes)

    def explore(self, **options: Any) -> Any:
        """The web map, which a notebook shows in place. It takes the options of `plot`, and `basemap`."""
        return writers.explore(self.fields, Style.of(options))

    def write(self, path: PathLike, **options: Any) -> None:
        """One file for all: panels of a figure, fields of a mesh, bands of a raster, or features with a `group`."""
        writers.write(path, self.fields, Style.of(options))

    @cached_property
    def fields(self) -> GroupFields:
        """The groups as the writers see them."""
        return GroupFields({name: density.estimate for name, density in self.items()})


def estimate_groups(points: Any, domain: Any = None, *, by: Any, **options: Any) -> Groups:
    """Estimate each group by itself, as `estimate` does. `by` is a column's name, or one label for each point.

    >>> groups = femkde.estimate_groups([(0, 0), (1, 1), (2, 0)], by=["fox", "fox", "owl"], bandwidth=0.3)
    >>> {name: density.n_points for name, density in groups.items()}
    {'fox': 2, 'owl': 1}
    """
    reading = {name.removeprefix("points_"): options.pop(name, None) for name in READING}
    track = options.get("track")
    times = TimeOptions.checked(TRACK, options.pop("date_order", None), options.pop("time_zone", None))
    source = read_points(points, track, times, options.get("bandwidth", "auto"), by, **reading)
    groups, widths = split_groups(source, by), given_widths(options.get("bandwidth", "auto"))
    crs, exclude, barriers = (options.pop(name, None) for name in ("crs", "exclude", "barriers"))
    domain = find_domain(domain, source, crs, options.get("points_crs"), widths, exclude, barriers, track is not None)
    return estimate_each(groups, domain, options)


def estimate_each(groups: dict[str, Source], domain: Any, options: dict[str, Any]) -> Groups:
    """The densities of points that are already split. A group that cannot have one is skipped."""
    pilot = opened(options.get("pilot"), "pilot", options.get("pilot_counts", False))
    options = options | {"pilot": pilot, "friction": opened(options.get("friction"), "friction")}
    read_under(domain, pilot, options["friction"])

    def one(name: str) -> Density | UnfitPointsError:
        try:
            with prefixed(f"Group {name!r}"):
                return estimate(groups[name], domain, **options)
        except UnfitPointsError as error:
            return error

    found = dict(zip(groups, ordered_map(one, counting(list(groups))), strict=True))
    densities = {name: result for name, result in found.items() if isinstance(result, Density)}
    failures = [result for result in found.values() if isinstance(result, UnfitPointsError)]
    if not densities:
        raise failures[0]
    for failure in failures:
        warn(f"{failure} This group is skipped.")
    return Groups(densities)
