"""Whatever a user passes as polygons or lines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
import shapely.geometry

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry.rings import lines_of, parts_of, polygonal

MAX_VERTICES = 5_000_000  # in an outline, which bounds the memory and the time of its repair


def geometries_of(thing: Any) -> list[shapely.Geometry]:
    """Return the geometries in a shapely or GeoPandas object, a GeoJSON mapping, a ring (n, 2) or a list of such."""
    if isinstance(thing, shapely.Geometry):
        return [thing]
    if _is_geopandas(thing):
        return [shapely.Polygon() if item is None else item for item in getattr(thing, "geometry", thing)]
    thing = getattr(thing, "__geo_interface__", thing)
    try:
        if isinstance(thing, dict):
            return _geometries_of_geojson(thing)
        if all(_is_shape(item) for item in thing):
            return [geometry for item in thing for geometry in geometries_of(item)]
        ring = np.asarray(thing, float)
        if ring.ndim == 2 and ring.shape[1] in (2, 3) and len(ring) >= 3:
            _check_finite(ring)
            return [shapely.Polygon(ring)]
    except InputError:  # it is a ValueError too, and already says more
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise _not_a_shape(thing) from error
    raise _not_a_shape(thing)


def check_vertices(count: int) -> None:
    """Refuse an outline that has more vertices than the limit."""
    if count > MAX_VERTICES:
        raise InputError(f"The outline has {count:,} vertices, and the limit is {MAX_VERTICES:,}. Simplify it.")


def features_of(thing: Any, subject: str = "domain", lines_known: bool = False) -> list[shapely.Geometry]:
    """Return the polygons of each feature that has any, in two dimensions.

    Other shapes give a warning that names the `subject`. Lines give none if they are `lines_known` to be barriers.
    """
    geometries = geometries_of(thing)
    if geometries:
        check_vertices(shapely.get_num_coordinates(geometries).sum())
    features = [shapely.force_2d(part) for part in map(polygonal, geometries) if not part.is_empty]

    expected = {"Polygon", "LineString"} if lines_known and features else {"Polygon"}
    others = [part for part in parts_of(np.array(geometries, object)) if part.geom_type not in expected]
    kinds = " and ".join(sorted({part.geom_type for part in others}))
    if not features:
        fault = f"holds only {kinds} geometry, which has no area" if others else "is empty"
        cure = "Give the region as one or more polygons."
        if "Line" in kinds and subject == "domain":
            cure += " For points on streets or rivers, give the lines to estimate_on_network (--network)."
        raise InputError(f"The {subject} {fault}. {cure}")
    if others:
        message = f"Left out {counted(len(others), 'shape')} of the {subject} with no area ({kinds})."
        if "Line" in kinds:
            message += " If lines are fences that no mass may cross, give them as barriers (--barriers)."
        warn(message)
    _check_finite(shapely.get_coordinates(features))
    return features


def barrier_lines(thing: Any) -> Array:
    """Return the lines that a user gives as barriers, with the rings of any polygons."""
    geometries = np.array(geometries_of(thing), object)
    check_vertices(shapely.get_num_coordinates(geometries).sum())
    _check_finite(shapely.get_coordinates(geometries))
    point_count = int(np.count_nonzero(shapely.get_dimensions(parts_of(geometries)) == 0))
    lines = lines_of(geometries)
    if not len(lines):
        fault = "are only points" if point_count else "are empty"
        raise InputError(f"The barriers {fault}. Give them as lines.")
    if point_count:
        warn(f"Left out {counted(point_count, 'point')} among the barriers, which must be lines.")
    return lines


def query_polygons(thing: Any, keep_heights: bool = False) -> tuple[list[shapely.Geometry], bool]:
    """Return a shape for each of the polygons to integrate over, and whether it was one and not a collection."""
    geometries = geometries_of(thing)
    for geometry in geometries:
        if not geometry.is_empty and shapely.get_dimensions(geometry) < 2:
            raise InputError(f"A {geometry.geom_type} has no area, so it holds no mass. Give a polygon.")
    _check_finite(shapely.get_coordinates(geometries))
    shapes = [polygonal(geometry) for geometry in geometries]
    if not keep_heights:
        shapes = [shapely.force_2d(shape) for shape in shapes]
    return shapes, is_single(thing, len(shapes))


def is_single(thing: Any, shape_count: int) -> bool:
    """Return whether the thing, which gave so many shapes, is one shape and not a collection that may hold just one."""
    if _is_geopandas(thing):
        return False
    if isinstance(thing, dict):
        return thing["type"] != "FeatureCollection"
    if shape_count != 1:
        return False
    if hasattr(thing, "__geo_interface__"):
        return True
    return len(thing) > 1  # several items that gave one shape are the vertices of a ring


def _is_geopandas(thing: object) -> bool:
    return hasattr(thing, "total_bounds")


def _is_shape(thing: object) -> bool:
    return isinstance(thing, dict | shapely.Geometry) or hasattr(thing, "__geo_interface__")


def _geometries_of_geojson(geojson: dict[str, Any]) -> list[shapely.Geometry]:
    if geojson["type"] == "FeatureCollection":
        return [geometry for feature in geojson["features"] for geometry in geometries_of(feature)]
    geometry = geojson["geometry"] if geojson["type"] == "Feature" else geojson
    if not geometry:
        return [shapely.Polygon()]
    return [_as_shapely(geometry)]


def _as_shapely(geometry: dict[str, Any]) -> shapely.Geometry:
    """Return a GeoJSON geometry as one of shapely."""
    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection([_as_shapely(part) for part in geometry["geometries"]])
    try:
        return shapely.geometry.shape(geometry)
    except ValueError:  # GeoJSON may give a height for only some positions, which shapely does not take
        flat = {"type": geometry["type"], "coordinates": _without_heights(geometry["coordinates"])}
        return shapely.geometry.shape(flat)


def _without_heights(coordinates: Sequence[Any]) -> Sequence[Any]:
    """Return GeoJSON's nested lists of positions with only x and y in each."""
    if len(coordinates) and isinstance(coordinates[0], list | tuple):
        return [_without_heights(inner) for inner in coordinates]
    return coordinates[:2]


def _check_finite(xy: Array) -> None:
    if not np.isfinite(xy).all():
        raise InputError("The outline has NaN or infinite coordinates. Remove those vertices.")


def _not_a_shape(thing: object) -> InputError:
    return InputError(
        f"This {type(thing).__name__} is not a region. Give a shapely polygon, a GeoDataFrame, a GeoJSON mapping, "
        "or a ring of at least 3 vertices with shape (n, 2)."
    )
