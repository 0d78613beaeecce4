"""What lies in each of many polygons: the integral of a field, and sums over points."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import shapely

from femkde.analysis.probability import tiling_of
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.tables.source import Rows, Source

ROUND_OFF = 1e-9  # of a zone's largest coordinate: a point this near its border is on it


def integrals(surface: Surface, polygons: Array) -> Array:
    """Return the integral (k,) of the surface over the part of each valid polygon of the plane that is in the domain.

    Further fields on the same mesh and polygons cost next to nothing.
    """
    return tiling_of(surface).integration_matrix(polygons) @ surface.values


def sums_in(source: Source, polygons: Array, quantities: Callable[[Rows], Array], tolerance: float = 0.0) -> Array:
    """Return the sums (zones, q) of the `quantities` (k, q) of the rows in each polygon. Both are in the plane.

    A point counts in every zone that holds it, but only once among zones that merely share a border. It is on a border
    if it is within round-off of it, or within the `tolerance`, for which that of the domain's interior is best.
    """
    polygons = np.asarray(polygons, object)
    largest_coordinate = np.nan_to_num(np.abs(shapely.bounds(polygons))).max(axis=1, initial=0)
    reach = np.maximum(ROUND_OFF * largest_coordinate, tolerance)
    return source.reduce(partial(_sums_of_chunk, polygons, reach, quantities))


def _sums_of_chunk(polygons: Array, reach: Array, quantities: Callable[[Rows], Array], rows: Rows) -> Array:
    values = np.asarray(quantities(rows), float)
    zone, point = _memberships(polygons, reach, rows.xy)
    sums = np.zeros((len(polygons), values.shape[1]))
    for number, column in enumerate(values.T):
        sums[:, number] = np.bincount(zone, column[point], len(polygons))
    return sums


def _memberships(polygons: Array, reach: Array, xy: Array) -> tuple[Array, Array]:
    """Return the pairs of a zone and a point that counts in it. `reach` (k,) is the width of each zone's border."""
    polygons = shapely.transform(polygons, np.copy)  # threads must not share prepared shapes
    points = shapely.points(xy)
    x0, y0, x1, y1 = shapely.bounds(polygons).T
    zone, point = shapely.STRtree(points).query(shapely.box(x0 - reach, y0 - reach, x1 + reach, y1 + reach))
    shapely.prepare(polygons)
    is_inside = shapely.intersects_xy(polygons[zone], xy[point, 0], xy[point, 1])

    borders = shapely.boundary(polygons)
    shapely.prepare(borders)
    is_on_border = shapely.dwithin(borders[zone], points[point], reach[zone])
    is_deep = is_inside & ~is_on_border
    border = np.flatnonzero(is_on_border)
    border = border[np.lexsort((zone[border], ~is_inside[border], point[border]))]
    counted = border[_once_among_neighbours(polygons, reach, zone[border], point[border], points)]
    pairs = np.concatenate([np.flatnonzero(is_deep), counted])
    return zone[pairs], point[pairs]


def _once_among_neighbours(polygons: Array, reach: Array, zone: Array, point: Array, points: Array) -> Array:
    """Return which pairs of a zone and a point on its border count. They are sorted by point, and then by preference.

    A pair counts unless the point already counts in a zone that this one does not overlap there.
    """
    rank = np.arange(len(point)) - np.searchsorted(point, point)
    counts = np.ones(len(point), bool)
    for place in range(1, rank.max(initial=0) + 1):
        later = np.flatnonzero(rank == place)
        for back in range(1, place + 1):
            rivals = later[counts[later] & counts[later - back]]
            counts[rivals] = _overlap_at(polygons, reach, zone[rivals], zone[rivals - back], points[point[rivals]])
    return counts


def _overlap_at(polygons: Array, reach: Array, first: Array, second: Array, points: Array) -> Array:
    """Return whether each pair of zones shares more than a sliver of ground at its point."""
    pairs, pair_of_point = np.unique(first * len(polygons) + second, return_inverse=True)
    first, second = np.divmod(pairs, len(polygons))
    width = np.maximum(reach[first], reach[second])
    parts, pair_of_part = shapely.get_parts(shapely.intersection(polygons[first], polygons[second]), return_index=True)
    is_wide = shapely.area(parts) > width[pair_of_part] * shapely.length(parts)
    shared = np.full(len(pairs), None, object)
    if is_wide.any():
        shapely.multipolygons(parts[is_wide], indices=pair_of_part[is_wide], out=shared)
    return shapely.dwithin(shared[pair_of_point], points, width[pair_of_point])
