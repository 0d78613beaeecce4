"""`AreaCounts`: events that are known only by their area, as cases are that were put at the centre of their district.

The rows at one address are one event, however many they are. The rows at the centre of a district are many events.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.geometry.rings import extent_of, polygonal
from femkde.points.clumps import PROBED
from femkde.population.base import Districts
from femkde.population.lookup import PolygonLookup
from femkde.problem.dispersion import lump_between_neighbours
from femkde.problem.exposure import Exposure
from femkde.tables.source import Rows

COINCIDENT = 1e-5  # of the domain's extent: an event so near a point of the population is at it
MOSTLY = 0.9  # of the events or of the areas, which leaves room for a few odd ones
MISPLACED = 1.3  # times the variance that chance gives: with more, the nearest point is often the wrong district's
LEAST_SHARED = 4  # districts that chance would give two places: with fewer, one place in each says nothing
FEW_SHARED = 0.25  # of those, as the centre of a crooked district may lie in its neighbour
LEAST_AREAS = 10  # fewer may well have equal counts, or lie evenly, by chance
CLEAR = 3.5  # standard errors, by which places must be more evenly spaced than random ones
EVEN = 0.6  # and their least evenness, which is 0.5 for random places and about 0.7 for the centres of districts


@dataclass(frozen=True)
class AreaCounts:
    """The `events` (k,) and the `people` (k,) of areas, each of which stands at a place `xy` (k, 2) of the plane.

    The areas are the population's points, or else its `districts` (k,). `lump` is the weight of one independent event.
    """

    xy: Array
    events: Array
    people: Array
    lump: float
    districts: Array | None = None

    @classmethod
    def of(cls, xy: Array, events: Array, people: Array, districts: Array | None = None) -> AreaCounts:
        """Return the counts, with the lump that they show."""
        return cls(xy, events, people, lump_between_neighbours(xy, events, people), districts)

    def in_whole_districts(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the districts whose places lie in a shape of the plane. If the areas are points, return the shape."""
        if self.districts is None:
            return shape
        return polygonal(shapely.union_all(self.districts[shapely.intersects_xy(shape, *self.xy.T)]))


def area_counts_of(exposure: Exposure) -> AreaCounts | None:
    """Return the counts of the population's areas if those are all that is known of the events, and else None."""
    population = exposure.population
    counts = None
    if population.places is not None and len(population.places.xy) > 1:
        counts = _at_points(exposure, population.places)
    elif population.districts is not None:
        counts = _in_districts(exposure, population.districts)
    if counts is None:
        _warn_if_at_centres(exposure)
    else:
        _warn_if_one_row_each(counts)
    return counts


def _at_points(exposure: Exposure, places: Rows) -> AreaCounts | None:
    """Return the counts at the population's points, if the events lie at them or the points are too few for them."""
    data = exposure.events.data
    tree = KDTree(places.xy)
    reach = COINCIDENT * extent_of(exposure.events.domain.interior.shape)
    distances, _ = tree.query(data.sample.xy, distance_upper_bound=reach)
    are_at_points = data.sample.weight @ np.isfinite(distances) >= MOSTLY
    if not are_at_points and data.points.n_eff < tree.n:
        return None

    events, people = exposure.at_home.reduce(partial(_by_nearest, tree)), places.weights_or_ones
    if are_at_points:
        return AreaCounts.of(places.xy, events, people)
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


def _by_nearest(places: KDTree, rows: Rows) -> Array:
    return np.bincount(places.query(rows.xy)[1], rows.weights_or_ones, places.n)


def _in_districts(exposure: Exposure, districts: Districts) -> AreaCounts | None:
    """Return the counts in the districts, if it is no accident that hardly any of them holds two places."""
    homes, lookup = exposure.homes, districts.lookup
    n_districts = len(districts.people)
    if len(homes) > (1 + FEW_SHARED) * n_districts:
        return None
    holder = lookup.first_holding(homes)
    is_held = holder >= 0
    n_shared = np.count_nonzero(np.bincount(holder[is_held]) > 1)
    expected = len(homes) * districts.people / districts.people.sum()
    shared_by_chance = np.sum(1 - np.exp(-expected) * (1 + expected))
    is_beyond_chance = shared_by_chance >= LEAST_SHARED and n_shared <= FEW_SHARED * shared_by_chance
    has_one_in_most = n_shared == 0 and len(homes) > max(n_districts / 2, 1)
    if not (is_beyond_chance or has_one_in_most):
        return None

    xy = shapely.get_coordinates(shapely.point_on_surface(lookup.polygons))
    xy[holder[is_held]] = homes[is_held]
    events = exposure.at_home.reduce(partial(weight_by_district, lookup))
    return AreaCounts.of(xy, events, districts.people, lookup.polygons)


def weight_by_district(districts: PolygonLookup, rows: Rows) -> Array:
    """Return the weight (k,) of the rows in each district. A row that just misses them all counts in the nearest."""
    holder = districts.first_holding(rows.xy)
    strays = np.flatnonzero(holder < 0)
    holder[strays] = districts.tree.nearest(shapely.points(rows.xy[strays]))
    return np.bincount(holder, rows.weights_or_ones, len(districts.polygons))


def _warn_if_one_row_each(counts: AreaCounts) -> None:
    n_single = np.count_nonzero(counts.events == 1)
    if n_single >= max(MOSTLY * len(counts.events), LEAST_AREAS) and np.ptp(counts.people) > 0:
        warn(
            f"{n_single:,} of the population's {len(counts.events):,} areas have exactly one event. If the table has "
            "a row for each area, name its column of counts as weights (--weights)."
        )


def _warn_if_at_centres(exposure: Exposure) -> None:
    """Warn if places with unequal counts keep clear of each other, as the centres of areas do and addresses do not."""
    sample = exposure.events.data.sample
    places = sample.xy[sample.weight > 0]
    if len(places) < LEAST_AREAS or np.allclose(sample.weight, sample.weight[0], atol=0):
        return
    distances, _ = KDTree(places).query(places[:: len(places) // PROBED + 1], [2, 3])
    evenness = (distances[:, 0] / distances[:, 1]) ** 2  # among random places of any density, uniform from 0 to 1
    if evenness.mean() > max(0.5 + CLEAR / math.sqrt(12 * len(evenness)), EVEN):
        warn(
            f"The events lie at {len(places):,} evenly spaced places, as counts by district do. Each place is taken "
            "for one event, so the map may be too smooth and miss clusters. Give the population of those same "
            "districts, as polygons or at those places."
        )
