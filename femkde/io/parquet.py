"""A Parquet file, or a folder of them, read a row group at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from femkde.errors import InputError
from femkde.io.files import reading
from femkde.io.geoparquet import GeometryColumn, common_system, converted, geometry_column
from femkde.tables.geometries import to_shapes
from femkde.tables.table import BATCH, Batch, Table, to_arrow

PIECE = 4 * BATCH  # rows: smaller row groups are read together


@dataclass(frozen=True)
class Piece:
    """Row groups of one file that follow `first_row` other rows, and the columns that the file's folders give."""

    file: str
    groups: list[int]
    first_row: int
    keys: dict[str, str]
    geometry: GeometryColumn | None


class ParquetTable(Table):
    """Folders named key=value, as Hive, Spark and pandas write them, give further columns.

    Each file's primary geometries appear in one column and in one system. `kind` is the kind that is wanted.
    """

    def __init__(self, path: Path, kind: str = "Point") -> None:
        self.name = str(path)
        files = [path] if not path.is_dir() else sorted(file for file in path.rglob("*") if _is_data(file, path))
        if not files:
            raise InputError(f"The folder {path} holds no Parquet files. Name a file, or a folder of Parquet files.")
        pieces: list[Piece] = []
        columns: dict[str, list[str]] = {}  # by file
        for file in files:
            folders = file.relative_to(path).parts[:-1]
            keys = {key: unquote(value) for key, is_pair, value in (f.partition("=") for f in folders) if is_pair}
            with reading(file, "Parquet"), pq.ParquetFile(file) as parquet:
                name, geometry = str(file.resolve()), geometry_column(parquet)
                if geometry is not None and kind == "Point":
                    geometry = replace(geometry, spherical=False)  # points have no edges
                columns[name] = list(dict.fromkeys([*parquet.schema_arrow.names, *keys]))
                pieces += [Piece(name, groups, first, keys, geometry) for groups, first in _row_groups(parquet)]
        self._pieces = [piece for piece in pieces if piece.groups] or pieces[:1]  # an empty file has no say
        self.columns = columns[self._pieces[0].file]
        self.notes = (f"all {len(files):,} files of the folder",) if len(files) > 1 else ()
        self._geometry_name: str | None = None
        self._converts = False
        if any(piece.geometry for piece in self._pieces):
            self._settle_geometries(columns)

    def _settle_geometries(self, columns: dict[str, list[str]]) -> None:
        """Choose the one column and the one system for the geometries of all files."""
        declared = next(piece.geometry for piece in self._pieces if piece.geometry)
        by_file = {piece.file: piece.geometry or GeometryColumn(declared.name, None) for piece in self._pieces}
        crs, note = common_system(by_file)
        spherical = any(column.spherical for column in by_file.values())
        self.columns = columns[next(piece.file for piece in self._pieces if piece.geometry)]
        if declared.name not in self.columns:
            raise InputError(f"{self.name} lacks the column {declared.name!r} that its metadata name. Save it again.")
        self.shapes = (self.columns.index(declared.name), crs)
        self._geometry_name = declared.name
        self._converts = spherical or note is not None
        self._pieces = [replace(piece, geometry=by_file[piece.file]) for piece in self._pieces]
        if len(names := dict.fromkeys(column.name for column in by_file.values())) > 1:
            self.notes += (f"geometries from each file's primary column ({', '.join(map(repr, names))})",)
        if note is not None:
            self.notes += (note,)
        if spherical:
            self.notes += ("spherical edges followed along great circles",)

    def pieces(self) -> Sequence[Any]:
        return self._pieces

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        wanted = [self.columns[k] for k in columns]
        names = [piece.geometry.name if name == self._geometry_name else name for name in wanted]
        file, row = piece.file, piece.first_row
        with reading(file, "Parquet"), pq.ParquetFile(file, pre_buffer=False, buffer_size=2**20) as parquet:
            stored = [name for name in dict.fromkeys(names) if name in parquet.schema_arrow.names]
            if lacking := [name for name in names if name not in stored and name not in piece.keys]:
                raise InputError(f"{file} has no column {lacking[0]!r}, unlike the first file. Move it out.")
            for rows in parquet.iter_batches(BATCH, piece.groups, stored) if piece.groups else []:
                cells = {name: to_arrow(rows[name], rows.schema.field(name)) for name in stored}
                data = [cells[name] if name in cells else pa.repeat(piece.keys[name], len(rows)) for name in names]
                batch = Batch(data, range(row + 1, row + 1 + len(rows)), file)
                for k, name in enumerate(wanted):
                    if self._converts and name == self._geometry_name:
                        data[k] = self._converted(batch, k, piece.geometry)
                yield batch
                row += len(rows)
        if row == piece.first_row:
            yield Batch([pa.array([], pa.float64()) for _ in names], range(0), file)

    def _converted(self, batch: Batch, index: int, geometry: GeometryColumn) -> pa.Array:
        """Give a file's geometries as WKB in the system of the whole table."""
        crs = self.shapes[1] if self.shapes else None
        shapes = to_shapes(batch, index, geometry.name, geometry.kind)
        return pa.array(shapely.to_wkb(converted(shapes, geometry, crs, batch.origin)), pa.large_binary())


def _row_groups(parquet: pq.ParquetFile) -> Iterator[tuple[list[int], int]]:
    """Give runs of the row groups that hold rows, each with the number of rows before it. There is at least one run."""
    groups: list[int] = []
    start = end = 0
    for k in range(parquet.num_row_groups):
        if end - start >= PIECE:
            yield groups, start
            groups, start = [], end
        if count := parquet.metadata.row_group(k).num_rows:
            groups.append(k)
            end += count
    yield groups, start


def _is_data(file: Path, folder: Path) -> bool:
    """Whether it is a Parquet file, and no marker or checksum."""
    if not file.is_file() or any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts):
        return False
    with reading(file, "Parquet"), file.open("rb") as stream:
        return file.suffix.lower() in (".parquet", ".pq") or stream.read(4) == b"PAR1"
