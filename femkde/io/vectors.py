"""Polygons or lines with attributes, as GeoJSON or GeoPackage."""

from __future__ import annotations

import json
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, require, warn
from femkde.geometry.crs import code_of, to_wkt
from femkde.io.attributes import as_text, plain_value, type_of, unused_name

if TYPE_CHECKING:
    from pyproj import CRS

MOST_COLUMNS = 1998  # SQLite's limit, less the GeoPackage's own two
LINE = 1  # the dimension of that kind of shape
GDAL_UTC = 100  # GDAL's code for that time zone

Attributes = dict[str, Any]
Feature = tuple[shapely.Geometry, Attributes]
ColumnTypes = Mapping[str, type]  # bool, int, float, str, date or datetime, by the column's name


class Cells(NamedTuple):
    """The plain `values` of a column, with None for null, and the `type` that holds them all."""

    type: type
    values: list[Any]


def write_vectors(path: Path, features: list[Feature], crs: CRS | None, types: ColumnTypes | None = None) -> None:
    """Write features that share their attributes' names, in the system `crs`. None and NaN are written as null.

    `types` gives the columns if there are no features, and the type of any column that has only nulls.
    """
    shapes = shapely.orient_polygons(np.array([shape for shape, _ in features], object))
    columns = columns_of(features, types)
    if path.suffix.lower() == ".gpkg":
        _write_geopackage(path, shapes, columns, crs)
    else:
        _write_geojson(path, shapes, columns, crs)


def columns_of(features: list[Feature], types: ColumnTypes | None) -> dict[str, Cells]:
    """Return the features' attributes by column. `types` is as for `write_vectors`."""
    types = types or {}
    names = features[0][1] if features else types
    columns = {}
    for name in names:
        values = [plain_value(attributes[name]) for _, attributes in features]
        is_blank = all(value is None for value in values)
        columns[name] = Cells(types.get(name, str) if is_blank else type_of(values), values)
    return columns


def write_with_gdal(draft: Path, shapes: Array, columns: dict[str, Array], crs: CRS | None, **options: Any) -> None:
    """Write polygons or lines (n,) and their columns (n,), with those options of pyogrio.

    pyogrio would parse a ';' or a '!' in the path. So `draft` lies in a temporary folder, and the caller moves it.
    """
    import pyogrio

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.raw.write(
            str(draft),
            shapely.to_wkb(shapes),
            list(columns.values()),
            list(columns),
            geometry_type="MultiLineString" if LINE in shapely.get_dimensions(shapes) else "MultiPolygon",
            promote_to_multi=True,
            crs=None if crs is None else to_wkt(crs),
            **options,
        )


def _write_geopackage(path: Path, shapes: Array, columns: dict[str, Cells], crs: CRS | None) -> None:
    require("pyogrio", "gis", "Writing GeoPackage")
    if len(columns) > MOST_COLUMNS:
        raise InputError(f"A GeoPackage holds {MOST_COLUMNS:,} columns, and there are {len(columns):,}. Write a .csv.")
    columns = dict(zip(_distinct_names(list(columns)), columns.values(), strict=True))
    taken = {name.casefold() for name in columns}
    own_columns = {"FID": unused_name("fid", taken), "GEOMETRY_NAME": unused_name("geom", taken)}
    arrays = {name: _as_array(cells) for name, cells in columns.items()}
    nulls = [np.array([value is None for value in cells.values], bool) for cells in columns.values()]
    time_zones = {name: np.full(len(shapes), GDAL_UTC) for name, cells in columns.items() if _has_time_zones(cells)}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-conformant content")  # which GDAL says of times with no zone
        draft = Path(folder, "plain.gpkg")
        write_with_gdal(
            draft,
            shapes,
            arrays,
            crs,
            driver="GPKG",
            layer="femkde",
            layer_options=own_columns,
            field_mask=nulls,
            gdal_tz_offsets=time_zones,
        )
        shutil.move(draft, path)


def _distinct_names(names: list[str]) -> list[str]:
    """Return names that differ in more than their case, with a warning if any had to change."""
    taken = {name.casefold() for name in names}
    seen = set()
    distinct = []
    for name in names:
        new_name = name
        if name.casefold() in seen:
            new_name = unused_name(name, taken)
            taken.add(new_name.casefold())
            warn(f"A GeoPackage ignores the case of its fields' names, so {name!r} is {new_name!r}.")
        seen.add(name.casefold())
        distinct.append(new_name)
    return distinct


def _has_time_zones(cells: Cells) -> bool:
    return cells.type is datetime and any(value is not None and value.tzinfo for value in cells.values)


def _as_array(cells: Cells) -> Array:
    """Return a column as GDAL takes it, with a stand-in for each null. Times that have a zone are in UTC."""
    values = cells.values
    if cells.type is str:
        return np.array([None if value is None else as_text(value) for value in values], object)
    if _has_time_zones(cells):
        values = [None if value is None else value.astimezone(UTC).replace(tzinfo=None) for value in values]
    if cells.type in (date, datetime):
        return np.array(values, "M8[D]" if cells.type is date else "M8[ms]")
    return np.array([0 if value is None else value for value in values], cells.type)


def _write_geojson(path: Path, shapes: Array, columns: dict[str, Cells], crs: CRS | None) -> None:
    document: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None and not crs.equals("EPSG:4326", ignore_axis_order=True):
        document["crs"] = {"type": "name", "properties": {"name": _geojson_name(crs)}}
    document["features"] = [
        {
            "type": "Feature",
            "properties": {name: cells.values[row] for name, cells in columns.items()},
            "geometry": None if shape is None else shape.__geo_interface__,
        }
        for row, shape in enumerate(shapes)
    ]
    path.write_text(json.dumps(document, allow_nan=False, default=as_text), encoding="utf-8")


def _geojson_name(crs: CRS) -> str:
    """Name a system by the URN of its code, or by its WKT if it has no code."""
    code = code_of(crs)
    if code is None:
        return to_wkt(crs)
    authority, number = code
    return f"urn:ogc:def:crs:{authority}::{number}"
