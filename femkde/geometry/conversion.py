"""Shapes from one coordinate system to another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import shapely

from femkde.geometry.crs import DEGREES, convert, parse_crs
from femkde.geometry.rings import densify, extent_of

if TYPE_CHECKING:
    from pyproj import CRS

CONVERTED_STEPS_ACROSS = 200  # over a shape that goes to another system, so that its edges can bend


def geographic_of(crs: CRS) -> Any:
    """Return the system itself if it is in degrees from Greenwich, and otherwise WGS 84."""
    in_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
    if in_degrees and crs.prime_meridian is not None and crs.prime_meridian.longitude == 0:
        return crs
    return parse_crs(DEGREES)


def to_degrees(shape: shapely.Geometry, crs: CRS) -> shapely.Geometry:
    """Return a shape of the system `crs` in the system `geographic_of(crs)`."""
    return convert_shape(shape, crs, geographic_of(crs))


def convert_shape(shape: shapely.Geometry, source: CRS | None, target: CRS | None) -> shapely.Geometry:
    """Return a shape in another system, with long edges divided so that they can bend."""
    if source is None or target is None or source == target or shape.is_empty or not shape.length:
        return shape
    shape = densify(shape, extent_of(shape) / CONVERTED_STEPS_ACROSS)
    return shapely.transform(shape, lambda xy: convert(xy, source, target))
