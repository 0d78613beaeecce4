"""Geometries with attributes, and those of GeoJSON and WKT."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import fits_degrees
from femkde.geometry.shapes import check_vertices, geometries_of
from femkde.io.encoding import decode_file
from femkde.io.files import reading
from femkde.tables.table import MemoryTable, to_arrow

MAX_TEXT = 200 * 2**20  # bytes: parsed JSON takes about ten times that in memory


@dataclass(frozen=True)
class Features:
    """Geometries (n,), their attributes by name, and the coordinate system that the file names."""

    name: str
    geometries: Array
    attributes: dict[str, Any]
    crs: Any = None
    in_degrees: bool = False  # GeoJSON that names no system, and fits longitude and latitude
    tabular: bool = False  # whether the shapes were put together from a table of vertices
    stepped: bool = False  # or from the cells of a raster
    notes: tuple[str, ...] = ()  # what the reader chose or assumed, in phrases for the summary
    filters: tuple[dict[str, Any], ...] = ()  # the conditions that picked them, with how many each left out
    rasters: tuple[dict[str, Any], ...] = ()  # the facts of the raster that they were traced from

    def points(self) -> MemoryTable:
        """A table with a row for each point. A feature with no geometry has a row with no coordinates."""
        kinds, empty = shapely.get_type_id(self.geometries), ~shapely.get_num_coordinates(self.geometries).astype(bool)
        other = ~empty & (shapely.get_dimensions(self.geometries) > 0)
        if other.any():
            kind = self.geometries[other.argmax()].geom_type
            raise InputError(
                f"In {self.name}, feature {other.argmax() + 1} is a {kind}, not a point. Give points only."
            )
        row = np.repeat(np.arange(len(kinds)), np.maximum(shapely.get_num_coordinates(self.geometries), 1))
        xy = np.full((len(row), 2), np.nan)
        xy[~empty[row]] = shapely.get_coordinates(self.geometries)
        data = [values if len(row) == len(kinds) else to_arrow(values).take(row) for values in self.attributes.values()]
        names = [f"geometry_{axis}" if axis in self.attributes else axis for axis in "xy"]
        table = MemoryTable(self.name, [*self.attributes, *names], [*data, *xy.T], row + 1)
        table.geometry, table.crs, table.in_degrees = True, self.crs, self.in_degrees
        table.notes = self.notes
        return table


def read_text(path: Path, layer: str | None, kind: str) -> Features:
    """GeoJSON or WKT."""
    if layer is not None:
        raise InputError(f"{path} has no layers, so there is no layer {layer!r}. Leave that option out.")
    if path.stat().st_size > MAX_TEXT:
        raise InputError(f"{path} is larger than {MAX_TEXT >> 20} MB, the limit for text. Save it as a GeoPackage.")
    with reading(path, "GeoJSON or WKT"):
        text = decode_file(path.read_bytes()).strip()
        return _read_geojson(str(path), json.loads(text)) if text.startswith(("{", "[")) else _read_wkt(str(path), text)


def _read_geojson(name: str, document: Any) -> Features:
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    if document.get("type") == "Topology":
        raise InputError(f"{name} is TopoJSON. Convert it to GeoJSON first.")
    try:
        geometries = np.array(geometries_of(document), object)
    except InputError as error:
        raise InputError(f"{name} is not valid GeoJSON ({error.__cause__ or error}). Export it again.") from error
    properties = [feature.get("properties") or {} for feature in document.get("features", [document])]
    keys = dict.fromkeys(key for found in properties for key in found)
    crs = document.get("crs")
    if isinstance(crs, dict):
        named = crs.get("properties") or {}
        crs = named.get("name") or (f"EPSG:{named['code']}" if "code" in named else None)
    fits = bool(shapely.get_num_coordinates(geometries).sum()) and fits_degrees(shapely.total_bounds(geometries))
    return Features(name, geometries, {key: [p.get(key) for p in properties] for key in keys}, crs, not crs and fits)


def _read_wkt(name: str, text: str) -> Features:
    """One geometry or several, each perhaps in quotes or with an SRID as PostGIS writes it."""
    check_vertices(text.count(",") + 1)  # before the slow parse
    code = re.search(r"(?i)SRID=([1-9]\d*);", text)
    text = re.sub(r'(?im)SRID=\d+;|"|^#.*', "", text).strip()
    parts = re.split(r"(?<=\))[\s;]*\n\s*(?=[A-Za-z])", text)
    geometries = shapely.from_wkt([part.rstrip(";") for part in parts], on_invalid="fix")
    if shapely.is_missing(geometries).any():
        shapely.from_wkt(parts)  # raises with the cause
    return Features(name, geometries, {}, f"EPSG:{code[1]}" if code else None)
