"""`Cluster`: a region with more or fewer cases than chance explains, and what was seen and expected in it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femkde.analysis import regions
from femkde.analysis.scan import HIGH, LOW, Counts, Patch, Scan
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted, warn
from femkde.geometry.rings import polygonal
from femkde.model.ratios import Ladder

SIDES = {"high": HIGH, "low": LOW}
SHOWN_LEVEL = 0.025  # on each side, so that chance alone puts a cluster on one map in 20
SHOWN_BY_DISTRICTS = 0.5  # of a cluster's excess: with less, it is mostly a pattern within districts
REDRAWS = {0.01: 199, 0.001: 1999}  # by the least level that they serve


@dataclass(frozen=True)
class Cluster:
    """A region of a rate or a risk that departs from the rest by more than chance explains.

    Attributes:
        shape: the polygon, or on a network the lines, in the domain's coordinates.
        observed: the events or the cases in it.
        expected: how many it would hold if the rate or the risk were the same everywhere.
        p_value: the chance of so strong a cluster anywhere on the map, if there were none.
        relative_risk: the cases for each person or control inside, over those in all the rest of the domain.
        side: "high" or "low".
    """

    shape: shapely.Geometry = field(repr=False)
    observed: float
    expected: float
    p_value: float
    relative_risk: float
    side: str

    @property
    def ratio(self) -> float:
        """The observed count over the expected one."""
        return self.observed / self.expected


@dataclass(frozen=True)
class Found:
    """A cluster, with its region `in_plane`, and whether it rests on where events lie within their districts."""

    cluster: Cluster
    in_plane: shapely.Geometry
    is_within_districts: bool

    def facts(self, domain: PlanarDomain) -> dict[str, Any]:
        """Return the cluster as plain values, with a point in it and its area."""
        cluster = self.cluster
        return {
            "side": cluster.side,
            "observed": cluster.observed,
            "expected": cluster.expected,
            "ratio": cluster.ratio,
            "relative_risk": cluster.relative_risk if math.isfinite(cluster.relative_risk) else None,
            "p_value": cluster.p_value,
            "within_districts": self.is_within_districts,
            **domain.size_facts(self.in_plane.area),
            **self._position(domain),
        }

    def _position(self, domain: PlanarDomain) -> dict[str, float]:
        """Return the coordinates of a point in the largest part."""
        parts = shapely.get_parts(self.cluster.shape if domain.has_map else self.in_plane)
        xy = shapely.get_coordinates(parts[shapely.area(parts).argmax()].point_on_surface())
        if domain.has_map:
            return dict(zip("xy", xy[0].tolist(), strict=True))
        return domain.position_of(domain.lifted(xy)[0])


@dataclass(frozen=True)
class Tallies:
    """The `cases` (k,) in some polygons and the `others` (k,) there, which are the people or the controls."""

    cases: Array
    others: Array


@dataclass(frozen=True)
class Search:
    """All that the clusters of one rate or risk are found from.

    `tally` counts in polygons of the plane, and `totals` are those of the whole domain. No cluster covers the `gap`.
    An outline may be `tidied`. `by_districts_alone` gives the cases in polygons, were each district's spread evenly.
    A `caution` is given the regions of all the clusters that are found.
    """

    domain: PlanarDomain
    ladder: Ladder
    counts: Counts
    tally: Callable[[Array], Tallies]
    totals: Tallies
    gap: shapely.Geometry
    tidied: Callable[[shapely.Geometry], shapely.Geometry] | None = None
    by_districts_alone: Callable[[Array], Array] | None = None
    caution: Callable[[Array], None] | None = None
    _found: dict[float, dict[str, list[Found]]] = field(default_factory=dict, init=False)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self.ladder.space, self.ladder.widths, self.counts)

    @cached_property
    def _gaps(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.get_parts(self.gap))

    @property
    def shown(self) -> list[Found]:
        """The clusters of both sides that maps and summaries show."""
        return [found for side in SIDES for found in self.clusters(SHOWN_LEVEL, side)]

    def clusters(self, level: float, side: str) -> list[Found]:
        """Return the clusters on one side whose p-values are at most the level, the strongest first."""
        _check(level, side)
        if level not in self._found:
            redraws = next(count for least_level, count in REDRAWS.items() if level >= least_level)
            patches = self._scan.patches(level, redraws)
            self._found[level] = {name: self._counted(patches[sign], name) for name, sign in SIDES.items()}
            both_sides = [found for of_side in self._found[level].values() for found in of_side]
            _warn_if_within_districts(both_sides)
            if both_sides and self.caution is not None:
                self.caution(np.array([found.in_plane for found in both_sides], object))
        return self._found[level][side]

    def _counted(self, patches: list[Patch], side: str) -> list[Found]:
        """Return the patches of one side as clusters, with what was seen and expected in each."""
        if not patches:
            return []
        shapes = np.array([self._shape_of(self._margin_of(patch)) for patch in patches], object)
        inside = self.tally(shapes)
        expected = self._expected(inside)
        relative_risks = self._relative_risks(inside)
        excess = SIDES[side] * (inside.cases - expected)
        coarse_cases = inside.cases if self.by_districts_alone is None else self.by_districts_alone(shapes)
        is_within_districts = SIDES[side] * (coarse_cases - expected) < SHOWN_BY_DISTRICTS * excess

        found = []
        strength = excess / np.sqrt(inside.cases + expected + 1)
        for k in np.lexsort([-strength, [patch.p_value for patch in patches]]):
            if excess[k] > 0 and expected[k] > 0:  # or its points lie just beyond the outline, under the kernel's edge
                shape = regions.in_domain(self._margin_of(patches[k]), shapes[k])
                counts = float(inside.cases[k]), float(expected[k])
                cluster = Cluster(shape, *counts, patches[k].p_value, float(relative_risks[k]), side)
                found.append(Found(cluster, shapes[k], bool(is_within_districts[k])))
        return found

    def _margin_of(self, patch: Patch) -> Surface:
        """Return a patch's own margin. Hundreds of those would not fit in memory at once, on a large mesh."""
        return Surface(self.domain, self.ladder.mesh, patch.margin())

    def _shape_of(self, margin: Surface) -> shapely.Geometry:
        """Return the region of the plane that has that margin, without the empty land that a wide kernel takes in."""
        shape = regions.above(margin, 0)
        if self.domain.is_flat:  # other domains have no convex hulls
            shape = shape.intersection(self._hull_of_exposed(margin))
        nearby_gaps = self._gaps.geometries[np.sort(self._gaps.query(shape))]
        shape = polygonal(shape.difference(polygonal(nearby_gaps)))
        return shape if self.tidied is None else self.tidied(shape)

    def _hull_of_exposed(self, margin: Surface) -> shapely.Geometry:
        """Return the convex hull of the triangles that the margin reaches, and that hold people or controls."""
        mesh = margin.mesh
        is_reached = (margin.values[mesh.triangles] > 0).any(axis=1)
        is_exposed = (self.counts.exposure[mesh.triangles] > 0).any(axis=1)
        corners = np.unique(mesh.triangles[is_reached & is_exposed])
        return shapely.multipoints(mesh.nodes[corners]).convex_hull

    def _expected(self, inside: Tallies) -> Array:
        totals = self.totals
        if self.counts.labelled:
            return (inside.cases + inside.others) * totals.cases / (totals.cases + totals.others)
        return inside.others * totals.cases / totals.others

    def _relative_risks(self, inside: Tallies) -> Array:
        """Return the cases for each person or control inside, over those outside."""
        cases_outside = np.maximum(self.totals.cases - inside.cases, 0)
        others_outside = np.maximum(self.totals.others - inside.others, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (inside.cases / inside.others) / (cases_outside / others_outside)


def _warn_if_within_districts(clusters: list[Found]) -> None:
    count = sum(found.is_within_districts for found in clusters)
    if count:
        warn(
            f"The districts' own rates do not show {count} of the {counted(len(clusters), 'cluster')}. People are "
            "taken to live evenly in each district, so such a cluster may only be a town, or empty land. To tell, give "
            "a finer population, such as a raster."
        )


def _check(level: object, side: object) -> None:
    """Refuse a level or a side that cannot be tested."""
    if not isinstance(side, str) or side not in SIDES:
        raise InputError(f"side must be 'high' or 'low', not {side!r}.")
    least = min(REDRAWS)
    if not (isinstance(level, numbers.Real) and least <= float(level) <= 0.5):
        raise InputError(
            f"The level is the chance of a false cluster, from {least} to 0.5, such as 0.05. It cannot be {level!r}."
        )
