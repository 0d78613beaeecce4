"""The events in zones, and the mean of a rate over their people."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from femkde.analysis.rate import Rate
from femkde.analysis.surface import Surface
from femkde.analysis.zones import integrals, weights_in
from femkde.base.arrays import TINY, Array
from femkde.population.shadows import overlaps_of
from femkde.population.spread import Districts
from femkde.problem.posing import in_plane

SHARED_DIGITS = 6  # of a count that is shared out, so that a whole district has no round-off
WHOLE = 0.999  # of a triangle's area: a polygon that covers more holds all its people


def events_in(rate: Rate, polygons: Array) -> Array:
    """Return the events (k,) in polygons of the plane. Those of a district are shared out by area."""
    areas = rate.by_area
    if areas is None or areas.districts is None:
        return weights_in(in_plane(rate.exposure.events), polygons, rate.surface.domain)
    return areas.districts.within(areas.events, polygons).round(SHARED_DIGITS)


def mean_in(rate: Rate, polygons: Array, people: Array) -> Array:
    """Return the mean (k,) of the rate over the `people` (k,) in polygons of the plane, or NaN where there are none."""
    districts = rate.exposure.population.districts
    if districts is None:
        events, counted = _sums_by_triangles(rate, polygons, people)
    else:
        events, counted = _sums_by_districts(rate.surface, districts, polygons)
    has_people = (counted > 0) & (people > 0)
    return np.divide(events, counted, out=np.full(len(polygons), np.nan), where=has_people)


def _sums_by_districts(rates: Surface, districts: Districts, polygons: Array) -> tuple[Array, Array]:
    """Return the events (k,) that the rates expect in polygons, and the people (k,) there. Both are exact."""
    pieces = districts.pieces_in(polygons)
    has_area = shapely.area(pieces.shapes) > 0
    densities = districts.people / shapely.area(districts.lookup.polygons)

    def over_people(field: Surface) -> Array:
        in_pieces = densities[pieces.district[has_area]] * integrals(field, pieces.shapes[has_area])
        return np.bincount(pieces.polygon[has_area], in_pieces, len(polygons))

    ones = replace(rates, values=np.ones_like(rates.values))
    return over_people(rates), over_people(ones)


def _sums_by_triangles(rate: Rate, polygons: Array, people: Array) -> tuple[Array, Array]:
    """Return the events (k,) that the rate expects in polygons, and the people (k,) behind them.

    A triangle on a polygon's border may hold a dense neighbour's people. So those triangles share only the people
    that the inner ones leave over.
    """
    flat, n_polygons = rate.surface.flat, len(polygons)
    mesh = flat.mesh
    at_corners = rate.exposure.population.flat.on(mesh)
    in_triangles = at_corners.sum(axis=1)
    rates = flat.values[mesh.triangles]

    parts, owner = shapely.get_parts(polygons, return_index=True)
    has_area = shapely.area(parts) > 0
    part, triangle, corner_areas = overlaps_of(parts[has_area], mesh)
    polygon = owner[has_area][part]
    areas = corner_areas.sum(axis=1)
    is_inner = areas > WHOLE * mesh.areas[triangle]

    def summed(values: Array, chosen: Array) -> Array:
        return np.bincount(polygon[chosen], values[chosen], n_polygons)

    inner_people = summed(in_triangles[triangle], is_inner)
    inner_events = summed((at_corners * rates).sum(axis=1)[triangle], is_inner)
    densities = (in_triangles / mesh.areas)[triangle]
    border_people = summed(densities * areas, ~is_inner)
    border_events = summed(densities * (corner_areas * rates[triangle]).sum(axis=1), ~is_inner)

    left_over = np.where(border_people > 0, np.maximum(people - inner_people, 0), 0)
    border_rates = border_events / np.maximum(border_people, TINY)
    return inner_events + left_over * border_rates, inner_people + left_over
