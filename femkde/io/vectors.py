"""Polygons with attributes, as GeoJSON or GeoPackage."""

from __future__ import annotations

import json
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import require
from femkde.geometry.crs import code_of, to_wkt

if TYPE_CHECKING:
    from pyproj import CRS

Attributes = dict[str, Any]
Feature = tuple[shapely.Geometry, Attributes]


def write_vectors(path: Path, features: list[Feature], crs: CRS | None) -> None:
    """Write features that share their attributes' names, in the system `crs`."""
    shapes = shapely.orient_polygons([shape for shape, _ in features])
    rows = [attributes for _, attributes in features]
    if path.suffix.lower() == ".gpkg":
        _write_geopackage(path, shapes, rows, crs)
    else:
        _write_geojson(path, shapes, rows, crs)


def write_with_gdal(draft: Path, shapes: Array, columns: dict[str, Array], crs: CRS | None, **options: str) -> None:
    """Write polygons (n,) and their columns (n,), with those options of pyogrio.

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
            geometry_type="MultiPolygon",
            promote_to_multi=True,
            crs=None if crs is None else to_wkt(crs),
            **options,
        )


def _write_geopackage(path: Path, shapes: Array, rows: list[Attributes], crs: CRS | None) -> None:
    require("pyogrio", "gis", "Writing GeoPackage")
    columns = {}
    for name in rows[0]:
        column = np.array([row[name] for row in rows])
        is_text = column.dtype.kind == "U"
        columns[name] = column.astype(object) if is_text else column
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "plain.gpkg")
        write_with_gdal(draft, shapes, columns, crs, driver="GPKG", layer="femkde")
        shutil.move(draft, path)


def _write_geojson(path: Path, shapes: Array, rows: list[Attributes], crs: CRS | None) -> None:
    document: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None and not crs.equals("EPSG:4326", ignore_axis_order=True):
        document["crs"] = {"type": "name", "properties": {"name": _geojson_name(crs)}}
    document["features"] = [
        {"type": "Feature", "properties": row, "geometry": shape.__geo_interface__}
        for shape, row in zip(shapes, rows, strict=True)
    ]
    path.write_text(json.dumps(document, allow_nan=False), encoding="utf-8")


def _geojson_name(crs: CRS) -> str:
    """Name a system by the URN of its code, or by its WKT if it has no code."""
    code = code_of(crs)
    if code is None:
        return to_wkt(crs)
    authority, number = code
    return f"urn:ogc:def:crs:{authority}::{number}"
