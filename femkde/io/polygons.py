"""Polygons with their attributes and their coordinate system, from a file or from memory."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.base.row_labels import row_labels_of
from femkde.errors import InputError, prefixed
from femkde.geometry.rings import polygonal
from femkde.geometry.shapes import geometries_of
from femkde.io.features import Features, read_geojson
from femkde.io.field_types import with_declared_types
from femkde.io.gis import SIGNATURES
from femkde.io.rasters import DRIVERS
from femkde.io.readers import open_shapes

LAYERED = (*SIGNATURES, ".zip", ".kml", ".kmz", ".gpx", ".xlsx", ".xlsm")  # the formats that name layers or sheets
POLYGON_TYPES = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


def read_polygons(thing: Any, role: str, layer: str | None = None) -> Features:
    """Return one flat polygon or multipolygon for each feature, in their order. One with no geometry is empty.

    The thing is a path, a GeoPandas object, a GeoJSON mapping, shapely polygons, or a dict of polygons by name.
    Errors call it by its `role`, such as "zones".
    """
    with prefixed(f"The {role}"):
        features = features_in(thing, f"the {role}", layer, "Polygon")
        return replace(features, geometries=_checked_polygons(features.geometries))


def features_in(thing: Any, name: str, layer: str | None, kind: str) -> Features:
    """Return the unchecked features of a file, or of a thing of that `name`. `kind` is "Polygon" or "LineString"."""
    if isinstance(thing, str | os.PathLike):
        return _from_file(Path(thing).expanduser(), layer, kind)
    if layer is not None:
        raise InputError(f"Only a file has layers, so there is no layer {layer!r}. Leave it out.")
    return _from_memory(thing, name)


def _from_file(path: Path, layer: str | None, kind: str) -> Features:
    suffix = path.suffix.lower()
    cure = "Give a file of polygons." if kind == "Polygon" else "Give a GIS file of lines."
    if suffix in DRIVERS:
        raise InputError(f"{path} is a raster. {cure}")
    if layer is not None and suffix not in LAYERED:
        raise InputError(f"{path} has no layers, so there is no layer {layer!r}. Leave it out.")
    content = open_shapes(path, layer, kind)
    if not isinstance(content, Features):
        raise InputError(f"{path} is read as a mesh. {cure}")
    is_from_gdal = any(isinstance(column, np.ndarray) for column in content.attributes.values())
    if is_from_gdal and suffix in (*SIGNATURES, ".zip"):
        content = with_declared_types(content, path, layer, kind)
    notes = tuple(note for note in content.notes if not note.endswith("shape left out"))  # here they keep their rows
    return replace(content, notes=notes, row_labels=np.arange(len(content.geometries)))


def _from_memory(thing: Any, name: str) -> Features:
    if isinstance(thing, Features):
        return thing
    if hasattr(thing, "total_bounds"):
        geometries, crs = _as_array(geometries_of(thing)), getattr(thing, "crs", None)
        return Features(name, geometries, _columns_of_frame(thing), crs, row_labels=row_labels_of(thing))
    if isinstance(thing, Mapping) and not isinstance(thing.get("type"), str):
        shapes = [_one_shape(shape) for shape in thing.values()]
        return Features(name, _as_array(shapes), {"name": list(thing)})
    if isinstance(thing, list | tuple):
        thing = [shapely.Polygon() if item is None else item for item in thing]
    if _is_geojson(thing):
        return read_geojson(name, thing)
    described = None if isinstance(thing, shapely.Geometry) else getattr(thing, "__geo_interface__", None)
    if described is not None:
        features = read_geojson(name, described)
        return replace(features, crs=thing.crs, in_degrees=False) if hasattr(thing, "crs") else features
    return Features(name, _as_array(geometries_of(thing)), {})


def _is_geojson(thing: Any) -> bool:
    """Return whether this is a GeoJSON mapping, or a list of them."""
    if isinstance(thing, list):
        return bool(thing) and all(isinstance(item, dict) for item in thing)
    return isinstance(thing, dict)


def _one_shape(thing: Any) -> shapely.Geometry:
    """Return all the shapes in the thing as one."""
    shapes = [] if thing is None else geometries_of(thing)
    return shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)


def _as_array(shapes: list[shapely.Geometry]) -> Array:
    return np.fromiter(shapes, object, len(shapes))


def _columns_of_frame(frame: Any) -> dict[str, Any]:
    """Return the attributes of a GeoDataFrame or a GeoSeries. An index that has a name or holds labels is one too."""
    columns = {}
    index = frame.index
    names = list(getattr(frame, "columns", []))
    for level, name in enumerate(index.names):
        labels = index.get_level_values(level)
        if name is None and labels.dtype.kind in "iu":
            continue
        if (name or "index") not in names:
            columns[str(name or "index")] = _column_of(labels)
    for name, column in frame.items() if names else ():
        if column.dtype.name != "geometry":
            columns[str(name)] = _column_of(column)
    return columns


def _column_of(column: Any) -> Array:
    """Return a column of pandas as an array of numbers or dates, or else of objects with None for those missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(copy=True)
    cells = column.astype(object).to_numpy(copy=True)
    cells[np.asarray(column.isna())] = None
    return cells


def _checked_polygons(geometries: Array) -> Array:
    """Return the polygons of each feature, and refuse features that are only lines or points."""
    shapes = np.array(geometries, object)
    shapes[shapely.is_missing(shapes) | shapely.is_empty(shapes)] = shapely.Polygon()
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), POLYGON_TYPES)):
        polygons = polygonal(shapes[index])
        if polygons.is_empty:
            raise InputError(f"Feature {index + 1} is a {shapes[index].geom_type}, which has no area. Give polygons.")
        shapes[index] = polygons
    if shapely.is_empty(shapes).all():
        raise InputError("There are no polygons. Give at least one.")
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("Some coordinates are NaN or infinite. Remove those vertices.")
    has_heights = shapely.has_z(shapes)
    shapes[has_heights] = shapely.force_2d(shapes[has_heights])
    return shapes
