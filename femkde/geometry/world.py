"""Maps of the whole world: where their edges lie, and how they close on themselves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry import lonlat
from femkde.geometry.charts import widest_chart
from femkde.geometry.conversion import geographic_of, to_degrees
from femkde.geometry.crs import convert, unit_of
from femkde.geometry.repair import repair
from femkde.geometry.rings import densify, polygonal

if TYPE_CHECKING:
    from pyproj import CRS

CENTRAL_MERIDIAN = ("8802", "8812", "8822", "8833")  # EPSG's codes for the parameters that can hold it
INSIDE_EDGE = 180 - 1e-8  # degrees from the central meridian: round-off could take 180 itself to the other edge
EDGE_STEP = 0.05  # degrees between the vertices of a map's curved edge, which is then true to about a metre
ROUND_TRIP = 5000.0  # metres: a point that comes back from the globe further off than this is not on the map
WIDE = 1e7  # metres: the two edges of a world map are further apart than this, except near a pole
NEAR_POLE = 5e7  # metres from the origin: a pole that is further is not on the map, as with Mercator's
LAST_LATITUDE = 89.9  # which then stands for it
EVEN = 1e-9  # the relative difference within which equal steps in longitude are equal steps on a cylindrical map
JUMP = 2.0  # times as long as the step beside it: a longer step along a parallel crosses a gap in the map
WIDEST_JOINED = math.radians(120)  # from a chart's centre: a wider region keeps its shape better on the world map


def width_of_world(crs: CRS | None) -> float | None:
    """Return the step in x that leads once round the globe. Only degrees and cylindrical projections have one."""
    if crs is None:
        return None
    if crs.is_geographic:
        return round(2 * math.pi / unit_of(crs), 9)  # exactly 360 for degrees

    # On a cylindrical map, a quarter turn is the same step along x wherever it is taken.
    longitudes, latitudes = np.meshgrid(central_meridian(crs) + np.array([-90.0, 0, 90]), [10.0, 50])
    xy = convert(np.column_stack([longitudes.ravel(), latitudes.ravel()]), crs.geodetic_crs, crs)
    if not np.isfinite(xy).all():
        return None
    quarters = np.diff(xy.reshape(*longitudes.shape, 2), axis=1).reshape(-1, 2)
    quarter = quarters[0, 0]
    if not quarter or not np.allclose(quarters, (quarter, 0), rtol=0, atol=EVEN * abs(quarter)):
        return None
    return 4 * abs(float(quarter))


def is_world_map(crs: CRS) -> bool:
    """Return whether a system is projected, and holds the whole globe in one piece, cut only along one meridian.

    Polar, oblique and interrupted maps do not. On the others, each parallel runs evenly from one edge to the other.
    """
    middle = central_meridian(crs)
    if not crs.is_projected or not has_edge_opposite(crs, middle):
        return False
    longitudes, latitudes = np.meshgrid(middle + np.linspace(-INSIDE_EDGE, INSIDE_EDGE, 181), [-60.0, 0, 60])
    xy = convert(np.column_stack([longitudes.ravel(), latitudes.ravel()]), crs.geodetic_crs, crs)
    if not np.isfinite(xy).all():
        return False
    steps = np.diff(xy[:, 0].reshape(longitudes.shape), axis=1)
    is_even = (steps[:, 1:] < JUMP * steps[:, :-1]) & (steps[:, :-1] < JUMP * steps[:, 1:])
    return bool(is_even.all())


def is_on_map(xy: Array, crs: CRS) -> Array:
    """Return (n,) whether points of a projected system are places on the globe. The corners of an oval map are not."""
    on_globe = convert(xy, crs, crs.geodetic_crs)
    back = convert(on_globe, crs.geodetic_crs, crs)
    offset = np.where(np.isfinite(back), back - xy, np.nan)
    period = width_of_world(crs)
    if period is not None:
        offset[:, 0] -= period * np.round(offset[:, 0] / period)
    return np.hypot(*offset.T) * unit_of(crs) < ROUND_TRIP


def part_on_map(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return a shape without what lies beyond the edge of a world map. In any other system it stays as it is."""
    if not crs.is_projected or is_on_map(shapely.get_coordinates(shape), crs).all() or not is_world_map(crs):
        return shape
    return _cut_to_map(shape, crs)


