"""CSV files: the input's rows with fields at each point, or a table of our own."""

from __future__ import annotations

import csv
import math
import re
from pathlib import Path

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.io.attributes import as_text, plain_value
from femkde.points.placement import Placement
from femkde.tables.numbers import looks_numeric
from femkde.tables.source import Source
from femkde.tables.table import Batch, cells_of
from femkde.tables.table_source import TableSource, as_table

NOT_IN_A_PLAIN_NUMBER = re.compile(r"[^-+.\deE]")
FORMULA_STARTS = ("=", "+", "-", "@")


def write_rows(path: Path, mesh: Mesh, source: Source, placement: Placement, fields: dict[str, Array]) -> None:
    """Copy the table, with a column on the right for each of the nodal fields."""
    source = as_table(source)
    own_names = source.table.columns[: source.shown]
    new_names = [f"femkde_{name}" if name in own_names else name for name in fields]
    all_columns = list(range(len(source.table.columns)))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(safe_cell(name) for name in [*own_names, *new_names])
        for batch in source.batches(all_columns):
            numeric_columns = [batch.columns[column] for column in source.columns]
            numbers = source.numbers(Batch(numeric_columns, batch.rows, batch.origin))
            own_columns = _copied_columns(source, batch, numbers)
            new_columns = _fields_at(numbers[:, : source.dimension], mesh, placement, fields)
            writer.writerows(zip(*own_columns, *new_columns, strict=True))


def write_columns(path: Path, columns: dict[str, Array]) -> None:
    """Write a table of named columns, with an empty cell for each missing value."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(safe_cell, columns))
        for row in zip(*columns.values(), strict=True):
            values = map(plain_value, row)
            writer.writerow(None if value is None else safe_cell(as_text(value)) for value in values)


def _copied_columns(source: TableSource, batch: Batch, numbers: Array) -> list[list[object]]:
    """Return the cells of the user's columns. Coordinates and weights (n, 2 to 4) are written as plain numbers."""
    columns = [cells_of(column) for column in batch.columns]
    for column, decimal_mark, values in zip(source.columns, source.marks, numbers.T, strict=True):
        texts = (cell for cell in columns[column] if isinstance(cell, str))
        if decimal_mark == "," or any(NOT_IN_A_PLAIN_NUMBER.search(text) for text in texts):
            columns[column] = _as_cells(values)
    return [[safe_cell(cell) for cell in cells] for cells in columns[: source.shown]]


def _fields_at(xy: Array, mesh: Mesh, placement: Placement, fields: dict[str, Array]) -> list[list[object]]:
    """Return the cells of each field at the points (n, 2 or 3): 0 outside the domain, and empty if one is missing."""
    is_known = np.isfinite(xy).all(axis=1)
    plane, is_used = placement.place(xy[is_known])
    used_rows = np.flatnonzero(is_known)[is_used]
    columns = []
    for nodal_values in fields.values():
        values = np.where(is_known, 0.0, np.nan)
        values[used_rows] = mesh.interpolate(nodal_values, plane[is_used])
        columns.append(_as_cells(values))
    return columns


def safe_cell(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula, and write WKB in hexadecimal."""
    if isinstance(cell, bytes):
        return cell.hex()
    if isinstance(cell, str) and cell.lstrip().startswith(FORMULA_STARTS) and not looks_numeric(cell):
        return "'" + cell
    return cell


def _as_cells(values: Array) -> list[object]:
    """Return the numbers (n,) as cells, which are empty for NaN."""
    return [None if math.isnan(value) else value for value in values.tolist()]
