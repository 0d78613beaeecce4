"""Polygons or lines with attributes, written as a Shapefile."""

from __future__ import annotations

import shutil
import struct
import tempfile
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from femkde.errors import InputError, require, warn
from femkde.geometry.crs import describe
from femkde.io.attributes import as_text
from femkde.io.vectors import Cells, ColumnTypes, Feature, columns_of, write_with_gdal

if TYPE_CHECKING:
    from pyproj import CRS

NAME_BYTES, TEXT_BYTES = 10, 254  # the most that dBASE allows in a field's name and in a cell
REAL_WIDTH, REAL_DECIMALS = 24, 15  # as GDAL declares them; the shortest exact text of any double fits
DATE_WIDTH = 8  # YYYYMMDD, or zeros for null
FLAGS = {True: b"T", False: b"F", None: b"?"}
MOST_BYTES = 65_535  # in the header, and in a record

# The layout of a .dbf, which is a table of dBASE III.
VERSION = 3
HEADER = struct.Struct("<4BIHH20x")  # the version, the date, the number of records, and the sizes of header and record
FIELD = struct.Struct("<11sc4xBB14x")  # a field's name, type, width and decimals
END_OF_HEADER = b"\r"
NOT_DELETED = b" "  # starts each record
END_OF_FILE = b"\x1a"


class Column(NamedTuple):
    """A column of a .dbf, whose `cells` are padded to its `width` in bytes."""

    type: bytes  # N for whole numbers, F for real ones, L for flags, D for dates, C for text
    width: int
    decimals: int
    cells: list[bytes]


def write_shapefile(path: Path, features: list[Feature], crs: CRS | None, types: ColumnTypes | None = None) -> None:
    """Write features that share their attributes' names, with .shx, .dbf, .cpg and, given a system, .prj beside it.

    `types` is as for `write_vectors`.
    """
    require("pyogrio", "gis", "Writing .shp files")
    table = _table(columns_of(features, types), len(features))
    shapes = np.array([None if shape is None or shape.is_empty else shape for shape, _ in features], object)
    with tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "plain.shp")
        write_with_gdal(draft, shapes, {}, crs, driver="ESRI Shapefile")
        if crs is not None:
            if not draft.with_suffix(".prj").is_file():
                raise InputError(f"A Shapefile cannot name the coordinate system {describe(crs)}. Write a .gpkg.")
            shutil.move(draft.with_suffix(".prj"), path.with_suffix(".prj"))
        shutil.move(draft.with_suffix(".shx"), path.with_suffix(".shx"))
        shutil.move(draft, path)
    path.with_suffix(".dbf").write_bytes(table)
    path.with_suffix(".cpg").write_text("UTF-8", "ascii")


def _table(columns: dict[str, Cells], row_count: int) -> bytes:
    """Make the .dbf. GDAL's own has 15 decimals and no exponent, which would turn a density of 1e-16 into 0."""
    fields = [_column(name, cells) for name, cells in columns.items()]
    header_size = HEADER.size + FIELD.size * len(fields) + len(END_OF_HEADER)
    record_size = len(NOT_DELETED) + sum(field.width for field in fields)
    if max(header_size, record_size) > MOST_BYTES:
        raise InputError(f"A Shapefile has no room for these {len(fields):,} columns. Write a .gpkg or a .csv.")
    descriptors = [
        FIELD.pack(name.encode(), field.type, field.width, field.decimals)
        for name, field in zip(_short_names(list(columns)), fields, strict=True)
    ]
    records = [NOT_DELETED + b"".join(field.cells[row] for field in fields) for row in range(row_count)]
    today = date.today()
    header = HEADER.pack(VERSION, today.year - 1900, today.month, today.day, len(records), header_size, record_size)
    return b"".join([header, *descriptors, END_OF_HEADER, *records, END_OF_FILE])


def _column(name: str, column: Cells) -> Column:
    """Return the values as a column of flags, dates, whole numbers or real numbers, or else of text."""
    values = column.values
    if column.type is bool:
        return Column(b"L", 1, 0, [FLAGS[value] for value in values])
    if column.type is date:
        cells = [b"" if value is None else value.isoformat().replace("-", "").encode() for value in values]
        return Column(b"D", DATE_WIDTH, 0, [cell.ljust(DATE_WIDTH, b"0") for cell in cells])
    if column.type is int:
        cells = [b"" if value is None else b"%d" % value for value in values]
        width = max(map(len, cells), default=0) or 1
        return Column(b"N", width, 0, [cell.rjust(width) for cell in cells])
    if column.type is float:
        cells = [b"" if value is None else b"%r" % float(value) for value in values]
        return Column(b"F", REAL_WIDTH, REAL_DECIMALS, [cell.rjust(REAL_WIDTH) for cell in cells])
    cells = [b"" if value is None else as_text(value).encode(errors="replace") for value in values]
    width = max(map(len, cells), default=0) or 1
    if width > TEXT_BYTES:
        raise InputError(
            f"A Shapefile holds {TEXT_BYTES} bytes of text in a cell, and a value of {name!r} has {width:,}. "
            "Shorten it, or write a .gpkg."
        )
    return Column(b"C", width, 0, [cell.ljust(width) for cell in cells])


def _short_names(names: list[str]) -> list[str]:
    """Return names that fit and that differ in more than their case, with a warning if any had to change."""
    fitting: dict[str, str] = {}
    taken: set[str] = set()
    for name in sorted(names, key=lambda name: len(name.encode()) > NAME_BYTES):  # those that fit choose first
        short_name = _cut(name, NAME_BYTES)
        number = 1
        while short_name.casefold() in taken:
            number += 1
            ending = f"_{number}"
            short_name = _cut(name, NAME_BYTES - len(ending)) + ending
        fitting[name] = short_name
        taken.add(short_name.casefold())
    changed = [f"{name!r} is {short_name!r}" for name, short_name in fitting.items() if short_name != name]
    if changed:
        warn(f"A Shapefile's fields have names of {NAME_BYTES} letters at most, so {', '.join(changed)}.")
    return [fitting[name] for name in names]


def _cut(text: str, size: int) -> str:
    """Cut a text to at most `size` bytes, between two letters."""
    return text.encode()[:size].decode(errors="ignore")