def within_map(shape: shapely.Geometry, crs: CRS, slack: float) -> shapely.Geometry:
    """Return the part of a projected shape that is on the map, with vertices within `slack` of its edge put on it."""
    if not is_on_map(shapely.get_coordinates(shape), crs).all():
        shape = _cut_to_map(shape, crs)
    xy = shapely.get_coordinates(shape)
    latitudes = convert(xy, crs, crs.geodetic_crs)[:, 1]
    for side in (-INSIDE_EDGE, INSIDE_EDGE):
        longitudes = np.full(len(xy), central_meridian(crs) + side)
        edge = convert(np.column_stack([longitudes, latitudes]), crs.geodetic_crs, crs)
        near = np.hypot(*(edge - xy).T) < slack
        xy[near] = edge[near]
    return repair(shapely.set_coordinates(shape, xy), quiet=True)


def on_world_map(degrees: shapely.Geometry, crs: CRS, step: float) -> shapely.Geometry:
    """Return any region of the globe in a projected system, cut at the map's own edge, with edges of that `step`."""
    middle, ground = central_meridian(crs), geographic_of(crs)
    poles = convert(np.array([[middle, -90], [middle, 90]]), ground, crs)
    south, north = np.where(np.hypot(*poles.T) * unit_of(crs) < NEAR_POLE, 90, LAST_LATITUDE)
    low, high = (middle - INSIDE_EDGE, -south), (middle + INSIDE_EDGE, north)
    shape = densify(lonlat.normalise(degrees, middle - 180), step)
    return repair(shapely.transform(shape, lambda xy: convert(xy.clip(low, high), ground, crs)), quiet=True)


def is_cut_by_edge(crs: CRS | None, shapes: list[shapely.Geometry]) -> bool:
    """Return whether a projected map's edge, at the 180th meridian, cuts a region that charts could hold whole."""
    if crs is None or crs.is_geographic or not has_edge_opposite(crs, 0):
        return False
    shape = polygonal(np.array(shapes))
    if not is_on_map(shapely.get_coordinates(shape), crs).all():
        return False
    degrees = lonlat.normalise(to_degrees(shape, crs))
    west = degrees.intersection(shapely.LineString([(-180, -90), (-180, 90)]))
    east = degrees.intersection(shapely.LineString([(180, -90), (180, 90)]))
    west_moved_east = shapely.transform(west, lambda xy: xy * (-1, 1))
    sides_meet = west_moved_east.intersection(east).length > 0
    return bool(sides_meet and widest_chart(degrees) < WIDEST_JOINED)


def has_edge_opposite(crs: CRS, longitude: float) -> bool:
    """Return whether the two sides of the meridian opposite that longitude lie at opposite edges of the map."""
    sides = convert(np.array([[longitude - INSIDE_EDGE, 0], [longitude + INSIDE_EDGE, 0]]), crs.geodetic_crs, crs)
    if not np.isfinite(sides).all():
        return False
    return bool(np.ptp(sides[:, 0]) * unit_of(crs) > WIDE)


def central_meridian(crs: CRS) -> float:
    """Return the longitude in degrees of the middle of a projected map."""
    if crs.is_bound and crs.source_crs is not None:  # it comes with a shift of datum, around the projection itself
        crs = crs.source_crs
    if crs.coordinate_operation is None:
        return 0.0
    for parameter in crs.coordinate_operation.params:
        if parameter.code in CENTRAL_MERIDIAN or parameter.name == "lon_0":
            return math.degrees(float(parameter.value) * parameter.unit_conversion_factor)
    return 0.0


def _cut_to_map(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return the part of a projected shape that is within the outline of the globe."""
    return polygonal(repair(shape, quiet=True).intersection(_outline_of_map(crs)))


def _outline_of_map(crs: CRS) -> shapely.Geometry:
    """Return the whole globe as a polygon of the projected system."""
    middle = central_meridian(crs)
    globe = shapely.segmentize(shapely.box(middle - INSIDE_EDGE, -90, middle + INSIDE_EDGE, 90), EDGE_STEP)
    xy = convert(shapely.get_coordinates(globe), crs.geodetic_crs, crs)
    return repair(shapely.Polygon(xy[np.isfinite(xy).all(axis=1)]), quiet=True)
