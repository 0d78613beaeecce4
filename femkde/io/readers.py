"""The table of readers. A format is one function and one row of `READERS`."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from femkde.base.aliases import PathLike
from femkde.errors import InputError
from femkde.io.archives import MAX_TABLE, members, unpack
from femkde.io.delimited import DelimitedTable
from femkde.io.encoding import decode_file
from femkde.io.features import MAX_TEXT, Features, read_text
from femkde.io.files import existing, reading
from femkde.io.gis import SIGNATURES, layer_option, read_gis
from femkde.io.gpx import read_gpx
from femkde.io.kml import read_kml
from femkde.io.legs import Paths, as_outline
from femkde.io.meshes import read_mesh
from femkde.io.rasters import DRIVERS, describe_grid, read_mask
from femkde.io.sheets import read_npy, read_xlsx
from femkde.io.vertices import shapes_in
from femkde.tables.table import Table

TABLES, DOCUMENTS = (".csv", ".tsv", ".txt"), (".geojson", ".kml", ".kmz", ".gpx", ".wkt")  # in a zip file
NOTES = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e|citations?|rights)[^/]*\.txt$|reference-data\.csv$")
LONGEST_STEM = 50  # letters of a member's name that its unpacked copy keeps, so that any file system takes it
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


def _parquet(path: Path, layer: str | None, kind: str) -> Table:
    from femkde.io.parquet import ParquetTable  # Arrow's Parquet library is slow to load

    return ParquetTable(path, kind)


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
    return Features(str(path), shapes, {}, crs, stepped=True, rasters=(describe_grid(path, "domain"),))


def _zip(path: Path, layer: str | None, kind: str) -> Table | Features:
    """GIS layers, or else the one table or document in it. Of a Darwin Core archive, the occurrences."""
    with reading(path, "a zip file"):
        layers, names = members(path, tuple(SIGNATURES), MAX_TABLE), members(path, TABLES + DOCUMENTS, MAX_TABLE)
    if layers and layer not in names:
        return read_gis(path, layer, kind)
    member, inner_layer = _member(path, names, layer, kind)
    note = f"{member!r} of the zip file"
    suffix = PurePosixPath(member).suffix.lower()
    if suffix in TABLES:
        table = DelimitedTable(path, member)
        table.notes = (note, *table.notes)
        return table
    with reading(path, "a zip file"), tempfile.TemporaryDirectory() as folder:
        members(path, (suffix,), MAX_TEXT)
        stem = re.sub(r"[^\w -]", "_", PurePosixPath(member).stem)[:LONGEST_STEM]
        copy = unpack(path, member, Path(folder, stem + suffix))
        found: Any = READERS[suffix](copy, inner_layer, kind)
    return replace(found, name=f"{member} in {path}", notes=(note, *found.notes))


def _member(path: Path, names: list[str], layer: str | None, kind: str) -> tuple[str, str | None]:
    """Choose the member of a zip file to read. A `layer` that names no member is passed on to its one document."""
    named = [name for name in names if layer in (name, PurePosixPath(name).name, PurePosixPath(name).stem)]
    core = [name for name in names if PurePosixPath(name).name.lower() == "occurrence.txt"]
    data = [name for name in names if not NOTES.search(name)]
    unpacked = [name for name in data if not name.lower().endswith(".kmz")]  # downloads often add a KMZ to view
    default = core or unpacked or data or names
    if layer and not named and len(default) == 1 and default[0].lower().endswith((".kml", ".kmz", ".gpx")):
        return default[0], layer
    chosen = named if layer else default
    if len(chosen) > 1:
        chosen = [name for name in chosen if not name.lower().endswith(".kmz")] or chosen
    if len(chosen) != 1:
        choose = f"Choose with {layer_option(kind)}: {', '.join(names)}."
        cure = choose if names else "Unpack it, and name the file to read."
        raise InputError(f"{path} holds {len(chosen) or 'no'} such tables or layers. {cure}")
    return chosen[0], None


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


def open_shapes(
    path: PathLike, layer: str | None, kind: str, choose: Callable[[Features], Features] | None = None
) -> Any:
    """Read the `Features` of a file, or for an unknown suffix its meshio mesh.

    The function `choose` picks among the features, before any lines of KML and GPX are joined into an outline.
    """
    reader = _reader(Path(path))
    path = existing(path, folder_allowed=True)
    if path.is_dir():
        reader = _parquet
    if reader is None or path.name.lower().endswith(".vol.gz"):
        return read_mesh(path)
    found = reader(path, layer, kind)
    features = found if isinstance(found, Features) else shapes_in(found, kind)
    if choose is not None:
        features = choose(features)
    return as_outline(features) if isinstance(features, Paths) and kind == "Polygon" else features


def _reader(path: Path) -> Callable[[Path, str | None, str], Table | Features] | None:
    suffix = path.suffix.lower()
    for suffixes, (what, cure) in UNREAD.items():
        if suffix in suffixes.split():
            raise InputError(f"Cannot read {path}: femkde does not read {what} ({suffix}). {cure}")
    return None if path.is_dir() else READERS.get(suffix)
