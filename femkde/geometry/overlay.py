"""Other shapes, perhaps from other coordinate systems, laid over an outline."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry import lonlat
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.conversion import CONVERTED_STEPS_ACROSS, convert_shape, geographic_of
from femkde.geometry.crs import convert, is_distorted, unit_of
from femkde.geometry.interior import NOWHERE
from femkde.geometry.map_edges import users_shape_in_degrees
from femkde.geometry.projection import Atlas, Projection
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of, lines_of, polygonal
from femkde.geometry.world import part_on_map

if TYPE_CHECKING:
    from pyproj import CRS

WINDOW_MARGIN = 0.02  # of the outline's extent: what is further off is cut away, and the cut stays clear of the outline
FAR_REACHING = 1e6  # metres across: a larger polygon may reach where another projection has no place for it
OFF_MAP = NOWHERE * 1e-10  # a larger coordinate is no place on any map, but stands for one that has none


def near(
    features: list[shapely.Geometry], system: CRS | None, outline: list[shapely.Geometry], crs: CRS | None
) -> shapely.Geometry:
    """Return the union of polygons in `system`, as far as it is near the outline, in the outline's `crs`."""
    system = _system_beside(system, crs)
    if system is not None and system.is_geographic:
        features = [users_shape_in_degrees(feature, system) for feature in features]
        system = geographic_of(system)
    elif system is not None and system != crs:
        features = [part_on_map(feature, system) for feature in features]

    # Cutting first is quicker, and keeps far parts out of a projection that has no place for them.
    window = _window_around(outline, crs, system)
    if window is not None:
        nearby = [feature for feature in features if feature.envelope.intersects(window)]
        features = [polygonal(repair(feature).intersection(window)) for feature in nearby]

    features = [repair(feature) for feature in features if not feature.is_empty]
    if not features:
        return shapely.Polygon()
    converted = convert_shape(dissolve(features), system, crs)
    if crs is not None and crs == geographic_of(crs):  # a ring may now cross the 180th meridian, or circle a pole
        return lonlat.normalise(converted)
    return repair(converted, quiet=True)


def converted_beside(
    shape: shapely.Geometry, system: CRS | None, outline: shapely.Geometry, crs: CRS | None
) -> shapely.Geometry:
    """Return a polygon of `system` in the outline's `crs`. A very large one is cut down to what is near the outline."""
    if system is None or crs is None or system == crs or shape.is_empty:
        return shape
    metres_in_unit = unit_of(system) * (EARTH_RADIUS if system.is_geographic else 1)
    if extent_of(shape) * metres_in_unit < FAR_REACHING:
        return convert_shape(shape, system, crs)
    valid = shape if system.is_geographic else repair(shape, quiet=True)  # `near` repairs degrees in its own way
    return near([valid], system, [outline], crs)


def lines_to_plane(lines: Array, system: CRS | None, crs: CRS | None, projection: Projection) -> Array:
    """Return lines of `system` in the plane that is the `projection` of `crs`."""
    system = _system_beside(system, crs)
    if system is not None and (system != crs or isinstance(projection, Atlas)):
        if system.is_geographic:
            lines = _the_short_way_round(lines)
        if system.is_geographic and isinstance(projection, Atlas):
            step = projection.step
        else:
            step = extent_of(lines) / CONVERTED_STEPS_ACROSS
        lines = shapely.segmentize(lines, step)
    lines = shapely.transform(lines, lambda xy: projection.to_plane(convert(xy, system, crs)))
    return lines_of(_on_map(lines))


def _system_beside(system: CRS | None, crs: CRS | None) -> CRS | None:
    """Return the system in which to read shapes: their own, or the outline's `crs` if either of the two is None."""
    if system is None or crs is None:
        return crs
    return system


def _window_around(outline: list[shapely.Geometry], crs: CRS | None, system: CRS | None) -> shapely.Geometry | None:
    """Return a box around the outline as a valid shape of `system`, or None if it cannot be converted faithfully."""
    box = shapely.box(*shapely.total_bounds(outline))
    window = convert_shape(box.buffer(WINDOW_MARGIN * extent_of(box), join_style="mitre"), crs, system)
    if not np.isfinite(shapely.get_coordinates(window)).all():
        return None
    if system is not crs and is_distorted(crs, outline):
        return None
    if system is not None and system.is_geographic:
        return lonlat.normalise(window)
    return repair(window, quiet=True)


def _the_short_way_round(lines: Array) -> Array:
    """Return lines in degrees with no edge wider than 180°, each with its mean longitude between -180° and 180°."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    xy[:, 0] = np.unwrap(xy[:, 0], period=360)
    mean_longitudes = np.bincount(line, xy[:, 0]) / np.bincount(line)
    xy[:, 0] -= 360 * np.round(mean_longitudes / 360)[line]
    return shapely.linestrings(xy, indices=line)


def _on_map(lines: Array) -> Array:
    """Break the lines at vertices that have no place on the map, whose edges would otherwise sweep across it."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    on_map = (np.abs(xy) < OFF_MAP).all(axis=1)
    if on_map.all():
        return lines
    stretch = line + np.cumsum(~on_map)  # changes with each line, and at each vertex that is left out
    xy, stretch = xy[on_map], stretch[on_map]
    has_edge = np.bincount(stretch)[stretch] > 1
    _, number = np.unique(stretch[has_edge], return_inverse=True)
    return shapely.linestrings(xy[has_edge], indices=number)
