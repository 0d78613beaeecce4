"""A quick way to read the commonest GeoPackage of outlines: one layer of plain shapes, in a system with an EPSG code.

pyogrio loads GDAL, and also pandas and GeoPandas wherever they are installed, which takes longer than a small estimate.
A GeoPackage is an SQLite database, so the simple case needs none of them. Any other file is left to `gis.py`, which
also gives all the errors.
"""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.steps import LOG
from femkde.io.features import Features
from femkde.io.gis import read_gis

SQLITE_START = re.compile(rb"(?s)SQLite format 3\x00..\x01\x01")  # the 1s say that it keeps no write-ahead log
SQLITE_HEADER_BYTES = 100
PLAIN_SHAPES = ("POLYGON", "MULTIPOLYGON", "LINESTRING", "MULTILINESTRING")
PLAIN_ATTRIBUTE = re.compile(r"TEXT(\(\d+\))?|(TINY|SMALL|MEDIUM)?INT|INTEGER|REAL|DOUBLE")  # dates and flags are not
HEADER_BYTES = 8  # of a geometry: "GP", a version, the flags and the number of its system
FLAGS_BYTE = 3
ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # after that header, by the code in bits 1 to 3 of the flags

LAYERS = """
SELECT table_name, column_name, geometry_type_name, organization, organization_coordsys_id, definition
FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)
WHERE table_name IN (SELECT table_name FROM gpkg_contents WHERE data_type = 'features')
"""


class _Layer(NamedTuple):
    """A row of `LAYERS`."""

    table: str
    geometry_column: str
    geometry_type: str
    authority: str
    code: int
    definition: str


def read_geopackage(path: Path, layer: str | None, kind: str) -> Features:
    """Read the layer that is named, or else the only one of that `kind`."""
    # Every GeoPackage needs pyogrio to be installed, so that no user finds that some open and others do not.
    if kind != "Point" and find_spec("pyogrio") is not None:
        features = _read_if_plain(path, layer)
        if features is not None:
            return features
    return read_gis(path, layer, kind)


def _read_if_plain(path: Path, wanted_layer: str | None) -> Features | None:
    try:
        with path.open("rb") as file:
            if not SQLITE_START.match(file.read(SQLITE_HEADER_BYTES)):
                return None
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            layers = [_Layer(*row) for row in database.execute(LAYERS)]
            if len(layers) != 1 or wanted_layer not in (None, layers[0].table) or not _is_plain(layers[0]):
                return None
            return _read_layer(database, layers[0], path)
    except (OSError, sqlite3.Error, shapely.errors.ShapelyError, NotImplementedError, IndexError, TypeError):
        return None  # the file is damaged or unusual


def _is_plain(layer: _Layer) -> bool:
    """Return whether a layer has plain shapes, and a system whose definition ends with its EPSG code."""
    has_epsg_code = layer.authority == "EPSG" and str(layer.definition).endswith(f'["EPSG","{layer.code}"]]')
    return has_epsg_code and layer.geometry_type in PLAIN_SHAPES


def _read_layer(database: sqlite3.Connection, layer: _Layer, path: Path) -> Features | None:
    """Return the features of a layer, or None if it is a view, or has unusual attributes or geometries."""
    columns = database.execute("SELECT name, type, pk FROM pragma_table_info(?)", [layer.table]).fetchall()
    generated = database.execute("SELECT name FROM pragma_table_xinfo(?) WHERE hidden", [layer.table]).fetchall()
    if generated:
        return None
    keys = [name for name, _, is_key in columns if is_key]
    types = {name: sql_type for name, sql_type, is_key in columns if not is_key}
    if len(keys) != 1 or types.pop(layer.geometry_column, None) is None:
        return None
    if not all(map(PLAIN_ATTRIBUTE.fullmatch, types.values())):
        return None

    selected = ", ".join(map(_quoted, [layer.geometry_column, *types]))
    rows = database.execute(f"SELECT {selected} FROM {_quoted(layer.table)} ORDER BY {_quoted(keys[0])}").fetchall()
    if not rows:
        return None
    blobs, *values = zip(*rows, strict=True)
    if not all(map(_is_of_one_type, values)):  # SQLite lets a cell ignore the type of its column
        return None
    geometries = shapely.from_wkb(np.array([_wkb_of(blob) for blob in blobs], object), on_invalid="fix")
    lacks_a_shape = shapely.is_missing(geometries) | shapely.is_empty(geometries)
    if lacks_a_shape.any() or (shapely.get_coordinate_dimension(geometries) > 2).any():
        return None
    LOG.info("%s: layer %s", path, layer.table)
    return Features(str(path), geometries, dict(zip(types, values, strict=True)), f"EPSG:{layer.code}")


def _is_of_one_type(cells: tuple[object, ...]) -> bool:
    types = {type(cell) for cell in cells if cell is not None}
    return len(types) <= 1 and bytes not in types


def _quoted(name: str) -> str:
    """Return the name of a table or a column as SQL writes it."""
    return '"' + name.replace('"', '""') + '"'


def _wkb_of(blob: bytes | None) -> bytes | None:
    """Return the WKB that follows a geometry's header and its bounding box."""
    if blob is None or blob[:2] != b"GP":
        return None
    envelope_code = (blob[FLAGS_BYTE] >> 1) & 0b111
    return blob[HEADER_BYTES + ENVELOPE_BYTES[envelope_code] :]
