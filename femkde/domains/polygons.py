"""Many polygons at once, from their own coordinate system to the plane of a domain."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.conversion import CONVERTED_STEPS_ACROSS, geographic_of, to_degrees
from femkde.geometry.crs import DEGREES, convert, fits_degrees, parse_crs
from femkde.geometry.lonlat import CUT
from femkde.geometry.map_edges import users_shape_in_degrees
from femkde.geometry.projection import Atlas
from femkde.geometry.repair import repair
from femkde.geometry.rings import extent_of, polygonal
from femkde.geometry.sphere import Cylinder
from femkde.geometry.world import part_on_map

if TYPE_CHECKING:
    from femkde.io.features import Features

METRES_IN_A_DEGREE = EARTH_RADIUS * np.pi / 180
SHORTEST_STEP = 100.0  # metres: an edge of this length bends by under a millimetre in another system
LARGE_STEP = 2000.0  # metres, for a large polygon, which would else get millions of vertices: it bends by 10 cm
LARGE = 5.0  # degrees across: a larger polygon may reach where the plane is not defined, so it is converted with care
NEAR = 1.0  # degrees from the domain's box, within which a polygon is converted
REACH = 20.0  # degrees from the domain's box, beyond which a large polygon is cut off, as projections fail far away


def system_of(features: Features, domain: PlanarDomain) -> Any:
    """Return the system of the features: their own, degrees for GeoJSON that names none, or else the domain's."""
    if features.crs is not None:
        return parse_crs(features.crs)
    if features.in_degrees and domain.crs is not None and not domain.crs.is_geographic:
        return parse_crs(DEGREES)
    return domain.crs


def polygons_in_plane(features: Features, domain: PlanarDomain) -> Array:
    """Return (k,) a valid shape of the domain's plane for each feature. They are not cut to the domain.

    A feature that lies far from the domain may come back empty, and one of the size of a continent may be cut short.
    """
    shapes = features.geometries
    crs = system_of(features, domain)
    is_only_shifted = not isinstance(domain.projection, Atlas) and crs == domain.crs
    if crs is None or domain.crs is None or is_only_shifted:
        return _repaired(shapely.transform(shapes, domain.projection.to_plane))
    if crs.is_geographic and not fits_degrees(shapely.total_bounds(shapes)):
        raise InputError(
            f"The coordinates of {features.name} are not longitudes and latitudes, which they are taken to be. "
            "Save the polygons with their own coordinate system."
        )

    in_degrees = shapely.transform(shapes, partial(convert, source=crs, target=geographic_of(crs)))
    west, south, east, north = shapely.bounds(in_degrees).T
    with np.errstate(invalid="ignore"):  # a vertex that cannot be converted is infinite
        is_small = np.maximum(east - west, north - south) <= LARGE
    if isinstance(domain.projection, Cylinder):  # which is cut at the 180th meridian, so a polygon must be cut too
        for cut in (-180, 180):
            is_small &= (east < cut - CUT) | (west > cut + CUT)
    is_large = ~is_small & ~shapely.is_empty(shapes)
    is_near = np.zeros(len(shapes), bool)
    is_near[is_small] = shapely.intersects(_window(domain, NEAR), shapely.envelope(in_degrees[is_small]))

    in_plane = np.full(len(shapes), shapely.Polygon(), object)
    in_plane[is_near] = _small_to_plane(shapes[is_near], crs, domain)
    window = _window(domain, REACH)
    for index in np.flatnonzero(is_large):
        in_plane[index] = _large_to_plane(shapes[index], crs, domain, window)
    return in_plane


def _repaired(shapes: Array) -> Array:
    """Return the shapes (k,) with the invalid ones repaired."""
    shapes = shapes.copy()
    for index in np.flatnonzero(~shapely.is_valid(shapes)):
        shapes[index] = repair(shapes[index], quiet=True)
    return shapes


def _window(domain: PlanarDomain, margin: float) -> shapely.Geometry:
    """Return the box of degrees around the domain with a margin, however its longitudes may be written."""
    west, south, east, north = to_degrees(domain.shape, domain.crs).bounds
    turns = np.array([-360, 0, 360])
    boxes = shapely.box(west - margin + turns, south - margin, east + margin + turns, north + margin)
    window = shapely.union_all(boxes)
    shapely.prepare(window)
    return window


def _small_to_plane(shapes: Array, crs: Any, domain: PlanarDomain, shortest_step: float = SHORTEST_STEP) -> Array:
    """Convert small shapes (k,) near the domain all at once, with long edges divided so that they can bend."""
    if isinstance(domain.projection, Atlas):
        metres = domain.projection.step * METRES_IN_A_DEGREE
    else:
        metres = extent_of(domain.interior.shape) * (domain.metres or 1) / CONVERTED_STEPS_ACROSS
    unit = crs.axis_info[0].unit_conversion_factor  # metres or radians
    metres_in_unit = unit * EARTH_RADIUS if crs.is_geographic else unit
    divided = shapely.segmentize(_repaired(shapes), max(metres, shortest_step) / metres_in_unit)
    source = domain.crs if crs == domain.crs else crs

    def to_plane(xy: Array) -> Array:
        return domain.projection.to_plane(convert(xy, source, domain.crs))

    return _repaired(shapely.transform(divided, to_plane))


def _large_to_plane(shape: shapely.Geometry, crs: Any, domain: PlanarDomain, window: Any) -> shapely.Geometry:
    """Convert a shape that may cross the 180th meridian or reach far away, as far as it lies in the `window`."""
    shape = part_on_map(shape, crs)
    if not np.isfinite(shapely.get_coordinates(to_degrees(shape, crs))).all():
        return shapely.Polygon()
    geographic = geographic_of(crs)
    near = polygonal(users_shape_in_degrees(shape, crs).intersection(window))
    if near.is_empty:
        return near
    projection = domain.projection
    if isinstance(projection, Atlas):
        return projection.other_degrees_to_plane(near, geographic)
    return _small_to_plane(np.array([near]), geographic, domain, LARGE_STEP)[0]
