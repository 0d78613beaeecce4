"""`AreaCounts`: events that are known only by their area, as cases are that were put at the centre of their district.

The rows at one address are one event, however many they are. The rows at the centre of a district are many events.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import warn
from femkde.geometry.rings import polygonal
from femkde.io.features import AS_POINTS
from femkde.points.evenness import are_evenly_spaced
from femkde.population.line_districts import LineDistricts
from femkde.population.lookup import PolygonLookup
from femkde.population.spread import Districts
from femkde.problem.dispersion import lump_between_neighbours
from femkde.problem.district_rows import centres_of
from femkde.problem.exposure import Exposure
from femkde.tables.source import Rows

COINCIDENT = 1e-5  # of the domain's extent: an event so near a point of the population is at it
MOSTLY = 0.9  # of the events or of the areas, which leaves room for a few odd ones
MISPLACED = 1.3  # times the variance that chance gives: with more, the nearest point is often the wrong district's
LEAST_AREAS = 10  # fewer may well have equal counts by chance


@dataclass(frozen=True)
class AreaCounts:
    """The `events` (k,) and the `people` (k,) of areas, each of which stands at a place `xy` (k, 2) of the plane.

    The areas are the population's points or `districts`, or places on lines that are of one `kind`. `lump` is the
    weight of one independent event.
    """

    xy: Array
    events: Array
    people: Array
    lump: float
    districts: Districts | LineDistricts | None = None
    kind: str | None = None

    def facts(self) -> dict[str, Any]:
        """Return what was assumed as plain values, for a summary."""
        facts = {"areas": len(self.xy), "lump": self.lump}
        return facts if self.kind is None else facts | {"kind": self.kind}

    def in_whole_districts(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the districts whose places lie in a shape of the plane. If the areas are points, return the shape."""
        if not isinstance(self.districts, Districts):
            return shape
        is_held = shapely.intersects_xy(shape, *centres_of(self.districts).T)
        return polygonal(shapely.union_all(self.districts.lookup.polygons[is_held]))


def area_counts_of(exposure: Exposure, are_by_district: bool) -> AreaCounts | None:
    """Return the counts of the population's areas if those are all that is known of the events, and else None."""
    population = exposure.population
    counts = None
    if population.districts is not None and are_by_district:
        counts = _in_districts(exposure, population.districts)
    elif population.places is not None and len(population.places.xy) > 1:
        counts = _at_points(exposure, population.places)
    if counts is None:
        _warn_if_at_centres(exposure)
    else:
        _warn_if_one_row_each(counts)
    return counts


def _at_points(exposure: Exposure, places: Rows) -> AreaCounts | None:
    """Return the counts at the population's points, if the events lie at them or the points are too few for them."""
    data = exposure.events.data
    tree = KDTree(places.xy)
    reach = COINCIDENT * exposure.events.domain.extent
    distances, _ = tree.query(data.sample.xy, distance_upper_bound=reach)
    are_at_points = data.sample.weight @ np.isfinite(distances) >= MOSTLY
    if not are_at_points and data.points.n_eff < tree.n:
        return None

    events, people = exposure.at_home.reduce(partial(weight_by_nearest, tree)), places.weights_or_ones
    if are_at_points:
        exposure.events.record.refuse_missing_counts()
        return AreaCounts(places.xy, events, people, lump_between_neighbours(places.xy, events, people))
    lump = lump_between_neighbours(places.xy, events, people, skip_edges=False)  # a town by a border makes an edge
    one_event = data.total_weight / data.points.n_eff
    if lump < MISPLACED * one_event:
        return None
    warn(
        f"Each event counts at the nearest of the population's {tree.n:,} points, which may be that of another "
        f"district. The counts vary {lump / one_event:.1f} times as much as chance explains, so the map is "
        "smoother, and a cluster may come from that alone. Give the districts' polygons as the population."
    )
    return AreaCounts(places.xy, events, people, lump)


def weight_by_nearest(places: KDTree, rows: Rows) -> Array:
    """Return the weight (k,) of the rows to which each of the places is the nearest."""
    return np.bincount(places.query(rows.xy)[1], rows.weights_or_ones, places.n)


def _in_districts(exposure: Exposure, districts: Districts) -> AreaCounts:
    """Return the counts in the districts. Their noise is that of the whole districts, before the domain cut any."""
    exposure.events.record.refuse_missing_counts()
    domain = exposure.events.domain
    xy = domain.lifted(centres_of(districts))
    events = exposure.at_home.reduce(partial(weight_by_district, domain, districts.lookup))
    lump = lump_between_neighbours(xy, events / districts.shares, districts.people / districts.shares)
    return AreaCounts(xy, events, districts.people, lump, districts)


def weight_by_district(domain: PlanarDomain, districts: PolygonLookup, rows: Rows) -> Array:
    """Return the weight (k,) of the rows in each district. A row that just misses them all counts in the nearest."""
    xy = domain.flattened(rows.xy)
    holder = districts.first_holding(xy)
    strays = np.flatnonzero(holder < 0)
    holder[strays] = districts.tree.nearest(shapely.points(xy[strays]))
    return np.bincount(holder, rows.weights_or_ones, len(districts.polygons))


def _warn_if_one_row_each(counts: AreaCounts) -> None:
    n_single = np.count_nonzero(counts.events == 1)
    if n_single >= max(MOSTLY * len(counts.events), LEAST_AREAS) and np.ptp(counts.people) > 0:
        warn(
            f"{n_single:,} of the population's {len(counts.events):,} areas have exactly one event. If the table has "
            "a row for each area, name its column of counts as weights (--weights)."
        )


def _warn_if_at_centres(exposure: Exposure) -> None:
    """Warn if unequal counts were given for polygons, or at places that look like the centres of areas."""
    sample = exposure.events.data.sample
    if np.allclose(sample.weight, sample.weight[0], atol=0):
        return
    if AS_POINTS in exposure.events.record.read.get("notes", []):
        finding = "The events are counts for polygons that are not those of the population"
    elif are_evenly_spaced(sample.xy):
        finding = f"The events lie at {len(sample.xy):,} evenly spaced places, as counts by district do"
    else:
        return
    warn(
        f"{finding}. Each is taken for one event at one spot, so the map may be too smooth and miss clusters. Give "
        "the population of those same districts, as polygons or at the same places."
    )
