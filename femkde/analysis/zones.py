"""What lies in each of many polygons: the integral of a field, and sums over points."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import shapely

from femkde.analysis.along import Along
from femkde.analysis.probability import tiles_of, tiling_of
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.tables.source import Edited, Rows, Source

ROUND_OFF = 1e-9  # of a zone's largest coordinate: a point this near its border is on it
CONVERSION_ERROR = 0.5  # metres by which an edge of some kilometres bends when it is saved in another system
SLIVER = 1e-3  # of a zone's area: less, in a strip along the outline, is not inside the domain


def integrals(surface: Surface, polygons: Array) -> Array:
    """Return the integral (k,) of the surface over the part of each valid polygon of the plane that is in the domain.

    Further fields on the same mesh and polygons cost next to nothing.
    """
    flat = surface.flat
    return tiling_of(flat).integration_matrix(polygons) @ flat.values


def areas_inside(domain: PlanarDomain, polygons: Array) -> Array:
    """Return the area (k,) of the part of each polygon that is in the domain. It is 0 for one that only touches it."""
    outline = domain.interior.shape
    whole_areas = shapely.area(polygons)
    tree = shapely.STRtree(polygons)
    within = tree.query(copy(outline), "contains_properly")  # threads must not share a prepared shape
    areas = np.zeros(len(polygons))
    areas[within] = whole_areas[within]

    crossing = np.setdiff1d(tree.query(copy(outline), "intersects"), within)
    outline_tiles = shapely.STRtree(tiles_of(outline))
    for zone in crossing:
        tiles = np.array(tiles_of(polygons[zone]), object)
        own, other = outline_tiles.query(tiles)
        shared = shapely.intersection(tiles[own], outline_tiles.geometries[other])
        area = shapely.area(shared).sum()
        is_thin = area <= _rim_width(domain) * shapely.length(shared).sum()
        if not (is_thin and area < SLIVER * whole_areas[zone]):
            areas[zone] = area
    return areas


def share_covered(densities: list[Surface], polygons: Array) -> float:
    """Return the share of the densities' total that lies in any of the polygons.

    It is exact unless the polygons overlap, and then only a little high, as no node counts for more than it holds.
    """
    covered = 0.0
    total = 0.0
    for density in (each.flat for each in densities):
        tiling = tiling_of(density)
        held = tiling.node_areas
        in_zones = tiling.integration_matrix(polygons).sum(axis=0)
        covered += np.minimum(in_zones, held) @ density.values
        total += held @ density.values
    return float(covered / total) if total else 1.0


def sums_in(
    source: Source, polygons: Array, quantities: Callable[[Rows], Array], domain: PlanarDomain | None = None
) -> Array:
    """Return the sums (zones, q) of the `quantities` (k, q) of the rows in each polygon. Both are in the plane.

    A point counts in every zone that holds it, but only once among zones that merely share a border. Given the
    `domain`, a point on its outline also counts in a zone whose border a projection has moved a little off that.
    """
    polygons = np.asarray(polygons, object)
    largest_coordinate = np.nan_to_num(np.abs(shapely.bounds(polygons))).max(axis=1, initial=0)
    rim = _Rim(domain.interior.shape, _rim_width(domain)) if domain is not None and domain.has_map else None
    if domain is not None and not domain.is_flat:
        source = Edited((source, partial(_flattened, domain)))
    return source.reduce(partial(_sums_of_chunk, polygons, ROUND_OFF * largest_coordinate, rim, quantities))


def weights_in(source: Source, polygons: Array, domain: PlanarDomain) -> Array:
    """Return the weight (k,) of the rows in each polygon. Both are in the domain's plane."""
    if isinstance(domain, NetworkDomain):
        return Along.of_regions(domain.network, polygons).weights(source)
    return sums_in(source, polygons, _weights_as_column, domain)[:, 0]


def _flattened(domain: PlanarDomain, rows: Rows) -> Rows:
    return replace(rows, xy=domain.flattened(rows.xy))


def _weights_as_column(rows: Rows) -> Array:
    return rows.weights_or_ones[:, None]


def _rim_width(domain: PlanarDomain) -> float:
    """Return the distance by which a zone's border may be off the domain's outline, where the two are the same line."""
    converted = 0.0 if domain.metres is None else CONVERSION_ERROR / domain.metres
    return max(domain.interior.tolerance, converted)


class _Rim(NamedTuple):
    """The strip of that `width` along the outline of a domain's `shape`."""

    shape: shapely.Geometry
    width: float

    def holds(self, points: Array) -> Array:
        """Return whether each of the shapely points (n,) is in the strip."""
        outline = self.shape.boundary
        shapely.prepare(outline)
        return shapely.dwithin(outline, points, self.width)


def _sums_of_chunk(
    polygons: Array, reach: Array, rim: _Rim | None, quantities: Callable[[Rows], Array], rows: Rows
) -> Array:
    values = np.asarray(quantities(rows), float)
    zone, point = _memberships(polygons, reach, rim, rows.xy)
    sums = np.zeros((len(polygons), values.shape[1]))
    for number, column in enumerate(values.T):
        sums[:, number] = np.bincount(zone, column[point], len(polygons))
    return sums


def _memberships(polygons: Array, reach: Array, rim: _Rim | None, xy: Array) -> tuple[Array, Array]:
    """Return the pairs of a zone and a point that counts in it. `reach` (k,) is the width of each zone's border."""
    polygons = shapely.transform(polygons, np.copy)  # threads must not share prepared shapes
    points = shapely.points(xy)
    widest = reach if rim is None else np.maximum(reach, rim.width)
    x0, y0, x1, y1 = shapely.bounds(polygons).T
    zone, point = shapely.STRtree(points).query(shapely.box(x0 - widest, y0 - widest, x1 + widest, y1 + widest))
    shapely.prepare(polygons)
    is_inside = shapely.intersects_xy(polygons[zone], xy[point, 0], xy[point, 1])

    borders = shapely.boundary(polygons)
    shapely.prepare(borders)
    is_on_border = shapely.dwithin(borders[zone], points[point], widest[zone])
    if rim is not None and is_on_border.any():
        near = np.flatnonzero(is_on_border)
        inland = near[~rim.holds(points[point[near]])]
        is_on_border[inland] = shapely.dwithin(borders[zone[inland]], points[point[inland]], reach[zone[inland]])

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
