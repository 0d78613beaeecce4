"""The table of readers. A format is one function and one row of `READERS`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from femkde.io.delimited import DelimitedTable
from femkde.io.features import Features, read_gis, read_text
from femkde.io.files import PathLike, existing
from femkde.io.meshes import read_mesh
from femkde.io.parquet import ParquetTable
from femkde.io.sheets import read_npy, read_xlsx
from femkde.io.table import Table

# Each takes the path, a layer's name or None, and the kind of geometry that is wanted.
READERS: dict[str, Callable[[Path, str | None, str], Table | Features]] = {
    **dict.fromkeys([".geojson", ".json", ".wkt"], read_text),
    **dict.fromkeys([".shp", ".zip", ".gpkg"], read_gis),
    **dict.fromkeys([".parquet", ".pq"], lambda path, *_: ParquetTable(path)),
    **dict.fromkeys([".xlsx", ".xlsm"], lambda path, sheet, _: read_xlsx(path, sheet)),
    ".npy": lambda path, *_: read_npy(path),
    ".txt": lambda path, layer, kind: DelimitedTable(path) if kind == "Point" else read_text(path, layer, kind),
}


def open_points(path: PathLike, layer: str | None = None) -> Table:
    """The table in a file. `layer` names a GIS layer or a sheet. An unknown suffix is taken for delimited text."""
    path = existing(path, folder_allowed=True)
    reader = READERS.get(".parquet" if path.is_dir() else path.suffix.lower())
    found = DelimitedTable(path) if reader is None else reader(path, layer, "Point")
    return found.points() if isinstance(found, Features) else found


def open_outline(path: PathLike, layer: str | None = None) -> Any:
    """The `Features` in a file, or for an unknown suffix its meshio mesh."""
    path = existing(path)
    reader = READERS.get(path.suffix.lower())
    found = None if reader is None else reader(path, layer, "Polygon")
    return found if isinstance(found, Features) else read_mesh(path)
