"""A user's polygons at the edge of a world map: the ground that they stand for, and the warnings that they need."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry import lonlat
from femkde.geometry.conversion import to_degrees
from femkde.geometry.crs import convert, describe, unit_of
from femkde.geometry.rings import ring_vertices, segments_of
from femkde.geometry.world import WIDE, central_meridian, has_edge_opposite, is_on_map, is_world_map, part_on_map

if TYPE_CHECKING:
    from pyproj import CRS

ON_EDGE = 180 - 1e-4  # a vertex that is further from the central meridian lies on the edge
MOST_UNJOINED = 0.1  # of an outline's run along the map's edge: shorter gaps are only islands to go round


def users_shape_in_degrees(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return a user's polygon as `lonlat.normalise` gives it, and warn if they may have meant the other way round."""
    written = ground_of(shape, crs)
    normalised = lonlat.normalise(written)
    if crs.is_geographic:
        lonlat.warn_if_turned(written, normalised)
    return normalised


def ground_of(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return a user's polygon in degrees, as far as it is on its map. Refuse it if it is no place on Earth."""
    _warn_if_torn(shape, crs)
    written = to_degrees(part_on_map(shape, crs), crs)
    if not np.isfinite(shapely.get_coordinates(written)).all():
        raise InputError(
            f"A polygon has vertices that are no places on Earth in {describe(crs)}. Check its coordinate system, or "
            "cut it down to the ground that it is meant to cover."
        )
    return written


def warn_of_wall(crs: CRS | None, shapes: list[shapely.Geometry]) -> None:
    """Warn if a region that stays on its projected world map reaches both edges at the same latitudes."""
    if crs is None or not crs.is_projected or not has_edge_opposite(crs, central_meridian(crs)):
        return
    from_middle, latitudes = _degrees_from_middle(shapely.get_coordinates(shapes), crs).T
    west_latitudes = latitudes[from_middle < -ON_EDGE]
    east_latitudes = latitudes[from_middle > ON_EDGE]
    if _ranges_overlap(west_latitudes, east_latitudes):
        edge = _longitude_of_edge(crs)
        warn(
            f"The mask reaches both edges of its world map, at longitude {edge:g}, and no mass crosses "
            "there. If it should, convert the mask to degrees: gdalwarp -t_srs EPSG:4326 INPUT out.tif"
        )


def warn_of_gap_at_edge(crs: CRS | None, shapes: list[shapely.Geometry], degrees: shapely.Geometry | None) -> None:
    """Warn if an outline runs along both edges of its world map, and they do not join in its `degrees`.

    Those are None if it stays on that map. Otherwise a straight side can still leave a gap beside a curved edge.
    """
    if crs is None or not _is_worldwide(shapes, crs):
        return
    from_middle, latitudes = _ends_of_sides(shapes, crs)
    has_height = np.ptp(latitudes, axis=1) > 0
    west_latitudes = latitudes[has_height & (from_middle < -ON_EDGE).all(axis=1)]
    east_latitudes = latitudes[has_height & (from_middle > ON_EDGE).all(axis=1)]
    if not _ranges_overlap(west_latitudes, east_latitudes):
        return
    edge = _longitude_of_edge(crs)
    if degrees is None or _share_missed(degrees, edge, west_latitudes) > MOST_UNJOINED:
        warn(
            f"The outline runs along both edges of its world map, at longitude {edge:g}, but they do not join all the "
            "way, and no mass crosses a gap. If it should, convert the outline to degrees (EPSG:4326)."
        )


def _warn_if_torn(shape: shapely.Geometry, crs: CRS) -> None:
    """Warn of a polygon that lay across the edge of a world map, and was projected without being cut there."""
    if not _is_worldwide([shape], crs):
        return
    from_middle, latitudes = _ends_of_sides([shape], crs)
    widths, heights = np.ptp(from_middle, axis=1), np.ptp(latitudes, axis=1)
    is_meant = (heights < lonlat.SEAM) | (widths > 2 * ON_EDGE)  # as the side of a box, or from edge to edge
    if ((widths > lonlat.DOUBTFUL_WIDTH) & ~is_meant).any():
        warn(
            "A polygon has a side that runs right across its world map, and is read as it is drawn. If it was torn "
            "at the map's edge when it was projected, give it in degrees (EPSG:4326)."
        )


def _is_worldwide(shapes: list[shapely.Geometry], crs: CRS) -> bool:
    """Return whether the shapes are on a world map, and wide enough to reach both of its edges."""
    x0, _, x1, _ = shapely.total_bounds(shapes)
    return bool(crs.is_projected and (x1 - x0) * unit_of(crs) > WIDE and is_world_map(crs))


def _ends_of_sides(shapes: list[shapely.Geometry], crs: CRS) -> tuple[Array, Array]:
    """Return the degrees east of the map's middle (k, 2), and the latitudes (k, 2), of each side that is on it."""
    xy, ring = ring_vertices(np.array(shapes))
    sides = segments_of(_degrees_from_middle(xy, crs), ring)
    on_map = np.isfinite(sides).all(axis=(1, 2))
    from_middle, latitudes = np.moveaxis(sides[on_map], -1, 0)
    return from_middle, latitudes


def _degrees_from_middle(xy: Array, crs: CRS) -> Array:
    """Return points (n, 2) as degrees east of the map's middle and north of the equator, or NaN if they are off it."""
    on_map = is_on_map(xy, crs)
    longitudes, latitudes = convert(xy[on_map], crs, crs.geodetic_crs).T
    middle = central_meridian(crs)
    ((x_of_middle, _),) = convert(np.array([[middle, 0.0]]), crs.geodetic_crs, crs)
    from_middle = np.abs((longitudes - middle + 180) % 360 - 180)
    degrees = np.full(xy.shape, np.nan)
    degrees[on_map, 0] = np.copysign(from_middle, xy[on_map, 0] - x_of_middle)  # both edges have one longitude
    degrees[on_map, 1] = latitudes
    return degrees


def _longitude_of_edge(crs: CRS) -> float:
    """Return the longitude at which a world map is cut."""
    middle = central_meridian(crs)
    return middle - 180 if middle > 0 else middle + 180


def _share_missed(degrees: shapely.Geometry, longitude: float, stretches: Array) -> float:
    """Return the share of a meridian's stretches, between pairs of latitudes (k, 2), that a shape does not reach."""
    middles = shapely.points(np.full(len(stretches), longitude), stretches.mean(axis=1))
    shapely.prepare(degrees)
    is_reached = shapely.dwithin(degrees, middles, lonlat.SEAM)
    return float(np.average(~is_reached, weights=np.ptp(stretches, axis=1)))


def _ranges_overlap(first: Array, second: Array) -> bool:
    """Return whether the ranges of two sets of numbers share more than a point."""
    if not len(first) or not len(second):
        return False
    return bool(max(first.min(), second.min()) < min(first.max(), second.max()))
