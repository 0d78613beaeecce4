"""The table of readers. A format is one function and one row of `READERS`."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, cast

from femkde.base.aliases import PathLike
from femkde.errors import InputError, sentences
from femkde.io.archives import MAX_TABLE, members, unpack
from femkde.io.delimited import DelimitedTable
from femkde.io.encoding import decode_file
from femkde.io.features import MAX_TEXT, Features, read_text
from femkde.io.files import existing, reading
from femkde.io.frames import point_table
from femkde.io.gis import SIGNATURES, read_gis
from femkde.io.layer_option import layer_advice, layer_option, warn_of_idle_layer
from femkde.io.legs import Paths, as_outline
from femkde.io.meshes import read_mesh
from femkde.io.rasters import DRIVERS, describe_grid, read_mask
from femkde.io.sheets import read_npy, read_xlsx
from femkde.io.vertices import shapes_in
from femkde.tables.table import Table

# A reader takes the path, a layer's name or None, and the kind of geometry that is wanted.
Reader = Callable[[Path, str | None, str], Table | Features]

ZIPPED_TABLES = (".csv", ".tsv", ".txt")
ZIPPED_DOCUMENTS = (".geojson", ".kml", ".kmz", ".gpx", ".wkt")
LAYERED_DOCUMENTS = (".kml", ".kmz", ".gpx")
NOT_DATA = re.compile(r"(?i)(^|/)(read_?me|licen[cs]e|citations?|rights)[^/]*\.txt$|reference-data\.csv$")
LONGEST_STEM = 50  # letters of a member's name that its unpacked copy keeps, so that any file system takes it
WKT_OR_JSON = re.compile(r"(?im)^\W*(SRID=\d+;)?(MULTI|POLYGON|LINESTRING|GEOMETRYCOLL)\w*[ ZM]*\(|\A\s*[{\[]")
TXT_HEAD_BYTES = 4000  # that are searched for the start of WKT, which may follow some lines of comments


class Unread(NamedTuple):
    """Formats that have no reader: their suffixes with blanks between, what they are, and what to do."""

    suffixes: str
    description: str
    cure: str


UNREAD = (
    Unread(".xls .xlsb .ods .numbers", "a spreadsheet of another kind than .xlsx", "Save it as .xlsx or CSV."),
    Unread(".rds .rda .rdata", "R's own format", "In R, save it with write.csv, or with sf::st_write as .gpkg."),
    Unread(".dta .sav .sas7bdat .mat .pkl", "the format of a statistics program", "Export it from there as CSV."),
    Unread(
        ".gdb .mdb .sqlite .gml .mif .dxf .osm .pbf .topojson .vrt",
        "this GIS format",
        "Convert it with QGIS, or: ogr2ogr out.gpkg INPUT",
    ),
    Unread(".graphml", "graphs", "In OSMnx, save it with save_graph_geopackage, and give that file's edges."),
    Unread(".dbf .shx .prj", "a part of a Shapefile by itself", "Name the .shp beside it."),
    Unread(".fit .tcx .nmea", "this format of GPS devices", "Export it as GPX, or convert it with GPSBabel."),
    Unread(".nc .grd .jp2", "this raster format", "Convert it: gdal_translate INPUT out.tif"),
    Unread(".feather .arrow", "Arrow files", "Save it as Parquet, or pass the table itself in Python."),
    Unread(".7z .rar .tar .tgz .bz2 .xz .zst", "this kind of archive", "Unpack it first."),
)


def _read_delimited(path: Path, layer: str | None, kind: str) -> Table:
    warn_of_idle_layer(str(path), layer, kind)
    return DelimitedTable(path)


def _read_npy(path: Path, layer: str | None, kind: str) -> Table:
    warn_of_idle_layer(str(path), layer, kind)
    return read_npy(path)


def _read_parquet(path: Path, layer: str | None, kind: str) -> Table:
    from femkde.io.parquet import ParquetTable  # Arrow's Parquet library is slow to load

    warn_of_idle_layer(str(path), layer, kind)
    return ParquetTable(path, kind)


def _read_geopackage(path: Path, layer: str | None, kind: str) -> Features:
    from femkde.io.geopackage import read_geopackage  # only this format needs SQLite

    return read_geopackage(path, layer, kind)


def _read_kml(path: Path, layer: str | None, kind: str) -> Features:
    from femkde.io.kml import read_kml  # only this format and GPX need the readers of XML

    return read_kml(path, layer, kind)


def _read_gpx(path: Path, layer: str | None, kind: str) -> Features:
    from femkde.io.gpx import read_gpx

    return read_gpx(path, layer, kind)


def _read_txt(path: Path, layer: str | None, kind: str) -> Table | Features:
    """Read a table; or, if shapes are wanted and the file starts like them, WKT or GeoJSON."""
    if kind != "Point":
        with reading(path, "text"), path.open("rb") as file:
            head = decode_file(file.read(TXT_HEAD_BYTES))
        if WKT_OR_JSON.search(head):
            return read_text(path, layer, kind)
    return _read_delimited(path, layer, kind)


def _read_raster(path: Path, layer: str | None, kind: str) -> Features:
    """Read the cells of a raster that hold data, as polygons."""
    if kind == "Point":
        raise InputError(f"{path} is a raster, not points. A raster can be the domain, the friction or the pilot.")
    warn_of_idle_layer(str(path), layer, kind)
    shapes, crs = read_mask(path)
    return Features(str(path), shapes, {}, crs, stepped=True, rasters=(describe_grid(path, "domain"),))


def _read_zip(path: Path, layer: str | None, kind: str) -> Table | Features:
    """Read the GIS layers in a zip file, or else its one table or document."""
    with reading(path, "a zip file"):
        gis_files = members(path, tuple(SIGNATURES), MAX_TABLE)
        names = members(path, ZIPPED_TABLES + ZIPPED_DOCUMENTS, MAX_TABLE)
    if gis_files and layer not in names:
        return read_gis(path, layer, kind)
    member, inner_layer = _choose_member(path, names, layer, kind)
    note = f"{member!r} of the zip file"
    if PurePosixPath(member).suffix.lower() in ZIPPED_TABLES:
        table = DelimitedTable(path, member)
        table.notes = (note, *table.notes)
        return table
    features = _read_zipped_document(path, member, inner_layer, kind)
    return replace(features, name=f"{member} in {path}", notes=(note, *features.notes))


def _read_zipped_document(path: Path, member: str, layer: str | None, kind: str) -> Features:
    """Unpack a document to a temporary file, and read that."""
    suffix = PurePosixPath(member).suffix.lower()
    stem = re.sub(r"[^\w -]", "_", PurePosixPath(member).stem)[:LONGEST_STEM]
    with reading(path, "a zip file"), tempfile.TemporaryDirectory() as folder:
        members(path, (suffix,), MAX_TEXT)  # which checks its size
        copy = unpack(path, member, Path(folder, stem + suffix))
        return cast(Features, READERS[suffix](copy, layer, kind))


def _choose_member(path: Path, names: list[str], layer: str | None, kind: str) -> tuple[str, str | None]:
    """Return the member of a zip file to read, and the layer to read in it.

    A `layer` names a member. If it names none, it is passed on to the one document that has layers of its own.
    """
    candidates = _likely_members(names)
    if layer:
        named = [name for name in names if layer in (name, PurePosixPath(name).name, PurePosixPath(name).stem)]
        if not named and len(candidates) == 1 and candidates[0].lower().endswith(LAYERED_DOCUMENTS):
            return candidates[0], layer
        candidates = _preferring_others_to_kmz(named)
    if len(candidates) == 1:
        return candidates[0], None
    if names:
        cure = layer_advice(kind, f"Choose with {layer_option(kind)}: {', '.join(names)}.")
    else:
        cure = "Unpack it, and name the file to read."
    raise InputError(sentences(f"{path} holds {len(candidates) or 'no'} such tables or layers.", cure))


def _likely_members(names: list[str]) -> list[str]:
    """Return the members that are most likely the data. Of a Darwin Core archive, those are the occurrences."""
    occurrences = [name for name in names if PurePosixPath(name).name.lower() == "occurrence.txt"]
    data = [name for name in names if not NOT_DATA.search(name)]
    return occurrences or _preferring_others_to_kmz(data) or names


def _preferring_others_to_kmz(names: list[str]) -> list[str]:
    """Leave out any KMZ unless there is nothing else. Downloads often add one, as a view of the same data."""
    return [name for name in names if not name.lower().endswith(".kmz")] or names


READERS: dict[str, Reader] = {
    **dict.fromkeys([".csv", ".tsv", ".gz"], _read_delimited),
    **dict.fromkeys([".geojson", ".json", ".wkt"], read_text),
    **dict.fromkeys([".shp", ".fgb"], read_gis),
    **dict.fromkeys([".kml", ".kmz"], _read_kml),
    **dict.fromkeys([".parquet", ".pq", ".geoparquet"], _read_parquet),
    **dict.fromkeys([".xlsx", ".xlsm"], lambda path, sheet, kind: read_xlsx(path, sheet)),
    **dict.fromkeys(DRIVERS, _read_raster),
    ".gpkg": _read_geopackage,
    ".gpx": _read_gpx,
    ".npy": _read_npy,
    ".txt": _read_txt,
    ".zip": _read_zip,
}


def open_points(path: PathLike, layer: str | None = None) -> Table:
    """Return the table in a file. `layer` names a GIS layer or a sheet. An unknown suffix means delimited text."""
    path = existing(path, folder_allowed=True)
    _refuse_unread_format(path)
    reader = _reader_for(path) or _read_delimited
    content = reader(path, layer, "Point")
    return point_table(content) if isinstance(content, Features) else content


def open_shapes(
    path: PathLike, layer: str | None, kind: str, choose: Callable[[Features], Features] | None = None
) -> Any:
    """Return the `Features` of a file, or for an unknown suffix its meshio mesh.

    The function `choose` picks among the features, before any lines of KML and GPX are joined into an outline.
    """
    _refuse_unread_format(Path(path))
    path = existing(path, folder_allowed=True)
    reader = _reader_for(path)
    is_netgen_mesh = path.name.lower().endswith(".vol.gz")
    if reader is None or is_netgen_mesh:
        warn_of_idle_layer(str(path), layer, kind)
        return read_mesh(path)
    content = reader(path, layer, kind)
    features = content if isinstance(content, Features) else shapes_in(content, kind)
    if choose is not None:
        features = choose(features)
    if isinstance(features, Paths) and kind == "Polygon":
        return as_outline(features)
    return features


def _reader_for(path: Path) -> Reader | None:
    """Return the reader for a folder or for a file's suffix, if there is one."""
    if path.is_dir():
        return _read_parquet
    return READERS.get(path.suffix.lower())


def _refuse_unread_format(path: Path) -> None:
    suffix = path.suffix.lower()
    for unread in UNREAD:
        if suffix in unread.suffixes.split():
            raise InputError(f"Cannot read {path}: femkde does not read {unread.description} ({suffix}). {unread.cure}")
