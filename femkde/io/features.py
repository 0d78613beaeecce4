"""Geometries with attributes, and the readers of GeoJSON and WKT."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import fits_degrees
from femkde.geometry.shapes import check_vertices, geometries_of
from femkde.io.archives import MEGABYTE
from femkde.io.encoding import decode_file
from femkde.io.files import reading
from femkde.io.layer_option import layer_option
from femkde.tables.arrow import from_numpy
from femkde.tables.geometries import names_for_xy
from femkde.tables.table import MemoryTable, to_arrow

MAX_TEXT = 200 * MEGABYTE  # parsed JSON takes about ten times its size in memory
AS_POINTS = "each polygon as a point inside it"  # the note for the summary

_POLYGONS_ARE_PLACES: ContextVar[bool] = ContextVar("polygons_are_places", default=False)


@contextmanager
def polygons_as_places() -> Iterator[None]:
    """Within this block a polygon may be given for a point, as a district with a count or a value is."""
    token = _POLYGONS_ARE_PLACES.set(True)
    try:
        yield
    finally:
        _POLYGONS_ARE_PLACES.reset(token)


@dataclass(frozen=True)
class Features:
    """Geometries (n,), their attributes by name, and the coordinate system that the file names."""

    name: str
    geometries: Array
    attributes: dict[str, Any]
    crs: Any = None
    in_degrees: bool = False  # whether the file names no system, but suggests longitude and latitude and fits them
    tabular: bool = False  # whether the shapes were put together from a table of vertices
    stepped: bool = False  # whether they were put together from the cells of a raster
    notes: tuple[str, ...] = ()  # what the reader chose or assumed, in phrases for the summary
    filters: tuple[dict[str, Any], ...] = ()  # the conditions that picked them, with how many each left out
    rasters: tuple[dict[str, Any], ...] = ()  # the facts of the raster that they were traced from
    varying: tuple[str, ...] = ()  # the columns of a table of vertices that are left out, as they vary along a line
    row_labels: Any = None  # (n,) the index of their frame, or the one that pandas would give their file

    def points(self) -> MemoryTable:
        """Return a table with a row for each point. A feature with no geometry has a row with no coordinates."""
        is_polygon = shapely.get_dimensions(self.geometries) == 2
        if is_polygon.any() and _POLYGONS_ARE_PLACES.get():
            places = np.where(is_polygon, shapely.point_on_surface(self.geometries), self.geometries)
            return replace(self, geometries=places, notes=(*self.notes, AS_POINTS)).points()
        point_counts = shapely.get_num_coordinates(self.geometries)
        has_points = point_counts > 0
        self._refuse_lines_and_polygons(has_points)
        feature_of_row = np.repeat(np.arange(len(self.geometries)), np.maximum(point_counts, 1))
        xy = np.full((len(feature_of_row), 2), np.nan)
        xy[has_points[feature_of_row]] = shapely.get_coordinates(self.geometries)

        attributes = list(self.attributes.values())
        if len(feature_of_row) > len(self.geometries):  # the points of a multipoint share its attributes
            attributes = [to_arrow(values).take(from_numpy(feature_of_row)) for values in attributes]
        names = [*self.attributes, *names_for_xy(self.attributes)]
        table = MemoryTable(self.name, names, [*attributes, *xy.T], rows=feature_of_row + 1)
        table.ends_with_xy = True
        table.crs = self.crs
        table.in_degrees = self.in_degrees
        table.notes = self.notes
        return table

    def _refuse_lines_and_polygons(self, has_points: Array) -> None:
        is_extended = has_points & (shapely.get_dimensions(self.geometries) > 0)
        if is_extended.any():
            index = is_extended.argmax()
            kind = self.geometries[index].geom_type
            raise InputError(f"In {self.name}, feature {index + 1} is a {kind}, not a point. Give points only.")


def whole_file(path: Path) -> bytes:
    """Read a file that is within the limit for text."""
    if path.stat().st_size > MAX_TEXT:
        raise InputError(
            f"{path} is larger than {MAX_TEXT // MEGABYTE} MB, the limit for text. Save it as a GeoPackage."
        )
    return path.read_bytes()


def read_text(path: Path, layer: str | None, kind: str) -> Features:
    """Read GeoJSON or WKT, whichever the file holds."""
    if layer is not None:
        raise InputError(f"{path} has no layers, so there is no layer {layer!r}. Leave out {layer_option(kind)}.")
    with reading(path, "GeoJSON or WKT"):
        text = decode_file(whole_file(path)).strip()
        if text.startswith(("{", "[")):
            return read_geojson(str(path), json.loads(text))
        return _read_wkt(str(path), text)


def read_geojson(name: str, document: Any) -> Features:
    """Read a collection, a feature, a geometry, or a bare list of features."""
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    if document.get("type") == "Topology":
        raise InputError(f"{name} is TopoJSON. Convert it to GeoJSON first.")
    try:
        geometries = np.array(geometries_of(document), object)
    except InputError as error:
        raise InputError(f"{name} is not valid GeoJSON ({error.__cause__ or error}). Export it again.") from error
    attributes = _geojson_attributes(document)
    crs = _geojson_system(document)
    has_coordinates = shapely.get_num_coordinates(geometries).any()
    in_degrees = bool(not crs and has_coordinates and fits_degrees(shapely.total_bounds(geometries)))
    return Features(name, geometries, attributes, crs, in_degrees)


def _geojson_attributes(document: dict[str, Any]) -> dict[str, list[Any]]:
    """Return each property as a column, with None for the features that lack it."""
    by_feature = [feature.get("properties") or {} for feature in document.get("features", [document])]
    names = dict.fromkeys(name for properties in by_feature for name in properties)
    return {name: [properties.get(name) for properties in by_feature] for name in names}


def _geojson_system(document: dict[str, Any]) -> Any:
    """Return the system that a document names, as the GeoJSON of 2008 allows, or None."""
    crs = document.get("crs")
    if not isinstance(crs, dict):
        return crs
    properties = crs.get("properties") or {}
    if properties.get("name"):
        return properties["name"]
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return None


def _read_wkt(name: str, text: str) -> Features:
    """Read one geometry or several, each perhaps in quotes or with an SRID as PostGIS writes it."""
    check_vertices(text.count(",") + 1)  # before the slow parse
    srid = re.search(r"(?i)SRID=([1-9]\d*);", text)
    crs = f"EPSG:{srid[1]}" if srid else None
    bare_text = re.sub(r'(?im)SRID=\d+;|"|^#.*', "", text).strip()
    parts = re.split(r"(?<=\))[\s;]*\n\s*(?=[A-Za-z])", bare_text)  # where a word starts a line after a bracket
    geometries = shapely.from_wkt([part.rstrip(";") for part in parts], on_invalid="fix")
    if shapely.is_missing(geometries).any():
        shapely.from_wkt(parts)  # raises with the cause
    return Features(name, geometries, {}, crs)
