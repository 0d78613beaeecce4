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
from femkde.analysis.scan import HIGH, LOW, Counts, Scan
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.crs import parse_area
from femkde.geometry.rings import polygonal
from femkde.model.ratios import Ladder

SIDES = {"high": HIGH, "low": LOW}
SHOWN_LEVEL = 0.025  # on each side, so that chance alone puts a cluster on one map in 20
REDRAWS = {0.01: 199, 0.001: 1999}  # by the least level that they serve


@dataclass(frozen=True)
class Cluster:
    """A region of a rate or a risk that departs from the rest by more than chance explains.

    Attributes:
        shape: the polygon, in the domain's coordinates.
        observed: the events or the cases in it.
        expected: how many it would hold if the rate or the risk were the same everywhere.
        p_value: the chance of so strong a cluster anywhere on the map, if there were none.
        relative_risk: the `ratio` inside over that of all the rest of the domain.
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
    """A cluster, with its region `in_plane`."""

    cluster: Cluster
    in_plane: shapely.Geometry

    def facts(self, domain: PlanarDomain) -> dict[str, Any]:
        """Return the cluster as plain values, with a point in it and its area."""
        cluster = self.cluster
        unit_area, area_name = parse_area(None, domain.metres)
        largest_part = max(shapely.get_parts(cluster.shape), key=shapely.area)
        x, y = largest_part.point_on_surface().coords[0]
        return {
            "side": cluster.side,
            "observed": cluster.observed,
            "expected": cluster.expected,
            "ratio": cluster.ratio,
            "relative_risk": cluster.relative_risk if math.isfinite(cluster.relative_risk) else None,
            "p_value": cluster.p_value,
            "area": self.in_plane.area / unit_area,
            "area_unit": area_name,
            "x": x,
            "y": y,
        }


@dataclass(frozen=True)
class Tallies:
    """The `cases` (k,) in some polygons and the `others` (k,) there, which are the people or the controls."""

    cases: Array
    others: Array


@dataclass(frozen=True)
class Search:
    """All that the clusters of one rate or risk are found from.

    `tally` counts in polygons of the plane, and `totals` are those of the whole domain. No cluster covers the `gap`.
    """

    domain: PlanarDomain
    ladder: Ladder
    counts: Counts
    tally: Callable[[Array], Tallies]
    totals: Tallies
    gap: shapely.Geometry
    _found: dict[tuple[str, float], list[Found]] = field(default_factory=dict, init=False)

    @cached_property
    def _scan(self) -> Scan:
        return Scan(self.ladder.space, self.ladder.widths, self.counts)

    @property
    def shown(self) -> list[Found]:
        """The clusters of both sides that maps and summaries show."""
        return [found for side in SIDES for found in self.clusters(SHOWN_LEVEL, side)]

    def clusters(self, level: float, side: str) -> list[Found]:
        """Return the clusters on one side whose p-values are at most the level, the strongest first."""
        _check(level, side)
        if (side, level) not in self._found:
            self._found[side, level] = self._find(level, side)
        return self._found[side, level]

    def _find(self, level: float, side: str) -> list[Found]:
        redraws = next(count for least_level, count in REDRAWS.items() if level >= least_level)
        patches = self._scan.patches(SIDES[side], level, redraws)
        if not patches:
            return []
        margins = [Surface(self.domain, self.ladder.mesh, patch.margin) for patch in patches]
        shapes = np.array([self._shape_of(margin) for margin in margins], object)
        inside = self.tally(shapes)
        expected = self._expected(inside)
        relative_risks = self._relative_risks(inside.cases, expected)

        found = []
        excess = SIDES[side] * (inside.cases - expected)
        strength = excess / np.sqrt(inside.cases + expected + 1)
        for k in np.lexsort([-strength, [patch.p_value for patch in patches]]):
            if excess[k] > 0 and expected[k] > 0:  # or its points lie just beyond the outline, under the kernel's edge
                shape = regions.in_domain(margins[k], shapes[k])
                counts = float(inside.cases[k]), float(expected[k])
                cluster = Cluster(shape, *counts, patches[k].p_value, float(relative_risks[k]), side)
                found.append(Found(cluster, shapes[k]))
        return found

    def _shape_of(self, margin: Surface) -> shapely.Geometry:
        """Return the region of the plane that has that margin, without the empty land that a wide kernel takes in."""
        mesh = margin.mesh
        is_reached = (margin.values[mesh.triangles] > 0).any(axis=1)
        is_exposed = (self.counts.exposure[mesh.triangles] > 0).any(axis=1)
        corners = np.unique(mesh.triangles[is_reached & is_exposed])
        hull = shapely.multipoints(mesh.nodes[corners]).convex_hull
        return polygonal(regions.above(margin, 0).intersection(hull).difference(self.gap))

    def _expected(self, inside: Tallies) -> Array:
        totals = self.totals
        if self.counts.labelled:
            return (inside.cases + inside.others) * totals.cases / (totals.cases + totals.others)
        return inside.others * totals.cases / totals.others

    def _relative_risks(self, observed: Array, expected: Array) -> Array:
        total = self.totals.cases
        with np.errstate(divide="ignore", invalid="ignore"):
            return (observed / expected) / (np.maximum(total - observed, 0) / (total - expected))


def _check(level: object, side: object) -> None:
    """Refuse a level or a side that cannot be tested."""
    if not isinstance(side, str) or side not in SIDES:
        raise InputError(f"side must be 'high' or 'low', not {side!r}.")
    least = min(REDRAWS)
    if not (isinstance(level, numbers.Real) and least <= float(level) <= 0.5):
        raise InputError(
            f"The level is the chance of a false cluster, from {least} to 0.5, such as 0.05. It cannot be {level!r}."
        )
