"""The input's rows as CSV, with fields at each point."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.points.placement import Placement
from femkde.tables.numbers import looks_numeric
from femkde.tables.source import Source
from femkde.tables.table import Batch, cells_of
from femkde.tables.table_source import as_table


def write_rows(path: Path, mesh: Mesh, source: Source, placement: Placement, fields: dict[str, Array]) -> None:
    """Copy the table, with a column on the right for each of the nodal fields."""
    source = as_table(source)
    names = source.table.columns[: source.shown]
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_inert, [*names, *(f"femkde_{name}" if name in names else name for name in fields)]))
        for batch in source.batches(list(range(len(source.table.columns)))):
            numbers = source.numbers(Batch([batch.columns[k] for k in source.columns], batch.rows, batch.origin))
            cells = [cells_of(column) for column in batch.columns]
            for k, mark, values in zip(source.columns, source.marks, numbers.T, strict=True):
                if mark == "," or any(isinstance(c, str) and re.search(r"[^-+.\deE]", c) for c in cells[k]):
                    cells[k] = _cells(values)
            cells = [list(map(_inert, column)) for column in cells[: source.shown]]
            known = np.isfinite(numbers[:, :2]).all(axis=1)
            plane, used = placement.place(numbers[known, :2])
            for values in fields.values():
                column = np.where(known, 0.0, np.nan)
                column[np.flatnonzero(known)[used]] = mesh.interpolate(values, plane[used])
                cells.append(_cells(column))
            writer.writerows(zip(*cells, strict=True))


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it. WKB is written in hexadecimal."""
    if isinstance(cell, bytes):
        return cell.hex()
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and not looks_numeric(cell)
    return "'" + cell if risky else cell


def _cells(values: Array) -> list[float | None]:
    return [None if value != value else value for value in values.tolist()]
