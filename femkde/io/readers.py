"""The table of readers. A format is one function and one row of `READERS`."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from femkde.errors import InputError
from femkde.io.archives import MAX_TABLE, members, unpack
from femkde.io.delimited import DelimitedTable
from femkde.io.encoding import decode_file
from femkde.io.features import MAX_TEXT, Features, read_text
from femkde.io.files import PathLike, existing, reading
from femkde.io.gis import SIGNATURES, read_gis, read_gpx, read_kml
from femkde.io.meshes import read_mesh
from femkde.io.rasters import DRIVERS, read_mask
from femkde.io.sheets import read_npy, read_xlsx
from femkde.io.table import Table
from femkde.io.vertices import shapes_in

TABLES, DOCUMENTS = (".csv", ".tsv", ".txt"), (".geojson", ".kml", ".gpx", ".wkt")  # in a zip file
NOTES = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e|citations?|rights)[^/]*\.txt$|reference-data\.csv$")
OGR = "Convert it with QGIS, or: ogr2ogr out.gpkg INPUT"
UNREAD = {
    ".xls .xlsb .ods .numbers": ("a spreadsheet of another kind than .xlsx", "Save it as .xlsx or CSV."),
    ".rds .rda .rdata": ("R's own format", "In R, save it with write.csv, or with sf::st_write as .gpkg."),
    ".dta .sav .sas7bdat .mat .pkl": ("the format of a statistics program", "Export it from there as CSV."),
    ".gdb .mdb .sqlite .gml .mif .dxf .osm .pbf .topojson .vrt": ("a GIS format that it has no reader for", OGR),
    ".dbf .shx .prj": ("a part of a Shapefile by itself", "Name the .shp beside it."),
    ".fit .tcx .nmea": ("this format of GPS devices", "Export it as GPX, or convert it with GPSBabel."),
    ".nc .grd .jp2": ("this raster format", "Convert it: gdal_translate INPUT out.tif"),
    ".feather .arrow": ("Arrow files", "Save it as Parquet, or pass the table itself in Python."),
    ".7z .rar .tar .tgz .bz2 .xz .zst": ("this kind of archive", "Unpack it first."),
}


def _parquet(path: Path, *_: Any) -> Table:
    from femkde.io.parquet import ParquetTable  # Arrow's Parquet library is slow to load

    return ParquetTable(path)


def _txt(path: Path, layer: str | None, kind: str) -> Table | Features:
    if kind != "Point":
        with reading(path, "text"), path.open("rb") as file:
            head = decode_file(file.read(4000))
        if re.search(r"(?im)^\W*(SRID=\d+;)?(MULTI|POLYGON|LINESTRING|GEOMETRYCOLL)\w*[ ZM]*\(|\A\s*[{\[]", head):
            return read_text(path, layer, kind)
    return DelimitedTable(path)


def _mask(path: Path, layer: str | None, kind: str) -> Features:
    if kind == "Point":
        raise InputError(f"{path} is a raster, not points. A raster can be the domain, the friction or the pilot.")
    shapes, crs = read_mask(path)
    return Features(str(path), shapes, {}, crs, stepped=True)


def _zip(path: Path, layer: str | None, kind: str) -> Table | Features:
    """GIS layers, or else the one table or document in it. Of a Darwin Core archive, the occurrences."""
    with reading(path, "a zip file"):
        layers, names = members(path, tuple(SIGNATURES), MAX_TABLE), members(path, TABLES + DOCUMENTS, MAX_TABLE)
    named = [name for name in names if layer in (name, PurePosixPath(name).name, PurePosixPath(name).stem)]
    if layers and not (named and layer in names):
        return read_gis(path, layer, kind)
    core = [name for name in names if PurePosixPath(name).name.lower() == "occurrence.txt"]
    chosen = named if layer else core or [name for name in names if not NOTES.search(name)] or names
    if len(chosen) != 1:
        option = "points_layer (--points-layer)" if kind == "Point" else "layer of Domain.read (--layer)"
        cure = f"Choose with {option}: {', '.join(names)}." if names else "Unpack it, and name the file to read."
        raise InputError(f"{path} holds {len(chosen) or 'no'} such tables or layers. {cure}")
    if (suffix := PurePosixPath(chosen[0]).suffix.lower()) in TABLES:
        return DelimitedTable(path, chosen[0])
    with reading(path, "a zip file"), tempfile.TemporaryDirectory() as folder:
        members(path, (suffix,), MAX_TEXT)
        found: Any = READERS[suffix](unpack(path, chosen[0], Path(folder, f"member{suffix}")), None, kind)
    return replace(found, name=f"{chosen[0]} in {path}")


# Each takes the path, a layer's name or None, and the kind of geometry that is wanted.
READERS: dict[str, Callable[[Path, str | None, str], Table | Features]] = {
    **dict.fromkeys([".csv", ".tsv", ".gz"], lambda path, *_: DelimitedTable(path)),
    **dict.fromkeys([".geojson", ".json", ".wkt"], read_text),
    **dict.fromkeys(SIGNATURES, read_gis),
    **dict.fromkeys([".kml", ".kmz"], read_kml),
    **dict.fromkeys([".parquet", ".pq", ".geoparquet"], _parquet),
    **dict.fromkeys([".xlsx", ".xlsm"], lambda path, sheet, _: read_xlsx(path, sheet)),
    **dict.fromkeys(DRIVERS, _mask),
    ".gpx": read_gpx,
    ".npy": lambda path, *_: read_npy(path),
    ".txt": _txt,
    ".zip": _zip,
}


def open_points(path: PathLike, layer: str | None = None) -> Table:
    """The table in a file. `layer` names a GIS layer or a sheet. An unknown suffix is taken for delimited text."""
    path = existing(path, folder_allowed=True)
    reader = _reader(path) or (_parquet if path.is_dir() else READERS[".csv"])
    found = reader(path, layer, "Point")
    return found.points() if isinstance(found, Features) else found


def open_shapes(path: PathLike, layer: str | None, kind: str) -> Any:
    """The `Features` in a file, or for an unknown suffix its meshio mesh."""
    reader = _reader(Path(path))
    path = existing(path)
    if reader is None or path.name.lower().endswith(".vol.gz"):
        return read_mesh(path)
    found = reader(path, layer, kind)
    return found if isinstance(found, Features) else shapes_in(found, kind)


def _reader(path: Path) -> Callable[[Path, str | None, str], Table | Features] | None:
    suffix = path.suffix.lower()
    for suffixes, (what, cure) in UNREAD.items():
        if suffix in suffixes.split():
            raise InputError(f"Cannot read {path}: femkde does not read {what} ({suffix}). {cure}")
    return None if path.is_dir() else READERS.get(suffix)
