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
from femkde.tables.arrow import text_scalar
from femkde.tables.geometries import to_shapes
from femkde.tables.table import BATCH, Batch, ShapeColumn, Table, to_arrow

PIECE_ROWS = 4 * BATCH  # smaller row groups are read together, as each piece opens its file again
BUFFER_BYTES = 2**20  # of a column that are read at a time, so that a huge row group is never held whole


@dataclass(frozen=True)
class FileFacts:
    """What is known of one file before its rows are read."""

    path: str
    columns: list[str]
    folder_values: dict[str, str]  # the further columns that its folders give, each with one value for all rows
    geometry: GeometryColumn | None
    group_sizes: list[int]  # the number of rows in each row group


@dataclass(frozen=True)
class Piece:
    """Some row groups of one file, which follow `rows_before` other rows of it."""

    path: str
    groups: list[int]
    rows_before: int
    folder_values: dict[str, str]
    geometry: GeometryColumn | None


class ParquetTable(Table):
    """One file, or all those in a folder. Folders named key=value, as Hive and Spark write them, give further columns.

    Each file's primary geometries appear in one column and in one system. `kind` is the kind that is wanted.
    """

    def __init__(self, path: Path, kind: str = "Point") -> None:
        self.name = str(path)
        files = [_look_at(file, path, kind) for file in _data_files(path)]
        if len(files) > 1:
            self.notes = (f"all {len(files):,} files of the folder",)
        files = [file for file in files if any(file.group_sizes)] or files[:1]  # an empty file has no say
        self.columns = files[0].columns
        self._geometry_name: str | None = None
        self._needs_conversion = False
        if any(file.geometry for file in files):
            files = self._unify_geometries(files)
        self._pieces = [piece for file in files for piece in _pieces_of(file)]

    def _unify_geometries(self, files: list[FileFacts]) -> list[FileFacts]:
        """Choose one column and one system for all geometries. Return the files, each with a column of geometries."""
        first, declared = next((file, file.geometry) for file in files if file.geometry)
        geometries = {file.path: file.geometry or GeometryColumn(declared.name, None) for file in files}
        crs, conversion_note = common_system(geometries)
        is_spherical = any(geometry.spherical for geometry in geometries.values())
        if declared.name not in first.columns:
            raise InputError(f"{self.name} lacks the column {declared.name!r} that its metadata name. Save it again.")
        self.columns = first.columns
        self.shape_column = ShapeColumn(self.columns.index(declared.name), crs)
        self._geometry_name = declared.name
        self._needs_conversion = is_spherical or conversion_note is not None

        names = dict.fromkeys(geometry.name for geometry in geometries.values())
        if len(names) > 1:
            self.notes += (f"geometries from each file's primary column ({', '.join(map(repr, names))})",)
        if conversion_note is not None:
            self.notes += (conversion_note,)
        if is_spherical:
            self.notes += ("spherical edges followed along great circles",)
        return [replace(file, geometry=geometries[file.path]) for file in files]

    def pieces(self) -> Sequence[Piece]:
        return self._pieces

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        wanted = [self.columns[column] for column in columns]
        names_in_file = [piece.geometry.name if name == self._geometry_name else name for name in wanted]
        for batch in _read_piece(piece, names_in_file):
            if self._needs_conversion:
                batch = self._with_converted_geometries(batch, wanted, piece)
            yield batch

    def _with_converted_geometries(self, batch: Batch, names: list[str], piece: Piece) -> Batch:
        """Return a batch of the named columns, with its geometries as WKB in the system of the whole table."""
        if piece.geometry is None or self.shape_column is None or not len(batch.rows):
            return batch
        cells = list(batch.columns)
        for index, name in enumerate(names):
            if name == self._geometry_name:
                with reading(piece.path, "Parquet"):
                    shapes = to_shapes(batch, index, piece.geometry.name, piece.geometry.kind)
                    shapes = converted(shapes, piece.geometry, self.shape_column.crs, batch.origin)
                cells[index] = pa.array(shapely.to_wkb(shapes), pa.large_binary())
        return replace(batch, columns=cells)


def _data_files(path: Path) -> list[Path]:
    """Return the file itself, or the Parquet files in a folder."""
    if not path.is_dir():
        return [path]
    files = sorted(file for file in path.rglob("*") if _is_data(file, path))
    if not files:
        raise InputError(f"The folder {path} holds no Parquet files. Name a file, or a folder of Parquet files.")
    return files


def _is_data(file: Path, folder: Path) -> bool:
    """Return whether something in a folder is a Parquet file, and no marker or checksum."""
    is_hidden = any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts)
    if is_hidden or not file.is_file():
        return False
    with reading(file, "Parquet"), file.open("rb") as stream:
        return file.suffix.lower() in (".parquet", ".pq") or stream.read(4) == b"PAR1"


def _look_at(file: Path, root: Path, kind: str) -> FileFacts:
    """Read the metadata of a file, and the names of its folders below `root`."""
    folder_values = {}
    for folder in file.relative_to(root).parts[:-1]:
        if "=" in folder:
            key, value = folder.split("=", maxsplit=1)
            folder_values[key] = unquote(value)
    with reading(file, "Parquet"), pq.ParquetFile(file) as parquet:
        geometry = geometry_column(parquet)
        columns = list(dict.fromkeys([*parquet.schema_arrow.names, *folder_values]))
        group_sizes = [parquet.metadata.row_group(group).num_rows for group in range(parquet.num_row_groups)]
    if geometry is not None and kind == "Point":
        geometry = replace(geometry, spherical=False)  # points have no edges
    return FileFacts(str(file.resolve()), columns, folder_values, geometry, group_sizes)


def _pieces_of(file: FileFacts) -> Iterator[Piece]:
    """Yield runs of the row groups that hold rows. A file with no rows gives one piece with no groups."""
    groups: list[int] = []
    rows_before = rows_in_piece = 0
    for group, size in enumerate(file.group_sizes):
        if not size:
            continue
        if rows_in_piece >= PIECE_ROWS:
            yield Piece(file.path, groups, rows_before, file.folder_values, file.geometry)
            rows_before += rows_in_piece
            groups, rows_in_piece = [], 0
        groups.append(group)
        rows_in_piece += size
    yield Piece(file.path, groups, rows_before, file.folder_values, file.geometry)


def _read_piece(piece: Piece, names: list[str]) -> Iterator[Batch]:
    """Yield at least one batch of the columns with these names, which the file or its folders must have."""
    path = piece.path
    rows_before = piece.rows_before
    with reading(path, "Parquet"), pq.ParquetFile(path, pre_buffer=False, buffer_size=BUFFER_BYTES) as parquet:
        stored = [name for name in dict.fromkeys(names) if name in parquet.schema_arrow.names]
        from_folders = [name for name in names if name not in stored]
        for name in from_folders:
            if name not in piece.folder_values:
                raise InputError(f"{path} has no column {name!r}, unlike the first file. Move it out.")
        if piece.groups:
            for rows in parquet.iter_batches(BATCH, piece.groups, stored):
                cells = {name: to_arrow(rows[name], rows.schema.field(name)) for name in stored}
                cells |= {name: pa.repeat(text_scalar(piece.folder_values[name]), len(rows)) for name in from_folders}
                row_numbers = range(rows_before + 1, rows_before + 1 + len(rows))
                yield Batch([cells[name] for name in names], row_numbers, path)
                rows_before += len(rows)
    if rows_before == piece.rows_before:
        yield Batch([pa.nulls(0, pa.float64()) for _ in names], range(0), path)
