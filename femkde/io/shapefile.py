"""Polygons with attributes, written as a Shapefile."""

from __future__ import annotations

import math
import numbers
import shutil
import struct
import tempfile
import warnings
from datetime import date
from pathlib import Path
from typing import Any

import shapely

from femkde.errors import InputError, require, warn
from femkde.geometry.crs import describe, to_wkt
from femkde.io.vectors import Feature

NAME_BYTES, TEXT_BYTES = 10, 254  # the most that dBASE allows in a field's name and in a cell
REAL_WIDTH, REAL_DECIMALS = 24, 15  # as GDAL declares them; the shortest exact text of any double fits
HEADER, FIELD = struct.Struct("<4BIHH20x"), struct.Struct("<11sc4xBB14x")  # the layouts of dBASE III


def write_shapefile(path: Path, features: list[Feature], crs: Any) -> None:
    """Write features that share their attributes' names, with .shx, .dbf, .cpg and, given a system, .prj beside it."""
    pyogrio = require("pyogrio", "gis", "Writing .shp files")
    table = _table(features)
    shapes = [None if shape.is_empty else shape for shape, _ in features]
    options = {"geometry_type": "MultiPolygon", "promote_to_multi": True, "crs": crs and to_wkt(crs)}
    # pyogrio would parse a ';' or a '!' in the path, so it writes elsewhere.
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as folder:
        warnings.filterwarnings("ignore", "'crs' was not provided")
        plain = Path(folder, "plain.shp")
        pyogrio.raw.write(str(plain), shapely.to_wkb(shapes), [], [], driver="ESRI Shapefile", **options)
        if crs is not None:
            if not plain.with_suffix(".prj").is_file():
                raise InputError(f"A Shapefile cannot name the coordinate system {describe(crs)}. Write a .gpkg.")
            shutil.move(plain.with_suffix(".prj"), path.with_suffix(".prj"))
        shutil.move(plain.with_suffix(".shx"), path.with_suffix(".shx"))
        shutil.move(plain, path)
    path.with_suffix(".dbf").write_bytes(table)
    path.with_suffix(".cpg").write_text("UTF-8", "ascii")


def _table(features: list[Feature]) -> bytes:
    """Make the .dbf. GDAL's own has 15 decimals and no exponent, which would turn a density of 1e-16 into 0."""
    names = list(features[0][1]) if features else []
    descriptors, columns = [], []
    for name, short_name in zip(names, _short_names(names), strict=True):
        kind, width, decimals, cells = _column(name, [attributes[name] for _, attributes in features])
        descriptors.append(FIELD.pack(short_name.encode(), kind, width, decimals))
        columns.append(cells)
    records = [b" " + b"".join(cells) for cells in zip(*columns, strict=True)]  # a space marks a record as not deleted
    today = date.today()
    header_size = HEADER.size + FIELD.size * len(names) + 1
    record_size = len(records[0]) if records else 1
    header = HEADER.pack(3, today.year - 1900, today.month, today.day, len(records), header_size, record_size)
    return b"".join([header, *descriptors, b"\r", *records, b"\x1a"])


def _column(name: str, values: list[Any]) -> tuple[bytes, int, int, list[bytes]]:
    """Give a column's dBASE type, its width, its decimals, and its cells."""
    known = [value for value in values if value is not None]
    if known and all(isinstance(value, numbers.Integral) for value in known):
        cells = [b"" if value is None else b"%d" % value for value in values]
        width = max(map(len, cells))
        return b"N", width, 0, [cell.rjust(width) for cell in cells]
    if known and all(isinstance(value, numbers.Real) for value in known):
        cells = [b"" if value is None or not math.isfinite(value) else b"%r" % float(value) for value in values]
        return b"F", REAL_WIDTH, REAL_DECIMALS, [cell.rjust(REAL_WIDTH) for cell in cells]
    cells = [b"" if value is None else str(value).encode(errors="replace") for value in values]
    width = max(1, *map(len, cells))
    if width > TEXT_BYTES:
        raise InputError(
            f"A Shapefile holds {TEXT_BYTES} bytes of text in a cell, and a value of {name!r} has {width:,}. "
            "Shorten it, or write a .gpkg."
        )
    return b"C", width, 0, [cell.ljust(width) for cell in cells]


def _short_names(names: list[str]) -> list[str]:
    """Give names that fit and that differ in more than their case, with a warning if any had to change."""
    fitting: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: len(name.encode()) > NAME_BYTES):  # those that fit choose first
        short_name, number = _cut(name, NAME_BYTES), 1
        while short_name.casefold() in taken:
            number += 1
            short_name = _cut(name, NAME_BYTES - len(f"_{number}")) + f"_{number}"
        fitting[name] = short_name
        taken.add(short_name.casefold())
    if changed := [f"{name!r} is {short_name!r}" for name, short_name in fitting.items() if short_name != name]:
        warn(f"A Shapefile's fields have names of {NAME_BYTES} letters at most, so {', '.join(changed)}.")
    return [fitting[name] for name in names]


def _cut(text: str, size: int) -> str:
    return text.encode()[:size].decode(errors="ignore")
