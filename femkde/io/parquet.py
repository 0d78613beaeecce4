"""A Parquet file, or a folder of them, read a row group at a time."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from femkde.errors import InputError
from femkde.geometry.crs import DEGREES
from femkde.io.files import reading
from femkde.io.table import BATCH, Batch, Table, to_arrow

PIECE = 4 * BATCH  # rows: smaller row groups are read together


class ParquetTable(Table):
    """Folders named key=value, as Hive, Spark and pandas write them, give further columns."""

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        files = [path] if not path.is_dir() else sorted(file for file in path.rglob("*") if _is_data(file, path))
        if not files:
            raise InputError(f"The folder {path} holds no Parquet files. Name a file, or a folder of Parquet files.")
        self._pieces: list[tuple[str, list[int], int, dict[str, str]]] = []
        for file in files:
            folders = file.relative_to(path).parts[:-1]
            keys = {key: unquote(value) for key, is_pair, value in (f.partition("=") for f in folders) if is_pair}
            with reading(file, "Parquet"), pq.ParquetFile(file) as parquet:
                if file == files[0]:
                    self.columns = list(dict.fromkeys([*parquet.schema_arrow.names, *keys]))
                    if geo := json.loads((parquet.schema_arrow.metadata or {}).get(b"geo", "null")):
                        crs = geo["columns"][geo["primary_column"]].get("crs", DEGREES)
                        self.shapes = (
                            self.columns.index(geo["primary_column"]),
                            json.dumps(crs) if isinstance(crs, dict) else crs,
                        )
                groups: list[int] = []
                start = end = 0
                for k in range(parquet.num_row_groups):
                    if end - start >= PIECE:
                        self._pieces.append((str(file.resolve()), groups, start, keys))
                        groups, start = [], end
                    groups.append(k)
                    end += parquet.metadata.row_group(k).num_rows
                self._pieces.append((str(file.resolve()), groups, start, keys))

    def pieces(self) -> Sequence[Any]:
        return self._pieces

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        file, groups, first, keys = piece
        names, row = [self.columns[k] for k in columns], first
        with reading(file, "Parquet"), pq.ParquetFile(file, pre_buffer=False, buffer_size=2**20) as parquet:
            stored = [name for name in dict.fromkeys(names) if name in parquet.schema_arrow.names]
            if lacking := [name for name in names if name not in stored and name not in keys]:
                raise InputError(f"{file} has no column {lacking[0]!r}, unlike the first file. Move it out.")
            for batch in parquet.iter_batches(BATCH, groups, stored) if groups else []:
                data = [to_arrow(batch[n]) if n in stored else pa.repeat(keys[n], len(batch)) for n in names]
                yield Batch(data, range(row + 1, row + 1 + len(batch)), file)
                row += len(batch)
        if row == first:
            yield Batch([pa.array([], pa.float64()) for _ in names], range(0), file)


def _is_data(file: Path, folder: Path) -> bool:
    """Whether it is a Parquet file, and no marker or checksum."""
    if not file.is_file() or any(part.startswith(("_", ".")) for part in file.relative_to(folder).parts):
        return False
    with reading(file, "Parquet"), file.open("rb") as stream:
        return file.suffix.lower() in (".parquet", ".pq") or stream.read(4) == b"PAR1"
