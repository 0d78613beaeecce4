"""Rows that stand for whole districts: recognising them, and moving each to the centre of its own."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.geometry.crs import convert
from femkde.points.placement import Placement
from femkde.population.lookup import PolygonLookup
from femkde.population.spread import Districts
from femkde.problem.job import Job
from femkde.problem.posing import placement_of
from femkde.tables.source import Edited, Rows

LEAST_SHARED = 4  # districts that chance would give two places: with fewer, one place in each says nothing
FEW_SHARED = 0.25  # of those, as the centre of a crooked district may lie in its neighbour
PROBED = 4  # rows for each district, which usually show at once that there are too many places


def at_centres(job: Job, districts: Districts) -> Job | None:
    """Return the job with each row at the centre of its district, if it is no accident that few hold two places.

    Otherwise return None. Of a district that the domain cuts, the same share of the events is kept as of the people.
    """
    placement = replace(placement_of(job), projection=job.domain.flat.projection)  # to where the districts lie
    lookup = PolygonLookup(districts.whole)
    most_places = (1 + FEW_SHARED) * len(districts.people)

    def places_of(rows: Rows) -> Rows:
        of_first_rows = _places_in(placement, lookup, rows.take(slice(PROBED * len(districts.people))))
        return of_first_rows if len(of_first_rows.xy) > most_places else _places_in(placement, lookup, rows)

    def merged(first: Rows, second: Rows) -> Rows:
        return first if len(first.xy) > most_places else _by_place(Rows.joined([first, second]))

    places = job.source.reduce(places_of, merged)
    if len(places.xy) > most_places:
        return None
    holder = lookup.first_holding(places.xy)
    if not _is_one_in_each(holder, districts.people / districts.shares):
        return None
    _warn_of_repeated_counts(holder, places.weights_or_ones)

    centres = job.domain.flat.projection.from_plane(centres_of(districts))
    as_given = convert(centres, placement.domain_crs, placement.points_crs)
    return replace(job, source=Edited((job.source, partial(_moved, placement, lookup, as_given, districts.shares))))


def centres_of(districts: Districts) -> Array:
    """Return the centroid (k, 2) of each district's part in the domain, or another point if that lies outside it."""
    shapes = districts.lookup.polygons
    centroids = shapely.centroid(shapes)
    is_inside = shapely.contains(shapes, centroids)
    return shapely.get_coordinates(np.where(is_inside, centroids, shapely.point_on_surface(shapes)))


def _places_in(placement: Placement, districts: PolygonLookup, rows: Rows) -> Rows:
    """Return the distinct places in the plane of the rows that have weight and lie in a district."""
    places = _by_place(Rows(placement.to_plane(rows.xy), rows.weights_or_ones))
    return places.take((places.weights_or_ones > 0) & (districts.first_holding(places.xy) >= 0))


def _by_place(rows: Rows) -> Rows:
    _, first, place = np.unique(rows.xy[:, 0] + 1j * rows.xy[:, 1], return_index=True, return_inverse=True)
    return Rows(rows.xy[first], np.bincount(place, rows.weights_or_ones, len(first)))


def _is_one_in_each(holder: Array, people: Array) -> bool:
    """Return whether places in those districts (j,) share them far less than events would, or fill most of them."""
    n_shared = np.count_nonzero(np.bincount(holder) > 1)
    expected = len(holder) * people / people.sum()
    shared_by_chance = np.sum(1 - np.exp(-expected) * (1 + expected))
    is_beyond_chance = shared_by_chance >= LEAST_SHARED and n_shared <= FEW_SHARED * shared_by_chance
    return bool(is_beyond_chance or (n_shared == 0 and len(holder) > max(len(people) / 2, 1)))


def _warn_of_repeated_counts(holder: Array, counts: Array) -> None:
    """Warn of districts whose places all have one count, as the parts of a polygon do that was split into rows."""
    n_places = np.bincount(holder)
    is_the_mean = counts == (np.bincount(holder, counts) / np.maximum(n_places, 1))[holder]
    n_repeated = int(np.sum((n_places > 1) & (np.bincount(holder, is_the_mean) == n_places)))
    if n_repeated and np.ptp(counts) > 0:
        warn(
            f"In {counted(n_repeated, 'district')}, several places have the same count, and all are added. If they "
            "are the parts of one polygon, its events are counted again: dissolve the rows by name."
        )


def _moved(placement: Placement, districts: PolygonLookup, centres: Array, shares: Array, rows: Rows) -> Rows:
    """Move the rows that lie in a district to its centre (k, 2), and scale their weights by its share (k,)."""
    holder = districts.first_holding(placement.to_plane(rows.xy))
    is_held = holder >= 0
    xy = np.where(is_held[:, None], centres[holder], rows.xy)
    return replace(rows, xy=xy, weights=rows.weights_or_ones * np.where(is_held, shares[holder], 1))
