"""Whatever a user passes as polygons."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
import shapely.geometry

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry.rings import lines_of, parts_of, polygonal

MAX_VERTICES = 5_000_000


def geometries_of(thing: Any) -> list[shapely.Geometry]:
    """The geometries in a shapely or GeoPandas object, a GeoJSON mapping, a ring (n, 2) or a list of such."""
    if isinstance(thing, shapely.Geometry):
        return [thing]
    if hasattr(thing, "total_bounds"):
        return [shapely.Polygon() if item is None else item for item in getattr(thing, "geometry", thing)]
    thing = getattr(thing, "__geo_interface__", thing)
    try:
        if isinstance(thing, dict):
            if thing["type"] == "FeatureCollection":
                return [found for feature in thing["features"] for found in geometries_of(feature)]
            geometry = thing["geometry"] if thing["type"] == "Feature" else thing
            return [_shape(geometry) if geometry else shapely.Polygon()]
        if all(isinstance(item, dict | shapely.Geometry) or hasattr(item, "__geo_interface__") for item in thing):
            return [found for item in thing for found in geometries_of(item)]
        ring = np.asarray(thing, float)
        if ring.ndim == 2 and ring.shape[1] in (2, 3) and len(ring) >= 3:
            _check_finite(ring)
            return [shapely.Polygon(ring)]
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise _not_a_shape(thing) from error
    raise _not_a_shape(thing)


def _shape(geometry: dict[str, Any]) -> shapely.Geometry:
    """GeoJSON may give a height for some positions only, which shapely does not take."""

    def flat(item: Any) -> Any:
        return [flat(inner) for inner in item] if len(item) and isinstance(item[0], list | tuple) else item[:2]

    if geometry["type"] == "GeometryCollection":
        return shapely.GeometryCollection([_shape(part) for part in geometry["geometries"]])
    try:
        return shapely.geometry.shape(geometry)
    except ValueError:
        return shapely.geometry.shape({"type": geometry["type"], "coordinates": flat(geometry["coordinates"])})


def check_vertices(count: int) -> None:
    """Refuse an outline past the limit."""
    if count > MAX_VERTICES:
        raise InputError(f"The outline has {count:,} vertices, and the limit is {MAX_VERTICES:,}. Simplify it.")


def features_of(thing: Any, subject: str = "domain", lines_known: bool = False) -> list[shapely.Geometry]:
    """The features that have polygons, flat and within the limit on vertices. Other shapes give a warning."""
    geometries = geometries_of(thing)
    check_vertices(shapely.get_num_coordinates(geometries).sum() if geometries else 0)
    features = [shapely.force_2d(part) for part in map(polygonal, geometries) if not part.is_empty]
    others = [part for part in parts_of(np.array(geometries, object)) if part.geom_type != "Polygon"]
    others = [part for part in others if not (lines_known and features and part.geom_type == "LineString")]
    kinds = " and ".join(sorted({part.geom_type for part in others}))
    if not features:
        found = f"holds only {kinds} geometry, which has no area" if kinds else "is empty"
        raise InputError(f"The {subject} {found}. Give the region as one or more polygons.")
    if others:
        cure = " If lines are fences that no mass may cross, give them as barriers (--barriers)." * ("Line" in kinds)
        warn(f"Left out {counted(len(others), 'shape')} of the {subject} with no area ({kinds}).{cure}")
    _check_finite(shapely.get_coordinates(features))
    return features


def lines_given(thing: Any) -> Array:
    """The lines in it, with the rings of any polygons."""
    geometries = np.array(geometries_of(thing), object)
    check_vertices(shapely.get_num_coordinates(geometries).sum())
    _check_finite(shapely.get_coordinates(geometries))
    points = np.count_nonzero(shapely.get_dimensions(parts_of(geometries)) == 0)
    if not len(lines := lines_of(geometries)):
        raise InputError(f"The barriers {'are only points' if points else 'are empty'}. Give them as lines.")
    if points:
        warn(f"Left out {counted(int(points), 'point')} among the barriers, which must be lines.")
    return lines


def _check_finite(xy: Array) -> None:
    if not np.isfinite(xy).all():
        raise InputError("The outline has NaN or infinite coordinates. Remove those vertices.")


def _not_a_shape(thing: Any) -> InputError:
    return InputError(
        f"This {type(thing).__name__} is not a region. Give a shapely polygon, a GeoDataFrame, a GeoJSON mapping, "
        "or a ring of at least 3 vertices with shape (n, 2)."
    )


def polygons_given(thing: Any) -> tuple[list[shapely.Geometry], bool]:
    """One flat shape for each of the polygons to integrate over, and whether it was one and not a collection."""
    geometries = geometries_of(thing)
    for geometry in geometries:
        if not geometry.is_empty and shapely.get_dimensions(geometry) < 2:
            raise InputError(f"A {geometry.geom_type} has no area, so it holds no mass. Give a polygon.")
    _check_finite(shapely.get_coordinates(geometries))
    if hasattr(thing, "total_bounds"):
        single = False
    elif isinstance(thing, dict):
        single = thing["type"] != "FeatureCollection"
    else:
        single = len(geometries) == 1 and (hasattr(thing, "__geo_interface__") or len(thing) > 1)  # or it is a ring
    return [shapely.force_2d(polygonal(geometry)) for geometry in geometries], single
